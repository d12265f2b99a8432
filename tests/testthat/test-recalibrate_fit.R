# Recalibration, against survival's fits to the old model's linear predictor.

populations <- withr::with_seed(1, {
  data <- data.frame(x = rnorm(800), g = sample(c("p", "q"), 800, TRUE), site = rep(c("u", "v", "w", "x"), each = 200))
  is_new <- data$site > "v"
  life <- rweibull(800, 1.2 + 0.3 * is_new, exp(-(data$x + 0.5 * (data$g == "q")) * (1 - 0.5 * is_new) - 0.4 * is_new))
  data <- transform(data, time = pmin(life, 2), status = as.numeric(life < 2), family = 0:799 %/% 2, o = runif(800))
  data$event <- factor(data$status * (1 + (runif(800) < plogis(data$x))), 0:2, c("none", "wear", "shock"))
  split(data, is_new)
})
old <- populations[[1]]
new <- populations[[2]]

test_that("a Cox fit gets coxph's slope and baseline on its predictor, with new strata, offsets and clusters", {
  fit <- localcox(Surv(time, status) ~ x + g + offset(o) + strata(site), old, flexible = FALSE)
  new$index <- drop(cbind(new$x, new$g == "q") %*% coef(fit))
  theirs <- survival::coxph(Surv(time, status) ~ index + offset(o) + strata(site), new, cluster = family)
  found <- recalibrate_fit(fit, new, cluster = family)
  expect_equal(unname(unlist(found$recalibration[1:2])), c(coef(theirs)[[1]], sqrt(vcov(theirs))), tolerance = 1e-6)
  expect_equal(residuals(found), residuals(theirs), tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(coef(found), coef(fit) * coef(theirs)[[1]], tolerance = 1e-6)
  held <- survival::coxph(Surv(time, status) ~ offset(index + o) + strata(site), new)
  found <- recalibrate_fit(fit, new, slope = FALSE)
  expect_equal(residuals(found), residuals(held), tolerance = 1e-6, ignore_attr = TRUE)
  expect_equal(vcov(found), vcov(fit))
})

test_that("with one covariate, recalibrating is fitting anew, with the same intervals", {
  new <- transform(new, left = floor(4 * time) / 4, right = ifelse(status == 1, floor(4 * time + 1) / 4, Inf))
  old <- transform(old, left = time, right = ifelse(status == 1, time + 0.1, Inf))
  calls <- rlang::exprs(
    localcox(Surv(time, event) ~ x, data, flexible = FALSE), localaft(Surv(time, status) ~ x, data, B = 0),
    localcox(Surv(left, right, type = "interval2") ~ x, data, flexible = FALSE),
    localaft(Surv(time, event) ~ x, data, dist = "weibull")
  )
  for (call in calls) {
    fits <- list(recalibrate_fit(eval(call, list(data = old)), new), eval(call, list(data = new)))
    curves <- lapply(fits, function(fit) {
      band <- if (band_rules(fit)$has_variance) "log-log" else "none"
      curves <- survfit(fit, data.frame(x = 1), times = 1, conf.type = band)
      c(curves$pstate %||% curves$surv, curves$lower, curves$upper)
    })
    expect_equal(curves[[1]], curves[[2]], tolerance = 1e-3)
  }
})

test_that("a law gets survreg's on its predictor", {
  fit <- localaft(Surv(time, status) ~ x + g, old, dist = "weibull")
  new$index <- drop(cbind(new$x, new$g == "q") %*% coef(fit))
  for (slope in c(TRUE, FALSE)) {
    theirs <- survival::survreg(if (slope) Surv(time, status) ~ index else Surv(time, status) ~ offset(index), new)
    found <- recalibrate_fit(fit, new, slope)
    expect_equal(unname(found$parameters), c(1 / theirs$scale, exp(coef(theirs)[[1]])), tolerance = 1e-6)
    expect_equal(found$recalibration$std.error, if (slope) sqrt(vcov(theirs)[2, 2]) else NA_real_, tolerance = 1e-5)
  }
})

test_that("every model comes out calibrated, and cross-validation repeats the recalibration", {
  withr::local_seed(1)
  formula <- Surv(time, status) ~ x + g
  for (fit in list(
    localcox(formula, old), localcox(Surv(time, status) ~ x + (1 | family %% 7), old),
    localsurv(formula, old), localaft(formula, old, B = 20)
  )) {
    holds_one <- function(table) with(table[table$measure == "observed/expected", ], lower < 1 & upper > 1)
    expect_false(holds_one(validate_fit(fit, new, 0.5)))
    found <- recalibrate_fit(fit, new)
    expect_true(holds_one(validate_fit(found, times = 0.5, folds = 3)))
    expect_lt(found$recalibration$upper, 1)
    expect_equal(recalibrate_fit(found, new)$recalibration$slope, 1, tolerance = 1e-2)
  }
})

test_that("what would estimate the effects from the new rows is refused, and so are rows that cannot serve", {
  fit <- localcox(Surv(time, event) ~ x + g, old)
  found <- recalibrate_fit(fit, transform(new, event = factor(event, c("none", "shock", "wear"))))
  expect_equal(found$recalibration, recalibrate_fit(fit, new)$recalibration)
  expect_error(effect_ratios(found, cause = 1), "Ask the original fit")
  expect_error(update(found, . ~ x), "Ask the original fit")
  kernel <- recalibrate_fit(localsurv(Surv(time, status) ~ x, old, bandwidth = 1), new)
  expect_error(export_fit(kernel, withr::local_tempfile(fileext = ".json"), 1), "kernel")
  expect_error(recalibrate_fit(fit, new[new$event != "shock", ]), "Each needs events in both")
  ranked <- data.frame(x = 1:9, g = "p", time = 9:1, status = 1)
  expect_error(recalibrate_fit(update(fit, Surv(time, status) ~ .), ranked), "no maximum")
})

test_that("the covariance allows for how the old errors flatten the slope", {
  withr::local_seed(2)
  noisy <- lapply(populations, function(rows) cbind(rows[1:120, c("time", "status", "x")], matrix(rnorm(720), 120)))
  fit <- localcox(Surv(time, status) ~ ., noisy[[1]], flexible = FALSE)
  found <- recalibrate_fit(fit, noisy[[2]])
  at_found <- survival::coxph(Surv(time, status) ~ ., noisy[[2]], init = coef(found), iter.max = 0)
  information <- solve(vcov(at_found))
  along <- coef(fit) %o% coef(fit)
  variance <- 1 / sum(along * information)
  rest <- diag(7) - variance * along %*% information
  left <- rest %*% vcov(fit) %*% t(rest)
  reliability <- 1 - variance * sum(information * left)
  slope <- found$recalibration$slope
  expected <- ((slope + sqrt(variance)) / reliability)^2 * left + (variance + (slope / reliability - slope)^2) * along
  expect_lt(max(abs(vcov(found) - expected)) / min(diag(expected)), 5e-3)

  # A Weibull law of the same rows has nearly the same errors on the log hazard.
  law <- recalibrate_fit(localaft(Surv(time, status) ~ ., noisy[[1]], dist = "weibull"), noisy[[2]])
  ratios <- sqrt(diag(vcov(law))[names(coef(fit))] / diag(expected)) * law$parameters[[1]]
  expect_equal(mean(ratios), 1, tolerance = 0.08)
})

test_that("few clusters give the slope Student's limits", {
  found <- recalibrate_fit(localcox(Surv(time, status) ~ x, old), new, cluster = family %% 5)$recalibration
  expect_gte((found$upper - found$slope) / found$std.error, qt(0.975, 4) - 1e-9)
})
