#' @rdname compare_curves
#' @export
adjusted_curves <- function(fit, by, values = NULL, newdata = NULL, times = NULL, conf.int = 0.95) {
  fits <- read_fits(fit)
  fit <- fits[[1]]
  band <- list(type = "beta", level = check_number(conf.int, "conf.int", above = 0, below = 1))
  at <- curve_times(fit, times, NULL) %||% adjusted_times(fit)
  values <- compared_values(fits, by, values)
  has_areas <- is.null(times) && !is_competing(fit)
  risks <- lapply(as.double(seq_along(fit$response$states)), function(cause) list(type = "risk", cause = cause))
  measures <- c(list(list(type = "survival")), risks, if (has_areas) list(list(type = "rmst")))
  found <- lapply(fits, function(fit) {
    standardised_means(fit, read_by(fit, by, values), at, measures, newdata, has_covariances = FALSE)
  })
  by <- read_by(fit, by, values)
  support <- found[[1]]$support
  warn_about_comparison(fit, by, support, if (is.null(times)) 0 else max(at))
  means <- lapply(seq_along(measures), function(place) {
    imputations <- lapply(found, function(own) own$means[[place]])
    level <- if (measures[[place]]$type != "rmst") band$level
    call_core("mean-bands", list(imputations = imputations, level = level), "Computing bands")
  })

  curves <- lapply(seq_along(values), function(arm) {
    is_own <- is_in_arm(by, arm)
    rows <- lapply(means, function(own) lapply(own[setdiff(names(own), "covariances")], function(each) each[arm, ]))
    counts <- observed_counts(fit, is_own, at)
    curve <- mean_curve(counts, rows[[1]], rows[1 + seq_along(risks)], if (has_areas) rows[[2]])
    exits <- last_seen(fit$sample)[is_own]
    if (is.null(times)) with_counts(curve, observed_counts(fit, is_own, sort(unique(c(at, exits))))) else curve
  })
  curves <- new_curves(curves, value_labels(by), fit, band, support = support)
  fields <- list(
    estimator = paste0(if (found[[1]]$is_weighted) "doubly robust, on ", estimator_name(fit), adjustment_note(fit, by)),
    notes = c(found[[1]]$note, row_notes(fit), pooling_note(fits)), masses = NULL, is_linear = FALSE,
    is_effective = !is.null(fit[["weight_scale"]]), is_thinned = !is.null(times), real_call = match.call()
  )
  structure(utils::modifyList(unclass(curves), fields), class = class(curves))
}

# An accelerated or interval-censored curve also falls between the event times. Each time costs a pass over the rows.
adjusted_times <- function(fit) {
  between <- if (!band_rules(fit)$has_variance || !has_exit_times(fit)) {
    seq(0, last_time(fit), length.out = 201)[-1]
  }
  most <- if (is.null(between)) min(max(chunk_numbers %/% length(fit$sample$exit), 200), 2000) else 200
  sort(unique(c(event_grid(fit, last_time(fit), most), between, last_time(fit))))
}

# One group's `counts` with its means, as the core gives a curve. The truth never turns back, so a limit that holds at
# one time also bounds it at the times before or after.
mean_curve <- function(counts, survival, risks, areas) {
  surv <- pmin(pmax(survival$estimates, 0), 1)
  error <- function(means) sqrt(pmax(means$variances, 0))
  counts$causes <- Map(function(cause, risk) {
    hazards <- cumsum(diff(c(0, risk$estimates)) / pmax(c(1, surv[-length(surv)]), .Machine$double.xmin))
    limits <- list(lower = cummax(risk$lower), upper = rev(cummin(rev(risk$upper))))
    c(cause, list(risk = risk$estimates, std_err = error(risk), cumhaz = hazards, std_chaz = NA * hazards), limits)
  }, counts$causes, risks)
  relative <- ifelse(surv > 0, error(survival) / surv, Inf)
  curve <- c(
    counts, list(surv = surv, std_err = relative, cumhaz = -log(surv), std_chaz = relative),
    list(lower = rev(cummax(rev(survival$lower))), upper = cummin(survival$upper))
  )
  if (!is.null(areas)) {
    # The variance of the area is a parabola between two times.
    gained <- surv * c(diff(counts$time), 0)
    covariance <- (c(diff(areas$variances), 0) - (gained * relative)^2) / (2 * gained)
    curve[c("area", "area_variance", "area_covariance")] <- list(
      areas$estimates, pmax(areas$variances, 0), ifelse(gained > 0, covariance, 0)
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
