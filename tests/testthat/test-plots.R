fits <- fit_kinds()

test_that("under any fun, the band that is drawn is the one that was computed", {
  local_device()
  curve <- survfit(fits$nonparametric, two_points[1, ], times = c(0.5, 1, 1.5))
  transforms <- list(S = identity, event = function(surv) 1 - surv, cumhaz = function(surv) -log(surv))
  for (fun in names(transforms)) {
    plot(curve, fun = fun)
    expect_setequal(drawn("C_polygon")[[1]][[2]], transforms[[fun]](c(1, curve$lower, curve$upper)))
  }
  lines(curve, conf.int = TRUE, fun = "cumhaz")
  expect_length(drawn("C_polygon"), 2)
  expect_refusal(plot(curve, conf.int = 0.9), "no 90% band")
})

test_that("where an interval-censored curve is not identified, a box is shaded", {
  local_device()
  curves <- survfit(fits$interval, conf.type = "none")
  plot(curves, unidentified = TRUE, xlim = c(0, 9))
  expect_equal(drawn("C_rect")[[1]][[1]], curves$masses[[1]]$left)
  expect_refusal(plot(survfit(fits$nonparametric), unidentified = TRUE), "interval-censored")
})

test_that("every plot has labelled axes, and leaves par() as it found it", {
  local_device()
  graphics::par(mar = c(4, 4, 2, 2), cex = 0.9, las = 2)
  settings <- function() {
    graphics::par(no.readonly = TRUE)[c("mfrow", "mar", "mai", "mgp", "cex", "mex", "las", "oma", "xpd")]
  }
  graphics::plot.new()
  before <- settings()
  for (fit in fits) {
    view <- switch(class(fit)[1], localcox = "effects", parametric_aft = "stress", "bandwidth")
    ranking <- quietly(rank_covariates(fit, B = 5))
    plots <- alist(
      plot(fit, "curves"), plot(fit, "heatmap"), plot(fit, "heatmap", names(fit$covariates)),
      plot(fit, view),
      plot(survfit(fit, two_points), mark.time = TRUE, fun = "cloglog"), plot(ranking), plot(ranking, "covariates"),
      plot(ranking, "shifts"), plot(survival_profile(fit, 1, B = 5)), plot(check_fit(fit), c("hazard", "qq", "cloglog"))
    )
    has_exits <- fit$response$type != "interval"
    first <- names(fit$covariates)[1]
    over_time <- c("time", "Survival probability")
    labels <- list(
      over_time, c(ranking$covariate[1], "time"), c(first, "time"),
      switch(class(fit)[1],
        localcox = c(first, "Hazard ratio"), parametric_aft = c(first, "time, other covariates held"),
        c("Bandwidth", "Change in log-likelihood")
      ),
      c("time", "log(-log(survival))"),
      c(paste0("Area between the curves up to ", name_times(last_time(fit)), ", in units of time"), ""),
      over_time, over_time,
      c(first, "Survival at time = 1"),
      c("Residual H(time | x)", "Its cumulative hazard"),
      c("time", "P(event | exit)")
    )
    plots <- c(plots, if (has_exits) quote(plot(censoring_model(fit))))
    for (index in seq_along(plots)) {
      quietly(eval(plots[[index]]))
      expect_equal(settings(), before, label = deparse(plots[[index]]))
      written <- sub(" (switched off)", "", unlist(lapply(drawn("C_title"), `[`, 3:4)), fixed = TRUE)
      expect_true(all(labels[[index]] %in% written), label = deparse(plots[[index]]))
    }
  }
})

test_that("check_fit draws a Cox or parametric model over the bands", {
  local_device()
  data <- simulated(120)
  formula <- Surv(time, status) ~ x + group
  for (model in list(survival::coxph(formula, data), survival::survreg(formula, data))) {
    plot(check_fit(fits$nonparametric, model), "against", covariate = "group")
    dashed <- Filter(function(line) identical(line[[4]], 2), drawn("C_plotXY"))[[2]][[1]]
    point <- data.frame(x = mean(data$x), group = "b")
    expected <- if (inherits(model, "coxph")) {
      summary(survfit(model, point), times = dashed$x, extend = TRUE)$surv
    } else {
      pweibull(dashed$x, 1 / model$scale, predict(model, point), lower.tail = FALSE)
    }
    expect_close(dashed$y, expected, 1e-4)
  }
})

test_that("without covariates, both diagnostic plots lie on the diagonal", {
  for (formula in c(Surv(time, status) ~ 1, Surv(entry, time, status) ~ 1)) {
    data <- simulated(120, truncated = TRUE)
    pairs <- diagnostic_pairs(localsurv(formula, data))
    expect_close(pairs$hazard$expected, with(survfit(formula, data), cumhaz[n.event > 0]))
    expect_close(pairs$hazard$observed, pairs$hazard$expected)
    expect_close(pairs$qq$observed, pairs$qq$expected)
    expect_length(pairs$qq$observed, 50)
  }
})

test_that("a legend names only what differs", {
  expect_equal(differing_parts(c("a=1, b=x, c=2: death", "a=1, b=y, c=2: death")), c("b=x: death", "b=y: death"))
  expect_equal(differing_parts(c("a=1", "a=1")), c("a=1", "a=1"))
})

veteran <- survival::veteran
by_cell <- localsurv(Surv(time, status) ~ strata(celltype), veteran)
cells <- survfit(by_cell, data.frame(celltype = levels(veteran$celltype)))

test_that("a long legend is cut where its labels differ", {
  names <- paste0("first=", 1:2, ", second=", 3:4, ", third=", 5:6, ", fourth=", 7:8, ", fifth=", 1:2, ": death")
  expect_equal(differing_parts(names), paste0("first=", 1:2, ", second=", 3:4, ", third=", 5:6, ", ...: death"))
})

test_that("the time axis ends where five units are left, unless more is asked for", {
  local_device()
  curve <- survfit(localsurv(Surv(time, status) ~ 1, veteran))
  plot(curve, xaxs = "i")
  expect_equal(graphics::par("usr")[2], sort(veteran$time, decreasing = TRUE)[5])
  plot(curve, xaxs = "i", xmax = 900)
  expect_equal(graphics::par("usr")[2], 900)
})

test_that("the risk table has Kaplan-Meier's counts, and lines can be added after it", {
  local_device()
  plot(cells, risk.table = TRUE, xlim = c(0, 400), xaxs = "i")
  counts <- Filter(function(call) length(call[[1]]) == 5, drawn("C_mtext"))
  theirs <- summary(survfit(Surv(time, status) ~ celltype, veteran), times = 0:4 * 100, extend = TRUE)
  expect_equal(as.numeric(unlist(lapply(counts, `[[`, 1))), theirs$n.risk)
  expect_equal(graphics::par("mar"), c(5.1, 4.1, 4.1, 2.1))
  expect_close(graphics::grconvertX(400, "user", "inches"), 7 - 2.1 * 0.2)
  expect_gt(graphics::grconvertX(0, "user", "lines"), 6)
})

test_that("check_fit draws no plot that the fit passes by construction", {
  applies <- c(hazard = TRUE, qq = TRUE, cloglog = TRUE, against = FALSE)
  plain <- localcox(Surv(time, status) ~ karno, veteran, flexible = FALSE)
  expect_equal(telling_checks(plain, applies), "hazard")
  expect_equal(telling_checks(localsurv(Surv(time, status) ~ 1, veteran), applies), "cloglog")
  expect_equal(telling_checks(fits$accelerated, applies), c("qq", "cloglog"))
})

test_that("the main plots look as they did", {
  skip_if_not_installed("vdiffr")
  withr::local_seed(1)
  formula <- Surv(time, status) ~ karno + celltype + prior
  cox <- localcox(formula, veteran)
  kernel <- localsurv(formula, veteran, bandwidth = c(12, 0.1, Inf))
  plots <- alist(
    `risk table` = plot(cells, risk.table = TRUE), effects = plot(cox), panels = plot(kernel, conf.int = FALSE),
    ranking = plot(rank_covariates(kernel, horizon = 365)), weibull = plot(cells[1], fun = "weibull"),
    against = plot(check_fit(cox, survival::coxph(Surv(time, status) ~ karno + celltype, veteran)))
  )
  for (name in names(plots)) vdiffr::expect_doppelganger(name, function() quietly(eval(plots[[name]])))
})

test_that("long level names are written whole, and within the figure", {
  models <- c("HGST HMS5C4040BLE640", "ST12000NM0007", "Seagate BarraCuda 120 SSD ZA250CM10003", "TOSHIBA MG07ACA14TA")
  models <- c(models, paste("WDC WUH72141", 1:4))
  data <- transform(survival::veteran, model = rep_len(models, 137))
  fit <- localcox(Surv(time, status) ~ model + karno, data)
  local_device()
  plot(fit, covariates = "model")
  expect_setequal(drawn("C_mtext")[[1]][[1]], models)
  plot(quietly(adjusted_curves(fit, "model")), risk.table = TRUE)
  texts <- Filter(function(own) setequal(own[[2]], models), drawn("C_text"))
  expect_length(texts, 1)
  expect_gt(min(texts[[1]][[1]]$x), max(drawn("C_plot_window")[[1]][[1]]))
  expect_lt(max(graphics::grconvertX(texts[[1]][[1]]$x, "user", "nfc")), 0.75)
})

test_that("a ranking of many levels shows the largest areas, whichever covariate they belong to", {
  withr::local_seed(1)
  data <- transform(survival::gbsg, site = factor(sample(40, 686, TRUE)))
  ranking <- quietly(rank_covariates(localcox(Surv(rfstime, status) ~ age + nodes + site, data)))
  local_device()
  plot(ranking)
  labels <- unlist(Filter(is.character, lapply(drawn("C_axis"), `[[`, 3)))
  expect_setequal(sub("[ :].*", "", grep("^[a-z]", labels, value = TRUE)), ranking$covariate[1:30])
  expect_length(grep("^[a-z]", labels), 30)
})
