# The adjusted difference in survival between two arms at one time, where the hazards are not proportional.

curved <- design(
  function(n) data.frame(x = rnorm(n), z = rnorm(n)), 1.1 + 0.7 * arm, exp(0.2 * arm - 0.35 * x^2 + 0.4 * z + 0.5),
  censoring = rexp(n, 0.2)
)
strong <- design(
  function(n) data.frame(matrix(rnorm(8 * n), n)), 1.1 + 0.7 * arm,
  exp(0.2 * arm + 0.3 * (X1 + X2 + X3 + X4 + X5 + X6 + X7 + X8)), censoring = rexp(n, 0.2)
)
cases <- list(
  "confounded by a square" = list(curved, 800, quote(0.6 * pmin(x^2, 4) - 0.5 * z - 0.5)),
  "randomised, the same" = list(curved, 800, 0),
  "randomised, eight strong covariates" = list(strong, 300, 0)
)
fitters <- list(
  localcox = function(formula, rows) localcox(formula, rows),
  "Cox standardisation" = function(formula, rows) localcox(formula, rows, flexible = FALSE),
  "Kaplan-Meier" = function(formula, rows) localsurv(Surv(time, status) ~ arm, rows)
)

by_case(cases, column = "arms", function(case) {
  lifetimes <- case[[1]]
  units <- withr::with_seed(0, lifetimes$covariates(1e6))
  truth <- diff(vapply(0:1, function(arm) mean(true_survival(lifetimes, cbind(units, arm), 1)), 0))
  with_arms <- function(n) transform(rows <- lifetimes$covariates(n), arm = rbinom(n, 1, plogis(eval(case[[3]], rows))))
  formula <- reformulate(c("arm", names(units)), quote(Surv(time, status)))
  by_case(fitters, column = "method", function(fitter) {
    found <- replicates(400, function() {
      rows <- simulate_rows(replace(lifetimes, "covariates", list(with_arms)), case[[2]])
      unlist(compare_curves(fitter(formula, rows), "arm", 1)[c("estimate", "lower", "upper")]) - truth
    })
    data.frame(bias = mean(found[1, ]), error = sqrt(mean(found[1, ]^2)), coverage = mean(found[2, ] * found[3, ] < 0))
  })
})
