# Cox's model for left- and interval-censored rows.

intervals <- Surv(left, right, type = "interval2") ~ x

# Whether each row survives, and whether it may fail in, the step at each of `times`.
coverage_of <- function(data, times) {
  fails <- outer(data$right, times, ">=") & (outer(data$left, times, "<") | outer(data$left, times, "==") &
    data$left == data$right)
  list(survives = outer(data$left, times, ">=") & !fails, fails = fails & is.finite(data$right))
}

direct_likelihood <- function(data, times, jumps, slope) {
  covers <- coverage_of(data, times)
  risk <- exp(slope * data$x)
  sum(-risk * covers$survives %*% jumps) + sum(log(-expm1(-risk * covers$fails %*% jumps))[is.finite(data$right)])
}

# The jumps of the baseline at x = 0, at every right end.
fitted_jumps <- function(fit, data) {
  times <- sort(unique(data$right[is.finite(data$right)]))
  list(times = times, jumps = diff(c(0, quietly(predict(fit, data.frame(x = 0), times, "cumhaz")))))
}

test_that("the notes' case in which Newton's method fails has their maximum", {
  data <- data.frame(left = c(2, 3, 5, 1, 7), right = c(5, 4, 9, 6, 8), x = c(0, 0, 1, 1, 0))
  fit <- localcox(intervals, data, flexible = FALSE)
  expect_close(unname(coef(fit)), -0.461, 1e-3)
  expect_close(c(quietly(predict(fit, data.frame(x = 0), c(4, 6, 8)))), c(1, 1, 0) / 3, 1e-6)
})

test_that("the plain fit meets the conditions of a maximum", {
  for (seed in 1:12) {
    data <- inspected(c(30, 200)[seed %% 2 + 1], seed)
    fit <- localcox(intervals, data, flexible = FALSE)
    found <- fitted_jumps(fit, data)
    at <- function(jumps = found$jumps, slope = coef(fit)) direct_likelihood(data, found$times, jumps, slope)
    expect_close(c(logLik(fit)), at(), 1e-8)
    expect_close((at(slope = coef(fit) + 1e-5) - at(slope = coef(fit) - 1e-5)) / 2e-5, 0, 1e-4)
    gains <- vapply(
      seq_along(found$times), function(step) at(found$jumps + 1e-8 * (found$times == found$times[step])), 0
    )
    gains <- (gains - at()) / 1e-8
    expect_lt(max(gains, abs(gains[found$jumps > 0])), 0.01)
  }
})

test_that("on bcdeter it agrees with a slow direct maximisation, and its errors with that likelihood's curvature", {
  skip_if_not_installed("KMsurv")
  utils::data("bcdeter", package = "KMsurv", envir = environment())
  data <- with(bcdeter, data.frame(left = lower, right = ifelse(is.na(upper), Inf, upper), x = treat - 1))
  fit <- localcox(intervals, data, flexible = FALSE)
  times <- sort(unique(data$right[is.finite(data$right)]))
  loss <- function(values) -direct_likelihood(data, times, values[-1]^2, values[1])
  direct <- optim(c(0, rep(0.2, length(times))), loss, method = "BFGS", control = list(maxit = 500, reltol = 1e-13))
  expect_close(c(coef(fit)[[1]], logLik(fit)), c(direct$par[1], -direct$value), 1e-3)

  found <- fitted_jumps(fit, data)
  free <- which(found$jumps > 0 & found$jumps < 100)
  loss <- function(values) -direct_likelihood(data, times, replace(found$jumps, free, values[-1]), values[1])
  covariance <- solve(
    optimHess(c(coef(fit), found$jumps[free]), loss, control = list(ndeps = rep(1e-5, 1 + length(free))))
  )
  expect_close(c(vcov(fit)), covariance[1, 1], 1e-4)
  passed <- c(0, times[free] <= 27)
  expect_close(survfit(fit, data.frame(x = 0), times = 27)$std.chaz, sqrt(c(passed %*% covariance %*% passed)), 1e-3)
})

test_that("current status at one visit is the binary regression with the complementary log-log link", {
  data <- transform(simulated(300), failed = time < 1)
  data <- transform(data, left = ifelse(failed, 0, 1), right = ifelse(failed, 1, Inf))
  fit <- localcox(update(intervals, . ~ x + group), data, flexible = FALSE)
  binary <- glm(failed ~ x + group, binomial("cloglog"), data)
  expect_close(coef(fit), coef(binary)[-1], 1e-4)
  expect_close(c(predict(fit, data[1:3, ], 1)), 1 - unname(fitted(binary)[1:3]), 1e-4)
  # Standardised errors hold the baseline's too.
  means <- function(values) mean(exp(-exp(values[1] + values[2] * two_points$x)))
  gradient <- vapply(1:2, function(k) (means(coef(binary) + 1e-6 * (1:4 == k)) - means(coef(binary))) / 1e-6, 0)
  curve <- adjusted_curves(fit, "group", "a", two_points, times = 1)
  expect_equal(curve$surv * curve$std.err, sqrt(c(gradient %*% vcov(binary)[1:2, 1:2] %*% gradient)), tolerance = 0.03)
})

test_that("many exact rows give nearly coxph's fit, with strata and offsets", {
  data <- withr::with_seed(1, data.frame(x = runif(1500), site = 1:2, dose = rnorm(1500), noise = rexp(1500)))
  data <- transform(data, left = noise * site * exp(-x - dose / 2), status = seq_len(1500) %% 5 > 0)
  data$right <- ifelse(data$status, data$left, Inf)
  fit <- localcox(update(intervals, . ~ x + strata(site) + offset(dose / 2)), data, flexible = FALSE)
  cox <- survival::coxph(Surv(left, status) ~ x + strata(site) + offset(dose / 2), data)
  expect_equal(c(coef(fit), sqrt(vcov(fit))), c(coef(cox), sqrt(vcov(cox))), tolerance = 0.01)
})

test_that("a flexible fit finds a bend and a drift, whatever the order, unit and threads", {
  data <- withr::with_seed(1, data.frame(x = runif(1500), z = runif(1500), noise = rexp(1500), visit = runif(1500)))
  time <- with(data, noise^(1 / (0.8 + 2 * z)) * exp(3 * (x - 0.5)^2))
  data <- transform(
    data, left = pmax(floor(3 * time - visit) + visit, 0) / 3, right = (ceiling(3 * time - visit) + visit) / 3
  )
  formula <- update(intervals, . ~ x + z)
  fit <- localcox(formula, data)
  points <- expand.grid(x = c(0.15, 0.5), z = c(0.2, 0.8))
  truth <- with(points, exp(-outer(exp(-3 * (x - 0.5)^2), c(0.5, 1.5))^(0.8 + 2 * z)))
  expect_close(c(predict(fit, points, c(0.5, 1.5))), c(truth), 0.06)
  withr::local_options(localsurv.threads = 1)
  expect_identical(localcox(formula, data)$hazards, fit$hazards)
  days <- localcox(formula, transform(data, left = 365 * left, right = 365 * right)[1500:1, ])
  expect_close(c(predict(days, points, 365)), c(predict(fit, points, 1)), 1e-5)
  gap <- compare_curves(fit, "z", 1.5, values = c(0.2, 0.8), newdata = points[2, ])
  expect_lt(abs(gap$estimate - diff(truth[c(2, 4), 2])), 3 * gap$std.err)
  forecast <- forecast_failures(fit, points[rep(2, 500), ], age = 0.5, horizon = 1, B = 50)
  expect_lt(prod(c(forecast$lower, forecast$upper) - 500 * (1 - truth[2, 2] / truth[2, 1])), 0)
})

test_that("clusters are refused, and not taken as independent", {
  expect_refusal(localcox(intervals, inspected(), cluster = rep(1:30, 2)), "no robust variance")
})

test_that("the smooth baseline follows few visits, a late start and a plateau", {
  visits <- data.frame(left = c(1, 2, 30), right = c(2, 3, Inf))[rep(1:3, c(200, 10, 90)), ]
  visits$x <- withr::with_seed(1, runif(300))
  ours <- predict(localcox(intervals, visits), data.frame(x = 0.5), c(1, 2, 3, 30))
  expect_close(c(ours), c(300, 100, 90, 90) / 300, 0.02)
})

test_that("in a randomised trial, shrunk covariates leave the mean adjusted curve where the rows have it", {
  gaps <- vapply(1:8, function(seed) {
    withr::local_seed(seed)
    covariates <- matrix(rnorm(1200), 150)
    lifetime <- rexp(150, 0.25 * exp(0.3 * rowSums(covariates)))
    left <- pmin(floor(lifetime), 4)
    data <- data.frame(covariates, arm = 0:1, left, right = ifelse(left < 4, left + 1, NA))
    curves <- quietly(adjusted_curves(localcox(Surv(left, right, type = "interval2") ~ ., data), "arm", times = 4))
    mean(curves$surv) - mean(lifetime > 4)
  }, 0)
  expect_lt(abs(mean(gaps)), 0.005)
})
