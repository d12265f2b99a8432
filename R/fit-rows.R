#' The rows of a fit
#'
#' A fit keeps its rows, so these need no data. Rows come in the data's order.
#'
#' @param object,x,formula A fit from [localcox()], [localsurv()] or [localaft()].
#' @param ... Not used.
#'
#' @return `model.frame()` gives a data frame of the response, each covariate, and the weights if any; rows that were
#'   equal in all else share their mean weight. `weights()` gives those weights, or `NULL`. `terms()` gives the terms of
#'   the formula, and `model.matrix()` the columns of the terms that have coefficients.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + linear(celltype), data = survival::veteran)
#' head(model.frame(fit))
#' head(model.matrix(fit))
#' @rdname model.frame.localsurv
#' @importFrom stats terms
#' @export
terms.localsurv <- function(x, ...) {
  stats::terms(check_fitted(x)$formula, specials = c("strata", "cluster", "linear"), allowDotAsName = TRUE)
}

#' @rdname model.frame.localsurv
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

#' @rdname model.frame.localsurv
#' @importFrom stats weights
#' @export
weights.localsurv <- function(object, ...) {
  weights <- row_weights(check_fitted(object))
  if (any(weights != 1)) stats::naresid(object$na.action, weights)
}

#' @rdname model.frame.localsurv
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

# At most `most` of the `rows`, evenly spaced from the first to the last.
spread_evenly <- function(rows, most) {
  rows[unique(round(seq(1, length(rows), length.out = min(length(rows), most))))]
}
