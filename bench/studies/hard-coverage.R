# The coverage of the default bands where the truth has features that 250 rows can hardly show.

hard_designs <- list(
  "weak effects" = design(uniform("x1", "x2", "x3", "idle"), 1.3, exp(0.5 * x1 + 0.5 * x2 - 0.4 * x3)),
  "kink" = design(function(n) data.frame(x = rnorm(n), z = runif(n)), 1.5, exp(0.4 * abs(x) + 0.4 * z - 0.3)),
  "ripple" = design(uniform("x", "z"), 1.6, exp(0.35 * cos(3 * pi * x) + 0.5 * z)),
  "jump" = design(uniform("x", "z"), 1.5, exp(0.6 * (x > 0.5) + 0.3 * z))
)

by_case(hard_designs, design_coverage)
