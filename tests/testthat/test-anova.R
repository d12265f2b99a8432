veteran <- survival::veteran

p_values <- function(fit, test) {
  table <- as.data.frame(anova(fit))
  stats::setNames(table$p.value, table$covariate)[table$test == test]
}

words <- function(fit) with(summary(fit)$covariates, stats::setNames(description, covariate))

test_that("a plain fit has Wald's tests and those of cox.zph, with ties, strata, weights and late entry", {
  data <- transform(simulated(200, truncated = TRUE), count = c(1, 2))
  formulas <- c(Surv(time, status) ~ x + group + z:x + strata(grade), Surv(entry, time, status) ~ poly(x, 2) + group)
  for (formula in formulas) {
    table <- anova(localcox(formula, data, count, flexible = FALSE))
    theirs <- survival::coxph(formula, data, count)
    zph <- survival::cox.zph(theirs, global = FALSE)$table
    slopes <- coef(theirs)
    wald <- vapply(theirs$assign, function(own) sum(slopes[own] * solve(vcov(theirs)[own, own], slopes[own])), 0)
    expect_equal(table$covariate, rep(rownames(zph), each = 2))
    expect_close(table$statistic, c(rbind(wald, zph[, "chisq"])), 1e-5)
    expect_close(table$p.value, pchisq(table$statistic, rep(zph[, "df"], each = 2), lower.tail = FALSE), 1e-8)
  }
})

test_that("nested plain fits have the likelihood-ratio test, and others are refused", {
  plain <- function(formula, data = veteran, ...) localcox(formula, data, flexible = FALSE, ...)
  small <- Surv(time, status) ~ karno
  large <- Surv(time, status) ~ poly(karno, 2) + celltype
  table <- anova(plain(large), plain(small))
  theirs <- anova(survival::coxph(small, veteran), survival::coxph(large, veteran))
  expect_close(unlist(table[3:5]), unlist(theirs[2, 2:4]), 1e-7)
  expect_refusal(anova(plain(small), localcox(large, veteran)), "without flexible terms")
  expect_refusal(anova(plain(small), plain(large, veteran[-1, ])), "differ in their rows")
  expect_refusal(anova(plain(small), plain(Surv(time, status) ~ age + trt)), "Neither fit")
  expect_refusal(anova(plain(small, robust = TRUE), plain(large, robust = TRUE)), "independent")
  expect_refusal(anova(localsurv(small, veteran)), "kernel fit")
})

test_that("each test finds its own departure, in the covariate that has it", {
  withr::local_seed(1)
  data <- data.frame(matrix(rnorm(7500), 1500) + 0.7 * rnorm(1500))
  data$t <- with(data, (rexp(1500) / exp(0.15 * X1^2 + 0.25 * X3 * X4))^exp(0.15 * X2))
  fit <- localcox(Surv(t) ~ ., data)
  found <- function(test) names(which(p_values(fit, test) < 0.001))
  expect_equal(lapply(c("nonlinear", "nonproportional", "interaction"), found), list("X1", "X2", c("X3", "X4")))
  expect_match(words(fit)[["X3"]], "depends on X4")
  expect_gt(min(as.data.frame(anova(fit))$p.value[anova(fit)$covariate == "X5"]), 0.01)
})

test_that("against a straight effect, the test of a number is nearly coxph's, and that of a level is its ratio's", {
  withr::local_seed(2)
  data <- data.frame(x = rlnorm(600), a = 0:1, z = rnorm(600))
  data$t <- rexp(600, exp(0.06 * data$x + 0.2 * data$a + 0.5 * data$z))
  fit <- localcox(Surv(t) ~ ., data)
  theirs <- coef(summary(survival::coxph(Surv(t) ~ ., data)))[1:2, 5]
  expect_close(qnorm(p_values(fit, "effect")[1:2] / 2), qnorm(theirs / c(0.8, 1) / 2), 0.07)
  expect_close(qnorm(p_values(fit, "effect")[["a"]]), qnorm(effect_ratios(fit, "a")$p.value), 0.02)
})

test_that("the words name effects that coxph finds, and agree with the tests", {
  fit <- localcox(Surv(time, status == 2) ~ age + bili + albumin + protime + edema, survival::pbc)
  expect_equal(words(fit)[c("edema", "bili")], c(edema = "strong", bili = "strong, levels off"))
  fit <- localcox(Surv(rfstime, status) ~ age + size + grade + nodes + pgr + er + hormon, survival::gbsg)
  expect_match(words(fit)[["age"]], "U-shaped")
  expect_equal(startsWith(words(fit), "no clear effect"), unname(p_values(fit, "effect")[names(words(fit))] >= 0.05))
  expect_equal(summary(fit)$tests, as.data.frame(anova(fit)))
})

test_that("a group without events hides no other effect", {
  withr::local_seed(1)
  data <- data.frame(x = 0:1, z = rnorm(2000), end = rexp(2000, 0.3))
  data$t <- ifelse(data$x == 1, rexp(2000, exp(0.5 * data$z)), Inf)
  expect_equal(words(localcox(Surv(pmin(t, end), t < end) ~ x + z, data)), c(x = "strong", z = "strong"))
})

test_that("straight, proportional effects are called so, however strong or skewed", {
  withr::local_seed(1)
  said <- replicate(10, {
    data <- data.frame(x = rlnorm(1000), z = rnorm(1000), end = rexp(1000, 0.3))
    data$t <- rexp(1000, exp(0.3 * data$x + 3 * data$z))
    words(localcox(Surv(pmin(t, end), t < end) ~ x + z, data))
  })
  expect_gte(sum(said %in% c("strong", "moderate")), 18)
})

test_that("every kind of Cox fit has tests, and an accelerated one has Wald's", {
  fits <- c(fit_kinds(), competing_kinds())
  for (kind in c("cox", "clustered", "cox_intervals", "cox_causes")) {
    table <- anova(fits[[kind]])
    expect_setequal(table$test, c("effect", "nonlinear", "nonproportional", "interaction"))
    expect_true(all(table$p.value > 0 & table$p.value <= 1), label = kind)
  }
  slopes <- summary(fits$accelerated)$coefficients
  expect_close(p_values(fits$accelerated, "effect")[["x"]], slopes["x", 4])
  expect_equal(anova(fits$accelerated)$df, c(1, 2))
  local_device()
  plot(table)
  expect_length(drawn("C_plotXY")[[2]][[1]]$x, nrow(table))
})

test_that("check_fit reports these tests of a Cox fit, and no model of censoring", {
  fit <- localcox(Surv(time, status) ~ linear(karno) + age, veteran)
  check <- check_fit(fit)
  expect_equal(check$p.value, anova(fit)$p.value)
  expect_output(print(check), "One hazard ratio does not describe karno")
  expect_false(any(grepl("censoring", capture.output(print(check)))))
})

test_that("a number with two values is plotted from its first, and ranked by the move between them", {
  gbsg <- survival::gbsg
  fit <- localcox(Surv(rfstime, status) ~ age + hormon + factor(grade), gbsg)
  panels <- effect_panels(fit, c("hormon", "factor(grade)", "age"), 1)
  panels <- Filter(function(panel) !is.null(panel$covariate), panels)
  for (panel in panels[1:2]) expect_equal(unlist(panel$frame[1, -1], use.names = FALSE), c(1, 1, 1))
  expect_lt(min(panels[[3]]$frame$x), quantile(gbsg$age, 0.01))
  ranking <- rank_covariates(fit, horizon = 1500)
  means <- quietly(predict(fit, data.frame(age = mean(gbsg$age), hormon = 0:1, grade = 2), 1500, "rmst"))
  expect_equal(ranking[ranking$covariate == "hormon", c("shift", "level", "area")], data.frame(
    shift = NA_real_, level = "1", area = diff(c(means))
  ), ignore_attr = TRUE)
})

test_that("with four events for each covariate, the statistics of absent interactions have the mean of their law", {
  withr::local_seed(1)
  pool <- scale(data.matrix(na.omit(survival::pbc[5:20])))
  tests <- do.call(rbind, lapply(1:40, function(sample) {
    covariates <- pool[sample.int(nrow(pool), 150), ]
    lifetime <- rexp(150, exp(covariates %*% (0.3 / sqrt(1:16))))
    end <- sort(lifetime)[60]
    data <- data.frame(covariates, time = pmin(lifetime, end), status = lifetime <= end)
    subset(as.data.frame(anova(localcox(Surv(time, status) ~ ., data))), test == "interaction")
  }))
  expect_close(sum(tests$statistic) / sum(tests$df), 1, 0.08)
})
