# How often each test rejects at the 5% level where two groups of 75 have one curve.

methods <- eval(formals(test_curves)$method)
group <- rep(1:2, 75)
censored <- function(rates) {
  function() {
    lifetime <- rweibull(150, 1.5)
    leaving <- rexp(150, rates[group])
    data.frame(group, y = Surv(pmin(lifetime, leaving), lifetime <= leaving))
  }
}
visited <- function() {
  lifetime <- rweibull(150, 1.5)
  left <- 0.4 * floor((lifetime - (first <- runif(150, 0, 0.4))) / 0.4) + first
  data.frame(group, y = Surv(pmax(left, 0), ifelse(left > 1.6, Inf, left + 0.4), type = "interval2"))
}
size <- function(draw, samples, formula = y ~ group, against = NULL) {
  force(against)
  function() {
    rejected <- replicates(samples, function() {
      rows <- draw()
      vapply(methods, function(method) test_curves(formula, rows, method, against, B = 199)$p.value <= 0.05, TRUE)
    })
    data.frame(samples, t(rowMeans(rejected)), check.names = FALSE)
  }
}

cases <- list(
  "equal censoring" = size(censored(c(0.4, 0.4)), 2000),
  "unequal censoring" = size(censored(c(0.1, 0.9)), 2000),
  "one sample" = size(censored(c(0.4, 0.4)), 2000, y ~ 1, function(time) exp(-time^1.5)),
  "intervals" = size(visited, 600)
)
by_case(cases, function(case) case(), "case")
