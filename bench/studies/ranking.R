# How often the one real cause comes first at n = 1,000, among two covariates that follow it and two that do not.

covariates <- function(n) {
  cause <- rnorm(n)
  follower <- function(correlation) correlation * cause + sqrt(1 - correlation^2) * rnorm(n)
  data.frame(close = follower(0.7), idle = runif(n), cause, loose = follower(0.4), kind = factor(sample(3, n, TRUE)))
}
cases <- list(
  linear = design(covariates, 1.5, exp(0.3 * cause)),
  "U-shaped" = design(covariates, 1.5, exp(-0.3 * pmin(cause^2, 6)))
)

by_case(cases, column = "effect", function(design) {
  t(rowMeans(replicates(300, function() {
    rows <- simulate_rows(design, 1000)
    cox <- coef(summary(survival::coxph(Surv(time, status) ~ ., rows)))
    c(
      first = rank_covariates(localsurv(Surv(time, status) ~ ., rows))$covariate[1] == "cause",
      cox.first = rownames(cox)[which.max(abs(cox[, "z"]))] == "cause",
      cox.significant = cox["cause", "Pr(>|z|)"] < 0.05
    )
  })))
})
