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
    return(unlist(on_workers(shares, work_through, for_workers(fit), work = work, ...), recursive = FALSE))
  }
  one <- function(part) if (is.null(fit)) work(part, ...) else work(part, fit = fit, ...)
  if (length(parts) == 1) {
    return(list(one(parts[[1]])))
  }
  lapply(cli::cli_progress_along(parts, task), function(index) one(parts[[index]]))
}

work_through <- function(parts, kept, work, ...) {
  lapply(parts, work, fit = kept$value, ...)
}

# In the user's session, the key of what was last `sent`. On a worker, what it has `kept`.
store <- new.env()

# Whether the plan's workers live on between calls.
has_lasting_workers <- function() {
  worker_count() > 0 && inherits(future::plan(), "cluster")
}

# Calls `run(share, kept, ...)` on a worker for each of `shares`. The environment `kept` has the `value`, which is
# sent only if the workers lack it.
on_workers <- function(shares, run, value, ..., key = rlang::hash(value)) {
  settings <- options()[intersect(c("localsurv.threads", "localsurv.vectorised"), names(options()))]
  job <- list(key = list(key, settings), run = run, arguments = list(...), settings = settings)
  results <- if (has_lasting_workers() && identical(store$sent, job$key)) run_futures(job, shares)
  if (is.null(results) || any(vapply(results, is.null, TRUE))) {
    results <- run_futures(c(job, list(value = value)), shares)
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

# NULL if this worker lacks the job's value.
run_job <- function(parcel) {
  job <- parcel$job
  rlang::local_options(!!!job$settings)
  if (!is.null(job[["value"]])) {
    if (!is.null(store$kept$job)) core_close(store$kept$job)
    store$kept <- list2env(job[c("key", "value")])
  }
  if (identical(store$kept$key, job$key)) {
    do.call(job$run, c(list(parcel$share, store$kept), job$arguments), quote = TRUE)
  }
}

# Sending fewer rows to the workers would cost more than it saves.
least_shared_rows <- 1e5

# The core's fit of a `request`, with the sums over its rows split over the workers if that pays.
shared_fit <- function(request) {
  if (!has_lasting_workers() || length(request$sample$exit) < least_shared_rows) {
    return(call_core("fit", request, "Fitting"))
  }
  rows <- c(request[setdiff(names(request), "covariates")], is_worker = TRUE)
  key <- rlang::hash(rows)
  shares <- lapply(seq_len(worker_count()), function(share) as.double(c(share, worker_count())))
  reply <- function(order) {
    list(stripes = unlist(on_workers(shares, sum_stripes, rows, order = order, key = key), recursive = FALSE))
  }
  found <- call_core("fit", c(request, has_workers = TRUE), "Fitting", reply)
  # No work, on an empty value that takes the place of the rows.
  on_workers(lapply(shares, `[`, 0), work_through, list(), work = identity)
  found
}

sum_stripes <- function(share, kept, order) {
  # After an interrupt the job would be an order behind, so it is put back only once it has answered.
  job <- kept$job
  kept$job <- NULL
  if (is.null(job)) {
    job <- start_job("fit", kept$value)
    await(job, kept$value)
  }
  core_reply(job, c(order, list(share = share)))
  stripes <- await(job, kept$value)$question
  kept$job <- job
  stripes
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
  fit[c("call", "formula", "na.action", "joined", "pieces")] <- NULL
  fit
}
