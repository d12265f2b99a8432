# Without flexible terms, the fit is coxph's.

late <- withr::with_seed(1, transform(
  simulated(150, truncated = TRUE), count = sample(3, 150, TRUE), exposure = rexp(150), on = x > 0.4,
  site = sample(c("north", "south"), 150, TRUE), exact = time + runif(150, 0, 0.01)
))
late$both <- cbind(a = late$x, b = late$z)
ns <- splines::ns

expect_coxph <- function(formula, data, ...) {
  call <- match.call()
  call[[1]] <- quote(survival::coxph)
  theirs <- eval(as.call(c(as.list(call), model = TRUE, eps = 1e-11, toler.chol = 1e-12)), parent.frame())
  ours <- localcox(formula, data, ..., flexible = FALSE)
  label <- deparse1(formula)
  expect_equal(coef(ours), coef(theirs), tolerance = 1e-7, label = label)
  expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-7, label = label)
  expect_equal(confint(ours), confint(theirs), tolerance = 1e-7, label = label)
  expect_close(as.vector(logLik(ours)), theirs$loglik[2], label = label)
  times <- stats::quantile(data$time, c(0.2, 0.5, 0.9), names = FALSE)
  for (row in 1:3) {
    curves <- lapply(list(ours, theirs), survfit, newdata = data[row, ], conf.type = "log-log")
    shown <- lapply(curves, function(curve) unclass(summary(curve, times = times, extend = TRUE)))
    columns <- c("surv", "std.err", "cumhaz", "lower", "upper", "n.event")
    expect_equal(lapply(shown[[1]][columns], c), lapply(shown[[2]][columns], c), tolerance = 1e-6, label = label)
    expect_close(c(predict(ours, data[row, ], times)), c(shown[[2]]$surv), 1e-7, label = label)
    expect_close(survfit(ours, data[row, ], times = times)$upper, c(shown[[2]]$upper), 1e-6, label = label)
  }
}

test_that("ties, entry times, strata, offsets and weights give coxph's numbers", {
  expect_coxph(Surv(exact, status) ~ x + z, late)
  expect_coxph(Surv(time, status) ~ x + group + grade + on, late)
  expect_coxph(Surv(entry, time, status) ~ x + z + strata(site), late)
  expect_coxph(Surv(entry, time, status) ~ x + offset(log(exposure)) + strata(group), late, weights = count)
  expect_coxph(Surv(ceiling(time), status) ~ group + on, late, weights = count)
})

test_that("so does Breslow's rule, which a flexible fit follows too", {
  expect_coxph(Surv(ceiling(time), status) ~ x + group, late, ties = "breslow")
  expect_coxph(Surv(entry, time, status) ~ x + z + strata(site), late, weights = count, ties = "breslow")
  formula <- Surv(ceiling(time), status) ~ x + on
  ours <- localcox(formula, late, weights = exposure, cluster = seq_len(150) %/% 2, flexible = FALSE, ties = "breslow")
  theirs <- survival::coxph(formula, late, weights = exposure, cluster = seq_len(150) %/% 2, ties = "breslow")
  expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-6)
  flexible <- localcox(Surv(ceiling(time), status) ~ z + linear(x), late, ties = "breslow")
  expect_output(print(flexible), "Breslow")
  plain <- survival::coxph(Surv(ceiling(time), status) ~ x + z, late, ties = "breslow")
  expect_close(unname(coef(flexible)), coef(plain)[["x"]], 0.03)
  expect_gt(abs(coef(update(flexible, ties = "efron")) - coef(flexible)), 0.1)
})

test_that("interactions and matrix terms are coded and named as in coxph", {
  expect_coxph(Surv(time, status) ~ x * group + z * on, late)
  expect_coxph(Surv(time, status) ~ ns(x, 3) + poly(z, 2) * site, late)
  expect_coxph(Surv(time, status) ~ group + x * I(z^2) + scale(exposure), late)
  expect_coxph(Surv(time, status) ~ both + log(exposure), late)
})

test_that("thousands of rows, whose risk sets share their means, keep six digits", {
  expect_coxph(
    Surv(time, status) ~ age + sex + kappa + lambda, transform(survival::flchain, time = futime, status = death)
  )
})

test_that("linear() terms alone are the plain fit, and without covariates it is the baseline", {
  plain <- localcox(Surv(time, status) ~ x + group, late, flexible = FALSE)
  expect_identical(coef(localcox(Surv(time, status) ~ linear(x) + linear(group), late)), coef(plain))
  theirs <- survfit(survival::coxph(Surv(time, status) ~ 1, late))
  ours <- survfit(localcox(Surv(time, status) ~ 1, late))
  for (column in c("time", "surv", "std.err", "n.risk", "n.censor")) expect_close(ours[[column]], theirs[[column]])
})

test_that("quantiles, restricted means and conditional curves are those of coxph's curve", {
  ours <- localcox(Surv(time, status) ~ x + group, late, flexible = FALSE)
  curve <- survfit(survival::coxph(Surv(time, status) ~ x + group, late), late[1, ])
  expect_close(c(predict(ours, late[1, ], type = "quantile", p = 1:3 / 4)), unname(c(quantile(curve)$quantile)))
  expect_close(c(predict(ours, late[1, ], 2, "rmst")), summary(curve, rmean = 2)$table[["rmean"]], 1e-7)
  at <- summary(curve, times = c(0.51, 2))$surv
  expect_close(c(predict(ours, late[1, ], 2, start.time = 0.51)), at[2] / at[1], 1e-7)
})

test_that("a copied, constant or stratum-wide column has no coefficient, and changes nothing", {
  data <- transform(late, copy = 3 * x + 1, constant = 0.1, wide = 0.3 * (site == "north"))
  fit <- localcox(Surv(time, status) ~ x + copy + constant + wide + z + strata(site), data, flexible = FALSE)
  without <- localcox(Surv(time, status) ~ x + z + strata(site), data, flexible = FALSE)
  expect_equal(coef(fit), c(coef(without)[1], copy = NA, constant = NA, wide = NA, coef(without)[2]))
  expect_close(survfit(fit, data[1, ])$lower, survfit(without, data[1, ])$lower)
})

test_that("an infinite coefficient warns and leaves finite curves, and the flexible fit is quiet", {
  data <- data.frame(time = 1:4, status = 1, x = c(1, 1, 0, 0))
  expect_warning(plain <- localcox(Surv(time, status) ~ x, data, flexible = FALSE), class = "localsurv_infinite")
  expect_silent(flexible <- localcox(Surv(time, status) ~ x, data))
  for (fit in list(plain, flexible)) {
    curves <- quietly(survfit(fit, data.frame(x = 0:1)))
    expect_true(all(is.finite(c(curves$surv, curves$lower, curves$upper))))
    expect_gt(curves$surv[2], curves$surv[6])
  }
  spared <- transform(late, status = status * (group != "c"))
  expect_warning(localcox(Surv(time, status) ~ x + group, spared, flexible = FALSE), "of groupc may be infinite")
})

test_that("units that enter late with a far higher risk leave the earlier ones their digits", {
  early <- data.frame(entry = 0, time = 1:4 / 5, status = 1, x = 1:0, unit = 1:4)
  for (shift in c(-150, -40, 40, 150)) {
    data <- rbind(early, transform(early, entry = 1, time = time + 1, x = x + shift, unit = 4 + unit))
    # The two periods share no risk set, so the shift changes nothing.
    level <- transform(data, x = x %% 2)
    for (robust in c(FALSE, TRUE)) {
      ours <- localcox(Surv(entry, time, status) ~ x, data, flexible = FALSE, robust = robust)
      theirs <- survival::coxph(Surv(entry, time, status) ~ x, level, id = unit, robust = robust)
      expect_close(c(coef(ours), vcov(ours), residuals(ours)), c(coef(theirs), vcov(theirs), residuals(theirs)), 1e-6)
    }
    later <- quietly(predict(ours, data.frame(x = shift), 1.5, "cumhaz", start.time = 1))
    expect_close(c(later), c(quietly(predict(ours, data.frame(x = 0), 0.5, "cumhaz"))), 1e-6)
  }
  # A trend in time that all units share, over periods that overlap.
  data <- survival::survSplit(Surv(time, status) ~ x, simulated(100), cut = 1:30 / 10 + 0.01)
  drifting <- transform(data, x = x + 25 * tstart)
  fit <- function(data) localcox(Surv(tstart, time, status) ~ x, data, flexible = FALSE, robust = TRUE)
  expect_close(c(coef(fit(drifting)), vcov(fit(drifting))), c(coef(fit(data)), vcov(fit(data))), 1e-6)
})
