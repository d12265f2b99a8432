# Rows that belong together: units, clusters, and sampling weights.

veteran <- transform(survival::veteran, id = seq_len(137))

test_that("a cluster of copies counts once", {
  data <- data.frame(time = rep(1:4, 2), status = c(1, 1, 0, 1), pair = 1:4)
  curve <- summary(quietly(survfit(localsurv(Surv(time, status) ~ 1, data, cluster = pair))), times = 2)
  expect_close(c(curve$surv, curve$std.err), c(0.5, 0.25))
  twice <- rbind(veteran, veteran)
  formula <- Surv(time, status) ~ karno + age
  expect_equal(
    localsurv(formula, twice, cluster = id)$bandwidth, localsurv(formula, veteran)$bandwidth, tolerance = 0.25
  )
  error <- function(fit) survfit(fit, times = 90)$std.err
  withr::local_seed(1)
  for (model in c(localcox, localaft)) {
    expect_close(error(model(formula, twice, cluster = id)) / error(model(formula, veteran)), 1, 0.25)
  }
})

test_that("a covariate that changes gives the curves worked by hand, and coxph's", {
  data <- data.frame(
    id = c(1, 1, 2:4), start = c(0, 2, 0, 0, 0), stop = c(2, 4, 1, 3, 5), status = c(0, 1, 1, 1, 0),
    x = c(0, 1, 1, 0, 0)
  )
  fit <- localcox(Surv(start, stop, status) ~ x, data, id = id, flexible = FALSE)
  expect_close(unname(coef(fit)), 1.3261, 1e-4)
  expect_close(c(quietly(predict(fit, data.frame(x = 0:1), 4))), c(0.5880, 0.1353), 1e-4)
  expect_close(quietly(survfit(fit, data[1:2, ], id = id, times = 4))$surv, 0.2037, 1e-4)

  heart <- survival::heart
  ours <- localcox(Surv(start, stop, event) ~ age + transplant, heart, id = id, flexible = FALSE)
  theirs <- survival::coxph(Surv(start, stop, event) ~ age + transplant, heart, id = id)
  expect_equal(list(coef(ours), vcov(ours), nobs(ours)), list(coef(theirs), vcov(theirs), 103), tolerance = 1e-6)
  path <- data.frame(id = 1, start = c(0, 50), stop = c(50, 900), event = 0, age = 0, transplant = factor(0:1))
  read <- lapply(list(ours, theirs), function(fit) summary(survfit(fit, path, id = id), times = c(30, 100, 600)))
  expect_close(read[[1]]$surv, read[[2]]$surv, 1e-6)
  # From survival 3.8. In 3.5, the errors along a path forget its earlier rows.
  expect_close(read[[1]]$std.err, c(0.04431485, 0.05172690, 0.04783805), 1e-6)
})

test_that("a path along which nothing changes is the plain curve", {
  heart <- survival::heart
  path <- data.frame(id = 1, start = c(0, 16, 100), stop = c(16, 100, 2000), age = 0)
  formula <- Surv(start, stop, event) ~ age
  for (fit in list(
    localsurv(formula, heart, bandwidth = 8, id = id, robust = TRUE), localcox(formula, heart, cluster = id)
  )) {
    fields <- lapply(
      list(survfit(fit, path, id = id, times = c(16, 300)), survfit(fit, path[1, ], times = c(16, 300))), `[`, 1
    )
    expect_close(c(fields[[1]]$surv, fields[[1]]$std.err), c(fields[[2]]$surv, fields[[2]]$std.err), 1e-8)
    expect_refusal(survfit(fit, path[-2, ], id = id), "has a gap")
  }
})

test_that("splitting rows changes nothing", {
  formula <- Surv(time, status) ~ karno + celltype
  for (cuts in list(seq(20, 980, by = 20), c(7.5, 100))) {
    pieces <- survival::survSplit(Surv(time, status) ~ ., veteran, cut = cuts)
    pieces <- pieces[withr::with_seed(1, sample(nrow(pieces))), ]
    for (model in c(localsurv, localcox, localaft)) {
      whole <- withr::with_seed(1, model(formula, veteran))
      split <- withr::with_seed(1, model(update(formula, Surv(tstart, time, status) ~ .), pieces, id = id))
      fields <- c("n", "time", "n.risk", "n.censor", "surv", "std.err", "lower")
      expect_identical(unclass(survfit(split))[fields], unclass(survfit(whole))[fields])
      expect_equal(nobs(split), 137)
      expect_identical(quietly(predict(split, times = 90)), quietly(predict(whole, pieces, 90)))
    }
  }
})

test_that("rows that cannot be one unit's are refused, by the unit's name", {
  data <- data.frame(id = c("a", "b", "b"), start = c(0, 0, 1), stop = c(1, 2, 3), status = c(1, 0, 1), x = 1:3)
  expect_refusal(localsurv(Surv(start, stop, status) ~ 1, data, id = id), "`id` b has rows that overlap: see row 3")
  expect_refusal(localcox(Surv(stop, status) ~ x, data, id = id), "`id` b has rows that overlap.*cluster")
  data$start[3] <- 2
  expect_refusal(localcox(Surv(start, stop, status) ~ x, data, id = id, cluster = x), "several clusters")
  expect_refusal(localaft(Surv(start, stop, status) ~ x, data, id = id), "one period for each unit")
})

test_that("clusters, repeated events and sampling weights give survival's errors", {
  valves <- transform(survival::valveSeat[!duplicated(survival::valveSeat[1:2]), ], start = 0)
  valves$start <- ave(valves$time, valves$id, FUN = function(times) c(0, head(times, -1)))
  weighted <- transform(veteran, weight = 1 / plogis(0.05 * (age - 55)))
  cases <- alist(
    f(Surv(futime, status) ~ 1, survival::retinopathy, cluster = id),
    f(Surv(tstart, tstop, status) ~ 1, survival::cgd, id = id),
    f(Surv(start, time, status) ~ 1, valves, id = id),
    f(Surv(time, status) ~ 1, weighted, weights = weight, robust = TRUE)
  )
  for (case in cases) {
    ours <- survfit(eval(replace(case, 1, list(quote(localsurv)))))
    theirs <- eval(as.call(c(quote(survfit), utils::modifyList(as.list(case)[-1], list(robust = TRUE)))))
    rows <- match(theirs$time, ours$time)[theirs$surv > 0]
    error <- if (isFALSE(theirs$logse)) theirs$std.err / theirs$surv else theirs$std.err
    expect_close(ours$cumhaz[rows], theirs$cumhaz[theirs$surv > 0])
    expect_close(ours$std.chaz[rows], theirs$std.chaz[theirs$surv > 0], 1e-7, deparse1(case))
    expect_close(ours$std.err[rows], error[theirs$surv > 0], 1e-7, deparse1(case))
  }
  by_default <- survfit(localsurv(Surv(time, status) ~ 1, weighted, 1000 * weight))
  expect_close(c(by_default$std.err, by_default$lower), c(ours$std.err, ours$lower), 1e-7)
})

test_that("a plain robust Cox fit has coxph's covariance", {
  weighted <- transform(veteran, weight = 1 / plogis(0.05 * (age - 55)))
  cases <- alist(
    f(Surv(futime, status) ~ trt + risk + cluster(id), survival::retinopathy),
    f(Surv(tstart, tstop, status) ~ treat + age + strata(hos.cat), survival::cgd, id = id),
    f(Surv(ceiling(time / 30), status) ~ trt + karno, weighted, weights = weight)
  )
  for (case in cases) {
    ours <- eval(as.call(c(quote(localcox), as.list(case)[-1], flexible = FALSE)))
    theirs <- eval(replace(case, 1, list(quote(survival::coxph))))
    expect_equal(
      list(coef(ours), vcov(ours)), list(coef(theirs), vcov(theirs)), tolerance = 1e-6, label = deparse1(case)
    )
    expect_close(as.vector(logLik(ours)), theirs$loglik[2])
  }
})

test_that("a robust Cox curve's error is the infinitesimal jackknife of coxph's curve", {
  eyes <- transform(survival::retinopathy[1:80, ], futime = futime + seq_len(80) / 1e4)
  point <- data.frame(trt = 1, risk = 9)
  hazard <- function(weight) {
    model <- survival::coxph(Surv(futime, status) ~ trt + risk, cbind(eyes, weight), weight, eps = 1e-11, model = TRUE)
    summary(survfit(model, point, se.fit = FALSE), times = c(10, 40))$cumhaz
  }
  moves <- sapply(unique(eyes$id), function(id) hazard(1 + 1e-5 * (eyes$id == id)) - hazard(1))
  fit <- localcox(Surv(futime, status) ~ trt + risk, eyes, cluster = id, flexible = FALSE)
  expect_close(survfit(fit, point, times = c(10, 40))$std.chaz, sqrt(rowSums(moves^2)) / 1e-5, 1e-5)
})

test_that("a covariate that whole clusters share is not taken for clear", {
  withr::local_seed(1)
  counts <- replicate(5, {
    sites <- data.frame(site = 1:40, frailty = rnorm(40), matrix(rnorm(160), 40))
    data <- transform(sites[rep(1:40, each = 30), ], time = rexp(1200, exp(frailty)))
    clear <- function(...) sum(summary(localcox(Surv(time) ~ X1 + X2 + X3 + X4, data, ...))$covariates$effect)
    c(clear(), clear(cluster = site))
  })
  expect_gt(sum(counts[1, ]), 10)
  expect_lte(sum(counts[2, ]), 4)
})

test_that("a prediction says so where it holds constant what changes within units", {
  heart <- survival::heart
  formula <- Surv(start, stop, event) ~ age + transplant
  for (fit in list(localcox(formula, heart, id = id), localcox(formula, heart, flexible = FALSE))) {
    expect_warning(predict(fit, heart[1, ], 100, "risk"), "`transplant` changes over time", class = "localsurv_held")
    expect_warning(survfit(fit, heart[1, ]), class = "localsurv_held")
    expect_no_warning(survfit(fit, heart[3:4, ], id = id))
    expect_warning(compare_curves(fit, "age", 100), "`transplant` changes over time", class = "localsurv_held")
  }
  expect_no_warning(predict(localcox(Surv(start, stop, event) ~ age, heart, id = id), heart[1, ], 100))
  expect_no_warning(predict(localcox(Surv(entry, time, status) ~ x, simulated(truncated = TRUE)), two_points, 1))
})

test_that("two events at one time are not lost without a word on how to keep them", {
  data <- data.frame(id = c(1, 1, 1, 2), start = c(0, 5, 5, 0), stop = c(5, 5, 9, 9), status = c(1, 1, 0, 0))
  formula <- Surv(start, stop, status) ~ 1
  expect_warning(localsurv(formula, data, id = id), "leaves out 1 event.*add a fraction")
  data$stop[2] <- data$start[3] <- 5.1
  expect_close(c(quietly(predict(localsurv(formula, data, id = id), data[1, ], 6, "cumhaz"))), 1)
})
