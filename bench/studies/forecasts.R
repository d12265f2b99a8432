# How often the 95% prediction interval holds the later count, and the forecast's error beside a Weibull fit's. Units
# have entered evenly, so that the oldest has the age 1. Each law gives the life at which the cumulative hazard reaches
# a value.

inverted <- function(cumulative) {
  grid <- exp(seq(-20, 1, length.out = 4000))
  life <- stats::approxfun(cumulative(grid), grid, yleft = grid[1], yright = Inf, ties = min)
  list(cumulative = cumulative, life = life)
}
fleets <- lapply(list(
  "Weibull, shape 2" = function(t) (t / 3)^2,
  "Weibull, shape 0.7" = function(t) (t / 20)^0.7,
  "log-normal" = function(t) -plnorm(t, 0.6, 0.8, FALSE, TRUE),
  bathtub = function(t) 0.05 * sqrt(t) + (t / 1.7)^3.5,
  limited = function(t) -log1p(-0.1 * pweibull(t, 1.3, 0.3))
), inverted)
horizons <- c(0.25, 1)

by_case(fleets, column = "fleet", function(law) {
  do.call(rbind, lapply(c(500, 5000), function(units) {
    means <- rowMeans(replicates(200, function() {
      age <- runif(units)
      life <- law$life(rexp(units))
      rows <- data.frame(time = pmin(life, age), status = life <= age)
      left <- age[life > age]
      truth <- colSums(-expm1(law$cumulative(left) - law$cumulative(outer(left, horizons, "+"))))
      later <- colSums(life > age & outer(life - age, horizons, "<="))
      smooth <- forecast_failures(localcox(Surv(time, status) ~ 1, rows), horizon = horizons)
      fit <- localaft(Surv(time, status) ~ 1, rows, dist = "weibull")
      weibull <- forecast_failures(fit, horizon = horizons, B = 200)
      holds <- function(table) table$lower <= later & later <= table$upper
      cbind(
        sum(rows$status), truth, holds(smooth), holds(weibull), (smooth$expected - truth)^2,
        (weibull$expected - truth)^2, smooth$upper - smooth$lower, weibull$upper - weibull$lower
      ) |> as.vector()
    })) |> matrix(2)
    data.frame(
      units, failures = means[, 1], horizon = horizons, later = means[, 2], coverage = means[, 3],
      weibull_coverage = means[, 4], error = sqrt(means[, 5] / means[, 6]), width = means[, 7] / means[, 8]
    )
  }))
})
