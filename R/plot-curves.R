#' Plot conditional curves with their bands
#'
#' Draws each curve with its band shaded, and dotted where its data have ended. Under any `fun`, the band is the one
#' that was computed, transformed. The time axis ends where under five units, or a hundredth of them, are left at risk;
#' give `xlim` or `xmax` to see more. Under competing risks it draws each cause's cumulative incidence.
#'
#' @param x Curves from [survfit()][survfit.localsurv].
#' @param conf.int A logical: whether to draw the bands. By default they are drawn for up to four curves. For
#'   another level, call `survfit()` again.
#' @param fun A function of the survival probability, or a string: `"event"` (1 − S), `"cumhaz"` (−log S),
#'   `"cloglog"` (log(−log S) against log time), `"log"` (S on a log axis) or `"pct"` (100 S). `"weibull"`,
#'   `"lognormal"` and `"loglogistic"` are probability paper, on which that law is a straight line. Its points are the
#'   failures of the fitted rows that have just the curve's covariates. By default, repeated events have their mean
#'   number.
#' @param col,lty,lwd Vectors of colours, line types and widths, one for each curve. Causes differ by line type, or
#'   for one curve by colour.
#' @param mark.time A logical: whether to mark the censoring times. Or a numeric vector: the times to mark.
#' @param unidentified A logical: for interval-censored data, whether to shade the boxes within which the data do
#'   not say how the curve falls.
#' @param legend A logical, or a character vector with a label for each curve.
#' @param xscale A number by which times are divided, such as 365.25 for days into years. `xlim` is then in years,
#'   while `xmax`, `mark.time` and `conf.times` stay in days.
#' @param ... Arguments of [survival::plot.survfit()]: `cumhaz`, which with repeated events is their mean number,
#'   `xmax`, `firstx`, `ymin`, `yscale`, `log`, `pch`, `mark`, `mark.col`, `cex`, `conf.times`, `conf.cap`,
#'   `conf.offset` and `noplot`. And those of [graphics::plot.default()], such as `xlim`, `xlab` and `main`.
#' @param risk.table A logical: whether to write the numbers at risk under the plot.
#'
#' @return `x`, invisibly.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno, data = survival::veteran)
#' curves <- survfit(fit, data.frame(karno = c(40, 80)))
#' plot(curves, xlim = c(0, 400), xlab = "Days")
#' lines(survfit(fit), col = "black", lty = 2)
#' plot(curves, risk.table = TRUE)
#' plot(curves, fun = "weibull")
#' @export
plot.localsurvfit <- function(x, conf.int = length(x$n) <= 4, fun = NULL, col = NULL, lty = NULL, lwd = 2,
                              mark.time = FALSE, unidentified = FALSE, legend = NULL, xscale = 1, ...,
                              risk.table = FALSE) {
  view <- curve_view(
    x, conf.int, fun, list(col = col, lty = lty, lwd = lwd), mark.time, unidentified, xscale, list(...)
  )
  curves <- view$curves
  overrides <- view$others
  log <- if (is.logical(overrides$log)) c("", "y")[1 + overrides$log] else overrides$log %||% view$scale$log
  overrides$log <- NULL
  xlim <- overrides$xlim %||% axis_range(shown_times(view, x) / xscale, "x", log)
  shown <- curves$time / xscale <= max(xlim)
  # The upper limit before the first failures would stretch a probability plot to nothing.
  limits <- if (view$has_band) c(curves$lower[shown], if (!isTRUE(view$scale$is_paper)) curves$upper[shown])
  dots <- if (isTRUE(view$scale$is_paper)) unlist(lapply(curves[["observed"]], `[[`, "surv"))
  ylim <- axis_range(view$scale$transform(c(1, curves$surv[shown], limits, dots)), "y", log)
  labels <- if (is.null(legend) || is.logical(legend)) differing_parts(curves$curve_names) else legend
  table <- if (check_flag(risk.table, "risk.table")) risk_rows(view, labels)
  table$size <- local_table_room(table)
  has_legend <- !isFALSE(legend %||% (length(curves$n) %in% 2:12))
  aside <- if (has_legend) local_legend_room(labels)
  open_frame(
    xlim = xlim, ylim = c(view$ymin %||% ylim[1], ylim[2]), log = log, yaxt = if (isTRUE(view$scale$is_paper)) "n",
    xlab = if (xscale == 1) time_label(x$response) else paste(time_label(x$response), "/", format(xscale)),
    ylab = view$scale$label, overrides = overrides
  )
  if (isTRUE(view$scale$is_paper)) draw_paper(view$scale$transform)
  paths <- draw_curves(view)
  if (has_legend) do.call(add_legend, c(list(labels, paths, aside = aside), view$style))
  if (!is.null(table)) draw_risk_table(view, table)
  invisible(x)
}

#' @rdname plot.localsurvfit
#' @export
lines.localsurvfit <- function(x, conf.int = FALSE, fun = NULL, col = NULL, lty = NULL, lwd = 2, mark.time = FALSE,
                               unidentified = FALSE, xscale = 1, ...) {
  view <- curve_view(
    x, conf.int, fun, list(col = col, lty = lty, lwd = lwd), mark.time, unidentified, xscale, list(...)
  )
  draw_curves(view, view$others)
  invisible(x)
}

# The times that the axis is to hold. Those that the user chose are all shown, and so is every failure on Weibull paper.
shown_times <- function(view, whole) {
  curves <- view$curves
  times <- c(view$firstx %||% curves$start.time %||% 0, curves$time[curves$time >= max(view$firstx, 0)])
  is_whole <- any(curves$is_thinned, whole[["has_tail"]], view$scale$is_paper, identical(curves$conf.type, "script"))
  thinning <- vapply(curve_rows(curves), function(rows) thinning_time(curves$time[rows], curves$n.risk[rows]), 0)
  end <- view$xmax %||% axis_end(if (!is_whole && max(thinning) > times[1]) max(thinning) else 0, max(times))
  c(times[times <= end], end)
}

survival_arguments <- c(
  "cumhaz", "xmax", "firstx", "ymin", "yscale", "pch", "mark", "mark.col", "cex", "conf.times", "conf.cap",
  "conf.offset", "noplot", "conf.type", "cumprob", "type"
)

# What is to be drawn: `curves` of one kind of event, their `scale` and `style`, the arguments that survival's plots
# have, and the `others`.
curve_view <- function(curves, conf.int, fun, style, mark.time, unidentified, xscale, arguments) {
  curves <- drawn_curves(curves)
  view <- arguments[rlang::names2(arguments) %in% survival_arguments]
  if (!all(view[["conf.type"]] %in% c(curves$conf.type, "none"), view[["type"]] %in% "s", !isTRUE(view$cumprob))) {
    fail(
      "These curves are drawn as steps, one by one, with the band that they have.",
      i = "Leave out {.arg type} and {.arg cumprob}, and give {.arg conf.type} to {.fn survfit}."
    )
  }
  is_hazard <- isTRUE((view$cumhaz %||% (isTRUE(curves$repeats) && is.null(fun))) > 0) ||
    (identical(fun, "cumhaz") && (isTRUE(curves$repeats) || !is.null(curves$states)))
  label <- if (isTRUE(curves$repeats)) "Mean number of events" else "Cumulative hazard"
  scale <- curve_scale(fun, !is.null(curves$states))
  count <- length(curves$n)
  states <- setdiff(curves$states, view$noplot %||% "(s0)")
  if (!is.null(curves$states)) {
    curves <- drawn_incidences(curves, states)
  }
  if (is_hazard) {
    curves <- as_hazards(curves)
    scale <- list(transform = function(heights) 1 - heights, label = label, log = "")
  }
  each <- if (count > 1) max(length(states), 1) else 1
  colours <- style$col %||% curve_colours(length(curves$n) / each)
  style$col <- if (length(colours) == count) rep(colours, each = each) else colours
  transform <- scale$transform
  scale$transform <- function(heights) transform(heights) * (view[["yscale"]] %||% 1)
  c(view, list(
    curves = curves, scale = scale, states_per_curve = max(length(states), 1),
    style = lapply(replace(style, "lty", list(style$lty %||% seq_len(each))), rep_len, length(curves$n)),
    has_band = wants_band(curves, if (is.null(view$conf.times)) conf.int else TRUE) &&
      !identical(view[["conf.type"]], "none"),
    mark.time = mark.time, unidentified = unidentified, xscale = check_number(xscale, "xscale", above = 0),
    others = arguments[!rlang::names2(arguments) %in% survival_arguments]
  ))
}

# Only the pooled curves have events of their own, to be drawn on paper.
drawn_incidences <- function(curves, states) {
  is_pooled <- identical(curves$curve_names, "all") || is.null(curves[["observed"]])
  curves <- incidence_curves(curves, states)
  curves$observed <- if (!is_pooled) rep(list(list(time = numeric(), surv = numeric())), length(curves$n))
  curves
}

# The curves with one less the cumulative hazard in place of the survival, which like it starts at 1.
as_hazards <- function(curves) {
  if (!is.null(curves$lower)) {
    columns <- stats::setNames(unclass(curves)[curve_columns], names(curve_columns))
    request <- list(curve = core_curve(columns), level = curves$conf.int, is_recurrent = isTRUE(curves$repeats))
    limits <- call_core("hazard-limits", request, "Computing the band")
    curves$lower <- 1 - limits$upper
    curves$upper <- 1 - limits$lower
  }
  curves$surv <- 1 - curves$cumhaz
  curves
}

axis_range <- function(values, axis, log) {
  values <- values[is.finite(values) & (values > 0 | !grepl(axis, log))]
  if (length(values) > 0) range(values) else c(0.1, 1)
}

wants_band <- function(curves, conf.int) {
  if (is.numeric(conf.int) && !conf.int %in% c(0, 1, curves$conf.int)) {
    fail(
      "These curves have no {100 * conf.int}% band.",
      i = "Ask {.fn survfit} for one, with {.code conf.int = {conf.int}}."
    )
  }
  !is.null(curves$lower) && check_flag(as.logical(conf.int), "conf.int")
}

curve_scale <- function(fun, is_risk = FALSE) {
  scale <- function(transform, label, log = "") list(transform = transform, label = label, log = log)
  if (is.function(fun)) {
    return(scale(if (is_risk) function(surv) fun(1 - surv) else fun, "Transformed probability"))
  }
  fun <- fun %||% "S"
  fun <- check_choice(
    fun, c("S", "surv", "identity", "event", "F", "cumhaz", "cloglog", "log", "logpct", "pct", names(paper_heights))
  )
  if (fun %in% names(paper_heights)) {
    return(c(scale(paper_heights[[fun]], "Failed (%)", "x"), is_paper = TRUE))
  }
  if (is_risk && fun != "cloglog") {
    factor <- if (grepl("pct", fun)) 100 else 1
    return(scale(function(surv) factor * (1 - surv), "Cumulative incidence", if (grepl("log", fun)) "y" else ""))
  }
  switch(fun,
    logpct = scale(function(surv) 100 * surv, "Survival (%)", "y"),
    event = ,
    `F` = scale(function(surv) 1 - surv, "Probability of the event"),
    cumhaz = scale(function(surv) -log(surv), "Cumulative hazard"),
    cloglog = scale(function(surv) log(-log(surv)), "log(-log(survival))", "x"),
    log = scale(identity, "Survival probability", "y"),
    pct = scale(function(surv) 100 * surv, "Survival (%)"),
    scale(identity, "Survival probability")
  )
}
