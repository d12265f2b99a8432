# `predict()` on a lazy table: the exported query, over that table.

# The clause that keeps an engine from copying each layer's expressions into the next. DuckDB and Spark do not.
layer_fence <- function(connection) {
  if (inherits(connection, "SQLiteConnection")) {
    return(" LIMIT -1 OFFSET 0")
  }
  if (inherits(connection, c("PostgreSQLConnection", "PqConnection", "PostgreSQL"))) " OFFSET 0" else ""
}

# `given` names the arguments of the call.
predict_lazy <- function(fit, table, times, type, cause, given) {
  others <- setdiff(given, c("", "object", "newdata", "times", "cause", if (type %in% c("survival", "risk")) "type"))
  if (length(others) > 0) {
    fail(
      "A database gives only the survival and risks from time 0, so it cannot serve {.arg {others}}.",
      i = "Read the rows first, with {.fn dplyr::collect}."
    )
  }
  times <- check_exported_times(prediction_columns(fit, type, times), fit$response)
  if (!is_eventless_cause(cause, fit$response)) prediction_cause(fit, type, cause)
  model <- exported_model(fit, times, has_curve = FALSE)
  connection <- dbplyr::remote_con(table)
  columns <- colnames(table)
  table <- with_input_columns(dplyr::ungroup(table), model)
  for (taken in grep("^(survival_[0-9]+|risk(_[0-9]+){1,2}|lsv_.*)$", columns, TRUE, value = TRUE)) {
    fail("The table has a column {.var {taken}}, which is a name of the result.", i = "Rename it, or leave it out.")
  }
  quoted <- function(quote) function(text) enc2utf8(as.character(if (length(text) > 0) quote(connection, text)))
  name <- quoted(DBI::dbQuoteIdentifier)
  query <- model_sql(
    model, fit, paste0("(", enc2utf8(as.character(dbplyr::sql_render(table))), ")"), name, quoted(DBI::dbQuoteString),
    list(columns = name(columns), fence = layer_fence(connection))
  )
  warn_about_export(model, fit)
  scored <- in_database(
    dplyr::tbl(connection, dbplyr::sql(query)),
    "Check that the columns have the types that were fitted. SQLite needs its math functions."
  )
  if (type == "survival") {
    return(scored)
  }
  risks <- lapply(seq_along(times), function(time) {
    if (!is_competing(fit)) {
      return(call("-", 1, as.symbol(paste0("survival_", time))))
    }
    as.symbol(paste("risk", match(cause_name(cause, fit$response), declared_causes(fit$response)), time, sep = "_"))
  })
  names(risks) <- paste0("risk_", seq_along(times))
  dplyr::select(dplyr::mutate(scored, !!!risks), !!!lapply(c(columns, names(risks)), as.symbol))
}

# A table without the column of a random intercept's groups gets the average.
with_input_columns <- function(table, model) {
  absent <- Filter(function(input) !input$name %in% colnames(table), model$inputs)
  names(absent) <- vapply(absent, `[[`, "", "name")
  needed <- names(Filter(function(input) input$missing != "group", absent))
  if (length(needed) > 0) {
    fail("{.arg newdata} has no column {.var {needed}}.", i = "Give it every variable that the fit's formula uses.")
  }
  dplyr::mutate(table, !!!lapply(absent, function(input) dbplyr::sql("CAST(NULL AS INTEGER)")))
}
