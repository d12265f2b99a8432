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

# Widens the margins until the calling function ends. The axes then still hold, so that `lines()` can add to the plot.
local_table_room <- function(rows, frame = parent.frame()) {
  old <- graphics::par("mar")
  width <- max(graphics::strwidth(rows$labels, "inches", cex = 0.85)) / graphics::par("csi") + 1.5
  restore <- function() {
    drawn <- list(usr = graphics::par("usr"), plt = graphics::par("plt"))
    graphics::par(mar = old)
    per_share <- rep(diff(drawn$usr)[c(1, 3)] / diff(drawn$plt)[c(1, 3)], each = 2)
    graphics::par(usr = drawn$usr + (graphics::par("plt") - drawn$plt) * per_share)
  }
  do.call(on.exit, list(as.call(list(restore)), add = TRUE), envir = frame)
  graphics::par(mar = c(graphics::par("mgp")[1] + 2.6 + length(rows$curves), max(old[2], min(width, 12)), old[3:4]))
}

draw_risk_table <- function(view, rows) {
  curves <- view$curves
  times <- fitting_ticks(1)$ticks * view$xscale
  if (isTRUE(curves$is_thinned)) {
    times <- unique(vapply(times, function(tick) curves$time[which.min(abs(curves$time - tick))], 0))
  }
  write <- function(text, line, at, ...) {
    graphics::mtext(text, 1, graphics::par("mgp")[1] + 1.2 + line, at = at, cex = 0.85 * graphics::par("cex"), ...)
  }
  margin <- function(lines) graphics::grconvertX(graphics::grconvertX(0, "npc", "lines") - lines, "lines", "user")
  heading <- if (isTRUE(curves$is_effective)) "Effective number at risk" else "Number at risk"
  write(heading, 0, margin(0), adj = 0, font = 2)
  for (row in seq_along(rows$curves)) {
    own <- curve_rows(curves)[[rows$curves[row]]]
    passed <- findInterval(times * (1 - tie_tolerance), curves$time[own], left.open = TRUE)
    counts <- format(round(c(curves$n.risk[own], 0)[passed + 1]), big.mark = ",", trim = TRUE, scientific = FALSE)
    write(counts, row, times / view$xscale, col = rows$colours[row])
    write(rows$labels[row], row, margin(0.9), adj = 1, col = rows$colours[row])
  }
}
