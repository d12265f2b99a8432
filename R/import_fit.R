#' Read an exported model, and predict from it
#'
#' Reads the JSON file that [export_fit()] wrote. Nothing in the file is evaluated as code. A file that is damaged, of a
#' newer version or over 50 MB is refused.
#'
#' A Cox model is exact at the times that were exported, and at the round times that `print()` shows. Between those its
#' curve is a straight line, and `predict()` warns how far off that may be. Other models are exact at any time.
#' `predict()` also warns of a value outside the range of the data, and of a time beyond them. A row without a value
#' that the model needs gives `NA`, and an unknown level is an error.
#'
#' @param file A string: the path of the file.
#' @param object,x A model from `import_fit()`.
#' @param newdata A data frame with the model's variables.
#' @param times A numeric or `difftime` vector. By default, the times that were exported.
#' @param type A string. `"risk"` is the chance of having failed, by one `cause` if there are several.
#' @param cause A string or number: under competing risks, the cause whose `"risk"` is meant.
#' @param ... Not used.
#'
#' @return `import_fit()` gives a list of class `"exported_fit"`. `predict()` gives a numeric matrix with a row for each
#'   row of `newdata` and a column for each of `times`.
#' @examples
#' fit <- localaft(Surv(time, status) ~ arrhenius(temp), data = survival::imotor, dist = "lognormal")
#' model <- import_fit(export_fit(fit, tempfile(fileext = ".json")))
#' model
#' predict(model, data.frame(temp = c(130, 150)), times = 20000, type = "risk")
#' @export
import_fit <- function(file) {
  if (!utils::file_test("-f", check_path(file))) {
    fail("There is no file {.file {file}}.", i = "Give the path of a {.file .json} file from {.fn export_fit}.")
  }
  size <- file.size(file)
  check_file_size(size, "Check that {.fn export_fit} wrote it.")
  bytes <- if (size > 0) with_file(file, "read", readBin(normalizePath(file), "raw", size)) else raw()
  # Editors on Windows add a byte order mark.
  if (identical(utils::head(bytes, 3), as.raw(c(0xef, 0xbb, 0xbf)))) bytes <- bytes[-(1:3)]
  json <- if (length(grepRaw(as.raw(0), bytes, fixed = TRUE)) == 0) rawToChar(bytes) else ""
  json <- if (validUTF8(json)) `Encoding<-`(json, "UTF-8") else ""
  found <- call_core("export", list(step = "read", json = json), "Reading")
  switch(found[["refusal"]] %||% "",
    foreign = fail("{.file {file}} is not a model of localsurv.", i = "Give the JSON of {.fn export_fit}."),
    newer = fail(
      "{.file {file}} has version {found$detail[1]}, from a newer localsurv. This reads up to {found$detail[2]}.",
      i = "Update the package."
    ),
    damaged = fail("{.file {file}} is damaged: {found$detail}.", i = "Copy it again, or export the fit again.")
  )
  new_exported(c(found, json = json))
}

most_file_bytes <- 5e7

check_file_size <- function(bytes, way_out) {
  if (bytes > most_file_bytes) {
    fail("The file has {ceiling(bytes / 1e6)} MB, and a model may have {most_file_bytes / 1e6}.", i = way_out)
  }
}

new_exported <- function(fields) {
  structure(fields, class = "exported_fit")
}

# The `values` at the rising `times`, and the time `until` which each row has data.
score_exported <- function(model, inputs, times, cause = NULL) {
  check_size(as.double(nrow(inputs)) * length(times), "Ask for fewer {.arg times}, or fewer rows at a time.")
  request <- list(step = "score", json = model$json, inputs = inputs, times = times, cause = cause)
  values <- call_core("export", request, "Predicting")$values
  list(values = values[, seq_along(times), drop = FALSE], until = values[, length(times) + 1])
}

# The model's columns of `newdata`. That of a group is NULL if it is not there.
exported_columns <- function(model, newdata) {
  if (!is.data.frame(newdata)) {
    fail("{.arg newdata} must be a data frame with a column for each covariate, not {.cls {class(newdata)}}.")
  }
  columns <- as.list(newdata)
  for (name in names(Filter(function(column) NCOL(column) > 1, columns))) {
    own <- columns[[name]]
    labels <- if (tells_columns(colnames(own))) colnames(own) else seq_len(ncol(own))
    columns[paste0(name, ".", labels)] <- lapply(seq_along(labels), function(column) own[, column])
  }
  names <- vapply(model$inputs, `[[`, "", "name")
  absent <- setdiff(names[vapply(model$inputs, `[[`, "", "missing") != "group"], names(columns))
  if (length(absent) > 0) {
    check_file_read(absent, newdata, "newdata")
    fail("{.arg newdata} has no column {.var {absent}}.", i = "Give it every variable that the model uses.")
  }
  for (name in intersect(names, names(columns)[duplicated(names(columns))])) {
    fail("The data have more than one column named {.var {name}}.", i = "Rename or drop all but one.")
  }
  columns[names]
}

#' @rdname import_fit
#' @export
predict.exported_fit <- function(object, newdata, times = object$times, type = c("survival", "risk"), cause = NULL,
                                 ...) {
  check_no_dots(...)
  type <- check_choice(type)
  response <- list(name = object$time_name, units = object$time_unit[1], states = object$causes)
  response <- Filter(function(field) length(field) > 0 && !anyNA(field), response)
  times <- check_exported_times(times, response)
  cause <- prediction_cause(list(response = response), type, cause)
  columns <- exported_columns(object, if (!missing(newdata)) newdata)
  inputs <- input_matrix(object$inputs, columns, nrow(newdata))

  grid <- if (object$is_on_grid) object$grid else sort(unique(times))
  before <- grid[pmax(findInterval(times, grid), 1)]
  after <- grid[pmin(findInterval(times, grid, left.open = TRUE) + 1, length(grid))]
  at <- sort(unique(c(before, after)))
  found <- score_exported(object, inputs, at, cause)
  values <- found$values[, match(before, at), drop = FALSE]
  changes <- found$values[, match(after, at), drop = FALSE] - values
  values <- values + changes * rep(ifelse(after > before, (times - before) / (after - before), 0), each = nrow(values))
  warn_about_scores(object, inputs, times, found$until, changes)
  colnames(values) <- format_values(times, 7)
  if (type == "risk" && is.null(cause)) 1 - values else values
}

# `changes` are those of the answers between the two times of the grid around each of `times`.
warn_about_scores <- function(model, inputs, times, until, changes) {
  outside <- vapply(seq_along(model$inputs), function(place) {
    ends <- model$inputs[[place]]$range
    (abs(inputs[, place] - mean(ends)) > 0.52 * (ends[2] - ends[1])) %in% TRUE
  }, logical(nrow(inputs)))
  outside <- matrix(outside, nrow(inputs))
  # As in a fit: a trend is meant to go on, and of many covariates some are always outside.
  is_outside <- model$is_on_grid & rowMeans(outside) > if (ncol(outside) > 30) 0.1 else 0
  facts <- list(
    outside = which(is_outside), beyond = which(max(times) > until), between = times[colSums(changes != 0, TRUE) > 0]
  )
  messages <- c(support_messages["outside"], exported_messages)[names(Filter(length, facts))]
  if (length(messages) > 0) {
    caution_about(messages, list(
      outside = name_rows(facts$outside), beyond = name_rows(facts$beyond), between = name_some(facts$between),
      columns = vapply(model$inputs, `[[`, "", "name")[colSums(outside[facts$outside, , drop = FALSE]) > 0],
      asked = name_times(max(times)), gap = signif(max(abs(changes), 0, na.rm = TRUE), 2)
    ))
  }
}

exported_messages <- list(
  beyond = c(
    "!" = "For {beyond}, the data on such units do not reach the time {asked}.",
    i = "The result there is not supported. Ask for earlier times."
  ),
  between = c(
    "!" = "The file does not have the time {between}, so the result is interpolated, and may be off by {gap}.",
    i = "For exact numbers, give those {.arg times} to {.fn export_fit}."
  )
)

#' @rdname import_fit
#' @export
print.exported_fit <- function(x, ...) {
  describe <- function(input) {
    if (input$kind == "number") paste(format_values(input$range), collapse = " to ") else quote_some(input$levels)
  }
  shown <- utils::head(x$inputs, 20)
  fields <- c(
    Estimator = x$estimator, Causes = if (length(x$causes) > 0) quote_some(x$causes),
    Time = paste(c(x$time_name, x$time_unit), collapse = ", in "), Exported = name_some(x$times, 10),
    `Also exact at` = if (x$is_on_grid) name_some(setdiff(x$grid, x$times))
  )
  writeLines(paste(format(paste0(names(fields), ":")), fields))
  if (length(shown) > 0) {
    writeLines(c("", paste(format(encodeString(vapply(shown, `[[`, "", "name"))), "", vapply(shown, describe, ""))))
  }
  if (length(x$inputs) > length(shown)) cat("and", length(x$inputs) - length(shown), "more\n")
  invisible(x)
}
