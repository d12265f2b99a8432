# Each estimator at n = 400 with its default bandwidth and band, where the censoring model is right and where not.

# With Weibull lifetimes and exponential censoring, the logit of m is linear in log time and x.
right_model <- ~ log(.time) + x
linear <- designs[["one linear"]]
cases <- list(
  "right model" = list(design = linear, model = right_model),
  "right model, heavy censoring" = list(design = vary(linear, censoring = rexp(n, 2)), model = right_model, last = 0.4),
  "right model, late entry" = list(
    design = vary(linear, entry = runif(n, 0, 1.5) * (runif(n) < 0.7)), model = right_model
  ),
  "wrong model" = list(design = vary(linear, censoring = sample(c(0.6, 2.6), n, TRUE) + runif(n, 0, 0.2)), model = NULL)
)
estimators <- c("nonparametric", "semiparametric", "proper", "iglesias-perez", "gebauer")

by_case(cases, function(case) {
  targets <- design_targets(case$design, count = 9, failed = seq(0.1, min(case$last, 0.8), length.out = 4))
  formula <- design_formula(case$design, targets)
  results <- replicates(300, function() {
    rows <- simulate_rows(case$design, 400)
    fits <- lapply(estimators, function(name) localsurv(formula, rows, estimator = name, censoring = case$model))
    warned <- (estimators != "nonparametric") * (check_fit(fits[[2]])$p.value < 0.01)
    cbind(censored = mean(1 - rows$status), t(vapply(fits, judge_curves, numeric(3), targets)), warned)
  })
  means <- data.frame(estimator = estimators, apply(results, 1:2, mean, na.rm = TRUE))
  cbind(means, relative = means$error / means$error[1])
})
