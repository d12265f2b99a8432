# Scores localcox() on the real data sets of Burk and others, or of SurvSet, beside its peers' scores, and writes the
# table for the validation vignette, which says how to make both files.
# Run it from the package's root, with the package installed: Rscript bench/benchmark.R burk.rds, or survset.rds

library(localsurv)
source("bench/brier.R")
options(localsurv.threads = 2, cli.progress_show_after = Inf)

path <- commandArgs(trailingOnly = TRUE)
stopifnot("Give the path of the benchmark's file." = length(path) == 1 && file.exists(path))
study <- readRDS(path)

# The mean `score` and the total `seconds` of a predictor over each of the folds in each of `repeats`.
over_folds <- function(predictor, data, repeats, ...) {
  one <- function(is_held) held_out_score(predictor, data[!is_held, ], data[is_held, ], ...)
  found <- do.call(cbind, lapply(repeats, function(folds) sapply(unique(folds), function(fold) one(folds == fold))))
  c(score = mean(found["score", ]), seconds = sum(found["seconds", ]))
}

by_task <- function(tasks, work) {
  sizes <- vapply(tasks, function(task) dim(task$data) - c(0, 2), c(rows = 0, covariates = 0))
  data.frame(task = names(tasks), t(sizes), t(vapply(tasks, work, c(score = 0, seconds = 0))), row.names = NULL)
}

# The methods' ranks among the `published` scores.
burk_table <- function(tasks, published) {
  scores <- cbind(published[tasks$task, ], localcox = tasks$score)
  to_cox <- scores / scores[, "CPH"]
  methods <- data.frame(
    method = colnames(scores), rank = rowMeans(apply(scores, 1, rank)), score = colMeans(scores),
    beats.cox = colSums(to_cox < 1), worst.to.cox = apply(to_cox, 2, max)
  )
  methods[order(methods$rank), ]
}

# Each task's score over the pooled curve's, beside those of the `peers`.
survset_table <- function(tasks, peers) {
  table <- cbind(tasks[1:3], peers[tasks$task, c("size", "ridge", "forest")], localcox = tasks$score)
  table[order(match(table$size, c("small", "large", "wide")), table$rows), ]
}

if (is.null(study$peers)) {
  tasks <- by_task(study$tasks, function(task) over_folds(localcox_survival, task$data, list(task$fold)))
  table <- burk_table(tasks, study$published)
} else {
  tasks <- by_task(study$tasks, function(task) {
    score <- function(predictor) over_folds(with_known_levels(predictor), task$data, task$folds, most_times = 60)
    score(localcox_survival) / c(score(pooled_survival)[["score"]], 1)
  })
  table <- survset_table(tasks, study$peers)
  print(aggregate(cbind(ridge, forest, localcox) ~ size, table, mean), digits = 4, row.names = FALSE)
}
print(tasks, digits = 3, row.names = FALSE)
print(table, digits = 4, row.names = FALSE)
cat("All fits and predictions took", round(sum(tasks$seconds), 1), "seconds.\n")
if (dir.exists("vignettes/results")) {
  file <- file.path("vignettes/results", if (is.null(study$peers)) "benchmark.csv" else "survset.csv")
  write.csv(rapply(table, signif, "numeric", how = "replace", digits = 5), file, row.names = FALSE)
}

# The forest's time grows so fast with the rows that only Burk's smaller tasks are compared.
if (is.null(study$peers) && requireNamespace("ranger", quietly = TRUE)) {
  forest <- function(train, test, times) {
    fit <- ranger::ranger(Surv(time, status) ~ ., train, num.trees = 500, oob.error = FALSE, num.threads = 2)
    cbind(1, predict(fit, test, num.threads = 2)$survival)[, findInterval(times, fit$unique.death.times) + 1]
  }
  small <- tasks[tasks$rows <= 3000, ]
  theirs <- by_task(study$tasks[small$task], function(task) over_folds(forest, task$data, list(task$fold)))
  cat(
    "On the", nrow(small), "tasks of up to 3,000 rows, ranger took", round(sum(theirs$seconds) / sum(small$seconds), 1),
    "times as long.\n"
  )
}
