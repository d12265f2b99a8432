# What bench/growth.R times: its simulated data, its models, and a call of each function and method.

model <- function(fitter, response = quote(Surv(time, status)), ...) {
  list(fitter = as.symbol(fitter), response = response, arguments = list(...))
}

models <- list(
  flexible = model("localcox"),
  plain = model("localcox", flexible = FALSE),
  causes = model("localcox", quote(Surv(time, event))),
  "late entry" = model("localcox", quote(Surv(entry, time, status))),
  intervals = model("localcox", quote(Surv(left, right, type = "interval2"))),
  kernel = model("localsurv", bandwidth = "rule"),
  accelerated = model("localaft", B = 20),
  weibull = model("localaft", dist = "weibull")
)

# The `data` of these `sizes`, their `fit`, and all else that a use needs. `new` is 100 rows at any size, and `some`
# a tenth of them all.
simulate_case <- function(sizes, model) {
  withr::local_seed(1)
  count <- sizes$rows
  data <- as.data.frame(matrix(rnorm(count * (sizes$covariates - 1)), count))
  names(data) <- paste0("x", seq_along(data))
  terms <- c("arm", names(data), if (sizes$strata > 1) "strata(site)")
  data$arm <- rep_len(0:1, count)
  life <- rweibull(count, 1.3, exp(0.5 * data$x1 - 0.2 * data$x2^2 + 0.3 * data$arm))
  data$age <- runif(count, 0.5, 3)
  data <- within(data, {
    time <- pmin(life, age)
    status <- as.numeric(life < age)
    event <- factor(status * sample(2, count, TRUE), 0:2)
    entry <- time * runif(count) * rbinom(count, 1, 0.5)
    left <- floor(5 * time) / 5
    right <- ifelse(status == 1, left + 0.2, Inf)
    site <- (seq_len(count) - 1) %/% 2 %% sizes$strata
    family <- seq_len(count) %% max(sizes$clusters, 1)
  })
  formula <- reformulate(terms, model$response)
  arguments <- c(model$arguments, if (sizes$clusters > 0) alist(cluster = family))
  call <- as.call(c(model$fitter, formula, quote(data), arguments))
  case <- list2env(list(
    data = data, new = data[1:100, ], some = data[seq_len(count / 10), ], formula = formula, fitting = call,
    times = seq(0.3, 1.2, length.out = sizes$times), cause = if ("event" %in% all.vars(formula)) 1
  ))
  case$fit <- suppressMessages(suppressWarnings(eval(call, case)))
  delayedAssign("curves", survfit(fit, new[1:3, ]), case, case)
  case
}

# A result is also printed and drawn.
shown <- function(result) {
  print(result)
  plot(result)
  as.data.frame(result)
}

uses <- rlang::exprs(
  fitting = list(eval(fitting), fit), print = print(fit), summary = print(summary(fit)), plot = plot(fit),
  coef = list(coef(fit), vcov(fit), confint(fit)), logLik = logLik(fit),
  model.frame = list(model.frame(fit), weights(fit), terms(fit), nobs(fit)), model.matrix = model.matrix(fit),
  residuals = residuals(fit, "martingale"),
  predict = predict(fit, new, times, "risk", cause = cause),
  "predict, all rows" = predict(fit, data, times),
  "predict, own ages" = predict(fit, data, times, "risk", cause = cause, start.time = data$time, remaining = TRUE),
  "predict, all hazards" = predict(fit, data, times, "hazard", cause = cause),
  "predict, intervals" = predict(fit, new, times, "risk", cause = cause, interval = "confidence"),
  "predict, own ages' intervals" = predict(
    fit, some, times, "risk", cause = cause, start.time = some$time, remaining = TRUE, interval = "confidence"
  ),
  "predict, own ages' hazards" = predict(fit, some, times, "hazard", start.time = some$time, remaining = TRUE),
  "predict, mean lives" = predict(fit, some, Inf, "rmst", tail = "weibull"),
  "predict, quantile" = predict(fit, new, type = "quantile"),
  "predict, rmst" = predict(fit, new, times, "rmst"),
  "predict, hazard" = predict(fit, new, times, "hazard"),
  "predict, tail" = predict(fit, new, 4 * times, tail = "weibull"),
  survfit = survfit(fit, new[1:3, ]),
  "survfit's methods" = list(fit, shown(curves), summary(curves, times), broom::tidy(curves)),
  anova = shown(anova(fit)), effect_ratios = shown(effect_ratios(fit, cause = cause)),
  adjusted_curves = adjusted_curves(fit, "arm"),
  compare_curves = shown(compare_curves(fit, "arm", times, cause = cause)),
  "compare_curves, numbers" = compare_curves(fit, "x1", times, type = "rmst", cause = cause),
  forecast_failures = shown(forecast_failures(fit, data, data$time, times, B = 20)),
  backtest_forecast = shown(backtest_forecast(fit, data$age, 1.2, times, B = 20)),
  rank_covariates = shown(rank_covariates(fit, cause = cause)),
  survival_profile = shown(survival_profile(fit, 1, "x1")),
  check_fit = shown(check_fit(fit)), censoring_model = shown(censoring_model(fit)),
  concordance = survival::concordance(fit),
  validate_fit = shown(validate_fit(fit, data, times, cause)),
  recalibrate_fit = print(recalibrate_fit(fit, data)),
  explain_fit = shown(explain_fit(fit, new[1:20, ], 1, cause)),
  export_fit = import_fit(export_fit(fit, tempfile(fileext = ".json"), times)),
  "export_fit, SQL" = export_fit(fit, tempfile(fileext = ".sql"), times),
  "predict, lp" = predict(fit, type = "lp"), "residuals, dfbeta" = residuals(fit, "dfbeta"), drop1 = drop1(fit),
  as_coxph = as_coxph(fit, data),
  broom = list(broom::tidy(fit), broom::glance(fit)), autoplot = ggplot2::autoplot(fit),
  test_curves = test_curves(Surv(time, status) ~ arm, data),
  life_table = shown(life_table(Surv(time, status) ~ arm, data, c(0, times))),
  screen_covariates = shown(screen_covariates(Surv(time, status) ~ x1 + x2 + x3, data)),
  path_features = path_features(x1 ~ age | site, data),
  S.tilde = S.tilde(data$time, data$status, data["x1"], 1, 0, 1, h = 0.3)
)
