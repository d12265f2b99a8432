#' Plot the effects of a Cox fit
#'
#' `"effects"` draws each covariate's hazard ratio with its pointwise 95% band, on average over time. The reference
#' is the typical point: the covariates' means and commonest levels. Where an effect drifts, a second panel has the
#' hazard ratio of [summary()][summary.localcox] over time. The other two views are those of [plot.localsurv()].
#'
#' @param x A fit from [localcox()].
#' @param type A string: the view.
#' @param covariates A character vector: the covariates to show. By default as many as fit on a page, those that
#'   matter first.
#' @param conf.int A logical: whether to draw bands.
#' @param cause A string or number: under competing risks, the cause whose hazard is drawn. By default, the first.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return `x`, invisibly.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + celltype + age, data = survival::veteran)
#' plot(fit)
#' plot(fit, "curves", xlim = c(0, 400))
#' @export
plot.localcox <- function(x, type = c("effects", "curves", "heatmap"), covariates = NULL, conf.int = TRUE, ...,
                          cause = NULL) {
  fit <- check_fitted(x)
  type <- check_choice(type)
  cause <- check_cause(cause, fit$response)
  if (type != "effects" && !is.null(cause)) {
    fail("{.arg cause} is for the effects.", i = "Leave it out: the curves show every cause.")
  }
  label <- paste(c("Hazard ratio", fit$response$states[cause %||% 1]), collapse = ", ")
  fit <- of_cause(fit, cause %||% 1)
  panels <- if (type == "effects") effect_panels(fit, covariates)
  if (length(panels) == 0) {
    return(plot.localsurv(x, if (type == "heatmap") type else "curves", covariates, conf.int, ...))
  }
  has_band <- check_flag(conf.int, "conf.int")
  limits <- function(panels) {
    ratios <- lapply(panels, function(panel) unlist(panel$frame[c("ratio", if (has_band) c("lower", "upper"))]))
    pmin(pmax(range(1, ratios) * c(0.95, 1.05), 1e-3), 1e3)
  }
  along <- Filter(function(panel) !is.null(panel$covariate), panels)
  local_panels(length(panels), shared = "y", titled = FALSE)
  for (panel in panels) {
    own <- limits(if (is.null(panel$covariate)) list(panel) else along)
    draw_effect(fit, panel, own, has_band, utils::modifyList(list(ylab = label), list(...)))
  }
  invisible(x)
}

most_panels <- 12

# For each panel its `title`, its `covariate` or NULL for time, and a `frame` of `x`, `ratio`, `lower` and `upper`.
effect_panels <- function(fit, covariates) {
  shown <- setdiff(varied_covariates(fit), names(which(covariate_scales(fit$covariates) == "stratum")))
  if (!is.null(covariates)) {
    for (name in setdiff(check_covariate_names(fit, covariates), shown)) {
      fail("{.var {name}} has no hazard ratio.", i = "Use {.code type = \"curves\"} to see it.")
    }
  }
  names <- covariates %||% utils::head(union(effect_table(fit)$covariate, shown), most_panels)
  frame <- function(x, estimates, errors) {
    margins <- stats::qnorm(0.975) * errors
    data.frame(x, ratio = exp(estimates), lower = exp(estimates - margins), upper = exp(estimates + margins))
  }
  panels <- lapply(covariate_effects(fit, names), function(effect) {
    along <- list(title = effect$name, covariate = effect$name, frame = do.call(frame, unname(effect$curve)))
    title <- paste0(effect$name, ": ", compared_label(effect, fit))
    over_time <- if (effect$drifts) {
      list(title = title, frame = frame(bin_middles(fit), effect$ratio[-1], effect$error[-1]))
    }
    Filter(length, list(along, over_time))
  })
  utils::head(unlist(unname(panels), recursive = FALSE), if (is.null(covariates)) most_panels else Inf)
}

# The median event time of each bin.
bin_middles <- function(fit) {
  times <- fit$hazards[[1]]$baseline$times
  as.vector(tapply(times, findInterval(times, fit$hazards[[1]]$clock$ends, left.open = TRUE), stats::median))
}

is_drawn_as_line <- function(fit, panel) {
  is.null(panel$covariate) || (is_numeric_covariate(fit$covariates[[panel$covariate]]) && nrow(panel$frame) > 5)
}

draw_effect <- function(fit, panel, limits, has_band, overrides) {
  frame <- panel$frame
  shared <- list(ylim = limits, log = "y", overrides = overrides)
  if (is.null(panel$covariate)) {
    xlab <- paste0(time_label(fit$response), " (", panel$title, ")")
    do.call(open_frame, c(shared, list(xlim = c(0, max(frame$x)), xlab = xlab)))
  } else {
    do.call(open_covariate_frame, c(list(fit$covariates[[panel$covariate]], frame$x), shared), quote = TRUE)
  }
  graphics::abline(h = 1, col = "grey60", lty = 2)
  if (!has_band) {
    frame$lower <- frame$upper <- NA
  }
  colour <- curve_colours(2)[1 + is.null(panel$covariate)]
  draw_estimates(frame$x, frame$ratio, frame$lower, frame$upper, colour, is_drawn_as_line(fit, panel))
}

# The same panels for ggplot2. A factor's levels are written beside its points.
ggplot_effects <- function(fit, panels, has_band) {
  frame <- do.call(rbind, lapply(panels, function(panel) {
    level <- if (!is.null(panel$covariate)) level_names(fit, panel$covariate, panel$frame$x) else NA_character_
    title <- paste0(panel$title, if (is.null(panel$covariate)) paste(", over", time_label(fit$response)))
    cbind(panel$frame, panel = title, is_line = is_drawn_as_line(fit, panel), level = level)
  }))
  frame$panel <- factor(frame$panel, unique(frame$panel))
  colour <- curve_colours(1)
  lines <- frame[frame$is_line, ]
  dots <- frame[!frame$is_line, ]
  ggplot2::ggplot(frame, ggplot2::aes(.data$x, .data$ratio, ymin = .data$lower, ymax = .data$upper)) +
    ggplot2::geom_hline(yintercept = 1, colour = "grey60", linetype = 2) +
    (if (has_band) ggplot2::geom_ribbon(data = lines, fill = colour, alpha = 0.18)) +
    (if (has_band) ggplot2::geom_linerange(data = dots, colour = colour)) +
    ggplot2::geom_line(data = lines, colour = colour) +
    ggplot2::geom_point(data = dots, colour = colour) +
    ggplot2::geom_text(
      ggplot2::aes(label = .data$level), dots[!is.na(dots$level), ], angle = 90, vjust = -0.6, size = 3
    ) +
    ggplot2::scale_x_continuous(NULL, expand = ggplot2::expansion(0.12)) +
    ggplot2::scale_y_log10("Hazard ratio") +
    ggplot2::facet_wrap(~panel, scales = "free_x")
}
