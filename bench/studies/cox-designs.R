# localcox() on each design: its error beside Cox's on the same samples, and the coverage of its bands.

judge <- function(design, rows, samples) {
  targets <- design_targets(design)
  formula <- design_formula(design, targets)
  t(c(rows = rows, rowMeans(replicates(samples, function() {
    data <- simulate_rows(design, rows)
    fit <- localcox(formula, data)
    few <- some_targets(targets, c(5, 15, 26, 36))
    joint <- survfit(fit, few$points, times = few$times, simultaneous = TRUE)
    c(
      judge_curves(fit, targets)[c("error", "coverage")], simultaneous = mean(colSums(!band_holds(joint, few)) == 0),
      cox = fit_error(localcox(formula, data, flexible = FALSE), targets)
    )
  }))))
}

some_targets <- function(targets, points) {
  list(points = targets$points[points, , drop = FALSE], times = targets$times, truth = targets$truth[points, ])
}

rbind(
  by_case(designs, function(design) judge(design, 400, 200)),
  by_case(hard_designs, function(design) judge(design, 250, 400)),
  by_case(awkward_designs, function(design) judge(design, design$rows, 100))
)
