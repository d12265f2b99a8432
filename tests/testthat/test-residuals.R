test_that("a plain Cox fit has coxph's residuals, with ties, entry, strata, weights and missing values", {
  data <- transform(simulated(150, truncated = TRUE), count = 1 + (z > 0), x = replace(x, 4, NA))
  for (formula in c(Surv(time, status) ~ x + grade, Surv(entry, time, status) ~ x + offset(z / 4) + strata(group))) {
    ours <- localcox(formula, data, weights = count, na.action = na.exclude, flexible = FALSE)
    theirs <- survival::coxph(formula, data, weights = count, na.action = na.exclude)
    for (type in c("martingale", "deviance")) {
      expect_close(residuals(ours, type), unname(residuals(theirs, type, weighted = FALSE)), 1e-6)
    }
  }
})

test_that("a residual is the events less the predicted hazard while at risk", {
  data <- simulated(120, truncated = TRUE)
  formula <- Surv(entry, time, status) ~ x + group
  for (fit in list(localsurv(formula, data, bandwidth = 0.4), localaft(formula, data, B = 0))) {
    at <- function(times) diag(quietly(predict(fit, data, times, "cumhaz")))
    expect_close(residuals(fit, "martingale"), data$status - at(data$time) + at(data$entry))
  }
  expect_close(sum(residuals(localcox(formula, data))), 0)
})

test_that("each cause has its own residuals", {
  data <- transform(simulated(120), event = factor(status * (1 + (z > 0))))
  cox <- residuals(localcox(Surv(time, event) ~ x, data, flexible = FALSE))
  kernel <- residuals(localsurv(Surv(time, event) ~ 1, data), "deviance")
  for (cause in c("1", "2")) {
    expect_close(cox[, cause], unname(residuals(survival::coxph(Surv(time, event == cause) ~ x, data))), 1e-6)
    null <- survival::coxph(Surv(time, event == cause) ~ 1, data, ties = "breslow")
    expect_close(kernel[, cause], unname(residuals(null, "deviance")))
  }
})

test_that("rows that were joined keep their own times and residuals", {
  data <- transform(simulated(), id = 1:80)
  pieces <- survival::survSplit(Surv(time, status) ~ ., data, cut = c(0.52, 1.03))
  formula <- Surv(tstart, time, status) ~ x
  fit <- localcox(formula, pieces, id = id, flexible = FALSE)
  expect_close(residuals(fit), unname(residuals(survival::coxph(formula, pieces))), 1e-6)
  expect_equal(unclass(model.frame(fit)[[1]]), unclass(model.frame(formula, pieces)[[1]]), ignore_attr = TRUE)
})

test_that("an interval's residuals are Farrington's, as worked by hand", {
  # The curve falls from 1 to 3/4, 1/4 and 0.
  data <- data.frame(left = c(0, 1, 1, 2), right = c(1, 2, 2, Inf))
  fit <- localsurv(Surv(left, right, type = "interval2") ~ 1, data)
  middle <- (0.75 * log(0.75) - 0.25 * log(0.25)) / 0.5
  expect_close(residuals(fit), c(-3 * log(0.75), middle, middle, log(0.25)))
  expect_close(residuals(fit, "deviance"), c(1, 1, 1, -1) * sqrt(-2 * log(c(0.25, 0.5, 0.5, 0.25))))
})

test_that("every fit has terms, a frame and residuals", {
  for (fit in c(fit_kinds(), competing_kinds())) {
    frame <- model.frame(fit)
    expect_equal(attr(terms(fit), "term.labels"), attr(terms(formula(fit)), "term.labels"))
    expect_equal(names(frame)[-1], names(fit$covariates))
    expect_s3_class(model.response(frame), "Surv")
    expect_equal(c(nrow(frame), NROW(residuals(fit, "deviance"))), c(120, 120))
    expect_true(all(residuals(fit, "martingale") <= 1))
  }
  data <- transform(simulated(), count = 1 + (z > 0))
  formula <- Surv(time, status) ~ log(x) + group + grade
  expect_equal(
    model.frame(localsurv(formula, data, weights = count)), model.frame(formula, data, weights = count),
    ignore_attr = TRUE
  )
})
