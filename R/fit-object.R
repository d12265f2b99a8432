# What a fit is: its fields, its format, and the questions that the rest of the package asks of it.

# Raise this, and migrate older fits in `check_fitted()`, whenever a field changes its name or meaning. Format 2 only
# adds fields, such as the rows' causes and clusters, which an earlier version would pass over in silence. In format 3
# the `coefficients` of a flexible Cox fit are those to report, and `check_reported()` finds them for format 2. A hazard
# may also have `components`.
format_version <- 3L

new_fit <- function(frame, call, class, ...) {
  # Others refit through the call, far from where it was made.
  call[[1]] <- call("::", quote(localsurv), as.symbol(class[1]))
  call$formula <- frame$description$formula
  structure(c(list(format_version = format_version, call = call), frame$description, list(...)), class = class)
}

# Every function that takes a fit starts here.
check_fitted <- function(fit) {
  if (!inherits(fit, "localsurv") || !is.list(fit)) {
    fail(
      "{.arg fit} must come from {.fn localcox}, {.fn localsurv} or {.fn localaft}, not be {.cls {class(fit)}}.",
      i = if (inherits(fit, "coxph")) "{.code localcox(flexible = FALSE)} fits the same model."
    )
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
  for (judge in c(sound_rows, sound_parts)) {
    for (part in names(Filter(Negate(isTRUE), judge(fit)))) fail_damaged(paste("its", part, "cannot be read"))
  }
  fit
}

# Whether each part that all fits have has the shape that R code relies on.
sound_rows <- function(fit) {
  is_whole <- function(part) is.double(part) && length(part) == length(fit$sample$exit)
  list(
    formula = inherits(fit[["formula"]], "formula"),
    response = holds(rlang::is_string(fit[["response"]]$type), rlang::is_string(fit[["response"]]$name)),
    covariates = holds(
      is.list(fit[["variables"]]), length(fit$sample$covariates) == length(covariate_scales(fit[["covariates"]]))
    ),
    sample = holds(
      length(fit$sample$exit) > 0, length(fit$sample$place) == fit[["n"]], length(fit[["n"]]) == 1,
      vapply(c(fit$sample[c("exit", "status", "frequency")], fit$sample$covariates), is_whole, TRUE),
      is.null(fit$sample$entry) == (fit$response$type == "right"),
      max(fit$sample[["causes"]], 0) == length(fit$response$states),
      vapply(fit$sample[intersect(row_labels, names(fit$sample))], is_whole, TRUE)
    )
  )
}

holds <- function(...) {
  tryCatch(all(...), error = function(error) FALSE)
}

fail_damaged <- function(reason) {
  fail("The fit is damaged: {reason}.", i = "Fit the model again, and leave the fit's fields as they are.")
}

has_exit_times <- function(fit) {
  fit$response$type != "interval"
}

has_both_statuses <- function(sample) {
  min(sample$status, 1) < max(sample$status, 0)
}

last_time <- function(fit) {
  times <- c(fit$sample$entry, fit$sample$exit)
  max(times[is.finite(times)])
}

time_label <- function(response) {
  if (is.null(response$units)) response$name else paste0(response$name, " (", response$units, ")")
}
