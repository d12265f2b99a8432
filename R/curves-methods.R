#' Print, summarise and subset conditional curves
#'
#' These work as for any `survfit` object, and keep the band as it was computed.
#'
#' @param x,object Curves from [survfit()][survfit.localsurv].
#' @param times A numeric vector: the times to report. By default, those with an event.
#' @param censored A logical: also report the times without an event.
#' @param extend A logical: also report `times` past the end of a curve.
#' @param probs A numeric vector: the shares that have failed.
#' @param digits A whole number of significant digits.
#' @param i An integer, logical or character vector: the curves to keep.
#' @param drop A logical: whether a single curve loses its `strata`.
#' @param ... Further arguments of [survival::summary.survfit()] or [survival::quantile.survfit()].
#'
#' @return `summary()` gives a `summary.survfit` object, `[` curves, and `as.data.frame()` a row for each time of
#'   each curve.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno, data = survival::veteran)
#' curves <- survfit(fit, data.frame(karno = c(40, 60, 80)))
#' curves[2:3]
#' summary(curves["karno=60"], times = c(30, 90, 180))
#' quantile(curves, 0.25)
#' @export
summary.localsurvfit <- function(object, times, censored = isTRUE(object$is_thinned), extend = FALSE, ...) {
  curves <- structure(unclass(object), class = "survfit")
  curves$call <- object$real_call
  arguments <- list(censored = censored, extend = extend, ...)
  if (!missing(times)) {
    arguments$times <- check_times(times, "times", object$response)
  }
  # survival derives this from the counts, which do not carry the variance of a weighted curve.
  unknown <- "se(rmean)"
  if (isTRUE(object$is_thinned)) {
    if (!all(arguments$times %in% object$time)) {
      fail(
        "These curves were kept only at {name_some(unique(object$time))}.",
        i = "Give {.fn survfit} the {.arg times} you need."
      )
    }
    arguments$rmean <- "none"
    unknown <- c("median", paste0(object$conf.int, c("LCL", "UCL")))
  }
  result <- do.call(summary, c(list(curves), arguments), quote = TRUE)
  result$table[rep(colnames(rbind(result$table)) %in% unknown, each = length(object$n))] <- NA
  result
}

#' @rdname summary.localsurvfit
#' @export
quantile.localsurvfit <- function(x, probs = c(0.25, 0.5, 0.75), ...) {
  if (isTRUE(x$is_thinned)) {
    fail(
      "These curves were kept only at some times, which do not give their quantiles.",
      i = "Call {.fn survfit} without {.arg times}, or use {.code predict(type = \"quantile\")}."
    )
  }
  curves <- unclass(x)
  # survival warns of the tiny steps that far rows make.
  heights <- intersect(c("surv", "lower", "upper"), names(curves))
  curves[heights] <- lapply(curves[heights], round, 13)
  stats::quantile(structure(curves, class = "survfit"), probs, ...)
}

#' @rdname summary.localsurvfit
#' @export
print.localsurvfit <- function(x, digits = max(3, getOption("digits") - 4), ...) {
  band <- c(
    if (!is.null(x$conf.int)) paste0(format(100 * x$conf.int), "%"), if (isTRUE(x$simultaneous)) "simultaneous",
    band_names[[x$conf.type]], "band", if (isTRUE(x$widened)) "(widened for bias)"
  )
  cat("Survival curves: ", x$estimator, ", with ", paste(band, collapse = " "), "\n", sep = "")
  if (!is.null(x$start.time)) cat("Given survival to ", format(x$start.time), "\n", sep = "")
  cat("\n")
  table <- data.frame(
    `effective n` = x$n, events = vapply(curve_rows(x), function(rows) sum(x$n.event[rows]), 0),
    row.names = make.unique(x$curve_names), check.names = FALSE
  )
  # Between kept times a curve is not known, and so neither is its median.
  if (!isTRUE(x$is_thinned) && length(x$time) > 0) {
    medians <- stats::quantile(x, 0.5)
    medians <- lapply(if (is.list(medians)) medians else list(medians), as.vector)
    table[c("median", paste0(x$conf.int, c("LCL", "UCL")))[seq_along(medians)]] <- medians
  }
  print(table, digits = digits)
  invisible(x)
}

band_names <- c(
  likelihood = "likelihood-ratio", log = "log", `log-log` = "log-log", plain = "plain", bootstrap = "bootstrap",
  none = "no", script = "thesis"
)

#' @rdname summary.localsurvfit
#' @export
`[.localsurvfit` <- function(x, i, ..., drop = TRUE) {
  if (missing(i)) {
    return(x)
  }
  kept <- unname(stats::setNames(seq_along(x$n), x$curve_names)[i])
  if (length(kept) == 0 || anyNA(kept)) {
    fail("There is no such curve.", i = "Choose by number up to {length(x$n)}, or among {quote_some(x$curve_names)}.")
  }
  rows <- curve_rows(x)[kept]
  curves <- unclass(x)
  for (column in intersect(curve_columns, names(curves))) {
    curves[[column]] <- curves[[column]][unlist(rows)]
  }
  for (field in intersect(c("n", "curve_names", "masses"), names(curves))) {
    curves[[field]] <- curves[[field]][kept]
  }
  curves$strata <- if (length(kept) > 1 || !drop) stats::setNames(lengths(rows), make.unique(curves$curve_names, " #"))
  structure(curves, class = class(x))
}

#' @rdname summary.localsurvfit
#' @param row.names,optional Not used.
#' @export
as.data.frame.localsurvfit <- function(x, row.names = NULL, optional = FALSE, ...) {
  curve <- factor(rep(seq_along(x$n), lengths(curve_rows(x))), seq_along(x$n), make.unique(x$curve_names, " #"))
  list2DF(c(list(curve = curve), unclass(x)[intersect(curve_columns, names(x))]))
}

# The rows of each curve.
curve_rows <- function(curves) {
  sizes <- unname(curves$strata %||% length(curves$time))
  Map(function(end, size) end - size + seq_len(size), cumsum(sizes), sizes)
}
