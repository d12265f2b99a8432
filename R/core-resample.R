# Replicates of a fit. A set of them is its `seeds`, and perhaps the `slopes` that were fitted to each. With a `size`,
# the seeds number the fit's independent errors instead, and each replicate has one of those at that size.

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
    slopes = if (!is.null(replicates$slopes)) replicates$slopes[, indices, drop = FALSE],
    size = replicates[["size"]]
  )
}

# A matrix with a column for each replicate. The `kind` of `measure` is "survival" from a `start` at each point's
# `times`, "areas" up to a `horizon`, or the "answers" to a `question`, or their "means" with some `shares`.
resample <- function(fit, points, replicates, measure) {
  parts <- lapply(chunks(length(replicates$seeds), least = worker_count()), take_replicates, replicates = replicates)
  results <- map_chunks(
    parts, resample_chunk, fit = fit, points = points, measure = measure, task = "Resampling"
  )
  if (any(join_fields(results, "unsettled")$unsettled)) {
    caution(support_messages$unsettled, class = "unsettled", .envir = rlang::env(unsettled = "some bootstrap samples"))
  }
  do.call(cbind, lapply(results, `[[`, "values"))
}

# Without `replicates`, it is of the fit as it is.
resample_chunk <- function(replicates, fit, points, measure) {
  request <- core_query(fit, points, measure = measure, replicates = core_replicates(replicates))
  call_core("resample", request, "Resampling")
}

answers_to <- function(question) {
  list(kind = "answers", question = question)
}

core_replicates <- function(replicates) {
  if (!is.null(replicates[["size"]])) {
    return(list(kind = "perturbed", errors = replicates$seeds, size = replicates$size))
  }
  if (!is.null(replicates)) list(kind = "random", seeds = replicates$seeds, slopes = replicates$slopes)
}
