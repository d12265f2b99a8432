# What `adjusted_curves()` and `compare_curves()` share: the units, the values that they are given, and the means.

# The `name` and `values` of the variable `by`, the `covariates` that use it, its `raw` value in each fitted row, and if
# the values are those of groups, the covariate by which these are kept `apart`.
read_by <- function(fit, by, values) {
  if (!rlang::is_string(by) || !by %in% c(names(fit$variables), names(fit$covariates))) {
    fail("{.arg by} must name one covariate of the fit.", i = "Choose among {.var {names(fit$covariates)}}.")
  }
  is_variable <- by %in% names(fit$variables)
  uses <- function(covariate) covariate$name == by || (is_variable && by %in% all.vars(covariate$expression))
  users <- names(Filter(uses, fit$covariates))
  raw <- fit$sample$inputs[[by]] %||% as_input(fit$covariates[[by]], fit$sample$covariates[[by]])
  is_factor <- length(users) == 1 & !is_numeric_covariate(fit$covariates[[users[1]]])
  is_grouping <- is_categorical(raw) || !is.null(few_values(raw, if (is_factor) 50 else 5))
  values <- values_of_by(fit, by, values, raw, is_grouping)
  codes <- fit$sample$covariates[[users[1]]]
  is_apart <- !anyNA(codes) && (is_factor || all(length(users) == 1, is_grouping, values %in% raw))
  list(
    name = by, is_variable = is_variable, covariates = users, raw = raw,
    values = if (is.factor(values)) as.character(values) else values,
    is_grouping = is_grouping && all(as.character(values) %in% as.character(unique(raw))),
    apart = if (is_apart) list(name = users, values = sort(unique(codes)))
  )
}

values_of_by <- function(fit, by, values, raw, is_grouping) {
  known <- !is.na(raw)
  values <- values %||% if (is_grouping) {
    sort(unique(raw))
  } else {
    unique(weighted_quantile(raw[known], fit$sample$frequency[known], c(0.25, 0.5, 0.75)))
  }
  if (length(values) == 0 || anyNA(values) || anyDuplicated(values)) {
    fail("{.arg values} must be different values of {.var {by}}, with none missing.")
  }
  values
}

# The `points` that are averaged over, with their `shares`, and who they are if they were `drawn` by chance.
averaged_units <- function(fit, by, newdata, most) {
  if (!is.null(newdata)) {
    if (is.data.frame(newdata) && by$is_variable) newdata[[by$name]] <- rep(by$values[1], nrow(newdata))
    points <- curve_points(fit, newdata)
    check_size(count_points(points) * chunk_numbers / most, "Give fewer rows in {.arg newdata}, or fewer {.arg times}.")
    return(list(points = points, shares = rep(1 / count_points(points), count_points(points))))
  }
  sample <- fit$sample
  rows <- if (is.null(sample$units)) seq_along(sample$exit) else which(!duplicated(sample$units))
  copies <- if (is.null(sample$clusters)) sample$frequency else rep(1, length(sample$exit))
  # The error of taking only some of very many rows is counted with that of their being a sample.
  rows <- rows[unique(round(seq(1, length(rows), length.out = min(length(rows), most))))]
  clusters <- sample$clusters[rows] %||% rows
  list(
    points = sample_points(fit, rows), shares = sample$frequency[rows] / sum(sample$frequency[rows]),
    drawn = list(clusters = as.double(match(clusters, unique(clusters))), copies = copies[rows])
  )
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

# All that the means need, for `count` times.
prepare_comparison <- function(fit, by, values, newdata, count) {
  by <- read_by(fit, by, values)
  if (count_events(fit$sample) == 0) {
    fail("There are no events, so nothing can be compared.", i = "Check the status.")
  }
  units <- averaged_units(fit, by, newdata, max(chunk_numbers / count / length(by$values), 2000))
  comparison <- c(comparing_model(fit, by), list(by = by, units = units, points = given_values(fit, by, units$points)))
  comparison$replicates <- if (comparison$errors == "replicates") replicates_of(comparison$fit)
  comparison
}

# The `estimates`, `variances` and `covariances` with the first value's, with a row for each value; and the `support`.
standardised_means <- function(comparison, times, type, cause = NULL) {
  question <- core_question(times, type, cause = cause)
  request <- c(
    core_query(comparison$fit, comparison$points, errors = comparison$errors), rising_question(question),
    comparison$units[c("shares", "drawn")[c(TRUE, !is.null(comparison$units$drawn))]],
    core_replicates(comparison$replicates)
  )
  means <- call_core("means", request, "Averaging the curves")
  for (value in comparison$by$values[is.na(means$estimates[, 1])]) {
    fail(
      "With {.var {comparison$by$name}} = {value}, no data lie in the window of some rows.",
      i = "The groups do not overlap in the other covariates. Give {.arg newdata} where they do, or use {.fn localcox}."
    )
  }
  estimates <- pmin(pmax(means$estimates, 0), if (type == "rmst") rep(times, each = nrow(means$estimates)) else 1)
  means$estimates <- if (is_complement(question)) 1 - estimates else estimates
  means$variances <- pmax(means$variances, 0)
  # A mean is supported for as long as half of its units' curves are.
  until <- matrix(replace(means$support$until, means$support$is_spent, Inf), ncol = nrow(estimates))
  means$until <- apply(until, 2, weighted_quantile, comparison$units$shares, 0.5)
  means
}

# One warning, if the groups hardly overlap, or their data end before the time `at`.
warn_about_comparison <- function(fit, comparison, means, at) {
  by <- comparison$by
  found <- list(
    overlap = if (!groups_overlap(fit, by)) TRUE, beyond = which(at * (1 - tie_tolerance) > means$until),
    outside = which(colSums(is_outside(fit, comparison$points)[, by$covariates, drop = FALSE]) > 0)
  )
  facts <- list(
    beyond = name_some(value_labels(by)[found$beyond]), until = name_times(means$until[found$beyond]),
    asked = name_times(at),
    name = by$name
  )
  messages <- list(
    overlap = c(
      "!" = "The values of {.var {name}} hardly overlap in the other covariates, so the comparison rests on the model.",
      i = "Fit it to the kinds of unit that are found with each value."
    ),
    beyond = c(support_messages$beyond[1], i = "The result there is not supported. Ask for earlier times."),
    outside = c("!" = "A value of {.var {name}} is outside the range of the data.", i = "Stay within that range.")
  )[lengths(found) > 0]
  if (length(messages) > 0) {
    bullets <- unlist(unname(messages))
    caution(stats::setNames(bullets, c("", names(bullets)[-1])), class = names(messages), .envir = list2env(facts))
  }
}

value_labels <- function(by) {
  paste0(by$name, "=", format_values(by$values))
}

# Whether each value is found among all kinds of unit, by a regression of it on the other covariates and their squares.
groups_overlap <- function(fit, by) {
  rows <- which(!is.na(by$raw))
  rows <- rows[unique(round(seq(1, length(rows), length.out = min(length(rows), 3000))))]
  others <- Filter(
    function(covariate) length(covariate$levels) <= 30, fit$covariates[setdiff(names(fit$covariates), by$covariates)]
  )
  design <- do.call(cbind, c(list(rep(1, length(rows))), lapply(others, function(covariate) {
    codes <- fit$sample$covariates[[covariate$name]][rows]
    ranks <- rank(codes) / length(rows) - 0.5
    if (is_numeric_covariate(covariate)) cbind(ranks, ranks^2) else outer(ranks, unique(ranks)[-1], "==")
  })))
  weights <- fit$sample$frequency[rows] / mean(fit$sample$frequency[rows])
  if (ncol(design) == 1 || ncol(design) > length(rows) / 10) {
    return(TRUE)
  }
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
