turnbull <- function(left, right, ...) {
  quietly(survfit(localsurv(Surv(left, right, type = "interval2") ~ 1, ...), conf.type = "none"))
}

# The largest Σ w/P over the rows that cover a time, as a share of Σ w. It is 1 at the maximum.
optimality <- function(masses, left, right, weights = 1) {
  covers <- function(times) {
    holds_left <- left == right | (left == 0 & is.finite(right))
    (outer(left, times, "<") | (holds_left & outer(left, times, "=="))) & outer(right, times, ">=")
  }
  weights <- rep_len(weights, length(left))
  weights[weights < 1e-8 * max(weights)] <- 0
  chances <- drop(covers(masses$right) %*% masses$mass)
  max(ifelse(weights > 0, weights / chances, 0) %*% covers(unique(right))) / sum(weights)
}

test_that("the worked cases give their masses", {
  expect_equal(
    turnbull(c(0, 2, 4, 3, 9), c(5, 2, 7, 8, Inf))$masses[[1]],
    data.frame(left = c(2, 4, 9), right = c(2, 5, Inf), mass = c(4, 8, 3) / 15)
  )
  expect_equal(
    turnbull(c(1, 1, 3, 3, 0, 5), c(5, 5, 7, 7, 3, Inf))$masses[[1]],
    data.frame(left = c(1, 3, 5), right = c(3, 5, 7), mass = 1 / 3)
  )
  flat <- turnbull(c(1, 2, 2, 5, 1), c(4, 2, 6, 5, 6))$masses[[1]]
  expect_close(flat$mass[flat$left == flat$right], c(0.5, 0.5), 2e-3)
})

test_that("the optimality condition holds on real data", {
  skip_if_not_installed("KMsurv")
  skip_if_not_installed("Epi")
  data(bcdeter, package = "KMsurv", envir = environment())
  data(hivDK, package = "Epi", envir = environment())
  days <- function(date, open) replace(as.numeric(date - hivDK$entry[1]), is.na(date), open)
  for (ends in list(
    list(bcdeter$lower, replace(bcdeter$upper, is.na(bcdeter$upper), Inf)),
    list(days(hivDK$well, 0), days(hivDK$ill, Inf))
  )) {
    known <- ends[[1]] > 0 | is.finite(ends[[2]])
    masses <- turnbull(ends[[1]], ends[[2]])$masses[[1]]
    expect_close(c(optimality(masses, ends[[1]][known], ends[[2]][known]), sum(masses$mass)), c(1, 1), 1e-6)
  }
})

test_that("the optimality condition holds with kernel weights, ties and shared end points", {
  for (seed in 1:25) {
    data <- inspected(10 * seed, seed)
    point <- data.frame(x = seed / 26)
    fit <- localsurv(Surv(left, right, type = "interval2") ~ x, data, bandwidth = 0.1)
    masses <- quietly(survfit(fit, point, conf.type = "none"))$masses[[1]]
    expect_close(optimality(masses, data$left, data$right, direct_weights(data, point, c(x = 0.1))), 1, 1e-6)
  }
})

test_that("right-censored rows alone give Beran's curve, from start.time too", {
  data <- transform(simulated(), right = ifelse(status == 1, time, NA))
  interval <- localsurv(Surv(time, right, type = "interval2") ~ x + group, data, bandwidth = 0.4)
  beran <- localsurv(Surv(time, status) ~ x + group, data, bandwidth = 0.4)
  for (type in c("survival", "cumhaz", "rmst", "quantile", "hazard")) {
    for (start in c(0, 0.5)) {
      read <- function(fit) predict(fit, two_points, c(0.6, 1, 2), type, 1:2 / 3, start.time = start, smooth = 1)
      expect_close(read(interval), read(beran), 1e-7, type)
    }
  }
})

test_that("current-status data give the isotonic regression of the status", {
  withr::local_seed(1)
  visit <- sort(runif(200, 0.1, 2))
  failed <- rexp(200) < visit
  fit <- localsurv(Surv(ifelse(failed, NA, visit), ifelse(failed, visit, NA), type = "interval2") ~ 1)
  expect_close(predict(fit, list(), visit), 1 - isoreg(as.numeric(failed))$yf, 1e-7)
})

test_that("every way to write the rows gives one curve", {
  data <- inspected()
  expected <- with(data, turnbull(left, right))$masses
  expect_equal(with(data, turnbull(replace(left, left == 0, NA), replace(right, right == Inf, NA)))$masses, expected)
  expect_equal(with(data, turnbull(replace(left, left == 0, -Inf), right))$masses, expected)
  masses <- function(formula) survfit(localsurv(formula, data), conf.type = "none")$masses
  data$code <- with(data, ifelse(right == Inf, 0, ifelse(left == right, 1, ifelse(left == 0, 2, 3))))
  expect_equal(masses(Surv(ifelse(code == 2, right, left), right, code, type = "interval") ~ 1), expected)
  data$made <- with(data, Surv(replace(left, left == 0, NA), right, type = "interval2"))
  expect_equal(masses(made ~ 1), expected)
  data$seen <- rep(0:1, 30)
  expect_equal(
    masses(Surv(left + 1, seen, type = "left") ~ 1), with(data, turnbull(seen * (left + 1), left + 1))$masses
  )
})

test_that("mass says where the curve falls, and mass on an unbounded interval is never drawn", {
  drops <- function(mass) {
    curve <- turnbull(c(1, 5, 9), c(3, 6, Inf), mass = mass)
    expect_close(min(curve$surv), 1 / 3)
    curve$time[curve$n.event > 0]
  }
  expect_equal(lapply(c("left", "midpoint", "right"), drops), list(c(1, 5), c(2, 5.5), c(3, 6)))
})

test_that("start.time divides the curve by its value there", {
  fit <- localsurv(Surv(left, right, type = "interval2") ~ x, inspected(), bandwidth = 0.3)
  whole <- predict(fit, two_points, c(2.1, 3, 4))
  expect_close(predict(fit, two_points, c(3, 4), start.time = 2.1), whole[, -1] / whole[, 1])
})

test_that("bands come from the bootstrap at any level, and cross-validation finds the covariate that matters", {
  fits <- lapply(1:5, function(seed) {
    localsurv(Surv(left, right, type = "interval2") ~ x + idle, transform(inspected(300, seed), idle = rev(x)))
  })
  chosen <- sapply(fits, `[[`, "bandwidth")
  expect_lt(max(chosen["x", ]), 0.3)
  expect_equal(median(chosen["idle", ]), Inf)
  fit <- fits[[1]]
  band <- function(level) withr::with_seed(1, survfit(fit, times = 2:4, conf.int = level))
  expect_equal(band(0.95)$conf.type, "bootstrap")
  expect_true(all(band(0.95)$lower < band(0.5)$lower & band(0.95)$upper > band(0.5)$upper))
  expect_equal(rank_covariates(fit)$covariate[1], "x")
  expect_gt(with(survival_profile(fit, 3, "x", B = 20), cor(value, surv)), 0.9)
})

test_that("what does not apply is refused by name", {
  data <- inspected()
  formula <- Surv(left, right, type = "interval2") ~ x
  expect_refusal(turnbull(c(1, 5, 2, 8), c(2, 4, 3, 7)), "left end above its right end in rows 2 and 4")
  made <- suppressWarnings(Surv(c(1, 5), c(2, 4), type = "interval2"))
  expect_refusal(localsurv(made ~ 1), "left end above its right end in row 2")
  expect_refusal(localsurv(formula, data, estimator = "semiparametric"), "need exit times")
  expect_refusal(localsurv(formula, data, bandwidth = "bootstrap"), "needs exit times")
  expect_refusal(localaft(formula, data, method = "stute"), "does not take left- or interval-censored")
  expect_refusal(survfit(localsurv(formula, data), conf.type = "likelihood"), "no likelihood-ratio band")
})
