# The numbers at risk, under a plot of curves.

# Which curves get a row of the table, with their `labels`. Curves of one Cox baseline have the same units at risk.
risk_rows <- function(view, labels) {
  counts <- lapply(curve_rows(view$curves), function(rows) view$curves$n.risk[rows])
  if (length(unique(counts)) == 1) {
    return(list(curves = 1, labels = "", colours = "black"))
  }
  curves <- seq(1, length(counts), by = view$states_per_curve)
  labels <- if (view$states_per_curve > 1) sub(": [^:]*$", "", labels) else labels
  list(curves = curves, labels = labels[curves], colours = view$style$col[curves])
}

# Widens the margins until the calling function ends, and gives the size at which the labels fit.
local_table_room <- function(rows, frame = parent.frame()) {
  if (is.null(rows)) {
    return(NULL)
  }
  size <- min(0.85, 0.3 * graphics::par("fin")[1] / max(graphics::strwidth(rows$labels, "inches"), 1e-3))
  left <- max(graphics::par("mar")[2], in_lines(rows$labels, cex = size) + 1.5)
  local_margin(1:2, c(graphics::par("mgp")[1] + 2.6 + length(rows$curves) * table_spacing(rows), left), frame)
  size
}

# Many rows close up, and leave the curves their room.
table_spacing <- function(rows) {
  min(1, 0.25 * graphics::par("fin")[2] / graphics::par("csi") / length(rows$curves))
}

draw_risk_table <- function(view, rows) {
  curves <- view$curves
  times <- fitting_ticks(1)$ticks * view$xscale
  if (isTRUE(curves$is_thinned)) {
    times <- unique(vapply(times, function(tick) curves$time[which.min(abs(curves$time - tick))], 0))
  }
  spacing <- table_spacing(rows)
  write <- function(text, line, at, ..., size = 0.85) {
    size <- min(size, spacing) * graphics::par("cex")
    graphics::mtext(text, 1, graphics::par("mgp")[1] + 1.2 + line * spacing, at = at, cex = size, ...)
  }
  margin <- function(lines) graphics::grconvertX(graphics::grconvertX(0, "npc", "lines") - lines, "lines", "user")
  heading <- if (isTRUE(curves$is_effective)) "Effective number at risk" else "Number at risk"
  write(heading, 0, margin(0), adj = 0, font = 2)
  for (row in seq_along(rows$curves)) {
    own <- curve_rows(curves)[[rows$curves[row]]]
    passed <- findInterval(times * (1 - tie_tolerance), curves$time[own], left.open = TRUE)
    counts <- format(round(c(curves$n.risk[own], 0)[passed + 1]), big.mark = ",", trim = TRUE, scientific = FALSE)
    write(counts, row, times / view$xscale, col = rows$colours[row])
    write(rows$labels[row], row, margin(0.9), adj = 1, col = rows$colours[row], size = rows$size)
  }
}
