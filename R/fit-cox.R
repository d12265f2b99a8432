# The flexible Cox model, as a model.

# Lines and ordinary columns together. The fit holds some ten square matrices of this size.
most_cox_columns <- 4000

# Efron's rule loops over the tied events, so weights stand for at most this many.
most_tied_copies <- 1e7

# The number of levels for which a flexible covariate gets indicators. An ordered factor is a number: it may bend.
indicator_levels <- function(covariate) {
  if (covariate$scale == "unordered") length(covariate$levels) + has_spare_level(covariate) else 0
}

# So many levels show how levels vary, and so what to expect of another.
has_spare_level <- function(covariate) {
  covariate$scale == "unordered" && length(covariate$levels) > 20
}

# The covariates, with the `spare` levels that are declared and have no rows, where those can be predicted.
with_spare_levels <- function(fit) {
  names <- setdiff(fit$regression$flexible, ordinary_covariates(fit$regression))
  for (covariate in Filter(has_spare_level, fit$covariates[intersect(names, names(fit$variables))])) {
    fit$covariates[[covariate$name]]$spare <- setdiff(levels(fit$variables[[covariate$name]]), covariate$levels)
  }
  fit$covariates
}

check_cox_width <- function(fit) {
  regression <- fit$regression
  lines <- pmax(vapply(fit$covariates[regression$flexible], indicator_levels, 0), 1)
  ordinary <- term_widths(fit, regression$ordinary)
  widths <- c(lines, ordinary)
  if (sum(widths) > most_cox_columns) {
    fail(
      "The model would have {sum(widths)} columns, and the limit is {most_cox_columns}.",
      x = if (max(widths) > 1) "{.var {names(which.max(widths))}} alone has {max(widths)}.",
      i = "Use fewer covariates, merge rare levels, or put a factor with many levels in {.fn strata}."
    )
  }
  expanded <- if (any(ordinary > 1)) as.double(fit$n) * sum(ordinary) else 0
  check_size(expanded, "Give factors as plain terms, with {.code flexible = TRUE}: their columns are then not stored.")
}

# `coxph()` counts tied rows, whatever their weights. A flexible fit counts a frequency as that many rows.
tied_copies <- function(fit) {
  frequency <- fit$sample$frequency
  if (length(fit$regression$flexible) == 0 || any(frequency != round(frequency))) {
    return(as.double(tabulate(fit$sample$place, length(frequency))))
  }
  ceiling(frequency * min(1, most_tied_copies / count_events(fit$sample)))
}

summed_offsets <- function(fit, columns) {
  Reduce(`+`, columns[fit$regression$offsets])
}

# The rows as the core's Cox model wants them.
cox_rows <- function(fit) {
  list(
    family = "cox", sample = core_sample(replace(fit$sample, "covariates", list(list()))),
    strata = stratum_numbers(fit, fit$sample$covariates)
  )
}

# `fit` with its `hazard`, and the `coefficients` and covariance `var` of its ordinary terms.
with_hazard <- function(fit) {
  columns <- fit$sample$covariates
  flexible <- fit$regression$flexible
  ordinary <- ordinary_columns(fit, columns, length(fit$sample$exit))
  request <- list(
    copies = tied_copies(fit), ordinary = ordinary, offsets = summed_offsets(fit, columns),
    flexible = unname(columns[flexible]), levels = unname(vapply(fit$covariates[flexible], indicator_levels, 0))
  )
  hazard <- call_core("fit", c(cox_rows(fit), request), "Fitting")
  own <- seq_len(ncol(ordinary))
  names <- as.character(colnames(ordinary))
  fit$hazard <- hazard
  fit$coefficients <- stats::setNames(replace(hazard$coefficients[own] / hazard$scales, hazard$aliased, NA), names)
  fit$var <- structure(hazard$covariance[own, own, drop = FALSE] / tcrossprod(hazard$scales), dimnames = list(names, names))
  warn_if_unsettled(hazard, names)
  fit
}

warn_if_unsettled <- function(hazard, names) {
  if (any(hazard$infinite)) {
    caution(
      "The coefficient of {name_some(names[hazard$infinite])} may be infinite: the likelihood has no maximum.",
      i = "Its standard error and the bands mean little. Give it as a plain term of a flexible fit, which shrinks it.",
      class = "infinite"
    )
  } else if (!hazard$converged) {
    caution(
      "The solver did not reach the maximum of the likelihood, so the fit may be far off.",
      i = "Look for extreme values in the ordinary terms and offsets, or use fewer of them.", class = "unsettled"
    )
  }
}

# The log hazard ratios of `points` to those numbered `references`: `estimates` and `errors`, with a column for the
# average over time, and one for each bin of time.
log_hazard_ratios <- function(fit, points, references) {
  call_core("contrasts", core_query(fit, points, start = 0, references = as.double(references)), "Comparing hazards")
}

# nolint start: object_name_linter. These are methods of the generics in fit-generics.R.

#' @export
core_model.localcox <- function(fit) {
  c(cox_rows(fit), list(hazard = fit$hazard))
}

#' @export
core_designs.localcox <- function(fit, points) {
  columns <- point_columns(points)
  rows <- count_points(points)
  design <- cbind(
    points$covariates[, fit$regression$flexible, drop = FALSE], ordinary_columns(fit, columns, rows),
    summed_offsets(fit, columns) %||% numeric(rows), stratum_numbers(fit, columns) %||% rep(1, rows)
  )
  list(design = design)
}

#' @export
estimator_name.localcox <- function(fit) {
  if (length(fit$regression$flexible) > 0) "flexible Cox" else "Cox"
}

#' @export
sound_parts.localcox <- function(fit) {
  list(
    terms = holds(is.character(fit[["regression"]]$flexible), fit$regression$flexible %in% names(fit$covariates)),
    hazard = holds(is.list(fit[["hazard"]]$blocks), rlang::is_bool(fit[["keeps_missing"]])),
    coefficients = holds(is.double(fit[["coefficients"]]), length(fit[["var"]]) == length(fit$coefficients)^2)
  )
}

#' @export
band_rules.localcox <- function(fit) {
  list(types = c("log-log", "log", "plain", "bootstrap"), has_variance = TRUE)
}

#' @export
settings_lines.localcox <- function(fit) {
  lacking <- if (fit$keeps_missing) names(Filter(anyNA, fit$sample$covariates))
  c(
    Strata = if (!is.null(fit$regression$strata)) format(length(fit$regression$strata)),
    Missing = if (length(lacking) > 0) paste("some values of", name_some(lacking), "(rows kept)")
  )
}

# nolint end
