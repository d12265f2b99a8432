# The error with each way of choosing bandwidths at n = 400, as a share of that with "cv".

by_case(designs[c("one linear", "wave", "mixed")], function(design) {
  targets <- design_targets(design)
  errors <- rowMeans(replicates(60, function() {
    rows <- simulate_rows(design, 400)
    error <- function(method) fit_error(localsurv(design_formula(design, targets), rows, bandwidth = method), targets)
    sapply(c("cv", "rule", "bootstrap"), error)
  }))
  t(errors[-1] / errors[1])
})
