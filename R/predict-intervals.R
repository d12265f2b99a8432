# Intervals for predictions: read off the band where there is one, and else from bootstrap samples.

#' @export
prediction_limits.model <- function(fit, points, question, found, level) { # nolint: object_name_linter.
  if (length(question$at) == 0) {
    return(list(lower = found$values, upper = found$values))
  }
  rules <- band_rules(fit)
  is_resampled <- question$type == "hazard" || identical(fit[["tail"]], "smooth") ||
    (!rules$has_variance && length(question$start) > 1)
  limits <- if (is_resampled) {
    resampled_limits(fit, points, question, level)
  } else {
    steps <- continued(fit, "level")
    band <- read_band(fit, if (question$type == "quantile") expanded_level(fit, level) else level, rules$types[1])
    between_inspections(steps, question, function(question) band_limits(steps, points, question, band))
  }
  if (all(!is_resampled, !is.null(fit[["tail"]]))) {
    limits <- with_tail_limits(limits, fit, points, question, found$support$until, level)
  }
  if (question$type == "quantile") {
    limits$upper[is.na(limits$upper) & found$support$size > 0] <- Inf
  }
  if (all(is_resampled, is.null(fit[["tail"]]))) {
    limits <- with_unseen_events(limits, question, found, level)
  }
  list(
    lower = pmin(limits$lower, replace(found$values, is.na(found$values), Inf)),
    upper = pmax(limits$upper, found$values, na.rm = TRUE)
  )
}

# The percentiles of resampled slopes are too close with few events, as normal limits are beside Student's (Hesterberg
# 2015). A bound for a life is signed, so it takes the level that makes up for that.
expanded_level <- function(fit, level) {
  events <- sum(fit$sample$status * if (is.null(fit[["weight_scale"]])) fit$sample$frequency else 1)
  if (is.null(fit[["replicates"]]$slopes) || length(fit$coefficients) == 0) {
    return(level)
  }
  left <- max(events - length(fit$coefficients) - 1, 5)
  1 - 2 * stats::pnorm(stats::qt((1 - level) / 2, left) * sqrt(max(events, left) / left))
}

# The `limits` that a function of the question gives, where each step may lie anywhere between two inspections.
between_inspections <- function(fit, question, limits) {
  visits <- inspection_times(fit)
  before <- function(times) visits[findInterval(times * (1 + tie_tolerance), visits)]
  after <- function(times) visits[findInterval(times * (1 - tie_tolerance), visits, left.open = TRUE) + 1]
  origin <- question$remaining * question$start
  if (is.null(visits) || question$type == "rmst" || (length(origin) > 1 && question$type != "quantile")) {
    return(limits(question))
  }
  if (question$type == "quantile") {
    own <- limits(question)
    is_open <- col(own$lower) %in% which(question$at > 0)
    own$lower[is_open] <- (pmax(before(own$lower + origin), question$start) - origin)[is_open]
    own$upper[is_open] <- (after(own$upper + origin) - origin)[is_open]
    return(own)
  }
  times <- origin + question$at
  ends <- c(pmax(before(times), question$start), ifelse(is.finite(after(times)), after(times), times))
  both <- limits(replace(question, "at", list(ends - origin)))
  hull <- function(values, choose) {
    choose(values[, seq_along(times), drop = FALSE], values[, -seq_along(times), drop = FALSE])
  }
  list(lower = hull(both$lower, pmin), upper = hull(both$upper, pmax))
}

# The band's `limits`, with those of the tail for what lies after each point's time `until`. One limit of a quantile may
# lie there while the other does not.
with_tail_limits <- function(limits, fit, points, question, until, level) {
  times <- lapply(limits, function(own) if (question$type == "quantile") own else question$at[col(own)])
  in_tail <- lapply(times, function(own) (own + question$remaining * question$start > until) %in% TRUE)
  if (!any(unlist(in_tail))) {
    return(limits)
  }
  drawn <- resampled_limits(fit, points, question, level)
  Map(function(own, drawn, in_tail) replace(own, in_tail, drawn[in_tail]), limits, drawn, in_tail)
}

# Resampling cannot show an event that the rows lack. So `limits` reach at least to the binomial one for none, and those
# of a hazard of 0, of which that says nothing, to infinity.
with_unseen_events <- function(limits, question, found, level) {
  unseen <- 1 - ((1 - level) / 2)^(1 / found$support$size) + 0 * limits$lower
  at <- question$at[col(unseen)]
  passed <- (!question$remaining) * question$start
  if (question$type != "quantile") unseen[at <= passed] <- 0
  switch(question$type,
    survival = limits$lower <- pmin(limits$lower, 1 - unseen),
    risk = limits$upper <- pmax(limits$upper, unseen),
    cumhaz = limits$upper <- pmax(limits$upper, -log1p(-unseen)),
    rmst = limits$lower <- pmin(limits$lower, ifelse(is.finite(at), at - unseen * (at - passed), Inf)),
    quantile = limits$lower <- ifelse(at <= unseen, passed, limits$lower),
    hazard = limits$upper[limits$upper == 0 & at >= passed] <- Inf
  )
  limits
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

band_limits <- function(fit, points, question, band) {
  limits <- rep(list(matrix(NA_real_, count_points(points), length(question$at))), 2)
  names(limits) <- c("lower", "upper")
  is_pointwise <- question$type %in% c("survival", "risk", "cumhaz")
  has_own_times <- question$remaining && length(question$start) > 1
  times <- if (is_pointwise) sort(unique(question$at + (question$remaining && !has_own_times) * question$start[1]))
  curve_rows <- if (!is_pointwise) "events" else if (has_own_times) "remaining" else "rough"
  size <- 20 * length(times %||% which(fit$sample$status == 1))
  for (rows in chunks(count_points(points), chunk_numbers / (size + 1))) {
    starts <- take_starts(question$start, rows)
    curves <- estimate_curves(fit, take_points(points, rows), times, starts, band, rows = curve_rows)$curves
    asked <- replace(rising_question(question), c("at", "start"), list(question$at, starts))
    request <- list(
      curves = lapply(curves, core_curve), question = asked, level = band$level, is_widened = band$widen,
      is_bootstrap = band$type == "bootstrap", is_recurrent = isTRUE(fit[["repeats"]])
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
