# Scores localcox() on the 34 real data sets of Burk and others, beside the scores that they published, and writes
# the tables for the validation vignette, which says how to rebuild the file.
# Run it from the package's root, with the package installed: Rscript bench/benchmark.R path/to/burk.rds

library(localsurv)
source("bench/brier.R")
options(localsurv.threads = 2, cli.progress_show_after = Inf)

path <- commandArgs(trailingOnly = TRUE)
stopifnot("Give the path of the benchmark's file." = length(path) == 1 && file.exists(path))
study <- readRDS(path)

tasks <- do.call(rbind, Map(function(task, name) {
  folds <- vapply(sort(unique(task$fold)), function(fold) {
    held_out_score(localcox_survival, task$data[task$fold != fold, ], task$data[task$fold == fold, ])
  }, c(score = 0, seconds = 0))
  data.frame(
    task = name, rows = nrow(task$data), covariates = ncol(task$data) - 2, score = mean(folds["score", ]),
    seconds = sum(folds["seconds", ])
  )
}, study$tasks, names(study$tasks)))

scores <- cbind(study$published[tasks$task, ], localcox = tasks$score)
ranks <- t(apply(scores, 1, rank))
to_cox <- scores / scores[, "CPH"]
tasks[c("rank", "to.cox")] <- list(ranks[, "localcox"], to_cox[, "localcox"])
methods <- data.frame(
  method = colnames(scores), rank = colMeans(ranks), score = colMeans(scores), beats.cox = colSums(to_cox < 1),
  worst.to.cox = apply(to_cox, 2, max)
)
methods <- methods[order(methods$rank), ]

print(tasks, digits = 3, row.names = FALSE)
print(methods, digits = 4, row.names = FALSE)
cat("All fits and predictions took", round(sum(tasks$seconds), 1), "seconds.\n")

# The forest's time grows so fast with the rows that only the smaller tasks are compared.
if (requireNamespace("ranger", quietly = TRUE)) {
  forest <- function(train, test, times) {
    fit <- ranger::ranger(Surv(time, status) ~ ., train, num.trees = 500, oob.error = FALSE, num.threads = 2)
    cbind(1, predict(fit, test, num.threads = 2)$survival)[, findInterval(times, fit$unique.death.times) + 1]
  }
  small <- tasks[tasks$rows <= 3000, ]
  seconds <- sum(vapply(study$tasks[small$task], function(task) {
    fold_seconds <- function(fold) {
      held_out_score(forest, task$data[task$fold != fold, ], task$data[task$fold == fold, ])
    }
    sum(vapply(unique(task$fold), fold_seconds, c(0, 0))[2, ])
  }, 0))
  cat(
    "On the", nrow(small), "tasks of up to 3,000 rows, ranger took", round(seconds / sum(small$seconds), 1),
    "times as long.\n"
  )
}
if (dir.exists("vignettes/results")) {
  rounded <- function(table) rapply(table, signif, "numeric", how = "replace", digits = 4)
  write.csv(rounded(methods), "vignettes/results/benchmark.csv", row.names = FALSE)
}
