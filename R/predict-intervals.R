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
    request <- c(replace(rising, "start", list(take_starts(question$start, rows))), measure = "answers")
    draws <- resample(fit, take_points(points, rows), replicates, request)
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
    for (index in which(lengths(lapply(curves, `[[`, "time")) > 0)) {
      own <- curve_limits(curves[[index]], question, take_starts(starts, index), band, isTRUE(fit[["repeats"]]))
      limits$lower[rows[index], ] <- own[[1]]
      limits$upper[rows[index], ] <- own[[2]]
    }
  }
  limits
}

# The lower and upper limits of one of the core's curves.
curve_limits <- function(curve, question, start, band, repeats) {
  origin <- question$remaining * start
  if (question$type == "quantile") {
    reached <- function(limit) curve$time[findInterval(question$at - 1e-9, cummax(1 - limit), left.open = TRUE) + 1]
    return(lapply(curve[c("lower", "upper")], function(limit) ifelse(question$at == 0, start, reached(limit)) - origin))
  }
  times <- question$at + origin
  row <- findInterval(times / (1 - tie_tolerance), curve$time) + 1
  # Before the first event, these are the likelihood's limits for none.
  unseen <- ifelse(times <= start, 1, exp(-stats::qchisq(band$level, 1) / 2 / max(curve$n_risk[1], 1)))
  read <- function(column, first) ifelse(row == 1, first, c(NA, column)[row])
  own <- if (is.null(question$cause)) curve else curve$causes[[question$cause]]
  hazard <- if (question$type == "cumhaz") hazard_limits(own, band$level, repeats || !is.null(question$cause))
  switch(if (is_complement(question)) "complement" else question$type,
    survival = list(read(own$lower, unseen), read(own$upper, 1)),
    complement = list(1 - read(own$upper, 1), 1 - read(own$lower, unseen)),
    risk = list(read(own$lower, 0), read(own$upper, 1 - unseen)),
    cumhaz = list(read(hazard$lower, 0), read(hazard$upper, -log(unseen))),
    rmst = lapply(area_limits(curve, times, band), `-`, origin)
  )
}

# The band of the cumulative hazard: that of the survival where the one gives the other, or else normal on its log.
hazard_limits <- function(curve, level, is_counted) {
  factor <- exp(stats::qnorm((1 + level) / 2) * curve$std_chaz / pmax(curve$cumhaz, .Machine$double.xmin))
  limits <- list(lower = curve$cumhaz / factor, upper = curve$cumhaz * factor)
  if (!is_counted) {
    rows <- which(curve$lower > 0)
    scale <- ifelse(curve$surv < 1, curve$cumhaz / -log(curve$surv), 1)[rows]
    limits$lower[rows] <- -log(curve$upper[rows]) * scale
    limits$upper[rows] <- -log(curve$lower[rows]) * scale
  }
  limits
}

# The `area` under one of the core's curves up to each of `times`, and its standard `error`.
curve_area <- function(curve, times) {
  row <- findInterval(times, curve$time)
  read <- function(column, first = 0) c(first, column)[row + 1]
  gained <- ifelse(read(curve$surv, 1) > 0, read(curve$surv, 1) * (times - read(curve$time)), 0)
  added <- ifelse(gained > 0, gained * (2 * read(curve$area_covariance) + gained * read(curve$std_err)^2), 0)
  list(area = read(curve$area) + gained, error = sqrt(pmax(read(curve$area_variance) + added, 0)))
}

# Normal limits. Where the band was widened, each side is as much wider as the band is on average.
area_limits <- function(curve, times, band) {
  found <- curve_area(curve, times)
  under <- function(heights) {
    row <- findInterval(times, curve$time)
    c(0, 0, cumsum(heights[-length(heights)] * diff(curve$time)))[row + 1] +
      c(0, heights)[row + 1] * (times - c(0, curve$time)[row + 1])
  }
  spread <- under(ifelse(curve$surv > 0, curve$surv * curve$std_err, 0))
  margin <- function(gaps) {
    plain <- stats::qnorm((1 + band$level) / 2)
    found$error * if (band$widen) pmax(under(gaps) / spread, plain, na.rm = TRUE) else plain
  }
  list(
    pmax(found$area - margin(curve$surv - curve$lower), 0), pmin(found$area + margin(curve$upper - curve$surv), times)
  )
}

interval_table <- function(results, at, name) {
  rows <- nrow(results$estimate)
  columns <- lapply(results, function(values) as.vector(t(values)))
  table <- data.frame(row = rep(seq_len(rows), each = length(at)), at = rep(at, rows), columns)
  stats::setNames(table, replace(names(table), 2, name))
}
