# What a user of coxph() types gives coxph()'s numbers.

rows <- withr::with_seed(1, transform(
  simulated(150, truncated = TRUE), count = sample(3, 150, TRUE) + 0, share = runif(150, 0.5, 2),
  on = as.numeric(x > 0.4), site = sample(c("north", "south"), 150, TRUE), family = 1:150 %/% 3, unit = 1:150,
  event = factor(status * sample(2, 150, TRUE), 0:2, c("none", "wear", "shock"))
))
gappy <- replace(rows, "z", list(replace(rows$z, c(3, 40), NA)))
pieces <- survival::survSplit(Surv(entry, time, status) ~ ., rows, cut = 0.62)
ns <- splines::ns

# Each has the arguments of both functions.
shared_calls <- rlang::exprs(
  f(Surv(time, status) ~ x + group + on, rows),
  f(Surv(time, status) ~ x, rows, ties = "breslow"),
  f(Surv(entry, time, status) ~ z * on + strata(site), rows, weights = count),
  f(Surv(entry, time, status) ~ ns(x, 2) + grade + strata(site), rows, weights = share, ties = "breslow"),
  f(Surv(time, status) ~ x + z + offset(log(share)), gappy, na.action = na.exclude, cluster = family),
  f(Surv(entry, time, status) ~ x + z, pieces, id = unit, subset = group != "a")
)

with_both <- function(check) {
  for (call in shared_calls) {
    ours <- eval(rlang::call_modify(rlang::call2("localcox", !!!as.list(call)[-1]), flexible = FALSE))
    theirs <- eval(rlang::call2("coxph", !!!as.list(call)[-1], model = TRUE, .ns = "survival"))
    check(ours, theirs, function(ours, theirs) {
      expect_equal(ours, theirs, tolerance = 1e-6, ignore_attr = TRUE, label = deparse1(call))
    })
  }
}

test_that("residuals are coxph's", {
  with_both(function(ours, theirs, expect_same) {
    for (type in c("schoenfeld", "scaledsch", "score", "dfbeta", "dfbetas", "partial")) {
      expect_same(residuals(ours, type), residuals(theirs, type))
    }
    expect_equal(dimnames(residuals(ours, "schoenfeld")), dimnames(residuals(theirs, "schoenfeld")))
  })
})

test_that("the linear predictor, its terms and the expected events are coxph's", {
  with_both(function(ours, theirs, expect_same) {
    expect_same(fitted(ours), predict(theirs, reference = "sample", se.fit = TRUE)$fit)
    expect_same(predict(ours, type = "expected"), predict(theirs, type = "expected"))
    for (type in c("lp", "terms")) {
      expect_same(predict(ours, type = type, se.fit = TRUE), predict(theirs, type = type, se.fit = TRUE))
    }
    expect_equal(colnames(predict(ours, type = "terms")), colnames(predict(theirs, type = "terms")))
    for (reference in c("strata", "sample", "zero")) {
      found <- lapply(list(ours, theirs), predict, gappy[1:9, ], type = "lp", reference = reference, se.fit = TRUE)
      expect_same(found[[1]], found[[2]])
    }
  })
  formula <- Surv(entry, time, status) ~ x + group + strata(site)
  theirs <- survival::coxph(formula, rows[1:100, ], weights = count, model = TRUE)
  ours <- localcox(formula, rows[1:100, ], weights = count, flexible = FALSE)
  expect_equal(predict(ours, rows[101:150, ], type = "expected"), predict(theirs, rows[101:150, ], type = "expected"))
  expect_equal(colnames(predict(ours, type = "terms", terms = 2)), "group")
})

test_that("an argument that a type has no use for is refused", {
  fit <- localcox(Surv(time, status) ~ x + z, rows)
  expect_error(predict(fit, type = "lp", times = 1), "takes no `times`")
  expect_error(predict(fit, times = 1, se.fit = TRUE), "takes no `se.fit`")
  expect_error(predict(fit, type = "risk"), "exp")
  expect_error(predict(fit, type = "lp", reference = "zero"), "one reference")
  expect_error(residuals(fit, "score"), "linear\\(x\\)")
  expect_equal(residuals(fit, "d"), residuals(fit, "deviance"))
})

test_that("a cause has the numbers of the fit in which the others censor", {
  exact <- transform(rows, time = time + share / 1000)
  ours <- localcox(Surv(time, event) ~ x + group, exact, flexible = FALSE)
  theirs <- survival::coxph(Surv(time, event == "shock") ~ x + group, exact)
  expect_equal(coef(as_coxph(ours, cause = "shock")), coef(theirs))
  for (type in c("martingale", "scaledsch", "dfbeta")) {
    expect_close(c(residuals(ours, type, cause = 2)), c(unname(residuals(theirs, type))), 1e-6)
  }
  for (type in c("lp", "expected")) {
    expect_close(predict(ours, type = type, cause = "shock"), unname(predict(theirs, type = type)), 1e-6)
  }
  expect_error(predict(ours, type = "lp"), "say which")
})

test_that("a random intercept is part of the linear predictor, which gives the ratio of two curves", {
  centres <- withr::with_seed(1, transform(rows, centre = family %% 6, time = time * exp(rnorm(6))[family %% 6 + 1]))
  fit <- localcox(Surv(time, status) ~ x + (1 | centre), centres, flexible = FALSE)
  hazards <- log(predict(fit, centres[1:20, ], 0.5, "cumhaz"))
  expect_close(unname(diff(predict(fit, centres[1:20, ], type = "lp"))), c(diff(hazards)))
})

test_that("a flexible fit's terms are the curves of its plot, and its dfbeta foretells a refit", {
  veteran <- survival::veteran
  fit <- localcox(Surv(time, status) ~ age + linear(karno) + celltype, veteran)
  terms <- predict(fit, type = "terms", se.fit = TRUE)
  expect_equal(colnames(terms$fit), c("age", "karno", "celltype"))
  expect_close(terms$fit[, "karno"], coef(fit)[[1]] * (veteran$karno - mean(veteran$karno)))
  curve <- effect_curves(fit, list(age = c(40, 70)))$age
  ages <- predict(fit, data.frame(age = c(40, 70), karno = 50, celltype = "large"), type = "terms", se.fit = TRUE)
  expect_close(unname(c(ages$fit[, "age"], ages$se.fit[, "age"])), c(curve$estimates, curve$errors))
  expect_gt(cor(predict(fit, type = "lp"), log(predict(fit, times = 100, type = "cumhaz"))), 0.99)

  influence <- residuals(fit, "dfbeta")
  extreme <- order(influence)[c(1:3, 135:137)]
  changes <- vapply(extreme, function(row) coef(fit) - coef(update(fit, data = veteran[-row, ])), 0)
  expect_close(unname(median(changes / influence[extreme])), 1, 0.15)
})

test_that("termplot finds the fitted rows among the data", {
  shuffled <- gappy[150:1, ]
  ours <- localcox(Surv(time, status) ~ x + z, shuffled, subset = on == 1, flexible = FALSE)
  theirs <- survival::coxph(Surv(time, status) ~ x + z, shuffled, subset = on == 1)
  drawn <- lapply(list(ours, theirs), termplot, data = shuffled, se = TRUE, plot = FALSE)
  expect_equal(drawn[[1]], drawn[[2]], tolerance = 1e-6, ignore_attr = TRUE)
  local_device()
  expect_equal(termplot(localcox(Surv(time, status) ~ x + group, rows), rows, se = TRUE, partial.resid = TRUE), 2)
})

test_that("drop1, step and augment give what they give for coxph", {
  formula <- Surv(entry, time, status) ~ x + group + z * on + strata(site)
  ours <- localcox(formula, rows, weights = count, flexible = FALSE)
  theirs <- survival::coxph(formula, rows, weights = count)
  expect_equal(drop1(ours, test = "Chisq"), drop1(theirs, ~ x + group + z:on, test = "Chisq"), ignore_attr = "heading")
  expect_equal(drop1(ours, "x", k = 3), drop1(theirs, "x", k = 3), ignore_attr = "heading")
  small <- Surv(time, status) ~ x + z + on
  expect_equal(
    coef(step(localcox(small, rows, flexible = FALSE), trace = 0)), coef(step(survival::coxph(small, rows), trace = 0)),
    tolerance = 1e-6
  )
  flexible <- localcox(Surv(time, status) ~ x + linear(z), rows)
  tests <- anova(flexible)
  expect_equal(drop1(flexible, ~ linear(z))$Chisq, tests$statistic[tests$covariate == "z" & tests$test == "effect"])

  skip_if_not_installed("broom")
  theirs <- survival::coxph(small, gappy)
  found <- broom::augment(localcox(small, gappy, flexible = FALSE), gappy)
  expect_equal(found$unit, gappy$unit[-c(3, 40)])
  expected <- unlist(c(predict(theirs, se.fit = TRUE), residuals(theirs)), use.names = FALSE)
  expect_close(c(found$.fitted, found$.se.fit, found$.resid), expected, 1e-6)
})

test_that("as_coxph is the same model, and other packages take it", {
  with_both(function(ours, theirs, expect_same) {
    found <- as_coxph(ours)
    expect_same(vcov(found), vcov(theirs))
    expect_same(survival::cox.zph(found)$table, survival::cox.zph(theirs)$table)
  })
  fit <- localcox(Surv(time, status) ~ linear(x) + linear(group), rows)
  expect_close(survival::basehaz(as_coxph(fit), centered = FALSE)$hazard[5], c(predict(
    fit, data.frame(x = 0, group = "a"), survival::basehaz(as_coxph(fit))$time[5], "cumhaz"
  )), 1e-7)
  expect_error(as_coxph(fit, transform(rows, x = x^2)), "data had changed")
  expect_error(as_coxph(localcox(Surv(time, status) ~ x, rows)), "anova")

  for (package in c("survminer", "riskRegression")) skip_if_not_installed(package)
  local_device()
  expect_s3_class(suppressWarnings(survminer::ggforest(as_coxph(fit), rows)), "ggplot")
  effect <- riskRegression::ate(as_coxph(fit), "group", data = rows, times = 1, se = FALSE, verbose = FALSE)
  expect_close(effect$diffRisk$estimate[1:2], compare_curves(fit, "group", 1, "risk")$estimate, 1e-6)
})

test_that("emmeans gives coxph's contrasts, or says what to use", {
  skip_if_not_installed("emmeans")
  contrasts <- function(fit, ...) summary(pairs(emmeans::emmeans(fit, ~group, ...)))[c("estimate", "SE", "p.value")]
  for (formula in c(Surv(time, status) ~ group * x + site, Surv(time, status) ~ group * factor(on) + log(share))) {
    theirs <- survival::coxph(formula, rows)
    ours <- localcox(formula, rows, flexible = FALSE)
    for (weights in c("equal", "proportional")) {
      found <- lapply(list(ours, theirs), function(fit) suppressMessages(contrasts(fit, weights = weights)))
      expect_equal(found[[1]], found[[2]], tolerance = 1e-6, ignore_attr = TRUE)
    }
  }
  flexible <- localcox(Surv(time, status) ~ x + linear(group), rows)
  expect_close(contrasts(flexible)$estimate[1:2], -unname(coef(flexible)))
  ratios <- summary(pairs(emmeans::emmeans(flexible, ~group, type = "response")))$ratio
  expect_close(ratios[1:2], exp(-unname(coef(flexible))))
  fewer <- rows[rows$group != "c" | rows$site == "north", ]
  empty_cell <- localcox(Surv(time, status) ~ group * site, fewer, flexible = FALSE)
  expect_equal(is.na(suppressMessages(contrasts(empty_cell))$estimate), c(FALSE, TRUE, TRUE))
  expect_error(emmeans::emmeans(localcox(Surv(time, status) ~ group, rows), "group"), "effect_ratios")
})

test_that("an unseen level is refused, or gets the mean of the levels' effects with one warning", {
  known <- data.frame(x = 0.5, group = c("a", "b", "c"), grade = "mid")
  new <- data.frame(x = 0.5, group = c("d", "e", "a"), grade = "mid")
  shares <- c(table(rows$group)) / 150
  for (fit in list(
    localcox(Surv(time, status) ~ x * group, rows, flexible = FALSE), localcox(Surv(time, status) ~ group, rows),
    localaft(Surv(time, status) ~ x + group, rows, dist = "weibull")
  )) {
    expect_error(predict(fit, new, 0.1), "unseen")
    warnings <- capture_warnings(found <- suppressMessages(predict(fit, new, 0.1, "cumhaz", unseen = "average")))
    expect_match(warnings, "group = \"d\" and \"e\"")
    expect_length(warnings, 1)
    hazards <- log(quietly(predict(fit, known, 0.1, "cumhaz")))
    expect_close(log(c(found)), c(rep(sum(shares * hazards), 2), hazards[1]), 1e-3)
  }
  ordered <- localcox(Surv(time, status) ~ grade, transform(rows, time = time * as.integer(grade)))
  found <- quietly(predict(ordered, data.frame(grade = c("low", "other", "high")), 1, unseen = "average"))
  expect_false(is.unsorted(found, strictly = TRUE))
  stratified <- localcox(Surv(time, status) ~ x + strata(group), rows)
  expect_error(predict(stratified, new, 1, unseen = "average"), "a level not in the fit")
  expect_error(predict(localsurv(Surv(time, status) ~ group, rows), new, 1, unseen = "average"), "no average level")
})

test_that("counts are copies in the tests of curves, and sampling weights give the robust score test", {
  copies <- rows[rep(1:150, rows$count), ]
  for (method in c("logrank", "peto", "weighted-km", "smirnov")) {
    found <- test_curves(Surv(time, status) ~ group + strata(site), rows, method, B = 19, weights = count)
    expected <- test_curves(Surv(time, status) ~ group + strata(site), copies, method, B = 19)
    expect_equal(found$statistic, expected$statistic)
  }
  for (formula in c(Surv(time, status) ~ on, Surv(entry, time, status) ~ group + strata(site))) {
    theirs <- survival::coxph(formula, rows, weights = share, ties = "breslow", robust = TRUE, id = unit)
    expect_close(unname(test_curves(formula, rows, weights = share)$statistic), c(theirs$rscore), 1e-7)
  }
  expect_error(test_curves(Surv(time, status) ~ on, rows, "smirnov", weights = share), "rank test")
})

test_that("Gray's test is cmprsk's", {
  skip_if_not_installed("cmprsk")
  copies <- rows[rep(1:150, rows$count), ]
  for (rho in 0:1) {
    method <- c("logrank", "peto")[rho + 1]
    for (cause in c("wear", "shock")) {
      theirs <- cmprsk::cuminc(rows$time, rows$event, rows$on, rho = rho, cencode = "none")$Tests[cause, ]
      ours <- test_curves(Surv(time, event) ~ on, rows, method, cause = cause)
      expect_close(unname(c(ours$statistic, ours$p.value, ours$parameter)), unname(theirs))
      theirs <- with(copies, cmprsk::cuminc(time, event, group, site, rho = rho, cencode = "none"))$Tests[cause, ]
      ours <- test_curves(Surv(time, event) ~ group + strata(site), rows, method, weights = count, cause = cause)
      expect_close(unname(c(ours$statistic, ours$p.value, ours$parameter)), unname(theirs))
    }
  }
  expect_error(test_curves(Surv(time, event) ~ on, rows), "say which")
  expect_error(test_curves(Surv(time, event) ~ on, rows, "gehan", cause = 1), "Gray")
})

test_that("under late entry, Gray's test without other causes has the log-rank test's score", {
  single <- transform(rows, event = factor(status, 0:2), time = time + share / 1000)
  gray <- test_curves(Surv(entry, time, event) ~ on, single, cause = 1)
  expect_close(unname(gray$statistic), unname(test_curves(Surv(entry, time, status) ~ on, single)$statistic), 0.15)
})

test_that("an argument has the name that it has elsewhere, too", {
  fit <- localcox(Surv(time, status) ~ x + linear(z), rows)
  expect_equal(summary(fit, conf.int = 0.8), summary(fit, 0.8))
  expect_equal(confint(fit, conf.int = 0.8), confint(fit, level = 0.8))
  expect_equal(survival_profile(fit, times = 1), survival_profile(fit, 1))
  expect_equal(
    test_curves(Surv(time, status) ~ on, rows, subset = site == "north")$statistic,
    survival::survdiff(Surv(time, status) ~ on, rows, subset = site == "north")$chisq, ignore_attr = TRUE
  )
})
