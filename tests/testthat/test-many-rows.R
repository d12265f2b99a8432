# The shortcuts that only many rows take, against the ways that few rows take.

many <- withr::with_seed(1, {
  data <- data.frame(x = runif(14000), z = runif(14000), w = runif(14000), family = seq_len(14000) %% 100)
  data$rate <- exp(data$x + 0.5 * (data$z > 0.6))
  life <- rexp(14000, data$rate)
  transform(data, time = pmin(life, 1.5), status = as.numeric(life < 1.5))
})
some <- transform(many[1:1500, ], cause = factor(status * (1 + (w > time))))

test_that("among many events, only a spline that shows a bend keeps all its columns, and the curves are right", {
  fit <- localcox(Surv(time, status) ~ x + z + w, many)
  expect_equal(vapply(fit$hazards[[1]]$codings, function(own) ncol(own$bend), 0), c(4, 15, 4))
  units <- many[abs(many$z - 0.6) > 0.07, ][1:200, ]
  found <- predict(fit, units, 0.5, interval = "confidence")
  truth <- exp(-0.5 * units$rate)
  expect_lt(sqrt(mean((found$estimate - truth)^2)), 0.012)
  expect_gt(mean(found$lower < truth & truth < found$upper), 0.85)
})

test_that("limits at a few times are those of the whole curve, also with clusters and with causes", {
  times <- c(0.1, 0.7)
  for (formula in c(Surv(time, status) ~ x + z, Surv(time * x / 2, time, status) ~ x + strata(w > 0.5))) {
    fits <- list(localcox(formula, some, cluster = family), localcox(formula, some))
    for (fit in c(fits, list(localcox(formula, some, flexible = FALSE)))) {
      found <- quietly(predict(fit, some[1:2, ], times, interval = "confidence"))
      whole <- quietly(summary(survfit(fit, some[1:2, ]), times))
      expect_close(c(found$lower, found$upper), c(whole$lower, whole$upper), 1e-9)
    }
  }
  fit <- localcox(Surv(time, cause) ~ x + z + w, some)
  found <- predict(fit, some[1, ], times, "risk", cause = 2, interval = "confidence")
  whole <- summary(survfit(fit, some[1, ]), times)
  expect_lt(max(abs(c(found$lower, found$upper) - c(whole$lower[, 3], whole$upper[, 3]))), 2e-4)
})

test_that("the limits of remaining lives from each unit's own age are those of its whole curve from there", {
  ages <- c(0, 0.2, some$time[5], 0.9)
  formula <- Surv(time * x / 2, time, status) ~ x + z
  for (fit in list(localcox(formula, some), localcox(formula, some, cluster = family), localsurv(formula, some))) {
    ask <- function(...) quietly(predict(fit, ..., interval = "confidence"))
    found <- ask(some[1:4, ], c(0.5, 0.1), start.time = ages, remaining = TRUE)
    for (row in 1:4) {
      start <- ages[row] * (1 + 3 * tie_tolerance)
      whole <- quietly(summary(survfit(fit, some[row, ], start.time = start), start + c(0.1, 0.5)))
      expect_close(unlist(found[found$row == row, c("lower", "upper")]), c(rev(whole$lower), rev(whole$upper)), 1e-7)
    }
  }
})

test_that("among many events, every answer is that of each unit's whole curve, from one age or from each unit's", {
  data <- transform(many[1:5000, ], cause = factor(status * (1 + (w > time))), time = time * (1 + w * (time > 0.2)))
  units <- transform(data[1:4, ], x = c(0, 1, 2, 9))
  fit <- localcox(Surv(time, cause) ~ linear(x) + w + strata(z > 0.8), data)
  # A column for each answer, from the steps of survfit().
  by_hand <- function(row, start, times) {
    curve <- quietly(survfit(fit, units[row, ], start.time = start, conf.type = "none"))
    steps <- findInterval(times, curve$time) + 1
    alive <- c(1, curve$pstate[, 1])
    area <- function(time) start + sum(alive * diff(pmin(c(start, curve$time, Inf), time)))
    reached <- function(share) curve$time[which(1 - alive[-1] >= share)[1]]
    cbind(
      alive[steps], c(0, curve$pstate[, 3])[steps], c(0, curve$cumhaz[, 2])[steps], vapply(times, area, 0),
      vapply(c(0.1, 0.99), reached, 0)
    )
  }
  # One of the ages is that of a failure, which a unit's remaining life has left behind.
  for (starts in list(0, 0.1, c(0, 0.1, data$time[4], 0.02))) {
    for (remaining in c(FALSE, TRUE)) {
      ask <- function(...) quietly(predict(fit, units, ..., start.time = starts, remaining = remaining))
      times <- c(0.6, 2)
      found <- list(
        ask(times), ask(times, "risk", cause = 2), ask(times, "cumhaz", cause = 2), ask(times, "rmst"),
        ask(type = "quantile", p = c(0.1, 0.99))
      )
      for (row in 1:4) {
        start <- rep_len(starts, 4)[row] * (1 + remaining * 3 * tie_tolerance)
        origin <- remaining * start
        expected <- by_hand(row, start, origin + times) - rep(c(0, 0, 0, origin, origin), each = 2)
        expect_close(vapply(found, function(own) own[row, ], times), expected, 2e-7)
      }
    }
  }
  for (cause in list(NULL, 2)) {
    hazards <- function(...) quietly(predict(fit, units, 0:29 / 10, "hazard", cause = cause, ...))
    expect_close(hazards(), hazards(start.time = 0, remaining = TRUE))
    # From the steps of the first unit's curve, with the exposure on a fine grid.
    curve <- quietly(survfit(fit, units[1, ], conf.type = "none"))
    exits <- sort(data$time[(data$z > 0.8) == (units$z[1] > 0.8)])
    at_risk <- function(times) length(exits) - findInterval(times, exits, left.open = TRUE)
    events <- at_risk(curve$time) * diff(c(0, rowSums(curve$cumhaz[, cause %||% 1:2, drop = FALSE])))
    direct <- function(time) {
      grid <- seq(5e-6, 2, by = 1e-5)
      moment <- function(power, at, mass) sum(pmax(0, 1 - ((at - time) / 0.3)^2) * (at - time)^power * mass)
      exposure <- vapply(0:2, moment, 0, grid, 1e-5 * at_risk(grid))
      solve(matrix(exposure[c(1, 2, 2, 3)], 2), vapply(0:1, moment, 0, curve$time, events))[1]
    }
    ask <- function(...) {
      quietly(predict(fit, units, c(0.05, 0.4), "hazard", cause = cause, smooth = 0.3, start.time = 1:4 / 10, ...))[1, ]
    }
    expect_close(c(ask(), ask(remaining = TRUE)), c(0, vapply(c(0.4, 0.15, 0.5), direct, 0)), 1e-5)
  }
  fit <- update(fit, flexible = FALSE)
  lost <- function(x) {
    curve <- quietly(survfit(fit, replace(units[1, ], "x", x), conf.type = "none"))
    sum(curve$pstate[, 3] * diff(pmin(c(curve$time, Inf), 1)))
  }
  found <- quietly(compare_curves(fit, "x", 1, "rmst", values = 0:1, newdata = units[1, ], cause = 2))
  expect_close(found$estimate, lost(1) - lost(0), 2e-7)
})

test_that("among many events, an answer with a tail is that within the data, and then the smooth hazards'", {
  data <- transform(many[1:5000, ], cause = factor(status * (1 + (w > time))))
  data <- transform(data, cause = replace(cause, x < 0.2 & time > 1, "0"), time = ifelse(x < 0.2, pmin(time, 1), time))
  fit <- localcox(Surv(time, cause) ~ x + z, data)
  units <- data.frame(x = c(0.05, 0.5, 0.9), z = 0.3)
  ask <- function(row, ...) quietly(predict(fit, units[row, ], ...))
  for (starts in list(0, 0.3, c(0.2, 1.7, 0.6))) {
    with_tail <- function(...) ask(1:3, ..., tail = "weibull", start.time = starts, remaining = TRUE)
    found <- cbind(
      with_tail(3), with_tail(3, "risk", cause = 2), with_tail(3, "cumhaz", cause = 2), with_tail(3, "rmst")
    )
    ends <- predict_points(continued(fit, "weibull"), read_points(fit, units), core_question(1))$support$until
    expect_lt(ends[1], ends[2])
    for (row in 1:3) {
      start <- rep_len(starts, 3)[row]
      part <- function(from, to, tail) {
        own <- function(...) ask(row, to - from, ..., tail = tail, start.time = from, remaining = TRUE)
        if (to == from) c(1, 0, 0, 0) else c(own(), own("risk", cause = 2), own("cumhaz", cause = 2), own("rmst"))
      }
      within <- part(start, max(start, ends[row]), "level")
      beyond <- part(max(start, ends[row]), start + 3, "smooth")
      expect_close(found[row, ], within * c(0, 1, 1, 1) + beyond * c(within[1], within[1], 1, within[1]), 1e-6)
    }
    expect_close(with_tail(type = "quantile", p = 1 - found[1, 1])[1], 3, 1e-6)
  }
  expect_close(ask(2, 3, tail = "weibull", start.time = 2), ask(2, 3, tail = "smooth", start.time = 2))
})

test_that("among many events, a curve that has all but ended has not for a unit that is alive late", {
  fit <- localcox(Surv(time, status) ~ x + z, many, flexible = FALSE)
  points <- read_points(fit, data.frame(x = rep(0.99, 3), z = 0.99))
  support <- predict_points(fit, points, core_question(2, "survival", c(0, 0.001, 1.4)))$support
  expect_equal(support$is_spent, c(TRUE, TRUE, FALSE))
})

test_that("among matched pairs, a mean's error is the delta method's, in coxph's slope and each jump", {
  data <- transform(some[1:400, ], pair = rep(1:200, 2), time = time + (status == 0) * w)
  fit <- localcox(Surv(time, status) ~ x + strata(pair), data, flexible = FALSE)
  found <- quietly(compare_curves(fit, "x", 0.6, "rmst", values = 0:1, newdata = data[1:200, ]))
  cox <- survival::coxph(survival::Surv(time, status) ~ x + strata(pair), data)
  # Each pair's difference of areas, from its events' jumps at the slope.
  events <- data[data$status == 1 & data$time < 0.6, ]
  events <- events[order(events$time), ]
  jumps <- function(slope) {
    jump <- function(pair, time) 1 / sum(exp(slope * data$x[data$pair == pair & data$time >= time]))
    mapply(jump, events$pair, events$time)
  }
  difference <- function(slope, jumps) {
    area <- function(x) {
      of_pair <- function(rows) sum(exp(-exp(slope * x) * cumsum(jumps[rows])) * diff(c(events$time[rows], 0.6)))
      sum(vapply(split(seq_along(jumps), events$pair), of_pair, 0)) / 200
    }
    area(1) - area(0)
  }
  slope <- coef(cox)[[1]]
  held <- jumps(slope)
  by_slope <- (difference(slope + 1e-6, jumps(slope + 1e-6)) - difference(slope, held)) / 1e-6
  by_jump <- function(event) {
    (difference(slope, replace(held, event, held[event] * (1 + 1e-6))) - difference(slope, held)) / 1e-6
  }
  expect_close(found$estimate, difference(slope, held), 1e-6)
  expect_close(found$std.err, sqrt(by_slope^2 * vcov(cox)[[1]] + sum(vapply(seq_along(held), by_jump, 0)^2)), 1e-6)
})

test_that("the concordance of many rows is still coxph's", {
  formula <- survival::Surv(time, status) ~ x + z
  found <- survival::concordance(localcox(formula, many, flexible = FALSE))
  expect_close(found$concordance, survival::concordance(survival::coxph(formula, many))$concordance, 1e-7)
})

test_that("a fit of many covariates prints those that stand out, and leaves the tests to summary()", {
  data <- cbind(some[1:300, c("time", "status", "x")], withr::with_seed(1, matrix(rnorm(6600), 300)))
  names(data)[-(1:3)] <- paste0("noise", 1:22)
  expect_output(print(localcox(Surv(time, status) ~ ., data)), "rests most on x\\..*each of the 23 covariates")
})

test_that("a kernel's curves in blocks, whole or at a few times, are those of each point alone", {
  data <- transform(some[1:300, ], time = ceiling(time * 200) / 200, count = 1 + family %% 3)
  for (settings in list(list(), list(kernel = "epanechnikov"), list(estimator = "proper"))) {
    fit <- quietly(rlang::inject(localsurv(Surv(time, status) ~ x + z, data, count, bandwidth = 0.12, !!!settings)))
    curves <- lapply(1:40, function(row) quietly(survfit(fit, data[row, ], conf.type = "none")))
    reached <- mapply(function(curve, time) curve$cumhaz[findInterval(time, curve$time)], curves, data$time[1:40])
    expect_close(residuals(fit)[1:40], data$status[1:40] - reached, 1e-10)
    quantiles <- t(vapply(curves, quantile, numeric(2), c(0.2, 0.9), conf.int = FALSE))
    expect_close(quietly(predict(fit, data[1:40, ], type = "quantile", p = c(0.2, 0.9))), quantiles, 1e-10)
  }
})

test_that("a kernel's forecast in blocks is the one that late entry takes point by point", {
  data <- transform(some[1:400, ], entry = c(1e-12, rep(0, 399)), end = 0.3 + 1.2 * z)
  data <- transform(data, time = pmin(time, end), status = status * (time < end))
  chances <- lapply(c(Surv(time, status) ~ x + z, Surv(entry, time, status) ~ x + z), function(formula) {
    fit <- localsurv(formula, data, bandwidth = 0.08)
    quietly(forecast_failures(fit, data[1:50, ], age = 0.1, horizon = c(0.2, 2), tail = "level", B = 20))$units
  })
  expect_close(chances[[1]], chances[[2]], 1e-6)
})

test_that("among many exact rows and intervals, the curve meets the condition of the maximum", {
  data <- withr::with_seed(1, data.frame(time = rexp(25000), spread = rexp(25000) * (runif(25000) < 0.5)))
  data <- transform(data, left = pmax(time - spread, 0), right = time + rev(spread) * (spread > 0) + spread / 9)
  masses <- survfit(localsurv(Surv(left, right, type = "interval2") ~ 1, data), conf.type = "none")$masses[[1]]
  passed <- function(ends, ...) c(0, cumsum(masses$mass))[1 + findInterval(ends, masses$right, ...)]
  is_exact <- data$left == data$right
  starts <- ifelse(is_exact, data$left * (1 - 1e-7), data$left)
  slopes <- 1 / (passed(data$right) - passed(starts))
  sums <- vapply(spread_evenly(masses$right, 200), function(end) sum(slopes[starts < end & end <= data$right]), 0)
  expect_lt(max(abs(sums / 25000 - 1)), 1e-3)
})

test_that("among many failures, a law and a plain Cox fit are still survreg's and coxph's, also with a rare level", {
  data <- transform(many, is_rare = seq_len(14000) %in% order(time)[c(2, 5000, 9002)])
  for (formula in c(survival::Surv(time, status) ~ x + z, survival::Surv(time, status) ~ x + is_rare)) {
    theirs <- survival::survreg(formula, data, control = list(rel.tolerance = 1e-13))
    ours <- localaft(formula, data, dist = "weibull")
    expect_close(c(coef(ours), vcov(ours)), c(coef(theirs)[-1], vcov(theirs)[2:3, 2:3]), 1e-7)
    theirs <- survival::coxph(formula, data, eps = 1e-11)
    ours <- localcox(formula, data, flexible = FALSE)
    expect_close(coef(ours), coef(theirs), 1e-6)
    expect_close(diag(vcov(ours)) / diag(vcov(theirs)), c(1, 1), 2e-5)
  }
})
