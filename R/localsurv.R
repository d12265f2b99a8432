#' Conditional survival curves
#'
#' Fits S(t | x), the chance that a unit with covariates x lasts beyond t. Rows near x get more weight than rows
#' far from it, so nothing is assumed of how the covariates act: hazards need not be proportional, and curves may
#' cross. Censoring must be independent of the lifetime among units with the same covariates.
#'
#' A kernel serves up to about four covariates, and factors of up to ten levels. Beyond that, a message points to
#' [localcox()].
#'
#' @section Estimators:
#' The semiparametric ones use m, the chance that an exit at a given time is an event, from one logistic regression.
#'
#' * `"nonparametric"`: Beran's estimator; with `~ 1`, Kaplan–Meier and Nelson–Aalen. For interval-censored rows,
#'   the generalized Turnbull estimator; with `~ 1`, Turnbull's.
#' * `"semiparametric"`: each status is replaced by m at the row's own time and covariates; with `~ 1`, Dikta's.
#'   It is more accurate when the logistic model is right, and biased when it is wrong. The fit warns if a test
#'   rejects that model at the 1% level.
#' * `"proper"`: the same, in a form that ends at zero.
#' * `"iglesias-perez"`: m at the covariates of the query point, after Iglesias-Pérez and de Uña-Álvarez.
#' * `"gebauer"`: the estimator \eqn{\tilde S}{S~} of Gebauer's thesis, exactly. It is not a curve of the lifetime:
#'   see "What it estimates" in [S.tilde()].
#'
#' `vignette("methods")` has the formulas, and `vignette("validation")` the evidence and advice on which to use.
#'
#' @section Bandwidths:
#' A numeric covariate's bandwidth is in its own units, and `Inf` switches it off. A factor's is the weight of
#' the other levels, from 0 (levels apart) to 1 (switched off); for an ordered factor that weight is raised to the
#' number of steps. Text and logicals count as factors.
#'
#' * `"cv"` takes bandwidths near the maximum of a leave-one-out likelihood, and switches off covariates
#'   that do not help. It uses no random numbers, and searches on at most 4,000 rows. It scales up from those,
#'   and tests on the others what it would switch off. With fewer than
#'   10 events it gives way to `"rule"`. Factors and two-valued numbers alone, with 10 events or more in each cell,
#'   are not smoothed. A covariate with a long tail is smoothed on its normal scores where that predicts better; its
#'   bandwidth is then in those, and the attribute `ranked` of `fit$bandwidth` names it.
#' * `"rule"` is the normal reference rule, with 0 for factors. It is quick, but ignores the lifetimes.
#' * `"bootstrap"` minimises the bootstrap's estimate of the squared error, and follows [set.seed()].
#'
#' @section Who the rows are:
#' With `id`, a unit may have several rows, for covariates that change or for repeated events. Its periods must not
#' overlap. Rows that only continue each other are joined, so splitting a row changes nothing. Counts, resampling and
#' cross-validation go by unit. With repeated events, the cumulative hazard is their mean number.
#'
#' With `robust`, variances, resampling and cross-validation go by `cluster`, else by `id`, else by row, and `weights`
#' are sampling weights, whose scale does not matter. That needs some thirty clusters or more.
#'
#' @section Competing risks:
#' A status that is a factor of three or more levels gives competing risks. Its first level means censored. Curves are
#' then each cause's cumulative incidence, and "survival" is freedom from all causes. A cause without events keeps its
#' number, and has a risk of 0 with the upper limit of the rarest other cause. See `vignette("repeated")`.
#'
#' @param formula A formula. Its left side is `Surv(time, status)`, `Surv(entry, exit, status)` for late entry,
#'   or a `Surv()` of type `"interval2"`, `"interval"` or `"left"`. An open end may be `NA`, 0 or `Inf`, and a
#'   row that is open at both ends counts as missing. On the right stand numeric and factor covariates, and `strata()`
#'   terms, whose levels are kept apart.
#' @param data A data frame, or a lazy table of dbplyr: see [databases].
#' @param weights A numeric vector, or a column of `data`: how many units each row stands for, or with `robust`,
#'   sampling weights.
#' @param subset A logical or integer vector, computed in `data`: the rows to use.
#' @param na.action A function that deals with missing values; by default `getOption("na.action")`. Empty text
#'   counts as missing.
#' @param estimator A string. See Estimators.
#' @param kernel A string: the shape of the weights. The Gaussian and the Cauchy never leave a window empty; the
#'   others give no weight beyond one bandwidth, and are faster.
#' @param bandwidth A string, or a numeric vector with a value for each covariate (by name or in order) or one for
#'   all, of which factors take at most 1. `strata()` terms take none. See Bandwidths.
#' @param censoring A one-sided formula for the logistic model, in which `.time` is the exit time, such as
#'   `~ log(.time) + age`. `NULL` means `.time` and every covariate.
#' @param reciprocal A logical. `TRUE` replaces each weight by its reciprocal, as in section 2.3.2 of the thesis.
#'   That gives the *farthest* rows the most weight. It needs the Cauchy kernel.
#' @param mass A string: where in its interval a mass of an interval-censored fit is drawn. The data do not say.
#' @param id A vector, or a column of `data`: the unit that each `Surv(start, stop, status)` row belongs to. See Who
#'   the rows are.
#' @param cluster A vector, or a column of `data`: rows with one value are not independent.
#' @param robust A logical: whether variances are sandwich ones. By default `TRUE` with a `cluster`, a unit with
#'   several events, or a weight that is not a whole number.
#'
#' @return A list of class `localsurv`. `fit$bandwidth` is the named vector of bandwidths; passing it back as
#'   `bandwidth` gives the same estimates. Use [survfit()][survfit.localsurv] for curves with bands,
#'   [predict()][predict.localsurv] for numbers, and [plot()][plot.localsurv] for a first look.
#'
#' @references
#' Gebauer, M. (2015). *Semiparametric Estimation of the Survival Function in the Presence of Covariates*.
#' Thesis, University of Wisconsin-Milwaukee.
#'
#' Dehghan, M. H. and Duchesne, T. (2016). Estimation of the conditional survival function of a failure time
#' given a time-varying covariate with interval-censored observations. *JIRSS* 15(1), 1–28.
#'
#' @examples
#' fit <- localsurv(Surv(time, status) ~ age + ph.karno + factor(sex), data = survival::lung)
#' summary(fit)
#' patients <- data.frame(age = 60, ph.karno = c(70, 90), sex = 1)
#' plot(survfit(fit, patients))
#' predict(fit, patients, times = c(180, 365))
#'
#' # The thesis's estimator follows the observed mileage, not the lifetime.
#' car <- data.frame(starts = 0.03, cold = 0.35, annual = 21800)
#' lifetime <- localsurv(Surv(mileage, failed) ~ starts + cold + annual, fleet, bandwidth = "rule")
#' observed <- suppressWarnings(update(lifetime, estimator = "gebauer"))
#' c(predict(lifetime, car, 40000), predict(observed, car, 40000))
#' @export
localsurv <- function(formula, data, weights, subset, na.action,
                      estimator = c("nonparametric", "semiparametric", "proper", "iglesias-perez", "gebauer"),
                      kernel = c("gaussian", "epanechnikov", "biweight", "triangular", "uniform", "cauchy"),
                      bandwidth = "cv", censoring = NULL, reciprocal = FALSE, mass = c("midpoint", "left", "right"),
                      id, cluster, robust) {
  estimator <- check_choice(estimator)
  kernel <- check_choice(kernel)
  mass <- check_choice(mass)
  if (check_flag(reciprocal, "reciprocal") && kernel != "cauchy") {
    fail("{.code reciprocal = TRUE} needs the Cauchy kernel.", i = "Add {.code kernel = \"cauchy\"}.")
  }
  if (!is.null(censoring)) {
    check_formula(censoring, "censoring", 1, "~ log(.time) + age")
  }
  frame <- read_frame(
    formula, if (!missing(data)) data, rlang::enquo(weights), rlang::enquo(subset),
    if (!missing(na.action)) na.action, censoring, takes = "causes",
    who = row_identity(rlang::enquo(id), rlang::enquo(cluster), if (!missing(robust)) robust)
  )
  fit <- new_fit(
    frame, match.call(), "localsurv", estimator = estimator, kernel = kernel, reciprocal = reciprocal, mass = mass
  )
  check_estimator(fit, estimator, censoring)
  suggest_localcox(fit)
  fit <- with_bandwidth(with_rows(fit, frame, censoring), bandwidth, takes_cells = TRUE)
  if (rests_on_censoring(fit)) {
    warn_if_separated(fit$censoring)
    warn_if_rejected(fit$censoring)
  }
  fit
}

check_estimator <- function(fit, estimator, censoring) {
  if (!has_exit_times(fit) && (estimator != "nonparametric" || !is.null(censoring))) {
    fail(
      "The semiparametric estimators and {.arg censoring} need exit times, and these data are interval-censored.",
      i = "Use {.code estimator = \"nonparametric\"}."
    )
  }
  if (is_competing(fit) && estimator != "nonparametric") {
    fail("The estimator {.val {estimator}} takes no competing risks.", i = "Use {.code estimator = \"nonparametric\"}.")
  }
}

most_kernel_covariates <- 4
most_kernel_levels <- 10

# A window in many dimensions, or on one of many levels, holds too few rows.
suggest_localcox <- function(fit) {
  smoothed <- fit$covariates[covariate_scales(fit$covariates) != "stratum"]
  levels <- vapply(smoothed, function(covariate) length(covariate$levels) * (covariate$scale == "unordered"), 0)
  if (length(smoothed) > most_kernel_covariates || any(levels > most_kernel_levels)) {
    cli::cli_inform(
      c(
        if (length(smoothed) > most_kernel_covariates) "A kernel serves {length(smoothed)} covariates poorly.",
        if (length(smoothed) <= most_kernel_covariates) {
          "A kernel serves the {max(levels)} levels of {.var {names(which.max(levels))}} poorly."
        },
        i = "{.fn localcox} takes the same formula, and is made for such data."
      ),
      class = "localsurv_wrong_tool"
    )
  }
}

# `fit` with its ordered `sample`, and its `censoring` model if it has one.
with_rows <- function(fit, frame, censoring = NULL) {
  model <- if (!is.null(censoring)) read_censoring(censoring, frame)
  fit$sample <- order_rows(frame, lapply(frame$extras, function(column) as.double(xtfrm(column))))
  if (!is.null(model)) {
    fit$call$censoring <- stats::formula(model$terms)
  }
  if (rests_on_censoring(fit) || (!is.null(model) && has_both_statuses(fit$sample))) {
    fit$censoring <- fit_censoring(fit, model)
  }
  fit
}
