# The risks that `validate_fit()` judges, from our fits and from other packages' models. What is `asked` is the `times`,
# the name of the `cause` among all `causes`, and the `start` at which units are known to be alive.

is_own_fit <- function(model) {
  inherits(model, "localsurv")
}

check_other_model <- function(against, fit, cause) {
  if (is_own_fit(against)) {
    against <- check_fitted(against)
    if (!identical(against$response$units, fit$response$units) || !all(cause %in% against$response$states) ||
          is_competing(against) != is_competing(fit)) {
      fail("{.arg against} has other causes, or another unit of time.", i = "Fit both to the same response.")
    }
  } else if (inherits(against, c("coxph", "survreg"))) {
    is_incidence <- inherits(against, "coxphms") || "fgstop" %in% all.vars(stats::formula(against))
    if (is_incidence != is_competing(fit)) {
      fail(
        "Only one of the two models has competing risks, so their risks mean different things.",
        i = "Fit both to the same response. For causes, there is also {.fn riskRegression::CSC}."
      )
    }
  } else if (!requireNamespace("riskRegression", quietly = TRUE)) {
    fail("An {.arg against} of class {.cls {class(against)}} needs {.pkg riskRegression}.", i = "Install it.")
  }
  warn_if_other_outcome(against, fit, cause)
  against
}

warn_if_other_outcome <- function(against, fit, cause) {
  times <- function(model) tryCatch(all.vars(stats::formula(model)[[2]]), error = function(error) NULL)
  is_read <- inherits(against, c("localsurv", "coxph", "survreg")) && !"fgstop" %in% times(against)
  own <- if (is_read && min(lengths(list(times(against), times(fit)))) > 1) setdiff(times(against), times(fit))
  if (inherits(against, "FGR")) own <- setdiff(as.character(against$cause), cause)
  if (length(own) > 0) {
    caution(
      "{.arg against} is a model of {.var {own}}, and the fit is not.",
      i = "The comparison holds only if that is the same outcome, in the same unit of time.", class = "other_outcome"
    )
  }
}

# Many units beyond the fitted data are the likeliest cause of a poor result.
warn_if_outside <- function(fit, points) {
  some <- take_points(points, spread_evenly(seq_len(count_points(points)), 2000))
  shares <- colMeans(telling_outside(fit, is_outside(fit, some)))
  if (any(shares > 0.1)) {
    caution(
      "Up to {round(100 * max(shares))}% of the units are outside the data in {.var {names(which(shares > 0.1))}}.",
      i = "The fit extrapolates there. If new units will never share that range, as with a year of entry, fit without
      the covariate. Else compare the result for the units within it.",
      class = "outside"
    )
  }
}

# For each model, a matrix with a row for each of the `chosen` rows of the `frame`.
risks_of_new <- function(models, newdata, frame, chosen, asked) {
  own <- take_points(new_points(models$fit, frame$covariates, length(frame$exit), frame$inputs), chosen)
  warn_if_outside(models$fit, own)
  c(list(fit_risks(models$fit, own, asked, seq_along(chosen))), lapply(models[-1], function(model) {
    rows <- frame$pieces[match(chosen, frame$description[["joined"]] %||% seq_along(frame$pieces))]
    if (is_own_fit(model)) {
      fit_risks(model, take_points(read_points(model, newdata), rows), asked)
    } else if (is.numeric(model)) {
      foreign_risks(model, newdata, asked)[rows, , drop = FALSE]
    } else {
      foreign_risks(model, newdata[rows, , drop = FALSE], asked)
    }
  }))
}

fit_risks <- function(fit, points, asked, known = complete_points(fit, points)) {
  risks <- matrix(NA_real_, count_points(points), length(asked$times))
  if (length(known) > 0) {
    start <- if (asked$start > 0) past_failures(asked$start, fit) else 0
    question <- core_question(asked$times, "risk", start, cause = check_cause(asked$cause, fit$response))
    risks[known, ] <- predict_values(fit, take_points(points, known), question)
  }
  risks
}

foreign_risks <- function(model, data, asked) {
  # Some packages' incidences pass 1 by a little.
  is_risk <- function(values) is.na(values) | abs(values - 0.5) < 0.51
  read <- function(times, cause) {
    method <- if (inherits(model, "coxphms")) {
      multi_state_risks
    } else if (inherits(model, c("coxph", "survreg")) && !inherits(model, "rms")) {
      if (inherits(model, "coxph")) coxph_risks else survreg_risks
    } else {
      function(...) do.call(riskRegression::predictRisk, Filter(Negate(is.null), list(...)), quote = TRUE)
    }
    risks <- tryCatch(method(model, newdata = data, times = times, cause = cause), error = function(error) {
      way_out <- c("Check that it can predict them.", if (!is.null(cause)) "It must call the cause {.val {cause}}.")
      fail("{.arg against} gives no risks for these rows.", i = paste(way_out, collapse = " "), parent = error)
    })
    if (!holds(is.numeric(risks), length(risks) == nrow(data) * length(times), is_risk(risks))) {
      fail("{.arg against} must give a risk from 0 to 1 for each row and time.", i = "Check its predictions.")
    }
    matrix(as.double(risks), nrow(data))
  }
  risks <- read(asked$times, asked$cause)
  if (asked$start > 0 && !is.numeric(model)) {
    ended <- Reduce(`+`, lapply(asked$causes %||% list(NULL), read, times = asked$start))
    risks <- (risks - c(read(asked$start, asked$cause))) / (1 - c(ended))
  }
  pmin(pmax(risks, 0), 1)
}

# One curve for each stratum, raised to each row's hazard ratio. A curve for each row would take their square in time.
coxph_risks <- function(model, newdata, times, cause) {
  terms <- stats::delete.response(stats::terms(model))
  frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass)
  strata <- interaction(c(list(rep(1, nrow(frame))), frame[survival::untangle.specials(terms, "strata")$vars]))
  predictors <- stats::predict(model, newdata, type = "lp", na.action = stats::na.pass)
  risks <- matrix(NA_real_, nrow(newdata), length(times))
  for (rows in split(which(!is.na(predictors)), strata[!is.na(predictors)], drop = TRUE)) {
    middle <- rows[which.min(abs(predictors[rows]))]
    curve <- survival::survfit(model, newdata[middle, , drop = FALSE], se.fit = FALSE)
    hazards <- c(0, curve$cumhaz)[1 + findInterval(times * (1 + tie_tolerance), curve$time)]
    risks[rows, ] <- -expm1(-exp(predictors[rows] - predictors[middle]) %o% hazards)
  }
  risks
}

multi_state_risks <- function(model, newdata, times, cause) {
  terms <- stats::delete.response(stats::terms(model))
  known <- which(stats::complete.cases(stats::model.frame(terms, newdata, na.action = stats::na.pass)))
  curves <- survival::survfit(model, newdata[known, , drop = FALSE], se.fit = FALSE)
  stopifnot("A multi-state coxph with strata is not read: use riskRegression::CSC()." = is.null(curves$strata))
  risks <- rbind(0, matrix(curves$pstate[, , match(cause, curves$states)], length(curves$time)))
  steps <- 1 + findInterval(times * (1 + tie_tolerance), curves$time)
  t(risks[steps, match(seq_len(nrow(newdata)), known), drop = FALSE])
}

# Two quantiles give each row's location and scale, also with strata.
survreg_risks <- function(model, newdata, times, cause) {
  law <- if (is.character(model$dist)) survival::survreg.distributions[[model$dist]] else model$dist
  standard <- if (is.null(law$dist)) law else survival::survreg.distributions[[law$dist]]
  shares <- c(0.25, 0.75)
  ends <- matrix(stats::predict(model, newdata, "uquantile", p = shares, na.action = stats::na.pass), ncol = 2)
  scores <- standard$quantile(shares, model$parms)
  places <- outer(-ends[, 1], (law$trans %||% identity)(times), `+`) / (ends[, 2] - ends[, 1])
  standard$density(c(scores[1] + places * diff(scores)), model$parms)[, 1]
}
