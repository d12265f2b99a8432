#' tidymodels, mlr3 and marginaleffects
#'
#' Once localsurv and one of these packages are both loaded, in either order, they work together.
#'
#' @section parsnip:
#' `proportional_hazards(engine = "localcox")` fits [localcox()]. Give `flexible` or `na.action` to `set_engine()`.
#' Frequency weights count as copies of rows, and importance weights as sampling weights, whose scale does not matter.
#' It predicts the type `"survival"`, also with `interval = "confidence"`, and the type
#' `"time"`: the restricted mean up to the last fitted time. There is no linear predictor, as effects may drift.
#' For `brier_survival` and its like, parsnip wants the package censored to be installed, with any engine.
#'
#' @section mlr3proba:
#' `lrn("surv.localcox")` has the parameter `flexible`, and takes missing values, and weights as sampling weights. It
#' predicts `"distr"` at up to 1,000 event times, the restricted mean as `"response"`, and its negative as `"crank"`. A
#' level that the training rows lack gets the average of the others, with a warning, here and in parsnip.
#'
#' @section marginaleffects:
#' Every fit has `type = "survival"`, the default, and `"risk"`, `"cumhaz"` and `"rmst"`. Each row of `newdata` is read
#' at its own value of the response's time, and from its own start if it has one, as for `coxph()`. Or give `times`,
#' each of which becomes a `group` and counts from 0. Under competing risks, give `cause`. marginaleffects warns that it
#' does not know these two arguments, and passes them on. `wts = TRUE` averages with the fit's weights.
#' `hypotheses(fit)` tests the coefficients of [coef()].
#'
#' Standard errors include the error of the baseline. For `localcox()` they are within about 2% of those of `survfit()`.
#' For the other fits, and with clusters or more than ten strata, they come from a fixed set of bootstrap samples.
#' Flexible effects are shrunk, and so are the comparisons made of them: for the effect of a treatment, use
#' [compare_curves()] or [effect_ratios()]. Those are also far quicker: marginaleffects 0.32 repeats all its work
#' for each independent error of a fit, and a flexible fit has some hundreds.
#'
#' @examples
#' veteran <- survival::veteran
#' if (requireNamespace("parsnip", quietly = TRUE)) {
#'   specification <- parsnip::proportional_hazards(engine = "localcox")
#'   model <- parsnip::fit(specification, Surv(time, status) ~ karno, veteran)
#'   predict(model, veteran[1, ], type = "survival", eval_time = c(30, 90))$.pred[[1]]
#' }
#' @name frameworks
NULL

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter. R's name.
  list2env(core_constants(), topenv())
  when_loaded("parsnip", register_engine)
  when_loaded("mlr3proba", register_learner)
  when_loaded("marginaleffects", function() {
    options(marginaleffects_model_classes = union(getOption("marginaleffects_model_classes"), "localsurv"))
  })
}

# A change in another package must not keep this one from loading.
when_loaded <- function(package, register) {
  hook <- function(...) {
    tryCatch(register(), error = function(error) {
      caution("localsurv could not register with {.pkg {package}}: {conditionMessage(error)}", class = "unregistered")
    })
  }
  setHook(packageEvent(package, "onLoad"), hook)
  if (isNamespaceLoaded(package)) hook()
}

# The restricted mean up to the fit's last time, by which units are ranked.
expected_lives <- function(fit, newdata) {
  scored_predictions(fit, newdata, last_time(fit), "rmst")[, 1]
}

# The expressions `parts`, with this operator between each two.
joined_by <- function(sign, parts) {
  Reduce(function(left, right) call(sign, left, right), parts)
}
