accelerated <- function(n, seed = 1, censoring_rate = 0.3) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), group = factor(sample(c("a", "b"), n, TRUE)))
  lifetime <- rweibull(n, 1.5, exp(data$x - 0.5 * (data$group == "b")))
  censoring <- rexp(n) / censoring_rate
  cbind(data, time = pmin(lifetime, censoring), status = as.numeric(lifetime <= censoring), weight = sample(3, n, TRUE))
}
formula <- Surv(time, status) ~ x + group

test_that("without censoring, the least-squares methods equal lm", {
  data <- accelerated(50, censoring_rate = 0)
  expected <- coef(lm(log(time) ~ x + group, data, weights = weight))[-1]
  for (method in c("stute", "buckley-james", "miller")) {
    expect_equal(coef(localaft(formula, data, weight, method = method, B = 0)), expected)
  }
})

test_that("Buckley-James gives the slope worked by hand", {
  x <- c(2, 1, 1, 2)
  expect_close(coef(localaft(Surv(exp(c(3, 4, 1, 7)), c(1, 0, 1, 1)) ~ x, method = "buckley-james", B = 0)), 2, 1e-7)
})

test_that("Stute's and Gross and Lai's slopes are lm's with product-limit weights", {
  data <- transform(accelerated(80), entry = time * rep(c(0, 0.4), 40))
  for (response in c(quote(Surv(time, status)), quote(Surv(entry, time, status)))) {
    curve <- survfit(eval(response, data) ~ 1)
    data$mass <- -diff(c(1, curve$surv))[match(data$time, curve$time)]
    fit <- localaft(eval(response, data) ~ x + group, data, method = "stute", B = 0)
    expect_equal(coef(fit), coef(lm(log(time) ~ x + group, data, weights = mass))[-1])
  }
})

test_that("Miller's slopes are where lm, weighted by the residuals' Kaplan-Meier masses, comes to rest", {
  for (seed in 1:5) {
    data <- accelerated(60, seed)
    design <- model.matrix(~ x + group, data)[, -1]
    improved <- function(slopes) {
      residuals <- drop(log(data$time) - design %*% slopes)
      curve <- survfit(Surv(exp(residuals), data$status | residuals == max(residuals)) ~ 1, weights = data$weight)
      coef(lm(log(data$time) ~ design, weights = -diff(c(1, curve$surv))[rank(residuals)]))[-1]
    }
    start <- coef(lm(log(time) ~ x + group, data, weights = weight * status))[-1]
    path <- do.call(rbind, Reduce(function(slopes, step) improved(slopes), 1:60, start, accumulate = TRUE))
    cycle <- unique(round(tail(path, 20), 10))
    expect_close(coef(localaft(formula, data, weight, method = "miller", B = 0)), colMeans(cycle), 1e-7)
  }
})

test_that("Gehan's slopes minimise the direct loss", {
  for (seed in 1:10) {
    data <- accelerated(15 + 3 * seed, seed)
    design <- model.matrix(~ x + group, data)[, -1]
    loss <- function(slopes) {
      residuals <- drop(log(data$time) - design %*% slopes)
      sum(outer(data$weight * data$status, data$weight) * pmax(-outer(residuals, residuals, "-"), 0))
    }
    slopes <- coef(localaft(formula, data, weight, B = 0))
    searches <- lapply(list(slopes, c(0, 0)), optim, loss, control = list(reltol = 1e-14, maxit = 2000))
    expect_lte(loss(slopes), min(vapply(searches, `[[`, 0, "value")) * (1 + 1e-8))
  }
})

test_that("Gehan's slopes allow for late entry", {
  data <- withr::with_seed(2, subset(transform(accelerated(12000), entry = runif(12000, 0, 1.5)), entry < time))
  expect_close(coef(localaft(Surv(entry, time, status) ~ x + group, data, B = 0)), c(1, -0.5), 0.08)
})

test_that("the curve is the product-limit curve of the residual times, stretched", {
  data <- accelerated(100)
  times <- c(0.5, 1, 2)
  point <- data.frame(x = 0.7, group = "b")
  for (bandwidth in c(Inf, 0.3)) {
    fit <- localaft(formula, data, bandwidth = bandwidth, B = 0)
    expect_close(residuals(fit), log(data$time) - model.matrix(~ x + group, data)[, -1] %*% coef(fit))
    rescaled <- transform(data, time = signif(exp(residuals(fit) + sum(coef(fit) * c(0.7, 1))), 7))
    direct <- direct_curve(rescaled, point, direct_weights(data, point, fit$bandwidth))
    expect_close(predict(fit, point, times), direct$surv[findInterval(times, direct$time)])
    expect_close(summary(survfit(fit, point), times = times)$surv, predict(fit, point, times))
    expect_close(predict(fit, point, 2, start.time = 1), predict(fit, point, 2) / predict(fit, point, 1))
  }
})

test_that("standard errors are near survreg's, and bands include the slopes' uncertainty", {
  data <- accelerated(400)
  fit <- withr::with_seed(1, localaft(formula, data))
  errors <- sqrt(diag(vcov(fit)))
  expect_close(errors / sqrt(diag(vcov(survival::survreg(formula, data))))[2:3], c(1.2, 1.2), 0.25)
  expect_close(confint(fit, "x", 0.9), coef(fit)[["x"]] + qnorm(c(0.05, 0.95)) * errors[["x"]])
  expect_equal(summary(fit)$time_ratios[, "time ratio"], exp(coef(fit)))
  expect_output(print(summary(fit)), "Time ratios")
  error_at <- function(x) {
    point <- data.frame(x, group = "a")
    survfit(fit, point, times = predict(fit, point, type = "quantile"))$std.err
  }
  expect_gt(error_at(0.99), 1.2 * error_at(0.5))
  expect_identical(survfit(fit)$lower, survfit(fit)$lower)

  skipped <- update(fit, B = 0)
  expect_null(survfit(skipped)$lower)
  expect_refusal(vcov(skipped), "`B` was 0")
})

test_that("the hazard matches a direct local linear smoother", {
  data <- accelerated(60)
  weights <- direct_weights(data, list(x = 0.5), c(x = 0.3))
  direct <- function(time, bandwidth = 0.8) {
    kernel <- function(at) pmax(0, 1 - ((at - time) / bandwidth)^2)
    grid <- seq(5e-5, time + bandwidth, by = 1e-4)
    at_risk <- drop(outer(grid, data$time, "<=") %*% weights)
    moments <- vapply(0:2, function(power) 1e-4 * sum(kernel(grid) * (grid - time)^power * at_risk), 0)
    corrected <- kernel(data$time) * (moments[3] - moments[2] * (data$time - time))
    max(0, sum(corrected * weights * data$status) / (moments[1] * moments[3] - moments[2]^2))
  }
  fit <- localsurv(Surv(time, status) ~ x, data, bandwidth = 0.3)
  times <- c(0.2, 1, 1.8)
  expect_close(predict(fit, list(x = 0.5), times, "hazard", smooth = 0.8), vapply(times, direct, 0), 1e-4)
})

test_that("smooth hazards and curves follow a Weibull truth", {
  data <- accelerated(4000)
  point <- data.frame(x = 0.6, group = "a")
  times <- qweibull(2:8 / 10, 1.5, exp(0.6))
  surviving <- pweibull(times, 1.5, exp(0.6), lower.tail = FALSE)
  fit <- localaft(formula, data, smooth = TRUE, B = 0)
  expect_close(predict(fit, point, times, "hazard") * surviving / dweibull(times, 1.5, exp(0.6)), rep(1, 7), 0.2)
  expect_close(predict(fit, point, times), surviving, 0.03)
  expect_close(predict(fit, point, predict(fit, point, type = "quantile", p = 0.3)), 0.7)
})

test_that("what cannot be fitted is refused by its cause", {
  data <- accelerated(40)
  expect_refusal(localaft(formula, transform(data, status = 0)), "no events")
  expect_refusal(localaft(formula, within(data, time[3] <- 0)), "`time` is a time of 0 in row 3")
  expect_refusal(localaft(Surv(time, status) ~ x + I(2 * x), data), "`I\\(2 \\* x\\)` is constant, or collinear")
  expect_refusal(localaft(formula, transform(data, x = 1)), "`x` is constant")
  expect_refusal(localaft(formula, within(data, status[group == "b"] <- 0)), "`group` has no events at \"b\"")
  expect_refusal(localaft(Surv(time, status) ~ strata(group), data), "does not take `strata\\(\\)`")
  for (method in c("buckley-james", "miller")) {
    expect_refusal(localaft(Surv(time / 2, time, status) ~ x, data, method = method), "biased under left truncation")
  }
})

test_that("a solver that does not settle says so", {
  data <- simulated(10, seed = 18, truncated = TRUE)
  unsettled <- function(...) expect_warning(localaft(..., data, B = 0), "did not settle", class = "localsurv_unsettled")
  unsettled(Surv(entry, time, status) ~ x + z)
  unsettled(Surv(time, status) ~ x + z, method = "buckley-james")
})

test_that("Gehan's slope on many rows is the root of its estimating function", {
  rows <- simulated(25000)
  slope <- coef(localaft(Surv(time, status) ~ x, rows, B = 0))
  score <- function(slope) {
    own <- rows[order(slope * rows$x - log(rows$time)), ]
    sum(own$status * (own$x * seq_along(own$x) - cumsum(own$x)))
  }
  expect_lt(score(slope - 0.001) * score(slope + 0.001), 0)
})
