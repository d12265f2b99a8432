# The standardised means behind `adjusted_curves()` and `compare_curves()`: doubly robust where the values are those of
# arms that can be weighted, and else the plain mean of a model's curves.

# The `means` of each of `measures` at `times`, with the `support` of each group, and perhaps a `note`. A measure has a
# `type` and a `cause`. A group is one value in one subgroup.
standardised_means <- function(fit, by, times, measures, newdata = NULL, partitions = list(), tail = "level",
                               has_covariances = TRUE) {
  if (count_events(fit$sample) == 0) {
    fail("There are no events, so nothing can be compared.", i = "Check the status.")
  }
  units <- if (is.null(newdata) && tail == "level") weighable_units(fit, by)
  if (is.null(units)) {
    return(plug_in_means(fit, by, times, measures, newdata, partitions, tail))
  }
  doubly_robust_means(fit, by, units, times, measures, partitions, has_covariances)
}

# The `first` and `last` row of each unit, if each is in one arm for one unbroken period, which ends at its one event.
weighable_units <- function(fit, by) {
  sample <- fit$sample
  # The weights' errors would take the groups of a random intercept as given.
  if (any(!by$is_grouping, !has_exit_times(fit), fit[["repeats"]], is_plain_cox(fit), has_random_intercepts(fit))) {
    return(NULL)
  }
  if (is.null(sample$units)) {
    return(list(first = seq_along(sample$exit), last = seq_along(sample$exit)))
  }
  last <- which(!duplicated(sample$units, fromLast = TRUE))
  first <- match(sample$units[last], sample$units)
  own_first <- match(sample$units, sample$units)
  observed <- as.vector(rowsum(sample$exit - sample$entry, sample$units))[sample$units[last]]
  is_unbroken <- all(
    sample$exit[last] - sample$entry[first] - observed <= 1e-6 * observed, by$arms == by$arms[own_first],
    sample$frequency == sample$frequency[own_first], sample$status[-last] == 0
  )
  if (is_unbroken) list(first = first, last = last)
}

doubly_robust_means <- function(fit, by, units, times, measures, partitions, has_covariances) {
  sample <- lapply(core_sample(fit$sample[setdiff(names(fit$sample), c("covariates", "units"))]), `[`, units$last)
  sample$entry <- fit$sample$entry[units$first]
  clusters <- sample$clusters %||% matched_sets(fit, units$first)
  sample$clusters <- if (!is.null(clusters)) as.double(match(clusters, unique(clusters)))
  points <- sample_points(fit, units$first)
  members <- subgroup_members(fit, partitions, points)
  others <- fit$covariates[setdiff(names(fit$covariates), by$covariates)]
  is_partial <- length(others) > most_balanced && is_wide(fit)
  others <- others[!is_partial | names(others) %in% varied_covariates(fit)]
  request <- list(
    sample = c(sample, list(covariates = list())), arms = by$arms[units$last], arm_count = as.double(length(by$values)),
    covariates = unname(point_columns(points)[names(others)]), shares = members + 0, at = times,
    levels = unname(vapply(others, function(own) (own$scale != "ordered") * length(own$levels), 0) + 0),
    measures = lapply(measures, function(own) list(is_area = own$type == "rmst", cause = own$cause)),
    has_covariances = has_covariances
  )
  if (length(others) > 0) {
    check_size(10 * length(by$values) * count_points(points) * (1 + length(others) / 5), "Give fewer {.arg values}.")
    fit <- outcome_model(fit)
    query <- core_query(fit, given_values(fit, by, points))
    strata <- if (!is.null(fit[["regression"]]$strata)) query$points$design[, ncol(query$points$design)]
    request <- c(request, query, list(strata = strata, parameters = effective_parameters(fit)))
  }
  note <- if (is_partial) "Only the fitted risk and the leading covariates were balanced. Others may still confound."
  c(call_core("doubly-robust", request, "Averaging the curves"), list(is_weighted = TRUE, note = note))
}

most_balanced <- 1000

# Many small strata, such as matched sets, are drawn as wholes, and so are the clusters of a mean over these `rows`.
matched_sets <- function(fit, rows) {
  keys <- stratum_keys(fit, fit$sample$covariates)[rows]
  count <- length(unique(keys))
  if (count >= 30 && sum(fit$sample$frequency[rows]) <= 20 * count) keys
}

plug_in_means <- function(fit, by, times, measures, newdata, partitions, tail) {
  units <- averaged_units(fit, by, newdata, max(chunk_numbers / length(times) / length(by$values), 2000))
  weights <- units$weights * subgroup_members(fit, partitions, units$points)
  shares <- sweep(weights, 2, colSums(weights), "/")
  by$is_sampled <- is.null(newdata)
  model <- comparing_model(fit, by, vapply(partitions, `[[`, "", "name"))
  given <- given_values(fit, by, units$points)
  query <- core_query(continued(model$fit, tail), given, shares = shares, drawn = units$drawn)
  # The delta method knows no tail.
  replicates <- if (model$is_resampled || tail != "level") model$replicates %||% replicates_of(model$fit)
  found <- lapply(measures, function(measure) {
    is_lost <- measure$type == "rmst" && !is.null(measure$cause)
    question <- core_question(times, if (is_lost) "lost" else measure$type, cause = measure$cause)
    request <- c(query, list(question = question, replicates = core_replicates(replicates)))
    call_core("plug-in", request, "Averaging the curves")
  })
  arms <- rep_len(seq_along(by$values), length(by$values) * ncol(shares))
  for (value in by$values[arms[is.na(found[[1]]$means$estimates[, 1])]]) {
    fail(
      "With {.var {by$name}} = {value}, no data lie in the window of some rows.",
      i = "The groups do not overlap in the other covariates. Give {.arg newdata} where they do, or use {.fn localcox}."
    )
  }
  with_sizes <- function(own, measure) {
    replace(own$means, "sizes", list(followed_sizes(fit, by, times, partitions, measure$type == "rmst")))
  }
  list(
    means = Map(with_sizes, found, measures), note = model$note,
    support = typical_support(found[[1]]$support, shares), is_weighted = FALSE
  )
}

# For each group and time, how many of its fitted rows have failed or are still followed. An area rests on the
# middle of its period more than on the end.
followed_sizes <- function(fit, by, times, partitions, is_area) {
  members <- subgroup_members(fit, partitions, sample_points(fit, seq_along(fit$sample$exit)))
  groups <- expand.grid(arm = seq_along(by$values), subgroup = seq_len(ncol(members)))
  do.call(rbind, Map(function(arm, subgroup) {
    counts <- observed_counts(fit, members[, subgroup] & is_in_arm(by, arm), times / (1 + is_area))
    counts$n_risk + cumsum(counts$n_event)
  }, groups$arm, groups$subgroup))
}

# The support of each group, from that of its points: what holds for half of its units.
typical_support <- function(support, shares) {
  support$until[support$is_spent] <- Inf
  lapply(support, function(values) {
    by_arm <- matrix(values, nrow(shares))
    as.vector(apply(shares, 2, function(own) apply(by_arm, 2, weighted_quantile, own, 0.5)))
  })
}

# The `size` of the fitted rows that are `is_own`, and their counts at `times`.
observed_counts <- function(fit, is_own, times) {
  sample <- fit$sample
  weights <- sample$frequency * is_own
  exit <- last_seen(sample)
  passed <- function(ends, weights, is_open = FALSE) {
    c(0, cumsum(weights[order(ends)]))[findInterval(times, sort(ends), left.open = is_open) + 1]
  }
  between <- function(is_counted) diff(c(0, passed(exit, weights * is_counted)))
  entered <- if (fit$response$type == "truncated") passed(sample$entry, weights, TRUE) else sum(weights)
  list(
    time = times,
    size = sum(if (is.null(sample$units)) weights else weights[is_own][!duplicated(sample$units[is_own])]),
    n_risk = entered - passed(exit, weights, TRUE), n_event = between(sample$status),
    n_censor = between(1 - sample$status),
    causes = lapply(seq_along(fit$response$states), function(cause) list(n_event = between(sample$causes == cause)))
  )
}
