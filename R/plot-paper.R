# Probability paper, on which a law is a straight line, and the observed failures that are drawn on it.

# For each law, the height on its paper of a survival probability.
paper_heights <- list(
  weibull = function(surv) log(-log(surv)), lognormal = function(surv) -stats::qnorm(surv),
  loglogistic = function(surv) -stats::qlogis(surv)
)

# The percent axis and the grid.
draw_paper <- function(height) {
  percents <- c(1e-4, 0.001, 0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9)
  heights <- height(1 - percents / 100)
  graphics::abline(h = heights, v = fitting_ticks(1)$ticks, col = "grey90")
  graphics::axis(
    2, heights, format(percents, drop0trailing = TRUE, scientific = FALSE, trim = TRUE), las = 1, gap.axis = 0.1
  )
}

most_paper_groups <- 12
most_paper_dots <- 500

# The `curves` at `points`, each with the failures that were `observed` among the rows of just its covariates.
with_observed <- function(curves, fit, points, start = 0) {
  is_drawn <- count_points(points) <= most_paper_groups && start == 0 && !is_competing(fit)
  # The one curve of very many rows shows their failures itself.
  if (length(fit$covariates) == 0 && length(fit$sample$exit) > 1e5 && !is_parametric(fit)) {
    return(curves)
  }
  Map(function(curve, row) {
    rows <- seq_len(is_drawn * length(fit$sample$exit))
    for (name in names(fit$covariates)) {
      if (length(rows) > 0) rows <- rows[which(fit$sample$covariates[[name]][rows] == points$covariates[row, name])]
    }
    c(curve, list(observed = observed_failures(fit, rows)))
  }, curves, seq_along(curves))
}

# The `time` and `surv` at which the failures of a `cause` among these `rows` of the sample are drawn: halfway down each
# step of Kaplan and Meier's curve, or Turnbull's at the inspections. The rows' times are divided by their `ratios`.
observed_failures <- function(fit, rows, cause = NULL, ratios = 1) {
  sample <- fit$sample
  status <- if (is.null(cause)) sample$status[rows] else as.double(sample$causes[rows] == cause)
  if (!any(status == 1)) {
    return(list(time = numeric(), surv = numeric()))
  }
  frame <- list(
    exit = sample$exit[rows] / ratios, entry = if (!is.null(sample$entry)) sample$entry[rows] / ratios, status = status,
    weights = sample$frequency[rows], covariates = list()
  )
  pooled <- list(
    sample = order_rows(frame), response = fit$response["type"], covariates = list(), kernel = "gaussian",
    reciprocal = FALSE, bandwidth = numeric(), estimator = "nonparametric", mass = "right"
  )
  curve <- core_curves(structure(pooled, class = "localsurv"), list(covariates = matrix(0, 1, 0)), "events", NULL, 0)
  curve <- curve$curves[[1]]
  before <- c(1, curve$surv[-length(curve$surv)])
  heights <- if (has_exit_times(fit)) (before + curve$surv) / 2 else curve$surv
  falls <- which(before - curve$surv > 1e-6 * (1 - curve$surv) & heights > 0)
  falls <- unique(c(utils::head(falls, 50), spread_evenly(falls, most_paper_dots)))
  list(time = curve$time[falls], surv = heights[falls])
}

# The fitted line and band of each group and cause on the law's paper, among its failures. `use` has further points.
draw_law_paper <- function(fit, use, band, overrides) {
  groups <- paper_groups(fit, use)
  causes <- if (is_competing(fit)) as.double(seq_along(fit$response$states))
  series <- expand.grid(group = seq_along(groups$labels), cause = causes %||% NA)
  height <- paper_heights[[fit$law$form$family]]
  dots <- Map(function(group, cause) {
    rows <- which(groups$members == group)
    found <- observed_failures(fit, rows, if (!is.na(cause)) cause, groups$ratios(cause)[rows])
    list(x = found$time, y = height(found$surv))
  }, series$group, series$cause)
  labels <- paper_labels(fit, groups, series)
  aside <- if (nrow(series) > 6) local_legend_room(labels)
  xlim <- open_paper(fit, join_fields(dots), use, if (is.null(aside)) nrow(series) else 0, groups$note, overrides)
  times <- exp(seq(log(xlim[1]), log(xlim[2]), length.out = 30))
  is_banded <- !is.null(band) & (series$group %in% groups$in_use | (is.null(use) && nrow(series) <= 4))
  colours <- curve_colours(nrow(series))
  symbols <- rep_len(c(16, 17, 15, 18, 1, 2, 0, 5), nrow(series))
  lines <- lapply(seq_len(nrow(series)), function(row) {
    question <- core_question(times, "cumhaz", cause = if (!is.null(causes)) series$cause[row])
    own <- law_answers(fit, take_points(groups$points, series$group[row]), question, if (is_banded[row]) band)
    own <- lapply(own, function(hazard) height(exp(-as.vector(hazard))))
    if (is_banded[row]) draw_ribbon(times, own$lower, own$upper, colours[row])
    graphics::lines(times, own$estimate, col = colours[row], lwd = 2)
    graphics::points(dots[[row]], col = colours[row], pch = symbols[row])
    list(times, own$estimate)
  })
  has_dots <- lengths(lapply(dots, `[[`, "x")) > 0
  add_legend(
    labels, c(dots[has_dots], lines[nrow(series) <= 2 | !any(has_dots)]), col = colours, lwd = 2,
    pch = replace(symbols, !has_dots, NA), is_paper = TRUE, aside = aside
  )
}

# Paper that holds the `dots`, the B10 life if it is near or in `use`, and above them a legend of so many `lines`. It
# gives its times.
open_paper <- function(fit, dots, use, lines, note, overrides) {
  height <- paper_heights[[fit$law$form$family]]
  if (length(dots$x) == 0) dots <- list(x = last_time(fit) * c(0.1, 10), y = height(c(0.999, 0.5)))
  lives <- if (!is.null(use)) predict_values(fit, use, core_question(0.1, "quantile"))
  ylim <- axis_range(c(dots$y, height(0.9)[!is.null(use) || max(dots$y) > height(0.99)]), "y", "") + c(-0.6, 0.6)
  if (!is.null(overrides$ylim)) overrides$ylim <- height(1 - pmin(pmax(overrides$ylim, 1e-4), 99.99) / 100)
  room <- if (lines > 2) min(0.5, 0.85 * (lines + 0.5) * graphics::par("csi") / graphics::par("pin")[2]) else 0
  open_frame(
    xlim = axis_range(c(dots$x, last_time(fit), lives), "x", "x") * c(0.6, 1.6), log = "x", yaxt = "n",
    ylim = ylim + c(0, max(diff(ylim) * room / (1 - room) - 0.3, 0)), xlab = paste0(time_label(fit$response), note),
    ylab = "Failed (%)", main = paste(sub("^l", "L", law_names[[fit$law$form$family]]), "probability plot"),
    overrides = overrides
  )
  draw_paper(height)
  graphics::grconvertX(0:1, "npc")
}

# The `points` and `labels` of the groups, and each row's among them. With many levels there is one group, at the
# typical point, to which the rows are moved by the time `ratios` of a cause.
paper_groups <- function(fit, use) {
  members <- stress_levels(fit, most_paper_groups / max(length(fit$response$states), 1))
  groups <- list(members = members, ratios = function(cause) rep(1, length(fit$sample$exit)))
  if (is.null(members)) {
    if (length(fit$regression[["shape"]]) + length(fit$regression[["cure"]]) > 0) {
      fail("These units have too many laws for one probability plot.", i = "Use {.code plot(fit, \"curves\")}.")
    }
    points <- typical_point(fit)
    groups <- list(
      members = rep(1, length(fit$sample$exit)), labels = "the typical unit", note = ", moved to the typical unit",
      ratios = function(cause) time_ratios_to(fit, sample_points(fit, seq_along(fit$sample$exit)), points, cause)
    )
  } else {
    points <- sample_points(fit, match(seq_len(max(members)), members))
    points$variables <- point_variables(fit, points, names(fit$variables))
    ranks <- do.call(order, c(unname(points$variables), list(seq_len(max(members)))))
    points <- take_points(points, ranks)
    groups$members <- match(members, ranks)
    groups$labels <- if (length(fit$covariates) > 0) point_labels(fit, points) else ""
  }
  groups$points <- points
  if (is.null(use)) groups else with_use(groups, fit, use)
}

# A point of `use` that was also tested is that group. `in_use` has the numbers of all.
with_use <- function(groups, fit, use) {
  all <- rbind(groups$points$covariates, use$covariates)
  keys <- apply(all, 1, toString)
  groups$in_use <- match(utils::tail(keys, count_points(use)), unique(keys))
  groups$points <- list(covariates = all[!duplicated(keys), , drop = FALSE])
  groups$labels[groups$in_use] <- paste(point_labels(fit, use), "(use)")
  groups
}

# For each part of the law of a `cause`, its linear predictor at each of the `points`.
law_predictors <- function(fit, points, cause = NA) {
  design <- core_designs(fit, points)$design
  estimates <- fit$law$estimates[(max(cause, 1, na.rm = TRUE) - 1) * ncol(design) + seq_len(ncol(design))]
  lapply(split(seq_along(estimates), estimate_parts(fit$law)[seq_along(estimates)]), function(columns) {
    drop(design[, columns, drop = FALSE] %*% estimates[columns])
  })
}

time_ratios_to <- function(fit, points, references, cause = NA) {
  exp(law_predictors(fit, points, cause)$location - law_predictors(fit, references, cause)$location)
}

paper_labels <- function(fit, groups, series) {
  number <- function(value) prettyNum(signif(value, 3), ",", scientific = 6)
  unlist(Map(function(group, cause) {
    own <- law_predictors(fit, take_points(groups$points, group), cause)
    shape <- exp(shape_sign(fit$dist) * (own$shape %||% fit$law$form$log_shape))
    words <- if (fit$dist == "lognormal") c("sdlog", "median") else c("shape", "scale")
    law <- c(
      paste(words, c(number(shape), number(exp(own$location)))),
      if (!is.null(own$cure)) paste0(number(100 * stats::plogis(-own$cure)), "% ever fail")
    )
    name <- toString(c(if (!is.na(cause)) fit$response$states[cause], setdiff(groups$labels[group], "")))
    paste0(name, if (nzchar(name)) ": ", toString(law))
  }, series$group, series$cause))
}
