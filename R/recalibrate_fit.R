#' Adapt a fit to a new population
#'
#' Keeps what a fit has learnt of how the covariates act, and takes from `newdata` only the baseline and the overall
#' strength of the effects. That needs far fewer events than a new fit. Do it when [validate_fit()] shows risks that
#' are too high, too low or too extreme.
#'
#' * A [localcox()] fit gets a new baseline, for each cause and each stratum of `newdata`, which may be new ones. All
#'   its effects on the log hazard are multiplied by one slope for each cause. An offset stays as it is.
#' * A [localaft()] fit gets a new baseline, and its slopes on log time are multiplied by one factor. With a `dist`, the
#'   scale, the shape and the share that never fails are found anew, and their intervals are normal ones.
#' * A [localsurv()] fit has no baseline of its own. It becomes a Cox model of one index: the log of the kernel's
#'   cumulative hazard at the median time of its events. Its bands take that index as given.
#'
#' Otherwise, bands allow for the errors of both samples. The result predicts, forecasts, and is validated, explained
#' and exported as any fit is. Cross-validation repeats the recalibration, and so judges it without a third sample.
#' Tests, hazard ratios, comparisons and [update()] are refused, as the effects were not estimated from its rows: ask
#' the original fit.
#'
#' @inheritParams validate_fit
#' @param newdata A data frame with the covariates and the outcome.
#' @param slope A logical. `FALSE` keeps the strength of the effects, and renews only the baseline.
#' @param x,object A result of `recalibrate_fit()`.
#' @param digits A whole number: the digits to print.
#' @param ... Not used.
#'
#' @return A fit of the same kind, to the rows of `newdata`, with the class `"recalibrated_fit"` in front. Its
#'   `recalibration` is a data frame with a row for each cause: the `slope`, its `std.error`, and the `lower` and
#'   `upper` limits of its 95% interval.
#' @examples
#' # A model of the patients without hormone therapy, carried over to those with it.
#' gbsg <- survival::gbsg
#' fit <- localcox(Surv(rfstime, status) ~ age + nodes + pgr, data = gbsg[gbsg$hormon == 0, ])
#' adapted <- recalibrate_fit(fit, gbsg[gbsg$hormon == 1, ])
#' adapted
#' patient <- data.frame(age = 55, nodes = 4, pgr = 30)
#' c(predict(fit, patient, 1826, "risk"), predict(adapted, patient, 1826, "risk"))
#' @export
recalibrate_fit <- function(fit, newdata, slope = TRUE, weights = NULL, cluster = NULL) {
  fit <- check_fitted(fit)
  has_slope <- check_flag(slope, "slope")
  if (missing(newdata)) {
    fail("{.arg newdata} is needed.", i = "Give the rows of the new population, with their outcomes.")
  }
  who <- rlang::enquos(weights = weights, cluster = cluster)
  is_kernel <- class(fit)[1] == "localsurv"
  fit <- if (is_kernel) as_index_model(fit) else if (inherits(fit, "localcox")) check_reported(fit) else fit
  fit <- with_new_strata(fit, newdata)
  frame <- with_causes_of(fit, read_outcomes(fit, newdata, who$weights, who$cluster))
  if (inherits(fit, "localaft")) {
    if (is_parametric(fit)) check_log_times(fit, frame, frame$status == 1) else check_accelerated(fit, frame)
  } else {
    check_cox(fit, frame)
    if (has_random_intercepts(fit) && is.null(frame$labels$cluster) && !is.null(frame$units)) frame$clusters <- NULL
  }
  fields <- c("n", "na.action", "joined", "pieces", "repeats", "weight_scale")
  fit[fields] <- NULL
  fit[intersect(fields, names(frame$description))] <- frame$description[intersect(fields, names(frame$description))]
  fit$response$type <- frame$description$response$type
  fit$ranges <- fitted_ranges(fit)
  fit$sample <- order_rows(frame)
  fit$call$data <- substitute(newdata)
  fit$call$subset <- NULL
  fit$format_version <- max(fit$format_version, if (inherits(fit, "localcox")) format_version)
  recalibrated(structure(fit, class = union("recalibrated_fit", class(fit))), has_slope)
}

# The effects are known over the range of the rows that they came from.
fitted_ranges <- function(fit) {
  ends <- function(values) if (is.numeric(values) && !all(is.na(values))) range(values, na.rm = TRUE)
  fit[["ranges"]] %||% lapply(fit$sample[c("covariates", "inputs")], lapply, ends)
}

is_recalibrated <- function(fit) {
  inherits(fit, "recalibrated_fit")
}

# A checked fit whose effects were estimated from its own rows.
check_estimated <- function(fit) {
  fit <- check_fitted(fit)
  refuse_recalibrated(fit)
  fit
}

refuse_recalibrated <- function(fit) {
  if (is_recalibrated(fit)) {
    fail(
      "A recalibrated fit took its effects from other rows than its own, so it cannot estimate or test them.",
      i = "Ask the original fit, or fit the model anew to the new rows."
    )
  }
}

# The frame with its causes numbered as in the fit.
with_causes_of <- function(fit, frame) {
  if (!any(frame$status == 1)) {
    fail("{.arg newdata} has no events.", i = "Check that the status is coded as in the fitted data.")
  }
  if (is_competing(fit)) {
    seen <- frame$causes[unique(frame$cause)]
    if (!setequal(seen, fit$response$states)) {
      fail(
        "The fit has the causes {quote_some(fit$response$states)}, and {.arg newdata} has {quote_some(seen)}.",
        i = "Each needs events in both. Merge the rare ones, and fit again."
      )
    }
    frame$cause <- c(0, match(frame$causes, fit$response$states))[1 + frame$cause]
  }
  frame
}

# The fit with the levels that `newdata` has of those strata which no effect depends on.
with_new_strata <- function(fit, newdata) {
  is_free <- covariate_scales(fit$covariates) == "stratum"
  variables <- lapply(fit$covariates, function(own) intersect(all.vars(own$expression), names(fit$variables)))
  is_free <- is_free & !names(is_free) %in% ordinary_covariates(fit[["regression"]])
  for (name in names(which(is_free))) {
    own <- variables[[name]]
    if (is.data.frame(newdata) && all(own %in% setdiff(names(newdata), unlist(variables[!is_free])))) {
      mask <- variable_mask(own, newdata, environment(fit$formula))
      values <- blank_to_missing(single_column(evaluate(fit$covariates[[name]]$expression, mask), name, nrow(newdata)))
      fit$covariates[[name]] <- describe_covariate(c(fit$covariates[[name]], is_stratum = TRUE), values, name, NULL)
      fit$variables[own] <- lapply(mget(own, mask), empty_like)
    }
  }
  fit
}

# The fit's model, recalibrated on its `sample`.
recalibrated <- function(fit, has_slope) {
  method <- if (is_parametric(fit)) recalibrated_law else if (inherits(fit, "localaft")) recalibrated_aft
  found <- (method %||% recalibrated_cox)(fit, has_slope)
  if (!found$converged) {
    fail(
      "The likelihood of the new rows has no maximum: their events are too few, or all lie at one extreme of risk.",
      i = "Give more rows{if (has_slope) ', or use `slope = FALSE`' else ''}."
    )
  }
  errors <- replace(found$slopes$error, is.nan(found$slopes$error), NA)
  slopes <- found$slopes$estimate
  margins <- errors * stats::qt(0.975, pmax(found$slopes[["df"]] %||% Inf, 1, na.rm = TRUE))
  table <- data.frame(slope = slopes, std.error = errors, lower = slopes - margins, upper = slopes + margins)
  table$cause <- fit$response$states
  found$fit$recalibration <- structure(table, has_slope = has_slope, row.names = seq_len(nrow(table)))
  found$fit
}

recalibrated_cox <- function(fit, has_slope) {
  keys <- stratum_keys(fit, fit$sample$covariates)
  fit$regression$strata <- if (!is.null(keys)) sort(unique(keys))
  request <- cox_fitting(fit)
  if (is.null(fit[["hazards"]])) fit <- with_index_hazards(fit, request)
  fit$sample$copies <- request$data$columns$copies
  model <- c(request, list(hazards = fit$hazards, has_slope = has_slope))
  found <- call_core("recalibrate", list(model = model), "Recalibrating")
  fit[c("hazards", "slices")] <- found[c("hazards", "slices")]
  fit$separate_hazards <- NULL
  fit <- with_coefficients(fit, names(fit$coefficients), list(causes = found$hazards, between = 0 * fit$var))
  list(fit = fit, slopes = found$slopes, converged = all(vapply(found$hazards, `[[`, TRUE, "converged")))
}

recalibrated_law <- function(fit, has_slope) {
  # The intercepts go on being those at the old centres.
  fit$law$design <- law_design(law_columns(fit), fit$law$centres)
  if (!all(is.finite(fit$law$estimates))) {
    fail("The fit has no failures, and so nothing to carry over.", i = "Fit the law to the new rows.")
  }
  model <- list(family = "parametric", laws = core_model(fit)[-1], has_slope = has_slope)
  found <- call_core("recalibrate", list(model = model), "Recalibrating")
  fit$law[c("estimates", "covariance")] <- found[c("estimates", "covariance")]
  c(list(fit = with_law_parameters(fit)), found[c("slopes", "converged")])
}

# A replicate's slopes are its own factor times the old ones, plus an old replicate's error across those.
recalibrated_aft <- function(fit, has_slope) {
  design <- slope_design(fit, fit$sample$covariates, length(fit$sample$exit))
  fit$centre <- column_means(design, fit$sample$frequency)
  fit$design <- centred(design, fit$centre)
  old <- fit$coefficients
  line <- replace(fit, "design", list(fit$design %*% cbind(index = old)))
  has_slope <- has_slope && diff(range(line$design)) > 0
  if (has_slope) check_search(line, line$design)
  found <- if (has_slope) fit_slopes(NULL, line) else list(values = 1, settled = TRUE)
  fit$coefficients <- found$values * old
  fit$rounding <- found$rounding %||% fit$rounding
  factors <- NA
  if (has_slope && !is.null(fit[["replicates"]])) {
    factors <- c(fit_slopes(fit$replicates$seeds, line)$values)
    errors <- fit$replicates$slopes - old
    weighted <- fit$sample$frequency * line$design
    along <- crossprod(weighted, fit$design) %*% errors / sum(weighted * line$design)
    fit$replicates$slopes <- old %o% (factors - found$values * c(along)) + found$values * errors
    fit$replicates <- take_replicates(fit$replicates, which(!is.na(factors)))
  }
  list(fit = fit, slopes = list(estimate = found$values, error = stats::sd(factors, TRUE)), converged = found$settled)
}

# A plain Cox model, still without hazards, with one column for each cause: the kernel's log cumulative hazard.
as_index_model <- function(kernel) {
  if (length(kernel$covariates) == 0 || count_events(kernel$sample) == 0) {
    fail("The fit has no covariates or no events, and so nothing to carry over.", i = "Fit the new rows themselves.")
  }
  fit <- kernel[intersect(names(kernel), c(
    "format_version", "call", "formula", "response", "covariates", "variables", "sample"
  ))]
  names <- paste0("index", if (is_competing(kernel)) seq_along(kernel$response$states))
  factor <- list(
    covariates = names(kernel$covariates), names = names, label = "index", is_full = FALSE,
    call = as.call(c(quote(kernel_index), quote(.kernel), lapply(names(kernel$covariates), as.symbol)))
  )
  fit$regression <- list(
    flexible = character(), offsets = character(), ordinary = list(index = list(factor)), is_index = TRUE,
    enclosure = list2env(list(.kernel = kernel), parent = topenv())
  )
  structure(c(fit, keeps_missing = FALSE), class = c("localcox", "localsurv"))
}

# A window without events gets the hazard of half an event among all rows.
kernel_index <- function(kernel, ...) {
  sample <- kernel$sample
  points <- new_points(kernel, Map(encode, kernel$covariates, list(...)), length(..1))
  time <- weighted_quantile(last_seen(sample), sample$frequency * sample$status, 0.5)
  vapply(if (is_competing(kernel)) as.double(seq_along(kernel$response$states)) else list(NULL), function(cause) {
    hazards <- predict_values(kernel, points, core_question(time, "cumhaz", cause = cause))
    log(pmin(pmax(c(hazards), 0.5 / sum(sample$frequency)), 10))
  }, numeric(count_points(points)))
}

# Each cause's own index has the coefficient 1, without error.
with_index_hazards <- function(fit, request) {
  fit$regression <- learn_regression(fit)
  fit <- without_cautions(with_hazards(fit, request))
  fit$hazards <- lapply(seq_along(fit$hazards), function(cause) {
    own <- fit$hazards[[cause]]
    own$coefficients <- own$scales * (seq_along(own$scales) == cause)
    replace(own, "covariance", list(0 * own$covariance))
  })
  fit
}

#' @rdname recalibrate_fit
#' @export
print.recalibrated_fit <- function(x, digits = 3, ...) {
  fit <- check_fitted(x)
  table <- fit$recalibration
  writeLines(c(fit_header(fit), ""))
  if (attr(table, "has_slope")) {
    writeLines("Recalibrated to these rows: a new baseline, and the effects times a slope, with its 95% interval:")
    print(table[intersect(c("cause", "slope", "lower", "upper"), names(table))], digits = digits, row.names = FALSE)
  } else {
    writeLines("Recalibrated to these rows: a new baseline, and the effects as they were.")
  }
  if (is_parametric(fit)) print_numbers("The law, at covariates of 0:", cbind(estimate = fit$parameters), digits + 1)
  invisible(x)
}

#' @rdname recalibrate_fit
#' @export
summary.recalibrated_fit <- function(object, ...) {
  check_fitted(object)
}

# nolint start: object_name_linter, object_length_linter. These are methods of the generics in fit-generics.R.

#' @export
refitted.recalibrated_fit <- function(fit) recalibrated(fit, attr(fit$recalibration, "has_slope"))

# The slopes of an accelerated fit cannot be drawn again without the rows that they came from.
#' @export
replicates_for.recalibrated_fit <- function(fit, seeds) {
  if (!inherits(fit, "localaft") || is_parametric(fit)) {
    return(NextMethod())
  }
  slopes <- fit[["replicates"]]$slopes
  if (length(fit[["replicates"]]$seeds) == 0) {
    fail("The original fit has no bootstrap samples.", i = "Fit it with {.code B = 200}, and recalibrate that.")
  }
  take_replicates(fit$replicates, rep_len(seq_len(ncol(slopes)), length(seeds)))
}

# nolint end
