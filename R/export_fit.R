#' Hand a model over, as JSON, SQL or a web page
#'
#' Writes a model that holds no row of the data, in the form that the ending of `file` names. Each form agrees with
#' [predict()][predict.localsurv] to 1e-6, and its size does not grow with the rows. It has the estimates, and not their
#' intervals.
#'
#' * **`.json`** is a documented, versioned format, which [import_fit()] reads, and from which a scorer can be written
#'   in any language: see `docs/model-format.md` in the package's repository.
#' * **`.sql`** is one `SELECT` that gives the columns of `table`, and then `survival_1`, `survival_2` and so on, one
#'   for each of `times`. With causes, it also gives `risk_<cause's number>_<time's number>`. It runs on DuckDB,
#'   PostgreSQL, and SQLite from 3.35 with its math functions. A row with an unknown level, or without a value that the
#'   fit needs, gets `NULL`. A new group of a random intercept gets the average. Numbers must be in numeric columns, and
#'   a missing value must be `NULL`: SQLite's `.import` of a CSV file gives neither. Spark 3.5 runs it with
#'   `spark.sql.ansi.enabled` and `spark.sql.ansi.doubleQuotedIdentifiers`, but gives `NULL` for a level with `'` or a
#'   backslash.
#' * **`.html`** is one page that needs no network. It has a field for each covariate, and shows the curve, the risks at
#'   `times`, and what drives them beside a unit with the data's medians and commonest levels.
#'
#' @section Terms:
#' Outside R, a term may use arithmetic, comparisons, `&`, `|`, `!`, `abs()`, `log()`, `log1p()`, `log2()`, `log10()`,
#' `exp()`, `sqrt()`, `pmin()`, `pmax()`, `is.na()`, `factor()`, [arrhenius()], and `ns()` and `poly()` of one variable.
#' A term of factors alone may use anything. Another function is refused by name, and so is a date. The column `TP53` of
#' a matrix `X` is called `X.TP53`. SQL and the page take at most 1,000 variables.
#'
#' @section What the file reveals:
#' * The names of the variables, all their levels and the commonest one, and the groups of random intercepts with
#'   their effects. A level or group of one unit tells of that unit.
#' * Each number's range and median, rounded to two digits.
#' * The coefficients and the knots of splines, which may be values in the data. The outer knots are the least and the
#'   greatest value, and a flexible number with up to 17 values has a knot at each.
#' * For [localcox()], each stratum's baseline at `times`, and except in SQL at some fifty round times. That shows
#'   whether an event lay between two of them. It has no event's time.
#' * For [localaft()] without a law, **the steps of the baseline**: each event's time divided by its unit's time ratio.
#'   Who knows a unit's covariates may work out its time from those, so a message says so. Beyond 2,000 steps, the
#'   baseline is thinned to that many, and the export warns that it agrees with `predict()` only to 5e-4.
#'
#' @param fit A fit from [localcox()] or [localaft()]. A kernel fit is its rows, and is refused.
#' @param file A string: the path to write, ending in `.json`, `.sql` or `.html`.
#' @param times A numeric or `difftime` vector: the times at which risks are wanted. SQL needs them. Else the default
#'   is a few round times.
#' @param table A string: the table or view that the SQL reads. For one in a schema, a character vector of both names.
#' @param labels A named character vector: what the page calls the variables and the time, such as
#'   `c(size = "Tumour size (mm)", rfstime = "Days")`. Levels and causes keep their names.
#' @param title A string: the page's heading.
#'
#' @return `file`, invisibly.
#' @seealso [import_fit()].
#' @examples
#' gbsg <- survival::gbsg
#' fit <- localcox(Surv(rfstime, status) ~ age + size + nodes + pgr + linear(hormon), gbsg)
#' file <- export_fit(fit, tempfile(fileext = ".json"), times = c(730, 1826))
#' predict(import_fit(file), survival::gbsg[1:3, ])
#'
#' query <- export_fit(fit, tempfile(fileext = ".sql"), times = 1826, table = "patients")
#' page <- export_fit(
#'   fit, tempfile(fileext = ".html"), times = c(730, 1826), title = "Recurrence of breast cancer",
#'   labels = c(rfstime = "Days", size = "Tumour size (mm)", nodes = "Positive nodes")
#' )
#' @export
export_fit <- function(fit, file, times, table = "units", labels = NULL, title = NULL) {
  fit <- check_fitted(fit)
  form <- tolower(sub(".*\\.", "", basename(check_path(file))))
  if (!form %in% c("json", "sql", "html")) {
    fail("{.arg file} must end in {.file .json}, {.file .sql} or {.file .html}.", i = "The ending chooses the form.")
  }
  if (!is.null(title) && !rlang::is_string(title)) {
    fail("{.arg title} must be one string.")
  }
  times <- check_exported_times(if (missing(times)) default_times(fit, form) else times, fit$response)
  model <- exported_model(fit, times, has_curve = form != "sql", labels, if (!is.null(title)) as_utf8(title))
  if (form != "json" && length(model$inputs) > most_shown_inputs) {
    fail(
      "The fit has {length(model$inputs)} variables, and a query or a page takes {most_shown_inputs}.",
      i = "Export it to {.file .json}."
    )
  }
  text <- switch(form, json = model$json, sql = sql_file(model, fit, table), html = page_file(model))
  if (form == "json") check_file_size(nchar(text, "bytes"), "Use fewer strata, causes or {.arg times}.")
  with_file(file, "written", writeBin(charToRaw(paste0(enc2utf8(text), "\n")), file))
  warn_about_export(model, fit)
  note_steps(fit)
  invisible(file)
}

most_shown_inputs <- 1000

default_times <- function(fit, form) {
  if (form == "sql") {
    fail("{.arg times} is needed for SQL.", i = "Give the times at which the query is to give the survival.")
  }
  times <- round_times(fit, 4)
  times[times > 0 & times <= last_time(fit)]
}

note_steps <- function(fit) {
  if (inherits(fit, "localaft") && !is_parametric(fit)) {
    cli::cli_inform(
      c(
        "The file has the baseline's steps. Who knows a unit's covariates may work out its time from them.",
        i = "If that matters, export a fit with a {.arg dist}, or from {.fn localcox}."
      ),
      class = "localsurv_steps"
    )
  }
}

check_path <- function(file) {
  if (!rlang::is_string(file) || !nzchar(file)) {
    fail("{.arg file} must be one path.")
  }
  file
}

# Evaluates `code`, and names the file if that fails.
with_file <- function(file, done, code) {
  refuse <- function(condition) {
    fail("{.file {file}} cannot be {done}.", x = "{conditionMessage(condition)}", i = "Check its folder and its name.")
  }
  found <- tryCatch(code, warning = identity, error = identity)
  if (inherits(found, "condition")) refuse(found) else found
}

check_labels <- function(labels, names) {
  if (!is.null(labels) && (!is.character(labels) || anyNA(labels) || !all(rlang::names2(labels) %in% names))) {
    fail("{.arg labels} must be text that is named by variables of the fit.", i = "Those are {quote_some(names)}.")
  }
  stats::setNames(as.list(as_utf8(labels)), names(labels))
}

check_exported_times <- function(times, response) {
  times <- check_times(times, "times", response)
  if (!length(times) %in% 1:1000 || any(times == Inf)) {
    fail("{.arg times} must be from 1 to 1,000 finite times.", i = "Give those at which risks are wanted.")
  }
  times + 0
}

warn_about_export <- function(model, fit) {
  if (model$gap > 0) {
    caution(
      "The baseline has too many steps, and is thinned. It agrees with {.fn predict} to {signif(model$gap, 2)}.",
      i = "A fit with a {.arg dist}, or from {.fn localcox}, is exported exactly.", class = "thinned"
    )
  }
  if (model$is_on_grid && max(model$times) > last_time(fit)) {
    caution(
      "The data end by {name_times(last_time(fit))}, and the curves stay level from there to {max(model$times)}.",
      i = "Ask for earlier {.arg times}, or extrapolate with a {.arg dist} in {.fn localaft}.", class = "beyond"
    )
  }
}
