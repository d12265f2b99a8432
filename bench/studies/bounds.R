# How often each model's 95% interval for a B-life misses, with few failures. The lifetimes are Weibull with the shape
# 2, and the stress z is uniform. The unit that is judged has z = 0.25.

shares <- c(B0.1 = 0.001, B1 = 0.01, B10 = 0.1)
weibull_life <- function(z, share = runif(length(z))) qweibull(share, 2, exp(-z))
tests <- list(
  "all fail" = function(failures) list(units = failures, end = function(life) Inf),
  "stopped at a failure" = function(failures) list(units = 10 * failures, end = function(life) sort(life)[failures]),
  "staggered ages" = function(failures) list(units = 20 * failures, end = function(life) runif(length(life), 0, 0.222)),
  "stopped soon after" = function(failures) {
    list(units = 10 * failures, end = function(life) 1.01 * sort(life)[failures])
  },
  "stopped at a time" = function(failures) list(units = 10 * failures, end = function(life) 0.182)
)
models <- list(
  "law" = function(rows) localaft(Surv(time, status) ~ 1, rows[rows$is_one, ], dist = "weibull"),
  "law with a stress" = function(rows) localaft(Surv(time, status) ~ z, rows[!rows$is_one, ], dist = "weibull"),
  "Kaplan-Meier" = function(rows) localsurv(Surv(time, status) ~ 1, rows[rows$is_one, ]),
  kernel = function(rows) localsurv(Surv(time, status) ~ z, rows[!rows$is_one, ], bandwidth = "rule"),
  localcox = function(rows) localcox(Surv(time, status) ~ z, rows[!rows$is_one, ]),
  localaft = function(rows) localaft(Surv(time, status) ~ z, rows[!rows$is_one, ], B = 100)
)
samples <- c(1000, 1000, 300, 200, 200, 200)

draw_test <- function(test, z) {
  life <- weibull_life(z)
  end <- test$end(life)
  data.frame(z, time = pmin(life, end), status = life <= end)
}

cases <- expand.grid(failures = c(3, 10, 60), test = names(tests), model = names(models), stringsAsFactors = FALSE)
# Only a law's correction depends on how a test was stopped.
cases <- cases[startsWith(cases$model, "law") | cases$test %in% names(tests)[1:3], ]
do.call(rbind, lapply(split(cases, seq_len(nrow(cases))), function(case) {
  test <- tests[[case$test]](case$failures)
  truth <- weibull_life(0.25, shares)
  misses <- replicates(samples[match(case$model, names(models))], function() {
    rows <- rbind(
      cbind(draw_test(test, rep(0.25, test$units)), is_one = TRUE),
      cbind(draw_test(test, runif(test$units)), is_one = FALSE)
    )
    tryCatch(suppressMessages(suppressWarnings({
      limits <- predict(models[[case$model]](rows), data.frame(z = 0.25), type = "q", p = shares, interval = "conf")
      c(limits$lower > truth, limits$upper < truth)
    })), localsurv_error = function(error) rep(NA, 6))
  })
  rates <- rowMeans(misses, na.rm = TRUE)
  data.frame(
    case[3:1], refused = mean(is.na(misses[1, ])), as.list(stats::setNames(rates[1:3], names(shares))),
    least_coverage = 1 - max(rates[1:3] + rates[4:6]), most_coverage = 1 - min(rates[1:3] + rates[4:6])
  )
}))
