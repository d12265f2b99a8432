# The adjusted difference in survival between two arms at n = 800, where the hazards are not proportional.

lifetimes <- design(
  function(n) data.frame(x = rnorm(n), z = rnorm(n)), 1.1 + 0.7 * arm, exp(0.2 * arm - 0.35 * x^2 + 0.4 * z + 0.5),
  censoring = rexp(n, 0.2)
)
at <- 1
units <- withr::with_seed(0, lifetimes$covariates(2e6))
truth <- diff(vapply(0:1, function(arm) mean(true_survival(lifetimes, cbind(units, arm), at)), 0))

draw <- function(log_odds) {
  with_arms <- function(n) transform(rows <- lifetimes$covariates(n), arm = rbinom(n, 1, plogis(eval(log_odds, rows))))
  transform(simulate_rows(replace(lifetimes, "covariates", list(with_arms)), 800), arm = factor(arm))
}
formula <- Surv(time, status) ~ arm + x + z
difference <- function(fit) unlist(compare_curves(fit, "arm", at)[c("estimate", "std.err")])
methods <- list(
  localcox = function(rows) difference(localcox(formula, rows)),
  "Cox standardisation" = function(rows) difference(localcox(formula, rows, flexible = FALSE)),
  "riskRegression::ate" = function(rows) {
    cox <- survival::coxph(Surv(time, status) ~ arm + x + z, rows, x = TRUE)
    found <- riskRegression::ate(cox, "arm", data = rows, times = at, verbose = FALSE)$diffRisk
    c(-found$estimate, found$se)
  },
  "Kaplan-Meier" = function(rows) difference(localsurv(Surv(time, status) ~ arm, rows))
)
loadNamespace("riskRegression")

assignments <- list(confounded = quote(0.6 * pmin(x^2, 4) - 0.5 * z - 0.5), randomised = 0)
by_case(assignments, column = "arms", function(log_odds) {
  by_case(methods, column = "method", function(method) {
    found <- replicates(500, function() method(draw(log_odds)))
    errors <- found[1, ] - truth
    data.frame(
      bias = mean(errors), spread = sd(errors), std.err = mean(found[2, ]),
      coverage = mean(abs(errors) <= qnorm(0.975) * found[2, ])
    )
  })
})
