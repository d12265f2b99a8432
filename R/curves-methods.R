#' Print, summarise and subset conditional curves
#'
#' These work as for any `survfit` object, and keep the band as it was computed. An argument that they do not know is an
#' error. Curves that were kept only at some `times` have no median, mean or quantiles.
#'
#' @param x,object Curves from [survfit()][survfit.localsurv].
#' @param times A numeric vector: the times to report. By default, those with an event.
#' @param censored A logical: also report the times without an event.
#' @param extend A logical: also report `times` past the end of a curve.
#' @param scale A number by which times are divided.
#' @param rmean A number: the time up to which the restricted mean is taken. Or a string: `"common"` for the last time
#'   of all curves, `"individual"` for that of each, or `"none"`.
#' @param print.rmean A logical: the same as `rmean = "common"`.
#' @param data.frame A logical. `TRUE` gives the rows as a data frame.
#' @param probs A numeric vector: the shares that have failed. Under competing risks, choose one state first: the
#'   quantiles of `curves[, "a"]` are the times at which the incidence of that cause reaches these shares.
#' @param conf.int A logical: whether quantiles have limits.
#' @param tolerance A number: how near a share a curve must be to count as level on it.
#' @param digits A whole number of significant digits.
#' @param i An integer, logical or character vector: the curves to keep.
#' @param drop A logical: whether a single curve loses its `strata`.
#' @param na.rm,row.names,optional Not used.
#' @param ... For `summary()`, `dosum` where survival has it. For `[` under competing risks, an integer, logical or
#'   character vector: the states to keep.
#'
#' @return `summary()` gives a `summary.survfit` object, `[` curves, and `as.data.frame()` a row for each time of
#'   each curve, and each state.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno, data = survival::veteran)
#' curves <- survfit(fit, data.frame(karno = c(40, 60, 80)))
#' print(curves[2:3], rmean = 365)
#' summary(curves["karno=60"], times = c(30, 90, 180))
#' quantile(curves, 0.25)
#' @export
summary.localsurvfit <- function(object, times, censored = isTRUE(object$is_thinned), extend = FALSE, scale = 1,
                                 rmean = getOption("survfit.rmean"), data.frame = FALSE, ...) {
  # No event leads into some states.
  if (!is.null(object[["whole"]]) && !any(object$n.event > 0)) censored <- TRUE
  arguments <- list(censored = censored, extend = extend, scale = check_number(scale, "scale", above = 0), ...)
  known <- names(formals(utils::getS3method("summary", "survfit")))
  do.call(check_no_dots, arguments[!rlang::names2(arguments) %in% known])
  if (!missing(times)) {
    arguments$times <- check_times(times, "times", object$response)
    check_kept_times(object, arguments$times, extend)
  }
  object <- with_times(object, c(arguments$times, if (is.numeric(rmean)) rmean))
  if (isTRUE(object$is_thinned) && !identical(rmean %||% "none", "none")) refuse_thinned("means", "rmst")
  arguments$rmean <- if (isTRUE(object$is_thinned)) "none" else rmean
  result <- do.call(summary, c(list(as_survfit(object)), arguments), quote = TRUE)
  result$table <- with_own_columns(result$table, object, result$rmean.endtime * scale, scale)
  if (check_flag(data.frame, "data.frame")) {
    return(summary_frame(result))
  }
  structure(result, class = c("summary.localsurvfit", class(result)))
}

check_kept_times <- function(curves, times, extend) {
  if (isTRUE(curves$is_thinned) && !all(times %in% curves$time)) {
    fail(
      "These curves were kept only at {name_some(unique(curves$time))}.",
      i = "Give {.fn survfit} the {.arg times} you need."
    )
  }
  shown <- vapply(curve_rows(curves), function(rows) max(times[extend | times <= max(curves$time[rows])], 0), 0)
  rows <- which(shown * (1 - tie_tolerance) > (curves$until %||% Inf))
  if (length(rows) > 0 && !isTRUE(curves$is_thinned)) {
    facts <- list(
      beyond = name_some(curves$curve_names[rows]), until = name_times(curves$until[rows]),
      asked = name_times(shown[rows])
    )
    caution(stats::setNames(support_messages$beyond, c("", "i")), class = "beyond", .envir = list2env(facts))
  }
}

refuse_thinned <- function(what, type) {
  fail(
    "These curves were kept only at some times, which do not give their {what}.",
    i = "Call {.fn survfit} without {.arg times}, or use {.code predict(type = \"{type}\")}."
  )
}

# survival's table, with the columns that it cannot know: it takes variances from the counts, and every curve for steps.
with_own_columns <- function(table, curves, ends, scale) {
  cells <- rbind(table)
  medians <- intersect(c("median", paste0(curves$conf.int, c("LCL", "UCL"))), colnames(cells))
  if (isTRUE(curves$is_thinned)) {
    cells[, medians] <- NA
  } else if (isTRUE(curves$is_linear) && length(medians) > 0) {
    cells[, medians] <- unlist(stats::quantile(curves, 0.5, scale = scale))
  }
  if ("se(rmean)" %in% colnames(cells)) {
    ends <- rep_len(ends, length(curves$n))
    error <- function(curve, end) if (length(curve$area_variance) > 0) curve_area(curve, end)$error else NA
    cells[, "se(rmean)"] <- if (is.null(curves$areas)) NA else unlist(Map(error, curves$areas, ends)) / scale
    if (isTRUE(curves$is_linear)) {
      cells[, "rmean"] <- cells[, "rmean"] - unlist(Map(step_excess, curves$areas, ends, curves$t0)) / scale
    }
  }
  if (is.matrix(table)) cells else cells[1, ]
}

# How much more area a smooth curve has up to `end` if it is read as steps.
step_excess <- function(curve, end, start) {
  kept <- curve$time <= end
  steps <- start + sum(diff(c(start, curve$time[kept], end)) * c(1, curve$surv[kept]))
  steps - stats::approx(
    c(start, curve$time, 2 * end), c(start, curve$area, curve_area(curve, 2 * end)$area), end, ties = min
  )$y
}

summary_frame <- function(result) {
  names <- c(
    "time", "n.risk", "n.event", "n.censor", "surv", "pstate", "cumhaz", "std.err", "std.chaz", "lower", "upper",
    "strata"
  )
  columns <- unclass(result)[intersect(names, names(result))]
  if (is.null(result$states)) list2DF(Filter(length, columns)) else state_frame(columns, result$states)
}

# A row for each time and state.
state_frame <- function(columns, states) {
  columns[c("cumhaz", "std.chaz")] <- NULL
  columns$n.censor <- cbind(columns$n.censor, matrix(0, length(columns$time), length(states)))[, seq_along(states)]
  long <- lapply(Filter(length, columns), function(values) {
    if (length(values) > length(columns$time)) c(values) else rep(values, length(states))
  })
  list2DF(c(long, list(state = rep(states, each = length(columns$time)))))
}

#' @export
print.summary.localsurvfit <- function(x, ...) {
  shown <- structure(x, class = class(x)[-1])
  shown$call <- x$real_call
  print(shown, ...)
  if (isTRUE(x$is_effective)) {
    writeLines(c("", "The counts are effective ones: weights that add up to the effective sample size."))
  }
  invisible(x)
}

#' @rdname summary.localsurvfit
#' @export
quantile.localsurvfit <- function(x, probs = c(0.25, 0.5, 0.75), conf.int = TRUE, scale = 1,
                                  tolerance = sqrt(.Machine$double.eps), ...) {
  check_no_dots(...)
  if (length(x$states) > 1) {
    fail(
      "Competing risks have no quantiles together.",
      i = "Choose one state, as in {.code curves[, {quote_some(x$states[2])}]}. The first is freedom from all causes."
    )
  }
  if (isTRUE(x$is_thinned)) refuse_thinned("quantiles", "quantile")
  if (!is.null(x$states)) x <- single_state(x)
  curves <- as_survfit(x)
  # survival warns of the tiny steps that far rows make.
  heights <- c(quantile = "surv", lower = "lower", upper = "upper")[c("surv", "lower", "upper") %in% names(curves)]
  curves <- structure(replace(unclass(curves), heights, lapply(unclass(curves)[heights], round, 13)), class = "survfit")
  found <- stats::quantile(curves, probs, conf.int = conf.int, scale = scale, tolerance = tolerance)
  if (!is.null(x[["law_fit"]])) {
    return(with_exact_quantiles(found, x, probs, scale))
  }
  if (!isTRUE(x$is_linear)) {
    return(with_early_limits(found, x, probs, scale))
  }
  crossings <- function(values, column) {
    of_curve <- function(rows) {
      stats::approx(cummax(1 - c(1, x[[column]][rows])), c(x$t0, x$time[rows]), probs, ties = min)$y
    }
    values[] <- do.call(
      rbind, lapply(curve_rows(x), function(rows) if (min(x[[column]][rows]) < 1) of_curve(rows) else NA * probs)
    ) / scale
    values
  }
  if (is.list(found)) with_early_limits(Map(crossings, found, heights), x, probs, scale) else crossings(found, "surv")
}

# survival reads a band only from its first row on. A share that it allows before any event may have failed at once.
with_early_limits <- function(found, curves, probs, scale) {
  if (is.list(found) && !is.null(curves$conf.int) && curves$conf.type != "script") {
    firsts <- vapply(curve_rows(curves), `[`, 0, 1)
    unseen <- pmin(1 - curves$lower[firsts], 1 - ((1 - curves$conf.int) / 2)^(1 / curves$n.risk[firsts]))
    found$lower[which(outer(unseen * (1 + 1e-9), probs, ">="))] <- (curves$t0 %||% 0) / scale
  }
  found
}

#' @rdname summary.localsurvfit
#' @importFrom stats median
#' @export
median.localsurvfit <- function(x, na.rm = FALSE, ...) {
  stats::quantile(x, 0.5, conf.int = FALSE, ...)
}

#' @rdname summary.localsurvfit
#' @export
print.localsurvfit <- function(x, digits = max(3, getOption("digits") - 4), scale = 1,
                               rmean = getOption("survfit.rmean"), print.rmean = getOption("survfit.print.rmean"),
                               ...) {
  check_no_dots(...)
  rmean <- rmean %||% if (isTRUE(print.rmean) || (!is.null(x$states) && !isTRUE(x$is_thinned))) "common" else "none"
  found <- if (length(x$time) > 0) summary(x, scale = scale, rmean = rmean)
  writeLines(curves_heading(x, scale))
  cells <- rbind(found$table)
  if (length(x$states) == 1 && nrow(cells) == 1) rownames(cells) <- x$states
  shown <- if (is.null(x$states)) curve_table(x, cells) else cells[, colnames(cells) != "se(rmean)", drop = FALSE]
  print(shown, digits = digits)
  if (rmean != "none") {
    cat("\nThe restricted mean is up to ", name_times(found$rmean.endtime), ".\n", sep = "")
  }
  if (!is.null(x$states) && isTRUE(x$is_effective)) writeLines("The counts are effective ones.")
  invisible(x)
}

curves_heading <- function(curves, scale) {
  band <- c(
    if (!is.null(curves$conf.int)) paste0(format(100 * curves$conf.int), "%"),
    if (isTRUE(curves$simultaneous)) "simultaneous", band_names[[curves$conf.type]], "band",
    if (isTRUE(curves$widened)) "(widened for bias)"
  )
  title <- if (is.null(curves$states)) "Survival curves: " else "Cumulative incidences: "
  c(
    paste0(title, curves$estimator, ", with ", paste(band, collapse = " ")),
    if (!is.null(curves$start.time)) paste("Given survival to", format(curves$start.time / scale)),
    strwrap(curves$notes), ""
  )
}

curve_table <- function(curves, cells) {
  table <- data.frame(curves$n, vapply(curve_rows(curves), function(rows) sum(curves$n.event[rows]), 0))
  names(table) <- paste0(if (!isFALSE(curves$is_effective)) "effective ", c("n", "events"))
  # Between kept times a curve is not known, and so neither is its median.
  shown <- setdiff(
    colnames(cells), c("records", "n.max", "n.start", "events", if (isTRUE(curves$is_thinned)) colnames(cells))
  )
  table[shown] <- lapply(shown, function(column) cells[, column])
  structure(table, row.names = make.unique(curves$curve_names))
}

band_names <- c(
  likelihood = "likelihood-ratio", log = "log", `log-log` = "log-log", plain = "plain", bootstrap = "bootstrap",
  information = "information", beta = "binomial", none = "no", script = "thesis"
)

#' @rdname summary.localsurvfit
#' @export
`[.localsurvfit` <- function(x, i, ..., drop = TRUE) {
  is_given <- !vapply(rlang::enexprs(..., .ignore_empty = "none"), rlang::is_missing, TRUE)
  check_indices(x, is_given)
  if (is.null(x$states)) {
    return(if (missing(i)) x else chosen_curves(x, i, drop))
  }
  states <- stats::setNames(nm = x$states)
  whole <- x[["whole"]] %||% x
  # As in survival, the one index of a single curve is that of its states.
  if (!missing(i) && length(is_given) == 0 && is.null(x$strata)) {
    return(chosen_states(whole, states[i]))
  }
  if (!missing(i)) whole <- with_transitions(chosen_curves(whole, i, drop))
  chosen_states(whole, if (any(is_given)) states[..1] else states)
}

# `is_given` says of each index after the first whether it is there.
check_indices <- function(curves, is_given) {
  if (is.null(curves$states) && any(is_given)) {
    fail("These curves have one dimension.", i = "Choose them by one index, as in {.code curves[2]}.")
  }
  if (any(is_given[-1])) {
    fail("These curves have two dimensions.", i = "Choose them as in {.code curves[2, \"(s0)\"]}.")
  }
}

chosen_curves <- function(x, i, drop) {
  kept <- unname(stats::setNames(seq_along(x$n), x$curve_names)[i])
  if (length(kept) == 0 || anyNA(kept)) {
    fail("There is no such curve.", i = "Choose by number up to {length(x$n)}, or among {quote_some(x$curve_names)}.")
  }
  rows <- curve_rows(x)[kept]
  curves <- take_curve_rows(x, rows)
  for (field in intersect(per_curve_fields, names(curves))) {
    curves[[field]] <- curves[[field]][kept]
  }
  curves$call <- if (!is.null(x$call)) rowless_call(if (drop) length(kept) else Inf)
  curves$p0 <- if (!is.null(x$states)) first_states(curves$curve_names, x$states)
  curves$strata <- if (length(kept) > 1 || !drop) stats::setNames(lengths(rows), make.unique(curves$curve_names, " #"))
  structure(curves, class = class(x))
}

#' @rdname summary.localsurvfit
#' @export
as.data.frame.localsurvfit <- function(x, row.names = NULL, optional = FALSE, ...) {
  curve <- factor(rep(seq_along(x$n), lengths(curve_rows(x))), seq_along(x$n), make.unique(x$curve_names, " #"))
  columns <- c(list(curve = curve), unclass(x)[intersect(append(curve_columns, "pstate", 4), names(x))])
  if (is.null(x$states)) list2DF(columns) else state_frame(columns, x$states)
}

#' @importFrom stats aggregate
#' @export
aggregate.localsurvfit <- function(x, ...) {
  fail("A mean of these curves would have no band.", i = "Use {.fn adjusted_curves}, which averages over rows.")
}

#' @export
residuals.localsurvfit <- function(object, ...) {
  refuse_rows("residuals or pseudo-values")
}

#' @importFrom stats model.frame
#' @export
model.frame.localsurvfit <- function(formula, ...) {
  refuse_rows("model frame, residuals or pseudo-values")
}

refuse_rows <- function(what) {
  fail(
    "These curves hold no rows of data, and so have no {what}.",
    i = "For those, use the Kaplan-Meier curve of {.code survfit(Surv(time, status) ~ 1, data)}."
  )
}
