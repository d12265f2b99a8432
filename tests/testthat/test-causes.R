# Competing risks where they meet ties, a cause without events, and survival's way of choosing curves.

yearly <- withr::with_seed(1, {
  data <- data.frame(arm = rep(0:1, 2000), z = rnorm(4000), family = 1:4000 %/% 2)
  life <- rexp(4000, 0.3 * exp(0.7 * data$arm))
  transform(data, time = pmin(ceiling(life), 5), event = factor((life <= 5) * sample(2, 4000, TRUE)))
})

test_that("causes that tie give the survival of the pooled causes", {
  pooled <- survfit(survival::coxph(Surv(time, event != "0") ~ 1, yearly))
  ours <- survfit(localcox(Surv(time, event) ~ 1, yearly))
  expect_close(ours$pstate[, 1], pooled$surv)
  expect_close(ours$std.err[, 1], pooled$surv * pooled$std.err)
  robust <- function(formula) survfit(localcox(formula, yearly, cluster = family))
  pooled <- robust(Surv(time, event != "0") ~ 1)
  expect_close(robust(Surv(time, event) ~ 1)$std.err[, 1] / (pooled$surv * pooled$std.err), rep(1, 5), 1e-6)

  treated <- data.frame(arm = 1, z = 0)
  observed <- summary(survfit(Surv(time, event) ~ 1, yearly, subset = arm == 1), times = 3)$pstate
  for (flexible in c(TRUE, FALSE)) {
    fit <- quietly(localcox(Surv(time, event) ~ arm + z, yearly, flexible = flexible))
    expect_close(c(survfit(fit, treated, times = 3)$pstate), c(observed), 0.01)
    expect_close(adjusted_curves(fit, "arm", times = 3)$pstate[2, ], c(observed), 0.01)
  }
})

test_that("a flexible fit maximises Efron's likelihood with one tie for all causes", {
  data <- yearly[1:600, ]
  likelihood <- function(slope, cause) {
    risks <- exp(slope * data$arm)
    sum(vapply(1:5, function(time) {
      is_tied <- data$time == time & data$event != "0"
      is_own <- is_tied & data$event == cause
      left <- sum(risks[data$time >= time]) - (seq_len(sum(is_tied)) - 1) / sum(is_tied) * sum(risks[is_tied])
      slope * sum(data$arm[is_own]) - sum(is_own) * mean(log(left))
    }, 0))
  }
  slopes <- vapply(1:2, function(cause) optimize(likelihood, 0:1, cause, maximum = TRUE, tol = 1e-9)$maximum, 0)
  expect_warning(plain <- localcox(Surv(time, event) ~ arm, data, flexible = FALSE), class = "localsurv_tied_causes")
  hazards <- vapply(1:2, function(cause) predict(plain, data.frame(arm = 0:1), 3, "cumhaz", cause = cause), c(0, 0))
  expect_close(log(hazards[2, ] / hazards[1, ]), slopes, 1e-6)
  flexible <- localcox(Surv(time, event) ~ linear(arm) + z, data)
  expect_close(unname(coef(flexible)), slopes, 0.02)
  expect_close(colSums(residuals(flexible)), c(0, 0))

  # What a plain fit reports is still coxph's.
  theirs <- lapply(1:2, function(cause) survival::coxph(Surv(time, event == cause) ~ arm, data))
  expect_close(unname(coef(plain)), vapply(theirs, coef, 0), 1e-6)
  expect_close(log(effect_ratios(plain)$ratio), vapply(theirs, coef, 0), 1e-6)
  expect_close(c(logLik(plain)), sum(vapply(theirs, logLik, 0)), 1e-8)
})

test_that("counts in a life table are copies, or a plain fit says by how much they are not", {
  table <- aggregate(count ~ time + event + arm, transform(yearly, count = 1), sum)
  at <- function(fit) c(predict(fit, data.frame(arm = 1), 1:5))
  expect_close(at(localcox(Surv(time, event) ~ arm, table, count)), at(localcox(Surv(time, event) ~ arm, yearly)), 1e-6)
  formula <- Surv(time, event != "0") ~ 1
  by_rows <- survfit(survival::coxph(formula, table, count))
  error <- signif(max(by_rows$surv - survfit(survival::coxph(formula, yearly))$surv), 2)
  expect_warning(localcox(formula, table, count), paste("up to", error), class = "localsurv_tied_counts")
  expect_no_warning(localcox(Surv(time, status) ~ x, simulated(), weights = rep(1:2, 40), flexible = FALSE))
})

test_that("a cause without events keeps its number, and has no risk", {
  event <- factor(c(0, 2, 0, 2, 3, 0, 3, 2), 0:3, c("no", "a", "b", "c"))
  data <- data.frame(time = 1:8, event, x = c(1, 3, 2, 0))
  theirs <- survfit(Surv(time, event) ~ 1, data)
  fit <- localsurv(Surv(time, event) ~ 1, data)
  curves <- survfit(fit)
  expect_equal(curves$states, theirs$states)
  expect_close(curves$pstate, theirs$pstate)
  expect_equal(curves$transitions[1, ], c(a = 0, b = 3, c = 2, `(censored)` = 3))
  expect_equal(sum(curves$transitions), sum(theirs$transitions))
  expect_output(print(fit), '0 "a", 3 "b", 2 "c"')
  expect_equal(model.frame(fit)[[1]], with(data, Surv(time, event)), ignore_attr = "inputAttributes")
  cox <- localcox(Surv(time, event) ~ x, data, flexible = FALSE)
  expect_named(coef(cox), c("x_1:3", "x_1:4"))
  for (fit in list(fit, cox)) {
    risk <- function(cause, ...) quietly(predict(fit, data[1, ], 5, "risk", cause = cause, ...))
    expect_close(vapply(1:3, risk, 0), quietly(survfit(fit, data[1, ], times = 5))$pstate[-1])
    expect_equal(vapply(c("a", "b", "c"), risk, 0), vapply(1:3, risk, 0), ignore_attr = TRUE)
    none <- risk(1, interval = "confidence")
    expect_true(none$estimate == 0 && none$lower == 0 && none$upper > 0.1)
    expect_refusal(risk(4), '"a", "b" and "c", or its number')
  }
  expect_refusal(effect_ratios(cox, cause = 1), 'No fitted row has the cause "a"')
  law <- localaft(Surv(time, event) ~ 1, data, dist = "exponential")
  expect_refusal(predict(law, data[1, ], type = "quantile", cause = 1), "No fitted row has the cause")
  expect_equal(effect_ratios(cox, cause = 2)$cause, "b")
  expect_refusal(predictRisk.localsurv(localsurv(Surv(time) ~ 1, data), data, 3, cause = 2), "one kind of event")
})

test_that("the curves of some states are survival's, and one state has quantiles", {
  data <- data.frame(time = 1:10, event = factor(c(1, 1, 2, 1, 1, 1, 1, 2, 0, 0), 0:2, c("no", "a", "b")), g = 1:2)
  one <- survfit(localsurv(Surv(time, event) ~ 1, data))
  expect_equal(unname(quantile(one[, "a"], c(0.25, 0.55, 0.7))$quantile), c(4, 7, NA))
  expect_equal(quantile(one["a"], 0.5)$lower, c(`50` = one$time[one$upper[, "a"] >= 0.5][1]))
  free <- survfit(localsurv(Surv(time, event != "no") ~ 1, data), conf.type = "log-log")
  expect_equal(quantile(one[, 1], c(0.25, 0.65))$quantile, quantile(free, c(0.25, 0.65))$quantile)
  expect_refusal(quantile(one), "Choose one state")
  expect_refusal(one[, "c"], "no such state")

  fit <- localsurv(Surv(time, event) ~ strata(g), data)
  ours <- quietly(survfit(fit, data.frame(g = 1:2)))
  theirs <- survfit(Surv(time, event) ~ g, data)
  expect_equal(c(quantile(ours[, "a"], 0.3, conf.int = FALSE)), c(5, 4))
  local_device()
  for (choose in alist(x[, "a"], x[2, ], x[2, "b"], x[, 2:3], x[, 1], x[, 3:2][2, 1])) {
    part <- eval(choose, list(x = ours))
    same <- eval(choose, list(x = theirs))
    expect_close(c(summary(part, times = 6)$pstate), c(summary(same, times = 6)$pstate))
    expect_close(rbind(summary(part, rmean = 8)$table)[, "rmean"], rbind(summary(same, rmean = 8)$table)[, "rmean"])
    expect_close(as.data.frame(part)$pstate, c(same$pstate))
    expect_output(print(part), "Cumulative incidences")
    expect_output(print(summary(part)), "n.risk")
    plot(part, conf.int = FALSE, xlim = c(0, 10))
    heights <- unlist(lapply(drawn("C_plotXY"), function(call) call[[1]]$y))
    expect_true(all(round(as.matrix(same$pstate)[, length(same$states)], 9) %in% round(heights, 9)))
  }
  thinned <- quietly(survfit(fit, data.frame(g = 1:2), times = c(2, 6)))[, "a"]
  expect_refusal(summary(thinned, times = 4), "kept only at")
  expect_refusal(quantile(thinned), "kept only at")
})
