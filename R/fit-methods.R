#' Print, summarise and update a fit
#'
#' `print()` shows the rows, the estimator and the bandwidths. `summary()` adds each covariate's spread and whether
#' it was switched off, the effective sample size at the typical point, and the test of the censoring model.
#'
#' @param x,object A fit from [localsurv()], or for `print()` its summary.
#' @param formula. A formula that changes the fit's, as in [stats::update.formula()].
#' @param evaluate A logical. `FALSE` returns the new call.
#' @param digits A whole number of significant digits.
#' @param ... For `update()`, the arguments to change.
#'
#' @return `summary()` gives a list whose `covariates` is a data frame with the columns `covariate`, `type`, `sd`,
#'   `bandwidth` and `used`. `nobs()` gives the number of rows used, or with `id` of units,
#'   `formula()` the formula, and `update()` a fit.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno + diagtime, data = survival::veteran)
#' summary(fit)
#' update(fit, . ~ . + celltype, kernel = "epanechnikov")
#' @export
summary.localsurv <- function(object, ...) {
  fit <- check_fitted(object)
  scales <- covariate_scales(fit$covariates)
  spreads <- vapply(fit$sample$covariates, weighted_sd, 0, fit$sample$frequency)
  covariates <- data.frame(
    covariate = as.character(names(scales)), type = unname(scales),
    sd = replace(unname(spreads), scales != "numeric", NA),
    bandwidth = all_bandwidths(fit), used = !names(scales) %in% names(which(is_switched_off(fit)))
  )
  kernel_only <- utils::modifyList(fit, list(estimator = "nonparametric"))
  size <- predict_points(kernel_only, typical_point(fit), core_question(numeric()))$support$size
  structure(
    list(header = fit_header(fit), covariates = covariates, effective_size = size, censoring_test = fit$censoring$test),
    class = "summary.localsurv"
  )
}

#' @rdname summary.localsurv
#' @export
print.summary.localsurv <- function(x, digits = 3, ...) {
  writeLines(x$header)
  if (!is.null(x$coefficients)) {
    print_slopes(x, digits)
  }
  table <- x$covariates
  if (nrow(table) > 0 && (is.null(x$coefficients) || any(table$used))) {
    cat("\n")
    shown <- data.frame(
      type = table$type, sd = ifelse(is.na(table$sd), "", format_values(table$sd, digits)),
      bandwidth = format_values(table$bandwidth, digits), " " = ifelse(table$used, "", "switched off"),
      row.names = table$covariate, check.names = FALSE
    )
    print(shown)
    cat("\nEffective sample size at the typical point: ", format(x$effective_size, digits = digits), "\n", sep = "")
  }
  if (!is.null(x$censoring_test)) {
    cat("Test of the censoring model: p = ", format.pval(x$censoring_test$p_value, 2), "\n", sep = "")
  }
  invisible(x)
}

#' @rdname summary.localsurv
#' @export
print.localsurv <- function(x, digits = 3, ...) {
  x <- check_fitted(x)
  writeLines(fit_header(x))
  if (length(x$coefficients) > 0) {
    cat("\nSlopes on log time:\n")
    print(x$coefficients, digits = digits)
  }
  if ("Kernel" %in% names(settings_lines(x))) {
    cat("\nBandwidths:\n")
    print(stats::setNames(format_values(x$bandwidth, digits), names(x$bandwidth)), quote = FALSE, right = TRUE)
  }
  invisible(x)
}

fit_header <- function(fit) {
  fields <- c(
    Formula = formula_line(fit), Estimator = estimator_name(fit), Rows = rows_line(fit), Events = events_line(fit),
    Sample = drawn_line(fit),
    Time = if (!is.null(fit$response$units)) paste("in", fit$response$units),
    Variance = if (!is.null(fit$sample$clusters)) paste("robust, from", count_of(max(fit$sample$clusters), "cluster")),
    settings_lines(fit)
  )
  paste(format(paste0(names(fields), ":")), fields)
}

formula_line <- function(fit) {
  lines <- deparse(fit$formula, width.cutoff = 400, nlines = 2)
  if (length(lines) > 1) paste(strtrim(lines[1], 60), "...") else lines
}

rows_line <- function(fit) {
  used <- length(fitted_rows(fit))
  total <- sum(fit$sample$frequency)
  toString(c(
    paste(format(used, scientific = FALSE), "used"),
    if (count_units(fit$sample) != used) paste("of", count_of(count_units(fit$sample), "unit")),
    if (!is.null(fit[["weight_scale"]])) {
      worth <- if (is.null(fit[["drawn"]])) paste(", worth", count_of(round(total), "equal row"))
      paste0("with sampling weights", worth)
    },
    if (is.null(fit[["weight_scale"]]) && total != fit$n) paste("standing for", count_of(total, "unit")),
    if (length(fit$na.action) > 0) {
      paste(format(length(fit$na.action), scientific = FALSE), "dropped for missing values")
    }
  ))
}

events_line <- function(fit) {
  sample <- fit$sample
  rows <- if (is.null(fit[["weight_scale"]])) sample$frequency else tabulate(sample$place)
  count <- function(is_counted) format(sum(rows[is_counted]), scientific = FALSE)
  causes <- declared_causes(fit$response)
  by_cause <- vapply(match(causes, fit$response$states, -1), function(cause) count(sample$causes == cause), "")
  is_late <- fit$response$type == "truncated" && is.null(sample$units)
  paste0(
    toString(
      if (is_competing(fit)) {
        paste(by_cause, encodeString(causes, quote = "\""))
      } else {
        count(sample$status == 1)
      }
    ),
    if (is_late) ", with late entry", if (!has_exit_times(fit)) ", within intervals",
    if (isTRUE(fit[["repeats"]])) ", repeated within units",
    if (is_competing(fit)) paste0("; ", quote_some(fit$response$censored), " means censored")
  )
}

censoring_label <- function(fit) {
  terms <- fit$censoring$terms
  if (is.null(terms)) paste(c("~ .time", names(fit$covariates)), collapse = " + ") else paste("~", deparse1(terms[[2]]))
}

#' @rdname summary.localsurv
#' @export
nobs.localsurv <- function(object, ...) {
  count_units(check_fitted(object)$sample)
}

#' @export
vcov.localsurv <- function(object, ...) {
  fail("A kernel fit has no coefficients.", i = "Use {.fn localcox} or {.fn localaft} on the same formula.")
}

#' @export
logLik.localsurv <- function(object, ...) {
  fail("This kind of fit has no likelihood.", i = "Use {.fn localcox}, or compare predictions by {.fn concordance}.")
}

#' @rdname summary.localsurv
#' @export
formula.localsurv <- function(x, ...) {
  check_fitted(x)$formula
}

#' @rdname summary.localsurv
#' @export
update.localsurv <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter. As in stats.
  object <- check_estimated(object)
  call <- object$call
  # The fit kept only the objects that its formula used, so new names are looked up where `update()` is called.
  kept <- as.list(environment(object$formula), all.names = TRUE)
  updated <- if ("." %in% all.vars(object$formula)) update_with_dot else stats::update
  call$formula <- if (missing(formula.)) object$formula else updated(object$formula, formula.)
  environment(call$formula) <- list2env(kept, parent = parent.frame())
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (!all(nzchar(rlang::names2(changes)))) {
    fail("The arguments to change must be named.", i = "Write, for example, {.code update(fit, bandwidth = \"rule\")}.")
  }
  call <- as.call(Filter(Negate(is.null), replace(as.list(call), names(changes), changes)))
  if (evaluate) eval(call, parent.frame()) else call
}
