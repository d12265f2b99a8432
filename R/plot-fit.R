#' Plot a fit
#'
#' Three views of a fit, each with a panel for each covariate. The other covariates stay at their means and
#' commonest levels.
#'
#' * `"curves"`: the curves at a covariate's 10th, 50th and 90th percentiles, or at its levels.
#' * `"heatmap"`: S(t | x) over time and the covariate. Where fewer than 5 effective units are at risk, the map is
#'   grey.
#' * `"bandwidth"`: the leave-one-out log-likelihood as the covariate's bandwidth moves, less that of the fit.
#'   Differences under about 2 are within chance. `"cv"` stays a little beside the peak on purpose.
#'
#' @param x A fit from [localsurv()] or [localaft()].
#' @param type A string: the view.
#' @param covariates A character vector: the covariates to show. By default all, or for the heat map the most
#'   influential.
#' @param conf.int A logical: whether curves have their pointwise 95% bands.
#' @param ... Further arguments of [plot.localsurvfit()] or [graphics::plot.default()].
#'
#' @return `x`, invisibly.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno + celltype, data = survival::veteran)
#' plot(fit, xlim = c(0, 400))
#' plot(fit, "heatmap", "karno")
#' plot(fit, "bandwidth")
#' @export
plot.localsurv <- function(x, type = c("curves", "heatmap", "bandwidth"), covariates = NULL, conf.int = TRUE, ...) {
  fit <- check_fitted(x)
  switch(check_choice(type),
    curves = draw_curve_panels(fit, contrast_panels(fit, covariates), panel_band(fit, conf.int), list(...)),
    heatmap = draw_heat_maps(fit, check_covariate_names(fit, covariates %||% most_influential(fit)), list(...)),
    bandwidth = draw_criterion(fit, check_covariate_names(fit, covariates), list(...))
  )
  invisible(x)
}

most_levels_drawn <- 7

# With so many failures, a law's normal limits look like those of its likelihood, which would take minutes.
panel_band <- function(fit, conf.int) {
  read_band(fit, conf.int, if (is_parametric(fit) && count_events(fit$sample) >= 500) "log-log")
}

# For each covariate its `name` and `title`, and the `points` and `labels` of its quantiles `probs` or main levels.
contrast_panels <- function(fit, covariates, probs = c(0.1, 0.5, 0.9)) {
  if (length(varied_covariates(fit)) == 0) {
    return(list(list(points = typical_point(fit), labels = "all")))
  }
  off <- ignored_covariates(fit)
  lapply(check_covariate_names(fit, covariates), function(name) {
    values <- covariate_values(fit, name, probs)
    if (length(values) > most_levels_drawn) {
      values <- sort(commonest_levels(fit, name)[seq_len(most_levels_drawn)])
    }
    points <- moved_points(fit, name, values)
    temperature <- temperature_of(fit$covariates[[name]])
    shown <- if (is.null(temperature)) decode(fit$covariates[[name]], values) else as_celsius(values)
    list(
      name = name, title = marked_name(temperature %||% name, name %in% off), points = points,
      labels = format_values(shown, 3)
    )
  })
}

# The curves of each of `panels` that have data, as survfit objects.
panel_curves <- function(fit, panels, band) {
  points <- list(covariates = do.call(rbind, lapply(panels, function(panel) panel$points$covariates)))
  labels <- lapply(panels, `[[`, "labels")
  # A picture has room for no more steps than this.
  times <- if (length(fit$sample$exit) > 20000 && !is_parametric(fit)) seq(0, last_time(fit), length.out = 2000)
  result <- estimate_curves(fit, points, times, band = band)
  result$curves <- with_observed(result$curves, fit, points)
  titles <- rep(vapply(panels, function(panel) panel$title %||% "", ""), lengths(labels))
  warn_about_support(fit, points, result$support, name_labels(trimws(paste(titles, unlist(labels)))))
  rows <- split(seq_along(result$curves), rep(seq_along(panels), lengths(labels)))
  Map(function(rows, labels) {
    has_data <- result$support$size[rows] > 0
    if (any(has_data)) {
      new_curves(
        result$curves[rows[has_data]], labels[has_data], fit, band,
        support = lapply(result$support, `[`, rows[has_data])
      )
    }
  }, rows, labels)
}

draw_curve_panels <- function(fit, panels, band, overrides) {
  curves <- panel_curves(fit, panels, band)
  xlim <- overrides$xlim %||% if (is.null(overrides$xmax)) plotted_times(fit) / (overrides$xscale %||% 1)
  shared <- list(conf.int = !is.null(band))
  shared$xlim <- if (is.null(overrides$fun)) xlim
  if (length(panels) > 1 && is.null(overrides$fun) && !isTRUE(fit[["repeats"]])) {
    shared$ylim <- shared_heights(curves, overrides$xmax %||% (max(xlim) * (overrides$xscale %||% 1)))
  }
  local_panels(length(panels), shared = c("x", "y"))
  for (index in which(!vapply(curves, is.null, TRUE))) {
    panel <- panels[[index]]
    colours <- panel$colours %||% curve_colours(length(panel$labels))
    colours <- colours[match(curves[[index]]$curve_names, panel$labels)]
    arguments <- c(list(main = panel$title, legend = !is.null(panel$title) || is_competing(fit)), shared)
    arguments$col <- if (!is.null(panel$title)) colours
    do.call(plot, c(list(curves[[index]]), utils::modifyList(arguments, overrides)), quote = TRUE)
  }
}

# The range of the probabilities of all `curves` and their bands, up to the time `end`.
shared_heights <- function(curves, end) {
  heights <- function(curve) {
    if (is.null(curve$states)) {
      return(c(1, cbind(curve$surv, curve$lower)[curve$time <= end, ]))
    }
    c(0, (curve$upper %||% curve$pstate)[curve$time <= end, -1])
  }
  range(lapply(Filter(length, curves), heights), na.rm = TRUE)
}

draw_criterion <- function(fit, names, overrides) {
  names <- intersect(names, names(fit$bandwidth))
  if (length(names) == 0) {
    fail("{.fn strata} terms have no bandwidth.", i = "Choose a covariate that has one.")
  }
  criterion <- bandwidth_criterion(fit, names)
  colour <- curve_colours(1)
  local_panels(length(names), shared = c("x", "y"))
  for (name in names) {
    rows <- criterion[criterion$covariate == name, ]
    finite <- rows[is.finite(rows$bandwidth), ]
    is_numeric <- is_numeric_covariate(fit$covariates[[name]])
    # Inf is drawn one doubling beyond the rest.
    place <- function(bandwidth) pmin(bandwidth, 2 * max(finite$bandwidth, if (nrow(finite) == 0) 1))
    open_frame(
      xlim = range(place(rows$bandwidth)),
      ylim = c(max(min(rows$gain, -1), -25), max(rows$gain, 0.05 * pmin(25, -rows$gain))),
      xaxt = "n", log = if (is_numeric) "x" else "", main = marked_name(name, name %in% ignored_covariates(fit)),
      xlab = "Bandwidth", ylab = "Change in log-likelihood", overrides = overrides
    )
    ticks <- fitting_ticks(1)$ticks
    # The last tick gives way to Inf.
    ticks <- if (is_numeric) c(ticks[ticks <= max(finite$bandwidth, 0) / 2], Inf) else ticks
    draw_level_axis(place(ticks), format_values(ticks))
    graphics::lines(finite$bandwidth, finite$gain, col = colour, lwd = 2)
    if (is_numeric) graphics::points(place(Inf), rows$gain[nrow(rows)], col = colour)
    graphics::points(place(fit$bandwidth[[name]]), 0, pch = 19, col = curve_colours(2)[2])
    graphics::text(place(fit$bandwidth[[name]]), 0, "in use", pos = 3, cex = 0.85, col = curve_colours(2)[2], xpd = NA)
  }
}
