# Curves that go beyond one point's data: along covariates that change, or into a Weibull tail.

# For each value of `id`, the `rows` of `newdata` in order of time, and the `bounds` of their periods.
read_paths <- function(fit, newdata, id) {
  response <- fit$formula[[2]]
  arguments <- if (is_survival_call(response, "Surv")) as.list(match.call(survival::Surv, response))[-1]
  if (!is.data.frame(newdata) || !all(c("time", "time2", "event") %in% names(arguments))) {
    fail(
      "{.arg id} needs a fit to {.code Surv(start, stop, status)}, and {.arg newdata} with those times.",
      i = "Leave it out for covariates that stay as they are."
    )
  }
  needed <- unlist(lapply(arguments[c("time", "time2")], all.vars))
  for (name in setdiff(needed, c(names(newdata), ls(environment(fit$formula))))) {
    fail("{.arg newdata} has no column {.var {name}}.", i = "With {.arg id}, give each row its start and stop times.")
  }
  mask <- variable_mask(all.vars(response), newdata, environment(fit$formula))
  times <- lapply(arguments[c("time", "time2")], function(part) {
    check_times(evaluate(part, mask), term_name(part), fit$response)
  })
  labels <- read_labels(list(id), newdata, nrow(newdata))[[1]]
  check_rows(is.na(labels), seq_along(labels), "id", "is missing", "Say which curve each row belongs to.")
  lapply(split(seq_along(labels), factor(labels, unique(labels))), function(rows) {
    rows <- rows[order(times$time[rows])]
    bounds <- c(times$time[rows[1]], times$time2[rows])
    is_broken <- abs(times$time[rows] - utils::head(bounds, -1)) > tie_tolerance * times$time[rows] | diff(bounds) <= 0
    check_rows(
      is_broken, rows, "id", "has a gap, an overlap or an empty period",
      "Let each period start where the last one stopped."
    )
    list(rows = rows, bounds = bounds)
  })
}

path_curves <- function(fit, points, paths, times, start, band, tail) {
  if (!band_rules(fit)$has_variance || !is.null(band$replicates) || !is.null(start) || tail != "level") {
    fail(
      "A curve along {.arg id} takes no bootstrap band, {.arg start.time} or {.arg tail}.",
      i = "Use {.fn localcox} or {.fn localsurv} with their defaults. A path starts with its first row."
    )
  }
  band$widen <- NULL
  result <- joined_results(lapply(unname(paths), function(path) {
    query <- core_query(fit, take_points(points, path$rows), start = path$bounds, times = times)
    call_core(
      "path", c(query, list(rows = if (is.null(times)) "own" else "kept", band = core_band(band))),
      "Computing curves"
    )
  }))
  ends <- vapply(paths, function(path) max(path$bounds), 0)
  if (any(result$support$size == 0 | lengths(lapply(result$curves, `[[`, "time")) == 0)) {
    fail("No data lie along a path of {.arg newdata}.", i = "Keep its periods within the fitted rows' times.")
  }
  if (max(times, 0) > min(ends)) {
    fail("{.arg times} goes beyond the end of a path, at {min(ends)}.", i = "Let the path's last period stop later.")
  }
  firsts <- take_points(points, vapply(paths, function(path) path$rows[1], 0))
  warn_about_support(
    fit, firsts, result$support, name_labels(paste("id", names(paths))), pmin(ends, max(times %||% Inf)),
    is_held = FALSE
  )
  origin <- min(vapply(paths, function(path) path$bounds[1], 0))
  new_curves(result$curves, names(paths), fit, band, if (origin > 0) origin, result$support)
}

# The `result` of `estimate_curves()`, with what lies beyond each curve's data replaced by its tail.
with_tails <- function(fit, points, result, times, start, band) {
  if (is_competing(fit)) {
    fail("A Weibull tail is for all causes together.", i = "Ask {.fn predict} for the survival with that tail.")
  }
  until <- result$support$until
  ask <- function(at, type) core_question(at, type, start, tail = "weibull")
  farthest <- min(max(predict_points(fit, points, ask(0.99, "quantile"))$values, until, na.rm = TRUE), 10 * max(until))
  at <- times %||% exp(seq(log(max(min(until), farthest / 1000)), log(farthest), length.out = 500))
  found <- predict_points(fit, points, ask(at, "survival"))
  columns <- list(surv = found$values, cumhaz = predict_points(fit, points, ask(at, "cumhaz"))$values)
  if (!is.null(band)) {
    columns[c("lower", "upper")] <- resampled_limits(
      fit, points, ask(at, "survival"), band$level, band$replicates %||% replicates_of(fit)
    )
    columns$std_err <- columns$std_chaz <- log(columns$upper / columns$lower) / (2 * stats::qnorm((1 + band$level) / 2))
  }
  result$curves <- Map(function(curve, row) {
    is_later <- at > until[row]
    kept <- curve$time <= until[row]
    by_row <- c(names(curve_columns), "area", "area_variance", "area_covariance")
    for (name in intersect(by_row, names(Filter(length, curve)))) {
      counts <- if (startsWith(name, "n_")) if (is.null(times)) 0 * at else curve[[name]]
      later <- if (name == "time") at else counts %||% columns[[name]][row, ] %||% (NA * at)
      curve[[name]] <- c(curve[[name]][kept], later[is_later])
    }
    if (!is.null(band)) {
      curve[c("lower", "upper")] <- list(
        pmin(cummin(curve$lower), curve$surv), pmax(rev(cummax(rev(curve$upper))), curve$surv)
      )
    }
    curve
  }, result$curves, seq_along(until))
  result$support$is_spent <- found$support$is_spent
  result
}
