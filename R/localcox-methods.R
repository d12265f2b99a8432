#' What a Cox fit shows
#'
#' `summary()` says of each flexible covariate whether it matters and how, and gives the usual table for the ordinary
#' terms. `print()` gives the words and the coefficients alone.
#'
#' @section The words:
#' An effect is named if the data favour it over none by a Bayes factor of 5, given the other covariates. A bend, a
#' drift over time or a pair needs a factor of 10, and posterior odds of 5 that allow for how many were tried.
#' Covariates that are closely correlated can hide each other, and "no clear effect" does not show that there is none.
#'
#' The hazard ratio compares the 90th percentile with the 10th; for a factor or an effect that turns, the highest
#' hazard with the lowest. It is an average over time, with the other covariates at their means and commonest levels.
#' An effect is "weak" below 1.35 and "strong" from 2, or their reciprocals. These ratios are shrunk towards 1: for
#' one that is not, write the covariate as `linear(x)`.
#'
#' @param object,x A fit from [localcox()], or for `print()` its summary.
#' @param parm A character or integer vector: which coefficients. By default, all.
#' @param level A number: the level of the intervals.
#' @param digits A whole number of significant digits.
#' @param ... Not used.
#'
#' @return `summary()` gives a list. Its data frame `covariates` has the columns `covariate`, `description`,
#'   `compared`, `hazard.ratio`, `lower` and `upper`, and the logicals `effect`, `bend`, `drift` and `pair`; under
#'   competing risks also `cause`, and coefficients are named as `coxph()` names them, with `_1:2` for the first. Its
#'   matrices `coefficients` and `conf.int` are for the ordinary terms, and laid out as `coxph()`'s.
#'
#'   `coef()`, `vcov()` and `confint()` are for the ordinary terms. The coefficient of a column that repeats others is
#'   `NA`. `logLik()` is the partial likelihood, with the effective number of coefficients as its degrees of freedom.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + celltype + age + linear(trt), data = survival::veteran)
#' summary(fit)
#' exp(confint(fit))
#' @export
summary.localcox <- function(object, level = 0.95, ...) {
  check_no_dots(...)
  fit <- check_fitted(object)
  estimates <- fit$coefficients
  errors <- standard_errors(fit)
  wald <- wald_table(estimates, errors)
  limits <- exp(wald_limits(estimates, errors, level))
  colnames(limits) <- paste(c("lower", "upper"), sub("^0", "", format(level, nsmall = 2)))
  structure(
    list(
      header = fit_header(fit), covariates = effect_table(fit, level), level = level,
      coefficients = cbind(
        coef = estimates, `exp(coef)` = exp(estimates), `se(coef)` = errors, z = wald[, 3], wald[, 4, drop = FALSE]
      ),
      conf.int = cbind(`exp(coef)` = exp(estimates), `exp(-coef)` = exp(-estimates), limits)
    ),
    class = "summary.localcox"
  )
}

by_cause <- function(table) {
  causes <- table[["cause"]] %||% rep("", nrow(table))
  split(table, factor(causes, unique(causes)))
}

cause_heading <- function(table) {
  if (!is.null(table[["cause"]])) paste0("On the hazard of ", quote_some(table$cause[1]), ":")
}

standard_errors <- function(fit) {
  replace(sqrt(diag(fit$var)), is.na(fit$coefficients), NA)
}

#' @rdname summary.localcox
#' @export
print.summary.localcox <- function(x, digits = 3, ...) {
  writeLines(x$header)
  for (table in by_cause(x$covariates)) {
    writeLines(c("", cause_heading(table)))
    writeLines(paste(format(paste0(table$covariate, ":")), table$description))
    cat("\nHazard ratios, on average over time, with ", format(100 * x$level), "% intervals:\n", sep = "")
    shown <- data.frame(table[c("compared", "hazard.ratio", "lower", "upper")], row.names = table$covariate)
    print(stats::setNames(shown, c("compared", "ratio", "lower", "upper")), digits = digits)
  }
  if (nrow(x$coefficients) > 0) {
    cat("\nOrdinary terms:\n")
    table <- cbind(
      x$coefficients[, 1:2, drop = FALSE], x$conf.int[, 3:4, drop = FALSE], x$coefficients[, 3:5, drop = FALSE]
    )
    stats::printCoefmat(table, digits = digits, signif.stars = FALSE, cs.ind = c(1, 5), tst.ind = 6)
  }
  invisible(x)
}

#' @rdname summary.localcox
#' @export
print.localcox <- function(x, digits = 3, ...) {
  fit <- check_fitted(x)
  writeLines(fit_header(fit))
  for (table in by_cause(effect_table(fit))) {
    is_clear <- table$description != "no clear effect"
    writeLines(c(
      "", cause_heading(table),
      paste(format(paste0(table$covariate, ":")[is_clear]), table$description[is_clear]),
      if (!all(is_clear)) strwrap(paste0("No clear effect: ", name_some(table$covariate[!is_clear], 20), "."))
    ))
  }
  if (length(fit$coefficients) > 0) {
    cat("\nCoefficients of the ordinary terms:\n")
    print(fit$coefficients, digits = digits)
  }
  invisible(x)
}

#' @rdname summary.localcox
#' @export
coef.localcox <- function(object, ...) {
  check_fitted(object)$coefficients
}

#' @rdname summary.localcox
#' @export
vcov.localcox <- function(object, ...) {
  check_fitted(object)$var
}

#' @rdname summary.localcox
#' @export
confint.localcox <- function(object, parm, level = 0.95, ...) {
  fit <- check_fitted(object)
  chosen_rows(wald_limits(fit$coefficients, standard_errors(fit), level), if (!missing(parm)) parm)
}

#' @rdname summary.localcox
#' @importFrom stats logLik
#' @export
logLik.localcox <- function(object, ...) {
  fit <- check_fitted(object)
  total <- function(name) sum(vapply(fit$hazards, `[[`, 0, name))
  events <- count_events(fit$sample)
  # The core saw sampling weights on another scale.
  scale <- fit[["weight_scale"]] %||% 1
  value <- (total("log_likelihood") + events * log(scale)) / scale
  structure(value, df = round(total("freedom"), 6), nobs = events, class = "logLik")
}
