data <- simulated(300)
points <- simulated(70, seed = 2)

# Something from every routine that spreads its work.
work <- function() {
  withr::local_seed(1)
  fit <- localsurv(Surv(time, status) ~ x + z + grade, data, estimator = "semiparametric")
  accelerated <- localaft(Surv(time, status) ~ x + group, data, B = 20)
  interval <- localsurv(Surv(left, right, type = "interval2") ~ x, inspected(), bandwidth = 0.3)
  quietly(c(
    fit$bandwidth, predict(fit, points, 1:3), predict(fit, points, type = "quantile", p = 0.2),
    survfit(fit, simultaneous = TRUE)$lower, survfit(fit, conf.type = "bootstrap", B = 21)$lower,
    rank_covariates(fit, B = 10)$upper, vcov(accelerated), survfit(accelerated)$upper, predict(accelerated, points, 1),
    survfit(interval, two_points, B = 15)$lower, predict(interval, points, 3), runif(1)
  ))
}
expected <- work()

test_that("the number of threads changes no bit", {
  for (threads in c(1, 5)) {
    expect_identical(withr::with_options(list(localsurv.threads = threads), work()), expected)
  }
  expect_refusal(withr::with_options(list(localsurv.threads = 0), work()), "localsurv.threads")
})

test_that("the portable path agrees with the vector path to 1e-12", {
  expect_equal(withr::with_options(list(localsurv.vectorised = FALSE), vector_instructions()), "portable")
  for (kernel in names(kernel_shapes)) {
    values <- function(vectorised) {
      withr::local_options(localsurv.vectorised = vectorised)
      fit <- localsurv(Surv(time, status) ~ x + z + grade + group, data, kernel = kernel)
      quietly(c(predict(fit, points, 1:3), predict(fit, points, 1:3, "rmst"), survfit(fit)$surv))
    }
    expect_close(values(TRUE), values(FALSE), 1e-12, kernel)
  }
})

local_workers <- function(frame = parent.frame()) {
  skip_on_cran()
  skip_if_not_installed("future")
  previous <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(previous), frame)
}

# What each worker has kept: the memory address of its copy, by its process.
kept_copies <- function() {
  look <- function() c(Sys.getpid(), rlang::obj_address(get("store", asNamespace("localsurv"))$kept))
  lapply(lapply(1:2, function(worker) future::future(look())), future::value)
}

test_that("the workers of a future plan give the same bits, and keep the fit until another comes", {
  local_workers()
  expect_identical(work(), expected)
  fit <- localsurv(Surv(time, status) ~ x, data, bandwidth = 0.3)
  first <- predict(fit, points, 1)
  copies <- kept_copies()
  expect_length(setdiff(vapply(copies, `[`, "", 1), Sys.getpid()), 2)
  expect_identical(predict(fit, points, 1), first)
  expect_identical(kept_copies(), copies)
  expect_false(identical(predict(update(fit, bandwidth = 0.6), points, 1), first))
  expect_identical(predict(fit, points, 1), first)
  # New workers have kept nothing.
  future::plan(future::sequential)
  future::plan(future::multisession, workers = 2)
  expect_identical(predict(fit, points, 1), first)
})

test_that("a worker that dies gives an error, and no partial result", {
  skip_on_os("windows")
  local_workers()
  dying <- function(part, fit) if (part == 2) tools::pskill(Sys.getpid(), tools::SIGKILL) else part
  expect_refusal(suppressWarnings(map_chunks(1:2, dying, fit = list(n = 1), task = "")), "worker .* has failed")
})

test_that("a forked child does not hang", {
  skip_on_os("windows")
  expect_identical(parallel::mclapply(1:2, function(child) work(), mc.cores = 2), list(expected, expected))
})

test_that("an interrupt stops long work and leaves R usable", {
  skip_on_cran()
  skip_on_os("windows")
  process <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  skip_if(any(grepl("^SigIgn:.*[2367abef]$", process)), "R was started with interrupts ignored")
  fit <- localsurv(Surv(time, status) ~ x + z, simulated(20000), bandwidth = 0.3)
  system(paste("(sleep 1; kill -INT", Sys.getpid(), ")"), wait = FALSE)
  outcome <- tryCatch(survfit(fit, times = 1, conf.type = "bootstrap", B = 1e5), interrupt = function(signal) "stopped")
  expect_equal(outcome, "stopped")
  expect_identical(work(), expected)
})

test_that("a time limit is an error that can be caught, and suppressMessages() hides the progress", {
  fit <- localsurv(Surv(time, status) ~ x, simulated(3000), bandwidth = 0.3)
  withr::local_options(cli.progress_show_after = 0)
  withr::defer(setTimeLimit())
  limited <- function() {
    setTimeLimit(elapsed = 0.7, transient = TRUE)
    tryCatch(survfit(fit, times = 1, conf.type = "bootstrap", B = 1e6), error = conditionMessage)
  }
  expect_match(toString(capture_messages(limited())), "Resampling")
  expect_equal(capture.output(outcome <- suppressMessages(limited()), type = "message"), character())
  expect_match(outcome, "time limit")
})

test_that("a panic in the core is an error with its cause", {
  fit <- fit_kinds()$cox
  expect_refusal(log_hazard_ratios(fit, typical_point(fit), 7), "fault in localsurv: .*index")
})

test_that("an answer that R has no memory for is R's error, and the next call works", {
  fit <- localcox(Surv(time, status) ~ x, simulated())
  withr::defer(mem.maxVSize(Inf))
  mem.maxVSize(gc()[2, 4] + 20)
  rows <- ceiling(mem.maxVSize() * 2^20 / 8 / 1000)
  expect_error(predict(fit, data.frame(x = rep(0.5, rows)), 1:1000 / 1000), "memory")
  mem.maxVSize(Inf)
  expect_length(predict(fit, two_points, 1), 2)
})
