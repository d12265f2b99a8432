# The units of a forecast, and what the calendar holds for each.

# The units' `points`, the `rows` by which to name them, the `groups` that share a frailty, and a value for each unit of
# each of the `arguments`, which are quosures.
forecast_units <- function(fit, newdata, arguments) {
  units <- if (is.null(newdata)) running_units(fit) else new_units(fit, newdata)
  counts <- if (is.symbol(fit$call[["weights"]])) intersect(as.character(fit$call$weights), names(newdata))
  if (length(counts) > 0 && rlang::quo_is_null(arguments$weights)) {
    caution(
      "Each row of {.arg newdata} counts as one unit, though it has the fit's weights {.var {counts}}.",
      i = "Give {.arg weights}: that column, or 1.", class = "unweighted"
    )
  }
  for (name in names(arguments)) {
    values <- unit_argument(arguments[[name]], name, fit, newdata)
    if (is.null(values) && is.null(units[[name]])) {
      fail("{.arg {name}} is needed.", i = if (name == "age") "Give each unit's age now, or 0 for new ones.")
    }
    units[[name]] <- unit_values(values %||% units[[name]], name, fit, units$rows, is_fitted = is.null(newdata))
  }
  units
}

new_units <- function(fit, newdata) {
  points <- curve_points(fit, newdata)
  list(points = points, rows = seq_len(count_points(points)), weights = 1)
}

running_units <- function(fit) {
  sample <- fit$sample
  refuse_split_rows(fit)
  is_last <- !duplicated(sample$units %||% seq_along(sample$exit), fromLast = TRUE)
  rows <- which(((sample$status == 0 | isTRUE(fit[["repeats"]])) & is_last)[sample$place])
  if (length(rows) == 0) {
    fail(
      "Every unit of the fit has failed.", i = "Give the units to forecast as {.arg newdata}, with their {.arg age}."
    )
  }
  own <- sample$place[rows]
  list(
    points = sample_points(fit, own), rows = rows, weights = (given_weights(fit) / tabulate(sample$place))[own],
    age = last_seen(sample)[own], groups = if (anyDuplicated(sample$clusters[own])) sample$clusters[own]
  )
}

# Without an `id`, each piece of a unit's follow-up would pass for a unit that is still running.
refuse_split_rows <- function(fit) {
  sample <- fit$sample
  if (fit$response$type != "truncated" || !is.null(fit$call[["id"]])) {
    return()
  }
  is_late <- sample$entry > min(sample$entry)
  keys <- function(times) paste(if (anyDuplicated(sample$clusters)) sample$clusters, signif(times, 9))
  entering <- rowsum(sample$frequency[is_late], keys(sample$entry)[is_late])
  leaving <- rowsum(sample$frequency, keys(sample$exit))
  continued <- pmin(entering, leaving[match(rownames(entering), rownames(leaving))], na.rm = FALSE)
  if (sum(continued, na.rm = TRUE) > 0.9 * sum(entering)) {
    fail(
      "The rows seem to be pieces of units, as each starts where another ends. So the running units are not known.",
      i = "Fit again with {.arg id}. Or give the units to forecast as {.arg newdata}, with their {.arg age}."
    )
  }
}

# An argument's value. Its names are those of columns first. The exception is `age`, whose column may be a covariate.
unit_argument <- function(quosure, name, fit, newdata) {
  used <- all.vars(rlang::quo_squash(quosure))
  columns <- if (is.null(newdata)) {
    point_variables(fit, sample_points(fit, fit$sample$place), intersect(used, names(fit$variables)))
  } else if (is.list(newdata)) {
    as.list(newdata)
  }
  of_columns <- function() {
    tryCatch(evaluate_argument(quosure, columns), localsurv_error = function(error) {
      if (!is.null(newdata)) stop(error)
      fail(
        "{.arg {name}} cannot be computed. Without {.arg newdata}, only the variables of the formula are known.",
        i = "Write other columns with their data frame, as in {.code data$months}."
      )
    })
  }
  value <- if (name == "age") tryCatch(rlang::eval_tidy(quosure), error = function(error) NULL)
  if (is.null(value) || is.function(value)) {
    value <- of_columns()
  } else if (any(used %in% setdiff(names(columns), names(fit$variables))) && !isTRUE(all.equal(value, of_columns()))) {
    caution(
      "{.arg age} is taken from your own variable, which differs from the column of that name in {.arg newdata}.",
      i = "For the column, put its name in quotes, or write it with its data frame.", class = "ambiguous"
    )
  }
  if (rlang::is_string(value, names(columns) %||% character())) columns[[value]] else value
}

# A checked number for each of `rows`. If they `is_fitted`, those number the fit's rows, for each of which there may be
# a value too.
unit_values <- function(values, name, fit, rows, is_fitted, noun = "unit") {
  values <- plain_column(values, name)
  if (is_fitted && !length(values) %in% c(1, length(rows))) {
    values <- of_fitted_rows(values, fit)[rows] %||% values
  }
  if (!length(values) %in% c(1, length(rows))) {
    fail(
      "{.arg {name}} has {length(values)} values for {count_of(length(rows), noun)}.",
      i = "Give one, or one for each."
    )
  }
  values <- rep(values, length.out = length(rows))
  check_rows(is.na(values), rows, name, "is missing", "Fill in or drop those units.")
  if (!is.numeric(values) && !is_difftime(values)) {
    fail("{.arg {name}} must be numbers.", i = "For a date, give how many periods it lies from now.")
  }
  if (name == "expires") values[values < 0] <- 0
  check_rows(values < 0, rows, name, "is negative", "Give 0 or more.")
  values <- check_times(values, name, fit$response)
  if (!name %in% c("limit", "expires")) check_finite(values, rows, name)
  values
}

# From `values` for each row of the data, or for each that was used, those of the fit's rows. Else NULL.
of_fitted_rows <- function(values, fit) {
  used <- length(fitted_rows(fit))
  if (length(fit$na.action) > 0 && length(values) == used + length(fit$na.action)) {
    values <- values[-fit$na.action]
  }
  if (length(values) == used && !is.null(fit[["joined"]])) {
    return(values[match(seq_len(fit$n), fit$joined)])
  }
  if (length(values) == fit$n) values
}
