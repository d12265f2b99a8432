# The audit's checks of predictions, adjusted curves, ratios and tests.
#
# A check has a `law`, the `cells` that it runs on, and a function that `prepare`s a cell. That gives the function of
# one sample's rows, which returns a list of `judged()` tables, named by what a user would call.

# Each `part` is judged by itself. A p-value has the truth NA, and stands in `estimate`.
judged <- function(part, estimate, lower = NA, upper = NA, truth = NA) {
  data.frame(part, estimate, lower, upper, truth, row.names = NULL)
}

# A ratio is judged on the log scale.
judged_ratio <- function(part, table, truth) {
  judged(part, log(table$ratio %||% table$estimate), log(table$lower), log(table$upper), truth)
}

curves_check <- function(model, cells, ...) {
  prepare <- function(cell) {
    truth <- true_means(cell)
    of_arms <- function(name) unlist(lapply(truth, `[[`, name))
    first <- seq_along(judged_times)
    parts <- paste("arm", rep(seq_along(truth) - 1, each = length(first)), names(judged_times))
    cause <- if (cell$kind == "competing risks") 1
    function(rows) {
      fit <- fit_cell(cell, rows, model, ...)
      compare <- function(...) compare_curves(fit, "arm", unname(judged_times), ...)
      difference <- function(table, truth) {
        judged(parts[-first], table$estimate, table$lower, table$upper, truth[-first] - truth[first])
      }
      curves <- adjusted_curves(fit, "arm", times = unname(judged_times))
      risk <- function(values) if (is.null(cause)) 1 - values else values[, 2]
      limits <- list(risk(curves$lower), risk(curves$upper))
      list(
        "each arm" = judged(
          parts, risk(curves$pstate %||% curves$surv), do.call(pmin, limits), do.call(pmax, limits), of_arms("risk")
        ),
        difference = difference(compare("risk", cause = cause), of_arms("risk")),
        ratio = judged_ratio(
          parts[-first], compare("risk", "ratio", cause = cause), log(of_arms("risk")[-first] / truth[[1]]$risk)
        ),
        "restricted mean" = difference(compare("rmst"), of_arms("mean"))
      )
    }
  }
  list(law = "crossing", cells = cells, prepare = prepare)
}

# With `newdata` it is a plain mean, and its truth is that of those very rows.
prepare_time_lost <- function(cell) {
  function(rows) {
    table <- compare_curves(fit_cell(cell, rows), "arm", unname(judged_times), "rmst", newdata = rows, cause = 1)
    truth <- true_curves(cell, rows, 1)$lost - true_curves(cell, rows, 0)$lost
    list("time lost" = judged(names(judged_times), table$estimate, table$lower, table$upper, truth))
  }
}

# The bands of units of low, middle and high risk that are within the middle 95% of each number, and of one whose age is
# at the edge. A unit of a small stratum has no truth that its ten rows could show.
prepare_predictions <- function(cell) {
  cause <- if (cell$kind == "competing risks") 1
  pool <- cbind(cell$pool, row = seq_len(nrow(cell$pool)), dose = 1, shift = 0, weight = 1)
  pool$arm <- if (cell$kind == "three arms") factor(2, 0:2) else 1
  is_inside <- function(column) !is.numeric(column) | abs(rank(column) / length(column) - 0.5) < 0.475
  inner <- pool[Reduce(`&`, lapply(cell$pool, is_inside)), ]
  units <- inner[order(hazard_of(cell, inner)$scale)[round(c(0.2, 0.5, 0.8, 0.5) * nrow(inner))], ]
  units$age[4] <- quantile(pool$age, 0.015, type = 1)
  times <- unname(judged_times)
  truth <- unlist(lapply(1:4, function(unit) true_curves(cell, units[unit, ], 1)$risk))
  parts <- paste(rep(c("low", "middle", "high", "edge"), each = length(times)), names(judged_times))
  is_edge <- startsWith(parts, "edge")
  function(rows) {
    fit <- fit_cell(cell, rows)
    table <- predict(fit, units, times, "risk", cause = cause, interval = "confidence")
    table <- table[order(table$row, table$time), ]
    curves <- survfit(fit, units, times = times)
    risk <- function(values) if (is.null(cause)) 1 - as.vector(values) else as.vector(matrix(values, ncol = 3)[, 2])
    limits <- list(risk(curves$lower), risk(curves$upper))
    predicted <- judged(parts, table$estimate, table$lower, table$upper, truth)
    drawn <- judged(parts, risk(curves$pstate %||% curves$surv), do.call(pmin, limits), do.call(pmax, limits), truth)
    list(predict = predicted[!is_edge, ], survfit = drawn[!is_edge, ], "predict at the edge" = predicted[is_edge, ])
  }
}

prepare_ratios <- function(cell) {
  ages <- round(quantile(cell$pool$age, c(0.25, 0.75), names = FALSE))
  arms <- -0.5 * if (cell$kind == "three arms") c(0.5, 1) else 1
  cause <- if (cell$kind == "competing risks") 1
  function(rows) {
    fit <- fit_cell(cell, rows)
    ordinary <- fit_cell(cell, rows, arm = "linear(arm)")
    own <- seq_along(arms)
    limits <- confint(ordinary)
    ratios <- effect_ratios(fit, c("arm", "age"), list(age = ages), cause = cause)
    list(
      coef = judged(paste("arm", own), coef(ordinary)[own], limits[own, 1], limits[own, 2], arms),
      effect_ratios = judged_ratio(c(paste("arm", own), "age"), ratios, c(arms, diff(age_effect(ages, cell$pool))))
    )
  }
}

# The hazards of the arms are t^1.25 and t, times a constant.
prepare_ratios_over_time <- function(cell) {
  times <- unname(judged_times)
  hazard_ratio <- if (cell$kind == "whole years") times^1.25 - (times - 1)^1.25 else 1.25 * times^0.25
  cause <- if (cell$kind == "competing risks") 1
  function(rows) {
    ratios <- effect_ratios(fit_cell(cell, rows), "arm", list(arm = range(rows$arm)), times, cause)
    list("ratio over time" = judged_ratio(names(judged_times), ratios, log(hazard_ratio) - 0.5))
  }
}

# Every hypothesis here is true: that the last covariate has no effect, and that all effects are straight, proportional
# and additive. The second covariate is both skewed and strong.
prepare_tests <- function(cell) {
  names <- names(cell$pool)
  function(rows) {
    table <- anova(fit_cell(cell, rows), cause = if (cell$kind == "competing risks") 1)
    table <- table[table$test != "effect" | table$covariate == names[length(names)], ]
    split(judged(ifelse(table$covariate == names[2], "skewed", "others"), table$p.value), paste("anova:", table$test))
  }
}

# The true effect is the same in both halves of the rows.
prepare_subgroups <- function(cell) {
  difference <- diff(vapply(true_means(cell)[1:2], function(arm) arm$risk[3], 0))
  cause <- if (cell$kind == "competing risks") 1
  function(rows) {
    cell$pool$half <- 0
    rows$half <- factor(seq_len(nrow(rows)) %% 2)
    table <- compare_curves(fit_cell(cell, rows), "arm", judged_times[[3]], "risk", cause = cause, within = "half")
    table <- table[table$within %in% "half" & table$value == 1, ]
    list(
      subgroups = judged(table$level, table$estimate, table$lower, table$upper, difference),
      heterogeneity = judged("halves", table$p.heterogeneity[1])
    )
  }
}

# The arms do not differ.
prepare_curve_tests <- function(cell) {
  function(rows) {
    if (cell$kind == "late entry") rows$event <- factor(rows$status * sample(2, nrow(rows), TRUE), 0:2)
    test <- function(model_formula, data, weights = NULL, ...) {
      formula <- update(model_formula, if (cell$kind == "small strata") . ~ arm + strata(group) else . ~ arm)
      cause <- if (cell$kind == "competing risks") 1
      test_curves(formula, data, weights = if (cell$kind == "sampling weights") weight, cause = cause, ...)$p.value
    }
    tests <- list(
      "test_curves: rank" = c(fit_cell(cell, rows, test), fit_cell(cell, rows, test, method = "peto")),
      "test_curves: Gray, late entry" = if (cell$kind == "late entry") {
        test_curves(Surv(entry, time, event) ~ arm, rows, cause = 1)$p.value
      }
    )
    lapply(Filter(length, tests), function(own) judged(c("logrank", "peto")[seq_along(own)], own))
  }
}

laws$alike <- function(rows, pool, effects) laws$proportional(replace(rows, "dose", 0), pool, effects)

laws$drifting <- function(rows, pool, effects) {
  replace(laws$proportional(rows, pool, effects), "shape", list(1 + 0.25 * rows$dose))
}

is_confounded <- cells$arms == "confounded"
is_plain <- cells$kind == "plain"
some <- cells[is_confounded & (cells$events == 60 | (is_plain & cells$events == 400)), ]
predicted <- cells[is_confounded & (is_plain | cells$events == 60) & cells$kind != "small strata", ]
checks <- list(
  curves = curves_check(localcox, cells),
  # These means do not depend on the bandwidths, whose search would take most of the time.
  "kernel-curves" = curves_check(localsurv, cells[is_plain & is_confounded, ], bandwidth = "rule"),
  "accelerated-curves" = curves_check(localaft, cells[is_plain & is_confounded & cells$events > 10, ], B = 0),
  "law-curves" = curves_check(localaft, cells[is_plain & is_confounded, ], dist = "weibull"),
  "time-lost" = list(
    law = "crossing", cells = cells[cells$kind == "competing risks" & is_confounded, ], prepare = prepare_time_lost
  ),
  predictions = list(law = "crossing", cells = predicted, prepare = prepare_predictions, is_shrunk = TRUE),
  subgroups = list(law = "crossing", cells = some, prepare = prepare_subgroups),
  ratios = list(law = "proportional", cells = cells, prepare = prepare_ratios),
  "ratios-over-time" = list(law = "drifting", cells = some, prepare = prepare_ratios_over_time),
  tests = list(law = "straight", cells = cells[is_confounded, ], prepare = prepare_tests),
  "curve-tests" = list(
    law = "alike", prepare = prepare_curve_tests,
    cells = transform(cells[is_confounded & cells$kind != "clusters" & !duplicated(cells[-3]), ], arms = "randomised")
  )
)
