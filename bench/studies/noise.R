# Covariates that are all noise: the expected Brier score of localcox() on new units, over that of the pooled curve.

judge <- function(columns, rows) {
  draw <- function(count) data.frame(matrix(rnorm(count * columns), count))
  scores <- replicates(if (columns > 1000) 50 else 300, function() {
    lifetime <- rexp(rows)
    end <- sort(lifetime)[30]
    data <- data.frame(time = pmin(lifetime, end), status = lifetime <= end, draw(rows))
    times <- end * seq_len(20) / 20
    score <- function(curves) mean((t(curves) - exp(-times))^2) + mean(exp(-times) * (1 - exp(-times)))
    new <- draw(50)
    c(
      score(predict(localcox(Surv(time, status) ~ ., data), new, times)),
      score(predict(localcox(Surv(time, status) ~ 1, data), new, times))
    )
  })
  mean(scores[1, ]) / mean(scores[2, ])
}

columns <- c(5, 50, 5000)
data.frame(columns, rows.45 = vapply(columns, judge, 0, 45), rows.150 = vapply(columns, judge, 0, 150))
