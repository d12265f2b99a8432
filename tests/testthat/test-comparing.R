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
  expect_close(summary(quietly(adjusted_curves(fit, "g")), rmean = 3)$table[, 5:6], c(2, 2.6667, 0.4714, 0.2722), 1e-4)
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
  fit <- localcox(Surv(time, status) ~ karno + age + strata(trt), veteran)
  point <- sample_points(fit, 9)
  curve <- estimate_curves(fit, point)$curves[[1]]
  rows <- c(10, 40)
  variances <- function(type) {
    request <- core_query(fit, point, shares = matrix(1), question = core_question(curve$time[rows], type))
    c(call_core("plug-in", c(request, core_replicates(NULL)), "")$means$variances)
  }
  expect_close(variances("survival"), (curve$surv * curve$std_err)[rows]^2)
  expect_close(variances("rmst"), curve$area_variance[rows], 1e-7)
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

test_that("a treatment that starts late has one baseline, and a warning", {
  withr::local_seed(1)
  z <- rnorm(4000)
  start <- runif(4000, 0.3, 2)
  t <- rexp(4000, exp(0.5 * z))
  data <- rbind(
    data.frame(id = 1:4000, z, a = 0, entry = 0, t = pmin(t, start), e = t <= start),
    data.frame(id = 1:4000, z, a = 1, entry = start, t, e = TRUE)[t > start, ]
  )
  fit <- localcox(Surv(entry, t, e) ~ a + z, data, id = id)
  expect_warning(table <- compare_curves(fit, "a", 1), class = "localsurv_late")
  expect_lt(abs(table$estimate), 0.03)
  expect_gt(table$p.value, 0.1)
})

test_that("another population gets the fit's effect without its shrinkage", {
  withr::local_seed(1)
  errors <- replicate(12, {
    data <- data.frame(matrix(rnorm(1500), 250))
    data <- transform(data, a = rbinom(250, 1, plogis(0.8 * rowSums(data))), t = rexp(250, exp(0.15 * rowSums(data))))
    data$t <- data$t * exp(0.3 * data$a)
    gain <- function(fit) compare_curves(fit, "a", 1, newdata = data[1:50, ])$estimate
    quietly(gain(localcox(Surv(t) ~ ., data)) - gain(localcox(Surv(t) ~ ., data, flexible = FALSE)))
  })
  expect_lt(abs(mean(errors)), 0.025)
})

test_that("under late entry, a curve keeps the steps at which none of its own rows exits", {
  data <- data.frame(a = c(0, 0, 0, 0, 0.5, 0.5), t = 1:6, s = 1, g = 1:0, z = c(1, 1, 0, 0, 1, 0))
  curves <- quietly(adjusted_curves(localcox(Surv(a, t, s) ~ g + z, data, flexible = FALSE), "g"))
  expect_close(summary(curves, times = c(1, 3, 5))$surv[1:3], c(0.8614, 0.5499, 0.2760), 1e-4)
})

test_that("a plain mean within subgroups is the mean over their rows, and its time lost is the area under its risk", {
  withr::local_seed(1)
  fit <- localcox(Surv(time, status) ~ karno + trt * celltype, veteran, flexible = FALSE)
  table <- quietly(compare_curves(fit, "trt", 100, within = "celltype"))
  gains <- quietly(predict(fit, transform(veteran, trt = 2), 100) - predict(fit, transform(veteran, trt = 1), 100))
  expect_close(table$estimate, unname(c(mean(gains), tapply(gains, veteran$celltype, mean))))
  large <- quietly(compare_curves(fit, "trt", 100, newdata = subset(veteran, celltype == "large")))
  expect_close(table$std.err[5], large$std.err, 0.005)

  causes <- localcox(Surv(time, factor(status * (1 + (age > 60)))) ~ karno + trt, veteran, flexible = FALSE)
  risks <- summary(adjusted_curves(causes, "trt", times = 0:99))$pstate[, 3]
  expect_close(compare_curves(causes, "trt", 100, "rmst", cause = 2)$estimate, sum(risks[101:200] - risks[1:100]))
})

test_that("the error of a time lost is that of its risks, as each of the fit's errors moves them", {
  fit <- localcox(Surv(time, factor(status * (1 + (age > 60)))) ~ karno + trt, veteran, flexible = FALSE)
  units <- data.frame(karno = c(40, 80), trt = rep(1:2, each = 2))
  errors <- seq_along(error_directions(fit)$seeds)
  moves <- with_gradients(fit, read_points(fit, units), core_question(0:99 + 0, "risk", cause = 2), errors)[, -1]
  found <- compare_curves(fit, "trt", 100, "rmst", newdata = units[1:2, ], cause = 2)
  expect_close(found$std.err / sqrt(sum(colSums(moves * c(-0.5, -0.5, 0.5, 0.5))^2)), 1, 0.005)
  one <- standardised_means(fit, read_by(fit, "trt", 1:2), 100, list(list(type = "rmst", cause = 2)), units[1:2, ])
  expect_close(one$means[[1]]$variances[1] / sum(colSums(moves * c(0.5, 0.5, 0, 0))^2), 1, 0.02)
})

test_that("at an infinite time, a plain mean has the error that it has after the last event", {
  fit <- localcox(Surv(time, status) ~ karno + trt, veteran, flexible = FALSE)
  errors <- quietly(adjusted_curves(fit, "trt", times = c(2000, Inf)))$std.err
  expect_equal(errors[c(2, 4)], errors[c(1, 3)])
})

test_that("between the times that it is computed at, a plain mean of many rows falls as their curves do", {
  data <- transform(simulated(3000), time = time - pnorm(z) / 20)
  fit <- localcox(Surv(time, status) ~ x + group, data, flexible = FALSE)
  units <- data[1:5, ]
  times <- quantile(data$time, ppoints(50), names = FALSE)
  found <- summary(adjusted_curves(fit, "group", c("a", "b"), units), times = times)$surv[1:50]
  expect_close(found, unname(colMeans(predict(fit, transform(units, group = "a"), times))), 2e-5)
})

test_that("a Weibull tail carries a comparison beyond the data", {
  withr::local_seed(1)
  data <- data.frame(a = 0:1, z = rnorm(4000))
  data$t <- rweibull(4000, 1.5, exp(0.4 * data$a + 0.2 * data$z))
  fit <- localcox(Surv(pmin(t, 1), t < 1) ~ a + z, data)
  table <- expect_silent(compare_curves(fit, "a", c(0.5, 2), tail = "weibull"))
  expect_equal(table[1, ], compare_curves(fit, "a", 0.5)[1, ])
  table <- table[2, ]
  truth <- diff(sapply(0:1, function(a) mean(pweibull(2, 1.5, exp(0.4 * a + 0.2 * data$z), FALSE))))
  expect_true(table$lower < truth && truth < table$upper && table$upper - table$lower < 0.2)
})

test_that("a thin start does not hold the band down, and the notes say what the rows mean", {
  formula <- Surv(start, stop, event) ~ age + surgery + linear(transplant)
  fit <- localcox(formula, survival::heart, id = id)
  curves <- summary(quietly(adjusted_curves(fit, "transplant")), times = c(1, 30, 365))
  alone <- quietly(adjusted_curves(fit, "transplant", times = c(1, 30, 365)))
  expect_close(curves$surv, alone$surv)
  expect_close(curves$lower[5:6], alone$lower[5:6], 0.03)
  periods <- localcox(formula, survival::heart)
  expect_output(print(quietly(compare_curves(periods, "transplant", 365))), "Each row counts")
  infections <- localcox(Surv(tstart, tstop, status) ~ treat + age, survival::cgd, id = id)
  expect_output(print(compare_curves(infections, "treat", 300)), "With repeated events")
})

test_that("subgroups are tested only where a plain fit lets the effect differ", {
  compare <- function(formula) {
    compare_curves(localcox(formula, survival::gbsg, flexible = FALSE), "hormon", 1000, within = "meno")
  }
  expect_true(all(is.na(compare(Surv(rfstime, status) ~ hormon + meno)$p.heterogeneity)))
  expect_false(anyNA(compare(Surv(rfstime, status) ~ hormon * meno)$p.heterogeneity[-1]))
})

test_that("a law's plain mean follows the law between events and after the last, and warns beyond its steps", {
  data <- rbind(veteran[veteran$time < 300, ], transform(veteran[1, ], time = 600, status = 0))
  fit <- localaft(Surv(time, status) ~ karno + age, data, dist = "weibull")
  theirs <- survival::survreg(Surv(time, status) ~ karno + age, data)
  scales <- predict(theirs, transform(data, karno = 80))
  alive <- function(times) rowMeans(outer(times, scales, function(at, own) pweibull(at, 1 / theirs$scale, own, FALSE)))
  curves <- adjusted_curves(fit, "karno", c(80, 40))
  times <- c(25, 139, 450)
  expect_close(summary(curves, times = times)$surv[1:3], alive(times), 1e-4)
  expect_close(curve_area(curves$areas[[1]], 450)$area, integrate(alive, 0, 450, rel.tol = 1e-9)$value, 1e-7)
  expect_warning(summary(curves, times = 900, extend = TRUE), class = "localsurv_beyond")
})

test_that("after the last event, a whole curve's band widens as that of one time does", {
  fit <- localcox(Surv(rfstime, status) ~ nodes + hormon, survival::gbsg)
  lower <- function(...) quietly(summary(adjusted_curves(fit, "hormon", ...), times = 2551))$lower
  expect_close(lower(), lower(times = 2551), 1e-6)
})
