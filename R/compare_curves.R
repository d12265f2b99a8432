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
#' A plain mean of shrunk or smoothed curves leaves some confounding in, so it is not used.
#'
#' * A flexible [localcox()] fit is fitted anew. A flexible `by` with few values gets a baseline for each, and may
#'   interact with the other covariates. The mean is then corrected for the shrinkage of all blocks. Ordinary terms stay
#'   as they are, so with `flexible = FALSE` this is the usual standardisation of a Cox model.
#' * A [localsurv()] fit in which nothing but `by` is smoothed gives the mean of each cell's own curve. Any other is
#'   compared by [localcox()] on the same rows and covariates. For clustered intervals that is not possible: the
#'   other covariates stay smoothed, and some confounding stays in.
#' * A [localaft()] fit is used as it is.
#'
#' Errors allow for the fitted rows being a sample, while `newdata` counts as given. For accelerated fits,
#' and cells with clusters or intervals, they come from the bootstrap and follow [set.seed()].
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()].
#' @param by A string: the name of a covariate.
#' @param values A vector of its values, the reference first. By default, its levels or its few values, or else its
#'   quartiles.
#' @param newdata A data frame of the units to average over. By default the fitted ones, each as in its first row.
#' @param times A numeric or `difftime` vector. For `adjusted_curves()`, by default the event times, up to 2,000.
#' @param type A string: the survival, the restricted mean up to each time, or the risk.
#' @param scale A string. A ratio's interval and p-value are those of its logarithm.
#' @param cause A string or number: under competing risks, the cause whose `"risk"` is compared.
#' @param conf.int A number: the level of the intervals.
#' @param x A result of `compare_curves()`.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return `adjusted_curves()` gives curves as [survfit()][survfit.localsurv] does, with a log-log band. Their counts
#'   are those of the rows that have each value. `compare_curves()` gives a data frame with the columns `value`,
#'   `reference`, `time`, `estimate`, `std.err`, `lower`, `upper` and `p.value`.
#' @seealso [test_curves()] for tests of whole curves, and `vignette("comparing")`.
#' @examples
#' gbsg <- survival::gbsg
#' fit <- localcox(Surv(rfstime, status) ~ age + size + grade + nodes + pgr + hormon, data = gbsg)
#' plot(adjusted_curves(fit, "hormon"))
#' compare_curves(fit, "hormon", times = 1826)
#' compare_curves(fit, "hormon", times = 1826, type = "rmst")
#' @export
compare_curves <- function(fit, by, times, type = c("survival", "rmst", "risk"), scale = c("difference", "ratio"),
                           values = NULL, newdata = NULL, cause = NULL, conf.int = 0.95) {
  fit <- check_fitted(fit)
  if (missing(type) && !is.null(cause)) {
    type <- "risk"
  }
  type <- check_choice(type)
  scale <- check_choice(scale)
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  cause <- prediction_cause(fit, type, cause, "level")
  times <- if (!missing(times)) curve_times(fit, times, NULL)
  if (is.null(times) || max(times) == Inf) {
    fail("{.arg times} must be finite times.", i = "Give the times at which to compare, or use {.fn adjusted_curves}.")
  }
  comparison <- prepare_comparison(fit, by, values, newdata, length(times))
  values <- comparison$by$values
  if (length(values) < 2) {
    fail("{.var {by}} has one value, and a comparison needs two.", i = "Give more {.arg values}.")
  }
  means <- standardised_means(comparison, times, type, cause)
  warn_about_comparison(fit, comparison, means, max(times))
  table <- data.frame(
    value = rep(values[-1], each = length(times)), reference = values[1], time = times,
    contrast_table(means, scale, level)
  )
  quantity <- c(survival = "survival", rmst = "restricted mean", risk = "risk")[[type]]
  label <- paste0(
    if (scale == "ratio") "Ratio of " else "Difference in ", quantity,
    if (!is.null(cause)) paste(" of", quote_some(fit$response$states[cause]))
  )
  title <- paste0(
    label, " by ", by, adjustment_note(fit, comparison$by), ", with ", format(100 * level), "% intervals:"
  )
  new_table(
    table, "curve_comparison", title, comparison$note, label = label, response = fit$response, by = by,
    none = as.double(scale == "ratio")
  )
}

adjustment_note <- function(fit, by) {
  others <- setdiff(names(fit$covariates), by$covariates)
  if (length(others) > 0) paste(", adjusted for", name_some(others, 8))
}

# Each later value against the first, by value and then time.
contrast_table <- function(means, scale, level) {
  later <- function(values) as.vector(t(values[-1, , drop = FALSE]))
  own <- later(means$estimates)
  reference <- means$estimates[1, ]
  slopes <- if (scale == "ratio") list(1 / own, 1 / reference) else list(1, 1)
  variances <- slopes[[1]]^2 * later(means$variances) + slopes[[2]]^2 * means$variances[1, ] -
    2 * slopes[[1]] * slopes[[2]] * later(means$covariances)
  errors <- sqrt(pmax(variances, 0))
  gaps <- if (scale == "ratio") log(own / reference) else own - reference
  back <- if (scale == "ratio") exp else identity
  limits <- back(wald_limits(gaps, errors, level))
  data.frame(
    estimate = back(gaps), std.err = errors * if (scale == "ratio") back(gaps) else 1, lower = limits[, 1],
    upper = limits[, 2], p.value = ifelse(gaps == 0, 1, 2 * stats::pnorm(-abs(gaps / errors)))
  )
}

#' @rdname compare_curves
#' @export
plot.curve_comparison <- function(x, ...) {
  table <- as.data.frame(x)
  groups <- split(table, factor(table$value, unique(table$value)))
  times <- unique(table$time)
  xlim <- if (length(times) > 1) grDevices::extendrange(times) else times * c(0.9, 1.1)
  open_frame(
    xlim = xlim, ylim = axis_range(c(table$lower, table$upper, about(x)$none), "y", ""),
    xlab = time_label(about(x)$response),
    ylab = about(x)$label, overrides = list(...)
  )
  graphics::abline(h = about(x)$none, col = "grey60", lty = 2)
  colours <- curve_colours(length(groups))
  for (index in seq_along(groups)) {
    shift <- (length(times) <= 6) * diff(xlim) / 50 * (index - (length(groups) + 1) / 2)
    own <- groups[[index]]
    draw_estimates(own$time + shift, own$estimate, own$lower, own$upper, colours[index], length(times) > 6)
  }
  labels <- paste(about(x)$by, format_values(unique(table$value)), "vs", format_values(table$reference[1]))
  add_legend(labels, list(table[c("time", "lower")], table[c("time", "upper")]), col = colours, lwd = 2)
  invisible(x)
}
