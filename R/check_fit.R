#' Check a fit, or a simpler model against it
#'
#' Tests what a fit rests on, and draws diagnostic plots. For a [localcox()] fit the tests are those of
#' [anova()][anova.localcox].
#'
#' For a [localaft()] fit with a `dist` they are likelihood-ratio tests, and a note ranks the laws by AIC. With few
#' failures the plain ratio rejects too often, so each statistic is reduced by a factor after Bartlett's.
#'
#' * `"law"`: against a law whose line on the probability paper bends among the failures.
#' * `"common shape"`: against a shape for each level of stress that has two failures, or beyond twelve levels against
#'   one that follows the covariates, or with over two of them the fitted life. With over three slopes, it needs ten
#'   failures for each. A shape that is held is tested in the row `"held shape"`.
#' * `"relation"`: the formula, such as Arrhenius's, against a life for each level of stress that has a failure.
#'
#' For the others it tests the logistic model of censoring, on which the semiparametric estimators rest. That is the
#' score test against the same model plus a natural spline, with 4 degrees of freedom, in the rank of the time. It finds
#' a wrong shape in time, and can miss a wrong shape in a covariate.
#'
#' @section Plots:
#' * `"hazard"`: the cumulative hazard of the residuals H(time | x), which follows the diagonal if the fit is right.
#'   Two standard errors are shaded.
#' * `"qq"`: quantiles of the product-limit curve of all rows, against those that the fit implies for them.
#' * `"cloglog"`: log(−log S) against log time at a covariate's quartiles or levels. Curves a constant height apart
#'   suit proportional hazards, and curves a constant width apart an accelerated model. Straight parallel lines
#'   suit a Weibull model, which is both.
#' * `"against"`: the curves of `against`, dashed, over the fit's, in a panel for each quartile or level. Where one
#'   leaves its band, that model fails.
#'
#' The first two use at most 1,500 rows. For interval-censored data they rest on Turnbull's curve.
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()].
#' @param against A `coxph` or `survreg` fit with no other variables than those of `fit`, or `NULL`.
#' @param x A result of `check_fit()`.
#' @param which A character vector: the plots to draw. By default `"against"` if there is such a model. Otherwise
#'   those that can show a fault: a fit with a free baseline matches the `"qq"` plot by construction, for example.
#' @param covariate,covariates A string, under either name: the covariate to vary in the last two plots. By default, the
#'   most influential.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `check`, `statistic` and `p.value`. For a [localcox()] fit it also has
#'   `covariate` and `df`, and for a fit with a `dist` `df`. For the others, its row `"censoring"` is `NA` where there
#'   is no such model. A `coxph` fit as `against` adds the global test of [survival::cox.zph()].
#' @examples
#' veteran <- survival::veteran
#' fit <- localsurv(Surv(time, status) ~ karno + age, data = veteran)
#' check <- check_fit(fit, against = survival::coxph(Surv(time, status) ~ karno + age, data = veteran))
#' check
#' plot(check)
#' @export
check_fit <- function(fit, against = NULL) {
  fit <- check_estimated(fit)
  check_against(against, fit)
  if (is_competing(fit) && !is.null(against)) {
    fail("{.arg against} is for one kind of event.", i = "Fit both models to the hazard of one cause, and check those.")
  }
  found <- if (inherits(fit, "localcox")) check_effects(fit) else if (is_parametric(fit)) check_law(fit)
  found <- found %||% check_censoring(fit)
  table <- found$table
  if (inherits(against, "coxph") && length(stats::coef(against)) > 0) {
    global <- survival::cox.zph(against)$table["GLOBAL", ]
    row <- c(list(check = "proportional hazards"), stats::setNames(global, c("statistic", "df", "p.value")))
    row <- row[intersect(names(row), names(table))]
    table[nrow(table) + 1, names(row)] <- row
  }
  notes <- c(found$verdict, "plot() draws the diagnostic plots.")
  new_table(table, "fit_check", "Checks of the fit:", notes, fit = fit, against = against)
}

check_effects <- function(fit) {
  tests <- as.data.frame(stats::anova(fit))
  is_fixed <- !tests$covariate %in% fit$regression$flexible & tests$test != "effect"
  broken <- unique(tests$covariate[is_fixed & tests$p.value < 0.05])
  verdict <- c(
    if (!is_plain_cox(fit)) "The fit allows for what these tests find in its flexible covariates.",
    if (length(broken) > 0) {
      paste("One hazard ratio does not describe", name_some(broken), "at the 5% level. Make such a term flexible.")
    }
  )
  list(table = data.frame(check = tests$test, tests[names(tests) != "test"]), verdict = verdict)
}

check_censoring <- function(fit) {
  has_model <- has_exit_times(fit) && has_both_statuses(fit$sample) && (!is.null(fit$censoring) || is_regressible(fit))
  model <- if (has_model) fit$censoring %||% fit_censoring(fit)
  test <- if (has_model && !model$separated) model$test else list(statistic = NA_real_, p_value = NA_real_)
  list(
    table = data.frame(check = "censoring", statistic = test$statistic, p.value = test$p_value),
    verdict = censoring_verdict(fit, test$p_value)
  )
}

# Whether a logistic regression can take the covariates as they are.
is_regressible <- function(fit) {
  widths <- vapply(fit$covariates, function(covariate) max(1, length(covariate$levels)), 0)
  sum(widths) <= most_contrast_levels && !any(vapply(fit$sample$covariates, anyNA, TRUE))
}

check_against <- function(against, fit) {
  if (is.null(against)) {
    return()
  }
  if (!inherits(against, c("coxph", "survreg"))) {
    fail("{.arg against} must be a {.fn coxph} or {.fn survreg} fit, not {.cls {class(against)}}.")
  }
  unknown <- setdiff(against_variables(against), names(fit$variables))
  if (length(unknown) > 0) {
    fail("{.arg against} uses {.var {unknown}}, which {.arg fit} does not.", i = "Fit both with the same covariates.")
  }
}

# The variables of a model's right side, less constants such as `k` in `I(age / k)`.
against_variables <- function(against) {
  terms <- stats::delete.response(stats::terms(against))
  is_constant <- function(name) rlang::is_scalar_atomic(get0(name, environment(terms))) && !name %in% labels(terms)
  Filter(Negate(is_constant), all.vars(terms))
}

censoring_verdict <- function(fit, p_value) {
  if (is.na(p_value)) {
    return("The censoring model cannot be tested: there is none, it separates, or it already holds the spline.")
  }
  paste(
    if (p_value < 0.05) "The censoring model is rejected at the 5% level." else "The censoring model is not rejected.",
    if (!rests_on_censoring(fit)) "This fit does not rest on it.",
    if (rests_on_censoring(fit) && p_value < 0.05) "Give `censoring` more flexible terms, or fit without it."
  )
}

#' @rdname check_fit
#' @export
plot.fit_check <- function(x, which = c("hazard", "qq", "cloglog", "against"), covariate = NULL, ...,
                           covariates = covariate) {
  fit <- about(x)$fit
  has_residuals <- count_events(fit$sample) > 0
  applies <- c(hazard = has_residuals, qq = has_residuals, cloglog = TRUE, against = !is.null(about(x)$against))
  which <- if (missing(which)) telling_checks(fit, applies) else check_choices(which)
  if (!all(applies[which])) {
    fail(
      "The plot {.val {which[!applies[which]]}} does not apply here.",
      i = "Choose among {.val {names(applies)[applies]}}."
    )
  }
  panel <- if (any(c("cloglog", "against") %in% which)) {
    contrast_panels(fit, covariates %||% most_influential(fit), c(0.25, 0.5, 0.75))[[1]]
  }
  count <- sum(which != "against") + if ("against" %in% which) length(panel$labels) else 0
  local_panels(count, shared = if (identical(which, "against")) c("x", "y"))
  pairs <- if (any(c("hazard", "qq") %in% which)) diagnostic_pairs(fit)
  if ("hazard" %in% which) draw_residual_hazard(pairs$hazard, list(...))
  if ("qq" %in% which) draw_quantiles(pairs$qq, fit, list(...))
  if ("cloglog" %in% which) draw_curve_panels(fit, list(panel), NULL, c(list(fun = "cloglog"), list(...)))
  if ("against" %in% which) draw_against(fit, about(x)$against, panel, list(...))
  invisible(x)
}

# The plots that apply, less those that this fit passes by construction.
telling_checks <- function(fit, applies) {
  if (applies[["against"]]) {
    return("against")
  }
  if (is_parametric(fit)) {
    return(intersect(c("hazard", "qq"), names(which(applies))))
  }
  is_accelerated <- length(fit[["design"]]) > 0
  is_varied <- length(setdiff(varied_covariates(fit), ignored_covariates(fit))) > 0
  is_proportional <- estimator_name(fit) == "Cox" && is_varied
  # Without a kernel, an accelerated fit's baseline is the curve of its residuals.
  is_local <- if (is_accelerated) !all(is_switched_off(fit)) else is_varied
  tells <- c(c(hazard = is_local, qq = is_accelerated) | rests_on_censoring(fit), !is_proportional, FALSE)
  names(applies)[applies & tells]
}

most_residuals <- 750

# What the fit expects and what is observed, for the `hazard` and `qq` plots, on rows spread evenly over time.
diagnostic_pairs <- function(fit) {
  by_status <- split(seq_along(fit$sample$exit), fit$sample$status)
  chosen <- lapply(by_status, spread_evenly, most_residuals)
  rows <- sort(unlist(chosen, use.names = FALSE))
  sample <- lapply(core_sample(fit$sample[setdiff(names(fit$sample), row_labels)]), `[`, rows)
  sample$covariates <- list()
  sample$frequency <- sample$frequency * (lengths(by_status) / lengths(chosen))[as.character(sample$status)]
  times <- sort(setdiff(c(sample$entry, sample$exit), Inf))
  hazards <- predict_values(fit, sample_points(fit, rows), core_question(times, "cumhaz"))
  request <- list(sample = sample, times = times, hazards = hazards, is_interval = !has_exit_times(fit))
  call_core("diagnostics", request, "Checking the fit")
}

most_influential <- function(fit) {
  names <- varied_covariates(fit)
  if (length(names) < 2) {
    return(if (length(names) == 1) names)
  }
  moves <- covariate_moves(fit, c(-1, 1))
  moves$covariate[order(-areas_between(fit, reference_and_moves(fit, moves), last_time(fit), NULL))[1]]
}
