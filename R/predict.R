#' Numbers from conditional survival curves
#'
#' Reads survival probabilities, risks, hazards, quantiles or restricted means off the curve of each row of `newdata`,
#' without keeping the curves. A row with a missing covariate gives `NA`.
#'
#' @section When the data do not carry an answer:
#' There is at most one warning, which names the rows. It has the class `localsurv_warning`, and one for each reason:
#'
#' * `localsurv_beyond`: the data on such units end before a time that was asked for. A regression goes on by its other
#'   units. After the last of all, the curve stays level and the hazard is 0. A probability that is under 0.05 by then
#'   gives no warning.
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
#' With `tail = "weibull"`, a curve goes on by a smooth hazard from where the data thin out: where they end for the
#' point, or where under a tenth of the units are still followed. With `"smooth"` that hazard serves at all times, so
#' that the risk of a single day is neither 0 nor a step. It is the one of [forecast_failures()]: a Weibull law, which
#' bends as far as the data demand, and so may come to a plateau. Intervals allow for such bends, and not for a mode of
#' failure that has not begun. A fit with a `dist` always follows its law.
#'
#' @section Intervals:
#' They are those of [survfit()][survfit.localsurv]'s default band. Before the first event, that is the exact binomial
#' limit. A quantile's limits are where those of the band reach its share: 0 if the lower one is there from the start,
#' and `Inf` if the upper one never gets there. Between two inspections, limits allow that the failures lay anywhere.
#' For a hazard and in a tail, they come from 200 draws, which follow [set.seed()]. A fit with a `dist` has
#' likelihood-ratio intervals throughout. A one-sided bound at 90% is one limit of `conf.int = 0.8`.
#'
#' @section The types of `coxph()`:
#' These need no `times`. For `localcox(flexible = FALSE)` they are [survival::predict.coxph()]'s. But `"risk"` is here
#' a probability: `coxph()`'s is `exp()` of `"lp"`.
#'
#' * `"lp"` is a Cox fit's log hazard ratio to a `reference`. For a flexible fit it is the average over time, and the
#'   reference is the unit with each covariate's mean or commonest level. `fitted()` gives it for the fitted rows.
#' * `"terms"` has a column for each term, for [stats::termplot()]. A flexible term's is the shrunk curve of
#'   [plot()][plot.localcox], with the other covariates at that reference. Where effects interact, the columns do not
#'   add up to `"lp"`.
#' * `"expected"` is the number of events that any fit expects of a row over its own follow-up. So `newdata` needs the
#'   response.
#'
#' @param object A fit from [localcox()], [localsurv()] or [localaft()].
#' @param newdata A data frame with the variables of the formula's right side. By default, the fitted rows. A lazy
#'   table gives a lazy table: see [databases].
#' @param times A numeric or `difftime` vector, in any order.
#' @param type A string. `"cumhaz"` is the cumulative hazard, `"hazard"` the smoothed hazard, `"risk"` the
#'   chance of having failed, by one `cause` if there are several, and `"rmst"` the
#'   restricted mean: the area under the curve from 0 to each of `times`, which for `Inf` is the mean life. `"quantile"`
#'   follows [survival::quantile.survfit()], and is `NA` where the curve never falls far enough. See below for `"lp"`,
#'   `"terms"` and `"expected"`.
#' @param p A numeric vector: for `"quantile"`, the shares that have failed.
#' @param start.time A numeric vector: conditions on being alive at this time. One for all rows, or one for each.
#' @param smooth A number: the time bandwidth for `"hazard"`. By default it is the fit's, or chosen from the data.
#' @param cause A string or number: under competing risks, the cause whose `"risk"`, `"hazard"` or `"cumhaz"` is meant.
#'   The other types, and these two hazards without it, are for all causes together. A fit with a `dist` also gives a
#'   cause's `"quantile"`, which is that mode's own life, as if the others were removed.
#' @param remaining A logical. `TRUE` counts `times`, quantiles and restricted means from `start.time`, for a unit that
#'   has come through the failures at that very age.
#' @param interval A string. `"confidence"` adds intervals.
#' @param conf.int A number: their level.
#' @param tail A string. See Beyond the data.
#' @param ... Not used.
#' @param unseen A string: what a level gets that no fitted row has. `"average"` gives it the mean effect of the fitted
#'   rows' levels, and warns once. Its interval is that of this mean, and does not allow for how levels differ.
#' @param se.fit A logical: whether `"lp"` and `"terms"` come as a list of `fit` and `se.fit`.
#' @param terms A character or integer vector: the columns of `"terms"`. By default, all.
#' @param reference A string: for a fit without flexible terms, whether `"lp"` is centred at the means of the row's
#'   stratum, at those of the sample, or not at all. `"terms"` is by default centred at those of the sample.
#'
#' @return A numeric matrix with a row for each row of `newdata` and a column for each of `times` or `p`. With
#'   intervals, a data frame with the columns `row`, `time` or `p`, `estimate`, `lower` and `upper`. `"lp"` and
#'   `"expected"` give a vector.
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
                              type = c("survival", "cumhaz", "hazard", "quantile", "rmst", "risk", "lp", "terms",
                                       "expected"),
                              p = 0.5, start.time, smooth, cause = NULL, remaining = FALSE,
                              interval = c("none", "confidence"), conf.int = 0.95,
                              tail = c("level", "weibull", "smooth"), ..., unseen = c("error", "average"),
                              se.fit = FALSE, terms = NULL, reference = c("strata", "sample", "zero")) {
  check_no_dots(...)
  tail <- check_choice(tail)
  fit <- continued(check_fitted(object), tail)
  type <- check_choice(type)
  newdata <- if (!missing(newdata)) newdata
  if (is_lazy(newdata)) {
    return(predict_lazy(fit, newdata, if (!missing(times)) times, type, cause, names(match.call())))
  }
  if (check_choice(unseen) == "average") fit <- with_average_levels(fit, newdata)
  check_type_arguments(type, names(match.call())[-1], se.fit)
  if (type %in% c("lp", "terms", "expected")) {
    reference <- if (!missing(reference)) check_choice(reference)
    return(predict_without_times(fit, newdata, type, cause, se.fit, terms, reference))
  }
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  asked <- list(
    at = prediction_columns(fit, type, if (!missing(times)) times, p), start = if (!missing(start.time)) start.time,
    smooth = if (!missing(smooth)) check_smooth(smooth, fit$response), remaining = check_flag(remaining, "remaining")
  )
  has_interval <- check_choice(interval) == "confidence"
  predict_from_curves(fit, newdata, type, cause, asked, if (has_interval) level)
}

# `asked` has the columns `at`, and the `start`, `smooth` and `remaining` of `predict()`. A `level` adds intervals.
predict_from_curves <- function(fit, newdata, type, cause, asked, level) {
  is_fitted <- is.null(newdata)
  points <- if (is_fitted) sample_points(fit, fitted_rows(fit)) else read_points(fit, newdata)
  is_eventless <- type != "quantile" && is_eventless_cause(cause, fit$response)
  if (is_eventless) cause <- rarest_cause(fit)
  at <- asked$at
  question <- core_question(
    at, type, read_starts(fit, asked$start, count_points(points), is_fitted), asked$smooth,
    prediction_cause(fit, type, cause), asked$remaining
  )
  if (asked$remaining) question$start <- past_failures(question$start, fit)
  note_own_life(fit, question)
  check_size(as.double(count_points(points)) * length(at), "Ask for fewer {.arg times}, or fewer rows at a time.")
  if (!is_fitted) note_shrunk_comparison(fit, points)

  results <- lapply(predict_rows(fit, points, question, level), function(values) {
    colnames(values) <- format_values(at, 7)
    if (is_fitted) stats::napredict(fit$na.action, values) else values
  })
  if (is_eventless) results[names(results) != "upper"] <- lapply(results[names(results) != "upper"], `*`, 0)
  if (is.null(level)) results$estimate else interval_table(results, at, if (type == "quantile") "p" else "time")
}

#' @export
quantile.localsurv <- function(x, ...) {
  fail("A fit has a quantile for each unit.", i = "Use {.code predict(fit, newdata, type = \"quantile\", p = 0.1)}.")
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
      i = "Give the times, or use {.fn survfit} for whole curves.",
      i = if (inherits(fit, "localcox") && type %in% c("survival", "risk")) {
        "What {.fn coxph} predicts by default is {.code type = \"lp\"}, and its {.val risk} is {.fn exp} of that."
      }
    )
  }
  check_times(times, "times", fit$response)
}

prediction_cause <- function(fit, type, cause) {
  cause <- check_cause(cause, fit$response, is_needed = type == "risk")
  if (!is.null(cause) && !type %in% c("risk", "hazard", "cumhaz", if (is_parametric(fit)) "quantile")) {
    fail("{.code type = \"{type}\"} is for all causes together.", i = "For one cause, use {.code type = \"risk\"}.")
  }
  cause
}

note_own_life <- function(fit, question) {
  if (question$type == "quantile" && !is.null(question$cause)) {
    cli::cli_inform(
      "This is the life of {quote_some(fit$response$states[question$cause])} alone, as if the other causes were \\
      removed.",
      class = "localsurv_own_life"
    )
  }
}

note_cured <- function(fit, question, rows, values) {
  if (question$type == "quantile" && !is.null(fit[["regression"]][["cure"]]) && anyNA(values)) {
    cli::cli_inform(
      "Less than the share {.arg p} ever fails in {name_rows(rows[is.na(rowSums(values))])}, so that quantile is NA.",
      class = "localsurv_cured"
    )
  }
}

# The `ages`, of which those that tie with a fitted failure are moved just past it.
past_failures <- function(ages, fit) {
  times <- fit$sample$exit[fit$sample$status == 1]
  is_tied <- findInterval(ages * (1 + tie_tolerance), times) > findInterval(ages * (1 - tie_tolerance), times)
  ages * (1 + 3 * tie_tolerance * is_tied)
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
    at <- last_asked(question, found)
    warn_about_support(
      fit, known, support_until(fit, known, found$support, at), function(indices) name_rows(complete[indices]), at,
      is_bounded = !question$type %in% c("cumhaz", "hazard"), has_band = !is.null(level)
    )
    note_cured(fit, question, complete, found$values)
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

# The same values, without the work of judging their support.
predict_values <- function(fit, points, question) {
  predict_points(fit, points, c(question, is_bare = TRUE))$values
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
