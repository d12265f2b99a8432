veteran <- survival::veteran

test_that("screening matches cor, glm and lm", {
  screen <- screen_covariates(Surv(mileage, failed) ~ ., fleet, nbest = 2)
  expect_equal(screen$correlation, cor(fleet[-2]))
  expect_equal(unname(screen$wald), unname(coef(summary(tight_glm(failed ~ ., fleet)))), tolerance = 1e-6)
  r_squared <- function(names) summary(lm(reformulate(names, "mileage"), fleet))$r.squared
  subsets <- as.data.frame(screen)
  expect_equal(subsets$size, c(rep(1:11, each = 2), 12))
  expect_close(subsets$r.squared, vapply(strsplit(subsets$covariates, ", "), r_squared, 0))
  expect_close(subsets$r.squared[3], max(combn(names(fleet)[-(1:2)], 2, r_squared)))
  expect_output(print(screen), "ignores censoring.*rank_covariates")
})

test_that("screening takes factors, weights and one covariate, and goes stepwise past 30", {
  weighted <- screen_covariates(Surv(time, status) ~ karno + celltype, veteran, weights = trt)
  expect_close(max(weighted$subsets$r.squared), summary(lm(time ~ karno + celltype, veteran, weights = trt))$r.squared)
  expect_close(screen_covariates(Surv(time, status) ~ age, veteran)$subsets$r.squared, cor(veteran$time, veteran$age)^2)
  wide <- withr::with_seed(1, data.frame(simulated(400)[c("time", "status")], matrix(rnorm(400 * 35), 400)))
  expect_message(screen <- screen_covariates(Surv(time, status) ~ ., wide), "stepwise")
  expect_close(max(screen$subsets$r.squared), summary(lm(time ~ . - status, wide))$r.squared)
})

test_that("areas match a direct sum over the step functions, for both kinds of fit", {
  formula <- Surv(time, status) ~ karno + age + celltype
  for (fit in list(localsurv(formula, veteran, bandwidth = c(12, 15, 0.3)), localaft(formula, veteran, B = 0))) {
    typical <- data.frame(karno = mean(veteran$karno), age = mean(veteran$age), celltype = "smallcell")
    ranking <- rank_covariates(fit, shifts = c(-1, 0.5), horizon = 400)
    direct <- function(covariate, shift, level) {
      moved <- typical
      moved[[covariate]] <- if (is.na(shift)) level else typical[[covariate]] + shift * sd(veteran[[covariate]])
      direct_area(survfit(fit, typical), survfit(fit, moved), 400)
    }
    expect_close(ranking$area, mapply(direct, ranking$covariate, ranking$shift, ranking$level))
    expect_equal(nrow(ranking), 7)
    expect_false(is.unsorted(-ranking$area))
  }
})

test_that("a U-shaped effect comes first, with intervals that say so", {
  withr::local_seed(1)
  data <- data.frame(cause = rnorm(1000), idle = rnorm(1000), status = 1)
  data$related <- data$cause + rnorm(1000)
  data$time <- rweibull(1000, 2, exp(-0.5 * data$cause^2))
  ranking <- rank_covariates(localsurv(Surv(time, status) ~ idle + related + cause, data), B = 50)
  expect_equal(ranking$covariate[1:2], c("cause", "cause"))
  expect_gt(ranking$first[1], 0.9)
  expect_true(all(ranking$lower[1:2] < ranking$area[1:2] & ranking$area[1:2] < ranking$upper[1:2]))
  expect_s3_class(as.data.frame(ranking), "data.frame", exact = TRUE)
  expect_output(print(ranking), "bootstrap intervals")
})

test_that("a shift that leaves the data is a warning", {
  fit <- localsurv(Surv(time, status) ~ diagtime, veteran, bandwidth = 10)
  expect_warning(rank_covariates(fit), "diagtime -1 sd", class = "localsurv_outside")
})

test_that("a profile is survfit at each value", {
  fit <- localsurv(Surv(time, status) ~ karno + celltype, veteran, bandwidth = c(12, 0.3))
  profile <- survival_profile(fit, 90)
  expect_named(profile, c("covariate", "value", "level", "surv", "lower", "upper"))
  points <- with(profile, data.frame(
    karno = ifelse(is.na(value), mean(veteran$karno), value), celltype = ifelse(is.na(level), "smallcell", level)
  ))
  curves <- survfit(fit, points, times = 90)
  expect_close(unlist(profile[4:6]), c(curves$surv, curves$lower, curves$upper))
  expect_refusal(survival_profile(fit, 90, "age"), "not \"age\"")
})

test_that("the life table matches KMsurv's", {
  skip_if_not_installed("KMsurv")
  breaks <- c(0, 30, 100, 200, 400, Inf)
  table <- life_table(Surv(time, status) ~ 1, veteran, breaks, weights = trt)
  counts <- xtabs(trt ~ cut(time, breaks, right = FALSE) + status, veteran)
  reference <- KMsurv::lifetab(c(breaks[-6], NA), sum(counts), as.vector(counts[, "0"]), as.vector(counts[, "1"]))
  expect_equal(
    unname(as.matrix(table[c("entering", "events", "censored", "at.risk")])),
    unname(as.matrix(reference[c("nsubs", "nevent", "nlost", "nrisk")]))
  )
  expect_close(c(table$surv[-5], table$std.err[-5]), c(reference$surv[-1], reference$se.surv[-1]))
})

test_that("the life table has a part for each group, and refuses late entry", {
  table <- life_table(Surv(time, status) ~ celltype, veteran, c(0, 50, 200))
  alone <- life_table(Surv(time, status) ~ 1, subset(veteran, celltype == "adeno"), c(0, 50, 200))
  expect_equal(table$surv[table$group == "celltype=adeno"], alone$surv)
  expect_equal(sum(life_table(Surv(time, status) ~ 1, veteran)$events), sum(veteran$status))
  expect_refusal(life_table(Surv(time / 2, time, status) ~ 1, veteran), "left-truncated")
  expect_refusal(life_table(Surv(time, status) ~ 1, veteran, c(5, 1)), "rising order")
})

test_that("path features are each unit's lm, and NA with too few readings", {
  visits <- subset(survival::pbcseq, id <= 12)
  expect_warning(
    features <- path_features(log(bili) ~ day + I(day^2) | id, visits), "1, 10 and 12", class = "localsurv_few_readings"
  )
  expect_named(features, c("id", "n", "intercept", "day", "I(day^2)"))
  expect_equal(features$n, as.vector(table(visits$id)))
  expect_true(all(is.na(features[1, 3:5])))
  expect_equal(unname(unlist(features[2, 3:5])), unname(coef(lm(log(bili) ~ day + I(day^2), visits, id == 2))))
  expect_refusal(path_features(bili ~ day, visits), "value ~ time \\| id")
})

test_that("the whole analysis runs on real data with no further argument", {
  cases <- list(
    list(Surv(futime, death) ~ age + sex + kappa + lambda + creatinine, survival::flchain, 2000, "age"),
    list(Surv(time, status) ~ karno + age + diagtime + prior + trt, veteran, 90, "karno")
  )
  local_device()
  for (case in cases) {
    fit <- localsurv(case[[1]], case[[2]])
    results <- quietly(list(
      rank_covariates(fit), screen_covariates(case[[1]], case[[2]]), censoring_model(fit), check_fit(fit),
      survival_profile(fit, case[[3]]), life_table(update(case[[1]], . ~ 1), case[[2]])
    ))
    expect_equal(results[[1]]$covariate[1], case[[4]])
    rows <- model.frame(case[[1]], case[[2]])
    expect_equal(results[[2]]$correlation[1, case[[4]]], cor(rows[[1]][, "time"], rows[[case[[4]]]]))
    expect_close(results[[3]]$deviance, deviance(tight_glm(rows[[1]][, 2] ~ rows[[1]][, 1] + ., rows[-1])))
    expect_gt(abs(with(subset(results[[5]], covariate == case[[4]]), cor(value, surv))), 0.8)
    expect_equal(sum(results[[6]]$events), sum(eval(case[[1]][[2]], case[[2]])[, "status"]))
    headings <- c("^Area between", "^Correlation with", "^Logistic model", "^Checks", "^Survival at", "^Actuarial")
    columns <- c("area", "r.squared", "estimate", "statistic", "surv", "surv")
    for (index in seq_along(results)) {
      expect_output(print(results[[index]]), headings[index])
      quietly(plot(results[[index]]))
      expect_gt(length(c(drawn("C_plotXY"), drawn("C_rect"))), length(drawn("C_plot_new")))
      table <- as.data.frame(results[[index]])
      expect_s3_class(table, "data.frame", exact = TRUE)
      expect_true(nrow(table) > 0 && all(is.finite(table[[columns[index]]])), label = headings[index])
    }
  }
})
