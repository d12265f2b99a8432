#' Plot the effects of a Cox fit
#'
#' `"effects"` draws each covariate's hazard ratio with its pointwise 95% band, on average over time. The reference is a
#' factor's first level, the lowest value of a number with up to five, and else the mean. The other covariates are at
#' their means and commonest levels. A number's axis covers all of its values, except a tail that is longer than
#' their middle 95%. Where [summary()][summary.localcox] finds that an effect changes with time, a second panel has
#' its ratio over time: that of the two levels, or values within the middle 80%, whose hazards differ most.
#'
#' These are the ratios that the fit predicts with, so they are shrunk. Those to quote are in [effect_ratios()], which
#' has a plot too. The other two views are those of [plot.localsurv()].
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
  panels <- if (type == "effects") effect_panels(fit, covariates, cause %||% 1)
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
effect_panels <- function(fit, covariates, cause) {
  shown <- setdiff(varied_covariates(fit), names(which(covariate_scales(fit$covariates) == "stratum")))
  if (!is.null(covariates)) {
    for (name in intersect(check_covariate_names(fit, covariates), unreported_covariates(fit))) {
      fail("{.var {name}} does not stand out, so the fit has no curve for it.", i = "Use {.fn effect_ratios} for it.")
    }
    for (name in setdiff(covariates, shown)) {
      fail("{.var {name}} has no hazard ratio.", i = "Use {.code type = \"curves\"} to see it.")
    }
  }
  found <- if (!is_recalibrated(fit)) flexible_effects(fit, causes = cause)$covariates
  written <- if (length(shown) > most_panels) intersect(ordinary_covariates(fit$regression), shown)
  ranked <- unique(c(found$covariate[found$effect], written, found$covariate, shown))
  names <- covariates %||% utils::head(ranked, most_panels)
  fit <- of_cause(fit, cause)
  frame <- function(x, estimates, errors, shifts) {
    margins <- stats::qnorm(0.975) * errors
    ratio <- exp(estimates)
    data.frame(x, ratio, lower = ratio * exp(pmin(shifts - margins, 0)), upper = ratio * exp(pmax(shifts + margins, 0)))
  }
  panels <- Map(function(name, curve) {
    along <- list(title = name, covariate = name, frame = do.call(frame, unname(curve)))
    over_time <- if (name %in% found$covariate[found$drift]) {
      values <- extreme_values(fit, name, curve)
      ratios <- log_hazard_ratios(fit, moved_points(fit, name, values), c(1, 1))
      shown <- decode(fit$covariates[[name]], values)
      title <- paste0(name, ": ", contrast_labels(if (is.numeric(shown)) signif(shown, 3) else shown))
      by_bin <- lapply(ratios[c("estimates", "errors", "shifts")], function(own) own[2, -1])
      list(title = title, frame = do.call(frame, c(list(bin_middles(fit)), by_bin)))
    }
    Filter(length, list(along, if (NROW(over_time$frame) > 1) over_time))
  }, names, effect_curves(fit, stats::setNames(lapply(names, plotted_values, fit = fit), names)))
  utils::head(unlist(unname(panels), recursive = FALSE), if (is.null(covariates)) most_panels else Inf)
}

# The middle 95% of a number, and as much again on each side as far as the data go.
plotted_values <- function(fit, name) {
  middle <- covariate_grid(fit, name, grid_size(fit))
  if (has_reference_level(fit, name)) {
    return(middle)
  }
  ends <- range(known_values(fit, name)$values)
  reach <- if (length(middle) > 1) diff(range(middle)) else Inf
  ends <- c(max(ends[1], min(middle) - reach), min(ends[2], max(middle) + reach))
  sort(unique(c(middle, seq(ends[1], ends[2], length.out = grid_size(fit)))))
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
  if (is.null(panel$covariate)) {
    xlab <- paste0(time_label(fit$response), " (", panel$title, ")")
    open_frame(xlim = c(0, max(frame$x)), xlab = xlab, ylim = limits, log = "y", overrides = overrides)
  } else {
    open_covariate_frame(fit$covariates[[panel$covariate]], frame$x, ylim = limits, log = "y", overrides = overrides)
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
