# The survfit object of the core's curves.

# survival's names for the columns of a curve, by the core's.
curve_columns <- c(
  time = "time", n_risk = "n.risk", n_event = "n.event", n_censor = "n.censor", surv = "surv", std_err = "std.err",
  cumhaz = "cumhaz", std_chaz = "std.chaz", lower = "lower", upper = "upper"
)

# The fields that have an element for each curve.
per_curve_fields <- c("n", "curve_names", "masses", "areas", "until", "observed", "points")

# Given the real call, survminer's p-value and survival's `pseudo()` would refit it, and report on something else.
# gtsummary gives a row to each curve only if the right side has a term, and survminer looks up its variables.
rowless_call <- function(count) {
  bquote(survfit(
    formula = stop("These curves hold no rows for tests or pseudo-values. See test_curves().", call. = FALSE) ~
      .(if (count > 1) quote(I("curve")) else 1),
    data = data.frame()
  ))
}

new_curves <- function(curves, labels, fit, band, start = NULL, support = NULL) {
  columns <- stats::setNames(join_fields(curves, names(curve_columns)), curve_columns)
  if (length(columns$std.err) == 0) {
    columns$std.err <- columns$std.chaz <- rep(NA_real_, length(columns$time))
  }
  fields <- list(
    strata = if (length(curves) > 1) stats::setNames(lengths(lapply(curves, `[[`, "time")), labels),
    type = if (fit$response$type == "truncated") "counting" else "right", logse = TRUE, conf.int = band$level,
    conf.type = band$type %||% "none", start.time = start, t0 = start %||% 0,
    call = rowless_call(length(curves)),
    curve_names = labels, response = fit$response, estimator = estimator_name(fit),
    simultaneous = band$simultaneous, widened = band$widen, is_linear = FALSE, is_effective = has_effective_counts(fit),
    repeats = fit[["repeats"]], until = if (!is.null(support)) curve_ends(curves, support, fit),
    observed = if (!is.null(curves[[1]][["observed"]])) lapply(curves, `[[`, "observed"),
    # Apart from the rows, to which `survfit0()` adds.
    areas = lapply(curves, `[`, c("time", "surv", "std_err", "area", "area_variance", "area_covariance"))
  )
  own <- curve_fields(fit, stats::setNames(curves, labels))
  fields[names(own)] <- own
  if (is.null(band)) {
    columns[c("lower", "upper")] <- NULL
  }
  object <- c(list(n = vapply(curves, `[[`, 0, "size")), columns, Filter(Negate(is.null), fields))
  if (is_competing(fit)) with_states(object, curves, fit) else structure(object, class = c("localsurvfit", "survfit"))
}

# The time up to which each curve can be quoted. One that is spent can be for as long as any data go on.
curve_ends <- function(curves, support, fit) {
  has_ended <- vapply(curves, function(curve) min(curve$surv, 1) < ended_survival, TRUE)
  ifelse(support$is_spent, ifelse(has_ended, Inf, pmax(support$until, last_time(fit))), support$until)
}

# The rows of each curve.
curve_rows <- function(curves) {
  sizes <- unname(curves$strata %||% length(curves$time))
  Map(function(end, size) end - size + seq_len(size), cumsum(sizes), sizes)
}

# The plain list of `curves` with only these `rows` of each.
take_curve_rows <- function(curves, rows) {
  curves <- unclass(curves)
  for (column in intersect(c(curve_columns, "pstate", "n.transition"), names(curves))) {
    values <- curves[[column]]
    curves[[column]] <- if (is.matrix(values)) values[unlist(rows), , drop = FALSE] else values[unlist(rows)]
  }
  curves
}

# The curves as survival's own methods read them. Those know no rows at which units only enter.
as_survfit <- function(curves) {
  # An adjusted curve also falls where none of its own rows exits.
  rows <- curve_rows(curves)
  heights <- as.matrix(curves$pstate %||% curves$surv)[, 1]
  falls <- unlist(lapply(rows, function(own) diff(c(unname(curves$p0[1]) %||% 1, heights[own])) != 0))
  exits <- rowSums(cbind(curves$n.event, curves$n.censor)) > 0 | falls %in% TRUE
  if (grepl("counting", curves$type) && !is_joined(curves)) {
    rows <- lapply(rows, function(rows) {
      if (any(exits[rows])) rows[exits[rows] | curves$time[rows] > max(curves$time[rows[exits[rows]]])] else rows
    })
  }
  plain <- take_curve_rows(curves, rows)
  plain$whole <- NULL
  plain$strata <- if (!is.null(curves$strata)) stats::setNames(lengths(rows), names(curves$strata))
  structure(plain, class = grep("^local", class(curves), invert = TRUE, value = TRUE))
}
