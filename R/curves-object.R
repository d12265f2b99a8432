# The survfit object of the core's curves.

# survival's names for the columns of a curve, by the core's.
curve_columns <- c(
  time = "time", n_risk = "n.risk", n_event = "n.event", n_censor = "n.censor", surv = "surv", std_err = "std.err",
  cumhaz = "cumhaz", std_chaz = "std.chaz", lower = "lower", upper = "upper"
)

# The fields that have an element for each curve.
per_curve_fields <- c("n", "curve_names", "masses", "areas", "until")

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
    repeats = fit[["repeats"]], until = if (!is.null(support)) replace(support$until, support$is_spent, Inf),
    # Apart from the rows, to which `survfit0()` adds.
    areas = lapply(curves, `[`, c("time", "surv", "std_err", "area", "area_variance", "area_covariance"))
  )
  fields <- utils::modifyList(fields, as.list(curve_fields(fit, stats::setNames(curves, labels))))
  if (is.null(band)) {
    columns[c("lower", "upper")] <- NULL
  }
  object <- c(list(n = vapply(curves, `[[`, 0, "size")), columns, Filter(Negate(is.null), fields))
  if (is_competing(fit)) with_states(object, curves) else structure(object, class = c("localsurvfit", "survfit"))
}

# The object of competing risks, whose first state is freedom from all causes.
with_states <- function(object, curves) {
  states <- c("(s0)", object$response$states)
  of_causes <- function(name) {
    do.call(rbind, lapply(curves, function(curve) do.call(cbind, lapply(curve$causes, `[[`, name))))
  }
  with_first <- function(first, others = matrix(0, length(first), length(states) - 1)) {
    structure(cbind(first, others), dimnames = list(NULL, states))
  }
  # survival changed these two forms with its version 3.7.
  is_recent <- utils::packageVersion("survival") >= "3.7"
  transitions <- list(NULL, paste(1, seq_along(states)[-1], sep = if (is_recent) ":" else "."))
  fields <- list(
    n.risk = with_first(object$n.risk), n.event = with_first(0 * object$time, of_causes("n_event")),
    n.censor = if (is_recent) with_first(object$n.censor) else object$n.censor,
    n.transition = if (is_recent) structure(of_causes("n_event"), dimnames = transitions),
    pstate = with_first(object$surv, of_causes("risk")), surv = NULL, areas = NULL,
    std.err = with_first(ifelse(object$surv > 0, object$surv * object$std.err, 0), of_causes("std_err")),
    cumhaz = structure(of_causes("cumhaz"), dimnames = transitions),
    std.chaz = structure(of_causes("std_chaz"), dimnames = transitions),
    lower = if (!is.null(object$lower)) with_first(object$lower, of_causes("lower")),
    upper = if (!is.null(object$upper)) with_first(object$upper, of_causes("upper")),
    p0 = first_states(object$curve_names, states), states = states, logse = FALSE, type = paste0("m", object$type)
  )
  structure(utils::modifyList(object, fields), class = c("localsurvfitms", "localsurvfit", "survfitms", "survfit"))
}

first_states <- function(curves, states) {
  drop(matrix(as.double(seq_along(states) == 1), length(curves), length(states), TRUE, list(curves, states)))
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
  falls <- unlist(lapply(rows, function(own) diff(c(1, heights[own])) < 0))
  exits <- rowSums(cbind(curves$n.event, curves$n.censor)) > 0 | falls %in% TRUE
  if (grepl("counting", curves$type) && !is_joined(curves)) {
    rows <- lapply(rows, function(rows) {
      if (any(exits[rows])) rows[exits[rows] | curves$time[rows] > max(curves$time[rows[exits[rows]]])] else rows
    })
  }
  plain <- take_curve_rows(curves, rows)
  plain$strata <- if (!is.null(curves$strata)) stats::setNames(lengths(rows), names(curves$strata))
  structure(plain, class = grep("^local", class(curves), invert = TRUE, value = TRUE))
}

# The incidences of the `states` as curves of one kind of event: a survival of one less each, by curve and then state.
incidence_curves <- function(curves, states) {
  rows <- rep(curve_rows(curves), each = length(states))
  columns <- match(rep(states, length(curves$n)), curves$states)
  cells <- cbind(unlist(rows), rep(columns, lengths(rows)))
  of_cause <- function(values) cbind(NA, values)[cells]
  labels <- curves$states[columns]
  if (length(curves$n) > 1) {
    labels <- paste0(rep(curves$curve_names, each = length(states)), if (length(states) > 1) paste0(": ", labels))
  }
  fields <- list(
    n = rep(curves$n, each = length(states)), until = rep(curves$until, each = length(states)), curve_names = labels,
    time = curves$time[cells[, 1]], surv = 1 - curves$pstate[cells], n.event = curves$n.event[cells],
    n.risk = curves$n.risk[cells[, 1], 1], n.censor = as.matrix(curves$n.censor)[cells[, 1], 1],
    cumhaz = of_cause(curves$cumhaz),
    std.chaz = of_cause(curves$std.chaz),
    lower = if (!is.null(curves$upper)) 1 - curves$upper[cells],
    upper = if (!is.null(curves$lower)) 1 - curves$lower[cells],
    strata = stats::setNames(lengths(rows), labels), repeats = TRUE
  )
  shared <- c("conf.int", "conf.type", "start.time", "response", "is_thinned", "is_effective")
  kept <- unclass(curves)[intersect(shared, names(curves))]
  structure(c(Filter(length, fields), kept), class = c("localsurvfit", "survfit"))
}
