# The diagnostic plots of `check_fit()`.

most_residuals <- 750

# Rows spread evenly over time, their weights, and each one's cumulative hazard at all of their `times`.
row_hazards <- function(fit) {
  sample <- fit$sample
  evenly <- function(rows) rows[unique(round(seq(1, length(rows), length.out = min(length(rows), most_residuals))))]
  by_status <- split(seq_along(sample$exit), sample$status)
  chosen <- lapply(by_status, evenly)
  rows <- unlist(chosen, use.names = FALSE)
  weight <- sample$frequency[rows] * rep(lengths(by_status) / lengths(chosen), lengths(chosen))
  times <- sort(unique(c(sample$entry[rows], sample$exit[rows])))
  hazard <- predict_points(fit, sample_points(fit, rows), times, "cumhaz")$values
  list(
    entry = sample$entry[rows], exit = sample$exit[rows], status = sample$status[rows], weight = unname(weight),
    times = times, hazard = pmin(hazard, 700)
  )
}

# The product-limit curve of `rows`, as they are or on another clock.
pooled_curve <- function(rows, entry = rows$entry, exit = rows$exit) {
  data <- data.frame(exit, status = rows$status)
  formula <- if (is.null(entry)) Surv(exit, status) ~ 1 else Surv(entry, exit, status) ~ 1
  without_cautions(
    survfit(localsurv(formula, data, weights = rows$weight, na.action = stats::na.omit), conf.type = "none")
  )
}

draw_residual_hazard <- function(rows, overrides) {
  at_own <- function(times) if (!is.null(times)) rows$hazard[cbind(seq_along(times), match(times, rows$times))]
  curve <- pooled_curve(rows, at_own(rows$entry), at_own(rows$exit))
  is_event <- curve$n.event > 0
  draw_agreement(
    curve$time[is_event], curve$cumhaz[is_event], overrides,
    xlab = "Residual H(time | x)", ylab = "Its cumulative hazard", main = "Residual hazard"
  )
}

draw_quantiles <- function(rows, fit, overrides) {
  # The hazard of the whole sample is the mean of the hazards of the rows at risk.
  has_entered <- if (is.null(rows$entry)) TRUE else outer(rows$entry, rows$times, "<")
  at_risk <- rows$weight * (outer(rows$exit, rows$times, ">=") & has_entered)
  gains <- rows$hazard - cbind(0, rows$hazard[, -ncol(rows$hazard), drop = FALSE])
  implied <- cumsum(colSums(at_risk * gains) / pmax(colSums(at_risk), .Machine$double.xmin))
  observed <- pooled_curve(rows)
  levels <- -log1p(expm1(-min(max(implied), max(observed$cumhaz))) * stats::ppoints(50))
  reached <- function(time, hazard) time[findInterval(levels, cummax(hazard), left.open = TRUE) + 1]
  draw_agreement(
    reached(rows$times, implied), reached(observed$time, observed$cumhaz), overrides,
    xlab = paste("Fitted quantile of", fit$response$name), ylab = "Observed quantile", main = "Q-Q"
  )
}

draw_agreement <- function(x, y, overrides, ...) {
  limits <- axis_range(c(x, y), "x", "")
  open_frame(xlim = limits, ylim = limits, ..., overrides = overrides)
  graphics::abline(0, 1, col = "grey50", lty = 2)
  graphics::points(x, y, col = translucent(curve_colours(1), 0.7), pch = 16, cex = 0.8)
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
