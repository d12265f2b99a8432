# What broom.helpers asks of a model, for gtsummary's `tbl_regression()`. It drops the rows of `tidy()` that it cannot
# find among the model's columns. So it is shown a model that has a column for each of those rows.

# nolint start: object_name_linter, object_length_linter. The generics are those of other packages.

#' @exportS3Method broom.helpers::model_get_model_frame
model_get_model_frame.localsurv <- function(model) {
  fit <- check_fitted(model)
  variables <- do.call(c, unname(lapply(tidied_terms(fit), `[[`, "variables")))
  variables <- c(list(`(response)` = fitted_response(fit)), variables[!duplicated(names(variables))])
  structure(variables, class = "data.frame", row.names = seq_along(fitted_rows(fit)))
}

#' @exportS3Method broom.helpers::model_get_terms
model_get_terms.localsurv <- function(model) {
  product <- function(term) joined_by(":", lapply(names(term$variables), as.symbol))
  products <- lapply(tidied_terms(check_fitted(model)), product)
  stats::terms(rlang::new_formula(quote(`(response)`), joined_by("+", products) %||% 1), keep.order = TRUE)
}

#' @exportS3Method broom.helpers::model_get_model_matrix
model_get_model_matrix.localsurv <- function(model, ...) {
  columns <- lapply(tidied_terms(check_fitted(model)), `[[`, "columns")
  factors <- Filter(is.factor, model_get_model_frame.localsurv(model))
  structure(
    do.call(cbind, unname(columns)), assign = rep(seq_along(columns), vapply(columns, ncol, 0L)),
    contrasts = if (length(factors) > 0) lapply(factors, function(own) attr(own, "contrasts") %||% "contr.treatment")
  )
}

# Whether each row counts for each term: for a level if it has it, and always for a number.
#' @exportS3Method broom.helpers::model_compute_terms_contributions
model_compute_terms_contributions.localsurv <- function(model) {
  do.call(cbind, lapply(tidied_terms(check_fitted(model)), function(own) {
    indicators <- lapply(names(own$variables), function(name) {
      values <- own$variables[[name]]
      if (is.factor(values)) {
        return(structure(outer(values, levels(values), "=="), dimnames = list(NULL, paste0(name, levels(values)))))
      }
      matrix(TRUE, NROW(values), NCOL(values), dimnames = list(NULL, colnames(values) %||% name))
    })
    counted <- Reduce(column_products, indicators)
    replace(counted, is.na(counted), 0)
  }))
}

#' @exportS3Method broom.helpers::model_get_weights
model_get_weights.localsurv <- function(model) {
  stats::model.frame(model)[["(weights)"]] %||% rep(1, length(fitted_rows(model)))
}

#' @exportS3Method broom.helpers::model_get_coefficients_type
model_get_coefficients_type.localcox <- function(model) {
  "prop_hazard"
}

# nolint end

# For each term of the table, its `variables` by name, and its `columns`, named as the rows of `tidy()` are.
tidied_terms <- function(fit) {
  if (!inherits(fit, c("localcox", "localaft"))) {
    fail("A kernel fit has no coefficients for a table.", i = "Use {.fn localcox} on the same formula.")
  }
  terms <- if (!is_competing(fit) && !is.null(fit[["regression"]])) lapply(fit$regression$ordinary, ordinary_term, fit)
  others <- setdiff(names(fit$coefficients), unlist(lapply(terms, function(own) colnames(own$columns))))
  names <- if (inherits(fit, "localcox")) unique(ratio_names(fit, leading_covariates(fit)))
  c(
    unname(terms), lapply(others, single_row_term, fit = fit),
    Filter(length, lapply(names, function(name) flexible_term(fit, name, default_contrast(list(fit), name))))
  )
}

ordinary_term <- function(term, fit) {
  rows <- fitted_rows(fit)
  columns <- function(term) {
    term_columns(fit, list(term), fit$sample$covariates, length(fit$sample$exit))[rows, , drop = FALSE]
  }
  variable <- function(factor) {
    if (!is.null(factor$call)) {
      return(columns(list(factor)))
    }
    covariate <- fit$covariates[[factor$covariates]]
    values <- as_input(covariate, fit$sample$covariates[[factor$covariates]][rows])
    if (is.factor(values) && !identical(colnames(covariate$contrasts), covariate$levels[-1])) {
      attr(values, "contrasts") <- covariate$contrasts
    }
    values
  }
  label <- function(factor) if (is.null(factor$call)) factor$covariates else factor$label
  list(variables = stats::setNames(lapply(term, variable), vapply(term, label, "")), columns = columns(term))
}

single_row_term <- function(fit, name, label = NULL) {
  ones <- rep(1, length(fitted_rows(fit)))
  list(
    variables = stats::setNames(list(structure(ones, label = label)), name),
    columns = matrix(ones, dimnames = list(NULL, name))
  )
}

# The ratio of two `values` is labelled with both, or it would be read as one for each unit.
flexible_term <- function(fit, name, values) {
  if (length(values) < 3) {
    return(if (length(values) == 2) single_row_term(fit, name, paste0(name, " (", contrast_labels(values), ")")))
  }
  levels <- factor(read_variable(fit, name)$raw[fitted_rows(fit)], values)
  columns <- outer(as.integer(levels), seq_along(values)[-1], "==") + 0
  list(
    variables = stats::setNames(list(levels), name),
    columns = structure(columns, dimnames = list(NULL, paste0(name, values[-1])))
  )
}
