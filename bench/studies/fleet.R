# The default fit on simulated cars of which 2.5% fail, at the means and at each covariate's quartiles.

cars <- read.csv("tests/testthat/data/fleet.csv.xz")
truth <- design(NULL, 1.35, 6e5 * exp(-6 * (starts - 0.033) - 1.5 * (cold - 0.36) + 0.35 * log(annual / 17000)))
typical <- data.frame(starts = 0.03, cold = 0.35, annual = 21800)
moved <- lapply(names(typical), function(name) replace(typical[c(1, 1), ], name, quantile(cars[[name]], c(0.25, 0.75))))
targets <- list(points = do.call(rbind, c(list(typical), moved)), times = c(10000, 20000, 40000, 60000))
targets$truth <- true_survival(truth, targets$points, targets$times)

by_case(c(nonparametric = "nonparametric", semiparametric = "semiparametric"), column = "estimator", function(name) {
  time <- system.time(
    fit <- suppressWarnings(localsurv(Surv(mileage, failed) ~ starts + cold + annual, cars, estimator = name))
  )
  curves <- survfit(fit, targets$points, times = targets$times)
  data.frame(
    seconds = time[["elapsed"]], held = sum(band_holds(curves, targets)), of = length(targets$truth),
    p.value = check_fit(fit)$p.value
  )
})
