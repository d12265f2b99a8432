# Every use of a fit. Each takes a case of helper-cases.R with its `fit`, and gives numbers that do not depend on how
# the case is written. Where a use has a `reference`, a plain Cox fit must also give what that gives for `coxph()`.

crossed_use <- function(numbers, reference = NULL) {
  list(numbers = rlang::enexpr(numbers), reference = rlang::enexpr(reference))
}

# Limits that come from resampling depend on the order of the rows.
with_limits_of <- function(fit, table, estimate) {
  unlist(unclass(table)[c(estimate, if (band_rules(fit)$has_variance) c("lower", "upper"))])
}

# The survival, or the incidence of the `cause`, with its limits.
curve_numbers <- function(fit, curves, cause, times) {
  if (!is.null(cause)) curves <- curves[, cause]
  with_limits_of(fit, summary(curves, times = times), if (is.null(cause)) "surv" else "pstate")
}

# The values of the fitted rows, added up over the pieces and copies of each first row.
by_first_row <- function(fit, data, values) {
  weights <- weights(fit) %||% rep(1, nrow(data))
  c(rowsum(values * weights, data$row)) / if (is.null(fit[["weight_scale"]])) 1 else mean(weights[data$row == 1])
}

# The places of a fit's coefficients for `x` and the arm, of one cause.
own_terms <- function(fit, cause) {
  suffix <- if (!is.null(cause)) paste0("_1:", match(cause, declared_causes(fit$response)) + 1)
  grep(paste0("^(x|arm.)", suffix, "$"), names(coef(fit)))
}

of_own_cause <- function(table, cause) {
  table <- as.data.frame(table)
  if (is.null(cause) || is.null(table$cause)) table else table[table$cause == cause, ]
}

crossed_classes <- new.env()

# A result, once it has been printed, made a data frame and drawn.
shown <- function(result) {
  crossed_classes$seen <- union(crossed_classes$seen, class(result))
  if (get("is_drawn", parent.frame())) {
    stopifnot(length(utils::capture.output(print(result))) > 0, is.data.frame(as.data.frame(result)))
    plot(result)
  }
  result
}

# The events of the `cause` in each row of a model frame.
frame_events <- function(frame, cause) {
  response <- frame[[1]]
  if (is.null(cause)) response[, "status"] > 0 else response[, "status"] == match(cause, attr(response, "states"))
}

drawn_heights <- function() {
  range(unlist(lapply(drawn("C_plotXY"), function(call) call[[1]]$y)), finite = TRUE)
}

# The methods for packages that need not be installed are called by name.
crossed_uses <- list(
  `print(), summary(), glance()` = crossed_use({
    stopifnot(grepl("^Formula", utils::capture.output(if (unit == 1) summary(fit) else print(fit))[1]))
    glance <- generics::glance(fit)
    c(glance$events, glance$nobs - nobs(fit), length(as.list(fit)) - length(fit))
  }),
  `update(), formula(), terms()` = crossed_use(predict(update(fit, formula(terms(fit))), new, times)),
  `model.frame(), weights()` = crossed_use(
    by_first_row(fit, data, sign * model.frame(fit)$x * frame_events(model.frame(fit), cause))
  ),
  `coef(), vcov(), confint()` = crossed_use(
    {
      own <- own_terms(fit, cause)
      errors <- c(vcov(fit)[own, own], sort(abs(confint(fit)[own, ])))
      c(sign * coef(fit)[own], if (band_rules(fit)$has_variance) errors, ncol(model.matrix(fit)))
    },
    c(coef(cox), vcov(cox), sort(abs(confint(cox))), 2)
  ),
  `logLik()` = crossed_use(c(attr(logLik(fit), "df"), df.residual(fit))),
  `residuals()` = crossed_use(
    {
      values <- by_first_row(fit, data, as.matrix(residuals(fit, "martingale"))[, cause %||% 1])
      # Gehan's slopes make a few rows tie, and rounding decides which of those comes first.
      if (identical(fit[["method"]], "gehan")) quantile(values, 1:3 / 4) else values
    },
    by_first_row(fit, data, residuals(cox))
  ),
  `residuals(type = "dfbeta")` = crossed_use(
    {
      influence <- as.matrix(residuals(fit, "dfbeta", cause = cause))
      sign * c(rowsum(influence[, 1], data$row))
    },
    c(rowsum(residuals(cox, "dfbeta")[, 1], data$row))
  ),
  `predict(type = "lp"), fitted(), augment()` = crossed_use(
    {
      stopifnot(nrow(generics::augment(fit, cause = cause)) == length(fitted(fit, cause = cause)))
      diff(predict(fit, replace(new, "site", "u"), type = "lp", cause = cause))
    },
    diff(predict(cox, replace(new, "site", "u")))
  ),
  `drop1(), extractAIC()` = crossed_use(
    c(if (is_plain_cox(fit)) extractAIC(fit)[1], sort(drop1(fit, ~x, test = "Chisq")$Df))
  ),
  `as_coxph()` = crossed_use(sign * coef(as_coxph(fit, data, cause))[[1]], coef(cox)[[1]]),
  `predict()` = crossed_use(c(
    with_limits_of(fit, predict(fit, new, times, "risk", cause = cause, interval = "confidence"), "estimate"),
    predict(fit, new, times, "cumhaz", cause = cause), predict(fit, new, times, "hazard", cause = cause) * unit,
    predict(fit, new, times, "rmst") / unit, predict(fit, new, type = "quantile", p = 0.3) / unit,
    predict(fit, new, times, start.time = times / 2, remaining = TRUE), predict(fit, new, 4 * unit, tail = "weibull")
  )),
  `survfit()` = crossed_use({
    # A law's band is slow at each of its many times.
    curves <- shown(survfit(fit, new, conf.int = !inherits(fit, "parametric_aft")))
    found <- curve_numbers(fit, survfit(fit, new, times = times), cause, times)
    asked <- if (is.null(cause)) predict(fit, new, times) else predict(fit, new, times, "risk", cause = cause)
    stopifnot(abs(found[1:4] - t(asked)) < 1e-9)
    stopifnot(!is_drawn || all(generics::tidy(curves)$estimate %in% c(curves$surv, curves$pstate)))
    one <- if (is.null(cause)) curves[2] else curves[2, cause]
    if (is_drawn) lines(one)
    c(found, quantile(one, 0.2, conf.int = FALSE) / unit, median(one) / unit)
  }),
  `plot()` = crossed_use({
    if (is_drawn) plot(fit, covariates = "x")
    plot(survfit(fit, new, times = times, conf.int = FALSE), noplot = c("(s0)", "unseen", "shock", "u", "s"))
    drawn_heights()
  }),
  `ggplot2::autoplot()` = crossed_use(c(
    !is_drawn || nrow(ggplot2::autoplot(fit, covariates = "arm", conf.int = FALSE)$data) > 0,
    range(step_frame(survfit(fit, new, times = times, conf.int = FALSE), FALSE)$surv)
  )),
  `anova()` = crossed_use({
    tests <- of_own_cause(shown(anova(fit)), cause)
    if (band_rules(fit)$has_variance) tests$p.value else tests$df
  }),
  `effect_ratios()` = crossed_use(
    with_limits_of(fit, shown(effect_ratios(fit, values = list(x = values, arm = arms), cause = cause)), "ratio"),
    exp(c(0.4, 1) * cbind(coef(cox), confint(cox)))
  ),
  `compare_curves()` = crossed_use(
    with_limits_of(fit, shown(compare_curves(fit, "arm", times, values = arms, cause = cause)), "estimate")
  ),
  `adjusted_curves()` = crossed_use(curve_numbers(fit, adjusted_curves(fit, "arm", arms, times = times), cause, times)),
  `forecast_failures()` = crossed_use({
    # Under left censoring, no fitted unit is left.
    units <- if (all(fit$sample$status == 1)) list(new, times)
    forecast <- shown(forecast_failures(fit, units[[1]], units[[2]], times / 2, B = 20))
    c(forecast$expected / weight_unit, range(forecast[["units"]]))
  }),
  `backtest_forecast()` = crossed_use({
    ages <- pmax(ave(data$time, data$unit, FUN = max), data$end)
    table <- shown(backtest_forecast(fit, ages, times[1] / 2, times[1] / 2, B = 20))
    c(table$expected, table$actual) / weight_unit
  }),
  `validate_fit()` = crossed_use({
    found <- shown(validate_fit(fit, data, times[2], cause))
    # The rows that a fit has seen may tie with each other only up to rounding.
    unlist(found[found$measure %in% c("brier", "observed/expected"), c("estimate", "std.error")])
  }),
  `recalibrate_fit()` = crossed_use(
    predict(recalibrate_fit(fit, data[data$share > 0.2, ]), new, times, "risk", cause = cause)
  ),
  `explain_fit()` = crossed_use({
    found <- shown(explain_fit(fit, new[1, ], times[2], cause, new[2, ]))
    c(found$contribution, found[["average"]])
  }),
  `rank_covariates()` = crossed_use(sort(shown(rank_covariates(fit, horizon = times[2], cause = cause))$area) / unit),
  `survival_profile()` = crossed_use(sort(shown(survival_profile(fit, times[2], "arm", conf.type = "none"))$surv)),
  `check_fit()` = crossed_use(c(of_own_cause(shown(check_fit(fit)), cause)$p.value, 0)),
  `censoring_model()` = crossed_use({
    model <- shown(censoring_model(fit))
    stopifnot(length(utils::capture.output(print(summary(model)))) > 0)
    c(sort(sqrt(diag(vcov(model)))[-(1:2)]), predict(model, cbind(new, time = times)))
  }),
  `export_fit(), import_fit()` = crossed_use({
    model <- import_fit(export_fit(fit, file.path(tempdir(), "crossed.json"), times))
    crossed_classes$seen <- union(crossed_classes$seen, class(model))
    found <- predict(model, new, times, "risk", cause = cause)
    stopifnot(abs(found - predict(fit, new, times, "risk", cause = cause)) < 1e-6)
    c(found, length(utils::capture.output(print(model))) > 0)
  }),
  `concordance()` = crossed_use(survival::concordance(fit)$concordance, survival::concordance(cox)$concordance),
  `broom::tidy(), gtsummary` = crossed_use({
    table <- of_own_cause(generics::tidy(fit), cause)
    columns <- colnames(model_get_model_matrix.localsurv(fit))
    stopifnot(table$term %in% intersect(columns, colnames(model_compute_terms_contributions.localsurv(fit))))
    stopifnot(all.vars(model_get_terms.localsurv(fit)) %in% names(model_get_model_frame.localsurv(fit)))
    c(sort(abs(table$estimate[startsWith(table$term, "arm")])), sum(model_get_weights.localsurv(fit)) > 0)
  }),
  `pec, riskRegression::Score()` = crossed_use(c(
    predictSurvProb.localsurv(fit, new, times), predictRisk.localsurv(fit, new, times, cause %||% 1),
    predictEventProb.localsurv(fit, new, times, cause %||% 1)
  )),
  marginaleffects = crossed_use({
    rows <- get_data.localsurv(fit)
    stopifnot(c(all.vars(find_formula.localsurv(fit)$conditional[[3]]), find_weights.localsurv(fit)) %in% names(rows))
    same <- set_coef.localsurv(fit, get_coef.localsurv(fit))
    c(get_predict.localsurv(same, new, "risk", times, cause)$estimate, range(get_vcov.localsurv(fit)))
  }),
  `car::Anova()` = crossed_use(Anova.localsurv(fit)[[if (band_rules(fit)$has_variance) "Chisq" else "Df"]]),
  `anova(small, large), lmtest` = crossed_use(
    {
      logLik(fit)
      small <- update(fit, . ~ . - x)
      c(anova(small, fit)$statistic, lmtest::lrtest(small, fit)$Chisq[2], lmtest::waldtest(small, fit)$Chisq[2])
    },
    c(rep(2 * c(logLik(cox) - logLik(update(cox, . ~ . - x))), 2), coef(cox)[[1]]^2 / vcov(cox)[1])
  )
)

# The functions that take a formula, and no model. They get the case's rows `whole`, if they take its arguments.
formula_uses <- list(
  `test_curves()` = crossed_use(
    test_curves(update(whole$formula, . ~ . - x), whole$data, weights = whole$weights, cause = cause)$statistic
  ),
  `life_table()` = crossed_use(
    sort(shown(life_table(update(whole$formula, . ~ . - x), whole$data, unit * c(0, 0.6, 1.2), whole$weights))$surv)
  ),
  `screen_covariates()` = crossed_use(
    as.data.frame(shown(screen_covariates(whole$formula, whole$data, weights = whole$weights)))$r.squared
  )
)

# What depends on no kind of data. It is tried with a flexible Cox fit to right-censored rows.
single_uses <- list(
  `S.tilde()` = crossed_use({
    rows <- whole$data
    utils::capture.output(curve <- S.tilde(rows$time, rows$status, rows["x"], 0, values[1], times[2], h = 0.3))
    min(curve$surv)
  }),
  `path_features()` = crossed_use({
    lines <- path_features(x ~ share | arm, whole$data)
    sign * lines$share[match(arms, lines$arm)]
  }),
  `localcox_engine()` = crossed_use(
    coef(localcox_engine(update(whole$formula, . ~ linear(x)), whole$data, whole$data$weight)) * sign
  ),
  `model_get_coefficients_type()` = crossed_use(model_get_coefficients_type.localcox(fit) == "prop_hazard"),
  `a part of a table` = crossed_use(rank_covariates(fit, horizon = times[2])[1, "area"] / unit),
  `autoplot() of curves` = crossed_use(range(ggplot2::autoplot(survfit(fit, new))$data$surv)),
  `lmtest::coeftest()` = crossed_use({
    ordinary <- update(fit, . ~ linear(x))
    c(lmtest::coeftest(ordinary)[, 4], diff(lmtest::coefci(ordinary)[1, ]))
  }),
  emmeans = crossed_use({
    ordinary <- update(fit, . ~ linear(arm))
    stopifnot(identical(attr(recover_data.localsurv(ordinary), "predictors"), "arm"))
    basis <- emm_basis.localsurv(ordinary, grid = new["arm"])
    diff(basis$X %*% basis$bhat)
  }),
  `arrhenius()` = crossed_use(coef(localaft(update(formula, . ~ arrhenius(100 * abs(x))), data, dist = "weibull"))),
  `car::vif()` = crossed_use(vif.localsurv(fit)),
  `aggregate()` = crossed_use(aggregate(survfit(fit, new)))
)
