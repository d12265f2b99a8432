# The default's error at n = 400, beside the best fixed bandwidth, Cox, ranger and localaft().

accuracy <- function(design) {
  targets <- design_targets(design)
  formula <- design_formula(design, targets)
  samples <- replicates(100, simplify = FALSE, function() {
    rows <- simulate_rows(design, 400)
    fit <- localsurv(formula, rows)
    list(fit = fit, errors = c(
      cv = fit_error(fit, targets),
      localaft = fit_error(localaft(formula, rows, bandwidth = "cv", B = 0), targets),
      cox = cox_error(formula, rows, targets),
      ranger = squared_error(ranger_survival(formula, rows, targets$points, targets$times), targets)
    ))
  })
  t(c(best = best_fixed_error(lapply(samples, `[[`, "fit"), targets), rowMeans(sapply(samples, `[[`, "errors"))))
}

by_case(designs, accuracy)
