# Curves that go beyond one point's data: along covariates that change, or into a smooth tail.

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
  rules <- band_rules(fit)
  if (!(rules$has_paths %||% rules$has_variance) || !is.null(band$replicates) || !is.null(start) || tail != "level") {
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

# When 99% have failed at each of the `points`, but at most ten times as late as the `last` data.
tail_end <- function(fit, points, start, last) {
  ends <- predict_values(fit, points, core_question(0.99, "quantile", start))
  max(min(max(replace(ends, is.na(ends), Inf)), 10 * last), last)
}

# The `result` of `estimate_curves()`, with what lies beyond each curve's data replaced by the tail that `fit` has.
with_tails <- function(fit, points, result, times, start, band) {
  until <- predict_points(fit, points, core_question(numeric()))$support$until
  farthest <- tail_end(fit, points, start, max(result$support$until))
  at <- times %||% exp(seq(log(max(min(until), start, farthest / 1000)), log(farthest), length.out = 200))
  replicates <- if (!is.null(band)) band$replicates %||% replicates_of(fit)
  tails <- lapply(c(list(NULL), as.double(seq_along(fit$response$states))), function(cause) {
    tail_columns(fit, points, core_question(at, if (is.null(cause)) "survival" else "risk", start, cause = cause), band,
                 replicates)
  })
  result$curves <- Map(function(curve, row) {
    counts <- function(values) if (is.null(times)) 0 * at else values
    joined <- function(own, columns) {
      for (name in intersect(c(names(curve_columns), names(columns), area_columns), names(Filter(length, own)))) {
        later <- if (startsWith(name, "n_")) counts(own[[name]]) else columns[[name]][row, ] %||% (NA * at)
        own[[name]] <- c(own[[name]][curve$time <= until[row]], (if (name == "time") at else later)[at > until[row]])
      }
      own
    }
    whole <- joined(curve, tails[[1]])
    whole$causes <- Map(joined, curve$causes, tails[-1])
    if (!is.null(band)) {
      whole[c("lower", "upper")] <- list(
        pmin(cummin(whole$lower), whole$surv), pmax(rev(cummax(rev(whole$upper))), whole$surv)
      )
    }
    whole
  }, result$curves, seq_along(until))
  result$support[c("until", "is_spent")] <- list(rep(Inf, length(until)), logical(length(until)))
  result
}

area_columns <- c("area", "area_variance", "area_covariance")

# The columns of a curve, or of one cause, as matrices with a row for each point. Errors are read off the limits.
tail_columns <- function(fit, points, question, band, replicates) {
  is_cause <- !is.null(question$cause)
  values <- predict_values(fit, points, question)
  columns <- list(cumhaz = predict_values(fit, points, replace(question, "type", "cumhaz")))
  columns[[if (is_cause) "risk" else "surv"]] <- values
  if (!is.null(band)) {
    limits <- resampled_limits(fit, points, question, band$level, replicates)
    columns[c("lower", "upper")] <- list(pmin(limits$lower, values), pmax(limits$upper, values))
    width <- if (is_cause) columns$upper - columns$lower else log(columns$upper / columns$lower)
    columns[c("std_err", if (!is_cause) "std_chaz")] <- list(width / (2 * stats::qnorm((1 + band$level) / 2)))
  }
  columns
}
