# The heat map of S(t | x) over time and one covariate.

draw_heat_maps <- function(fit, names, overrides) {
  local_panels(length(names))
  local_par(list(mar = graphics::par("mar") + c(0, 0, 0, 3)))
  for (name in names) draw_heat_map(fit, name, overrides)
}

draw_heat_map <- function(fit, name, overrides) {
  covariate <- fit$covariates[[name]]
  codes <- covariate_grid(fit, name, 80)
  time_edges <- seq(0, max(overrides$ylim %||% last_time(fit), .Machine$double.xmin), length.out = 121)
  times <- time_edges[-1] - time_edges[2] / 2
  result <- estimate_curves(fit, moved_points(fit, name, codes), times)
  curves <- result$curves
  grid <- function(column) t(vapply(curves, function(curve) curve[[column]][seq_along(times)], times))
  survival <- grid("surv")
  is_thin <- is.na(survival) | grid("n_risk") < least_effective_size | outer(result$support$until, times, "<")

  half_step <- if (length(codes) > 1) diff(codes) / 2 else 0.5
  edges <- c(codes[1] - half_step[1], codes + c(half_step, half_step[length(half_step)])[seq_along(codes)])
  open_covariate_frame(
    covariate, if (is_numeric_covariate(covariate)) edges else codes, ylim = range(time_edges), xaxs = "i", yaxs = "i",
    ylab = time_label(fit$response), overrides = overrides
  )
  breaks <- pretty(c(min(survival[!is_thin], 0.99), 1), 10)
  colours <- grDevices::hcl.colors(length(breaks) - 1, "viridis")
  cells <- matrix(colours[findInterval(survival, breaks, all.inside = TRUE)], length(codes))
  cells[is_thin] <- veiled(cells[is_thin])
  palette <- unique(as.vector(cells))
  graphics::image(
    edges, time_edges, matrix(match(cells, palette), length(codes)), col = palette, breaks = 0:length(palette) + 0.5,
    add = TRUE
  )
  graphics::box()
  draw_colour_key(breaks, colours)
  if (any(is_thin)) {
    graphics::mtext(
      paste("Pale: fewer than", least_effective_size, "effective units at risk"), adj = 1, line = 0.2,
      cex = 0.8 * graphics::par("cex")
    )
  }
}

# Mixed with white, not overlaid: translucent cells would show their seams.
veiled <- function(colours) {
  grDevices::rgb(
    t(0.25 * grDevices::col2rgb(replace(colours, is.na(colours), "white")) + 0.75 * 255), maxColorValue = 255
  )
}

draw_colour_key <- function(breaks, colours) {
  right <- function(lines) graphics::grconvertX(graphics::grconvertX(1, "npc", "lines") + lines, "lines", "user")
  heights <- graphics::grconvertY(seq(0, 0.9, length.out = length(breaks)), "npc", "user")
  graphics::rect(right(0.8), heights[-length(heights)], right(1.7), heights[-1], col = colours, border = NA, xpd = NA)
  labelled <- seq(length(breaks), 1, by = -2)
  graphics::text(right(2), heights[labelled], format(breaks)[labelled], adj = 0, cex = 0.85, xpd = NA)
  graphics::text(right(0.8), graphics::grconvertY(0.97, "npc", "user"), "Survival", adj = 0, cex = 0.85, xpd = NA)
}
