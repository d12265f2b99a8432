# A random small problem, often a degenerate one.
random_case <- function(seed) {
  withr::local_seed(seed)
  n <- sample(c(1:4, 10, 30, 90), 1)
  data <- simulated(n, seed, truncated = TRUE)
  data$status <- rbinom(n, 1, sample(c(0, 0.1, 0.5, 0.9, 1), 1))
  data$right <- ifelse(data$status == 1, data$time, Inf)
  data$left <- ifelse(data$status == 1, data$entry, data$time)
  data$weight <- sample(4, n, TRUE)
  kind <- sample(3, 1)
  list(
    data = data, estimator = if (kind < 3) sample(estimators, 1) else "nonparametric",
    kernel = sample(names(kernel_shapes), 1), bandwidth = sample(list("cv", "rule", c(0.05, 0), c(0.5, 0.5)), 1)[[1]],
    formula = list(
      Surv(time, status) ~ x + group, Surv(entry, time, status) ~ x + group,
      Surv(left, right, type = "interval2") ~ x + group
    )[[kind]],
    band = sample(c(if (kind < 3) "likelihood", "log", "log-log", "plain", "bootstrap"), 1),
    simultaneous = runif(1) < 0.3
  )
}

case_curves <- function(case, data = case$data, points = case$data[1, ]) {
  withr::local_seed(1)
  fit <- quietly(localsurv(
    case$formula, data, weight, estimator = case$estimator, kernel = case$kernel, bandwidth = case$bandwidth
  ))
  quietly(survfit(fit, points, conf.type = case$band, simultaneous = case$simultaneous, B = 20))
}

heights <- function(curves) c(curves$surv, curves$lower, curves$upper)

in_other_units <- function(data, time_unit, x_unit) {
  for (name in c("time", "entry", "left", "right")) data[[name]] <- data[[name]] * time_unit
  transform(data, x = x * x_unit)
}

test_that("curves lie in [0, 1] and never rise, and limits hold them", {
  for (seed in 1:150) {
    curve <- case_curves(random_case(seed))
    ordered <- with(curve, all(0 <= lower, lower <= surv, surv <= upper, upper <= 1, diff(surv) <= 0, cumhaz >= 0))
    expect_true(ordered && !anyNA(as.data.frame(curve)), label = paste("seed", seed))
  }
})

test_that("row order and thread count change nothing, and weights equal repeated rows", {
  for (seed in 1:50) {
    case <- random_case(seed)
    expected <- heights(case_curves(case))
    rows <- rev(seq_len(nrow(case$data)))
    expect_identical(
      withr::with_options(list(localsurv.threads = 3), heights(case_curves(case, case$data[rows, ]))), expected
    )
    copies <- transform(case$data[rep(rows, case$data$weight[rows]), ], weight = 1)
    expect_identical(heights(case_curves(case, copies)), expected)
  }
})

test_that("units change nothing, however extreme", {
  for (seed in 1:60) {
    case <- random_case(seed)
    expected <- heights(case_curves(case))
    units <- 2^(c(30, -30, 300, -300)[1 + c(seed, seed %/% 4) %% 4])
    if (is.numeric(case$bandwidth)) case$bandwidth[1] <- case$bandwidth[1] * units[2]
    case$data <- in_other_units(case$data, units[1], units[2])
    expect_close(heights(case_curves(case)), expected, 1e-6, paste("seed", seed))
  }
})

test_that("a covariate shifted by 1e9 gives the same curves", {
  data <- transform(simulated(), x = round(1024 * x))
  at <- function(shift, fitter, ...) {
    predict(fitter(Surv(time, status) ~ x, transform(data, x = x + shift), ...), list(x = 400 + shift), 1:2)
  }
  for (estimator in estimators) {
    expect_close(at(1e9, localsurv, estimator = estimator), at(0, localsurv, estimator = estimator), 1e-7)
  }
  expect_close(at(1e9, localaft, B = 0), at(0, localaft, B = 0))
})

test_that("no finite input gives NaN or a fault", {
  withr::local_seed(1)
  wild <- function(n) sample(c(0, 1, 2, 10^runif(4, -300, 300)), n, TRUE)
  for (trial in 1:150) {
    n <- sample(c(2, 5, 30), 1)
    data <- data.frame(time = wild(n), status = rbinom(n, 1, 0.7), x = wild(n) * sample(c(-1, 1), n, TRUE))
    bandwidth <- sample(list("cv", 10^runif(1, -300, 300)), 1)[[1]]
    fit <- quietly(localsurv(
      Surv(time, status) ~ x, data, estimator = sample(estimators, 1), kernel = sample(names(kernel_shapes), 1),
      bandwidth = bandwidth
    ))
    types <- c("survival", "cumhaz", "hazard", "rmst")
    values <- lapply(types, function(type) quietly(predict(fit, data, wild(3), type)))
    expect_false(anyNA(c(unlist(values), heights(quietly(survfit(fit, data[1, ]))))), label = paste("trial", trial))
  }
})

test_that("accelerated fits keep these properties", {
  for (seed in 1:12) {
    data <- transform(simulated(60, seed), time = time + z / 100 + 0.1, weight = rep(1:3, 20))
    method <- c("gehan", "stute", "buckley-james", "miller")[1 + seed %% 4]
    curve <- function(data) {
      withr::local_seed(1)
      fit <- quietly(localaft(Surv(time, status) ~ x + group, data, weight, method = method, smooth = seed > 6, B = 10))
      survfit(fit, two_points[1, ])
    }
    expected <- curve(data)
    expect_true(with(expected, all(0 <= lower, lower <= surv, surv <= upper, upper <= 1, diff(surv) <= 0)))
    expect_identical(heights(curve(transform(data[rep(60:1, data$weight[60:1]), ], weight = 1))), heights(expected))
  }
})
