test_that("an imported model predicts as its fit, for every kind of model", {
  for (name in names(export_cases())) {
    case <- export_cases()[[name]]
    model <- import_fit(exported_file(case, ".json"))
    expect_close(scored_columns(model, case), scored_columns(case$fit, case), 1e-6, name)
  }
})

test_that("the cases hold every kind of block that a Cox fit has", {
  blocks <- unlist(lapply(export_cases(), function(case) lapply(case$fit$hazards, `[[`, "blocks")), FALSE)
  blocks <- unlist(unname(blocks), FALSE)
  parts <- lapply(blocks, function(block) vapply(block$parts, `[[`, "", "part"))
  expect_setequal(unlist(parts), c("ordinary", "line", "missing", "bend", "index", "components", "random"))
  expect_setequal(lengths(parts), 1:2)
  expect_setequal(vapply(blocks, `[[`, 0, "shape"), 0:2)
})

test_that("risks of causes are exact on the whole grid, and far beyond the data are exact or missing", {
  case <- export_cases()$causes
  model <- import_fit(exported_file(case, ".json"))
  case$times <- model$grid
  case$new <- expand.grid(x = c(-9, -2, 0, 1, 3, 9), z = c(-20, -8, -3, 0, 3, 8), group = odd_levels, sex = c("f", "m"))
  found <- scored_columns(model, case)
  expect_close(found[!is.na(found)], scored_columns(case$fit, case)[!is.na(found)], 1e-6)
  expect_false(anyNA(found[case$new$x %in% 0:1 & abs(case$new$z) <= 3, ]))
})

test_that("a file of version 1 still reads, and gives what its fit gave", {
  saved <- readRDS(test_path("data", "models-version-1", "answers.rds"))
  for (name in names(saved)) {
    model <- import_fit(test_path("data", "models-version-1", paste0(name, ".json")))
    expect_close(scored_columns(model, saved[[name]]), saved[[name]]$answers, 1e-6, name)
  }
  expect_length(saved, 4)
})

test_that("saved fits of earlier formats are exported", {
  for (format in 1:2) {
    fits <- readRDS(test_path("data", paste0("fits-format-", format, ".rds")))$fits
    for (fit in fits[intersect(c("accelerated", "cox", "cox_causes"), names(fits))]) {
      case <- list(fit = fit, new = two_points, times = 1:2)
      expect_close(scored_columns(import_fit(exported_file(case, ".json")), case), scored_columns(fit, case), 1e-6)
    }
  }
})

test_that("the file does not grow with the rows, and has no event's time", {
  for (response in c(quote(Surv(time, status)), quote(Surv(time, event)))) {
    sizes <- vapply(c(4000, 24000), function(n) {
      data <- transform(export_rows(n, 3), status = status * (time < 2), time = pmin(time, 2))
      data$event[data$status == 0] <- "none"
      fit <- localcox(eval(bquote(.(response) ~ x + z)), data, flexible = FALSE)
      text <- readLines(exported_file(list(fit = fit, times = 1), ".json"))
      numbers <- as.double(regmatches(text, gregexpr("[0-9]+\\.[0-9]+(e-?[0-9]+)?", text))[[1]])
      expect_false(any(signif(data$time[data$status == 1], 11) %in% signif(numbers, 11)))
      nchar(text)
    }, 0)
    expect_lt(sizes[2], 1.1 * sizes[1])
  }
})

test_that("a free baseline says what it reveals, and a long one is thinned with a warning that is true", {
  data <- export_rows(4000, 3)
  fit <- localaft(Surv(time, status) ~ x, data, method = "stute", B = 0)
  file <- withr::local_tempfile(fileext = ".json")
  expect_message(expect_warning(export_fit(fit, file), class = "localsurv_thinned"), class = "localsurv_steps")
  model <- import_fit(file)
  expect_lt(file.size(file), 1e5)
  expect_lte(model$gap, 5e-4)
  expect_close(quietly(predict(model, data, 1)), quietly(predict(fit, data, 1)), model$gap)
})

test_that("an imported model warns where its answer is not exact, or not supported", {
  case <- export_cases()$flexible
  model <- import_fit(exported_file(case, ".json"))
  rows <- case$new[6:9, ]
  expect_silent(predict(model, rows))
  warning <- expect_warning(found <- predict(model, rows, 0.333), class = "localsurv_between")
  gap <- as.double(sub(".*off\\sby\\s([0-9.e-]*[0-9]).*", "\\1", conditionMessage(warning)))
  expect_close(found, quietly(predict(case$fit, rows, 0.333)), gap)
  expect_warning(predict(model, rows, 50), class = "localsurv_beyond")
  expect_warning(predict(model, case$new[1, ]), "`z`", class = "localsurv_outside")
  expect_warning(export_fit(case$fit, withr::local_tempfile(fileext = ".json"), 50), class = "localsurv_beyond")
  expect_equal(dim(predict(model, rows[0, ])), c(0, 3))
  expect_output(print(model), "Exported: +1.50, 0.25 and 0.00")
})

test_that("bad rows get an error or NA, and never another level's curve", {
  case <- export_cases()$missing
  model <- import_fit(exported_file(case, ".json"))
  row <- case$new[2, ]
  expect_refusal(predict(model, transform(row, group = "other")), "\"other\" in row 1, a level not in the fit")
  expect_refusal(predict(model, transform(row, site = 7)), "a level not in the fit")
  expect_refusal(predict(model, transform(row, x = "0.5")), "holds text")
  expect_refusal(predict(model, row[-1]), "no column `x`")
  expect_refusal(predict(model, row, type = "risk", cause = 2), "one kind of event")
  for (bad in list(transform(row, site = NA), transform(row, dose = 0))) {
    expect_true(all(is.na(quietly(predict(model, bad)))))
  }
  expect_equal(predict(model, transform(row, z = 0, group = " ")), predict(model, transform(row, z = 0, group = NA)))
})

test_that("what cannot be exported is refused by name", {
  data <- export_rows(100, 1)
  file <- withr::local_tempfile(fileext = ".json")
  exported <- function(terms) export_fit(localcox(stats::reformulate(terms, quote(Surv(time, status))), data), file)
  expect_refusal(exported("sin(x)"), "`sin\\(\\)` cannot be computed outside R")
  expect_refusal(exported("cut(x, c(0, 0.5, 1))"), "`cut\\(\\)`")
  expect_refusal(exported("splines::bs(x, 4)"), "bs\\(\\)`")
  expect_refusal(exported("I(x - mean(x))"), "depends on the other rows")
  data$day <- as.Date("2020-01-01") + data$count
  expect_refusal(exported("day"), "`day` cannot be exported")
  log <- function(x) x^2
  expect_refusal(export_fit(localcox(Surv(time, status) ~ linear(log(x)), data), file), "would not predict as the fit")
  expect_refusal(export_fit(localsurv(Surv(time, status) ~ x, data), file), "it is its rows")
  expect_refusal(export_fit(localaft(Surv(time, status) ~ x, data, bandwidth = 0.3, B = 0), file), "it is its rows")
  expect_false(file.exists(file))

  fit <- localcox(Surv(time, status) ~ x, data)
  expect_refusal(export_fit(fit, "model.txt"), "must end in")
  expect_refusal(export_fit(fit, sub("json$", "sql", file)), "`times` is needed")
  expect_refusal(export_fit(fit, sub("json$", "sql", file), 1, table = NA), "must be a name")
  expect_refusal(export_fit(fit, file, labels = c(y = "Age")), "named by variables")
  expect_refusal(export_fit(fit, file, Inf), "finite times")
  expect_refusal(export_fit(fit, file.path(file, "no.json")), "cannot be written")
})

test_that("a damaged, newer or oversized file is refused, and nothing in it is evaluated", {
  json <- readLines(exported_file(export_cases()$causes, ".json"), encoding = "UTF-8")
  file <- withr::local_tempfile(fileext = ".json")
  imported <- function(text) {
    writeBin(if (is.raw(text)) text else charToRaw(text), file)
    import_fit(file)
  }
  changed <- function(pattern, new) imported(sub(pattern, new, json))
  expect_refusal(changed("\"version\":1", "\"version\":2,\"more\":1"), "version 2, from a newer localsurv")
  expect_refusal(imported(substr(json, 1, 3000)), "is damaged: EOF")
  expect_refusal(changed("\"of\":\\[0", "\"of\":[9999"), "reads only those before it")
  expect_refusal(changed("\"stratum\":[0-9]+", "\"stratum\":9999"), "only values that there are")
  expect_refusal(changed("\"bins\":\\[0", "\"bins\":[77"), "has its bins")
  expect_refusal(changed("\"baseline\":\\[[^,]*", "\"baseline\":[-1"), "has its hazards")
  expect_refusal(changed("\"baseline\":\\[[^,]*", "\"baseline\":[1e999"), "out of range")
  expect_refusal(changed("\"op\":\"sum\"", "\"op\":\"{stop('run')}\""), "unknown variant `\\{stop")
  expect_refusal(changed("\"name\":\"x\"", "\"name\":\"\\\\u0000\""), "NUL")
  expect_refusal(imported(paste0("{\"a\":", strrep("[", 1e6))), "is damaged")
  for (text in list("", "[1]", "{}", "library(x)", as.raw(0:255), as.raw(c(123, 255)))) {
    expect_refusal(imported(text), "is not a model of localsurv")
  }
  expect_refusal(imported(raw(5e7 + 1)), "has 51 MB")
  expect_refusal(import_fit(tempdir()), "There is no file")

  model <- changed("\"name\":\"x\"", "\"name\":\"{stop('run')}\"")
  expect_refusal(predict(model, export_cases()$causes$new), "no column `\\{stop")
  expect_s3_class(imported(c(as.raw(c(0xef, 0xbb, 0xbf)), charToRaw(json))), "exported_fit")
})

test_that("a file with any one number changed is refused, or scores without a fault", {
  withr::local_seed(1)
  for (case in export_cases()[c("causes", "free", "weibull_causes")]) {
    file <- exported_file(case, ".json")
    json <- readLines(file, encoding = "UTF-8")
    places <- gregexpr("(?<=[[:,])[0-9]+(?=[],}])", json, perl = TRUE)[[1]]
    outcomes <- vapply(sample(length(places), 15, TRUE), function(place) {
      after <- substring(json, places[place] + attr(places, "match.length")[place], nchar(json))
      writeLines(paste0(substr(json, 1, places[place] - 1), sample(c(0, 3, 500), 1), after), file, useBytes = TRUE)
      tryCatch(class(quietly(predict(import_fit(file), case$new)))[1], localsurv_error = conditionMessage)
    }, "")
    expect_match(outcomes, "^matrix$|is\\sdamaged|newer")
  }
})
