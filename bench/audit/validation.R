# The audit's checks of `validate_fit()` on new rows, and of recalibrated fits. They are made as those in effects.R are.

# For each of `rows`, the true risk by each of the rising `times`, which start at 0.
true_risks <- function(cell, rows, times) {
  hazard <- hazard_of(cell, rows)
  own <- hazard$scale * outer(rep_len(hazard$shape, nrow(rows)), times, function(shape, time) time^shape)
  total <- own + ((cell$kind == "competing risks") * other_rate(rows, cell$effects)) %o% times
  step <- function(values) values[, -1] - values[, -length(times)]
  cbind(0, t(apply(-step(exp(-total)) * step(own) / step(total), 1, cumsum)))
}

# The measures of the predicted `risk` in a population whose true risks, up to its time, are the columns of `truth`.
true_measures <- function(risk, truth, is_yearly) {
  ranks <- match(risk, sort(unique(risk)))
  pairs <- function(cases, others) {
    others <- c(rowsum(others, ranks))
    c(sum(rowsum(cases, ranks) * (cumsum(others) - others / 2)), sum(cases) * sum(others))
  }
  ordered <- rowSums(vapply(seq_len(ncol(truth))[-1], function(step) {
    gained <- truth[, step] - truth[, step - 1]
    pairs(gained, 1 - truth[, step] + gained / 2 * !is_yearly)
  }, c(0, 0)))
  truth <- truth[, ncol(truth)]
  index <- log(-log1p(-pmin(risk, max(risk[risk < 1 - 1e-12]))))
  regress <- function(columns) glm.fit(cbind(1, columns), truth, family = quasibinomial("cloglog"))
  knots <- quantile(index, c(0.1, 0.5, 0.9))
  smooth <- regress(splines::ns(index, knots = knots[2], Boundary.knots = knots[-2]))$fitted.values
  brier <- mean(truth * (1 - risk)^2 + (1 - truth) * risk^2)
  c(
    auc = Reduce(`/`, pairs(truth, 1 - truth)), concordance = ordered[1] / ordered[2], brier = brier,
    ipa = 1 - brier / mean(truth) / (1 - mean(truth)), `observed/expected` = mean(truth) / mean(risk),
    slope = regress(index)$coefficients[[2]], ici = mean(abs(smooth - risk))
  )
}

# Two fixed models: a good one, and one of two covariates from a population that fails sooner.
prepare_validation <- function(cell) {
  cause <- if (cell$kind == "competing risks") 1
  is_yearly <- cell$kind == "whole years"
  losses <- if (cell$arms == "confounded") ~.
  withr::local_seed(0)
  fit <- suppressWarnings(fit_cell(cell, draw_rows(cell, 1500)))
  sooner <- replace(cell, "base", cell$base + 0.5)
  against <- suppressWarnings(fit_cell(replace(cell, "pool", list(cell$pool[1])), draw_rows(sooner, 1500)))
  population <- draw_rows(replace(cell, "kind", if (is.null(cause)) "plain" else cell$kind), 40000)
  grid <- seq(0, max(judged_times), by = if (is_yearly) 1 else 0.1)
  risks <- true_risks(cell, population, grid)
  truth <- lapply(list(fit, against), function(model) {
    predicted <- suppressWarnings(predict(model, population, unname(judged_times), "risk", cause = cause))
    vapply(seq_along(judged_times), function(own) {
      true_measures(predicted[, own], risks[, grid <= judged_times[own] + 1e-9], is_yearly)
    }, numeric(7))
  })
  truth <- c(truth[[1]], truth[[2]], truth[[1]] - truth[[2]])
  function(rows) {
    table <- as.data.frame(validate_fit(fit, rows, unname(judged_times), cause, against = against, censoring = losses))
    # Noise makes an ICI too large by design, so only its interval is judged.
    table$estimate[table$measure == "ici"] <- NA
    parts <- paste(table$model, names(judged_times)[match(table$time, judged_times)])
    found <- judged(parts, table$estimate, table$lower, table$upper, truth)
    split(found, paste("validation:", table$measure))
  }
}

# The old population has another baseline, and effects 1.5 times as strong. Its sample is as large as the new one.
prepare_recalibration <- function(cell) {
  cause <- if (cell$kind == "competing risks") 1
  stronger <- cell
  stronger$law <- function(...) within(cell$law(...), level <- 1.5 * level + 0.3)
  unit <- middle_unit(cell)
  unit <- rbind(unit, replace(unit, c("arm", "dose"), 0))
  truth <- vapply(1:2, function(row) true_curves(cell, unit[row, ], unit$dose[row])$risk[2], 0)
  models <- list(
    plain = function(rows) fit_cell(cell, rows, flexible = FALSE), law = function(rows) fit_weibull(cell, rows),
    flexible = function(rows) fit_cell(cell, rows)
  )
  # From so many rows, a model is all but the old population's own, and so has the true slope 2/3.
  exact <- withr::with_seed(0, suppressWarnings(lapply(models[1:2], function(model) model(draw_rows(stronger, 3e4)))))
  on_log_hazard <- function(risk) log(-log1p(-risk))
  function(rows) {
    old <- draw_rows(stronger)
    risks <- lapply(models, function(model) {
      found <- predict(recalibrate_fit(model(old), rows), unit, 2, "risk", cause = cause, interval = "confidence")
      found <- on_log_hazard(found[c("estimate", "lower", "upper")])
      judged(c("treated", "untreated"), found$estimate, found$lower, found$upper, on_log_hazard(truth))
    })
    slopes <- do.call(rbind, lapply(exact, function(fit) recalibrate_fit(fit, rows)$recalibration[1, ]))
    c(
      stats::setNames(risks, paste("recalibrated risk:", names(risks))),
      list("recalibration slope" = judged(names(exact), slopes$slope, slopes$lower, slopes$upper, 2 / 3))
    )
  }
}

# Censoring is independent of the covariates in the randomised cells. In the confounded ones it is not, and is modelled.
validated <- cells[is_confounded & !cells$kind %in% c("small strata", "inspections", "three arms"), ]
validated <- unique(rbind(transform(validated, arms = "randomised"), validated[validated$kind == "plain", ][3:5, ]))
recalibrated <- cells[is_confounded & !cells$kind %in% c("small strata", "whole years", "three arms"), ]
checks <- c(checks, list(
  validation = list(law = "crossing", cells = validated, prepare = prepare_validation, is_textbook = TRUE),
  recalibration = list(
    law = "straight", cells = recalibrated[recalibrated$events == 60 | recalibrated$kind == "plain", ],
    prepare = prepare_recalibration, is_shrunk = TRUE
  )
))
