# The survfitms object of competing risks, and the curves of some of its states.

# The object of competing risks, whose first state is freedom from all causes.
with_states <- function(object, curves, fit) {
  states <- c("(s0)", declared_causes(fit$response))
  has_events <- states[-1] %in% fit$response$states
  sources <- match(replace(states[-1], !has_events, rarest_cause(fit)), fit$response$states)
  of_causes <- function(name) {
    values <- do.call(rbind, lapply(curves, function(curve) do.call(cbind, lapply(curve$causes[sources], `[[`, name))))
    if (name != "upper") values[, !has_events] <- 0
    values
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
  class <- c("localsurvfitms", "localsurvfit", "survfitms", "survfit")
  with_transitions(structure(utils::modifyList(object, fields), class = class))
}

# survival's table of how many went from each state to each, here over all curves.
with_transitions <- function(curves) {
  states <- curves$states
  counts <- matrix(0, length(states), length(states), dimnames = list(from = states, to = c(states[-1], "(censored)")))
  counts[1, ] <- c(colSums(curves$n.event)[-1], sum(curves$n.censor))
  curves$transitions <- as.table(counts)
  curves
}

first_states <- function(curves, states) {
  drop(matrix(as.double(seq_along(states) == 1), length(curves), length(states), TRUE, list(curves, states)))
}

# The incidences of the `states` as curves of one kind of event: a survival of one less each, by curve and then state.
incidence_curves <- function(curves, states) {
  curves <- curves[["whole"]] %||% curves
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
  shared <- c("is_linear", "conf.int", "conf.type", "start.time", "response", "is_thinned", "is_effective")
  kept <- unclass(curves)[intersect(shared, names(curves))]
  structure(c(Filter(length, fields), kept), class = c("localsurvfit", "survfit"))
}

# The `curves` of all states, with only the columns of those that `index` chooses. They keep the `whole` for their
# numbers at risk and their hazards.
chosen_states <- function(curves, index) {
  kept <- unname(stats::setNames(seq_along(curves$states), curves$states)[index])
  if (length(kept) == 0 || anyNA(kept)) {
    fail(
      "There is no such state.",
      i = "Choose by number up to {length(curves$states)}, or among {quote_some(curves$states)}."
    )
  }
  if (identical(kept, seq_along(curves$states))) {
    return(curves)
  }
  part <- unclass(curves)
  for (field in c("n.risk", "n.event", "n.censor", "pstate", "std.err", "lower", "upper", "p0")) {
    if (is.matrix(part[[field]])) part[[field]] <- part[[field]][, kept, drop = FALSE]
  }
  if (!is.matrix(part$p0)) part$p0 <- part$p0[kept]
  part[c("cumhaz", "std.chaz", "n.transition", "transitions")] <- NULL
  part[c("states", "whole")] <- list(curves$states[kept], curves)
  structure(part, class = class(curves))
}

# The curves of one state, as those of one kind of event: the survival, or one less a cause's incidence.
single_state <- function(curves) {
  single <- unclass(incidence_curves(curves, curves$states))
  if (curves$states == "(s0)") {
    flipped <- c(surv = "surv", lower = "upper", upper = "lower")[c("surv", "lower", "upper") %in% names(single)]
    single[names(flipped)] <- lapply(single[flipped], function(heights) 1 - heights)
    single[c("n.event", "cumhaz")] <- lapply(unclass(curves$whole)[c("n.event", "cumhaz")], rowSums)
    single$repeats <- NULL
  }
  single[c("curve_names", "type")] <- list(curves$curve_names, substring(curves$type, 2))
  single$strata <- curves$strata
  single$t0 <- curves$t0
  structure(single, class = c("localsurvfit", "survfit"))
}

# What plots draw. Freedom from all causes is, by itself, a survival curve.
drawn_curves <- function(curves) {
  if (identical(curves$states, "(s0)")) single_state(curves) else curves
}
