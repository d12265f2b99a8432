#' Compare groups, adjusted for the other covariates
#'
#' Gives each of `values` of the covariate `by` to the same units, and averages their curves. `adjusted_curves()`
#' returns those curves. `compare_curves()` compares each value with the first, at given times.
#'
#' @section What a causal reading assumes:
#' The result is what would happen if every unit had that value only if all of this holds, and the data can show just
#' the second:
#'
#' 1. Everything that affects both `by` and the lifetime is among the covariates.
#' 2. Each value is found among all kinds of unit. There is a warning where that seems not to be so.
#' 3. No covariate is a consequence of `by`, and `by` was settled when the clock started.
#' 4. Censoring is independent of the lifetime, given the covariates.
#'
#' In a randomised trial the first three hold by design, and adjusting narrows the interval. Otherwise, read the result
#' as a difference between units that are alike in what was measured.
#'
#' @section Method:
#' Where the values are those of groups, the estimate is **doubly robust**: the mean of the fit's curves, plus each
#' group's mean residual, weighted by the inverse chances of being in that group and of being uncensored. It is right if
#' either the fit or those chances are, and so always in a randomised trial. Each group has a baseline of its own, so
#' the curves may cross. Without other covariates they are Kaplan and Meier's.
#' A kernel's windows are too coarse for this, so its rows get the curves of [localcox()].
#'
#' Otherwise it is the plain mean of a model's curves. That is so for a continuous `by`, for `newdata`, for a `by` that
#' changes within a unit, for repeated events, for intervals, and for times that need a Weibull `tail`. The
#' printed result says which was used.
#'
#' * A [localcox()] fit without flexible terms always gives its plain mean, which is the usual standardisation.
#' * In a flexible fit, `by` is first freed of its shrinkage, as in [effect_ratios()], and may change with time.
#' * A [localsurv()] fit in which nothing but `by` is smoothed gives the mean of each cell's own curve. Any other is
#'   compared by [localcox()] on the same rows and covariates. For clustered intervals that is not possible: the
#'   other covariates stay smoothed, and some confounding stays in.
#'
#' Errors allow for the fitted rows being a sample, while `newdata` and the strata count as given: to speak of other
#' centres than those that are strata, make them the `cluster` too. A doubly robust mean does so by itself for 30
#' strata or more of up to 20 units on average, such as matched sets. The errors of a plain mean come from
#' resampling, and follow [set.seed()], for accelerated and kernel fits, and for a tail.
#'
#' Limits are those of a binomial share with the same variance, so they hold for a group with few events or none, and
#' need not be symmetric. The p-value is the level at which the interval reaches no difference, and is the same on both
#' scales. So with few events neither follows from `std.err`, which is on the scale of the estimate, also for a ratio.
#' `vignette("methods")` has the formulas.
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()]. Or the fits of several imputed data sets, as a
#'   list or as the `mira` of `with()` in mice: they are pooled by Rubin's rules, with the same values in each.
#' @param by A string: the name of a covariate.
#' @param values A vector of its values, the reference first. By default, its levels or its few values, or else its
#'   quartiles.
#' @param newdata A data frame of the units to average over. By default the fitted ones, each as in its first row.
#' @param times A numeric or `difftime` vector. For `adjusted_curves()`, by default the event times. Beyond about 1,400
#'   rows, at least 400 of those are computed, and the others interpolated.
#' @param type A string: the survival, the restricted mean up to each time, or the risk. With a `cause`, `"rmst"` is the
#'   time lost to it.
#' @param scale A string.
#' @param cause A string or number: under competing risks, the cause that is compared.
#' @param conf.int A number: the level of the intervals.
#' @param within A character vector of covariates. The comparison is also made in each of their levels, or in a
#'   number's thirds. A level that lacks one of the `values` is left out, with a warning.
#' @param tail A string. `"weibull"` lets each curve go on beyond its data, as in [predict()][predict.localsurv].
#'   Earlier times stay as they are.
#' @param x A result of `compare_curves()`.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return `adjusted_curves()` gives curves as [survfit()][survfit.localsurv] does. Their counts are those of the rows
#'   that have each value.
#'
#'   `compare_curves()` gives a data frame with the columns `value`, `reference`, `time`, `estimate`, `std.err`,
#'   `lower`, `upper` and `p.value`. With `within`, it also has `within` and `level`, which are `NA` in the rows for all
#'   units, and `p.heterogeneity`, which tests that the contrast is the same in all levels of one covariate. Its plot is
#'   then a forest plot. A contrast can differ between levels on one scale and not on another.
#' @seealso [effect_ratios()] for hazard ratios, [test_curves()] for tests of whole curves, and `vignette("comparing")`.
#' @examples
#' gbsg <- survival::gbsg
#' fit <- localcox(Surv(rfstime, status) ~ age + size + grade + nodes + pgr + hormon, data = gbsg)
#' plot(adjusted_curves(fit, "hormon"))
#' compare_curves(fit, "hormon", times = 1826)
#' compare_curves(fit, "hormon", times = 1826, type = "rmst")
#' plot(compare_curves(fit, "hormon", times = 1826, within = c("age", "nodes")))
#' @export
compare_curves <- function(fit, by, times, type = c("survival", "rmst", "risk"), scale = c("difference", "ratio"),
                           values = NULL, newdata = NULL, cause = NULL, conf.int = 0.95, within = NULL,
                           tail = c("level", "weibull")) {
  fits <- read_fits(fit)
  fit <- fits[[1]]
  if (missing(type) && !is.null(cause)) {
    type <- "risk"
  }
  type <- check_choice(type)
  scale <- check_choice(scale)
  tail <- check_choice(tail)
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  cause <- prediction_cause(fit, if (type == "rmst" && !is.null(cause)) "risk" else type, cause)
  times <- compared_times(fit, if (!missing(times)) times)
  values <- compared_values(fits, by, values)
  if (length(values) < 2) {
    fail("{.var {by}} has one value, and a comparison needs two.", i = "Give more {.arg values}.")
  }
  partitions <- with_comparable_levels(fits, read_partitions(fits, within, by), by, values, newdata)
  compare <- function(times, tail) {
    question <- core_question(times, type, cause = cause)
    measures <- list(rising_question(question)[c("type", "cause")])
    found <- lapply(fits, function(fit) {
      standardised_means(fit, read_by(fit, by, values), times, measures, newdata, partitions, tail)
    })
    means <- lapply(found, function(own) own$means[[1]])
    c(found[[1]], list(table = contrast_table(means, values, question, partitions, scale, level)))
  }
  found <- with_tail(compare(times, "level"), times, if (tail != "level") function(times) compare(times, tail))
  by <- read_by(fit, by, values)
  warn_about_comparison(fit, by, found$support, if (tail == "level") max(times) else 0, partitions)

  is_bound <- found$table[["within"]] %in% bound_subgroups(fit, by, within)
  if (any(is_bound)) found$table$p.heterogeneity[is_bound] <- NA

  label <- paste(c(ratio = "Ratio of", difference = "Difference in")[[scale]], quantity_name(fit, type, cause))
  title <- paste0(label, " by ", by$name, adjustment_note(fit, by), ", with ", format(100 * level), "% intervals:")
  notes <- c(method_note(fit, by, found$is_weighted, any(is_bound)), found$note, row_notes(fit), pooling_note(fits))
  new_table(
    found$table, "curve_comparison", title, notes, label = label, response = fit$response, by = by$name,
    none = as.double(scale == "ratio")
  )
}

# What was `found`, with the rows of the times beyond the data from `extrapolate`, if there is such a function.
with_tail <- function(found, times, extrapolate) {
  late <- times[vapply(times, function(time) any(is_past_data(found$support, time, FALSE)), TRUE)]
  if (!is.null(extrapolate) && length(late) > 0) {
    found$table[found$table$time %in% late, ] <- extrapolate(late)$table
    found$note <- c(found$note, paste("From", name_times(late[1]), "on, the mean of curves with Weibull tails."))
  }
  found
}

method_note <- function(fit, by, is_weighted, is_bound) {
  if (is_weighted) {
    return(if (is.null(adjustment_note(fit, by))) "From each group's own curve." else "Doubly robust.")
  }
  untested <- " It has one hazard ratio for all subgroups, so they are not tested: add the interaction to the formula."
  paste0("The plain mean of the model's curves.", if (is_bound) untested)
}

# Those of the covariates `within` that no term of a plain fit lets the effect of `by` depend on.
bound_subgroups <- function(fit, by, within) {
  terms <- lapply(fit[["regression"]]$ordinary, term_covariates)
  terms <- Filter(function(own) any(by$covariates %in% own), terms)
  Filter(function(name) is_plain_cox(fit) && !any(read_variable(fit, name)$covariates %in% unlist(terms)), within)
}

compared_times <- function(fit, times) {
  times <- curve_times(fit, times, NULL)
  if (is.null(times) || max(times) == Inf) {
    fail("{.arg times} must be finite times.", i = "Give the times at which to compare, or use {.fn adjusted_curves}.")
  }
  times
}

# Each later value against the first, from the means of each of the `imputations`: by subgroup, value and time.
contrast_table <- function(imputations, values, question, partitions, scale, level) {
  if (is_complement(question)) {
    imputations <- lapply(imputations, function(means) replace(means, "estimates", list(1 - means$estimates)))
  }
  times <- question$at
  subgroups <- subgroup_table(partitions)
  contrasts <- call_core("mean-contrasts", list(
    imputations = imputations, arm_count = as.double(length(values)),
    bounds = if (question$type == "rmst") times else rep(1, length(times)), is_ratio = scale == "ratio", level = level,
    partitions = as.double(match(subgroups$within, subgroups$within))
  ), "Comparing")
  table <- data.frame(
    subgroups[rep(seq_len(nrow(subgroups)), each = (length(values) - 1) * length(times)), ],
    value = rep(values[-1], each = length(times)), reference = values[1], time = times, contrasts, row.names = NULL
  )
  if (length(partitions) > 0) table else table[setdiff(names(table), c("within", "level", "p.heterogeneity"))]
}

quantity_name <- function(fit, type, cause) {
  if (is.null(cause)) {
    return(c(survival = "survival", rmst = "restricted mean", risk = "risk")[[type]])
  }
  paste(if (type == "rmst") "time lost to" else "risk of", quote_some(fit$response$states[cause]))
}

adjustment_note <- function(fit, by) {
  others <- setdiff(names(fit$covariates), by$covariates)
  named <- if (length(others) > 40) count_of(length(others), "covariate") else name_some(others, 40)
  if (length(others) > 0) paste(", adjusted for", named)
}

#' @rdname compare_curves
#' @export
plot.curve_comparison <- function(x, ...) {
  table <- as.data.frame(x)
  compared <- paste(about(x)$by, format_values(table$value), "vs", format_values(table$reference))
  if (is.null(table$within) && nrow(table) > 3 && length(unique(table$time)) == 1) {
    table$heading <- paste(about(x)$by, "vs", format_values(table$reference))
    table$level <- format_values(table$value)
    label <- paste(about(x)$label, "at", about(x)$response$name, "=", name_times(table$time[1]))
    draw_forest(table, label, about(x)$none, about(x)$none == 1, list(...))
    return(invisible(x))
  }
  if (is.null(table$within)) {
    draw_over_time(table, compared, about(x)$label, about(x)$response, about(x)$none, FALSE, list(...))
    return(invisible(x))
  }
  heading <- ifelse(is.na(table$within), "All units", table$within)
  titles <- paste0(compared, ", at ", about(x)$response$name, " = ", format_values(table$time))
  panels <- split(seq_along(titles), factor(titles, unique(titles)))
  local_panels(length(panels), columns = 1)
  for (title in names(panels)) {
    rows <- cbind(table, heading)[panels[[title]], ]
    rows$aside <- ifelse(is.na(rows$p.heterogeneity), NA, paste("heterogeneity", name_p_values(rows$p.heterogeneity)))
    overrides <- utils::modifyList(list(main = title), list(...))
    draw_forest(rows, about(x)$label, about(x)$none, about(x)$none == 1, overrides)
  }
  invisible(x)
}
