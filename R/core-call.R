# The one way into the Rust core, and the form in which it wants a fit.

# Asks the core for `task`. `title` names the work on the progress bar, which cli shows after two seconds.
call_core <- function(task, request, title) {
  bar <- NULL
  on.exit(if (!is.null(bar)) cli::cli_progress_done(bar))
  show_progress <- function(done) {
    bar <<- bar %||% cli::cli_progress_bar(title, total = 100, current = FALSE, .auto_close = FALSE)
    cli::cli_progress_update(id = bar, set = min(99, floor(100 * done)))
  }
  threads <- check_count(getOption("localsurv.threads", 2), "options(localsurv.threads)", most = 1024)
  vectorised <- check_flag(getOption("localsurv.vectorised", TRUE), "options(localsurv.vectorised)")
  result <- core_answer(c(list(task = task), request), threads, vectorised, show_progress)
  if (is.null(result[["failure"]])) result else raise_failure(result, request)
}

raise_failure <- function(result, request) {
  switch(result$failure,
    interrupted = rlang::interrupt(),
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
  fail("The computation stopped on a fault in localsurv.", i = "Please report it, with the call that caused it.")
}

core_sample <- function(sample) {
  sample[intersect(c("exit", "entry", "status", "frequency", "covariates"), names(sample))]
}

# `smooth` is a time bandwidth, TRUE for one chosen from the data, or else none.
core_smoothing <- function(smooth) {
  list(kind = if (is.numeric(smooth)) "given" else if (isTRUE(smooth)) "automatic" else "none", bandwidth = smooth)
}

# The part of a request that says which curves are meant.
core_query <- function(fit, points, ...) {
  list(model = core_model(fit), points = c(list(covariates = points$covariates), core_designs(fit, points)), ...)
}

# Seeds for the core's generator, one for each replicate, so that the split of the work changes nothing.
draw_seeds <- function(count) {
  as.double(sample.int(2^50, count, replace = TRUE))
}

# The instruction set that the core uses on this machine.
vector_instructions <- function() {
  call_core("instructions", list(), "")$name
}
