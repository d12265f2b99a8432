# What to tell the user when the data hardly carry an estimate.

least_effective_size <- 5

# The share of a covariate's range by which a point may lie beyond it and still count as inside. Ordinary new units
# often lie a little beyond the range of a small sample, and a flexible Cox fit's band holds there.
range_slack <- function(fit) {
  max(0.02, if (length(fit[["regression"]]$flexible) > 0) min(10 / length(fit$sample$exit), 0.1))
}

# A logical matrix: whether each point lies outside the data in each covariate.
is_outside <- function(fit, points) {
  outside <- array(FALSE, dim(points$covariates), dimnames(points$covariates))
  reach <- 0.5 + range_slack(fit)
  is_judged <- covariate_scales(fit$covariates) == "numeric" & !names(fit$covariates) %in% extrapolated_covariates(fit)
  for (column in which(is_judged)) {
    values <- fit[["ranges"]]$covariates[[column]] %||% fit$sample$covariates[[column]]
    ends <- c(min(values, na.rm = TRUE), max(values, na.rm = TRUE))
    outside[, column] <- abs(points$covariates[, column] - sum(ends) / 2) > reach * (ends[2] - ends[1])
  }
  outside & !is.na(outside)
}

# Whether each point's data end before its time in `at`. A curve that is spent by then is safe if `is_bounded`.
is_past_data <- function(support, at, is_bounded = TRUE) {
  (at * (1 - tie_tolerance) > support$until & !(is_bounded & support$is_spent)) %in% TRUE
}

# A survival under which nothing is left to be wrong about, at any time.
ended_survival <- 0.001

# The `support` of answers up to the times `at`. A tail has no end. Past all data, a curve that is spent is not safe,
# unless it has ended.
support_until <- function(fit, points, support, at) {
  if (!is.null(fit[["tail"]])) {
    return(replace(support, "until", list(rep(Inf, length(support$until)))))
  }
  is_past <- support$is_spent & is_past_data(support, at, FALSE)
  doubtful <- if (any(is_past)) which(is_past & at > last_time(fit))
  if (length(doubtful) > 0) {
    left <- predict_values(fit, take_points(points, doubtful), core_question(Inf))
    support$is_spent[doubtful] <- left < ended_survival
  }
  support
}

# One warning for all that is amiss. `name` turns indices of `points` into words, and `at` is the last time that is
# asked of each, or NA for a whole curve. With `is_held`, the answers take the covariates to stay as they are.
warn_about_support <- function(fit, points, support, name = name_rows, at = NA, is_bounded = TRUE, has_band = FALSE,
                               is_held = is_bounded) {
  outside <- telling_outside(fit, is_outside(fit, points))
  is_empty <- support$size == 0
  is_beyond <- rowSums(outside) > 0 & !is_empty
  unseen <- unseen_levels(fit, points)
  found <- Filter(length, list(
    unseen = unseen$rows,
    empty = which(is_empty), outside = which(is_beyond),
    thin = which(support$size < least_effective_size & !is_empty),
    beyond = which(is_past_data(support, at, is_bounded) & support$size >= least_effective_size),
    late = which(support$from > 0 & !support$interrupted & support$size >= least_effective_size),
    borrowed = which(is.finite(support$borrowed_from) & !(at < support$borrowed_from) %in% TRUE),
    interrupted = which(support$interrupted), unsettled = which(support$unsettled),
    many_levels = if (has_band) pooled_factors(fit), held = if (is_held) changing_covariates(fit)
  ))
  if (length(found) == 0) {
    return(invisible())
  }
  facts <- c(
    lapply(Filter(is.numeric, found), name),
    list(columns = colnames(outside)[colSums(outside[is_beyond, , drop = FALSE]) > 0])
  )
  facts[c("levels", "factors", "held")] <- list(unseen$levels, found$many_levels, found$held)
  facts[c("asked", "until", "from")] <- Map(
    function(times, rows) name_times(rep_len(times, length(is_empty))[rows]),
    list(at, support$until, support$from), list(found$beyond, found$beyond, found$late)
  )
  caution_about(support_messages[names(found)], facts)
}

name_times <- function(times) {
  if (length(times) > 0) paste(unique(prettyNum(signif(range(times), 4), ",", scientific = 8)), collapse = " to ")
}

# The factors with so many levels that the band cannot allow for the bias of smoothing over them.
pooled_factors <- function(fit) {
  is_pooled <- function(name) has_spare_level(fit$covariates[[name]]) && fit$bandwidth[[name]] > 0
  # A factor that has slopes of its own is not pooled.
  if (is.null(fit[["coefficients"]])) Filter(is_pooled, names(fit[["bandwidth"]]))
}

# Says so if rows of `newdata` seem meant to compare values that the fit hardly tells apart.
note_shrunk_comparison <- function(fit, points) {
  if (any(count_points(points) > 2e4, is_wide(fit))) {
    return()
  }
  columns <- Filter(function(values) !all(values %in% values[1]), point_columns(points))
  count <- function(names) if (length(names) > 0) nrow(unique(list2DF(columns[names]))) else 1
  # A comparison has each value equally often, and repeats the other covariates.
  is_even <- function(values) anyDuplicated(values) && length(unique(tabulate(match(values, unique(values))))) == 1
  candidates <- names(if (count_points(points) <= 10 || length(columns) == 1) columns else Filter(is_even, columns))
  if (length(candidates) == 0 || min(lengths(lapply(columns, unique))) > 10) {
    return()
  }
  shrunk <- intersect(shrunk_covariates(fit), candidates)
  compared <- Filter(function(name) count(setdiff(names(columns), name)) <= count(names(columns)) / 2, shrunk)
  if (all(length(compared) == 0, length(shrunk) == length(columns), length(columns) <= 4, count_points(points) <= 10)) {
    compared <- shrunk
  }
  if (length(compared) > 0) {
    cli::cli_inform(
      c(
        "The rows differ in {.var {compared}}, which the fit switches off or shrinks, so their curves lie too close.",
        i = "For a comparison, use {.fn compare_curves} or {.fn adjusted_curves}."
      ),
      class = "localsurv_shrunk"
    )
  }
}

# The `rows` of `points` that have a spare level, and those `levels` in words.
unseen_levels <- function(fit, points) {
  spare <- Filter(function(covariate) length(covariate[["spare"]] %||% covariate[["shares"]]) > 0, fit$covariates)
  rows <- lapply(spare, function(covariate) which(points$covariates[, covariate$name] > length(covariate$levels)))
  name <- function(name, rows) {
    variable <- c(intersect(all.vars(spare[[name]]$expression), names(points$variables)), name)[1]
    paste(variable, "=", quote_some(unique(points$variables[[variable]][rows])))
  }
  rows <- Filter(length, rows)
  list(rows = sort(unique(unlist(rows))), levels = toString(unlist(Map(name, names(rows), rows))))
}

empty_window_advice <- "Use a larger {.arg bandwidth}, the Gaussian kernel, or an earlier {.arg start.time}."

support_messages <- list(
  unseen = c(
    "!" = "No fitted row has {levels}, as in {unseen}.",
    i = "The result there is that of an average level."
  ),
  empty = c("!" = "No data lie in the window of {empty}, so the result is NA there.", i = empty_window_advice),
  outside = c(
    "!" = "The value of {.or {.var {columns}}} is outside the range of the data for {outside}.",
    i = "The data say nothing of such units. Stay within their range, or extrapolate by a formula in {.fn localaft}."
  ),
  thin = c(
    "!" = "The effective sample size is under {least_effective_size} for {thin}.",
    i = "Do not rely on the result there. Use fewer covariates or strata, or a larger {.arg bandwidth}, or
    {.fn localcox} in place of a kernel."
  ),
  beyond = c(
    "!" = "For {beyond}, the data on such units do not reach the time {asked}\\
    {if (until != asked) paste(': they end by', until) else ''}.",
    i = "The result there is not supported. Ask for earlier times, or extrapolate with {.code tail = \"weibull\"}."
  ),
  late = c(
    "!" = "For {late}, next to no such unit was at risk before {from}.",
    i = "Failures before then are missed. Give {.arg start.time} to condition on being alive at that time."
  ),
  borrowed = c(
    "!" = "For {borrowed}, every event behind the result is far from the point, and no unit near it failed.",
    i = "The curve may fall too soon. Use a smaller {.arg bandwidth}, or a model of the trend such as {.fn localaft}."
  ),
  many_levels = c(
    "!" = "The bands are too narrow, because the many levels of {.var {factors}} are smoothed together.",
    i = "Use {.fn localcox}, whose bands allow for how levels differ."
  ),
  held = c(
    "!" = "{.var {held}} change{?s/} over time within the fitted units, and {?is/are} here held constant.",
    i = "Where such values worsen before an event, the real risk is higher. Give their course to {.code survfit(id = )},
    or fit to each unit's values at the time from which you predict."
  ),
  interrupted = c(
    "!" = "The risk set empties before later entries for {interrupted}.",
    i = "What follows that gap is not estimated. Use {.arg start.time} to condition on being alive after it."
  ),
  unsettled = c(
    "!" = "The solver did not reach the maximum of the likelihood for {unsettled}.",
    i = "The result is approximate. Try a larger {.arg bandwidth}."
  )
)

# A `name` function for `warn_about_support()` that quotes `labels`.
name_labels <- function(labels) {
  function(indices) name_some(labels[indices])
}
