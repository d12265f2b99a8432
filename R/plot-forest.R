# Plots of estimates with their intervals: one under the other, or over time.

# `rows` has a `heading`, a `level` under it or NA, the `estimate` with `lower` and `upper`, and perhaps a text that
# stands `aside` of each heading. `none` is the value of no effect.
draw_forest <- function(rows, label, none, is_log, overrides) {
  is_first <- !duplicated(rows$heading)
  has_line <- is_first & !is.na(rows$level)
  heights <- -(seq_len(nrow(rows)) + cumsum(has_line))
  numbers <- forest_numbers(rows, is_log)
  size <- min(0.9, graphics::par("pin")[2] / (1 - min(heights)) / graphics::par("csi"))
  width <- function(text, ...) max(graphics::strwidth(text, "inches", cex = size, ...), 0)
  left <- max(width(rows$heading, font = 2), width(paste0("   ", rows$level)))
  right <- max(width(numbers), width(stats::na.omit(rows[["aside"]])))
  # Long names make all text smaller, and leave a third of the width to the intervals.
  shrinking <- min(1, (graphics::par("fin")[1] * 2 / 3 - 0.5) / (left + right))
  size <- size * shrinking
  local_par(list(mai = replace(graphics::par("mai"), c(2, 4), c(left, right) * shrinking + 0.3)))
  open_frame(
    xlim = estimate_range(rows, none, is_log), ylim = c(min(heights) - 0.5, -0.5), xlab = label, ylab = "",
    yaxt = "n", bty = "n", log = if (is_log) "x" else "", overrides = overrides
  )
  graphics::abline(v = none, col = "grey60", lty = 2)
  edges <- graphics::grconvertX(0:1, "npc")
  colour <- curve_colours(1)
  graphics::segments(pmax(rows$lower, edges[1]), heights, pmin(rows$upper, edges[2]), heights, col = colour, lwd = 2)
  graphics::points(rows$estimate, heights, pch = 15, col = colour, cex = size)
  for (side in 1:2) {
    is_cut <- which(if (side == 1) rows$lower < edges[1] else rows$upper > edges[2])
    graphics::points(rep(edges[side], length(is_cut)), heights[is_cut], pch = c("<", ">")[side], col = colour, xpd = NA)
  }
  write <- function(side, at, text, ...) {
    x <- graphics::grconvertX(graphics::grconvertX(side - 1, "nfc", "inches") + c(0.1, -0.1)[side], "inches")
    if (length(text) > 0) graphics::text(x, at, text, adj = side - 1, cex = size, xpd = NA, ...)
  }
  write(1, (heights + has_line)[is_first], rows$heading[is_first], font = 2)
  write(1, heights, ifelse(is.na(rows$level), "", paste0("   ", rows$level)))
  write(2, heights, numbers)
  write(2, (heights + 1)[has_line], rows[["aside"]][has_line], col = "grey35")
}

# "0.71 (0.55, 0.91)", with the digits that the narrowest interval needs. A small ratio keeps two of its own.
forest_numbers <- function(rows, is_log) {
  widths <- rows$upper - rows$lower
  digits <- min(max(1 - floor(log10(min(widths[is.finite(widths) & widths > 0], 1e3))), 0), 6)
  number <- function(values) {
    rounded <- round(values, digits) + 0
    is_lost <- is_log & values > 0 & values < 10^(1 - digits)
    trimws(ifelse(is_lost %in% TRUE, formatC(values, digits = 2, format = "g"), sprintf("%.*f", digits, rounded)))
  }
  paste0(number(rows$estimate), " (", number(rows$lower), ", ", number(rows$upper), ")")
}

# An axis that holds `none` and every estimate. On a log scale, a limit that is over 20 times further out is cut.
estimate_range <- function(rows, none, is_log) {
  usable <- function(values) values[is.finite(values) & (!is_log | values > 0)]
  inner <- range(none, usable(rows$estimate))
  ends <- range(inner, usable(c(rows$lower, rows$upper)))
  if (is_log) pmin(pmax(ends, inner[1] / 20), inner[2] * 20) * c(0.95, 1.05) else axis_range(ends, "y", "")
}

# The `estimate` of each of `groups` over `time`: dots on bars, or a line in a ribbon where there are many times.
draw_over_time <- function(table, groups, label, response, none, is_log, overrides) {
  times <- unique(table$time)
  groups <- split(table, factor(groups, unique(groups)))
  xlim <- if (length(times) > 1) grDevices::extendrange(times) else times * c(0.9, 1.1)
  aside <- local_legend_room(names(groups))
  open_frame(
    xlim = xlim, ylim = estimate_range(table, none, is_log), xlab = time_label(response), ylab = label,
    log = if (is_log) "y" else "", overrides = overrides
  )
  graphics::abline(h = none, col = "grey60", lty = 2)
  colours <- curve_colours(length(groups))
  for (index in seq_along(groups)) {
    shift <- (length(times) <= 6) * diff(xlim) / 50 * (index - (length(groups) + 1) / 2)
    own <- groups[[index]]
    draw_estimates(own$time + shift, own$estimate, own$lower, own$upper, colours[index], length(times) > 6)
  }
  limits <- list(table[c("time", "lower")], table[c("time", "upper")])
  add_legend(names(groups), limits, col = colours, lwd = 2, aside = aside)
}
