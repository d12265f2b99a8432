# A widened band allows for the bias of smoothing. It is the union of two bands: one at a raised level, for the bias
# that is usual at a good bandwidth, and one from a narrower window, which follows the bias where it is larger.

# The share of the window's volume that the narrower one has, for numeric covariates.
narrow_volume <- 0.6

count_smoothed <- function(fit) {
  sum(fit$bandwidth > 0 & !is_switched_off(fit))
}

# At the bandwidths with the least squared error, the squared bias is p/4 of the variance, for p covariates.
# A simultaneous band meets that bias at its worst time, and allows for twice as much.
raised <- function(band, fit) {
  band$critical <- stats::qchisq(band$level, 1, ncp = count_smoothed(fit) / if (band$simultaneous) 2 else 4)
  band$level <- stats::pchisq(band$critical, 1)
  band
}

narrowed <- function(fit) {
  # A repeated covariate says nothing new, and stays switched off.
  names <- names(without_repeats(fit)$bandwidth)
  is_numeric <- covariate_scales(fit$covariates[names]) == "numeric"
  is_off <- is_switched_off(fit)[names]
  # A factor's bias grows with its bandwidth, and a number's only with the square.
  shrinking <- ifelse(is_numeric, narrow_volume^(1 / max(1, count_smoothed(fit))), 0.25)
  bandwidth <- fit$bandwidth[names]
  # A covariate may have been switched off wrongly, so each gets a wide window.
  spreads <- vapply(fit$sample$covariates[names[is_off]], weighted_sd, 0, fit$sample$frequency)
  wide <- ifelse(spreads > 0 & is.finite(spreads), 2 * sqrt(sum(is_off)) * spreads, Inf)
  bandwidth[is_off] <- wide
  fit$bandwidth[names] <- ifelse(is_off & !is_numeric, 0.5^(1 / sum(is_off)), shrinking * bandwidth)
  fit
}

widened_curves <- function(fit, points, times, start, band) {
  result <- banded_curves(fit, points, times, start, raised(band, fit))
  narrow <- banded_curves(narrowed(fit), points, times %||% lapply(result$curves, `[[`, "time"), start, band)
  for (index in which(narrow$support$size > 0 & result$support$size > 0)) {
    result$curves[[index]]$lower <- pmin(result$curves[[index]]$lower, narrow$curves[[index]]$lower)
    result$curves[[index]]$upper <- pmax(result$curves[[index]]$upper, narrow$curves[[index]]$upper)
  }
  result
}
