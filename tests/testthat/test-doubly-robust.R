veteran <- survival::veteran

censor <- function(data, life, end) cbind(data, time = pmin(life, end), status = life <= end)
arm_survival <- function(fit, by, times) quietly(adjusted_curves(fit, by, times = times))$surv

test_that("with balanced arms and no censoring, the residuals make up for any error of the fit", {
  withr::local_seed(1)
  # The offset is wrong by design, and so the fit's own mean is far off.
  data <- data.frame(a = rep(0:1, each = 150), z = rnorm(150))
  data$t <- rexp(300, exp(data$z - 0.5 * data$a))
  fit <- localcox(Surv(t) ~ a + offset(-2 * z), data)
  shares <- c(sapply(0:1, function(arm) colMeans(outer(data$t[data$a == arm], c(0.3, 1), ">"))))
  expect_close(arm_survival(fit, "a", c(0.3, 1)), shares, 1e-6)
  expect_gt(abs(mean(quietly(predict(fit, transform(data, a = 0), 1))) - shares[2]), 0.05)
})

test_that("the weights remove confounding and informative censoring that the fit ignores", {
  withr::local_seed(1)
  data <- data.frame(z = rbinom(8000, 1, 0.5))
  data$a <- rbinom(8000, 1, 0.25 + 0.5 * data$z)
  data <- censor(data, rexp(8000, 0.3 * exp(1.5 * data$z)), rexp(8000, 0.15 * exp(2 * data$z)))
  blind <- localsurv(Surv(time, status) ~ a + z, data, bandwidth = c(Inf, Inf))
  cells <- summary(survfit(Surv(time, status) ~ a + z, data), times = 1.2)$surv
  standardised <- drop(prop.table(table(data$z)) %*% matrix(cells, 2))
  expect_close(arm_survival(blind, "a", 1.2), standardised, 0.015)
})

test_that("without other covariates, the curves and errors are survival's, for every kind of row", {
  data <- transform(simulated(200, truncated = TRUE), event = factor(status * (1 + (z > 0))), site = 1:50, w = 0.5 + x)
  pairs <- list(
    list(
      localcox(Surv(entry, time, status) ~ group, data),
      survfit(Surv(entry, time, status) ~ group, data, id = seq_len(200), robust = TRUE)
    ),
    list(localcox(Surv(time, event) ~ group, data), survfit(Surv(time, event) ~ group, data)),
    list(
      localsurv(Surv(time, status) ~ group, data, w, cluster = site),
      survfit(Surv(time, status) ~ group, data, weights = w, cluster = site)
    )
  )
  for (pair in pairs) {
    ours <- summary(quietly(adjusted_curves(pair[[1]], "group")), times = c(0.5, 1.5))
    theirs <- summary(pair[[2]], times = c(0.5, 1.5))
    expect_close(c(ours$pstate, ours$surv), c(theirs$pstate, theirs$surv), 1e-8)
    expect_close(c(ours$std.err), c(theirs$std.err), 1e-6)
  }
  lost <- compare_curves(pairs[[2]][[1]], "group", 2, "rmst", cause = 2)$estimate
  areas <- summary(pairs[[2]][[2]], rmean = 2)$table[7:9, "rmean"]
  expect_close(lost, unname(areas[-1] - areas[1]))
})

test_that("where event times are taken together, the curve is still Kaplan and Meier's", {
  withr::local_seed(1)
  data <- censor(data.frame(a = rep(0:1, 20000)), rexp(40000), rexp(40000, 0.5))
  theirs <- summary(survfit(Surv(time, status) ~ a, data), times = c(0.1, 2))$surv
  expect_close(arm_survival(localsurv(Surv(time, status) ~ a, data), "a", c(0.1, 2)), theirs, 5e-5)
})

test_that("so it is where few are left at risk, and between the times that a whole curve is computed at", {
  withr::local_seed(1)
  data <- censor(data.frame(a = rep(0:1, 20000)), rexp(40000), runif(40000, 0, 3))
  fit <- localsurv(Surv(time, status) ~ a, data)
  expect_close(arm_survival(fit, "a", 0.5), summary(survfit(Surv(time, status) ~ a, data), times = 0.5)$surv, 5e-5)
  times <- c(0.001, 0.1, 2, 2.8, 2.9)
  theirs <- summary(survfit(Surv(time, status) ~ a, data), times = times)
  expect_lt(max(abs(arm_survival(fit, "a", times) - theirs$surv) / theirs$std.err), 0.15)
  ours <- summary(quietly(adjusted_curves(fit, "a")), times = times)
  expect_lt(max(abs(ours$surv - theirs$surv) / theirs$std.err), 0.15)
  expect_close(ours$std.err / theirs$std.err, rep(1, 10), 0.05)
})

test_that("many covariates leave each arm unbiased", {
  withr::local_seed(1)
  X <- matrix(rnorm(4800), 600)
  data <- data.frame(X, a = 0:1, t = rexp(600, 0.7 * exp(0.3 * rowSums(X))))
  expect_close(arm_survival(localcox(Surv(t) ~ ., data), "a", 1), c(0.497, 0.480), 0.015)
  trial <- na.omit(survival::pbc[c(2:6, 10, 11, 13, 14, 16, 19, 20)])
  expect_close(arm_survival(localcox(Surv(time, status == 2) ~ ., trial), "trt", 1826), c(0.706, 0.706), 0.01)
  fit <- localcox(Surv(rfstime, status) ~ age + size + grade + nodes + pgr + er + hormon, survival::gbsg)
  expect_close(arm_survival(fit, "hormon", 1826), c(0.42, 0.59), 0.01)
})

test_that("an arm without events has the exact binomial limit, and is no evidence", {
  withr::local_seed(3)
  data <- censor(data.frame(a = rep(0:1, c(1000, 30)), z = rnorm(1030)), rexp(1030, 0.03), 1)
  for (fit in list(localcox(Surv(time, status) ~ a + z, data), localsurv(Surv(time, status) ~ a + z, data))) {
    expect_gt(compare_curves(fit, "a", 1)$p.value, 0.8)
    expect_close(adjusted_curves(fit, "a", times = 1)$lower[2], binom.test(30, 30)$conf.int[1], 0.01)
    ratio <- compare_curves(fit, "a", 1, "risk", "ratio")
    expect_equal(c(ratio$estimate, ratio$lower), c(0, 0))
    expect_close(ratio$upper, fisher.test(table(data$a, data$status))$conf.int[2], 0.1)
  }
})

test_that("with many events the limits are Wald's, and the p-value is where a limit meets no difference", {
  withr::local_seed(1)
  data <- data.frame(a = 0:1, z = rnorm(6000))
  fit <- localcox(Surv(t) ~ a + z, transform(data, t = rexp(6000, exp(z - 0.12 * a))))
  table <- compare_curves(fit, "a", 1)
  expect_close((c(table$lower, table$upper) - table$estimate) / table$std.err, c(-1.96, 1.96), 0.01)
  expect_close(compare_curves(fit, "a", 1, conf.int = 1 - table$p.value)$lower, 0, 1e-7)
  expect_close(compare_curves(fit, "a", 1, scale = "ratio", conf.int = 1 - table$p.value)$lower, 1, 1e-7)
})

test_that("small strata neither bias the arms nor leave their confounding in", {
  withr::local_seed(1)
  data <- data.frame(s = rep(1:150, each = 12), a = rep(1:0, c(3, 9)), z = rnorm(1800))
  fit <- localcox(Surv(time, status) ~ a + z + strata(s), censor(data, rexp(1800, exp(0.5 * data$z)), 1.2))
  expect_lt(abs(expect_silent(compare_curves(fit, "a", 1))$estimate), 0.02)
  frailty <- rnorm(150)[data$s]
  data <- transform(data, a = rbinom(1800, 1, plogis(frailty)), t = rexp(1800, exp(frailty)))
  expect_lt(compare_curves(localcox(Surv(t) ~ a + z, data), "a", 1)$estimate, -0.2)
  expect_gt(compare_curves(localcox(Surv(t) ~ a + z + strata(s), data), "a", 1)$p.value, 0.05)
})

test_that("a value that one stratum lacks is compared, with a warning for its one row", {
  fit <- localcox(Surv(time, status) ~ ph.ecog + age + strata(sex), survival::lung)
  expect_warning(table <- compare_curves(fit, "ph.ecog", 200), class = "localsurv_thin")
  plain <- summary(survfit(Surv(time, status) ~ ph.ecog, survival::lung), times = 200, extend = TRUE)$surv
  expect_close(table$estimate[1:2], plain[2:3] - plain[1], 0.05)
})

test_that("curves and their bands never rise, and stay within 0 and 1", {
  fits <- list(localcox(Surv(time, status) ~ trt + karno + celltype + age, veteran))
  fits[[2]] <- update(fits[[1]], flexible = FALSE)
  for (fit in fits) {
    curves <- quietly(adjusted_curves(fit, "celltype"))
    for (rows in curve_rows(curves)) {
      heights <- cbind(0, curves$lower, curves$surv, curves$upper, 1)[rows, ]
      expect_true(all(diff(heights) <= 0) && all(diff(t(heights)) >= 0))
    }
    expect_lt(max(summary(curves["celltype=adeno"], times = 385, extend = TRUE)$upper), 0.2)
  }
})

test_that("the order of the rows, the unit of time, counts and split rows change nothing", {
  data <- transform(simulated(150), id = 1:150, count = rep(1:2, 75))
  answer <- function(fit, unit = 1) unlist(compare_curves(fit, "group", unit * 1.2)[4:8])
  formula <- Surv(time, status) ~ x + z + group
  expected <- answer(localcox(formula, data))
  expect_close(answer(localcox(formula, transform(data, time = 1e3 * time)[150:1, ]), 1e3), expected, 1e-6)
  split <- survival::survSplit(Surv(time, status) ~ ., data, cut = c(0.31, 0.72))
  expect_close(answer(localcox(Surv(tstart, time, status) ~ x + z + group, split, id = id)), expected, 1e-6)
  expect_close(answer(localcox(formula, data, count)), answer(localcox(formula, data[rep(1:150, data$count), ])), 1e-6)
})

test_that("a unit whose other covariates change is weighted as one, by its first row", {
  withr::local_seed(1)
  data <- transform(simulated(300), id = 1:300, a = 0:1)
  split <- survival::survSplit(Surv(time, status) ~ ., data, cut = 0.51)
  split$z <- split$z + (split$tstart > 0) * rnorm(nrow(split), 0, 1e-3)
  found <- compare_curves(localcox(Surv(tstart, time, status) ~ x + z + a, split, id = id), "a", 1:2)
  whole <- compare_curves(localcox(Surv(time, status) ~ x + z + a, data), "a", 1:2)
  expect_close(unlist(found[4:5]), unlist(whole[4:5]), 2e-3)
})

test_that("subgroups are compared by themselves, with Wald's test of their difference", {
  withr::local_seed(1)
  data <- data.frame(a = 0:1, g = rep(c("u", "v"), each = 600), x = rep(1:300, each = 2))
  data$t <- rexp(1200, exp(-0.5 * data$a * (data$g == "v")))
  table <- compare_curves(localcox(Surv(t) ~ a + g + x, data), "a", 1, within = c("g", "x"))
  expect_equal(table$within, c(NA, "g", "g", "x", "x", "x"))
  expect_equal(table$level, c(NA, "u", "v", "up to 100", "over 100 to 200", "over 200"))
  gain <- function(is_own) diff(tapply(data$t[is_own] > 1, data$a[is_own], mean))
  subgroups <- with(data, list(TRUE, g == "u", g == "v", x <= 100))
  expect_close(table$estimate[1:4], unname(vapply(subgroups, gain, 0)), 1e-6)
  wald <- abs(diff(table$estimate[2:3])) / sqrt(sum(table$std.err[2:3]^2))
  expect_close(qnorm(1 - table$p.heterogeneity[2:3] / 2), c(wald, wald), 0.01)
  expect_true(is.na(table$p.heterogeneity[1]) && table$p.heterogeneity[4] > 0.05)

  lacking <- localcox(Surv(t) ~ a + g, data[data$a == 0 | data$g == "u", ])
  expect_warning(expect_warning(table <- compare_curves(lacking, "a", 1, within = "g"), "Left out.*g v"), "overlap")
  expect_equal(table$level, c(NA, "u"))
  table <- compare_curves(localcox(Surv(t) ~ a + x, data), "a", 1, newdata = data[data$x > 250, ], within = "x")
  expect_equal(table$level, c(NA, "over 200"))
  expect_refusal(compare_curves(lacking, "a", 1, within = "a"), "other than `a`")
})

test_that("the few units that are left at its end do not widen the interval of a restricted mean", {
  fit <- localcox(Surv(time, status) ~ rx + nodes, subset(survival::colon, etype == 2))
  table <- compare_curves(fit, "rx", 2557, "rmst")
  expect_close((table$upper - table$lower) / table$std.err, rep(2 * 1.96, 2), 0.03)
})

test_that("under strong confounding, the subgroups average to the whole", {
  nwtco <- survival::nwtco
  fit <- localcox(Surv(edrel, rel) ~ histol + factor(stage) + age + instit, nwtco)
  table <- quietly(compare_curves(fit, "histol", 1826, within = "stage"))
  expect_lt(abs(weighted.mean(table$estimate[-1], table(nwtco$stage)) - table$estimate[1]), table$std.err[1] / 2)
})

test_that("a kernel's arms have the outcome model of their own rows, whatever was compared before", {
  formula <- Surv(rfstime, status) ~ age + nodes + hormon
  for (data in list(survival::gbsg, transform(survival::gbsg, nodes = rev(nodes)))[c(1, 2, 2, 1)]) {
    kernel <- localsurv(formula, data, bandwidth = "rule")
    expect_close(arm_survival(kernel, "hormon", 1826), arm_survival(localcox(formula, data), "hormon", 1826), 1e-6)
  }
})
