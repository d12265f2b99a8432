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

# Calls the package's function `work` with each of `parts` as its first argument, and `...`. If there is a `fit`, the
# workers get the parts, and keep that argument for the next call.
map_chunks <- function(parts, work, ..., fit = NULL, task) {
  if (!is.null(fit) && worker_count() > 0 && length(parts) > 0) {
    shares <- lapply(chunks(length(parts), least = worker_count()), function(indices) parts[indices])
    return(unlist(on_workers(shares, work, for_workers(fit), ...), recursive = FALSE))
  }
  one <- function(part) if (is.null(fit)) work(part, ...) else work(part, fit = fit, ...)
  if (length(parts) == 1) {
    return(list(one(parts[[1]])))
  }
  lapply(cli::cli_progress_along(parts, task), function(index) one(parts[[index]]))
}

# In the user's session, the key of what was last `sent`. On a worker, what it has `kept`.
store <- new.env()

# Whether the plan's workers live on between calls.
has_lasting_workers <- function() {
  worker_count() > 0 && inherits(future::plan(), "cluster")
}

# Calls `work(part, fit, ...)` for the parts of each of `shares`, on a worker. The fit is sent only if they lack it.
on_workers <- function(shares, work, fit, ...) {
  settings <- options()[intersect(c("localsurv.threads", "localsurv.vectorised"), names(options()))]
  job <- list(key = list(rlang::hash(fit), settings), work = work, arguments = list(...), settings = settings)
  results <- if (has_lasting_workers() && identical(store$sent, job$key)) run_futures(job, shares)
  if (is.null(results) || any(vapply(results, is.null, TRUE))) {
    results <- run_futures(c(job, list(fit = fit)), shares)
  }
  store$sent <- job$key
  results
}

run_futures <- function(job, shares) {
  launch <- function(share) {
    # Each global would cost a round trip, so all goes in the call. In an environment, no message can deparse it.
    parcel <- list2env(list(job = job, share = share), parent = emptyenv())
    future::future(as.call(list(run_job, parcel)), substitute = FALSE, globals = FALSE, seed = NULL)
  }
  tryCatch(lapply(lapply(shares, launch), future::value), FutureError = function(error) {
    fail(
      "A worker of the {.pkg future} plan has failed, so there is no result.", x = "{conditionMessage(error)}",
      i = "Call {.fn future::plan} again to start new workers, and repeat the call."
    )
  })
}

# NULL if this worker lacks the job's fit.
run_job <- function(parcel) {
  job <- parcel$job
  rlang::local_options(!!!job$settings)
  if (!is.null(job[["fit"]])) {
    store$kept <- list2env(job[c("key", "fit")])
  }
  if (identical(store$kept$key, job$key)) {
    do.call(lapply, c(list(parcel$share, job$work, fit = store$kept$fit), job$arguments), quote = TRUE)
  }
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
  fit[c("call", "formula", "na.action", "joined", "pieces", "separate_hazards")] <- NULL
  fit
}
