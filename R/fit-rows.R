#' The rows of a fit, and their residuals
#'
#' A fit keeps its rows, so these need no data. Rows come in the data's order.
#'
#' A martingale residual is a row's events less those that the fit expects of it: its cumulative hazard while it was at
#' risk. A deviance residual is the same on a more even scale. For `localcox(flexible = FALSE)` both are `coxph()`'s.
#' A kernel's curve rests on the row itself among others, so its residuals are somewhat too small. For an interval they
#' are those of Farrington (2000, Biometrics 56, 473).
#'
#' @param object,x,formula A fit from [localcox()], [localsurv()] or [localaft()].
#' @param type A string. `"response"`, the default for `localaft()` and only there, is log exit time less the slopes
#'   times the covariates; a censored row's residual is censored too.
#' @param ... Not used.
#'
#' @return `residuals()` gives a vector, or under competing risks a matrix with a column for each cause.
#'   `model.frame()` gives a data frame of the response, each covariate, and the weights if any; rows that were equal
#'   in all else share their mean weight. `weights()` gives those weights, or `NULL`. `terms()` gives the terms of the
#'   formula, and `model.matrix()` the columns of the terms that have coefficients.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + celltype, data = survival::veteran)
#' head(model.frame(fit))
#' plot(survival::veteran$age, residuals(fit, "deviance"), xlab = "Age", ylab = "Deviance residual")
#' @export
residuals.localsurv <- function(object, type = c("martingale", "deviance"), ...) {
  check_no_dots(...)
  fit <- as_reported(check_fitted(object))
  type <- check_choice(type)
  rows <- fitted_rows(fit)
  outcomes <- fitted_outcomes(fit)
  parts <- lapply(chunks(length(rows), points_per_chunk(fit)), function(own) {
    query <- core_query(fit, sample_points(fit, rows[own]), is_interval = !has_exit_times(fit))
    request <- c(query, list(entry = outcomes$entry[own], exit = outcomes$exit[own], cause = outcomes$status[own]))
    call_core("residuals", request, "Computing residuals")[[type]]
  })
  values <- structure(do.call(rbind, parts), dimnames = list(NULL, fit$response$states))
  stats::naresid(fit$na.action, if (is_competing(fit)) values else values[, 1])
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

#' @rdname residuals.localsurv
#' @importFrom stats terms
#' @export
terms.localsurv <- function(x, ...) {
  stats::terms(check_fitted(x)$formula, specials = c("strata", "cluster", "linear"), allowDotAsName = TRUE)
}

#' @rdname residuals.localsurv
#' @export
model.frame.localsurv <- function(formula, ...) {
  if (!is.null(list(...)[["data"]])) {
    fail("This is the frame of the fitted rows.", i = "For other data, use {.code model.frame(terms(fit), data)}.")
  }
  fit <- check_fitted(formula)
  rows <- fitted_rows(fit)
  columns <- c(
    stats::setNames(list(fitted_response(fit)), deparse1(fit$formula[[2]])),
    lapply(Map(fitted_covariate, fit$covariates, fit$sample$covariates), `[`, rows)
  )
  weights <- row_weights(fit)
  columns[["(weights)"]] <- if (any(weights != 1)) weights
  structure(
    columns, class = "data.frame", row.names = seq_along(rows), terms = stats::terms(fit), na.action = fit$na.action
  )
}

#' @rdname residuals.localsurv
#' @importFrom stats weights
#' @export
weights.localsurv <- function(object, ...) {
  weights <- row_weights(check_fitted(object))
  if (any(weights != 1)) stats::naresid(object$na.action, weights)
}

#' @rdname residuals.localsurv
#' @importFrom stats model.matrix
#' @export
model.matrix.localsurv <- function(object, ...) {
  fit <- check_fitted(object)
  if (...length() > 0 || is.null(fit[["regression"]])) {
    fail(
      "This is the matrix of a regression's coefficients, for the fitted rows.",
      i = "For a kernel fit or other data, use {.code model.matrix(terms(fit), data)}."
    )
  }
  terms <- fit$regression$ordinary
  columns <- term_columns(fit, terms, fit$sample$covariates, length(fit$sample$exit))
  places <- match(names(terms), labels(stats::terms(fit)))
  structure(columns[fitted_rows(fit), , drop = FALSE], assign = places[column_terms(fit)])
}

# The weight of each row of the data that was used. Rows that were equal in all else share their mean.
row_weights <- function(fit) {
  (given_weights(fit) / tabulate(fit$sample$place))[fitted_rows(fit)]
}

# The `entry`, `exit` and `status` of each row of the data that was used. Under competing risks that numbers its cause.
fitted_outcomes <- function(fit) {
  outcomes <- list(entry = fit$sample$entry, exit = fit$sample$exit, status = fit$sample$causes %||% fit$sample$status)
  lapply(fit[["pieces"]] %||% lapply(outcomes, `[`, fit$sample$place), function(own) if (length(own)) as.double(own))
}

fitted_response <- function(fit) {
  rows <- fitted_outcomes(fit)
  if (!has_exit_times(fit)) {
    return(Surv(replace(rows$entry, rows$entry == 0 & rows$status == 1, NA), rows$exit, type = "interval2"))
  }
  if (is_competing(fit)) {
    levels <- c(fit$response$censored, declared_causes(fit$response))
    rows$status <- factor(levels[1 + c(0, cause_numbers(fit$response))[1 + rows$status]], levels)
  }
  do.call(Surv, unname(Filter(length, rows)))
}

fitted_covariate <- function(covariate, codes) {
  values <- as_input(covariate, codes)
  if (covariate$scale == "ordered") as.ordered(values) else values
}
