veteran <- survival::veteran
fit <- localsurv(Surv(time, status) ~ karno + celltype, veteran, bandwidth = c(12, 0.3))
patients <- data.frame(karno = c(40, 80, 60), celltype = c("large", "adeno", "squamous"))

test_that("every type agrees with the survfit object, as survival reads it", {
  curves <- survfit(fit, patients)
  times <- c(30, 100, 250)
  read <- summary(curves, times = times, extend = TRUE)
  expect_close(t(predict(fit, patients, times)), read$surv)
  expect_close(t(predict(fit, patients, times, "cumhaz")), read$cumhaz)
  shares <- c(0.1, 0.5, 0.9)
  expect_close(predict(fit, patients, type = "quantile", p = shares), quantile(curves, shares)$quantile)
  expect_close(predict(fit, patients, 200, "rmst"), summary(curves, rmean = 200)$table[, "rmean"])
})

test_that("a quantile on a flat stretch is its midpoint, and NA where never reached", {
  data <- data.frame(time = c(1, 2, 6, 6), status = c(1, 1, 0, 0))
  shares <- c(0.1, 0.25, 0.5, 0.6)
  ours <- quietly(predict(localsurv(Surv(time, status) ~ 1, data), data[1, ], type = "quantile", p = shares))
  expect_close(ours, quantile(survfit(Surv(time, status) ~ 1, data), shares)$quantile)
})

test_that("the restricted mean counts the time before start.time, on both code paths", {
  data <- data.frame(entry = 0, time = c(1, 2, 4, 6), status = c(1, 1, 1, 0))
  for (formula in c(Surv(time, status) ~ 1, Surv(entry, time, status) ~ 1)) {
    means <- quietly(predict(localsurv(formula, data), data[1, ], c(1, 3, 5, Inf), "rmst", start.time = 1.5))
    expect_close(means, c(1, 2 + 2 / 3, 2 + 4 / 3 + 1 / 3, Inf))
  }
})

test_that("columns follow the times as asked, and the curve stays level past its end", {
  values <- predict(fit, patients, c(100, 0, Inf, 100, 999, 30))
  expect_equal(dim(values), c(3, 6))
  expect_equal(values[, 1], values[, 4])
  expect_equal(values[, 2], rep(1, 3))
  expect_equal(values[, 3], values[, 5])
  expect_equal(values[, 6], predict(fit, patients, 30)[, 1])
  expect_equal(dim(predict(fit, patients[0, ], 1:2)), c(0, 2))
  expect_equal(dim(predict(fit, patients, numeric())), c(3, 0))
})

test_that("without newdata, predict uses the fitted rows and survfit the typical point", {
  expect_equal(quietly(predict(fit, times = 90)), quietly(predict(fit, veteran, 90)))
  typical <- data.frame(karno = mean(veteran$karno), celltype = "smallcell")
  expect_close(survfit(fit)$surv, survfit(fit, typical)$surv)
  excluding <- localsurv(Surv(time, status) ~ wt.loss, survival::lung, bandwidth = 30, na.action = na.exclude)
  expect_equal(unname(is.na(predict(excluding, times = 300)[, 1])), is.na(survival::lung$wt.loss))
})

test_that("many points in blocks give what each gives alone", {
  data <- simulated(200)
  points <- simulated(75, seed = 2)
  for (kernel in c("gaussian", "epanechnikov")) {
    fit <- localsurv(Surv(time, status) ~ x + z + strata(group), data, kernel = kernel, bandwidth = c(0.3, 2))
    for (type in c("survival", "cumhaz", "rmst")) {
      alone <- lapply(seq_len(nrow(points)), function(row) quietly(predict(fit, points[row, ], 1:2, type)))
      expect_identical(quietly(predict(fit, points, 1:2, type)), do.call(rbind, alone))
    }
  }
})

test_that("one covariate matches the direct form, also with rows on the window's edge or almost on the point", {
  data <- transform(simulated(300), x = round(x, 1), count = rep_len(1:3, 300))
  points <- data.frame(x = c(0.5, 0.5 + 1e-3, 0.5 + 0.02, 1.19, seq(0.01, 0.99, length.out = 14)))
  for (kernel in c("epanechnikov", "gaussian")) {
    for (weights in list(rep(1, 300), data$count)) {
      fit <- localsurv(Surv(time, status) ~ x, data, weights, kernel = kernel, bandwidth = 0.2)
      values <- quietly(predict(fit, points, 1:3))
      for (row in seq_len(nrow(points))) {
        point <- points[row, , drop = FALSE]
        local_weights <- weights * direct_weights(data, point, c(x = 0.2), kernel)
        curve <- survfit(Surv(time, status) ~ 1, data, local_weights, subset = local_weights > 0)
        expect_close(values[row, ], summary(curve, 1:3, extend = TRUE)$surv)
        expect_identical(quietly(predict(fit, point, 1:3))[1, ], values[row, ])
      }
      portable <- withr::with_options(list(localsurv.vectorised = FALSE), quietly(predict(fit, points, 1:3)))
      expect_close(portable, values, 1e-12)
    }
  }
})

test_that("a missing covariate or an empty window gives NA in predict and an error in survfit", {
  fit <- localsurv(Surv(time, status) ~ karno, veteran, kernel = "epanechnikov", bandwidth = 4)
  points <- data.frame(karno = c(60, NA, 55, 200))
  expect_warning(values <- predict(fit, points, 50), "rows 3 and 4", class = "localsurv_empty")
  expect_equal(is.na(values[, 1]), c(FALSE, TRUE, TRUE, TRUE))
  expect_refusal(survfit(fit, points), "`karno` is missing in row 2")
  expect_refusal(survfit(fit, points[-2, , drop = FALSE]), "window of rows 2 and 3")
})

test_that("thin support, a point outside the data and a gap in the risk set are warnings", {
  expect_warning(predict(fit, data.frame(karno = 110, celltype = "large"), 50), "karno", class = "localsurv_outside")
  narrow <- localsurv(Surv(time, status) ~ karno, veteran, bandwidth = 1)
  expect_warning(predict(narrow, data.frame(karno = 10), 50), "under 5", class = "localsurv_thin")
  data <- data.frame(entry = rep(c(0, 10), each = 6), time = c(1:6, 11:16), status = 1)
  gapped <- localsurv(Surv(entry, time, status) ~ 1, data)
  expect_warning(survfit(gapped), "start.time", class = "localsurv_interrupted")
  expect_close(expect_silent(predict(gapped, data[1, ], 13, start.time = 10.5)), 0.5)
})

test_that("a result too large for memory is refused until the limit is raised", {
  withr::local_options(localsurv.max_gb = 1e-6)
  expect_refusal(predict(fit, patients, 1:100), "localsurv.max_gb")
  expect_refusal(survfit(fit, patients), "`times`.*`predict\\(\\)`")
})

test_that("bad arguments are named", {
  expect_refusal(predict(fit, patients), "`times` is needed")
  expect_refusal(predict(fit, patients, c(1, NA)), "`times` must be times")
  expect_refusal(predict(fit, patients, -1), "`times` must be times")
  expect_refusal(predict(fit, patients, 1, type = "odds"), "`type` must be one of")
  expect_refusal(predict(fit, patients, type = "quantile", p = 50), "`p` must be probabilities")
  expect_refusal(predict(fit, patients, 1, sefit = TRUE), "Unknown argument: `sefit`")
  expect_refusal(survfit(fit, conf.int = 95), "`conf.int` must be one number")
})

test_that("many rows with entry times, units or causes give the risk table's numbers and warnings", {
  data <- simulated(4000, truncated = TRUE)
  data <- transform(data, id = seq_along(time), event = factor(status * (1 + (z > 0))), count = 1:2)
  split <- survival::survSplit(Surv(entry, time, status) ~ ., data, cut = 1)
  split$x <- split$x + (split$entry == 1) / 50
  late <- transform(data, entry = ifelse(x > 0.7, time / 2 + 1, entry), time = time + (x > 0.7))
  points <- data.frame(x = c(1:19 / 20, 3))
  for (kernel in c("gaussian", "epanechnikov")) {
    fits <- list(
      localsurv(Surv(entry, time, status) ~ x, data, count, kernel = kernel, bandwidth = 0.1),
      localsurv(Surv(entry, time, status) ~ x, split, id = id, kernel = kernel, bandwidth = 0.1),
      localsurv(Surv(entry, time, status) ~ x, late, kernel = kernel, bandwidth = 0.05),
      localsurv(Surv(time, event) ~ x, data, kernel = kernel, bandwidth = 0.1)
    )
    for (fit in fits) {
      for (type in c("survival", "cumhaz", "risk")) {
        cause <- if (is_competing(fit) && type != "survival") 2
        # Remaining life from time 0 is the same question, and takes the risk table.
        ask <- function(remaining) {
          evaluate_promise(predict(fit, points, c(0, 0.5, 1, 2), type, cause = cause, remaining = remaining))
        }
        expect_equal(ask(FALSE)[c("result", "warnings")], ask(TRUE)[c("result", "warnings")], tolerance = 1e-9)
      }
    }
  }
})
