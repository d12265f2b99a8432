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
#'
#' The last two may end in a cycle. Buckley and James's then gives the point at which its equations change sign, and
#' Miller's the cycle's mean. `vignette("validation")` measures each bias.
#'
#' @inheritSection localsurv Who the rows are
#' @inheritParams localsurv
#' @param formula A formula with `Surv(time, status)` or `Surv(entry, exit, status)` on the left, and on the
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
localaft <- function(formula, data, weights, subset, na.action, method = c("gehan", "stute", "buckley-james", "miller"),
                     bandwidth = Inf, smooth = FALSE, B = 200, id, cluster, robust) {
  method <- check_choice(method)
  B <- check_replicates(B)
  frame <- read_frame(
    formula, if (!missing(data)) data, rlang::enquo(weights), rlang::enquo(subset), if (!missing(na.action)) na.action,
    read_terms = function(...) regression_terms(..., flexible = FALSE, allowed = NULL),
    who = row_identity(rlang::enquo(id), rlang::enquo(cluster), if (!missing(robust)) robust)
  )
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

check_accelerated <- function(fit, frame) {
  if (!has_exit_times(fit)) {
    fail("{.fn localaft} does not take left- or interval-censored data.", i = "Use {.fn localsurv}.")
  }
  if (fit$response$type == "truncated" && fit$method %in% c("buckley-james", "miller") && any(frame$entry > 0)) {
    fail("The method {.val {fit$method}} is biased under left truncation.", i = "Use {.code method = \"gehan\"}.")
  }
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
