skip_if_not_installed("mice")

imputed <- withr::with_seed(1, {
  data <- survival::lung[c("time", "status", "sex", "age", "wt.loss", "meal.cal")]
  data$sex[1:25] <- NA
  mice::mice(data, m = 4, printFlag = FALSE)
})

test_that("the pooled ratios of plain fits are those that mice gives for coxph", {
  ours <- with(imputed, localcox(Surv(time, status) ~ sex + wt.loss + meal.cal, flexible = FALSE))
  theirs <- mice::pool(with(imputed, survival::coxph(Surv(time, status) ~ sex + wt.loss + meal.cal)))
  table <- effect_ratios(ours, values = list(wt.loss = 0:1, meal.cal = 1000:1001))
  expected <- summary(theirs, conf.int = TRUE)
  expect_close(cbind(log(table$ratio), log(table$lower), table$p.value), as.matrix(expected[c(2, 7, 6)]), 1e-4)
  expect_close(unlist(mice::pool(ours)$pooled[-1]), unlist(theirs$pooled[-1]), 1e-6)
})

test_that("curves and their contrasts are pooled by Rubin's rules, from a mira or a list", {
  fits <- with(imputed, localcox(Surv(time, status) ~ sex + age + meal.cal))
  each <- do.call(rbind, lapply(fits$analyses, function(fit) as.data.frame(compare_curves(fit, "sex", 300))))
  table <- compare_curves(fits, "sex", 300)
  expected <- mice::pool.scalar(each$estimate, each$std.err^2)
  expect_close(c(table$estimate, table$std.err), c(expected$qbar, sqrt(expected$t)))
  expect_close((table$upper - table$lower) / 2 / table$std.err, qt(0.975, expected$df), 0.04)
  expect_equal(compare_curves(fits$analyses, "sex", 300), table)
  curves <- summary(adjusted_curves(fits, "sex"), times = 300)
  expect_close(diff(curves$surv), table$estimate)
  other <- localcox(Surv(time, status) ~ sex, survival::lung)
  expect_refusal(compare_curves(list(fits$analyses[[1]], other), "sex", 300), "cannot be pooled")
})

test_that("mice pools a row for each cause and contrast, which is the same in every imputation", {
  data <- with(survival::mgus2[1:500, ], data.frame(
    t = ifelse(pstat == 1, ptime, futime), e = factor(ifelse(pstat == 1, 1, 2 * death)), age,
    hgb = replace(hgb, 1:200, NA)
  ))
  fits <- with(withr::with_seed(1, mice::mice(data, m = 3, printFlag = FALSE)), localcox(Surv(t, e) ~ age + hgb))
  own <- vapply(fits$analyses, function(fit) effect_ratios(fit, "hgb", cause = 1)$compared, "")
  expect_gt(length(unique(own)), 1)
  pooled <- mice::pool(fits)$pooled
  table <- effect_ratios(fits)
  table <- table[order(table$covariate), ]
  expect_equal(as.character(pooled$contrast), table$compared)
  expect_close(pooled$estimate, log(table$ratio))
  expect_equal(c(pooled$m, pooled$dfcom), rep(c(3, sum(data$e != 0) - 4), each = 4))
})
