# Smooth hazards at n = 4,000, between the 20th and 80th percentiles at x = 0.5, and smooth curves beside steps.

shapes <- c(0.8, 1.5, 3)
cases <- lapply(setNames(shapes, shapes), function(shape) replace(designs[["one linear"]], "shape", shape))

by_case(cases, column = "shape", function(design) {
  times <- qweibull(seq(0.2, 0.8, by = 0.05), design$shape, exp(0.5))
  hazard <- dweibull(times, design$shape, exp(0.5)) / pweibull(times, design$shape, exp(0.5), lower.tail = FALSE)
  worst <- function(fit) max(abs(predict(fit, data.frame(x = 0.5), times, "hazard") / hazard - 1))
  targets <- design_targets(design)
  results <- replicates(100, function() {
    accelerated <- function(rows, smooth) localaft(Surv(time, status) ~ x, rows, smooth = smooth, B = 0)
    ratio_parts <- function(rows) {
      vapply(c(TRUE, FALSE), function(smooth) fit_error(accelerated(rows, smooth), targets), 0)
    }
    rows <- simulate_rows(design, 4000)
    hazards <- c(worst(accelerated(rows, TRUE)), worst(localsurv(Surv(time, status) ~ x, rows)))
    c(hazards, ratio_parts(rows), ratio_parts(rows[1:400, ]))
  })
  means <- rowMeans(results)
  data.frame(
    localaft = means[1], localaft.within = mean(results[1, ] < 0.2), localsurv = means[2],
    localsurv.within = mean(results[2, ] < 0.2), large = means[3] / means[4], small = means[5] / means[6]
  )
})
