# The generalized Turnbull estimator, as a model.

# With more visit times than this, the masses multiply with the rows, and the estimate is no longer normal.
most_grid_times <- 100

# The fit whose errors come from the information matrix.
with_information <- function(fit) {
  if (!is.null(fit$sample$clusters)) {
    fail("The information matrix takes the rows as independent.", i = "Use {.code conf.type = \"bootstrap\"}.")
  }
  times <- length(setdiff(c(fit$sample$entry, fit$sample$exit), c(0, Inf)))
  if (times > most_grid_times) {
    fail(
      "The information matrix is for visits on a grid of up to {most_grid_times} times, and these have {times}.",
      i = "Use {.code conf.type = \"bootstrap\"}."
    )
  }
  fit$by_information <- TRUE
  fit
}

# nolint start: object_name_linter. These are methods of the generics in fit-generics.R.

#' @export
core_model.interval <- function(fit) {
  list(
    family = "interval", sample = scaled_sample(fit), kernel = core_kernel(fit), mass = fit$mass,
    by_information = fit[["by_information"]]
  )
}

#' @export
estimator_name.interval <- function(fit) {
  paste0("nonparametric (", if (length(fit$covariates) > 0) "generalized ", "Turnbull)")
}

#' @export
band_rules.interval <- function(fit) {
  utils::modifyList(NextMethod(), list(types = c("bootstrap", wald_types, "information"), has_variance = FALSE))
}

#' @export
curve_fields.interval <- function(fit, curves) {
  list(masses = lapply(curves, function(curve) list2DF(as.list(curve$masses))))
}

# nolint end
