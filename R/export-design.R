# Each model's design as values of an exported model, and the request that turns those into the file.

# The columns of `ns()` or `poly()`, as the polynomials that they are between their knots.
add_basis <- function(graph, call) {
  is_spline <- rlang::is_call(call, "ns", ns = c("", "splines"))
  is_single <- !any(all.vars(call[-2]) %in% names(graph$inputs))
  if (!is_single || !(is_spline || rlang::is_call(call, "poly", ns = c("", "stats")))) {
    refuse_term(call)
  }
  slot <- add_term(graph, call[[2]])
  basis <- function(at) fitted_term(graph, as.call(replace(as.list(call), 2, list(at))))
  ends <- range(fitted_term(graph, call[[2]]), finite = TRUE)
  knots <- if (is_spline) sort(unique(unname(c(call$knots, call$Boundary.knots)))) else mean(ends)
  width <- ncol(basis(ends))
  degrees <- if (is_spline) c(1, rep(3, length(knots) - 1), 1) else c(width, width)
  spans <- if (is_spline) c(-diff(ends), diff(knots), diff(ends)) else rep(diff(ends) / 2, 2)
  pieces <- Map(function(knot, span, degree) {
    at <- if (is_spline) 0:degree / degree else cos(pi * 0:degree / degree)
    solve(outer(at, 0:degree, `^`), unclass(basis(knot + span * at))) / span^(0:degree)
  }, c(knots[1], knots), spans, degrees)
  vapply(seq_len(width), function(column) {
    add_value(graph, "piecewise", slot, knots, lapply(pieces, function(piece) unname(piece[, column])))
  }, 0)
}

# As `term_columns()`, from the slots of the `covariates`.
add_columns <- function(graph, terms, covariates) {
  factor_columns <- function(factor) {
    if (rlang::is_call(factor$call, "cbind") && identical(as.character(factor$call[-1]), factor$covariates)) {
      return(unname(covariates[factor$covariates]))
    }
    if (!is.null(factor$call)) {
      return(add_basis(graph, factor$call))
    }
    covariate <- graph$fit$covariates[[factor$covariates]]
    if (is_numeric_covariate(covariate)) {
      return(covariates[[factor$covariates]])
    }
    levels <- stats::setNames(list(seq_along(covariate$levels)), factor$covariates)
    table <- term_columns(graph$fit, list(list(factor)), levels, length(covariate$levels))
    vapply(seq_len(ncol(table)), function(column) add_table(graph, covariates[[factor$covariates]], table[, column]), 0)
  }
  products <- function(left, right) {
    as.double(Map(function(...) add_value(graph, "product", c(...)), left, rep(right, each = length(left))))
  }
  as.double(unlist(lapply(terms, function(term) Reduce(products, lapply(term, factor_columns)))))
}

add_centred <- function(graph, columns, centres) {
  as.double(Map(function(column, centre) add_sum(graph, column, constant = -centre), columns, centres))
}

# As `ordinary_columns()`.
add_ordinary <- function(graph, covariates) {
  regression <- graph$fit$regression
  ordinary <- add_columns(graph, regression$ordinary, covariates)
  if (is.null(regression$projection)) {
    return(ordinary)
  }
  or_zero <- function(slot) if (graph$fit$keeps_missing) add_value(graph, "fill", slot, 0) else slot
  margins <- vapply(add_columns(graph, regression$margins, covariates), or_zero, 0)
  centred <- vapply(seq_along(ordinary), function(column) {
    weights <- -regression$projection[, column]
    or_zero(add_sum(graph, c(ordinary[column], margins), c(1, weights[-1]), weights[1]))
  }, 0)
  c(centred, unname(vapply(covariates[regression$lacking], add_value, 0, graph = graph, op = "absent")))
}

# The number of a row's stratum among the `keys` that `stratum_keys()` gives for the factors `names`.
add_stratum <- function(graph, covariates, names, keys) {
  if (length(names) == 0) {
    return(add_sum(graph, constant = 1))
  }
  sizes <- rev(lengths(lapply(graph$fit$covariates[names], `[[`, "levels")))
  if (prod(sizes) > 10 * most_tabulated) {
    fail("{.var {names}} have too many combinations of levels.", i = "Make the strata one column of the data.")
  }
  strides <- cumprod(c(1, sizes))[seq_along(sizes)]
  key <- add_sum(graph, rev(covariates[names]), strides, 1 - sum(strides))
  add_table(graph, key, match(seq_len(prod(sizes)) - 1, keys))
}

# Round times, some fifty of them, from 0 to the end of the data.
round_times <- function(fit, count = 50) {
  signif(pretty(c(0, last_time(fit)), count), 14)
}

# nolint start: object_name_linter, object_length_linter. These are methods of a generic in fit-generics.R.

#' @export
export_request.model <- function(fit, graph) {
  fail(
    "A kernel fit cannot be exported, nor scored in a database: it is its rows.",
    i = "Use {.fn localcox}, or {.fn localaft} with its default {.arg bandwidth}."
  )
}

#' @export
export_request.localcox <- function(fit, graph) {
  covariates <- add_covariates(graph)
  regression <- fit$regression
  flexible <- covariates[regression$flexible]
  for (own in Filter(function(own) !is.null(own[["scores"]]), fit$covariates[regression$flexible])) {
    flexible[[own$name]] <- add_table(graph, flexible[[own$name]], core_scale(own, seq_along(own$levels)))
  }
  design <- c(
    flexible, add_ordinary(graph, covariates), covariates[random_covariates(fit)],
    add_sum(graph, covariates[regression$offsets])
  )
  strata <- names(which(covariate_scales(fit$covariates) == "stratum"))
  stratum <- add_stratum(graph, covariates, strata, regression$strata)
  ends <- tapply(last_seen(fit$sample), stratum_numbers(fit, fit$sample$covariates) %||% (0 * fit$sample$status), max)
  grid <- round_times(fit)
  until <- add_table(graph, stratum, grid[pmin(findInterval(ends, grid, left.open = TRUE) + 1, length(grid))])
  list(
    step = "cox", terms = list(design = unname(design), stratum = stratum, until = until), hazards = fit$hazards,
    may_lack = fit$keeps_missing
  )
}

#' @export
export_request.localaft <- function(fit, graph) {
  apart <- names(which(!is_switched_off(fit)))
  if (!all(is_apart(fit)[apart], covariate_scales(fit$covariates[apart]) != "numeric")) {
    export_request.model(fit)
  }
  covariates <- add_covariates(graph)
  terms <- fit[["regression"]]$ordinary %||%
    lapply(names(covariates), function(name) list(list(covariates = name, is_full = FALSE)))
  keys <- Reduce(function(keys, name) {
    keys * length(fit$covariates[[name]]$levels) + fit$sample$covariates[[name]] - 1
  }, apart, 0)
  design <- add_centred(graph, add_columns(graph, terms, covariates), fit$centre)
  list(
    step = "free", terms = list(design = design, stratum = add_stratum(graph, covariates, apart, unique(keys))),
    model = core_model(fit), points = core_points(fit, sample_points(fit, which(!duplicated(keys)))),
    slopes = fit$coefficients
  )
}

#' @export
export_request.parametric_aft <- function(fit, graph) {
  if (!all(is.finite(fit$law$estimates))) {
    fail("Without a failure, the fit has no estimate to export.", i = "Report the bound that {.fn predict} gives.")
  }
  covariates <- add_covariates(graph)
  one <- add_sum(graph, constant = 1)
  parts <- Map(function(terms, centres) {
    c(one, add_centred(graph, add_columns(graph, terms, covariates), centres))
  }, law_terms(fit), fit$law$centres)
  list(
    step = "law", terms = list(design = unlist(parts, use.names = FALSE), stratum = one), form = fit$law$form,
    estimates = fit$law$estimates
  )
}

# nolint end

# The fit as `import_fit()` would return it. A Cox fit is exact at `times`, and if it `has_curve` at round times too.
exported_model <- function(fit, times, has_curve, labels = NULL, title = NULL) {
  graph <- new_graph(fit)
  request <- export_request(fit, graph)
  labels <- check_labels(labels, c(fit$response$name, names(graph$inputs)))
  for (name in intersect(names(labels), names(graph$inputs))) graph$inputs[[name]]$label <- labels[[name]]
  about <- list(
    estimator = estimator_name(fit), title = title,
    time_name = labels[[fit$response$name]] %||% as_utf8(fit$response$name), time_unit = fit$response$units,
    causes = as_utf8(declared_causes(fit$response)), times = times,
    grid = sort(unique(c(times, if (has_curve) round_times(fit))))
  )
  request$terms <- c(request$terms, list(
    about = about, inputs = unname(graph$inputs), values = graph$values, needed = graph$needed,
    causes = if (is_competing(fit)) cause_numbers(fit$response) - 1 else 0
  ))
  model <- new_exported(call_core("export", request, "Exporting"))
  check_exported(model, fit, graph$columns)
  model
}

# Scores some of the fit's own rows both ways. A function of the user's with a known name would else go unseen.
check_exported <- function(model, fit, columns) {
  rows <- spread_evenly(seq_along(fit$sample$exit), if (is_competing(fit)) 40 else 200)
  inputs <- input_matrix(model$inputs, lapply(columns, `[`, rows), length(rows))
  times <- utils::tail(sort(unique(model$times)), 20)
  cause <- if (is_competing(fit)) 1
  question <- core_question(times, if (is_competing(fit)) "risk" else "survival", cause = cause)
  expected <- predict_values(fit, sample_points(fit, rows), question)
  found <- score_exported(model, inputs, times, if (is_competing(fit)) cause_numbers(fit$response)[1] + 0)$values
  if (!isTRUE(all(abs(found - expected) <= 1e-6 + model$gap))) {
    fail(
      "The exported model would not predict as the fit does.",
      i = "A term may not be a finite number in each row, or may use a function of your own with a usual name.",
      i = "Make each computed term a column of the data, and fit again."
    )
  }
}
