# The diagnostic plots of `check_fit()`.

draw_residual_hazard <- function(pairs, overrides) {
  label <- "Residual H(time | x)"
  draw_agreement(pairs, overrides, xlab = label, ylab = "Its cumulative hazard", main = "Residual hazard")
}

draw_quantiles <- function(pairs, fit, overrides) {
  label <- paste("Fitted quantile of", fit$response$name)
  draw_agreement(pairs, overrides, xlab = label, ylab = "Observed quantile", main = "Q-Q")
}

draw_agreement <- function(pairs, overrides, ...) {
  limits <- axis_range(unlist(pairs), "x", "")
  open_frame(xlim = limits, ylim = limits, ..., overrides = overrides)
  graphics::abline(0, 1, col = "grey50", lty = 2)
  graphics::points(pairs$expected, pairs$observed, col = translucent(curve_colours(1), 0.7), pch = 16, cex = 0.8)
  graphics::legend("topleft", legend = "a perfect fit", col = "grey50", lty = 2, bty = "n", cex = 0.85)
}

draw_against <- function(fit, against, panel, overrides) {
  panel$title <- paste0(panel$title, if (!is.null(panel$title)) ", with ", class(against)[1], " dashed")
  draw_curve_panels(fit, list(panel), read_band(fit), overrides)
  times <- seq(0, min(graphics::par("usr")[2], last_time(fit)), length.out = 400)
  newdata <- list2DF(point_variables(fit, panel$points, against_variables(against)), count_points(panel$points))
  survival <- vapply(split(newdata, seq_len(nrow(newdata))), model_survival, times, model = against, times = times)
  graphics::matlines(times, survival, col = curve_colours(nrow(newdata)), lty = 2, lwd = 1.5)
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
