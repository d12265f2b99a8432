#' Slopes of an accelerated fit
#'
#' A slope is the change in log time for one unit of its covariate. Its exponential is the time ratio: 2 means
#' that lifetimes are twice as long. Standard errors come from the fit's bootstrap samples, and intervals and
#' p-values from the normal law.
#'
#' @param object A fit from [localaft()] without a `dist`. For one with, see [summary.parametric_aft()].
#' @param parm A character or integer vector: which slopes. By default, all.
#' @param level A number: the level of the intervals. It may also be named `conf.int`.
#' @param ... Not used.
#'
#' @return `summary()` gives a list with the matrices `coefficients` and `time_ratios`. `coef()` gives the slopes,
#'   with no intercept, `vcov()` their covariance and `confint()` their intervals.
#' @examples
#' set.seed(1)
#' fit <- localaft(Surv(time, status) ~ karno + age, data = survival::veteran)
#' summary(fit)
#' exp(confint(fit))
#' @export
summary.localaft <- function(object, level = 0.95, ...) {
  object <- check_fitted(object)
  result <- NextMethod()
  level <- given_level(level, ...)
  slopes <- object$coefficients
  errors <- if (is.null(object$replicates)) slopes * NA else sqrt(diag(stats::vcov(object)))
  result$coefficients <- wald_table(slopes, errors)
  result$time_ratios <- exp(cbind(`time ratio` = slopes, wald_limits(slopes, errors, level)))
  result$replicates <- length(object$replicates$seeds)
  class(result) <- c("summary.localaft", class(result))
  result
}

wald_table <- function(estimates, errors) {
  z <- estimates / errors
  cbind(Estimate = estimates, `Std. Error` = errors, `z value` = z, `Pr(>|z|)` = 2 * stats::pnorm(-abs(z)))
}

wald_limits <- function(estimates, errors, level) {
  tails <- 0.5 + c(-0.5, 0.5) * check_number(level, "level", above = 0, below = 1)
  structure(estimates + outer(errors, stats::qnorm(tails)), dimnames = list(names(estimates), limit_names(level)))
}

# Elsewhere the level is called `conf.int`, and under that name it would be passed over.
given_level <- function(level, ...) {
  if (is.numeric(list(...)[["conf.int"]])) list(...)$conf.int else level
}

limit_names <- function(level) {
  paste(format(50 + c(-50, 50) * level, trim = TRUE, digits = 3), "%")
}

print_slopes <- function(summary, digits) {
  if (nrow(summary$coefficients) == 0) {
    return()
  }
  errors <- if (summary$replicates > 0) paste("from", summary$replicates, "bootstrap samples") else "skipped (B = 0)"
  cat("\nSlopes on log time, with standard errors ", errors, ":\n", sep = "")
  stats::printCoefmat(summary$coefficients, digits = digits, signif.stars = FALSE)
  cat("\nTime ratios (above 1 means a longer life):\n")
  print(summary$time_ratios, digits = digits)
}

#' @rdname summary.localaft
#' @export
coef.localaft <- function(object, ...) {
  check_fitted(object)$coefficients
}

#' @rdname summary.localaft
#' @export
vcov.localaft <- function(object, ...) {
  slopes <- check_fitted(object)$replicates$slopes
  if (is.null(slopes)) {
    fail("This fit has no standard errors, because {.arg B} was 0.", i = "Fit it again with {.code B = 200}.")
  }
  names <- names(object$coefficients)
  covariance <- if (all(dim(slopes) > 0)) stats::cov(t(slopes)) else NA_real_
  matrix(covariance[seq_len(length(names)^2)], length(names), length(names), dimnames = list(names, names))
}

#' @rdname summary.localaft
#' @export
confint.localaft <- function(object, parm, level = 0.95, ...) {
  limits <- wald_limits(stats::coef(object), sqrt(diag(stats::vcov(object))), given_level(level, ...))
  chosen_rows(limits, if (!missing(parm)) parm)
}

chosen_rows <- function(limits, parm) {
  if (is.null(parm)) {
    return(limits)
  }
  rows <- stats::setNames(seq_len(nrow(limits)), rownames(limits))[parm]
  if (anyNA(rows)) {
    fail(
      "{.arg parm} must name slopes of the fit.",
      i = if (nrow(limits) > 0) "Choose among {.var {rownames(limits)}}." else "It has none: see {.fn linear}."
    )
  }
  limits[rows, , drop = FALSE]
}
