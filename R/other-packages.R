#' Methods for other packages
#'
#' All fits work with pec, riskRegression's `Score()`, broom and ggplot2 once those are loaded,
#' and with [survival::concordance()]. Curves work with survminer, ggsurvfit and gtsummary's `tbl_survfit()`.
#' For tidymodels, mlr3 and marginaleffects, see [frameworks].
#'
#' * `predictSurvProb()`, `predictEventProb()` and `predictRisk()` let
#'   `pec::pec()` and `riskRegression::Score()` score a fit, also by
#'   cross-validation, in which they fit it again, with any bandwidths chosen anew.
#' * `concordance()` ranks units by their restricted mean up to the fit's last time. As for `coxph()`, it compares
#'   only units of one stratum. Competing risks count together. On the fitted rows it flatters a flexible fit, so give
#'   `newdata` to compare models.
#' * `tidy()` gives a row for each covariate with its bandwidth, or for each slope of an accelerated fit, or if a law
#'   has none, each parameter. For a Cox fit it has a row for each ordinary coefficient, and then one for each log
#'   hazard ratio of [summary()][summary.localcox], with what it `compared`, and its covariate's `description`.
#'   `mice::pool()` works, and compares the same values in every imputation.
#' * gtsummary's `tbl_regression()` and `broom.helpers::tidy_plus_plus()` show every row of `tidy()`. The ratio of a
#'   flexible number is labelled with the two values that it compares.
#' * `car::Anova()` gives the tests of an effect from [anova()][anova.localcox]. `lmtest::lrtest()` and
#'   `lmtest::waldtest()` compare fits without flexible terms. `car::vif()` and `riskRegression::ate()` take
#'   [as_coxph()] of such a fit. For any fit, [compare_curves()] does the job of the second.
#' * `glance()` gives one row for the fit. `augment()` adds to each row a Cox fit's linear predictor `.fitted` with its
#'   `.se.fit`, and to the fitted rows any fit's martingale residual `.resid`.
#' * emmeans gives the log hazards of a Cox fit's ordinary terms, and their contrasts, as it does for `coxph()`.
#' * `autoplot()` draws what `plot()` does, for a fit or its curves.
#'
#' @param object,x A fit, or for `tidy()` and `autoplot()` also its curves.
#' @param newdata A data frame. For `concordance()` it needs the response too.
#' @param data A data frame: the one that was fitted. By default, `augment()` takes the model frame.
#' @param times A numeric vector.
#' @param cause A string or number: the cause, under competing risks.
#' @param conf.int A logical: whether to give intervals or draw bands.
#' @param conf.level A number: the level of the intervals.
#' @param exponentiate A logical. `TRUE` gives time ratios or hazard ratios.
#' @param covariates A character vector: the covariates to show. By default, all.
#' @param ... For `concordance()`, further arguments of [survival::concordancefit()].
#'
#' @return What each generic promises: a matrix, a `concordance` object, a tibble or a ggplot.
#' @examples
#' veteran <- survival::veteran
#' fit <- localsurv(Surv(time, status) ~ karno, data = veteran[1:90, ])
#' survival::concordance(fit, newdata = veteran[91:137, ])
#' if (requireNamespace("broom", quietly = TRUE)) broom::glance(fit)
#' @name other-packages
NULL

# nolint start: object_name_linter. The generics are those of other packages.

#' @rdname other-packages
#' @exportS3Method pec::predictSurvProb
predictSurvProb.localsurv <- function(object, newdata, times, ...) {
  scored_predictions(object, newdata, times)
}

#' @rdname other-packages
#' @exportS3Method riskRegression::predictRisk
predictRisk.localsurv <- function(object, newdata, times, cause = 1, ...) {
  scored_predictions(object, newdata, times, "risk", cause = cause)
}

#' @rdname other-packages
#' @exportS3Method pec::predictEventProb
predictEventProb.localsurv <- function(object, newdata, times, cause = 1, ...) {
  predictRisk.localsurv(object, newdata, times, cause)
}

#' @rdname other-packages
#' @importFrom survival concordance
#' @method concordance localsurv
#' @export
concordance.localsurv <- function(object, ..., newdata) {
  fit <- check_fitted(object)
  refuse_interval(fit, "concordance", "Compare such fits by {.fn check_fit}.")
  if (!all(nzchar(rlang::names2(list(...))))) {
    fail("{.fn concordance} takes one such fit at a time.", i = "Call it for each, and name {.arg newdata}.")
  }
  if (missing(newdata)) {
    place <- fit$sample$place
    rows <- lapply(fit$sample[c("entry", "exit", "status")], `[`, place)
    rows$weights <- (given_weights(fit) / tabulate(place))[place]
    rows$clusters <- fit$sample$clusters[place]
    points <- sample_points(fit, place)
  } else {
    rows <- read_frame(stats::update(fit$formula, . ~ 1), newdata, new_weights(fit, newdata), takes = "causes")
    rows$clusters <- new_clusters(fit, newdata)[rows$rows]
    points <- take_points(read_points(fit, newdata), rows$rows)
  }
  means <- rep(NA_real_, count_points(points))
  complete <- complete_points(fit, points)
  means[complete] <- predict_values(fit, take_points(points, complete), core_question(last_time(fit), "rmst"))
  response <- if (is.null(rows$entry)) Surv(rows$exit, rows$status) else Surv(rows$entry, rows$exit, rows$status)
  known <- !is.na(means)
  weights <- (rows$weights %||% rep(1, length(means)))[known]
  # A stratum's own baseline has seen its outcomes, and would rank it among the others by those.
  strata <- stratum_keys(fit, point_columns(points))[known]
  groups <- list(cluster = rows$clusters[known], strata = if (!is.null(strata)) match(strata, sort(unique(strata))))
  arguments <- c(list(response[known], means[known], weights = weights), Filter(length, groups))
  result <- do.call(survival::concordancefit, c(arguments, list(...)), quote = TRUE)
  structure(c(result, list(call = match.call())), class = "concordance")
}

#' @rdname other-packages
#' @exportS3Method generics::tidy
tidy.localsurv <- function(x, ...) {
  table <- summary(x)$covariates
  as_tidy(data.frame(term = table$covariate, table[c("type", "bandwidth", "used")]))
}

#' @rdname other-packages
#' @exportS3Method generics::tidy
tidy.localaft <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  tidy_estimates(term_table(summary(check_estimated(x))$coefficients), conf.int, conf.level, exponentiate)
}

#' @rdname other-packages
#' @exportS3Method generics::tidy
tidy.localcox <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  fit <- check_reported(check_estimated(x))
  # mice asks for the fixed effects of one fit at a time, and pools the rows that have one term, contrast and y.level.
  is_pooled <- identical(list(...)[["effects"]], "fixed")
  found <- flexible_effects(fit, 0.95, if (is_pooled) fits_being_pooled(x))
  table <- term_table(wald_table(fit$coefficients, standard_errors(fit)))
  if (NROW(found$ratios) > 0) {
    table$compared <- table$description <- rep(NA_character_, nrow(table))
    keys <- function(table) paste(match(table$covariate, found$covariates$covariate), table$cause)
    table <- rbind(table, data.frame(
      term_table(wald_table(stats::setNames(found$estimates, found$terms), found$errors)),
      description = found$covariates$description[match(keys(found$ratios), keys(found$covariates))],
      compared = found$ratios$compared
    ))
    table$cause <- if (is_competing(fit)) {
      c(rep(fit$response$states, each = length(fit$coefficients) / length(fit$hazards)), found$ratios$cause)
    }
    table$y.level <- table$cause
    if (is_pooled) table$contrast <- ifelse(is.na(table$compared), "", table$compared)
  }
  choices <- c(rep(1, length(fit$coefficients)), count_choices(fit, found$ratios$covariate))
  table <- tidy_estimates(table, conf.int, conf.level, exponentiate, choices)
  # A level without events has a ratio of 0 or infinity, and that as one of its limits.
  rows <- which(found$ratios$ratio %in% c(0, Inf))
  ends <- (if (exponentiate) identity else log)(as.double(found$ratios$ratio[rows]))
  rows <- length(fit$coefficients) + rows
  table$estimate[rows] <- ends
  if (conf.int) {
    table$conf.low[rows] <- pmin(table$conf.low[rows], ends)
    table$conf.high[rows] <- pmax(table$conf.high[rows], ends)
  }
  table
}

# All the imputations' fits, so that each can be given the same contrasts. mice does not pass them on, so they are
# looked for in its call of `summary()`. If they are not found, contrasts that differ stay in rows of their own.
fits_being_pooled <- function(fit) {
  for (frame in rev(sys.frames())) {
    object <- if (identical(frame[[".Generic"]], "summary")) frame[["object"]]
    if (inherits(object, "mira") && any(vapply(object[["analyses"]] %||% object, identical, TRUE, fit))) {
      return(read_fits(object))
    }
  }
}

#' @rdname other-packages
#' @exportS3Method generics::glance
glance.localcox <- function(x, ...) {
  likelihood <- stats::logLik(x)
  as_tidy(data.frame(
    nobs = nobs(x), events = count_events(x$sample), estimator = estimator_name(x), df = attr(likelihood, "df"),
    logLik = as.vector(likelihood), AIC = stats::AIC(likelihood), df.residual = stats::df.residual(x)
  ))
}

#' @rdname other-packages
#' @exportS3Method generics::augment
augment.localsurv <- function(x, data = NULL, newdata = NULL, cause = NULL, ...) {
  fit <- check_fitted(x)
  rows <- newdata %||% augmented_rows(fit, data)
  fit$na.action <- NULL
  if (inherits(fit, "localcox") || !is.null(newdata)) {
    has_errors <- !is_plain_cox(fit) || !has_random_intercepts(fit)
    found <- predict(fit, newdata, type = "lp", cause = cause, se.fit = has_errors)
    rows[c(".fitted", if (has_errors) ".se.fit")] <- lapply(if (has_errors) found else list(found), unname)
  }
  if (is.null(newdata)) {
    check_cause(cause, fit$response, is_needed = TRUE)
    rows$.resid <- residuals.localsurv(fit, cause = cause)
  }
  as_tidy(rows)
}

# The rows of `data` that the fit used.
augmented_rows <- function(fit, data) {
  count <- length(fitted_rows(fit))
  data <- data %||% stats::model.frame(fit)
  rows <- if (NROW(data) == count) seq_len(count) else match(fit[["row_names"]], attr(data, "row.names"))
  if (!is.data.frame(data) || length(rows) != count || anyNA(rows)) {
    fail("{.arg data} does not have the {count} fitted rows.", i = "Give the data that were fitted, or {.arg newdata}.")
  }
  data[rows, , drop = FALSE]
}

#' @rdname other-packages
#' @exportS3Method ggplot2::autoplot
autoplot.localcox <- function(object, covariates = NULL, conf.int = TRUE, cause = NULL, ...) {
  fit <- check_fitted(object)
  panels <- effect_panels(fit, covariates, check_cause(cause, fit$response) %||% 1)
  if (length(panels) > 0) ggplot_effects(fit, panels, check_flag(conf.int, "conf.int")) else NextMethod()
}

#' @rdname other-packages
#' @exportS3Method generics::tidy
tidy.localsurvfit <- function(x, ...) {
  # Packages that draw steps call `survfit0()` first.
  if (inherits(x, "survfit0") && isTRUE(x$is_thinned)) refuse_thinned("steps", "survival")
  plain <- as_survfit(x)
  # broom's own method fails on curves without a band.
  none <- NA * (plain$pstate %||% plain$surv)
  broom::tidy(structure(utils::modifyList(list(lower = none, upper = none), unclass(plain)), class = class(plain)), ...)
}

#' @rdname other-packages
#' @exportS3Method generics::glance
glance.localsurv <- function(x, ...) {
  refuse_recalibrated(x)
  as_tidy(data.frame(
    nobs = nobs(x), events = count_events(x$sample), estimator = estimator_name(x), kernel = x$kernel,
    bandwidth.method = x$bandwidth_method, effective.size = summary(x)$effective_size
  ))
}

#' @rdname other-packages
#' @exportS3Method ggplot2::autoplot
autoplot.localsurvfit <- function(object, conf.int = TRUE, ...) {
  frame <- step_frame(object, conf.int)
  if (identical(object$states, "(s0)")) object$response$states <- NULL
  ggplot_curves(frame, object$response, has_legend = nlevels(frame$colour) > 1)
}

#' @rdname other-packages
#' @exportS3Method ggplot2::autoplot
autoplot.localsurv <- function(object, covariates = NULL, conf.int = TRUE, ...) {
  fit <- check_fitted(object)
  panels <- contrast_panels(fit, covariates)
  frames <- Map(function(curves, panel) {
    if (!is.null(curves)) cbind(step_frame(curves, conf.int), panel = panel$title %||% "")
  }, panel_curves(fit, panels, panel_band(fit, conf.int)), panels)
  frames <- Filter(length, frames)
  frame <- do.call(rbind, c(frames, make.row.names = FALSE))
  frame$panel <- factor(frame$panel, unique(frame$panel))
  names <- frame[unlist(lapply(frames, function(own) !duplicated(own$curve))), ]
  names$row <- 1.5 * match(names$colour, levels(names$colour))
  plot <- ggplot_curves(frame, fit$response, has_legend = FALSE)
  if (length(fit$covariates) == 0) {
    return(plot)
  }
  # Each panel has its own values, so they are written in it.
  labels <- ggplot2::aes(x = Inf, y = Inf, label = .data$curve, vjust = .data$row)
  plot + ggplot2::geom_text(labels, names, hjust = 1.2, size = 3.2) + ggplot2::facet_wrap(~panel)
}

# nolint end

# Resampling leaves a rare level out of some training sets.
scored_predictions <- function(fit, ...) {
  quietly_scored(unname(predict(fit, ..., unseen = if (has_average_levels(fit)) "average" else "error")))
}

# In cross-validation some held-out rows always lie at the edge. Only an empty window or a new level is worth a warning.
quietly_scored <- function(code) {
  withCallingHandlers(
    code,
    localsurv_warning = function(warning) {
      if (!inherits(warning, c("localsurv_empty", "localsurv_unseen"))) invokeRestart("muffleWarning")
    },
    localsurv_shrunk = function(message) invokeRestart("muffleMessage")
  )
}

# The fit's weights, as they are computed for `newdata`.
new_weights <- function(fit, newdata) {
  weights <- fit$call$weights
  if (is.null(weights)) {
    return(NULL)
  }
  if (length(all.vars(weights)) == 0 || !all(all.vars(weights) %in% names(newdata))) {
    fail(
      "The fit has weights, and {.arg newdata} lacks them.", i = "Make them a column of the data and of {.arg newdata}."
    )
  }
  rlang::new_quosure(weights, environment(fit$formula))
}

# The clusters of `newdata`, if the fit has some and `newdata` has the columns that they were made of.
new_clusters <- function(fit, newdata) {
  labels <- rev(new_labels(fit, newdata))
  if (!is.null(fit$sample$clusters) && length(labels) > 0) {
    values <- read_labels(labels[1], newdata, nrow(newdata))[[1]]
    match(values, values)
  }
}

# Each row was chosen among so many `choices`.
tidy_estimates <- function(table, conf.int, conf.level, exponentiate, choices = 1) {
  table$p.value <- pmin(choices * table$p.value, 1)
  if (check_flag(conf.int, "conf.int")) {
    tail <- (1 - check_number(conf.level, "level", above = 0, below = 1)) / 2
    margins <- stats::qnorm(tail / choices, lower.tail = FALSE) * table$std.error
    table[c("conf.low", "conf.high")] <- list(table$estimate - margins, table$estimate + margins)
  }
  if (check_flag(exponentiate, "exponentiate")) {
    slopes <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
    table[slopes] <- exp(table[slopes])
  }
  as_tidy(table)
}

as_tidy <- function(table) {
  rownames(table) <- NULL
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}

# The corners of each curve and its band, with the curve's name and its number as its `colour`.
step_frame <- function(curves, conf.int) {
  curves <- drawn_curves(curves)
  is_risk <- !is.null(curves$states)
  if (is_risk) curves <- incidence_curves(curves, setdiff(curves$states, "(s0)"))
  frames <- lapply(curve_columns_from_start(curves, wants_band(curves, conf.int)), function(columns) {
    if (is_risk) columns[-1] <- lapply(columns[-1], function(heights) 1 - heights)
    list2DF(if (is_joined(curves)) columns else step_corners(columns))
  })
  number <- rep(seq_along(frames), vapply(frames, nrow, 0L))
  cbind(do.call(rbind, frames), curve = curves$curve_names[number], colour = factor(number))
}

#' @importFrom rlang .data
ggplot_curves <- function(frame, response, has_legend) {
  labels <- if (has_legend) frame$curve[!duplicated(frame$colour)] else ggplot2::waiver()
  band <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper, fill = .data$colour)
  ggplot2::ggplot(frame, ggplot2::aes(.data$time, .data$surv, colour = .data$colour)) +
    (if (!is.null(frame$lower)) ggplot2::geom_ribbon(band, colour = NA, alpha = 0.18)) +
    ggplot2::geom_path() +
    ggplot2::scale_colour_manual(
      NULL, values = curve_colours(nlevels(frame$colour)), labels = labels, aesthetics = c("colour", "fill"),
      guide = if (has_legend) "legend" else "none"
    ) +
    ggplot2::labs(
      x = time_label(response), y = if (is.null(response$states)) "Survival probability" else "Cumulative incidence"
    )
}
