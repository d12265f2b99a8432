# Curves with bands: which band is meant, and the calls to the core that it takes.

band_types <- c("likelihood", "log", "log-log", "plain", "bootstrap", "none")

# Fewer multiplier draws than this leave a simultaneous band's width visibly random.
least_multiplier_draws <- 1000

# The band that the arguments of `survfit()` describe, with its random seeds. NULL stands for a default.
read_band <- function(fit, conf.int = 0.95, conf.type = NULL, simultaneous = FALSE, widen = NULL, B = NULL) {
  B <- if (!is.null(B)) check_replicates(B)
  type <- if (isFALSE(conf.int)) "none" else band_type(fit, conf.type, B)
  level <- if (is.logical(conf.int)) 0.95 else check_number(conf.int, "conf.int", above = 0, below = 1)
  band <- list(
    type = type, level = level, critical = stats::qchisq(level, 1),
    simultaneous = check_flag(simultaneous, "simultaneous"),
    widen = check_flag(widen %||% (fit$bandwidth_method != "given"), "widen") && any(fit$bandwidth > 0)
  )
  if (type == "none") {
    return(NULL)
  }
  if (type == "bootstrap" || needs_resampling(fit)) {
    band$replicates <- replicates_of(fit, B)
  } else if (simultaneous) {
    band[c("seeds", "draws")] <- list(draw_seeds(1), max(B, least_multiplier_draws))
  }
  band
}

band_type <- function(fit, conf.type, B) {
  if (is.null(conf.type)) {
    has_no_replicates <- if (is.null(B)) is_accelerated(fit) && is.null(fit$replicates) else B == 0
    return(if (!needs_resampling(fit)) "likelihood" else if (has_no_replicates) "none" else "bootstrap")
  }
  check_band_type(check_choice(conf.type, band_types), fit, B)
}

check_band_type <- function(type, fit, B) {
  if (type == "likelihood" && needs_resampling(fit)) {
    fail(
      "Interval-censored and accelerated fits have no likelihood-ratio band.",
      i = "Use {.code conf.type = \"bootstrap\"}."
    )
  }
  if (identical(B, 0) && type != "none" && (type == "bootstrap" || needs_resampling(fit))) {
    fail("This band needs bootstrap samples, and {.arg B} is 0.", i = "Give a {.arg B} such as 200.")
  }
  type
}

# The `curves` at complete points, each a list of columns, and their `support`. `times` is one rising vector or NULL.
estimate_curves <- function(fit, points, times = NULL, start = 0, band = NULL) {
  times <- if (!is.null(times)) rep(list(times), count_points(points))
  result <- banded_curves(fit, points, times, start, band)
  filled <- which(result$support$size > 0)
  if (isTRUE(band$widen) && length(filled) > 0) {
    result$curves[filled] <- widened(fit, take_points(points, filled), result$curves[filled], start)
  }
  result
}

# The `curves` with bands that allow for the bias of smoothing.
widened <- function(fit, points, curves, start) {
  distinct <- without_repeats(fit)
  covariates <- points$covariates[, names(distinct$covariates), drop = FALSE]
  column <- function(name) lapply(curves, `[[`, name)
  request <- list(
    model = core_model(distinct), points = list(covariates = covariates, design = slope_design(fit, points)),
    start = start, surv = column("surv"), lower = column("lower"), upper = column("upper")
  )
  Map(utils::modifyList, curves, call_core(core_widen, request, "Estimating the bias")$limits)
}

banded_curves <- function(fit, points, times, start, band) {
  is_resampled <- !is.null(band$replicates)
  chunk <- function(rows) {
    request <- core_query(
      fit, take_points(points, rows), times = times[rows], start = start, band = if (!is_resampled) band
    )
    call_core(core_curves, request, "Computing curves")
  }
  results <- map_chunks(
    chunks(count_points(points), points_per_chunk(fit)), chunk, task = "Computing curves", share = FALSE
  )
  curves <- unlist(lapply(results, `[[`, "curves"), recursive = FALSE)
  support <- join_fields(lapply(results, `[[`, "support"))
  filled <- which(support$size > 0)
  if (is_resampled && length(filled) > 0) {
    is_thinned <- !is.null(times)
    curves[filled] <- with_bootstrap_bands(fit, take_points(points, filled), curves[filled], is_thinned, start, band)
  }
  list(curves = curves, support = support)
}

with_bootstrap_bands <- function(fit, points, curves, is_thinned, start, band) {
  # A simultaneous band holds between the kept times too, so it is made on the whole curve over their range.
  whole <- if (band$simultaneous && is_thinned) filled_in(fit, points, curves, start) else curves
  numbers <- as.double(max(lengths(lapply(whole, `[[`, "time")))) * length(band$replicates$seeds)
  check_size(numbers, "Give {.arg times} to keep fewer rows of each curve, or a smaller {.arg B}.")
  for (rows in chunks(length(curves), min(chunk_numbers / numbers, points_per_chunk(fit)))) {
    times <- lapply(whole[rows], `[[`, "time")
    draws <- resample(fit, take_points(points, rows), band$replicates, start, times = times)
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

filled_in <- function(fit, points, curves, start) {
  within_range <- function(curve, own) {
    sort(unique(c(curve$time, own$time[own$time > min(curve$time) & own$time < max(curve$time)])))
  }
  times <- Map(within_range, curves, banded_curves(fit, points, NULL, start, NULL)$curves)
  banded_curves(fit, points, times, start, NULL)$curves
}

with_limits <- function(curve, whole, draws, band, fit) {
  request <- list(surv = whole$surv, draws = draws, band = band, size = curve$size)
  limits <- lapply(call_core(core_bootstrap_band, request, "Computing the band"), `[`, match(curve$time, whole$time))
  curve[c("lower", "upper")] <- limits[c("lower", "upper")]
  if (needs_resampling(fit)) {
    curve$std_err <- curve$std_chaz <- limits$std_err
  }
  curve
}
