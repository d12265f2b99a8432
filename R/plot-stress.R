#' Probability paper, and life against stress
#'
#' Plots a fit of [localaft()] that has a `dist`.
#'
#' * `"paper"`: the law's probability paper, on which it is a straight line. Each group of like units has its own
#'   failures as points, and its fitted line with the band. A point lies halfway up its step of the group's Kaplan–Meier
#'   curve, or for inspections on Turnbull's curve at the inspection. Each cause has its own line, as if the others were
#'   removed. Beyond twelve groups, every time is moved to the typical unit by its time ratio. Points that bend away
#'   from the line speak against the law: see [check_fit()].
#' * `"stress"`: the times by which the shares `p` have failed, against one numeric covariate on the model's scale, with
#'   the band of the first. Failures are dots, and units that had not failed are triangles. Any other covariate is held
#'   at its value in `use`, or else at its mean or commonest level, and the times are moved there.
#' * `"curves"` and `"heatmap"`: as in [plot.localsurv()]. Repeated events have their mean number, and no paper.
#'
#' @param x A fit from [localaft()] with a `dist`.
#' @param type A string: the view.
#' @param covariates A character vector. For `"stress"`, the one covariate, by default the first that is a number.
#' @param conf.int A logical: whether to draw 95% bands. Paper has them for up to four lines, or with `use` only for
#'   that.
#' @param use A data frame with the covariates of the use condition, or a number if the formula has one variable.
#' @param p A numeric vector: the shares that have failed, for `"stress"`.
#' @param cause A string or number: under competing risks, the cause for `"stress"`.
#' @param ... Further arguments of [graphics::plot.default()]. On paper, `ylim` is in percent.
#'
#' @return `x`, invisibly.
#' @examples
#' fit <- localaft(Surv(time, status) ~ arrhenius(temp), data = survival::imotor, dist = "lognormal")
#' plot(fit, use = 130)
#' plot(fit, "stress", use = 130)
#' @export
plot.parametric_aft <- function(x, type = c("paper", "stress", "curves", "heatmap"), covariates = NULL, conf.int = TRUE,
                                use = NULL, p = c(0.1, 0.5, 0.9), cause = NULL, ...) {
  fit <- check_fitted(x)
  type <- check_choice(type)
  if (type == "paper" && isTRUE(fit[["repeats"]])) type <- "curves"
  use <- read_use(fit, use)
  switch(type,
    paper = draw_law_paper(fit, use, read_band(fit, conf.int), list(...)),
    stress = draw_stress(
      fit, stress_name(fit, covariates), use, prediction_columns(fit, "quantile", NULL, p),
      check_cause(cause, fit$response, is_needed = TRUE), read_band(fit, conf.int), list(...)
    ),
    plot.localsurv(fit, type, covariates, conf.int, ...)
  )
  invisible(x)
}

read_use <- function(fit, use) {
  if (is.null(use)) {
    return(NULL)
  }
  if (is.atomic(use) && is.null(names(use)) && length(fit$variables) == 1) {
    use <- stats::setNames(data.frame(use), names(fit$variables))
  }
  if (!is.list(use) && is.null(names(use))) {
    fail("{.arg use} must be a data frame with the columns {.var {names(fit$variables)}}.")
  }
  curve_points(fit, use)
}

stress_name <- function(fit, name) {
  numbers <- names(Filter(is_numeric_covariate, fit$covariates))
  users <- Filter(function(own) any(c(own, all.vars(fit$covariates[[own]]$expression)) %in% name), numbers)
  chosen <- if (is.null(name)) numbers else users
  if (length(chosen) == 0 || length(name) > 1) {
    fail(
      "The plot of life against stress needs one numeric covariate.",
      i = if (length(numbers) > 0) "Choose among {.var {numbers}}."
    )
  }
  chosen[1]
}

draw_stress <- function(fit, name, use, p, cause, band, overrides) {
  sample <- fit$sample
  stress <- sample$covariates[[name]]
  reference <- if (is.null(use)) typical_point(fit) else take_points(use, 1)
  used <- use$covariates[, name]
  grid <- do.call(seq, c(as.list(grDevices::extendrange(c(stress, used), f = 0.08)), length.out = 15))
  question <- core_question(p, "quantile", cause = cause)
  points <- moved_points(fit, name, grid, reference)
  lives <- predict_values(fit, points, question)
  limits <- if (!is.null(band)) law_answers(fit, points, replace(question, "at", p[1]), band)
  rows <- sample_points(fit, seq_along(stress))
  ratios <- time_ratios_to(fit, rows, moved_points(fit, name, stress, reference), cause %||% NA)
  times <- last_seen(sample) / ratios
  has_failed <- (sample$causes %||% sample$status) == (cause %||% 1)
  axis <- stress_axis(fit, name, use)
  open_frame(
    xlim = range(grid)[if (axis$is_reversed) 2:1 else 1:2], ylim = axis_range(c(times, lives, limits$lower), "y", "y"),
    log = "y", xaxt = "n", xaxs = "i", xlab = axis$label,
    ylab = paste0(time_label(fit$response), if (length(fit$covariates) > 1) ", other covariates held"),
    overrides = overrides
  )
  graphics::axis(1, axis$places, axis$ticks)
  graphics::abline(v = used, col = "grey50", lty = 3)
  if (length(used) > 0) graphics::mtext("use", 3, 0.1, at = used, cex = 0.85, col = "grey30")
  if (!is.null(band)) draw_ribbon(grid, limits$lower, limits$upper, curve_colours(1))
  graphics::matlines(grid, lives, col = curve_colours(1), lty = seq_along(p), lwd = 2)
  graphics::points(stress, times, pch = ifelse(has_failed, 16, 2), col = translucent("black", 0.6), cex = 0.8)
  paths <- c(lapply(seq_along(p), function(column) list(grid, lives[, column])), list(list(stress, times)))
  add_legend(
    c(paste0("B", format_values(100 * p)), "failed", "not failed"), paths, lty = c(seq_along(p), NA, NA), lwd = 1.5,
    col = rep(c(curve_colours(1), "grey30"), c(length(p), 2)), pch = c(NA * p, 16, 2)
  )
}

# The `ticks` of a term of one variable, such as `arrhenius(celsius)`, are that variable's, at their `places` on the
# term.
stress_axis <- function(fit, name, use) {
  covariate <- fit$covariates[[name]]
  variable <- intersect(all.vars(covariate$expression), names(fit$variables))
  if (length(variable) != 1 || !is.numeric(fit$sample$inputs[[variable]])) {
    ticks <- pretty(c(fit$sample$covariates[[name]], use$covariates[, name]))
    return(list(ticks = ticks, places = ticks, label = name, is_reversed = FALSE))
  }
  values <- c(fit$sample$inputs[[variable]], use$variables[[variable]])
  ticks <- few_values(values, 8) %||% Filter(function(own) own >= min(values) & own <= max(values), pretty(values))
  mask <- list2env(stats::setNames(list(ticks), variable), parent = environment(fit$formula))
  places <- evaluate(covariate$expression, mask)
  list(
    ticks = format_values(ticks), places = places, label = paste0(variable, ", on the scale of ", name),
    is_reversed = places[1] > places[length(places)]
  )
}
