# Who the rows are: the units that several rows describe, and the clusters that are not independent.

# The arguments of a fitting function that say so. `id` and `cluster` are quosures, and `robust` may be NULL.
row_identity <- function(id, cluster, robust, formula = NULL) {
  labels <- Filter(
    function(label) !rlang::quo_is_missing(label) && !rlang::quo_is_null(label), list(id = id, cluster = cluster)
  )
  for (term in if (inherits(formula, "formula")) cluster_terms(formula)) {
    if (!is.null(labels$cluster)) {
      fail("There is more than one cluster.", i = "Give one, in the formula or as {.arg cluster}.")
    }
    labels$cluster <- rlang::new_quosure(term[[2]], environment(formula))
  }
  list(labels = labels, robust = if (!is.null(robust)) check_flag(robust, "robust"))
}

read_labels <- function(labels, data, size) {
  Filter(length, lapply(labels, function(label) {
    name <- rlang::as_label(label)
    values <- evaluate_argument(label, data)
    # As doubles, long ids would run together.
    if (inherits(data[[name]], "integer64")) {
      values <- as.character(data[[name]])
    }
    if (!is.null(values)) blank_to_missing(single_column(values, name, size))
  }))
}

# The frame with each unit's pieces joined, its `units` and `clusters` numbered, and sampling weights scaled.
with_units <- function(frame, robust) {
  if (!is.null(frame$labels$id)) {
    frame <- joined_rows(frame)
  }
  number <- function(labels) if (!is.null(labels)) as.double(match(labels, unique(labels)))
  units <- number(frame$labels$id)
  clusters <- number(frame$labels$cluster)
  repeats <- !is.null(units) && anyDuplicated(units[frame$status == 1]) > 0
  is_sampled <- !is.null(frame$weights) && any(frame$weights != round(frame$weights))
  robust <- robust %||% (!is.null(clusters) || repeats || is_sampled)
  frame$units <- if (anyDuplicated(units)) units
  frame$clusters <- if (robust) clusters %||% units %||% as.double(seq_along(frame$exit))
  frame$description$repeats <- if (repeats) TRUE
  if (robust && !is.null(frame$weights)) {
    # Kish's scale, on which the weights add up to the number of equal rows that they are worth.
    frame$description$weight_scale <- sum(frame$weights) / sum(frame$weights^2)
    frame$weights <- frame$weights * frame$description$weight_scale
  }
  frame
}

# The frame's fields that have a value for each row.
row_fields <- c("entry", "exit", "status", "cause", "weights", "rows", "covariates", "extras", "inputs", "labels")

# A row that only goes on where its unit's last one ended is joined to that. `joined` leads to the row that each became.
joined_rows <- function(frame) {
  ranks <- order(match(frame$labels$id, unique(frame$labels$id)), frame$exit)
  earlier <- ranks[-length(ranks)]
  later <- ranks[-1]
  is_same <- function(values) {
    (values[earlier] == values[later]) %in% TRUE | (is.na(values[earlier]) & is.na(values[later]))
  }
  follows <- is_same(frame$labels$id)
  entry <- if (frame$description$response$type == "truncated") frame$entry[later] else -1
  check_unit_rows(frame, later, follows & entry < frame$exit[earlier] * (1 - tie_tolerance), "has rows that overlap",
                  "Give each row its own period, as {.code Surv(start, stop, status)}, or use {.arg cluster}.")
  check_unit_rows(frame, later, follows & !is_same(frame$labels$cluster %||% frame$labels$id), "is in several clusters",
                  "Give all rows of a unit one cluster.")
  check_unit_rows(frame, later, follows & !is.null(frame$cause) & frame$status[earlier] == 1, "goes on after its event",
                  "With competing risks a unit ends at its first event. Drop its later rows.")
  traits <- Filter(length, c(frame$covariates, frame$extras, list(frame$weights)))
  goes_on <- follows & frame$status[earlier] == 0 & entry * (1 - tie_tolerance) <= frame$exit[earlier]
  goes_on <- Reduce(`&`, lapply(traits, is_same), goes_on)
  first <- ranks[c(TRUE, !goes_on)]
  last <- ranks[c(!goes_on, TRUE)]
  kept <- order(first)
  if (any(goes_on)) {
    frame$description$joined <- order(kept)[cumsum(c(TRUE, !goes_on))][order(ranks)]
    frame$description$pieces <- list(entry = frame$entry, exit = frame$exit, status = frame$cause %||% frame$status)
    frame$entry[last] <- frame$entry[first]
    fields <- intersect(row_fields, names(frame))
    frame[fields] <- rapply(frame[fields], function(values) values[last[kept]], how = "replace")
    frame$description$n <- length(last)
  }
  if (frame$description$response$type == "truncated" && all(frame$entry == 0)) {
    frame$entry <- NULL
    frame$description$response$type <- "right"
  }
  frame
}

check_unit_rows <- function(frame, rows, is_bad, problem, way_out) {
  if (any(is_bad)) {
    units <- unique(as.character(frame$labels$id[rows[is_bad]]))
    fail(
      "The unit with {.arg id} {units[1]} {problem}: see {name_rows(frame$rows[rows[is_bad]][1])}.",
      x = if (length(units) > 1) "The same holds for {name_some(units[-1])}.", i = way_out
    )
  }
}

# The covariates that change from one row of a unit to its next. Without `id`, rows are taken for one unit's if most
# of those that start late do so where the row above them ends.
changing_covariates <- function(fit) {
  sample <- fit$sample
  if (fit$response$type != "truncated") {
    return(character())
  }
  rows <- if (is.null(sample$units)) sample$place else order(sample$units)
  earlier <- rows[-length(rows)]
  later <- rows[-1]
  if (is.null(sample$units)) {
    goes_on <- sample$entry[later] == sample$exit[earlier]
    is_late <- sample$entry[later] > min(sample$entry)
    goes_on <- goes_on & is.null(fit$call[["id"]]) & sum(goes_on) > 0.8 * sum(is_late)
  } else {
    goes_on <- sample$units[earlier] == sample$units[later]
  }
  earlier <- earlier[goes_on]
  later <- later[goes_on]
  names(Filter(function(values) any(values[earlier] != values[later], na.rm = TRUE), sample$covariates))
}

count_units <- function(sample) {
  if (is.null(sample$units)) length(sample$place) else max(sample$units)
}

# For each row of the data that was used, its row of the ordered sample.
fitted_rows <- function(fit) {
  if (is.null(fit[["joined"]])) fit$sample$place else fit$sample$place[fit$joined]
}

# The weight that the user gave each row of the sample.
given_weights <- function(fit) {
  fit$sample$frequency / (fit[["weight_scale"]] %||% 1)
}
