# Where the data do not carry an answer, there is one warning. Elsewhere there is none.

# Simulated exponential lifetimes that do not depend on `x`.
halves <- withr::with_seed(1, data.frame(x = runif(2000), lifetime = rexp(2000, 0.45)))
both_models <- function(formula, data, ...) {
  list(localsurv(formula, data, bandwidth = 0.05, ...), localcox(formula, data))
}

test_that("a time beyond all the data is a warning, in every model and function", {
  formula <- Surv(mileage, failed) ~ starts + cold + annual
  car <- data.frame(starts = 0.03, cold = 0.35, annual = 21800)
  for (fit in list(
    localsurv(formula, fleet, bandwidth = "rule"), localcox(formula, fleet), localaft(formula, fleet, B = 0)
  )) {
    for (type in c("survival", "cumhaz", "hazard", "rmst", "risk")) {
      expect_warning(predict(fit, car, c(4e4, 1e6), type), "row 1.*1,000,000", class = "localsurv_beyond")
    }
    expect_warning(survfit(fit, car, times = 1e6), class = "localsurv_beyond")
    expect_warning(summary(survfit(fit, car), times = 1e6, extend = TRUE), class = "localsurv_beyond")
    expect_warning(survival_profile(fit, 1e6, "cold"), class = "localsurv_beyond")
    expect_warning(rank_covariates(fit, 0.5, horizon = 1e6), class = "localsurv_beyond")
    expect_silent(predict(fit, car, 4e4))
  }
})

test_that("support is judged at each time, where only one kind of unit is censored early", {
  data <- transform(halves, time = pmin(lifetime, ifelse(x > 0.5, 0.3, Inf)))
  data$status <- data$time == data$lifetime
  for (fit in both_models(Surv(time, status) ~ x, data)) {
    expect_warning(predict(fit, data.frame(x = c(0.2, 0.9, 0.7)), 1), "rows 2 and 3", class = "localsurv_beyond")
    expect_warning(predict(fit, data.frame(x = 0.7), 12), class = "localsurv_beyond")
    expect_warning(predict(fit, data.frame(x = 0.7), type = "quantile"), class = "localsurv_beyond")
    expect_silent(predict(fit, data.frame(x = 0.9), 0.3))
    expect_silent(predict(fit, data.frame(x = 0.2), 100))
    expect_close(survfit(fit, data.frame(x = 0.9))$until, 0.3)
  }
})

test_that("a period in which no such unit was at risk is a warning that names start.time", {
  data <- subset(transform(halves, entry = as.numeric(x > 0.5)), lifetime > entry)
  for (fit in both_models(Surv(entry, lifetime, x > -1) ~ x, data, kernel = "epanechnikov")) {
    expect_warning(predict(fit, data.frame(x = 0.9), 1:2), "before 1.*start.time", class = "localsurv_late")
    expect_warning(survfit(fit, data.frame(x = 0.9)), class = "localsurv_late")
    expect_close(c(expect_silent(predict(fit, data.frame(x = 0.9), 2, start.time = 1))), exp(-0.45), 0.1)
    expect_silent(predict(fit, data.frame(x = 0.2), 1:2))
  }
})

test_that("a curve that falls only by far events is a warning, on every path", {
  fit <- localsurv(Surv(time, status) ~ temp, survival::imotor)
  cool <- data.frame(temp = 150)
  expect_warning(predict(fit, cool, type = "quantile", p = 0.1), "far from the point", class = "localsurv_borrowed")
  expect_warning(predict(fit, cool, 5000), class = "localsurv_borrowed")
  expect_warning(survfit(fit, cool), class = "localsurv_borrowed")
  expect_silent(predict(fit, data.frame(temp = 190), type = "quantile", p = 0.1))
})

test_that("all reasons share one warning", {
  fit <- localsurv(Surv(time, status) ~ temp, survival::imotor)
  expect_length(capture_warnings(predict(fit, data.frame(temp = c(100, 150, 170)), 1e5)), 1)
})

test_that("the fitted rows at the median follow-up give no warning on real data", {
  cases <- list(
    list(Surv(time, status) ~ age + sex + ph.karno, survival::lung),
    list(Surv(time, status) ~ karno + age + celltype, survival::veteran),
    list(Surv(rfstime, status) ~ age + grade + hormon, survival::gbsg),
    list(Surv(futime, status) ~ age + male, survival::nafld1)
  )
  for (case in cases) {
    for (fit in list(do.call(localsurv, case), do.call(localcox, case), do.call(localaft, c(case, B = 0)))) {
      expect_silent(predict(fit, times = median(fit$sample$exit[fit$sample$place])))
    }
  }
})

test_that("a comparison in a covariate that is switched off or shrunk points to compare_curves()", {
  veteran <- survival::veteran
  for (fit in list(quietly(localsurv(Surv(time, status) ~ ., veteran)), localcox(Surv(time, status) ~ ., veteran))) {
    for (pair in list(transform(veteran[c(1, 1), ], prior = c(0, 10)), transform(veteran[c(1, 1), ], trt = 1:2))) {
      expect_message(predict(fit, pair, 90), "compare_curves", class = "localsurv_shrunk")
      expect_message(survfit(fit, pair), class = "localsurv_shrunk")
    }
    expect_message(predict(fit, transform(veteran[c(1, 1), ], karno = c(40, 80)), 90), NA)
    expect_message(suppressWarnings(predict(fit, veteran, 90)), NA)
  }
})

test_that("a kernel's band over a hundred levels is a warning", {
  data <- transform(halves, site = factor(ceiling(100 * x)))
  fit <- quietly(localsurv(Surv(lifetime) ~ site, data, bandwidth = 0.05))
  expect_warning(survfit(fit, times = 1), "too narrow.*localcox", class = "localsurv_many_levels")
  expect_silent(predict(fit, data[1, ], 1))
})
