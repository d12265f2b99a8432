# Times localsurv beside its peers, checks that their answers agree, and writes docs/performance.md and its plot.
# Run it from the package's root, with the package installed. It takes the names of the tables to measure anew:
#
#   Rscript bench/speed.R [ratios] [scaling] [cox] [error] [memory] [workers]

library(localsurv)
source("bench/designs.R")
source("bench/comparisons.R")
source("bench/page.R")
options(localsurv.threads = 2, cli.progress_show_after = Inf)

sizes <- 10^(3:6)
headline_rows <- 1e5

seconds <- function(run) {
  gc()
  start <- Sys.time()
  suppressMessages(suppressWarnings(run()))
  as.numeric(Sys.time() - start, units = "secs")
}

# A peer that has `most_seconds` runs in a process of its own, which is stopped then.
limited <- function(peer) {
  if (is.null(peer$most_seconds)) {
    return(peer$run)
  }
  function() {
    job <- parallel::mcparallel(peer$run())
    if (is.null(parallel::mccollect(job, wait = FALSE, timeout = peer$most_seconds))) tools::pskill(job$pid, 9)
  }
}

# The median seconds of each call, taken in turns so that a busy machine slows all alike, and each peer's gap.
measure <- function(comparison, rows) {
  calls <- withr::with_seed(1, comparison(rows))
  peers <- Filter(function(peer) rows <= peer$most_rows && requireNamespace(peer$package, quietly = TRUE), calls[-1])
  runs <- c(list(localsurv = calls$ours), lapply(peers, limited))
  first <- system.time(answers <- lapply(runs, function(run) suppressMessages(suppressWarnings(run()))))
  gaps <- Map(function(peer, answer) if (is.null(peer$gap)) NA else peer$gap(answers[[1]], answer), peers, answers[-1])
  stopifnot("A peer's answer differs from ours." = all(unlist(gaps) < 1e-4, na.rm = TRUE))
  turns <- c(5, 3, 1)[findInterval(first[["elapsed"]], c(0, 3, 15))]
  times <- rbind(replicate(turns, vapply(runs, seconds, 0)))
  data.frame(rows, tool = names(runs), seconds = apply(times, 1, median), gap = c(NA, unlist(gaps)))
}

# The peak memory of a new R process, and the size of its data, in MB. Only Linux reports the first.
memory <- function(work, rows) {
  output <- system2(file.path(R.home("bin"), "Rscript"), c("bench/memory.R", work, format(rows)), stdout = TRUE)
  stats::setNames(as.list(scan(text = output, quiet = TRUE)), c("data", "before", "peak", "seconds"))
}

ratio_table <- function(times) {
  ours <- times[times$tool == "localsurv", ]
  peers <- times[times$tool != "localsurv", ]
  our_seconds <- ours$seconds[match(peers$work, ours$work)]
  data.frame(
    work = peers$work, rows = figure(peers$rows, 4), peer = peers$tool, "ours (s)" = figure(our_seconds),
    "peer (s)" = figure(peers$seconds), "times as fast" = figure(peers$seconds / our_seconds, 3),
    gap = ifelse(is.na(peers$gap), "", sprintf("%.0e", peers$gap)), check.names = FALSE
  )
}

scaling_table <- function(times) {
  ours <- times[times$tool == "localsurv", ]
  seconds <- tapply(ours$seconds, list(factor(ours$work, unique(ours$work)), figure(ours$rows)), c)[, figure(sizes)]
  growth <- seconds[, length(sizes)] / seconds[, length(sizes) - 1]
  data.frame(work = rownames(seconds), figure(seconds), "last step" = figure(growth), check.names = FALSE)
}

# The sizes take turns, so that a change in the machine's speed meets them alike.
cox_table <- function() {
  rows <- 10^(5:7)
  data <- lapply(rows, function(count) withr::with_seed(1, wide_rows(count)))
  order <- c(1, 2, 1, 1, 2, 1, 3, 1, 2, 1, 1, 2, 1)
  taken <- vapply(data[order], function(own) seconds(function() localcox(Surv(time, status) ~ ., own)), 0)
  times <- as.vector(tapply(taken, order, median))
  data.frame(rows = figure(rows), seconds = figure(times), step = figure(c(NA, times[-1] / times[-3]), 3))
}

memory_table <- function() {
  works <- c(
    predictions = "default kernel fit and 100 predictions", interval = "interval fit and curve",
    cox = "localcox, ten covariates", columns = "localcox, 1,000 covariates", levels = "localcox, 2,000 levels"
  )
  cases <- data.frame(work = names(works), rows = c(1e7, 1e6, 1e7, 1e4, 1e4))
  used <- do.call(rbind.data.frame, Map(memory, cases$work, cases$rows))
  data.frame(
    work = works,
    rows = figure(cases$rows), seconds = figure(used$seconds), "data (MB)" = figure(used$data, 3),
    "added (MB)" = figure(used$peak - used$before, 3), "peak (MB)" = figure(used$peak, 3),
    "peak / data" = figure(used$peak / used$data), check.names = FALSE
  )
}

# One thread, two threads, and two workers with one thread each, in turns.
worker_table <- function() {
  cluster <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cluster))
  timed <- function(run, threads = 1, workers = NULL) {
    withr::local_options(localsurv.threads = threads)
    if (!is.null(workers)) future::plan(future::cluster, workers = workers)
    withr::defer(future::plan("sequential"))
    seconds(run)
  }
  turn <- function(run) c(alone = timed(run), threads = timed(run, 2), workers = timed(run, 1, cluster))
  predictions <- function(rows) {
    run <- withr::with_seed(1, gaussian_predictions(rows))$ours
    c(first = timed(run, 1, cluster), apply(replicate(7, turn(run)), 1, median))
  }
  # This loads the package on the workers.
  timed(gaussian_predictions(1000)$ours, 1, cluster)
  times <- as.data.frame(t(sapply(sizes[-1], predictions)))
  data.frame(
    work = "predict, Gaussian", rows = figure(sizes[-1]),
    "one thread (s)" = figure(times$alone), "workers (s)" = figure(times$workers),
    "their first call (s)" = figure(times$first), "gain of workers" = figure(times$alone / times$workers, 3),
    "gain of threads" = figure(times$alone / times$threads, 3), check.names = FALSE
  )
}

error_table <- function() {
  design <- designs[["three linear"]]
  targets <- design_targets(design)
  fits <- replicates(6, function() localsurv(three_covariates, simulate_rows(design, headline_rows)), simplify = FALSE)
  errors <- c(mean(vapply(fits, fit_error, 0, targets)), best_fixed_error(fits, targets))
  data.frame(default = figure(errors[1], 3), best = figure(errors[2], 3), ratio = figure(errors[1] / errors[2], 3))
}

draw_times <- function(times, file) {
  withr::local_png(file, width = 1800, height = 800, res = 130)
  par(mfrow = c(2, 5), mar = c(3.5, 4.3, 2, 1), mgp = c(2.2, 0.7, 0), las = 1, bty = "l", font.main = 1)
  for (work in split(times, factor(times$work, names(comparisons)))) {
    plot(
      NA, xlim = range(sizes), ylim = c(1e-3, 100), log = "xy", xlab = "Rows", ylab = "", main = work$work[1],
      axes = FALSE
    )
    axis(1, sizes, parse(text = paste0("10^", log10(sizes))))
    axis(2, 10^(-3:2), figure(10^(-3:2)))
    title(ylab = "Seconds", line = 3)
    tools <- split(work, factor(work$tool, unique(work$tool)))
    colours <- c("#0072B2", "#D55E00", "#009E73")[seq_along(tools)]
    Map(lines, lapply(tools, `[`, c("rows", "seconds")), type = "o", pch = 19, lwd = 2, col = colours)
    corner <- if (any(work$seconds[work$rows <= 1e4] > 5)) "bottomright" else "topleft"
    legend(corner, names(tools), col = colours, lwd = 2, bty = "n")
  }
}

grown_times <- function(sizes) {
  by_case(comparisons, function(comparison) do.call(rbind, lapply(sizes, measure, comparison = comparison)), "work")
}

tables <- list(
  ratios = function() {
    single <- by_case(Filter(length, single_comparisons), function(case) do.call(measure, case), "work")
    ratio_table(rbind(grown_times(headline_rows), single))
  },
  scaling = function() {
    times <- grown_times(sizes)
    draw_times(times, "docs/performance.png")
    scaling_table(times)
  },
  cox = cox_table, error = error_table, memory = memory_table, workers = worker_table
)
chosen <- commandArgs(trailingOnly = TRUE)
stopifnot("There is no such table." = chosen %in% names(tables))
for (name in if (length(chosen) > 0) chosen else names(tables)) {
  write_parts(c(list(machine = machine()), stats::setNames(list(tables[[name]]()), name)))
}
