#' What a Cox fit shows
#'
#' `summary()` says of each flexible covariate whether it matters and how, with its hazard ratios, and gives the usual
#' table for the ordinary terms. `print()` gives the words and the coefficients alone. Of over 20 covariates it only
#' names those for which the fit has a Bayes factor of 5.
#'
#' @section The words:
#' They follow the tests of [anova()][anova.localcox], each given the other covariates. A covariate has "no clear
#' effect" if its test of an effect has p of 0.05 or more, which does not show that there is none: closely correlated
#' covariates can hide each other. It is called curved, changing with time or dependent on another if that test has p
#' under 0.01, since three are made. The shape is that of the log hazard against the covariate as the formula has it.
#'
#' An effect is "weak" if the highest hazard is under 1.35 times the lowest, among the levels or within the middle 80%
#' of a number, and "strong" from 2 times on. The hazard ratios are those of [effect_ratios()]. A ratio is about two
#' values and the words are about all, so the two can disagree: quote the test for whether a covariate matters.
#'
#' @section Coefficients:
#' Those of the ordinary terms are not biased by the shrinkage of the flexible ones, and are corrected as in
#' [effect_ratios()]. So they can differ a little from the ratio of two predicted hazards.
#'
#' @param object,x A fit from [localcox()], or for `print()` its summary.
#' @param parm A character or integer vector: which coefficients. By default, all.
#' @param level,conf.int A number: the level of the intervals, under either name.
#' @param digits A whole number of significant digits.
#' @param ... Not used.
#'
#' @return `summary()` gives a list. `ratios` is the table of [effect_ratios()] for the flexible covariates, and `tests`
#'   that of [anova()][anova.localcox]. The data frame `covariates` has a row for each flexible one: `covariate`,
#'   `description`, the logicals `effect`, `bend`, `drift` and `pair`, and its clearest ratio as `compared`,
#'   `hazard.ratio`, `lower` and `upper`. Under competing risks all three also have `cause`, and coefficients are named
#'   as `coxph()` names them, with `_1:2` for the first. The matrices `coefficients` and `conf.int` are for the ordinary
#'   terms, and laid out as `coxph()`'s. With random intercepts, the data frame `random` has each `term`, its number of
#'   `groups` and its standard deviation `sd`.
#'
#'   `coef()`, `vcov()` and `confint()` are for the ordinary terms. The coefficient of a column that repeats others is
#'   `NA`. `logLik()` is the partial likelihood, with the effective number of coefficients as its degrees of freedom.
#'   `df.residual()` is the events less the coefficients that `coxph()` would have, which is what mice pools with.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + celltype + age + linear(trt), data = survival::veteran)
#' summary(fit)
#' exp(confint(fit))
#' @export
summary.localcox <- function(object, level = 0.95, ..., conf.int = level) {
  check_no_dots(...)
  level <- conf.int
  fit <- check_reported(object)
  found <- flexible_effects(fit, check_number(level, "level", above = 0, below = 1))
  estimates <- fit$coefficients
  errors <- standard_errors(fit)
  wald <- wald_table(estimates, errors)
  limits <- exp(wald_limits(estimates, errors, level))
  colnames(limits) <- paste(c("lower", "upper"), sub("^0", "", format(level, nsmall = 2)))
  structure(
    list(
      header = fit_header(fit), covariates = found$covariates, ratios = found$ratios, tests = found$tests,
      notes = found$notes, level = level, random = random_table(fit),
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
    if (is.null(x$ratios)) next
    cat("\nHazard ratios, on average over time, with ", format(100 * x$level), "% intervals:\n", sep = "")
    ratios <- if (is.null(table$cause)) x$ratios else x$ratios[x$ratios$cause == table$cause[1], ]
    shown <- ratios[order(match(ratios$covariate, table$covariate)), setdiff(names(ratios), c("time", "cause"))]
    print(readable(shown, digits), digits = digits, row.names = FALSE)
  }
  print_notes(x$notes)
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
  fit <- check_reported(x)
  writeLines(fit_header(fit))
  if (is_wide(fit) || length(fit$regression$flexible) <= most_described) print_words(fit) else print_supported(fit)
  if (length(fit$coefficients) > 0) {
    cat("\nCoefficients of the ordinary terms:\n")
    print(fit$coefficients, digits = digits)
  }
  invisible(x)
}

print_words <- function(fit) {
  covariates <- flexible_effects(fit)$covariates
  for (table in by_cause(covariates)) {
    is_clear <- table$description != "no clear effect"
    writeLines(c(
      "", cause_heading(table),
      paste(format(paste0(table$covariate, ":")[is_clear]), table$description[is_clear]),
      if (!all(is_clear)) strwrap(paste0("No clear effect: ", name_some(table$covariate[!is_clear], 20), "."))
    ))
  }
  print_notes(c(choice_note(fit), together_note[is_wide(fit) && !any(covariates$effect)]))
}

together_note <- "Together they may still predict well, which validate_fit() would show."

# The tests of more covariates than this take longer than their fit.
most_described <- 20

print_supported <- function(fit) {
  names <- supported_covariates(fit)
  writeLines(c("", strwrap(c(
    if (length(names) > 0) paste0("The fit rests most on ", name_some(names, 20), "."),
    if (length(names) == 0) paste("No covariate stands out.", together_note),
    paste("summary() tests and describes each of the", length(fit$regression$flexible), "covariates.")
  ))))
}

#' @rdname summary.localcox
#' @export
coef.localcox <- function(object, ...) {
  check_reported(object)$coefficients
}

#' @rdname summary.localcox
#' @export
vcov.localcox <- function(object, ...) {
  check_reported(object)$var
}

#' @rdname summary.localcox
#' @export
confint.localcox <- function(object, parm, level = 0.95, ...) {
  fit <- check_reported(object)
  chosen_rows(wald_limits(fit$coefficients, standard_errors(fit), given_level(level, ...)), if (!missing(parm)) parm)
}

#' @rdname summary.localcox
#' @importFrom stats df.residual
#' @export
df.residual.localcox <- function(object, ...) {
  fit <- check_fitted(object)
  widths <- vapply(fit$covariates[fit$regression$flexible], function(own) max(length(own$levels) - 1, 1), 0)
  max(count_events(fit$sample) - length(fit$coefficients) - length(fit$hazards) * sum(widths), 1)
}

#' @rdname summary.localcox
#' @importFrom stats logLik
#' @export
logLik.localcox <- function(object, ...) {
  fit <- as_reported(check_estimated(object))
  total <- function(name) sum(vapply(fit$hazards, `[[`, 0, name))
  events <- count_events(fit$sample)
  # The core saw sampling weights on another scale.
  scale <- fit[["weight_scale"]] %||% 1
  value <- (total("log_likelihood") + events * log(scale)) / scale
  structure(value, df = round(total("freedom"), 6), nobs = events, class = "logLik")
}
