# Columns as they come from files and databases, turned into numbers, dates, factors or text.

# Most columns are such, and need no further look. That matters where there are thousands.
is_bare_number <- function(column) {
  is.null(attributes(column)) && is.numeric(column)
}

plain_column <- function(column, name) {
  if (inherits(column, "AsIs")) {
    class(column) <- setdiff(class(column), "AsIs")
  }
  if (!is.object(column) || inherits(column, c("factor", "Date", "POSIXct", "difftime", "Surv", "data.frame"))) {
    return(column)
  }
  if (isS4(column) && inherits(column, c("Period", "Interval", "Duration"))) {
    return(lubridate_column(column, name))
  }
  switch(c(intersect(class(column), c("POSIXlt", "integer64", "hardhat_importance_weights")), "other")[1],
    POSIXlt = as.POSIXct(column),
    integer64 = integer64_column(column, name),
    hardhat_importance_weights = relative_weights(as.vector(unclass(column))),
    if (is.atomic(column)) without_labels(column) else column
  )
}

# Weights whose scale means nothing. Unless they are equal, some then have fractions, and so all are sampling weights.
relative_weights <- function(weights) {
  weights / max(weights[is.finite(weights)], .Machine$double.xmin)
}

# Its bits are not those of a double, and only bit64 can read them.
integer64_column <- function(column, name) {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    fail("{.var {name}} holds 64-bit integers.", i = "Install the bit64 package, which can read them.")
  }
  bit64::as.double.integer64(column)
}

# A duration is held in seconds, whatever it was made of, and the other spans have no one unit.
lubridate_column <- function(column, name) {
  if (!inherits(column, "Duration")) {
    refuse_span(name)
  }
  structure(as.vector(column@.Data), units = "secs", is_duration = TRUE, class = "difftime")
}

refuse_span <- function(name) {
  fail(
    "{.var {name}} is a span of time from lubridate, whose unit is not the one that it shows.",
    i = "Make it a column of numbers first, as by {.code lubridate::time_length({name}, \"days\")}."
  )
}

# Drops a class and its labels. SPSS files can declare codes such as 99 to be missing.
without_labels <- function(column) {
  values <- structure(as.vector(unclass(column)), dim = dim(column))
  missing_range <- attr(column, "na_range") %||% c(Inf, -Inf)
  if (inherits(column, "haven_labelled_spss")) {
    is_in_range <- is.numeric(values) & values >= missing_range[1] & values <= missing_range[2]
    values[values %in% attr(column, "na_values") | is_in_range] <- NA
  }
  values
}

# A plain vector with one value for each of `rows` rows.
single_column <- function(column, name, rows) {
  if (all(is_bare_number(column), length(column) == rows)) {
    return(column)
  }
  column <- plain_column(column, name)
  if (any(!is.atomic(column), is.null(column), is.complex(column), is.raw(column))) {
    fail("{.var {name}} is of type {.cls {class(column)}}.", i = "Make it a column of numbers or a factor.")
  }
  if (NCOL(column) != 1) {
    fail("{.var {name}} has {NCOL(column)} columns.", i = "Give each covariate as a term of its own.")
  }
  if (length(column) != rows) {
    fail(
      "{.var {name}} has {length(column)} value{?s}, but there {cli::qty(rows)}{?is/are} {rows} row{?s}.",
      i = "Give it one value for each row."
    )
  }
  if (is.array(column)) as.vector(column) else column
}

is_categorical <- function(column) {
  is.factor(column) || is.character(column) || is.logical(column)
}

# What a column's values are, in words. Columns of one kind can stand in for each other.
column_kind <- function(column) {
  kinds <- c(Date = "dates", POSIXct = "date-times", difftime = "time differences")
  kind <- kinds[inherits(column, names(kinds), which = TRUE) > 0]
  if (length(kind) > 0) unname(kind) else if (is_categorical(column)) "categories" else "numbers"
}

# `read.csv()` leaves an empty cell of a text column as "".
blank_to_missing <- function(column) {
  if (is.character(column) || is.factor(column)) {
    values <- if (is.factor(column)) levels(column) else unique(column)
    blanks <- values[grepl("^\\s*$", values, useBytes = TRUE)]
    if (length(blanks) > 0) column[column %in% blanks] <- NA
  }
  column
}

# Refuses numbers, dates or identifiers that were read as text: each would become a level of its own.
check_text <- function(column, name) {
  values <- as.character(unique(column))
  # Whole numbers are not read as text, so a factor of them was made on purpose.
  if (is.factor(column) && all(grepl("^\\s*[0-9]+\\s*$", values, useBytes = TRUE))) {
    return(invisible())
  }
  if (looks_like_numbers(values, is_factor = is.factor(column))) {
    fail(
      "{.var {name}} is text that looks like numbers: {quote_some(values[order(!is_no_number(values))])}.",
      i = "Convert it with {.fn as.numeric}, or read the file with the right decimal mark and missing-value codes.",
      i = "If the values are categories, write {.code factor({name})} in the formula."
    )
  }
  if (length(values) > max(20, length(column) / 2)) {
    fail(
      "{.var {name}} is text with {length(values)} different values in {length(column)} rows: {quote_some(values)}.",
      i = "Convert it to numbers or dates, or leave it out if it is an identifier.",
      i = "If the values are categories, write {.code factor({name})} in the formula."
    )
  }
}

spelt_out <- function(text) {
  codes <- utf8ToInt(text)
  paste(ifelse(codes < 128, intToUtf8(codes, TRUE), sprintf("<U+%04X>", codes)), collapse = "")
}

# Warns of levels that look alike. Only text is likely to differ in case by mistake.
check_twins <- function(levels, name, is_text) {
  valid <- iconv(enc2utf8(levels), "UTF-8", "UTF-8", sub = "byte")
  folded <- utf8::utf8_normalize(valid, map_case = is_text, map_compat = TRUE, remove_ignorable = TRUE)
  folded <- trimws(gsub("\\s+", " ", folded))
  # What typing, and copying from a terminal or a page, leave around a word.
  if (is_text) folded <- sub("^\\*\\*(.+)\\*\\*$", "\\1", gsub("</?[a-z]+>|&nbsp;|[.,;]$", "", cli::ansi_strip(folded)))
  twins <- which(folded %in% folded[duplicated(folded)])
  if (length(twins) > 0) {
    caution(
      "{.var {name}} has levels that differ only in case or spaces, a stray mark, or how a letter is coded:
       {quote_some(vapply(valid[twins], spelt_out, ''))}.",
      i = "If they mean the same, merge them: {.fn trimws}, {.fn tolower} and {.fn utf8::utf8_normalize} may help.",
      class = "levels"
    )
  }
}

# A few small whole numbers, such as grades, may well be categories, and a factor was perhaps made on purpose.
looks_like_numbers <- function(values, is_factor) {
  is_number <- grepl("^[^A-Za-z0-9(\\[]*[0-9][^A-Za-z/:+-]*([eE][+-]?[0-9]+)?\\s*$", values, useBytes = TRUE)
  numbers <- values[is_number]
  is_whole <- grepl("^\\s*[0-9]{1,2}\\s*$", numbers, useBytes = TRUE)
  is_measured <- if (is_factor) length(numbers) > 20 && !all(is_whole) else length(numbers) > 10 || !all(is_whole)
  codes <- c("n/?a", "#n/a", "n\\.a\\.", "nan", "null", "[-.?*]+", if (!is_factor) c("missing", "unknown", "not .*"))
  is_code <- grepl(paste0("^\\s*(", paste(codes, collapse = "|"), ")\\s*$"), values, TRUE, useBytes = TRUE)
  (is_measured && mean(is_number) > 0.6) || (length(numbers) > 1 && any(is_code) && all(is_number | is_code))
}

# Stops at rows whose `values` are `bad`.
check_rows <- function(bad, rows, name, problem, way_out) {
  if (any(bad, na.rm = TRUE)) {
    fail("{.var {name}} {problem} in {name_rows(rows[which(bad)])}.", i = way_out)
  }
}

check_finite <- function(column, rows, name) {
  # A sum is the quickest look at every row.
  if (is.double(column) && !is.finite(sum(unclass(column))) && any(is.infinite(extremes(column)))) {
    way_out <- "Correct those rows, or set them to NA to leave them out."
    check_rows(is.infinite(column), rows, name, "is infinite", way_out)
  }
}

# The least and the greatest of 0 and the values. Unlike a test of each row, this copies nothing.
extremes <- function(values) {
  if (is.object(values)) {
    values <- unclass(values)
  }
  c(min(values, 0, na.rm = TRUE), max(values, 0, na.rm = TRUE))
}
