#' How many will fail
#'
#' Forecasts how many of some units, each now of a known age, will fail within each horizon. The prediction interval
#' counts both chance and the error of the fit, by `B` draws, which follow [set.seed()]. A unit keeps its covariates,
#' and is not replaced if it fails. If the fitted units fail repeatedly, every repair is counted.
#'
#' @section The calendar:
#' `horizon`, `starts` and `expires` are periods of the calendar from now, such as months. `usage` turns them into age,
#' such as kilometres. So a unit fails within a horizon if it does so between its `age` and
#' `age + usage * (min(horizon, expires) - starts)`, and before the age `limit`.
#'
#' `age` and each argument from `weights` to `expires` is one value, one for each unit, or a column of `newdata`.
#' Without `newdata`, they may also have a value for each fitted row, or use the variables of the fit's formula.
#'
#' @section What it rests on:
#' A fit with a `dist` forecasts by its law, and its interval takes that law as right. Any other fit forecasts by a
#' smooth baseline, which follows the data where they are many, and a Weibull law where they thin out. Its interval
#' allows that the law may bend, as when wear sets in or the failures come to an end, and so is much wider for a far
#' horizon. No interval allows for a mode of failure that has not begun at all. [backtest_forecast()] shows how earlier
#' forecasts would have fared.
#'
#' Of inspected units, such a fit cannot know when failures fall before the first inspection, and warns of a horizon
#' that ends there.
#'
#' With under ten failures for each coefficient, a law's `expected` is somewhat too high. The interval allows for that,
#' and so may lie mostly below it.
#'
#' A kernel's smoothing draws each unit's risk towards that of its neighbours, and the interval does not allow for that.
#' Prefer [localcox()] for a forecast.
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()].
#' @param newdata A data frame with a row for each unit. By default, the fit's units that were running when last seen.
#' @param age A numeric or `difftime` vector: each unit's age now. By default, its age when it was last seen.
#' @param horizon A numeric or `difftime` vector: the periods from now.
#' @param conf.int A number: the level of the interval.
#' @param tail A string: `"weibull"`, or `"level"` for no failures beyond the data. It has no bearing on a fit with a
#'   `dist`.
#' @param B A whole number of draws. Unless it is given, a fit with a `dist` takes 2,000, and another accelerated fit
#'   its own. A far upper limit moves by a tenth or so between runs of 200.
#' @param weights A numeric vector: how many units a row stands for. By default 1, or a fitted row's weight.
#' @param usage A numeric vector: how much a unit ages in one period of the calendar.
#' @param starts A numeric or `difftime` vector: when a unit enters service, for future sales.
#' @param limit A numeric or `difftime` vector: the age at which the warranty ends.
#' @param expires A numeric or `difftime` vector: when the warranty ends. It may be negative, if that is past.
#' @param cause A string or number: under competing risks, the cause to count. By default, all.
#' @param x A result of `forecast_failures()`.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `horizon`, `expected`, `lower` and `upper`. Its `$units` is the matrix of each
#'   unit's chance of failing, or its expected number of repairs, with a column for each horizon.
#' @seealso `vignette("forecasting")`.
#' @examples
#' set.seed(1)
#' fit <- localaft(Surv(mileage, failed) ~ starts + cold + log(annual), data = fleet, dist = "weibull")
#' forecast_failures(fit, horizon = c(5000, 10000))
#'
#' # Claims in the next 6 and 12 months, under a warranty of 60,000 km.
#' forecast <- forecast_failures(fit, horizon = c(6, 12), usage = annual / 12, limit = 60000)
#' forecast
#' head(forecast$units)
#' @export
forecast_failures <- function(fit, newdata = NULL, age = NULL, horizon, conf.int = 0.95, tail = c("weibull", "level"),
                              B = 200, weights = NULL, usage = 1, starts = 0, limit = Inf, expires = Inf,
                              cause = NULL) {
  fit <- check_fitted(fit)
  tail <- check_choice(tail)
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  horizon <- read_periods(if (!missing(horizon)) horizon, "horizon", fit)
  cause <- check_cause(cause, fit$response)
  if (count_events(fit$sample) == 0 && !is_parametric(fit)) {
    fail(
      "There are no failures, so nothing shows how the risk changes with age.",
      i = "Use {.code localaft(dist = \"weibull\", shape = )}, with a shape from like parts."
    )
  }
  units <- forecast_units(fit, newdata, rlang::enquos(
    age = age, weights = weights, usage = usage, starts = starts, limit = limit, expires = expires
  ))
  periods <- pmax(outer(units$expires, horizon, pmin) - units$starts, 0)
  ends <- pmin(units$age + replace(units$usage * periods, units$usage == 0, 0), units$limit)
  windows <- list(
    from = units$age, to = ends, cause = cause, is_recurrent = isTRUE(fit[["repeats"]]), is_level = tail == "level"
  )
  smooth <- continued(fit, "smooth")
  found <- call_core("chances", core_query(smooth, units$points, windows = windows), "Forecasting")
  check_rows(
    found$support$size == 0, units$rows, "newdata", "has no data near it", "Leave those out, or use {.fn localcox}."
  )
  warn_about_forecast(fit, units, found, windows)
  warn_if_uninspected(fit, units, windows)

  replicates <- replicates_of(fit, if (!missing(B)) check_count(B, "B", least = 20) else if (is_parametric(fit)) 2000)
  request <- list(
    chances = found$values, totals = replicate_totals(smooth, units, windows, found$values, replicates),
    counts = units$weights, is_recurrent = windows$is_recurrent, frailty = frailty_variance(fit), groups = units$groups,
    level = level
  )
  title <- paste0(
    if (windows$is_recurrent) "Repairs" else "Failures",
    if (!is.null(cause)) paste(" by", quote_some(fit$response$states[cause])),
    " among ", count_of(round(sum(units$weights)), "unit"), ", with ", format(100 * level), "% prediction intervals:"
  )
  limits <- call_core("forecast", request, "Forecasting")
  new_table(
    data.frame(horizon, expected = colSums(found$values * units$weights), limits), "failure_forecast", title,
    if (is_parametric(fit)) paste("The intervals take the", law_names[[fit$dist]], "law as right."),
    response = fit$response, is_calendar = any(units$usage != 1),
    units = structure(found$values, dimnames = list(NULL, format_values(horizon, 7)))
  )
}

read_periods <- function(periods, name, fit) {
  if (length(periods) == 0) {
    fail("{.arg {name}} is needed.", i = "Give the length of the period, as in {.code {name} = 365}.")
  }
  check_times(periods, name, fit$response)
}

# The fit's error is much the same for like units, so only about so many go through the replicates.
most_replicated_units <- 150

# The failures that each replicate expects, with a row for each horizon. The units are a systematic sample, in which one
# of a greater chance is more likely to be.
replicate_totals <- function(fit, units, windows, chances, replicates) {
  shares <- function(values) values / max(sum(values), .Machine$double.xmin)
  by_horizon <- lapply(asplit(units$weights * chances, 2), shares)
  sizes <- as.vector(shares(shares(units$weights) + 2 * shares(Reduce(`+`, by_horizon))))
  inclusion <- pmin(most_replicated_units * sizes + (length(sizes) <= most_replicated_units), 1)
  ranks <- order(units$age)
  kept <- ranks[diff(floor(c(0, cumsum(inclusion[ranks])) + 0.5)) > 0]
  traits <- cbind(units$points$covariates[kept, , drop = FALSE], windows$from[kept], windows$to[kept, , drop = FALSE])
  keys <- apply(unname(traits), 1, rlang::hash)
  counts <- c(rowsum(units$weights[kept] / inclusion[kept], keys, reorder = FALSE))
  kept <- kept[!duplicated(keys)]
  windows[c("from", "to")] <- list(windows$from[kept], windows$to[kept, , drop = FALSE])
  measure <- list(kind = "failures", windows = windows, counts = counts)
  points <- take_points(units$points, kept)
  totals <- resample(fit, points, replicates, measure)
  if (is_parametric(fit) && ncol(fit$law$design) > 2 && !is_recalibrated(fit)) {
    request <- core_query(fit, points, windows = windows, counts = counts, totals = totals)
    totals <- t(call_core("law-bias", request, "Forecasting")$totals)
  } else if (inherits(fit, "localcox") && length(fit$covariates) > 0) {
    # Errors in log hazards raise a sum of hazards on average. The draws of the baseline alone say where it should lie.
    baselines <- resample(fit, points, list(seeds = replicates$seeds, size = 0), measure)
    shifts <- apply(baselines / totals, 1, stats::median, na.rm = TRUE)
    totals <- totals * ifelse(is.finite(shifts), shifts, 1)
  }
  own <- colSums(counts * chances[kept, , drop = FALSE])
  totals * ifelse(own > 0, colSums(units$weights * chances) / own, 1)
}

# How much the rates of clusters, or of repairable units, differ beyond what the fit explains.
frailty_variance <- function(fit) {
  groups <- fit$sample$clusters
  if (!anyDuplicated(groups) || count_events(fit$sample) == 0) {
    return(0)
  }
  rows <- fitted_rows(fit)
  observed <- as.double(fitted_outcomes(fit)$status > 0)
  residuals <- rowSums(cbind(residuals.localsurv(replace(fit, "na.action", list(NULL)))))
  request <- list(groups = groups[rows], observed = observed, expected = observed - residuals)
  call_core("frailty", request, "Forecasting")$variance
}

# A few lonely units hardly touch a sum, so there is a warning only if the doubtful ones hold a twentieth of it.
warn_about_forecast <- function(fit, units, found, windows) {
  support <- found$support
  support$from[units$age >= support$from] <- 0
  support$is_spent[] <- !windows$is_level
  at <- do.call(pmax, asplit(windows$to, 2))
  is_doubtful <- is_past_data(support, at) | support$size < least_effective_size | support$from > 0 |
    support$interrupted | rowSums(is_outside(fit, units$points)) > 0
  chances <- do.call(pmax, asplit(found$values, 2))
  weights <- units$weights * pmax(chances, mean(chances), .Machine$double.xmin)
  if (sum(weights[is_doubtful]) > sum(weights) / 20 || length(changing_covariates(fit)) > 0) {
    warn_about_support(fit, units$points, support, function(indices) name_rows(units$rows[indices]), as.vector(at))
  }
}

# Before the first inspection, the smooth baseline only carries back the trend of later times.
warn_if_uninspected <- function(fit, units, windows) {
  if (has_exit_times(fit) || is_parametric(fit)) {
    return(invisible())
  }
  first <- min(fit$sample$exit, fit$sample$entry[fit$sample$entry > 0])
  is_early <- rowSums(windows$to > windows$from & windows$to < first * (1 - tie_tolerance)) > 0
  if (sum(units$weights[is_early]) > sum(units$weights) / 20) {
    caution(
      "No unit was inspected before the age {format_values(first)}, so nothing shows when failures fall until then.",
      i = "Neither the forecast nor its interval allows for early failures. Let each horizon reach that age.",
      class = "uninspected"
    )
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
  table <- table[is.finite(table$horizon), ]
  open_frame(
    xlim = c(0, max(table$horizon, 0)), ylim = c(0, max(table$upper, 1, na.rm = TRUE)),
    xlab = if (isTRUE(about(x)$is_calendar)) "Periods from now" else paste("Further", time_label(about(x)$response)),
    ylab = "Failures", overrides = list(...)
  )
  as_line <- nrow(table) > 3
  table <- rbind(if (as_line) 0 * table[1, ], table)
  draw_estimates(table$horizon, table$expected, table$lower, table$upper, curve_colours(1), as_line)
  invisible(x)
}
