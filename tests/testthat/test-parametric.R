# The estimates of parametric fits, against `survreg()`, direct likelihoods and worked examples.

laws <- c("weibull", "lognormal", "loglogistic", "exponential")
lung <- na.omit(survival::lung[c("time", "status", "age", "sex", "inst", "ph.ecog")])

expect_survreg <- function(fit, theirs) {
  slopes <- seq_along(coef(fit)) + 1
  expect_close(unname(coef(fit)), unname(coef(theirs)[-1]), 1e-6)
  expect_close(c(logLik(fit)), c(logLik(theirs)), 1e-9)
  expect_close(c(vcov(fit)), c(vcov(theirs)[slopes, slopes]), 1e-6)
  own <- c(coef(theirs)[[1]], theirs$scale)
  expect_close(unname(fit$parameters), if (fit$dist == "lognormal") own else c(1 / own[2], exp(own[1])), 1e-6)
}

test_that("each law equals survreg's, under each kind of censoring, with counts and with clusters", {
  visits <- transform(inspected(150), left = replace(left, left == 0, NA), count = 1:3)
  strict <- survival::survreg.control(rel.tolerance = 1e-13)
  for (dist in laws) {
    both <- function(...) {
      expect_survreg(localaft(..., dist = dist), eval(rlang::expr(
        survival::survreg(!!!rlang::enexprs(...), dist = dist, control = strict)
      )))
    }
    both(Surv(time, status) ~ age * sex + factor(ph.ecog), lung)
    both(Surv(time, status) ~ age, lung, cluster = inst)
    both(Surv(time, status == 2, type = "left") ~ sex, lung)
    both(Surv(left, right, type = "interval2") ~ x, visits, weights = count)
    both(Surv(time, status) ~ arrhenius(temp), survival::imotor)
    both(Surv(hours, status) ~ 1, survival::genfan)
  }
})

test_that("a shape may be held, or differ between groups as survreg's strata do", {
  held <- localaft(Surv(time, status) ~ age, lung, dist = "weibull", shape = 2)
  expect_survreg(held, survival::survreg(Surv(time, status) ~ age, lung, scale = 0.5))
  expect_equal(attr(logLik(held), "df"), 2)
  held <- localaft(Surv(time, status) ~ age, lung, dist = "lognormal", shape = 2)
  expect_survreg(held, survival::survreg(Surv(time, status) ~ age, lung, dist = "lognormal", scale = 2))

  fit <- localaft(Surv(time, status) ~ age, lung, dist = "lognormal", shape = ~ factor(sex))
  strata <- survival::strata
  theirs <- survival::survreg(Surv(time, status) ~ age + strata(sex), lung, dist = "lognormal")
  expect_close(c(logLik(fit), coef(fit)), unname(c(logLik(theirs), coef(theirs)[2])), 1e-7)
  expect_close(summary(fit)$others[, "estimate"], diff(log(unname(theirs$scale))), 1e-6)
  expect_equal(deparse(formula(fit)), "Surv(time, status) ~ age")
})

test_that("late entry and a cure reach the maximum of their direct likelihood", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(600), g = 0:1, entry = runif(600, 0, 0.5))
  life <- ifelse(runif(600) < plogis(data$g - 0.5), Inf, rweibull(600, 1.5, exp(0.3 * data$x)))
  data <- subset(transform(data, time = pmin(life, 4), status = life < 4), time > entry)
  direct <- function(theta) {
    cure <- plogis(theta[4] + theta[5] * data$g)
    scale <- exp(theta[1] + theta[2] * data$x)
    alive <- function(time) cure + (1 - cure) * pweibull(time, exp(theta[3]), scale, lower.tail = FALSE)
    ends <- ifelse(data$status, (1 - cure) * dweibull(data$time, exp(theta[3]), scale), alive(data$time))
    sum(log(ends / alive(data$entry)))
  }
  best <- optim(numeric(5), direct, method = "BFGS", control = list(fnscale = -500, reltol = 1e-14))
  fit <- localaft(Surv(entry, time, status) ~ x, data, dist = "weibull", cure = ~g)
  expect_close(c(logLik(fit)), best$value, 1e-8)
  expect_close(unname(fit$parameters), c(exp(best$par[c(3, 1)]), plogis(best$par[4])), 1e-4)
  expect_close(c(predict(fit, data.frame(x = 0, g = 1), Inf)), plogis(sum(best$par[4:5])), 1e-4)
  expect_true(is.na(predict(fit, data.frame(x = 0, g = 1), type = "quantile", p = 0.5)))
})

test_that("the worked examples of Yu's notes, chapter 3, reproduce", {
  withr::local_seed(1)
  life <- rweibull(100, 1 / 3, exp(6))
  end <- runif(100, 0, 780)
  data <- data.frame(time = pmin(life, end), status = life <= end)
  fit <- localaft(Surv(time, status) ~ 1, data, dist = "weibull")
  expect_close(c(log(fit$parameters[["scale"]]), 1 / fit$parameters[["shape"]]), c(5.985651, 2.781783), 1e-6)
  expect_close(c(exp(logLik(fit))) * 1e149, 2.221519, 1e-6)
  expect_close(sqrt(diag(fit$law$covariance)), c(0.371, 0.113), 1e-3)
  # The exponential mean is the total time over the failures, and a complete log-normal sample gives least squares.
  expect_close(update(fit, dist = "exponential")$parameters[["scale"]], sum(data$time) / sum(data$status))
  logs <- log(life)
  expect_close(
    unname(localaft(Surv(life) ~ 1, dist = "lognormal")$parameters), c(mean(logs), sqrt(mean((logs - mean(logs))^2)))
  )
})

test_that("every type of prediction is that of R's own law", {
  fit <- localaft(Surv(hours, status) ~ 1, survival::genfan, dist = "lognormal")
  law <- as.list(fit$parameters)
  alive <- function(time) plnorm(time, law$meanlog, law$sdlog, lower.tail = FALSE)
  ask <- function(...) c(expect_silent(predict(fit, data.frame(k = 1), ...)))
  expect_close(ask(c(500, 1e6)), alive(c(500, 1e6)))
  expect_close(ask(500, "hazard") * 1e4, 1e4 * dlnorm(500, law$meanlog, law$sdlog) / alive(500))
  expect_close(ask(type = "quantile", p = c(1e-6, 0.5)), qlnorm(c(1e-6, 0.5), law$meanlog, law$sdlog), 1e-8)
  expect_close(ask(Inf, "rmst"), exp(law$meanlog + law$sdlog^2 / 2), 1e-7)
  expect_close(
    ask(3000, "rmst", start.time = 1000, remaining = TRUE), integrate(alive, 1000, 4000)$value / alive(1000), 1e-8
  )
  curves <- survfit(fit)
  expect_close(summary(curves, times = c(333, 7777))$surv, alive(c(333, 7777)))
  expect_close(unname(quantile(curves, 0.001)$quantile), qlnorm(0.001, law$meanlog, law$sdlog), 1e-8)
  expect_close(residuals(fit, "martingale"), with(survival::genfan, status + log(alive(hours))))
})

test_that("each failure mode has the law of its own failures, and their risks add up", {
  data <- transform(simulated(150), mode = factor(status * (1 + (z > 0)), 0:2, c("no", "wear", "shock")))
  fit <- localaft(Surv(time, mode) ~ x, data, dist = "weibull")
  alone <- lapply(c("wear", "shock"), function(own) localaft(Surv(time, mode == own) ~ x, data, dist = "weibull"))
  expect_close(unname(fit$parameters), unlist(lapply(alone, `[[`, "parameters"), use.names = FALSE), 1e-7)
  expect_named(fit$parameters, c("wear.shape", "wear.scale", "shock.shape", "shock.scale"))
  point <- data.frame(x = 0.5)
  ask <- function(fit, ...) unlist(predict(fit, point, type = "quantile", p = 0.1, interval = "confidence", ...))
  expect_message(own <- ask(fit, cause = "shock"), "as if the other causes were removed")
  expect_close(own, ask(alone[[2]]), 1e-4)
  rate <- function(times) c(predict(alone[[1]], point, times, "hazard") * predict(fit, point, times))
  risks <- vapply(1:2, function(cause) predict(fit, point, c(1, 2), "risk", cause = cause), numeric(2))
  expect_close(risks[2, 1], integrate(rate, 0, 2, rel.tol = 1e-10)$value, 1e-7)
  expect_close(rowSums(risks), 1 - c(predict(fit, point, c(1, 2))), 1e-7)
  expect_close(effect_ratios(fit, cause = "shock")$upper, effect_ratios(alone[[2]])$upper, 1e-4)
  expect_close(summary(survfit(fit, point), times = 1)$pstate[2:3], risks[1, ], 1e-7)
})

test_that("repairs follow the power law, whose estimates have a closed form", {
  times <- c(2, 9, 13, 16, 18, 19.5)
  data <- data.frame(id = 1, start = c(0, times), stop = c(times, 20), status = c(rep(1, 6), 0))
  fit <- localaft(Surv(start, stop, status) ~ 1, data, id = id, dist = "weibull", robust = FALSE)
  shape <- 6 / sum(log(20 / times))
  expect_close(unname(fit$parameters), c(shape, 20 / 6^(1 / shape)), 1e-7)
  expect_close(forecast_failures(fit, horizon = 20)$expected, 6 * (2^shape - 1), 1e-6)
})

test_that("the unit of time, a covariate's origin, and counts against copies change nothing", {
  data <- transform(simulated(60), count = rep(1:3, 20))
  ask <- function(formula, data, point, ...) {
    fit <- localaft(formula, data, dist = "loglogistic", ...)
    unlist(predict(fit, data.frame(x = point), type = "quantile", p = 0.05, interval = "confidence")[3:5])
  }
  plain <- ask(Surv(time, status) ~ x, data, 0.5, weights = count)
  expect_close(ask(Surv(time, status) ~ x, data[rep(1:60, data$count), ], 0.5), plain, 1e-7)
  expect_close(ask(Surv(1e9 * time, status) ~ I(1e6 - x), data, 0.5, weights = count) / 1e9, plain, 1e-5)
})

test_that("a likelihood without a maximum, and arguments that do not go together, are refused with the way out", {
  weibull <- function(...) localaft(..., dist = "weibull")
  expect_refusal(weibull(Surv(1:5, rep(0, 5)) ~ 1), "no failures.*give `shape` a value")
  expect_refusal(weibull(Surv(c(2, 5, 5), c(0, 1, 0)) ~ 1), "too few.*Give `shape`")
  expect_refusal(weibull(Surv(rep(5, 9), rep(0:1, c(6, 3)), type = "left") ~ 1), "show the shape")
  expect_refusal(weibull(Surv(time, status) ~ temp, survival::imotor, subset = temp < 180), "slope of `temp` grows")
  expect_refusal(weibull(Surv(qweibull(ppoints(30), 2)) ~ 1, cure = TRUE), "no plateau.*Leave out `cure`")
  expect_refusal(weibull(Surv(time, status) ~ age + I(2 * age), lung), "`I\\(2 \\* age\\)` is constant, or collinear")
  expect_refusal(weibull(Surv(time, status) ~ factor(temp), survival::imotor), "no events at \"150\"")
  expect_refusal(weibull(Surv(0:3) ~ 1), "time of 0")
  expect_refusal(weibull(Surv(time, status) ~ age - 1, lung), "always has an intercept")
  expect_refusal(weibull(Surv(time, status) ~ age, lung, bandwidth = 1), "`bandwidth` is for a free baseline")
  expect_refusal(localaft(Surv(time, status) ~ age, lung, shape = 2), "belong to a law")
  expect_refusal(localaft(Surv(time, status) ~ age, lung, dist = "exponential", shape = 2), "has the shape 1")
  expect_refusal(arrhenius(c(20, -300)), "absolute zero")
})

test_that("among many covariates, a right law is seldom rejected, and a wrong one mostly", {
  withr::local_seed(1)
  rejected <- function(draw) {
    mean(replicate(40, {
      data <- data.frame(matrix(rnorm(700), 70))
      data$time <- exp(data$X1 - data$X2 / 2) * draw(70)
      check_fit(quietly(localaft(Surv(time) ~ ., data, dist = "weibull")))$p.value < 0.05
    }))
  }
  expect_lte(rejected(function(n) rweibull(n, 1.5)), 0.125)
  expect_gt(rejected(function(n) exp(rexp(n))), 0.7)
})
