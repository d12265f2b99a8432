# The plots of `explain_fit()`.

#' @rdname explain_fit
#' @param row A whole number: the row whose waterfall is drawn, from the average row's risk to its own. By default,
#'   several rows are drawn as a swarm, with a dot for each row and covariate.
#' @export
plot.fit_explanation <- function(x, row = NULL, ...) {
  values <- contribution_matrix(x)
  if (!is.null(row)) row <- check_count(row, "row", most = ncol(values))
  rows <- intersect(row %||% seq_len(ncol(values)), which(!is.na(x$risk)))
  if (length(rows) == 0) {
    fail("There is no risk to draw.", i = "Give a row that has all its covariates.")
  }
  shown <- utils::head(order(-rowMeans(abs(values[, rows, drop = FALSE]))), most_explained_covariates)
  if (length(rows) == 1) {
    labels <- paste(rownames(values), "=", x$value[x$row == rows])[shown]
    others <- if (nrow(values) > length(shown)) sum(values[-shown, rows])
    labels <- c(labels, if (!is.null(others)) paste(nrow(values) - length(shown), "others"))
    draw_waterfall(x, c(values[shown, rows], others), labels, list(...))
  } else {
    draw_swarm(x, values[shown, rows, drop = FALSE], about(x)$codes[rows, shown, drop = FALSE], list(...))
  }
  invisible(x)
}

draw_waterfall <- function(x, values, labels, overrides) {
  risks <- x$average + cumsum(c(0, values))
  count <- length(values)
  span <- max(diff(range(risks)), 1e-3 * risks[1], 1e-12)
  size <- open_lines(
    c(reference_name(x), labels, "this row"), xlim = range(risks) + c(-0.05, 0.25) * span, xlab = about(x)$title,
    overrides = overrides
  )
  heights <- -1 - seq_len(count)
  graphics::segments(risks, c(-1, heights), risks, c(heights, -count - 2), col = "grey60")
  colours <- curve_colours(2)[1 + (values > 0)]
  graphics::rect(risks[-count - 1], heights - 0.35, risks[-1], heights + 0.35, col = colours, border = NA)
  ends <- c(1, count + 1)
  graphics::points(risks[ends], c(-1, -count - 2), pch = 19)
  decimals <- max(2 - floor(log10(span)), 3) - (span < 0.1)
  changes <- sub("^[-+]0\\.0*$", "0", formatC(values, decimals, format = "f", flag = "+"))
  text <- c(changes, formatC(risks[ends], decimals, format = "f"))
  places <- c(pmax(risks[-1], risks[-count - 1]), risks[ends])
  graphics::text(places, c(heights, -1, -count - 2), text, pos = 4, cex = size, xpd = NA)
}

most_swarm_rows <- 2000

# A dot's colour is the rank of its value, and its height spreads those that would hide each other.
draw_swarm <- function(x, values, codes, overrides) {
  rows <- spread_evenly(seq_len(ncol(values)), most_swarm_rows)
  ends <- range(values, 0)
  open_lines(
    rownames(values), xlim = ends, xlab = paste0(about(x)$title, ", less that of the ", reference_name(x)),
    overrides = overrides
  )
  graphics::abline(v = 0, col = "grey60")
  palette <- grDevices::colorRampPalette(c(curve_colours(2)[1], "grey75", curve_colours(2)[2]))(51)
  for (place in seq_len(nrow(values))) {
    own <- values[place, rows]
    bins <- round(60 * (own - ends[1]) / max(diff(ends), 1e-300))
    turn <- stats::ave(own, bins, FUN = seq_along)
    spread <- (turn %/% 2) * (-1)^turn
    ranks <- rank(codes[rows, place], na.last = "keep")
    shades <- ranks - min(ranks, Inf, na.rm = TRUE)
    colours <- palette[1 + round(50 * shades / max(shades, 1e-9, na.rm = TRUE))]
    graphics::points(
      own, 0.4 * spread / max(abs(spread), 10) - place, pch = 16, cex = 0.6,
      col = translucent(replace(colours, is.na(colours), "black"), 0.7)
    )
  }
  keys <- c("low value, first level", "high value, last level", if (anyNA(codes[rows, ])) "missing")
  graphics::legend(
    "bottom", keys, col = c(curve_colours(2), "black"), pch = 16, bty = "n", horiz = TRUE, cex = 0.85, inset = 1,
    xpd = NA
  )
}
