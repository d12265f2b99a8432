# A widened band allows for the bias of smoothing. It also holds two others, both moved by the bias that a rough model
# of all rows finds: itself stretched a little, and the band of a narrower window.

is_smoothed <- function(fit) {
  fit$bandwidth > 0 & !is_switched_off(fit)
}

narrowed <- function(fit) {
  is_numeric <- covariate_scales(fit$covariates[names(fit$bandwidth)]) == "numeric"
  # A number's bias falls with the square of its bandwidth. A factor's falls only in proportion, and so shrinks more.
  shrinking <- ifelse(is_numeric, 0.6^(1 / sum(is_smoothed(fit))), 0.25)
  fit$bandwidth <- fit$bandwidth * ifelse(is_smoothed(fit), shrinking, 1)
  fit
}

# For each point, its hazard as a multiple of that which the fit estimates there.
hazard_ratios <- function(fit, points) {
  fit <- without_repeats(fit)
  request <- list(model = core_model(fit), points = points$covariates[, names(fit$covariates), drop = FALSE])
  call_core(core_bias, request, "Estimating the bias")$values
}

# The limits at `stretch` times their distance from the estimate, on the arcsine scale, where the spread is even.
stretched <- function(curve, stretch) {
  angle <- function(surv) asin(sqrt(surv))
  move <- function(limit) sin(pmin(pmax(stretch * angle(limit) - (stretch - 1) * angle(curve$surv), 0), pi / 2))^2
  list(lower = cummin(move(curve$lower)), upper = rev(cummax(rev(move(curve$upper)))))
}

widened_curves <- function(fit, points, times, start, band) {
  result <- banded_curves(fit, points, times, start, band)
  narrow_fit <- narrowed(fit)
  narrow <- banded_curves(narrow_fit, points, times %||% lapply(result$curves, `[[`, "time"), start, band)
  ratios <- hazard_ratios(narrow_fit, points)
  # Each covariate leaves a squared bias of about a sixth of the variance, and more at a curve's worst time.
  noncentrality <- sum(is_smoothed(fit)) / if (band$simultaneous) 4 else 6
  stretch <- sqrt(stats::qchisq(band$level, 1, ncp = noncentrality) / band$critical)
  for (index in which(result$support$size > 0)) {
    curve <- result$curves[[index]]
    for (other in c(list(stretched(curve, stretch)), if (narrow$support$size[index] > 0) narrow$curves[index])) {
      curve$lower <- pmin(curve$lower, other$lower^ratios[index])
      curve$upper <- pmax(curve$upper, other$upper^ratios[index])
    }
    result$curves[[index]] <- curve
  }
  result
}
