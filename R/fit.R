# What a fit is: its fields, its format, and the questions that the rest of the package asks of it.

# Raise this, and migrate older fits in `check_fitted()`, whenever a field changes its name or meaning.
format_version <- 1L

new_fit <- function(frame, call, class, ...) {
  # Others refit through the call, far from where it was made.
  call[[1]] <- call("::", quote(localsurv), as.symbol(class[1]))
  call$formula <- frame$description$formula
  structure(c(list(format_version = format_version, call = call), frame$description, list(...)), class = class)
}

# Every function that takes a fit starts here.
check_fitted <- function(fit) {
  if (!inherits(fit, "localsurv") || !is.list(fit)) {
    fail("{.arg fit} must come from {.fn localsurv} or {.fn localaft}, not be {.cls {class(fit)}}.")
  }
  if (!rlang::is_scalar_integerish(fit[["format_version"]], finite = TRUE)) {
    fail_damaged("it has no format version")
  }
  if (fit$format_version > format_version) {
    fail(
      "This fit has format version {fit$format_version}, from a newer localsurv. This reads up to {format_version}.",
      i = "Update the package."
    )
  }
  for (part in names(Filter(Negate(isTRUE), sound_parts(fit)))) {
    fail_damaged(paste("its", part, "cannot be read"))
  }
  fit
}

# Whether each part has the shape that R code relies on. The core checks the numbers in it.
sound_parts <- function(fit) {
  holds <- function(...) tryCatch(all(...), error = function(error) FALSE)
  list(
    formula = inherits(fit[["formula"]], "formula"),
    response = holds(rlang::is_string(fit[["response"]]$type), rlang::is_string(fit[["response"]]$name)),
    settings = holds(vapply(fit[c("estimator", "kernel", "mass", "bandwidth_method")], rlang::is_string, TRUE)),
    covariates = holds(is.list(fit[["variables"]]), length(fit$sample$covariates) == length(fit[["covariates"]])),
    bandwidth = holds(
      is.double(fit[["bandwidth"]]), length(fit[["bandwidth"]]) == sum(covariate_scales(fit$covariates) != "stratum")
    ),
    sample = holds(
      length(fit$sample$exit) > 0, length(fit$sample$place) == fit[["n"]], length(fit[["n"]]) == 1,
      lengths(c(fit$sample[c("status", "frequency")], fit$sample$covariates)) == length(fit$sample$exit),
      is.null(fit$sample$entry) == (fit$response$type == "right")
    ),
    censoring = holds(!rests_on_censoring(fit) || is_sound_regression(fit[["censoring"]])),
    slopes = holds(!is_accelerated(fit) || is_sound_regression(fit))
  )
}

is_sound_regression <- function(model) {
  is_sound <- function(part) is.double(part) && length(part) == ncol(model[["design"]]) && !anyNA(part)
  is_sound(model[["centre"]]) && is_sound(model[["coefficients"]])
}

fail_damaged <- function(reason) {
  fail("The fit is damaged: {reason}.", i = "Fit the model again, and leave the fit's fields as they are.")
}

is_interval <- function(fit) {
  fit$response$type == "interval"
}

is_accelerated <- function(fit) {
  inherits(fit, "localaft")
}

# Such a fit has no formula for its variance.
needs_resampling <- function(fit) {
  is_interval(fit) || is_accelerated(fit)
}

# With only events, or none, m is the status and there is no model to fit.
rests_on_censoring <- function(fit) {
  fit$estimator != "nonparametric" && has_both_statuses(fit$sample)
}

has_both_statuses <- function(sample) {
  min(sample$status, 1) < max(sample$status, 0)
}

has_censoring_at_point <- function(fit) {
  fit$estimator %in% c("iglesias-perez", "gebauer") && rests_on_censoring(fit)
}

last_time <- function(fit) {
  times <- c(fit$sample$entry, fit$sample$exit)
  max(times[is.finite(times)])
}

time_label <- function(response) {
  if (is.null(response$units)) response$name else paste0(response$name, " (", response$units, ")")
}
