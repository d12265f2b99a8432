#' Residuals
#'
#' A fit keeps its rows, so these need no data. For `localcox(flexible = FALSE)` all are `coxph()`'s.
#'
#' A martingale residual is a row's events less those that the fit expects of it: its cumulative hazard while it was at
#' risk. A deviance residual is the same on a more even scale. A kernel's curve rests on the row itself among others, so
#' its residuals are somewhat too small. For an interval they are those of Farrington (2000, Biometrics 56, 473).
#' A kernel weighs all rows at each row, so the time of its residuals grows with the square of their number.
#'
#' @section For the ordinary terms of a Cox fit:
#' * `"schoenfeld"` has a row for each event, in the order of strata and time: its covariates less their mean among
#'   those at risk. `"scaledsch"` puts that on the scale of the coefficient, so that a smooth of it against time shows
#'   how an effect changes. [anova()][anova.localcox] has the test.
#' * `"score"` is what each row adds to the score. `"dfbeta"` is by about how much the coefficients fall if the row is
#'   left out, and `"dfbetas"` the same in standard errors. Only these two count a row's weight, which rows that are
#'   equal in all else share.
#' * `"partial"` is the martingale residual plus each of `predict(type = "terms")`, flexible ones too.
#'
#' In a flexible fit they are those of the model that predicts, whose flexible terms adjust as far as their shrinkage
#' lets them.
#'
#' @param object A fit from [localcox()], [localsurv()] or [localaft()].
#' @param type A string. `"response"`, the default for `localaft()` and only there, is log exit time less the slopes
#'   times the covariates; a censored row's residual is censored too.
#' @param ... Not used.
#' @param cause A string or number: under competing risks, the cause whose hazard is meant.
#'
#' @return A vector in the order of the data's rows, or a matrix with a column for each coefficient if there are
#'   several. Under competing risks and without a `cause`, a matrix with a column for each cause.
#' @examples
#' veteran <- survival::veteran
#' fit <- localcox(Surv(time, status) ~ celltype + linear(karno), data = veteran)
#' plot(veteran$age, residuals(fit, "deviance"), xlab = "Age", ylab = "Deviance residual")
#'
#' # The effect of the Karnofsky score fades.
#' scaled <- residuals(fit, "scaledsch")
#' scatter.smooth(log(as.numeric(names(scaled))), scaled, xlab = "Log time", ylab = "Coefficient")
#' @export
residuals.localsurv <- function(object,
                                type = c("martingale", "deviance", "schoenfeld", "scaledsch", "score", "dfbeta",
                                         "dfbetas", "partial"),
                                ..., cause = NULL) {
  check_no_dots(...)
  fit <- as_reported(check_fitted(object))
  # Its first letter stood for "deviance" before there was "dfbeta".
  type <- if (identical(type, "d")) "deviance" else check_choice(type)
  if (type == "partial") {
    return(residuals.localsurv(fit, cause = cause) + predict(fit, type = "terms", cause = cause))
  }
  if (!type %in% c("martingale", "deviance")) {
    return(coefficient_residuals(fit, type, cause))
  }
  cause <- check_cause(cause, fit$response)
  values <- row_residuals(fit, sample_points(fit, fitted_rows(fit)), fitted_outcomes(fit), type)
  stats::naresid(fit$na.action, if (is_competing(fit) && is.null(cause)) values else values[, cause %||% 1])
}

#' @rdname residuals.localsurv
#' @export
residuals.localaft <- function(object, type = c("response", "martingale", "deviance"), ...) {
  check_no_dots(...)
  fit <- check_fitted(object)
  type <- check_choice(type)
  if (type != "response") {
    return(residuals.localsurv(fit, type))
  }
  if (!has_exit_times(fit)) {
    fail("An interval has no single residual on log time.", i = "Use {.code type = \"martingale\"}.")
  }
  design <- slope_design(fit, fit$sample$covariates, length(fit$sample$exit))
  trends <- design %*% matrix(fit$coefficients, ncol(design), max(length(fit$response$states), 1))
  values <- structure(log(fit$sample$exit) - trends, dimnames = list(NULL, fit$response$states))
  stats::naresid(fit$na.action, values[fitted_rows(fit), , drop = !is_competing(fit)])
}

# A column for each cause. `outcomes` are as those of `fitted_outcomes()`.
row_residuals <- function(fit, points, outcomes, type) {
  parts <- lapply(chunks(count_points(points), points_per_chunk(fit)), function(own) {
    query <- core_query(fit, take_points(points, own), is_interval = !has_exit_times(fit))
    request <- c(query, list(entry = outcomes$entry[own], exit = outcomes$exit[own], cause = outcomes$status[own]))
    call_core("residuals", request, "Computing residuals")[[type]]
  })
  structure(do.call(rbind, parts), dimnames = list(NULL, fit$response$states))
}

coefficient_residuals <- function(fit, type, cause) {
  if (!inherits(fit, "localcox") || length(fit$coefficients) == 0 || !has_exit_times(fit)) {
    fail(
      "Residuals of type {.val {type}} are for the ordinary terms of {.fn localcox}, with exit times.",
      i = "Write a term as {.code linear(x)}. {.fn anova} tests any term for proportional hazards."
    )
  }
  fit <- of_cause(check_reported(check_estimated(fit)), check_cause(cause, fit$response, is_needed = TRUE))
  check_size(as.double(length(fitted_rows(fit))) * length(fit$hazards[[1]]$coefficients), "Use fewer rows or terms.")
  separate <- with_separate_rows(fit)
  is_schoenfeld <- type %in% c("schoenfeld", "scaledsch")
  request <- list(model = core_model(separate), is_schoenfeld = is_schoenfeld)
  found <- call_core("row-scores", request, "Computing residuals")
  scales <- fit$hazards[[1]]$scales
  is_score <- type %in% c("schoenfeld", "score")
  values <- if (is_score) t(t(found$scores) * scales) else t(t(found$influences) / scales)
  colnames(values) <- names(fit$coefficients)
  if (is_schoenfeld) {
    return(at_events(values, separate, type == "scaledsch"))
  }
  values <- (values * if (is_score) 1 else separate$sample$frequency)[separate$sample$place, , drop = FALSE]
  if (type == "dfbetas") values <- t(t(values) / naive_errors(fit))
  rownames(values) <- fit[["row_names"]]
  stats::naresid(fit$na.action, values[, , drop = ncol(values) == 1])
}

# The fit with a row, and a cluster, for each row of the data that was used.
with_separate_rows <- function(fit) {
  rows <- fitted_rows(fit)
  frame <- fitted_outcomes(fit)
  frame$weights <- row_weights(fit) * (fit[["weight_scale"]] %||% 1)
  frame$covariates <- lapply(fit$sample$covariates, `[`, rows)
  frame$clusters <- as.double(seq_along(rows))
  fit$sample <- order_rows(frame)
  fit$sample$copies <- tied_copies(fit)
  fit
}

# Schoenfeld's residuals of the `separate` rows' events.
at_events <- function(values, separate, is_scaled) {
  rows <- separate$sample$place[separate$sample$status[separate$sample$place] == 1]
  strata <- stratum_numbers(separate, separate$sample$covariates) %||% separate$sample$status
  rows <- rows[order(strata[rows], separate$sample$exit[rows])]
  values <- values[rows, , drop = FALSE]
  if (is_scaled) {
    means <- replace(separate$coefficients, is.na(separate$coefficients), 0)
    values <- t(t(values) * length(rows) * (separate[["weight_scale"]] %||% 1) + means)
  }
  rownames(values) <- separate$sample$exit[rows]
  values[, , drop = ncol(values) == 1]
}

# The standard errors of the ordinary coefficients if the rows were independent, and their weights counts.
naive_errors <- function(fit) {
  hazard <- fit$hazards[[1]]
  variances <- diag(hazard[["inverse"]] %||% hazard$covariance)[seq_along(hazard$scales)]
  sqrt(variances * (fit[["weight_scale"]] %||% 1)) / hazard$scales
}
