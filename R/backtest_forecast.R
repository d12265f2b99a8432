#' How earlier forecasts would have fared
#'
#' Goes `back` in the calendar, fits the model again to what was known then, forecasts the failures among the units
#' that were running then, and sets that beside the failures that followed. Units that entered service since are in
#' neither. A unit that left observation before now counts only until it left. A kernel keeps its bandwidths.
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()], to rows with exit times.
#' @param age A numeric or `difftime` vector, with one value or one for each fitted row: the age that its unit has now,
#'   or would have if it had not failed.
#' @param back A numeric or `difftime` vector: how many periods of the calendar to go back.
#' @param horizon A numeric or `difftime` vector: the periods ahead from then. One that reaches past now is left out.
#' @param usage A numeric vector, with one value or one for each fitted row: how much its unit ages in a period.
#' @param ... `conf.int`, `tail`, `B`, `limit`, `expires` and `cause`, as in [forecast_failures()]. `expires` counts
#'   from now. For `plot()`, further arguments of [graphics::plot.default()].
#' @param x A result of `backtest_forecast()`.
#'
#' @return A data frame with the columns `back`, `horizon`, `expected`, `lower`, `upper` and `actual`.
#' @seealso `vignette("forecasting")`.
#' @examples
#' # Simulated: 2,000 units were sold evenly over 24 months.
#' set.seed(1)
#' units <- data.frame(age = runif(2000, 0, 24), life = rweibull(2000, 1.5, 80))
#' fit <- localaft(Surv(pmin(life, age), life <= age) ~ 1, data = units, dist = "weibull")
#' backtest <- backtest_forecast(fit, units$age, back = c(6, 12), horizon = 1:6)
#' backtest
#' plot(backtest)
#' @export
backtest_forecast <- function(fit, age, back, horizon, usage = 1, ...) {
  fit <- check_fitted(fit)
  refuse_interval(fit, "backtest_forecast", "Fit to the inspections up to an earlier date, and forecast from there.")
  refuse_split_rows(fit)
  back <- sort(unique(read_periods(if (!missing(back)) back, "back", fit)), decreasing = TRUE)
  horizon <- sort(unique(read_periods(if (!missing(horizon)) horizon, "horizon", fit)))
  if (horizon[1] > back[1]) {
    fail("Every horizon reaches past now.", i = "Give a {.arg horizon} that is at most {.arg back}.")
  }
  others <- rlang::enquos(...)
  settings <- c("conf.int", "tail", "B", "cause")
  do.call(check_no_dots, lapply(others[!rlang::names2(others) %in% c(settings, "limit", "expires")], rlang::quo_squash))
  calendar <- c(rlang::enquos(age = age, usage = usage), others[intersect(c("limit", "expires"), names(others))])
  rows <- calendar_rows(fit, calendar)
  settings <- lapply(others[intersect(settings, names(others))], rlang::eval_tidy)
  tables <- lapply(back[back >= horizon[1]], function(back) {
    tryCatch(backtest_once(fit, rows, back, horizon[horizon <= back], settings), localsurv_error = function(error) {
      fail("The forecast from {back} periods back cannot be made.", i = "Go back less far.", parent = error)
    })
  })
  table <- do.call(rbind, tables)
  held <- sum(table$lower <= table$actual & table$actual <= table$upper)
  new_table(
    table, "forecast_backtest", "Forecasts from earlier dates, and the failures that followed:",
    paste0("The interval held ", held, " of ", nrow(table), ". Those from one date tend to hold or miss together.")
  )
}

# The fit's rows in the data's order, as `order_rows()` takes them, with the `calendar` of each one's unit.
calendar_rows <- function(fit, calendar) {
  place <- fit$sample$place
  fields <- intersect(c("exit", "entry", "status", "covariates", "inputs", row_labels), names(fit$sample))
  rows <- rapply(Filter(length, fit$sample[fields]), function(values) values[place], how = "replace")
  rows$weights <- (fit$sample$frequency / tabulate(place))[place]
  rows[c("limit", "expires")] <- list(rep(Inf, length(place)))
  for (name in names(calendar)) {
    values <- unit_argument(calendar[[name]], name, fit, NULL)
    # A warranty that has ended by now may have run then.
    shift <- if (name == "expires" && is.numeric(values)) min(values, 0, na.rm = TRUE) else 0
    if (shift < 0) values <- values - shift
    rows[[name]] <- shift + unit_values(values, name, fit, seq_along(place), TRUE, "fitted row")
  }
  check_rows(
    rows$age < rows$exit * (1 - 1e-6), seq_along(place), "age", "is less than the row's own time",
    "Give the age that each unit has now, or would have if it had not failed."
  )
  if (mean((rows$age <= rows$exit * (1 + 1e-6))[rows$status == 1]) > 0.9) {
    fail(
      "For the failed units, {.arg age} is their age at the failure, as if all had failed just now.",
      i = "Give the age that each would have now if it had not failed, from its date of sale."
    )
  }
  rows
}

backtest_once <- function(fit, rows, back, horizon, settings) {
  then <- rows$age - back * rows$usage
  take <- function(rows, is_kept) rapply(rows, function(values) values[is_kept], how = "replace")
  is_known <- then * (1 - tie_tolerance) > (rows$entry %||% 0) + tie_tolerance * rows$age
  is_later <- rows$exit * (1 - tie_tolerance) > then
  unit <- rows$units %||% seq_along(then)
  repeats <- isTRUE(fit[["repeats"]])
  # A repairable unit that failed just then is running again.
  is_running <- is_known & (is_later | (repeats & rows$exit >= then * (1 - tie_tolerance)))
  if (!any(is_running)) {
    fail("No unit was running then.")
  }
  earlier <- earlier_fit(fit, take(c(rows, list(then = then, is_later = is_later)), is_known))

  last <- order(rows$exit, decreasing = TRUE)
  last <- last[match(unit, unit[last])]
  has_left <- rows$status[last] == 0 | repeats
  limit <- pmin(rows$limit, ifelse(has_left, rows$exit[last], Inf))
  points <- sample_points(fit, fit$sample$place[is_running])
  units <- take(list(
    age = then, weights = rows$weights / (fit[["weight_scale"]] %||% 1), usage = rows$usage, limit = limit,
    expires = rows$expires + back
  ), is_running)
  newdata <- list2DF(point_variables(fit, points, names(fit$variables)), sum(is_running))
  forecast <- do.call(forecast_failures, c(list(earlier, newdata, horizon = horizon), lapply(units, I), settings))

  cause <- check_cause(settings$cause, fit$response)
  is_counted <- is_later & unit %in% unit[is_running] & (if (is.null(cause)) rows$status == 1 else rows$causes == cause)
  actual <- vapply(horizon, function(own) {
    end <- pmin(then + rows$usage * pmin(own, rows$expires + back), rows$limit)
    sum(rows$weights[is_counted & rows$exit * (1 - tie_tolerance) <= end]) / (fit[["weight_scale"]] %||% 1)
  }, 0)
  data.frame(back, as.data.frame(forecast), actual)
}

# The fit to `rows`, of which those that end later are censored at their age `then`.
earlier_fit <- function(fit, rows) {
  rows$exit[rows$is_later] <- rows$then[rows$is_later]
  rows$status[rows$is_later] <- 0
  rows[["cause"]] <- if (is_competing(fit)) rows$causes * rows$status
  if (!all(seq_len(max(length(fit$response$states), 1)) %in% (rows[["cause"]] %||% rows$status))) {
    fail("No failure{if (is_competing(fit)) ' of some cause'} was known then.")
  }
  rows$causes <- NULL
  fit[c("na.action", "joined", "pieces", "replicates")] <- NULL
  fit$n <- length(rows$exit)
  fit$sample <- order_rows(rows)
  refitted(fit)
}

#' @rdname backtest_forecast
#' @export
plot.forecast_backtest <- function(x, ...) {
  table <- as.data.frame(x)
  dates <- split(table, factor(table$back, unique(table$back)))
  if (!anyDuplicated(table$back)) {
    open_frame(
      xlim = rev(grDevices::extendrange(table$back, f = 0.15)), ylim = c(0, 1.2 * max(table$upper, table$actual, 1)),
      xlab = "Periods before now", ylab = paste("Failures in the next", table$horizon[1]), overrides = list(...)
    )
    draw_backtest(table$back, table, FALSE, TRUE)
    return(invisible(x))
  }
  local_panels(length(dates), shared = c("x", "y"))
  for (own in dates) {
    open_frame(
      xlim = c(0, max(table$horizon)), ylim = c(0, max(table$upper, table$actual, 1)), xlab = "Periods from then",
      ylab = "Failures", main = paste(format(own$back[1]), "periods back"), overrides = list(...)
    )
    draw_backtest(own$horizon, own, nrow(own) > 2, own$back[1] == table$back[1])
  }
  invisible(x)
}

draw_backtest <- function(places, table, as_line, has_legend) {
  draw_estimates(places, table$expected, table$lower, table$upper, curve_colours(1), as_line)
  graphics::points(places, table$actual, pch = 4, lwd = 2)
  bars <- Map(function(place, upper) list(rep(place, 20), upper * 1:20 / 20), places, table$upper)
  if (has_legend) {
    add_legend(
      c("forecast", "actual"), c(bars, list(list(places, table$upper), list(places, table$actual))),
      col = c(curve_colours(1), "black"), pch = c(if (as_line) NA else 19, 4), lty = c(as_line, 0), lwd = 2
    )
  }
}
