# The integrated Brier score of Graf and others (1999), as the study of Burk and others computes it.

# A predictor takes training rows, test rows and times, and gives the survival of each test row at each time.
localcox_survival <- function(train, test, times) {
  # Held-out rows lie at the edge of the others, and may have a level that those lack.
  suppressWarnings(predict(localcox(Surv(time, status) ~ ., train), test, times), classes = "localsurv_warning")
}

# The test rows' distinct times, up to the first at which under a fifth of them are left.
scored_times <- function(test) {
  times <- sort(unique(test$time))
  gone <- findInterval(times, sort(test$time), left.open = TRUE) / nrow(test)
  times[c(TRUE, utils::head(gone, -1) <= 0.8)]
}

# The `score`, and the `seconds` that the predictor took.
held_out_score <- function(predictor, train, test) {
  times <- scored_times(test)
  seconds <- system.time(survival <- predictor(train, test, times))[["elapsed"]]
  stopifnot(!anyNA(survival))
  censoring <- survfit(Surv(time, 1 - status) ~ 1, train)
  followed <- stats::stepfun(censoring$time, pmax(c(1, censoring$surv), 0.001))
  alive <- outer(test$time, times, ">")
  losses <- colMeans(alive * (1 - survival)^2) / followed(times) +
    colMeans((!alive) * survival^2 * (test$status / followed(test$time)))
  widths <- (c(0, diff(times)) + c(diff(times), 0)) / 2
  c(score = stats::weighted.mean(losses, widths), seconds = seconds)
}
