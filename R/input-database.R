#' Data in a database
#'
#' The `data` of [localcox()], [localaft()] and [localsurv()], and the `newdata` of [predict()][predict.localsurv], may
#' be a lazy table of dbplyr. Only the columns that the call names are read. The database applies `subset`, which is
#' refused where some rows show that R would choose otherwise.
#'
#' @section Fitting:
#' The database counts the rows. Up to `getOption("localsurv.sample_rows", 2e5)`, all are read, and the fit is that of a
#' data frame. Of more, it draws a sample of about that size, which follows [set.seed()] as long as it reads the table
#' in the same order. With `id` it draws whole units, in any order. Each value of the status gets an equal part of the
#' sample, and a rare one is kept whole: so all events are kept where they fit. Each row is weighted by the number that
#' it stands for, times its `weights`, and errors are robust. `print()` says what was drawn, and so does `fit$drawn`.
#'
#' The fitted rows, as for [residuals()][residuals.localsurv], are then the sample's, and each call or [update()] draws
#' anew. A sample may lack a rare level, or the few censored rows far out in a covariate's long tail. The interval of an
#' ordinary term in that covariate is then too narrow: take its logarithm, or leave it flexible. Random intercepts, and
#' interval-censored data in `localcox()`, have no robust errors, and so need all rows.
#'
#' @section Predicting:
#' `predict(fit, table, times)` gives a lazy table: the query of [export_fit()], which the database runs where the rows
#' are. It has the table's columns, and `survival_1`, `survival_2` and so on for `times`. With causes it also has
#' `risk_<cause's number>_<time's number>`. With `type = "risk"` it has `risk_1`, `risk_2` and so on instead. A row that
#' cannot be scored gets `NULL`, and there is no warning of rows outside the data. Use [dplyr::compute()] to store it.
#'
#' Both are tested on DuckDB and PostgreSQL. SQLite predicts only if it was built with its math functions. The queries
#' that draw and score have been run on a local Spark 3.5, but not through sparklyr.
#'
#' @name databases
#' @examplesIf requireNamespace("RSQLite", quietly = TRUE) && requireNamespace("dbplyr", quietly = TRUE)
#' connection <- DBI::dbConnect(RSQLite::SQLite())
#' patients <- dplyr::copy_to(connection, survival::flchain, "patients")
#' old <- options(localsurv.sample_rows = 5000)
#' set.seed(1)
#' localcox(Surv(futime, death) ~ age + sex + kappa, data = patients)
#' options(old)
#' DBI::dbDisconnect(connection)
NULL

is_lazy <- function(data) {
  inherits(data, "tbl_sql")
}

# A data frame with the table's names, and no rows.
lazy_names <- function(table) {
  list2DF(sapply(colnames(table), function(name) logical(), simplify = FALSE))
}

# Evaluates `code`, which asks the database.
in_database <- function(code, way_out) {
  tryCatch(code, error = function(error) fail("The database refused the query.", i = way_out, parent = error))
}

# What the database computes to tell events from censored rows, or NULL. Its weights make a sample right whichever that
# is, so R's rules for a status need not be translated.
lazy_status <- function(formula) {
  response <- formula[[2]]
  parts <- if (is_survival_call(response, "Surv")) {
    tryCatch(as.list(match.call(survival::Surv, response)), error = function(error) NULL)
  }
  status <- parts[["event"]] %||% parts[["time2"]]
  if (identical(parts[["type"]], "interval2")) {
    status <- bquote(is.na(.(status)) | .(status) > 1e300)
  }
  while (rlang::is_call(status, c(setdiff(factor_makers, "interaction"), "relevel"))) status <- status[[2]]
  if (!is.null(status)) rlang::new_quosure(status, environment(formula) %||% globalenv())
}

most_statuses <- 50

# The `table` with its status, the call that gives the `rank` of that from the commonest, and each one's `rows`.
with_status_ranks <- function(table, status) {
  table <- dplyr::mutate(table, lsv_status = !!(status %||% 0L))
  counts <- dplyr::summarise(dplyr::group_by(table, !!quote(lsv_status)), rows = !!dbplyr::sql("COUNT(*)"))
  counts <- dplyr::collect(utils::head(counts, most_statuses + 1))
  if (nrow(counts) > most_statuses) {
    return(with_status_ranks(table, NULL))
  }
  counts <- counts[order(-as.double(counts$rows), as.character(counts$lsv_status)), ]
  # `if_else()` would give NULL for a status that is NULL.
  cases <- lapply(seq_len(nrow(counts))[-1], function(place) {
    value <- counts$lsv_status[place]
    if (is.factor(value)) value <- as.character(value)
    call("~", if (is.na(value)) quote(is.na(lsv_status)) else call("%in%", quote(lsv_status), value), place)
  })
  rank <- if (length(cases) > 0) as.call(c(quote(case_when), cases, quote(TRUE ~ 1L))) else 1L
  list(table = table, rank = rank, rows = as.double(counts$rows))
}

# The chance of being drawn in each stratum: each gets as many of the `size` rows, or all its own `rows`.
drawing_chances <- function(rows, size) {
  sorted <- sort(rows)
  most <- max((size - cumsum(c(0, sorted))[seq_along(sorted)]) / rev(seq_along(sorted)))
  pmin(most / rows, 1)
}

# SQL for a whole number of each row's own. Spark numbers only ordered rows, and those on one machine.
row_numbers <- function(connection, order) {
  if (is.null(order) && inherits(connection, c("spark_connection", "Spark SQL"))) {
    return("SHIFTRIGHTUNSIGNED(XXHASH64(MONOTONICALLY_INCREASING_ID()), 11)")
  }
  by <- if (!is.null(order)) paste("ORDER BY", dbplyr::escape(dbplyr::ident(order), con = connection))
  paste0("CAST(ROW_NUMBER() OVER (", by, ") AS BIGINT)")
}

# The rows of `table` that are drawn. A cubic with random coefficients, modulo a prime, makes any four rows' numbers
# independent and uniform. Its products fit in 64 bits, so that every engine gives the same.
drawn_rows <- function(table, strata, chances, order = NULL) {
  prime <- 2^31 - 1
  step <- function(sum, coefficient) sprintf("(%s * (lsv_row %% %.0f) + %s) %% %.0f", sum, prime, coefficient, prime)
  hash <- Reduce(step, sprintf("%.0f", sample.int(prime - 1, 4)))
  limits <- paste(sprintf("WHEN %d THEN %.0f", strata, ceiling(chances * prime)), collapse = " ")
  table <- dplyr::mutate(table, lsv_row = !!dbplyr::sql(row_numbers(table$src$con, order)))
  dplyr::filter(dplyr::collapse(table), !!dbplyr::sql(paste(hash, "< CASE lsv_stratum", limits, "END")))
}

# The drawn `rows` with their `lsv_stratum`, and for each of the `strata` its number of `units`.
draw_units <- function(table, id, size) {
  units <- dplyr::summarise(
    dplyr::group_by(table, !!as.symbol(id)), lsv_top = !!dbplyr::sql("MAX(lsv_stratum)"),
    lsv_size = !!dbplyr::sql("COUNT(*)")
  )
  units <- dplyr::collapse(dplyr::rename(dplyr::collapse(units), lsv_stratum = "lsv_top"))
  counts <- dplyr::collect(dplyr::summarise(
    dplyr::group_by(units, !!quote(lsv_stratum)), units = !!dbplyr::sql("COUNT(*)"),
    rows = !!dbplyr::sql("SUM(lsv_size)")
  ))
  strata <- as.integer(counts$lsv_stratum)
  drawn <- drawn_rows(units, strata, drawing_chances(as.double(counts$rows), size), id)
  rows <- dplyr::inner_join(dplyr::select(table, !"lsv_stratum"), drawn, by = id)
  list(rows = rows, strata = strata, units = as.double(counts$units))
}

# The sample as `data`, with the `weights` that make it stand for the table.
draw_sample <- function(counted, columns, id, size) {
  table <- dplyr::mutate(counted$table, lsv_stratum = !!counted$rank)
  table <- dplyr::collapse(dplyr::select(table, !!!lapply(c(columns, "lsv_stratum"), as.symbol)))
  strata <- seq_along(counted$rows)
  drawn <- if (is.null(id)) {
    list(rows = drawn_rows(table, strata, drawing_chances(counted$rows, size)), strata = strata, units = counted$rows)
  } else {
    draw_units(table, id, size)
  }
  data <- dplyr::collect(dplyr::select(drawn$rows, !!!lapply(c(columns, "lsv_stratum", "lsv_row"), as.symbol)))
  data <- as.data.frame(data[order(as.double(data$lsv_row)), ])
  own <- match(as.integer(data$lsv_stratum), drawn$strata)
  counts <- tabulate(own[!duplicated(as.double(data$lsv_row))], length(drawn$strata))
  list(data = data[columns], weights = (drawn$units / counts)[own])
}

# Some rows for each of the database's three answers to `subset`, which is in `lsv_kept`.
subset_probes <- function(table, subset) {
  table <- dplyr::mutate(table, lsv_kept = !!call("if_else", subset, 1L, 0L))
  table <- dplyr::select(table, !!!lapply(c(intersect(all.vars(subset), colnames(table)), "lsv_kept"), as.symbol))
  do.call(rbind, lapply(c("= 1", "= 0", "IS NULL"), function(answer) {
    own <- dplyr::filter(dplyr::collapse(table), !!dbplyr::sql(paste("lsv_kept", answer)))
    as.data.frame(dplyr::collect(utils::head(own, 2000)))
  }))
}

# SQL divides whole numbers, and treats NULL, by other rules than R's.
check_subset <- function(probes, subset) {
  kept <- tryCatch(rlang::eval_tidy(subset, probes), error = function(error) NULL)
  if (length(kept) == nrow(probes) && any(kept %in% TRUE != probes$lsv_kept %in% 1)) {
    fail(
      "The database chooses other rows for {.arg subset} than R does, as it treats missing values or types otherwise.",
      i = "Say what is to happen to those with {.fn is.na}, or choose the rows with {.fn dplyr::filter}."
    )
  }
}

refuse_lazy <- function(data, name) {
  if (is_lazy(data)) {
    fail("Here {.arg {name}} cannot be a table in a database.", i = "Read its rows with {.fn dplyr::collect}.")
  }
}

check_drawable <- function(who, rows, size) {
  way_out <- "Or read all rows, with {.code options(localsurv.sample_rows = Inf)}."
  if (is.null(who) || isFALSE(who$robust)) {
    fail(
      "The table has {with_commas(rows)} rows, and a sample of {with_commas(size)} needs robust errors.",
      i = "Filter the table, or use a fit with those errors.", i = way_out
    )
  }
  id <- if (!is.null(who$labels$id)) rlang::quo_get_expr(who$labels$id)
  if (!is.null(id) && !is.symbol(id)) {
    fail("To draw units, {.arg id} must be a column of the table.", i = "Add it with {.fn dplyr::mutate}.", i = way_out)
  }
  if (!is.null(id)) as.character(id)
}

# Kish's scale would count the events, which are all kept, as a fraction each, and a flexible fit would shrink as if
# there were that few. So the weights add up to the equal rows that would show the share of events as well, and the
# events count no more than they are worth alone.
with_event_scale <- function(frame) {
  weights <- frame$weights
  share <- stats::weighted.mean(frame$status, weights)
  if (share > 0 && share < 1) {
    events <- weights[frame$status == 1]
    scale <- min(
      share * (1 - share) * sum(weights) / sum((weights * (frame$status - share))^2), sum(events) / sum(events^2)
    )
    frame$weights <- weights * scale
    frame$description$weight_scale <- frame$description$weight_scale * scale
  }
  frame
}

# `read_frame()` for a lazy table.
read_lazy_frame <- function(formula, table, weights, subset, na_action, extra, read_terms, who, takes) {
  size <- check_number(getOption("localsurv.sample_rows", 2e5), "options(localsurv.sample_rows)", 99, finite = FALSE)
  table <- dplyr::ungroup(table)
  labels <- unlist(lapply(who$labels, all.vars))
  formula <- expand_dot(formula, table, labels)
  columns <- intersect(colnames(table), c(all.vars(formula), all.vars(extra), labels, all.vars(weights)))
  absent <- Filter(function(name) !exists(name, environment(formula) %||% globalenv()), all.vars(formula))
  absent <- c(setdiff(absent, columns), if (length(columns) == 0) all.vars(formula))
  if (length(absent) > 0) {
    fail("The table has no column {.var {unique(absent)}}.", i = "Its columns are {name_some(colnames(table), 20)}.")
  }
  way_out <- "Compute the status and the subset with {.fn dplyr::mutate} and {.fn dplyr::filter} first."
  if (!is.null(subset) && !rlang::quo_is_missing(subset) && !rlang::quo_is_null(subset)) {
    check_subset(in_database(subset_probes(table, subset), way_out), subset)
    table <- dplyr::filter(table, !!subset)
  }
  counted <- in_database(with_status_ranks(table, lazy_status(formula)), way_out)
  read <- function(data, weights, who) {
    read_frame(formula, data, weights, NULL, na_action, extra, read_terms, who, takes)
  }
  if (sum(counted$rows) <= size) {
    return(read(as.data.frame(dplyr::collect(dplyr::select(table, !!!lapply(columns, as.symbol)))), weights, who))
  }

  id <- check_drawable(who, sum(counted$rows), size)
  drawn <- in_database(draw_sample(counted, columns, id, size), "Draw the rows yourself, and give their weights.")
  given <- row_choice(weights, NULL, drawn$data, nrow(drawn$data))$weights %||% 1
  frame <- read(drawn$data, rlang::quo(!!(given * drawn$weights)), replace(who, "robust", TRUE))
  frame <- with_event_scale(frame)
  events <- drawn$weights[frame$rows][frame$status == 1]
  frame$description$drawn <- c(
    rows = nrow(drawn$data), of_rows = sum(counted$rows), events = length(events), of_events = sum(events)
  )
  frame
}

drawn_line <- function(fit) {
  drawn <- as.list(fit[["drawn"]])
  if (length(drawn) > 0) {
    share <- 100 * drawn$events / drawn$of_events
    share <- if (drawn$events == drawn$of_events) "all" else paste0(format(share, digits = 3), "%")
    paste(with_commas(drawn$rows), "of the table's", with_commas(drawn$of_rows), "rows, with", share, "of its events")
  }
}
