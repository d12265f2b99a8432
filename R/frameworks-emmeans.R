# What emmeans asks of a model: the fitted rows' variables, and the coefficients' columns on a grid of them.

# nolint start: object_name_linter. The generics are those of other packages.

#' @exportS3Method emmeans::recover_data
recover_data.localsurv <- function(object, ...) {
  # emmeans would replace an error by its own, and passes a text on.
  if (!has_marginal_means(object)) {
    return(paste(
      "emmeans needs a fit of localcox() whose factors of interest are ordinary terms, as with flexible = FALSE or",
      "linear(), and that has one kind of event. For other fits, use effect_ratios() or compare_curves()."
    ))
  }
  fit <- check_estimated(object)
  names <- ordinary_variables(fit)
  data <- list2DF(point_variables(fit, sample_points(fit, fitted_rows(fit)), names))
  data[] <- lapply(data, function(own) if (is.factor(own)) droplevels(own) else own)
  if (!is.null(stats::weights(fit))) data[["(weights)"]] <- row_weights(fit)
  # Its terms show emmeans which numbers are factors, and which factors interact.
  written <- function(factor) factor$call %||% fit$covariates[[factor$covariates]]$expression
  terms <- lapply(fit$regression$ordinary, function(term) joined_by(":", lapply(term, written)))
  # `Surv()` would be taken for a transformation of the response.
  formula <- rlang::new_formula(quote(hazard), joined_by("+", terms), fit$regression$enclosure)
  structure(
    data[stats::complete.cases(data), , drop = FALSE], call = call("localcox", formula), predictors = names,
    responses = character(), terms = stats::delete.response(stats::terms(formula))
  )
}

#' @exportS3Method emmeans::emm_basis
emm_basis.localsurv <- function(object, trms, xlev, grid, ...) {
  fit <- check_reported(check_estimated(object))
  mask <- read_variables(fit$variables[ordinary_variables(fit)], grid, environment(fit$formula))
  points <- take_points(typical_point(fit), rep(1, nrow(grid)))
  for (name in ordinary_covariates(fit$regression)) {
    points$covariates[, name] <- new_covariate(fit$covariates[[name]], fit, mask, nrow(grid))
  }
  is_known <- !is.na(fit$coefficients)
  fitted <- centred_columns(fit, sample_points(fit, seq_along(fit$sample$exit)), "sample")
  list(
    X = centred_columns(fit, points, "sample"), bhat = unname(fit$coefficients),
    V = fit$var[is_known, is_known, drop = FALSE],
    nbasis = if (all(is_known)) matrix(NA) else aliased_directions(fitted, is_known),
    dffun = function(k, dfargs) Inf, dfargs = list(), misc = list(tran = "log", inv.lbl = "hazard")
  )
}

# nolint end

# The means of an interaction would lack a flexible margin.
has_marginal_means <- function(fit) {
  inherits(fit, "localcox") && !is_competing(fit) && length(fit$regression$ordinary) > 0 &&
    length(fit$regression$margins) == 0
}

ordinary_variables <- function(fit) {
  covariates <- fit$covariates[ordinary_covariates(fit$regression)]
  intersect(unlist(lapply(covariates, function(own) all.vars(own$expression))), names(fit$variables))
}

# An orthonormal basis of the changes to the coefficients that the fitted `columns` cannot show.
aliased_directions <- function(columns, is_known) {
  directions <- diag(ncol(columns))[, !is_known, drop = FALSE]
  sums <- qr.coef(qr(cbind(1, columns[, is_known, drop = FALSE])), columns[, !is_known, drop = FALSE])
  directions[is_known, ] <- -sums[-1, ]
  qr.Q(qr(directions))
}
