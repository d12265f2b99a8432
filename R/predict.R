#' Numbers from conditional survival curves
#'
#' Reads survival probabilities, hazards, quantiles or restricted means off the curve of each row of `newdata`,
#' without keeping the curves. For bands, use [survfit()][survfit.localsurv].
#'
#' Past the last time with data the curve stays level, and the hazard is 0. A row with a missing covariate gives
#' `NA`. So does a row with no data in its window, with a warning. There is also a warning for a row more than 2%
#' of a covariate's range outside the data, or with an effective sample size under 5.
#'
#' @param object A fit from [localcox()], [localsurv()] or [localaft()].
#' @param newdata A data frame with the variables of the formula's right side. By default, the fitted rows.
#' @param times A numeric or `difftime` vector, in any order.
#' @param type A string. `"cumhaz"` is the cumulative hazard, `"hazard"` the smoothed hazard, and `"rmst"` the
#'   restricted mean: the area under the curve from 0 to each of `times`. `"quantile"` follows
#'   [survival::quantile.survfit()], and is `NA` where the curve never falls far enough.
#' @param p A numeric vector: for `"quantile"`, the shares that have failed.
#' @param start.time A number: conditions on being alive at this time.
#' @param smooth A number: the time bandwidth for `"hazard"`. By default it is the fit's, or chosen from the data.
#' @param ... Not used.
#'
#' @return A numeric matrix with a row for each row of `newdata` and a column for each of `times` or `p`.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno + age, data = survival::veteran)
#' patients <- data.frame(karno = c(40, 80), age = 60)
#' predict(fit, patients, times = c(30, 90, 180))
#' predict(fit, patients, type = "quantile", p = c(0.25, 0.5))
#' predict(fit, patients, times = 90, type = "hazard")
#' @export
predict.localsurv <- function(object, newdata, times, type = c("survival", "cumhaz", "hazard", "quantile", "rmst"),
                              p = 0.5, start.time, smooth, ...) {
  check_no_dots(...)
  fit <- check_fitted(object)
  type <- check_choice(type)
  at <- prediction_columns(fit, type, if (!missing(times)) times, p)
  start <- if (missing(start.time)) 0 else check_time(start.time %||% 0, "start.time", fit$response)
  smooth <- if (!missing(smooth)) check_smooth(smooth, fit$response)
  is_fitted <- missing(newdata) || is.null(newdata)
  points <- if (is_fitted) sample_points(fit, fit$sample$place) else read_points(fit, newdata)
  check_size(as.double(count_points(points)) * length(at), "Ask for fewer {.arg times}, or fewer rows at a time.")

  complete <- complete_points(fit, points)
  values <- matrix(0, 0, length(at))
  if (length(complete) > 0) {
    known <- take_points(points, complete)
    result <- predict_points(fit, known, at, type, start, smooth)
    warn_about_support(fit, known, result$support, function(indices) name_rows(complete[indices]))
    values <- result$values
  }
  if (length(complete) < count_points(points)) {
    values <- values[match(seq_len(count_points(points)), complete), , drop = FALSE]
  }
  colnames(values) <- format_values(at, 7)
  if (is_fitted) stats::napredict(fit$na.action, values) else values
}

prediction_columns <- function(fit, type, times, p) {
  if (type == "quantile") {
    if (!is.numeric(p) || anyNA(p) || any(p < 0 | p > 1)) {
      fail("{.arg p} must be probabilities, from 0 to 1.")
    }
    return(as.double(p))
  }
  if (is.null(times)) {
    fail(
      "{.arg times} is needed for {.code type = \"{type}\"}.",
      i = "Give the times, or use {.fn survfit} for whole curves."
    )
  }
  check_times(times, "times", fit$response)
}

# The `values` at complete points, and their `support`.
predict_points <- function(fit, points, at, type = "survival", start = 0, smooth = NULL) {
  rising <- sort(unique(at))
  parts <- lapply(chunks(count_points(points), points_per_chunk(fit), worker_count()), take_points, points = points)
  results <- map_chunks(
    parts, predict_chunk, fit = for_workers(fit), at = rising, type = type, start = start,
    smoothing = core_smoothing(smooth), task = "Predicting"
  )
  values <- if (length(results) == 1) results[[1]]$values else do.call(rbind, lapply(results, `[[`, "values"))
  if (!identical(at, rising)) {
    values <- values[, match(at, rising), drop = FALSE]
  }
  list(values = values, support = join_fields(lapply(results, `[[`, "support")))
}

predict_chunk <- function(points, fit, ...) {
  call_core("predict", core_query(fit, points, ...), "Predicting")
}
