# Prints the data's size, this process's memory before some work and its peak, all in MB, and the work's seconds.
# bench/speed.R runs it as: Rscript bench/memory.R predictions|interval|cox|columns|levels ROWS

library(localsurv)
source("bench/designs.R")
source("bench/comparisons.R")
source("bench/page.R")
options(cli.progress_show_after = Inf)

set.seed(1)
work <- commandArgs(TRUE)[1]
count <- as.numeric(commandArgs(TRUE)[2])
rows <- switch(work,
  predictions = simulate_rows(designs[["three linear"]], count),
  interval = inspected_rows(count),
  cox = wide_rows(count),
  columns = wide_rows(count, 1000),
  levels = cbind(wide_rows(count), site = factor(sample(2000, count, TRUE)))
)
invisible(gc())
before <- megabytes("VmRSS")
time <- system.time(switch(work,
  predictions = predict(localsurv(three_covariates, rows), rows[1:100, ], seq(0.02, 2, by = 0.02)),
  interval = survfit(localsurv(Surv(left, right, type = "interval2") ~ x, rows, bandwidth = 0.1), conf.type = "none"),
  localcox(Surv(time, status) ~ ., rows)
))
cat(object.size(rows) / 1e6, before, megabytes("VmHWM"), time[["elapsed"]], "\n")
