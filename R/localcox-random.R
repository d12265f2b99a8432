# The random intercepts of a Cox fit, written `(1 | centre)`. Each is a factor among the fit's covariates, and
# `fit$regression$random` names those, by what the user called them.

# Under this, the core's standard deviation stands for 0.
least_random_sd <- 2e-4

# Such a term, in the form of `read_factor()`.
random_factor <- function(expression) {
  groups <- expression[[3]]
  if (!identical(expression[[2]], 1) || rlang::is_call(groups, c("/", ":", "+", "*"))) {
    fail(
      "{.code ({deparse1(expression)})} is a random effect that this model does not have.",
      i = "Write {.code (1 | a)} for an intercept. For groups within groups, add {.code (1 | interaction(a, b))}."
    )
  }
  list(kind = "random", label = term_name(groups), covariates = as_covariates(list(call("factor", groups))))
}

random_covariates <- function(fit) {
  as.character(fit[["regression"]][["random"]])
}

has_random_intercepts <- function(fit) {
  length(random_covariates(fit)) > 0
}

# The variables that only say which group a row is in. `newdata` need not have them.
grouping_variables <- function(fit) {
  variables <- function(covariates) unlist(lapply(covariates, function(own) all.vars(own$expression)))
  is_random <- names(fit$covariates) %in% random_covariates(fit)
  if (any(is_random)) setdiff(variables(fit$covariates[is_random]), variables(fit$covariates[!is_random]))
}

# The number that stands for a new group, whose intercept is the average, 0, with the groups' spread as its error.
new_group <- function(covariate) {
  length(covariate$levels) + 1
}

# The groups of `newdata`. One that is missing, or not in the fit, is a new one.
group_numbers <- function(covariate, fit, newdata, count) {
  names <- intersect(all.vars(covariate$expression), names(fit$variables))
  if (!all(names %in% names(newdata))) {
    return(rep(new_group(covariate), count))
  }
  groups <- evaluate(covariate$expression, variable_mask(names, newdata, environment(fit$formula)))
  groups <- single_column(if (length(groups) == 1) rep(groups, count) else groups, covariate$name, count)
  as.double(match(as.character(groups), covariate$levels, new_group(covariate)))
}

# The frame less the clusters that only repeated events gave it, if the units have intercepts that allow for those.
with_random_intercepts <- function(frame, is_robust_given) {
  random <- frame$description$regression$random
  for (name in names(random)[lengths(lapply(frame$description$covariates[random], `[[`, "levels")) < 3]) {
    fail("{.var {name}} has under three groups, too few to show their spread.", i = "Give it as a plain term.")
  }
  if (length(random) == 0 || is.null(frame$clusters)) {
    return(frame)
  }
  is_of_units <- !is.null(frame$units) && any(vapply(frame$covariates[random], is_one_to_one, TRUE, frame$units))
  if (any(!is_of_units, is_robust_given, !is.null(frame$labels$cluster), !is.null(frame$description$weight_scale))) {
    fail(
      "A random intercept has no robust variance, which clusters, sampling weights and repeated events call for.",
      i = "Give the clusters or units an intercept too, as in {.code (1 | id)}. Or give only {.arg cluster}.",
      i = "If the rows are independent within the groups, give {.code robust = FALSE}."
    )
  }
  frame$clusters <- NULL
  frame
}

# A row for each random intercept and cause: its `term`, its number of `groups`, and its `sd`. NULL without any.
random_table <- function(fit) {
  random <- fit$regression[["random"]]
  if (length(random) == 0) {
    return(NULL)
  }
  sd <- unlist(lapply(as_reported(fit)$hazards, function(hazard) lapply(hazard$random_intercepts, `[[`, "sd")))
  table <- data.frame(
    term = names(random), groups = unname(lengths(lapply(fit$covariates[random], `[[`, "levels"))),
    sd = replace(sd, sd < least_random_sd, 0)
  )
  table$cause <- rep(fit$response$states, each = length(random))
  table
}

# The lines that print shows of those.
random_lines <- function(fit) {
  table <- random_table(fit)
  if (is.null(table)) {
    return(NULL)
  }
  causes <- if (is_competing(fit)) paste0(" for ", encodeString(table$cause, quote = "\""))
  lines <- paste0(
    "intercepts of ", table$term, " (", table$groups, " groups), with standard deviation ", signif(table$sd, 3), causes
  )
  stats::setNames(lines, rep("Random", length(lines)))
}
