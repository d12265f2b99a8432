# The default 95% band on interval-censored rows at n = 250. The median lifetime is about 1.3.

targets <- design_targets(designs[["one linear"]], count = 3, failed = c(0.2, 0.4, 0.6, 0.8))

by_case(c(narrow = 0.1, wide = 1), column = "intervals", function(spacing) {
  t(rowMeans(replicates(300, function() {
    rows <- inspected_rows(250, spacing)
    fit <- localsurv(Surv(left, right, type = "interval2") ~ x, rows)
    c(
      length = mean(rows$right - rows$left), widened = judge_curves(fit, targets)[["coverage"]],
      unwidened = judge_curves(fit, targets, widen = FALSE)[["coverage"]]
    )
  })))
})
