# Who is compared: the fits, the values of the compared covariate, the units that get them, and their subgroups.

# One fit, or those of several imputed data sets, as a list.
read_fits <- function(fit) {
  fits <- if (inherits(fit, "mira")) fit[["analyses"]] %||% unclass(fit) else fit
  if (!is.list(fits) || is.object(fits) || length(fits) == 0) {
    return(list(check_estimated(fit)))
  }
  fits <- unname(lapply(fits, check_estimated))
  kind <- function(fit) list(class(fit), fit$response$states, lapply(fit$covariates, `[[`, "levels"), fit$n)
  if (!all(vapply(fits, function(own) identical(kind(own), kind(fits[[1]])), TRUE))) {
    fail(
      "The fits cannot be pooled: they differ in their model, rows, covariates, levels or causes.",
      i = "Fit one formula to each imputed data set."
    )
  }
  fits
}

pooling_note <- function(fits) {
  if (length(fits) > 1) paste("Pooled over", length(fits), "imputations by Rubin's rules.")
}

# The `name` of a variable or covariate, the `covariates` that use it, and its `raw` value in each fitted row.
read_variable <- function(fit, name, argument = "by") {
  if (missing(name) || !rlang::is_string(name) || !name %in% c(names(fit$variables), names(fit$covariates))) {
    fail("{.arg {argument}} must name one covariate of the fit.", i = "Choose among {.var {names(fit$covariates)}}.")
  }
  is_variable <- name %in% names(fit$variables)
  uses <- function(covariate) covariate$name == name || (is_variable && name %in% all.vars(covariate$expression))
  users <- names(Filter(uses, fit$covariates))
  raw <- fit$sample$inputs[[name]] %||%
    if (name %in% users) as_input(fit$covariates[[name]], fit$sample$covariates[[name]])
  if (is.null(raw)) {
    fail("{.var {name}} is not one column.", i = "Choose among {.var {users}}.")
  }
  is_factor <- length(users) == 1 && !is_numeric_covariate(fit$covariates[[users]])
  list(
    name = name, is_variable = is_variable, covariates = users, raw = raw, is_factor = is_factor,
    is_grouping = is_categorical(raw) || !is.null(few_values(raw, if (is_factor) 50 else 5))
  )
}

# A variable's known `raw` values in all the fits, with their `frequency`, so that contrasts are the same in each.
stacked_variable <- function(fits, name, argument) {
  each <- lapply(fits, read_variable, name, argument)
  raw <- do.call(c, lapply(each, `[[`, "raw"))
  frequency <- unlist(lapply(fits, function(fit) fit$sample$frequency))
  list(
    raw = raw[!is.na(raw)], frequency = frequency[!is.na(raw)], is_factor = each[[1]]$is_factor,
    is_grouping = all(vapply(each, `[[`, TRUE, "is_grouping"))
  )
}

check_values <- function(values, name) {
  if (!is.atomic(values) || length(values) == 0 || anyNA(values) || anyDuplicated(values)) {
    fail("{.arg values} must be different values of {.var {name}}, with none missing.")
  }
  if (is.factor(values)) as.character(values) else values
}

# The values of `by` whose curves are compared: by default its levels or its few values, or else its quartiles.
compared_values <- function(fits, by, values) {
  known <- stacked_variable(fits, by, "by")
  values <- values %||% if (known$is_grouping) {
    sort(unique(known$raw))
  } else {
    unique(weighted_quantile(known$raw, known$frequency, c(0.25, 0.5, 0.75)))
  }
  check_values(values, by)
}

# The variable `by` with its `values`, and if those are of groups, each fitted row's number among them as its `arm`.
read_by <- function(fit, by, values) {
  by <- c(read_variable(fit, by), list(values = values))
  arms <- match(as.character(by$raw), as.character(values), 0)
  by$is_grouping <- by$is_grouping && all(seq_along(values) %in% arms)
  c(by, list(arms = if (by$is_grouping) as.double(arms)))
}

value_labels <- function(by) {
  paste0(by$name, "=", format_values(by$values))
}

# Whether each fitted row has the value of this number. A value of a continuous covariate rests on all rows.
is_in_arm <- function(by, arm) {
  if (by$is_grouping) by$arms == arm else TRUE
}

# The `points` once for each of the values.
given_values <- function(fit, by, points) {
  count <- count_points(points)
  points <- take_points(points, rep(seq_len(count), length(by$values)))
  values <- rep(by$values, each = count)
  if (!by$is_variable) {
    points$covariates[, by$name] <- encode(fit$covariates[[by$name]], values)
    return(points)
  }
  points$variables[[by$name]] <- conform(values, fit$variables[[by$name]], by$name)
  mask <- list2env(points$variables, parent = environment(fit$formula))
  for (name in by$covariates) {
    points$covariates[, name] <- new_covariate(fit$covariates[[name]], fit, mask, length(values))
  }
  points
}

# Each unit's first row of the sample, or at most `most` of those.
first_rows <- function(sample, most = Inf) {
  spread_evenly(if (is.null(sample$units)) seq_along(sample$exit) else which(!duplicated(sample$units)), most)
}

# The `points` that are averaged over, with their `weights`, and who they are if they were `drawn` by chance.
averaged_units <- function(fit, by, newdata, most) {
  if (!is.null(newdata)) {
    if (is.data.frame(newdata) && by$is_variable) newdata[[by$name]] <- rep(by$values[1], nrow(newdata))
    points <- curve_points(fit, newdata)
    check_size(count_points(points) * chunk_numbers / most, "Give fewer rows in {.arg newdata}, or fewer {.arg times}.")
    return(list(points = points, weights = rep(1, count_points(points))))
  }
  sample <- fit$sample
  # The error of taking only some of very many rows is counted with that of their being a sample.
  rows <- first_rows(sample, most)
  clusters <- sample$clusters[rows] %||% rows
  copies <- if (is.null(sample$clusters)) sample$frequency[rows] else rep(1, length(rows))
  list(
    points = sample_points(fit, rows), weights = sample$frequency[rows],
    drawn = list(clusters = as.double(match(clusters, unique(clusters))), copies = copies)
  )
}

# For each covariate that `within` names, its `levels` in words, and either their `values` or the `edges` between them.
read_partitions <- function(fits, within, by) {
  if (!is.null(within) && (!is.character(within) || anyDuplicated(within) || by %in% within)) {
    fail("{.arg within} must name different covariates of the fit, other than {.var {by}}.")
  }
  lapply(within, function(name) {
    known <- stacked_variable(fits, name, "within")
    if (known$is_grouping) {
      values <- sort(unique(known$raw))
      return(list(name = name, levels = format_values(values), values = as.character(values)))
    }
    # Where many rows have the largest value, that is a subgroup by itself.
    edges <- unique(pmin(rounded_quantiles(known, c(1, 2) / 3), max(known$raw[known$raw < max(known$raw)])))
    text <- format_values(edges)
    levels <- c(paste("up to", text[1]), if (length(edges) > 1) paste("over", text[1], "to", text[2]))
    list(name = name, levels = c(levels, paste("over", text[length(text)])), edges = edges)
  })
}

# The `partitions`, of whose levels those are `kept` that have units to average over, and fitted rows of every value.
with_comparable_levels <- function(fits, partitions, by, values, newdata) {
  if (length(partitions) == 0) {
    return(partitions)
  }
  has_values <- TRUE
  for (fit in fits) {
    own <- read_by(fit, by, values)
    members <- subgroup_members(fit, partitions, sample_points(fit, seq_along(fit$sample$exit)))
    for (arm in seq_along(values)) has_values <- has_values & colSums(members & is_in_arm(own, arm)) > 0
  }
  has_units <- colSums(subgroup_members(fit, partitions, averaged_units(fit, own, newdata, chunk_numbers)$points)) > 0
  subgroups <- subgroup_table(partitions)
  if (any(has_units & !has_values)) {
    facts <- list(lacking = name_some(do.call(paste, subgroups[has_units & !has_values, ])), by = by)
    caution_about(list(subgroup = c(
      "!" = "Left out, for lack of a value of {.var {by}}: {lacking}.",
      i = "Merge such a level with another, or give only the {.arg values} that every subgroup has."
    )), facts)
  }
  lapply(partitions, function(own) c(own, list(kept = (has_units & has_values)[subgroups$within %in% own$name])))
}

# Quantiles of a number, to the digit that tells a fifth of their range, and to at least two digits.
rounded_quantiles <- function(known, probs) {
  values <- weighted_quantile(known$raw, known$frequency, probs)
  if (is.object(values) || known$is_grouping || diff(range(values)) == 0) {
    return(values)
  }
  sizes <- pmin(diff(range(values)) / 5, ifelse(values == 0, Inf, abs(values) / 10))
  digits <- pmin(-floor(log10(sizes)), 2 - floor(log10(diff(range(values)))))
  pmin(pmax(round(values, digits), min(known$raw)), max(known$raw))
}

# A row for each subgroup, of which the first is everyone: the covariate that it lies `within`, and its `level`.
subgroup_table <- function(partitions) {
  levels <- lapply(partitions, function(partition) partition$levels[partition[["kept"]] %||% TRUE])
  data.frame(
    within = c(NA_character_, rep(vapply(partitions, `[[`, "", "name"), lengths(levels))),
    level = c(NA_character_, unlist(levels))
  )
}

# Whether each of `points` is in each subgroup, as a matrix.
subgroup_members <- function(fit, partitions, points) {
  members <- lapply(partitions, function(partition) {
    name <- partition$name
    raw <- points$variables[[name]] %||% decode(fit$covariates[[name]], unname(points$covariates[, name]))
    level <- if (is.null(partition$edges)) {
      match(as.character(raw), partition$values)
    } else {
      findInterval(as.double(raw), as.double(partition$edges), left.open = TRUE) + 1
    }
    outer(replace(level, is.na(level), 0), seq_along(partition$levels)[partition[["kept"]] %||% TRUE], "==")
  })
  do.call(cbind, c(list(rep(TRUE, count_points(points))), members))
}
