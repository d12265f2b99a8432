# What marginaleffects asks of a model. For its delta method a fit's "coefficients" are its independent standard normal
# errors: all 0 at the estimate, and each moves the predictions along one of `error_directions()`. Only
# `hypotheses()`, which tests the coefficients themselves, is given the real ones.

# nolint start: object_name_linter. The generics are those of other packages.

#' @exportS3Method marginaleffects::get_coef
get_coef.localsurv <- function(model, ...) {
  if (is_testing_coefficients()) {
    return(tested_coefficients(model))
  }
  if (!is.null(model[["errors"]])) {
    return(model$errors)
  }
  count <- length(error_directions(check_fitted(model))$seeds)
  stats::setNames(numeric(count), paste0("error", seq_len(count)))
}

#' @exportS3Method marginaleffects::set_coef
set_coef.localsurv <- function(model, coefs, ...) {
  if (is_testing_coefficients()) {
    model$coefficients[names(coefs)] <- coefs
    return(model)
  }
  replace(model, "errors", list(coefs))
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.localsurv <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov)) {
    return(NULL)
  }
  if (!isTRUE(vcov %||% TRUE)) {
    fail("{.arg vcov} must be `TRUE` or `FALSE` for this fit.", i = "For robust errors, fit with {.arg cluster}.")
  }
  names <- names(get_coef.localsurv(model))
  if (is_testing_coefficients()) {
    return(stats::vcov(model)[names, names, drop = FALSE])
  }
  structure(diag(length(names)), dimnames = list(names, names))
}

#' @exportS3Method marginaleffects::get_predict
get_predict.localsurv <- function(model, newdata, type = "survival", times = NULL, cause = NULL, ...) {
  moved <- which(model[["errors"]] != 0)
  asked <- list(fit = replace(model, "errors", NULL), newdata = newdata, type = type, times = times, cause = cause)
  if (length(moved) == 0) {
    return(predicted_rows(model, newdata, type, times, cause)$table)
  }
  # marginaleffects asks for one error after the other, and all are found at once in a fraction of that time.
  found <- Find(function(own) identical(own$asked, asked), last_gradients$kept)
  if (is.null(found) || !all(moved %in% found$errors)) {
    at_once <- max(chunk_numbers %/% (NROW(newdata) * max(length(times), 1)), 1)
    errors <- union(moved, seq(moved[1], min(moved[1] + at_once, length(model$errors))))
    found <- c(predicted_rows(model, newdata, type, times, cause, errors), list(asked = asked, errors = errors))
    last_gradients$kept <- c(list(found), utils::head(last_gradients$kept, 1))
  }
  changes <- found$gradients[, match(moved, found$errors), drop = FALSE] %*% model$errors[moved]
  found$table$estimate <- found$table$estimate + as.vector(changes)
  found$table
}

#' @exportS3Method insight::get_data
get_data.localsurv <- function(x, ...) {
  fit <- check_fitted(x)
  rows <- fitted_rows(fit)
  columns <- point_variables(fit, sample_points(fit, rows), names(fit$variables))
  if (has_exit_times(fit)) {
    times <- Filter(length, fitted_outcomes(fit)[c("entry", "exit")])
    names(times) <- vapply(time_terms(fit), term_name, "")[names(times)]
    times <- times[!names(times) %in% c(NA, names(columns))]
    columns[names(times)] <- times
  }
  weights <- find_weights.localsurv(fit)
  if (!is.null(weights)) columns[[weights]] <- row_weights(fit)
  list2DF(columns, length(rows))
}

#' @exportS3Method insight::find_weights
find_weights.localsurv <- function(x, ...) {
  weights <- x$call[["weights"]]
  if (!is.null(weights)) if (is.symbol(weights)) as.character(weights) else "(weights)"
}

#' @exportS3Method insight::find_formula
find_formula.localsurv <- function(x, ...) {
  # Without the status, which a prediction does not need.
  fit <- check_fitted(x)
  # marginaleffects moves a number by 1, unless the formula shows it to be a factor.
  is_level <- function(covariate, name) {
    !is_numeric_covariate(covariate) && identical(all.vars(covariate$expression), name) &&
      is_one_to_one(fit$sample$covariates[[covariate$name]], fit$sample$inputs[[name]])
  }
  term <- function(name) {
    is_factor <- is.numeric(fit$variables[[name]]) && any(vapply(fit$covariates, is_level, TRUE, name))
    if (is_factor) call("factor", as.symbol(name)) else as.symbol(name)
  }
  variables <- joined_by("+", lapply(names(fit$variables), term)) %||% 1
  formula <- rlang::new_formula(as.symbol(fit$response$name), variables, environment(fit$formula))
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}

# nolint end

# Those of the last two sets of rows, which a comparison asks for in turn.
last_gradients <- new.env(parent = emptyenv())

# The `table` of predictions, and their `gradients` by these `errors`.
predicted_rows <- function(fit, newdata, type, times, cause, errors = NULL) {
  fit <- check_fitted(fit)
  type <- if (identical(type %||% "response", "response")) "survival" else type
  type <- check_choice(type, c("survival", "risk", "cumhaz", "rmst"))
  cause <- prediction_cause(fit, type, cause)
  points <- read_points(fit, newdata)
  rows <- rep(seq_len(count_points(points)), max(length(times), 1))
  own <- if (is.null(times)) own_times(fit, newdata)
  at <- if (is.null(times)) own$exit else rep(check_times(times, "times", fit$response), each = count_points(points))
  # A row is not at risk at its very start.
  starts <- (own$entry %||% numeric(count_points(points))) * (1 + 3 * tie_tolerance)
  answers <- matrix(NA_real_, length(rows), 1 + length(errors))
  known <- which(rows %in% complete_points(fit, points) & !is.na(at + starts[rows]))
  # Rows with near times are asked together, since each gets an answer at all of their times.
  for (own in split(known, (match(at, sort(unique(at)))[known] - 1) %/% 30)) {
    distinct <- unique(rows[own])
    start <- if (all(starts == starts[1], !is.na(starts))) starts[1] else starts[distinct]
    question <- core_question(sort(unique(at[own])), type, start, cause = cause)
    cells <- match(rows[own], distinct) + length(distinct) * (match(at[own], question$at) - 1)
    answers[own, ] <- with_gradients(fit, take_points(points, distinct), question, errors)[cells, ]
  }
  table <- data.frame(rowid = (newdata[["rowid"]] %||% rows)[rows], estimate = answers[, 1])
  table$group <- if (!is.null(times)) factor(at, unique(at), format_values(unique(at), 7))
  list(table = table, gradients = answers[, -1, drop = FALSE])
}

is_testing_coefficients <- function() {
  identical(innermost_call("marginaleffects", c("hypotheses", "predictions", "comparisons", "slopes")), "hypotheses")
}

tested_coefficients <- function(model) {
  coefficients <- stats::coef(model)
  if (length(coefficients) == 0 || !is.null(model[["errors"]])) {
    fail(
      "This fit has no coefficients that {.fn hypotheses} could test.",
      i = "Use {.fn anova}, or write the terms to test as {.code linear(x)} in {.fn localcox}."
    )
  }
  coefficients[!is.na(coefficients)]
}

# The expressions of the response's `entry` and `exit`. A column that is a `Surv` itself has only the second.
time_terms <- function(fit) {
  response <- fit$formula[[2]]
  if (!is_survival_call(response, "Surv") || !has_exit_times(fit)) {
    return(list(exit = as.symbol(fit$response$name)))
  }
  parts <- as.list(match.call(survival::Surv, response))
  has_entry <- all(c("time2", "event") %in% names(parts))
  if (has_entry) list(entry = parts$time, exit = parts$time2) else list(exit = parts$time)
}

# Each row's `exit`, at which its curve is read, and its `entry` if it has one, from which that starts.
own_times <- function(fit, newdata) {
  times <- Filter(length, lapply(time_terms(fit), function(term) {
    if (length(all.vars(term)) == 0 || !all(all.vars(term) %in% names(newdata))) {
      return(newdata[[term_name(term)]])
    }
    evaluate(term, variable_mask(all.vars(term), newdata, environment(fit$formula)))
  }))
  if (is.null(times$exit)) {
    fail(
      "{.arg newdata} has no column {.var {fit$response$name}}, at which to read each row's curve.",
      i = "Add it, or give {.arg times}."
    )
  }
  if (inherits(times$exit, "Surv")) {
    columns <- as.data.frame(unclass(times$exit))
    times <- Filter(length, list(entry = columns[["start"]], exit = columns[["stop"]] %||% columns[["time"]]))
  }
  lapply(times, function(own) {
    replace(rep(NA_real_, length(own)), !is.na(own), check_times(own[!is.na(own)], fit$response$name, fit$response))
  })
}

# A column of the answers at complete `points`, and one of their derivatives by each of the `errors`.
with_gradients <- function(fit, points, question, errors) {
  values <- as.vector(predict_values(fit, points, question))
  if (length(errors) == 0) {
    return(cbind(values))
  }
  directions <- error_directions(fit)
  draws <- resample(fit, points, take_replicates(directions, errors), answers_to(rising_question(question)))
  cbind(values, ((if (is_complement(question)) 1 - draws else draws) - values) * directions$scale)
}
