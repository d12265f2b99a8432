#' @section Where to start:
#' [localcox()] is the model to start with. [localsurv()] assumes nothing, and [localaft()] gives Weibull fits and time
#' ratios. [survfit()][survfit.localsurv] gives curves with bands, and [predict()][predict.localsurv] numbers.
#' [rank_covariates()] says which covariate matters most. See `vignette("localsurv")`.
#'
#' @section Options:
#' * `localsurv.threads`: a whole number, 2 by default. Results are the same for any number.
#' * `localsurv.max_gb`: a number, 2 by default. A result that would take more gigabytes than this is refused.
#' * `localsurv.vectorised`: a logical, `TRUE` by default. `FALSE` turns off the processor's vector instructions,
#'   which changes results by at most 1e-12.
#'
#' Under a `future::plan()` other than sequential, `predict()` and resampling are split over its workers, with
#' the same results. A worker keeps its copy of the last fit until another comes, or the plan ends. That copy holds
#' the fit's rows, and is sent whatever its size: `options(future.globals.maxSize)` does not limit it.
#'
#' @section Saved fits:
#' A fit is a plain list, and [saveRDS()] keeps all of it, the rows of the data included. It carries a
#' `format_version`, and opens in every later version of the package.
#'
#' @useDynLib localsurv, .registration = TRUE
#' @importFrom rlang %||%
#' @importFrom stats coef confint formula nobs predict quantile residuals update vcov
#' @importFrom graphics lines
#' @aliases localsurv-package NULL
#' @keywords internal
"_PACKAGE"

#' @importFrom survival Surv
#' @export
survival::Surv

#' @importFrom survival strata
#' @export
survival::strata

#' @importFrom survival survfit
#' @export
survival::survfit
