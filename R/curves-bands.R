# Curves with bands: which band is meant, and the calls to the core that it takes.

wald_types <- c("log", "log-log", "plain")
competing_types <- c("log-log", "log", "plain")
band_types <- c("likelihood", wald_types, "bootstrap", "none", "information")

# The band that the arguments of `survfit()` describe, with its random seeds. NULL stands for a default.
read_band <- function(fit, conf.int = 0.95, conf.type = NULL, simultaneous = FALSE, widen = NULL, B = NULL) {
  rules <- band_rules(fit)
  B <- if (!is.null(B)) check_replicates(B)
  type <- if (isFALSE(conf.int)) "none" else band_type(rules, conf.type, B)
  band <- list(
    type = type, level = if (is.logical(conf.int)) 0.95 else check_number(conf.int, "conf.int", above = 0, below = 1),
    simultaneous = check_flag(simultaneous, "simultaneous"),
    widen = check_flag(widen %||% isTRUE(rules$widens), "widen") && !is.null(rules$widens)
  )
  if (type == "none") {
    return(NULL)
  }
  if (is_resampled(type, rules)) {
    band$replicates <- replicates_of(fit, B)
  } else if (simultaneous) {
    band[c("seed", "draws")] <- list(draw_seeds(1), B %||% 0)
  }
  band
}

is_resampled <- function(type, rules) {
  type == "bootstrap" || (!rules$has_variance && type != "information")
}

band_type <- function(rules, conf.type, B) {
  if (is.null(conf.type)) {
    has_no_replicates <- if (is.null(B)) isTRUE(rules$skips) else B == 0
    return(if (has_no_replicates && !rules$has_variance) "none" else rules$types[1])
  }
  check_band_type(check_choice(conf.type, band_types), rules, B)
}

check_band_type <- function(type, rules, B) {
  if (!type %in% c(rules$types, "none")) {
    fail("This kind of fit has no {band_names[[type]]} band.", i = "Use {.code conf.type = \"{rules$types[1]}\"}.")
  }
  if (identical(B, 0) && type != "none" && is_resampled(type, rules)) {
    fail("This band needs bootstrap samples, and {.arg B} is 0.", i = "Give a {.arg B} such as 200.")
  }
  type
}

# `times` is one rising vector, or NULL for the curves' `rows`. Unless the band is resampled, `start` may have a time
# for each point.
#' @export
estimate_curves.model <- function(fit, points, times = NULL, start = 0, band = NULL, # nolint: object_name_linter.
                                  rows = if (is.null(times)) "own" else "kept", ...) {
  is_resampled <- !is.null(band$replicates)
  result <- core_curves(fit, points, rows, times, start, if (!is_resampled) band)
  filled <- which(result$support$size > 0)
  points <- take_points(points, filled)
  if (is_resampled && length(filled) > 0) {
    result$curves[filled] <- with_bootstrap_bands(fit, points, result$curves[filled], times, start, band)
  }
  if (isTRUE(band$widen) && length(filled) > 0) {
    result$curves[filled] <- widened(fit, points, result$curves[filled], take_starts(start, filled))
  }
  result
}

# `rows` says which times each curve has: its "own", those of its "events", the "kept" `times`, or those and its own
# ones "spanning" them. "rough" is "kept" where only the limits are read.
core_curves <- function(fit, points, rows, times, start, band = NULL) {
  if (identical(band$type, "information")) {
    fit <- with_information(fit)
    band$type <- "log-log"
  }
  chunk <- function(indices) {
    query <- core_query(
      fit, take_points(points, indices), start = take_starts(start, indices), rows = rows, times = times
    )
    call_core("curves", c(query, list(band = core_band(band))), "Computing curves")
  }
  joined_results(map_chunks(
    chunks(count_points(points), points_per_chunk(fit)), chunk, task = "Computing curves"
  ))
}

joined_results <- function(results) {
  list(
    curves = unlist(lapply(results, `[[`, "curves"), recursive = FALSE),
    support = join_fields(lapply(results, `[[`, "support"))
  )
}

# The `curves` with bands that allow for the bias of smoothing.
widened <- function(fit, points, curves, start) {
  distinct <- without_repeats(fit)
  request <- list(
    model = core_model(distinct), start = start, curves = lapply(curves, core_curve),
    points = list(covariates = scaled_points(distinct, points), design = core_designs(fit, points)$design)
  )
  with_states <- function(curve, limits) {
    curve$causes <- Map(utils::modifyList, curve$causes, limits[-1])
    utils::modifyList(curve, limits[[1]])
  }
  key <- rlang::hash(request$model)
  found <- call_core("widen", c(request, list(pilots = bias_models$known[[key]])), "Estimating the bias")
  bias_models$known <- utils::tail(replace(bias_models$known, key, list(found$pilots)), 50)
  Map(with_states, curves, found$limits)
}

# The coefficients of the latest fits' models of bias, by a hash of all that they rest on.
bias_models <- list2env(list(known = list()))

with_bootstrap_bands <- function(fit, points, curves, times, start, band) {
  is_spanned <- band$simultaneous && !is.null(times)
  whole <- if (is_spanned) core_curves(fit, points, "spanning", times, start)$curves else curves
  numbers <- as.double(max(lengths(lapply(whole, `[[`, "time")))) * length(band$replicates$seeds)
  check_size(numbers, "Give {.arg times} to keep fewer rows of each curve, or a smaller {.arg B}.")
  for (rows in chunks(length(curves), min(chunk_numbers / numbers, points_per_chunk(fit)))) {
    times <- lapply(whole[rows], `[[`, "time")
    measure <- list(kind = "survival", start = start, times = times)
    draws <- resample(fit, take_points(points, rows), band$replicates, measure)
    draw_rows <- split(seq_len(sum(lengths(times))), rep(seq_along(rows), lengths(times)))
    curves[rows] <- Map(
      function(curve, whole, draw_rows) with_limits(curve, whole, matrix_rows(draws, draw_rows), band, fit),
      curves[rows], whole[rows], draw_rows
    )
  }
  curves
}

matrix_rows <- function(draws, rows) {
  if (is.null(draws)) matrix(0, length(rows), 0) else draws[rows, , drop = FALSE]
}

with_limits <- function(curve, whole, draws, band, fit) {
  request <- c(
    whole[c("time", "surv", "n_risk")],
    list(draws = draws, band = core_band(band), size = curve$size, is_interval = !has_exit_times(fit))
  )
  limits <- lapply(call_core("bootstrap-band", request, "Computing the band"), `[`, match(curve$time, whole$time))
  curve[c("lower", "upper")] <- limits[c("lower", "upper")]
  if (length(curve$std_err) == 0) {
    curve$std_err <- curve$std_chaz <- limits$std_err
    curve[c("area_variance", "area_covariance")] <- limits[c("area_variance", "area_covariance")]
  }
  curve
}
