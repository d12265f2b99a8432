# The flexible model where events are few: its prior, and how little it depends on what should not matter.

gbsg <- survival::gbsg
prognosis <- Surv(rfstime, status) ~ age + size + grade + nodes + pgr + er + hormon
five_years <- function(data, new = data, formula = prognosis) quietly(predict(localcox(formula, data), new, 1826))[, 1]

# `events` failures among half as many rows again, with `columns` normal covariates and this log hazard ratio.
few_events <- function(columns, effect = 0, events = 30) {
  covariates <- matrix(rnorm(1.5 * events * columns), ncol = columns)
  lifetime <- rexp(nrow(covariates), exp(eval(substitute(effect), list(x = covariates), parent.frame())))
  end <- sort(lifetime)[events]
  data.frame(time = pmin(lifetime, end), status = lifetime <= end, covariates)
}

test_that("a covariate's sign, a constant column and split rows change nothing", {
  expected <- five_years(gbsg)
  expect_close(five_years(transform(gbsg, age = -age, nodes = -nodes, pgr = -pgr)), expected, 1e-9)
  expect_close(five_years(cbind(gbsg, k = 1), formula = update(prognosis, . ~ k + .)), expected, 1e-9)
  pieces <- survival::survSplit(Surv(rfstime, status) ~ ., gbsg, cut = c(400.5, 900.5))
  expect_close(five_years(pieces, gbsg, update(prognosis, Surv(tstart, rfstime, status) ~ .)), expected, 1e-4)
})

test_that("dropping a row at the edge of the data moves no prediction by its standard error", {
  whole <- quietly(survfit(localcox(prognosis, gbsg), gbsg, times = 1826))
  for (row in c(404, which.min(gbsg$age), which.max(gbsg$nodes), which.max(gbsg$pgr))) {
    moves <- abs(log(five_years(gbsg[-row, ], gbsg)) - log(c(whole$surv)))
    expect_lt(max(moves / c(whole$std.err)), 1)
  }
})

test_that("a chance step among 80 events is not drawn, and a real one among many is", {
  withr::local_seed(2)
  data <- data.frame(g = rep(0:1, each = 40), x = rnorm(80))
  data$t <- rexp(80, exp(data$x))
  points <- data.frame(g = 0, x = c(-0.26, -0.08))
  found <- quietly(predict(localcox(Surv(t) ~ x + strata(g), data), points, 1))
  expect_gt(found[1], found[2])
  expect_lt(max(abs(found - exp(-exp(points$x)))), 0.07)

  withr::local_seed(1)
  data <- data.frame(x = rnorm(3000))
  data$t <- rexp(3000, exp(data$x > 0))
  expect_lt(max(abs(predict(localcox(Surv(t) ~ x, data), data.frame(x = c(-0.3, 0.3)), 1) - exp(-exp(0:1)))), 0.04)
})

test_that("one bad batch stands out, among many levels and among few", {
  for (batches in c(100, 16)) {
    withr::local_seed(1)
    data <- data.frame(x = factor(rep(seq_len(batches), 20)), z = rnorm(20 * batches))
    lifetime <- rexp(nrow(data), exp(2.5 * (data$x == 7) + 0.5 * data$z - 2))
    end <- rexp(nrow(data), 0.3)
    data <- cbind(data, time = pmin(lifetime, end), status = lifetime <= end)
    fit <- localcox(Surv(time, status) ~ x + z, data)
    at <- function(fit) quietly(predict(fit, data.frame(x = levels(data$x), z = 0), 0.7, interval = "confidence"))
    found <- at(fit)
    unshrunk <- at(update(fit, flexible = FALSE))
    expect_lt(max(abs(unlist(found[7, 3:5] - unshrunk[7, 3:5]))), 0.06)
    expect_lt(sd(log(-log(found$estimate[-7]))), 0.15)
  }
})

test_that("noise is all but ignored, however many columns it has", {
  withr::local_seed(1)
  for (columns in c(5, 50, 500)) {
    spreads <- replicate(12, {
      fit <- localcox(Surv(time, status) ~ ., few_events(columns))
      var(log(quietly(predict(fit, few_events(columns), last_time(fit), "cumhaz"))))
    })
    expect_lt(mean(spreads), 0.05)
  }
})

test_that("the evidence chooses between one strong effect and many weak ones", {
  withr::local_seed(1)
  slopes <- function(data) {
    points <- as.data.frame(rbind(0, diag(40) / 2), col.names = names(data)[-(1:2)])
    fit <- localcox(Surv(time, status) ~ ., data)
    hazards <- log(quietly(predict(fit, stats::setNames(points, names(data)[-(1:2)]), last_time(fit), "cumhaz")))
    2 * (hazards[-1] - hazards[1])
  }
  sparse <- slopes(few_events(40, x[, 1], events = 150))
  expect_gt(sparse[1], 0.75)
  expect_lt(sqrt(mean(sparse[-1]^2)), 0.025)
  dense <- slopes(few_events(40, 0.16 * rowSums(x), events = 150))
  expect_gt(mean(dense), 0.09)
  expect_gt(mean(dense > 0.02), 0.8)
})

test_that("an index that has seen the outcomes does not find its own square in them", {
  withr::local_seed(1)
  factors <- replicate(6, {
    blocks <- localcox(Surv(time, status) ~ ., few_events(60, 0.15 * rowSums(x), events = 60))$hazards[[1]]$blocks
    max(0, vapply(Filter(function(own) own$parts[[1]]$part == "index", blocks), `[[`, 0, "log_factor"))
  })
  expect_lt(max(factors), 1)
})

test_that("before the first event, every band has the exact binomial limit", {
  data <- data.frame(time = c(2:4, rep(5, 17)), status = rep(1:0, c(3, 17)), x = sin(1:20))
  exact <- stats::binom.test(20, 20)$conf.int[1]
  for (fit in list(localcox(Surv(time, status) ~ x, data), localsurv(Surv(time, status) ~ 1, data))) {
    expect_close(quietly(predict(fit, data[4, ], 1, interval = "confidence"))$lower, exact)
    expect_close(quietly(survfit(fit, data[4, ], times = c(1, 3)))$lower[1], exact)
  }
  # The rows are worth fewer units of a higher risk.
  expect_lt(predict(localcox(Surv(time, status) ~ x, data), data[2, ], 1, interval = "confidence")$lower, exact - 0.02)
})

test_that("among more noise columns than events, the curves hardly vary", {
  withr::local_seed(1)
  spreads <- replicate(12, {
    data <- data.frame(time = rexp(45), status = rep(c(1, 1, 0), 15), matrix(rnorm(45 * 80), 45))
    sd(quietly(predict(localcox(Surv(time, status) ~ ., data), data, 1)))
  })
  expect_lt(median(spreads), 0.03)
})

test_that("a covariate that repeats another is named", {
  data <- transform(gbsg, fewer = -log(nodes), stage = letters[4 - grade], same = 1, also = 2, nearly = nodes)
  data$nearly[2] <- 100
  fit_with <- function(...) localcox(reformulate(c("nodes", "grade", ...), quote(Surv(rfstime, status))), data)
  expect_warning(fit_with("fewer"), "fewer.* says the same as .nodes")
  expect_warning(fit_with("stage"), "stage.* says the same as .grade")
  expect_silent(suppressMessages(without_cautions(fit_with("log(nodes)", "nearly", "same", "also"), "constant")))
})

test_that("summary() says where its words and its ratios differ", {
  table <- data.frame(
    covariate = c("a", "b", "c"), effect = c(TRUE, FALSE, TRUE), lower = c(0.8, 1.5, 1.2), upper = 9
  )
  expect_null(disagreement_note(table[3, ]))
  expect_match(disagreement_note(table), "differ on a and b\\.")
})
