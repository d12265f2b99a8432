# The one way into the Rust core, and the form in which it wants a fit.

# Calls `routine` with the list `request`. `task` names the work on the progress bar, which cli shows after two seconds.
call_core <- function(routine, request, task) {
  bar <- NULL
  on.exit(if (!is.null(bar)) cli::cli_progress_done(bar))
  show_progress <- function(done) {
    bar <<- bar %||% cli::cli_progress_bar(task, total = 100, current = FALSE, .auto_close = FALSE)
    cli::cli_progress_update(id = bar, set = min(99, floor(100 * done)))
  }
  session <- list(
    threads = check_count(getOption("localsurv.threads", 2), "options(localsurv.threads)", most = 1024),
    vectorised = check_flag(getOption("localsurv.vectorised", TRUE), "options(localsurv.vectorised)"),
    show_progress = show_progress
  )
  result <- routine(request, session)
  if (is.null(result[["failure"]])) result else raise_failure(result, request)
}

raise_failure <- function(result, request) {
  switch(result$failure,
    interrupted = rlang::interrupt(),
    collinear = fail(
      "{.var {colnames(request$design)[result$detail]}} is constant, or collinear with others, among the events.",
      i = "Its slope cannot be found. Leave it out, or merge levels that have no events."
    ),
    rule = fail_damaged(paste("it should hold that", result$detail)),
    field = fail_damaged(paste("its", result$detail, "cannot be read")),
    threads = fail(
      "The threads could not be started.",
      i = "Ask for fewer with {.code options(localsurv.threads = 1)}."
    )
  )
  fail("The computation stopped on a fault in localsurv.", i = "Please report it, with the call that caused it.")
}

# One bandwidth for every covariate, strata too.
all_bandwidths <- function(fit) {
  bandwidth <- numeric(length(fit$covariates))
  bandwidth[covariate_scales(fit$covariates) != "stratum"] <- fit$bandwidth
  bandwidth
}

core_model <- function(fit) {
  list(
    sample = fit$sample, kernel = fit$kernel, scales = covariate_scales(fit$covariates),
    bandwidth = all_bandwidths(fit), reciprocal = fit$reciprocal, estimator = fit$estimator,
    censoring = if (rests_on_censoring(fit)) fit$censoring, interval = is_interval(fit), mass = fit$mass,
    slopes = if (is_accelerated(fit)) fit$coefficients, design = fit[["design"]], smooth = fit[["smooth"]]
  )
}

# The part of a request that says which curves are meant.
core_query <- function(fit, points, ...) {
  designs <- if (!is_accelerated(fit) && has_censoring_at_point(fit)) {
    censoring_at_points(fit, points)
  } else {
    list(design = slope_design(fit, points))
  }
  list(model = core_model(fit), points = c(list(covariates = points$covariates), designs), ...)
}

# What an accelerated fit's slopes multiply at `points`. For other fits it has no columns.
slope_design <- function(fit, points) {
  if (is_accelerated(fit)) centred(point_design(fit, points), fit$centre) else points$covariates[, 0, drop = FALSE]
}

# Seeds for the core's generator, one for each replicate, so that the split of the work changes nothing.
draw_seeds <- function(count) {
  as.double(sample.int(2^50, count, replace = TRUE))
}

# The instruction set that the core uses on this machine.
vector_instructions <- function() {
  call_core(core_instructions, list(), "")$name
}
