# The plots of `validate_fit()`.

#' @rdname validate_fit
#' @param type A string. `"calibration"` draws observed against predicted risk: the smooth curve with its band, a dot
#'   for each tenth of the units, and a tick for each hundredth. `"decision"` draws the net benefit of acting on the
#'   units whose risk is above a threshold, beside that of acting on all or none. `"measures"` draws them over time.
#' @export
plot.fit_validation <- function(x, type = c("calibration", "decision", "measures"), ...) {
  type <- check_choice(type)
  if (type == "measures") {
    draw_measures(as.data.frame(x), about(x)$response, list(...))
    return(invisible(x))
  }
  local_panels(length(about(x)$times), shared = c("x", "y"))
  draw <- if (type == "calibration") draw_calibration else draw_decision_curve
  risk <- paste0("Risk", if (!is.null(about(x)$cause)) paste(" of", quote_some(about(x)$cause)))
  for (place in seq_along(about(x)$times)) {
    title <- paste(risk, "by", time_label(about(x)$response), "=", name_times(about(x)$times[place]))
    draw(about(x)$found[[place]], title, place == 1, list(...))
  }
  invisible(x)
}

draw_calibration <- function(found, title, has_legend, overrides) {
  models <- found$models
  ends <- c(0, min(1, 1.1 * max(unlist(lapply(models, function(own) c(own$curve[1:2], own$groups))), na.rm = TRUE)))
  open_frame(
    xlim = ends, ylim = ends, xlab = "Predicted risk", ylab = "Observed risk", main = title, overrides = overrides
  )
  graphics::abline(0, 1, col = "grey50", lty = 2)
  colours <- curve_colours(length(models))
  for (model in rev(seq_along(models))) {
    curve <- models[[model]]$curve
    is_line <- length(unique(curve$predicted)) > 2
    shown <- as.data.frame(curve)[!duplicated(curve$predicted), ]
    draw_estimates(shown$predicted, shown$observed, shown$lower, shown$upper, colours[model], is_line)
    graphics::points(models[[model]]$groups$predicted, models[[model]]$groups$observed, col = colours[model], cex = 0.8)
  }
  graphics::rug(models[[1]]$curve$predicted, 0.02, col = colours[1], quiet = TRUE)
  if (has_legend && length(models) > 1) {
    paths <- lapply(models, function(own) own$curve[c("predicted", "observed")])
    add_legend(c("fit", "against"), c(paths, list(list(ends, ends))), col = colours, lwd = 2)
  }
}

draw_decision_curve <- function(found, title, has_legend, overrides) {
  thresholds <- found$thresholds
  all <- found$observed - (1 - found$observed) * thresholds / (1 - thresholds)
  benefits <- c(lapply(found$models, `[[`, "net_benefit"), list(all, 0 * all))
  count <- length(found$models)
  colours <- c(curve_colours(count), "grey40", "grey40")
  types <- c(rep(1, count), 2, 3)
  open_frame(
    xlim = range(thresholds), ylim = c(-0.15, 1.05) * found$observed, xlab = "Threshold of risk", ylab = "Net benefit",
    main = title, overrides = overrides
  )
  graphics::matlines(thresholds, do.call(cbind, benefits), col = colours, lty = types, lwd = 1 + (types == 1))
  if (has_legend) {
    labels <- c(c("fit", "against")[seq_len(count)], "act on all", "act on none")
    paths <- lapply(benefits, function(own) list(thresholds, own))
    add_legend(labels, paths, col = colours, lty = types, lwd = 1 + (types == 1))
  }
}

draw_measures <- function(table, response, overrides) {
  titles <- c(
    auc = "AUC", concordance = "Concordance", ipa = "IPA", `observed/expected` = "Observed / expected",
    slope = "Calibration slope", ici = "ICI"
  )
  marks <- c(auc = 0.5, concordance = 0.5, ipa = 0, `observed/expected` = 1, slope = 1, ici = 0)
  models <- setdiff(table$model, "difference")
  times <- unique(table$time)
  is_line <- length(times) > 4
  span <- if (length(times) > 1) diff(range(times)) else times
  local_panels(length(titles), shared = "x")
  for (measure in names(titles)) {
    own <- table[table$measure == measure & table$model %in% models, ]
    open_frame(
      xlim = range(times) + c(-0.1, 0.1) * span * !is_line, xlab = time_label(response), ylab = titles[[measure]],
      ylim = range(own[c("estimate", "lower", "upper")], marks[[measure]], finite = TRUE), overrides = overrides
    )
    graphics::abline(h = marks[[measure]], col = "grey50", lty = 2)
    for (model in rev(seq_along(models))) {
      shown <- own[own$model == models[model], ]
      places <- times + (model - (length(models) + 1) / 2) * 0.06 * span * !is_line
      draw_estimates(places, shown$estimate, shown$lower, shown$upper, curve_colours(2)[model], is_line)
    }
    if (measure == "auc" && length(models) > 1) {
      add_legend(models, list(list(own$time, own$lower), list(own$time, own$upper)), col = curve_colours(2), lwd = 2)
    }
  }
}
