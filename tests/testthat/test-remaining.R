# Each unit's own age, intervals, the tail, and a plain forecast.

fits <- c(fit_kinds(), competing_kinds())

test_that("an age for each row gives what each row gives alone, and remaining life counts from it", {
  ages <- c(0.32, 0.77)
  for (kind in names(fits)) {
    for (type in c("survival", "cumhaz", "rmst", "quantile")) {
      ask <- function(rows, times, ...) {
        quietly(predict(fits[[kind]], two_points[rows, ], times, type, start.time = ages[rows], ...))
      }
      expect_close(ask(1:2, c(0.5, 2)), rbind(ask(1, c(0.5, 2)), ask(2, c(0.5, 2))), 1e-8, paste(kind, type))
      shifted <- c(ask(1, ages[1] + 1), ask(2, ages[2] + 1)) - ages * type %in% c("rmst", "quantile")
      expect_close(c(ask(1:2, 1, remaining = TRUE)), shifted, 1e-8, paste(kind, type))
    }
  }
  expect_refusal(predict(fits$cox, two_points, 1, start.time = 1:3), "3 values for 2 rows")
  expect_equal(is.na(c(predict(fits$cox, two_points, 1, start.time = c(NA, 0.5)))), c(TRUE, FALSE))
})

test_that("intervals are the band's, and hold the estimate for every type and model", {
  for (kind in names(fits)) {
    seeded <- function(code) withr::with_seed(1, quietly(code))
    curves <- seeded(survfit(fits[[kind]], two_points, times = 1:2))
    table <- seeded(predict(fits[[kind]], two_points, 1:2, interval = "confidence"))
    expect_named(table, c("row", "time", "estimate", "lower", "upper"))
    if (is.null(curves$states)) expect_close(unlist(table[3:5]), c(curves$surv, curves$lower, curves$upper), 1e-7, kind)
    for (type in c("cumhaz", "hazard", "quantile", "rmst", "risk")) {
      for (ages in list(0, c(0.2, 0.4))) {
        table <- seeded(predict(
          fits[[kind]], two_points, 1, type, 0.2, ages, remaining = TRUE, interval = "confidence",
          cause = if (type == "risk") 1
        ))
        expect_true(
          all(table$lower <= table$estimate & table$estimate <= table$upper & table$lower < table$upper),
          label = paste(kind, type)
        )
      }
    }
  }
  fit <- fits$cox
  table <- predict(fit, two_points, type = "quantile", p = 0.1, interval = "confidence")
  expect_close(unlist(table[3:5]), unlist(quantile(survfit(fit, two_points), 0.1)))
  means <- quietly(predict(localsurv(Surv(1:3) ~ 1), data.frame(x = 1), 3, "rmst", interval = "confidence"))
  expect_close(unlist(means[3:5]), 2 + c(0, -1, 1) * qnorm(0.975) * sqrt(2) / 3)
})

# Simulated Weibull lifetimes, all of which are censored by the time 1.
cut_short <- withr::with_seed(1, local({
  x <- runif(4000)
  lifetime <- rweibull(4000, 2, 2 * exp(0.3 * x))
  data.frame(x, time = pmin(lifetime, 1), status = lifetime <= 1)
}))
short_fits <- withr::with_seed(1, list(
  localsurv(Surv(time, status) ~ x, cut_short, bandwidth = 0.3), localcox(Surv(time, status) ~ x, cut_short),
  localaft(Surv(time, status) ~ x, cut_short, B = 50)
))

test_that("the tail of a Weibull truth is near it, and nearly a line in log time, with an interval that grows", {
  withr::local_seed(1)
  point <- data.frame(x = 0.5)
  for (fit in short_fits) {
    table <- expect_silent(predict(fit, point, c(0.5, 1.5, 3, 6), tail = "weibull", interval = "confidence"))
    logs <- log(-log(table[3:5]))
    truth <- 2 * log(table$time / (2 * exp(0.15)))
    expect_close(diff(logs$estimate[-1], differences = 2), 0, 0.02)
    expect_true(all(logs$upper < truth & truth < logs$lower) && all(diff(logs$lower - logs$upper)[-1] > 0))
    expect_equal(table[1, ], withr::with_seed(1, predict(fit, point, 0.5, interval = "confidence")))
    life <- predict(fit, point, type = "quantile", tail = "weibull")
    expect_close(c(predict(fit, point, life, tail = "weibull")), 0.5)
    whole <- integrate(function(times) c(predict(fit, point, times, tail = "weibull")), 1.4, Inf)$value
    expect_close(diff(c(predict(fit, point, c(1.4, Inf), "rmst", tail = "weibull"))), whole, 1e-6)
    curve <- survfit(fit, point, tail = "weibull")
    expect_close(c(median(curve)), c(life), 0.01)
    expect_close(survfit(fit, point, times = c(0.5, 3), tail = "weibull")$surv, table$estimate[c(1, 3)])
  }
})

test_that("a forecast adds up each unit's chance, and its interval is wider than chance alone", {
  withr::local_seed(1)
  running <- cut_short[!cut_short$status, ]
  scale <- 2 * exp(0.3 * running$x)
  truth <- sum(1 - exp((1 / scale)^2 - (1.3 / scale)^2))
  for (fit in short_fits) {
    forecast <- expect_silent(forecast_failures(fit, horizon = c(0.3, 0), B = 50))
    expect_close(
      forecast$units[, 1], 1 - c(predict(fit, running, 0.3, start.time = 1, remaining = TRUE, tail = "smooth"))
    )
    expect_equal(forecast$expected, unname(colSums(forecast$units)))
    expect_true(forecast$lower[1] < truth && truth < forecast$upper[1] && forecast$upper[2] == 0)
    expect_gt(forecast$upper[1] - forecast$lower[1], 4.2 * sqrt(sum(forecast$units[, 1] * (1 - forecast$units[, 1]))))
  }
  expect_named(as.data.frame(forecast), c("horizon", "expected", "lower", "upper"))
  expect_warning(forecast_failures(fit, horizon = 3, tail = "level"), class = "localsurv_beyond")
  expect_refusal(forecast_failures(fit, running, horizon = 1), "`age` is needed")
})

test_that("the forecast for the simulated fleet holds its truth", {
  withr::local_seed(1)
  forecast <- forecast_failures(
    localcox(Surv(mileage, failed) ~ starts + cold + annual, fleet), horizon = 10000, B = 50
  )
  expect_true(forecast$lower < 92 && 92 < forecast$upper)
})

test_that("a unit that was unlikely to reach its age still has the quantiles of coxph's curve from there", {
  formula <- survival::Surv(time, status) ~ karno
  fit <- localcox(formula, survival::veteran, flexible = FALSE)
  units <- data.frame(karno = c(10, 60))
  found <- quietly(predict(fit, units, type = "quantile", p = c(0.1, 0.9), start.time = c(400, 20)))
  curve <- survfit(survival::coxph(formula, survival::veteran), units[1, , drop = FALSE])
  alive <- curve$surv / summary(curve, 400)$surv
  expect_close(found[1, ], c(curve$time[alive <= 0.9][1], curve$time[alive <= 0.1][1]))
})

test_that("a unit's hazard is the same alone, beside units of other ages, and without its age", {
  formula <- Surv(time, status) ~ karno
  data <- survival::veteran
  units <- data.frame(karno = c(70, 40))
  for (fit in list(localcox(formula, data), localsurv(formula, data), localaft(formula, data, B = 0))) {
    hazard <- function(rows, ...) quietly(predict(fit, units[rows, , drop = FALSE], c(85, 120), "hazard", ...))[1, ]
    expect_close(hazard(1, start.time = 80), hazard(1))
    expect_close(hazard(1:2, start.time = c(80, 10)), hazard(1))
  }
})
