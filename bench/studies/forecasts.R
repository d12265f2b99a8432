# How often the 95% prediction interval holds the later count, in fleets of 1,000 units of all ages.

fleets <- list(
  "wearing out" = design(uniform("x", "z"), 2.5, 2.5 * exp(x - 0.5 * z)),
  "early failures" = design(uniform("x", "z"), 0.7, 8 * exp(x - 0.5 * z)),
  "crossing" = design(uniform("x", "z"), 1 + 2 * x, 3 * exp(2 * (z - 0.5)^2))
)
horizon <- 0.5

by_case(fleets, column = "fleet", function(design) {
  t(rowMeans(replicates(400, function() {
    rows <- design$covariates(1000)
    lifetime <- draw_lifetimes(design, rows)
    age <- runif(1000, 0, 2)
    rows <- cbind(rows, time = pmin(lifetime, age), status = lifetime <= age)
    forecast <- forecast_failures(localcox(Surv(time, status) ~ x + z, rows), horizon = horizon, B = 50)
    later <- sum(lifetime > age & lifetime <= age + horizon)
    c(later = later, expected = forecast$expected, coverage = forecast$lower <= later && later <= forecast$upper)
  })))
})
