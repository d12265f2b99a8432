# The curves and the intervals of a parametric fit.

# The matrices `estimate`, `error`, `lower` and `upper` of the answers to a `question`, with a row for each point.
law_answers <- function(fit, points, question, band) {
  tail <- (1 - (band$level %||% 0.95)) / 2
  if (isTRUE(band$simultaneous)) {
    # Scheffé's band: a curve has as many degrees of freedom as its laws have parameters.
    free <- length(fit$law$centres) * max(length(fit$response$states), 1)
    tail <- stats::pnorm(-sqrt(stats::qchisq(band$level, free)))
  }
  rules <- list(tail = tail, is_normal = !identical(band$type, "likelihood"), by_covariance = is_recalibrated(fit))
  found <- call_core("law-answers", core_query(fit, points, question = question, rules = rules), "Computing intervals")
  lapply(found, matrix, count_points(points))
}

# The times at which a smooth curve is kept: evenly and geometrically spaced, and those of the failures if they are few.
law_times <- function(fit, start, end) {
  end <- if (end > start) end else 2 * start
  failures <- fit$sample$exit[fit$sample$status == 1]
  first <- max(min(failures, end / 10) / 2, start, end / 1e6)
  times <- c(seq(start, end, length.out = 41), exp(seq(log(first), log(end), length.out = 31))[-31])
  failures <- few_values(failures, 30)
  times <- sort(unique(c(signif(times[times < end], 3), end, failures)))
  times[times > start & times <= end]
}

law_curves <- function(fit, points, times, start, band) {
  ask <- function(type, cause = NULL, own = NULL) {
    law_answers(fit, points, core_question(times, type, start, cause = cause), own)
  }
  survival <- ask("survival", own = band)
  hazard <- ask("cumhaz")
  area <- ask("rmst")
  causes <- lapply(as.double(seq_along(fit$response$states)), function(cause) {
    list(risk = ask("risk", cause, band), hazard = ask("cumhaz", cause))
  })
  counts <- observed_counts(fit, last_seen(fit$sample) >= start, times)
  lapply(seq_len(count_points(points)), function(row) {
    of_cause <- function(own, counts) {
      c(counts, list(
        risk = own$risk$estimate[row, ], std_err = own$risk$error[row, ], lower = own$risk$lower[row, ],
        upper = own$risk$upper[row, ], cumhaz = own$hazard$estimate[row, ], std_chaz = own$hazard$error[row, ]
      ))
    }
    c(counts[names(counts) != "causes"], list(
      surv = survival$estimate[row, ], lower = survival$lower[row, ], upper = survival$upper[row, ],
      std_err = hazard$error[row, ], cumhaz = hazard$estimate[row, ], std_chaz = hazard$error[row, ],
      area = area$estimate[row, ], area_variance = area$error[row, ]^2, area_covariance = 0 * times,
      causes = Map(of_cause, causes, counts$causes), point = take_points(points, row), band = band
    ))
  })
}

# Smooth `curves` that also hold these `times`, which they would else read off a step.
with_times <- function(curves, times) {
  whole <- curves[["whole"]] %||% curves
  times <- setdiff(times[times > whole$t0 & is.finite(times)], whole$time)
  if (is.null(whole[["law_fit"]]) || isTRUE(whole$is_thinned) || length(times) == 0) {
    return(curves)
  }
  times <- sort(unique(c(times, whole$time)))
  found <- law_curves(whole$law_fit, source_points(whole), times, whole$t0, whole$band)
  again <- new_curves(found, whole$curve_names, whole$law_fit, whole$band, whole$start.time)
  again$real_call <- whole$real_call
  if (is.null(curves[["whole"]])) again else chosen_states(again, curves$states)
}

source_points <- function(curves) {
  list(covariates = do.call(rbind, lapply(unname(curves$points), `[[`, "covariates")))
}

# What `quantile()` has `found` on the grid of smooth curves, with their exact values in its place.
with_exact_quantiles <- function(found, curves, probs, scale) {
  question <- core_question(as.double(probs), "quantile", curves$t0)
  exact <- law_answers(curves$law_fit, source_points(curves), question, if (is.list(found)) curves$band)
  fill <- function(values, name) replace(values, TRUE, exact[[name]] / scale)
  if (is.list(found)) Map(fill, found, c("estimate", "lower", "upper")) else fill(found, "estimate")
}

# nolint start: object_name_linter, object_length_linter. These are methods of the generics in fit-generics.R.

#' @export
prediction_limits.parametric_aft <- function(fit, points, question, found, level) {
  law_answers(fit, points, question, list(type = "likelihood", level = level))[c("lower", "upper")]
}

#' @export
estimate_curves.parametric_aft <- function(fit, points, times = NULL, start = 0, band = NULL, ...) {
  curves <- law_curves(fit, points, times %||% law_times(fit, start, last_time(fit)), start, band)
  list(curves = curves, support = predict_points(fit, points, core_question(numeric()))$support)
}

#' @export
curve_fields.parametric_aft <- function(fit, curves) {
  points <- lapply(curves, `[[`, "point")
  # Adjusted curves have no points, and are steps.
  if (!is.null(points[[1]])) list(is_linear = TRUE, law_fit = fit, points = points, band = curves[[1]]$band)
}

# nolint end
