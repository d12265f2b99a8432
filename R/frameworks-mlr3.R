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
  newdata <- as.data.frame(newdata)
  times <- event_grid(fit, last_time(fit), 1000)
  lives <- without_cautions(expected_lives(fit, newdata), "unseen")
  mlr3proba::surv_return(times, scored_predictions(fit, newdata, times), response = lives)
}
