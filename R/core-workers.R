# Splits work into chunks, which go to the workers of a `future::plan()` if there is one.

worker_count <- function() {
  has_plan <- isNamespaceLoaded("future") && !inherits(future::plan(), "sequential")
  if (has_plan) min(future::nbrOfWorkers(), 128) else 0
}

# The indices up to `count` in runs of at most `most`, and in at least `least` runs if there are that many.
chunks <- function(count, most = Inf, least = 1) {
  runs <- min(count, max(1, least, ceiling(count / max(1, floor(most)))))
  ends <- round(seq(0, count, length.out = runs + 1))
  lapply(seq_len(runs), function(run) seq(ends[run] + 1, ends[run + 1]))
}

# Calls the package's function `work` with each of `parts` as its first argument, and `...`.
map_chunks <- function(parts, work, ..., task, share = TRUE) {
  if (share && worker_count() > 0) {
    return(map_on_workers(parts, work, list(...), task))
  }
  if (length(parts) == 1) {
    return(list(work(parts[[1]], ...)))
  }
  lapply(cli::cli_progress_along(parts, task), function(index) work(parts[[index]], ...))
}

map_on_workers <- function(parts, work, arguments, task) {
  # The fit is sent on purpose, so future's guard against large stray globals does not apply unless the user set it.
  rlang::local_options(future.globals.maxSize = getOption("future.globals.maxSize", Inf))
  settings <- options()[intersect(c("localsurv.threads", "localsurv.vectorised"), names(options()))]
  futures <- lapply(parts, function(part) {
    job <- list(work = work, arguments = c(list(part), arguments), settings = settings, run = run_job)
    future::future(job$run(job), globals = list(job = job), seed = NULL)
  })
  lapply(cli::cli_progress_along(futures, task), function(index) future::value(futures[[index]]))
}

run_job <- function(job) {
  rlang::local_options(!!!job$settings)
  do.call(job$work, job$arguments, quote = TRUE)
}

# Joins lists of parallel vectors, such as each chunk's support.
join_fields <- function(parts, fields = names(parts[[1]])) {
  if (length(parts) == 1) {
    return(stats::setNames(parts[[1]][fields], fields))
  }
  sapply(fields, function(field) unlist(lapply(parts, `[[`, field), use.names = FALSE), simplify = FALSE)
}

# Many results hold at most this many numbers at a time.
chunk_numbers <- 2e7

# The fit less what only the user's session needs.
for_workers <- function(fit) {
  fit$sample["place"] <- NULL
  fit[c("call", "formula", "na.action", "joined")] <- NULL
  fit
}
