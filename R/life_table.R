#' The actuarial life table
#'
#' Counts events and censored rows in the intervals \[start, end). A censored row counts as at risk for half its
#' interval. If the first break is after some exits, the table is conditional on reaching it.
#'
#' @param formula A formula with `Surv(time, status)` on the left. On the right stands `1`, or variables whose
#'   combinations each get a table.
#' @param data A data frame.
#' @param breaks A rising numeric or `difftime` vector: the ends of the intervals, of which the last may be `Inf`.
#'   By default, about ten round ones.
#' @param weights A numeric vector, or a column of `data`: how many units each row stands for.
#' @param x A result of `life_table()`.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `start`, `end`, `entering`, `events`, `censored`, `at.risk`, `surv` (at
#'   `end`) and its `std.err`. With groups, `group` comes first. The plot shows `surv` with two standard errors.
#' @examples
#' table <- life_table(Surv(time, status) ~ sex, data = survival::lung, breaks = 200 * 0:5)
#' table
#' plot(table)
#' @export
life_table <- function(formula, data, breaks, weights) {
  rows <- read_rows(formula, if (!missing(data)) data, rlang::enquo(weights))
  refuse_interval(rows, "life_table", "Use {.code localsurv(... ~ 1)} for Turnbull's estimate.")
  if (rows$response$type == "truncated") {
    fail(
      "{.fn life_table} does not take left-truncated data.",
      i = "Use {.fn localsurv}, which allows for entry times."
    )
  }
  breaks <- if (missing(breaks)) round_breaks(last_time(rows)) else check_times(breaks, "breaks", rows$response)
  if (length(breaks) < 2 || is.unsorted(breaks, strictly = TRUE)) {
    fail("{.arg breaks} must be at least two times, in rising order.")
  }
  groups <- life_table_groups(rows)
  tables <- lapply(groups, function(members) {
    sample <- c(lapply(rows$sample[c("exit", "status", "frequency")], `[`, members), list(covariates = list()))
    counts <- call_core("life-table", list(sample = sample, breaks = as.double(breaks)), "Counting")
    data.frame(
      start = breaks[-length(breaks)], end = breaks[-1], stats::setNames(counts, chartr("_", ".", names(counts)))
    )
  })
  table <- do.call(rbind, unname(tables))
  if (length(rows$covariates) > 0) {
    table <- cbind(group = rep(names(groups), each = length(breaks) - 1), table)
  }
  notes <- c(if (rows$sample$exit[1] < breaks[1]) paste0("Given survival to ", breaks[1], "."), dropped_note(rows))
  new_table(
    table, "life_table", "Actuarial life table, with survival at the end of each interval:", notes,
    response = rows$response
  )
}

# The last interval is open on the right, so it must end after the last time.
round_breaks <- function(last) {
  pretty(c(0, if (last > 0) 1.001 * last else 1), 10)
}

# The sample's rows for each combination of the covariates, by its label.
life_table_groups <- function(rows) {
  columns <- rows$sample$covariates
  if (length(columns) == 0) {
    return(list(seq_along(rows$sample$exit)))
  }
  for (covariate in Filter(is_numeric_covariate, rows$covariates)) {
    if (length(unique(columns[[covariate$name]])) > 20) {
      fail("{.var {covariate$name}} has too many values to form groups.", i = "Group it first, with {.fn cut}.")
    }
  }
  codes <- lapply(unname(columns), function(column) match(column, sort(unique(column))))
  groups <- split(seq_along(rows$sample$exit), codes, drop = TRUE, lex.order = TRUE)
  firsts <- sample_points(rows, vapply(groups, `[`, 0L, 1))
  stats::setNames(groups, point_labels(rows, list(covariates = firsts$covariates)))
}

#' @rdname life_table
#' @export
plot.life_table <- function(x, ...) {
  table <- x[is.finite(x$end) & x$entering > 0, ]
  groups <- split(table, factor(table$group %||% rep("", nrow(table)), unique(table$group %||% "")))
  limits <- function(group) {
    list(lower = pmax(group$surv - 2 * group$std.err, 0), upper = pmin(group$surv + 2 * group$std.err, 1))
  }
  open_frame(
    xlim = range(x$start[1], table$end), ylim = range(1, limits(table)), xlab = time_label(about(x)$response),
    ylab = "Survival probability, with 2 standard errors", overrides = list(...)
  )
  colours <- curve_colours(length(groups))
  paths <- lapply(groups, function(group) list(x = c(x$start[1], group$end), y = c(1, group$surv)))
  for (index in seq_along(groups)) {
    band <- limits(groups[[index]])
    draw_ribbon(paths[[index]]$x, c(1, band$lower), c(1, band$upper), colours[index])
    graphics::lines(paths[[index]], type = "o", pch = 19, lwd = 2, col = colours[index])
  }
  if (length(groups) > 1) add_legend(names(groups), paths, col = colours, lwd = 2, pch = 19)
  invisible(x)
}
