#' Numbers from conditional survival curves
#'
#' Reads survival probabilities, risks, hazards, quantiles or restricted means off the curve of each row of `newdata`,
#' without keeping the curves. A row with a missing covariate gives `NA`.
#'
#' @section When the data do not carry an answer:
#' There is at most one warning, which names the rows. It has the class `localsurv_warning`, and one for each reason:
#'
#' * `localsurv_beyond`: the data on such units end before a time that was asked for. The curve stays level there, and
#'   the hazard is 0. A probability that is under 0.05 by then gives no warning.
#' * `localsurv_late`, `localsurv_interrupted`: next to none of them was at risk over an earlier period.
#' * `localsurv_borrowed`: the curve falls only by events far from the point, while the units near it last.
#' * `localsurv_outside`: a covariate lies more than 2% of its range outside the data.
#' * `localsurv_held`: covariates change within the fitted units, and the answer holds them constant.
#' * `localsurv_thin`, `localsurv_empty`: the effective sample size is under 5, or 0, which gives `NA`.
#'
#' A message of class `localsurv_shrunk` points to [compare_curves()] if rows differ in a covariate that the fit
#' hardly uses.
#'
#' @section Beyond the data:
#' With `tail = "weibull"`, log H goes on from the end of a point's data as a line in log time, whose slope is that
#' of the later two thirds of the events. That is an assumption, which no data test: a mode of failure that has not
#' begun is not in it. Intervals allow for the line's error, and not for its being the wrong model.
#'
#' @section Intervals:
#' They are those of [survfit()][survfit.localsurv]'s default band, inverted for a quantile. For a hazard and in a
#' tail, they come from 200 bootstrap samples, which follow [set.seed()].
#'
#' @param object A fit from [localcox()], [localsurv()] or [localaft()].
#' @param newdata A data frame with the variables of the formula's right side. By default, the fitted rows.
#' @param times A numeric or `difftime` vector, in any order.
#' @param type A string. `"cumhaz"` is the cumulative hazard, `"hazard"` the smoothed hazard, `"risk"` the
#'   chance of having failed, by one `cause` if there are several, and `"rmst"` the
#'   restricted mean: the area under the curve from 0 to each of `times`. `"quantile"` follows
#'   [survival::quantile.survfit()], and is `NA` where the curve never falls far enough.
#' @param p A numeric vector: for `"quantile"`, the shares that have failed.
#' @param start.time A numeric vector: conditions on being alive at this time. One for all rows, or one for each.
#' @param smooth A number: the time bandwidth for `"hazard"`. By default it is the fit's, or chosen from the data.
#' @param cause A string or number: under competing risks, the cause whose `"risk"`, `"hazard"` or `"cumhaz"` is meant.
#'   The other types, and these two hazards without it, are for all causes together.
#' @param remaining A logical. `TRUE` counts `times`, quantiles and restricted means from `start.time`.
#' @param interval A string. `"confidence"` adds intervals.
#' @param conf.int A number: their level.
#' @param tail A string. See Beyond the data.
#' @param ... Not used.
#'
#' @return A numeric matrix with a row for each row of `newdata` and a column for each of `times` or `p`. With
#'   intervals, a data frame with the columns `row`, `time` or `p`, `estimate`, `lower` and `upper`.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + age, data = survival::veteran)
#' patients <- data.frame(karno = c(40, 80), age = 60)
#' predict(fit, patients, times = c(30, 90, 180))
#' predict(fit, patients, type = "quantile", p = 0.1, interval = "confidence")
#'
#' # The median remaining life, for one patient 30 days on and the other 100.
#' predict(fit, patients, type = "quantile", start.time = c(30, 100), remaining = TRUE)
#' @export
predict.localsurv <- function(object, newdata, times,
                              type = c("survival", "cumhaz", "hazard", "quantile", "rmst", "risk"), p = 0.5, start.time,
                              smooth, cause = NULL, remaining = FALSE, interval = c("none", "confidence"),
                              conf.int = 0.95, tail = c("level", "weibull"), ...) {
  check_no_dots(...)
  fit <- check_fitted(object)
  type <- check_choice(type)
  interval <- check_choice(interval)
  tail <- check_choice(tail)
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  is_fitted <- missing(newdata) || is.null(newdata)
  points <- if (is_fitted) sample_points(fit, fitted_rows(fit)) else read_points(fit, newdata)
  is_eventless <- is_eventless_cause(cause, fit$response)
  if (is_eventless) cause <- rarest_cause(fit)
  at <- prediction_columns(fit, type, if (!missing(times)) times, p)
  question <- core_question(
    at, type, read_starts(fit, if (!missing(start.time)) start.time, count_points(points), is_fitted),
    if (!missing(smooth)) check_smooth(smooth, fit$response), prediction_cause(fit, type, cause, tail),
    check_flag(remaining, "remaining"), tail
  )
  check_size(as.double(count_points(points)) * length(at), "Ask for fewer {.arg times}, or fewer rows at a time.")
  if (!is_fitted) note_shrunk_comparison(fit, points)

  results <- lapply(predict_rows(fit, points, question, if (interval == "confidence") level), function(values) {
    colnames(values) <- format_values(at, 7)
    if (is_fitted) stats::napredict(fit$na.action, values) else values
  })
  if (is_eventless) results[names(results) != "upper"] <- lapply(results[names(results) != "upper"], `*`, 0)
  if (interval == "none") results$estimate else interval_table(results, at, if (type == "quantile") "p" else "time")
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

prediction_cause <- function(fit, type, cause, tail) {
  cause <- check_cause(cause, fit$response, is_needed = type == "risk")
  if (!is.null(cause) && !type %in% c("risk", "hazard", "cumhaz")) {
    fail("{.code type = \"{type}\"} is for all causes together.", i = "For one cause, use {.code type = \"risk\"}.")
  }
  if (!is.null(cause) && tail != "level") {
    fail("A Weibull tail is for all causes together.", i = "Leave out {.arg cause} or {.arg tail}.")
  }
  cause
}

# One time for all `count` rows, or one for each, of which some may be missing.
read_starts <- function(fit, start, count, is_fitted, name = "start.time") {
  if (length(start) <= 1) {
    return(check_time(start %||% 0, name, fit$response))
  }
  start <- plain_column(start, name)
  if (is_fitted && length(fit$na.action) > 0 && length(start) == count + length(fit$na.action)) {
    start <- start[-fit$na.action]
  }
  if (length(start) != count) {
    fail("{.arg {name}} has {length(start)} values for {count_of(count, 'row')}.", i = "Give one, or one for each row.")
  }
  starts <- replace(rep(NA_real_, count), !is.na(start), check_times(start[!is.na(start)], name, fit$response))
  check_finite(starts, seq_len(count), name)
  starts
}

# The matrix `estimate`, and with a `level` also `lower` and `upper`. A row that lacks a value is NA.
predict_rows <- function(fit, points, question, level = NULL) {
  complete <- complete_points(fit, points)
  complete <- setdiff(complete, which(is.na(question$start)))
  results <- list(estimate = matrix(0, 0, length(question$at)))
  results[c("lower", "upper")[!is.null(level)]] <- results
  if (length(complete) > 0) {
    known <- if (length(complete) < count_points(points)) take_points(points, complete) else points
    question$start <- take_starts(question$start, complete)
    found <- predict_points(fit, known, question)
    warn_about_support(
      fit, known, found$support, function(indices) name_rows(complete[indices]), last_asked(question, found),
      is_bounded = question$tail != "level" || !question$type %in% c("cumhaz", "hazard"), has_band = !is.null(level)
    )
    results <- c(
      list(estimate = found$values), if (!is.null(level)) prediction_limits(fit, known, question, found, level)
    )
  }
  if (length(complete) == count_points(points)) {
    return(results)
  }
  lapply(results, function(values) values[match(seq_len(count_points(points)), complete), , drop = FALSE])
}

# The last time that each point's answers rest on.
last_asked <- function(question, found) {
  times <- if (question$type == "quantile") {
    do.call(pmax, c(asplit(found$values, 2), 0, na.rm = TRUE))
  } else {
    max(question$at, 0)
  }
  as.vector(times) + question$remaining * question$start
}

# The `values` at complete points, and their `support`.
predict_points <- function(fit, points, question) {
  at <- question$at
  parts <- lapply(chunks(count_points(points), points_per_chunk(fit), worker_count()), function(rows) {
    list(
      points = if (length(rows) < count_points(points)) take_points(points, rows) else points,
      start = take_starts(question$start, rows)
    )
  })
  results <- map_chunks(
    parts, predict_chunk, fit = fit, question = rising_question(question), task = "Predicting"
  )
  values <- if (length(results) == 1) results[[1]]$values else do.call(rbind, lapply(results, `[[`, "values"))
  if (is.unsorted(at, strictly = TRUE)) {
    values <- values[, match(at, sort(unique(at))), drop = FALSE]
  }
  list(
    values = if (is_complement(question)) 1 - values else values,
    support = join_fields(lapply(results, `[[`, "support"))
  )
}

# With one kind of event, the risk is one less the survival.
is_complement <- function(question) {
  question$type == "risk" && is.null(question$cause)
}

# The question as the core takes it.
rising_question <- function(question) {
  utils::modifyList(
    question, list(at = sort(unique(question$at)), type = if (is_complement(question)) "survival" else question$type)
  )
}

predict_chunk <- function(part, fit, question) {
  question$start <- part$start
  call_core("predict", core_query(fit, part$points, question = question), "Predicting")
}
