# Query points: `covariates`, coded as in the fit with one row for each point, and the `variables` that they were
# computed from, if those are known.

new_points <- function(fit, columns, count, variables = NULL) {
  covariates <- as.double(unlist(columns, use.names = FALSE))
  dim(covariates) <- c(count, length(columns))
  dimnames(covariates) <- list(NULL, names(fit$covariates))
  list(covariates = covariates, variables = variables)
}

count_points <- function(points) {
  nrow(points$covariates)
}

take_points <- function(points, rows) {
  if (is.numeric(rows) && is_every_row(rows, count_points(points))) {
    return(list(covariates = points$covariates, variables = points$variables))
  }
  variables <- if (!is.null(points$variables)) lapply(points$variables, `[`, rows)
  list(covariates = points$covariates[rows, , drop = FALSE], variables = variables)
}

point_columns <- function(points) {
  columns <- lapply(seq_len(ncol(points$covariates)), function(column) unname(points$covariates[, column]))
  stats::setNames(columns, colnames(points$covariates))
}

point_design <- function(fit, points) {
  covariate_design(fit$covariates, point_columns(points), count_points(points))
}

# The covariates without which a point has no curve.
needed_covariates <- function(fit) {
  scales <- covariate_scales(fit$covariates)
  names(scales)[!isTRUE(fit[["keeps_missing"]]) | scales == "stratum" | names(scales) %in% fit[["regression"]]$offsets]
}

complete_points <- function(fit, points) {
  if (!anyNA(points$covariates)) {
    return(seq_len(count_points(points)))
  }
  which(!is.na(rowSums(points$covariates[, needed_covariates(fit), drop = FALSE])))
}

# The coded `values` that a covariate has in the fit's rows, with their `frequency`.
known_values <- function(fit, name, values = fit$sample$covariates[[name]]) {
  known <- list(values = values, frequency = fit$sample$frequency)
  if (anyNA(values)) lapply(known, `[`, !is.na(values)) else known
}

read_points <- function(fit, newdata) {
  found <- read_columns(fit, newdata)
  new_points(fit, found$columns, found$count, found$variables)
}

# What the points of `newdata` are made of: their coded `columns`, their `count` and their `variables`.
read_columns <- function(fit, newdata) {
  refuse_lazy(newdata, "newdata")
  if (is.matrix(newdata) || (is.atomic(newdata) && !is.null(names(newdata)))) {
    newdata <- as.data.frame(rbind(newdata), optional = TRUE)
  }
  if (!is.list(newdata)) {
    fail("{.arg newdata} must be a data frame with a column for each covariate, not {.cls {class(newdata)}}.")
  }
  groups <- grouping_variables(fit)
  prototypes <- fit$variables[!names(fit$variables) %in% groups]
  count <- count_rows(newdata, setdiff(names(fit$variables), setdiff(groups, names(newdata))))
  mask <- read_variables(prototypes, newdata, environment(fit$formula), count)
  random <- random_covariates(fit)
  columns <- lapply(fit$covariates, function(own) {
    if (own$name %in% random) group_numbers(own, fit, newdata, count) else new_covariate(own, fit, mask, count)
  })
  variables <- mget(as.character(names(prototypes)), mask)
  variables <- Filter(is.atomic, c(variables, as.list(newdata)[intersect(groups, names(newdata))]))
  list(columns = columns, count = count, variables = if (all(lengths(variables) == count)) variables)
}

has_average_levels <- function(fit) {
  inherits(fit, c("localcox", "localaft"))
}

# The fit in which a level of `newdata` that no fitted row has is the average of its factor's, by their `shares` of the
# rows. A stratum has no average, and nor has a factor within a matrix.
with_average_levels <- function(fit, newdata) {
  if (!has_average_levels(fit)) {
    fail("A kernel fit has no average level.", i = "Use {.fn localcox}, or give only levels that the fit has.")
  }
  factors <- unlist(c(fit[["regression"]]$ordinary, fit[["regression"]]$margins), recursive = FALSE)
  in_matrices <- term_covariates(Filter(function(factor) !is.null(factor$call), factors))
  is_factor <- covariate_scales(fit$covariates) %in% c("unordered", "ordered")
  for (name in setdiff(names(fit$covariates)[is_factor], c(in_matrices, random_covariates(fit)))) {
    known <- known_values(fit, name)
    levels <- factor(known$values, seq_along(fit$covariates[[name]]$levels))
    fit$covariates[[name]]$shares <- c(tapply(known$frequency, levels, sum, default = 0)) / sum(known$frequency)
  }
  for (name in intersect(names(Filter(is.factor, fit$variables)), names(newdata))) {
    given <- as.character(unique(blank_to_missing(newdata[[name]])))
    levels(fit$variables[[name]]) <- union(levels(fit$variables[[name]]), given[!is.na(given)])
  }
  fit
}

# An environment with the columns of `newdata` that `prototypes` names, each of its prototype's kind.
read_variables <- function(prototypes, newdata, enclosure, count = count_rows(newdata, names(prototypes))) {
  absent <- setdiff(names(prototypes), names(newdata))
  if (length(absent) > 0) {
    check_file_read(absent, newdata, "newdata")
    fail("{.arg newdata} has no column {.var {absent}}.", i = "Give it every variable that the fit's formula uses.")
  }
  mask <- variable_mask(names(prototypes), newdata, enclosure)
  for (name in names(Filter(function(own) !is.null(attr(own, "width")), prototypes))) {
    mask[[name]] <- conform_matrix(mask[[name]], prototypes[[name]], name)
  }
  prototypes <- Filter(is.atomic, prototypes)
  columns <- Map(function(column, prototype, name) {
    conform(single_column(if (length(column) == 1) rep(column, count) else column, name, count), prototype, name)
  }, mget(as.character(names(prototypes)), mask, ifnotfound = list(NULL)), prototypes, names(prototypes))
  list2env(columns, mask)
}

count_rows <- function(newdata, names) {
  if (is.data.frame(newdata)) nrow(newdata) else max(1, vapply(newdata[names], NROW, 0))
}

new_covariate <- function(covariate, fit, mask, count) {
  name <- covariate$name
  if (!covariate$is_pointwise) {
    fail(
      "{.code {name}} cannot be computed for {.arg newdata}, because its value in a row depends on the other rows.",
      i = "Make it a column of the data, or write its constants out, and fit again."
    )
  }
  if (count == 0) {
    return(numeric())
  }
  values <- if (is.symbol(covariate$expression)) mask[[name]]
  values <- values %||% tryCatch(evaluate(covariate$expression, mask), localsurv_error = function(error) {
    tryCatch(among_fitted_rows(covariate, fit, mask, count), error = function(other) stop(error))
  })
  codes <- encode(covariate, blank_to_missing(single_column(values, name, count)))
  check_finite(codes, seq_len(count), name)
  codes
}

# A term such as `relevel(x, "b")` works only where every level is present.
among_fitted_rows <- function(covariate, fit, mask, count) {
  inputs <- fit$sample$inputs[intersect(all.vars(covariate$expression), names(fit$sample$inputs))]
  stopifnot(names(inputs) %in% names(mask))
  rows <- which(!duplicated(fit$sample$covariates[[covariate$name]]))
  joined <- Map(function(name, input) c(mask[[name]], input[rows]), names(inputs), inputs)
  eval(covariate$expression, joined, mask)[seq_len(count)]
}

# The rows `rows` of the fit's ordered sample.
sample_points <- function(fit, rows) {
  new_points(fit, lapply(fit$sample$covariates, `[`, rows), length(rows), lapply(fit$sample$inputs, `[`, rows))
}

# The covariates' means and commonest levels, in a new group.
typical_point <- function(fit) {
  typical <- function(covariate, values) {
    if (covariate$name %in% random_covariates(fit)) {
      return(new_group(covariate))
    }
    if (!is_numeric_covariate(covariate)) {
      return(commonest_levels(fit, covariate$name)[1])
    }
    known <- known_values(fit, values = values)
    min(max(column_means(known$values, known$frequency), min(known$values)), max(known$values))
  }
  new_points(fit, Map(typical, fit$covariates, fit$sample$covariates), 1)
}

commonest_levels <- function(fit, name) {
  known <- known_values(fit, name)
  sort(unique(known$values))[order(-rowsum(known$frequency, known$values))]
}

# For each of the coded `values`, the point `from` with the covariate in `names` moved there.
moved_points <- function(fit, names, values, from = typical_point(fit)) {
  points <- take_points(from, rep(1, length(values)))
  points$covariates[cbind(seq_along(values), match(names, names(fit$covariates)))] <- values
  points
}

# The numeric quantiles `probs` of a covariate, or all the levels of a factor, coded.
covariate_values <- function(fit, name, probs) {
  covariate <- fit$covariates[[name]]
  if (!is_numeric_covariate(covariate)) {
    return(as.double(seq_along(covariate$levels)))
  }
  known <- known_values(fit, name)
  unique(weighted_quantile(known$values, known$frequency, probs))
}

# The covariates that analyses and plots move by default.
varied_covariates <- function(fit) {
  setdiff(names(fit$covariates), c(fit[["regression"]]$offsets, random_covariates(fit), unreported_covariates(fit)))
}

check_covariate_names <- function(fit, names, argument = "covariates") {
  if (length(varied_covariates(fit)) == 0) {
    fail("The fit has no covariates.", i = "Put some on the right side of its formula.")
  }
  names <- names %||% varied_covariates(fit)
  if (!is.character(names) || length(names) == 0 || !all(names %in% names(fit$covariates))) {
    fail(
      "{.arg {argument}} must name covariates of the fit, not {quote_some(setdiff(names, names(fit$covariates)))}.",
      i = "Choose among {.var {names(fit$covariates)}}."
    )
  }
  unique(names)
}

# The points' values of the data's variables `names`.
point_variables <- function(fit, points, names) {
  sapply(names, function(name) points$variables[[name]] %||% recover_variable(fit, points, name), simplify = FALSE)
}

# A variable at points that were placed on the covariates' scale, such as the mean of `log(x)`.
recover_variable <- function(fit, points, name) {
  is_source <- function(covariate) identical(intersect(all.vars(covariate$expression), names(fit$variables)), name)
  for (covariate in Filter(is_source, fit$covariates)) {
    wanted <- unname(points$covariates[, covariate$name])
    values <- if (is.symbol(covariate$expression) && covariate$scale != "stratum") {
      conform(decode(covariate, wanted), fit$variables[[name]], name)
    } else {
      invert(fit$sample$covariates[[covariate$name]], fit$sample$inputs[[name]], wanted)
    }
    if (!is.null(values)) {
      return(values)
    }
  }
  fail(
    "{.var {name}} is needed at the typical point, and the formula's terms do not determine it.",
    i = "Give {.arg newdata} if you can, or make the transformed covariate a column of the data."
  )
}

# The inputs that give the outputs `wanted`, from pairs seen in the data. NULL if those do not tell.
invert <- function(outputs, inputs, wanted) {
  if (is_one_to_one(outputs, inputs) && all(wanted %in% outputs)) {
    return(inputs[match(wanted, outputs)])
  }
  if (is.numeric(inputs) && is_collinear(rank(outputs), rank(inputs))) {
    stats::approx(outputs, inputs, wanted, rule = 2, ties = mean)$y
  }
}

is_collinear <- function(first, second) {
  isTRUE(abs(suppressWarnings(stats::cor(first, second))) > 1 - 1e-12)
}

is_one_to_one <- function(first, second) {
  identical(match(first, first), match(second, second))
}

# Unique names such as "age=50, sex=male".
point_labels <- function(fit, points) {
  values <- points$variables %||% Map(decode, fit$covariates, asplit(points$covariates, 2))
  if (is_wide(fit)) {
    shown <- c(setdiff(names(fit$covariates), fit$regression$flexible), utils::head(leading_covariates(fit), 2))
    values <- Map(decode, fit$covariates[shown], point_columns(points)[shown])
  }
  values <- values[!names(values) %in% random_covariates(fit)]
  pairs <- Map(function(name, value) paste0(name, "=", format_values(value)), names(values), values)
  labels <- if (length(pairs) > 0) do.call(paste, c(unname(pairs), sep = ", ")) else rep("all", count_points(points))
  make.unique(labels, sep = " #")
}

# Each value by itself, with the fewest digits from `digits` on that tell different ones apart.
format_values <- function(values, digits = 4) {
  if (!is.numeric(values)) {
    return(as.character(values))
  }
  repeat {
    text <- trimws(formatC(as.double(values), digits = digits, format = "fg"))
    is_long <- nchar(text) > 15 | grepl("0{9}$", text)
    text[is_long] <- trimws(formatC(as.double(values[is_long]), digits = digits, format = "g"))
    if (digits >= 15 || length(unique(text)) == length(unique(values))) {
      return(text)
    }
    digits <- digits + 1
  }
}

# Up to `size` coded values over the middle 95% of a covariate: its own if it has few, or else equally spaced.
covariate_grid <- function(fit, name, size) {
  ends <- covariate_values(fit, name, c(0.025, 0.975))
  if (!is_numeric_covariate(fit$covariates[[name]])) {
    return(ends)
  }
  own <- unique(known_values(fit, name)$values)
  if (length(own) <= 5) sort(own) else unique(seq(min(ends), max(ends), length.out = size))
}
