veteran <- survival::veteran
methods <- c("logrank", "gehan", "peto", "weighted-km", "kolmogorov", "smirnov")
statistic <- function(...) unname(test_curves(..., B = 19)$statistic)

test_that("an event at 0 counts, and a group that is never at risk adds no degree of freedom", {
  data <- data.frame(t = c(0, 2, 4, 1, 3, 5), g = rep(1:2, each = 3))
  expect_close(c(statistic(Surv(t) ~ g, data), statistic(Surv(t) ~ g, data, "peto")), c(0.4849, 0.4091), 1e-4)
  data <- data.frame(t = c(1, 2, 4, 3, 5), status = c(0, 1, 1, 1, 1), g = c("c", "a", "a", "b", "b"))
  test <- test_curves(Surv(t, status) ~ g, data)
  expect_close(unname(c(test$statistic, test$parameter)), c(0.6154, 1), 1e-4)
})

test_that("log-rank and Peto are survdiff's, for groups, strata and one sample", {
  for (rho in 0:1) {
    method <- c("logrank", "peto")[rho + 1]
    for (right in c(~celltype, ~ trt + prior, ~ trt + strata(celltype))) {
      formula <- update(right, Surv(time, status) ~ .)
      expect_close(statistic(formula, veteran, method), survival::survdiff(formula, veteran, rho = rho)$chisq)
    }
  }
  given <- function(t) exp(-t / 100)
  expected <- survival::survdiff(Surv(time, status) ~ offset(given(time)), veteran)$chisq
  expect_close(statistic(Surv(time, status) ~ 1, veteran, against = given), expected)
  late <- transform(simulated(truncated = TRUE), time = time + seq_len(80) / 1e4)
  expect_close(
    statistic(Surv(entry, time, status) ~ group, late), survival::coxph(Surv(entry, time, status) ~ group, late)$score
  )
})

test_that("the notes' example on leukaemia has their score test", {
  skip_if_not_installed("MASS")
  fit <- localcox(Surv(time) ~ ag + log(wbc), MASS::leuk, flexible = FALSE)
  expect_close(unname(c(coef(fit), sqrt(diag(vcov(fit))))), c(-1.0691, 0.3677, 0.4293, 0.1360), 1e-4)
  expect_close(statistic(Surv(time) ~ ag, MASS::leuk), survival::survdiff(Surv(time) ~ ag, MASS::leuk)$chisq)
})

test_that("without censoring, the tests are their classical namesakes", {
  withr::local_seed(1)
  data <- data.frame(t = rexp(120, rep(c(1, 1.5), 60)), g = 1:2)
  samples <- split(data$t, data$g)
  ours <- test_curves(Surv(t) ~ g, data, "kolmogorov", B = 4000)
  theirs <- ks.test(samples[[1]], samples[[2]])
  expect_close(unname(ours$statistic), unname(theirs$statistic))
  expect_close(ours$p.value, theirs$p.value, 0.025)
  given <- function(t) exp(-t)
  expect_close(statistic(Surv(t) ~ 1, data, "kolmogorov", given), unname(ks.test(data$t, pexp)$statistic))
  # Cramer and von Mises's integral, up to the last time.
  integral <- (1 / 1440 + sum((sort(pexp(data$t)) - (1:120 - 0.5) / 120)^2)) / 120 - given(max(data$t))^3 / 3
  expect_close(statistic(Surv(t) ~ 1, data, "smirnov", given), integral)
  spread <- mean((data$t - mean(data$t))^2)
  expect_close(statistic(Surv(t) ~ g, data, "weighted-km"), diff(sapply(samples, mean))^2 / (spread / 30), 1e-7)
  # As intervals of no length, Gehan's test has Mantel's variance, and is Wilcoxon's.
  wilcoxon <- wilcox.test(samples[[1]], samples[[2]], exact = FALSE, correct = FALSE)$p.value
  expect_close(test_curves(Surv(t, t, type = "interval2") ~ g, data, "gehan")$p.value, wilcoxon)
})

test_that("each test finds a difference and passes a sameness, for any number of groups and kind of row", {
  withr::local_seed(2)
  data <- data.frame(same = 1:3, apart = rep(1:2, each = 150), site = c("a", "b"))
  data <- transform(data, lifetime = rexp(300, c(1, 2.5)[apart]), seen = rexp(300, 0.3))
  data <- transform(
    data, left = floor(4 * pmin(lifetime, seen)) / 4,
    right = ifelse(lifetime < floor(4 * seen) / 4, ceiling(4 * lifetime) / 4, Inf)
  )
  for (left in alist(Surv(pmin(lifetime, seen), lifetime < seen), Surv(left, right, type = "interval2"))) {
    for (method in methods) {
      p_value <- function(right, rows = TRUE, ...) {
        test_curves(eval(bquote(.(left) ~ .(right))), data[rows, ], method, ..., B = 199)$p.value
      }
      expect_lte(p_value(quote(apart + strata(site))), 0.01, label = method)
      expect_gt(p_value(quote(same)), 0.02, label = method)
      expect_lte(p_value(1, 151:300, function(t) exp(-t)), 0.01, label = method)
      expect_gt(p_value(1, 1:150, function(t) exp(-t)), 0.02, label = method)
    }
  }
})

test_that("what is no test is refused", {
  expect_refusal(test_curves(Surv(time, status) ~ 1, veteran), "two groups or more")
  expect_refusal(test_curves(Surv(time, status) ~ age, veteran), "40 groups")
  expect_refusal(test_curves(Surv(time, status) ~ 1, veteran, against = pexp), "must be a survival function")
  expect_refusal(test_curves(Surv(time, 0 * status) ~ trt, veteran), "no event")
  expect_refusal(test_curves(Surv(time / 2, time, status) ~ trt, veteran, "smirnov"), "no entry times")
})
