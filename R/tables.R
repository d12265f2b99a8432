# A result that is a data frame, and also knows how to introduce and draw itself.

# `...` is what the plot method needs beyond the table.
new_table <- function(table, class, title, notes = NULL, ...) {
  rownames(table) <- NULL
  structure(table, about = list(title = title, notes = notes, ...), class = c(class, "localsurv_table", "data.frame"))
}

# Each of the `fields` of all `parts`, which are tables or matrices, one under the other.
bind_fields <- function(parts, fields) {
  sapply(fields, function(field) do.call(rbind, lapply(unname(parts), `[[`, field)), simplify = FALSE)
}

about <- function(table) {
  attr(table, "about")
}

#' @export
as.data.frame.localsurv_table <- function(x, ...) {
  structure(x, about = NULL, class = "data.frame")
}

# A part of the table no longer matches its plot or its notes, so it is a plain data frame.
#' @export
`[.localsurv_table` <- function(x, ...) {
  x <- as.data.frame(x)
  NextMethod()
}

#' @export
print.localsurv_table <- function(x, digits = 3, ...) {
  writeLines(c(strwrap(about(x)$title), ""))
  if (nrow(x) > 0) print(readable(as.data.frame(x), digits), digits = digits, row.names = FALSE)
  print_notes(about(x)$notes)
  invisible(x)
}

# The table as it is printed: without the labels that no row has, and with p-values that can be read.
readable <- function(table, digits) {
  if (!is.null(table[["p.heterogeneity"]])) {
    table$within[is.na(table$within)] <- "(all)"
  }
  optional <- c("shift", "value", "level", "covariate", "df", if (all(is.na(table[["time"]]))) "time")
  for (column in intersect(optional, names(table))) {
    values <- table[[column]]
    table[[column]] <- if (!all(is.na(values))) ifelse(is.na(values), "", format_values(values, digits))
  }
  for (column in intersect(c("p.value", "p.heterogeneity"), names(table))) {
    values <- table[[column]]
    table[[column]] <- ifelse(is.na(values), if (column == "p.value") "NA" else "", format_p_values(values))
  }
  table
}

format_p_values <- function(values) {
  ifelse(values < 1e-4, "<0.0001", trimws(formatC(values, digits = 2, format = "fg", flag = "#")))
}

name_p_values <- function(values) {
  sub("= <", "< ", paste("p =", format_p_values(values)))
}

print_notes <- function(notes) {
  if (length(notes) > 0) writeLines(c("", strwrap(notes)))
}

# The level of each of the coded `values` of the covariates `names`, and NA for a number.
level_names <- function(fit, names, values) {
  level <- function(name, value) {
    if (is_numeric_covariate(fit$covariates[[name]])) NA_character_ else fit$covariates[[name]]$levels[value]
  }
  unlist(Map(level, names, values), use.names = FALSE)
}

refuse_interval <- function(fit, what, way_out) {
  if (!has_exit_times(fit)) {
    fail("{.fn {what}} needs exit times, and these data are interval-censored.", i = way_out)
  }
}

# The rows of a formula as a fit has them, for functions that estimate no curve.
read_rows <- function(formula, data, weights) {
  frame <- read_frame(formula, data, weights)
  with_rows(new_fit(frame, call("localsurv"), "localsurv", estimator = "nonparametric"), frame)
}

dropped_note <- function(rows) {
  count <- length(rows$na.action)
  if (count > 0) paste(count, if (count == 1) "row was" else "rows were", "dropped for missing values.")
}
