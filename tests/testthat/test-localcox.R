# Simulated Weibull lifetimes with this log hazard ratio, in which `x`, `z` and `idle` are uniform on (-1, 1).
with_effect <- function(effect, n = 1500, shape = 1.3, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n, -1, 1), z = runif(n, -1, 1), idle = runif(n, -1, 1))
  lifetime <- (rexp(n) / exp(eval(substitute(effect), data)))^(1 / eval(substitute(shape), data))
  censoring <- rexp(n, 0.3)
  cbind(data, time = pmin(lifetime, censoring), status = as.numeric(lifetime <= censoring))
}

words <- function(data, ...) {
  table <- summary(localcox(Surv(time, status) ~ ., data, ...))$covariates
  stats::setNames(table$description, table$covariate)
}

mixed <- simulated(300, truncated = TRUE)
everything <- Surv(entry, time, status) ~ x + z + group + grade

test_that("a bend, a drift and a pair are each found, and give the true curves", {
  points <- data.frame(x = c(-0.7, 0, 0.7), z = c(0.6, 0, 0.6), idle = 0)
  cases <- list(
    list(with_effect(2 * x^2, 5000), function(x, z, t) exp(2 * x^2) * t^1.3, "U-shaped"),
    list(with_effect(1.5 * x * z), function(x, z, t) exp(1.5 * x * z) * t^1.3, "depends on z"),
    list(with_effect(0, shape = 2 + x), function(x, z, t) t^(2 + x), "reverses with time"),
    list(with_effect(1.5 * (x > 0.3), 4000), function(x, z, t) exp(1.5 * (x > 0.3)) * t^1.3, "jumps near 0.[23]")
  )
  for (case in cases) {
    fit <- localcox(Surv(time, status) ~ ., case[[1]])
    truth <- exp(-sapply(c(0.3, 0.6), case[[2]], x = points$x, z = points$z))
    expect_lt(max(abs(predict(fit, points, c(0.3, 0.6)) - truth)), 0.05)
    said <- words(case[[1]])
    expect_match(said[["x"]], case[[3]])
    expect_equal(said[["idle"]], "no clear effect")
  }
})

test_that("a few extreme rows that Newton's first step overshoots do not carry the fit away", {
  for (seed in 1:6) {
    data <- with_effect(4 * (x > 0.98) + 4 * (z < -0.98) + idle, 2000, seed = seed)
    fit <- expect_silent(localcox(Surv(time, status) ~ I(x^15) + z + idle, data))
    expect_gt(logLik(fit), logLik(update(fit, flexible = FALSE)))
  }
})

test_that("where Cox is right, only the lines are reported", {
  # Of the 36 tests of a form, one or two may reject by chance.
  said <- vapply(1:4, function(seed) words(with_effect(x - 0.4 * z, seed = seed))[c("x", "z", "idle")], character(3))
  expect_gte(sum(said == c("strong", "moderate", "no clear effect")), 9)
})

test_that("the fit maximises a penalised partial likelihood that coxph confirms", {
  data <- with_effect(1.5 * x^2 + z, 300, shape = 1.5 + 0.7 * x)
  fit <- localcox(Surv(time, status) ~ x + z + linear(idle), data)
  ends <- utils::head(fit$hazards[[1]]$clock$ends, -1)
  ratios <- log_hazard_ratios(fit, read_points(fit, data), rep(1, 300))$estimates[, -1]
  pieces <- survival::survSplit(Surv(time, status) ~ ., cbind(data, row = 1:300), cut = ends, episode = "bin")
  pieces$known <- ratios[cbind(pieces$row, pieces$bin)]
  theirs <- survival::coxph(Surv(tstart, time, status) ~ idle + offset(known), pieces, timefix = FALSE)
  expect_close(as.vector(logLik(fit)), theirs$loglik[1])
  # An ordinary term is not shrunk, so nothing is left for it.
  expect_lt(abs(coef(theirs)), 0.002)
  jumps <- vapply(sort(data$time[data$status == 1]), function(time) {
    bin <- findInterval(time, ends, left.open = TRUE) + 1
    1 / sum(exp(ratios[data$time >= time, bin]))
  }, 0)
  expect_close(c(quietly(predict(fit, data[1, ], sort(data$time[data$status == 1]), "cumhaz"))), cumsum(jumps))
})

test_that("the penalty gives the posterior of the spike-and-slab prior, by quadrature over coxph's likelihood", {
  # With one event time and two groups, the model has one block, whose column is 1 or -1 less its mean.
  for (failed in list(c(30, 34), c(30, 45), c(30, 70))) {
    data <- data.frame(time = 1, x = rep(0:1, each = 200), status = as.numeric(1:200 <= rep(failed, each = 200)))
    fit <- localcox(Surv(time, status) ~ x, data)
    found <- log_hazard_ratios(fit, read_points(fit, data.frame(x = 0:1)), c(1, 1))
    ratios <- seq(-100, 200) / 100
    likelihood <- vapply(ratios, function(ratio) {
      survival::coxph(Surv(time, status) ~ x, data, init = ratio, iter.max = 0)$loglik[1]
    }, 0)
    posterior <- proportions(exp(likelihood - max(likelihood)) * direct_prior(ratios / 2, 0.95, 0.25))
    mean <- sum(posterior * ratios)
    error <- sqrt(sum(posterior * (ratios - mean)^2))
    freedom <- attr(logLik(fit), "df")
    flattening <- sqrt(1 + 3 / pi^2 * freedom / (sum(failed) - freedom))
    expect_lt(abs(found$estimates[2, 1] * flattening - mean), 0.05 * error)
    # The one degree of freedom is shrunk as the variance is. The band rests on a looser prior, and is nearly coxph's.
    unshrunk <- sqrt(survival::coxph(Surv(time, status) ~ x, data, init = mean, iter.max = 0)$var[1])
    expect_close(unshrunk * sqrt(freedom) / error, 1, 0.05)
    expect_close(found$errors[2, 1] / unshrunk, 1, 0.05)
    way <- found$shifts[2, 1] / (ratios[which.max(likelihood)] - found$estimates[2, 1])
    expect_true(0.2 < way && way < 1)
  }
})

test_that("the band's error is more than the curve's spread over new samples, and covers the truth", {
  points <- data.frame(x = c(0.5, -0.8), z = c(-0.5, 0.8))
  times <- c(0.3, 0.8)
  curves <- lapply(1:150, function(seed) {
    fit <- localcox(Surv(time, status) ~ x + z, with_effect(x + z^2, 400, seed = seed))
    quietly(survfit(fit, points, times = times))
  })
  column <- function(name) vapply(curves, function(curve) c(curve[[name]]), numeric(4))
  # The error also holds the bias of shrinkage and the doubt about a step, which the spread lacks.
  ratios <- sqrt(rowMeans(column("std.err")^2)) / apply(log(column("surv")), 1, sd)
  expect_true(all(0.95 < ratios & ratios < 1.7))
  truth <- c(exp(-outer(times^1.3, exp(points$x + points$z^2))))
  expect_gte(min(rowMeans(column("lower") < truth & truth < column("upper"))), 0.92)
})

test_that("the band's error is that of draws from the fit's law, and the simultaneous band is wider", {
  withr::local_seed(1)
  fit <- localcox(Surv(time, status) ~ ., with_effect(x + z^2))
  times <- c(0.2, 0.5, 1)
  normal <- survfit(fit, times = times)
  drawn <- survfit(fit, times = times, conf.type = "bootstrap", B = 2000)
  # The normal band is moved on this scale, which keeps its width.
  width <- function(band) log(log(band$lower) / log(band$upper))
  expect_close(width(drawn) / width(normal), rep(1, 3), 0.08)
  joint <- survfit(fit, times = times, simultaneous = TRUE)
  expect_true(all(joint$lower < normal$lower & normal$upper < joint$upper))
  expect_close(summary(survfit(fit), times = times)$upper, normal$upper)
})

test_that("row order, units, the clock, threads and weights as copies change nothing", {
  answer <- function(data, points = mixed[1:5, ], times = c(0.5, 1), ...) {
    curves <- quietly(survfit(localcox(everything, data, ...), points, times = times))
    c(curves$surv, curves$lower)
  }
  expected <- answer(mixed)
  expect_identical(answer(mixed[300:1, ]), expected)
  expect_identical(withr::with_options(list(localsurv.threads = 5), answer(mixed)), expected)
  expect_close(withr::with_options(list(localsurv.vectorised = FALSE), answer(mixed)), expected, 1e-12)
  moved <- transform(mixed, x = 1e9 * x - 5e9, z = z / 1e7, time = time^3, entry = entry^3)
  expect_close(answer(moved, moved[1:5, ], c(0.5, 1)^3), expected, 1e-7)
  expect_identical(answer(mixed[rep(1:300, rep(1:3, 100)), ]), answer(mixed, weights = rep(1:3, 100)))
  large <- with_effect(x * z, 3000)
  fits <- lapply(c(1, 3), function(threads) {
    withr::with_options(list(localsurv.threads = threads), localcox(Surv(time, status) ~ ., large)$hazards)
  })
  expect_identical(fits[[1]], fits[[2]])
})

test_that("a written interaction is ordinary, wherever the zeros of its covariates lie", {
  data <- with_effect(x + 0.8 * x * z)
  fit <- localcox(Surv(time, status) ~ x * z, data)
  expect_named(coef(fit), "x:z")
  expect_close(coef(fit), coef(survival::coxph(Surv(time, status) ~ x * z, data))[3], 0.05)
  moved <- transform(data, x = x + 1000, z = z - 50)
  expect_close(predict(update(fit, data = moved), moved[1:5, ], 1), predict(fit, data[1:5, ], 1), 1e-6)
})

test_that("strata have their own baselines, and an offset multiplies the hazard", {
  data <- transform(with_effect(x + z), site = idle > 0)
  data$time <- data$time * ifelse(data$site, 3, 1)
  fit <- localcox(Surv(time, status) ~ x + offset(z) + strata(site), data)
  hazards <- predict(fit, data.frame(x = 0, z = c(0, 0.5, 0), site = c(FALSE, FALSE, TRUE)), c(1, 3), "cumhaz")
  expect_close(hazards[2, ] / hazards[1, ], rep(exp(0.5), 2))
  expect_close(c(hazards[1, 1], hazards[3, 2]), c(1, 1), 0.15)
  expect_setequal(rank_covariates(fit)$covariate, c("x", "site"))
})

test_that("hazards that are proportional stay so when smoothed", {
  fit <- localcox(Surv(time, status) ~ x, with_effect(x, 4000, shape = 1), flexible = FALSE)
  hazards <- predict(fit, data.frame(x = c(0, 1)), c(0.2, 0.8), "hazard")
  expect_close(hazards[1, ], c(1, 1), 0.15)
  expect_close(hazards[2, ] / hazards[1, ], rep(exp(coef(fit)), 2))
})

test_that("with na.pass, rows that lack a covariate are kept, and lacking one may matter", {
  data <- with_effect(x + 1.2 * (idle > 0.6))
  data$z[data$idle > 0.6] <- NA
  data$time[1] <- NA
  for (formula in c(Surv(time, status) ~ x + z, Surv(time, status) ~ x + linear(z), Surv(time, status) ~ x * z)) {
    fit <- localcox(formula, data, na.action = na.pass)
    expect_equal(nobs(fit), 1499)
    hazards <- predict(fit, data.frame(x = c(0, 0, NA), z = c(0, NA, 0)), 0.5, "cumhaz")
    expect_close(log(c(hazards) / hazards[1]), c(0, 1.2, 0), 0.2)
    expect_false(anyNA(c(survival_profile(fit, 1)$lower, rank_covariates(fit)$area, predict(fit, times = 1))))
  }
  expect_match(words(data[-3], na.action = na.pass)[["z"]], "being missing matters")
  expect_true(is.na(predict(localcox(Surv(time, status) ~ x + z, data), data.frame(x = 0, z = NA), 1)))
})

test_that("more covariates than events, copies, constants and a level without events give finite curves", {
  withr::local_seed(1)
  wide <- data.frame(time = rexp(30), status = rep(0:1, c(20, 10)), matrix(rnorm(30 * 60), 30))
  odd <- transform(mixed[-7], copy = x, constant = 3, word = "same", status = status * (group != "c"))
  for (data in list(wide, odd)) {
    for (flexible in c(TRUE, FALSE)) {
      fit <- quietly(localcox(Surv(time, status) ~ ., data, flexible = flexible))
      curves <- quietly(survfit(fit, data[1:10, ]))
      expect_true(
        all(curves$lower >= 0 & curves$lower <= curves$surv & curves$surv <= curves$upper & curves$upper <= 1)
      )
    }
  }
  expect_silent(localcox(Surv(time, status) ~ ., wide))
  expect_silent(localcox(Surv(time, status) ~ . - copy, odd))
})

test_that("a level that no row has is an error, unless many levels show what to expect of it", {
  few <- localcox(Surv(time, status) ~ x + group, mixed, subset = group != "c")
  expect_refusal(predict(few, data.frame(x = 0.5, group = "c"), 1), "`group` has \"c\".*not in the fit")
  expect_refusal(predict(update(few, flexible = FALSE), data.frame(x = 0.5, group = "c"), 1), "not in the fit")
  data <- with_effect(sin(7 * ceiling(15 * idle)))
  data$site <- factor(paste0("s", ceiling(15 * data$idle)), paste0("s", -14:16))
  fit <- localcox(Surv(time, status) ~ site, data)
  expect_warning(
    curves <- survfit(fit, data.frame(site = c("s1", "s16")), times = 1), "No fitted row has site = \"s16\""
  )
  expect_gt(diff(curves$upper - curves$lower), 0.3)
  expect_refusal(predict(fit, data.frame(site = "typo"), 1), "not in the fit")
  strata <- localcox(Surv(time, status) ~ x + strata(group, grade), mixed, subset = group != "a" | grade != "low")
  expect_refusal(predict(strata, data.frame(x = 0.5, group = "a", grade = "low"), 1), "stratum `group=a, grade=low`")
})

test_that("what cannot be fitted is refused, with the way out", {
  data <- data.frame(time = 1:5000, status = 1, unit = factor(1:5000), x = sin(1:5000))
  expect_refusal(localcox(Surv(time, status) ~ unit, data), "5001 columns, and the limit is 4000.*`unit`")
  expect_refusal(localcox(Surv(time, 0 * status) ~ x, data), "no events")
  expect_refusal(localcox(Surv(time, status) ~ survival::pspline(x), data), "cannot be used")
  expect_refusal(localcox(Surv(time, status) ~ linear(x, unit), data), "one argument")
  expect_refusal(localcox(Surv(time, status) ~ cbind(x - mean(x), x), data), "depends on the other rows")
})

test_that("on the simulated fleet, starts comes first and no idle covariate has an effect", {
  fit <- localcox(Surv(mileage, failed) ~ ., fleet)
  expect_equal(rank_covariates(fit)$covariate[1], "starts")
  table <- summary(fit)$covariates
  named <- table$covariate[table$description != "no clear effect"]
  expect_true("starts" %in% named && all(named %in% c("starts", "cold", "annual")))
})

test_that("localsurv() points to localcox() only where a kernel is the wrong tool", {
  lung <- survival::lung
  expect_message(
    localsurv(Surv(time, status) ~ ., lung, bandwidth = "rule"), "localcox", class = "localsurv_wrong_tool"
  )
  expect_message(localsurv(Surv(time, status) ~ factor(inst), lung, bandwidth = "rule"), "18 levels")
  expect_silent(localsurv(Surv(time, status) ~ age + sex + wt.loss + ph.ecog + strata(inst), lung, bandwidth = "rule"))
})

test_that("the plots have a panel for each effect and each drift", {
  local_device()
  fit <- localcox(Surv(time, status) ~ x + z, with_effect(z, shape = 2 + x))
  plot(fit)
  expect_length(drawn("C_polygon"), 3)
  plot(fit, covariates = "z")
  line <- drawn("C_plotXY")[[2]][[1]]
  expect_close(log(line$y), line$x, 0.15)
  skip_if_not_installed("ggplot2")
  expect_equal(nlevels(ggplot2::autoplot(fit)$data$panel), 3)
})

test_that("broom, pec, riskRegression and concordance take a Cox fit", {
  skip_if_not_installed("broom")
  data <- mixed[-7]
  plain <- localcox(Surv(time, status) ~ x + group, data, flexible = FALSE)
  theirs <- survival::coxph(Surv(time, status) ~ x + group, data, model = TRUE, x = TRUE)
  expect_equal(broom::tidy(plain, conf.int = TRUE), broom::tidy(theirs, conf.int = TRUE), tolerance = 1e-6)
  expect_close(broom::glance(plain)$AIC, stats::AIC(theirs))
  expect_close(survival::concordance(plain)$concordance, survival::concordance(theirs)$concordance)
  flexible <- localcox(Surv(time, status) ~ x + linear(z), data)
  expect_equal(
    broom::tidy(flexible, exponentiate = TRUE)$estimate,
    unname(c(exp(coef(flexible)), summary(flexible)$covariates$hazard.ratio))
  )
  skip_if_not_installed("riskRegression")
  expect_close(
    riskRegression::predictRisk(plain, data[1:4, ], 1), riskRegression::predictRisk(theirs, data[1:4, ], 1), 1e-6
  )
  skip_if_not_installed("pec")
  expect_equal(pec::predictSurvProb(flexible, data[1:4, ], 1:2), unname(predict(flexible, data[1:4, ], 1:2)))
})

test_that("the ordinary path raises no warning on the data sets that users try first", {
  local_device()
  deaths <- subset(survival::colon, etype == 2)
  for (use in list(
    list(Surv(time, status) ~ sex + age + ph.ecog + wt.loss, survival::lung),
    list(Surv(time, status) ~ trt + karno + celltype + age, survival::veteran),
    list(Surv(rfstime, status) ~ hormon + age + nodes + pgr, survival::gbsg),
    list(Surv(time, status) ~ rx + age + nodes + extent, deaths),
    list(Surv(futime, death) ~ sex + age + hgb + mspike, survival::mgus2),
    list(Surv(mileage, failed) ~ cold + starts + annual, fleet)
  )) {
    expect_no_warning({
      fit <- localcox(use[[1]], use[[2]])
      utils::capture.output(print(fit))
      plot(fit)
      middle <- median(fit$sample$exit)
      predict(fit, times = middle)
      compare_curves(fit, names(fit$covariates)[1], middle)
    })
  }
})
