# Bootstrap samples of a fit. A set of replicates is its `seeds`, and perhaps the `slopes` that were fitted to each.

# `B` new replicates. Without `B`, the fit's own, or 200.
replicates_of <- function(fit, B = NULL) {
  if (is.null(B) && !is.null(fit$replicates)) {
    return(fit$replicates)
  }
  replicates_for(fit, draw_seeds(B %||% 200))
}

take_replicates <- function(replicates, indices) {
  list(
    seeds = replicates$seeds[indices],
    slopes = if (!is.null(replicates$slopes)) replicates$slopes[, indices, drop = FALSE]
  )
}

# A matrix with a column for each replicate. `request` has the `start`, and the `measure`: "survival" at each point's
# `times`, "areas" up to a `horizon`, or the "answers" to a question, or their "means" with some `shares`.
resample <- function(fit, points, replicates, request) {
  parts <- lapply(chunks(length(replicates$seeds), least = worker_count()), take_replicates, replicates = replicates)
  results <- map_chunks(
    parts, resample_chunk, fit = fit, points = points, request = request, task = "Resampling"
  )
  if (any(join_fields(results, "unsettled")$unsettled)) {
    caution(support_messages$unsettled, class = "unsettled", .envir = rlang::env(unsettled = "some bootstrap samples"))
  }
  do.call(cbind, lapply(results, `[[`, "values"))
}

# Without `replicates`, it is of the rows as they are.
resample_chunk <- function(replicates, fit, points, request) {
  call_core("resample", c(core_query(fit, points), request, core_replicates(replicates)), "Resampling")
}

core_replicates <- function(replicates) {
  list(
    rows = if (is.null(replicates)) "observed" else "bootstrap", seeds = replicates$seeds,
    coefficients = replicates$slopes %||% matrix(0, 0, length(replicates$seeds))
  )
}
