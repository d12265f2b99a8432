#' Why a unit is at risk
#'
#' Splits each row's risk by `time`, less that of the average fitted row, among its covariates, by Shapley's rule: a
#' covariate's contribution is what the risk gains as it moves from the average row's value to the row's own, on average
#' over all orders in which the covariates might move. The contributions add up to that difference. They say what the
#' model does, and not what would happen if the covariate were changed.
#'
#' The average row has the mean of each number, and the commonest level of each factor, of each number with two values,
#' and of the strata. It is in a new group of a random intercept. Its risk is not the mean of the rows' risks. To
#' explain against that, give some fitted rows as `reference`; each takes as long as the one.
#'
#' Terms of one variable, such as `age` and `I(age^2)`, count as one covariate, and so do all strata. With up to 12
#' covariates the contributions are exact. With more, they come from a fixed sample of orders, each also taken in
#' reverse; they still add up, and the column `std.error` has their small error.
#'
#' @param fit A fit from [localcox()], [localsurv()], [localaft()] or [recalibrate_fit()].
#' @param newdata A data frame with the rows to explain. By default, the fitted rows.
#' @param time,times A number or `difftime`: the time by which the risk counts, under either name.
#' @param cause A string or number: under competing risks, the cause whose risk is explained.
#' @param reference A data frame with one row or more to stand in place of the average row, or `NULL`.
#' @param x A result of `explain_fit()`.
#' @param digits A whole number: the digits to print.
#' @param ... For `plot()`, further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `row`, `covariate`, `value` (as text) and `contribution`. A row without a risk
#'   has `NA`. `$average` is the risk of the average row, `$reference` its covariates, and `$risk` each row's risk.
#' @examples
#' gbsg <- survival::gbsg
#' fit <- localcox(Surv(rfstime, status) ~ age + size + grade + nodes + pgr + hormon, data = gbsg)
#' one <- explain_fit(fit, gbsg[12, ], time = 1826)
#' one
#' plot(one)
#' plot(explain_fit(fit, gbsg, time = 1826))
#' @export
explain_fit <- function(fit, newdata, time, cause = NULL, reference = NULL, times) {
  fit <- check_fitted(fit)
  if (!missing(times)) time <- times
  if (missing(time)) {
    fail("{.arg time} is needed.", i = "Give the time by which the risk counts, as in {.code time = 5}.")
  }
  if (length(fit$covariates) == 0) {
    fail("The fit has no covariates.", i = "Put some on the right side of its formula.")
  }
  cause <- check_cause(cause, fit$response, is_needed = TRUE)
  question <- core_question(check_time(time, "time", fit$response), "risk", cause = cause)
  is_fitted <- missing(newdata) || is.null(newdata)
  points <- if (is_fitted) sample_points(fit, fitted_rows(fit)) else read_points(fit, newdata)
  players <- read_players(fit)
  check_size(8 * count_points(points) * length(players), "Explain fewer rows at a time.")
  references <- if (is.null(reference)) average_point(fit) else read_points(fit, reference)
  averages <- without_cautions(predict_rows(fit, references, question)$estimate)
  if (length(averages) == 0 || anyNA(averages)) {
    fail("The fit has no risk for the row to compare with.", i = "Give complete rows of the data as {.arg reference}.")
  }
  risks <- c(predict_rows(fit, points, question)$estimate)
  found <- shapley_values(fit, points, which(!is.na(risks)), references, players, question)
  found$values <- adding_up_to(risks - mean(averages), found$values, fit)
  table <- data.frame(
    row = rep(seq_along(risks), each = length(players)), covariate = rep(names(players), length(risks)),
    value = c(t(player_values(fit, points, players))), contribution = c(found$values)
  )
  table$std.error <- if (any(found$errors > 0, na.rm = TRUE)) c(found$errors)
  title <- paste0(
    "Risk", if (!is.null(cause)) paste(" of", quote_some(fit$response$states[cause])), " by ", time_label(fit$response),
    " = ", name_times(question$at)
  )
  new_table(
    table, "fit_explanation", title, average = mean(averages), risk = risks, is_average = is.null(reference),
    reference = list2DF(Map(decode, fit$covariates, point_columns(references))),
    shown = if (length(averages) == 1) c(player_values(fit, references, players)),
    codes = points$covariates[, vapply(players, `[`, "", 1), drop = FALSE]
  )
}

# Among many events, `predict()` has about seven digits of an incidence, and the contributions have all.
adding_up_to <- function(totals, values, fit) {
  if (!inherits(fit, "localcox") || !is_competing(fit) || sum(fit$sample$status) <= many_events) {
    return(values)
  }
  gaps <- totals - colSums(values)
  scales <- ifelse(abs(gaps) < 1e-6, gaps / pmax(colSums(abs(values)), 1e-6), 0)
  values + abs(values) * rep(scales, each = nrow(values))
}

# The covariates that move together, named as users know them.
read_players <- function(fit) {
  names <- names(fit$covariates)
  variables <- names(Filter(is.atomic, fit$variables))
  sources <- vapply(fit$covariates, function(own) {
    used <- if (is.symbol(own$expression)) as.character(own$expression) else all.vars(own$expression)
    if (length(used) == 1) used else own$name
  }, "")
  sources <- ifelse(sources %in% variables, sources, names)
  strata <- sources[covariate_scales(fit$covariates) == "stratum"]
  sources[sources %in% strata] <- toString(unique(strata))
  players <- split(names, factor(sources, unique(sources)))
  is_single <- lengths(players) == 1 & !vapply(players, `[`, "", 1) %in% random_covariates(fit)
  names(players)[is_single] <- unlist(players[is_single])
  players
}

average_point <- function(fit) {
  point <- typical_point(fit)
  is_binary <- function(values) length(few_values(values, 2)) == 2
  for (name in setdiff(names(Filter(is_binary, fit$sample$covariates)), random_covariates(fit))) {
    point$covariates[, name] <- commonest_levels(fit, name)[1]
  }
  keys <- stratum_keys(fit, fit$sample$covariates)
  if (!is.null(keys)) {
    row <- match(sort(unique(keys))[which.max(rowsum(fit$sample$frequency, keys))], keys)
    is_stratum <- covariate_scales(fit$covariates) == "stratum"
    point$covariates[, is_stratum] <- vapply(fit$sample$covariates[is_stratum], `[`, 0, row)
  }
  point
}

# A matrix of text, with a column for each player.
player_values <- function(fit, points, players) {
  as_text <- function(values) {
    distinct <- unique(values)
    text <- if (is.numeric(distinct)) as.character(ifelse(abs(distinct) < 1e4, signif(distinct, 4), round(distinct)))
    (text %||% as.character(distinct))[match(values, distinct)]
  }
  of_covariate <- function(name) as_text(decode(fit$covariates[[name]], unname(points$covariates[, name])))
  columns <- Map(function(name, covariates) {
    if (length(covariates) == 1) {
      return(of_covariate(covariates))
    }
    if (!is.null(points$variables[[name]])) {
      return(as_text(points$variables[[name]]))
    }
    if (name %in% covariates) of_covariate(name) else do.call(paste, c(lapply(covariates, of_covariate), sep = ", "))
  }, names(players), players)
  matrix(unlist(columns, use.names = FALSE), count_points(points), length(players))
}

# The matrices `values` and `errors`, with a row for each player and a column for each point, of which some are `known`.
shapley_values <- function(fit, points, known, references, players, question) {
  owners <- stats::setNames(rep(as.double(seq_along(players)), lengths(players)), unlist(players))
  columns <- design_owners(fit, owners)
  values <- matrix(NA_real_, length(players), count_points(points))
  sums <- list(values = values, errors = values)
  if (length(known) == 0) {
    return(sums)
  }
  points <- take_points(points, known)
  add <- function(sums, row) {
    reference <- take_points(references, row)
    found <- if (is.null(columns)) {
      shapley_by_prediction(fit, points, reference, owners, question)
    } else {
      call_core("explain", list(asked = c(core_query(fit, points), list(
        step = "cox", count = max(owners), reference = core_points(fit, reference), players = columns,
        time = question$at, cause = question$cause %||% 1
      ))), "Explaining")
    }
    # All references share the orders, so their errors add up as they are, at most.
    Map(function(sum, own) sum + own / count_points(references), sums, found[names(sums)])
  }
  found <- Reduce(add, seq_len(count_points(references)), list(values = 0, errors = 0))
  sums$values[, known] <- found$values
  sums$errors[, known] <- found$errors
  sums
}

# For a Cox model, the player of each column of `core_designs()`. NULL if some column has several, or for another model.
design_owners <- function(fit, owners) {
  regression <- fit[["regression"]]
  if (!inherits(fit, "localcox")) {
    return(NULL)
  }
  strata <- names(which(covariate_scales(fit$covariates) == "stratum"))
  sources <- c(
    lapply(regression$ordinary, term_covariates)[column_terms(fit)], regression$lacking, random_covariates(fit),
    list(regression$offsets, strata)
  )
  sources <- lapply(sources, function(names) unique(owners[names]))
  is_product <- length(regression$margins) > 0
  if (!is_product && all(lengths(sources) <= 1)) {
    as.double(c(owners[regression$flexible], vapply(sources, function(own) c(own, 1)[1], 0)))
  }
}

# The work grows as their square.
most_mixed_players <- 300

# Any model: its risk at each point on the way between the reference and each of `points`.
shapley_by_prediction <- function(fit, points, reference, owners, question) {
  count <- max(owners)
  if (count > most_mixed_players) {
    fail(
      "A fit of {count} covariates is explained only if it is a {.fn localcox} in which each term has one of them.",
      i = "Make each written interaction a column of the data, and add up the offsets."
    )
  }
  steps <- call_core("explain", list(asked = list(step = "walk", count = count)), "")$steps
  has_joined <- function(player) cumsum(c(0, steps) == player) %% 2 == 1
  is_in <- vapply(owners[names(fit$covariates)], has_joined, logical(length(steps) + 1))
  explain <- function(rows) {
    own <- points$covariates[rep(rows, each = nrow(is_in)), , drop = FALSE]
    is_out <- !is_in[rep(seq_len(nrow(is_in)), length(rows)), , drop = FALSE]
    own[is_out] <- rep(reference$covariates, each = nrow(own))[is_out]
    worths <- matrix(predict_values(fit, list(covariates = own), question), nrow(is_in))
    if (anyNA(worths)) {
      fail("No data lie in the window of some mix of a row and the average row.", i = empty_window_advice)
    }
    call_core("explain", list(asked = list(step = "values", count = count, worths = worths)), "")
  }
  results <- map_chunks(chunks(count_points(points), 2e6 / length(is_in)), explain, task = "Explaining")
  sapply(c("values", "errors"), function(name) do.call(cbind, lapply(results, `[[`, name)), simplify = FALSE)
}

explanation_fields <- c("average", "reference", "risk")

#' @export
`$.fit_explanation` <- function(x, name) {
  if (name %in% explanation_fields) about(x)[[name]] else .subset2(x, name, exact = FALSE)
}

#' @export
`[[.fit_explanation` <- function(x, i, ...) {
  if (rlang::is_string(i, explanation_fields)) about(x)[[i]] else NextMethod()
}

most_explained_covariates <- 15

# The contributions as a matrix, with a row for each covariate.
contribution_matrix <- function(x) {
  matrix(x$contribution, ncol(about(x)$codes), dimnames = list(unique(x$covariate), NULL))
}

reference_name <- function(x) {
  if (about(x)$is_average) "average row" else "reference"
}

#' @rdname explain_fit
#' @export
print.fit_explanation <- function(x, digits = 3, ...) {
  values <- contribution_matrix(x)
  risks <- if (any(!is.na(x$risk))) signif(range(x$risk, na.rm = TRUE), digits) else NA
  writeLines(c(strwrap(paste0(
    about(x)$title, ": ", paste(unique(risks), collapse = " to "), " for ", count_of(ncol(values), "row"), ", against ",
    signif(x$average, digits), " for the ", reference_name(x), "."
  )), ""))
  if (all(is.na(values))) {
    return(invisible(x))
  }
  sizes <- rowMeans(abs(values), na.rm = TRUE)
  numbers <- if (ncol(values) == 1) {
    data.frame(contribution = values[, 1])
  } else {
    ends <- apply(values, 1, range, na.rm = TRUE)
    data.frame(`mean size` = sizes, lowest = ends[1, ], highest = ends[2, ], check.names = FALSE)
  }
  labels <- data.frame(covariate = rownames(values))
  labels$value <- if (ncol(values) == 1) x$value
  labels[[reference_name(x)]] <- about(x)$shown
  decimals <- max(digits - ceiling(log10(max(sizes, 1e-12))) - 1, digits)
  shown <- utils::head(order(-sizes), most_explained_covariates)
  print(cbind(labels, round(numbers, decimals))[shown, ], row.names = FALSE)
  print_notes(c(
    if (length(sizes) > length(shown)) paste("Not shown:", length(sizes) - length(shown), "smaller ones."),
    if (!is.null(x[["std.error"]])) {
      paste0("From a sample of orders, with errors up to ", signif(max(x$std.error, na.rm = TRUE), 1), ".")
    }
  ))
  invisible(x)
}
