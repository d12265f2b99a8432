#' Plot conditional curves with their bands
#'
#' Draws each curve with its band shaded. Under any `fun`, the band is the one that was computed, transformed.
#'
#' @param x Curves from [survfit()][survfit.localsurv].
#' @param conf.int A logical: whether to draw the bands. By default they are drawn for up to four curves. For
#'   another level, call `survfit()` again.
#' @param fun A function of the survival probability, or a string: `"event"` (1 − S), `"cumhaz"` (−log S),
#'   `"cloglog"` (log(−log S) against log time), `"log"` (S on a log axis) or `"pct"` (100 S).
#' @param col,lty,lwd Vectors of colours, line types and widths, one for each curve.
#' @param mark.time A logical: whether to mark the censoring times.
#' @param unidentified A logical: for interval-censored data, whether to shade the boxes within which the data do
#'   not say how the curve falls.
#' @param legend A logical, or a character vector with a label for each curve.
#' @param xscale A number by which times are divided, such as 365.25 for days into years.
#' @param ... Further arguments of [graphics::plot.default()], such as `xlim`, `xlab` and `main`.
#'
#' @return `x`, invisibly.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno, data = survival::veteran)
#' curves <- survfit(fit, data.frame(karno = c(40, 80)))
#' plot(curves, xlim = c(0, 400), xlab = "Days")
#' lines(survfit(fit), col = "black", lty = 2)
#' plot(curves, fun = "cloglog", conf.int = FALSE)
#' @export
plot.localsurvfit <- function(x, conf.int = length(x$n) <= 4, fun = NULL, col = NULL, lty = 1, lwd = 2,
                              mark.time = FALSE, unidentified = FALSE, legend = length(x$n) %in% 2:12, xscale = 1,
                              ...) {
  scale <- curve_scale(fun)
  overrides <- list(...)
  log <- overrides$log %||% scale$log
  times <- c(x$start.time %||% 0, x$time) / xscale
  xlim <- overrides$xlim %||% axis_range(c(times[times <= min(overrides$xmax, Inf)], overrides$xmax), "x", log)
  overrides$xmax <- NULL
  shown <- x$time / xscale <= max(xlim)
  heights <- c(1, x$surv[shown], if (wants_band(x, conf.int)) c(x$lower[shown], x$upper[shown]))
  open_frame(
    xlim = xlim, ylim = axis_range(scale$transform(heights), "y", log), log = log,
    xlab = time_label(x$response), ylab = scale$label, overrides = overrides
  )
  col <- col %||% curve_colours(length(x$n))
  paths <- draw_curves(x, conf.int, scale, list(col = col, lty = lty, lwd = lwd), mark.time, unidentified, xscale)
  if (!isFALSE(legend)) {
    add_legend(if (isTRUE(legend)) x$curve_names else legend, paths, col = col, lty = lty, lwd = lwd)
  }
  invisible(x)
}

#' @rdname plot.localsurvfit
#' @export
lines.localsurvfit <- function(x, conf.int = FALSE, fun = NULL, col = NULL, lty = 1, lwd = 2, mark.time = FALSE,
                               unidentified = FALSE, xscale = 1, ...) {
  style <- list(col = col %||% curve_colours(length(x$n)), lty = lty, lwd = lwd)
  draw_curves(x, conf.int, curve_scale(fun), style, mark.time, unidentified, xscale)
  invisible(x)
}

axis_range <- function(values, axis, log) {
  values <- values[is.finite(values) & (values > 0 | !grepl(axis, log))]
  if (length(values) > 0) range(values) else c(0.1, 1)
}

wants_band <- function(curves, conf.int) {
  if (is.numeric(conf.int) && !conf.int %in% c(0, 1, curves$conf.int)) {
    fail(
      "These curves have no {100 * conf.int}% band.",
      i = "Ask {.fn survfit} for one, with {.code conf.int = {conf.int}}."
    )
  }
  !is.null(curves$lower) && check_flag(as.logical(conf.int), "conf.int")
}

curve_scale <- function(fun) {
  scale <- function(transform, label, log = "") list(transform = transform, label = label, log = log)
  if (is.function(fun)) {
    return(scale(fun, "Transformed survival"))
  }
  fun <- fun %||% "S"
  switch(check_choice(fun, c("S", "surv", "identity", "event", "F", "cumhaz", "cloglog", "log", "pct")),
    event = ,
    `F` = scale(function(surv) 1 - surv, "Probability of the event"),
    cumhaz = scale(function(surv) -log(surv), "Cumulative hazard"),
    cloglog = scale(function(surv) log(-log(surv)), "log(-log(survival))", "x"),
    log = scale(identity, "Survival probability", "y"),
    pct = scale(function(surv) 100 * surv, "Survival (%)"),
    scale(identity, "Survival probability")
  )
}

# Draws every band, and then every curve. Returns the lines that a legend should keep clear of.
draw_curves <- function(curves, conf.int, scale, style, mark.time = FALSE, unidentified = FALSE, xscale = 1) {
  has_band <- wants_band(curves, conf.int)
  style <- lapply(style, rep_len, length(curves$n))
  paths <- lapply(curve_columns_from_start(curves, has_band), function(columns) {
    curve_path(
      c(list(time = columns$time / xscale), lapply(columns[-1], scale$transform)), is_linear = is_joined(curves)
    )
  })
  for (index in seq_along(paths)) {
    if (has_band) draw_ribbon(paths[[index]]$time, paths[[index]]$lower, paths[[index]]$upper, style$col[index])
    if (unidentified) draw_unidentified(curves$masses[[index]], scale, style$col[index], xscale)
  }
  for (index in seq_along(paths)) {
    path <- visible(paths[[index]]$time, paths[[index]]$surv)
    graphics::lines(path, col = style$col[index], lty = style$lty[index], lwd = style$lwd[index])
  }
  if (mark.time) {
    marks <- as.data.frame(curves)[curves$n.censor > 0, ]
    graphics::points(
      visible(marks$time / xscale, scale$transform(marks$surv)), pch = 3, cex = 0.6, col = style$col[marks$curve]
    )
  }
  unlist(lapply(paths, function(path) lapply(path[-1], function(height) list(path$time, height))), recursive = FALSE)
}

# For each curve its `time`, `surv` and perhaps limits, beginning at 1.
curve_columns_from_start <- function(curves, has_band) {
  columns <- unclass(curves)[c("surv", if (has_band) c("lower", "upper"))]
  lapply(curve_rows(curves), function(rows) {
    heights <- lapply(columns, function(column) c(1, column[rows]))
    c(list(time = c(curves$start.time %||% 0, curves$time[rows])), heights)
  })
}

# Steps would misplace a smooth curve, or one that was kept only at some times.
is_joined <- function(curves) {
  isTRUE(curves$is_linear) || isTRUE(curves$is_thinned)
}

# Coordinates with NA where a log axis has no place for them.
visible <- function(x, y) {
  list(x = replace(x, graphics::par("xlog") & x <= 0, NA), y = replace(y, graphics::par("ylog") & y <= 0, NA))
}

draw_unidentified <- function(masses, scale, colour, xscale) {
  if (is.null(masses)) {
    fail("{.code unidentified = TRUE} is for curves from interval-censored data.", i = "Leave it out.")
  }
  after <- rev(cumsum(rev(masses$mass))) / sum(masses$mass)
  inside <- function(values, convert) pmin(pmax(values, convert(-0.1, "npc")), convert(1.1, "npc"))
  graphics::rect(
    inside(masses$left / xscale, graphics::grconvertX), inside(scale$transform(c(after[-1], 0)), graphics::grconvertY),
    inside(masses$right / xscale, graphics::grconvertX), inside(scale$transform(pmin(after, 1)), graphics::grconvertY),
    col = translucent(colour, 0.4), border = NA
  )
}
