# The bias of each method's slope at n = 400, where the true one is 1, and the coverage of Gehan's 95% intervals.

light <- design(function(n) data.frame(x = runif(n, 0, 2)), 1.5, exp(x), censoring = rexp(n, 0.1))
censored <- list(
  light = light, heavy = vary(light, censoring = runif(n, 0, 3)),
  "covariate-dependent" = vary(light, censoring = rexp(n, 0.04 * exp(1.5 * x)))
)
truncated <- lapply(censored, vary, entry = runif(n, 0, 2))
names(truncated) <- paste0(names(censored), ", late entry")

by_case(c(censored, truncated), column = "censoring", function(design) {
  targets <- design_targets(design, count = 3, failed = c(0.2, 0.4))
  formula <- design_formula(design, targets)
  t(rowMeans(replicates(1000, function() {
    rows <- simulate_rows(design, 400)
    bias <- function(method) {
      is_refused <- !is.null(design$entry) && method %in% c("buckley-james", "miller")
      if (is_refused) NA else coef(localaft(formula, rows, method = method, B = 0))[[1]] - 1
    }
    fit <- localaft(formula, rows)
    c(
      censored = mean(1 - rows$status), sapply(c("gehan", "stute", "buckley-james", "miller"), bias),
      interval = prod(confint(fit) - 1) < 0, band = judge_curves(fit, targets)[["coverage"]]
    )
  })))
})
