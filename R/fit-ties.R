# Which events a Cox fit takes for one tie, under Efron's rule.

is_breslow <- function(fit) {
  identical(fit[["ties"]], "breslow")
}

# Efron's rule loops over the tied events, so weights stand for at most this many.
most_tied_copies <- 1e7

# `coxph()` counts tied rows, whatever their weights. A flexible fit counts a frequency as that many rows.
tied_copies <- function(fit) {
  frequency <- fit$sample$frequency
  follows_coxph <- length(fit$regression$flexible) == 0 && is.null(fit$regression[["is_index"]])
  if (follows_coxph || any(frequency != round(frequency))) {
    return(as.double(tabulate(fit$sample$place, length(frequency))))
  }
  ceiling(frequency * min(1, most_tied_copies / count_events(fit$sample)))
}

# The share of the units at risk that fail by another cause at the very time of an event, on average over the events.
share_of_tied_causes <- function(fit) {
  if (!is_competing(fit) || is_breslow(fit)) {
    return(0)
  }
  counts <- observed_counts(fit, TRUE, unique(fit$sample$exit[fit$sample$status == 1]))
  pairs <- Reduce(`+`, lapply(counts$causes, function(own) own$n_event * (counts$n_event - own$n_event)))
  sum(pairs / pmax(counts$n_risk, counts$n_event)) / sum(counts$n_event)
}

# Up to this share, ties between causes move a log hazard ratio by a few hundredths at most. Ratios and tests are
# then those of each cause alone, so that they agree with a fit to that cause.
slight_ties <- 0.04

# A plain fit with the hazards that `coxph()` has, where those are not the ones that predict.
as_reported <- function(fit) {
  if (is.null(fit[["separate_hazards"]])) fit else replace(fit, "hazards", fit["separate_hazards"])
}

# By how much the survival of all rows together is too high, at most, if a count is one event of its tie. Of d events
# among Y at risk, in m equal parts, the hazard is the sum of 1/(m * Y/d - k) for k from 0 to m - 1.
error_of_counted_rows <- function(fit) {
  sample <- fit$sample
  if (!is.null(fit[["weight_scale"]]) || !any(sample$frequency > sample$copies)) {
    return(0)
  }
  is_event <- sample$status == 1
  counts <- observed_counts(fit, TRUE, unique(sample$exit[is_event]))
  survival <- function(parts) {
    first <- parts * pmax(counts$n_risk / counts$n_event, 1)
    exp(-cumsum(digamma(first + 1) - digamma(first - parts + 1)))
  }
  max(survival(c(rowsum(sample$copies[is_event], sample$exit[is_event]))) - survival(counts$n_event))
}

# A plain fit follows `coxph()`, also where that is off by more than chance would put it.
warn_about_ties <- function(fit) {
  if (!is_plain_cox(fit) || !has_exit_times(fit) || is_breslow(fit)) {
    return(invisible())
  }
  facts <- list(error = signif(error_of_counted_rows(fit), 2))
  messages <- list(
    tied_counts = c(
      "!" = "As in {.fn coxph}, a count is one event among those that tie, so survival is too high by up to {error}.",
      i = "Repeat each row as often as its count, or fit with a flexible term, or use {.fn localsurv}."
    ),
    tied_causes = c(
      "!" = "Many events of different causes tie, which biases the coefficients, as it does those of {.fn coxph}.",
      i = "The curves allow for those ties. For hazard ratios, fit with a flexible term."
    )
  )[c(
    facts$error > max(0.01, 0.5 / sqrt(sum(fit$sample$frequency))),
    length(fit$coefficients) > 0 && count_events(fit$sample) >= 200 && share_of_tied_causes(fit) > slight_ties
  )]
  if (length(messages) > 0) caution_about(messages, facts)
}
