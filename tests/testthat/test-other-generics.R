# The generics of other packages whose defaults would give another number than they say.

veteran <- survival::veteran
formula <- Surv(time, status) ~ karno + celltype + trt
plain <- localcox(formula, veteran, flexible = FALSE)
flexible <- localcox(Surv(time, status) ~ karno + celltype + linear(trt), veteran)
cox <- survival::coxph(Surv(time, status) ~ karno + celltype + trt, veteran)

test_that("concordance compares the units of one stratum", {
  data <- withr::with_seed(1, data.frame(z = rnorm(400), set = 1:40, time = rexp(400), pair = 1:400 %/% 2))
  theirs <- survival::concordance(survival::coxph(Surv(time) ~ z + strata(set), data, cluster = pair))
  fit <- localcox(Surv(time) ~ z + strata(set), data, flexible = FALSE, cluster = pair)
  for (ours in list(survival::concordance(fit), survival::concordance(fit, newdata = data))) {
    expect_close(c(ours$concordance, ours$var), c(theirs$concordance, theirs$var))
  }
  expect_equal(survival::concordance(localsurv(Surv(time) ~ strata(set), data))$concordance, 0.5)
})

test_that("the matrix and the weights are coxph's", {
  data <- transform(veteran, count = 1 + (age > 60))
  formula <- Surv(time, status) ~ strata(prior) + karno * trt + celltype
  ours <- localcox(formula, data, count, flexible = FALSE)
  expect_equal(model.matrix(ours), model.matrix(survival::coxph(formula, data)), ignore_attr = TRUE)
  assigned <- labels(terms(ours))[attr(model.matrix(ours), "assign")]
  expect_equal(assigned, c("karno", "trt", rep("celltype", 3), "karno:trt"))
  expect_equal(weights(ours), data$count)
  expect_equal(colnames(model.matrix(flexible)), "trt")
})

test_that("car's tests are those of the terms that they name", {
  skip_if_not_installed("car")
  expect_equal(car::Anova(plain), car::Anova(cox, test.statistic = "Wald"), tolerance = 1e-6, ignore_attr = "heading")
  expect_equal(rownames(car::Anova(flexible)), c("karno", "celltype", "trt"))
  causes <- localcox(Surv(time, factor(status * trt)) ~ karno + age, veteran, flexible = FALSE)
  expect_refusal(car::Anova(causes), "Use `anova")
  expect_refusal(car::Anova(update(plain, . ~ karno * trt)), "type III")
  expect_refusal(car::Anova(plain, test.statistic = "LR"), "Wald")
  law <- localaft(formula, veteran, dist = "weibull")
  expect_refusal(car::Anova(law, test.statistic = "Wald"), "LR")
  expect_refusal(car::vif(flexible), "coxph")
})

test_that("lmtest compares only the fits whose likelihoods and coefficients are whole", {
  skip_if_not_installed("lmtest")
  small <- localcox(Surv(time, status) ~ karno, veteran, flexible = FALSE)
  expect_close(lmtest::lrtest(small, plain)$Chisq[2], 2 * c(logLik(cox) - logLik(update(cox, . ~ karno))), 1e-6)
  wald <- sum(coef(cox)[-1] * solve(vcov(cox)[-1, -1], coef(cox)[-1]))
  expect_close(lmtest::waldtest(small, plain)$Chisq[2], wald, 1e-6)
  expect_close(log(lmtest::coeftest(plain)[, 4]), log(coef(summary(cox))[, 5]), 1e-6)
  expect_close(lmtest::coefci(plain), confint(cox), 1e-6)
  law <- localaft(formula, veteran, dist = "weibull", cluster = diagtime)
  expect_refusal(lmtest::lrtest(update(law, . ~ karno), law), "independent")
  for (test in c(lmtest::lrtest, lmtest::waldtest)) {
    expect_refusal(test(localcox(Surv(time, status) ~ karno, veteran), flexible), "anova")
    expect_refusal(test(flexible), "anova")
  }
})

test_that("riskRegression's average effect points to ours", {
  skip_if_not_installed("riskRegression")
  data <- transform(veteran, trt = factor(trt))
  expect_refusal(
    riskRegression::ate(localcox(formula, data), treatment = "trt", data = data, times = 90, verbose = FALSE),
    "compare_curves"
  )
})

test_that("gtsummary's table has every term, and says what a flexible ratio compares", {
  skip_if_not_installed("broom.helpers")
  table <- function(fit) as.data.frame(broom.helpers::tidy_plus_plus(fit, exponentiate = TRUE))
  found <- table(flexible)
  expect_setequal(found$label, c("trt", "karno (75 vs 40)", levels(veteran$celltype)))
  own <- broom::tidy(flexible, exponentiate = TRUE)
  expect_equal(found$estimate[match(own$term, found$term)], own$estimate)
  expect_equal(found$estimate[found$label == "squamous"], 1)

  formula <- Surv(time, status) ~ splines::ns(age, 2) + celltype * trt + factor(prior)
  columns <- c("term", "variable", "var_type", "reference_row", "label", "estimate", "n_obs")
  ours <- table(localcox(formula, veteran, flexible = FALSE))
  theirs <- table(survival::coxph(formula, veteran))
  # For coxph, only the rows in which a spline's column is positive are counted.
  theirs$n_obs[1:2] <- 137
  expect_equal(ours[columns], theirs[columns], tolerance = 1e-6, ignore_attr = TRUE)

  data <- transform(veteran, event = factor(status * trt), treated = factor(prior))
  for (fit in list(
    localcox(Surv(time, event) ~ karno + treated + celltype + linear(age), data),
    localcox(Surv(time, event) ~ karno + celltype, data, flexible = FALSE),
    localaft(Surv(time, status) ~ karno + celltype, data, B = 20)
  )) {
    found <- table(fit)
    expect_setequal(found$estimate[!found$reference_row %in% TRUE], broom::tidy(fit, exponentiate = TRUE)$estimate)
  }
})
