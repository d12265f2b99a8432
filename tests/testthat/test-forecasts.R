# Smooth tails and forecasts, against the truth of simulated fleets and sums made by hand.

one <- data.frame(k = 1)
censored <- function(data, life, end) cbind(data, time = pmin(life, end), status = life <= end)
weibull_risk <- function(from, to, shape, scale) -expm1((from / scale)^shape - (to / scale)^shape)
expect_near <- function(actual, truth, share) expect_lt(max(abs(actual / truth - 1)), share)

fleet_of <- function(count, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(z = rnorm(count), age = runif(count, 0, 10), site = seq_len(count / 10), id = seq_len(count))
  data$scale <- 10 * exp(-0.25 * data$z)
  censored(data, rweibull(count, 2, data$scale), data$age)
}

test_that("one late failure among the last few hardly moves a forecast or a tail, and no unit's risk is 0", {
  withr::local_seed(1)
  data <- censored(data.frame(k = 1:10000), rweibull(10000, 1.3, 3000), c(runif(9994, 0, 360), 370:375))
  late <- transform(data, time = replace(time, 9995, 365), status = replace(status, 9995, TRUE))
  fits <- lapply(list(data, late), function(data) localcox(Surv(time, status) ~ 1, data))
  forecasts <- lapply(fits, forecast_failures, horizon = c(180, 0.01), B = 20)
  weibull <- forecast_failures(localaft(Surv(time, status) ~ 1, data, dist = "weibull"), horizon = c(180, 0.01), B = 20)
  for (own in forecasts) expect_near(own$expected, weibull$expected, 0.03)
  expect_gt(min(forecasts[[1]]$units), 0)
  risks <- lapply(fits, predict, one, 500, "risk", tail = "weibull")
  expect_near(risks[[2]], risks[[1]], 0.03)
})

test_that("a tail comes to a plateau where the failures have stopped, and respects late entry", {
  withr::local_seed(1)
  life <- c(qweibull(ppoints(40), 0.7, 30), rep(Inf, 4000))
  forecast <- forecast_failures(localsurv(Surv(pmin(life, 1400), life < 1400) ~ 1), horizon = 9000)
  expect_true(forecast$expected < 1 && forecast$lower == 0)

  data <- data.frame(z = rnorm(20000), entry = runif(20000, 60, 70))
  data <- censored(data, 80 * ((data$entry / 80)^3 + rexp(20000) / exp(0.5 * data$z))^(1 / 3), data$entry + 10)
  fit <- localcox(Surv(entry, time, status) ~ z, data, flexible = FALSE)
  table <- predict(fit, data.frame(z = 0), 110, start.time = 70, tail = "weibull", interval = "confidence")
  expect_close(table$estimate, 0.145, 0.05)
  expect_true(table$lower < 0.145 && 0.145 < table$upper)
  expect_warning(predict(fit, data.frame(z = 0), 75, tail = "smooth"), class = "localsurv_late")
})

test_that("forecasts are right from yearly inspections, from whole years, and with strata of ten rows", {
  data <- fleet_of(4000)
  running <- data[!data$status, ]
  truth <- function(from, horizon) colSums(weibull_risk(from, outer(from, horizon, "+"), 2, running$scale))
  small <- localcox(Surv(time, status) ~ z + strata(site), data)
  expect_near(expect_silent(forecast_failures(small, horizon = 2, B = 20))$expected, truth(running$age, 2), 0.1)

  data <- transform(data, left = floor(time), right = ifelse(status & ceiling(time) <= age, ceiling(time), NA))
  data <- data[data$age >= 1, ]
  running <- data[is.na(data$right), ]
  fits <- list(
    localcox(Surv(left, right, type = "interval2") ~ linear(z), data),
    localcox(Surv(ifelse(is.na(right), left, right), !is.na(right)) ~ linear(z), data)
  )
  for (fit in fits) {
    expect_near(forecast_failures(fit, horizon = c(0.4, 0.6), B = 20)$expected, truth(running$left, c(0.4, 0.6)), 0.1)
  }
})

test_that("groups with shapes of their own keep them in the tail", {
  withr::local_seed(1)
  data <- censored(data.frame(g = c("a", "b")), rweibull(6000, c(1, 3), 1.3), 1)
  groups <- data.frame(g = c("a", "b"))
  for (fitter in c(localcox, localsurv)) {
    found <- predict(fitter(Surv(time, status) ~ strata(g), data), groups, 1.6, "cumhaz", tail = "weibull")
    expect_near(c(found), (1.6 / 1.3)^c(1, 3), 0.15)
  }
})

test_that("each cause has a tail and a forecast, and they add up", {
  withr::local_seed(1)
  lives <- cbind(rexp(4000, 0.2), rweibull(4000, 3, 2))
  data <- data.frame(time = pmin(lives[, 1], lives[, 2], 1.2))
  data$cause <- factor(ifelse(data$time == 1.2, 0, max.col(-lives)))
  truth <- integrate(function(time) dweibull(time, 3, 2) * exp(-0.2 * time), 0, 2)$value
  for (fit in list(localsurv(Surv(time, cause) ~ 1, data), localcox(Surv(time, cause) ~ 1, data))) {
    risks <- vapply(1:2, function(cause) predict(fit, one, 2, "risk", cause = cause, tail = "weibull"), 0)
    expect_near(risks[2], truth, 0.1)
    expect_close(sum(risks), 1 - c(predict(fit, one, 2, tail = "weibull")), 1e-7)
    expect_close(survfit(fit, times = c(1, 2), tail = "weibull")$pstate[2, 2:3], risks, 1e-7)
    count <- function(cause) forecast_failures(fit, horizon = 1, cause = cause, B = 20)$expected
    expect_close(count(1) + count(2), count(NULL), 1e-7)
  }
})

test_that("a cause's forecast is its risk at horizons in any order, and like units count as one with a weight", {
  data <- transform(survival::pbc, cause = factor(status))
  fit <- localcox(Surv(time, cause) ~ bili, data)
  forecast <- function(...) {
    withr::with_seed(1, forecast_failures(fit, ..., age = 50, horizon = c(900, 2000, 300, 2500), cause = 2, B = 30))
  }
  several <- forecast(data[c(2, 2, 2, 3), ])
  risks <- predict(fit, data[2:3, ], c(900, 2000, 300, 2500), "risk", start.time = 50, remaining = TRUE, cause = 2,
                   tail = "smooth")
  expect_close(several$units[3:4, ], risks, 1e-5)
  totals <- function(rows, weights) {
    units <- list(points = read_points(fit, data[rows, ]), weights = weights, age = rep(50, length(rows)))
    windows <- list(from = units$age, to = cbind(units$age + 900), cause = 2, is_recurrent = FALSE, is_level = FALSE)
    replicate_totals(continued(fit, "smooth"), units, windows, cbind(risks[rows - 1, 1]), list(seeds = c(1, 2, 3)))
  }
  expect_close(totals(c(2, 2, 2, 3), rep(1, 4)), totals(2:3, c(3, 1)))
})

test_that("the calendar gives each unit the ages that were worked by hand", {
  fit <- localaft(Surv(hours, status) ~ 1, survival::genfan, dist = "weibull")
  units <- data.frame(
    hours = c(1000, 0, 5000, 9000, 100), count = c(10, 200, 1, 1, 7), monthly = c(100, 300, 500, 100, 100),
    sold = c(0, 4, 0, 0, 0), ends = c(5, 40, 40, 40, -2)
  )
  forecast <- forecast_failures(
    fit, units, hours, c(3, 12), weights = count, usage = monthly, starts = "sold", limit = 8000, expires = units$ends
  )
  ends <- cbind(c(1300, 0, 6500, 9000, 100), c(1500, 2400, 8000, 9000, 100))
  chances <- weibull_risk(units$hours, ends, fit$parameters[["shape"]], fit$parameters[["scale"]])
  expect_close(c(forecast$units), c(chances))
  expect_close(forecast$expected, colSums(units$count * chances))
  expect_refusal(forecast_failures(fit, units, 1:2, 3), "`age` has 2 values for 5 units")
  expect_refusal(forecast_failures(fit, units, 0, 3, usage = -1), "`usage` is negative")
  expect_refusal(forecast_failures(fit, units, 0, 3, starts = Sys.Date()), "For a date")

  running <- survival::genfan$status == 0
  rates <- seq_along(running)
  expect_equal(
    forecast_failures(fit, horizon = 9, usage = rates)$units,
    forecast_failures(fit, horizon = 9, usage = rates[running])$units
  )
})

test_that("an age that is the caller's variable is not taken for a covariate of that name", {
  fit <- localaft(Surv(time, status) ~ age, survival::lung, dist = "weibull")
  age <- 100
  units <- data.frame(age = 60)
  expect_equal(forecast_failures(fit, units, age, 30)$units, forecast_failures(fit, units, 100, 30)$units)
  counts <- rep(1:2, 35)
  fans <- localaft(Surv(hours, status) ~ 1, survival::genfan, counts, dist = "weibull")
  expect_warning(forecast_failures(fans, units, age, 30), class = "localsurv_ambiguous")
  expect_equal(forecast_failures(fans, units, "age", 30)$units, forecast_failures(fans, units, 60, 30)$units)
  expect_warning(forecast_failures(fans, data.frame(counts = 9), 0, 30), class = "localsurv_unweighted")
})

test_that("the interval of a law of many covariates allows for their overfitting", {
  withr::local_seed(1)
  # The covariates are noise, and a fleet is so large that chance hardly counts.
  misses <- replicate(40, {
    rows <- data.frame(matrix(rnorm(150 * 14), 150), life = rweibull(150, 1.2, 2))
    rows <- transform(rows, time = pmin(life, 1), status = life < 1, life = NULL)
    fit <- localaft(Surv(time, status) ~ ., rows, dist = "weibull")
    forecast <- quietly(forecast_failures(fit, rows, 1, 0.5, weights = 1000, B = 100))
    truth <- 150000 * (1 - exp(0.5^1.2 - 0.75^1.2))
    c(forecast$lower > truth, forecast$upper < truth, forecast$expected > truth)
  })
  expect_gt(sum(misses[3, ]), 24)
  expect_lte(max(rowSums(misses[1:2, ])), 3)
})

test_that("a law's forecast is moved against Cox and Snell's bias, with scores that are freed of their leverage", {
  withr::local_seed(1)
  rows <- data.frame(matrix(rnorm(100 * 8), 100), life = rexp(100))
  rows <- transform(rows, time = pmin(life, 1), status = life < 1, life = NULL)
  fit <- localaft(Surv(time, status) ~ ., rows, dist = "weibull", shape = 1)
  peer <- survival::survreg(Surv(time, status) ~ ., rows, dist = "exponential", x = TRUE)
  # A row's score is x·(hazard − status), and its Hessian −x·xᵀ·hazard.
  hazards <- rows$time * exp(-peer$linear.predictors)
  variances <- rowSums(peer$x %*% vcov(peer) * peer$x)
  turns <- (rows$status - hazards) / sqrt(1 - hazards * variances) + 0.5
  bias <- vcov(peer) %*% crossprod(peer$x, hazards * variances * turns)
  total <- function(coefficients) sum(pexp(0.5, exp(-peer$x %*% coefficients)))
  share <- 7 / 9 * (1 + 7 / (sum(rows$status) - 9))
  expected <- total(coef(peer))
  windows <- list(from = numeric(100), to = matrix(0.5, 100), is_recurrent = FALSE, is_level = FALSE)
  request <- core_query(fit, read_points(fit, rows), windows = windows, counts = rep(1, 100), totals = cbind(expected))
  moved <- c(call_core("law-bias", request, "Forecasting")$totals)
  expect_equal(log(expected / moved), share * log(total(coef(peer) + bias) / expected), tolerance = 0.005)
})

test_that("repairs are counted, and units that differ widen the interval", {
  history <- function(rates) {
    counts <- rpois(length(rates), 4 * rates)
    data <- data.frame(id = rep(seq_along(rates), counts + 1))
    data$stop <- unlist(lapply(counts, function(count) c(sort(runif(count, 0, 4)), 4)))
    transform(data, start = ave(stop, id, FUN = function(own) c(0, own[-length(own)])), status = stop < 4)
  }
  withr::local_seed(1)
  widths <- vapply(list(rep(1, 300), rgamma(300, 0.5, 0.5)), function(rates) {
    data <- history(rates)
    for (fit in list(localsurv(Surv(start, stop, status) ~ 1, data, id = id),
                     localaft(Surv(start, stop, status) ~ 1, data, id = id, dist = "exponential"))) {
      forecast <- forecast_failures(fit, horizon = 2)
      expect_near(forecast$expected, sum(data$status) / 2, 0.12)
    }
    (forecast$upper - forecast$lower) / sqrt(forecast$expected)
  }, 0)
  # Poisson's variance, and half as much again for the rate.
  expect_near(widths[1], 2 * qnorm(0.975) * sqrt(1.5), 0.15)
  expect_gt(widths[2], 1.7 * widths[1])
})

test_that("pieces of units without an id are refused, and with one give the forecast of the whole rows", {
  data <- fleet_of(500)
  split <- survival::survSplit(Surv(time, status) ~ ., data, cut = c(1, 3, 5))
  expected <- function(...) forecast_failures(localcox(..., flexible = FALSE), horizon = 2, B = 20)$expected
  expect_refusal(expected(Surv(tstart, time, status) ~ z, split, cluster = id), "pieces of units.*`id`")
  expect_refusal(expected(Surv(tstart, time, status) ~ z, split), "pieces of units")
  expect_close(expected(Surv(tstart, time, status) ~ z, split, id = id), expected(Surv(time, status) ~ z, data))
  expect_refusal(forecast_failures(localsurv(Surv(1:3, numeric(3)) ~ 1), horizon = 1), "no failures.*localaft")
})

test_that("a backtest is the forecast of a fit to what was known then, beside the failures that followed", {
  data <- fleet_of(1000)
  rate <- rep(c(0.5, 1), 500)
  then <- data$age - 3 * rate
  known <- transform(data, status = status & time <= then, time = pmin(time, then))[then > 0, ]
  actual <- vapply(1:2, function(own) {
    sum(with(data, status & then > 0 & time > then & time <= pmin(then + own * rate, 6)))
  }, 0)
  fitters <- list(
    function(...) localaft(..., dist = "weibull"), localcox, function(...) localaft(..., B = 0),
    function(...) localsurv(..., bandwidth = 1)
  )
  for (fitter in fitters) {
    formula <- Surv(time, status) ~ z
    table <- backtest_forecast(fitter(formula, data), data$age, c(1, 3), 1:2, rate, limit = 6, B = 20)
    expect_equal(as.data.frame(table)[1:2], data.frame(back = c(3, 3, 1), horizon = c(1, 2, 1)))
    earlier <- forecast_failures(fitter(formula, known), horizon = 1:2, usage = rate[then > 0], limit = 6, B = 20)
    expect_close(table$expected[1:2], earlier$expected, 1e-6)
    expect_equal(table$actual[1:2], actual)
  }
  fit <- localaft(Surv(time, status) ~ 1, data, dist = "weibull")
  expect_refusal(backtest_forecast(fit, 1, 1, 1), "`age` is less than")
  expect_refusal(backtest_forecast(fit, data$time, 1, 1), "age at the failure")
  expect_refusal(backtest_forecast(fit, data$age, 1, 2), "past now")
  expect_refusal(backtest_forecast(fit, data$age, 9.9, 1), "9.9 periods back")
  expect_refusal(backtest_forecast(fit, data$age, 1, 1, limt = 3), "Unknown argument")
  local_device()
  plot(table)
  expect_equal(drawn("C_plotXY")[[3]][[1]]$y, actual)
})

test_that("with many covariates, the interval of a short forecast still lies around it", {
  withr::local_seed(1)
  data <- data.frame(matrix(rnorm(2400), 150))
  life <- rexp(150, 0.1 * exp(rowSums(data) / 5))
  data <- transform(data, time = pmin(life, 5), status = life < 5)
  fit <- localcox(Surv(time, status) ~ ., data, flexible = FALSE)
  found <- quietly(forecast_failures(fit, data, 1, 0.5, B = 300, weights = rep(1000, 150)))
  expect_lt(abs(log(found$lower * found$upper / found$expected^2)) / 2, 0.045)
})

test_that("a forecast that ends before the first inspection warns, unless it rests on a law", {
  data <- data.frame(left = c(0, 4, 8, 12), right = c(4, 8, 12, Inf), count = c(30, 25, 20, 100))
  forecast <- function(fitter, horizon, ...) {
    fit <- fitter(Surv(left, right, type = "interval2") ~ 1, data, weights = count, ...)
    forecast_failures(fit, data.frame(age = 0), age, horizon, B = 20)
  }
  expect_warning(forecast(localsurv, c(1, 4)), "before the age 4", class = "localsurv_uninspected")
  expect_no_warning(forecast(localsurv, 4))
  expect_no_warning(forecast(localaft, 1, dist = "weibull"))
})
