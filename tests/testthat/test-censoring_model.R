test_that("the logistic fit matches glm, with factors, weights, entry times and a repeated column", {
  data <- transform(simulated(200, truncated = TRUE), weight = rep(1:4, 50), twin = 2 * x, .time = time)
  fit <- localsurv(Surv(entry, time, status) ~ x + twin + group + grade, data, weight, bandwidth = 1)
  model <- censoring_model(fit)
  reference <- glm(status ~ .time + x + twin + group + grade, binomial, data, weight, epsilon = 1e-10)
  expect_equal(coef(model), coef(reference), tolerance = 1e-7)
  expect_equal(vcov(model), vcov(reference), tolerance = 1e-5)
  expect_equal(coef(summary(model)), coef(summary(reference)), tolerance = 1e-5)
  expect_close(predict(model), fitted(reference), 1e-8)
  expect_close(predict(model, data[5:1, ], "link"), predict(reference)[5:1], 1e-7)
  expect_equal(as.data.frame(model)$term, rownames(coef(summary(reference))))
  expect_output(print(model), "Dropped as constant or repeated: twin")
})

test_that("a formula of the user's matches glm on new rows", {
  data <- transform(simulated(200), .time = time)
  censoring <- ~ splines::ns(.time, 3) * z + group
  model <- censoring_model(localsurv(Surv(time, status) ~ x, data, bandwidth = 1, censoring = censoring))
  reference <- tight_glm(update(censoring, status ~ .), data)
  expect_equal(coef(summary(model)), coef(summary(reference)), tolerance = 1e-6)
  rows <- data.frame(.time = 1:2, z = 0.5, group = "c")
  expect_close(predict(model, rows), predict(reference, rows, "response"), 1e-8)
})

test_that("the thesis's case has its coefficients, and a fit that rests on them warns", {
  formula <- Surv(mileage, failed) ~ starts + cold + annual
  expect_warning(
    fit <- localsurv(formula, thesis_case(), estimator = "semiparametric", bandwidth = "rule"),
    "more flexible", class = "localsurv_censoring_rejected"
  )
  expected <- c(-4.73142433367, -3.97589770099e-05, 4.86867404916, 1.59911948388, 7.22579350630e-05)
  expect_close(coef(censoring_model(fit)) / expected, rep(1, 5), 1e-7)
  expect_silent(localsurv(formula, thesis_case(), bandwidth = "rule"))
})

test_that("check_fit's test is glm's score test against a spline in the rank of the time", {
  data <- transform(simulated(300), .time = time)
  ranks <- rank(data$time)
  data$spline <- splines::ns((ranks - min(ranks)) / diff(range(ranks)), knots = 1:3 / 4)
  reference <- anova(tight_glm(status ~ .time + x, data), tight_glm(status ~ .time + x + spline, data), test = "Rao")
  fit <- localsurv(Surv(time, status) ~ x, data, bandwidth = 0.3)
  cox <- survival::coxph(Surv(time, status) ~ x, data)
  check <- check_fit(fit, against = cox)
  expect_equal(check$check, c("censoring", "proportional hazards"))
  expect_close(check$statistic, c(reference$Rao[2], survival::cox.zph(cox)$table["GLOBAL", "chisq"]), 1e-5)
  expect_close(check$p.value[1], reference$`Pr(>Chi)`[2], 1e-5)
  expect_output(print(check), "This fit does not rest")
  expect_refusal(check_fit(fit, survival::coxph(Surv(time, status) ~ z, data)), "`against` uses `z`")
})

test_that("separation is named, and leaves finite curves", {
  data <- transform(simulated(), status = as.numeric(x > 0.5))
  for (estimator in estimators[-1]) {
    expect_warning(
      fit <- localsurv(Surv(time, status) ~ x, data, estimator = estimator, bandwidth = 0.3),
      "separation", class = "localsurv_separation"
    )
    curves <- survfit(fit, two_points)
    expect_true(all(is.finite(c(curves$surv, curves$lower, curves$upper))), label = estimator)
  }
})

test_that("a model that cannot be fitted is refused by name", {
  data <- within(simulated(), time[2] <- 0)
  fit <- function(...) localsurv(Surv(time, status) ~ x, ..., estimator = "proper", bandwidth = 1)
  expect_refusal(fit(data, censoring = ~ log(.time)), "`log\\(.time\\)` is not finite in row 2")
  expect_refusal(fit(data, censoring = status ~ x), "one-sided formula")
  expect_refusal(fit(data, censoring = ~unknown), "Cannot compute the `censoring` formula")
  expect_refusal(censoring_model(fit(transform(data, status = 1))), "no censored rows")
})
