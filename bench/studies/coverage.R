# How often 95% bands hold the truth at n = 250, with bandwidths chosen from the data.

coverage <- function(design) {
  targets <- design_targets(design, count = 10, failed = seq(0.1, 0.8, length.out = 29))
  formula <- design_formula(design, targets)
  t(rowMeans(replicates(1000, function() {
    fit <- localsurv(formula, simulate_rows(design, 250))
    band <- function(...) survfit(fit, targets$points, times = targets$times, ...)
    holds <- function(curves) band_holds(curves, targets)
    width <- function(curves) mean(curves$upper - curves$lower)
    widened <- band()
    plain <- band(widen = FALSE)
    c(
      pointwise = mean(holds(widened)), unwidened = mean(holds(plain)), width = width(widened) / width(plain),
      simultaneous = mean(colSums(!holds(band(simultaneous = TRUE))) == 0)
    )
  })))
}

by_case(designs, coverage)
