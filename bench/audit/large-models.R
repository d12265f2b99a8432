# The audit's checks of random intercepts and of wide fits. They are made as those in effects.R are.

# The groups of ten rows, which have normal effects, are random intercepts and not strata.
prepare_intercepts <- function(cell) {
  formula <- reformulate(c("linear(arm)", names(cell$pool), "(1 | group)"), quote(Surv(time, status)))
  function(rows) {
    fit <- localcox(formula, rows)
    limits <- confint(fit)
    list("coef, random intercepts" = judged("arm", coef(fit)[[1]], limits[1, 1], limits[1, 2], -0.5))
  }
}

# The covariates lie among 200 columns of noise. Their band holds on average over units, so each sample has a new one.
prepare_wide <- function(cell) {
  noise <- function(count) as.data.frame(matrix(rnorm(200 * count), count))
  formula <- reformulate(c("linear(arm)", names(cell$pool), names(noise(1))), quote(Surv(time, status)))
  function(rows) {
    fit <- localcox(formula, cbind(rows, noise(nrow(rows))))
    limits <- confint(fit)
    unit <- draw_rows(cell, 1)
    truth <- true_curves(cell, unit, unit$dose)$risk
    risk <- predict(fit, cbind(unit, noise(1)), unname(judged_times), "risk", interval = "confidence")
    list(
      "coef, wide" = judged("arm", coef(fit)[[1]], limits[1, 1], limits[1, 2], -0.5),
      "predict, wide" = judged(names(judged_times), risk$estimate, risk$lower, risk$upper, truth)
    )
  }
}

# A random intercept must be independent of the arm, which it is not in a confounded cell.
grouped <- transform(cells[is_confounded & cells$kind == "small strata", ], arms = "randomised")
widened <- cells[is_plain & (cells$events == 60 & cells$covariates == 8 | cells$events == 400 & is_confounded), ]
checks <- c(checks, list(
  intercepts = list(law = "proportional", cells = grouped, prepare = prepare_intercepts),
  wide = list(law = "proportional", cells = widened, prepare = prepare_wide, is_shrunk = TRUE)
))
