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

# Whether each covariate's bandwidth keeps its values wholly apart.
is_apart <- function(fit) {
  apart <- apart_bandwidths(fit)
  !is.na(apart) & fit$bandwidth <= apart
}

# The widest bandwidths that do so: 0 for a factor, a tenth of the least gap of a number with few values, or else NA.
apart_bandwidths <- function(fit) {
  vapply(fit$covariates[names(fit$bandwidth)], function(covariate) {
    values <- if (is_numeric_covariate(covariate)) few_values(fit$sample$covariates[[covariate$name]])
    if (!is_numeric_covariate(covariate)) 0 else if (is.null(values)) NA else min(diff(values), Inf) / 10
  }, 0)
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
    family = "kernel", sample = scaled_sample(fit), kernel = core_kernel(fit), estimator = fit$estimator,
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
    nonparametric = if (is_competing(fit)) "Aalen-Johansen" else if (all(is_apart(fit))) "Kaplan-Meier" else "Beran",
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
  widens <- if (any(fit$bandwidth > 0) && fit$bandwidth_method != "cells") fit$bandwidth_method != "given"
  has_variance <- is.null(fit$sample$clusters) || fit$estimator == "nonparametric"
  types <- if (is_competing(fit)) {
    competing_types
  } else {
    c(if (has_variance) "likelihood" else "bootstrap", wald_types, "bootstrap")
  }
  list(types = unique(types), has_variance = has_variance, widens = widens)
}

#' @export
settings_lines.kernel <- function(fit) {
  origin <- c(cv = "by cross-validation (cv)", rule = "by rule", bootstrap = "by bootstrap", given = "as given")
  if (fit$bandwidth_method == "cells") {
    origin <- NULL
  }
  ranked <- attr(fit$bandwidth, "ranked")
  c(
    Smoothing = if (is.null(origin)) paste("none, as each cell has", least_events_for_cv, "events or more"),
    Kernel = if (length(fit$bandwidth) > 0 && !is.null(origin)) {
      paste0(fit$kernel, if (fit$reciprocal) " (reciprocal)", ", bandwidths ", origin[[fit$bandwidth_method]])
    },
    Ranked = if (length(ranked) > 0) paste(toString(ranked), "(smoothed on normal scores)"),
    Censoring = if (rests_on_censoring(fit)) censoring_label(fit)
  )
}

#' @export
ignored_covariates.kernel <- function(fit) {
  names(which(is_switched_off(fit)))
}

# Those whose farthest rows still have a fair share of each other's weight.
#' @export
shrunk_covariates.kernel <- function(fit) {
  is_shrunk <- function(name) {
    covariate <- fit$covariates[[name]]
    span <- diff(core_scale(covariate, range(fit$sample$covariates[[name]])))
    fit$bandwidth[[name]] > if (is_numeric_covariate(covariate)) span / 2 else 0.1
  }
  Filter(is_shrunk, names(fit$bandwidth))
}

#' @export
has_effective_counts.kernel <- function(fit) {
  NextMethod() || !all(is_apart(fit)) || fit$estimator == "gebauer"
}

# Among several confounders a window is too coarse, even for weights to correct.
#' @export
outcome_model.kernel <- function(fit) {
  if (all(is_apart(fit))) {
    return(fit)
  }
  fit <- as_localcox(fit)
  key <- rlang::hash(unclass(fit)[c("sample", "covariates", "regression", "response")])
  if (!identical(key, last_outcome_model$key)) {
    list2env(list(parts = with_hazards(fit)[c("hazards", "slices")], key = key), last_outcome_model)
  }
  replace(fit, names(last_outcome_model$parts), last_outcome_model$parts)
}

# That fit is most of the work of a comparison, and a report makes several of the same rows.
last_outcome_model <- new.env()

# A window leaves confounding in, unless it holds one cell alone.
#' @export
comparing_model.kernel <- function(fit, by, within) {
  if (length(by$covariates) == 1 && (by$is_factor || by$is_grouping)) {
    own <- intersect(by$covariates, names(fit$bandwidth))
    fit$bandwidth[own] <- apart_bandwidths(fit)[own]
  }
  if (all(is_apart(fit))) {
    return(list(fit = fit, is_resampled = TRUE))
  }
  if (!has_exit_times(fit) && !is.null(fit$sample$clusters)) {
    return(list(fit = fit, is_resampled = TRUE, note = "Smoothing leaves some of any confounding in."))
  }
  note <- "A kernel's windows would leave confounding in, so its rows were compared by the model of localcox()."
  c(comparing_model(as_localcox(fit), by, within), list(note = note))
}

# nolint end
