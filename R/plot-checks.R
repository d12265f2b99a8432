# The diagnostic plots of `check_fit()`.

draw_residual_hazard <- function(pairs, overrides) {
  # A step this high has under five rows at risk.
  last <- match(TRUE, diff(pairs$observed) > 1 / least_effective_size & seq_along(pairs$observed[-1]) >= 20)
  if (!is.na(last)) pairs <- lapply(pairs, utils::head, last)
  label <- "Residual H(time | x)"
  margins <- 2 * sqrt(cumsum(diff(c(0, pairs$observed))^2))
  draw_agreement(pairs, overrides, margins, xlab = label, ylab = "Its cumulative hazard", main = "Residual hazard")
}

draw_quantiles <- function(pairs, fit, overrides) {
  label <- paste("Fitted quantile of", fit$response$name)
  draw_agreement(pairs, overrides, xlab = label, ylab = "Observed quantile", main = "Q-Q")
}

draw_agreement <- function(pairs, overrides, margins = NULL, ...) {
  limits <- axis_range(unlist(pairs), "x", "")
  open_frame(xlim = limits, ylim = limits, ..., overrides = overrides)
  if (!is.null(margins)) draw_ribbon(pairs$expected, pairs$expected - margins, pairs$expected + margins, "grey50")
  graphics::abline(0, 1, col = "grey50", lty = 2)
  graphics::points(pairs$expected, pairs$observed, col = translucent(curve_colours(1), 0.7), pch = 16, cex = 0.8)
  add_legend("a perfect fit", list(pairs[c("expected", "observed")], list(limits, limits)), col = "grey50", lty = 2)
}

draw_against <- function(fit, against, panel, overrides) {
  curves <- panel_curves(fit, list(panel), read_band(fit))[[1]]
  xlim <- overrides$xlim %||% plotted_times(fit)
  times <- seq(0, min(max(xlim), last_time(fit)), length.out = 400)
  newdata <- list2DF(point_variables(fit, panel$points, against_variables(against)), count_points(panel$points))
  survival <- vapply(split(newdata, seq_len(nrow(newdata))), model_survival, times, model = against, times = times)
  shared <- list(xlim = xlim, ylim = range(shared_heights(list(curves), max(xlim)), survival), legend = FALSE)
  for (label in curves$curve_names) {
    own <- curves[label]
    main <- if (!is.null(panel$name)) paste(panel$name, "=", label)
    do.call(plot, c(list(own), utils::modifyList(c(shared, main = main), overrides)), quote = TRUE)
    theirs <- list(times, survival[, match(label, panel$labels)])
    graphics::lines(theirs[[1]], theirs[[2]], col = curve_colours(2)[2], lty = 2, lwd = 2)
    paths <- list(theirs, list(own$time, own$surv), list(own$time, own$lower), list(own$time, own$upper))
    if (label == curves$curve_names[1]) {
      paths <- Filter(function(path) length(path[[2]]) > 0, paths)
      add_legend(c("this fit", class(against)[1]), paths, col = curve_colours(2), lty = 1:2, lwd = 2)
    }
  }
}

model_survival <- function(model, row, times) {
  if (inherits(model, "coxph")) {
    curve <- if (ncol(row) > 0) survfit(model, row, se.fit = FALSE) else survfit(model, se.fit = FALSE)
    return(c(1, curve$surv)[findInterval(times, curve$time) + 1])
  }
  failed <- stats::plogis(seq(-12, 8, by = 0.02))
  quantiles <- as.vector(stats::predict(model, row, type = "quantile", p = failed))
  stats::approx(quantiles, 1 - failed, times, rule = 2, ties = mean)$y
}
