# What to tell the user when the data hardly carry a comparison.

# One warning for all that is amiss. `support` is that of each group, and `at` the last time that is asked for.
warn_about_comparison <- function(fit, by, support, at, partitions = list()) {
  subgroups <- subgroup_table(partitions)
  where <- ifelse(is.na(subgroups$within), "", paste0(" (", subgroups$within, " ", subgroups$level, ")"))
  labels <- as.vector(outer(value_labels(by), where, paste0))
  is_thin <- support$size < least_effective_size
  values <- given_values(fit, by, sample_points(fit, 1))
  found <- Filter(length, list(
    overlap = if (!groups_overlap(fit, by)) TRUE, beyond = which(is_past_data(support, at) & !is_thin),
    outside = which(colSums(is_outside(fit, values)[, by$covariates, drop = FALSE]) > 0), thin = which(is_thin),
    late = which(support$from > 0 & !support$interrupted & !is_thin), interrupted = which(support$interrupted),
    borrowed = which(support$borrowed_from <= at), unsettled = which(support$unsettled),
    held = if (is.null(weighable_units(fit, by))) setdiff(changing_covariates(fit), by$covariates)
  ))
  if (length(found) == 0) {
    return(invisible())
  }
  facts <- c(lapply(found[names(found) != "held"], name_labels(labels)), list(
    name = by$name, held = found$held, asked = name_times(at), until = name_times(support$until[found$beyond]),
    from = name_times(support$from[found$late])
  ))
  caution_about(comparison_messages()[names(found)], facts)
}

# What the kind of the fit's rows means for a comparison.
row_notes <- function(fit) {
  c(
    if (isTRUE(fit[["repeats"]])) {
      paste(
        "With repeated events, a curve is the mean of exp(-expected events). That is not the chance of having none:",
        "for that, fit each unit's first event."
      )
    },
    if (has_unnamed_units(fit)) "Each row counts as a unit. If rows are the periods of one unit, fit with `id`."
  )
}

# Whether nearly all rows that enter late could go on where a censored one ended.
has_unnamed_units <- function(fit) {
  sample <- fit$sample
  if (fit$response$type != "truncated" || !is.null(sample$units)) {
    return(FALSE)
  }
  entries <- unique(sample$entry[sample$entry > min(sample$entry)])
  length(entries) >= 5 && mean(entries %in% sample$exit[sample$status == 0]) > 0.9
}

# Those of `predict()`, with the advice that suits a comparison.
comparison_messages <- function() {
  advised <- function(name, advice) c(support_messages[[name]][1], i = advice)
  utils::modifyList(support_messages, list(
    overlap = c(
      "!" = "The values of {.var {name}} hardly overlap in the other covariates, so the comparison is not reliable.",
      i = "It rests on a few units, or on the model. Fit it to the kinds of unit that are found with each value."
    ),
    outside = c("!" = "A value of {.var {name}} is outside the range of the data.", i = "Stay within that range."),
    held = advised("held", "The curves are those of units whose first values last. Fit to those first values."),
    beyond = advised("beyond", "The result there is not supported. Ask for earlier times."),
    thin = advised("thin", "Do not rely on the result there. Merge rare arms or subgroups, or take commoner values."),
    late = advised("late", "The curve before then rests on the model, or misses failures. Start the clock later."),
    interrupted = advised("interrupted", "What follows that gap is not estimated. Start the clock after it.")
  ))
}

# Whether each value is found among all kinds of unit, by a regression of it on the other covariates and their squares.
groups_overlap <- function(fit, by) {
  rows <- spread_evenly(which(!is.na(by$raw)), 3000)
  others <- fit$covariates[setdiff(names(fit$covariates), c(by$covariates, random_covariates(fit)))]
  others <- Filter(function(covariate) length(covariate$levels) <= 30, others)
  # There must be ten rows to judge each column by.
  width <- function(covariate) {
    if (is_numeric_covariate(covariate)) 2 else length(unique(fit$sample$covariates[[covariate$name]][rows])) - 1
  }
  columns <- 1 + sum(vapply(others, width, 0))
  if (columns == 1 || columns > length(rows) / 10) {
    return(TRUE)
  }
  design <- do.call(cbind, c(list(rep(1, length(rows))), lapply(others, function(covariate) {
    codes <- fit$sample$covariates[[covariate$name]][rows]
    ranks <- rank(codes) / length(rows) - 0.5
    kinds <- match(codes, unique(codes))
    if (is_numeric_covariate(covariate)) cbind(ranks, ranks^2) else outer(kinds, unique(kinds)[-1], "==")
  })))
  weights <- fit$sample$frequency[rows] / mean(fit$sample$frequency[rows])
  if (!by$is_grouping) {
    ranks <- rank(by$raw[rows])
    return(stats::var(stats::lm.wfit(design, ranks, weights)$residuals) > 0.15 * stats::var(ranks))
  }
  groups <- as.character(by$raw[rows])
  chances_of <- function(value) {
    suppressWarnings(stats::glm.fit(
      design, groups == value, weights, family = stats::quasibinomial(), control = list(epsilon = 1e-3)
    ))$fitted.values
  }
  # A tenth of the units may have under a twentieth of the value's usual chance.
  is_found <- function(chances) {
    stats::weighted.mean(chances < stats::weighted.mean(chances, weights) / 20, weights) <= 0.1
  }
  values <- as.character(by$values)
  if (length(values) == 2 && all(groups %in% values)) {
    chances <- chances_of(values[1])
    return(is_found(chances) && is_found(1 - chances))
  }
  all(vapply(lapply(values, chances_of), is_found, TRUE))
}
