expect_direct <- function(curve, direct, tolerance, label) {
  rows <- match(direct$time, curve$time)
  alive <- direct$surv > 0
  for (column in c("surv", "cumhaz")) {
    expect_close(curve[[column]][rows], direct[[column]], tolerance, paste(label, column))
  }
  for (column in c("std.err", "std.chaz")) {
    expect_close(curve[[column]][rows][alive], direct[[column]][alive], 1e-6, paste(label, column))
  }
  for (column in c("lower", "upper")) {
    expect_close(curve[[column]][rows], direct[[column]], 1e-6, paste(label, column))
  }
}

point <- data.frame(x = 0.45, z = 0.2, group = "b", grade = "low")
bandwidth <- c(x = 0.35, z = 1.5, group = 0.4, grade = 0.6)

for (estimator in estimators) {
  test_that(paste("the", estimator, "curve and band match their direct form for every kernel"), {
    for (kernel in names(kernel_shapes)) {
      for (truncated in c(FALSE, TRUE)) {
        data <- simulated(truncated = truncated)
        formula <- Surv(time, status) ~ x + z + group + grade
        if (truncated) formula[[2]] <- quote(Surv(entry, time, status))
        fit <- quietly(localsurv(formula, data, estimator = estimator, kernel = kernel, bandwidth = bandwidth))
        weights <- direct_weights(data, point, bandwidth, kernel)
        direct <- direct_curve(data, point, weights, estimator, ~ .time + x + z + group + grade)
        tolerance <- if (estimator == "nonparametric") 1e-9 else 1e-6
        expect_direct(quietly(survfit(fit, point)), direct, tolerance, paste(kernel, truncated))
        expect_close(quietly(predict(fit, point, direct$time)), direct$surv, tolerance)
        expect_close(quietly(predict(fit, point, direct$time, "cumhaz")), direct$cumhaz, tolerance)
      }
    }
  })
}

test_that("a censoring formula may transform the time, mix it with a covariate and use other columns", {
  data <- simulated(150)
  weights <- direct_weights(data, point, c(x = 0.3))
  for (censoring in c(~ log(.time) + I(x^2) + z, ~ splines::ns(.time, 2) * x, ~ 0 + .time + group, ~1)) {
    for (estimator in estimators[-1]) {
      fit <- quietly(
        localsurv(Surv(time, status) ~ x, data, estimator = estimator, bandwidth = 0.3, censoring = censoring)
      )
      direct <- direct_curve(data, point["x"], weights, estimator, censoring)
      expect_direct(survfit(fit, point), direct, 1e-6, paste(estimator, deparse(censoring)))
    }
  }
})

test_that("start.time and another level match the direct form", {
  data <- simulated(truncated = TRUE)
  fit <- localsurv(Surv(entry, time, status) ~ x, data, bandwidth = 0.3)
  direct <- direct_curve(data, point, direct_weights(data, point, c(x = 0.3)), start = 0.5, level = 0.8)
  expect_direct(survfit(fit, point, start.time = 0.5, conf.int = 0.8), direct, 1e-9, "start")
  expect_close(predict(fit, point, c(0.2, direct$time), start.time = 0.5), c(1, direct$surv))
})

test_that("reciprocal weights are one over the Cauchy's, and need that kernel", {
  data <- simulated()
  fit <- localsurv(Surv(time, status) ~ x, data, kernel = "cauchy", bandwidth = 0.2, reciprocal = TRUE)
  direct <- direct_curve(data, point, 1 / direct_weights(data, point, c(x = 0.2), "cauchy"))
  expect_direct(survfit(fit, point), direct, 1e-9, "reciprocal")
  expect_close(predict(fit, point, direct$time), direct$surv)
  expect_refusal(localsurv(Surv(time, status) ~ x, data, reciprocal = TRUE), "Cauchy")
})

test_that("the near-linear band holds its precision over many events", {
  withr::local_seed(3)
  data <- data.frame(x = runif(500), time = rexp(500), status = rbinom(500, 1, 0.7))
  direct <- direct_curve(data, point, direct_weights(data, point, c(x = 0.08)))
  expect_direct(survfit(localsurv(Surv(time, status) ~ x, data, bandwidth = 0.08), point), direct, 1e-9, "many")
})

test_that("~ 1 gives Kaplan-Meier, Greenwood and Nelson-Aalen as survival does", {
  columns <- c("time", "n.risk", "n.event", "n.censor", "surv", "std.err", "cumhaz", "std.chaz", "lower", "upper")
  fit <- localsurv(Surv(time, status) ~ 1, survival::lung)
  for (type in c("log", "log-log", "plain")) {
    reference <- survfit(Surv(time, status) ~ 1, survival::lung, conf.type = type)
    expect_equal(unclass(survfit(fit, conf.type = type))[columns], unclass(reference)[columns], tolerance = 1e-10)
  }
  later <- survfit(Surv(time, status) ~ 1, survival::lung, start.time = 180)
  expect_close(survfit(fit, start.time = 180)$surv, later$surv)
})

test_that("late entry and strata match survival", {
  myeloma <- subset(survival::myeloma, entry < futime)
  times <- c(100, 1000, 3000)
  reference <- summary(survfit(Surv(entry, futime, death) ~ 1, myeloma), times = times)
  ours <- summary(survfit(localsurv(Surv(entry, futime, death) ~ 1, myeloma)), times = times)
  expect_close(c(ours$surv, ours$std.err), c(reference$surv, reference$std.err))

  by_sex <- survfit(localsurv(Surv(time, status) ~ strata(sex), survival::lung), data.frame(sex = 1:2))
  reference <- survfit(Surv(time, status) ~ sex, survival::lung)
  expect_equal(by_sex[1:2]$strata, reference$strata)
  expect_close(c(by_sex$surv, by_sex$n.risk), c(reference$surv, reference$n.risk))
})

test_that("published values are reproduced", {
  treated <- subset(MASS::gehan, treat == "6-MP")
  curve <- summary(survfit(localsurv(Surv(time, cens) ~ 1, treated)), times = c(6, 23))
  expect_close(c(curve$lower, curve$upper), c(0.6700794, 0.2029622, 0.9624175, 0.6957669), 1e-6)

  time <- c(9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161)
  status <- c(1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0)
  curve <- summary(survfit(localsurv(Surv(time, status) ~ 1)))
  expect_equal(round(curve$surv, 2), c(0.91, 0.82, 0.72, 0.61, 0.49, 0.37, 0.18))
})

test_that("on the thesis's case, S-tilde follows the observed time and the others the lifetime", {
  cars <- thesis_case()
  car <- data.frame(starts = 0.03, cold = 0.35, annual = 21800)
  at_car <- function(estimator) {
    formula <- Surv(mileage, failed) ~ starts + cold + annual
    predict(quietly(localsurv(formula, cars, estimator = estimator, bandwidth = "rule")), car, 40000)
  }
  expect_lt(at_car("gebauer"), 0.5)
  expect_close(c(at_car("nonparametric"), at_car("proper")), c(0.978, 0.978), 0.025)

  # That tolerance would pass a curve that never falls, so each is held to its direct form too.
  cars <- transform(cars, time = mileage, status = failed)
  bandwidth <- localsurv(Surv(time, status) ~ starts + cold + annual, cars, bandwidth = "rule")$bandwidth
  weights <- direct_weights(cars, car, bandwidth)
  sums <- function(values) rowsum(weights * values, cars$time)[, 1]
  at_risk <- rev(cumsum(rev(sums(1))))
  is_before <- sort(unique(cars$time)) <= 40000
  expect_close(at_car("nonparametric"), prod((1 - sums(cars$status) / at_risk)[is_before]))
  events <- sums(fitted(tight_glm(status ~ time + starts + cold + annual, cars)))
  expect_close(at_car("proper"), prod((1 - events / (at_risk - sums(1) + events))[is_before]), 1e-7)
})
