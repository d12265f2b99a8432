# Intervals for predictions: read off the band where there is one, and else from bootstrap samples.

# The matrices `lower` and `upper` around the values that `predict_points()` has `found`.
prediction_limits <- function(fit, points, question, found, level) {
  rules <- band_rules(fit)
  none <- list(lower = NA * found$values, upper = NA * found$values)
  if (length(question$at) == 0) {
    return(none)
  }
  if (question$type == "hazard" || (!rules$has_variance && length(question$start) > 1)) {
    return(resampled_limits(fit, points, question, level))
  }
  limits <- band_limits(fit, points, question, read_band(fit, level, rules$types[1]), none)
  # A quantile's upper limit may lie in the tail while the quantile does not.
  reached <- if (question$type == "quantile") {
    replace(limits$upper, is.na(limits$upper), Inf)
  } else {
    t(question$at + 0 * t(found$values))
  }
  in_tail <- question$tail != "level" & (reached + question$remaining * question$start > found$support$until) %in% TRUE
  if (any(in_tail)) {
    limits <- Map(
      function(own, drawn) replace(own, in_tail, drawn[in_tail]), limits, resampled_limits(fit, points, question, level)
    )
  }
  list(
    lower = pmin(limits$lower, replace(found$values, is.na(found$values), Inf)),
    upper = pmax(limits$upper, found$values)
  )
}

resampled_limits <- function(fit, points, question, level, replicates = replicates_of(fit)) {
  rising <- rising_question(question)
  most_points <- chunk_numbers / length(rising$at) / length(replicates$seeds)
  parts <- lapply(chunks(count_points(points), most_points), function(rows) {
    rising$start <- take_starts(question$start, rows)
    draws <- resample(fit, take_points(points, rows), replicates, answers_to(rising))
    request <- list(draws = if (is_complement(question)) 1 - draws else draws, level = level)
    lapply(call_core("percentiles", request, "Computing intervals"), matrix, length(rows))
  })
  lapply(c(lower = "lower", upper = "upper"), function(side) {
    do.call(rbind, lapply(parts, `[[`, side))[, match(question$at, rising$at), drop = FALSE]
  })
}

band_limits <- function(fit, points, question, band, limits) {
  is_shared <- question$type %in% c("survival", "risk", "cumhaz") &&
    (!question$remaining || length(question$start) == 1)
  times <- if (is_shared) sort(unique(question$at + question$remaining * question$start[1]))
  size <- 20 * length(times %||% which(fit$sample$status == 1))
  for (rows in chunks(count_points(points), chunk_numbers / (size + 1))) {
    starts <- take_starts(question$start, rows)
    curves <- estimate_curves(fit, take_points(points, rows), times, starts, band, rows = "events")$curves
    asked <- replace(rising_question(question), c("at", "start"), list(question$at, starts))
    request <- list(
      curves = lapply(curves, core_curve), question = asked, level = band$level, is_widened = band$widen,
      is_recurrent = isTRUE(fit[["repeats"]])
    )
    own <- call_core("limits", request, "Computing intervals")
    limits$lower[rows, ] <- t(if (is_complement(question)) 1 - own$upper else own$lower)
    limits$upper[rows, ] <- t(if (is_complement(question)) 1 - own$lower else own$upper)
  }
  limits
}

# The `area` under one of the core's curves up to each of `times`, and its standard `error`.
curve_area <- function(curve, times) {
  call_core("area", list(curve = core_curve(curve), times = as.double(times)), "Computing areas")
}

interval_table <- function(results, at, name) {
  rows <- nrow(results$estimate)
  columns <- lapply(results, function(values) as.vector(t(values)))
  table <- data.frame(row = rep(seq_len(rows), each = length(at)), at = rep(at, rows), columns)
  stats::setNames(table, replace(names(table), 2, name))
}
