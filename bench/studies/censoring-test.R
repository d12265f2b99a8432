# How often check_fit() rejects the default censoring model at the 5% level, at n = 400.

by_case(c(right = 0, "with 2.5 (t - 1)^2" = 2.5), column = "logit", function(bend) {
  data.frame(rejected = mean(replicates(2000, function() {
    rows <- data.frame(time = runif(400, 0, 2), x = runif(400))
    rows$status <- rbinom(400, 1, plogis(with(rows, -0.5 + 0.5 * time - x + bend * (time - 1)^2)))
    check_fit(localsurv(Surv(time, status) ~ x, rows, bandwidth = 0.3))$p.value < 0.05
  })))
})
