# The audit's checks of parametric fits and of forecasts. They are made as those in effects.R are.

# Under the straight law, lifetimes are Weibull with the shape 1.2. So whole years are given as the intervals they are.
fit_weibull <- function(cell, rows) {
  if (cell$kind == "whole years") {
    cell$kind <- "inspections"
    rows <- transform(rows, left = time - status, right = ifelse(status == 1, time, NA))
  }
  fit_cell(cell, rows, localaft, dist = "weibull")
}

# The unit of middle risk, in the last arm.
middle_unit <- function(cell) {
  pool <- cbind(cell$pool, row = seq_len(nrow(cell$pool)), dose = 1, shift = 0, weight = 1)
  pool$arm <- if (cell$kind == "three arms") factor(2, 0:2) else 1
  pool[order(hazard_of(cell, pool)$scale)[nrow(pool) %/% 2], ]
}

prepare_laws <- function(cell) {
  unit <- middle_unit(cell)
  cause <- if (cell$kind == "competing risks") 1
  shares <- c(B0.1 = 0.001, B1 = 0.01, B10 = 0.1)
  lives <- (-log1p(-shares) / hazard_of(cell, unit)$scale)^(1 / 1.2)
  risks <- true_curves(cell, unit, 1)$risk
  on_log_hazard <- function(risk) log(-log1p(-risk))
  function(rows) {
    fit <- fit_weibull(cell, rows)
    shape <- log(c(fit$parameters[1], confint(fit, names(fit$parameters)[1])))
    ratio <- effect_ratios(fit, "arm", list(arm = if (cell$kind == "three arms") c(0, 2) else 0:1), cause = cause)
    life <- predict(fit, unit, type = "quantile", p = unname(shares), cause = cause, interval = "confidence")
    risk <- on_log_hazard(predict(fit, unit, unname(judged_times), "risk", cause = cause, interval = "confidence")[3:5])
    list(
      "law: shape" = judged("shape", shape[1], shape[2], shape[3], log(1.2)),
      "law: time ratio" = judged_ratio("arm", ratio, 0.5 / 1.2),
      "law: quantile" = judged_ratio(names(shares), life, log(lives)),
      "law: risk" = judged(names(judged_times), risk$estimate, risk$lower, risk$upper, on_log_hazard(risks))
    )
  }
}

# The law is right, its shape is common, and the last covariate has no effect.
prepare_law_tests <- function(cell) {
  function(rows) {
    fit <- fit_weibull(cell, rows)
    checks <- check_fit(fit)
    terms <- anova(fit)
    tests <- stats::setNames(c(checks$p.value, terms$p.value[nrow(terms)]), c(checks$check, "term"))
    lapply(stats::setNames(tests, paste("law: test of", names(tests))), judged, part = "p-value")
  }
}

# The truth is the number of 300 other units of ages up to 4 that fail within a short and a long horizon. The
# data end at the age 5, which only the long one passes.
forecasts_check <- function(law, cells, fit_rows) {
  prepare <- function(cell) {
    cause <- if (cell$kind == "competing risks") 1
    horizons <- c(short = 1, long = 4)
    function(rows) {
      units <- rows[sample.int(nrow(rows), 300, TRUE), ]
      units$since <- sample(0:4, 300, TRUE)
      hazard <- hazard_of(cell, units)
      life <- (units$since^hazard$shape + rexp(300) / hazard$scale)^(1 / hazard$shape) - units$since
      life[life > rexp(300, other_rate(units, cell$effects)) & !is.null(cause)] <- Inf
      if (cell$kind == "three arms") units$arm <- factor(units$arm, 0:2)
      # Sampling weights follow a row's own lifetime, and so do not bear on the new ones of its copies.
      table <- forecast_failures(fit_rows(cell, rows), units, units$since, unname(horizons), B = 100, cause = cause)
      later <- colSums(outer(life, horizons, "<="))
      list(forecast = judged(names(horizons), table$expected, table$lower, table$upper, later))
    }
  }
  list(law = law, cells = cells, prepare = prepare)
}

# A law has no strata.
lawful <- cells[is_confounded & cells$kind != "small strata", ]
checks <- c(checks, list(
  laws = list(law = "straight", cells = lawful, prepare = prepare_laws, is_textbook = TRUE),
  "law-tests" = list(law = "straight", cells = lawful[lawful$events <= 60, ], prepare = prepare_law_tests),
  "law-forecasts" = c(
    forecasts_check("straight", some[some$kind != "small strata", ], fit_weibull), is_textbook = TRUE
  ),
  forecasts = c(
    forecasts_check("crossing", cells[is_confounded & (is_plain | cells$events == 60), ], fit_cell),
    extrapolated = "long"
  )
))
