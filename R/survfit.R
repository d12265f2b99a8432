#' Conditional survival curves with confidence bands
#'
#' Gives the curve of each row of `newdata` as a `survfit` object, which works with `summary()`, `quantile()`,
#' `plot()`, `survminer::ggsurvplot()` and `broom::tidy()`.
#'
#' @section Bands:
#' The likelihood-ratio band stays within 0 and 1, and has width even before the first event. With `~ 1` it is
#' Thomas and Grunkemeier's. It and the three Wald bands allow for the error of the censoring model. The bootstrap
#' band takes percentiles over resampled rows, and fits the censoring model or the slopes anew to each sample.
#'
#' A Cox fit's band is `"log-log"`: normal on the log of the cumulative hazard, with the error of the baseline and of
#' all coefficients. It needs no widening. Its `"bootstrap"` draws from the law of those estimates, and fits nothing.
#' A flexible fit's curve is shrunk, and its band lies around a less shrunk one, so the curve is seldom in the middle.
#'
#' Other interval-censored and accelerated fits have no likelihood-ratio band, and their Wald bands use the bootstrap's
#' standard error. On 250 simulated interval-censored rows, the default 95% band covered 96% both with narrow
#' intervals (a seventh of the median lifetime) and with wide ones (longer than it); without `widen`, 86% and 91%.
#' Where the visits lie on a grid of up to 100 times, `"information"` gives a [localsurv()] fit a log-log band from the
#' information matrix, without resampling.
#'
#' An accelerated fit with a `dist` has the likelihood-ratio band of its law, or `"log-log"` by the delta method. Its
#' smooth curves are kept at some seventy times. They hold the fit, so that `summary()` and `quantile()` can compute any
#' others exactly.
#'
#' Smoothing biases a curve a little, and a band around it covers less often than it should. `widen` makes up for
#' that with an estimate of the bias. It still covers too seldom near a jump in the truth, or another feature that is
#' narrower than the data can resolve. `vignette("validation")` has the measured coverage.
#'
#' @param formula A fit from [localcox()], [localsurv()] or [localaft()]. The generic gives the argument its name.
#' @param newdata A data frame with a row for each curve. By default, the covariates' means and commonest levels.
#' @param conf.int A number: the band's level.
#' @param conf.type A string: the kind of band. Cox fits default to `"log-log"`, and interval-censored and
#'   accelerated ones to `"bootstrap"`.
#' @param simultaneous A logical. `TRUE` gives a band that holds at all times at once, or over the range of `times`.
#'   It follows [set.seed()].
#' @param widen A logical: by default `TRUE` if the bandwidths were chosen from the data. See Bands.
#' @param start.time A number: conditions on being alive at this time.
#' @param times A numeric or `difftime` vector: keeps only these times, and adds up the counts between them.
#' @param B A whole number of bootstrap samples, which follow [set.seed()]. An accelerated fit uses its own unless
#'   `B` is given. A simultaneous band that needs no bootstrap takes this many normal draws, and at least 1,000.
#' @param tail A string. `"weibull"` continues each curve beyond its data, as in [predict()][predict.localsurv]: to
#'   `times`, or else until 99% have failed, and at most ten times as far as the data reach.
#' @param id A vector, or a column of `newdata`. The rows of one value are then the periods of one curve, whose
#'   covariates change along them. `newdata` needs the start and stop times of the fit's `Surv()`, without gaps. Such a
#'   band is not widened.
#' @param ... Not used.
#'
#' @return A list of class `c("localsurvfit", "survfit")`, with one stratum for each curve if there are several.
#'   `n` is the effective sample size, and `n.risk`, `n.event` and `n.censor` are weights scaled to add up to it.
#'   `std.err` is the standard error of log S. For interval-censored data the counts are expected ones, and
#'   `masses` has, for each curve, the intervals within which it is not identified. `until` is the time at which each
#'   curve's data end: plots are dotted beyond it, and `summary()` warns.
#'
#'   Under competing risks it is a `survfitms` object, with a column of `pstate`, `std.err`, `lower` and `upper` for
#'   each of `states`. Its default band is `"log-log"`.
#' @seealso [plot.localsurvfit()], [summary.localsurvfit()]
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno, data = survival::veteran)
#' curves <- survfit(fit, data.frame(karno = c(40, 80)))
#' curves
#' summary(curves, times = c(30, 90))
#' plot(survfit(fit, data.frame(karno = 60), simultaneous = TRUE, start.time = 30))
#' @method survfit localsurv
#' @export
survfit.localsurv <- function(formula, newdata, conf.int = 0.95,
                              conf.type = c("likelihood", "log", "log-log", "plain", "bootstrap", "none",
                                            "information"),
                              simultaneous = FALSE, widen, start.time, times, B = 200,
                              tail = c("level", "weibull"), id, ...) {
  check_no_dots(...)
  fit <- check_fitted(formula)
  tail <- check_choice(tail)
  newdata <- if (!missing(newdata)) newdata
  points <- curve_points(fit, newdata)
  paths <- if (!missing(id)) read_paths(fit, newdata, rlang::enquo(id))
  start <- if (!missing(start.time) && !is.null(start.time)) check_time(start.time, "start.time", fit$response)
  times <- curve_times(fit, if (!missing(times)) times, start)
  rows <- if (is.null(times)) length(fit$sample$exit) + length(fit$sample$entry) else length(times)
  check_size(
    13 * (1 + length(fit$response$states)) * as.double(rows) *
      if (is.null(paths)) count_points(points) else length(paths),
    "Give {.arg times} to keep fewer rows of each curve, or use {.fn predict}."
  )
  band <- read_band(
    fit, conf.int, if (!missing(conf.type)) conf.type, simultaneous, if (!missing(widen)) widen, if (!missing(B)) B
  )
  curves <- if (is.null(paths)) {
    note_shrunk_comparison(fit, points)
    point_curves(fit, points, times, start, band, tail)
  } else {
    path_curves(fit, points, paths, times, start, band, tail)
  }
  curves[["is_thinned"]] <- !is.null(times)
  curves$has_tail <- if (tail != "level") TRUE
  curves$real_call <- match.call()
  curves$real_call[[1]] <- quote(survfit)
  curves
}

point_curves <- function(fit, points, times, start, band, tail) {
  if (is_parametric(fit) && tail != "level" && is.null(times)) {
    # A law needs no tail, only later times.
    times <- law_times(fit, start %||% 0, tail_end(fit, points, start %||% 0, last_time(fit)))
  }
  result <- estimate_curves(fit, points, times, start %||% 0, band)
  empty <- which(result$support$size == 0)
  if (length(empty) > 0) {
    fail("No data lie in the window of {name_rows(empty)} of {.arg newdata}.", i = empty_window_advice)
  }
  longer <- continued(fit, tail)
  if (!is.null(longer[["tail"]])) {
    result <- with_tails(longer, points, result, times, start %||% 0, band)
  }
  at <- if (is.null(times)) NA else max(times)
  warn_about_support(fit, points, support_until(longer, points, result$support, at), at = at, has_band = !is.null(band))
  curves <- with_observed(result$curves, fit, points, start %||% 0)
  new_curves(curves, point_labels(fit, points), fit, band, start, result$support)
}

curve_points <- function(fit, newdata) {
  points <- if (is.null(newdata)) typical_point(fit) else read_points(fit, newdata)
  if (count_points(points) == 0) {
    fail("{.arg newdata} has no rows.", i = "Give a row for each curve.")
  }
  for (name in intersect(needed_covariates(fit), colnames(points$covariates)[is.na(colSums(points$covariates))])) {
    check_rows(
      is.na(points$covariates[, name]), seq_len(count_points(points)), name, "is missing",
      "Fill in or drop those rows of {.arg newdata}. {.fn predict} gives NA for them."
    )
  }
  points
}

curve_times <- function(fit, times, start) {
  if (is.null(times)) {
    return(NULL)
  }
  times <- sort(unique(check_times(times, "times", fit$response)))
  if (length(times) == 0 || times[1] < (start %||% 0)) {
    fail("{.arg times} must hold at least one time, and none before {.arg start.time}.")
  }
  times
}
