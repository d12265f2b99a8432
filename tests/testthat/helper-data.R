# Simulated lifetimes with tied times, two numeric covariates, a factor and an ordered factor.
simulated <- function(n = 80, seed = 1, truncated = FALSE) {
  withr::local_seed(seed)
  data <- data.frame(
    x = runif(n), z = rnorm(n), group = factor(sample(c("a", "b", "c"), n, TRUE)),
    grade = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high"))
  )
  lifetime <- rweibull(n, 1.5, exp(data$x + 0.3 * (data$group == "b")))
  censoring <- rexp(n, 0.35)
  data$time <- ceiling(20 * pmin(lifetime, censoring)) / 20
  data$status <- as.numeric(lifetime <= censoring)
  if (truncated) {
    data$entry <- floor(20 * data$time * runif(n, 0, 0.6) * rbinom(n, 1, 0.6)) / 20
  }
  data
}

# Simulated visits on a coarse grid, so that rows share end points. Some rows are exact, and some open.
inspected <- function(n = 60, seed = 1) {
  withr::local_seed(seed)
  x <- runif(n)
  time <- ceiling(4 * rweibull(n, 2, 2 * exp(x))) / 4
  left <- pmax(time - sample(0:6, n, TRUE) / 4, 0)
  right <- ifelse(left == time, time, time + sample(c(0:6, Inf), n, TRUE) / 4)
  data.frame(x, left, right = ifelse(left == 0, pmin(right, 9), right))
}

# Simulated cars in the shape of the thesis's data.
thesis_case <- function() {
  read.csv(testthat::test_path("data", "fleet.csv.xz"))
}

estimators <- c("nonparametric", "semiparametric", "proper", "iglesias-perez", "gebauer")

quietly <- function(code) {
  suppressMessages(suppressWarnings(code, classes = "localsurv_warning"))
}

# One fit of each kind, and points at which all of them can be asked.
fit_kinds <- function() {
  withr::local_seed(1)
  data <- simulated(120)
  late <- simulated(120, truncated = TRUE)
  visits <- cbind(inspected(120), data["group"])
  quietly(list(
    nonparametric = localsurv(Surv(time, status) ~ x + group, data),
    semiparametric = localsurv(Surv(time, status) ~ x + group, data, estimator = "semi", censoring = ~ log(.time) + x),
    gebauer = localsurv(Surv(time, status) ~ x + strata(group), data, estimator = "gebauer", kernel = "cauchy"),
    truncated = localsurv(Surv(entry, time, status) ~ sqrt(x) + group, late, kernel = "epanechnikov", bandwidth = 0.6),
    interval = localsurv(Surv(left, right, type = "interval2") ~ x + group, visits, bandwidth = 0.3),
    accelerated = localaft(Surv(time, status) ~ x + group, data, B = 20),
    smooth = localaft(Surv(entry, time, status) ~ x + group, late, bandwidth = 0.5, smooth = TRUE, B = 20),
    cox = localcox(Surv(entry, time, status) ~ x + linear(group), late),
    clustered = localcox(Surv(time, status) ~ x + group, data, cluster = rep(1:60, 2)),
    cox_intervals = localcox(Surv(left, right, type = "interval2") ~ x + group, visits),
    accelerated_intervals = localaft(Surv(left, right, type = "interval2") ~ x + group, visits, B = 20),
    weibull = localaft(Surv(entry, time, status) ~ x + group, late, dist = "weibull", shape = ~x),
    lognormal_intervals = localaft(Surv(left, right, type = "interval2") ~ x + group, visits, dist = "lognormal")
  ))
}

competing_kinds <- function() {
  data <- transform(simulated(120), event = factor(status * (1 + (z > 0))))
  formula <- Surv(time, event) ~ x + group
  list(
    kernel_causes = localsurv(formula, data), cox_causes = localcox(formula, data),
    loglogistic_causes = localaft(formula, data, dist = "loglogistic")
  )
}

two_points <- data.frame(x = c(0.3, 0.7), group = c("a", "b"))

expect_close <- function(actual, expected, tolerance = 1e-9, label = NULL) {
  testthat::expect_length(actual, length(expected))
  gaps <- ifelse(actual == expected | (is.na(actual) & is.na(expected)), 0, abs(actual - expected))
  testthat::expect_lte(max(0, gaps / pmax(1, abs(expected), na.rm = TRUE)), tolerance, label = label)
}

# The error's text, without cli's line breaks.
expect_refusal <- function(code, pattern) {
  error <- testthat::expect_error(code, class = "localsurv_error")
  testthat::expect_match(gsub("\\s+", " ", cli::ansi_strip(conditionMessage(error))), pattern)
}

local_device <- function(frame = parent.frame()) {
  withr::local_pdf(NULL, .local_envir = frame)
  grDevices::dev.control("enable")
}

# The arguments of each call of a graphics primitive on the current page, such as "C_polygon".
drawn <- function(primitive) {
  calls <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  lapply(Filter(function(call) is.list(call[[1]]) && identical(call[[1]]$name, primitive), calls), `[`, -1)
}

# What the tests compare between a saved fit then and now.
# A fit through principal components.
wide_fit <- function() {
  withr::local_seed(1)
  data <- data.frame(matrix(round(rnorm(30 * 101), 1), 30))
  data$time <- rexp(30, exp(2 * data$X1))
  localcox(Surv(time) ~ ., data)
}

wide_answers <- function(fit) {
  quietly(predict(fit, list2DF(lapply(fit$variables, function(column) c(-0.5, 0.5))), 1, interval = "confidence"))
}

saved_answers <- function(fit) {
  curves <- withr::with_seed(1, quietly(survfit(fit, two_points, times = 1:2)))
  list(
    curves = unclass(curves)[c(if (is.null(curves$states)) "surv" else "pstate", "lower", "upper", "n")],
    means = quietly(predict(fit, times = 2, type = "rmst"))
  )
}
