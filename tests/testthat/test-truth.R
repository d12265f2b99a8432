# The crossing shows that a use gives the same numbers however the data are written, which nonsense may do too. Here
# every model must come near the truth of simulated data, in which they are all right and the arm is confounded.

skip_on_cran()

true_scale <- function(x, arm) exp(x - 0.5 * (arm == "b"))
true_risk <- function(time, x, arm) pweibull(time, 1.5, true_scale(x, arm))
true_area <- function(time, x, arm) mean(1 - outer(ppoints(50) * time, x, true_risk, arm)) * time

known_rows <- withr::with_seed(1, {
  data <- data.frame(x = runif(2500), site = c("u", "v"), family = 0:2499 %/% 5, centre = factor(0:2499 %% 9))
  data$arm <- factor(ifelse(runif(2500) < 0.15 + 0.7 * data$x, "b", "a"))
  life <- rweibull(2500, 1.5, true_scale(data$x, data$arm))
  end <- runif(2500, 1, 4)
  data <- transform(data, time = pmin(life, end), status = as.numeric(life <= end), entry = pmax(runif(2500, -1, 1), 0))
  transform(
    data, left = floor(4 * time) / 4, right = ifelse(life < floor(4 * end) / 4, floor(4 * time + 1) / 4, Inf),
    event = factor(status * (1 + (runif(2500) < 0.3)), 0:2, c("none", "wear", "shock")),
    weight = 1 + (time > 1), is_drawn = time <= 1 | runif(2500) < 0.5
  )
})

true_concordance <- with(known_rows, survival::concordance(Surv(time, status) ~ true_scale(x, arm))$concordance)

known_kinds <- c(crossed_kinds[c("right censoring", "intervals", "strata", "clusters")], list(
  causes = crossed_kind(quote(Surv(time, event))),
  `late entry` = crossed_kind(quote(Surv(entry, time, status)), rows = function(data) data[data$entry < data$time, ]),
  `sampling weights` = crossed_kind(weights = weight, robust = TRUE, rows = function(data) data[data$is_drawn, ])
))

known_models <- replace(crossed_models, "Kernel", list(crossed_model("localsurv()", bandwidth = c(x = 0.15, arm = 0))))

failed_by <- function(curves) 1 - (curves[["surv"]] %||% curves$pstate[, 1])

# Each gives its gaps to the truth, as probabilities or as shares of it. `share` of the failures are of the `cause`.
gaps_to_truth <- rlang::exprs(
  risk = predict(fit, new, 1, "risk", cause = cause) - share * risks,
  curve = failed_by(survfit(fit, new, times = 1, conf.int = FALSE)) - risks,
  `remaining life` = predict(fit, new, 0.5, start.time = 0.5, remaining = TRUE) -
    (1 - risks) / (1 - true_risk(0.5, new$x, new$arm)),
  `restricted mean` = predict(fit, new, 1, "rmst") - mapply(true_area, 1, new$x, new$arm),
  median = true_risk(c(predict(fit, new, type = "quantile", p = 0.5)), new$x, new$arm) - 0.5,
  hazard = log(predict(fit, new, 0.8, "hazard", cause = cause) / share / (1.5 * sqrt(0.8) / scales^1.5)) / 5,
  tail = predict(fit, new, 5, "risk", tail = "weibull", cause = cause) - share * true_risk(5, new$x, new$arm),
  `adjusted curves` = failed_by(adjusted_curves(fit, "arm", times = 1)) - c(mean_risk("a"), mean_risk("b")),
  `compared arms` = compare_curves(fit, "arm", 1, type = "risk", cause = cause)$estimate -
    share * (mean_risk("b") - mean_risk("a")),
  `compared areas` = compare_curves(fit, "arm", 1.25, type = "rmst", cause = cause)$estimate -
    (if (share < 1) -share else 1) * (true_area(1.25, data$x, "b") - true_area(1.25, data$x, "a")),
  `compared numbers` = compare_curves(fit, "x", 1, values = c(0.3, 0.7), type = "risk", cause = cause)$estimate -
    share * mean(true_risk(1, 0.7, data$arm) - true_risk(1, 0.3, data$arm)),
  ratio = {
    ratios <- effect_ratios(fit, values = list(arm = c("a", "b")), cause = cause)
    (log(ratios$ratio[ratios$covariate == "arm"]) - if (inherits(fit, "localaft")) -0.5 else 0.75) / 4
  },
  `compared on new units` = compare_curves(fit, "arm", 1, newdata = new, type = "risk", cause = cause)$estimate -
    share * mean(true_risk(1, new$x, "b") - true_risk(1, new$x, "a")),
  profile = with(survival_profile(fit, 1, "arm", conf.type = "none"), surv - 1 + true_risk(1, 0.5, c("a", "b"))),
  concordance = survival::concordance(fit)$concordance - true_concordance,
  forecast = forecast_failures(fit, new, 0.5, 0.5, cause = cause, B = 20)$expected / 2 -
    share * mean(1 - (1 - risks) / (1 - true_risk(0.5, new$x, new$arm))),
  residuals = weighted.mean(as.matrix(residuals(fit, "martingale"))[, 1], weights(fit) %||% rep(1, nrow(data))),
  validation = with(validate_fit(fit, data, 1, cause), estimate[measure == "observed/expected"]) - 1,
  recalibration = predict(recalibrate_fit(fit, data), new, 1, "risk", cause = cause) - share * risks,
  explanation = sum(explain_fit(fit, new[1, ], 1, cause, new[2, ])$contribution) + share * diff(risks),
  export = predict(import_fit(export_fit(fit, tempfile(fileext = ".json"), 1)), new, 1, "risk", cause = cause) -
    share * risks
)

# NULL if the use is refused.
largest_gap <- function(use, case) {
  tryCatch(max(abs(quietly(eval(use, case)))), localsurv_error = function(error) NULL)
}

known_case <- function(model, kind) {
  data <- kind$rows(known_rows)
  terms <- Reduce(function(left, right) call("+", left, right), c(quote(x + arm), kind$term, model$term))
  new <- data.frame(x = c(0.35, 0.65), arm = c("a", "b"), site = "u", centre = "1")
  has_causes <- "event" %in% all.vars(kind$response)
  case <- list(
    data = data, formula = eval(call("~", kind$response, terms)), arguments = kind$arguments, new = new,
    cause = if (has_causes) "wear", share = if (has_causes) 0.7 else 1, risks = true_risk(1, new$x, new$arm),
    scales = true_scale(new$x, new$arm), mean_risk = function(arm) mean(true_risk(1, data$x, arm))
  )
  c(case, list(fit = tryCatch(quietly(crossed_fit(model, case)), localsurv_error = function(error) NULL)))
}

for (name in names(known_models)) {
  test_that(paste(known_models[[name]]$shown, "comes near the truth in every use, on every kind of data"), {
    withr::local_seed(1)
    gaps <- unlist(lapply(known_kinds, function(kind) {
      case <- known_case(known_models[[name]], kind)
      if (!is.null(case$fit)) lapply(gaps_to_truth, largest_gap, case)
    }))
    expect_equal(names(gaps)[is.na(gaps) | gaps > 0.06], character())
    refused <- setdiff(paste0("right censoring.", names(gaps_to_truth)), names(gaps))
    expect_equal(sub(".*[.]", "", refused), if (name == "Kernel") c("ratio", "export") else character())
  })
}

test_that("a kernel's smooth curve goes through its steps where the times are intervals, or rounded", {
  data <- transform(known_rows, time = ifelse(right < Inf, right, left), status = right < Inf)
  units <- data.frame(x = c(0.35, 0.65))
  for (formula in c(Surv(left, right, type = "interval2") ~ x, Surv(time, status) ~ x)) {
    fit <- localsurv(formula, data, bandwidth = 0.15)
    expect_close(predict(fit, units, c(0.5, 1, 1.5), tail = "smooth"), predict(fit, units, c(0.5, 1, 1.5)), 0.02)
  }
})
