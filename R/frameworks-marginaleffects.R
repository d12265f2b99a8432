# What marginaleffects asks of a model. For its delta method a fit's "coefficients" are its independent standard normal
# errors: all 0 at the estimate, and each moves the predictions along one of `error_directions()`.

# nolint start: object_name_linter. The generics are those of other packages.

#' @exportS3Method marginaleffects::get_coef
get_coef.localsurv <- function(model, ...) {
  if (!is.null(model[["errors"]])) {
    return(model$errors)
  }
  count <- length(error_directions(check_fitted(model))$seeds)
  stats::setNames(numeric(count), paste0("error", seq_len(count)))
}

#' @exportS3Method marginaleffects::set_coef
set_coef.localsurv <- function(model, coefs, ...) {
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
  structure(diag(length(names)), dimnames = list(names, names))
}

#' @exportS3Method marginaleffects::get_predict
get_predict.localsurv <- function(model, newdata, type = "survival", times = NULL, cause = NULL, ...) {
  fit <- check_fitted(model)
  type <- if (identical(type %||% "response", "response")) "survival" else type
  type <- check_choice(type, c("survival", "risk", "cumhaz", "rmst"))
  cause <- prediction_cause(fit, type, cause, "level")
  points <- read_points(fit, newdata)
  rows <- rep(seq_len(count_points(points)), max(length(times), 1))
  at <- if (is.null(times)) own_times(fit, newdata) else rep(times, each = count_points(points))
  at <- check_times(at, "times", fit$response)
  estimates <- rep(NA_real_, length(rows))
  known <- which(rows %in% complete_points(fit, points))
  # Rows with near times are asked together, since each gets an answer at all of their times.
  for (own in split(known, (match(at, sort(unique(at)))[known] - 1) %/% 100)) {
    question <- core_question(sort(unique(at[own])), type, cause = cause)
    distinct <- unique(rows[own])
    values <- moved_answers(fit, take_points(points, distinct), question)
    estimates[own] <- values[cbind(match(rows[own], distinct), match(at[own], question$at))]
  }
  table <- data.frame(rowid = (newdata[["rowid"]] %||% rows)[rows], estimate = estimates)
  table$group <- if (!is.null(times)) factor(at, unique(at), format_values(unique(at), 7))
  table
}

#' @exportS3Method insight::get_data
get_data.localsurv <- function(x, ...) {
  fit <- check_fitted(x)
  rows <- fitted_rows(fit)
  columns <- point_variables(fit, sample_points(fit, rows), names(fit$variables))
  if (has_exit_times(fit)) columns[[fit$response$name]] <- fitted_outcomes(fit)$exit
  list2DF(columns, length(rows))
}

#' @exportS3Method insight::find_formula
find_formula.localsurv <- function(x, ...) {
  # Without the status, which a prediction does not need.
  fit <- check_fitted(x)
  variables <- Reduce(function(left, right) call("+", left, right), lapply(names(fit$variables), as.symbol)) %||% 1
  formula <- rlang::new_formula(as.symbol(fit$response$name), variables, environment(fit$formula))
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}

# nolint end

own_times <- function(fit, newdata) {
  newdata[[fit$response$name]] %||% fail(
    "{.arg newdata} has no column {.var {fit$response$name}}, at which to read each row's curve.",
    i = "Add it, or give {.arg times}."
  )
}

# The answers at complete `points`, moved by the fit's `errors`.
moved_answers <- function(fit, points, question) {
  values <- predict_points(fit, points, question)$values
  moved <- which(fit[["errors"]] != 0)
  if (length(moved) == 0) {
    return(values)
  }
  directions <- error_directions(fit)
  draws <- resample(fit, points, take_replicates(directions, moved), answers_to(rising_question(question)))
  changes <- (if (is_complement(question)) 1 - draws else draws) - as.vector(values)
  values + as.vector(changes %*% fit$errors[moved]) * directions$scale
}
