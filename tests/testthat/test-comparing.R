veteran <- survival::veteran

test_that("a plain Cox fit is standardised over all rows, not within each arm", {
  data <- data.frame(t = 1:6, g = c(1, 0), z = c(1, 1, 0, 0, 1, 0))
  curves <- quietly(adjusted_curves(localcox(Surv(t) ~ g + z, data, flexible = FALSE), "g", times = 3))
  expect_close(curves$surv, c(0.5499, 0.4935), 1e-4)
})

test_that("without other covariates, groups are compared by their Kaplan-Meier curves", {
  data <- data.frame(t = c(1:3, 2, 4, 5), status = c(1, 1, 1, 1, 1, 0), g = rep(c("a", "b"), each = 3))
  fit <- quietly(localsurv(Surv(t, status) ~ g, data, bandwidth = 0.9))
  table <- quietly(compare_curves(fit, "g", 3, "rmst"))
  expect_close(c(table$estimate, table$std.err), c(0.6667, 0.5443), 1e-4)
  expect_close(summary(adjusted_curves(fit, "g"), rmean = 3)$table[, 5:6], c(2, 2.6667, 0.4714, 0.2722), 1e-4)
  ratio <- compare_curves(localsurv(Surv(time, status) ~ trt, veteran), "trt", c(50, 100), "risk", "ratio")
  arms <- summary(survfit(Surv(time, status) ~ trt, veteran), times = c(50, 100))
  expect_close(ratio$estimate, (1 - arms$surv[3:4]) / (1 - arms$surv[1:2]))
  expect_close(ratio$std.err / ratio$estimate, sqrt(rowSums(matrix(arms$std.err / (1 - arms$surv), 2)^2)))
})

test_that("a Cox fit's errors are the infinitesimal jackknife of its means, for each type", {
  data <- transform(simulated(45), time = time + seq_len(45) / 1e4, arm = group == "a", pair = seq_len(45) %/% 2)
  data$event <- factor(data$status * (1 + (data$z > 0.2)))
  others <- data[1:5, ]
  for (type in c("survival", "rmst", "risk")) {
    compare <- function(weight) {
      fit <- localcox(Surv(time, event) ~ x + arm, cbind(data, weight), weight, flexible = FALSE, cluster = pair)
      quietly(compare_curves(fit, "arm", c(0.6, 1.5), type, newdata = others, cause = if (type == "risk") 2))
    }
    table <- compare(1)
    moves <- sapply(unique(data$pair), function(pair) compare(1 + 1e-5 * (data$pair == pair))$estimate - table$estimate)
    expect_close(table$std.err, sqrt(rowSums(moves^2)) / 1e-5, 1e-5, type)
  }
})

test_that("for one unit, the error of a mean is that of its curve, also where effects drift", {
  fit <- with_hazards(localcox(Surv(time, status) ~ karno + age + strata(trt), veteran), compared = 0)
  comparison <- list(fit = fit, points = sample_points(fit, 9), errors = "formula", units = list(shares = 1))
  curve <- estimate_curves(fit, comparison$points)$curves[[1]]
  rows <- c(10, 40)
  expect_close(
    c(standardised_means(comparison, curve$time[rows], "survival")$variances), (curve$surv * curve$std_err)[rows]^2
  )
  expect_close(c(standardised_means(comparison, curve$time[rows], "rmst")$variances), curve$area_variance[rows], 1e-7)
})

# Simulated: `x` bends both the chance of treatment and the hazard, and treatment does nothing.
confounded <- withr::with_seed(1, local({
  data <- data.frame(x = rnorm(3000), z = rnorm(3000))
  transform(data, treated = rbinom(3000, 1, plogis(abs(x) - 0.8)), time = rexp(3000, exp(0.8 * abs(x) + 0.4 * z - 0.6)))
}))

test_that("curved confounding is removed, where Cox's model leaves it in", {
  formula <- Surv(time) ~ x + z + treated
  expect_lt(compare_curves(localcox(formula, confounded, flexible = FALSE), "treated", 1)$p.value, 1e-6)
  for (fit in list(localcox(formula, confounded), localsurv(formula, confounded, bandwidth = "rule"))) {
    table <- expect_silent(compare_curves(fit, "treated", 1))
    expect_lt(abs(table$estimate), 2 * table$std.err)
    curves <- adjusted_curves(fit, "treated")
    expect_close(diff(summary(curves, times = 1)$surv), table$estimate, 2e-3)
    expect_equal(curves$n, as.vector(table(confounded$treated)))
  }
})

test_that("every model compares levels, a transformed variable, and quartiles", {
  withr::local_seed(1)
  fits <- c(fit_kinds(), competing_kinds())
  for (kind in names(fits)) {
    fit <- fits[[kind]]
    levels <- quietly(compare_curves(fit, "group", 1:2))
    expect_equal(levels$value, c("b", "b", "c", "c"), label = kind)
    quartiles <- quietly(compare_curves(fit, "x", 1.5, "rmst", "ratio"))
    expect_true(
      all(c(levels$lower, quartiles$lower) < c(levels$upper, quartiles$upper)) && nrow(quartiles) == 2, label = kind
    )
    curves <- quietly(adjusted_curves(fit, "group"))
    expect_true(all(curves$lower <= curves$upper), label = kind)
    if (!is.null(curves$states)) expect_close(rowSums(curves$pstate), rep(1, length(curves$time)))
  }
  fit <- localcox(Surv(time, status) ~ karno + I(karno^2) + factor(trt), veteran, flexible = FALSE)
  means <- sapply(c(40, 80), function(value) mean(predict(fit, transform(veteran, karno = value), 90)))
  expect_close(compare_curves(fit, "karno", 90, values = c(40, 80))$estimate, diff(means))
  expect_equal(compare_curves(fit, "trt", 90)$value, 2)
  expect_refusal(compare_curves(fit, "age", 90), "`by` must name")
})

test_that("groups that hardly overlap, or a time beyond the data, are a warning", {
  data <- transform(confounded, treated = x + 0.2 * z > 0)
  expect_warning(compare_curves(localcox(Surv(time) ~ x + treated, data), "treated", 1), class = "localsurv_overlap")
  fit <- localcox(Surv(rfstime, status) ~ age + hormon, survival::gbsg)
  expect_warning(compare_curves(fit, "hormon", 5000), class = "localsurv_beyond")
})

test_that("adjusted curves have each group's own numbers at risk at any time", {
  gbsg <- survival::gbsg
  curves <- adjusted_curves(localcox(Surv(rfstime, status) ~ nodes + hormon, gbsg), "hormon")
  theirs <- survfit(Surv(rfstime, status) ~ hormon, gbsg)
  expect_equal(summary(curves, times = 0:4 * 500)$n.risk, summary(theirs, times = 0:4 * 500)$n.risk)
})
