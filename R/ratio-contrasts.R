# What a ratio compares: the values of each covariate, and the regression's columns at them.

# The covariates that have ratios. A variable that several are made of alone, as in x + I(x^2), stands for those.
ratio_names <- function(fit, names = varied_covariates(fit)) {
  is_ordinary <- names(fit$covariates) %in% ordinary_covariates(fit[["regression"]])
  is_random <- names(fit$covariates) %in% random_covariates(fit)
  has_slope <- (covariate_scales(fit$covariates) != "stratum" & !is_random) | is_ordinary
  inputs <- names(fit$sample$inputs)
  source <- function(covariate) {
    own <- all.vars(covariate$expression)
    own <- if (any(own %in% inputs)) intersect(own, names(fit$variables))
    if (length(own) == 1) own else ""
  }
  sources <- vapply(fit$covariates, source, "")
  is_shared <- nzchar(sources) & sources %in% sources[duplicated(sources)]
  is_shared <- is_shared | (nzchar(sources) & lengths(lapply(fit$covariates, temperature_of)) > 0)
  is_chosen <- has_slope & names(fit$covariates) %in% names
  stats::setNames(ifelse(is_shared, sources, names(fit$covariates)), names(fit$covariates))[is_chosen]
}

named_values <- function(values, covariates) {
  if (all(length(covariates) == 1, length(values) > 0, is.atomic(values), is.null(names(values)))) {
    return(stats::setNames(list(values), covariates))
  }
  if (!is.null(values) && (!is.list(values) || !rlang::is_named(values))) {
    fail("{.arg values} must be a named list, such as {.code list(age = c(50, 60, 70))}.")
  }
  values
}

# For each covariate by name, its values, the reference first.
read_contrasts <- function(fits, covariates, values) {
  fit <- fits[[1]]
  values <- named_values(values, covariates)
  check_covariate_names(fit, NULL)
  names <- covariates %||% unname(ratio_names(fit))
  users <- function(name) read_variable(fit, name, "covariates")$covariates
  if (is.null(covariates)) {
    # A variable takes the place of the covariates that are made of it.
    for (name in setdiff(names(values), names)) names[names %in% users(name)] <- name
  }
  for (name in setdiff(names(values), names)) {
    fail("{.arg values} names {.var {name}}, which is not among {.arg covariates}.", i = "Add it there.")
  }
  contrasts <- sapply(unique(names), function(name) {
    if (length(ratio_names(fit, users(name))) == 0) {
      fail(
        "{.var {name}} is a stratum or an offset, or random, and so has no ratio.",
        i = "Use {.fn compare_curves} for it."
      )
    }
    check_values(values[[name]] %||% default_contrast(fits, name), name)
  }, simplify = FALSE)
  for (name in names(Filter(function(own) length(own) < 2, contrasts[c(covariates, names(values))]))) {
    fail("{.var {name}} has one value, and a ratio needs two.", i = "Give more {.arg values}.")
  }
  contrasts <- Filter(function(own) length(own) > 1, contrasts)
  if (length(contrasts) == 0) {
    fail("No covariate of the fit has a ratio.", i = "Strata, offsets and constants have none.")
  }
  contrasts
}

default_contrast <- function(fits, name) {
  known <- stacked_variable(fits, name, "covariates")
  is_tied <- function() length(unique(rounded_quantiles(known, c(0.25, 0.75)))) == 1
  if (is_categorical(known$raw) || (known$is_grouping && (known$is_factor || is_tied()))) {
    values <- sort(unique(known$raw))
    return(if (is.factor(values)) as.character(values) else values)
  }
  for (tail in c(0.25, 0.1, 0)) {
    values <- unique(rounded_quantiles(known, c(tail, 1 - tail)))
    if (length(values) > 1) break
  }
  values
}

# "70 vs 50", for each value after the first.
contrast_labels <- function(values) {
  text <- format_values(values)
  paste(text[-1], "vs", text[1], recycle0 = TRUE)
}

# A regression's `columns` at the later `values` of each contrast and at their `references`, as rows. Where they depend
# on other covariates, they are the means over the fitted rows.
contrast_columns <- function(fit, contrasts, columns) {
  is_joint <- any(lengths(lapply(fit[["regression"]]$ordinary, term_covariates)) > 1)
  each <- Map(function(name, values) {
    by <- c(read_variable(fit, name), list(values = values))
    rows <- which(stats::complete.cases(fit$sample$covariates[by$covariates]))
    rows <- spread_evenly(rows, if (is_joint || length(by$covariates) > 1) 2000 else 1)
    all <- columns(given_values(fit, by, sample_points(fit, rows)), by)
    weights <- fit$sample$frequency[rows] / sum(fit$sample$frequency[rows])
    firsts <- all[rep(seq(1, nrow(all), length(rows)), each = length(rows)), , drop = FALSE]
    # As offsets from one row, so that a level's number stays whole.
    means <- rowsum((all - firsts) * weights, rep(seq_along(values), each = length(rows))) +
      all[seq(1, nrow(all), length(rows)), , drop = FALSE]
    list(values = means[-1, , drop = FALSE], references = means[rep(1, length(values) - 1), , drop = FALSE])
  }, names(contrasts), contrasts)
  lapply(bind_fields(each, c("values", "references")), unname)
}

# The contrasts as the core takes them: each once for each of `times`.
cox_contrasts <- function(fit, contrasts, times = NULL, is_rough = FALSE) {
  sides <- contrast_columns(fit, contrasts, function(points, by) {
    flexible <- scaled_points(fit, points)[, fit$regression$flexible, drop = FALSE]
    flexible[, !colnames(flexible) %in% by$covariates] <- NA
    cbind(flexible, ordinary_columns(fit, point_columns(points), count_points(points)))
  })
  rows <- rep(seq_len(nrow(sides$values)), each = max(length(times), 1))
  c(
    lapply(sides, function(side) side[rows, , drop = FALSE]),
    list(times = rep_len(times %||% NA_real_, length(rows)), is_rough = rep(as.double(is_rough), length(rows)))
  )
}
