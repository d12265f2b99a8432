cars <- thesis_case()
columns <- c("starts", "cold", "annual")
script <- read.csv(test_path("data", "fleet-script.csv"))

run_script <- function(cars, ...) {
  local_device()
  output <- capture.output(curve <- quietly(S.tilde(cars$mileage, cars$failed, cars[columns], ...)))
  list(output = output, curve = curve)
}

test_that("the script's numbers come out, in any row order", {
  withr::local_seed(1)
  for (rows in list(seq_len(nrow(cars)), sample(nrow(cars)))) {
    result <- run_script(cars[rows, ], CB = 1, x = c(0.03, 0.35, 21800), y = 40000)
    at <- match(script$time, result$curve$time)
    expect_equal(result$output, "S_tilde( 40000 |x) =  0.3424461")
    expect_close(result$curve$surv[at], script$surv, 1e-8)
    expect_close(c(result$curve$lower[at], result$curve$upper[at]), c(script$lower, script$upper), 1e-4)
    expect_equal(result$curve$time, unique(cars$mileage[cars$mileage <= 40000]))
  }
})

test_that("x and y come from the caller, and the status may be coded in any usual way", {
  x <- c(0.03, 0.35, 21800)
  y <- 40000
  for (status in list(cars$failed, cars$failed + 1, cars$failed == 1)) {
    expect_output(quietly(S.tilde(cars$mileage, status, as.matrix(cars[columns]), 0)), "0.3424461")
  }
})

test_that("the plot has the script's title and a dashed red band, and a band that misses is reported", {
  local_device()
  expect_warning(
    capture.output(suppressMessages(S.tilde(cars$mileage, cars$failed, cars[columns], 1, c(0.03, 0.35, 21800), 40000))),
    "92% of the times", class = "localsurv_band_misses"
  )
  expect_equal(drawn("C_title")[[1]][[1]], "Conditional Survival Function")
  expect_length(Filter(function(line) identical(line[[5]], "red"), drawn("C_plotXY")), 2)
})

test_that("past the last time the estimate and the lower limit are 0", {
  curve <- run_script(cars[1:300 * 29, ], CB = 1, x = c(0.03, 0.35, 21800), y = 1e9)$curve
  expect_equal(c(tail(curve$surv, 1), tail(curve$lower, 1)), c(0, 0))
})

test_that("one covariate works as a vector, and the explanation comes once", {
  data <- simulated()
  data$time <- data$time + seq_len(nrow(data)) / 1e4
  data <- data[order(data$time), ]
  said$s_tilde <- NULL
  run <- function() S.tilde(data$time, data$status, data$x, 0, x = 0.4, y = 99, h = 0.3)
  expect_message(capture.output(curve <- run()), "observed time")
  expect_message(capture.output(run()), NA)
  point <- data.frame(x = 0.4)
  weights <- direct_weights(data, point, c(x = 0.3), "cauchy")
  expect_close(curve$surv, direct_curve(data, point, weights, "gebauer", ~ .time + x)$surv, 1e-8)
})

test_that("bad arguments are named", {
  time <- c(1, 2, 3, 4)
  status <- c(1, 0, 1, 0)
  expect_refusal(S.tilde(time, status[-1], time, 0, 1, 2, h = 1), "lengths differ")
  expect_refusal(S.tilde(time, status, time, 0, 1, 2), "default `h` is for three")
  expect_refusal(S.tilde(time, c(0, 1, 2, 1), time, 0, 1, 2, h = 1), "`delta` has the values 0, 1 and 2")
  expect_refusal(quietly(S.tilde(time, status, time, 0, 1:2, 2, h = 1)), "`x` must have one finite number")
  expect_refusal(S.tilde(time, status, time, 0, 1, 2, h = 0), "positive bandwidth")
  nowhere <- list2env(list(S.tilde = S.tilde, time = time, status = status), parent = baseenv())
  expect_refusal(evalq(S.tilde(time, status, time, 0, y = 2, h = 1), nowhere), "`x` was not given")
})
