#' @rdname compare_curves
#' @export
adjusted_curves <- function(fit, by, values = NULL, newdata = NULL, times = NULL, conf.int = 0.95) {
  fits <- read_fits(fit)
  fit <- fits[[1]]
  band <- list(type = "beta", level = check_number(conf.int, "conf.int", above = 0, below = 1))
  at <- curve_times(fit, times, NULL)
  values <- compared_values(fits, by, values)
  at <- at %||% adjusted_times(fit, is.null(newdata) && !is.null(weighable_units(fit, read_by(fit, by, values))))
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
    if (is.null(times)) at_every_exit(curve, fit, is_own, found[[1]]$is_weighted) else curve
  })
  # A law has no end, but its steps here have.
  support$until <- pmin(support$until, if (is.null(times)) max(at) else Inf)
  curves <- new_curves(curves, value_labels(by), fit, band, support = support)
  fields <- list(
    estimator = paste0(if (found[[1]]$is_weighted) "doubly robust, on ", estimator_name(fit), adjustment_note(fit, by)),
    notes = c(found[[1]]$note, row_notes(fit), pooling_note(fits)), masses = NULL, is_linear = FALSE,
    is_effective = !is.null(fit[["weight_scale"]]), is_thinned = !is.null(times), real_call = match.call()
  )
  structure(utils::modifyList(unclass(curves), fields), class = class(curves))
}

# Each time costs a pass over the rows, so many events are thinned. Between events, the limits widen as units leave.
# Unless it `is_weighted`, an accelerated or interval-censored curve also falls there.
adjusted_times <- function(fit, is_weighted) {
  last <- last_time(fit)
  if (!is_weighted && (inherits(fit, "localaft") || !band_rules(fit)$has_variance || !has_exit_times(fit))) {
    events <- event_grid(fit, last, if (is_parametric(fit)) 50 else 200)
    return(sort(unique(c(events, seq(0, last, length.out = 201)[-1], last))))
  }
  most <- max(most_adjusted_cells %/% length(fit$sample$exit), 400)
  exits <- c(densest_at_ends(fit$sample$exit, 100), utils::tail(fit$sample$exit, 30))
  sort(unique(c(densest_at_ends(event_grid(fit, last, Inf), most), exits, last)))
}

# At most `most` of the `times`, which lie closest at both ends, where errors change fastest.
densest_at_ends <- function(times, most) {
  shares <- sinpi(seq(0, 0.5, length.out = most))^2
  if (length(times) <= most) times else sort(times)[round(1 + (length(times) - 1) * shares)]
}

most_adjusted_cells <- 2e6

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

# The `curve` at every exit of the rows that are `is_own`, so that its numbers at risk are right between its steps too.
# A step that stands for several events is shared out among them: the arm's own if it `is_weighted`, and else all.
# That of a law's plain mean is shared out over time.
at_every_exit <- function(curve, fit, is_own, is_weighted) {
  is_falling <- fit$sample$status == 1 & (is_own | !is_weighted) & has_exit_times(fit)
  times <- sort(unique(c(curve$time, last_seen(fit$sample)[is_own | is_falling])))
  counts <- observed_counts(fit, is_own, times)
  rows <- findInterval(times, curve$time) + 1
  passed <- if (is_parametric(fit) && !is_weighted) times else cumsum(observed_counts(fit, is_falling, times)$n_event)
  by_step <- c(0, passed[match(curve$time, times)], Inf)
  shares <- (passed - by_step[rows]) / diff(by_step)[rows]
  filled <- function(columns, first, shares) {
    first <- first[intersect(names(first), names(columns))]
    Map(function(values, first) {
      changes <- shares * c(diff(c(first, values)), 0)[rows]
      c(first, values)[rows] + replace(changes, !is.finite(changes), 0)
    }, columns[names(first)], first)
  }
  zeros <- c(std_err = 0, cumhaz = 0, std_chaz = 0)
  counts$causes <- Map(function(own, cause) {
    c(own, filled(cause, c(zeros, risk = 0, lower = 0, upper = 0), shares))
  }, counts$causes, curve$causes)
  dense <- c(counts, filled(curve, c(zeros, surv = 1, lower = 1, upper = 1), shares))
  if (!is.null(curve$area)) {
    held <- filled(curve, c(area = 0, area_covariance = 0), 0)
    found <- curve_area(curve, times)
    added <- ifelse(dense$surv > 0, (found$area - held$area) * dense$std_err^2, 0)
    dense$area_covariance <- held$area_covariance + added
    dense[c("area", "area_variance")] <- list(found$area, found$error^2)
  }
  dense
}
