# Saves a fit of each kind in the installed package's format, for the tests. Run it once for each new format version,
# from the package's root: Rscript data-raw/saved-fits.R

library(localsurv)
source("tests/testthat/helper-data.R")

fits <- c(fit_kinds(), competing_kinds())
file <- paste0("tests/testthat/data/fits-format-", fits[[1]]$format_version, ".rds")
stopifnot("A released format's fits are never written again." = !file.exists(file))
wide <- wide_fit()
saveRDS(
  list(fits = fits, answers = lapply(fits, saved_answers), wide = wide, wide_answers = wide_answers(wide)), file,
  compress = "xz"
)
