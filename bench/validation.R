# Runs the seeded simulation studies in bench/studies, and writes each one's table for the validation vignette.
# Run it from the package's root, with the package installed: Rscript bench/validation.R [study ...]

library(localsurv)
source("bench/designs.R")
options(cli.progress_show_after = Inf)

studies <- commandArgs(trailingOnly = TRUE)
if (length(studies) == 0) {
  studies <- sub("\\.R$", "", list.files("bench/studies"))
}
for (study in studies) {
  time <- system.time(table <- source(file.path("bench/studies", paste0(study, ".R")), new.env())$value)
  table <- rapply(table, signif, "numeric", how = "replace", digits = 4)
  write.csv(table, file.path("vignettes/results", paste0(study, ".csv")), row.names = FALSE)
  cat("\n", study, " (", round(time[["elapsed"]]), " s)\n", sep = "")
  print(table, digits = 3, row.names = FALSE)
}
