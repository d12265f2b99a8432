#' How well a fit predicts
#'
#' Judges the risks that a fit predicts by each of `times` against what happened: on `newdata`, or without it by
#' cross-validation. It measures whether the fit ranks units well, whether its risks are as high as they claim, and
#' whether it beats another model. `vignette("tripod")` takes one model through all of this.
#'
#' @section The measures:
#' * `"auc"`: the chance that a unit which fails by the time had a higher risk than one which does not. 0.5 is chance.
#' * `"concordance"`: Uno's. The same for any two units, of which one fails first, and by the time.
#' * `"brier"`: the mean squared gap between the risk and the outcome, 0 or 1. Lower is better.
#' * `"ipa"`: the share by which that is under the Brier score of one risk for all. 0 is no gain.
#' * `"observed/expected"`: the Kaplan-Meier risk over the mean predicted one. Above 1, the risks are too low.
#' * `"slope"`: the calibration slope, of the outcome by the time on the log of the predicted cumulative hazard.
#'   Under 1, the risks are too extreme. It is `NA` if they do not vary. It asks only whether a unit failed by the time,
#'   and the slope of a Cox model or of [recalibrate_fit()] also when. So a few units of a far too high hazard, which
#'   fail by then all the same, lower only those.
#' * `"ici"`: the mean gap between a unit's risk and the smooth calibration curve. Noise alone makes it positive, so
#'   read its interval, which holds 0 for a calibrated model.
#'
#' The AUC and the Brier score are those of `riskRegression::Score()` with its default weights, and the concordance is
#' survival's with `timewt = "n/G2"`. Under competing risks, a unit that fails otherwise counts as one that never fails
#' by the `cause`. `vignette("methods")` has the formulas.
#'
#' @section What is assumed:
#' Units that were followed to the time stand for those that were not, so censoring and late entry must be independent
#' of both the lifetime and the covariates. A note says so where follow-up clearly depends on the risk. Then give
#' `censoring`, and a unit stands for those that are like it; the concordance alone keeps its weights. Where follow-up
#' differs by a centre or a period that is not in the fit, validate within each.
#'
#' With late entry, risks count from the first entry. A unit with several rows is judged by the covariates of its first,
#' and by its first event. Interval-censored outcomes are refused. With under 8 events by a time, or as few units
#' without one, there is a warning that the intervals are too narrow.
#'
#' @section Cross-validation:
#' Each fold is predicted by a fit to the others, which makes every choice anew: shrinkage, interactions, bandwidths.
#' It cannot repeat what you chose by looking at the data, nor the knots of a term such as `ns()`. Units and clusters
#' stay whole, the units of a count are shared out, and each fold gets its part of the events. The groups of a random
#' intercept are split, so that this judges new units of known groups. Units are ranked only within their fold.
#'
#' The folds follow [set.seed()], and go to the workers of a `future::plan()` unless `against` is of another package.
#' Their warnings come as one. The intervals take the predictions as given, and leave out how the fits vary.
#'
#' @param fit A fit from [localcox()], [localsurv()], [localaft()] or [recalibrate_fit()].
#' @param newdata A data frame with the covariates and the outcome, or `NULL` for cross-validation.
#' @param times A numeric or `difftime` vector: the times by which risks are judged.
#' @param cause A string or number: under competing risks, the cause whose risk is judged.
#' @param folds A whole number: the folds of the cross-validation.
#' @param against Another fit; a `coxph` or `survreg` model; or anything that `riskRegression::predictRisk()` takes. For
#'   cross-validation it must have been fitted to the same rows, and its call must find its `data`. For causes, prefer
#'   `riskRegression::CSC()` to a multi-state `coxph`, whose risks in survival 3.5 differ from that and from ours.
#' @param conf.int A number: the level of the intervals.
#' @param weights,cluster Vectors, or columns of `newdata`, as in [localcox()]. By default, those that the fit's call
#'   names.
#' @param censoring A formula without a left side: those of the fit's covariates on which censoring may depend, or `~ .`
#'   for all. They are the terms of a [localcox()] fit to the losses before each of `times`, so the result is near that
#'   of `Score(cens.model = "cox")`, and not equal to it. Every kind of unit must have some chance of being followed
#'   that long, which one of a recent year may not. Rows may not enter late.
#' @param x A result of `validate_fit()`.
#' @param digits A whole number: the decimals to print.
#' @param ... For `plot()`, further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `model`, `time`, `measure`, `estimate`, `lower`, `upper` and `std.error`. The
#'   `model` is `"fit"`, `"against"`, or `"difference"` for the first less the second.
#' @examples
#' gbsg <- survival::gbsg
#' fit <- localcox(Surv(rfstime, status) ~ age + nodes + pgr, data = gbsg)
#' plain <- survival::coxph(Surv(rfstime, status) ~ age + nodes + pgr, data = gbsg)
#' set.seed(1)
#' found <- validate_fit(fit, times = c(730, 1826), folds = 5, against = plain)
#' found
#' plot(found)
#' plot(found, "decision")
#' @export
validate_fit <- function(fit, newdata = NULL, times, cause = NULL, folds = 10, against = NULL, conf.int = 0.95,
                         weights = NULL, cluster = NULL, censoring = NULL) {
  fit <- check_fitted(fit)
  refuse_interval(fit, "validate_fit", "Judge such a fit by {.fn check_fit}.")
  if (missing(times) || length(times) == 0) {
    fail("{.arg times} is needed.", i = "Give the times by which the risks matter, as in {.code times = c(1, 5)}.")
  }
  given <- check_times(times, "times", fit$response)
  times <- sort(unique(given))
  if (is.numeric(against) && NCOL(against) == length(given)) {
    against <- cbind(against)[, match(times, given), drop = FALSE]
  }
  level <- check_number(conf.int, "conf.int", above = 0, below = 1)
  cause <- fit$response$states[check_cause(cause, fit$response, is_needed = TRUE)]
  models <- c(list(fit = fit), if (!is.null(against)) list(against = check_other_model(against, fit, cause)))
  who <- rlang::enquos(weights = weights, cluster = cluster)
  if (is.null(newdata) && !all(vapply(who, rlang::quo_is_null, TRUE))) {
    fail("{.arg weights} and {.arg cluster} are those of {.arg newdata}.", i = "Give that, or give them to the fit.")
  }
  rows <- if (is.null(newdata)) own_outcomes(fit) else read_outcomes(fit, newdata, who$weights, who$cluster)
  units <- judged_units(rows, cause)
  check_horizons(times, units)
  check_censoring_terms(censoring, fit, units)
  asked <- list(times = times, cause = cause, causes = rows$causes, start = min(units$entry %||% 0))
  units <- if (is.null(newdata)) {
    cross_validated(models, rows, units, check_count(folds, "folds", least = 2), asked)
  } else {
    c(units, list(risks = risks_of_new(models, newdata, rows, units$row, asked)))
  }
  units <- with_known_risks(units)
  request <- c(units[intersect(c("entry", "exit", "status", "weights", "folds", "clusters"), names(units))], list(
    risks = unname(units$risks), times = times, level = level
  ))
  if (!is.null(censoring)) {
    columns <- rows$covariates %||% lapply(fit$sample$covariates, `[`, fit$sample$place)
    request$censoring <- censoring_ratios(censoring, fit, columns, units, times)
  }
  found <- check_support(call_core("validate", request, "Validating"), times)
  new_table(
    validation_table(found, times, names(models)), "fit_validation", validation_title(fit, units, rows, cause),
    c(validation_notes(fit, rows, asked), if (is.null(censoring)) censoring_note(units)), found = found, times = times,
    level = level, response = fit$response, cause = cause
  )
}

# A row for each unit, from its entry to its first event or gap, with the `row` of its first period. The `status` is 1
# for the cause, and 2 for another.
judged_units <- function(rows, cause) {
  first <- last <- seq_along(rows$exit)
  if (!is.null(rows$units)) {
    ranks <- order(rows$units, rows$exit)
    later <- c(ranks[-1], NA)
    goes_on <- rows$units[later] == rows$units[ranks] & rows$entry[later] * (1 - tie_tolerance) <= rows$exit[ranks]
    ends <- ranks[!goes_on %in% TRUE | rows$status[ranks] == 1]
    first <- ranks[!duplicated(rows$units[ranks])]
    last <- ends[!duplicated(rows$units[ends])]
  }
  status <- if (is.null(cause)) rows$status else c(0, 2 - (rows$causes == cause))[1 + rows[["cause"]]]
  Filter(length, list(
    row = first, entry = if (any(rows$entry[first] > 0)) rows$entry[first], exit = rows$exit[last],
    status = as.double(status[last]), weights = rows$weights[first] %||% rep(1, length(first)),
    clusters = rows$clusters[first]
  ))
}

check_horizons <- function(times, units) {
  first <- min(units$exit[units$status == 1], Inf)
  if (first == Inf) {
    fail("No row has the event that is predicted.", i = "Check that the status is coded as in the fitted data.")
  }
  if (min(times) < first * (1 - tie_tolerance) || max(times) * (1 - tie_tolerance) > max(units$exit)) {
    fail(
      "{.arg times} must lie from the first event to the end of follow-up, {name_times(c(first, max(units$exit)))}.",
      i = "Check their unit, and that of {.arg newdata}."
    )
  }
}

# The units that every model has risks for, with their clusters numbered anew.
with_known_risks <- function(units) {
  is_known <- !is.na(Reduce(`+`, lapply(Filter(anyNA, units$risks), rowSums), 0))
  if (!any(is_known & units$status == 1)) {
    fail("No unit that failed has a risk from every model.", i = "Check that {.fn predict} works on these rows.")
  }
  if (!all(is_known)) {
    caution(
      "{length(unique(units$row[!is_known]))} unit{?s} had no risk from some model, and {?was/were} left out.",
      i = "That happens with a missing covariate, an empty window, or a stratum that lies within one fold.",
      class = "unpredicted"
    )
    take <- function(values) if (is.matrix(values)) values[is_known, , drop = FALSE] else values[is_known]
    units <- rapply(units, take, how = "replace")
  }
  units$clusters <- if (!is.null(units$clusters)) as.double(match(units$clusters, unique(units$clusters)))
  if (isTRUE(max(units$clusters, 0) == 1)) {
    fail("All rows are in one cluster, so there are no errors.", i = "To judge one centre, leave out its label.")
  }
  units
}

least_judged_events <- 8

check_support <- function(found, times) {
  for (time in times[lengths(lapply(found, `[[`, "models")) == 0]) {
    fail(
      "By the time {name_times(time)}, no unit is still followed, or the risk set has emptied before later entries.",
      i = "Ask for an earlier time. With late entry, leave out the first few units, which were at risk alone."
    )
  }
  least <- function(own) min(own$events, own$others) * (1 + 1e-9)
  thin <- times[vapply(found, least, 0) < least_judged_events]
  if (length(thin) > 0) {
    caution(
      "By the time {name_some(signif(thin, 4))}, the events or the other units are worth under {least_judged_events}.",
      i = "The intervals there are too narrow. Choose a time with more of both.", class = "thin"
    )
  }
  found
}

validation_measures <- c("auc", "concordance", "brier", "ipa", "observed/expected", "slope", "ici")

validation_table <- function(found, times, models) {
  parts <- lapply(found, function(own) c(lapply(own$models, `[[`, "measures"), own$differences))
  models <- c(models, "difference")[seq_along(parts[[1]])]
  keys <- expand.grid(measure = validation_measures, time = times, model = models, stringsAsFactors = FALSE)
  numbers <- join_fields(unlist(lapply(seq_along(models), function(own) lapply(parts, `[[`, own)), recursive = FALSE))
  data.frame(keys[3:1], lapply(numbers, function(values) replace(values, is.nan(values), NA)))
}

validation_title <- function(fit, units, rows, cause) {
  is_counted <- is.null(rows$clusters)
  count <- function(is_kept) if (is_counted) sum(units$weights[is_kept]) else length(units$row[is_kept])
  paste0(
    if (is.null(units$folds)) "Validation on " else paste0("Cross-validation in ", max(units$folds), " folds of "),
    count_of(count(TRUE), if (is.null(units$folds)) "new unit" else "unit"), ", with ",
    count_of(count(units$status == 1), "event"), if (!is.null(cause)) paste(" of", quote_some(cause)), "."
  )
}

validation_notes <- function(fit, rows, asked) {
  c(
    dropped_note(rows$description),
    if (!is.null(rows$covariates) && identical(rows$exit, fitted_outcomes(fit)$exit)) {
      "These seem to be the fitted rows, which flatter the fit. Leave out `newdata` for cross-validation."
    },
    if (!is.null(rows$units)) "Each unit is judged by the covariates of its first row, and by its first event.",
    if (asked$start > 0.01 * min(asked$times)) paste0("Risks count from the first entry: ", name_times(asked$start)),
    if (!is_parametric(fit) && max(asked$times) > last_time(fit)) {
      paste0("The fitted data end at ", name_times(last_time(fit)), ", and the fit's risks stay level from there.")
    }
  )
}

#' @rdname validate_fit
#' @export
print.fit_validation <- function(x, digits = 3, ...) {
  table <- as.data.frame(x)
  writeLines(c(strwrap(about(x)$title), "", strwrap(validation_verdicts(table), exdent = 2)))
  text <- function(values, digits) format(formatC(round(values, digits) + 0, digits, format = "f"), justify = "right")
  for (place in seq_along(about(x)$times)) {
    own <- table[table$time == about(x)$times[place], ]
    cells <- lapply(split(own, factor(own$model, unique(own$model))), function(own) {
      digits <- digits + (own$model[1] == "difference" && any(own$upper - own$lower < 2 * 10^-digits, na.rm = TRUE))
      paste0(text(own$estimate, digits), " (", text(own$lower, digits), ", ", text(own$upper, digits), ")")
    })
    cat(
      "\nBy the time ", name_times(own$time[1]), ", the observed risk is ", signif(about(x)$found[[place]]$observed, 3),
      ". With ", format(100 * about(x)$level), "% intervals:\n", sep = ""
    )
    print(data.frame(cells, row.names = sub("observed/expected", "O/E", validation_measures)))
  }
  print_notes(about(x)$notes)
  invisible(x)
}

# What the intervals show, in words.
validation_verdicts <- function(table) {
  # The findings of those `sides`, above and below `null`, at which some time's interval lies.
  finding <- function(model, measure, null, sides) {
    own <- table[table$model == model & table$measure == measure, ]
    unlist(Map(function(is_found, side) {
      if (any(is_found)) paste0(side, if (!all(is_found)) paste(" at", name_some(signif(own$time[is_found], 4))))
    }, list((own$lower > null) %in% TRUE, (own$upper < null) %in% TRUE), sides))
  }
  line <- function(title, findings, otherwise) {
    paste0(title, ": ", if (length(findings) > 0) paste(findings, collapse = "; ") else otherwise, ".")
  }
  calibration <- c(
    finding("fit", "observed/expected", 1, c("the risks are too low", "the risks are too high")),
    finding("fit", "slope", 1, c("the risks differ too little between units", "the risks are too extreme"))
  )
  c(
    line("Discrimination", finding("fit", "auc", 0.5, paste(c("better", "worse"), "than chance")), "not shown"),
    line("Calibration", calibration %||% finding("fit", "ici", 0, c("some risks are off", "")), "no clear fault"),
    if ("difference" %in% table$model) {
      line("Against the other model", c(
        finding("difference", "auc", 0, c("a better AUC", "a worse AUC")),
        finding("difference", "brier", 0, c("a worse Brier score", "a better Brier score"))
      ), "no clear difference in AUC or Brier score")
    }
  )
}
