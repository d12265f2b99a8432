#' Accelerated failure time: Weibull and other laws, or a free baseline
#'
#' Fits log T = \eqn{\beta}'X + \eqn{\epsilon}, in which each covariate stretches or shrinks time. With a `dist`, the
#' lifetime has that law, and the fit is by maximum likelihood. Without one, the baseline is the product-limit curve of
#' the residual times. With a `bandwidth`, that curve is local too: the trend is taken out first, and the kernel finds
#' what is left. A trend goes on beyond the covariates of the data without a warning, since that is the purpose of an
#' accelerated test. Whether it holds there, only knowledge of the part can say.
#'
#' @section With a law:
#' The fit takes right-, left- and interval-censored rows and late entry, and the formula may be `~ 1`. Its estimates
#' are those of [survival::survreg()]. `fit$parameters` has the law at covariates of 0: `shape` and `scale` as in
#' [stats::dweibull()], also for the exponential and the log-logistic law, or `meanlog` and `sdlog` as in
#' [stats::dlnorm()]. [plot()][plot.parametric_aft] draws its probability paper, and [check_fit()] tests it.
#'
#' * **Intervals** are by the likelihood ratio, for parameters, probabilities and quantiles alike. With few failures the
#'   plain ratio makes lower bounds too high, so it is corrected wherever a tail of 2.5% would be off by over a half.
#'   A one-sided bound at 90% is one limit of `conf.int = 0.8`.
#' * **Several covariates** need at least three failures for every two coefficients. With fewer there is a warning.
#' * **Without any failure**, hold the `shape`. The bound is then the life at which no failure would be as unlikely as
#'   the level says, and the estimate is infinite. Any other likelihood without a maximum is refused, with its cause.
#' * **Failure modes**: with a factor as the status, each cause has a law of its own.
#' * **Repairable units**: with `id` and `Surv(start, stop, status)`, the law's hazard is the rate of repairs. For the
#'   Weibull law that is the power-law process.
#'
#' @section Methods:
#' These find the slopes of a fit without a law.
#'
#' * `"gehan"`: a rank estimator. It stays unbiased under heavy and covariate-dependent censoring and under
#'   truncation. Where many times tie, as whole months do, each event is spread over its step.
#' * `"stute"`: least squares with Kaplan–Meier weights, and with entry times Gross and Lai's. It is biased when
#'   censoring or entry depends on the covariates, or when follow-up ends before the longest lifetimes.
#' * `"buckley-james"`: least squares with censored times replaced by their expectations. It is about as good as
#'   Gehan's under censoring, but biased under truncation, where it is refused.
#' * `"miller"`: least squares with the Kaplan–Meier weights of the residuals. It is biased even under light
#'   censoring, and refused under truncation.
#' * `"m-estimator"`: Zhang and Li's root of the likelihood's score, with a kernel estimate of the residuals' density.
#'   It is worth trying on some hundreds of events whose log times are far from normal.
#' * `"smle"`: the maximum of the semiparametric likelihood. It finds the slope exactly where the residuals have a value
#'   that many share. Where they are continuous it is inefficient, and Yu shows cases in which it is inconsistent. Of
#'   several maxima it gives the one nearest to least squares.
#' * `"msmle"`: the same with each event's probability taken over a window, which suits continuous residuals and
#'   resists outliers. Its consistency is conjectured, not proved.
#'
#' The last two try every slope. They take one, and at most 300 and 200 distinct rows, or 60 intervals. Their bootstrap
#' is slow and only a rough guide, as a resampled row ties with itself. Only the first two methods take entry times.
#'
#' Left- and interval-censored rows take `"buckley-james"`, which is then the default, `"miller"`, `"m-estimator"` and
#' `"smle"`, with Turnbull's curve of the residuals in place of Kaplan and Meier's.
#'
#' Buckley and James's and Miller's iterations may end in a cycle. The first then gives the point at which its equations
#' change sign, and the second the cycle's mean. `vignette("validation")` measures each bias.
#'
#' @inheritSection localsurv Who the rows are
#' @inheritParams localsurv
#' @param formula A formula with a `Surv()` on the left, and on the right covariates, interactions, and terms such as
#'   [arrhenius()] or `poly(x, 2)`. Failure times must be positive. Only a fit with a `dist` takes several causes.
#' @param method A string. See Methods.
#' @param bandwidth As in [localsurv()], with the Gaussian kernel: a string or a numeric vector. `Inf` gives one
#'   baseline for all, and `"cv"` lets the data decide.
#' @param smooth A logical, or a number. `TRUE` smooths the baseline with a time bandwidth chosen from the data. A
#'   number is that bandwidth, in time units at the covariates' means.
#' @param B A whole number of bootstrap samples for standard errors and bands, which follow [set.seed()]. 0 skips
#'   them. A fit with a `dist` needs none.
#' @param dist A string: the law. With one, leave out `method`, `bandwidth` and `smooth`.
#' @param shape A number at which to hold the law's shape, or a one-sided formula for its logarithm. The shape of the
#'   log-normal law is its `sdlog`.
#' @param cure A logical. `TRUE` lets a share of the units never fail, which `fit$parameters` has as `cure`. Or a
#'   one-sided formula for the log odds of that share.
#'
#' @return A list of class `c("localaft", "localsurv")`, which works wherever a [localsurv()] fit does. See
#'   [summary.localaft()] for the slopes. With a `dist` it also has the class `"parametric_aft"`: see
#'   [summary.parametric_aft()].
#' @references López-Montoya, A. J., Gámiz-Pérez, M. L. and Martínez-Miranda, M. D. (2015). Local linear smoothing
#'   to estimate accelerated lifetime model with censoring and truncation. *Applied Mathematical Modelling*.
#'   The smoother here is in the spirit of that paper, and is not claimed to equal its estimator.
#' @examples
#' fans <- localaft(Surv(hours, status) ~ 1, data = survival::genfan, dist = "weibull")
#' fans
#' plot(fans)
#' fan <- data.frame(fan = 1)
#' predict(fans, fan, type = "quantile", p = c(0.01, 0.1), interval = "confidence", conf.int = 0.8)
#'
#' set.seed(1)
#' fit <- localaft(Surv(time, status) ~ karno + celltype, data = survival::veteran)
#' summary(fit)
#' plot(survfit(fit, data.frame(karno = c(40, 80), celltype = "large")))
#' @export
localaft <- function(formula, data, weights, subset, na.action,
                     method = c("gehan", "stute", "buckley-james", "miller", "m-estimator", "smle", "msmle"),
                     bandwidth = Inf, smooth = FALSE, B = 200, id, cluster, robust,
                     dist = c("free", "weibull", "lognormal", "loglogistic", "exponential"), shape = NULL,
                     cure = FALSE) {
  is_default <- missing(method)
  method <- check_choice(method)
  dist <- check_choice(dist)
  B <- check_replicates(B)
  check_law_arguments(dist, names(match.call()), !is.null(shape) || !isFALSE(cure))
  data <- if (!missing(data)) data
  action <- if (!missing(na.action)) na.action
  chosen <- list(weights = rlang::enquo(weights), subset = rlang::enquo(subset))
  who <- row_identity(
    rlang::enquo(id), rlang::enquo(cluster), if (!missing(robust)) robust, if (dist != "free") formula
  )
  read <- function(formula, read_terms, takes = NULL) {
    read_frame(formula, data, chosen$weights, chosen$subset, action, read_terms = read_terms, who = who, takes = takes)
  }
  if (dist != "free") {
    law <- read_law(dist, shape, cure)
    frame <- law_frame(formula, law$formulas, data, unlist(lapply(who$labels, all.vars)), read)
    fit <- new_fit(frame, match.call(), c("localaft", "localsurv"), dist = dist)
    check_log_times(fit, frame, frame$status == 1)
    fit$held_shape <- law$shape
    fit$sample <- order_rows(frame)
    return(with_law(structure(fit, class = c("parametric_aft", class(fit)))))
  }
  frame <- read(formula, function(...) regression_terms(..., flexible = FALSE, allowed = NULL))
  if (is_default && frame$description$response$type == "interval") {
    method <- "buckley-james"
  }
  fit <- new_fit(
    frame, match.call(), c("localaft", "localsurv"), method = method,
    smooth = check_smooth(smooth, frame$description$response),
    estimator = "nonparametric", kernel = "gaussian", reciprocal = FALSE, mass = "midpoint"
  )
  check_accelerated(fit, frame)
  fit <- with_bandwidth(with_slopes(with_rows(fit, frame)), bandwidth)
  if (B > 0) {
    fit$replicates <- replicates_of(fit, B)
  }
  fit
}

# `given` names the arguments of the call.
check_law_arguments <- function(dist, given, describes_law) {
  if (dist == "free" && describes_law) {
    fail("{.arg shape} and {.arg cure} belong to a law.", i = "Give one, as in {.code dist = \"weibull\"}.")
  }
  for (name in intersect(c("method", "bandwidth", "smooth"), given[dist != "free"])) {
    fail("{.arg {name}} is for a free baseline.", i = "Leave out either that or {.arg dist}.")
  }
}

interval_methods <- c("buckley-james", "miller", "m-estimator", "smle")

check_method <- function(fit, frame) {
  if (!has_exit_times(fit) && !fit$method %in% interval_methods) {
    fail(
      "The method {.val {fit$method}} does not take left- or interval-censored data.",
      i = "Use {.or {.val {interval_methods}}}."
    )
  }
  if (fit$response$type == "truncated" && !fit$method %in% c("gehan", "stute") && any(frame$entry > 0)) {
    fail("The method {.val {fit$method}} is biased under left truncation.", i = "Use {.code method = \"gehan\"}.")
  }
}

# The distinct rows that an exact search may have: its work grows as their cube.
most_searched_rows <- c(smle = 300, msmle = 200, interval = 60)

check_search <- function(fit, design) {
  if (!fit$method %in% c("smle", "msmle")) {
    return()
  }
  most <- most_searched_rows[[if (has_exit_times(fit)) fit$method else "interval"]]
  if (ncol(design) > 1 || nrow(design) > most) {
    fail(
      "The method {.val {fit$method}} tries every slope, and so takes one slope and at most {most} distinct rows.",
      x = "It was given {ncol(design)} slope{?s} and {nrow(design)} row{?s}.",
      i = "Use {.code method = \"m-estimator\"}."
    )
  }
}

check_accelerated <- function(fit, frame) {
  check_method(fit, frame)
  if (!is.null(frame$units)) {
    fail(
      "{.fn localaft} takes one period for each unit, with no change of its covariates and at most one event.",
      i = "Give it a {.arg dist}, or use {.fn localcox}.",
      i = "Or give the time between events as the lifetime, and the unit as {.arg cluster}."
    )
  }
  check_log_times(fit, frame)
  if (!any(frame$status == 1)) {
    fail(
      "There are no events, so the slopes cannot be found.",
      i = "Check the status. For a bound, use {.fn localsurv}, or give a {.arg dist} and its {.arg shape}."
    )
  }
}

# The rows that `is_used` must have a log time.
check_log_times <- function(fit, frame, is_used = TRUE) {
  for (name in names(which(covariate_scales(fit$covariates) == "stratum"))) {
    fail(
      "{.fn localaft} does not take {.fn strata}.",
      i = "Give {.var {name}} as a factor with a {.arg bandwidth} of 0, and each level has a baseline of its own.",
      i = "With a {.arg dist}, give it as a factor, and also in the formula {.arg shape}."
    )
  }
  if (min(frame$exit) == 0) {
    check_rows(
      frame$exit == 0 & (is_used | all(frame$exit == 0)), frame$rows, fit$response$name, "is a time of 0",
      "The model is for log time. Give those rows a small positive time, or use {.fn localsurv}."
    )
  }
}

# Refuses those of the covariates `names` that have no finite slope.
check_slopes <- function(fit, names) {
  is_constant <- function(own) own[1] == own[length(own)] && min(own) == max(own)
  for (name in names(Filter(is_constant, fit$sample$covariates[names]))) {
    fail("{.var {name}} is constant, and so collinear with the baseline.", i = "Leave it out of the formula.")
  }
  for (covariate in Filter(Negate(is_numeric_covariate), fit$covariates[names])) {
    spared <- setdiff(seq_along(covariate$levels), fit$sample$covariates[[covariate$name]][fit$sample$status == 1])
    if (length(spared) > 0) {
      fail(
        "{.var {covariate$name}} has no events at {quote_some(covariate$levels[spared])}, so it has no finite slope.",
        i = "Merge that level with another, or use {.fn localcox}. A stress may be given as a number."
      )
    }
  }
}

with_slopes <- function(fit) {
  check_slopes(fit, names(fit$covariates))
  design <- slope_design(fit, fit$sample$covariates, length(fit$sample$exit))
  check_search(fit, design)
  fit$centre <- column_means(design, fit$sample$frequency)
  fit$design <- centred(design, fit$centre)
  slopes <- fit_slopes(NULL, fit)
  if (!slopes$settled) {
    caution(
      "The solver for {.val {fit$method}} did not settle, so the slopes may be far off.",
      i = "There may be too few events for so many covariates. Use fewer, or try another {.arg method}.",
      class = "unsettled"
    )
  }
  fit$rounding <- slopes$rounding
  fit$coefficients <- stats::setNames(slopes$values, colnames(design))
  fit
}
