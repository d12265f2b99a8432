# Inputs on which a plausible method gives a wrong number, each with its right value.

veteran <- survival::veteran

test_that("groups with events enough are not smoothed, and keep their own counts", {
  fit <- localsurv(Surv(rfstime, status) ~ hormon, survival::gbsg)
  expect_equal(round(diff(c(predict(fit, data.frame(hormon = 0:1), 1826, "rmst")))), 149)
  expect_identical(predict(update(fit, bandwidth = fit$bandwidth), times = 900), predict(fit, times = 900))
  colon <- subset(survival::colon, etype == 2)
  arms <- data.frame(rx = levels(colon$rx))
  curves <- survfit(localsurv(Surv(time, status) ~ rx, colon), arms)
  expect_equal(summary(curves, times = 0)$n.risk, c(315, 310, 304))
  expect_false(any(grepl("effective", capture.output(curves, summary(curves, times = 0)))))
  smoothed <- quietly(survfit(localsurv(Surv(time, status) ~ rx, colon, bandwidth = 0.5), arms))
  expect_output(print(smoothed), "effective n")
  expect_output(print(summary(smoothed, times = 0)), "counts are effective")
})

test_that("a long tail is smoothed on its ranks, and the band then holds the truth", {
  withr::local_seed(1)
  points <- data.frame(x = exp(c(-2, -1, 0, 1, 2)))
  held <- replicate(8, {
    data <- transform(data.frame(x = exp(2 * rnorm(500))), time = rexp(500, sqrt(x)))
    fit <- localsurv(Surv(time) ~ x, data)
    expect_equal(attr(fit$bandwidth, "ranked"), "x")
    expect_identical(predict(update(fit, bandwidth = fit$bandwidth), points, 0.5), predict(fit, points, 0.5))
    with(survfit(fit, points, times = 0.5), lower < exp(-0.5 * sqrt(points$x)) & exp(-0.5 * sqrt(points$x)) < upper)
  })
  expect_gte(mean(held), 0.9)
})

test_that("whole-number times do not pin Gehan's slope", {
  withr::local_seed(1)
  data <- transform(data.frame(g = rep(0:1, 2000)), t = ceiling(rexp(4000) * 4 * exp(0.15 * g)))
  ours <- localaft(Surv(t) ~ g, data)
  theirs <- survival::survreg(Surv(t) ~ g, data, dist = "lognormal")
  expect_close(coef(ours), coef(theirs)[2], 0.02)
  expect_close(sqrt(vcov(ours) / vcov(theirs)[2, 2]), 1, 0.25)
})

test_that("the hazard of whole months is level up to both ends", {
  withr::local_seed(1)
  months <- ceiling(rexp(50000, 0.1))
  data <- data.frame(time = pmin(months, 24), status = months <= 24)
  for (fit in list(localsurv(Surv(time, status) ~ 1, data), localcox(Surv(time, status) ~ 1, data))) {
    expect_close(c(predict(fit, data[1, ], c(1, 12, 23, 24), "hazard")), rep(0.0975, 4), 0.012)
  }
})

test_that("a term that depends on the other rows is refused for new ones", {
  terms <- alist(I(karno > median(karno)), I(karno >= max(karno)), cut(karno, quantile(karno), 1:4, TRUE), rank(karno))
  for (term in terms) {
    fit <- localsurv(eval(bquote(Surv(time, status) ~ .(term))), veteran, bandwidth = "rule")
    expect_refusal(predict(fit, data.frame(karno = 90), 90), "depends on the other rows")
  }
})

test_that("a term that needs every level works for one new row", {
  for (term in alist(factor(trt, labels = c("a", "b")), relevel(celltype, "large"), relevel(factor(trt), "2"))) {
    for (model in c(localsurv, localcox)) {
      fit <- model(eval(bquote(Surv(time, status) ~ .(term))), veteran)
      expect_equal(predict(fit, veteran[80, c("trt", "celltype")], 90)[1], predict(fit, times = 90)[80])
    }
  }
})

test_that("a score with a code for missing is refused, and a factor of whole numbers is taken", {
  for (as_read in c(identity, factor)) {
    data <- transform(veteran, score = as_read(rep_len(c(1:4, "n/a"), 137)))
    expect_refusal(localcox(Surv(time, status) ~ score, data), "looks like numbers: \"n/a\"")
  }
  expect_length(
    localcox(
      Surv(time, status) ~ site, transform(veteran, site = factor(rep_len(101:130, 137)))
    )$covariates$site$levels,
    30
  )
})

test_that("levels that look alike are named", {
  for (twins in list(c("site a", "site\u00a0a"), c("caf\u00e9", "cafe\u0301"))) {
    data <- transform(veteran, site = rep_len(twins, 137))
    for (formula in c(
      Surv(time, status) ~ site, Surv(time, status) ~ factor(site), Surv(time, status) ~ strata(site)
    )) {
      expect_warning(localsurv(formula, data), "<U\\+0", class = "localsurv_levels")
    }
  }
})

test_that("lubridate's spans are refused as times, or converted where the unit is known", {
  skip_if_not_installed("lubridate")
  for (span in c(lubridate::days, lubridate::ddays)) {
    data <- veteran
    data$time <- span(data$time)
    expect_refusal(localsurv(Surv(time, status) ~ 1, data), "`time` is a span of time.*time_length")
  }
  fit <- localsurv(Surv(as.difftime(time, units = "days"), status) ~ 1, veteran)
  expect_equal(predict(fit, veteran[1, ], lubridate::dweeks(2)), predict(fit, veteran[1, ], 14))
  expect_refusal(predict(fit, veteran[1, ], lubridate::days(14)), "span of time")
})

test_that("the unused levels of an ordered factor still count as steps", {
  data <- transform(veteran, grade = ordered(c(1, 4)[trt], 1:4))
  fit <- localsurv(Surv(time, status) ~ grade, data, bandwidth = 0.5)
  theirs <- survfit(Surv(time, status) ~ 1, data, weights = ifelse(trt == 1, 1, 0.5^3))
  expect_close(c(predict(fit, data[1, ], 90)), summary(theirs, times = 90)$surv)
})

test_that("survival's penalised terms are refused", {
  for (term in alist(frailty.gamma(celltype), survival::frailty.t(celltype), ridge(age), pspline(age), tt(age))) {
    for (model in c(localsurv, localcox, localaft)) {
      expect_refusal(model(eval(bquote(Surv(time, status) ~ .(term))), veteran), "cannot be used")
    }
  }
})

test_that("Buckley-James finds the change of sign that its iteration circles (Yu, section A.2)", {
  cells <- data.frame(z = c(0, 0, 1, 1), w = c(0, 1, 0, 1), count = c(260, 240, 240, 260))
  fit <- localaft(Surv(exp(pmin(z + w, 1)), z + w <= 1) ~ z, cells, count, method = "buckley-james", B = 0)
  expect_close(unname(coef(fit)), 1, 1e-6)
  # With these counts the equation has a true root below 1, as in the notes' first sample.
  cells$count <- c(240, 260, 260, 240)
  expect_close(unname(coef(update(fit, data = cells))), 0.48 / 0.52, 1e-6)
})

test_that("localaft takes interactions and matrix terms", {
  data <- transform(veteran, status = 1)
  for (right in c(~ karno * factor(trt), ~ poly(age, 2) + karno, ~ splines::ns(karno, 3))) {
    fit <- localaft(update(right, Surv(time, status) ~ .), data, method = "stute", B = 0)
    theirs <- lm(update(right, log(time) ~ .), data)
    expect_equal(coef(fit), coef(theirs)[-1])
    medians <- c(predict(fit, data[1, ], type = "quantile"), predict(fit, data[90, ], type = "quantile"))
    expect_close(diff(log(medians)), unname(diff(fitted(theirs)[c(1, 90)])))
  }
})

test_that("a ranking says which covariates cannot be told from none", {
  ranking <- quietly(rank_covariates(localsurv(Surv(mileage, failed) ~ ., fleet, bandwidth = "rule")))
  clear <- unique(ranking$covariate[ranking$clear])
  expect_true("starts" %in% clear && all(clear %in% c("starts", "cold", "annual")))
  expect_output(print(ranking), "Cannot be told from no effect")
})

test_that("S.tilde says that unsorted rows give another number than the script's", {
  said$s_tilde <- TRUE
  expect_message(
    capture.output(S.tilde(veteran$time, veteran$status, veteran$age, 0, 60, 90, 10)), class = "localsurv_unsorted"
  )
})

test_that("a status that may be competing risks is not turned into one event", {
  expect_refusal(localsurv(Surv(time, status) ~ age, survival::pbc), "competing risks, write `factor\\(status\\)`")
  data <- transform(veteran, fate = factor(status, 0:1, c("alive", "dead")))
  expect_refusal(localsurv(Surv(time, fate) ~ age, data), "`fate == \"dead\"`.*competing risks")
  expect_refusal(localaft(Surv(time, factor(status)) ~ age, survival::pbc), "no competing risks")
  data$fate <- factor(rep_len(c("broken", "censored", "worn"), 137))
  expect_refusal(localcox(Surv(time, fate) ~ age, data), "first level.*relevel")
})

test_that("counts have their plurals", {
  few <- function(events) data.frame(time = 1:8, status = seq_len(8) <= events, x = 8:1)
  expect_message(localsurv(Surv(time, status) ~ x, few(4)), "With 4 events")
  expect_message(localsurv(Surv(time, status) ~ x, few(1)), "With 1 event,")
})
