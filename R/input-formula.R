# What a formula asks for, and where its names are looked up.

check_formula <- function(formula, name, sides, example) {
  if (!inherits(formula, "formula") || length(formula) != sides + 1) {
    fail("{.arg {name}} must be a {c('one', 'two')[sides]}-sided formula, such as {.code {example}}.")
  }
  formula
}

check_data <- function(data, name) {
  if (!is.null(data) && !is.list(data) && !is.environment(data)) {
    is_connection <- inherits(data, "DBIConnection")
    way_out <- if (is_connection) "Name its table with {.fn dplyr::tbl}." else "Convert it with {.fn as.data.frame}."
    fail("{.arg {name}} must be a data frame, not {.cls {class(data)}}.", i = way_out)
  }
  data
}

is_survival_call <- function(expression, name) {
  rlang::is_call(expression, name, ns = c("", "survival", "localsurv"))
}

term_name <- function(expression) {
  if (is.symbol(expression)) as.character(expression) else deparse1(expression)
}

# The covariates of a formula, by name: each has its `expression` and says whether it `is_stratum`.
formula_terms <- function(formula, ...) {
  model <- stats::terms(formula)
  variables <- as.list(attr(model, "variables"))[-1]
  refuse_specials(variables)
  for (interaction in labels(model)[attr(model, "order") > 1]) {
    fail(
      "The formula has the interaction {.code {interaction}}.",
      i = "Join the covariates with {.code +}: a kernel lets all of them interact. For a product, use {.fn I}."
    )
  }
  used <- if (length(labels(model)) > 0) variables[apply(attr(model, "factors") > 0, 2, which)]
  check_distinct(name_terms(unlist(lapply(used, split_strata), recursive = FALSE) %||% list()))
}

# survival's special terms.
special_terms <- c(
  "cluster", "offset", "tt", "pspline", "ridge", "frailty", paste0("frailty.", c("gamma", "gaussian", "t"))
)

refuse_specials <- function(variables, allowed = NULL) {
  for (term in if (!"|" %in% allowed) Filter(is_random_term, variables)) {
    fail(
      "{.code ({deparse1(term)})} is a random effect that this model does not have.",
      i = "Use {.fn localcox} for a random intercept, or give the groups as {.arg cluster} or as a factor.",
      i = "For a logical, write {.code I({deparse1(term)})}."
    )
  }
  for (special in Filter(function(variable) rlang::is_call(variable, setdiff(special_terms, allowed)), variables)) {
    if (rlang::is_call(special, "cluster")) {
      fail("{.code {deparse1(special)}} cannot be used in the formula.", i = "Give the argument {.arg cluster}.")
    }
    if (startsWith(rlang::call_name(special), "frailty")) {
      fail(
        "{.code {deparse1(special)}} cannot be used in the formula.",
        i = "For a normal random intercept, write {.code (1 | group)} in {.fn localcox}."
      )
    }
    fail(
      "{.code {deparse1(special)}} cannot be used in the formula.",
      i = "Remove it, or give its covariate as it is: {.fn localcox} lets an effect bend, and change over time."
    )
  }
}

# Whether a variable of a formula is written as lme4 writes random effects, and not as one condition or another.
is_random_term <- function(variable) {
  conditions <- c("==", "!=", "<", ">", "<=", ">=", "!", "&", "|", "(", "%in%", "is.na")
  rlang::is_call(variable, c("|", "||")) && !rlang::is_call(variable[[2]], conditions)
}

name_terms <- function(terms) {
  stats::setNames(terms, vapply(terms, function(term) term_name(term$expression), ""))
}

check_distinct <- function(terms) {
  for (twice in names(terms)[duplicated(names(terms))]) {
    fail(
      "{.var {twice}} is in the formula twice.",
      i = "Keep it either as a covariate or in {.fn strata}. To take it out of a dot, write {.code . - {twice}}."
    )
  }
  terms
}

split_strata <- function(expression) {
  if (!is_survival_call(expression, "strata")) {
    return(list(list(expression = expression, is_stratum = FALSE)))
  }
  arguments <- as.list(expression)[-1]
  if ("na.group" %in% names(arguments)) {
    fail("{.fn strata} takes no {.arg na.group} here.", i = "Give the missing values a level of their own instead.")
  }
  arguments <- arguments[!rlang::names2(arguments) %in% c("shortlabel", "sep")]
  lapply(unname(arguments), function(argument) list(expression = argument, is_stratum = TRUE))
}

formula_variables <- function(formula) {
  as.list(attr(stats::terms(formula, allowDotAsName = TRUE), "variables"))[-1]
}

# The formula with `.` written out, as the data's other columns but those in `labels` and the groups of random
# intercepts.
expand_dot <- function(formula, data, labels = NULL) {
  if (!"." %in% all.vars(formula)) {
    return(formula)
  }
  if (is_lazy(data)) data <- lazy_names(data)
  if (!is.data.frame(data)) {
    fail("A {.code .} in the formula needs a data frame as {.arg data}.", i = "Give one, or name the covariates.")
  }
  variables <- formula_variables(formula)
  groups <- setdiff(unlist(lapply(Filter(is_random_term, variables), all.vars)), vapply(variables, term_name, ""))
  kept <- !names(data) %in% c(setdiff(labels, all.vars(formula)), groups)
  if (sum(kept) > most_cox_columns) {
    fail(
      "The {.code .} in the formula stands for some {sum(kept)} columns, and this model may have {most_cox_columns}.",
      i = "Use {.fn localcox} with {.code flexible = TRUE}, and keep the {.code .} out of interactions."
    )
  }
  stats::formula(stats::terms(formula, data = structure(as.list(data)[kept], class = "data.frame"), simplify = TRUE))
}

# The `cluster()` terms of a formula.
cluster_terms <- function(formula) {
  if (!"cluster" %in% all.names(formula)) {
    return(list())
  }
  sum <- summands(formula)
  is_call <- replace(vapply(sum$parts, is.call, TRUE), 1, TRUE)
  formula <- with_summands(formula, sum$parts[is_call], sum$signs[is_call])
  variables <- formula_variables(formula)
  Filter(function(variable) is_survival_call(variable, "cluster") && length(variable) == 2, variables)
}

# An environment below `enclosure` that holds, as plain columns, those of `names` that are found.
variable_mask <- function(names, data, enclosure) {
  for (name in intersect(names, names(data)[duplicated(names(data))])) {
    fail("The data have more than one column named {.var {name}}.", i = "Rename or drop all but one.")
  }
  given <- intersect(names, names(data))
  columns <- if (is.environment(data)) mget(given, data) else .subset(data, given)
  found <- sapply(setdiff(names, given), get0, enclosure, simplify = FALSE)
  values <- Filter(Negate(is.null), c(columns, found))
  is_column <- vapply(values, is.object, TRUE) & (names(values) %in% given | vapply(values, is.atomic, TRUE))
  values[is_column] <- Map(plain_column, values[is_column], names(values)[is_column])
  structure(list2env(values, parent = enclosure), data = data)
}

evaluate <- function(expression, mask) {
  if (is.symbol(expression) && !is.null(value <- mask[[as.character(expression)]]) && !is.function(value)) {
    return(value)
  }
  # A column that is not there may be found as a function, as `time` is.
  check_found <- function() {
    is_absent <- function(name) is.null(value <- get0(name, mask)) || is.function(value)
    check_file_read(Filter(is_absent, all.vars(expression)), attr(mask, "data"), "data")
  }
  if (is.symbol(expression)) check_found()
  tryCatch(eval(expression, mask), error = function(error) {
    check_found()
    fail(
      "Cannot compute {.code {term_name(expression)}}.",
      i = "Check that it uses the names of the data's columns, and that they have the right type.",
      parent = error
    )
  })
}

# A new environment with only those objects from `source` that `names` refer to, so that a saved fit is small and
# whole. A function that the user wrote gets the same treatment.
portable_environment <- function(names, source, copied = list()) {
  portable <- new.env(parent = globalenv())
  for (name in setdiff(names, c("", "..."))) {
    value <- tryCatch(get0(name, source), error = function(error) NULL)
    if (is.null(value) || identical(value, get0(name, baseenv()))) next
    is_own <- typeof(value) == "closure" && !isNamespace(environment(value))
    if (is_own && !any(vapply(copied, identical, TRUE, value))) {
      used <- setdiff(c(all.names(body(value)), unlist(lapply(formals(value), all.names))), names(formals(value)))
      original <- value
      value <- utils::removeSource(value)
      environment(value) <- portable_environment(used, environment(original), c(copied, original))
    } else if (is_own) {
      environment(value) <- portable
    }
    assign(name, value, portable)
  }
  portable
}
