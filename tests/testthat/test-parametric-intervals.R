# The intervals and tests of parametric fits, against direct profiles and exact theory.

one <- data.frame(k = 1)
b_life <- function(fit, p, point = one, ...) {
  table <- predict(fit, point, type = "quantile", p = p, interval = "confidence", ...)
  c(table$lower, table$upper)
}

test_that("with enough failures, limits are where a direct profile has fallen by 1.92", {
  data <- transform(survival::lung, status = status == 2)
  fit <- localaft(Surv(time, status) ~ 1, data, dist = "weibull")
  log_likelihood <- function(shape, scale) {
    with(data, sum(ifelse(status, dweibull(time, shape, scale, TRUE), pweibull(time, shape, scale, FALSE, TRUE))))
  }
  fallen <- function(scale_of) {
    best <- optimize(function(shape) log_likelihood(shape, scale_of(shape)), c(0.5, 3), maximum = TRUE)
    c(logLik(fit)) - best$objective
  }
  half <- qchisq(0.95, 1) / 2
  for (life in b_life(fit, 0.01)) expect_close(fallen(function(shape) life / (-log(0.99))^(1 / shape)), half, 1e-4)
  for (scale in confint(fit, "scale")) expect_close(fallen(function(shape) scale), half, 1e-4)
  for (left in unlist(predict(fit, one, 100, "survival", start.time = 400, remaining = TRUE, interval = "conf")[4:5])) {
    expect_close(fallen(function(shape) ((500^shape - 400^shape) / -log(left))^(1 / shape)), half, 1e-4)
  }
  # A quantile's limit is where the band has its share.
  expect_close(survfit(fit, times = b_life(fit, 0.1)[1])$lower, 0.9, 1e-5)
})

test_that("with few failures, the corrected limits are near the exact ones, where the plain ones are far off", {
  logs <- c(0.3, 1.1, 1.6, 2.9, 0.8)
  fit <- localaft(Surv(exp(logs)) ~ 1, dist = "lognormal")
  expect_close(c(confint(fit, "meanlog")), c(t.test(logs)$conf.int), 0.08)
  expect_close(c(confint(fit, "sdlog")), sd(logs) * sqrt(4 / qchisq(c(0.975, 0.025), 4)), 0.03)
  # The tolerance limit of the noncentral t law. The plain ratio gives -3.3.
  exact <- mean(logs) - qt(0.975, 4, qnorm(0.99) * sqrt(5)) * sd(logs) / sqrt(5)
  expect_close(log(b_life(fit, 0.01)[1]), exact, 0.04)
  x <- c(0, 0, 1, 1, 1)
  fit <- localaft(Surv(exp(logs)) ~ x, dist = "lognormal")
  expect_close(summary(fit)$coefficients[, 4], summary(lm(logs ~ x))$coefficients[2, 4], 0.03)
})

test_that("a test that ends just after a failure has the limits of one that ends with it", {
  lower <- function(end) {
    fit <- localaft(Surv(c(410, 770, 1000, end), c(1, 1, 1, 0)) ~ 1, weights = c(1, 1, 1, 27), dist = "weibull")
    log(b_life(fit, 0.001)[1])
  }
  expect_close(lower(1000.01), lower(1000), 0.01)
})

test_that("a slope's p-value is the level at which its interval reaches 0", {
  for (cluster in list(NULL, rep(1:20, 2))) {
    fit <- localaft(Surv(time, status) ~ x + z, simulated(40), dist = "weibull", cluster = cluster)
    p_value <- summary(fit)$coefficients["x", 4]
    expect_close(min(abs(confint(fit, "x", 1 - p_value))), 0, 1e-3)
    expect_equal(anova(fit)$p.value[1], p_value)
    expect_close(effect_ratios(fit, "x", list(x = 0:1))$lower, exp(confint(fit, "x")[1]), 1e-5)
  }
})

test_that("22 units without a failure show 90% at 90% confidence, and 21 do not", {
  shown <- function(units, fit) {
    predict(fit(Surv(rep(1000, units), numeric(units)) ~ 1), one, 1000, interval = "confidence", conf.int = 0.8)$lower
  }
  laws <- lapply(c("weibull", "lognormal", "loglogistic"), function(dist) {
    function(...) localaft(..., dist = dist, shape = 2)
  })
  for (fit in c(localsurv, laws)) expect_close(c(shown(21, fit), shown(22, fit)), 0.1^(1 / 21:22))
  # Weibayes: a longer test counts by the power of the shape.
  fit <- localaft(Surv(c(10, 20, 20), numeric(3)) ~ 1, dist = "weibull", shape = 3)
  expect_close(c(confint(fit, "scale")), c((17000 / -log(0.025))^(1 / 3), Inf))
  expect_equal(fit$parameters, c(shape = 3, scale = Inf))
  expect_close(b_life(fit, 0.1), c((17000 * log(0.9) / log(0.025))^(1 / 3), Inf))
})

test_that("with a cure, limits reach the edge where the data allow it", {
  fit <- localaft(Surv(hours, status) ~ 1, survival::genfan, dist = "weibull", cure = TRUE)
  expect_equal(confint(fit, "cure")[1], 0)
  limits <- b_life(fit, 0.25)
  expect_close(predict(fit, one, limits[1], "risk", interval = "confidence")$upper, 0.25, 1e-3)
  expect_equal(limits[2], Inf)
  means <- predict(fit, one, c(1e4, Inf), "rmst", interval = "confidence")
  expect_true(means$estimate[2] == Inf && means$lower[2] > means$lower[1])
  expect_equal(confint(fit, conf.int = 0.8), confint(fit, level = 0.8))
  expect_message(life <- predict(fit, one, type = "quantile", p = c(0.1, 0.99)), "ever fails in row 1")
  expect_equal(c(is.na(life)), c(FALSE, TRUE))
})

test_that("a simultaneous band is wider, and the normal one is survreg's delta method", {
  fit <- localaft(Surv(hours, status) ~ 1, survival::genfan, dist = "weibull")
  band <- function(...) survfit(fit, times = 3000, ...)
  expect_close(band(simultaneous = TRUE)$lower, band(conf.int = pchisq(qchisq(0.95, 2), 1))$lower, 1e-7)
  theirs <- survival::survreg(Surv(hours, status) ~ 1, survival::genfan)
  z <- (log(3000) - coef(theirs)[[1]]) / theirs$scale
  error <- sqrt(drop(c(1 / theirs$scale, z) %*% vcov(theirs) %*% c(1 / theirs$scale, z)))
  expect_close(band(conf.type = "log-log")$lower, exp(-exp(z + qnorm(0.975) * error)), 1e-6)
})

test_that("anova compares nested laws by survreg's deviance, a little reduced, and refuses others", {
  formula <- Surv(time, status) ~ karno + celltype
  fit <- localaft(formula, survival::veteran, dist = "weibull")
  deviance <- anova(survival::survreg(formula, survival::veteran))$Deviance[3]
  expect_true(anova(fit)$statistic[2] / deviance > 0.9 && anova(fit)$statistic[2] < deviance)
  expect_equal(anova(update(fit, ~karno), fit)$p.value, anova(fit)$p.value[2])
  expect_equal(anova(update(fit, dist = "exponential"), fit)$df, 1)
  expect_refusal(anova(update(fit, ~karno, dist = "lognormal"), fit), "Neither fit")
  expect_refusal(anova(update(fit, ~age), fit), "Neither fit")
  expect_refusal(anova(update(fit, ~karno, subset = age > 40), fit), "differ in their rows")
})

test_that("check_fit finds a wrong law, a shape that differs and a wrong relation, and passes the right ones", {
  withr::local_seed(2)
  stress <- rep(1:4, 100)
  p_values <- function(life, dist = "weibull") {
    table <- check_fit(localaft(Surv(pmin(life, 2), life < 2) ~ stress, dist = dist))
    stats::setNames(table$p.value, table$check)
  }
  right <- rweibull(400, 2, exp(1 - stress / 3))
  expect_named(p_values(right), c("law", "common shape", "relation"))
  expect_true(all(p_values(right) > 0.05))
  expect_lt(p_values(right, "lognormal")[["law"]], 1e-4)
  expect_lt(p_values(right, "exponential")[["held shape"]], 1e-4)
  expect_lt(p_values(rweibull(400, 1 + stress / 2, exp(1 - stress / 3)))[["common shape"]], 1e-4)
  expect_lt(p_values(rweibull(400, 2, exp(-(stress - 2)^2 / 4)))[["relation"]], 1e-4)
})

test_that("a level without failures leaves the relation to be tested, and a temperature's ratio is in degrees", {
  data <- subset(survival::imotor, temp > 150)
  deviance <- function(formula) -2 * c(logLik(survival::survreg(formula, data)))
  fit <- localaft(Surv(time, status) ~ arrhenius(temp), survival::imotor, dist = "weibull")
  expect_output(print(summary(fit)), "activation\\senergy in eV")
  expect_equal(check_fit(fit)$df[3], 1)
  plain <- deviance(Surv(time, status) ~ arrhenius(temp)) - deviance(Surv(time, status) ~ factor(temp))
  expect_close(check_fit(update(fit, data = data))$statistic[3] / plain, 0.85, 0.1)
  expect_equal(effect_ratios(fit)$compared, "190 vs 150")
})
