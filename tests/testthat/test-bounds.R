# Bounds where the data say little: before the first event, between inspections, and beyond the last time.

one <- data.frame(k = 1)
motors <- transform(survival::imotor, x = arrhenius(temp))

test_that("a quantile's limits reach 0 and infinity where the data say nothing, in every model", {
  withr::local_seed(1)
  formula <- Surv(time, status) ~ x
  use <- data.frame(x = arrhenius(170))
  for (fit in list(localaft(formula, motors), localcox(formula, motors), localsurv(formula, motors, bandwidth = 1))) {
    table <- quietly(predict(fit, use, type = "quantile", p = c(1e-6, 0.05, 0.9999), interval = "confidence"))
    expect_equal(table$lower[1:2], c(0, 0))
    expect_true(all(table$lower < table$upper) && table$lower[3] > 0)
    expect_equal(unname(quantile(quietly(survfit(fit, use)), 0.01)$lower[1]), 0)
    ages <- quietly(predict(fit, rbind(use, use), 1, "risk", start.time = 1:2, remaining = TRUE, interval = "conf"))
    expect_true(all(ages$upper >= 1 - 0.025^(1 / 40) - 1e-9))
  }
  fans <- localsurv(Surv(hours, status) ~ 1, survival::genfan)
  table <- predict(fans, one, type = "quantile", p = 0.9, interval = "confidence")
  expect_equal(unlist(table[3:5], use.names = FALSE), c(NA, 8750, Inf))
})

test_that("before the first event a limit is the binomial one, and for a unit of high risk it is lower", {
  withr::local_seed(1)
  data <- data.frame(time = c(5:14, rep(20, 30)), status = rep(1:0, c(10, 30)))
  for (fitter in c(localsurv, localcox, localaft)) {
    table <- predict(fitter(Surv(time, status) ~ 1, data), one, 4, interval = "confidence")
    expect_close(table$lower, binom.test(40, 40)$conf.int[1])
    expect_lt(predict(fitter(Surv(time, status) ~ 1, data), one, 4, "rmst", interval = "confidence")$lower, 4)
  }
  # Ten units of 110 have nearly all the risk, so only they tell of their own early failures.
  data <- data.frame(frail = rep(1:0, c(10, 100)), time = c(1:10, 2.5, rep(20, 99)), status = rep(1:0, c(11, 99)))
  fit <- localcox(Surv(time, status) ~ frail, data, flexible = FALSE)
  expect_close(predict(fit, data.frame(frail = 1), 0.5, interval = "confidence")$lower, 0.025^(1 / 10), 0.1)
})

test_that("after one event, a bootstrap band and a quantile's bound allow as much as the binomial limit does", {
  withr::local_seed(1)
  data <- data.frame(time = c(1, 2, rep(3, 98)), status = rep(1:0, c(2, 98)))
  exact <- binom.test(1, 100)$conf.int[2]
  expect_close(1 - survfit(localaft(Surv(time, status) ~ 1, data, B = 1000), times = 1)$lower, exact, 0.004)
  fit <- localsurv(Surv(time, status) ~ 1, data)
  table <- predict(fit, one, type = "q", p = exact + c(-0.004, 0.004), interval = "c")
  expect_equal(table$lower, 1:2)
})

test_that("no interval has the width 0 between inspections, or where many fail at once", {
  cracks <- with(survival::cracks, data.frame(left = c(NA, days), right = c(days, NA), count = c(fail, 73)))
  for (fitter in c(localcox, localsurv)) {
    fit <- fitter(Surv(left, right, type = "interval2") ~ 1, cracks, count)
    expect_equal(unlist(predict(fit, one, type = "q", p = 0.005, interval = "c")[4:5], use.names = FALSE)[1], 0)
    table <- predict(fit, one, type = "quantile", p = c(0.005, 0.2), interval = "confidence")
    expect_true(all(c(table$lower, table$upper) %in% c(0, cracks$right)) && all(table$lower < table$upper))
    ends <- withr::with_seed(1, predict(fit, one, c(186, 200, 590, 606), interval = "confidence"))
    expect_equal(c(ends$lower[2:3], ends$upper[2:3]), rep(c(ends$lower[4], ends$upper[1]), each = 2))
  }
  years <- localsurv(Surv(rep(1:3, 500)) ~ 1)
  expect_equal(unlist(predict(years, one, type = "q", interval = "c")[3:5], use.names = FALSE), c(2, 1, 2))
})

test_that("a unit of a given age has come through the failures at that age", {
  data <- data.frame(time = c(1, 2, 2, 2, 2, 3, 3, 4, 4, 4), status = c(1, 1, 1, 0, 0, 1, 0, 1, 0, 0))
  fit <- localsurv(Surv(time, status) ~ 1, data)
  expect_equal(c(predict(fit, one, 0:1, start.time = 2, remaining = TRUE)), c(1, 0.8))
  expect_equal(predict(fit, one, 0, start.time = 2, remaining = TRUE, interval = "confidence")$upper, 1)
  expect_equal(c(predict(fit, one, 2, start.time = 2)), 7 / 9)
})

test_that("a time far past all data gives a warning, however low the curve, unless it has ended", {
  point <- data.frame(age = 60)
  accelerated <- localaft(Surv(time, status) ~ age, survival::lung, B = 0)
  for (fit in list(accelerated, localcox(Surv(futime) ~ age, survival::ovarian))) {
    expect_warning(predict(fit, point, 9000), class = "localsurv_beyond")
    expect_warning(survfit(fit, point, times = 9000), class = "localsurv_beyond")
  }
  expect_silent(predict(localsurv(Surv(1:9) ~ 1), one, 9000))
})

test_that("only a fit that is no trend warns of a stress outside the data, and it points to the one that is", {
  use <- data.frame(x = arrhenius(130))
  expect_silent(predict(localaft(Surv(time, status) ~ x, motors, B = 0), use, 5000))
  expect_silent(predict(localaft(Surv(time, status) ~ x, motors, dist = "weibull"), use, 1e6))
  expect_warning(predict(localcox(Surv(time, status) ~ x, motors), use, 500), "localaft", class = "localsurv_outside")
})
