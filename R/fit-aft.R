# The accelerated failure time model, as a model.

# The slopes of the rows as they are, or of the bootstrap sample of each of `seeds`.
fit_slopes <- function(seeds, fit) {
  request <- list(
    family = "aft", sample = core_sample(fit$sample), design = fit$design, method = fit$method,
    seeds = seeds, is_interval = !has_exit_times(fit)
  )
  call_core("fit", request, if (is.null(seeds)) "Fitting the slopes" else "Resampling the slopes")
}

# A fit of format 1 has a term for each covariate, and no `regression`.
slope_design <- function(fit, columns, rows) {
  terms <- fit[["regression"]]$ordinary
  if (is.null(terms)) covariate_design(fit$covariates, columns, rows) else term_columns(fit, terms, columns, rows)
}

# nolint start: object_name_linter, object_length_linter. These are methods of the generics in fit-generics.R.

#' @export
core_model.localaft <- function(fit) {
  list(
    family = "aft", sample = scaled_sample(fit), kernel = core_kernel(fit), design = fit$design,
    slopes = fit$coefficients, smoothing = core_smoothing(fit[["smooth"]]), is_interval = !has_exit_times(fit)
  )
}

#' @export
core_designs.localaft <- function(fit, points) {
  list(design = centred(slope_design(fit, point_columns(points), count_points(points)), fit$centre))
}

#' @export
estimator_name.localaft <- function(fit) {
  paste0("accelerated failure time (", fit$method, ")")
}

#' @export
sound_parts.localaft <- function(fit) {
  terms <- holds(
    fit$format_version == 1 || sum(term_widths(fit, fit[["regression"]]$ordinary)) == ncol(fit[["design"]])
  )
  c(NextMethod(), slopes = holds(is_sound_regression(fit)), terms = terms)
}

# A fit that was made with `B = 0` has no band by default.
#' @export
band_rules.localaft <- function(fit) {
  rules <- list(types = c("bootstrap", wald_types), has_variance = FALSE, skips = is.null(fit$replicates))
  utils::modifyList(NextMethod(), rules)
}

# Samples on which the slopes cannot be found are left out.
#' @export
replicates_for.localaft <- function(fit, seeds) {
  parts <- lapply(chunks(length(seeds), least = worker_count()), function(indices) seeds[indices])
  results <- map_chunks(parts, fit_slopes, fit = fit, task = "Resampling the slopes")
  slopes <- do.call(cbind, lapply(results, `[[`, "values"))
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

#' @export
settings_lines.localaft <- function(fit) {
  c(
    Ties = if (isTRUE(fit[["rounding"]] > 0)) {
      paste("events are spread over steps of", format(fit$rounding, digits = 3))
    },
    if (fit$bandwidth_method != "given" || !all(is_switched_off(fit))) NextMethod()
  )
}

# Whatever its bandwidth, each covariate has its slope.
#' @export
ignored_covariates.localaft <- function(fit) NULL

#' @export
shrunk_covariates.localaft <- function(fit) NULL

#' @export
extrapolated_covariates.localaft <- function(fit) names(which(is_switched_off(fit)))

#' @export
refitted.localaft <- function(fit) with_slopes(fit)

#' @export
comparing_model.localaft <- function(fit, by, within) list(fit = fit, is_resampled = TRUE)

#' @export
outcome_model.localaft <- function(fit) fit

#' @export
curve_fields.localaft <- function(fit, curves) {
  list(is_linear = !isFALSE(fit[["smooth"]] %||% FALSE))
}

# nolint end
