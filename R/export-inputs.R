# The inputs of an exported model: the columns of the data that its formula reads.

factor_makers <- c("factor", "as.factor", "ordered", "as.ordered", "interaction")

# A matrix's column is named as `data.frame()` would name it. NULL for any other covariate.
matrix_input <- function(covariate, fit) {
  term <- covariate$expression
  is_column <- rlang::is_call(term, "[", n = 3) && is.symbol(term[[2]]) && is.numeric(term[[4]])
  prototype <- if (is_column) fit$variables[[as.character(term[[2]])]]
  if (!is.null(attr(prototype, "width"))) {
    columns <- attr(prototype, "columns")
    paste0(as.character(term[[2]]), ".", if (tells_columns(columns)) columns[term[[4]]] else term[[4]])
  }
}

# The names of the variables that a term makes a factor of.
factored_variables <- function(term) {
  if (!is.call(term)) {
    return(NULL)
  }
  arguments <- as.list(term)[-1]
  own <- if (rlang::is_call(term, factor_makers)) as.character(Filter(is.symbol, arguments))
  c(own, unlist(lapply(Filter(is.call, arguments), factored_variables)))
}

# The `inputs` by name; their `columns` in the fit's rows; and for each covariate, the `sources` that it is made of, and
# whether it `is_direct`ly its one source.
exported_inputs <- function(fit) {
  of_matrix <- lapply(fit$covariates, matrix_input, fit)
  is_direct <- lengths(of_matrix) > 0 | vapply(fit$covariates, function(own) is.symbol(own$expression), TRUE)
  sources <- Map(function(covariate, column, is_direct) {
    if (is_direct) column %||% covariate$name else intersect(all.vars(covariate$expression), names(fit$variables))
  }, fit$covariates, of_matrix, is_direct)
  names <- as.character(unique(unlist(sources, use.names = FALSE)))
  direct <- match(names, unlist(sources[is_direct], use.names = FALSE))
  covariates <- fit$covariates[is_direct][direct]
  columns <- Map(function(kept, covariate, codes) {
    if (!is.null(kept) || is.null(covariate)) {
      return(blank_to_missing(kept))
    }
    if (is.logical(fit$variables[[covariate$name]])) as.logical(covariate$levels)[codes] else as_input(covariate, codes)
  }, as.list(fit$sample$inputs)[names], covariates, fit$sample$covariates[is_direct][direct])
  names(columns) <- names

  strata <- unlist(sources[is_direct & covariate_scales(fit$covariates) == "stratum"])
  is_coded <- names %in% c(strata, unlist(lapply(fit$covariates, function(own) factored_variables(own$expression))))
  missing <- ifelse(names %in% unlist(sources[needed_covariates(fit)]), "refused", "allowed")
  missing[vapply(columns, anyNA, TRUE)] <- "allowed"
  missing[names %in% grouping_variables(fit)] <- "group"
  inputs <- Map(describe_input, names, columns, covariates, is_coded, missing, list(fit$sample$frequency))
  inputs <- Map(with_original_range, inputs, c(list(), fit[["ranges"]]$inputs, fit[["ranges"]]$covariates)[names])
  list(inputs = inputs, columns = columns, sources = sources, is_direct = is_direct)
}

# A recalibrated fit's effects hold between the `ends` of the rows that they came from.
with_original_range <- function(input, ends) {
  if (input$kind == "number" && !is.null(ends) && !input$is_binary) {
    input$range <- rounded_range(ends, c(1, 1))$range
    input$typical <- min(max(input$typical, input$range[1]), input$range[2])
  }
  input
}

describe_input <- function(name, column, covariate, is_coded, missing, frequency) {
  if (is.null(column) || inherits(column, c("Date", "POSIXct"))) {
    fail(
      "{.var {name}} cannot be exported: it is not a column of numbers, text or logicals.",
      i = "Give the fit each covariate as such a column of {.arg data}. Make a date a number, such as an age."
    )
  }
  input <- list(name = as_utf8(name), missing = missing, unit = if (is_difftime(column)) units(column))
  frequency <- frequency[!is.na(column)]
  column <- column[!is.na(column)]
  if (!is_categorical(column) && !is_coded) {
    return(c(input, kind = "number", rounded_range(as.double(column), frequency)))
  }
  input$kind <- if (is.logical(column)) "logical" else if (is_categorical(column)) "text" else "code"
  levels <- switch(input$kind,
    logical = c("FALSE", "TRUE"),
    code = sprintf("%.15g", sort(unique(as.double(column)))),
    text = c(levels(factor(unique(column), exclude = NULL)), covariate[["spare"]])
  )
  if (anyNA(levels)) {
    fail("{.var {name}} has NA as a level, which other systems cannot tell from none.", i = "Give that level a name.")
  }
  input$levels <- as_utf8(unique(levels))
  counts <- rowsum(frequency, input_levels(input, column))
  input$typical <- if (missing != "group") as.double(rownames(counts)[which.max(counts)])
  input
}

# The range, outwards, and the median: each to two digits of itself, or of the range's width if that is finer.
rounded_range <- function(values, frequency) {
  ends <- range(values[is.finite(values)])
  rounded <- function(value, round) {
    unit <- 10^(floor(log10(min(abs(value), if (ends[2] > ends[1]) diff(ends)))) - 1)
    if (value == 0) 0 else signif(unit * round(signif(value / unit, 13)), 14)
  }
  range <- c(rounded(ends[1], floor), rounded(ends[2], ceiling))
  list(
    range = range, is_binary = range[2] > range[1] && all(values %in% range),
    typical = rounded(weighted_quantile(values, frequency, 0.5), round)
  )
}

as_utf8 <- function(text) {
  text <- enc2utf8(as.character(text))
  if (!all(validUTF8(text))) {
    fail(
      "The text {quote_some(text[!validUTF8(text)])} is not valid in its encoding.",
      i = "Read the data with the right {.arg fileEncoding}, or convert them with {.fn iconv}, and fit again."
    )
  }
  text
}

# The number of each value's level, or NA.
input_levels <- function(input, column) {
  if (input$kind == "logical" && is.numeric(column)) {
    return(match(column, 0:1))
  }
  if (input$kind == "code" && !is_categorical(column)) {
    return(match(signif(as.double(column), 15), signif(as.double(input$levels), 15)))
  }
  if (is.factor(column)) match(levels(column), input$levels)[column] else match(as.character(column), input$levels)
}

# The matrix that the core scores: numbers, and levels' numbers. An unknown level is refused, unless it is a new group.
input_matrix <- function(inputs, columns, count) {
  coded <- Map(function(input, column) {
    name <- input$name
    column <- if (is.null(column)) NA else blank_to_missing(single_column(column, name, count))
    if (input$kind == "number") {
      prototype <- if (length(input$unit) > 0) as.difftime(numeric(), units = input$unit) else numeric()
      column <- as.double(conform(column, prototype, name))
      check_finite(column, seq_len(count), name)
      return(column)
    }
    codes <- input_levels(input, column)
    if (input$missing != "group") level_numbers(replace(as.character(column), !is.na(codes), NA), input$levels, name)
    rep_len(codes, count)
  }, inputs, columns)
  matrix(as.double(unlist(coded, use.names = FALSE)), count, length(inputs))
}
