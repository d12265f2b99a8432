# Saves a fit of each kind in the installed package's format, for the tests. Run it for each new format version or kind
# of fit, from the package's root: Rscript data-raw/saved-fits.R. A fit that has been saved is never written again.

library(localsurv)
source("tests/testthat/helper-data.R")

fits <- c(fit_kinds(), competing_kinds())
file <- paste0("tests/testthat/data/fits-format-", fits[[1]]$format_version, ".rds")
wide <- wide_fit()
saved <- if (file.exists(file)) readRDS(file) else list(wide = wide, wide_answers = wide_answers(wide))
fits <- fits[setdiff(names(fits), names(saved$fits))]
saved[c("fits", "answers")] <- list(c(saved$fits, fits), c(saved$answers, lapply(fits, saved_answers)))
saveRDS(saved, file, compress = "xz")
