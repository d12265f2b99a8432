# Bootstrap samples of a fit. A set of replicates is its `seeds`, and for an accelerated fit their `slopes`.

# `B` new replicates. Without `B`, an accelerated fit's own, or 200.
replicates_of <- function(fit, B = NULL) {
  if (is.null(B) && !is.null(fit$replicates)) {
    return(fit$replicates)
  }
  seeds <- draw_seeds(B %||% 200)
  if (is_accelerated(fit)) replicate_slopes(fit, seeds) else list(seeds = seeds)
}

take_replicates <- function(replicates, indices) {
  list(
    seeds = replicates$seeds[indices],
    slopes = if (!is.null(replicates$slopes)) replicates$slopes[, indices, drop = FALSE]
  )
}

# A matrix with a column for each replicate. `...` names the statistic: each point's `times`, or a `horizon`.
resample <- function(fit, points, replicates, start, ...) {
  parts <- lapply(chunks(length(replicates$seeds), least = worker_count()), take_replicates, replicates = replicates)
  results <- map_chunks(
    parts, resample_chunk, fit = for_workers(fit), points = points, start = start, ..., task = "Resampling"
  )
  if (any(join_fields(results, "unsettled")$unsettled)) {
    caution(support_messages$unsettled, class = "unsettled", .envir = rlang::env(unsettled = "some bootstrap samples"))
  }
  do.call(cbind, lapply(results, `[[`, "values"))
}

resample_chunk <- function(replicates, fit, points, ...) {
  call_core(core_resample, c(core_query(fit, points, ...), replicates), "Resampling")
}

# The slopes on each bootstrap sample. Samples on which they cannot be found are left out.
replicate_slopes <- function(fit, seeds) {
  parts <- lapply(chunks(length(seeds), least = worker_count()), function(indices) seeds[indices])
  slopes <- do.call(cbind, map_chunks(parts, slopes_chunk, fit = for_workers(fit), task = "Resampling the slopes"))
  found <- which(!is.na(colSums(slopes)))
  if (length(found) < 0.95 * length(seeds)) {
    caution(
      "The slopes could not be found on {length(seeds) - length(found)} of {length(seeds)} bootstrap samples.",
      i = "Standard errors and bands may be too small. Merge levels with few events, or use fewer covariates.",
      class = "replicates_lost"
    )
  }
  take_replicates(list(seeds = seeds, slopes = slopes), found)
}

slopes_chunk <- function(seeds, fit) {
  request <- list(sample = fit$sample, design = fit$design, method = fit$method, seeds = seeds)
  call_core(core_slopes, request, "Resampling the slopes")$values
}
