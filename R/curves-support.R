# What to tell the user when the data hardly carry an estimate.

least_effective_size <- 5

# The share of a covariate's range by which a point may lie beyond it and still count as inside.
range_slack <- 0.02

# A logical matrix: whether each point lies outside the data in each covariate.
is_outside <- function(fit, points) {
  outside <- array(FALSE, dim(points$covariates), dimnames(points$covariates))
  for (column in which(covariate_scales(fit$covariates) == "numeric")) {
    values <- fit$sample$covariates[[column]]
    ends <- c(min(values, na.rm = TRUE), max(values, na.rm = TRUE))
    outside[, column] <- abs(points$covariates[, column] - mean(ends)) > (0.5 + range_slack) * diff(ends)
  }
  outside & !is.na(outside)
}

# One warning for all that is amiss. `name` turns indices of `points` into words.
warn_about_support <- function(fit, points, support, name = name_rows) {
  outside <- is_outside(fit, points)
  is_empty <- support$size == 0
  is_beyond <- rowSums(outside) > 0 & !is_empty
  unseen <- unseen_levels(fit, points)
  found <- Filter(length, list(
    unseen = unseen$rows,
    empty = which(is_empty), outside = which(is_beyond),
    thin = which(support$size < least_effective_size & !is_empty),
    interrupted = which(support$interrupted), unsettled = which(support$unsettled)
  ))
  if (length(found) == 0) {
    return(invisible())
  }
  facts <- c(lapply(found, name), list(columns = colnames(outside)[colSums(outside[is_beyond, , drop = FALSE]) > 0]))
  facts$levels <- unseen$levels
  bullets <- unlist(unname(support_messages[names(found)]))
  names(bullets)[1] <- ""
  caution(bullets, class = names(found), .envir = list2env(facts, parent = environment()))
}

# The `rows` of `points` that have a spare level, and those `levels` in words.
unseen_levels <- function(fit, points) {
  spare <- Filter(function(covariate) length(covariate[["spare"]]) > 0, fit$covariates)
  rows <- lapply(spare, function(covariate) which(points$covariates[, covariate$name] > length(covariate$levels)))
  name <- function(name, rows) paste(name, "=", quote_some(unique(points$variables[[name]][rows])))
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
    "!" = "The value of {.var {columns}} is outside the range of the data for {outside}.",
    i = "The data say nothing of such units. Stay within their range."
  ),
  thin = c(
    "!" = "The effective sample size is under {least_effective_size} for {thin}.",
    i = "Do not rely on the result there. Use a larger {.arg bandwidth} or fewer covariates."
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
