# A covariate's description, which a fit keeps, and its coding as numbers, which the core reads.

# `term` with what is needed to code new values as `column` is coded.
describe_covariate <- function(term, column, name, rows, may_lack = TRUE) {
  covariate <- c(list(name = name), term[c("label", "expression", "is_pointwise")])
  if (may_lack && anyNA(column)) {
    rows <- rows[!is.na(column)]
    column <- column[!is.na(column)]
  }
  if (length(column) == 0) {
    fail("{.var {name}} is missing in every row.", i = "Leave it out of the formula, or check how the data were read.")
  }
  if (!is_categorical(column) && !term$is_stratum) {
    check_finite(column, rows, name)
    return(c(covariate, list(scale = "numeric", prototype = column[0])))
  }
  if (is.symbol(term$expression) && !is.logical(column) && !term$is_stratum) {
    check_text(column, name)
  }
  with_levels(covariate, column, term$is_stratum)
}

with_levels <- function(covariate, column, is_stratum) {
  levels <- levels(factor(unique(column), exclude = NULL))
  scale <- if (is_stratum) "stratum" else if (is.ordered(column)) "ordered" else "unordered"
  check_twins(levels, covariate$name, is.character(column))
  # A level without rows still stands between its neighbours.
  steps <- if (scale == "ordered") match(levels, levels(column))
  covariate$scores <- if (any(diff(steps) > 1)) list(x = seq_along(steps), y = steps)
  c(covariate, list(scale = scale, levels = levels, contrasts = level_contrasts(column, levels)))
}

# Coded values on the scale on which the core measures distances: a covariate's `scores`, if it has any.
core_scale <- function(covariate, codes) {
  if (covariate$scale == "ordered" && !is.null(covariate[["shares"]])) {
    steps <- covariate[["scores"]]$y %||% seq_along(covariate$levels)
    return(c(steps, sum(steps * covariate$shares))[codes])
  }
  if (is.null(covariate[["scores"]])) codes else stats::approx(covariate$scores, xout = codes, rule = 2)$y
}

# The columns that a regression has for each level, as `glm()` would choose them.
level_contrasts <- function(column, levels) {
  if (length(levels) < 2) {
    return(matrix(0, length(levels), 0))
  }
  if (length(levels) > most_contrast_levels) {
    return(NULL)
  }
  is_ordered <- is.ordered(column) && length(levels) < 20
  keeps_own <- identical(levels(column), levels) && !is.null(attr(column, "contrasts"))
  stats::contrasts(if (keeps_own) column else factor(levels, levels, ordered = is_ordered, exclude = NULL))
}

most_contrast_levels <- 500

is_numeric_covariate <- function(covariate) {
  covariate$scale == "numeric"
}

covariate_scales <- function(covariates) {
  vapply(covariates, `[[`, "", "scale")
}

# Numbers in the fit's units, or level numbers. NA stays NA.
encode <- function(covariate, column) {
  if (is_numeric_covariate(covariate)) {
    return(as.double(conform(column, covariate$prototype, covariate$name)))
  }
  spare <- if (is.null(covariate[["shares"]])) covariate[["spare"]] else setdiff(as.character(unique(column)), NA)
  codes <- as.double(level_numbers(column, covariate$levels, covariate$name, spare))
  if (length(spare) > 0) pmin(codes, length(covariate$levels) + 1) else codes
}

level_numbers <- function(column, levels, name, spare = NULL) {
  known <- c(levels, spare)
  codes <- if (is.factor(column)) match(levels(column), known)[column] else match(as.character(column), known)
  is_unseen <- is.na(codes) & !is.na(column)
  if (any(is_unseen)) {
    fail(
      "{.var {name}} has {quote_some(unique(column[is_unseen]))} in {name_rows(which(is_unseen))}, \\
      a level not in the fit.",
      i = "Use its levels: {quote_some(levels)}.",
      i = if (!all(is_unseen) || length(column) < 10) {
        "For a regression's factor, {.fn predict} also takes {.code unseen = \"average\"}."
      }
    )
  }
  codes
}

# `column` as the same kind of thing, in the same unit, as `prototype`.
conform <- function(column, prototype, name) {
  if (all(is_bare_number(column), is_bare_number(prototype))) {
    return(column)
  }
  if (is.factor(prototype)) {
    codes <- level_numbers(blank_to_missing(column), levels(prototype), name)
    return(structure(codes, levels = levels(prototype), class = class(prototype)))
  }
  if (is.character(prototype)) {
    return(as.character(column))
  }
  if (all(is.na(column))) {
    return(prototype[rep(NA_integer_, length(column))])
  }
  if (is_difftime(prototype) && column_kind(column) %in% c("numbers", "time differences")) {
    return(as.difftime(as.double(column, units = units(prototype)), units = units(prototype)))
  }
  if (is.logical(prototype)) as_logical(column, name) else check_kind(column, prototype, name)
}

as_logical <- function(column, name) {
  if (is.numeric(column) && all(column %in% c(0, 1, NA))) {
    return(column == 1)
  }
  level_numbers(column, c("FALSE", "TRUE"), name) == 2
}

check_kind <- function(column, prototype, name) {
  if (column_kind(column) != column_kind(prototype)) {
    fail(
      "{.var {name}} holds {if (is.character(column)) 'text' else column_kind(column)} in {.arg newdata}, \\
      but {column_kind(prototype)} in the fit.",
      i = "Convert it to {column_kind(prototype)}."
    )
  }
  column
}

# Coded values as the user would write them.
decode <- function(covariate, codes) {
  if (!is_numeric_covariate(covariate)) {
    return(covariate$levels[codes])
  }
  attributes(codes) <- attributes(unname(covariate$prototype))[c("class", "units", "tzone")] |> Filter(f = length)
  codes
}

# A regression's columns for the coded `columns`, named as `glm()` names them, with no intercept.
covariate_design <- function(covariates, columns, rows) {
  blocks <- Map(covariate_block, covariates, columns)
  design <- do.call(cbind, c(list(matrix(0, rows, 0)), unname(blocks)))
  structure(design, covariate = rep(names(covariates), vapply(blocks, ncol, 0L)))
}

covariate_block <- function(covariate, codes) {
  label <- covariate$label
  if (is_numeric_covariate(covariate)) {
    return(matrix(codes, dimnames = list(NULL, label)))
  }
  contrasts <- covariate$contrasts
  if (is.null(contrasts)) {
    fail(
      "{.var {covariate$name}} has {length(covariate$levels)} levels, too many for a regression.",
      i = "Merge them into at most {most_contrast_levels}, or leave it out."
    )
  }
  average <- if (!is.null(covariate[["shares"]])) covariate$shares %*% contrasts
  block <- unname(rbind(contrasts, average))[codes, , drop = FALSE]
  colnames(block) <- paste0(label, colnames(contrasts) %||% seq_len(ncol(block)), recycle0 = TRUE)
  block
}

# A design less its columns' `centre`. With a large offset left in, variances would cancel to nothing.
centred <- function(design, centre) {
  if (!any(centre != 0, na.rm = TRUE)) {
    return(design)
  }
  design - rep.int(replace(centre, is.na(centre), 0), rep.int(nrow(design), length(centre)))
}

column_means <- function(design, frequency) {
  # The threads of a BLAS would go on spinning, and take the cores from the fit that follows.
  rlang::local_options(matprod = "internal")
  drop(crossprod(frequency, design)) / sum(frequency)
}

weighted_sd <- function(values, frequency) {
  total <- sum(frequency)
  sqrt(sum(frequency * (values - stats::weighted.mean(values, frequency))^2) / max(total - 1, total / 2))
}

# Observed values with at least the shares `probs` of the weight at or below them.
weighted_quantile <- function(values, frequency, probs) {
  ranks <- order(values)
  reached <- findInterval(probs * sum(frequency), cumsum(frequency[ranks]), left.open = TRUE) + 1
  values[ranks[pmin(reached, length(values))]]
}

# The distinct values in order if there are at most `most`, or else NULL.
few_values <- function(values, most = 5) {
  if (length(unique(utils::head(values, 100))) <= most + 1) {
    distinct <- sort(unique(values))
    if (length(distinct) <= most) distinct
  }
}
