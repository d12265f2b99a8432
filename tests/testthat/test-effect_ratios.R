veteran <- survival::veteran

log_ratios <- function(...) {
  table <- effect_ratios(...)
  cbind(log(table$ratio), log(table$upper / table$ratio) / qnorm(0.975))
}

test_that("the ratios of a plain fit are coxph's, also of splines, interactions and clusters", {
  data <- transform(veteran, site = seq_len(137) %% 40)
  formula <- Surv(time, status) ~ splines::ns(karno, 3) + celltype + trt * age + prior + I(prior * diagtime^2)
  for (cluster in list(NULL, data$site)) {
    theirs <- survival::coxph(formula, data, cluster = cluster, x = TRUE)
    gap <- function(name, to, from) {
      columns <- function(value) colMeans(model.matrix(theirs, replace(data, name, list(value))))
      columns(to) - columns(from)
    }
    level <- function(level) factor(level, levels(data$celltype))
    gaps <- rbind(
      gap("karno", 70, 40), gap("celltype", level("adeno"), level("squamous")), gap("trt", 2, 1), gap("prior", 10, 0)
    )
    found <- log_ratios(
      localcox(formula, data, flexible = FALSE, cluster = cluster), c("karno", "celltype", "trt", "prior"),
      list(karno = c(40, 70), celltype = c("squamous", "adeno"))
    )
    expect_close(found, cbind(gaps %*% coef(theirs), sqrt(diag(gaps %*% vcov(theirs) %*% t(gaps)))), 1e-6)
  }
})

test_that("each level is compared with the first, and a number's quartiles are rounded", {
  formula <- Surv(time, status == 2) ~ age + bili + sex + edema + I(bili^2) + strata(spiders)
  table <- effect_ratios(localcox(formula, survival::pbc))
  expect_equal(table$covariate, c("age", "bili", "sex", "edema", "edema"))
  expect_equal(table$compared, c("57 vs 42", "3.4 vs 0.8", "f vs m", "0.5 vs 0", "1 vs 0"))
  expect_named(as.data.frame(table), c("covariate", "compared", "time", "ratio", "lower", "upper", "p.value"))
})

test_that("shrinking the confounders leaves no confounding in a coefficient or a ratio", {
  withr::local_seed(1)
  found <- replicate(25, {
    X <- matrix(rnorm(1500), 250)
    data <- data.frame(X, a = rbinom(250, 1, plogis(0.8 * rowSums(X))), t = rexp(250, exp(0.15 * rowSums(X))))
    fit <- localcox(Surv(t) ~ linear(a) + X1 + X2 + X3 + X4 + X5 + X6, data)
    theirs <- survival::coxph(Surv(t) ~ a + ., data)
    predicting <- fit$hazards[[1]]$coefficients[1] / fit$hazards[[1]]$scales
    c(coef(fit), log_ratios(localcox(Surv(t) ~ ., data), "a")[1], predicting, sqrt(vcov(fit))) -
      c(rep(coef(theirs)[1], 3), sqrt(vcov(theirs)[1]))
  })
  expect_lt(max(abs(rowMeans(found)[c(1, 2, 4)])), 0.04)
  expect_gt(mean(found[3, ]), 0.1)
})

test_that("a weak effect is not shrunk, and a curved one is followed", {
  withr::local_seed(1)
  data <- data.frame(x = rlnorm(3000), a = 0:1, z = rnorm(3000))
  data$t <- rexp(3000, exp(0.5 * log(data$x) + 0.03 * data$a + 0.3 * data$z^2))
  theirs <- survival::coxph(Surv(t) ~ log(x) + a + I(z^2), data)
  found <- log_ratios(localcox(Surv(t) ~ x + a + z, data), values = list(x = c(0.5, 2), z = c(0, -1.5, 1.5)))
  expect_lt(max(abs(found[, 1] - coef(theirs)[c(1, 2, 3, 3)] * c(log(4), 1, 2.25, 2.25)) / found[, 2]), 1.5)
  expect_close(found[2, ], unname(coef(summary(theirs))[2, c(1, 3)]), 0.005)
})

test_that("a ratio over time follows hazards that cross, for flexible and ordinary terms", {
  withr::local_seed(1)
  data <- data.frame(a = 0:1, z = rnorm(6000))
  data$t <- (rexp(6000) / exp(0.5 * data$z))^(1 / (1 + 0.5 * data$a))
  times <- c(0.15, 0.6, 1.5)
  for (formula in c(Surv(t) ~ a + z, Surv(t) ~ linear(a) + z, Surv(t) ~ linear(a) + linear(z))) {
    found <- log_ratios(localcox(formula, data), "a", times = times)
    expect_lt(max(abs(found[, 1] - log(1.5 * sqrt(times))) / found[, 2]), 2.5)
    expect_lt(max(found[, 2]), 0.06)
  }
})

test_that("each cause has its own ratios, and an accelerated fit has time ratios", {
  data <- transform(simulated(200), event = factor(status * (1 + (z > 0)), 0:2, c("none", "wear", "shock")))
  table <- effect_ratios(localcox(Surv(time, event) ~ x + group, data), "group")
  expect_equal(table$cause, rep(c("wear", "shock"), each = 2))
  expect_close(table$ratio[3:4], effect_ratios(localcox(Surv(time, event == "shock") ~ x + group, data), "group")$ratio)

  withr::local_seed(1)
  fit <- localaft(Surv(time, status) ~ x + group, data, B = 30)
  table <- effect_ratios(fit, values = list(x = c(0.25, 0.75)))
  expect_close(log(cbind(table$ratio, table$lower, table$upper)), unname(cbind(coef(fit), confint(fit)) * c(0.5, 1, 1)))
})

test_that("summary and tidy show the same ratios, and coef the same as its own", {
  skip_if_not_installed("broom")
  fit <- localcox(Surv(time, status) ~ karno + celltype + linear(trt), veteran)
  table <- as.data.frame(effect_ratios(fit))
  expect_equal(summary(fit)$ratios, table[1:4, ])
  tidied <- broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(tidied$term, c("trt", "karno", paste0("celltype", c("smallcell", "adeno", "large"))))
  expect_close(unlist(tidied[c("estimate", "conf.low", "conf.high", "p.value")]), unlist(table[c(5, 1:4), 4:7]), 1e-7)
})

test_that("a fit of format 2 gives the coefficients that a new one does", {
  old <- readRDS(test_path("data", "fits-format-2.rds"))$fits$cox
  new <- localcox(Surv(entry, time, status) ~ x + linear(group), simulated(120, truncated = TRUE))
  expect_close(c(coef(old), vcov(old)), c(coef(new), vcov(new)), 1e-7)
  expect_gt(max(abs(old$coefficients - coef(old))), 1e-3)
})

test_that("what has no ratio is refused, and what is unsure is a warning", {
  fit <- localcox(Surv(time, status) ~ karno + age + strata(trt), veteran)
  expect_refusal(effect_ratios(fit, "trt"), "is a stratum")
  expect_refusal(effect_ratios(fit, "size"), "`covariates` must name")
  expect_refusal(effect_ratios(fit, "age", list(karno = 1:2)), "not among `covariates`")
  expect_refusal(effect_ratios(fit, values = c(50, 60)), "named list")
  expect_refusal(effect_ratios(fit, values = list(age = 50)), "needs two")
  expect_refusal(effect_ratios(localsurv(Surv(time, status) ~ karno, veteran)), "kernel fit has no ratios")
  expect_warning(effect_ratios(fit, values = list(age = c(50, 150))), class = "localsurv_outside")
  expect_warning(effect_ratios(fit, times = 5000), class = "localsurv_beyond")
  cells <- localcox(Surv(time, status) ~ celltype, veteran)
  expect_warning(effect_ratios(cells, times = 300), "end by 186")
  few <- localcox(Surv(time, status == 1 & time < 4) ~ karno + age, veteran)
  expect_warning(effect_ratios(few), class = "localsurv_shrunk")
  expect_refusal(effect_ratios(few, times = 2), "too few events")
  twins <- localcox(Surv(time, status) ~ age + twice, transform(veteran, twice = 2 * age), flexible = FALSE)
  expect_equal(is.na(effect_ratios(twins)$ratio), c(FALSE, TRUE))
})

test_that("ratios and subgroups are drawn as forests, and ratios over time as lines", {
  local_device()
  fit <- localcox(Surv(time, status) ~ karno + celltype + trt, veteran)
  table <- plot(effect_ratios(fit))
  expect_equal(unlist(lapply(drawn("C_segments")[[1]][c(1, 3)], c), use.names = FALSE), c(table$lower, table$upper))
  plot(effect_ratios(fit, c("karno", "trt"), times = 1:8 * 20))
  expect_length(drawn("C_polygon"), 2)
  plot(quietly(compare_curves(fit, "trt", 100, within = "celltype")))
  expect_true(any(grepl("^heterogeneity p = ", unlist(lapply(drawn("C_text"), `[[`, 2)))))
})

test_that("a level without events has a ratio of 0 or infinity, and a warning", {
  data <- transform(survival::lung, g = ifelse(status == 1 & seq_len(228) %% 3 == 0, "z", "a"))
  fit <- localcox(Surv(time, status) ~ g + age, data)
  expect_warning(table <- effect_ratios(fit), class = "localsurv_infinite")
  expect_equal(c(table$ratio[1], table$lower[1]), c(0, 0))
  expect_true(table$upper[1] < 1 && table$lower[2] > 0)
  expect_close(quietly(effect_ratios(fit, "g", list(g = c("z", "a"))))$lower, 1 / table$upper[1])
  expect_output(print(summary(fit)), "A level has no events")
  expect_warning(localcox(Surv(time, status) ~ linear(g) + age, data), class = "localsurv_infinite")
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)$conf.low, table$lower)
})

test_that("an interaction that is written is not added again, which would widen its interval", {
  formula <- Surv(futime, status) ~ trt * type
  fit <- localcox(formula, survival::retinopathy, cluster = id)
  theirs <- coef(summary(survival::coxph(formula, survival::retinopathy, cluster = id)))
  expect_close(unname(c(coef(fit), sqrt(vcov(fit)))), unname(theirs[3, c(1, 4)]), 0.02)
  expect_false("interaction" %in% anova(fit)$test)
})
