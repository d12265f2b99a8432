# Times every exported function and method at a usual size and at ten times that, and writes bench/growth.csv and
# its part of docs/performance.md. Run it from the package's root, with the package installed:
#
#   Rscript bench/growth.R [axis=rows] [model=flexible] [use=predict]
#
# With any of those settings, the table is only printed. Seconds are of the processor, on one thread, so that other work
# on the machine counts little. Memory is the rise of the process's peak, which only Linux reports.

library(localsurv)
`%||%` <- rlang::`%||%` # nolint: object_name_linter.
source("bench/growth-uses.R")
source("bench/page.R")
options(localsurv.threads = 1, cli.progress_show_after = Inf, width = 160)
pdf(NULL)

arguments <- commandArgs(trailingOnly = TRUE)
settings <- stats::setNames(strsplit(sub(".*=", "", arguments), ","), sub("=.*", "", arguments))
chosen <- function(names, setting) intersect(names, settings[[setting]] %||% names)

usual <- list(rows = 2000, covariates = 4, strata = 1, clusters = 0, times = 3)
most_seconds <- 120

# Each axis has the sizes that differ from the usual ones, those of them that `grow` tenfold, and its `models`.
axes <- list(
  rows = list(grow = "rows", models = setdiff(names(models), "kernel")),
  "rows of a kernel" = list(grow = "rows", models = "kernel"),
  covariates = list(sizes = list(covariates = 5), grow = "covariates", models = c("flexible", "plain", "weibull")),
  strata = list(sizes = list(strata = 20), grow = "strata", models = "flexible"),
  "matched pairs" = list(sizes = list(rows = 1000, strata = 500), grow = c("rows", "strata"), models = "flexible"),
  clusters = list(sizes = list(clusters = 50), grow = "clusters", models = c("flexible", "weibull")),
  "clustered rows" = list(sizes = list(clusters = 200), grow = c("rows", "clusters"), models = "flexible"),
  times = list(sizes = list(times = 5), grow = "times", models = c("flexible", "causes", "kernel", "weibull"))
)

# The least seconds of up to five runs, and the memory of the first. NULL if the use is refused, and Inf if it is
# stopped.
measure <- function(use, case) {
  run <- function() {
    setTimeLimit(cpu = most_seconds, transient = TRUE)
    withr::defer(setTimeLimit())
    start <- proc.time()
    suppressMessages(suppressWarnings(capture.output(invisible(eval(use, case)))))
    sum((proc.time() - start)[c("user.self", "sys.self")])
  }
  gc(full = FALSE)
  if (file.exists("/proc/self/clear_refs")) try(cat("5", file = "/proc/self/clear_refs"), silent = TRUE)
  before <- megabytes("VmRSS")
  first <- tryCatch(run(), localsurv_error = function(error) NULL, error = function(error) {
    if (grepl("time limit", conditionMessage(error))) Inf else stop(error)
  })
  if (!is.null(first)) {
    memory <- megabytes("VmHWM") - before
    c(seconds = min(first, unlist(replicate(min(floor(0.3 / first), 4), run()))), memory = memory)
  }
}

grow <- function(axis, model) {
  small <- utils::modifyList(usual, as.list(axes[[axis]]$sizes))
  large <- replace(small, axes[[axis]]$grow, lapply(small[axes[[axis]]$grow], `*`, 10))
  cases <- lapply(list(small, large), simulate_case, model = models[[model]])
  is_asked <- function(name) axis != "times" || "times" %in% all.vars(uses[[name]])
  is_new <- function(name) model == "flexible" || "fit" %in% all.vars(uses[[name]])
  timed <- Filter(function(name) is_asked(name) && is_new(name), chosen(names(uses), "use"))
  do.call(rbind, lapply(timed, function(use) {
    found <- lapply(cases, measure, use = uses[[use]])
    if (all(lengths(found) > 0)) {
      row <- data.frame(
        axis, model, use, seconds = found[[1]][["seconds"]], tenfold = found[[2]][["seconds"]],
        megabytes = found[[1]][["memory"]], tenfold.megabytes = found[[2]][["memory"]]
      )
      cat(format(unlist(row[1:3]), width = 18), sprintf("%8.3f", unlist(row[4:7])), "\n")
      row
    }
  }))
}

table <- do.call(rbind, lapply(chosen(names(axes), "axis"), function(axis) {
  do.call(rbind, lapply(chosen(axes[[axis]]$models, "model"), grow, axis = axis))
}))
# Under 10 ms and 20 MB, the clock and R's heap are too coarse for a ratio.
table$growth <- table$tenfold / pmax(table$seconds, 0.01)
table$memory.growth <- table$tenfold.megabytes / pmax(table$megabytes, 20)
table <- rapply(table, signif, "numeric", how = "replace", digits = 3)
print(utils::head(table[order(-pmax(table$growth, table$memory.growth, na.rm = TRUE)), ], 30), row.names = FALSE)
if (length(settings) == 0) {
  write.csv(table, "bench/growth.csv", row.names = FALSE)
  most <- function(own) {
    worst <- own[which.max(own$growth), ]
    data.frame(
      "ten times the" = own$axis[1], calls = nrow(own), "median growth" = figure(median(own$growth)),
      most = figure(worst$growth), "in" = paste0(worst$use, ", ", worst$model),
      "most in memory" = figure(max(own$memory.growth)), check.names = FALSE
    )
  }
  write_parts(list(growth = do.call(rbind, lapply(split(table, factor(table$axis, names(axes))), most))))
}
