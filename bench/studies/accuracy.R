# The default's error at n = 400, beside the best fixed bandwidth, Cox, ranger and localaft().

ranger_error <- function(formula, rows, targets, node_size) {
  forest <- ranger::ranger(
    formula, rows, num.trees = 200, splitrule = "extratrees", min.node.size = node_size, oob.error = FALSE,
    num.threads = 1
  )
  survival <- cbind(1, predict(forest, targets$points, num.threads = 1)$survival)
  squared_error(survival[, findInterval(targets$times, forest$unique.death.times) + 1], targets)
}

accuracy <- function(design) {
  targets <- design_targets(design)
  formula <- design_formula(design, targets)
  samples <- replicates(200, simplify = FALSE, function() {
    rows <- simulate_rows(design, 400)
    fit <- localsurv(formula, rows)
    list(fit = fit, errors = c(
      cv = fit_error(fit, targets),
      rule = fit_error(localsurv(formula, rows, bandwidth = "rule"), targets),
      localaft = fit_error(localaft(formula, rows, bandwidth = "cv", B = 0), targets),
      cox = cox_error(formula, rows, targets),
      ranger = ranger_error(formula, rows, targets, 15)
    ))
  })
  t(c(best = best_fixed_error(lapply(samples, `[[`, "fit"), targets), rowMeans(sapply(samples, `[[`, "errors"))))
}

by_case(designs, accuracy)
