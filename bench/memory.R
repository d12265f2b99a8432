# Prints the data's size, this process's memory before some work and its peak, all in MB, and the work's seconds.
# bench/speed.R runs it as: Rscript bench/memory.R predictions|interval ROWS

library(localsurv)
source("bench/designs.R")
source("bench/comparisons.R")
options(cli.progress_show_after = Inf)

megabytes <- function(field) {
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  as.numeric(gsub("\\D", "", grep(field, status, value = TRUE)[1])) * 1024 / 1e6
}

set.seed(1)
is_interval <- commandArgs(TRUE)[1] == "interval"
count <- as.numeric(commandArgs(TRUE)[2])
rows <- if (is_interval) inspected_rows(count) else simulate_rows(designs[["three linear"]], count)
invisible(gc())
before <- megabytes("VmRSS")
time <- system.time(if (is_interval) {
  survfit(localsurv(Surv(left, right, type = "interval2") ~ x, rows, bandwidth = 0.1), conf.type = "none")
} else {
  predict(localsurv(three_covariates, rows), rows[1:100, ], seq(0.02, 2, by = 0.02))
})
cat(object.size(rows) / 1e6, before, megabytes("VmHWM"), time[["elapsed"]], "\n")
