#' Accelerated failure time with a free baseline
#'
#' Fits log T = \eqn{\beta}'X + \eqn{\epsilon} and leaves the law of \eqn{\epsilon} unspecified. Each covariate
#' stretches or shrinks time, and the baseline is the product-limit curve of the residual times. With a
#' `bandwidth`, that curve is local too: the trend is taken out first, and the kernel finds what is left.
#'
#' @section Methods:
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
#' @param formula A formula with a `Surv()` of one kind of event on the left, and on the
#'   right covariates, interactions, and matrix terms such as `poly(x, 2)`. Exit times must be positive.
#' @param method A string. See Methods.
#' @param bandwidth As in [localsurv()], with the Gaussian kernel: a string or a numeric vector. `Inf` gives one
#'   baseline for all, and `"cv"` lets the data decide.
#' @param smooth A logical, or a number. `TRUE` smooths the baseline with a time bandwidth chosen from the data. A
#'   number is that bandwidth, in time units at the covariates' means.
#' @param B A whole number of bootstrap samples for standard errors and bands, which follow [set.seed()]. 0 skips
#'   them.
#'
#' @return A list of class `c("localaft", "localsurv")`, which works wherever a [localsurv()] fit does. See
#'   [summary.localaft()] for the slopes.
#' @references López-Montoya, A. J., Gámiz-Pérez, M. L. and Martínez-Miranda, M. D. (2015). Local linear smoothing
#'   to estimate accelerated lifetime model with censoring and truncation. *Applied Mathematical Modelling*.
#'   The smoother here is in the spirit of that paper, and is not claimed to equal its estimator.
#' @examples
#' set.seed(1)
#' fit <- localaft(Surv(time, status) ~ karno + celltype, data = survival::veteran)
#' summary(fit)
#' plot(survfit(fit, data.frame(karno = c(40, 80), celltype = "large")))
#' @export
localaft <- function(formula, data, weights, subset, na.action,
                     method = c("gehan", "stute", "buckley-james", "miller", "m-estimator", "smle", "msmle"),
                     bandwidth = Inf, smooth = FALSE, B = 200, id, cluster, robust) {
  is_default <- missing(method)
  method <- check_choice(method)
  B <- check_replicates(B)
  frame <- read_frame(
    formula, if (!missing(data)) data, rlang::enquo(weights), rlang::enquo(subset), if (!missing(na.action)) na.action,
    read_terms = function(...) regression_terms(..., flexible = FALSE, allowed = NULL),
    who = row_identity(rlang::enquo(id), rlang::enquo(cluster), if (!missing(robust)) robust)
  )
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
  for (name in names(which(covariate_scales(fit$covariates) == "stratum"))) {
    fail(
      "{.fn localaft} does not take {.fn strata}.",
      i = "Give {.var {name}} as a factor with a {.arg bandwidth} of 0, and each level has a baseline of its own."
    )
  }
  if (!is.null(frame$units)) {
    fail(
      "{.fn localaft} takes one period for each unit, with no change of its covariates and at most one event.",
      i = "Use {.fn localcox}. Or give the time between events as the lifetime, and the unit as {.arg cluster}."
    )
  }
  check_rows(
    frame$exit == 0, frame$rows, fit$response$name, "is a time of 0",
    "The model is for log time. Give those rows a small positive time, or use {.fn localsurv}."
  )
  if (!any(frame$status == 1)) {
    fail("There are no events, so the slopes cannot be found.", i = "Check the status, or use {.fn localsurv}.")
  }
}

with_slopes <- function(fit) {
  for (name in names(Filter(function(codes) min(codes) == max(codes), fit$sample$covariates))) {
    fail("{.var {name}} is constant, and so collinear with the baseline.", i = "Leave it out of the formula.")
  }
  for (covariate in Filter(Negate(is_numeric_covariate), fit$covariates)) {
    spared <- setdiff(seq_along(covariate$levels), fit$sample$covariates[[covariate$name]][fit$sample$status == 1])
    if (length(spared) > 0) {
      fail(
        "{.var {covariate$name}} has no events at {quote_some(covariate$levels[spared])}, so it has no finite slope.",
        i = "Merge that level with another, or use {.fn localcox}."
      )
    }
  }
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
