clean <- transform(simulated(100), time = 20 * time, x = round(1000 * x))
points <- data.frame(x = c(300, 700), group = c("a", "b"))
times <- c(10, 30)

# Something from each function that reads data.
results <- function(data, newdata = points, at = times, formula = Surv(time, status) ~ x + group) {
  fit <- localsurv(formula, data, estimator = "semiparametric", bandwidth = c(200, 0.3))
  unname(c(
    predict(fit, newdata, at), survfit(fit, newdata, times = at)$lower, coef(localaft(formula, data, B = 0))[1],
    screen_covariates(formula, data)$correlation[1, 2],
    life_table(update(formula, . ~ group + I(x == x)), data, at)$surv
  ))
}
expected <- results(clean)

with_column <- function(name, values, data = clean) {
  data[[name]] <- values
  data
}

expect_all_refuse <- function(data, pattern, formula = Surv(time, status) ~ x + group) {
  for (reader in c(localsurv, localaft, screen_covariates, life_table)) {
    expect_refusal(reader(formula, data), pattern)
  }
}

test_that("other codings of the same data give the same results", {
  variants <- list(
    with_column("status", clean$status + 1), with_column("status", clean$status == 1),
    with_column("time", as.integer(round(clean$time))), with_column("x", I(clean$x)), with_column("x", matrix(clean$x)),
    with_column("x", structure(clean$x, label = "X", class = "labelled")), clean[100:1, ], as.list(clean),
    with_column("group", as.character(clean$group)), with_column("group", factor(clean$group, c("a", "none", "b", "c")))
  )
  for (variant in variants) expect_equal(results(variant), expected, tolerance = 1e-7)
})

test_that("other packages' tables and columns give the same results", {
  for (package in c("tibble", "data.table", "bit64", "haven")) skip_if_not_installed(package)
  long <- function(data) with_column("x", bit64::as.integer64(data$x), data)
  declared <- rbind(clean, transform(clean[1, ], x = -99))
  variants <- list(
    tibble::as_tibble(clean), data.table::as.data.table(clean), long(clean),
    with_column("time", bit64::as.integer64(round(clean$time))),
    with_column("status", haven::labelled(clean$status, c(dead = 1))),
    with_column("x", haven::labelled_spss(declared$x, c(refused = -99), na_values = -99), declared)
  )
  for (variant in variants) expect_equal(results(variant), expected, tolerance = 1e-7)
  expect_equal(results(clean, long(points), bit64::as.integer64(times)), expected)
})

test_that("dates and time differences are converted", {
  dated <- function(data) with_column("x", as.Date("2020-01-01") + data$x, data)
  expect_equal(results(dated(clean), dated(points)), expected, tolerance = 1e-7)
  in_days <- with_column("time", as.difftime(clean$time, units = "days"))
  expect_equal(results(in_days, at = as.difftime(24 * times, units = "hours")), expected)
  expect_refusal(results(clean, at = as.difftime(times, units = "days")), "unit of `time` is not known")
  expect_refusal(results(dated(clean)), "`x` holds numbers in `newdata`, but dates")
})

test_that("newdata may have other orders, extra columns and other levels", {
  expect_equal(
    results(clean, data.frame(extra = "?", group = factor(c("a", "b"), c("b", "a")), x = c(300L, 700L))), expected
  )
})

test_that("newdata goes through the fitted terms", {
  k <- 1000
  fit <- localsurv(Surv(time, status) ~ log(x + k) + scale(z), clean, bandwidth = c(0.2, 1))
  made <- transform(clean, a = log(x + 1000), b = (z - mean(z)) / sd(z))
  k <- 0
  expect_equal(predict(fit, clean[3, ], times), predict(update(fit, . ~ a + b, data = made), made[3, ], times))
  centred <- localsurv(Surv(time, status) ~ I(x - mean(x)), clean, bandwidth = 100)
  expect_refusal(predict(centred, points, times), "depends on the other rows")
})

test_that("odd names and levels stay text", {
  levels <- c("{stop('a')}", "100%s \u00e9", "`c`")
  odd <- stats::setNames(
    data.frame(clean[c("time", "status", "x")], levels[clean$group]), c("time", "status", "a {b}", "g%d")
  )
  fit <- localsurv(Surv(time, status) ~ ., odd, estimator = "semiparametric", bandwidth = c(200, 0.3))
  newdata <- stats::setNames(data.frame(points$x, levels[1:2]), names(odd)[3:4])
  expect_close(predict(fit, newdata, times), expected[1:4], 1e-7)
  expect_named(survfit(fit, newdata)$strata, paste0("a {b}=", points$x, ", g%d=", levels[1:2]))
  expect_refusal(predict(fit, newdata[2], times), "no column `a \\{b\\}`")
  expect_refusal(predict(fit, with_column("g%d", "{1 + 1}", newdata), times), "\"\\{1 \\+ 1\\}\"")
  expect_warning(predict(fit, with_column("a {b}", 1100, newdata), times), "a \\{b\\}")
})

test_that("close times tie, and an event at time 0 counts", {
  curve <- quietly(survfit(localsurv(Surv(c(0, 0.3, 0.1 + 0.2, 1), c(1, 0, 1, 0)) ~ 1)))
  expect_equal(curve$time, c(0, 0.3, 1))
  expect_equal(curve$surv, c(0.75, 0.5, 0.5))
})

test_that("missing values, subset and weights of 0 leave rows out, and print counts the missing", {
  spoilt <- rbind(clean, transform(clean[1:3, ], x = c(NA, NaN, 1), status = c(1, 1, NA)))
  expect_equal(results(spoilt), expected)
  expect_equal(results(rbind(clean, transform(clean[1, ], group = ""))), expected)
  fit <- localsurv(Surv(time, status) ~ x + group, spoilt)
  expect_output(print(fit), "100 used, 3 dropped")
  expect_equal(nobs(fit), 100)
  expect_refusal(update(fit, na.action = na.fail), "missing values in rows 101, 102 and 103")
  kept <- predict(update(fit, data = clean[clean$z > 0, ]), points, times)
  expect_equal(predict(update(fit, subset = z > 0), points, times), kept)
  expect_equal(predict(update(fit, weights = as.numeric(z > 0)), points, times), kept)
  lost <- within(clean, x[status == 0] <- NA)
  expect_warning(localsurv(Surv(time, status) ~ x, lost), "every censored row", class = "localsurv_status_lost")
})

test_that("degenerate samples still give curves", {
  for (estimator in estimators) {
    curve <- function(data) quietly(survfit(localsurv(Surv(time, status) ~ x, data, estimator = estimator)))
    if (estimator != "gebauer") {
      none <- curve(with_column("status", 0))
      expect_true(all(none$surv == 1 & none$upper == 1 & none$lower < 1), label = estimator)
    }
    expect_equal(tail(curve(with_column("status", 1))$surv, 1), 0)
    expect_equal(curve(transform(clean[1, ], status = 1))$surv, 0)
    expect_length(curve(with_column("time", 5))$surv, 1)
  }
})

test_that("a constant or repeated covariate changes nothing", {
  data <- transform(clean, constant = 7, same = "all", twin = x)
  for (bandwidth in c("cv", "rule")) {
    fitted <- function(formula) quietly(localsurv(formula, data, estimator = "proper", bandwidth = bandwidth))
    expect_equal(
      quietly(predict(fitted(Surv(time, status) ~ x + constant + same + twin), data, times)),
      quietly(predict(fitted(Surv(time, status) ~ x), data, times))
    )
  }
})

test_that("bad values are refused with their column and rows", {
  expect_all_refuse(within(clean, status[c(4, 9)] <- 2), "`status` has the values 0, 1 and 2")
  expect_all_refuse(within(clean, status[4] <- 0.5), "row 4")
  expect_all_refuse(with_column("status", factor(clean$status)), "`status` is a factor")
  expect_all_refuse(within(clean, time[5] <- -1), "`time` is a negative time in row 5")
  expect_all_refuse(within(clean, time[5] <- Inf), "`time` is infinite in row 5")
  expect_all_refuse(with_column("time", as.character(clean$time)), "`time` holds text")
  expect_all_refuse(with_column("time", as.Date("2020-01-01") + clean$time), "`time` holds dates")
  expect_all_refuse(within(clean, x[6] <- -Inf), "`x` is infinite in row 6")
  expect_all_refuse(with_column("x", as.list(clean$x)), "`x` is of type")
  expect_all_refuse(clean[0, ], "no rows")
  expect_all_refuse(with_column("x", NA_real_), "each has a missing value in `x`")
  expect_refusal(localsurv(Surv(time, status) ~ x, clean, weights = z), "`z` is a negative weight in rows")
})

test_that("numbers, dates and identifiers read as text do not become factors", {
  texts <- list(
    sub(".", ",", clean$z, fixed = TRUE), format(1000 * clean$x, big.mark = " "), replace(clean$x, 1, "n/a"),
    factor(clean$z), paste(clean$x %% 3 + 0.5, "%")
  )
  for (text in texts) expect_all_refuse(with_column("x", text), "`x` is text that looks like numbers")
  expect_all_refuse(with_column("x", format(as.Date("2020-01-01") + clean$x)), "`x` is text with")
  expect_warning(localsurv(Surv(time, status) ~ x, with_column("x", c("Yes", "yes ", "no", "no"))), "only in case")
})

test_that("terms that make no sense here are refused", {
  expect_refusal(localsurv(Surv(time, status) ~ x * z, clean), "interaction `x:z`")
  expect_all_refuse(clean, "`cluster\\(group\\)` cannot", Surv(time, status) ~ x + cluster(group))
  expect_all_refuse(clean, "`offset\\(z\\)` cannot", Surv(time, status) ~ x + offset(z))
  expect_refusal(localsurv(Surv(time, status) ~ poly(x, 2), clean), "has 2 columns")
  expect_all_refuse(clean, "must be a `Surv\\(\\)` object", time ~ x)
  expect_all_refuse(clean, "Cannot compute `age`", Surv(time, status) ~ age)
})

test_that("bad newdata is refused, whatever the workspace holds", {
  x <- 500
  fit <- localsurv(Surv(time, status) ~ x + group, clean, bandwidth = 200)
  for (reader in c(survfit, function(...) predict(..., times = 1))) {
    expect_refusal(reader(fit, data.frame(group = "a")), "no column `x`")
    expect_refusal(reader(fit, data.frame(x, group = c("a", "d"))), "\"d\" in row 2")
    expect_refusal(reader(fit, data.frame(x = "500", group = "a")), "`x` holds text")
    expect_refusal(reader(fit, data.frame(x = Inf, group = "a")), "`x` is infinite in row 1")
  }
})

test_that("a time that was read as text names the cells that are no numbers", {
  expect_all_refuse(with_column("time", replace(clean$time, 7, "#N/A")), "`time` holds text.*row 7: \"#N/A\"")
})

test_that("a file that was read wrongly is named as the cause", {
  fit <- function(text, ...) localcox(Surv(time, status) ~ age, read.csv(text = text, ...))
  expect_refusal(fit("time;status;age\n5;1;60\n7;0;55"), "read as one column.*read.csv2")
  expect_refusal(fit("time;status;age\n5,5;1;60\n7,5;0;55"), "read as one column.*read.csv2")
  expect_refusal(fit("time\tstatus\tage\n5\t1\t60\n7\t0\t55"), "read as one column.*read.delim")
  expect_refusal(fit("Trial,,\ntime,status,age\n5,1,60\n7,0,55"), "stand in a row.*skip")
  expect_refusal(fit("time,status,age\n5,1,60\n7,0,55", header = FALSE), "stand in a row.*header = TRUE")
  expect_refusal(fit("Time,status,age\n5,1,60\n7,0,55"), "has `Time`, which differs in case")
  expect_refusal(fit("time,status,age\n-,-,-\n5,1,60\n7,0,55"), 'See row 1: "-"')
  for (stray in c("a.", "**a**", "<b>a</b>&nbsp;", "\033[32ma\033[0m")) {
    data <- transform(simulated(), group = replace(as.character(group), 1, stray))
    expect_warning(localcox(Surv(time, status) ~ group, data), "stray mark", class = "localsurv_levels")
  }
  model <- localcox(Surv(time, status) ~ x + z, simulated())
  expect_refusal(predict(model, read.csv(text = "x;z\n1;2"), 1), "`newdata` has no column.*read.csv2")
})

test_that("a random effect is not read as a logical", {
  for (fit in c(localsurv, localaft, localcox, test_curves)) {
    expect_refusal(fit(Surv(time, status) ~ (x | z), simulated()), "random effect")
  }
  either <- localsurv(Surv(time, status) ~ (x > 0.5 | z > 0), simulated())
  expect_equal(either$covariates[[1]]$levels, c("FALSE", "TRUE"))
})
