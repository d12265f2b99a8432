mgus <- transform(survival::mgus2, time = ifelse(pstat == 0, futime, ptime), late = age / 100)
mgus$event <- factor(ifelse(mgus$pstat == 0, 2 * mgus$death, 1), 0:2, c("censor", "pcm", "death"))

incidences <- function(time, cause, at = time, levels = 0:2) {
  data <- data.frame(time, cause = factor(cause, levels))
  quietly(survfit(localsurv(Surv(time, cause) ~ 1, data), times = at))$pstate[, -1]
}

test_that("ties, an event at 0 and an unused first level give the values worked by hand", {
  expect_close(incidences(c(1, 1, 2, 3), c(1, 2, 1, 2), 1:3), c(0.25, 0.5, 0.5, 0.25, 0.25, 0.5))
  expect_close(incidences(0:3, c(1, 2, 0, 1), c(0, 3)), c(0.25, 0.75, 0, 0.25))
  expect_close(incidences(1:3, c("a", "b", "a"), 3, c("none", "a", "b")), c(2, 1) / 3)
})

test_that("a Cox model's probabilities stay in range where its hazards are large", {
  data <- data.frame(time = 1:5, cause = factor(c(1, 2, 1, 2, 0)), x = c(1, 0, 0, 1, 0))
  fit <- localcox(Surv(time, cause) ~ x, data, flexible = FALSE)
  expect_close(c(quietly(survfit(fit, data.frame(x = 2), times = 4))$pstate), c(0.0498, 0.5555, 0.3947), 1e-4)
})

test_that("without smoothing the curves are survival's Aalen-Johansen ones, also with clusters and weights", {
  data <- transform(mgus, family = id %/% 3, weight = 0.5 + id %% 7 / 3)
  formula <- Surv(time, event) ~ strata(sex)
  sexes <- data.frame(sex = c("F", "M"))
  ours <- survfit(localsurv(formula, data), sexes, conf.type = "plain")
  theirs <- survfit(formula, data, conf.type = "plain")
  expect_s3_class(ours, "survfitms")
  for (field in c("time", "n.risk", "n.event", "n.censor", "pstate", "std.err", "cumhaz", "p0")) {
    expect_close(c(ours[[field]]), c(theirs[[field]]), 1e-7, field)
  }
  expect_equal(ours$states, theirs$states)
  expect_close(summary(ours, times = c(60, 120))$upper, summary(theirs, times = c(60, 120))$upper)
  expect_close(summary(ours)$table[, "rmean"], summary(theirs)$table[, "rmean"])
  expect_close(ours[2, "pcm"]$pstate, theirs[2, "pcm"]$pstate)
  expect_equal(nrow(summary(ours, times = 60, data.frame = TRUE)), 6)

  # The infinitesimal jackknife, by differences.
  few <- data[1:90, ]
  risk <- function(weights) {
    c(summary(survfit(Surv(time, event) ~ 1, few, weights = weights, se.fit = FALSE), times = 100)$pstate)
  }
  moves <- sapply(unique(few$family), function(family) {
    risk(few$weight * (1 + 1e-6 * (few$family == family))) - risk(few$weight)
  })
  ours <- survfit(localsurv(Surv(time, event) ~ 1, few, weight, cluster = family), times = 100)
  expect_close(c(ours$std.err), sqrt(rowSums(moves^2)) / 1e-6, 1e-6)
})

test_that("a kernel fit is survfit with the kernel's weights", {
  fit <- localsurv(Surv(time, event) ~ age, mgus, bandwidth = 8, robust = TRUE)
  ours <- survfit(fit, data.frame(age = 70), times = c(60, 180))
  theirs <- summary(survfit(Surv(time, event) ~ 1, mgus, weights = dnorm(age, 70, 8)), times = c(60, 180))
  expect_close(ours$pstate, theirs$pstate, 1e-8)
  expect_close(ours$std.err, theirs$std.err, 1e-7)
  expect_close(c(predict(fit, data.frame(age = 70), c(60, 180), "risk", cause = "death")), theirs$pstate[, 3], 1e-8)
})

test_that("a plain Cox fit is coxph's for each cause, and its errors are those of the delta method", {
  ours <- localcox(Surv(time, event) ~ age + sex, mgus, flexible = FALSE, robust = TRUE)
  theirs <- survival::coxph(Surv(time, event) ~ age + sex, mgus, id = id, robust = TRUE)
  # Older versions take Efron's rule only if it is not asked for, and newer ones only if it is.
  if (theirs$method != "efron") theirs <- update(theirs, ties = "efron")
  expect_equal(coef(ours), c(coef(theirs)), tolerance = 1e-6)
  expect_close(vcov(ours) / vcov(theirs), rep(1, 16), 1e-5)
  skip_if_not_installed("riskRegression")
  data <- transform(mgus[1:300, ], time = time + id / 1e4, cause = as.integer(event) - 1)
  patient <- data.frame(age = 70, sex = factor("M", c("F", "M")))
  fit <- localcox(Surv(time, event) ~ age + sex, data, flexible = FALSE, robust = TRUE)
  Hist <- prodlim::Hist # nolint: object_name_linter.
  peer <- predict(riskRegression::CSC(Hist(time, cause) ~ age + sex, data), patient, 120, cause = 1, se = TRUE)
  curve <- survfit(fit, patient, times = 120)
  expect_close(c(curve$pstate[, "pcm"] / peer$absRisk, curve$std.err[, "pcm"] / peer$absRisk.se), c(1, 1), 0.02)
  expect_close(c(riskRegression::predictRisk(fit, patient, 120, cause = 1)), curve$pstate[, "pcm"])
})

test_that("the states' probabilities lie in [0, 1] and add up to 1, within their bands", {
  for (seed in 1:6) {
    data <- simulated(c(30, 150)[1 + seed %% 2], seed, truncated = TRUE)
    data$event <- factor(data$status * (1 + (data$z > 0) + (data$x > 0.8)), 0:3)
    formula <- if (seed > 3) Surv(entry, time, event) ~ x + z else Surv(time, event) ~ x + z
    points <- data.frame(x = c(0.1, 0.9, 3), z = c(-1, 0, 8))
    fits <- quietly(list(localsurv(formula, data), localcox(formula, data), localcox(formula, data, flexible = FALSE)))
    for (fit in fits) {
      curves <- quietly(survfit(fit, points, simultaneous = seed == 1))
      expect_close(rowSums(curves$pstate), rep(1, length(curves$time)), 1e-12)
      expect_true(
        all(0 <= curves$lower & curves$lower <= curves$pstate & curves$pstate <= curves$upper & curves$upper <= 1)
      )
      parts <- lapply(fit$response$states, function(cause) {
        quietly(predict(fit, points, 1:2, "risk", cause = cause, start.time = 1:3 / 10))
      })
      expect_close(Reduce(`+`, parts), 1 - quietly(predict(fit, points, 1:2, start.time = 1:3 / 10)), 1e-9)
    }
  }
})

test_that("a covariate that changes only the cause is kept, ranked and described for that cause", {
  withr::local_seed(1)
  data <- data.frame(x = runif(800), z = runif(800))
  data <- transform(data, time = rexp(800, exp(z)), event = factor(1 + (runif(800) < x), 0:2, c("censored", "a", "b")))
  for (fit in list(localsurv(Surv(time, event) ~ x + z, data), localcox(Surv(time, event) ~ x + z, data))) {
    expect_equal(rank_covariates(fit, horizon = 1, cause = "a", B = 20)$covariate[1], "x")
    expect_equal(rank_covariates(fit, horizon = 1)$covariate[1], "z")
    expect_output(print(fit), "\"censored\" means censored")
    expect_refusal(predict(fit, times = 1, type = "risk"), "`cause` must be one of")
    expect_refusal(predict(fit, times = 1, cause = "a"), "all causes together")
    local_device()
    plot(survfit(fit))
    expect_length(drawn("C_polygon"), 2)
    for (drawing in alist(
      plot(fit), plot(fit, "curves"), plot(fit, "heatmap"), plot(check_fit(fit)), plot(survfit(fit), cumhaz = TRUE)
    )) {
      expect_silent(quietly(eval(drawing)))
    }
  }
  expect_equal(summary(fit)$covariates$cause, c("a", "a", "b", "b"))
})
