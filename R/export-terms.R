# A formula's terms as the values of an exported model. A value is known by its slot, and the inputs have the first.

# Terms of several factors are tabulated, up to so many combinations of their levels.
most_tabulated <- 1e5

new_graph <- function(fit) {
  graph <- list2env(exported_inputs(fit))
  graph$fit <- fit
  graph$values <- list()
  graph$needed <- numeric()
  graph
}

add_value <- function(graph, op, of = numeric(), numbers = numeric(), polynomials = list()) {
  value <- list(op = op, of = as.double(of), numbers = as.double(numbers), polynomials = polynomials)
  graph$values[[length(graph$values) + 1]] <- value
  length(graph$inputs) + length(graph$values) - 1
}

add_sum <- function(graph, of = numeric(), weights = rep(1, length(of)), constant = 0) {
  add_value(graph, "sum", of, c(weights, constant))
}

add_needed <- function(graph, slots) {
  force(slots)
  graph$needed <- c(graph$needed, slots)
}

# An operation that some numbers are outside of. Such a row has no answer, even where a missing value would have one.
add_partial <- function(graph, op, of) {
  slot <- add_value(graph, op, of)
  if (isTRUE(graph$fit[["keeps_missing"]])) {
    absent <- c(add_value(graph, "absent", add_sum(graph, of)), add_value(graph, "absent", slot))
    add_needed(graph, add_value(graph, "lookup", add_sum(graph, absent, c(1, -1), 1), 1))
  }
  slot
}

add_power <- function(graph, base, exponent) {
  if (exponent < 0) {
    return(add_partial(graph, "divide", c(add_sum(graph, constant = 1), add_power(graph, base, -exponent))))
  }
  Reduce(function(left, right) add_value(graph, "product", c(left, right)), rep(base, exponent))
}

# The value that is each of `table` for the levels `from` 1, and missing where that is.
add_table <- function(graph, from, table) {
  is_known <- is.finite(table)
  if (all(is_known)) {
    return(add_value(graph, "lookup", from, table))
  }
  add_value(graph, "lookup", add_value(graph, "lookup", from, cumsum(is_known) * is_known), c(table[is_known], 0))
}

# The term's values in the fit's rows.
fitted_term <- function(graph, term) {
  inputs <- graph$columns[intersect(all.vars(term), names(graph$columns))]
  suppressWarnings(evaluate(term, list2env(inputs, parent = environment(graph$fit$formula))))
}

# A term of factors alone, whatever it does with them. `coded` makes numbers of its values.
add_tabulated <- function(graph, term, names, coded = as.double) {
  sizes <- lengths(lapply(graph$inputs[names], `[[`, "levels"))
  if (prod(sizes + 1) > most_tabulated && length(names) > 1) {
    fail("{.code {deparse1(term)}} has too many combinations of levels.", i = "Make it one column of the data.")
  }
  at <- function(sizes) {
    inputs <- Map(function(name, levels) {
      column <- graph$columns[[name]]
      column[match(levels, input_levels(graph$inputs[[name]], column))]
    }, names, expand.grid(lapply(sizes, seq_len)))
    coded(suppressWarnings(evaluate(term, list2env(inputs, parent = environment(graph$fit$formula)))))
  }
  levels <- match(names, names(graph$inputs)) - 1
  # One level more stands for a missing value, if the term makes something of that.
  if (sum(!is.na(at(sizes + 1))) > sum(!is.na(at(sizes)))) {
    sizes <- sizes + 1
    levels <- unlist(Map(function(level, size) add_value(graph, "fill", level, size), levels, sizes))
  }
  strides <- cumprod(c(1, sizes))[seq_along(sizes)]
  add_table(graph, add_sum(graph, levels, strides, 1 - sum(strides)), at(sizes))
}

are_levels <- function(graph, names) {
  all(vapply(graph$inputs[names], `[[`, "", "kind") != "number")
}

refuse_term <- function(term) {
  fail(
    "{.fn {deparse1(term[[1]])}} cannot be computed outside R, as in {.code {strtrim(deparse1(term), 60)}}.",
    i = "Make that term a column of the data, and fit again.",
    i = "{.code ?export_fit} lists what a term may use."
  )
}

add_term <- function(graph, term) {
  names <- intersect(all.vars(term), names(graph$inputs))
  if (length(names) == 0) {
    value <- fitted_term(graph, term)
    if (length(value) != 1 || !is.finite(value)) {
      fail("{.code {deparse1(term)}} is not one finite number.", i = "Make its term a column of the data.")
    }
    return(add_sum(graph, constant = value))
  }
  if (are_levels(graph, names)) {
    return(add_tabulated(graph, term, names))
  }
  if (is.symbol(term)) {
    return(match(names, names(graph$inputs)) - 1)
  }
  add_call(graph, term, names)
}

# A function of the inputs `names`, of which some are numbers.
add_call <- function(graph, term, names) {
  name <- if (rlang::is_call_simple(term)) rlang::call_name(term) else ""
  if (!name %in% names(term_rules) || !all(rlang::names2(term) %in% c("", "x", "base", "celsius"))) {
    refuse_term(term)
  }
  arguments <- as.list(term)[order(rlang::names2(term) == "base")][-1]
  exponent <- if (name == "^" && !any(all.vars(term[[3]]) %in% names)) fitted_term(graph, term[[3]])
  if (isTRUE(abs(as.double(exponent)) %in% 1:20)) {
    return(add_power(graph, add_term(graph, term[[2]]), exponent))
  }
  of <- unname(vapply(arguments, add_term, 0, graph = graph))
  term_rules[[name]](graph, of)
}

# For each function that a term may use, its value from the slots of its arguments.
term_rules <- local({
  same <- function(graph, of) of[1]
  whole <- function(op, order = identity) function(graph, of) add_value(graph, op, order(of))
  partial <- function(op) function(graph, of) add_partial(graph, op, of)
  negated <- function(rule) function(graph, of) add_sum(graph, rule(graph, of), -1, 1)
  folded <- function(op) function(graph, of) Reduce(function(left, right) add_value(graph, op, c(left, right)), of)
  is_zero <- function(graph, of) add_value(graph, "equal", c(of, add_sum(graph)))
  # True is 1, missing 2 and false 3, so that a missing value matters only where it does in R.
  logic <- function(op) {
    function(graph, of) {
      states <- lapply(of, function(own) add_value(graph, "fill", add_sum(graph, is_zero(graph, own), 2, 1), 2))
      add_table(graph, add_value(graph, op, unlist(states)), c(1, NA, 0))
    }
  }
  quotient <- function(graph, of) add_value(graph, "floor", add_partial(graph, "divide", of))
  logarithm <- function(graph, of) {
    logs <- vapply(of, add_partial, 0, graph = graph, op = "log")
    if (length(logs) == 1) logs else add_partial(graph, "divide", logs)
  }
  list(
    `(` = same, I = same, offset = same, linear = same, as.numeric = same, as.double = same,
    `+` = function(graph, of) add_sum(graph, of),
    `-` = function(graph, of) add_sum(graph, of, utils::tail(c(1, -1), length(of))),
    `*` = whole("product"), `/` = partial("divide"), `^` = partial("power"), `%/%` = quotient,
    `%%` = function(graph, of) {
      add_sum(graph, c(of[1], add_value(graph, "product", c(of[2], quotient(graph, of)))), c(1, -1))
    },
    `<` = whole("less"), `>` = whole("less", rev), `>=` = negated(whole("less")), `<=` = negated(whole("less", rev)),
    `==` = whole("equal"), `!=` = negated(whole("equal")), `!` = is_zero, is.na = whole("absent"),
    `&` = logic("max"), `|` = logic("min"),
    abs = function(graph, of) add_value(graph, "max", c(of, add_sum(graph, of, -1))),
    log = logarithm, exp = partial("exp"), sqrt = partial("sqrt"), pmin = folded("min"), pmax = folded("max"),
    log1p = function(graph, of) logarithm(graph, add_sum(graph, of, constant = 1)),
    log2 = function(graph, of) add_sum(graph, logarithm(graph, of), 1 / log(2)),
    log10 = function(graph, of) add_sum(graph, logarithm(graph, of), 1 / log(10)),
    arrhenius = function(graph, of) {
      kelvins <- add_value(graph, "max", c(add_sum(graph, of, constant = 273.15), add_sum(graph)))
      add_partial(graph, "divide", c(add_sum(graph, constant = kelvins_per_ev), kelvins))
    }
  )
})

# The number of a factor's level, which is 0 for one that the fit lacks.
add_levels <- function(graph, covariate, sources, is_direct) {
  input <- if (is_direct) graph$inputs[[sources]]
  if (is_direct && identical(input$levels, enc2utf8(covariate$levels))) {
    return(match(sources, names(graph$inputs)) - 1)
  }
  term <- covariate$expression
  numbers <- function(values) {
    codes <- match(as.character(values), c(covariate$levels, covariate[["spare"]]), 0)
    replace(pmin(codes, length(covariate$levels) + 1), is.na(values) & codes == 0, NA)
  }
  if (is_direct && input$kind != "code") {
    return(add_table(graph, match(sources, names(graph$inputs)) - 1, numbers(input$levels)))
  }
  if (are_levels(graph, sources)) {
    return(add_tabulated(graph, term, sources, numbers))
  }
  while (rlang::is_call(term, setdiff(factor_makers, "interaction"))) term <- term[[2]]
  slot <- add_term(graph, term)
  values <- as.double(fitted_term(graph, term))
  rows <- which(!duplicated(values) & !is.na(values))
  is_level <- vapply(values[rows], function(own) add_value(graph, "equal", c(slot, add_sum(graph, constant = own))), 0)
  add_sum(graph, is_level, graph$fit$sample$covariates[[covariate$name]][rows])
}

# The slots of the covariates, coded as the fit codes them.
add_covariates <- function(graph) {
  fit <- graph$fit
  slots <- stats::setNames(rep(NA_real_, length(fit$covariates)), names(fit$covariates))
  slots[graph$is_direct] <- match(unlist(graph$sources[graph$is_direct]), names(graph$inputs)) - 1
  is_number <- vapply(graph$inputs, `[[`, "", "kind") == "number"
  for (place in which(!graph$is_direct | !is_number[slots + 1])) {
    covariate <- fit$covariates[[place]]
    if (!covariate$is_pointwise) new_covariate(covariate)
    if (is_numeric_covariate(covariate)) {
      slots[place] <- add_term(graph, covariate$expression)
      next
    }
    slot <- add_levels(graph, covariate, graph$sources[[place]], graph$is_direct[[place]])
    new <- new_group(covariate)
    if (covariate$name %in% random_covariates(fit)) {
      slot <- add_value(graph, "fill", slot, 0)
      slot <- add_value(graph, "lookup", add_sum(graph, slot, constant = 1), c(new, seq_len(new - 1)))
    } else if (slot >= length(graph$inputs)) {
      add_needed(graph, add_value(graph, "lookup", add_value(graph, "fill", slot, 1), rep(1, new)))
    }
    slots[place] <- slot
  }
  needed <- slots[needed_covariates(fit)]
  is_refused <- vapply(graph$inputs, `[[`, "", "missing") == "refused"
  add_needed(graph, unname(needed[!is_refused[needed + 1] %in% TRUE]))
  slots
}
