# The kernel-weighted product-limit estimators, as a model. The interval and accelerated models build on it.

# With only events, or none, m is the status and there is no model to fit.
rests_on_censoring <- function(fit) {
  isTRUE(fit[["estimator"]] != "nonparametric") && has_both_statuses(fit$sample)
}

has_censoring_at_point <- function(fit) {
  fit$estimator %in% c("iglesias-perez", "gebauer") && rests_on_censoring(fit)
}

# One bandwidth for every covariate, strata too.
all_bandwidths <- function(fit) {
  bandwidth <- numeric(length(fit$covariates))
  bandwidth[covariate_scales(fit$covariates) != "stratum"] <- fit$bandwidth
  bandwidth
}

core_kernel <- function(fit) {
  list(
    shape = fit$kernel, scales = covariate_scales(fit$covariates), bandwidth = all_bandwidths(fit),
    reciprocal = fit$reciprocal
  )
}

is_sound_regression <- function(model) {
  is_sound <- function(part) is.double(part) && length(part) == ncol(model[["design"]]) && !anyNA(part)
  is_sound(model[["centre"]]) && is_sound(model[["coefficients"]])
}

# nolint start: object_name_linter. These are methods of the generics in fit-generics.R.

#' @export
core_model.kernel <- function(fit) {
  list(
    family = "kernel", sample = core_sample(fit$sample), kernel = core_kernel(fit), estimator = fit$estimator,
    censoring = if (rests_on_censoring(fit)) fit$censoring[c("design", "coefficients", "covariance")]
  )
}

#' @export
core_designs.kernel <- function(fit, points) {
  if (has_censoring_at_point(fit)) censoring_at_points(fit, points) else NextMethod()
}

#' @export
points_per_chunk.kernel <- function(fit) {
  is_mixed <- has_censoring_at_point(fit) && !is.null(fit$censoring$terms) && any(Reduce(`&`, censoring_uses(fit)))
  if (is_mixed) chunk_numbers / length(fit$censoring$design) else Inf
}

#' @export
estimator_name.kernel <- function(fit) {
  known_as <- switch(fit$estimator,
    nonparametric = if (length(fit$covariates) > 0) "Beran" else "Kaplan-Meier",
    gebauer = "follows the observed time, not the lifetime"
  )
  paste0(fit$estimator, if (!is.null(known_as)) paste0(" (", known_as, ")"))
}

#' @export
sound_parts.kernel <- function(fit) {
  list(
    settings = holds(vapply(fit[c("estimator", "kernel", "mass", "bandwidth_method")], rlang::is_string, TRUE)),
    bandwidth = holds(
      is.double(fit[["bandwidth"]]), length(fit[["bandwidth"]]) == sum(covariate_scales(fit$covariates) != "stratum")
    ),
    censoring = holds(!rests_on_censoring(fit) || is_sound_regression(fit[["censoring"]]))
  )
}

#' @export
band_rules.kernel <- function(fit) {
  widens <- if (any(fit$bandwidth > 0)) fit$bandwidth_method != "given"
  list(types = c("likelihood", wald_types, "bootstrap"), has_variance = TRUE, widens = widens)
}

#' @export
settings_lines.kernel <- function(fit) {
  origin <- c(cv = "by cross-validation (cv)", rule = "by rule", bootstrap = "by bootstrap", given = "as given")
  c(
    Kernel = if (length(fit$bandwidth) > 0) {
      paste0(fit$kernel, if (fit$reciprocal) " (reciprocal)", ", bandwidths ", origin[[fit$bandwidth_method]])
    },
    Censoring = if (rests_on_censoring(fit)) censoring_label(fit)
  )
}

#' @export
ignored_covariates.kernel <- function(fit) {
  names(which(is_switched_off(fit)))
}

# nolint end
