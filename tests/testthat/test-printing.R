# What users read: every print and summary, and the main errors and warnings.

veteran <- survival::veteran
fits <- c(fit_kinds(), competing_kinds())

for (kind in names(fits)) {
  test_that(paste("the", kind, "fit and its curves print their figures"), {
    withr::local_seed(1)
    fit <- fits[[kind]]
    curves <- quietly(survfit(fit, two_points))
    expect_snapshot({
      print(fit)
      summary(fit)
      print(curves)
      summary(curves, times = 1:2)
    })
  })
}

test_that("the analyses print their figures", {
  withr::local_seed(1)
  fit <- localsurv(Surv(time, status) ~ karno + celltype, veteran, bandwidth = c(12, 0.3))
  cox <- survival::coxph(Surv(time, status) ~ karno + celltype, veteran)
  expect_snapshot({
    rank_covariates(fit, horizon = 365, B = 20)
    survival_profile(fit, 90, "celltype")
    check_fit(fit, against = cox)
    censoring_model(fit)
    summary(censoring_model(fit))
    screen_covariates(Surv(time, status) ~ karno + age + diagtime, veteran)
    life_table(Surv(time, status) ~ trt, veteran, c(0, 100, 300))
    survfit(fit, times = 90, conf.type = "log-log", simultaneous = TRUE, start.time = 30)
  })
})

test_that("errors name the cause and the way out", {
  fit <- localsurv(Surv(time, status) ~ karno + celltype, veteran, bandwidth = c(12, 0.3))
  patient <- data.frame(karno = 60, celltype = "large")
  expect_snapshot(error = TRUE, {
    localsurv(time ~ karno, veteran)
    localsurv(Surv(time - 2, status) ~ karno, veteran)
    localsurv(Surv(time, status) ~ karno * age, veteran)
    localsurv(Surv(time, status) ~ celltype, veteran, bandwidth = 2)
    localsurv(Surv(time, status) ~ karno, veteran, kernel = "box")
    localaft(Surv(time, status) ~ karno + I(2 * karno), veteran)
    predict(fit, patient)
    predict(fit, patient["karno"], 90)
    predict(fit, transform(patient, celltype = "giant"), 90)
    survfit(fit, patient, se.fit = TRUE)
    survfit(fits$interval, conf.type = "likelihood")
    censoring_model(fits$interval)
    rank_covariates("fit")
  })
})

test_that("warnings name the rows", {
  fit <- localsurv(Surv(time, status) ~ karno, veteran, kernel = "epanechnikov", bandwidth = 8)
  expect_snapshot(predict(fit, data.frame(karno = c(60, 10, 104, 200)), 30))
})
