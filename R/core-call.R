# The one way into the Rust core, and the form in which it wants a fit.

# Constants that R shares with the core, which gives them when the package is loaded.
tie_tolerance <- NULL
most_rotated_levels <- NULL
many_events <- NULL

# Asks the core for `task`. `title` names the work on the progress bar, which cli shows after two seconds.
call_core <- function(task, request, title) {
  threads <- check_count(getOption("localsurv.threads", 2), "options(localsurv.threads)", most = 1024)
  vectorised <- check_flag(getOption("localsurv.vectorised", TRUE), "options(localsurv.vectorised)")
  job <- core_start(c(list(task = task), request), threads, vectorised)
  on.exit(core_close(job))
  bar <- NULL
  while (!is.na(done <- core_wait(job))) {
    bar <- bar %||% cli::cli_progress_bar(title, total = 100, current = FALSE)
    cli::cli_progress_update(id = bar, set = min(99, floor(100 * done)))
    # R looks for Ctrl-C and time limits here.
    Sys.sleep(0)
  }
  result <- core_answer(job)
  if (is.null(result[["failure"]])) result else raise_failure(result, request)
}

raise_failure <- function(result, request) {
  switch(result$failure,
    `not-finite` = fail(
      "The computation stopped, because {result$detail}.",
      i = "Look for extreme values among the times, covariates and weights, and rescale them."
    ),
    collinear = fail(
      "{.var {colnames(request$design)[result$detail]}} is constant, or collinear with others, among the events.",
      i = "Its slope cannot be found. Leave it out, or merge levels that have no events."
    ),
    damaged = fail_damaged(result$detail),
    threads = fail(
      "The threads could not be started.",
      i = "Ask for fewer with {.code options(localsurv.threads = 1)}."
    )
  )
  fail(
    "The computation stopped on a fault in localsurv: {result$detail}",
    i = "Please report it, with the call that caused it."
  )
}

core_sample <- function(sample) {
  sample[intersect(c("exit", "entry", "status", "frequency", "covariates", row_labels), names(sample))]
}

row_labels <- c("causes", "units", "clusters")

# The fit's rows, with each covariate on the scale on which the core measures distances.
scaled_sample <- function(fit) {
  core_sample(replace(fit$sample, "covariates", list(Map(core_scale, fit$covariates, fit$sample$covariates))))
}

scaled_points <- function(fit, points) {
  values <- points$covariates
  if (!identical(colnames(values), names(fit$covariates))) {
    values <- values[, names(fit$covariates), drop = FALSE]
  }
  for (covariate in Filter(function(own) !is.null(own[["scores"]] %||% own[["shares"]]), fit$covariates)) {
    values[, covariate$name] <- core_scale(covariate, values[, covariate$name])
  }
  values
}

# What is to be read off each curve. `start` has one time for all points, or one for each.
core_question <- function(at, type = "survival", start = 0, smooth = NULL, cause = NULL, remaining = FALSE) {
  list(at = at, type = type, start = start, smoothing = core_smoothing(smooth), cause = cause, remaining = remaining)
}

take_starts <- function(start, rows) {
  if (length(start) == 1) start else start[rows]
}

# `smooth` is a time bandwidth, TRUE for one chosen from the data, or else none.
core_smoothing <- function(smooth) {
  if (is.numeric(smooth)) list(bandwidth = smooth) else if (isTRUE(smooth)) list()
}

core_band <- function(band) {
  band[intersect(c("type", "level", "simultaneous", "seed", "draws"), names(band))]
}

# The columns of a curve, or of one of its causes, that the core reads again.
core_curve <- function(curve) {
  columns <- c(
    "time", "n_risk", "n_event", "surv", "risk", "lower", "upper", "std_err", "cumhaz", "std_chaz", "area",
    "area_variance", "area_covariance"
  )
  c(curve[intersect(columns, names(curve))], list(causes = lapply(curve[["causes"]], core_curve)))
}

# The part of a request that says which curves are meant.
core_query <- function(fit, points, ...) {
  model <- core_model(fit)
  if (!is.null(fit[["tail"]])) {
    model <- list(
      family = "smoothed", steps = model, sample = core_sample(replace(fit$sample, "covariates", list(list()))),
      is_interval = !has_exit_times(fit), rows = core_points(fit, sample_points(fit, seq_along(fit$sample$exit))),
      is_tail = fit$tail == "weibull"
    )
  }
  list(model = model, points = core_points(fit, points), ...)
}

core_points <- function(fit, points) {
  c(list(covariates = scaled_points(fit, points)), core_designs(fit, points))
}

# Seeds for the core's generator, one for each replicate, so that the split of the work changes nothing.
draw_seeds <- function(count) {
  as.double(sample.int(2^50, count, replace = TRUE))
}

# The instruction set that the core uses on this machine.
vector_instructions <- function() {
  call_core("instructions", list(), "")$name
}
