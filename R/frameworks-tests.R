# Methods for the generics whose defaults would test, or count, something else than they say.

# nolint start: object_name_linter. The generics are those of other packages.

#' @exportS3Method car::Anova
Anova.localsurv <- function(mod, type = "II", ...) {
  fit <- check_fitted(mod)
  is_marginal <- as.character(type[1]) %in% c("2", "II") && any(lengths(fit[["regression"]]$ordinary) > 1)
  test <- if (inherits(fit, "parametric_aft") && is.null(fit$sample$clusters)) "LR" else "Wald"
  is_other_test <- !all(unlist(list(...)) %in% test)
  if (is_competing(fit) || is_marginal || is_other_test) {
    fail(
      "{.fn Anova} has this fit's {.val {test}} tests, for one kind of event, and of type III if terms interact.",
      i = "Use {.fn anova}, which tests each term given all the others, for each cause."
    )
  }
  effect_tests(fit)
}

#' @exportS3Method car::vif
vif.localsurv <- function(mod, ...) {
  fail(
    "The coefficients of this fit do not stand for all terms of its formula, as {.fn vif} takes them to.",
    i = "Call it on {.fn as_coxph} of a fit with {.code flexible = FALSE}."
  )
}

#' @exportS3Method lmtest::lrtest
lrtest.localsurv <- function(object, ...) {
  # It refuses the likelihoods that cannot be compared.
  fits <- compared_fits("lrtest", object, ...)
  do.call(stats::anova, fits)
  if (!is.null(object$sample$clusters)) {
    fail("{.fn lrtest} takes the rows as independent.", i = "Use {.fn anova}, which allows for clusters and weights.")
  }
  NextMethod()
}

#' @exportS3Method lmtest::waldtest
waldtest.localsurv <- function(object, ...) {
  for (fit in compared_fits("waldtest", object, ...)) {
    if (length(fit[["coefficients"]]) == 0 || (inherits(fit, "localcox") && !is_plain_cox(fit))) {
      fail("{.fn waldtest} sees only terms with coefficients.", i = "Call {.fn anova} on the larger fit alone.")
    }
  }
  NextMethod()
}

# The residual degrees of freedom are for mice. Tests and intervals are normal, as for `coxph()`.
#' @exportS3Method lmtest::coeftest
coeftest.localcox <- function(x, vcov. = NULL, df = Inf, ...) {
  lmtest::coeftest.default(x, vcov., df, ...)
}

#' @exportS3Method lmtest::coefci
coefci.localcox <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = Inf, ...) {
  lmtest::coefci.default(x, parm, level, vcov., df, ...)
}

# nolint end

compared_fits <- function(name, ...) {
  fits <- list(...)
  fits <- unname(fits[!rlang::names2(fits) %in% c("name", "test", "vcov")])
  if (length(fits) < 2 || !all(vapply(fits, inherits, TRUE, "localsurv"))) {
    fail("{.fn {name}} needs two fits of this package or more.", i = "To test the terms of one, use {.fn anova}.")
  }
  fits
}

# `riskRegression::ate()` has no generic. This is the first method that it calls, as it looks for formulas in a list.
#' @export
as.list.localsurv <- function(x, ...) {
  if (!is.null(innermost_call("riskRegression", "ate"))) {
    fail(
      "{.fn ate} takes only the models of its own list.",
      i = "Use {.fn compare_curves}, which gives the average effect of a treatment, with its interval.",
      i = "Or give it {.fn as_coxph} of a fit with {.code flexible = FALSE}."
    )
  }
  x
}

# The name of the latest of a package's `functions` that is running, or NULL.
innermost_call <- function(package, functions) {
  if (!isNamespaceLoaded(package)) {
    return(NULL)
  }
  known <- Filter(is.function, mget(functions, asNamespace(package), ifnotfound = list(NULL)))
  for (frame in rev(seq_len(sys.nframe()))) {
    called <- sys.function(frame)
    for (name in names(known)) if (identical(known[[name]], called)) return(name)
  }
}
