# The flexible Cox model, as a model.

# Lines and ordinary columns together. The fit holds some ten square matrices of this size.
most_cox_columns <- 4000

# The errors of their baselines are held in one square matrix.
most_interval_strata <- 100

# The number of levels for which a flexible covariate gets indicators. An ordered factor is a number: it may bend.
indicator_levels <- function(covariate) {
  if (covariate$scale == "unordered") length(covariate$levels) + has_spare_level(covariate) else 0
}

# So many levels show how levels vary, and so what to expect of another.
has_spare_level <- function(covariate) {
  covariate$scale == "unordered" && length(covariate$levels) > most_rotated_levels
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
  check_covariate_count(sum(lines))
  widths <- c(if (is_wide(fit)) lines[which.max(lines)] else lines, ordinary)
  widths <- c(widths, vapply(fit$covariates[random_covariates(fit)], new_group, 0))
  if (sum(widths) > most_cox_columns) {
    fail(
      "The model would have {sum(widths)} columns, and the limit is {most_cox_columns}.",
      x = if (max(widths) > 1) "{.var {names(which.max(widths))}} alone has {max(widths)}.",
      i = "Use fewer covariates, merge rare levels, or put a factor with many levels in {.fn strata}."
    )
  }
  if (!is.null(fit$sample$clusters)) {
    check_size(max(fit$sample$clusters) * (sum(widths) + 25 * min(length(lines), 30)), "Use fewer flexible terms.")
  }
  if (!has_exit_times(fit)) {
    strata <- length(unique(stratum_keys(fit, fit$sample$covariates)))
    if (strata > most_interval_strata) {
      fail(
        "There are {strata} strata, and interval-censored data may have {most_interval_strata}.",
        i = "Give that factor as a plain term."
      )
    }
  }
  expanded <- if (any(ordinary > 1)) as.double(fit$n) * sum(ordinary) else 0
  check_size(expanded, "Give factors as plain terms, with {.code flexible = TRUE}: their columns are then not stored.")
}

summed_offsets <- function(fit, columns) {
  Reduce(`+`, columns[fit$regression$offsets])
}

# The rows as the core's Cox model wants them: with their columns only to fit them, or for a sandwich.
cox_rows <- function(fit, has_columns) {
  values <- fit$sample$covariates
  flexible <- fit$regression$flexible
  list(
    sample = core_sample(replace(fit$sample, "covariates", list(list()))),
    strata = stratum_numbers(fit, values),
    columns = if (has_columns) {
      list(
        copies = fit$sample$copies, is_breslow = is_breslow(fit),
        ordinary = ordinary_columns(fit, values, length(fit$sample$exit)),
        offsets = summed_offsets(fit, values), groups = unname(values[random_covariates(fit)]),
        flexible = unname(Map(core_scale, fit$covariates[flexible], values[flexible]))
      )
    }
  )
}

# The rows with all that a fit to them needs. With `joint_ties`, Efron's rule sees the events of all causes at one time
# as one tie. `coxph()` sees each cause's alone, as if the others outlived that time, which understates every hazard.
cox_request <- function(fit, joint_ties) {
  fit$sample$copies <- tied_copies(fit)
  levels <- unname(vapply(fit$covariates[fit$regression$flexible], indicator_levels, 0))
  rows <- cox_rows(fit, TRUE)
  rows$columns$joint_ties <- joint_ties && is_competing(fit)
  c(rows, list(levels = levels, is_interval = !has_exit_times(fit), is_wide = is_wide(fit)))
}

# Those rows, and the covariates by which their follow-up is judged.
cox_fitting <- function(fit) {
  request <- list(family = "cox", data = cox_request(fit, joint_ties = TRUE))
  # Among thousands of covariates, the follow-up of some fifth would always end early.
  is_judged <- rep(!request$data$is_wide, length(fit$covariates))
  request$covariates <- unname(scaled_sample(fit)$covariates[is_judged])
  request$is_factor <- lengths(lapply(fit$covariates[is_judged], `[[`, "levels")) > 0
  request
}

# `fit` with each cause's `hazards`, and the `coefficients` and covariance `var` of its ordinary terms.
with_hazards <- function(fit, request = cox_fitting(fit)) {
  fit$sample$copies <- request$data$columns$copies
  # R cannot see what the core is about to need, and would keep its garbage meanwhile.
  if (length(request$data$columns$copies) > 2e6) gc()
  found <- call_core("fit", request, "Fitting")
  fit[c("hazards", "slices")] <- found[c("hazards", "slices")]
  names <- as.character(colnames(request$data$columns$ordinary))
  if (is_competing(fit)) {
    names <- as.vector(outer(names, cause_numbers(fit$response) + 1, paste, sep = "_1:"))
    if (is_plain_cox(fit) && share_of_tied_causes(fit) > 1e-9) {
      request$data$columns$joint_ties <- FALSE
      found <- call_core("fit", request, "Fitting")
      fit$separate_hazards <- found$hazards
    }
  }
  has_converged <- all(vapply(fit$hazards, `[[`, TRUE, "converged"))
  infinite <- names[ordinary_field(fit$hazards, fit, "infinite")]
  warn_if_unsettled(if (length(infinite) > 0 || is_plain_cox(fit)) infinite else eventless_terms(fit), has_converged)
  is_unbiased <- is_plain_cox(fit) || length(names) == 0
  with_coefficients(fit, names, if (is_unbiased) list(causes = found$hazards, between = found$between))
}

# The ordinary factors and 0/1 covariates with a level that lacks the events of some cause. A flexible fit's solver
# stops too soon to see their coefficients run off.
eventless_terms <- function(fit) {
  is_single <- function(term) length(term) == 1 && is.null(term[[1]]$call)
  causes <- fit$sample$causes %||% fit$sample$status
  Filter(function(name) {
    codes <- fit$sample$covariates[[name]]
    has_levels <- !is_numeric_covariate(fit$covariates[[name]]) || has_two_values(fit, name)
    has_levels && any(table(factor(codes)[causes > 0], causes[causes > 0]) == 0)
  }, unlist(lapply(Filter(is_single, fit$regression$ordinary), term_covariates), use.names = FALSE))
}

# A field of each of `causes`, for the ordinary columns, which come first.
ordinary_field <- function(causes, fit, name) {
  unlist(lapply(causes, function(own) own[[name]][seq_along(fit$hazards[[1]]$scales)]))
}

# The coefficients that predict keep part of any confounding by the shrunk terms, so those of a flexible fit are
# `found` anew.
with_coefficients <- function(fit, names, found = NULL) {
  found <- found %||% cox_effects(fit, list(coefficients = TRUE))
  own <- seq_along(fit$hazards[[1]]$scales)
  covariance <- found$between
  for (cause in seq_along(fit$hazards)) {
    places <- (cause - 1) * length(own) + own
    covariance[places, places] <- found$causes[[cause]]$covariance[own, own]
  }
  scales <- ordinary_field(fit$hazards, fit, "scales")
  estimates <- ordinary_field(found$causes, fit, "coefficients") / scales
  fit$coefficients <- stats::setNames(replace(estimates, ordinary_field(fit$hazards, fit, "aliased"), NA), names)
  fit$var <- structure(covariance / tcrossprod(scales), dimnames = list(names, names))
  fit
}

# A checked fit whose coefficients can be reported. A flexible fit of format 2 holds those that predict.
check_reported <- function(fit) {
  fit <- check_fitted(fit)
  if (fit$format_version > 2 || is_plain_cox(fit) || length(fit$coefficients) == 0) {
    return(fit)
  }
  with_coefficients(fit, names(fit$coefficients))
}

# What is `asked` of the model that effects are reported from, for each of `causes`.
cox_effects <- function(fit, asked, causes = seq_len(max(length(fit$response$states), 1))) {
  refuse_recalibrated(fit)
  asked$written <- written_interactions(fit$regression)
  joint_ties <- !is.null(asked$averaged) || (!is_plain_cox(fit) && share_of_tied_causes(fit) > slight_ties)
  request <- list(data = cox_request(fit, joint_ties), causes = as.double(causes), asked = asked)
  request$data$singled <- if (request$data$is_wide) singled_covariates(fit, asked)
  call_core("cox-effects", request, "Estimating the effects")
}

# For each ordinary term of several covariates, the numbers of the terms that it holds. The flexible ones come first.
written_interactions <- function(regression) {
  terms <- c(as.list(regression$flexible), unname(lapply(regression$ordinary, term_covariates)))
  held <- function(own) as.double(which(vapply(terms, function(term) all(term %in% own), TRUE)))
  lapply(terms[lengths(terms) > 1], held)
}

is_plain_cox <- function(fit) {
  inherits(fit, "localcox") && length(fit$regression$flexible) == 0
}

# For each of the terms' ordinary columns, the number of its term.
column_terms <- function(fit) {
  terms <- fit$regression$ordinary
  rep(as.double(seq_along(terms)), term_widths(fit, terms))
}

# The fit of one cause's hazard alone, in which the other causes count as censoring.
of_cause <- function(fit, cause) {
  if (is_competing(fit)) {
    own <- (cause - 1) * length(fit$hazards[[1]]$scales) + seq_along(fit$hazards[[1]]$scales)
    fit[c("coefficients", "var")] <- list(fit$coefficients[own], fit$var[own, own, drop = FALSE])
    fit$hazards <- as_reported(fit)$hazards[cause]
    fit$sample$status <- as.double(fit$sample$causes == cause)
    if (!is.null(fit[["pieces"]])) fit$pieces$status <- as.double(fit$pieces$status == cause)
    fit$sample$causes <- fit$response$states <- fit$response$declared <- fit$separate_hazards <- NULL
  }
  fit
}

# The flexible Cox model of another fit's rows and covariates, still without its hazards.
as_localcox <- function(fit) {
  scales <- covariate_scales(fit$covariates)
  fit$kernel <- NULL
  for (name in names(scales)[scales == "numeric"]) {
    fit$covariates[[name]]$scores <- NULL
  }
  fit$regression <- list(flexible = names(scales)[scales != "stratum"], offsets = character(), ordinary = list())
  fit$keeps_missing <- FALSE
  class(fit) <- c("localcox", "localsurv")
  check_cox_width(fit)
  fit$regression <- learn_regression(fit)
  fit
}

warn_if_unsettled <- function(infinite, has_converged) {
  if (length(infinite) > 0) {
    caution(
      "The coefficient of {name_some(infinite)} may be infinite: the likelihood has no maximum.",
      i = "Its standard error and the bands mean little. Give it as a plain term of a flexible fit, which shrinks it.",
      class = "infinite"
    )
  } else if (!has_converged) {
    caution(
      "The solver did not reach the maximum of the likelihood, so the fit may be far off.",
      i = "Look for extreme values in the ordinary terms and offsets, or use fewer of them.", class = "unsettled"
    )
  }
}

# The log hazard ratios of `points` to those numbered `references`: `estimates`, `errors` and the `shifts` of their
# bands, with a column for the average over time, and one for each bin of time.
log_hazard_ratios <- function(fit, points, references) {
  call_core("contrasts", core_query(fit, points, references = as.double(references)), "Comparing hazards")
}

# nolint start: object_name_linter. These are methods of the generics in fit-generics.R.

#' @export
core_model.localcox <- function(fit) {
  model <- c(family = "cox", cox_rows(fit, !is.null(fit$sample$clusters)), fit[c("hazards", "slices")])
  # Intervals have no risk table, so their expected exits stand in for them.
  expected <- fit$hazards[[1]]$baseline[["expected"]]
  if (!is.null(expected)) {
    model[c("sample", "strata")] <- list(core_sample(c(expected, list(covariates = list()))), expected$strata)
  }
  model
}

#' @export
core_designs.localcox <- function(fit, points) {
  columns <- point_columns(points)
  rows <- count_points(points)
  design <- rlang::exec(
    cbind, scaled_points(fit, points)[, fit$regression$flexible, drop = FALSE], !!!ordinary_blocks(fit, columns, rows),
    points$covariates[, random_covariates(fit), drop = FALSE],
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
    hazard = holds(is.list(fit[["hazards"]][[1]]$blocks), rlang::is_bool(fit[["keeps_missing"]])),
    coefficients = holds(is.double(fit[["coefficients"]]), length(fit[["var"]]) == length(fit$coefficients)^2)
  )
}

#' @export
band_rules.localcox <- function(fit) {
  list(types = c(competing_types, if (!is_competing(fit)) "bootstrap"), has_variance = TRUE)
}

#' @export
has_effective_counts.localcox <- function(fit) {
  !has_exit_times(fit) || NextMethod()
}

#' @export
settings_lines.localcox <- function(fit) {
  lacking <- if (fit$keeps_missing) names(Filter(anyNA, fit$sample$covariates))
  c(
    Covariates = if (is_wide(fit)) weak_effects_line(fit),
    Strata = if (!is.null(fit$regression$strata)) format(length(fit$regression$strata)),
    Ties = if (is_breslow(fit) && has_exit_times(fit)) "Breslow's rule",
    random_lines(fit),
    Missing = if (length(lacking) > 0) paste("some values of", name_some(lacking), "(rows kept)")
  )
}

#' @export
shrunk_covariates.localcox <- function(fit) {
  setdiff(fit$regression$flexible, supported_covariates(fit))
}

# A small perturbation of each coefficient, and of each piece of each baseline, where those are few and independent.
#' @export
error_directions.localcox <- function(fit) {
  if (!is.null(fit$sample$clusters) || length(fit$regression$strata) > 10) {
    return(NextMethod())
  }
  count <- call_core("error-count", list(model = core_model(fit)), "")$count
  list(seeds = seq_len(count) - 1, size = 1e-5, scale = 1e5)
}

#' @export
refitted.localcox <- function(fit) {
  fit$regression[c("strata", "lacking", "projection")] <- NULL
  fit$regression <- learn_regression(fit)
  with_hazards(fit)
}

#' @export
effective_parameters.localcox <- function(fit) {
  sum(vapply(fit$hazards, `[[`, 0, "freedom"))
}

#' @export
comparing_model.localcox <- function(fit, by, within) {
  if (is.null(fit[["hazards"]]) || !is_plain_cox(fit)) {
    places <- function(names) as.double(which(fit$regression$flexible %in% names))
    is_compared <- vapply(fit$regression$ordinary, function(term) any(term_covariates(term) %in% by$covariates), TRUE)
    compared <- list(
      flexible = places(by$covariates), ordinary = as.double(which(is_compared[column_terms(fit)])),
      subgroups = places(unlist(lapply(within, function(name) read_variable(fit, name)$covariates))),
      is_sampled = isTRUE(by$is_sampled)
    )
    fit$hazards <- lapply(cox_effects(fit, list(averaged = compared))$causes, `[[`, "hazard")
    fit$slices <- fit[["slices"]] %||% list()
    fit$sample$copies <- tied_copies(fit)
  }
  list(fit = fit, is_resampled = FALSE)
}

# nolint end
