# A reconstruction of the simulation of Dehghan and Duchesne (2016), with the errors of their Table 1.

paper_rows <- function(rho) {
  slope <- tan(runif(100, 0.05, pi / 2 - 0.05))
  time <- rweibull(100, 3, 1 + 10 / slope)
  data.frame(
    left = pmax(0, time - rexp(100, 2.5 * rho)), right = time + rexp(100, 2.5 * rho),
    slope = slope + rnorm(100, 0, sqrt(1 / 385))
  )
}
targets <- list(points = data.frame(slope = 1.5), times = seq(0.05, 99.95, by = 0.1))
targets$truth <- true_survival(design(NULL, 3, 1 + 10 / slope), targets$points, targets$times)
cases <- list(
  "0.01" = list(rho = 0.01, bandwidth = 0.35, paper = 7.9), "0.1" = list(rho = 0.1, bandwidth = 0.3, paper = 2.1)
)

by_case(cases, column = "rho", function(case) {
  t(c(paper = case$paper, rowMeans(replicates(1000, function() {
    rows <- paper_rows(case$rho)
    error <- function(formula, ...) fit_error(localsurv(formula, rows, ...), targets)
    intervals <- Surv(left, right, type = "interval2") ~ slope
    c(
      given = error(intervals, bandwidth = case$bandwidth, mass = "left"), cv = error(intervals, mass = "left"),
      imputed = error(Surv((left + right) / 2) ~ slope, bandwidth = case$bandwidth)
    )
  }))))
})
