# data-raw/saved-fits.R wrote these files, each with the version of the package that introduced its format.
test_that("the saved fits of every format give the answers that they gave then", {
  for (version in seq_len(format_version)) {
    saved <- readRDS(test_path("data", paste0("fits-format-", version, ".rds")))
    for (kind in names(saved$fits)) {
      fit <- saved$fits[[kind]]
      expect_equal(fit$format_version, version)
      answers <- saved_answers(fit)
      expected <- saved$answers[[kind]]
      if (version == 1 && fit$bandwidth_method != "given") {
        # The allowance for bias is no part of a fit. These are the limits that the release gave.
        widened <- read.csv(test_path("data", "widened-format-1.csv"))
        expected$curves[c("lower", "upper")] <- widened[widened$kind == kind, c("lower", "upper")]
      }
      expect_equal(answers, expected, tolerance = 1e-7, label = kind)
      expect_output(print(summary(fit)), "Rows: +120 used")
    }
    if (version >= 3) {
      expect_true(is_wide(saved$wide))
      expect_equal(wide_answers(saved$wide), saved$wide_answers, tolerance = 1e-7)
    }
  }
})

test_that("a fit keeps the objects that its formulas use, and not its caller's others", {
  make <- function(data) {
    ballast <- runif(1e6)
    k <- 2
    halve <- function(values) values / k
    localsurv(Surv(time, status) ~ halve(x), data, estimator = "iglesias", censoring = ~ I(.time / k) + x)
  }
  fit <- make(simulated())
  bytes <- serialize(fit, NULL)
  expect_lt(length(bytes), 1e5)
  expect_identical(predict(unserialize(bytes), two_points, 1:2), predict(fit, two_points, 1:2))
})

test_that("a fit opens in a new R process", {
  skip_on_cran()
  file <- withr::local_tempfile()
  fits <- fit_kinds()
  saveRDS(list(fits = fits, points = two_points), file)
  script <- paste(
    "library(localsurv); file <- commandArgs(TRUE); saved <- readRDS(file);",
    "saveRDS(lapply(saved$fits, predict, saved$points, 2), file)"
  )
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  system2(file.path(R.home("bin"), "Rscript"), shQuote(c("-e", script, file)))
  expect_identical(readRDS(file), lapply(fits, predict, two_points, 2))
})

test_that("a fit from a newer format is refused", {
  fit <- fit_kinds()$accelerated
  fit$format_version <- format_version + 1L
  for (use in c(print, summary, survfit, coef, rank_covariates, function(fit) predict(fit, times = 1))) {
    expect_refusal(use(fit), "newer localsurv.*Update")
  }
})

test_that("a damaged fit gives our own error, or the same answer if the part is not needed", {
  damages <- lapply(list(~NULL, ~"text", ~ .x[-1], ~ NA * seq_along(.x)), rlang::as_function)
  answer_of <- function(fit) suppressMessages(predict(fit, two_points, 2))
  for (fit in fit_kinds()) {
    expected <- answer_of(fit)
    paths <- c(
      as.list(setdiff(names(fit), c("call", "smooth"))), lapply(names(fit$sample), function(name) c("sample", name)),
      lapply(names(fit$censoring), function(name) c("censoring", name))
    )
    for (path in paths) {
      for (damage in damages) {
        damaged <- fit
        damaged[[path]] <- damage(fit[[path]])
        answer <- tryCatch(answer_of(damaged), localsurv_error = function(error) expected)
        expect_identical(answer, expected, label = toString(path))
      }
    }
    fit$sample$exit <- rev(fit$sample$exit)
    # A Cox fit to intervals predicts without its rows.
    if (has_exit_times(fit) || !inherits(fit, "localcox")) expect_refusal(predict(fit, two_points, 2), "damaged")
  }
})

test_that("an unknown tag in a request is an error", {
  fit <- fit_kinds()$nonparametric
  request <- core_query(fit, typical_point(fit), start = 0, rows = "own")
  band <- list(type = "guess", level = 0.95, simultaneous = FALSE)
  expect_refusal(call_core("curves", c(request, list(band = band)), ""), "its type is the unknown \"guess\"")
  expect_refusal(call_core("guess", request, ""), "its task is the unknown")
  request$model$family <- "guess"
  expect_refusal(call_core("curves", request, ""), "its family is the unknown")
})

test_that("a slip in a request is a fault of the package, and only a broken fit is called damaged", {
  fit <- fit_kinds()$cox
  request <- core_query(fit, typical_point(fit), question = core_question(1))
  ask <- function(path, value) {
    request[[path]] <- value
    call_core("predict", request, "")
  }
  expect_refusal(ask(c("question", "caus"), 1), "fault in localsurv: it has the unknown field \"caus\"")
  expect_refusal(ask(c("model", "sample", "entri"), 1), "fault in localsurv: it has the unknown field \"entri\"")
  expect_refusal(call_core("predict", c(request, list(band = NULL)), ""), "fault in localsurv: .* field \"band\"")
  expect_refusal(ask(c("question", "remaining"), NULL), "fault in localsurv: its remaining cannot be read")
  expect_refusal(ask(c("question", "at"), c(2, 1)), "fault in localsurv: it should hold that times rise")

  hazard <- fit$hazards[[1]]
  with_hazard <- function(...) ask(c("model", "hazards"), list(utils::modifyList(hazard, list(...))))
  expect_refusal(with_hazard(covariance = NULL), "damaged: its covariance cannot be read")
  expect_refusal(with_hazard(covariance = c(hazard$covariance)), "damaged: its covariance cannot be read")
  expect_refusal(with_hazard(coefficients = 1), "damaged: it should hold that each column has a coefficient")
})
