wavy <- function(n, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), idle = runif(n), group = factor(sample(1:2, n, TRUE)), noise = gl(3, 1, n))
  lifetime <- rweibull(n, 2, exp(0.6 * sin(2 * pi * data$x) + (data$group == 2)))
  censoring <- rexp(n, 0.2)
  cbind(data, time = pmin(lifetime, censoring), status = as.numeric(lifetime <= censoring))
}

test_that("the rule is the normal reference, rescaled to each kernel", {
  data <- transform(simulated(200), z = exp(2 * z))
  spread <- function(column) min(sd(column), IQR(column) / 1.34)
  gaussian <- 1.06 * c(x = spread(data$x), z = spread(data$z), group = 0) * 200^(-1 / 6)
  factors <- sqrt(c(gaussian = 1, cauchy = 1, epanechnikov = 5, biweight = 7, triangular = 6, uniform = 3))
  for (kernel in names(factors)) {
    fit <- localsurv(Surv(time, status) ~ x + z + group, data, kernel = kernel, bandwidth = "rule")
    expect_equal(fit$bandwidth, gaussian * factors[[kernel]])
  }
})

test_that("cross-validation keeps what matters and switches off what does not", {
  fit <- localsurv(Surv(time, status) ~ x + idle + group + noise, wavy(600))
  expect_true(fit$bandwidth[["x"]] > 0.03 && fit$bandwidth[["x"]] < 0.1)
  expect_lt(fit$bandwidth[["group"]], 0.05)
  expect_gt(fit$bandwidth[["idle"]], 0.4)
  expect_gt(fit$bandwidth[["noise"]], 0.4)
  expect_output(print(summary(fit)), "switched off")
  expect_identical(predict(update(fit, bandwidth = fit$bandwidth), times = 1), predict(fit, times = 1))
})

test_that("the criterion is the leave-one-out likelihood of a piecewise-exponential model", {
  data <- wavy(60)
  pooled <- survfit(Surv(time, status) ~ 1, data)
  clock <- pooled$cumhaz[match(data$time, pooled$time)]
  events <- sort(clock[data$status == 1])
  ends <- c(0, events[ceiling(length(events) * 1:4 / 5)], Inf)
  exposure <- sapply(1:5, function(bin) pmax(pmin(clock, ends[bin + 1]) - ends[bin], 0))
  failures <- sapply(1:5, function(bin) data$status * (clock > ends[bin] & clock <= ends[bin + 1]))
  bulk <- quantile(data$x, c(0.1, 0.9), names = FALSE)
  importance <- pmin(1, (diff(bulk) / (2 * data$x - sum(bulk)))^2)
  direct <- function(bandwidth) {
    sum(vapply(seq_len(nrow(data)), function(row) {
      weights <- direct_weights(data[-row, ], data[row, ], c(x = bandwidth))
      rates <- (weights %*% failures[-row, ] + 0.01) / (weights %*% exposure[-row, ] + 0.01)
      importance[row] * sum(failures[row, ] * log(rates) - exposure[row, ] * rates)
    }, 0))
  }
  criterion <- bandwidth_criterion(localsurv(Surv(time, status) ~ x, data, bandwidth = 0.1), "x")
  expect_close(criterion$gain, vapply(criterion$bandwidth, direct, 0) - direct(0.1), 1e-8)
})

test_that("cross-validation depends on neither row order, units nor the seed, which it leaves alone", {
  data <- wavy(300)
  chosen <- function(data) localsurv(Surv(time, status) ~ x + group, data)$bandwidth
  withr::local_seed(1)
  seed <- .Random.seed
  expected <- chosen(data)
  expect_identical(.Random.seed, seed)
  expect_identical(chosen(data[sample(300), ]), expected)
  expect_equal(chosen(transform(data, x = 1e3 * x + 1e9, time = time * 1e-9)), expected * c(1e3, 1), tolerance = 1e-6)
})

test_that("a long tail does not blow the bandwidth up", {
  withr::local_seed(1)
  chosen <- replicate(9, {
    x <- rlnorm(400)
    localsurv(Surv(rweibull(400, 1.5, sqrt(x))) ~ x)$bandwidth
  })
  expect_lt(median(chosen), 0.5)
})

test_that("repeated rows do not drive the bandwidth down, nor rounding up", {
  data <- wavy(400)
  chosen <- function(data) localsurv(Surv(time, status) ~ x, data)$bandwidth[["x"]]
  withr::local_seed(1)
  expect_gt(chosen(data[sample(400, replace = TRUE), ]) / chosen(data), 0.6)
  expect_lt(chosen(transform(data, x = round(x, 1), time = ceiling(2 * time))) / chosen(data), 1.5)
})

test_that("every estimator and kernel gets a bandwidth that follows the wave, under truncation too", {
  data <- transform(wavy(400), entry = pmin(time / 2, idle / 5))
  for (estimator in estimators) {
    fit <- quietly(localsurv(Surv(entry, time, status) ~ x + group, data, estimator = estimator))
    expect_lt(fit$bandwidth[["x"]], 0.15)
  }
  for (kernel in names(kernel_shapes)) {
    fit <- localsurv(Surv(time, status) ~ x + group, data, kernel = kernel)
    expect_gt(-diff(predict(fit, data.frame(x = c(0.25, 0.75), group = 1), 1)), 0.4)
  }
})

test_that("a large sample's bandwidth comes from a subsample, and shrinks with the size", {
  chosen <- function(n) localsurv(Surv(time, status) ~ x + group, wavy(n))$bandwidth[["x"]]
  expect_close(chosen(40000) / chosen(2000), 20^(-1 / 5), 0.2)
})

test_that("too few events fall back to the rule, with a message", {
  data <- simulated(12)
  expect_message(fit <- localsurv(Surv(time, status) ~ x, data), "too few", class = "localsurv_few_events")
  expect_equal(fit$bandwidth, update(fit, bandwidth = "rule")$bandwidth)
})

test_that("the bootstrap bandwidth follows set.seed and lies near cross-validation's", {
  data <- wavy(300)
  chosen <- function(method) localsurv(Surv(time, status) ~ x + group, data, bandwidth = method)$bandwidth
  first <- withr::with_seed(1, chosen("bootstrap"))
  expect_identical(withr::with_seed(1, chosen("bootstrap")), first)
  expect_lt(abs(log(first[["x"]] / chosen("cv")[["x"]])), log(2))
})

test_that("given bandwidths go by name, by order or to all", {
  data <- simulated()
  chosen <- function(bandwidth) {
    localsurv(Surv(time, status) ~ x + strata(grade) + group, data, bandwidth = bandwidth)$bandwidth
  }
  expect_equal(chosen(c(group = 0.5, x = 2)), c(x = 2, group = 0.5))
  expect_equal(chosen(c(2, 0)), c(x = 2, group = 0))
  expect_equal(chosen(3), c(x = 3, group = 1))
  for (bad in list(0, -1, NA)) expect_refusal(chosen(bad), "`bandwidth` of `x` is")
  expect_refusal(chosen(c(1, 2)), "`group` is 2.*from 0")
  expect_refusal(chosen(1:3), "length 3, for 2 covariates")
  expect_refusal(chosen(c(x = 1, age = 1)), "unknown or repeated name \"age\"")
  expect_refusal(chosen(c(x = 1)), "no value for `group`")
  expect_refusal(chosen("best"), "`bandwidth` must be one of")
})

test_that("a weak effect that shows only in very many rows stays on, and an idle covariate off", {
  data <- withr::with_seed(1, data.frame(x = runif(4e5), weak = runif(4e5), idle = runif(4e5), noise = rexp(4e5)))
  fit <- localsurv(Surv(noise * exp(x + 0.1 * weak)) ~ x + weak + idle, data)
  expect_equal(is.finite(fit$bandwidth), c(x = TRUE, weak = TRUE, idle = FALSE))
  ratio <- diff(log(predict(fit, data.frame(x = 0.5, weak = c(0.1, 0.9), idle = 0.5), 2, "cumhaz")))
  expect_close(c(ratio), -0.08, 0.04)
})
