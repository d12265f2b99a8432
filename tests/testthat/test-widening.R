# The plain band misses the `truth`, and the widened one holds it without reaching far beyond.
expect_reached <- function(fit, point, times, truth, ...) {
  plain <- survfit(fit, point, times = times, widen = FALSE, ...)
  wide <- survfit(fit, point, times = times, widen = TRUE, ...)
  expect_true(all(truth < plain$lower | truth > plain$upper))
  expect_true(all(wide$lower < truth & truth < wide$upper))
  expect_lt(max(pmin(truth - wide$lower, wide$upper - truth)), 0.06)
}

weibull_rows <- function(shape, rate, n = 5000) {
  withr::local_seed(1)
  data <- data.frame(x = runif(n), group = sample(c("a", "b"), n, TRUE))
  data$time <- rweibull(n, eval(substitute(shape), data), 1 / eval(substitute(rate), data))
  data
}

test_that("a widened band reaches the truth where the window is lopsided", {
  data <- weibull_rows(1, exp(x + 0.5 * (group == "b")))
  for (bandwidth in list(c(0.4, 0), c(Inf, 0), c(0.1, 1))) {
    fit <- localsurv(Surv(time) ~ x + group, data, bandwidth = bandwidth)
    expect_reached(fit, data.frame(x = 0.95, group = "b"), 0.2, exp(-0.2 * exp(0.95 + 0.5)))
  }
})

test_that("a widened band reaches the truth on a peak and in a trough", {
  fit <- localsurv(Surv(time) ~ x, weibull_rows(1, exp(0.5 * cos(4 * pi * x))), bandwidth = 0.08)
  expect_reached(fit, data.frame(x = 0.5), 0.6, exp(-0.6 * exp(0.5)))
  expect_reached(fit, data.frame(x = 0.25), 0.6, exp(-0.6 * exp(-0.5)))
})

test_that("a widened band reaches the truth where two covariates act only together", {
  data <- weibull_rows(1, exp(ifelse(group == "a", 1, -1) * (x - 0.5)))
  fit <- localsurv(Surv(time) ~ x + group, data, bandwidth = c(0.1, 1))
  expect_reached(fit, data.frame(x = 0.85, group = "a"), 0.7, exp(-0.7 * exp(0.35)))
})

test_that("a widened band moves both ways where hazards cross, and from a later start", {
  fit <- localsurv(Surv(time) ~ x, weibull_rows(exp(0.8 * x), 1), bandwidth = 0.3)
  point <- data.frame(x = 0.9)
  truth <- function(time) exp(-time^exp(0.72))
  expect_reached(fit, point, c(0.5, 1.6), truth(c(0.5, 1.6)))
  expect_reached(fit, point, 1.4, truth(1.4) / truth(1), start.time = 1)
})

test_that("an accelerated fit is widened on its own clock", {
  data <- weibull_rows(exp(0.8 * x), exp(3 * x), n = 3000)
  fit <- localaft(Surv(time) ~ x, data, bandwidth = 0.5, B = 0)
  times <- c(1, 1.4) * exp(-2.7)
  truth <- exp(1 - 1.4^exp(0.72))
  withr::local_seed(1)
  expect_reached(fit, data.frame(x = 0.9), times[2], truth, start.time = times[1], B = 100)
})

test_that("with nothing to correct, the limits widen by 1.17 on the arcsine scale", {
  data <- data.frame(time = rep(1:50, 2), x = rep(0:1, each = 50))
  band <- function(widen) {
    survfit(localsurv(Surv(time) ~ x, data, bandwidth = Inf), data.frame(x = 0), times = c(10, 30), widen = widen)
  }
  reach <- function(curve) asin(sqrt(c(curve$lower, curve$upper))) - asin(sqrt(curve$surv))
  expect_equal(reach(band(TRUE)), 1.17 * reach(band(FALSE)), tolerance = 1e-6)

  # Without censoring the plain limits are the binomial's likelihood-ratio limits.
  widened <- function(alive, side) {
    deviance <- function(p) 2 * diff(dbinom(alive, 100, c(p, alive / 100), log = TRUE)) - qchisq(0.95, 1)
    limit <- uniroot(deviance, sort(c(alive / 100, side)), tol = 1e-12)$root
    sin(1.17 * asin(sqrt(limit)) - 0.17 * asin(sqrt(alive / 100)))^2
  }
  expect_close(with(band(TRUE), c(lower, upper)), mapply(widened, c(80, 40), rep(c(0.01, 0.99), each = 2)), 1e-6)
})

test_that("a widened band holds the plain one, and is the default for chosen bandwidths", {
  fit <- localsurv(Surv(time, status) ~ karno + age + celltype, survival::veteran, bandwidth = c(15, 10, 0.3))
  for (type in c("likelihood", "log", "log-log", "plain")) {
    plain <- survfit(fit, conf.type = type)
    wide <- survfit(fit, conf.type = type, widen = TRUE)
    expect_true(all(wide$lower <= plain$lower & wide$upper >= plain$upper))
    is_inner <- plain$lower > 0.01 & plain$upper < 0.99
    expect_gt(min(((wide$upper - wide$lower) / (plain$upper - plain$lower))[is_inner]), 1.1)
    expect_equal(wide$surv, plain$surv)
  }
  expect_true(survfit(update(fit, bandwidth = "cv"))$widened)
  expect_false(survfit(fit)$widened)
})

test_that("widening copes with many covariates, many levels and wild values", {
  withr::local_seed(1)
  data <- data.frame(
    time = rexp(300), matrix(runif(300 * 25), 300), few = factor(sample(40, 300, TRUE)),
    many = factor(sample(90, 300, TRUE)), wild = c(1e200, rnorm(299)), rare = c(1, numeric(299))
  )
  fit <- quietly(localsurv(Surv(time) ~ ., data, bandwidth = c(rep(Inf, 25), 1, 1, Inf, Inf)))
  curves <- quietly(survfit(fit, data[2:6, ], times = 0.7, widen = TRUE))
  expect_true(all(curves$lower < exp(-0.7) & exp(-0.7) < curves$upper & curves$upper - curves$lower < 0.6))
  # No covariate acts, so the allowance must be there, and mostly small.
  plain <- quietly(survfit(fit, data[2:6, ], times = 0.7, widen = FALSE))
  ratios <- (curves$upper - curves$lower) / (plain$upper - plain$lower)
  expect_true(min(ratios) > 1.15 && median(ratios) < 2.5)
})

test_that("the model of the bias is fitted once for a fit, and gives the same band again", {
  fit <- localsurv(Surv(time, status) ~ x, simulated(), bandwidth = "rule")
  bias_models$known <- list()
  first <- survfit(fit, two_points)
  expect_identical(survfit(fit, two_points), first)
  bias_models$known[[1]][[1]][] <- 0
  expect_false(identical(survfit(fit, two_points)$lower, first$lower))
  survfit(update(fit, data = simulated(seed = 5)), two_points)
  expect_length(bias_models$known, 2)
  bias_models$known <- list()
})
