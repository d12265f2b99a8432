veteran <- survival::veteran
fit <- localsurv(Surv(time, status) ~ karno + celltype, veteran, bandwidth = c(12, 0.3))
patients <- data.frame(karno = c(40, 80, 80), celltype = "large")
curves <- survfit(fit, patients)

test_that("curves are stacked as uniquely named strata whose counts add up to the effective size", {
  expect_s3_class(curves, c("localsurvfit", "survfit"), exact = TRUE)
  expect_named(curves$strata, paste0("karno=", c(40, 80, 80), ", celltype=large", c("", "", " #1")))
  weights <- direct_weights(veteran, patients[1, ], fit$bandwidth)
  expect_close(curves$n[1], sum(weights)^2 / sum(weights^2))
  first <- curves[1]
  expect_close(c(first$n.risk[1], sum(first$n.event + first$n.censor)), rep(curves$n[1], 2))
  expect_false("newdata" %in% names(curves))
})

test_that("subsetting keeps every field", {
  alone <- survfit(fit, patients[2, ])
  fields <- setdiff(names(alone), "real_call")
  expect_equal(unclass(curves[2])[fields], unclass(alone)[fields])
  expect_equal(curves["karno=40, celltype=large"], curves[-(2:3)])
  expect_refusal(curves[4], "no such curve")
})

test_that("times keeps those times and adds up the counts between them", {
  whole <- curves[1]
  times <- c(10, 55.5, 200)
  kept <- survfit(fit, patients[1, ], times = rev(times))
  read <- summary(whole, times = times)
  for (column in c("time", "surv", "n.risk", "n.event", "n.censor", "lower", "upper")) {
    expect_close(kept[[column]], read[[column]], 1e-7, column)
  }
  expect_close(summary(kept)$surv, read$surv)
  expect_refusal(summary(kept, times = 20), "kept only at")
  expect_refusal(quantile(kept), "without `times`")
})

test_that("print and summary report the band that was computed", {
  expect_output(print(curves), "95% likelihood-ratio band.*karno=40, celltype=large")
  expect_output(print(survfit(fit, conf.type = "none")), "no band")
  read <- summary(curves[1])
  expect_equal(read$lower, curves[1]$lower[curves[1]$n.event > 0])
  expect_output(print(summary(curves, times = 30)), "lower 95% CI")
  expect_equal(nrow(as.data.frame(curves)), length(curves$time))
})

test_that("a simultaneous band holds the pointwise one, and narrows with its range", {
  band <- function(...) withr::with_seed(1, survfit(fit, patients[1, ], ...))
  for (type in c("likelihood", "log-log", "bootstrap")) {
    pointwise <- band(times = c(20, 100), conf.type = type)
    short <- band(times = c(20, 100), conf.type = type, simultaneous = TRUE)
    long <- band(times = c(2, 20, 100, 300), conf.type = type, simultaneous = TRUE)
    expect_true(all(short$lower < pointwise$lower & short$upper > pointwise$upper), label = type)
    expect_true(all(long$lower[2:3] < short$lower), label = type)
  }
})

test_that("the bootstrap band is near the likelihood band, which allows for the censoring model", {
  withr::local_seed(1)
  data <- data.frame(time = rexp(1500), status = rbinom(1500, 1, 0.2))
  for (estimator in c("nonparametric", "semiparametric")) {
    fit <- localsurv(Surv(time, status) ~ 1, data, estimator = estimator)
    width <- function(...) with(survfit(fit, times = c(0.5, 1.5), ...), upper - lower)
    expect_close(width(conf.type = "bootstrap", B = 600) / width(), c(1, 1), 0.12)
  }
})

test_that("resampling follows set.seed", {
  band <- function(seed) withr::with_seed(seed, survfit(fit, times = 50, conf.type = "bootstrap", B = 30)$lower)
  expect_identical(band(1), band(1))
  expect_false(band(1) == band(2))
})
