# Bandwidths: those that the user gives, and those that the core chooses.

least_events_for_cv <- 10
bootstrap_bandwidth_replicates <- 100

# `fit` with its `bandwidth` and `bandwidth_method`.
with_bandwidth <- function(fit, bandwidth, takes_cells = FALSE) {
  scales <- covariate_scales(fit$covariates)
  scales <- scales[scales != "stratum"]
  if (!is.character(bandwidth)) {
    fit[c("bandwidth", "bandwidth_method")] <- list(given_bandwidth(bandwidth, scales), "given")
    return(with_ranks(fit, intersect(attr(bandwidth, "ranked"), names(scales)[scales == "numeric"])))
  }
  method <- check_choice(bandwidth, c("cv", "rule", "bootstrap"))
  if (method == "bootstrap" && !has_exit_times(fit)) {
    fail(
      "{.code bandwidth = \"bootstrap\"} needs exit times.",
      i = "Use \"cv\" or \"rule\" for interval-censored data."
    )
  }
  fit$bandwidth <- switched_off(scales)
  if (all(takes_cells, method == "cv") && has_full_cells(fit)) {
    return(utils::modifyList(fit, list(bandwidth = apart_bandwidths(fit), bandwidth_method = "cells")))
  }
  fit$bandwidth_method <- if (length(scales) > 0) feasible_method(method, fit) else method
  if (length(scales) == 0) fit else with_best_scales(fit)
}

# The fit with its bandwidths chosen, and with long-tailed covariates on their ranks if that predicts better.
with_best_scales <- function(fit) {
  plain <- with_chosen(fit)
  skewed <- if (fit$bandwidth_method == "cv") Filter(function(name) has_long_tail(fit, name), names(fit$bandwidth))
  if (length(skewed) == 0) {
    return(plain)
  }
  ranked <- with_chosen(with_ranks(fit, skewed))
  # A difference under 2 is within chance.
  if (even_criterion(ranked) > even_criterion(plain) + 2) ranked else plain
}

with_chosen <- function(fit) {
  chosen <- choose_bandwidth(fit, fit$bandwidth_method)
  fit$bandwidth[names(chosen)] <- chosen
  fit
}

# Groups with enough events of their own are there to be compared, and smoothing would draw them together.
has_full_cells <- function(fit) {
  columns <- fit$sample$covariates
  is_group <- function(covariate, codes) !is_numeric_covariate(covariate) || !is.null(few_values(codes, 2))
  if (length(fit$bandwidth) == 0 || !all(unlist(Map(is_group, fit$covariates, columns)))) {
    return(FALSE)
  }
  cells <- prod(lengths(lapply(columns, unique)))
  events <- fit$sample$frequency * fit$sample$status
  cells * least_events_for_cv <= sum(events) && all(tapply(events, columns, sum, default = 0) >= least_events_for_cv)
}

has_long_tail <- function(fit, name) {
  values <- fit$sample$covariates[[name]]
  if (!is_numeric_covariate(fit$covariates[[name]]) || !is.null(few_values(values, 20))) {
    return(FALSE)
  }
  rows <- seq(1, length(values), by = ceiling(length(values) / 2e4))
  quartiles <- weighted_quantile(values[rows], fit$sample$frequency[rows], c(0.25, 0.75))
  weighted_sd(values[rows], fit$sample$frequency[rows]) > 2 * diff(quartiles) / 1.34
}

# The fit with the covariates `names` measured by their normal scores.
with_ranks <- function(fit, names) {
  scores <- seq(-3.5, 3.5, by = 0.1)
  for (name in names) {
    knots <- weighted_quantile(fit$sample$covariates[[name]], fit$sample$frequency, stats::pnorm(scores))
    middles <- stats::qnorm(
      as.vector(tapply(stats::pnorm(scores), match(knots, knots), function(ends) mean(range(ends))))
    )
    fit$covariates[[name]]$scores <- if (length(middles) > 1) list(x = unique(knots), y = middles)
  }
  attr(fit$bandwidth, "ranked") <- if (length(names) > 0) names
  fit
}

even_criterion <- function(fit) {
  request <- list(model = core_model(fit), candidates = list(all_bandwidths(fit)), is_even = TRUE)
  call_core("criterion", request, "Choosing the scale")$values
}

switched_off <- function(scales) {
  stats::setNames(c(1, Inf)[1 + (scales == "numeric")], names(scales))
}

feasible_method <- function(method, fit) {
  events <- if (fit$estimator == "gebauer") sum(fit$sample$frequency) else count_events(fit$sample)
  if (method == "rule" || events >= least_events_for_cv) {
    return(method)
  }
  cli::cli_inform(
    c("With {count_of(events, 'event')}, too few for {.val {method}}, the bandwidths come from {.val rule}.",
      i = "Give {.arg bandwidth} to choose them yourself."),
    class = "localsurv_few_events"
  )
  "rule"
}

choose_bandwidth <- function(fit, method) {
  fit <- without_repeats(fit)
  seeds <- if (method == "bootstrap") draw_seeds(bootstrap_bandwidth_replicates)
  request <- list(model = core_model(fit), method = method, seeds = seeds)
  chosen <- stats::setNames(call_core("bandwidth", request, "Choosing bandwidths")$values, names(fit$covariates))
  chosen[names(fit$bandwidth)]
}

# The fit less the covariates that repeat an earlier one, perhaps in another unit. They stay switched off.
without_repeats <- function(fit) {
  columns <- fit$sample$covariates
  scales <- covariate_scales(fit$covariates)
  probe <- spread_evenly(seq_along(fit$sample$exit), 200)
  repeats <- function(later, earlier, rows) {
    is_same_covariate(columns[[later]][rows], columns[[earlier]][rows], scales[later] == "numeric")
  }
  is_repeat <- vapply(seq_along(columns), function(later) {
    alike <- which(scales[seq_len(later - 1)] == scales[later] & scales[later] != "stratum")
    any(vapply(alike, function(earlier) repeats(later, earlier, probe) && repeats(later, earlier, TRUE), TRUE))
  }, TRUE)
  fit$bandwidth <- fit$bandwidth[!names(fit$bandwidth) %in% names(columns)[is_repeat]]
  fit$covariates <- fit$covariates[!is_repeat]
  fit$sample$covariates <- columns[!is_repeat]
  fit
}

is_same_covariate <- function(first, second, is_numeric) {
  if (!is_numeric) {
    return(is_one_to_one(first, second))
  }
  all(first == second) || is_collinear(first, second)
}

given_bandwidth <- function(bandwidth, scales) {
  if (!is.numeric(bandwidth) && !(is.logical(bandwidth) && all(is.na(bandwidth)))) {
    fail("{.arg bandwidth} must be \"cv\", \"rule\", \"bootstrap\", or numbers in the covariates' units.")
  }
  is_factor <- scales != "numeric"
  values <- stats::setNames(as.double(one_for_each(bandwidth, names(scales))), names(scales))
  is_shared <- length(bandwidth) == 1 && !all(is_factor)
  values[is_factor & (is_shared | values %in% Inf) & values > 1] <- 1
  for (name in names(scales)[is.na(values) | ifelse(is_factor, values < 0 | values > 1, values <= 0)]) {
    fail(
      "The {.arg bandwidth} of {.var {name}} is {values[[name]]}.",
      i = if (is_factor[[name]]) "For a factor, give a number from 0 (levels apart) to 1 (levels pooled).",
      i = if (!is_factor[[name]]) "Give a positive number in its units, or {.code Inf} to switch it off."
    )
  }
  values
}

one_for_each <- function(bandwidth, names) {
  advice <- "Give one for each of {.var {names}}, or one for all. {.fn strata} terms take none."
  if (is.null(names(bandwidth))) {
    if (!length(bandwidth) %in% c(1, length(names))) {
      fail("{.arg bandwidth} has length {length(bandwidth)}, for {length(names)} covariate{?s}.", i = advice)
    }
    return(rep_len(bandwidth, length(names)))
  }
  unknown <- c(setdiff(names(bandwidth), names), names(bandwidth)[duplicated(names(bandwidth))])
  if (length(unknown) > 0) {
    fail("{.arg bandwidth} has the unknown or repeated name {quote_some(unknown)}.", i = advice)
  }
  if (length(bandwidth) < length(names)) {
    fail("{.arg bandwidth} has no value for {.var {setdiff(names, names(bandwidth))}}.", i = advice)
  }
  bandwidth[names]
}

is_switched_off <- function(fit) {
  fit$bandwidth == switched_off(covariate_scales(fit$covariates)[names(fit$bandwidth)])
}

# The leave-one-out log-likelihood as each covariate's bandwidth moves and the others stay, less that of the fit.
bandwidth_criterion <- function(fit, names) {
  grids <- lapply(names, function(name) {
    bandwidth <- fit$bandwidth[[name]]
    if (!is_numeric_covariate(fit$covariates[[name]])) {
      return(sort(unique(c(seq(0, 1, by = 0.1), bandwidth))))
    }
    centre <- if (is.finite(bandwidth)) bandwidth else weighted_sd(fit$sample$covariates[[name]], fit$sample$frequency)
    c(if (centre > 0) centre * 2^seq(-2, 3, by = 1 / 3), Inf)
  })
  table <- data.frame(covariate = rep(names, lengths(grids)), bandwidth = unlist(grids))
  current <- all_bandwidths(fit)
  candidates <- Map(replace, list(current), match(table$covariate, names(fit$covariates)), table$bandwidth)
  request <- list(model = core_model(fit), candidates = c(list(current), candidates), is_even = FALSE)
  values <- call_core("criterion", request, "Evaluating the criterion")$values
  cbind(table, gain = values[-1] - values[1])
}
