#' @rdname compare_curves
#' @export
adjusted_curves <- function(fit, by, values = NULL, newdata = NULL, times = NULL, conf.int = 0.95) {
  fit <- check_fitted(fit)
  band <- list(type = "log-log", level = check_number(conf.int, "conf.int", above = 0, below = 1))
  at <- curve_times(fit, times, NULL) %||% adjusted_times(fit)
  comparison <- prepare_comparison(fit, by, values, newdata, length(at))
  means <- standardised_means(comparison, at, "survival")
  warn_about_comparison(fit, comparison, means, if (is.null(times)) 0 else max(at))
  risks <- lapply(seq_along(fit$response$states), function(cause) {
    standardised_means(comparison, at, "risk", as.double(cause))
  })
  areas <- if (is.null(times) && !is_competing(fit)) standardised_means(comparison, at, "rmst")

  by <- comparison$by
  curves <- lapply(seq_along(by$values), function(group) {
    is_own <- if (by$is_grouping) as.character(by$raw) %in% as.character(by$values[group]) else TRUE
    curve <- mean_curve(observed_counts(fit, is_own, at), group, means, risks, areas, band$level)
    exits <- last_seen(fit$sample)[is_own]
    if (is.null(times)) with_counts(curve, observed_counts(fit, is_own, sort(unique(c(at, exits))))) else curve
  })
  curves <- new_curves(curves, value_labels(by), fit, band, support = list(until = means$until, is_spent = FALSE))
  fields <- list(
    estimator = paste0(estimator_name(comparison$fit), adjustment_note(fit, by)), notes = comparison$note,
    masses = NULL, is_linear = FALSE, is_effective = !is.null(fit[["weight_scale"]]), is_thinned = !is.null(times),
    real_call = match.call()
  )
  structure(utils::modifyList(unclass(curves), fields), class = class(curves))
}

# An accelerated or interval-censored curve also falls between the event times.
adjusted_times <- function(fit) {
  between <- if (!band_rules(fit)$has_variance || !has_exit_times(fit)) {
    seq(0, last_time(fit), length.out = 201)[-1]
  }
  sort(unique(c(event_grid(fit, last_time(fit), if (is.null(between)) 2000 else 200), between, last_time(fit))))
}

# The `size` of the fitted rows that are `is_own`, and their counts at `times`.
observed_counts <- function(fit, is_own, times) {
  sample <- fit$sample
  weights <- sample$frequency * is_own
  exit <- last_seen(sample)
  passed <- function(ends, weights, is_open = FALSE) {
    c(0, cumsum(weights[order(ends)]))[findInterval(times, sort(ends), left.open = is_open) + 1]
  }
  between <- function(is_counted) diff(c(0, passed(exit, weights * is_counted)))
  entered <- if (fit$response$type == "truncated") passed(sample$entry, weights, TRUE) else sum(weights)
  list(
    time = times,
    size = sum(if (is.null(sample$units)) weights else weights[is_own][!duplicated(sample$units[is_own])]),
    n_risk = entered - passed(exit, weights, TRUE), n_event = between(sample$status),
    n_censor = between(1 - sample$status),
    causes = lapply(seq_along(fit$response$states), function(cause) list(n_event = between(sample$causes == cause)))
  )
}

# One group's `counts` with its means, as the core gives a curve. The correction for shrinkage can make them rise.
mean_curve <- function(counts, group, means, risks, areas, level) {
  error <- function(means) sqrt(means$variances[group, ])
  incidences <- lapply(risks, function(risk) cummax(risk$estimates[group, ]))
  total <- pmax(Reduce(`+`, incidences, 0), 1)
  surv <- if (length(risks) > 0) pmax(1 - Reduce(`+`, incidences) / total, 0) else cummin(means$estimates[group, ])
  counts$causes <- Map(function(cause, incidence, risk) {
    incidence <- incidence / total
    hazards <- cumsum(diff(c(0, incidence)) / pmax(c(1, surv[-length(surv)]), .Machine$double.xmin))
    c(
      cause, list(risk = incidence, std_err = error(risk), cumhaz = hazards, std_chaz = NA * hazards),
      log_log_limits(incidence, error(risk), level)
    )
  }, counts$causes, incidences, risks)
  relative <- ifelse(surv > 0, error(means) / surv, Inf)
  curve <- c(
    counts, list(surv = surv, std_err = relative, cumhaz = -log(surv), std_chaz = relative),
    log_log_limits(surv, error(means), level)
  )
  if (!is.null(areas)) {
    # The variance of the area is a parabola between two times.
    gained <- surv * c(diff(counts$time), 0)
    covariance <- (c(diff(areas$variances[group, ]), 0) - (gained * relative)^2) / (2 * gained)
    curve[c("area", "area_variance", "area_covariance")] <- list(
      areas$estimates[group, ], areas$variances[group, ], ifelse(gained > 0, covariance, 0)
    )
  }
  curve
}

# The `curve` at the further times of `counts`, so that its numbers at risk are right between its steps too.
with_counts <- function(curve, counts) {
  rows <- findInterval(counts$time, curve$time) + 1
  stepped <- function(columns, first) {
    first <- first[intersect(names(first), names(columns))]
    Map(function(values, first) c(first, values)[rows], columns[names(first)], first)
  }
  zeros <- c(std_err = 0, cumhaz = 0, std_chaz = 0)
  counts$causes <- Map(function(own, cause) {
    c(own, stepped(cause, c(zeros, risk = 0, lower = 0, upper = 0)))
  }, counts$causes, curve$causes)
  dense <- c(counts, stepped(curve, c(zeros, surv = 1, lower = 1, upper = 1, area = 0, area_covariance = 0)))
  if (!is.null(curve$area)) {
    found <- curve_area(curve, counts$time)
    added <- ifelse(dense$surv > 0, (found$area - dense$area) * dense$std_err^2, 0)
    dense$area_covariance <- dense$area_covariance + added
    dense[c("area", "area_variance")] <- list(found$area, found$error^2)
  }
  dense
}

log_log_limits <- function(values, errors, level) {
  power <- ifelse(values %in% 0:1, 1, exp(stats::qnorm((1 + level) / 2) * errors / (values * -log(values))))
  list(lower = values^power, upper = values^(1 / power))
}
