# A widened band allows for the bias of smoothing. It is the union of two bands: one at a raised level, for the bias
# that is usual at a good bandwidth, and one from a narrower window, which follows the bias where it is larger.

# The share of the window's volume that the narrower one has.
narrow_volume <- 0.6

count_smoothed <- function(fit) {
  sum(fit$bandwidth > 0 & !is_switched_off(fit))
}

# At the bandwidths with the least squared error, the squared bias is p/4 of the variance, for p covariates.
raised <- function(band, fit) {
  band$critical <- stats::qchisq(band$level, 1, ncp = count_smoothed(fit) / 4)
  band$level <- stats::pchisq(band$critical, 1)
  band
}

narrowed <- function(fit) {
  shrinking <- narrow_volume^(1 / max(1, count_smoothed(fit)))
  # A covariate may have been switched off wrongly, so each gets a wide window. A repeated one says nothing new.
  distinct <- names(without_repeats(fit)$bandwidth)
  off <- distinct[fit$bandwidth[distinct] == Inf]
  spreads <- vapply(fit$sample$covariates[off], weighted_sd, 0, fit$sample$frequency)
  fit$bandwidth[off] <- ifelse(spreads > 0 & is.finite(spreads), 2 * sqrt(length(off)) * spreads, Inf)
  fit$bandwidth[distinct] <- shrinking * fit$bandwidth[distinct]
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
