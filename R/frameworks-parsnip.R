# The engine "localcox" of parsnip's `proportional_hazards()`.

register_engine <- function() {
  if ("localcox" %in% parsnip::get_from_env("proportional_hazards")$engine) {
    return()
  }
  set <- function(setter, ...) setter("proportional_hazards", mode = "censored regression", eng = "localcox", ...)
  set(parsnip::set_model_engine)
  set(parsnip::set_dependency, pkg = "localsurv")
  set(parsnip::set_fit, value = list(
    interface = "formula", protect = c("formula", "data", "weights"), defaults = list(),
    func = c(pkg = "localsurv", fun = "localcox_engine")
  ))
  set(parsnip::set_encoding, options = list(
    predictor_indicators = "none", compute_intercept = FALSE, remove_intercept = FALSE, allow_sparse_x = FALSE
  ))
  # parsnip can call only exported functions, so `list()` hands its arguments on to `post`.
  prediction <- function(work, ...) {
    list(
      pre = NULL, post = function(arguments, object) do.call(work, c(list(object$fit), arguments)),
      func = c(pkg = "base", fun = "list"), args = list(newdata = quote(new_data), ...)
    )
  }
  set(parsnip::set_pred, type = "time", value = prediction(expected_lives))
  set(parsnip::set_pred, type = "survival", value = prediction(
    nested_survival, times = quote(eval_time), interval = quote(interval), level = quote(level)
  ))
}

#' The function that parsnip calls
#'
#' [localcox()], for weights as parsnip hands them on: frequencies as integers, and importance weights as doubles.
#'
#' @param formula A formula.
#' @param data A data frame.
#' @param weights A numeric vector, or `NULL`.
#' @param ... Further arguments of [localcox()].
#' @return A fit, as from [localcox()].
#' @examples
#' localcox_engine(Surv(time, status) ~ karno, survival::veteran, weights = rep(10, 137))
#' @keywords internal
#' @export
localcox_engine <- function(formula, data, weights = NULL, ...) {
  if (is.double(weights)) weights <- relative_weights(weights)
  localcox(formula, data, weights = !!weights, ...)
}

# A tibble whose column `.pred` has a tibble for each row.
nested_survival <- function(fit, newdata, times, interval, level) {
  found <- quietly_scored(predict(fit, newdata, times, interval = interval, conf.int = level, unseen = "average"))
  table <- if (is.matrix(found)) {
    list(.eval_time = rep(times, nrow(found)), .pred_survival = as.vector(t(found)))
  } else {
    list(.eval_time = found$time, .pred_survival = found$estimate, .pred_lower = found$lower, .pred_upper = found$upper)
  }
  rows <- split(seq_along(table$.eval_time), rep(seq_len(nrow(newdata)), each = length(times)))
  tibble::tibble(.pred = lapply(unname(rows), function(rows) tibble::new_tibble(lapply(table, `[`, rows))))
}
