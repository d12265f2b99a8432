# Explanations, against Shapley's sum over all coalitions of `predict()`'s risks.

brute_force <- function(fit, row, reference, time, cause = NULL) {
  names <- names(reference)
  coalitions <- as.matrix(expand.grid(rep(list(c(FALSE, TRUE)), length(names))))
  mixed <- reference[rep(1, nrow(coalitions)), , drop = FALSE]
  for (place in seq_along(names)) mixed[coalitions[, place], place] <- row[[names[place]]]
  risks <- quietly(predict(fit, mixed, time, "risk", cause = cause))[, 1]
  stats::setNames(vapply(seq_along(names), function(place) {
    without <- which(!coalitions[, place])
    gains <- risks[without + 2^(place - 1)] - risks[without]
    sum(gains / choose(length(names) - 1, rowSums(coalitions)[without])) / length(names)
  }, 0), names)
}

paired <- withr::with_seed(1, {
  data <- data.frame(
    a = rnorm(600), b = rnorm(600), c = runif(600, 1, 3), g = sample(c("p", "q", "r"), 600, TRUE),
    site = sample(c("u", "v"), 600, TRUE), centre = sample(letters[1:6], 600, TRUE)
  )
  life <- with(data, rweibull(600, c / 1.5, exp(-a * b - 0.7 * a - 0.5 * (g == "q") - 0.4 * (site == "u"))))
  data <- transform(data, time = pmin(life, 3), status = as.numeric(life < 3))
  transform(data, event = factor(status * (1 + (runif(600) < plogis(b))), 0:2, c("none", "wear", "shock")))
})

expect_shapley <- function(fit, names, cause = NULL, data = paired) {
  found <- quietly(explain_fit(fit, data[1:3, ], 1, cause, data[9, ]))
  for (row in 1:3) {
    own <- found$contribution[found$row == row]
    expect_equal(own, unname(brute_force(fit, data[row, ], data[9, names], 1, cause)), tolerance = 1e-10)
  }
}

test_that("contributions are Shapley's, with a pair, bends, drifts, the index, strata, causes and missing values", {
  fit <- localcox(Surv(time, status) ~ a + b + c + g + strata(site), paired)
  expect_true(any(vapply(fit$hazards[[1]]$blocks, function(own) length(own$parts) == 2 && own$log_odds > 3, TRUE)))
  expect_shapley(fit, c("a", "b", "c", "g", "site"))
  expect_shapley(update(fit, Surv(time, event) ~ .), c("a", "b", "c", "g", "site"), "shock")
  gaps <- transform(paired, a = replace(a, seq(1, 600, 7), NA), b = replace(b, seq(2, 600, 9), NA))
  fit <- localcox(Surv(time, status) ~ a + linear(b) + offset(log(c)) + (1 | centre), gaps, na.action = na.pass)
  expect_shapley(fit, c("a", "b", "c", "centre"), data = gaps)
})

test_that("so are those of written interactions, of terms that share a variable, and of the other models", {
  formula <- Surv(time, status) ~ a * b + g
  for (fit in list(
    localcox(formula, paired), localaft(formula, paired, B = 0), localaft(formula, paired, dist = "weibull"),
    localsurv(Surv(time, status) ~ a + b + g, paired, bandwidth = c(0.5, 0.5, 0.3)),
    localcox(Surv(time, status) ~ a + I(a^2) + splines::ns(b, 2) + g, paired, flexible = FALSE)
  )) {
    expect_shapley(fit, c("a", "b", "g"))
  }
})

test_that("they add up to each row's risk less the average row's, or less the mean of several references", {
  gbsg <- survival::gbsg
  fit <- localcox(Surv(rfstime, status) ~ age + meno + size + factor(grade) + nodes + pgr + er + hormon, gbsg)
  found <- quietly(explain_fit(fit, gbsg, 1826))
  risks <- quietly(predict(fit, gbsg, 1826, "risk"))[, 1]
  expect_lt(max(abs(rowsum(found$contribution, found$row) - (risks - found$average))), 1e-10)
  typical <- transform(as.data.frame(t(colMeans(gbsg))), grade = 2, meno = 1, hormon = 0)
  expect_equal(found$average, predict(fit, typical, 1826, "risk")[[1]])
  expect_equal(found$value[found$row == 1], as.character(unlist(gbsg[1, 2:9])))
  several <- explain_fit(fit, gbsg[1, ], 1826, reference = gbsg[2:6, ])
  expect_equal(c(several$average, sum(several$contribution)), c(mean(risks[2:6]), risks[1] - mean(risks[2:6])))
})

test_that("with many covariates they still add up, and lie within their errors of Shapley's", {
  withr::local_seed(1)
  data <- data.frame(matrix(rnorm(150 * 300), 150))
  data$time <- rexp(150, exp(rowSums(data[1:13]) / 2))
  fit <- localcox(Surv(time) ~ ., data[c(1:13, 301)], flexible = FALSE)
  found <- quietly(explain_fit(fit, data[1, ], 1))
  expect_lt(max(abs(found$contribution - brute_force(fit, data[1, ], found$reference, 1)) / found$std.error), 4)
  expect_lt(max(found$std.error), 0.01)
  wide <- quietly(explain_fit(localcox(Surv(time) ~ ., data), data[1:2, ], 1))
  expect_equal(c(rowsum(wide$contribution, wide$row)), wide$risk - wide$average, tolerance = 1e-10)
})

test_that("a row without a risk has no contributions, and bad questions are refused", {
  local_device()
  fit <- localcox(Surv(time, status) ~ a + g, paired)
  found <- explain_fit(fit, data.frame(a = c(NA, 1), g = "q"), 1)
  expect_equal(is.na(found$contribution), c(TRUE, TRUE, FALSE, FALSE))
  expect_error(plot(found, row = 1), "no risk to draw")
  expect_output(print(explain_fit(fit, paired[0, ], 1)), "0 rows")
  expect_error(explain_fit(fit, paired), "`time` is needed")
  expect_error(explain_fit(fit, paired, 1:2), "one finite time")
  expect_error(explain_fit(fit, paired, 1, reference = data.frame(a = NA, g = "q")), "row to compare with")
})
