# Errors and warnings. Users' text goes into a message only through `{}`, so that it stays text.

fail <- function(..., class = NULL, parent = NULL, .envir = parent.frame()) {
  cli::cli_abort(c(...), class = c(class, "localsurv_error"), parent = parent, call = user_call(), .envir = .envir)
}

caution <- function(..., class, .envir = parent.frame()) {
  cli::cli_warn(c(...), class = c(paste0("localsurv_", class), "localsurv_warning"), .envir = .envir)
}

# One warning with the bullets of all `messages`, and a class for each one's name. They are filled in from `facts`.
caution_about <- function(messages, facts) {
  bullets <- unlist(unname(messages))
  names(bullets)[1] <- ""
  caution(bullets, class = names(messages), .envir = list2env(facts, parent = topenv()))
}

# The outermost call into this package, which is the one that the user wrote.
user_call <- function() {
  for (frame in seq_len(sys.nframe())) {
    if (identical(environment(sys.function(frame)), environment(user_call))) {
      return(sys.call(frame)[1])
    }
  }
}

# Evaluates `code` without the package's warnings of the given classes.
without_cautions <- function(code, classes = "warning") {
  suppressWarnings(code, classes = paste0("localsurv_", classes))
}

with_commas <- function(count) {
  formatC(round(count), format = "f", digits = 0, big.mark = ",")
}

# "1 event", or "2.5 events".
count_of <- function(count, noun) {
  paste0(format(count, scientific = FALSE), " ", noun, if (count != 1) "s")
}

# "row 3", or "rows 3, 7 and 9".
name_rows <- function(rows) {
  paste(if (length(rows) == 1) "row" else "rows", name_some(rows))
}

name_some <- function(items, most = 5) {
  shown <- format(utils::head(items, most), trim = TRUE, justify = "none", scientific = FALSE)
  if (length(items) > most) {
    shown <- c(shown, paste(length(items) - most, "more"))
  }
  last <- length(shown)
  if (last < 2) shown else paste(toString(shown[-last]), "and", shown[last])
}

quote_some <- function(text) {
  name_some(encodeString(as.character(text), quote = "\""))
}

# Refuses, before any work, a result of so many numbers.
check_size <- function(numbers, way_out) {
  limit <- check_number(getOption("localsurv.max_gb", 2), "options(localsurv.max_gb)", above = 0, finite = FALSE)
  needed <- 8 * numbers / 1e9
  if (needed > limit) {
    fail(
      "The result would take about {signif(needed, 2)} GB of memory, and the limit is {limit} GB.",
      i = way_out,
      i = "Or raise the limit with {.code options(localsurv.max_gb = {ceiling(needed)})}."
    )
  }
}
