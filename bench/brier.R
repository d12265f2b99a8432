# The integrated Brier score of Graf and others (1999), as the study of Burk and others computes it.

# A predictor takes training rows, test rows and times, and gives the survival of each test row at each time.
localcox_survival <- function(train, test, times) {
  # Held-out rows lie at the edge of the others, and may have a level that those lack.
  fit <- localcox(Surv(time, status) ~ ., train, na.action = na.pass)
  suppressMessages(suppressWarnings(predict(fit, test, times), classes = "localsurv_warning"))
}

pooled_survival <- function(train, test, times) {
  curve <- survfit(Surv(time, status) ~ 1, train, stype = 2, ctype = 1)
  rep(1, nrow(test)) %o% stats::stepfun(curve$time, c(1, curve$surv))(times)
}

# The predictor, with each level that the training rows lack replaced by their commonest.
with_known_levels <- function(predictor) {
  function(train, test, times) {
    for (name in names(Filter(is.factor, train))) {
      is_new <- !test[[name]] %in% train[[name]]
      test[[name]][is_new] <- levels(train[[name]])[which.max(tabulate(train[[name]]))]
    }
    predictor(droplevels(train), test, times)
  }
}

# The test rows' distinct times, up to the first at which under a fifth of them are left.
scored_times <- function(test) {
  times <- sort(unique(test$time))
  gone <- findInterval(times, sort(test$time), left.open = TRUE) / nrow(test)
  times[c(TRUE, utils::head(gone, -1) <= 0.8)]
}

# The `score`, and the `seconds` that the predictor took.
held_out_score <- function(predictor, train, test, most_times = Inf) {
  times <- scored_times(test)
  times <- times[round(seq(1, length(times), length.out = min(length(times), most_times)))]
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
