# New rows with their outcomes, read as a fit read its own.

# A frame as from `read_frame()`, with the covariates coded as in the fit. `weights` and `cluster` are quosures, which
# win over what the fit's call names. `pieces` has the rows of `newdata` that were used, before any were joined, and
# `causes` the name of each number in `cause`.
read_outcomes <- function(fit, newdata, weights = NULL, cluster = NULL) {
  refuse_lazy(newdata, "newdata")
  if (!is.data.frame(newdata)) {
    fail("{.arg newdata} must be a data frame, not {.cls {class(newdata)}}.", i = "Give it outcomes and covariates.")
  }
  is_given <- function(quosure) !is.null(quosure) && !rlang::quo_is_null(quosure)
  frame <- read_frame(
    outcome_formula(fit, newdata), newdata, if (is_given(weights)) weights else new_weights(fit, newdata),
    na_action = stats::na.omit, takes = "causes"
  )
  frame <- in_time_of(fit, check_outcomes(fit, frame))
  found <- read_columns(fit, newdata)
  take <- if (is_every_row(frame$rows, found$count)) unname else function(column) unname(column[frame$rows])
  labels <- new_labels(fit, newdata)
  labels$cluster <- if (is_given(cluster)) cluster else labels$cluster
  frame$labels <- lapply(read_labels(labels, newdata, nrow(newdata)), `[`, frame$rows)
  frame$covariates <- lapply(found$columns, take)
  frame$inputs <- lapply(found$variables[intersect(names(fit$sample$inputs), names(found$variables))], take)
  needed <- Filter(anyNA, c(frame$covariates[needed_covariates(fit)], frame$labels))
  kept <- Reduce(function(kept, column) kept[!is.na(column[kept])], needed, seq_along(frame$rows))
  if (length(kept) == 0) {
    fail("Each row of {.arg newdata} lacks a covariate.", i = "Fill them in, or fit with {.code na.action = na.pass}.")
  }
  if (length(kept) < length(frame$rows)) {
    fields <- intersect(row_fields, names(frame))
    frame[fields] <- rapply(frame[fields], function(values) values[kept], how = "replace")
  }
  rows <- frame$rows
  frame$description$n <- length(rows)
  lacking <- if (length(needed) + length(frame$na.action) > 0) seq_len(nrow(newdata))[-rows]
  frame$description["na.action"] <- list(if (length(lacking) > 0) structure(lacking, class = "omit"))
  frame <- with_units(frame, if (rlang::is_bool(fit$call[["robust"]]) && !is_given(cluster)) fit$call$robust)
  frame$pieces <- rows
  frame$causes <- frame$description$response$states
  frame
}

# The response alone. A column that `newdata` lacks must not be found elsewhere.
outcome_formula <- function(fit, newdata) {
  formula <- fit$formula
  formula[[3]] <- 1
  is_constant <- function(name) rlang::is_scalar_atomic(get0(name, environment(formula)))
  absent <- Filter(Negate(is_constant), setdiff(all.vars(formula), names(newdata)))
  if (length(absent) > 0) {
    check_file_read(absent, newdata, "newdata")
    fail("{.arg newdata} has no column {.var {absent}}.", i = "Give it the outcome, under the names in the formula.")
  }
  formula
}

check_outcomes <- function(fit, frame) {
  new <- frame$description$response
  if (is.null(new$states) == is_competing(fit)) {
    fail(
      "{if (is_competing(fit)) 'The fit has' else 'The new rows have'} competing risks, and the other has not.",
      i = "Code the status in {.arg newdata} as in the fitted data."
    )
  }
  if (is_competing(fit) && new$censored %in% declared_causes(fit$response)) {
    fail(
      "The first level of the new status, which means censored, is the fit's cause {quote_some(new$censored)}.",
      i = "Give the factor the levels {quote_some(c(fit$response$censored, declared_causes(fit$response)))}."
    )
  }
  frame
}

in_time_of <- function(fit, frame) {
  units <- c(frame$description$response$units, fit$response$units)
  if (length(unique(units)) == 2) {
    for (name in names(Filter(length, frame[c("entry", "exit")]))) {
      frame[[name]] <- as.double(as.difftime(frame[[name]], units = units[1]), units = units[2])
    }
  }
  frame
}

# The fit's `id` and `cluster` as quosures, if `newdata` has the columns that they were made of.
new_labels <- function(fit, newdata) {
  cluster <- fit$call[["cluster"]] %||% unlist(lapply(cluster_terms(fit$formula), `[[`, 2))[[1]]
  labels <- Filter(
    function(label) length(all.vars(label)) > 0 && all(all.vars(label) %in% names(newdata)),
    list(id = fit$call[["id"]], cluster = cluster)
  )
  lapply(labels, rlang::new_quosure, environment(fit$formula))
}

# The fit's own outcomes, in that form and in the data's order.
own_outcomes <- function(fit) {
  sample <- fit$sample
  columns <- list(
    entry = sample$entry, exit = sample$exit, status = sample$status, cause = sample$causes, units = sample$units,
    clusters = sample$clusters, weights = sample$frequency / tabulate(sample$place)
  )
  c(lapply(Filter(length, columns), `[`, sample$place), list(causes = fit$response$states))
}
