# Formulas with thousands of plain terms. `terms()` needs time and memory in the square of their number, so they are set
# aside, and one name stands for all of them.

bulk_name <- "(many columns)"
least_bulk <- 200

most_covariates <- 50000

check_covariate_count <- function(count, most = most_covariates) {
  if (count > most) {
    fail(
      "The model would have {count} columns, and the limit is {format(most, scientific = FALSE)}.",
      i = "Choose among them without looking at the outcome: keep those that vary most, for one.",
      i = if (count <= most_covariates) "Or give them as flexible terms of {.fn localcox}, which may be 50,000."
    )
  }
}

# The `parts` that a formula's right side adds or subtracts, and the sign of each in `signs`.
summands <- function(formula) {
  rest <- formula[[length(formula)]]
  parts <- signs <- list()
  while (rlang::is_call(rest, c("+", "-"), n = 2)) {
    parts[[length(parts) + 1]] <- rest[[3]]
    signs[[length(parts)]] <- rest[[1]]
    rest <- rest[[2]]
  }
  list(parts = rev(c(parts, rest)), signs = rev(c(signs, quote(`+`))))
}

with_summands <- function(formula, parts, signs) {
  add <- function(sum, place) as.call(list(signs[[place]], sum, parts[[place]]))
  formula[[length(formula)]] <- Reduce(add, seq_along(parts)[-1], parts[[1]])
  formula
}

# The `names` of the data's columns that the formula only adds, by name or by `.`, and the `formula` with `bulk_name`
# in their place. NULL if they are few. The columns in `labels` are no part of `.`.
set_aside <- function(formula, data, labels) {
  if (!is.data.frame(data) || length(data) < least_bulk) {
    return(NULL)
  }
  sum <- summands(formula)
  is_added <- vapply(sum$parts, is.symbol, TRUE) & vapply(sum$signs, identical, TRUE, quote(`+`))
  added <- replace(character(length(is_added)), is_added, vapply(sum$parts[is_added], as.character, ""))
  elsewhere <- c(all.vars(formula[[2]]), unlist(lapply(sum$parts[!is_added], all.vars)))
  columns <- if ("." %in% added) union(setdiff(names(data), labels), added) else added
  names <- intersect(setdiff(columns, elsewhere), names(data)[!vapply(data, is.array, TRUE)])
  if (length(names) < least_bulk || "." %in% elsewhere) {
    return(NULL)
  }
  first <- which(added %in% c(".", names))[1]
  kept <- !added %in% names
  short <- with_summands(
    formula, append(sum$parts[kept], as.symbol(bulk_name), first - 1), append(sum$signs[kept], quote(`+`), first - 1)
  )
  # `terms()` refuses a dot that stands for nothing, so the data get a column with the bulk's name.
  others <- replace(data[!names(data) %in% names], bulk_name, list(numeric(nrow(data))))
  list(names = names, formula = expand_dot(short, others, labels))
}

# The formula that a fit keeps: written out, unless it would be too deep for R's own functions.
kept_formula <- function(formula, bulk) {
  if (length(bulk$names) > most_cox_columns) {
    return(formula)
  }
  sum <- summands(bulk$formula)
  place <- Position(function(part) identical(part, as.symbol(bulk_name)), sum$parts)
  parts <- append(sum$parts[-place], lapply(bulk$names, as.symbol), place - 1)
  with_summands(formula, parts, append(sum$signs[-place], rep(list(quote(`+`)), length(bulk$names)), place - 1))
}

bulk_factor <- function(names) {
  covariates <- lapply(names, function(name) list(expression = as.symbol(name), is_stratum = FALSE))
  list(kind = "plain", label = ".", covariates = stats::setNames(covariates, names))
}

# A matrix in the data is one flexible term if it has more columns than the events could give coefficients to.
is_flexible_matrix <- function(expression, value, events) {
  (is.symbol(expression) || rlang::is_call(expression, "$")) && ncol(value) > max(20, events / 2)
}

# Its columns, each as a covariate that is named as R would select it.
matrix_covariates <- function(expression, value) {
  check_covariate_count(ncol(value))
  template <- bquote(.(expression)[, 1])
  covariates <- lapply(as.double(seq_len(ncol(value))), function(column) {
    list(expression = replace(template, 4, column), is_stratum = FALSE, is_column = TRUE)
  })
  columns <- if (tells_columns(colnames(value))) encodeString(colnames(value), quote = "\"") else seq_len(ncol(value))
  names(covariates) <- paste0(term_name(expression), "[, ", columns, "]")
  list(kind = "plain", label = term_name(expression), covariates = covariates)
}

tells_columns <- function(names) {
  all(!is.null(names), !is.na(names), nzchar(names), !duplicated(names))
}

# A matrix of `newdata`, with its columns as the fit had them. Without names on both sides, their order must do.
conform_matrix <- function(value, prototype, name) {
  wanted <- attr(prototype, "columns")
  given <- colnames(value)
  is_named <- all(!is.null(wanted), !is.null(given), !identical(wanted, given))
  if (all(is_named, tells_columns(wanted), wanted %in% given, !duplicated(given[given %in% wanted]))) {
    return(value[, wanted, drop = FALSE])
  }
  if (any(is_named, !is.matrix(value), ncol(value) != attr(prototype, "width"))) {
    fail(
      "{.var {name}} in {.arg newdata} is not a matrix with the {attr(prototype, 'width')} columns that were fitted.",
      x = if (all(is_named, any(!wanted %in% given))) "It lacks {quote_some(setdiff(wanted, given))}.",
      i = "Give it the same columns in the same order. Keep one row a matrix, with {.code drop = FALSE}."
    )
  }
  value
}

# `update()` for a formula that still has its dot, which `update.formula()` would try to write out.
update_with_dot <- function(old, new) {
  new <- stats::as.formula(new)
  sums <- lapply(list(old, new), summands)
  if (length(new) == 3 && !identical(new[[2]], quote(.))) {
    old[[2]] <- new[[2]]
  }
  is_added_to <- identical(sums[[2]]$parts[[1]], quote(.))
  joined <- if (is_added_to) Map(function(own, more) c(own, more[-1]), sums[[1]], sums[[2]]) else sums[[2]]
  with_summands(old, joined$parts, joined$signs)
}
