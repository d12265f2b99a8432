# Checks of single arguments. Each returns the argument in the form that the rest of the package uses.

check_flag <- function(value, name) {
  if (!rlang::is_bool(value)) {
    fail("{.arg {name}} must be {.code TRUE} or {.code FALSE}.")
  }
  isTRUE(value)
}

check_number <- function(value, name, above = -Inf, below = Inf, finite = TRUE) {
  value <- plain_column(value, name)
  is_number <- is.numeric(value) && length(value) == 1 && !is.na(value)
  if (!is_number || !all(value > above, value < below || (!finite && below == Inf))) {
    fail("{.arg {name}} must be one number{name_bounds(above, below)}.")
  }
  as.double(value)
}

name_bounds <- function(above, below) {
  paste(c(if (above > -Inf) paste(" above", above), if (below < Inf) paste(" below", below)), collapse = " and")
}

check_count <- function(value, name, least = 1, most = 1e6) {
  if (!rlang::is_scalar_integerish(value, finite = TRUE) || value < least || value > most) {
    fail("{.arg {name}} must be a whole number from {least} to {format(most, scientific = FALSE)}.")
  }
  as.double(value)
}

# A number of bootstrap samples, where 0 means none.
check_replicates <- function(B) {
  if (check_count(B, "B", least = 0) == 1) {
    fail("{.arg B} must be 0, or at least 2: one bootstrap sample has no spread.")
  }
  as.double(B)
}

# As `match.arg()`, with an error that names the argument.
check_choice <- function(value, choices = eval(formals(sys.function(sys.parent()))[[name]])) {
  name <- as.character(substitute(value))
  # A caller may pass on the default of an earlier release, which had fewer choices.
  if (length(value) > 1 && identical(value, utils::head(choices, length(value)))) {
    return(choices[1])
  }
  chosen <- if (rlang::is_string(value)) pmatch(value, choices) else NA
  if (is.na(chosen)) {
    fail("{.arg {name}} must be one of {.or {.val {choices}}}.")
  }
  choices[chosen]
}

# A misspelt argument would otherwise be ignored without a word.
check_no_dots <- function(...) {
  if (...length() > 0) {
    given <- rlang::names2(rlang::enexprs(...))
    given[given == ""] <- "(unnamed)"
    fail("Unknown argument{?s}: {.arg {given}}.", i = "Check the spelling against the help page.")
  }
}

# Times in the unit of `response`.
check_times <- function(times, name, response) {
  times <- plain_column(times, name)
  if (inherits(times, "difftime")) {
    if (is.null(response$units)) {
      fail(
        "{.arg {name}} is a {.cls difftime}, but the unit of {.var {response$name}} is not known.",
        i = "Give plain numbers in that unit."
      )
    }
    times <- as.double(times, units = response$units)
  }
  if (!is.numeric(times) || anyNA(times) || any(times < 0)) {
    fail("{.arg {name}} must be times: numbers of 0 or more, with none missing.")
  }
  as.double(times)
}

check_time <- function(time, name, response) {
  time <- check_times(time, name, response)
  if (length(time) != 1 || time == Inf) {
    fail("{.arg {name}} must be one finite time.")
  }
  time
}

# TRUE, FALSE or a time bandwidth.
check_smooth <- function(smooth, response) {
  if (is.logical(smooth)) {
    return(check_flag(smooth, "smooth"))
  }
  check_number(check_time(smooth, "smooth", response), "smooth", above = 0)
}

# One or more of the choices that the calling function's default lists.
check_choices <- function(values) {
  name <- as.character(substitute(values))
  choices <- eval(formals(sys.function(sys.parent()))[[name]])
  if (!is.character(values) || length(values) == 0 || anyNA(pmatch(values, choices))) {
    fail("{.arg {name}} must be among {.val {choices}}.")
  }
  choices[pmatch(values, choices)]
}
