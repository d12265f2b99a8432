# The lines, bands and marks of curves, on a frame that is open.

# Draws every band of a `curve_view()`, and then every curve. Returns the lines that a legend should keep clear of.
draw_curves <- function(view, others = list()) {
  curves <- view$curves
  style <- view$style
  whole <- lapply(curve_columns_from_start(curves, view$has_band), function(columns) {
    c(list(time = columns$time / view$xscale), lapply(columns[-1], view$scale$transform))
  })
  end <- min(view$xmax, Inf) / view$xscale
  paths <- lapply(whole, function(columns) {
    curve_path(lapply(columns, `[`, columns$time <= end), min(max(columns$time), end), is_joined(curves))
  })
  for (index in seq_along(paths)) {
    path <- paths[[index]]
    if (view$has_band && is.null(view$conf.times)) draw_ribbon(path$time, path$lower, path$upper, style$col[index])
    if (view$unidentified) draw_unidentified(curves$masses[[index]], view$scale, style$col[index], view$xscale)
  }
  for (index in seq_along(paths)) {
    until <- (curves$until[index] %||% Inf) / view$xscale
    draw_supported(paths[[index]], until, c(lapply(style, `[`, index), others))
    draw_marks(view, index, whole[[index]], end)
  }
  unlist(lapply(paths, function(path) lapply(path[-1], function(height) list(path$time, height))), recursive = FALSE)
}

# The line is dotted after `until`.
draw_supported <- function(path, until, style) {
  draw <- function(rows, style) do.call(graphics::lines, c(list(visible(path$time[rows], path$surv[rows])), style))
  last <- max(sum(path$time <= until), 1)
  draw(seq_len(last), style)
  if (last < length(path$time)) draw(last:length(path$time), replace(style, "lty", 3))
}

# One curve's points at its failures, its marks, and its limits as bars.
draw_marks <- function(view, index, columns, end) {
  rows <- curve_rows(view$curves)[[index]]
  colour <- view$style$col[index]
  own <- function(values) rep_len(values, length(view$curves$n))[index]
  at <- function(times) {
    times <- times[times <= min(max(columns$time), end)]
    c(list(x = times), lapply(columns[-1], `[`, pmax(findInterval(times, columns$time), 1)))
  }
  if (isTRUE(view$scale$is_paper)) {
    dots <- view$curves$observed[[index]] %||% fallen_points(view$curves, rows)
    graphics::points(
      visible(dots$time / view$xscale, view$scale$transform(dots$surv)), pch = own(view[["pch"]] %||% 16),
      cex = view[["cex"]] %||% 0.7, col = colour
    )
  }
  symbol <- view[["mark"]] %||% if (!isTRUE(view$scale$is_paper)) view[["pch"]]
  if (!isFALSE(view$mark.time) || !is.null(symbol)) {
    marks <- at(
      if (is.logical(view$mark.time)) columns$time[-1][view$curves$n.censor[rows] > 0] else view$mark.time / view$xscale
    )
    graphics::points(
      visible(marks$x, marks$surv), pch = own(symbol %||% 3), cex = view[["cex"]] %||% 0.6,
      col = own(view$mark.col %||% colour)
    )
  }
  if (view$has_band && !is.null(view$conf.times)) {
    bars <- at(view$conf.times / view$xscale)
    width <- diff(graphics::par("usr")[1:2])
    x <- bars$x + width * (view$conf.offset %||% 0.012) * (index - (length(view$curves$n) + 1) / 2)
    cap <- width * (view$conf.cap %||% 0.005)
    graphics::segments(
      c(x, x - cap, x - cap), c(bars$lower, bars$lower, bars$upper), c(x, x + cap, x + cap),
      c(bars$upper, bars$lower, bars$upper), col = colour
    )
  }
}

# Where a curve whose events are its own has them.
fallen_points <- function(curves, rows) {
  rows <- rows[curves$n.event[rows] > 1e-3 * max(curves$n.event[rows])]
  list(time = curves$time[rows], surv = curves$surv[rows])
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
