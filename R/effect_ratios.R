#' Hazard ratios and time ratios to report
#'
#' Gives the hazard ratios of a [localcox()] fit, or the time ratios of a [localaft()] fit, each adjusted for the other
#' covariates. Each level is compared with the first, and a number's upper quartile with its lower, rounded. Where the
#' quartiles coincide, a number with up to five values is taken as a factor, and any other is compared further out.
#'
#' @section Method:
#' A flexible fit shrinks its effects, which is right for predicting and wrong for reporting. Here the covariate that is
#' asked for is not shrunk, and is made orthogonal to all that is, so that no confounding stays in. A number has its
#' straight line and two spline terms, or one under 30 events. Its interval is therefore up to twice as wide as that of
#' a straight line, which `linear(x)` gives, and can hold 1 where [anova()][anova.localcox] finds an effect. In a small
#' sample every interval also allows for overfitting, so its p-value is a little larger than that of the test.
#'
#' An effect that changes with time or with other covariates is averaged as Cox's model would average it. For an
#' interaction that is written in the formula, the ratio is the mean over the fitted rows, on the log scale. Without
#' flexible terms the ratios are those of `coxph()`.
#'
#' With `times`, a ratio is free to change. Its logarithm is then a line in the normal score
#' of the share of events that have happened, and from 100 events on a parabola. It is level before the first twelfth of
#' the events and after the last. That needs 16 events.
#'
#' With under five events, or one for every four coefficients, the ratios stay shrunk, with a warning. A ratio of which
#' the data say nothing is `NA`, and that of a level without events is 0 or infinite.
#'
#' @param fit A fit from [localcox()] or [localaft()]. Or the fits of several imputed data sets, as a list or as the
#'   `mira` of `with()` in mice: they are pooled by Rubin's rules, with the same values in each.
#' @param covariates A character vector. By default, all but strata and offsets.
#' @param values A named list of vectors, such as `list(age = c(50, 60, 70))`. Each value is compared with the first.
#'   For one covariate, a vector will do.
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
    fail("A kernel fit has no ratios.", i = "Use {.fn localcox} or {.fn localaft}, or else {.fn compare_curves}.")
  }
  if (!is_cox && !is.null(times)) {
    fail("A time ratio is the same at all times.", i = "Leave out {.arg times}, or use {.fn localcox}.")
  }
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  cause <- check_cause(cause, fit$response)
  times <- curve_times(fit, times, NULL)
  contrasts <- located_contrasts(fit, read_contrasts(fits, if (!missing(covariates)) covariates, values))
  found <- lapply(fits, function(fit) {
    if (is_cox) cox_ratios(fit, contrasts, times, cause) else aft_ratios(fit, contrasts, cause, level)
  })
  warn_about_ratios(fit, contrasts, times, found[[1]], cause)
  table <- ratio_table(fit, contrasts, times, cause, pooled_ratios(found, fit), level, missing(covariates))
  label <- if (is_cox) "Hazard ratio" else "Time ratio"
  title <- paste0(
    label, "s", if (is_cox && is.null(times)) ", on average over time", ", with ", format(100 * level), "% intervals:"
  )
  notes <- c(if (!is_cox) "Above 1 means a longer life.", if (found[[1]]$is_shrunk) shrunk_note, pooling_note(fits))
  notes <- c(choice_note(fit)[missing(covariates)], notes, law_ratio_note(fit))
  new_table(table, "effect_ratios", title, notes, label = label, response = fit$response)
}

shrunk_note <- "There are too few events to undo the shrinkage, so these ratios lie too near 1."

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

aft_ratios <- function(fit, contrasts, cause, level) {
  sides <- contrast_columns(fit, contrasts, function(points, by) {
    slope_design(fit, point_columns(points), count_points(points))
  })
  gaps <- sides$values - sides$references
  if (is_parametric(fit)) {
    return(law_ratios(fit, gaps, cause, level))
  }
  errors <- sqrt(rowSums((gaps %*% stats::vcov(fit)) * gaps))
  list(estimates = drop(gaps %*% fit$coefficients), errors = errors, is_shrunk = FALSE)
}

pooled_ratios <- function(found, fit) {
  if (length(found) == 1) {
    return(c(found[[1]], degrees_of_freedom = Inf))
  }
  columns <- function(name) do.call(cbind, lapply(found, `[[`, name))
  complete <- stats::df.residual(fit) %||% max(count_events(fit$sample) - length(fit$coefficients), 1)
  request <- list(estimates = columns("estimates"), variances = columns("errors")^2, degrees_of_freedom = complete)
  pooled <- call_core("pool", request, "Pooling")
  c(pooled, list(errors = sqrt(pooled$variances)))
}

# With `is_chosen`, the fit has chosen the covariates, and not the user.
ratio_table <- function(fit, contrasts, times, cause, found, level, is_chosen) {
  each <- max(length(times), 1)
  covariate <- rep(names(contrasts), each * (lengths(contrasts) - 1))
  choices <- if (is_chosen) count_choices(fit, covariate) else 1
  margins <- stats::qt((1 - level) / 2 / choices, found$degrees_of_freedom, lower.tail = FALSE) * found$errors
  table <- data.frame(
    covariate,
    compared = rep(unlist(lapply(contrasts, contrast_labels), use.names = FALSE), each = each),
    time = times %||% NA_real_, ratio = exp(found$estimates), lower = exp(found$estimates - margins),
    upper = exp(found$estimates + margins),
    p.value = pmin(2 * choices * stats::pt(-abs(found$estimates / found$errors), found$degrees_of_freedom), 1)
  )
  if (!is.null(found[["p_value"]])) {
    table[c("lower", "upper", "p.value")] <- list(exp(found$lower), exp(found$upper), found$p_value)
  }
  causes <- fit$response$states[chosen_causes(fit, cause)]
  table$cause <- rep(causes, each = nrow(table) / max(length(causes), 1))
  lacking <- lapply(eventless_sides(fit, contrasts, cause), rep, each = each)
  table[lacking$value, c("ratio", "lower")] <- 0
  table[lacking$reference, c("ratio", "upper")] <- Inf
  table$ratio[lacking$value & lacking$reference] <- NA
  table
}

# By cause and contrast, whether the `value` and the `reference` are levels without events. The likelihood of their
# hazard ratio has no maximum. A number with more than three values has its line to go by.
eventless_sides <- function(fit, contrasts, cause) {
  variables <- Map(read_by, list(fit), names(contrasts), contrasts)
  of_cause <- function(cause) {
    is_event <- (fit$sample$causes %||% fit$sample$status) == cause
    lapply(variables, function(by) {
      has_levels <- by$is_grouping && inherits(fit, "localcox") &&
        (by$is_factor && !is.ordered(fit$variables[[by$name]]) || !is.null(few_values(by$raw, 3)))
      is_lacking <- has_levels & !seq_along(by$values) %in% by$arms[is_event]
      list(value = is_lacking[-1], reference = rep(is_lacking[1], length(is_lacking) - 1))
    })
  }
  join_fields(unlist(lapply(chosen_causes(fit, cause), of_cause), recursive = FALSE))
}

eventless_note <- "A level has no events, so its ratio is 0 or infinite, and has only one limit, which is rough."

warn_about_ratios <- function(fit, contrasts, times, found, cause) {
  variables <- Map(read_by, list(fit), names(contrasts), contrasts)
  is_beyond <- function(by) any(is_outside(fit, given_values(fit, by, sample_points(fit, 1)))[, by$covariates])
  seen <- last_seen(fit$sample)
  last <- max(seen[if (is.null(cause)) fit$sample$status == 1 else fit$sample$causes == cause])
  # A ratio is known for as long as there are events, and units with each of its values.
  end <- function(by) min(last, if (by$is_grouping) tapply(seen[by$arms > 0], by$arms[by$arms > 0], max))
  ends <- vapply(variables, end, 0)
  is_ended <- ends < max(times, 0)
  facts <- list(
    outside = names(contrasts)[vapply(variables, is_beyond, TRUE)], ended = names(contrasts)[is_ended],
    until = name_times(ends[is_ended])
  )
  messages <- list(
    shrunk = c("!" = shrunk_note, i = "Use fewer covariates, or write the one to report as {.code linear(x)}."),
    infinite = c("!" = eventless_note, i = "Merge it with another level, or use {.fn compare_curves}."),
    outside = c("!" = "A value of {.var {outside}} is outside the range of the data.", i = "Stay within that range."),
    beyond = c(
      "!" = "For {.var {ended}}, the events, or the units with one of the values, end by {until}.",
      i = "A ratio after that is not supported. Ask for earlier times."
    )
  )[c(found$is_shrunk, any(unlist(eventless_sides(fit, contrasts, cause))), length(facts$outside) > 0, any(is_ended))]
  if (length(messages) > 0) caution_about(messages, facts)
}

#' @rdname effect_ratios
#' @export
plot.effect_ratios <- function(x, ...) {
  table <- cbind(as.data.frame(x), estimate = x$ratio)
  table$heading <- paste0(table$covariate, if (length(unique(table$cause)) > 1) paste0(" (", table$cause, ")"))
  if (length(unique(table$time)) == 1) {
    at <- if (!is.na(table$time[1])) paste(" at", about(x)$response$name, "=", format_values(table$time[1]))
    is_alone <- !table$heading %in% table$heading[duplicated(table$heading)]
    table$heading[is_alone] <- paste0(table$heading, ": ", table$compared)[is_alone]
    table$level <- replace(table$compared, is_alone, NA)
    draw_forest(table, paste0(about(x)$label, at), 1, TRUE, list(...))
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
