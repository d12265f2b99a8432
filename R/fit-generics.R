# What differs between models. A model is a set of methods of these generics, and nothing else asks which one it has.

# The generics dispatch on this, so that a fit's own class, and a saved fit, need not name what it shares with others.
model_of <- function(fit) {
  shared <- if (!is.null(fit[["kernel"]])) c(if (identical(fit$response$type, "interval")) "interval", "kernel")
  structure(list(), class = c(setdiff(class(fit), "localsurv"), shared, "model"))
}

# The fields that the core builds the model from, with the tag of its `family`.
core_model <- function(fit) UseMethod("core_model", model_of(fit))

# What the model's regression reads at `points`: a `design` with a row for each, and perhaps `row_designs`.
core_designs <- function(fit, points) UseMethod("core_designs", model_of(fit))

# The model's name in print.
estimator_name <- function(fit) UseMethod("estimator_name", model_of(fit))

# Whether each part has the shape that R code relies on. The core checks the numbers in it.
sound_parts <- function(fit) UseMethod("sound_parts", model_of(fit))

# The band `types` that the model has, its default first, and whether it `has_variance` without resampling. A model
# that can allow for bias says whether it `widens` by default.
band_rules <- function(fit) UseMethod("band_rules", model_of(fit))

# The bootstrap samples of `seeds`, with a column of `slopes` for each if the model fits those beforehand.
replicates_for <- function(fit, seeds) UseMethod("replicates_for", model_of(fit))

# Named lines that follow the rows and events in print.
settings_lines <- function(fit) UseMethod("settings_lines", model_of(fit))

# The covariates that have no effect on the curves.
ignored_covariates <- function(fit) UseMethod("ignored_covariates", model_of(fit))

# The covariates whose effect on the curves is much smaller than it may be in truth.
shrunk_covariates <- function(fit) UseMethod("shrunk_covariates", model_of(fit))

# Whether the counts of a curve are weights, and not numbers of rows.
has_effective_counts <- function(fit) UseMethod("has_effective_counts", model_of(fit))

# The effective number of parameters that were fitted to the outcomes, other than by a kernel's windows.
effective_parameters <- function(fit) UseMethod("effective_parameters", model_of(fit))

# The `fit` whose plain means compare the values of `by`, also in subgroups of the variables `within`; whether it
# `is_resampled` for its errors, perhaps by `replicates` of its own; and perhaps a `note` for the user.
comparing_model <- function(fit, by, within) UseMethod("comparing_model", model_of(fit))

# The fit whose curves the weights of a doubly robust mean correct.
outcome_model <- function(fit) UseMethod("outcome_model", model_of(fit))

# Further fields for the survfit object of the core's `curves`.
curve_fields <- function(fit, curves) UseMethod("curve_fields", model_of(fit))

# Replicates whose changes to an answer, times `scale`, are its moves with independent standard normal errors.
error_directions <- function(fit) UseMethod("error_directions", model_of(fit))

# The covariates whose trend is meant to go on beyond the data.
extrapolated_covariates <- function(fit) UseMethod("extrapolated_covariates", model_of(fit))

# The fit with smooth hazards: beyond its data if `tail` is "weibull", and at all times if it is "smooth".
continued <- function(fit, tail) UseMethod("continued", model_of(fit))

# The same model, fitted to the fit's `sample`, which has been changed.
refitted <- function(fit) UseMethod("refitted", model_of(fit))

# The times between which a curve's steps stand for falls that may lie anywhere, or NULL.
inspection_times <- function(fit) UseMethod("inspection_times", model_of(fit))

# The `curves` at complete points, each a list of columns, and their `support`.
estimate_curves <- function(fit, ...) UseMethod("estimate_curves", model_of(fit))

# The matrices `lower` and `upper` around the values that `predict_points()` has `found`.
prediction_limits <- function(fit, points, question, found, level) UseMethod("prediction_limits", model_of(fit))

# What the core needs to export the model, with its design as values that are added to the `graph`.
export_request <- function(fit, graph) UseMethod("export_request", model_of(fit))

# How many points may go to the core at a time.
points_per_chunk <- function(fit) UseMethod("points_per_chunk", model_of(fit))

#' @export
core_designs.model <- function(fit, points) list(design = points$covariates[, 0, drop = FALSE])

#' @export
sound_parts.model <- function(fit) list(model = FALSE)

#' @export
replicates_for.model <- function(fit, seeds) list(seeds = seeds)

#' @export
settings_lines.model <- function(fit) NULL

#' @export
ignored_covariates.model <- function(fit) NULL

#' @export
shrunk_covariates.model <- function(fit) NULL

#' @export
has_effective_counts.model <- function(fit) !is.null(fit[["weight_scale"]])

#' @export
effective_parameters.model <- function(fit) as.double(length(fit[["coefficients"]]))

#' @export
comparing_model.model <- function(fit, by, within) list(fit = fit, is_resampled = TRUE)

#' @export
outcome_model.model <- function(fit) fit

#' @export
curve_fields.model <- function(fit, curves) NULL

# The seeds are fixed, as the same directions are asked for many times.
#' @export
error_directions.model <- function(fit) {
  replicates <- fit[["replicates"]] %||% replicates_for(fit, as.double(1:200))
  c(replicates, scale = 1 / sqrt(length(replicates$seeds)))
}

#' @export
extrapolated_covariates.model <- function(fit) NULL

#' @export
continued.model <- function(fit, tail) {
  fit[["tail"]] <- if (tail != "level" && count_events(fit$sample) > 0) tail
  fit
}

# A model of censoring would need the data.
#' @export
refitted.model <- function(fit) {
  fit$censoring <- NULL
  replace(fit, "estimator", "nonparametric")
}

#' @export
inspection_times.model <- function(fit) {
  is_free <- inherits(model_of(fit), "interval") || is_plain_cox(fit)
  if (!has_exit_times(fit) && is_free) sort(unique(c(0, fit$sample$entry, fit$sample$exit, Inf)))
}

#' @export
points_per_chunk.model <- function(fit) Inf
