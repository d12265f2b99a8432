#' The estimator of Gebauer's thesis, as its script computes it
#'
#' A script written for the thesis runs unchanged once its definition of `S.tilde` is replaced by
#' `library(localsurv)`. For new work, use [localsurv()].
#'
#' @section What it estimates:
#' \eqn{\tilde S}{S~} counts every exit as an event, censored or not. It therefore follows the *observed* time,
#' min(lifetime, censoring), and under censoring lies far below the survival curve of the lifetime. That is why
#' it is not the default of `localsurv()`. There, `estimator = "proper"` gives what the thesis sought: a curve of
#' the lifetime that ends at zero. A message says this once in each R process.
#'
#' @section Differences from the script:
#' The rows need not be sorted. If they are not, the script's number is wrong, and a message says that this one
#' differs from it. `y` may reach the last time, where the estimate and the lower limit are 0.
#' The script's band is centred on other weights than its estimate, and often excludes it. That gives a warning;
#' `localsurv(estimator = "gebauer")` has a band that holds its estimate.
#'
#' @param Z A numeric vector: the observed times.
#' @param delta A numeric or logical vector: the status, as 0/1, 1/2 or `FALSE`/`TRUE`.
#' @param X A numeric data frame, matrix or vector: the covariates.
#' @param CB A number: 1 computes the band and draws it with the curve, and 0 does neither.
#' @param x A numeric vector: the covariates at which to estimate. If not given, the caller's `x`.
#' @param y A number: the time at which to estimate. If not given, the caller's `y`.
#' @param h A numeric vector: a bandwidth for each column of `X`. The default is the thesis's, for its three.
#' @param alpha A number: one less the band's level.
#'
#' @return Prints the estimate at `y`. Returns, invisibly, a `survfit` object with a row for each distinct time up
#'   to `y`.
#' @references Gebauer, M. (2015). *Semiparametric Estimation of the Survival Function in the Presence of
#'   Covariates*. Thesis, University of Wisconsin-Milwaukee. Appendix C.
#' @examples
#' x <- c(0.03, 0.35, 21800)
#' y <- 40000
#' S.tilde(fleet$mileage, fleet$failed, fleet[c("starts", "cold", "annual")], CB = 0)
#'
#' # That is near the share of cars seen past 40,000 km, though few have failed.
#' c(mean(fleet$mileage > y), mean(fleet$failed))
#' @export
S.tilde <- function(Z, delta, X, CB, x, y, h = c(10, 4, 260000), alpha = 0.05) { # nolint: object_name_linter.
  if (missing(x)) x <- script_global("x", parent.frame())
  if (missing(y)) y <- script_global("y", parent.frame())
  if (missing(CB) || length(CB) != 1 || !CB %in% 0:1) {
    fail("{.arg CB} must be 1 to draw the curve with its band, or 0.")
  }
  if (missing(h) && NCOL(X) != 3) {
    fail(
      "{.arg X} has {NCOL(X)} column{?s}, and the default {.arg h} is for three.",
      i = "Give a bandwidth {.arg h} for each."
    )
  }
  level <- 1 - check_number(alpha, "alpha", above = 0, below = 1)
  fit <- script_fit(script_frame(Z, delta, X), h)
  y <- check_number(check_times(y, "y", fit$response), "y", finite = FALSE)
  curve <- script_curve(fit, script_point(fit, x), y, if (CB == 1) list(type = "script", level = level))

  explain_s_tilde()
  if (is.unsorted(Z, na.rm = TRUE)) {
    cli::cli_inform(
      "The rows are not sorted by {.arg Z}. The result is that for sorted rows, and so is not the script's, which \\
      then pairs the wrong rows.",
      class = "localsurv_unsorted"
    )
  }
  cat("S_tilde(", y, "|x) = ", utils::tail(c(1, curve$surv), 1))
  if (CB == 1) {
    draw_script_curve(curve, min(y, max(fit$sample$exit, y[is.finite(y)])))
    warn_if_band_misses(curve)
  }
  invisible(curve)
}

script_global <- function(name, caller) {
  value <- get0(name, caller)
  if (is.null(value) || is.function(value)) {
    fail("{.arg {name}} was not given, and the caller has no such variable.", i = "Pass it as {.code {name} = }.")
  }
  value
}

script_frame <- function(Z, delta, X) {
  if (length(Z) != length(delta) || length(Z) != NROW(X)) {
    fail(
      "The lengths differ: {.arg Z} has {length(Z)}, {.arg delta} {length(delta)}, and {.arg X} {NROW(X)} rows.",
      i = "Give each one value or row for each unit."
    )
  }
  columns <- if (is.list(X) || is.matrix(X)) as.list(as.data.frame(X)) else list(X = X)
  data <- c(list(Z = Z, delta = delta), columns)
  names(data) <- make.unique(names(data))
  right_side <- Reduce(function(sum, name) call("+", sum, as.symbol(name)), names(data)[-(1:2)], 1)
  frame <- read_frame(
    rlang::new_formula(quote(Surv(Z, delta)), right_side, baseenv()), data, na_action = stats::na.omit
  )
  for (name in names(Filter(Negate(is_numeric_covariate), frame$description$covariates))) {
    fail(
      "The column {.var {name}} of {.arg X} is not numeric.",
      i = "Convert it, or use {.fn localsurv}, which takes factors."
    )
  }
  if (length(frame$na.action) > 0) {
    caution("Missing values leave out {name_rows(as.vector(frame$na.action))}.", class = "missing")
  }
  frame
}

script_fit <- function(frame, h) {
  fit <- new_fit(frame, call("localsurv"), "localsurv", estimator = "gebauer", kernel = "cauchy", reciprocal = FALSE)
  if (!is.numeric(h) || !length(h) %in% c(1, length(fit$covariates)) || !isTRUE(all(h > 0))) {
    fail("{.arg h} must be a positive bandwidth for each of the {length(fit$covariates)} column{?s} of {.arg X}.")
  }
  fit <- with_bandwidth(with_rows(fit, frame), by_column(h, fit))
  if (rests_on_censoring(fit)) warn_if_separated(fit$censoring)
  fit
}

# The script goes by position, so names count only if they are those of the columns.
by_column <- function(values, fit) {
  if (setequal(names(values), names(fit$covariates))) values[names(fit$covariates)] else unname(values)
}

script_point <- function(fit, x) {
  values <- as.list(by_column(if (is.matrix(x)) drop(x) else x, fit))
  is_number <- vapply(values, function(value) length(value) == 1 && !is_categorical(value) && is.finite(value), TRUE)
  if (length(values) != length(fit$covariates) || !all(is_number)) {
    fail("{.arg x} must have one finite number for each of the {length(fit$covariates)} column{?s} of {.arg X}.")
  }
  read_points(fit, stats::setNames(values, names(fit$covariates)))
}

script_curve <- function(fit, point, until, band) {
  curve <- call_core("thesis", core_query(fit, point, until = until, level = band$level), "Computing the curve")
  if (anyNA(curve$surv)) {
    fail("No row has weight at {.arg x}.", i = "Choose an {.arg x} within the data, or a larger {.arg h}.")
  }
  curve[c("cumhaz", "size")] <- list(-log(curve$surv), sum(fit$sample$frequency))
  new_curves(list(curve), point_labels(fit, point), fit, band)
}

explain_s_tilde <- function() {
  if (is.null(said$s_tilde)) {
    said$s_tilde <- TRUE
    cli::cli_inform(c(
      "{.fn S.tilde} follows the observed time, min(lifetime, censoring), and not the lifetime.",
      i = "For the lifetime use {.fn localsurv}; its {.code estimator = \"proper\"} also ends at zero."
    ), class = "localsurv_s_tilde")
  }
}

# What has been said in this R process.
said <- new.env(parent = emptyenv())

warn_if_band_misses <- function(curve) {
  misses <- curve$surv < curve$lower - 1e-6 | curve$surv > curve$upper + 1e-6
  if (any(misses)) {
    caution(
      "The script's band excludes its own estimate at {round(100 * mean(misses))}% of the times.",
      i = "{.code localsurv(estimator = \"gebauer\")} gives a band that is centred on the estimate.",
      class = "band_misses"
    )
  }
}

draw_script_curve <- function(curve, until) {
  graphics::plot(
    NA, xlim = c(0, until), ylim = range(1, curve$surv, curve$lower), main = "Conditional Survival Function",
    xlab = "Mileage (in km)", ylab = "Estimator"
  )
  path <- curve_path(list(time = c(0, curve$time), surv = c(1, curve$surv), lower = c(1, curve$lower),
                          upper = c(1, curve$upper)), until = until)
  graphics::lines(path$time, path$surv, lwd = 2)
  graphics::matlines(path$time, cbind(path$lower, path$upper), lty = 2, col = "red")
}
