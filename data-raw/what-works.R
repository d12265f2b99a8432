# Writes inst/what-works.md, the table of `?what-works`, from the crossing that tests/testthat/test-crossing.R checks.
# Run it from the project's root with the package installed. Then run tools/document.R, and install again.

library(localsurv)
helpers <- new.env(parent = asNamespace("localsurv"))
invisible(testthat::source_test_helpers("tests/testthat", helpers))
grDevices::pdf(NULL)
grDevices::dev.control("enable")
set.seed(1)
options(localsurv.threads = 1)
lines <- with(helpers, crossing_table(lapply(crossed_models, cross_kinds), cross_formula_uses()))
writeLines(lines, "inst/what-works.md")
