# The generalized Turnbull estimator, as a model.

# nolint start: object_name_linter. These are methods of the generics in fit-generics.R.

#' @export
core_model.interval <- function(fit) {
  list(family = "interval", sample = scaled_sample(fit), kernel = core_kernel(fit), mass = fit$mass)
}

#' @export
estimator_name.interval <- function(fit) {
  paste0("nonparametric (", if (length(fit$covariates) > 0) "generalized ", "Turnbull)")
}

#' @export
band_rules.interval <- function(fit) {
  utils::modifyList(NextMethod(), list(types = c("bootstrap", wald_types), has_variance = FALSE))
}

#' @export
curve_fields.interval <- function(fit, curves) {
  list(masses = lapply(curves, function(curve) list2DF(as.list(curve$masses))))
}

# nolint end
