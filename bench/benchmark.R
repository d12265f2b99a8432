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
if (dir.exists("vignettes/results")) {
  rounded <- function(table) rapply(table, signif, "numeric", how = "replace", digits = 4)
  write.csv(rounded(methods), "vignettes/results/benchmark.csv", row.names = FALSE)
}
