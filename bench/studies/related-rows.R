# The coverage of 95% bands under competing risks, in clusters, and under inverse-propensity weights.

points <- data.frame(x = c(0.2, 0.5, 0.8))
times <- c(0.4, 0.8, 1.2, 1.8)
with_censoring <- function(rows, lifetime, cause = 1) {
  leaving <- rexp(nrow(rows), 0.25)
  cbind(rows, time = pmin(lifetime, leaving), status = cause * (lifetime <= leaving))
}

# Each case has its `truth`, with a column for each point, and gives the `curves` of a new sample from a model.
competing <- list(
  truth = outer(times, points$x, Vectorize(function(time, x) {
    integrate(function(s) dweibull(s, 1.5, 1.2 * exp(x)) * exp(-s * 0.15 * exp(x)), 0, time)$value
  })),
  curves = function(model) {
    x <- runif(400)
    ends <- cbind(rweibull(400, 1.5, 1.2 * exp(x)), rexp(400, 0.15 * exp(x)))
    rows <- with_censoring(data.frame(x), pmin(ends[, 1], ends[, 2]), 1 + (ends[, 2] < ends[, 1]))
    curves <- survfit(model(Surv(time, factor(status, 0:2)) ~ x, rows), points, times = times)
    list(lower = curves$lower[, 2], upper = curves$upper[, 2])
  }
)

# A gamma frailty with variance 1, shared by each of 100 clusters.
clustered <- list(
  truth = 1 / (1 + outer(times, exp(-points$x))^1.5),
  curves = function(model) {
    family <- rep(1:100, sample(2:10, 100, TRUE))
    x <- runif(length(family))
    rows <- with_censoring(data.frame(x, family), rweibull(length(x), 1.5, exp(x) / rexp(100)[family]^(1 / 1.5)))
    survfit(model(Surv(time, status) ~ x, rows, cluster = family), points, times = times)
  }
)

# Rows are kept with a chance that follows z, which the model is not given.
weighted <- list(
  truth = outer(times, points$x, Vectorize(function(time, x) {
    integrate(function(z) dnorm(z) * pweibull(time, 1.5, exp(x + 0.5 * z), lower.tail = FALSE), -8, 8)$value
  })),
  curves = function(model) {
    rows <- data.frame(x = runif(1000), z = rnorm(1000))
    rows <- with_censoring(transform(rows, chance = plogis(0.8 * z)), rweibull(1000, 1.5, exp(rows$x + 0.5 * rows$z)))
    rows <- rows[runif(1000) < rows$chance, ]
    survfit(model(Surv(time, status) ~ x, rows, weights = 1 / chance, robust = TRUE), points, times = times)
  }
)

cases <- list("cumulative incidence" = competing, "clusters of 2 to 10" = clustered, "propensity weights" = weighted)
by_case(cases, column = "case", function(case) {
  coverage <- function(model) {
    mean(replicates(400, function() {
      band <- case$curves(model)
      mean(band$lower <= case$truth & case$truth <= band$upper)
    }))
  }
  data.frame(localcox = coverage(localcox), localsurv = coverage(localsurv))
})
