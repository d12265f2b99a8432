veteran <- survival::veteran
formula <- Surv(time, status) ~ karno + celltype
fits <- withr::with_seed(1, list(local = localsurv(formula, veteran), accelerated = localaft(formula, veteran, B = 20)))
patients <- data.frame(karno = c(40, 80), celltype = "large")

test_that("survminer draws the curves with a risk table", {
  skip_if_not_installed("survminer")
  local_device()
  for (fit in fits) {
    for (rows in list(1, 1:2)) {
      curves <- survfit(fit, patients[rows, ])
      plot <- suppressWarnings(survminer::ggsurvplot(curves, data = veteran, risk.table = TRUE, conf.int = TRUE))
      expect_equal(plot$data.survplot$lower, curves$lower)
      expect_equal(plot$data.survtable$n.risk[plot$data.survtable$time == 0], round(curves$n), tolerance = 0.02)
      suppressWarnings(print(plot))
    }
  }
  expect_error(survminer::ggsurvplot(curves, data = veteran, pval = TRUE), "test_curves")
})

test_that("broom tidies fits and curves", {
  skip_if_not_installed("broom")
  curves <- survfit(fits$local, patients)
  tidied <- broom::tidy(curves)
  expect_equal(list(tidied$estimate, tidied$conf.low), list(curves$surv, curves$lower))
  expect_equal(unique(tidied$strata), names(curves$strata))
  expect_true(all(is.na(broom::tidy(survfit(fits$local, conf.type = "none"))$conf.low)))
  expect_equal(broom::tidy(fits$local)$bandwidth, unname(fits$local$bandwidth))
  ratios <- broom::tidy(fits$accelerated, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(ratios$conf.high, unname(exp(confint(fits$accelerated)[, 2])))
  for (fit in fits) expect_equal(as.list(broom::glance(fit)[c("nobs", "events")]), list(nobs = 137, events = 128))
})

test_that("concordance ranks by the restricted mean", {
  for (fit in fits) {
    means <- quietly(predict(fit, veteran, 999, "rmst"))[, 1]
    reference <- survival::concordance(Surv(time, status) ~ means, veteran)
    expect_equal(survival::concordance(fit)[c("concordance", "var")], reference[c("concordance", "var")])
    expect_equal(survival::concordance(fit, newdata = veteran)$concordance, reference$concordance)
  }
})

test_that("riskRegression and pec score fits, by cross-validation too", {
  skip_if_not_installed("riskRegression")
  skip_if_not_installed("pec")
  withr::local_seed(1)
  withr::local_package("prodlim")
  score <- function(models, ...) {
    scores <- riskRegression::Score(models, Surv(time, status) ~ 1, veteran, metrics = "brier", times = 90, ...)
    scores$Brier$score$Brier
  }
  apparent <- score(fits)
  expect_equal(apparent, score(lapply(fits, function(fit) 1 - quietly(predict(fit, veteran, 90)))))
  held_out <- score(fits, split.method = "cv5", B = 1, progress.bar = NULL)
  expect_true(all(held_out[-1] > apparent[-1] & held_out[-1] < held_out[1]))

  errors <- suppressMessages(pec::pec(
    fits, Surv(time, status) ~ 1, veteran, times = 90, exact = FALSE, splitMethod = "cv5", verbose = FALSE
  ))
  expect_close(vapply(errors$AppErr, tail, 0, 1), apparent, 1e-3)
  expect_true(all(vapply(errors$crossvalErr, tail, 0, 1)[-1] > apparent[-1]))
})

test_that("autoplot draws the curves and their bands", {
  skip_if_not_installed("ggplot2")
  for (fit in fits) {
    curves <- survfit(fit, patients)
    plot <- ggplot2::autoplot(curves)
    expect_setequal(ggplot2::layer_data(plot, 1)$ymin, c(1, curves$lower))
    expect_setequal(ggplot2::layer_data(plot, 2)$y, c(1, curves$surv))
    expect_equal(nlevels(ggplot2::layer_data(ggplot2::autoplot(fit))$PANEL), 2)
  }
})

test_that("what gtsummary and ggsurvfit call gives the curves' own values", {
  curves <- survfit(fits$local, patients)
  from_zero <- survival::survfit0(curves, 0)
  found <- summary(from_zero, c(30, 90), extend = TRUE)
  expect_close(found$surv, c(t(predict(fits$local, patients, c(30, 90)))))
  expect_equal(found$lower, summary(curves, c(30, 90))$lower)
  # The curves are told apart by the one term of the call.
  groups <- function(x) length(attr(terms(as.formula(x$call$formula)), "term.labels"))
  expect_equal(c(groups(curves), groups(found), groups(curves[1])), c(1, 1, 0))
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(from_zero)$estimate, unlist(lapply(1:2, function(one) c(1, curves[one]$surv))))
})
