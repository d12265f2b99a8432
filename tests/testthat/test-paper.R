# Probability paper, the plot of life against stress, and the plot of repairs.

motors <- survival::imotor
fit <- localaft(Surv(time, status) ~ arrhenius(temp), motors, dist = "lognormal")
of_type <- function(type) lapply(Filter(function(call) call[[2]] == type, drawn("C_plotXY")), `[[`, 1)

test_that("each stress has its own failures as points, and one without failures has none", {
  local_device()
  plot(fit)
  dots <- of_type("p")[2:5]
  expect_equal(lengths(lapply(dots, `[[`, "x")), c(0, 7, 3, 2))
  # At 170 degrees seven of ten failed, one by one.
  expect_equal(dots[[2]][c("x", "y")], list(x = motors$time[11:17], y = qnorm((1:7 - 0.5) / 10)))
  line <- of_type("l")[[2]]
  location <- fit$parameters[["meanlog"]] + coef(fit) * arrhenius(170)
  expect_close(line$y, (log(line$x) - location) / fit$parameters[["sdlog"]], 1e-6)
  expect_length(drawn("C_polygon"), 4)
  expect_match(unlist(lapply(drawn("C_text"), `[[`, 2))[2], "temp=170: sdlog 0.597, median 5,110")

  free <- localaft(Surv(time, status) ~ arrhenius(temp), motors, B = 0)
  plot(survfit(free, data.frame(temp = c(150, 170))), fun = "weibull")
  expect_equal(lengths(lapply(of_type("p")[2:3], `[[`, "x")), c(0, 7))
})

test_that("inspected failures are drawn at the inspections", {
  local_device()
  cracks <- with(survival::cracks, data.frame(left = c(NA, days), right = c(days, NA), count = c(fail, 73)))
  formula <- Surv(left, right, type = "interval2") ~ 1
  expected <- list(x = cracks$right[1:8], y = log(-log(1 - cumsum(cracks$count[1:8]) / 167)))
  plot(localaft(formula, cracks, count, dist = "weibull"))
  expect_equal(of_type("p")[[2]][c("x", "y")], expected, tolerance = 1e-5)
  plot(survfit(localcox(formula, cracks, count)), fun = "weibull")
  expect_equal(of_type("p")[[2]][c("x", "y")], expected, tolerance = 1e-5)
})

test_that("units of many kinds are moved to the typical one, where a Weibull law has its shape as the slope", {
  local_device()
  withr::local_seed(1)
  x <- rnorm(2000)
  plot(localaft(Surv(rweibull(2000, 2, exp(x))) ~ x, dist = "weibull"))
  dots <- of_type("p")[[2]]
  expect_close(unname(coef(lm(dots$y ~ log(dots$x)))), c(0, 2), 0.1)
})

test_that("a use condition that was also tested has one line on the paper", {
  local_device()
  plot(fit, use = 150)
  expect_length(of_type("l"), 4)
  plot(fit, use = 130)
  expect_length(of_type("l"), 5)
})

test_that("life against stress reaches the use condition, on an axis of temperatures", {
  local_device()
  plot(fit, "stress", use = 130, p = 0.1)
  line <- of_type("l")[[1]]
  expect_close(
    exp(approx(line$x, log(line$y), arrhenius(130))$y),
    c(predict(fit, data.frame(temp = 130), type = "q", p = 0.1)), 1e-6
  )
  expect_true(list(c("130", "150", "170", "190", "220")) %in% lapply(drawn("C_axis"), `[[`, 3))
  expect_refusal(plot(update(fit, ~1), "stress"), "one numeric covariate")
})

test_that("repeated events plot their mean number by default", {
  local_device()
  curves <- survfit(localsurv(Surv(tstart, tstop, status) ~ 1, survival::cgd, id = id))
  plot(curves)
  expect_equal(max(of_type("l")[[1]]$y), max(curves$cumhaz[curves$time <= curves$until]))
})
