# What every plot shares: colours, bands, and the outline of a step function.

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a perceptual scale for more.
curve_colours <- function(count) {
  okabe_ito <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
  if (count <= length(okabe_ito)) okabe_ito[seq_len(count)] else grDevices::hcl.colors(count * 1.2, "viridis")[1:count]
}

translucent <- function(colour, opacity = 0.18) {
  grDevices::adjustcolor(colour, opacity)
}

# The corners of a step function with the columns `time` and others, level up to `until`. Steps too small to see are
# merged, which keeps a curve of a million rows quick to draw.
curve_path <- function(columns, until = max(columns$time), is_linear = FALSE) {
  if (length(columns$time) > 2000) {
    across <- graphics::grconvertX(columns$time, "user", "npc")
    slot <- floor(1000 * pmin(pmax(across, -0.1, na.rm = TRUE), 1.1))
    columns <- lapply(columns, `[`, !duplicated(slot, fromLast = TRUE) | seq_along(slot) == 1)
  }
  if (is_linear) columns else step_corners(columns, until)
}

step_corners <- function(columns, until = max(columns$time)) {
  path <- lapply(columns, rep, each = 2)
  path$time <- c(path$time[-1], until)
  path
}

# Values beyond the plot are brought to just outside it, so that an infinite limit still shades.
draw_ribbon <- function(x, lower, upper, colour) {
  edges <- range(graphics::grconvertY(c(-0.1, 1.1), "npc", "user"))
  shown <- is.finite(x) & !is.na(lower) & !is.na(upper) & (x > 0 | !graphics::par("xlog"))
  y <- pmin(pmax(c(lower[shown], rev(upper[shown])), edges[1]), edges[2])
  graphics::polygon(c(x[shown], rev(x[shown])), y, col = translucent(colour), border = NA)
}

# Estimates with their limits: a line in a ribbon, or else dots on bars.
draw_estimates <- function(x, estimates, lower, upper, colour, as_line) {
  if (as_line) {
    draw_ribbon(x, lower, upper, colour)
    graphics::lines(x, estimates, col = colour, lwd = 2)
  } else {
    edges <- range(graphics::grconvertY(c(-0.1, 1.1), "npc", "user"))
    graphics::segments(
      x, pmax(lower, edges[1]), x, pmin(upper, edges[2]), col = translucent(colour, 0.35), lwd = 6, lend = 1
    )
    graphics::points(x, estimates, col = colour, pch = 19)
  }
}
