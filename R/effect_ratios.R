#' Hazard ratios and time ratios to report
#'
#' Gives the hazard ratios of a [localcox()] fit, or the time ratios of a [localaft()] fit, each adjusted for the other
#' covariates. Each level is compared with the first, and a number's upper quartile with its lower, rounded. Where the
#' quartiles coincide, a number with up to five values is taken as a factor, and any other is compared further out.
#'
#' @section Method:
#' A flexible fit shrinks its effects, which is right for predicting and wrong for reporting. Here the covariate that is
#' asked for is not shrunk, and is made orthogonal to all that is, so that no confounding stays in. A number has its
#' straight line and up to three spline terms, as the events allow. The interval is therefore wider than that of a
#' straight line, which `linear(x)` gives. Where an effect depends on other covariates, the ratio is its mean over the
#' fitted rows, on the log scale. Without flexible terms the ratios are those of `coxph()`.
#'
#' Without `times`, a ratio is the average over the event times. With them, its logarithm is a line in the normal score
#' of the share of events that have happened, and from 100 events on a parabola. It is level before the first twelfth of
#' the events and after the last. That needs 16 events.
#'
#' With under five events, or one for every four coefficients, the ratios stay shrunk, with a warning. A ratio of which
#' the data say nothing is `NA`.
#'
#' @param fit A fit from [localcox()] or [localaft()]. Or the fits of several imputed data sets, as a list or as the
#'   `mira` of `with()` in mice: they are pooled by Rubin's rules, with the same values in each.
#' @param covariates A character vector. By default, all but strata and offsets.
#' @param values A named list of vectors, such as `list(age = c(50, 60, 70))`. Each value is compared with the first.
#' @param times A numeric or `difftime` vector: the times at which a hazard ratio is wanted that is free to change.
#' @param cause A string or number: under competing risks, the cause whose hazard is compared. By default, each.
#' @param conf.int A number: the level of the intervals.
#' @param x A result of `effect_ratios()`.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `covariate`, `compared`, `time`, `ratio`, `lower`, `upper` and `p.value`, and
#'   under competing risks `cause`. `time` is `NA` for an average. Its plot is a forest plot, or with several `times`,
#'   the ratios over time.
#' @seealso [anova()][anova.localcox] for tests of whole covariates, and [compare_curves()] for differences in survival.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + celltype + age + trt, data = survival::veteran)
#' effect_ratios(fit)
#' plot(effect_ratios(fit, values = list(age = c(50, 60, 70))))
#' plot(effect_ratios(fit, "karno", times = seq(10, 300, by = 10)))
#' @export
effect_ratios <- function(fit, covariates, values = NULL, times = NULL, cause = NULL, conf.int = 0.95) {
  fits <- read_fits(fit)
  fit <- fits[[1]]
  is_cox <- inherits(fit, "localcox")
  if (!is_cox && !inherits(fit, "localaft")) {
    fail("A kernel fit has no ratios.", i = "Use {.fn localcox} or {.fn localaft}, or compare its curves by {.fn compare_curves}.")
  }
  if (!is_cox && !is.null(times)) {
    fail("A time ratio is the same at all times.", i = "Leave out {.arg times}, or use {.fn localcox}.")
  }
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  cause <- check_cause(cause, fit$response)
  times <- curve_times(fit, times, NULL)
  contrasts <- read_contrasts(fits, if (!missing(covariates)) covariates, values)
  found <- lapply(fits, function(fit) if (is_cox) cox_ratios(fit, contrasts, times, cause) else aft_ratios(fit, contrasts))
  warn_about_ratios(fit, contrasts, times, found[[1]], cause)
  table <- ratio_table(fit, contrasts, times, cause, pooled_ratios(found, fit), level)
  label <- if (is_cox) "Hazard ratio" else "Time ratio"
  title <- paste0(
    label, "s", if (is_cox && is.null(times)) ", on average over time", ", with ", format(100 * level), "% intervals:"
  )
  notes <- c(if (!is_cox) "Above 1 means a longer life.", if (found[[1]]$is_shrunk) shrunk_note, pooling_note(fits))
  new_table(table, "effect_ratios", title, notes, label = label, response = fit$response)
}

shrunk_note <- "There are too few events to undo the shrinkage, so these ratios lie too near 1."

# The covariates that have ratios. A variable that several of them are made of alone, as in x + I(x^2), stands for those.
ratio_names <- function(fit, names = varied_covariates(fit)) {
  has_slope <- covariate_scales(fit$covariates) != "stratum" | names(fit$covariates) %in% ordinary_covariates(fit[["regression"]])
  sources <- lapply(fit$covariates, function(own) intersect(all.vars(own$expression), names(fit$variables)))
  sources <- vapply(sources, function(own) if (length(own) == 1 && own %in% names(fit$sample$inputs)) own else "", "")
  is_shared <- nzchar(sources) & sources %in% sources[duplicated(sources)]
  is_chosen <- has_slope & names(fit$covariates) %in% names
  stats::setNames(ifelse(is_shared, sources, names(fit$covariates)), names(fit$covariates))[is_chosen]
}

# For each covariate by name, its values, the reference first.
read_contrasts <- function(fits, covariates, values) {
  fit <- fits[[1]]
  if (!is.null(values) && (!is.list(values) || !rlang::is_named(values))) {
    fail("{.arg values} must be a named list, such as {.code list(age = c(50, 60, 70))}.")
  }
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
      fail("{.var {name}} is a stratum or an offset, and so has no ratio.", i = "Use {.fn compare_curves} for it.")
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
    rows <- rows[unique(round(seq(1, length(rows), length.out = if (is_joint || length(by$covariates) > 1) 2000 else 1)))]
    all <- columns(given_values(fit, by, sample_points(fit, rows)), by)
    weights <- fit$sample$frequency[rows] / sum(fit$sample$frequency[rows])
    firsts <- all[rep(seq(1, nrow(all), length(rows)), each = length(rows)), , drop = FALSE]
    # As offsets from one row, so that a level's number stays whole.
    means <- rowsum((all - firsts) * weights, rep(seq_along(values), each = length(rows))) +
      all[seq(1, nrow(all), length(rows)), , drop = FALSE]
    list(values = means[-1, , drop = FALSE], references = means[rep(1, length(values) - 1), , drop = FALSE])
  }, names(contrasts), contrasts)
  lapply(c(values = "values", references = "references"), function(side) unname(do.call(rbind, lapply(each, `[[`, side))))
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

chosen_causes <- function(fit, cause) {
  cause %||% seq_len(max(length(fit$response$states), 1))
}

# The log ratios' `estimates` and `errors`, by cause, contrast and time, and whether any `is_shrunk`.
cox_ratios <- function(fit, contrasts, times, cause) {
  found <- cox_effects(fit, list(contrasts = cox_contrasts(fit, contrasts, times)), chosen_causes(fit, cause))
  found <- join_fields(lapply(found$causes, `[[`, "ratios"))
  if (!is.null(times) && all(is.na(found$estimates))) {
    fail("There are too few events, or distinct event times, for a ratio that changes.", i = "Leave out {.arg times}.")
  }
  replace(found, "is_shrunk", any(found$is_shrunk))
}

aft_ratios <- function(fit, contrasts) {
  sides <- contrast_columns(fit, contrasts, function(points, by) {
    slope_design(fit, point_columns(points), count_points(points))
  })
  gaps <- sides$values - sides$references
  errors <- sqrt(rowSums((gaps %*% stats::vcov(fit)) * gaps))
  list(estimates = drop(gaps %*% fit$coefficients), errors = errors, is_shrunk = FALSE)
}

pooled_ratios <- function(found, fit) {
  if (length(found) == 1) {
    return(c(found[[1]], degrees_of_freedom = Inf))
  }
  columns <- function(name) do.call(cbind, lapply(found, `[[`, name))
  complete <- if (inherits(fit, "localcox")) stats::df.residual(fit) else count_events(fit$sample) - length(fit$coefficients)
  request <- list(estimates = columns("estimates"), variances = columns("errors")^2, degrees_of_freedom = max(complete, 1))
  pooled <- call_core("pool", request, "Pooling")
  c(pooled, list(errors = sqrt(pooled$variances)))
}

ratio_table <- function(fit, contrasts, times, cause, found, level) {
  each <- max(length(times), 1)
  margins <- stats::qt((1 + level) / 2, found$degrees_of_freedom) * found$errors
  table <- data.frame(
    covariate = rep(names(contrasts), each * (lengths(contrasts) - 1)),
    compared = rep(unlist(lapply(contrasts, contrast_labels), use.names = FALSE), each = each), time = times %||% NA_real_,
    ratio = exp(found$estimates), lower = exp(found$estimates - margins), upper = exp(found$estimates + margins),
    p.value = 2 * stats::pt(-abs(found$estimates / found$errors), found$degrees_of_freedom)
  )
  causes <- fit$response$states[chosen_causes(fit, cause)]
  table$cause <- rep(causes, each = nrow(table) / max(length(causes), 1))
  table
}

warn_about_ratios <- function(fit, contrasts, times, found, cause) {
  is_beyond <- function(name) {
    by <- c(read_variable(fit, name), list(values = contrasts[[name]]))
    any(is_outside(fit, given_values(fit, by, sample_points(fit, 1)))[, by$covariates])
  }
  outside <- Filter(is_beyond, names(contrasts))
  is_event <- if (is.null(cause)) fit$sample$status == 1 else fit$sample$causes == cause
  last <- max(fit$sample$exit[is_event])
  bullets <- list(
    shrunk = if (found$is_shrunk) c("!" = shrunk_note, i = "Use fewer covariates, or write the one to report as {.code linear(x)}."),
    outside = if (length(outside) > 0) {
      c("!" = "A value of {.var {outside}} is outside the range of the data.", i = "Stay within that range.")
    },
    beyond = if (any(times > last)) {
      c("!" = "The last event is at {name_times(last)}, and no later ratio is known.", i = "Ask for earlier times.")
    }
  )
  bullets <- Filter(length, bullets)
  if (length(bullets) > 0) {
    text <- unlist(unname(bullets))
    caution(stats::setNames(text, c("", names(text)[-1])), class = names(bullets))
  }
}

#' @rdname effect_ratios
#' @export
plot.effect_ratios <- function(x, ...) {
  table <- cbind(as.data.frame(x), estimate = x$ratio)
  table$heading <- paste0(table$covariate, if (length(unique(table$cause)) > 1) paste0(" (", table$cause, ")"))
  if (length(unique(table$time)) == 1) {
    label <- paste0(about(x)$label, if (!is.na(table$time[1])) paste0(" at ", about(x)$response$name, " = ", format_values(table$time[1])))
    draw_forest(cbind(table, level = table$compared), label, 1, TRUE, list(...))
    return(invisible(x))
  }
  panels <- split(table, factor(table$heading, unique(table$heading)))
  local_panels(length(panels), shared = c("x", "y"))
  for (own in panels) {
    overrides <- utils::modifyList(list(main = own$heading[1]), list(...))
    draw_over_time(own, own$compared, about(x)$label, about(x)$response, 1, TRUE, overrides)
  }
  invisible(x)
}
