#' A plain fit as a `coxph` object
#'
#' Some functions take nothing but a fit of [survival::coxph()]: [survival::cox.zph()], [survival::basehaz()],
#' `survminer::ggforest()` and `riskRegression::ate()`, among others. This makes that fit to the same data, and checks
#' that it has the same rows and coefficients.
#'
#' A flexible fit is no `coxph()` model. For it, [anova()][anova.localcox] tests proportional hazards,
#' [survfit()][survfit.localsurv] gives cumulative hazards, [effect_ratios()] has a forest plot, and [compare_curves()]
#' gives a treatment's average effect.
#'
#' @param fit A fit from [localcox()] without flexible terms or random intercepts.
#' @param data A data frame: the one that was fitted. By default it is looked for under the name that the fit's call
#'   has.
#' @param cause A string or number: under competing risks, the cause whose hazard is modelled.
#'
#' @return A `coxph` object that keeps its model frame, `x` and `y`.
#' @examples
#' veteran <- survival::veteran
#' fit <- localcox(Surv(time, status) ~ karno + celltype, data = veteran, flexible = FALSE)
#' survival::cox.zph(as_coxph(fit))
#' head(survival::basehaz(as_coxph(fit)))
#' @export
as_coxph <- function(fit, data = NULL, cause = NULL) {
  fit <- check_estimated(fit)
  check_coxph_model(fit)
  cause <- check_cause(cause, fit$response, is_needed = TRUE)
  shared <- c("data", "weights", "subset", "na.action", "id", "cluster", "robust")
  arguments <- as.list(fit$call)[intersect(shared, names(fit$call))]
  if (!is.null(data)) arguments$data <- substitute(data)
  # The formula's own objects come first, as they did for the fit.
  enclosure <- list2env(as.list(environment(fit$formula), all.names = TRUE), parent = parent.frame())
  formula <- rlang::new_formula(cause_response(fit, cause), without_linear(fit$formula[[3]]), enclosure)
  options <- list(ties = fit[["ties"]], model = TRUE, x = TRUE, y = TRUE)
  call <- as.call(c(quote(survival::coxph), formula = formula, arguments, Filter(length, options)))
  cox <- tryCatch(eval(call, parent.frame()), error = function(error) {
    fail("{.fn coxph} could not fit the data.", i = "Give the fitted data frame as {.arg data}.", parent = error)
  })
  check_same_fit(of_cause(fit, cause), cox)
  # `cox.zph()` of survival 3.5 fails on integers.
  cox$weights <- if (!is.null(cox$weights)) cox$weights + 0
  cox
}

check_coxph_model <- function(fit) {
  if (!is_plain_cox(fit) || has_random_intercepts(fit) || !has_exit_times(fit)) {
    fail(
      "{.fn coxph} has only the model of {.code localcox(flexible = FALSE)}, with exit times and no random intercept.",
      i = "Fit that, or use {.fn anova} for {.fn cox.zph}, {.fn survfit} for {.fn basehaz}, {.fn effect_ratios} for
      {.fn ggforest}, and {.fn compare_curves} for {.fn ate}."
    )
  }
  if (!is.null(fit[["drawn"]])) {
    fail("This fit is to a sample that a database drew.", i = "Fit to the rows that {.fn dplyr::collect} reads.")
  }
  if (length(fit$regression$lacking) > 0) {
    fail("{.fn coxph} keeps no rows that lack a covariate.", i = "Fit again with {.code na.action = na.omit}.")
  }
}

without_linear <- function(expression) {
  if (is_survival_call(expression, "linear")) {
    return(expression[[2]])
  }
  if (rlang::is_call(expression, c("+", "-", ":", "*", "(", "^", "/", "%in%"))) {
    expression[-1] <- lapply(as.list(expression)[-1], without_linear)
  }
  expression
}

# The response in which the other causes count as censoring.
cause_response <- function(fit, cause) {
  response <- fit$formula[[2]]
  if (is.null(cause)) {
    return(response)
  }
  if (!is_survival_call(response, "Surv")) {
    fail("The causes cannot be told from {.code {deparse1(response)}}.", i = "Write {.fn Surv} out in the formula.")
  }
  parts <- as.list(match.call(survival::Surv, response))
  parts <- unname(parts[intersect(c("time", "time2", "event"), names(parts))])
  parts[[length(parts)]] <- call("==", parts[[length(parts)]], fit$response$states[cause])
  as.call(c(response[[1]], parts))
}

check_same_fit <- function(fit, cox) {
  gaps <- if (length(stats::coef(cox)) == length(fit$coefficients)) {
    abs(stats::coef(cox) - fit$coefficients) / standard_errors(fit)
  }
  outcomes <- fitted_outcomes(fit)
  has_rows <- cox$n == length(outcomes$exit) && isTRUE(all.equal(unname(cox$y[, ncol(cox$y) - 1]), outcomes$exit, 1e-6))
  if (!has_rows || is.null(gaps) || any(gaps > 1e-3, na.rm = TRUE)) {
    fail(
      "{.fn coxph} has other rows or coefficients than the fit, as if the data had changed since.",
      i = "Give the data frame that was fitted as {.arg data}."
    )
  }
}
