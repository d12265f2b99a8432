# An exported model as a query. The core writes it, and is given the user's names and levels already quoted.

# PostgreSQL's limit is 1,664, and SQLite's 2,000.
most_sql_columns <- 1500

sql_quote <- function(text, mark) {
  paste0(mark, gsub(mark, strrep(mark, 2), text, fixed = TRUE), mark, recycle0 = TRUE)
}

# The greatest ratio of two causes' shapes, which sets the nodes of the integral of a risk. Where the shapes depend on
# covariates, it allows for units beyond the data.
shape_ratio <- function(fit) {
  is_shape <- if (is_parametric(fit) && is_competing(fit)) estimate_parts(fit$law) == "shape"
  if (!any(is_shape)) {
    return(1)
  }
  design <- fit$law$design[, is_shape[seq_len(ncol(fit$law$design))], drop = FALSE]
  log_shapes <- asplit(design %*% matrix(fit$law$estimates[is_shape], ncol(design)), 2)
  exp(max(do.call(pmax, log_shapes) - do.call(pmin, log_shapes))) * if (ncol(design) > 1) 2 else 1
}

# `table` is SQL. `name` and `string` quote, and `known` has the table's `columns` and its engine's `fence`.
model_sql <- function(model, fit, table, name = function(text) sql_quote(text, "\""),
                      string = function(text) sql_quote(text, "'"), known = NULL) {
  target <- list(
    table = table, columns = name(vapply(model$inputs, `[[`, "", "name")),
    levels = lapply(model$inputs, function(input) string(input$levels)), shape_ratio = shape_ratio(fit), known = known
  )
  statement <- call_core("export", list(step = "sql", json = model$json, target = target), "Writing the query")
  if (statement$width + length(known$columns) > most_sql_columns) {
    fail(
      "The query would need {statement$width + length(known$columns)} columns, and databases take {most_sql_columns}.",
      i = "Ask for fewer {.arg times}, or use fewer covariates. Or export to {.file .json}."
    )
  }
  statement$text
}

sql_file <- function(model, fit, table) {
  if (!is.character(table) || !length(table) %in% 1:3 || anyNA(table) || !all(nzchar(table))) {
    fail("{.arg table} must be a name.", i = "With a schema, give both, as in {.code c(\"fleet\", \"cars\")}.")
  }
  times <- paste0(seq_along(model$times), ": ", format_values(model$times, 15))
  # A line break would end the comment.
  causes <- gsub("[[:cntrl:]\u2028\u2029]", " ", as_utf8(as.character(declared_causes(fit$response))))
  notes <- c(
    paste0("A ", model$estimator, " model from localsurv. A row that it cannot score gets NULL."),
    paste("Times:", toString(times)),
    if (is_competing(fit)) paste("Causes:", toString(paste0(seq_along(causes), ": ", causes)))
  )
  query <- model_sql(model, fit, paste(sql_quote(as_utf8(table), "\""), collapse = "."))
  paste(c(paste("--", notes), query), collapse = "\n")
}
