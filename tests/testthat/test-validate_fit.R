# Validation, against riskRegression, survival and direct forms.

judged_rows <- withr::with_seed(1, {
  data <- data.frame(x = rnorm(500), z = rbinom(500, 1, 0.4), end = runif(500, 0.2, 3), count = sample(3, 500, TRUE))
  life <- rexp(500, 0.6 * exp(0.8 * data$x + 0.5 * data$z))
  data <- transform(data, time = pmin(life, end), status = as.numeric(life < end), family = 0:499 %/% 2)
  transform(data, code = status * (1 + (runif(500) < plogis(-1 - x))), share = runif(500))
})
judged_rows$event <- factor(judged_rows$code, 0:2, c("none", "wear", "shock"))
old <- judged_rows[1:200, ]
new <- judged_rows[201:500, ]
fit <- localcox(Surv(time, status) ~ x + z, old, flexible = FALSE)
by_cause <- localcox(Surv(time, event) ~ x + z, old, flexible = FALSE)

measure <- function(table, name, model = "fit", column = "estimate") {
  table[[column]][table$measure == name & table$model == model]
}

test_that("the AUC and the Brier score, their errors and their differences are Score()'s, also with causes", {
  skip_if_not_installed("riskRegression")
  withr::local_package("prodlim")
  times <- c(0.5, 1.5)
  for (own in list(fit, by_cause)) {
    cause <- if (is_competing(own)) "wear"
    models <- list(fit = own, against = update(own, . ~ x))
    found <- validate_fit(own, new, times, cause, against = models$against)
    risks <- lapply(models, function(model) unname(quietly(predict(model, new, times, "risk", cause = cause))))
    formula <- if (is.null(cause)) Hist(time, status) ~ 1 else Hist(time, code) ~ 1
    environment(formula) <- asNamespace("prodlim")
    score <- riskRegression::Score(risks, formula, new, times = times, cause = 1, summary = "ipa")
    for (name in c("AUC", "Brier")) {
      for (model in names(models)) {
        theirs <- as.data.frame(score[[name]]$score)
        theirs <- theirs[theirs$model == model, ]
        expect_equal(measure(found, tolower(name), model), theirs[[name]], tolerance = 1e-10)
        expect_equal(measure(found, tolower(name), model, "std.error"), theirs$se, tolerance = 2e-3)
        if (name == "Brier") expect_equal(measure(found, "ipa", model), theirs$IPA, tolerance = 1e-10)
      }
      theirs <- as.data.frame(score[[name]]$contrasts)
      theirs <- theirs[theirs$reference == "fit", ]
      expect_equal(measure(found, tolower(name), "difference"), -theirs[[paste0("delta.", name)]], tolerance = 1e-8)
      expect_equal(measure(found, tolower(name), "difference", "std.error"), theirs$se, tolerance = 5e-3)
    }
  }
})

test_that("the concordance is survival's, with ties and weights, and with causes on Fine and Gray's rows", {
  tied <- transform(new, time = ceiling(10 * time) / 10, x = round(x))
  tied$risk <- quietly(predict(fit, tied, 1.5, "risk"))[, 1]
  theirs <- survival::concordance(
    Surv(time, status) ~ risk, tied[rep(1:300, tied$count), ], timewt = "n/G2", ymax = 1.5, reverse = TRUE
  )
  found <- validate_fit(fit, tied, 1.5, weights = count)
  expect_equal(measure(found, "concordance"), theirs$concordance, tolerance = 1e-10)
  expect_equal(measure(found, "concordance", column = "std.error"), sqrt(theirs$var), tolerance = 0.02)

  # A pair's weight is the product of its rows', so each case carries 1/G^2 only at its own event.
  new$risk <- quietly(predict(by_cause, new, 1.5, "risk", cause = "wear"))[, 1]
  rows <- survival::finegray(Surv(time, event) ~ risk, new, etype = "wear")
  cases <- rows[rows$fgstatus == 1 & rows$fgstop <= 1.5, ]
  followed <- with(survival::survfit(Surv(time, code == 0) ~ 1, new), stepfun(time, c(1, surv)))
  earlier <- transform(rows, fgstop = fgstop - 1e-7 * fgstatus, fgstatus = 0)
  rows <- rbind(earlier, transform(cases, fgstart = fgstop - 1e-7, fgwt = followed(fgstop)^-2))
  theirs <- survival::concordance(
    Surv(fgstart, fgstop, fgstatus) ~ risk, rows, weights = fgwt, reverse = TRUE, timefix = FALSE
  )
  expect_equal(measure(validate_fit(by_cause, new, 1.5, "wear"), "concordance"), theirs$concordance, tolerance = 1e-8)
})

test_that("the measures of calibration and the net benefit are their direct forms", {
  found <- validate_fit(fit, new, 1)
  risk <- quietly(predict(fit, new, 1, "risk"))[, 1]
  followed <- with(survival::survfit(Surv(time, 1 - status) ~ 1, new), stepfun(time, c(1, surv)))
  is_case <- new$status == 1 & new$time <= 1
  weights <- (is_case | new$time > 1) / followed(pmin(new$time, 1))
  index <- log(-log(1 - risk))
  regress <- function(formula) {
    glm(formula, quasibinomial("cloglog"), weights = weights, control = list(epsilon = 1e-14, maxit = 100))
  }
  knots <- sort(index)[c(30, 150, 270)]
  smooth <- fitted(regress(is_case ~ splines::ns(index, knots = knots[2], Boundary.knots = knots[-2])))
  observed <- 1 - summary(survival::survfit(Surv(time, status) ~ 1, new), times = 1)$surv
  expect_equal(measure(found, "observed/expected"), observed / mean(risk))
  expect_equal(measure(found, "slope"), coef(regress(is_case ~ index))[[2]], tolerance = 1e-6)
  expect_equal(measure(found, "ici"), mean(abs(smooth - risk)), tolerance = 1e-6)
  benefit <- function(p) mean(weights * (risk >= p) * (is_case - (1 - is_case) * p / (1 - p)))
  expect_equal(about(found)$found[[1]]$models[[1]]$net_benefit, vapply(about(found)$found[[1]]$thresholds, benefit, 0))
})

test_that("an ICI that may be 0 is under another by as much as that one's upper limit", {
  risk <- quietly(predict(fit, new, 1, "risk"))
  found <- as.data.frame(validate_fit(fit, new, 1, against = sqrt(rev(risk))))
  found <- found[found$measure == "ici", ]
  expect_equal(found$lower[1], 0)
  expect_equal(found$lower[3], -found$upper[2])
})

test_that("counts are copies, pieces are their unit, and copies within a cluster add nothing", {
  numbers <- function(...) as.matrix(validate_fit(..., times = 1)[4:7])
  expect_equal(numbers(fit, new, weights = count), numbers(fit, new[rep(1:300, new$count), ]), tolerance = 1e-6)
  expect_equal(numbers(fit, rbind(new, new), cluster = rep(1:300, 2)), numbers(fit, new), tolerance = 1e-6)
  pieces <- survival::survSplit(Surv(time, status) ~ ., new, cut = c(0.3, 0.8), start = "entry", id = "unit")
  late <- localcox(Surv(entry, time, status) ~ x + z, transform(old, entry = 0), flexible = FALSE)
  # As late entries, pieces give the same risk sets, and so all but the same calibration and the very same ranks.
  expect_equal(numbers(late, pieces)[1:4, 1], numbers(fit, new)[1:4, 1])
  pieces$x[pieces$entry > 0] <- 0
  by_unit <- update(late, data = transform(old, entry = 0, unit = 1:200), id = unit)
  expect_equal(numbers(by_unit, pieces), numbers(fit, new), tolerance = 1e-6)
})

test_that("late entry is undone", {
  withr::local_seed(2)
  data <- data.frame(x = rnorm(2e4), z = 0, status = 1, entry = rbinom(2e4, 1, 0.7) * runif(2e4))
  data$time <- rexp(2e4, exp(data$x))
  late <- localcox(Surv(entry, time, status) ~ x + z, transform(old, entry = 0), flexible = FALSE)
  found <- validate_fit(late, data[data$time > data$entry, ], 1)
  expect_lt(max(abs(found$estimate - validate_fit(fit, data, 1)$estimate) / found$std.error), 2.5)
})

test_that("coxph, survreg, a matrix and riskRegression's models give the risks of our own same fits", {
  is_same <- function(ours, theirs, newdata = new, ...) {
    found <- withr::with_seed(1, validate_fit(ours, newdata, c(0.5, 1), against = theirs, folds = 3, ...))
    expect_lt(max(abs(found$estimate[found$model == "difference"])), 1e-4)
  }
  for (newdata in list(new, NULL)) {
    is_same(update(fit, . ~ x + strata(z)), survival::coxph(Surv(time, status) ~ x + strata(z), old), newdata)
    ours <- localaft(Surv(time, status) ~ x + z, old, weights = count, dist = "lognormal")
    is_same(ours, survival::survreg(Surv(time, status) ~ x + z, old, weights = count, dist = "lognormal"), newdata)
  }
  skip_if_not_installed("riskRegression")
  withr::local_package("prodlim")
  is_same(fit, quietly(predict(fit, new, c(0.5, 1), "risk")))
  rows <- old[c("time", "event", "x", "z")]
  theirs <- riskRegression::CSC(Hist(time, event, cens.code = "none") ~ x + z, rows)
  for (newdata in list(new, NULL)) {
    found <- withr::with_seed(1, validate_fit(by_cause, newdata, 1, "shock", 3, theirs))
    expect_lt(abs(measure(found, "brier", "difference")), 1e-3)
  }
})

test_that("each fold is predicted by the fit that the other folds would give", {
  calls <- rlang::exprs(
    localcox(Surv(time, event) ~ x + z, data, cluster = family), localsurv(Surv(time, status) ~ exp(2 * x), data),
    localsurv(Surv(time, status) ~ x, data, estimator = "semiparametric", censoring = ~ .time + share),
    localaft(Surv(time, status) ~ x + z, data, B = 0), localaft(Surv(time, status) ~ x, data, dist = "weibull")
  )
  left <- as.numeric(old$family %% 3 > 0)
  for (call in calls) {
    trained <- quietly(fit_without(eval(call, list(data = old)), left))
    direct <- quietly(eval(call, list(data = old[left > 0, ])))
    expect_equal(quietly(predict(trained, new, 1)), quietly(predict(direct, new, 1)), tolerance = 1e-6)
  }
})

test_that("folds keep clusters whole, share out counts, and each get their part of the events", {
  withr::local_seed(1)
  dealt <- deal_folds(own_outcomes(update(fit, cluster = family)), 5)
  expect_true(all(tapply(dealt$fold, old$family, sd) == 0))
  rows <- list(exit = 1:4, status = c(1, 1, 0, 0), weights = c(1, 9, 3, 1000))
  dealt <- deal_folds(rows, 5)
  held <- dealt$share * rows$weights[dealt$row]
  expect_equal(c(rowsum(held, dealt$row)), rows$weights)
  expect_equal(c(rowsum(held * rows$status[dealt$row], dealt$fold)), rep(2, 5))
})

test_that("on noise the cross-validated AUC is 0.5, although the fit flatters itself", {
  withr::local_seed(1)
  found <- replicate(25, {
    data <- data.frame(time = rexp(100), status = rbinom(100, 1, 0.7), x = matrix(rnorm(600), 100))
    noise <- localcox(Surv(time, status) ~ ., data, flexible = FALSE)
    c(measure(validate_fit(noise, times = 1, folds = 5), "auc"), measure(validate_fit(noise, data, 1), "auc"))
  })
  expect_lt(abs(mean(found[1, ]) - 0.5), 0.035)
  expect_gt(mean(found[2, ]), 0.57)
  # Without covariates, the folds' risks differ only by what each has lost.
  found <- validate_fit(localsurv(Surv(time, status) ~ 1, old), times = 1)
  expect_equal(c(measure(found, "auc"), measure(found, "concordance"), measure(found, "slope")), c(0.5, 0.5, NA))
})

test_that("every model is cross-validated on every kind of exit times", {
  withr::local_options(localsurv.threads = 1)
  kinds <- crossed_kinds[c("late entry", "causes", "strata", "counts", "sampling weights", "repeated events")]
  for (model in crossed_models) {
    for (kind in kinds) {
      case <- crossed_case(model, kind, FALSE)
      own <- attempt(crossed_fit(model, case))
      if (is_refusal(own)) next
      found <- withr::with_seed(1, quietly(validate_fit(own, NULL, case$times[2], case$cause, folds = 2)))
      expect_lt(abs(log(measure(found, "observed/expected"))), 0.25)
    }
  }
})

test_that("workers give what the session gives, and the folds' warnings come as one", {
  old$rare <- as.numeric(seq_len(200) %in% which(old$status == 0)[1:9])
  shaky <- quietly(localcox(Surv(time, status) ~ x + rare, old, flexible = FALSE))
  run <- function() withr::with_seed(1, validate_fit(shaky, times = 1, folds = 4))
  warnings <- capture_warnings(alone <- run())
  expect_match(warnings, "4 of 4 folds.*may be infinite")
  expect_length(warnings, 1)
  skip_if_not_installed("future")
  skip_on_cran()
  withr::defer(future::plan("sequential"))
  future::plan("multisession", workers = 2)
  expect_warning(shared <- run(), class = "localsurv_folds")
  expect_identical(shared, alone)
})

test_that("what cannot be judged is refused, with its cause", {
  expect_error(validate_fit(fit, new), "`times` is needed")
  expect_error(validate_fit(fit, new, 99), "end of follow-up")
  expect_error(validate_fit(fit, new[c("x", "z", "status")], 1), "no column `time`")
  expect_error(validate_fit(by_cause, new, 1), "`cause` must be one of")
  expect_error(validate_fit(by_cause, transform(new, event = relevel(event, "wear")), 1, "shock"), "must mean censored")
  expect_error(validate_fit(fit, times = 1, folds = 190), "too few for 190 folds")
  expect_error(validate_fit(fit, times = 1, against = update(fit, data = new)), "not fitted to the same rows")
  other <- survival::coxph(Surv(time, status) ~ x, old[200:1, ])
  expect_error(validate_fit(fit, times = 1, against = other), "not fitted to the same rows")
  expect_error(validate_fit(by_cause, new, 1, "wear", against = other), "mean different things")
  expect_warning(validate_fit(fit, new, sort(new$time[new$status == 1])[4]), class = "localsurv_thin")
})

test_that("the print says in words what is wrong", {
  harder <- transform(new, time = time / 2, x = x * 3)
  expect_output(
    print(quietly(validate_fit(fit, harder, 0.5, against = update(fit, . ~ z)))),
    "better than chance.*too low; the risks are too extreme.*a better AUC"
  )
})

test_that("a matrix of risks follows the times as they were given, and a model does not beat itself", {
  fit <- localcox(Surv(rfstime, status) ~ age + nodes, survival::gbsg[1:400, ], flexible = FALSE)
  new <- survival::gbsg[-(1:400), ]
  found <- validate_fit(fit, new, c(1500, 700), against = quietly(predict(fit, new, c(1500, 700), "risk")))
  gaps <- found[found$model == "difference", c("estimate", "lower", "upper")]
  expect_lt(max(abs(gaps)), 1e-9)
})

test_that("another outcome, units beyond the data, and the fitted rows are pointed out", {
  data <- transform(survival::gbsg, years = rfstime / 365.25)
  fit <- localcox(Surv(years, status) ~ age + nodes, data[data$age < 55, ], flexible = FALSE)
  young <- data[data$age < 55, ]
  in_days <- survival::coxph(survival::Surv(rfstime, status) ~ age, young)
  expect_warning(validate_fit(fit, young, 3, against = in_days), "model of `rfstime`")
  expect_warning(validate_fit(fit, data, 3), "outside the data in `age`")
  expect_output(print(validate_fit(fit, young, 3)), "seem to be the fitted rows")
  adapted <- recalibrate_fit(fit, data)
  expect_warning(predict(adapted, data.frame(age = 75, nodes = 2), 3), "outside the range")
  file <- export_fit(adapted, withr::local_tempfile(fileext = ".json"), 3)
  expect_warning(predict(import_fit(file), data.frame(age = 75, nodes = 2)), "outside the range")
})

test_that("follow-up that depends on the risk gets a note", {
  withr::local_seed(1)
  printed <- function(power) {
    x <- rnorm(800)
    life <- rexp(800, exp(x))
    data <- data.frame(x, time = pmin(life, rexp(800, exp(power * x))))
    data$status <- data$time == life
    found <- validate_fit(localcox(Surv(time, status) ~ x, data), times = 0.3, folds = 2)
    paste(capture.output(print(found)), collapse = "")
  }
  expect_match(printed(0.6), "Follow-up is not as long")
  expect_false(grepl("Follow-up is not as long", printed(0)))
})

test_that("`censoring` undoes follow-up that depends on a covariate", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(6000), z = rbinom(6000, 1, 0.5), status = 1)
  data$time <- rexp(6000, 0.6 * exp(data$x))
  ends <- rexp(6000, 0.5 * exp(data$x))
  lost <- transform(data, time = pmin(time, ends), status = as.numeric(time < ends))
  gaps <- function(...) {
    found <- validate_fit(fit, lost, 1, ...)
    stats::setNames(abs(found$estimate - validate_fit(fit, data, 1)$estimate) / found$std.error, found$measure)
  }
  expect_gt(gaps()[["observed/expected"]], 3)
  expect_lt(max(gaps(censoring = ~.)[-2]), 2)
  expect_equal(gaps(censoring = ~ 1), gaps())
  expect_false(grepl("Follow-up", toString(capture.output(validate_fit(fit, lost, 1, censoring = ~x)))))

  # Cox's model of the losses gives the weights directly.
  cox <- survival::coxph(Surv(pmin(time, 1), status == 0 & time < 1) ~ x, lost)
  baseline <- with(survival::basehaz(cox, centered = FALSE), stepfun(time, c(0, hazard)))
  is_case <- lost$status == 1 & lost$time <= 1
  weights <- (is_case | lost$time > 1) * exp(exp(coef(cox) * lost$x) * baseline(pmin(lost$time, 1)))
  expect_equal(
    measure(validate_fit(fit, lost, 1, censoring = ~ linear(x)), "brier"),
    weighted.mean((is_case - quietly(predict(fit, lost, 1, "risk")))^2, weights), tolerance = 2e-3
  )
})

test_that("`censoring` serves cross-validation, ties and causes, and refuses what it cannot take", {
  numbers <- function(...) withr::with_seed(1, as.matrix(validate_fit(..., times = 1, folds = 3)[4:7]))
  expect_equal(numbers(by_cause, cause = "wear", censoring = ~ 1), numbers(by_cause, cause = "wear"), tolerance = 1e-6)
  tied <- transform(new, time = ceiling(5 * time) / 5)
  expect_equal(numbers(fit, tied, weights = count, censoring = ~ 1), numbers(fit, tied, weights = count))
  expect_error(numbers(fit, new, censoring = "x"), "must be a formula")
  expect_error(numbers(fit, new, censoring = ~ x + share), "share.*not among the fit's covariates")
  late <- localcox(Surv(time / 2, time, status) ~ x, old, flexible = FALSE)
  expect_error(numbers(late, censoring = ~x), "does not take late entry")
})

test_that("among many rows, the slope is still that of glm()", {
  withr::local_seed(1)
  for (count in c(12000, 52000)) {
    data <- data.frame(x = rnorm(count), z = 0, status = 1)
    data$time <- rexp(count, exp(0.5 * data$x))
    index <- log(quietly(predict(fit, data, 1, "cumhaz"))[, 1])
    theirs <- glm(data$time <= 1 ~ index, binomial("cloglog"), control = list(epsilon = 1e-14))
    expect_equal(measure(validate_fit(fit, data, 1), "slope"), coef(theirs)[[2]], tolerance = 1e-6)
  }
})

test_that("`censoring` refuses units that cannot be followed to the time", {
  closed <- transform(new, status = status * (z == 0 | time < 0.5), time = ifelse(z == 1, pmin(time, 0.5), time))
  expect_error(validate_fit(fit, closed, 1, censoring = ~.), "% of the units that last to 1 could hardly")
  expect_s3_class(validate_fit(fit, closed, 0.4, censoring = ~.), "fit_validation")
})

test_that("`censoring` takes every kind of covariate as the fit has it", {
  withr::local_seed(1)
  data <- transform(
    judged_rows, size = cut(share, 3, c("<=20", "20-50", ">50")), day = as.Date("2020-01-01") + family,
    is_new = x > 0, lacking = replace(x, 1:500 %% 7 == 0, NA), site = ifelse(family < 50, "north", "south")
  )
  formula <- Surv(time, status) ~ size + day + is_new + lacking + log(count) + strata(site) + (1 | family %% 9)
  own <- quietly(localcox(formula, data[1:300, ], na.action = na.pass))
  found <- lapply(list(NULL, ~.), function(terms) quietly(validate_fit(own, data[301:500, ], 1, censoring = terms)))
  expect_lt(max(abs(found[[1]]$estimate - found[[2]]$estimate) / found[[1]]$std.error), 0.5)
})
