# The one way in for data: from a formula and a data frame to checked, complete rows.

# `weights` and `subset` are quosures. `extra` is a second formula whose variables the rows must also have.
# `read_terms` finds the formula's covariates, and `who` is from `row_identity()`. `takes` may name "causes", "missing"
# covariates, and a "bulk" of them.
read_frame <- function(formula, data, weights = NULL, subset = NULL, na_action = NULL, extra = NULL,
                       read_terms = formula_terms, who = NULL, takes = NULL) {
  check_formula(formula, "formula", 2, "Surv(time, status) ~ x")
  if (is_lazy(data)) {
    return(read_lazy_frame(formula, data, weights, subset, na_action, extra, read_terms, who, takes))
  }
  labels <- unlist(lapply(who$labels, all.vars))
  bulk <- if ("bulk" %in% takes) set_aside(formula, check_data(data, "data"), labels)
  check_covariate_count(length(bulk$names))
  formula <- if (is.null(bulk)) expand_dot(formula, check_data(data, "data"), labels) else kept_formula(formula, bulk)
  enclosure <- environment(formula) %||% globalenv()
  names <- c(setdiff(all.vars(bulk$formula %||% formula), bulk_name), bulk$names)
  mask <- variable_mask(names, data, enclosure)
  response <- read_response(formula[[2]], mask)
  size <- length(response$columns$time)
  row_variables <- function(names, mask) {
    others <- Filter(function(name) !is_row_variable(mask[[name]], size), setdiff(names, names(data)))
    setdiff(names, others)
  }
  variables <- row_variables(names, mask)

  events <- size - sum(response$columns$event == 0, na.rm = TRUE)
  terms <- read_terms(bulk$formula %||% formula, mask, variables, bulk = bulk$names, events = events)
  regression <- attr(terms, "regression")
  keeps_missing <- "missing" %in% takes && passes_missing(na_action)
  values <- lapply(terms, function(term) evaluate(term$expression, mask))
  terms <- Map(for_new_rows, terms, values, names(terms), MoreArgs = list(mask = mask, variables = variables))
  extra_mask <- variable_mask(setdiff(all.vars(extra), ".time"), data, environment(extra) %||% enclosure)
  extras <- mget(row_variables(names(extra_mask), extra_mask), extra_mask)
  as_columns <- function(values) Map(function(...) blank_to_missing(single_column(...)), values, names(values), size)
  columns <- list(covariates = as_columns(values), extras = as_columns(extras[sort(names(extras))]))
  columns$labels <- read_labels(who$labels, data, size)
  choice <- row_choice(weights, subset, data, size)
  needed <- c(names(Filter(function(term) term$is_stratum, terms)), regression$offsets, regression[["random"]])
  optional <- if (keeps_missing) setdiff(names(terms), needed)
  frame <- complete_rows(response, columns, choice, if (keeps_missing) stats::na.omit else na_action, optional)

  environment(formula) <- portable_environment(setdiff(all.names(bulk$formula %||% formula), variables), enclosure)
  covariates <- Map(describe_covariate, terms, frame$covariates, names(terms), list(frame$rows), keeps_missing)
  frame$covariates <- Map(encode, covariates, frame$covariates)
  used <- intersect(unlist(lapply(terms, function(term) all.vars(term$expression))), variables)
  frame$inputs <- lapply(transformed_variables(terms, variables, mask), `[`, frame$rows)
  frame$description <- list(
    formula = formula, response = describe_response(response), covariates = covariates,
    variables = lapply(mget(as.character(used), mask), empty_like),
    n = length(frame$rows), na.action = frame$na.action
  )
  if (!is.null(regression)) {
    # `termplot()` finds the rows in the data by these.
    frame$description$row_names <- if (length(frame$rows) < size) attr(data, "row.names")[frame$rows]
    frame$description$regression <- c(regression, list(enclosure = environment(formula)))
    frame$description$keeps_missing <- keeps_missing
  }
  if (!is.null(frame$cause)) {
    frame <- with_observed_causes(frame, "causes" %in% takes)
  }
  if (is.null(who)) frame else with_units(frame, who$robust)
}

# The variables that the covariates do not simply hold as they are.
transformed_variables <- function(terms, variables, mask) {
  transformed <- Filter(function(term) !is.symbol(term$expression) || term$is_stratum, terms)
  names <- intersect(unlist(lapply(transformed, function(term) all.vars(term$expression))), variables)
  Filter(function(value) is.atomic(value) && NCOL(value) == 1, mget(as.character(names), mask))
}

is_row_variable <- function(value, size) {
  !is.null(value) && !is.function(value) && (is.environment(value) || NROW(value) == size || is_columns(value, size))
}

is_columns <- function(value, size) {
  is.list(value) && size > 1 && any(lengths(value) == size)
}

empty_like <- function(value) {
  if (is.atomic(value) && NCOL(value) == 1) {
    return(unname(value[0]))
  }
  if (is.matrix(value)) structure(list(), width = ncol(value), columns = colnames(value)) else list()
}

# Fixes what a term such as `scale(x)` learnt from the data, and notes if it still depends on other rows.
for_new_rows <- function(term, value, name, mask, variables) {
  is_as_named <- isTRUE(term$is_column) || (is.symbol(term$expression) && make.names(name) == name)
  term$label <- if (is_as_named) name else deparse1(term$expression, backtick = TRUE)
  term$is_pointwise <- TRUE
  if (any(is_as_named, is.symbol(term$expression), !is.atomic(value), NCOL(value) != 1)) {
    return(term)
  }
  term$expression <- stats::makepredictcall(value, term$expression)
  inputs <- Filter(is.atomic, mget(intersect(all.vars(term$expression), variables), mask))
  alone_is_same <- function(rows) {
    alone <- tryCatch(
      suppressWarnings(eval(term$expression, lapply(inputs, `[`, rows), mask)), error = function(error) NULL
    )
    length(alone) != length(rows) || isTRUE(all.equal(as.vector(alone), as.vector(value[rows])))
  }
  term$is_pointwise <- all(vapply(probing_rows(value), alone_is_same, TRUE))
  term
}

# Sets of rows on which a term that looks at other rows would show it: single ones with each kind of value, and the
# lower and the upper half of some.
probing_rows <- function(value) {
  ranks <- xtfrm(if (is.character(value)) factor(value) else value)
  some <- unique(c(which.min(ranks), which.max(ranks), spread_evenly(seq_along(value), 200)))
  some <- some[order(ranks[some])]
  c(as.list(spread_evenly(some[!duplicated(ranks[some])], 12)), split(some, seq_along(some) > length(some) / 2))
}

# The `rows` that `subset` keeps and that have weight, and all rows' `weights`.
row_choice <- function(weights, subset, data, size) {
  rows <- subset_rows(evaluate_argument(subset, data), size)
  name <- if (!is.null(weights)) rlang::as_label(weights)
  weights <- evaluate_argument(weights, data)
  if (!is.null(weights)) {
    weights <- single_column(weights, name, size)
    if (!is.numeric(weights)) {
      fail("The weights {.var {name}} are not numbers.", i = "Give how many units each row stands for.")
    }
    check_finite(weights[rows], rows, name)
    check_rows(weights[rows] < 0, rows, name, "is a negative weight", "Weights are frequencies: give 0 or more.")
    rows <- rows[!weights[rows] %in% 0]
    if (!all(abs(log10(weights[rows])) < 100, na.rm = TRUE)) {
      fail("The weights {.var {name}} are not frequencies.", i = "Keep them between 1e-100 and 1e100, or 0.")
    }
  }
  list(rows = rows, size = size, weights = if (!is.null(weights)) as.double(weights), name = name)
}

evaluate_argument <- function(quosure, data) {
  if (is.null(quosure) || rlang::quo_is_missing(quosure)) {
    return(NULL)
  }
  expression <- rlang::quo_squash(quosure)
  evaluate(expression, variable_mask(intersect(all.vars(expression), names(data)), data, rlang::quo_get_env(quosure)))
}

subset_rows <- function(subset, size) {
  if (is.null(subset)) {
    return(seq_len(size))
  }
  if (is.logical(subset) && length(subset) %in% c(1, size)) {
    return(which(rep_len(subset, size)))
  }
  rows <- if (is.numeric(subset)) tryCatch(seq_len(size)[subset], error = function(error) NULL)
  if (is.null(rows) || anyNA(rows)) {
    fail("{.arg subset} must be a logical with one value for each of the {size} rows, or row numbers.")
  }
  rows
}

# The chosen rows that `na_action` keeps, as `entry`, `exit`, `status`, `weights`, `covariates` and `extras`. The
# covariates named in `optional` may be missing.
complete_rows <- function(response, columns, choice, na_action, optional = NULL) {
  rows <- choice$rows
  if (length(rows) == 0) {
    fail("There are no rows to fit.", i = "Check {.arg data}, {.arg subset} and {.arg weights}.")
  }
  take <- if (is_every_row(rows, choice$size)) identity else function(column) column[rows]
  frame <- c(response_rows(response, take, rows), lapply(columns, lapply, take))
  frame$weights <- take(choice$weights)
  frame$rows <- rows

  checked <- c(
    stats::setNames(list(frame$exit), toString(unique(response$names))),
    frame$covariates[setdiff(names(frame$covariates), optional)], frame$extras, frame$labels,
    if (!is.null(frame$weights)) stats::setNames(list(frame$weights), choice$name)
  )
  incomplete <- Filter(anyNA, checked)
  if (length(incomplete) == 0) {
    return(frame)
  }
  is_missing <- Reduce(`|`, lapply(incomplete, is.na))
  omitted <- omit_missing(is_missing, rows, unique(names(incomplete)), na_action)
  warn_if_status_lost(frame$status, is_missing, names(incomplete))
  c(rapply(frame, function(column) column[!is_missing], how = "replace"), list(na.action = omitted))
}

is_every_row <- function(rows, count) {
  length(rows) == count && !anyNA(rows) && !is.unsorted(rows, strictly = TRUE)
}

# What `na_action` leaves of rows of which some are missing, or NULL if it refuses them.
apply_action <- function(na_action, is_missing) {
  action <- tryCatch(match.fun(na_action %||% getOption("na.action", "na.omit")), error = function(error) {
    fail("{.arg na.action} must be a function, such as {.fn na.omit}.")
  })
  tryCatch(action(data.frame(value = ifelse(is_missing, NA, 0))), error = function(error) NULL)
}

passes_missing <- function(na_action) {
  anyNA(apply_action(na_action, c(FALSE, TRUE)))
}

omit_missing <- function(is_missing, rows, names, na_action) {
  kept <- apply_action(na_action, is_missing)
  if (is.null(kept) || anyNA(kept)) {
    fail(
      "{.var {names}} {?has/have} missing values in {name_rows(rows[is_missing])}.",
      i = "Fill them in, or use {.code na.action = na.omit} to leave those rows out.",
      i = "{.fn localcox} keeps rows that lack a covariate, with {.code na.action = na.pass}."
    )
  }
  if (all(is_missing)) {
    fail("There are no rows to fit: each has a missing value in {.var {names}}.", i = "Check how the data were read.")
  }
  attr(kept, "na.action")
}

# A column that is only filled in for failed units would otherwise leave a sample in which everything fails.
warn_if_status_lost <- function(status, is_missing, names) {
  for (lost in setdiff(status[is_missing], c(status[!is_missing], NA))) {
    caution(
      "Missing values in {.var {names}} remove every {if (lost == 1) 'event' else 'censored row'}.",
      i = "The curves then describe only the rest. Fill in those values, or leave that column out.",
      class = "status_lost"
    )
  }
}

# The rows as the core wants them: sorted by time, with equal rows merged. `place` leads back to the frame's order.
order_rows <- function(frame, extra_keys = list()) {
  labels <- Filter(length, frame[c("units", "clusters")])
  keys <- c(list(frame$cause %||% frame$status), frame$covariates, extra_keys)
  # Labels come last, so that they decide the order of none but equal rows.
  keys <- unname(c(keys, if (length(labels) > 0) Filter(length, list(frame$weights)), labels))
  request <- list(exit = frame$exit, entry = frame$entry, keys = keys, frequency = frame$weights)
  arranged <- call_core("arrange", request, "Ordering the rows")
  sample <- list(
    exit = arranged$exit, entry = arranged$entry, status = frame$status[arranged$source],
    frequency = arranged$frequency, covariates = lapply(frame$covariates, `[`, arranged$source),
    inputs = lapply(frame$inputs, `[`, arranged$source), place = arranged$place
  )
  sample$causes <- frame$cause[arranged$source]
  c(sample, lapply(labels, function(label) as.double(match(label[arranged$source], unique(label[arranged$source])))))
}

# For each row of an ordered sample, a row of the frame that equals it.
source_rows <- function(sample) {
  match(seq_along(sample$exit), sample$place)
}

# Each row's exit, or the left end of an interval that has no right end.
last_seen <- function(sample) {
  ifelse(is.finite(sample$exit), sample$exit, sample$entry %||% 0)
}

count_events <- function(sample) {
  sum(sample$frequency * sample$status)
}
