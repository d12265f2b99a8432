# The left side of the formula. The arguments of `Surv()` are read here, not by `Surv()`, which turns a bad value
# into NA without naming it and drops the unit of a difftime.

# The `type` of censoring, and the columns `time`, `time2` and `event` with their `names`.
read_response <- function(expression, mask) {
  response <- if (is_survival_call(expression, "Surv")) {
    surv_arguments(expression, mask)
  } else {
    surv_columns(evaluate(expression, mask), term_name(expression))
  }
  rows <- NROW(response$columns$time)
  response$columns <- Map(single_column, response$columns, response$names[names(response$columns)], rows)
  times <- intersect(c("time", "time2"), names(response$columns))
  response$units <- response$units %||% unlist(lapply(Filter(is_difftime, response$columns[times]), units))[[1]]
  response$columns[times] <- lapply(times, function(part) {
    time_column(response$columns[[part]], response$names[[part]], response$units, response$origin)
  })
  if (nlevels(response$columns$event) > 2 && response$type %in% c("right", "counting")) {
    return(with_causes(response))
  }
  if (!is.null(response$columns$event)) {
    response$shift <- status_shift(response$columns$event, response$names[["event"]], response$type)
    response$columns$event <- if (response$shift == 0) as.double(response$columns$event) else response$columns$event - 1
  }
  response
}

# A factor as the status: its first level is censoring, and the others are the `states` of competing risks.
with_causes <- function(response) {
  status <- blank_to_missing(response$columns$event)
  levels <- grep("\\S", levels(status), value = TRUE)
  name <- response$names[["event"]]
  if (length(levels) < 3) {
    status_shift(factor(status, levels), name, response$type)
  }
  if (!means_censored(levels[1]) && any(means_censored(levels))) {
    fail(
      "The first level of {.var {name}} must mean censored, and it is {quote_some(levels[1])}.",
      i = "Write {.code relevel({name}, {quote_some(levels[means_censored(levels)][1])})}."
    )
  }
  cause <- match(status, levels) - 1
  response$columns[c("event", "cause")] <- list(as.double(cause > 0), cause)
  c(response, list(shift = 0, censored = levels[1], states = levels[-1]))
}

means_censored <- function(values) {
  pattern <- "^(0|no|none|false|ok|cens.*|right.?cens.*|alive|living|running|working|susp.*|surviv.*|active|.*free)$"
  grepl(pattern, trimws(values), ignore.case = TRUE, useBytes = TRUE)
}

is_difftime <- function(value) {
  inherits(value, "difftime")
}

surv_arguments <- function(expression, mask) {
  arguments <- tryCatch(as.list(match.call(survival::Surv, expression))[-1], error = function(error) list())
  parts <- arguments[intersect(c("time", "time2", "event"), names(arguments))]
  is_multistate <- identical(evaluate(arguments$type, mask), "mstate")
  type <- (if (!is_multistate) evaluate(arguments$type, mask)) %||% if (length(parts) == 3) "counting" else "right"
  type <- check_choice(type, c("right", "left", "counting", "interval", "interval2"))
  if (length(parts) == 2 && type != "interval2") {
    names(parts)[2] <- "event"
  }
  needed <- list(right = 1:2, left = 2, counting = 3, interval = 3, interval2 = 2)[[type]]
  if (!length(parts) %in% needed || names(parts)[1] != "time") {
    fail("{.code {deparse1(expression)}} has the wrong arguments.", i = "See {.code ?Surv} for each type's.")
  }
  columns <- lapply(parts, evaluate, mask)
  if (is_multistate) {
    columns$event <- as.factor(columns$event)
  }
  list(type = type, columns = columns, names = vapply(parts, term_name, ""), origin = evaluate(arguments$origin, mask))
}

surv_columns <- function(surv, name) {
  if (!inherits(surv, "Surv")) {
    fail("The left side of the formula must be a {.fn Surv} object.", i = "Write {.code Surv(time, status) ~ ...}.")
  }
  type <- attr(surv, "type")
  values <- unclass(surv)
  parts <- if (ncol(values) == 2) c("time", "event") else c("time", "time2", "event")
  columns <- stats::setNames(lapply(seq_along(parts), function(column) values[, column]), parts)
  if (type %in% c("mright", "mcounting")) {
    first <- attr(surv, "inputAttributes")$event$levels[1] %||% "censored"
    columns$event <- factor(columns$event, 0:length(attr(surv, "states")), c(first, attr(surv, "states")))
    type <- substring(type, 2)
  }
  if (type == "interval") {
    is_refused <- is.na(columns$event) & !is.na(columns$time)
    check_rows(is_refused, seq_along(is_refused), name, "has a left end above its right end", "Correct those rows.")
  }
  names <- stats::setNames(rep(name, length(parts)), parts)
  list(type = type, columns = columns, names = names, units = attr(surv, "inputAttributes")$time$units)
}

time_column <- function(column, name, units, origin) {
  if (!is.null(attr(column, "is_duration"))) {
    refuse_span(name)
  }
  if (is_difftime(column)) {
    column <- as.double(column, units = units)
  }
  if (!is.numeric(column) && !all(is.na(column))) {
    fail(
      "The time {.var {name}} holds {if (is_categorical(column)) 'text' else column_kind(column)}, not numbers.",
      x = if (is_categorical(column) && any(is_no_number(column))) {
        "See {name_rows(which(is_no_number(column)))}: {quote_some(unique(column[is_no_number(column)]))}."
      },
      i = "Convert text with {.fn as.numeric}, and subtract each row's start from a date."
    )
  }
  if (is.null(origin)) as.double(column) else as.double(column) - origin
}

is_no_number <- function(text) {
  !is.na(text) & !grepl("^\\s*([0-9.eE+-]*[0-9][0-9.eE+-]*)?\\s*$", text, useBytes = TRUE)
}

# 1 for a status coded 1/2, or else 0. That is judged on all rows, since a subset may hold only ones.
status_shift <- function(column, name, type) {
  if (!is.numeric(column) && !is.logical(column)) {
    values <- levels(factor(column))
    is_known <- length(values) == 2 && sum(means_censored(values)) == 1
    example <- if (is_known) quote_some(values[!means_censored(values)]) else "..." # nolint: object_usage_linter.
    fail(
      "The status {.var {name}} is {if (is.factor(column)) 'a factor' else 'not a number or logical'}, \\
      with the values {quote_some(values)}.",
      i = if (length(values) < 3) "Say which value is the event, as in {.code {name} == {example}}.",
      i = "For competing risks, give a factor of three or more levels, of which the first means censored."
    )
  }
  if (type != "interval" && extremes(column)[2] == 2) 1 else 0
}

# The `entry`, `exit` and `status` of the chosen `rows`, with NA as the exit of a row that lacks a value.
# An interval's left end is its entry, and its right end its exit.
response_rows <- function(response, take, rows) {
  columns <- lapply(response$columns, take)
  check_status(columns$event, response, rows)
  for (part in intersect(c("time", "time2"), names(columns))) {
    check_time_values(columns[[part]], response$names[[part]], response$type, rows)
  }
  status <- as.vector(columns$event %||% rep(1, length(rows)))
  times <- switch(response$type,
    right = list(exit = columns$time, status = status),
    counting = truncated_rows(columns$time, columns$time2, status, response$names, rows),
    interval_rows(columns, status, response, rows)
  )
  times$cause <- columns$cause
  if (anyNA(times$status) || anyNA(times$entry)) {
    times$exit[is.na(times$status + (times$entry %||% 0))] <- NA
  }
  times
}

check_status <- function(status, response, rows) {
  is_bad <- if (response$type == "interval") !status %in% c(0:3, NA) else status * (1 - status) != 0
  if (any(is_bad, na.rm = TRUE)) {
    values <- sort(unique(as.vector(response$columns$event))) + response$shift
    refuse_status(response$names[["event"]], values, rows[which(is_bad)], response$type)
  }
}

refuse_status <- function(name, values, rows, type) {
  fail(
    "The status {.var {name}} has the values {name_some(values)}: see {name_rows(rows)}.",
    i = if (type == "interval") "Code it as 0 (right-censored), 1 (exact), 2 (left-censored) or 3.",
    i = if (type != "interval") "Code it as 0/1 or 1/2.",
    i = if (type != "interval" && length(values) > 2) {
      "If the values above {min(values)} are competing risks, write {.code factor({name})}."
    }
  )
}

check_time_values <- function(time, name, type, rows) {
  if (!type %in% c("interval", "interval2")) {
    check_finite(time, rows, name)
  }
  if (extremes(time)[1] < 0) {
    check_rows(
      time < 0 & time > -Inf, rows, name, "is a negative time",
      "Correct those rows, or set them to NA to leave them out."
    )
  }
}

truncated_rows <- function(entry, exit, status, names, rows) {
  never_at_risk <- which(exit * (1 - tie_tolerance) <= entry)
  if (length(never_at_risk) > 0) {
    lost <- sum(status[never_at_risk] == 1 & exit[never_at_risk] >= entry[never_at_risk], na.rm = TRUE)
    caution(
      "{.var {names[['time2']]}} is not after {.var {names[['time']]}} in {name_rows(rows[never_at_risk])}.",
      i = "Such rows are never at risk, and count as missing. Correct them if they should count.",
      x = if (lost > 0) "That leaves out {count_of(lost, 'event')}, so risks and mean numbers are too low.",
      i = if (lost > 0) {
        "To keep an event at the time of entry, or a second one at one time, add a fraction of the unit of time to its
        {.var {names[['time2']]}}, and to {.var {names[['time']]}} in that unit's next row."
      },
      class = "never_at_risk"
    )
    exit[never_at_risk] <- NA
  }
  list(entry = entry, exit = exit, status = status)
}

interval_rows <- function(columns, status, response, rows) {
  left <- columns$time
  right <- columns$time2
  if (response$type == "interval2") {
    if (anyNA(left)) left[is.na(left)] <- 0
    if (anyNA(right)) right[is.na(right)] <- Inf
  } else {
    code <- if (response$type == "left") 2 - status else status
    right <- ifelse(code == 0, Inf, ifelse(code == 3, right %||% NA, left))
    left <- ifelse(code == 2, 0, left)
  }
  left <- pmax(left, 0)
  name <- response$names[["time"]]
  check_finite(left, rows, name)
  check_rows(
    left * (1 - tie_tolerance) > right, rows, name, "has a left end above its right end", "Correct those rows."
  )
  # A row that is open at both ends says nothing, however it is written.
  right[left == 0 & right == Inf] <- NA
  list(entry = pmin(left, right), exit = right, status = as.double(is.finite(right)))
}

# What a fit remembers of its response.
describe_response <- function(response) {
  type <- switch(response$type, right = "right", counting = "truncated", "interval")
  name <- switch(type, right = response$names[["time"]], truncated = response$names[["time2"]], "time")
  c(
    list(type = type, name = name, units = response$units),
    response[intersect(c("censored", "states"), names(response))]
  )
}
