# marginaleffects keeps the name "group" for itself, and tidymodels "x".
data <- transform(simulated(200), arm = group, dose = x)[c("time", "status", "arm", "dose", "z")]
formula <- Surv(time, status) ~ dose + z + arm
direct <- localcox(formula, data)
new <- data[1:6, ]
times <- c(1, 0.5)

test_that("parsnip's engine gives the direct call's predictions", {
  skip_if_not_installed("parsnip")
  model <- parsnip::fit(parsnip::proportional_hazards(engine = "localcox"), formula, data)
  found <- do.call(rbind, predict(model, new, "survival", eval_time = times, interval = "confidence")$.pred)
  expected <- predict(direct, new, times, interval = "confidence")
  expect_equal(unname(as.list(found)), unname(as.list(expected[c("time", "estimate", "lower", "upper")])))
  expect_equal(predict(model, new, "time")$.pred_time, quietly(predict(direct, new, max(data$time), "rmst"))[, 1])

  counts <- rep(1:2, 100)
  plain <- parsnip::set_engine(parsnip::proportional_hazards(), "localcox", flexible = FALSE)
  model <- parsnip::fit(plain, formula, data, case_weights = parsnip::frequency_weights(counts))
  theirs <- survival::coxph(Surv(time, status) ~ dose + z + arm, data, weights = counts)
  expect_close(coef(model$fit), coef(theirs), 1e-6)
})

test_that("parsnip's own class of censoring models leaves ours alone", {
  skip_if_not_installed("parsnip")
  model <- censoring_model(localsurv(formula, data, bandwidth = "rule"))
  expect_close(predict(model), unname(fitted(glm(status ~ time + dose + z + arm, binomial, data))), 1e-7)
})

test_that("tune scores the engine by cross-validation", {
  skip_if_not_installed("tune")
  withr::local_seed(1)
  # parsnip asks that censored be installed before it weights a Brier score, and uses nothing of it.
  if (!rlang::is_installed("censored")) local_mocked_bindings(check_installed = function(...) NULL, .package = "rlang")
  data$outcome <- Surv(data$time, data$status)
  folds <- rsample::vfold_cv(data, 3)
  result <- tune::fit_resamples(
    parsnip::proportional_hazards(engine = "localcox"), outcome ~ dose + z + arm, folds, eval_time = 1,
    metrics = yardstick::metric_set(yardstick::brier_survival), control = tune::control_resamples(save_pred = TRUE)
  )
  held_out <- quietly(predict(
    localcox(formula, rsample::analysis(folds$splits[[1]])), rsample::assessment(folds$splits[[1]]), 1
  ))
  expect_equal(do.call(rbind, result$.predictions[[1]]$.pred)$.pred_survival, held_out[, 1])
  expect_lt(tune::collect_metrics(result)$mean, 0.25)
})

test_that("mlr3proba's learner gives the direct call's predictions", {
  skip_if_not_installed("mlr3proba")
  task <- mlr3proba::as_task_surv(data, time = "time", event = "status")
  found <- mlr3::lrn("surv.localcox")$train(task)$predict(task, 1:6)
  same <- localcox(Surv(time, status) ~ arm + dose + z, data)
  expected <- quietly(predict(same, new, sort(unique(data$time[data$status == 1]))))
  expect_equal(found$data$distr, expected, ignore_attr = TRUE)
  expect_equal(found$crank, -quietly(predict(same, new, max(data$time), "rmst"))[, 1])

  counted <- transform(data[c("time", "status", "dose")], count = rep(1:2, 100))
  task <- mlr3proba::as_task_surv(counted, time = "time", event = "status")$set_col_roles("count", "weights_learner")
  model <- mlr3::lrn("surv.localcox", flexible = FALSE)$train(task)$model
  expect_close(coef(model), coef(survival::coxph(Surv(time, status) ~ dose, counted, weights = count)), 1e-6)
})

test_that("the errors that marginaleffects is given add up to those of the curves", {
  visits <- localcox(Surv(left, right, type = "interval2") ~ dose, transform(inspected(120), dose = x))
  causes <- localcox(Surv(time, factor(status * (1 + (z > 0)))) ~ dose + strata(arm), data)
  for (fit in list(direct, visits, causes)) {
    errors <- get_coef.localsurv(fit)
    read <- function(number) {
      get_predict.localsurv(set_coef.localsurv(fit, replace(errors, number, 1)), new[1, ], times = 1.5)$estimate
    }
    curve <- quietly(summary(survfit(fit, new[1, ]), times = 1.5))
    expect_close(read(0), c(curve$surv, curve$pstate)[1])
    expect_close(sqrt(sum((vapply(seq_along(errors), read, 0) - read(0))^2)) / curve$std.err[1], 1, 0.02)
  }
})

test_that("marginaleffects gives the direct call's predictions, with the standard errors of coxph's curves", {
  skip_if_not_installed("marginaleffects")
  found <- marginaleffects::predictions(direct, new, type = "survival", vcov = FALSE)
  expect_equal(found$estimate, diag(predict(direct, new, new$time)), ignore_attr = TRUE)

  plain <- localcox(formula, data, flexible = FALSE)
  found <- marginaleffects::predictions(plain, transform(new, time = 1), type = "survival")
  curves <- summary(survfit(survival::coxph(Surv(time, status) ~ dose + z + arm, data), new), times = 1)
  expect_close(found$estimate, c(curves$surv), 1e-6)
  expect_close(found$std.error / c(curves$std.err), rep(1, 6), 0.02)

  found <- suppressWarnings(marginaleffects::avg_comparisons(plain, variables = "arm", times = 1))
  own <- compare_curves(plain, "arm", 1)
  expect_close(found$estimate, own$estimate, 1e-6)
})

test_that("importance weights have no scale, in parsnip and in mlr3", {
  skip_if_not_installed("parsnip")
  skip_if_not_installed("mlr3proba")
  by_parsnip <- function(weights) {
    specification <- parsnip::proportional_hazards(engine = "localcox")
    parsnip::fit(specification, formula, data, case_weights = parsnip::importance_weights(weights))$fit
  }
  by_mlr3 <- function(weights) {
    task <- mlr3proba::as_task_surv(cbind(data, weights), time = "time", event = "status")
    mlr3::lrn("surv.localcox")$train(task$set_col_roles("weights", "weights_learner"))$model
  }
  by_class <- function(weights) localcox(formula, data, weights = parsnip::importance_weights(weights))
  sampled <- localcox(formula, data, weights = rep(1:2, 100), robust = TRUE)
  for (fit in c(by_parsnip, by_mlr3, by_class)) {
    expect_close(predict(fit(rep(10, 200)), new, 1), predict(direct, new, 1), 1e-4)
    expect_close(predict(fit(rep(1:2, 100) * 10), new, 1), predict(sampled, new, 1), 1e-4)
  }
})

test_that("mlr3proba's learner takes a level that it was not trained on, and a task without features", {
  skip_if_not_installed("mlr3proba")
  rare <- transform(data, arm = factor(replace(as.character(arm), 1, "rare")))
  task <- mlr3proba::as_task_surv(rare, time = "time", event = "status")
  for (flexible in c(TRUE, FALSE)) {
    learner <- mlr3::lrn("surv.localcox", flexible = flexible)$train(task, 2:200)
    expect_warning(found <- learner$predict(task, 1:2), "arm = \"rare\"", class = "localsurv_unseen")
    expect_equal(found$response, expected_lives(learner$model, transform(rare[1:2, ], arm = replace(arm, 1, NA))))
  }
  task$select(character())
  found <- mlr3::lrn("surv.localcox")$train(task)$predict(task, 1:2)
  curve <- survfit(survival::coxph(Surv(time, status) ~ 1, data))
  expect_close(found$data$distr[2, ], curve$surv[curve$n.event > 0])
})

test_that("marginaleffects tests the real coefficients", {
  skip_if_not_installed("marginaleffects")
  plain <- localcox(formula, data, flexible = FALSE)
  cox <- survival::coxph(Surv(time, status) ~ dose + z + arm, data)
  for (arguments in list(list(joint = 1:2), list(joint = TRUE), list(), list(hypothesis = "armb = 2 * dose"))) {
    test <- function(fit) suppressWarnings(do.call(marginaleffects::hypotheses, c(list(fit), arguments)))$statistic
    expect_close(test(plain), test(cox), 1e-4)
  }
  expect_refusal(marginaleffects::hypotheses(direct, joint = 1:2), "anova")
  means <- marginaleffects::avg_predictions(plain, transform(new, time = 1), by = "arm", type = "survival")
  gap <- marginaleffects::hypotheses(
    marginaleffects::avg_predictions(plain, transform(new, time = 1), by = "arm", type = "survival"), "b1 = b2"
  )
  expect_close(gap$std.error, sqrt(sum(c(1, -1) * vcov(means)[1:2, 1:2] %*% c(1, -1))), 1e-4)
})

test_that("marginaleffects reads starts, computed times, factors and weights as for coxph", {
  skip_if_not_installed("marginaleffects")
  late <- transform(simulated(200, truncated = TRUE), dose = x, arm = as.integer(group), count = 1 + (z > 0))
  late <- late[c("entry", "time", "status", "dose", "arm", "count")]
  formula <- Surv(entry / 2, time / 2, status) ~ dose + factor(arm)
  fit <- localcox(formula, late, weights = count, flexible = FALSE)
  curves <- survfit(survival::coxph(formula, late, weights = count), late, se.fit = FALSE)
  at <- function(times) rbind(1, curves$surv)[cbind(findInterval(times / 2, curves$time) + 1, 1:200)]
  expected <- at(late$time) / at(late$entry)
  for (rows in list(late, NULL)) {
    expect_close(marginaleffects::predictions(fit, rows, type = "survival", vcov = FALSE)$estimate, expected, 1e-6)
  }
  mean <- marginaleffects::avg_predictions(fit, type = "survival", wts = TRUE, vcov = FALSE)
  expect_close(mean$estimate, weighted.mean(expected, late$count), 1e-6)
  found <- suppressWarnings(marginaleffects::avg_comparisons(fit, variables = "arm", type = "survival"))
  expect_equal(found$contrast, c("2 - 1", "3 - 1"))
  expect_true(all(found$std.error > 0))
})
