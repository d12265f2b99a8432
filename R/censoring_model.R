#' The logistic model of censoring
#'
#' The regression for m, the chance that an exit at a given time is an event, on which the semiparametric
#' estimators rest. For a fit that has none, the default model of the time and every covariate is fitted now.
#' It agrees with `glm(family = binomial)`. [check_fit()] tests it.
#'
#' @param fit A fit from [localsurv()] or [localaft()], with exit times.
#' @param x,object A result of `censoring_model()`.
#' @param newdata A data frame with the model's variables, and the time as `.time` or under its own name. By
#'   default, the fitted rows.
#' @param type A string: `"response"` for the probability m, or `"link"` for its logit.
#' @param covariates A character vector: the covariates to draw, each in a panel. By default, all.
#' @param digits A whole number of significant digits.
#' @param row.names,optional Not used.
#' @param ... For `plot()`, further arguments of [graphics::plot.default()].
#'
#' @return A list of class `censoring_model`, with the methods `coef()`, `vcov()`, `predict()` and `summary()`.
#'   `coef(summary())` is the table of Wald tests, and `as.data.frame()` gives it with a column `term`. The plot
#'   shows m over time at low, middle and high values of each covariate.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ age + ph.karno, data = survival::lung)
#' model <- censoring_model(fit)
#' model
#' predict(model, data.frame(time = 365, age = 60, ph.karno = 80))
#' plot(model)
#' @export
censoring_model <- function(fit) {
  fit <- check_fitted(fit)
  if (has_random_intercepts(fit)) {
    fail("The model of censoring has no random intercepts.", i = "Fit again without them, or with a factor instead.")
  }
  new_censoring_model(fit)
}

new_censoring_model <- function(fit) {
  fit <- with_censoring_model(fit)
  model <- fit$censoring
  names <- colnames(model$design)
  # The core fitted centred columns, which moves only the intercept.
  uncentre <- diag(length(names))
  uncentre[names == "(Intercept)", ] <- (names == "(Intercept)") - model$centre
  coefficients <- stats::setNames(drop(uncentre %*% model$coefficients), names)
  covariance <- structure(uncentre %*% model$covariance %*% t(uncentre), dimnames = list(names, names))
  coefficients[!model$kept] <- covariance[!model$kept, ] <- covariance[, !model$kept] <- NA
  # parsnip has a class "censoring_model" too, with methods for `print()` and `predict()`.
  structure(list(coefficients = coefficients, covariance = covariance, deviance = model$deviance, fit = fit),
            class = c("localsurv_censoring", "censoring_model"))
}

with_censoring_model <- function(fit) {
  refuse_interval(fit, "censoring_model", "Such data have no model of censoring.")
  if (!has_both_statuses(fit$sample)) {
    fail(
      "There is no censoring model to fit: the data have no {c('events', 'censored rows')[1 + fit$sample$status[1]]}.",
      i = "Check the status. With one status only, m equals it."
    )
  }
  if (is.null(fit$censoring)) {
    fit$censoring <- fit_censoring(fit)
    warn_if_separated(fit$censoring)
  }
  fit
}

#' @rdname censoring_model
#' @export
vcov.censoring_model <- function(object, ...) {
  object$covariance
}

#' @rdname censoring_model
#' @export
summary.censoring_model <- function(object, ...) {
  table <- wald_table(object$coefficients, sqrt(diag(object$covariance)))
  structure(
    list(
      coefficients = table[!is.na(object$coefficients), , drop = FALSE], deviance = object$deviance,
      dropped = names(which(is.na(object$coefficients))), formula = censoring_label(object$fit),
      test = object$fit$censoring$test
    ),
    class = "summary.censoring_model"
  )
}

#' @export
print.summary.censoring_model <- function(x, digits = 3, ...) {
  writeLines(c(strwrap(paste("Logistic model of P(event | exit):", x$formula), exdent = 2), ""))
  stats::printCoefmat(x$coefficients, digits = digits, signif.stars = FALSE)
  print_notes(c(
    if (length(x$dropped) > 0) paste0("Dropped as constant or repeated: ", toString(x$dropped), "."),
    paste0(
      "Deviance ", format(x$deviance, digits = 5), ". Test of the model: p = ", format.pval(x$test$p_value, 2), "."
    )
  ))
  invisible(x)
}

#' @rdname censoring_model
#' @export
print.localsurv_censoring <- function(x, digits = 3, ...) {
  print(summary(x), digits = digits)
  invisible(x)
}

#' @rdname censoring_model
#' @export
as.data.frame.censoring_model <- function(x, row.names = NULL, optional = FALSE, ...) {
  term_table(summary(x)$coefficients)
}

# A table of Wald tests with broom's column names.
term_table <- function(wald) {
  table <- data.frame(as.character(rownames(wald)), unname(wald))
  stats::setNames(table, c("term", "estimate", "std.error", "statistic", "p.value"))
}

#' @rdname censoring_model
#' @export
predict.localsurv_censoring <- function(object, newdata, type = c("response", "link"), ...) {
  check_no_dots(...)
  fit <- object$fit
  link <- if (check_choice(type) == "response") stats::plogis else identity
  if (missing(newdata) || is.null(newdata)) {
    return(stats::napredict(fit$na.action, link(censoring_logits(fit, fit$censoring$design))[fit$sample$place]))
  }
  time <- check_data(newdata, "newdata")[[".time"]] %||% newdata[[fit$response$name]]
  if (is.null(time)) {
    fail("{.arg newdata} has no column {.var .time}.", i = "Give the exit time under that name.")
  }
  time[!is.na(time)] <- check_times(time[!is.na(time)], ".time", fit$response)
  design <- if (is.null(fit$censoring$terms)) {
    censoring_over_time(fit, read_points(fit, newdata), as.double(time))
  } else {
    prototypes <- lapply(fit$censoring$variables[-1], empty_like)
    variables <- as.list(read_variables(prototypes, newdata, emptyenv()))
    censoring_design(fit$censoring, c(list(.time = as.double(time)), variables))
  }
  link(censoring_logits(fit, design))
}

censoring_logits <- function(fit, design) {
  as.vector(design %*% fit$censoring$coefficients)
}

# The centred design for each point at its `time`. A variable that is no covariate takes a middle value.
censoring_over_time <- function(fit, points, time) {
  model <- fit$censoring
  if (is.null(model$terms)) {
    return(centred(cbind(1, time, point_design(fit, points)), model$centre))
  }
  middle <- function(column) rep(sort(column)[ceiling(length(column) / 2)], length(time))
  known <- point_variables(fit, points, intersect(names(fit$variables), names(model$variables)))
  censoring_design(model, utils::modifyList(lapply(model$variables, middle), c(known, list(.time = time))))
}

#' @rdname censoring_model
#' @export
plot.censoring_model <- function(x, covariates = NULL, ...) {
  fit <- x$fit
  times <- seq(min(fit$sample$exit), max(list(...)$xlim %||% plotted_times(fit)), length.out = 200)
  panels <- contrast_panels(fit, covariates)
  chances <- lapply(panels, function(panel) {
    rows <- rep(seq_along(panel$labels), each = length(times))
    design <- censoring_over_time(fit, take_points(panel$points, rows), rep_len(times, length(rows)))
    matrix(stats::plogis(censoring_logits(fit, design)), length(times))
  })
  local_panels(length(panels), shared = c("x", "y"))
  for (index in seq_along(panels)) {
    open_frame(
      xlim = range(times), ylim = range(0, chances), xlab = time_label(fit$response), ylab = "P(event | exit)",
      main = panels[[index]]$name, overrides = list(...)
    )
    colours <- curve_colours(ncol(chances[[index]]))
    graphics::matlines(times, chances[[index]], col = colours, lty = 1, lwd = 2)
    paths <- lapply(asplit(chances[[index]], 2), function(chance) list(times, chance))
    if (length(colours) > 1) add_legend(panels[[index]]$labels, paths, col = colours, lwd = 2)
  }
  invisible(x)
}
