# Why a data frame that was read from a file lacks the columns that the file has.

# Stops if it can tell why the variables `absent` are not in `data`, which is the argument `name`.
check_file_read <- function(absent, data, name) {
  if (any(length(absent) == 0, !is.data.frame(data), length(data) == 0)) {
    return(invisible())
  }
  refuse <- function(cause, way_out, .envir = parent.frame()) {
    fail("{.arg {name}} has no column {.var {absent}}.", x = cause, i = way_out, .envir = .envir)
  }
  text <- function(values) iconv(as.character(values), "UTF-8", "UTF-8", sub = "byte")
  first_rows <- lapply(Filter(is.atomic, utils::head(as.list(data), 200)), function(own) text(utils::head(own, 20)))
  cells <- c(text(utils::head(row.names(data), 20)), unlist(first_rows))
  counts <- vapply(names(file_readers), function(sign) sum(grepl(sign, cells, fixed = TRUE)), 0)
  # Commas in the text, as decimal marks, may have split the rows further.
  if (length(data) <= 3 && max(counts) >= max(min(nrow(data), 20) / 2, 1) && any(has_word(text(names(data)), absent))) {
    reader <- file_readers[[which.max(counts)]] # nolint: object_usage_linter. The message has it.
    refuse("The file seems to have been read as one column.", "For its separator, use {.code {reader}}.")
  }
  if (any(has_word(cells, absent))) {
    refuse(
      "The names of the columns seem to stand in a row of the data.",
      "Read the file with {.code header = TRUE}, and with {.arg skip} for the lines above its header."
    )
  }
  # A byte order mark, in each way that `make.names()` leaves it.
  fold <- function(names) tolower(gsub("^(X\\.U\\.FEFF\\.|X\\.+|\u00ef\\.+)|[^[:alnum:]]", "", text(names)))
  alike <- names(data)[fold(names(data)) %in% fold(absent)]
  if (length(alike) > 0) {
    refuse(
      "It has {.var {alike}}, which differ{?s/} in case, spaces or signs.",
      "Rename the columns. For signs before the first name, read the file with {.code fileEncoding = \"UTF-8-BOM\"}."
    )
  }
}

file_readers <- c(
  ";" = "read.csv2()", "\t" = "read.delim()", "|" = "read.csv(sep = \"|\")", "," = "read.csv()", " " = "read.table()"
)

# Whether each of the `texts` has one of the `words` whole.
has_word <- function(texts, words) {
  spaced <- function(text) paste0(" ", gsub("[^[:alnum:]]+", " ", text), " ")
  Reduce(`|`, lapply(spaced(utils::head(words, 50)), grepl, spaced(texts), fixed = TRUE))
}
