# The predictions of `coxph()`, which are for no time: the linear predictor, its terms, and a row's expected events.

# An argument that the type has no use for would otherwise be passed over in silence.
check_type_arguments <- function(type, given, has_errors) {
  shared <- c("object", "newdata", "type", "cause", "unseen", if (!check_flag(has_errors, "se.fit")) "se.fit")
  given <- setdiff(given, shared)
  own <- list(lp = c("se.fit", "reference"), terms = c("se.fit", "reference", "terms"), expected = character())
  unused <- if (type %in% names(own)) setdiff(given, own[[type]]) else intersect(given, own$terms)
  if (length(unused) > 0) {
    fail(
      "{.code type = \"{type}\"} takes no {.arg {unused}}.",
      i = "{.val lp} and {.val terms} have {.arg se.fit}. The types with {.arg times} have {.arg interval}."
    )
  }
}

predict_without_times <- function(fit, newdata, type, cause, has_errors, terms, reference) {
  if (type == "expected") {
    return(expected_events(fit, newdata, check_cause(cause, fit$response)))
  }
  if (!inherits(fit, "localcox")) {
    fail(
      "Only a fit of {.fn localcox} has a linear predictor of the hazard.",
      i = "Rank units by {.code type = \"quantile\"} or {.code type = \"rmst\"}."
    )
  }
  if (!is_plain_cox(fit) && !is.null(reference)) {
    fail("A flexible fit has one reference: the unit of means and commonest levels.", i = "Leave out {.arg reference}.")
  }
  fit <- of_cause(check_reported(fit), check_cause(cause, fit$response, is_needed = TRUE))
  points <- if (is.null(newdata)) sample_points(fit, fitted_rows(fit)) else read_points(fit, newdata)
  complete <- complete_points(fit, points)
  known <- take_points(points, complete)
  unseen <- unseen_levels(fit, known)
  if (length(unseen$rows) > 0) {
    caution_about(support_messages["unseen"], list(levels = unseen$levels, unseen = name_rows(complete[unseen$rows])))
  }
  found <- if (type == "lp") {
    linear_predictors(fit, known, has_errors, reference %||% "strata")
  } else {
    term_predictors(fit, known, has_errors, reference %||% "sample", terms)
  }
  names <- if (is.null(newdata)) fit[["row_names"]] else if (is.data.frame(newdata)) rownames(newdata)
  found <- lapply(found, function(values) {
    values <- as.matrix(values)[match(seq_len(count_points(points)), complete), , drop = FALSE]
    rownames(values) <- names
    stats::napredict(if (is.null(newdata)) fit$na.action, if (type == "lp") values[, 1] else values)
  })
  if (has_errors) found else found$fit
}

# The `fit` at each point, and with `has_errors` its `se.fit`.
linear_predictors <- function(fit, points, has_errors, reference) {
  offsets <- (summed_offsets(fit, point_columns(points)) %||% 0) -
    mean(summed_offsets(fit, fit$sample$covariates)[fitted_rows(fit)] %||% 0)
  if (!is_plain_cox(fit)) {
    found <- against_point(fit, points, typical_point(fit), has_errors)
    return(replace(found, "fit", list(found$fit + offsets)))
  }
  found <- column_effects(fit, centred_columns(fit, points, reference), TRUE, has_errors)
  if (has_random_intercepts(fit)) {
    if (has_errors) fail("A random intercept has no {.arg se.fit} here.", i = "Use {.fn survfit} for a band.")
    average <- points
    average$covariates[, random_covariates(fit)] <- rep(
      vapply(fit$covariates[random_covariates(fit)], new_group, 0), each = count_points(points)
    )
    offsets <- offsets + core_predictors(fit, points) - core_predictors(fit, average)
  }
  replace(found, "fit", list(found$fit + offsets))
}

term_predictors <- function(fit, points, has_errors, reference, chosen) {
  flexible <- intersect(fit$regression$flexible, varied_covariates(fit))
  names <- c(flexible, term_labels(fit))
  if (length(names) == 0) {
    fail("The fit has no terms.", i = "Put some on the right side of its formula.")
  }
  firsts <- c(flexible, vapply(fit$regression$ordinary, function(term) term_covariates(term)[1], ""))
  is_product <- c(logical(length(flexible)), lengths(fit$regression$ordinary) > 1)
  places <- order(is_product, match(firsts, names(fit$covariates)))
  chosen <- if (is.character(chosen)) match(chosen, names) else places[chosen %||% TRUE]
  if (length(chosen) == 0 || anyNA(chosen)) {
    fail("{.arg terms} must name or number terms of the fit.", i = "Choose among {.var {names[places]}}.")
  }
  columns <- centred_columns(fit, points, reference)
  found <- lapply(stats::setNames(chosen, names[chosen]), function(term) {
    if (term > length(flexible)) {
      return(column_effects(fit, columns, which(column_terms(fit) == term - length(flexible)), has_errors))
    }
    values <- points$covariates[, flexible[term]]
    distinct <- against_point(fit, moved_points(fit, flexible[term], unique(values)), typical_point(fit), has_errors)
    lapply(distinct, `[`, match(values, unique(values)))
  })
  sapply(names(found[[1]]), function(field) do.call(cbind, lapply(found, `[[`, field)), simplify = FALSE)
}

core_predictors <- function(fit, points) {
  call_core("linear-predictors", core_query(fit, points), "Predicting")$values
}

# The log hazard ratios of `points` to one `reference`, on average over time.
against_point <- function(fit, points, reference, has_errors) {
  found <- list(fit = core_predictors(fit, points) - core_predictors(fit, reference))
  if (has_errors) {
    both <- list(covariates = rbind(reference$covariates, points$covariates))
    found$se.fit <- log_hazard_ratios(fit, both, rep(1, count_points(both)))$errors[-1, 1]
  }
  found
}

# What the ordinary `columns` at some `places` add to the log hazard.
column_effects <- function(fit, columns, places, has_errors) {
  places <- intersect(seq_along(fit$coefficients)[places], which(!is.na(fit$coefficients)))
  columns <- columns[, places, drop = FALSE]
  found <- list(fit = drop(columns %*% fit$coefficients[places]))
  if (has_errors) found$se.fit <- sqrt(rowSums(columns %*% fit$var[places, places, drop = FALSE] * columns))
  found
}

# The ordinary columns at `points`, less those of the reference.
centred_columns <- function(fit, points, reference) {
  columns_at <- function(points) ordinary_columns(fit, point_columns(points), count_points(points))
  columns <- columns_at(points)
  if (!is_plain_cox(fit)) {
    return(centred(columns, columns_at(typical_point(fit))))
  }
  fitted <- ordinary_columns(fit, fit$sample$covariates, length(fit$sample$exit))
  weights <- row_weights(fit)
  fitted <- fitted[fitted_rows(fit), , drop = FALSE]
  if (reference == "strata" && !is.null(fit$regression$strata)) {
    strata <- stratum_numbers(fit, fit$sample$covariates)[fitted_rows(fit)]
    means <- rowsum(weights * fitted, strata) / c(rowsum(weights, strata))
    return(columns - means[stratum_numbers(fit, point_columns(points)), , drop = FALSE])
  }
  # As in `coxph()`, an indicator keeps its 0, and the means of rows with entry times are not weighted.
  if (!is.null(fitted_outcomes(fit)$entry)) weights[] <- 1
  is_centred <- reference != "zero" & colSums(abs(fitted) != 1 & fitted != 0) > 0
  centred(columns, is_centred * column_means(fitted, weights))
}

# Each row's cumulative hazard while it was at risk, of one `cause` or of all.
expected_events <- function(fit, newdata, cause) {
  if (!has_exit_times(fit)) {
    fail("An interval has no time at risk over which to expect events.", i = "Use {.fn residuals}.")
  }
  fit <- as_reported(fit)
  if (is.null(newdata)) {
    rows <- fitted_outcomes(fit)
    points <- sample_points(fit, fitted_rows(fit))
    known <- seq_along(rows$exit)
  } else {
    rows <- read_frame(stats::update(fit$formula, . ~ 1), newdata, na_action = stats::na.omit, takes = "causes")
    points <- read_points(fit, newdata)
    known <- intersect(rows$rows, complete_points(fit, points))
    # A new row is no part of a fitted tie.
    rows <- c(lapply(rows[c("entry", "exit")], `[`, match(known, rows$rows)), list(status = numeric(length(known))))
  }
  residuals <- row_residuals(fit, take_points(points, known), rows, "martingale")
  expected <- outer(rows$status, seq_len(ncol(residuals)), "==") - residuals
  expected <- rowSums(expected[, cause %||% TRUE, drop = FALSE])[match(seq_len(count_points(points)), known)]
  stats::napredict(if (is.null(newdata)) fit$na.action, expected)
}

#' @rdname predict.localsurv
#' @importFrom stats fitted
#' @export
fitted.localsurv <- function(object, ..., cause = NULL) {
  check_no_dots(...)
  fit <- check_fitted(object)
  predict_without_times(fit, NULL, "lp", cause, FALSE, NULL, if (is_plain_cox(fit)) "sample")
}
