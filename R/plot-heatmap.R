# The heat map of S(t | x) over time and one covariate.

draw_heat_maps <- function(fit, names, overrides) {
  local_panels(length(names))
  local_par(list(mar = graphics::par("mar") + c(0, 0, 0, 3.5)))
  for (name in names) draw_heat_map(fit, name, overrides)
}

thin_colour <- "grey85"

# The `survival` on a grid of `codes` and of times between the `edges`, and where the data are thin.
survival_map <- function(fit, name, codes, end) {
  edges <- seq(0, max(end, .Machine$double.xmin), length.out = 121)
  times <- edges[-1] - edges[2] / 2
  result <- estimate_curves(fit, moved_points(fit, name, codes), times)
  grid <- function(column) t(vapply(result$curves, function(curve) curve[[column]][seq_along(times)], times))
  is_thin <- is.na(grid("surv")) | grid("n_risk") < least_effective_size | outer(result$support$until, times, "<")
  list(edges = edges, survival = grid("surv"), is_thin = is_thin)
}

draw_heat_map <- function(fit, name, overrides) {
  covariate <- fit$covariates[[name]]
  codes <- covariate_grid(fit, name, 80)
  map <- survival_map(fit, name, codes, max(overrides$ylim %||% plotted_times(fit)))
  # By default the map ends where half of it has run out of data.
  last <- max(which(colMeans(map$is_thin) <= 0.5), 0)
  if (is.null(overrides$ylim) && last %in% 1:110) map <- survival_map(fit, name, codes, map$edges[last + 1])

  half_step <- if (length(codes) > 1) diff(codes) / 2 else 0.5
  edges <- c(codes[1] - half_step[1], codes + c(half_step, half_step[length(half_step)])[seq_along(codes)])
  open_covariate_frame(
    covariate, if (is_numeric_covariate(covariate)) edges else codes, ylim = range(map$edges), xaxs = "i", yaxs = "i",
    ylab = time_label(fit$response), is_off = name %in% ignored_covariates(fit), overrides = overrides
  )
  breaks <- pretty(c(min(map$survival[!map$is_thin], 0.99), 1), 10)
  colours <- grDevices::hcl.colors(length(breaks) - 1, "viridis")
  cells <- replace(findInterval(map$survival, breaks, all.inside = TRUE), map$is_thin, 0)
  graphics::image(
    edges, map$edges, matrix(cells, length(codes)), col = c(thin_colour, colours), breaks = 0:length(breaks) - 0.5,
    add = TRUE
  )
  graphics::box()
  draw_colour_key(breaks, colours, any(map$is_thin))
}

draw_colour_key <- function(breaks, colours, has_thin) {
  right <- function(lines) graphics::grconvertX(graphics::grconvertX(1, "npc", "lines") + lines, "lines", "user")
  heights <- graphics::grconvertY(seq(0.2 * has_thin, 0.9, length.out = length(breaks)), "npc", "user")
  graphics::rect(right(0.8), heights[-length(heights)], right(1.7), heights[-1], col = colours, border = NA, xpd = NA)
  labelled <- seq(length(breaks), 1, by = -2)
  graphics::text(right(2), heights[labelled], format(breaks)[labelled], adj = 0, cex = 0.85, xpd = NA)
  graphics::text(right(0.8), graphics::grconvertY(0.97, "npc", "user"), "Survival", adj = 0, cex = 0.85, xpd = NA)
  if (has_thin) {
    swatch <- graphics::grconvertY(c(0, 0.08), "npc", "user")
    graphics::rect(right(0.8), swatch[1], right(1.7), swatch[2], col = thin_colour, border = NA, xpd = NA)
    text <- paste0("under ", least_effective_size, "\nat risk")
    graphics::text(right(2), mean(swatch), text, adj = 0, cex = 0.75, xpd = NA)
  }
}
