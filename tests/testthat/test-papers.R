# The less common methods of the sources, on their own worked examples where they have any.

slope <- function(formula, data, method) unname(coef(localaft(formula, data, method = method, B = 0)))
exits <- Surv(time, status) ~ x
intervals <- Surv(left, right, type = "interval2") ~ x

test_that("the SMLE has the notes' examples", {
  expect_close(slope(exits, data.frame(time = exp(1:3), status = c(1, 0, 1), x = c(1, 1, 0)), "smle"), -2)
  binary <- data.frame(x = c(0, 0, 1, 1), time = exp(c(0, 1, 1, 2)), status = 1)[rep(1:4, c(9, 12, 11, 8)), ]
  expect_close(slope(exits, binary, "smle"), 1)
})

test_that("the insulation data have the notes' slopes", {
  on_log10 <- function(method) slope(Surv(time, status) ~ temp, survival::imotor, method) / log(10)
  expect_close(c(on_log10("buckley-james"), on_log10("smle")), c(-0.0193, -0.0416), 5e-5)
  expect_close(on_log10("m-estimator"), -0.02, 2e-3)
  # The notes do not say which window they took.
  expect_close(on_log10("msmle"), -0.018, 1e-3)
})

test_that("no slope on a fine grid has a higher likelihood than the SMLE's and the MSMLE's", {
  data <- withr::with_seed(2, data.frame(x = runif(25), noise = rnorm(25), status = rbinom(25, 1, 0.7)))
  data$time <- exp(data$x + data$noise)
  line <- lm(log(time) ~ x, data, status == 1)
  for (window in c(0, 1.84 * sqrt(mean(residuals(line)^2)) * 25^-0.2)) {
    likelihood <- function(slope) {
      own <- log(data$time) - slope * data$x
      curve <- survfit(Surv(round(own, 8), data$status) ~ 1)
      at <- stepfun(curve$time, c(1, curve$surv))
      sum(log(ifelse(data$status == 1, at(own - window + if (window > 0) 2e-8 else -2e-8) - at(own + window + 2e-8),
        at(own + 2e-8)
      )))
    }
    best <- likelihood(slope(exits, data, if (window > 0) "msmle" else "smle"))
    expect_gte(best + 1e-6, max(vapply(seq(-4, 6, by = 0.05), likelihood, 0)))
  }
})

test_that("an exact search refuses at once what it cannot finish", {
  expect_refusal(slope(exits, simulated(400), "smle"), "at most 300 distinct rows")
  expect_refusal(slope(Surv(time, status) ~ x + z, simulated(), "msmle"), "2 slopes")
  expect_refusal(slope(intervals, inspected(), "gehan"), "buckley-james")
})

test_that("the M-estimator is far more precise than least squares where the residuals have two humps", {
  errors <- withr::with_seed(1, replicate(20, {
    data <- transform(data.frame(x = runif(400), status = 1), time = exp(x + rnorm(400, c(-1, 1), 0.2)))
    c(slope(exits, data, "m-estimator"), slope(exits, data, "stute")) - 1
  }))
  expect_lt(sum(errors[1, ]^2), sum(errors[2, ]^2) / 5)
})

test_that("exact and open intervals give the slopes of exit times, and true intervals the truth", {
  data <- withr::with_seed(1, data.frame(x = runif(50), noise = rnorm(50, 0, 0.5), status = rbinom(50, 1, 0.8)))
  data <- transform(data, time = exp(x + noise), left = exp(x + noise), right = ifelse(status, exp(x + noise), Inf))
  for (method in c("buckley-james", "smle", "m-estimator", "miller")) {
    expect_close(slope(intervals, data, method), slope(exits, data, method), 0.03)
  }
  data <- withr::with_seed(1, data.frame(x = runif(1500), noise = rnorm(1500, 0, 0.5), visit = runif(1500)))
  time <- exp(data$x + data$noise)
  data <- transform(data, left = pmax(floor(time - visit) + visit, 0), right = ceiling(time - visit) + visit)
  for (method in c("buckley-james", "m-estimator", "miller")) {
    expect_close(slope(intervals, data, method), 1, 0.12)
  }
  withr::local_seed(1)
  curve <- survfit(localaft(intervals, data[1:500, ], B = 30), data.frame(x = 0.5), times = exp(0.5))
  expect_true(curve$lower < 0.5 && 0.5 < curve$upper && curve$upper - curve$lower < 0.25)
})

test_that("the information matrix gives Greenwood's errors on exit times, and the binomial ones on current status", {
  data <- transform(simulated(60), left = time, right = ifelse(status == 1, time, Inf))
  ours <- survfit(localsurv(update(intervals, . ~ 1), data), conf.type = "information", times = c(0.5, 1, 2))
  theirs <- summary(survfit(Surv(time, status) ~ 1, data, conf.type = "log-log"), times = c(0.5, 1, 2))
  expect_close(c(ours$surv * ours$std.err, ours$lower), c(theirs$std.err, theirs$lower), 1e-6)
  visits <- data.frame(left = c(0, 1, 0, 4), right = c(1, Inf, 4, Inf), count = c(10, 30, 35, 15))
  curve <- survfit(localsurv(update(intervals, . ~ 1), visits, count), conf.type = "information", times = c(1, 4))
  expect_close(curve$surv * curve$std.err, sqrt(c(0.25 * 0.75 / 40, 0.7 * 0.3 / 50)), 1e-6)
  scattered <- localsurv(update(intervals, . ~ 1), data.frame(left = 1:200, right = 1:200 + 2.5))
  expect_refusal(survfit(scattered, conf.type = "information"), "on a grid")
})

test_that("the checks of an interval fit follow the diagonal", {
  data <- withr::with_seed(1, data.frame(x = runif(700), noise = rexp(700), visit = runif(700)))
  time <- 3 * data$noise * exp(data$x)
  data <- transform(data, left = pmax(floor(time - visit) + visit, 0), right = ceiling(time - visit) + visit)
  fit <- localcox(intervals, data)
  for (pairs in diagnostic_pairs(fit)) {
    expect_lt(median(abs(log(pairs$observed / pairs$expected))), 0.1)
  }
})

test_that("mixed features are nlme's, also for a unit with one reading", {
  visits <- transform(subset(survival::pbcseq, day <= 750 & id <= 80), year = day / 365)
  ours <- path_features(log(bili) ~ year | id, visits, method = "mixed")
  theirs <- coef(nlme::lme(log(bili) ~ year, visits, random = ~ year | id))
  expect_true(any(ours$n == 1))
  expect_close(unlist(ours[3:4], use.names = FALSE), unlist(theirs, use.names = FALSE), 1e-3)
})
