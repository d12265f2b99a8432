#' A Cox model whose effects may bend, drift and interact
#'
#' Starts from proportional hazards, and departs from them as far as the data demand. Each covariate's effect may
#' bend, change over time, and depend on another covariate. Whatever the data do not support is shrunk to nearly
#' nothing, and the more so the more covariates there are, so there is nothing to tune. Censoring must be independent of
#' the lifetime among units with the same covariates. `vignette("methods")` has the model, and
#' `vignette("validation")` the evidence.
#'
#' @section Terms:
#' The formula is that of [survival::coxph()], without its penalised terms and `tt()`.
#'
#' * A plain number or factor is **flexible**. An ordered factor counts as a number, and text as a factor.
#' * `linear(x)`, a written interaction such as `a:b`, and a narrow matrix such as `ns(x, 3)` are **ordinary**:
#'   proportional, not shrunk, and reported by [coef()]. [effect_ratios()] gives the hazard ratios of both kinds.
#'   In `~ . + linear(x)`, `x` is only that, and not flexible too.
#' * `strata(g)` gives each level a baseline of its own, and `offset(x)` adds `x` to the log hazard.
#' * `cluster(g)` is the same as the argument `cluster`.
#' * `(1 | g)` is a random intercept: see below.
#'
#' With `flexible = FALSE` every term is ordinary, and the fit is `coxph()`'s: see [as_coxph()]. Under
#' competing risks each cause has a model of its own, as in a multi-state `coxph(ties = "efron", robust = FALSE)`. With
#' `robust`, the bands are wider than `survfit.coxph()`'s, which takes the baseline's error as if the rows were
#' independent and unweighted.
#'
#' Events of different causes at one time, as with times in whole years, form one tie. `coxph()` takes each cause's
#' ties alone, which understates the risks and biases the hazard ratios. A fit without flexible terms still
#' reports `coxph()`'s coefficients, tests, likelihood and residuals; its curves and predictions come from the one tie.
#' A flexible fit's ratios and tests do too, once the other causes take over 4% of the units at risk at an event's time.
#'
#' @section Random intercepts:
#' `(1 | centre)` adds to the log hazard a normal intercept for each centre, a log-normal frailty. Its standard
#' deviation is found by restricted maximum likelihood, and [summary()][summary.localcox] gives it. Without flexible
#' terms the fit is that of `coxph()` with `frailty(centre, "gaussian", sparse = FALSE)`. There may be several such
#' terms, and a dot leaves out their groups. Hazard ratios and curves are those within a centre.
#' There is no test or interval for the standard deviation.
#'
#' A centre of the fit is predicted with its own intercept. A new one, a missing one, and all rows of a `newdata`
#' without that column get the average intercept, 0, and a band that allows for how centres differ. So a centre's
#' intercept is the difference between `predict(type = "lp")` with its column and without. Errors take the
#' standard deviation as known, so with under ten centres they are too small for a covariate that whole centres share.
#' There is no robust variance: for repeated events, write `(1 | id)`.
#'
#' @section Missing covariates:
#' With `na.action = na.pass`, a row that lacks a covariate is kept, in the fit and in `newdata`. The covariate's
#' effect is then its average, and being missing has an effect of its own. That serves prediction; it is no
#' substitute for imputation when you estimate an effect. A row that lacks its time, status, weight, stratum or
#' offset is dropped.
#'
#' @section Very many covariates:
#' There may be far more covariates than rows, as with gene expression: write `~ .`, or give a matrix in the data as one
#' term. Such a matrix is flexible if it has over 20 columns, and over half as many as there are events. Else it is
#' ordinary, as is `linear()` of it. In `newdata`, its columns are found by name if they have distinct names. As
#' covariates they are called as R would select them, such as `'X[, "TP53"]'`. Leave out columns that only label rows.
#'
#' A fit is *wide* with more than 100 flexible covariates and under four events for each, or with more than 1,000. All
#' of them then have weak effects, through their principal components, and only those that stand out from these may also
#' be strong, bend, drift or interact. [summary()][summary.localcox], [plot()][plot.localcox],
#' [anova()][anova.localcox], [effect_ratios()] and [rank_covariates()] show the leading five, and any others whose
#' chance of standing out is over 9%. Their p-values and intervals allow for that choice, by Bonferroni's rule. Those of
#' a covariate that you name in `effect_ratios()` do not, so name it before you look. Of closely correlated covariates,
#' one may stand for all. Write a treatment, or a covariate that is known to matter, as `linear(x)`. With more
#' covariates than events, expect wide bands: the data can rank units well, and still say little of any one of them.
#'
#' @section Limits:
#' A model may have 50,000 flexible columns, one for each number or level of a factor. One factor, the ordinary terms
#' and the groups of random intercepts may have 4,000 together.
#' A wider model is refused. Beyond some thirty numbers, only the most promising get bends and
#' drifts.
#' Outside the range of the data, an effect's line goes on and its bend stays level.
#'
#' A level that no fitted row has is an error in `newdata`, unless [predict()][predict.localsurv] is given
#' `unseen = "average"`. The exception is a declared level of a flexible factor with more than 20 levels in use: it gets
#' the curve of an average level, a band that allows for how levels differ, and a warning.
#'
#' @section Interval-censored data:
#' Left- and interval-censored rows, also mixed with exact ones, are fitted by the full likelihood. Without flexible
#' terms the baseline is free, and the fit is Finkelstein's semiparametric maximum likelihood estimate. Its curves fall
#' at the middles of the intervals that hold their mass. With flexible terms the baseline is smooth between about twelve
#' knots. Errors come from the information matrix, and the counts of a curve are expected ones. There is no
#' robust variance for such rows.
#'
#' @inheritSection localsurv Who the rows are
#' @inheritSection localsurv Competing risks
#' @inheritParams localsurv
#' @param formula A formula with `Surv(time, status)` or `Surv(entry, exit, status)` on the left. See Terms.
#' @param weights A numeric vector, or a column of `data`: how many units each row stands for, or with `robust`,
#'   sampling weights. Without flexible terms, tied events are counted by row, as `coxph()` counts them, with a
#'   warning where that matters.
#' @param flexible A logical. `FALSE` makes every term ordinary.
#' @param ties A string: the rule for events at one time. Efron's is the more accurate. Breslow's is the default of SAS
#'   and Stata, and draws hazard ratios towards 1 where many events tie. Interval-censored rows need neither.
#' @param x A numeric vector or a factor.
#'
#' @return A list of class `c("localcox", "localsurv")`. [summary()][summary.localcox] says in words what matters and
#'   how, and [plot()][plot.localcox] draws it. Use [survfit()][survfit.localsurv] for curves with bands, and
#'   [predict()][predict.localsurv] for numbers. `linear()` returns `x`.
#' @examples
#' gbsg <- survival::gbsg
#' fit <- localcox(
#'   Surv(rfstime, status) ~ age + size + grade + nodes + pgr + er + linear(hormon), data = gbsg
#' )
#' summary(fit)
#' plot(fit)
#'
#' patients <- data.frame(
#'   age = 55, size = 25, grade = 2, nodes = c(1, 10), pgr = 30, er = 30, hormon = 1
#' )
#' plot(survfit(fit, patients))
#' predict(fit, patients, times = c(730, 1826))
#' @export
localcox <- function(formula, data, weights, subset, na.action, flexible = TRUE, id, cluster, robust,
                     ties = c("efron", "breslow")) {
  flexible <- check_flag(flexible, "flexible")
  ties <- check_choice(ties)
  frame <- read_frame(
    formula, if (!missing(data)) data, rlang::enquo(weights), rlang::enquo(subset), if (!missing(na.action)) na.action,
    read_terms = function(...) regression_terms(..., flexible = flexible),
    takes = c("causes", "missing", if (flexible) "bulk"),
    who = row_identity(rlang::enquo(id), rlang::enquo(cluster), if (!missing(robust)) robust, formula)
  )
  frame <- with_random_intercepts(frame, !missing(robust))
  fit <- new_fit(frame, match.call(), c("localcox", "localsurv"))
  fit$ties <- if (ties != "efron") ties
  check_cox(fit, frame)
  fit$sample <- order_rows(frame)
  check_cox_width(fit)
  rm(frame)
  fit$covariates <- with_spare_levels(fit)
  fit$regression <- learn_regression(fit)
  fit <- with_hazards(fit)
  warn_about_ties(fit)
  warn_about_twins(fit)
  fit
}

#' @rdname localcox
#' @export
linear <- function(x) {
  x
}

check_cox <- function(fit, frame) {
  if (!has_exit_times(fit) && !is.null(frame$clusters)) {
    fail(
      "{.fn localcox} has no robust variance for interval-censored data.",
      i = "Use {.fn localsurv} or {.fn localaft}. If the weights are counts, give {.code robust = FALSE}."
    )
  }
  if (!any(frame$status == 1)) {
    fail("There are no events, so no effect can be found.", i = "Check the status, or use {.fn localsurv}.")
  }
  for (name in names(Filter(Negate(is_numeric_covariate), fit$covariates[fit$regression$offsets]))) {
    fail("{.var {name}} is not a number.", i = "An offset is added to the log hazard, so give numbers.")
  }
}
