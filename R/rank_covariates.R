#' Which covariate matters most
#'
#' Moves one covariate at a time away from the typical point, the covariates' means and commonest levels, and
#' measures the area between the two survival curves. The area is in units of time. It counts a gap on either
#' side, so effects that bend or cross are found too.
#'
#' A covariate that the fit switched off has area 0. The area describes the curves near the typical point: it is
#' not a causal effect, and a covariate that acts only far from that point can be missed. Noise adds to every area,
#' so an interval that excludes 0 is no test. The column `clear` is one: it says whether [localcox()] on the same rows
#' and covariates finds an effect, by the rule of [summary.localcox()]. A shift that leaves the data gives a warning.
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()].
#' @param shifts A numeric vector: how far to move a numeric covariate, in standard deviations. A factor moves from
#'   its commonest level to each other, and so does a number with two values.
#' @param horizon A number: the time up to which the area is taken. By default, the last time.
#' @param B A whole number of bootstrap samples for intervals, at the fit's bandwidths. They follow [set.seed()].
#'   For a Cox fit they are draws from the law of its estimates.
#' @param conf.int A number: the level of those intervals.
#' @param cause A string or number: under competing risks, the cause whose cumulative incidence is compared. By
#'   default, the curves are those of freedom from all causes.
#' @param x A result of `rank_covariates()`.
#' @param type A string: `"areas"` draws the areas, `"covariates"` the curves in a panel for each covariate, and
#'   `"shifts"` the curves of the first six in a panel for each shift.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return A data frame, most influential first, with the columns `covariate`, `shift`, `level` (in place of a shift),
#'   `area`, and `clear`, which is `NA` for interval-censored data. With `B`, also `lower`, `upper` and `first`: the
#'   share of samples in which that covariate came first.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno + age + celltype, data = survival::veteran)
#' set.seed(1)
#' ranking <- rank_covariates(fit, horizon = 365, B = 200)
#' ranking
#' plot(ranking)
#' plot(ranking, "covariates")
#' @export
rank_covariates <- function(fit, shifts = c(-1, 1), horizon, B = 0, conf.int = 0.95, cause = NULL) {
  fit <- check_fitted(fit)
  check_covariate_names(fit, NULL)
  if (!is.numeric(shifts) || !all(length(shifts) > 0, is.finite(shifts))) {
    fail("{.arg shifts} must be finite numbers of standard deviations, such as {.code c(-1, 1)}.")
  }
  cause <- check_cause(cause, fit$response)
  # Every curve's data thin out before the last time, so the default is judged at a typical event.
  judged <- if (missing(horizon)) stats::median(c(0, fit$sample$exit[fit$sample$status == 1]))
  horizon <- if (missing(horizon)) last_time(fit) else check_time(horizon, "horizon", fit$response)
  B <- check_replicates(B)
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)

  moves <- covariate_moves(fit, unique(as.double(shifts)))
  points <- reference_and_moves(fit, moves)
  support <- predict_points(fit, points, core_question(judged %||% horizon))$support
  if (support$size[1] == 0) {
    fail("No data lie in the window of the typical point.", i = empty_window_advice)
  }
  warn_about_support(fit, points, support, name_labels(c("the typical point", move_labels(moves))), judged %||% horizon)
  moves$area <- as.vector(areas_between(fit, points, horizon, cause))
  if (B > 0) {
    moves <- cbind(
      moves, area_intervals(areas_between(fit, points, horizon, cause, replicates_of(fit, B)), moves, level)
    )
  }
  unclear <- unclear_covariates(fit, cause)
  moves$clear <- if (is.null(unclear)) NA else !moves$covariate %in% unclear
  moves <- moves[order(-moves$area), ]
  off <- ignored_covariates(fit)
  new_table(
    moves[names(moves) != "value"], "covariate_ranking",
    paste0(
      "Area between the typical ",
      if (is.null(cause)) "curve" else paste("incidence of", quote_some(fit$response$states[cause])),
      " and each moved one, up to ", fit$response$name, " = ", format(horizon), ":"
    ),
    c(
      if (length(unclear) > 0) {
        paste0("Cannot be told from no effect: ", toString(intersect(moves$covariate, unclear)), ".")
      },
      if (is_wide(fit)) "Only the leading covariates are moved.",
      reference_note(fit, unique(moves$covariate[is.na(moves$shift)])),
      if (length(off) > 0) paste0("Switched off by the fit's bandwidths: ", toString(off), "."),
      if (B > 0) paste0(format(100 * level), "% bootstrap intervals; `first` is how often that covariate was on top.")
    ),
    fit = fit, values = moves$value, horizon = horizon
  )
}

reference_note <- function(fit, factors) {
  if (length(factors) > 0) {
    levels <- value_names(fit, factors, ranking_reference(fit)$covariates[1, factors])
    paste0("Levels are compared with ", toString(paste(factors, "=", levels)), ".")
  }
}

# The areas between the first point's curve and each other's, with a column for each of the `replicates` if any.
areas_between <- function(fit, points, horizon, cause, replicates = NULL) {
  measure <- function(request) {
    if (is.null(replicates)) {
      resample_chunk(NULL, fit, points, request)$values
    } else {
      resample(fit, points, replicates, request)
    }
  }
  if (is.null(cause)) {
    return(measure(list(kind = "areas", horizon = horizon)))
  }
  times <- event_grid(fit, horizon, 500)
  risks <- measure(answers_to(core_question(times, "risk", cause = cause)))
  apply(risks, 2, function(risk) {
    risk <- matrix(risk, count_points(points))
    abs(sweep(risk[-1, , drop = FALSE], 2, risk[1, ])) %*% diff(c(times, horizon))
  }) |> matrix(ncol = ncol(risks))
}

# The distinct event times up to `horizon`, or `most` of them at equal numbers of events.
event_grid <- function(fit, horizon, most) {
  times <- fit$sample$exit[fit$sample$status == 1 & fit$sample$exit <= horizon]
  if (length(unique(times)) > most) times <- spread_evenly(times, most)
  if (length(times) > 0) unique(times) else horizon
}

# The covariates whose effect the flexible Cox model cannot tell from none. NULL if it cannot be asked.
unclear_covariates <- function(fit, cause) {
  if ((!has_exit_times(fit) && !is.null(fit$sample$clusters)) || count_events(fit$sample) == 0) {
    return(NULL)
  }
  has_ordinary <- length(fit[["regression"]]$ordinary) > 0
  if (is.null(fit[["hazards"]]) || all(has_ordinary, !is_wide(fit), !has_random_intercepts(fit))) {
    fit$covariates <- fit$covariates[varied_covariates(fit)]
    fit$sample$covariates <- fit$sample$covariates[names(fit$covariates)]
    fit <- tryCatch(as_localcox(fit), localsurv_error = function(error) NULL)
  }
  if (!is.null(fit)) {
    tests <- cox_tests(fit, cause)
    tested <- intersect(varied_covariates(fit), c(fit$regression$flexible, tests$covariate))
    setdiff(tested, tests$covariate[is_clear_test(tests)])
  }
}

has_two_values <- function(fit, name) {
  is_numeric_covariate(fit$covariates[[name]]) && length(few_values(known_values(fit, name)$values, 2)) == 2
}

# The typical point, at which a number with two values has its commonest, as a factor has.
ranking_reference <- function(fit) {
  point <- typical_point(fit)
  for (name in Filter(function(name) has_two_values(fit, name), varied_covariates(fit))) {
    point$covariates[, name] <- commonest_levels(fit, name)[1]
  }
  point
}

# Each of the coded `values` of the covariates `names`, as text.
value_names <- function(fit, names, values) {
  text <- function(name, value) format_values(decode(fit$covariates[[name]], value))
  unlist(Map(text, names, values), use.names = FALSE)
}

# A row for each move: the `covariate`, its `shift` or `level`, and the coded `value` that it moves to.
covariate_moves <- function(fit, shifts) {
  typical <- ranking_reference(fit)$covariates[1, ]
  moves <- do.call(rbind, Map(function(covariate, centre) {
    if (has_two_values(fit, covariate$name)) {
      return(data.frame(covariate = covariate$name, shift = NA_real_, value = commonest_levels(fit, covariate$name)[2]))
    }
    if (is_numeric_covariate(covariate)) {
      values <- centre + shifts * do.call(weighted_sd, known_values(fit, covariate$name))
      return(data.frame(covariate = covariate$name, shift = shifts, value = values))
    }
    others <- if (length(covariate$levels) > 1) setdiff(seq_along(covariate$levels), centre) else centre
    data.frame(covariate = covariate$name, shift = NA_real_, value = others)
  }, fit$covariates[varied_covariates(fit)], typical[varied_covariates(fit)]))
  cbind(moves, level = ifelse(is.na(moves$shift), value_names(fit, moves$covariate, moves$value), NA_character_))
}

reference_and_moves <- function(fit, moves) {
  reference <- ranking_reference(fit)
  list(covariates = rbind(reference$covariates, moved_points(fit, moves$covariate, moves$value, reference)$covariates))
}

move_sizes <- function(moves) {
  ifelse(is.na(moves$shift), moves$level, sprintf("%+g sd", moves$shift))
}

move_labels <- function(moves) {
  paste0(moves$covariate, ifelse(is.na(moves$shift), " = ", " "), move_sizes(moves))
}

# `areas` has a row for each move and a column for each replicate.
area_intervals <- function(areas, moves, level) {
  areas <- matrix_rows(areas, seq_len(nrow(moves)))
  limits <- apply(areas, 1, stats::quantile, 0.5 + c(-0.5, 0.5) * level, na.rm = TRUE, names = FALSE)
  top <- function(column) if (isTRUE(any(column > 0))) moves$covariate[which.max(column)] else ""
  winners <- vapply(seq_len(ncol(areas)), function(replicate) top(areas[, replicate]), "")
  data.frame(lower = limits[1, ], upper = limits[2, ], first = rowMeans(outer(moves$covariate, winners, "==")))
}
