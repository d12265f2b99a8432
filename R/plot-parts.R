# What every plot shares: colours, frames, panels, legends, and the outline of a step function.

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a perceptual scale for more.
curve_colours <- function(count) {
  okabe_ito <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
  if (count <= length(okabe_ito)) okabe_ito[seq_len(count)] else grDevices::hcl.colors(count, "viridis")
}

translucent <- function(colour, opacity = 0.18) {
  grDevices::adjustcolor(colour, opacity)
}

# An empty plot. The user's arguments in `overrides` win over `...`.
open_frame <- function(..., overrides = list()) {
  arguments <- utils::modifyList(list(x = NA, y = NA, las = 1, bty = "l", font.main = 1, cex.main = 1, ...), overrides)
  own_axes <- c(x = is.null(arguments$xaxt), y = is.null(arguments$yaxt)) & !isFALSE(arguments$axes)
  arguments[paste0(names(own_axes), "axt")[own_axes]] <- "n"
  do.call(graphics::plot.default, replace(arguments, "ylab", ""), quote = TRUE)
  # Upright numbers need more room than those below the plot.
  if (!isFALSE(arguments$ann)) {
    label <- arguments[intersect(c("ylab", "cex.lab", "col.lab", "font.lab"), names(arguments))]
    do.call(graphics::title, c(label, line = max(graphics::par("mgp")[1], 2.9)), quote = TRUE)
  }
  is_log <- unlist(graphics::par("xlog", "ylog"))
  for (side in which(own_axes)) {
    ticks <- graphics::axTicks(side)
    text <- format(ticks, big.mark = ",", scientific = 4, trim = TRUE, drop0trailing = is_log[side])
    graphics::axis(side, ticks, text, las = if (max(nchar(text)) > 4) 0 else 1)
  }
}

# Lays out `count` panels until the calling function ends. One panel leaves `par()` alone, so that it can be added to.
local_panels <- function(count, frame = parent.frame()) {
  if (count > 1) {
    columns <- if (count == 4) 2 else min(count, if (count > 9) 4 else 3)
    rows <- min(ceiling(count / columns), 3)
    local_par(list(mfrow = c(rows, columns), mar = c(3.6, 4.1, 2.4, 1.4), mgp = c(2.1, 0.7, 0)), frame)
    graphics::par(cex = if (count > 6) 0.66 else 0.8)
  }
}

local_par <- function(settings, frame = parent.frame()) {
  changed <- c(names(settings), "cex", "mex", "mar", "xlog", "ylog", "usr", "xaxp", "yaxp")
  old <- graphics::par(unique(changed))
  do.call(on.exit, list(as.call(list(graphics::par, old)), add = TRUE, after = FALSE), envir = frame)
  graphics::par(settings)
}

# A legend in the corner that hides least of the lines in `paths`, each a list of x and y.
add_legend <- function(labels, paths, ...) {
  draw <- function(corner, ...) {
    graphics::legend(corner, legend = labels, bty = "n", cex = 0.85, inset = 0.01, seg.len = 1.4, ...)
  }
  on_axis <- function(values, is_log) if (is_log) log10(pmax(values, .Machine$double.xmin)) else values
  dots <- do.call(rbind, lapply(paths, function(path) {
    path <- cbind(on_axis(path[[1]], graphics::par("xlog")), on_axis(path[[2]], graphics::par("ylog")))
    path <- path[is.finite(rowSums(path)), , drop = FALSE]
    along <- if (length(unique(path[, 1])) > 1) do.call(cbind, stats::approx(path, n = 100, ties = mean))
    rbind(along, path[unique(round(seq(0, nrow(path), length.out = 50))), , drop = FALSE])
  }))
  corners <- c("topright", "bottomleft", "bottomright", "topleft")
  hidden <- vapply(corners, function(corner) {
    box <- draw(corner, ..., plot = FALSE)$rect
    sum(dots[, 1] >= box$left & dots[, 1] <= box$left + box$w & dots[, 2] <= box$top & dots[, 2] >= box$top - box$h)
  }, 0)
  draw(corners[which.min(hidden)], ...)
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

# A frame whose x axis is a covariate, with its levels or dates written out.
open_covariate_frame <- function(covariate, codes, ..., overrides = list()) {
  if (is_numeric_covariate(covariate) && length(codes) %in% 2:5) {
    xlim <- grDevices::extendrange(codes, f = 0.2)
    open_frame(xlim = xlim, xlab = covariate$name, xaxt = "n", ..., overrides = overrides)
    graphics::axis(1, codes, format_values(decode(covariate, codes), 3))
  } else if (is_numeric_covariate(covariate)) {
    is_dated <- inherits(covariate$prototype, c("Date", "POSIXct"))
    open_frame(xlim = range(codes), xlab = covariate$name, xaxt = if (is_dated) "n", ..., overrides = overrides)
    if (is_dated) graphics::Axis(decode(covariate, codes), side = 1)
  } else {
    open_frame(xlim = range(codes) + c(-0.5, 0.5), xlab = covariate$name, xaxt = "n", ..., overrides = overrides)
    graphics::axis(1, codes, covariate$levels[codes], gap.axis = 0.25)
  }
}
