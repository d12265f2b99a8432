# The band of a flexible fit lies around a less shrunk estimate than its curve.

# Two groups with 15 events of the first cause. That is too few for a drift, so Cox's model is the unshrunk one.
two_groups <- function(seed) {
  withr::local_seed(seed)
  group <- rep(0:1, 20)
  lifetime <- rexp(40, exp(0.9 * group))
  other <- rexp(40, 0.3)
  end <- sort(lifetime[lifetime < other])[15]
  time <- pmin(lifetime, other, end)
  data.frame(group, time = time / end, cause = factor((time == lifetime) + 2 * (time == other), 0:2))
}

log_hazard <- function(risk) log(-log(1 - risk))

test_that("with one covariate and few events, the band is around Cox's unshrunk curve", {
  for (response in c(quote(Surv(time, cause == 1)), quote(Surv(time, cause)))) {
    cause <- if (is.symbol(response[[3]])) 1
    risks <- function(data, ...) {
      fit <- localcox(reformulate("group", response), data, ...)
      quietly(predict(fit, data.frame(group = 0:1), 1, "risk", cause = cause, interval = "confidence"))
    }
    gaps <- vapply(1:8, function(seed) {
      flexible <- log_hazard(risks(two_groups(seed))[c("estimate", "lower", "upper")])
      plain <- log_hazard(quietly(risks(two_groups(seed), flexible = FALSE))$estimate)
      colMeans(abs(cbind(curve = flexible$estimate, band = (flexible$lower + flexible$upper) / 2) - plain))
    }, c(curve = 0, band = 0))
    expect_gt(mean(gaps["curve", ]), 0.2)
    expect_lt(mean(gaps["band", ]), 0.12)
  }
})

test_that("a shifted band holds its curve, at any times, and along a path that does not change", {
  data <- survival::veteran
  fit <- localcox(Surv(time, status) ~ karno + age + celltype, data)
  whole <- quietly(survfit(fit, data))
  falls <- whole$surv < 1 & whole$surv > 1e-6
  expect_true(all((whole$lower < whole$surv & whole$surv < whole$upper)[falls]))
  kept <- quietly(survfit(fit, data[1, ], times = c(30, 200)))
  expect_close(kept$lower, summary(quietly(survfit(fit, data[1, ])), times = c(30, 200))$lower)

  data <- transform(data, start = 0, id = seq_along(time))
  fit <- localcox(Surv(start, time, status) ~ karno + age + celltype, data)
  path <- transform(data[c(1, 1), ], start = c(0, 50), time = c(50, 300))
  along <- quietly(survfit(fit, path, id = id, times = c(30, 200)))
  expect_close(along$upper, quietly(survfit(fit, data[1, ], times = c(30, 200)))$upper)
})

test_that("the band covers a unit of high risk on a bend that the events cannot prove", {
  unit <- data.frame(x = 1.6, z = 1.6)
  holds <- vapply(1:150, function(seed) {
    withr::local_seed(seed)
    data <- data.frame(x = rnorm(100), z = rnorm(100))
    lifetime <- rexp(100, with(data, 0.3 * exp(0.3 * (x + z + x^2 + z^2))))
    fit <- localcox(Surv(pmin(lifetime, 1), lifetime < 1) ~ x + z, cbind(data, lifetime))
    band <- quietly(predict(fit, unit, 0.5, "cumhaz", interval = "confidence"))
    truth <- 0.15 * exp(0.6 * (1.6 + 1.6^2))
    band$lower < truth && truth < band$upper
  }, TRUE)
  expect_gte(mean(holds), 0.92)
})

test_that("a value just beyond a small sample's range gives no warning, and one well beyond it does", {
  data <- transform(simulated(80), x = seq(0, 1, length.out = 80))
  fit <- localcox(Surv(time, status) ~ x, data)
  early <- min(data$time)
  expect_no_warning(predict(fit, data.frame(x = 1.08), early))
  expect_warning(predict(fit, data.frame(x = 1.12), early), "outside the range")
})
