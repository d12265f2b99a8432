# The learner "surv.localcox" of mlr3proba.

# R6 defines these within methods.
utils::globalVariables(c("self", "private", "super"))

register_learner <- function() {
  learner <- R6::R6Class(
    "LearnerSurvLocalcox", inherit = mlr3proba::LearnerSurv,
    public = list(initialize = function() {
      super$initialize(
        id = "surv.localcox", label = "Flexible Cox model", packages = "localsurv", man = "localsurv::frameworks",
        param_set = paradox::ps(flexible = paradox::p_lgl(default = TRUE, tags = "train")),
        predict_types = c("crank", "distr", "response"), properties = c("featureless", "missings", "weights"),
        feature_types = c("logical", "integer", "numeric", "character", "factor", "ordered")
      )
    }),
    private = list(
      .train = function(task) {
        train_learner(task, private$.get_weights(task), self$param_set$get_values(tags = "train")$flexible %||% TRUE)
      },
      .predict = function(task) learner_predictions(self$model, task$data())
    )
  )
  mlr3::mlr_learners$add("surv.localcox", learner)
}

train_learner <- function(task, weights, flexible) {
  formula <- task$formula()
  if (length(task$feature_names) == 0) formula[[3]] <- 1
  if (!is.null(weights)) weights <- relative_weights(weights)
  localcox(formula, task$data(), weights = !!weights, na.action = stats::na.pass, flexible = flexible)
}

learner_predictions <- function(fit, newdata) {
  newdata <- without_unseen_levels(fit, as.data.frame(newdata))
  times <- event_grid(fit, last_time(fit), 1000)
  mlr3proba::surv_return(times, scored_predictions(fit, newdata, times), response = expected_lives(fit, newdata))
}

# Resampling leaves a rare level out of some training sets. As a missing value, it gets the average effect.
without_unseen_levels <- function(fit, newdata) {
  unseen <- list()
  for (covariate in Filter(Negate(is_numeric_covariate), fit$covariates)) {
    values <- newdata[[covariate$name]]
    is_unseen <- !as.character(values) %in% c(covariate$levels, covariate[["spare"]], NA)
    newdata[[covariate$name]] <- replace(values, is_unseen, NA)
    if (any(is_unseen)) unseen[[covariate$name]] <- paste(covariate$name, "=", quote_some(unique(values[is_unseen])))
  }
  if (length(unseen) > 0) {
    caution(
      "No training row has {toString(unseen)}.", i = "Such rows are predicted as if they lacked it.", class = "unseen"
    )
  }
  newdata
}
