#' How many will fail
#'
#' Forecasts how many of some units, each now of a known age, will fail within each horizon. The prediction interval
#' counts both chance and the error of the fit, by `B` bootstrap samples, which follow [set.seed()].
#'
#' Each unit is taken to run for the whole horizon, with its covariates as they are, and is not replaced if it fails.
#' Under competing risks, failures of all causes are counted. The oldest units go beyond the data, and there the
#' forecast rests on the `tail`: see [predict()][predict.localsurv].
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()].
#' @param newdata A data frame with a row for each unit. By default, the fit's units that had not failed when last seen.
#' @param age A numeric or `difftime` vector: one age for all units, or one for each. By default, their ages then.
#' @param horizon A numeric or `difftime` vector: the periods from now, in the unit of the ages.
#' @param conf.int A number: the level of the interval.
#' @param tail A string: `"weibull"`, or `"level"` for no failures beyond the data.
#' @param B A whole number of bootstrap samples. An accelerated fit uses its own unless `B` is given.
#' @param x A result of `forecast_failures()`.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `horizon`, `expected`, `lower` and `upper`. Its `$units` is the matrix of each
#'   unit's chance of failing, with a column for each horizon.
#' @seealso `vignette("forecasting")`.
#' @examples
#' set.seed(1)
#' fit <- localcox(Surv(mileage, failed) ~ starts + cold + annual, data = fleet)
#' forecast <- forecast_failures(fit, horizon = c(5000, 10000), B = 50)
#' forecast
#' head(forecast$units)
#' @export
forecast_failures <- function(fit, newdata = NULL, age = NULL, horizon, conf.int = 0.95, tail = c("weibull", "level"),
                              B = 200) {
  fit <- check_fitted(fit)
  tail <- check_choice(tail)
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  horizon <- if (!missing(horizon)) check_times(horizon, "horizon", fit$response)
  if (length(horizon) == 0) {
    fail("{.arg horizon} is needed.", i = "Give the length of the period ahead, as in {.code horizon = 365}.")
  }
  if (isTRUE(fit[["repeats"]])) {
    fail("These units fail repeatedly.", i = "For their mean number of events, use {.code predict(type = \"cumhaz\")}.")
  }
  units <- forecast_units(fit, newdata, age)
  # A unit that is known to be running has come through the failures at its very age.
  question <- core_question(horizon, "risk", units$age * (1 + 3 * tie_tolerance), remaining = TRUE, tail = tail)
  found <- predict_points(fit, units$points, question)
  check_rows(
    found$support$size == 0, units$rows, "age", "has no data at or after it",
    "Leave those units out, or use {.fn localcox}."
  )
  warn_about_forecast(fit, units, found, question)

  replicates <- replicates_of(fit, if (!missing(B)) check_count(B, "B", least = 20))
  measure <- list(kind = "means", question = rising_question(question), shares = cbind(units$counts))
  survivors <- resample(fit, units$points, replicates, measure)
  totals <- sum(units$counts) - survivors[match(horizon, measure$question$at), , drop = FALSE]
  request <- list(probabilities = found$values, counts = units$counts, totals = totals, level = level)
  limits <- call_core("forecast", request, "Forecasting")
  title <- paste0(
    "Failures among ", count_of(round(sum(units$counts)), "unit"), ", with ", format(100 * level),
    "% prediction intervals:"
  )
  new_table(
    data.frame(horizon, expected = colSums(found$values * units$counts), limits), "failure_forecast", title,
    response = fit$response, units = structure(found$values, dimnames = list(NULL, format_values(horizon, 7)))
  )
}

# The units' `points`, `age` and `counts`, and the `rows` by which to name them.
forecast_units <- function(fit, newdata, age) {
  if (!is.null(newdata)) {
    if (is.null(age)) {
      fail("{.arg age} is needed with {.arg newdata}.", i = "Give each unit's age now, or 0 for new ones.")
    }
    points <- curve_points(fit, newdata)
    units <- list(points = points, rows = seq_len(count_points(points)), counts = rep(1, count_points(points)))
  } else {
    sample <- fit$sample
    is_last <- !duplicated(sample$units %||% seq_along(sample$exit), fromLast = TRUE)
    rows <- which((sample$status == 0 & is_last)[sample$place])
    if (length(rows) == 0) {
      fail(
        "Every unit of the fit has failed.", i = "Give the units to forecast as {.arg newdata}, with their {.arg age}."
      )
    }
    own <- sample$place[rows]
    units <- list(
      points = sample_points(fit, own), rows = rows, counts = (given_weights(fit) / tabulate(sample$place))[own]
    )
    age <- age %||% (if (has_exit_times(fit)) sample$exit else sample$entry)[own]
  }
  units$age <- read_starts(fit, age, length(units$rows), FALSE, "age")
  check_rows(is.na(units$age), units$rows, "age", "is missing", "Fill in or drop those units.")
  units
}

# A few lonely units hardly touch a sum, so there is a warning only if the doubtful ones hold a twentieth of it.
warn_about_forecast <- function(fit, units, found, question) {
  support <- found$support
  at <- last_asked(question, found)
  is_doubtful <- is_past_data(support, at) | support$size < least_effective_size | support$from > 0 |
    support$interrupted | rowSums(is_outside(fit, units$points)) > 0
  weights <- units$counts * pmax(found$values[, which.max(question$at)], mean(found$values), .Machine$double.xmin)
  if (sum(weights[is_doubtful]) > sum(weights) / 20) {
    warn_about_support(fit, units$points, support, function(indices) name_rows(units$rows[indices]), at)
  }
}

#' @export
`$.failure_forecast` <- function(x, name) {
  if (name == "units") about(x)$units else .subset2(x, name, exact = FALSE)
}

#' @export
`[[.failure_forecast` <- function(x, i, ...) {
  if (identical(i, "units")) about(x)$units else NextMethod()
}

#' @rdname forecast_failures
#' @export
plot.failure_forecast <- function(x, ...) {
  table <- as.data.frame(x)[order(x$horizon), ]
  open_frame(
    xlim = c(0, max(table$horizon)), ylim = c(0, max(table$upper, 1, na.rm = TRUE)),
    xlab = paste("Further", time_label(about(x)$response)), ylab = "Failures", overrides = list(...)
  )
  as_line <- nrow(table) > 3
  table <- rbind(if (as_line) 0 * table[1, ], table)
  draw_estimates(table$horizon, table$expected, table$lower, table$upper, curve_colours(1), as_line)
  invisible(x)
}
