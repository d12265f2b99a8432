# The formula of `localcox()`: which covariates are flexible, and the columns of the ordinary terms.

# The covariates of a formula in `coxph()`'s language, as `formula_terms()` gives them. The attribute "regression" has
# the names of the `flexible` ones and the `offsets`, the `ordinary` terms, and the flexible `margins` of interactions,
# and perhaps the groups of `random` intercepts.
# A term is a list of factors, and each factor is one covariate, or a `call` that makes a matrix of some.
regression_terms <- function(formula, mask, variables, bulk, events, flexible, allowed = c("offset", "cluster", "|")) {
  model <- stats::terms(formula)
  expressions <- as.list(attr(model, "variables"))[-1]
  refuse_specials(expressions, allowed)
  roles <- if (length(labels(model)) > 0) attr(model, "factors") else matrix(0, length(expressions), 0)
  is_used <- rowSums(roles) > 0 | vapply(expressions, rlang::is_call, TRUE, "offset")
  is_alone <- flexible & rowSums(roles[, colSums(roles > 0) > 1, drop = FALSE]) == 0
  factors <- Map(function(expression, is_used, is_alone) {
    if (identical(expression, as.symbol(bulk_name))) {
      bulk_factor(bulk)
    } else if (is_used && is_random_term(expression)) {
      random_factor(expression)
    } else if (is_used) {
      read_factor(expression, mask, variables, if (is_alone) events else Inf)
    }
  }, expressions, is_used, is_alone)
  has_kind <- function(kind) vapply(factors, function(factor) identical(factor$kind, kind), TRUE)

  is_random <- has_kind("random")
  is_main <- colSums(roles > 0) == 1
  is_main_of <- function(chosen) is_main & colSums(roles[chosen, , drop = FALSE]) > 0
  # A term that is also written as `linear()`, as a dot brings about, counts only as that. Each would hide the other.
  labels <- vapply(factors, function(factor) factor$label %||% "", "")
  is_straight <- has_kind("linear") & rowSums(roles[, is_main, drop = FALSE]) > 0
  is_repeat <- is_main_of(has_kind("plain") & labels %in% labels[is_straight])
  is_flexible <- flexible & is_main_of(has_kind("plain")) & !is_repeat
  is_special <- is_main_of(has_kind("strata") | has_kind("offset") | has_kind("cluster") | is_random)
  term <- function(column) {
    used <- which(roles[, column] > 0)
    Map(term_factor, factors[used], roles[used, column] == 2)
  }
  covariate_names <- function(factors) as.character(unlist(lapply(factors, function(factor) names(factor$covariates))))
  regression <- list(
    flexible = covariate_names(factors[rowSums(roles[, is_flexible, drop = FALSE]) > 0]),
    offsets = covariate_names(factors[has_kind("offset")]),
    ordinary = lapply(which(!is_flexible & !is_repeat & !is_special), term),
    margins = lapply(which(is_flexible & is_main_of(rowSums(roles[, !is_main, drop = FALSE]) > 0)), term)
  )
  if (any(is_random)) {
    regression$random <- stats::setNames(covariate_names(factors[is_random]), labels[is_random])
  }
  terms <- unlist(lapply(factors, `[[`, "covariates"), recursive = FALSE) %||% list()
  is_twice <- names(terms) %in% names(terms)[duplicated(names(terms))]
  is_twice[is_twice] <- duplicated(terms[is_twice])
  structure(check_distinct(terms[!is_twice]), regression = regression)
}

# One variable of a formula: its `kind`, its `label`, and the `covariates` that it needs. A matrix is judged by the
# number of `events`.
read_factor <- function(expression, mask, variables, events) {
  if (is_survival_call(expression, "strata")) {
    return(list(kind = "strata", label = deparse1(expression), covariates = name_terms(split_strata(expression))))
  }
  if (is_survival_call(expression, "cluster")) {
    return(list(kind = "cluster", label = deparse1(expression)))
  }
  kind <- if (rlang::is_call(expression, "offset")) "offset" else "plain"
  if (is_survival_call(expression, "linear")) {
    if (length(expression) != 2) {
      fail("{.code {deparse1(expression)}} must have one argument.", i = "Write {.code linear(a) + linear(b)}.")
    }
    kind <- "linear"
    expression <- expression[[2]]
  }
  factor <- list(kind = kind, label = deparse1(expression, backtick = TRUE))
  value <- evaluate(expression, mask)
  if (!is.matrix(value) || (ncol(value) == 1 && !inherits(value, c("basis", "poly")))) {
    return(c(factor, list(covariates = as_covariates(list(expression)))))
  }
  matrix_factor(factor, expression, value, mask, variables, events)
}

as_covariates <- function(expressions) {
  name_terms(lapply(expressions, function(expression) list(expression = expression, is_stratum = FALSE)))
}

matrix_factor <- function(factor, expression, value, mask, variables, events) {
  if (factor$kind == "plain" && is_flexible_matrix(expression, value, events)) {
    return(matrix_covariates(expression, value))
  }
  factor$kind <- "matrix"
  factor$names <- paste0(factor$label, if (ncol(value) > 1) colnames(value) %||% seq_len(ncol(value)))
  factor$call <- stats::makepredictcall(value, expression)
  inputs <- intersect(all.vars(expression), variables)
  is_vector <- function(input) is.null(dim(input)) && is.atomic(input)
  if (length(inputs) > 0 && all(vapply(mget(inputs, mask), is_vector, TRUE))) {
    check_pointwise(factor$call, value, mget(inputs, mask), mask)
    return(c(factor, list(covariates = as_covariates(lapply(inputs, as.symbol)))))
  }
  check_covariate_count(ncol(value), most_cox_columns)
  # A matrix in the data: each of its columns is a covariate.
  columns <- as_covariates(
    lapply(as.double(seq_len(ncol(value))), function(column) bquote(.(factor$call)[, .(column)]))
  )
  factor$call <- as.call(c(quote(cbind), lapply(names(columns), as.symbol)))
  c(factor, list(covariates = columns))
}

check_pointwise <- function(call, value, inputs, mask) {
  rows <- utils::head(which(stats::complete.cases(value)), 3)
  part <- tryCatch(suppressWarnings(eval(call, lapply(inputs, `[`, rows), mask)), error = function(error) NULL)
  if (!isTRUE(all.equal(as.vector(part), as.vector(value[rows, ])))) {
    fail(
      "The value of {.code {deparse1(call)}} in a row depends on the other rows.",
      i = "Make its columns part of the data, or write its constants out."
    )
  }
}

# What a term keeps of a factor. With `is_full`, every level has a column, as where a margin is not in the formula.
term_factor <- function(factor, is_full) {
  if (factor$kind %in% c("offset", "cluster", "random") || (factor$kind == "strata" && length(factor$covariates) > 1)) {
    fail("{.code {factor$label}} cannot be part of an interaction.", i = "Make it one column of the data first.")
  }
  list(
    covariates = names(factor$covariates), call = factor$call, names = factor$names, label = factor$label,
    is_full = is_full
  )
}

# The columns of `terms` for the coded covariates `columns`, named as `coxph()` names them.
term_columns <- function(fit, terms, columns, rows) {
  rlang::exec(cbind, matrix(0, rows, 0), !!!term_blocks(fit, terms, columns, rows))
}

# The same as a list of columns and matrices.
term_blocks <- function(fit, terms, columns, rows) {
  factor_columns <- function(factor) {
    covariates <- fit$covariates[factor$covariates]
    if (!is.null(factor$call)) {
      return(matrix_columns(factor, Map(as_input, covariates, columns[factor$covariates]), fit$regression$enclosure))
    }
    covariate <- covariates[[1]]
    if (factor$is_full && !is.null(covariate$contrasts)) {
      covariate$contrasts <- structure(diag(length(covariate$levels)), dimnames = list(NULL, covariate$levels))
    }
    covariate_block(covariate, columns[[factor$covariates]])
  }
  blocks <- lapply(unname(terms), function(term) {
    covariate <- fit$covariates[term[[1]]$covariates[1]][[1]]
    # A number goes in as it is, which saves a copy.
    if (all(length(term) == 1, is.null(term[[1]]$call), rows > 0) && is_numeric_covariate(covariate)) {
      return(stats::setNames(list(unname(columns[[covariate$name]])), covariate$label))
    }
    list(Reduce(column_products, lapply(term, factor_columns)))
  })
  unlist(blocks, recursive = FALSE)
}

as_input <- function(covariate, codes) {
  values <- decode(covariate, codes)
  if (is_numeric_covariate(covariate)) values else factor(values, covariate$levels)
}

# Only known rows are evaluated, since `poly()` refuses the others.
matrix_columns <- function(factor, inputs, enclosure) {
  is_known <- do.call(stats::complete.cases, unname(inputs))
  columns <- matrix(NA_real_, length(is_known), length(factor$names), dimnames = list(NULL, factor$names))
  if (any(is_known)) {
    # Given one row, `poly()` would take its second variable for a degree.
    rows <- c(which(is_known), which(is_known)[1])
    values <- evaluate(factor$call, list2env(lapply(inputs, `[`, rows), parent = enclosure))
    columns[is_known, ] <- values[-length(rows), ]
  }
  if (!all(is.finite(columns[is_known, ]))) {
    fail("{.code {factor$names[1]}} is not finite in every row.", i = "Correct those rows, or leave them out.")
  }
  columns
}

column_products <- function(left, right) {
  first <- rep(seq_len(ncol(left)), ncol(right))
  second <- rep(seq_len(ncol(right)), each = ncol(left))
  products <- left[, first, drop = FALSE] * right[, second, drop = FALSE]
  structure(products, dimnames = list(NULL, paste(colnames(left)[first], colnames(right)[second], sep = ":")))
}

# The fit's `regression`, with what `ordinary_columns()` and `stratum_numbers()` must learn from the rows.
learn_regression <- function(fit) {
  regression <- fit$regression
  columns <- fit$sample$covariates
  keys <- stratum_keys(fit, columns)
  regression$strata <- if (!is.null(keys)) sort(unique(keys))
  lacks <- function(values) fit$keeps_missing && anyNA(values)
  regression$lacking <- names(Filter(lacks, columns[setdiff(ordinary_covariates(regression), regression$flexible)]))
  if (length(regression$margins) == 0 && !fit$keeps_missing) {
    return(regression)
  }
  frequency <- fit$sample$frequency
  ordinary <- term_columns(fit, regression$ordinary, columns, length(frequency))
  margins <- cbind(1, term_columns(fit, regression$margins, columns, length(frequency)))
  # An interaction is taken less what its margins explain. Else their shrinkage would depend on where their zeros lie.
  is_product <- rep(lengths(regression$ordinary) > 1, term_widths(fit, regression$ordinary))
  explained <- function(column) {
    used <- if (is_product[column]) seq_len(ncol(margins)) else 1
    rows <- stats::complete.cases(ordinary[, column], margins[, used])
    found <- if (any(rows)) stats::lm.wfit(margins[rows, used, drop = FALSE], ordinary[rows, column], frequency[rows])
    c(found$coefficients, numeric(ncol(margins)))[seq_len(ncol(margins))]
  }
  projection <- matrix(vapply(seq_len(ncol(ordinary)), explained, numeric(ncol(margins))), ncol(margins))
  c(regression, list(projection = replace(projection, is.na(projection), 0)))
}

ordinary_covariates <- function(regression) {
  unique(unlist(lapply(regression$ordinary, term_covariates)))
}

term_covariates <- function(term) {
  unlist(lapply(term, `[[`, "covariates"), use.names = FALSE)
}

term_widths <- function(fit, terms) {
  width <- function(factor) {
    levels <- length(fit$covariates[[factor$covariates[1]]]$levels)
    if (!is.null(factor$call)) length(factor$names) else if (levels == 0) 1 else levels - !factor$is_full
  }
  vapply(terms, function(term) prod(vapply(term, width, 0)), 0)
}

# The ordinary columns as the core gets them. A missing value is put at the mean, and marked in a column of its own.
ordinary_columns <- function(fit, columns, rows) {
  rlang::exec(cbind, matrix(0, rows, 0), !!!ordinary_blocks(fit, columns, rows))
}

ordinary_blocks <- function(fit, columns, rows) {
  regression <- fit$regression
  if (is.null(regression$projection)) {
    return(term_blocks(fit, regression$ordinary, columns, rows))
  }
  ordinary <- term_columns(fit, regression$ordinary, columns, rows)
  margins <- cbind(rep(1, rows), term_columns(fit, regression$margins, columns, rows))
  ordinary <- ordinary - replace(margins, is.na(margins), 0) %*% regression$projection
  marks <- lapply(columns[regression$lacking], function(codes) as.double(is.na(codes)))
  names(marks) <- paste0("is.na(", regression$lacking, ")", recycle0 = TRUE)
  c(list(replace(ordinary, is.na(ordinary), 0)), marks)
}

# One number for each combination of the strata's levels, or NULL without strata.
stratum_keys <- function(fit, columns) {
  keys <- NULL
  for (covariate in fit$covariates[covariate_scales(fit$covariates) == "stratum"]) {
    keys <- (keys %||% 0) * length(covariate$levels) + columns[[covariate$name]] - 1
  }
  keys
}

stratum_numbers <- function(fit, columns) {
  if (is.null(fit$regression$strata)) {
    return(NULL)
  }
  numbers <- match(stratum_keys(fit, columns), fit$regression$strata)
  if (anyNA(numbers)) {
    strata <- fit$covariates[covariate_scales(fit$covariates) == "stratum"]
    strata <- Map(decode, strata, lapply(columns[names(strata)], `[`, which(is.na(numbers))[1]))
    fail(
      "No fitted row is in the stratum {.code {toString(paste0(names(strata), '=', strata))}}.",
      i = "Each stratum has a baseline of its own. Give {.arg newdata} with a combination that the data have."
    )
  }
  as.double(numbers)
}
