# Without smoothing, the curves are survival's, in every field and method.

veteran <- survival::veteran
curves <- survfit(localsurv(Surv(time, status) ~ strata(trt), veteran), data.frame(trt = 1:2))

random_rows <- function(seed) {
  withr::local_seed(seed)
  n <- sample(c(25, 60), 1)
  data <- data.frame(time = sample(0:12, n, TRUE), status = rbinom(n, 1, 0.7), arm = rep_len(1:2, n))
  data$count <- if (seed %% 2 == 0) sample(3, n, TRUE) else 1
  data$entry <- floor(data$time * runif(n) * rbinom(n, 1, 0.5))
  data
}

test_that("random rows with ties, zeros, weights and entry times give Kaplan-Meier's fields and outputs", {
  for (seed in 1:24) {
    data <- random_rows(seed)
    is_late <- seed %% 3 == 0
    if (is_late) data <- data[data$time > 0, ]
    left <- if (is_late) quote(Surv(entry, time, status)) else quote(Surv(time, status))
    formula <- eval(bquote(.(left) ~ .(if (seed %% 4 < 2) quote(strata(arm)) else 1)))
    theirs <- survfit(formula, data, weights = count, conf.type = "plain")
    arms <- data.frame(arm = if (seed %% 4 < 2) 1:2 else 1)
    ours <- quietly(survfit(localsurv(formula, data, count), arms, conf.type = "plain"))
    plain <- as_survfit(ours)
    alive <- theirs$surv > 0
    for (field in c(
      "time", "n.risk", "n.event", "n.censor", "surv", "cumhaz", "std.chaz", "std.err", "lower", "upper"
    )) {
      # Before the first event, survival's band has width 0.
      rows <- alive & (field != "lower" | theirs$surv < 1)
      expect_close(plain[[field]][rows], theirs[[field]][rows], label = paste(seed, field))
    }
    expect_equal(ours$type, theirs$type)
    for (arguments in list(
      list(), list(times = c(0, 2.5, 6, 20), extend = TRUE, rmean = 9), list(censored = TRUE, scale = 2)
    )) {
      read <- lapply(list(ours, theirs), function(curves) quietly(do.call(summary, c(list(curves), arguments))))
      for (field in c("time", "n.risk", "n.event", "n.censor", "surv", "cumhaz")) {
        expect_close(c(read[[1]][[field]]), c(read[[2]][[field]]), label = paste(seed, field))
      }
      columns <- c("n.max", "n.start", "events", "rmean", "se(rmean)", "median")
      expect_close(rbind(read[[1]]$table)[, columns], rbind(read[[2]]$table)[, columns], 1e-7, paste(seed, "table"))
    }
    expect_close(c(quantile(ours, conf.int = FALSE, scale = 2)), c(quantile(theirs, conf.int = FALSE, scale = 2)))
    expect_close(c(median(ours)), c(quantile(theirs, 0.5, conf.int = FALSE)))
  }
})

km <- function(time, status = 1 + 0 * time, ...) quietly(survfit(localsurv(Surv(time, status) ~ 1), ...))

test_that("the restricted mean has its standard error, also for a weighted curve and a regression", {
  expect_close(summary(km(1:3), rmean = 3)$table[["se(rmean)"]], sqrt(2) / 3)
  withr::local_seed(1)
  formula <- Surv(time, status) ~ karno
  for (fit in list(
    localsurv(formula, veteran, bandwidth = 15), localcox(formula, veteran), localaft(formula, veteran)
  )) {
    draws <- resample(fit, typical_point(fit), replicates_of(fit, 600), answers_to(core_question(150.5, "rmst")))
    expect_close(summary(survfit(fit), rmean = 150.5)$table[["se(rmean)"]] / sd(draws), 1, 0.15)
  }
})

test_that("start.time, data.frame, entry at 0 and the median are as in survival", {
  ours <- with(veteran, km(time, status, start.time = 100))
  theirs <- survfit(Surv(time, status) ~ 1, veteran, start.time = 100)
  expect_close(summary(ours, rmean = 400)$table[5:6], summary(theirs, rmean = 400)$table[5:6])
  frame <- summary(curves, times = 50, data.frame = TRUE)
  expect_equal(frame[c("surv", "strata")], list2DF(unclass(summary(curves, times = 50))[c("surv", "strata")]))
  entering <- localsurv(Surv(0 * time, time, status) ~ 1, veteran)
  expect_equal(c(survfit(entering)$n.risk[1], survfit(entering, times = 0)$n.risk), c(137, 137))
  two <- km(c(1, 3), c(1, 0))
  expect_equal(summary(two)$table[["median"]], 1)
  expect_output(print(two), "all +2 +1 +1 ")
})

test_that("no argument is ignored", {
  expect_output(print(curves, scale = 30, rmean = 300), "se\\(rmean\\).*3\\.43.*up to 10")
  expect_refusal(print(curves, width = 3), "Unknown argument")
  expect_refusal(summary(curves, rmaen = 3), "Unknown argument")
  expect_refusal(quantile(curves, type = 7), "Unknown argument")
  expect_refusal(curves[, 2], "one dimension")
  expect_equal(curves[2, ], curves[2])
  expect_refusal(aggregate(curves), "adjusted_curves")
  expect_refusal(residuals(curves, times = 50), "no residuals")
  expect_error(survival::pseudo(curves, times = 50), "pseudo-values")
})

test_that("thinned and smooth curves are not read as steps", {
  thinned <- with(veteran, km(time, status, times = c(30, 90)))
  expect_refusal(median(thinned), "kept only at some times")
  expect_refusal(summary(thinned, rmean = 90), "kept only at some times")
  expect_refusal(summary(survival::survfit0(thinned), times = 50), "kept only at")
  fit <- localaft(Surv(time, status) ~ karno, veteran, smooth = TRUE, B = 0)
  point <- data.frame(karno = 60)
  expect_close(c(median(survfit(fit, point))), c(predict(fit, point, type = "quantile")), 1e-3)
  expect_close(
    diff(range(summary(survfit(fit, point), rmean = 200)$table[["rmean"]], predict(fit, point, 200, "rmst"))), 0, 0.05
  )
  skip_if_not_installed("broom")
  expect_refusal(broom::tidy(survival::survfit0(thinned)), "kept only at some times")
})

test_that("plots take survival's arguments", {
  local_device()
  last_line <- function() tail(drawn("C_plotXY"), 1)[[1]][[1]]
  plot(curves[1], cumhaz = TRUE, conf.int = FALSE)
  expect_close(max(last_line()$y), max(curves[1]$cumhaz))
  plot(curves[1], xscale = 2, xmax = 400, yscale = 100)
  expect_equal(c(max(last_line()$x), max(last_line()$y)), c(200, 100))
  plot(curves[1], log = TRUE, mark.time = c(50, 100))
  expect_true(par("ylog"))
  expect_close(last_line()$y, summary(curves[1], times = c(50, 100))$surv)
  plot(curves[1], conf.times = 100, ymin = 0.2)
  expect_close(drawn("C_segments")[[1]][[2]][1], summary(curves[1], times = 100)$lower)
  expect_refusal(plot(curves, conf.type = "plain"), "give `conf.type` to `survfit")
  expect_refusal(lines(curves, type = "l"), "steps")
})

test_that("concordance uses the weights, also on new rows", {
  data <- transform(veteran, count = rep_len(1:5, 137))
  fit <- localcox(Surv(time, status) ~ karno, data, count, flexible = FALSE)
  expected <- survival::concordance(Surv(time, status) ~ karno, data, weights = count)$concordance
  expect_close(survival::concordance(fit)$concordance, expected)
  expect_close(survival::concordance(fit, newdata = data)$concordance, expected)
  expect_refusal(survival::concordance(fit, newdata = veteran), "lacks them")
})
