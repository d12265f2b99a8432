# Competing risks. A response's `states` are the causes that have events, which are all that the core knows of. If the
# status has further levels, `declared` has them all, and users count the causes by those.

# The frame less the causes that no row has.
with_observed_causes <- function(frame, takes_causes) {
  states <- frame$description$response$states
  if (!takes_causes) {
    fail(
      "The status is a factor of {length(states) + 1} levels, and this function takes no competing risks.",
      i = "Use {.fn localcox} or {.fn localsurv}. Or compare the hazard of one cause, by a status of 0 and 1."
    )
  }
  seen <- which(tabulate(frame$cause, length(states)) > 0)
  if (length(seen) == 0) {
    fail("There are no events of any cause.", i = "Check that the first level of the status is the censored one.")
  }
  frame$description$response$states <- states[seen]
  frame$description$response$declared <- if (length(seen) < length(states)) states
  frame$cause <- match(frame$cause, c(0, seen)) - 1
  frame
}

is_competing <- function(fit) {
  !is.null(fit$response$states)
}

# The number among the `states` of a cause that the user named or numbered. NULL stays NULL.
check_cause <- function(cause, response, is_needed = FALSE) {
  states <- response$states
  if (is.null(states)) {
    if (!is.null(cause) && !identical(as.character(cause), "1")) {
      fail("{.arg cause} is for competing risks, and this fit has one kind of event.", i = "Leave it out.")
    }
    return(NULL)
  }
  if (is.null(cause) && !is_needed) {
    return(NULL)
  }
  name <- cause_name(cause, response)
  if (is.na(name)) {
    fail(
      "{.arg cause} must be one of {quote_some(declared_causes(response))}, or its number.",
      i = if (is.null(cause)) "The status is a factor of competing risks, so say which is meant."
    )
  }
  if (!name %in% states) {
    fail(
      "No fitted row has the cause {quote_some(name)}, so nothing is known of what acts on it.",
      i = "Choose among {quote_some(states)}. {.fn predict} and {.fn survfit} give its risk as 0."
    )
  }
  as.double(match(name, states))
}

declared_causes <- function(response) {
  response[["declared"]] %||% response$states
}

# The users' number of each of the `states`.
cause_numbers <- function(response) {
  match(response$states, declared_causes(response))
}

# The name of a cause that the user named or numbered, or NA.
cause_name <- function(cause, response) {
  declared <- declared_causes(response)
  if (length(cause) != 1 || !is.atomic(cause)) {
    return(NA)
  }
  declared[match(as.character(cause), declared, match(cause, seq_along(declared)))]
}

is_eventless_cause <- function(cause, response) {
  !is.null(response[["declared"]]) && cause_name(cause, response) %in% setdiff(response$declared, response$states)
}

# A cause without events has a risk of 0. Its upper limit is that of the rarest cause that has some.
rarest_cause <- function(fit) {
  events <- rowsum(fit$sample$frequency, fit$sample$causes)
  fit$response$states[which.min(utils::tail(c(events), length(fit$response$states)))]
}
