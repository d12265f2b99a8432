# Cross-validation: the folds, the fits without each, and their risks for it.

# The `units` once for each fold that holds some of them, with those `folds` and each model's `risks`.
cross_validated <- function(models, rows, units, count, asked) {
  if (length(models) > 1) {
    models$against <- on_same_rows(models$against, models$fit, rows)
  }
  shares <- deal_folds(rows, count)
  seeds <- sample.int(.Machine$integer.max, count)
  parts <- lapply(seq_len(count), function(fold) {
    held <- shares$row[shares$fold == fold]
    share <- replace(0 * rows$exit, held, shares$share[shares$fold == fold])
    list(fold = fold, seed = seeds[fold], left = 1 - share, judged = units$row[share[units$row] > 0], share = share)
  })
  # Another package's model may need what only this session has.
  results <- if (all(vapply(models, is_own_fit, TRUE))) {
    map_chunks(parts, judge_fold, fit = list(models = models), asked = asked, task = "Cross-validating")
  } else {
    map_chunks(parts, function(part) judge_fold(part, list(models = models), asked), task = "Cross-validating")
  }
  report_folds(results)
  judged <- lapply(parts, `[[`, "judged")
  units <- lapply(units, `[`, match(unlist(judged), units$row))
  units$weights <- units$weights * unlist(lapply(parts, function(part) part$share[part$judged]))
  units$folds <- rep(as.double(seq_len(count)), lengths(judged))
  c(units, list(risks = bind_fields(lapply(results, `[[`, "risks"), names(models))))
}

# The `share` of each `row` that each `fold` holds out. Like is dealt in turn, by outcome and time, so that the fits
# without each fold differ by little more than they must.
deal_folds <- function(rows, count) {
  weights <- rows$weights
  groups <- rows$clusters %||% rows$units
  outcomes <- rows[["cause"]] %||% rows$status
  is_counted <- is.null(groups) && all(abs(weights - round(weights)) < 1e-9)
  groups <- groups %||% seq_along(weights)
  failing <- if (is_counted) sum(weights[outcomes > 0]) else length(unique(groups[outcomes > 0]))
  if (failing < count) {
    fail(
      "Only {failing} independent unit{?s} or cluster{?s} had an event, too few for {count} folds.",
      i = "Use fewer {.arg folds}, or give {.arg newdata}."
    )
  }
  deal <- function(ranks) {
    turns <- order((seq_along(ranks) - 1) %/% count, stats::runif(length(ranks)))
    replace(ranks, ranks, (turns - 1) %% count + 1)
  }
  if (!is_counted) {
    groups <- match(groups, unique(groups))
    folds <- deal(order(-rowsum(outcomes, groups), rowsum(rows$exit, groups), stats::runif(max(groups))))
    return(list(row = seq_along(groups), fold = folds[groups], share = rep(1, length(groups))))
  }
  weights <- round(weights)
  odd <- rep(seq_along(weights), weights %% count)
  whole <- which(weights >= count)
  row <- c(odd, rep(whole, each = count))
  fold <- c(deal(order(-outcomes[odd], rows$exit[odd], stats::runif(length(odd)))), rep(seq_len(count), length(whole)))
  cells <- (row - 1) * as.double(count) + fold
  held <- rowsum(c(rep(1, length(odd)), rep(weights[whole] %/% count, each = count)), cells, reorder = FALSE)
  first <- !duplicated(cells)
  list(row = row[first], fold = fold[first], share = c(held) / weights[row[first]])
}

# The `risks` of one fold's units from each model, and the `warnings` on the way; or else the `error`.
judge_fold <- function(part, fit, asked) {
  rlang::local_options(cli.progress_show_after = Inf)
  seed <- globalenv()[[".Random.seed"]]
  on.exit(if (!is.null(seed)) assign(".Random.seed", seed, globalenv())) # nolint: object_name_linter. R's own name.
  set.seed(part$seed, "Mersenne-Twister", "Inversion", "Rejection")
  warnings <- character()
  note <- function(warning) {
    warnings <<- union(warnings, gsub("\\s+", " ", c(warning$message, conditionMessage(warning))[1]))
    invokeRestart("muffleWarning")
  }
  predict_held <- function(model) {
    if (!is_own_fit(model)) {
      held <- model$data[match(part$judged, model$rows), , drop = FALSE]
      return(foreign_risks(foreign_without(model, part$left), held, asked))
    }
    points <- sample_points(model, model$sample$place[part$judged])
    trained <- fit_without(model, part$left)
    # A stratum that the other folds lack has no curve.
    keys <- if (!is.null(trained[["regression"]]$strata)) stratum_keys(trained, point_columns(points))
    points$covariates[!keys %in% trained[["regression"]]$strata, ] <- NA
    fit_risks(trained, points, asked)
  }
  risks <- function() withCallingHandlers(suppressMessages(lapply(fit$models, predict_held)), warning = note)
  tryCatch(list(risks = risks(), warnings = warnings), error = function(error) list(error = error))
}

report_folds <- function(results) {
  for (fold in which(lengths(lapply(results, `[[`, "error")) > 0)) {
    fail(
      "The model cannot be fitted without fold {fold} of {length(results)}.",
      i = "If that is for want of rows: merge rare levels or causes, use more {.arg folds}, or give {.arg newdata}.",
      parent = results[[fold]]$error
    )
  }
  warnings <- lapply(results, `[[`, "warnings")
  if (any(lengths(warnings) > 0)) {
    counts <- utils::head(sort(c(table(unlist(warnings))), decreasing = TRUE), 3)
    bullets <- paste0("In {counts[", seq_along(counts), "]}: {names(counts)[", seq_along(counts), "]}")
    caution(
      "The fits gave warnings in {sum(lengths(warnings) > 0)} of {length(results)} folds.",
      stats::setNames(bullets, rep("*", length(bullets))), class = "folds"
    )
  }
}

# The fit to the share that is `left` of each row of its data, with all its choices made anew.
fit_without <- function(fit, left) {
  sample <- fit$sample
  places <- sample$place[left > 0]
  sample$frequency <- sample$frequency / tabulate(sample$place) * c(rowsum(left, sample$place))
  is_whole <- abs(sample$frequency - round(sample$frequency)) < 1e-9 * sample$frequency
  sample$frequency[is_whole] <- round(sample$frequency[is_whole])
  kept <- sort(unique(places))
  sample <- rapply(Filter(Negate(is.null), sample), function(values) values[kept], how = "replace")
  sample$place <- match(places, kept)
  labels <- intersect(c("units", "clusters"), names(sample))
  sample[labels] <- lapply(sample[labels], function(own) as.double(match(own, unique(own))))
  if (!all(seq_len(max(length(fit$response$states), 1)) %in% (sample$causes %||% sample$status))) {
    fail("The other folds have no event{if (is_competing(fit)) ' of some cause'}.")
  }
  fit[c("na.action", "joined", "pieces", "replicates")] <- NULL
  fit[c("sample", "n")] <- list(sample, length(places))
  fit <- if (class(fit)[1] == "localsurv") with_censoring_again(fit, places) else refitted(fit)
  if (is.null(fit[["kernel"]]) || fit$bandwidth_method == "given" || is_recalibrated(fit)) {
    return(fit)
  }
  for (name in attr(fit$bandwidth, "ranked")) fit$covariates[[name]]$scores <- NULL
  with_bandwidth(fit, sub("cells", "cv", fit$bandwidth_method), takes_cells = !inherits(fit, "localaft"))
}

# `places` has the row of the earlier sample for each row of the data that is left.
with_censoring_again <- function(fit, places) {
  old <- fit[["censoring"]]
  model <- if (!is.null(old$terms)) {
    c(old[c("terms", "levels", "contrasts", "assign")], list(
      design = centred(old$design, -old$centre)[places, , drop = FALSE], variables = lapply(old$variables, `[`, places)
    ))
  }
  fit$censoring <- if (rests_on_censoring(fit)) fit_censoring(fit, model)
  fit
}

# Our fit as it is. Another package's model becomes its `call`, and its `data` with the fit's `rows` that they became.
on_same_rows <- function(against, fit, rows) {
  is_same <- function(others, fields = c("entry", "exit", "status", "weights")) {
    isTRUE(all.equal(lapply(others[fields], as.double), lapply(rows[fields], as.double), check.names = FALSE))
  }
  if (is_own_fit(against)) {
    if (!is_same(own_outcomes(against))) fail_other_rows()
    return(against)
  }
  call <- tryCatch(stats::getCall(against), error = function(error) NULL)
  homes <- c(tryCatch(environment(stats::formula(against)), error = function(error) NULL), caller_frame())
  home <- Find(function(home) holds(is.data.frame(eval(call$data, home))), homes)
  if (is.null(home)) {
    fail(
      "{.arg against} cannot be fitted again, because its call has no {.arg data} that can be found.",
      i = "Fit it with {.code data = } a data frame that still exists, or give {.arg newdata}."
    )
  }
  data <- as.data.frame(eval(call$data, home))
  data <- data[subset_rows(eval(call$subset, data, home), nrow(data)), , drop = FALSE]
  frame <- tryCatch(without_cautions(read_outcomes(fit, data)), localsurv_error = fail_other_rows)
  frame$weights <- frame$weights %||% rep(1, length(frame$exit))
  if (!is_same(frame)) fail_other_rows()
  call$subset <- NULL
  pieces <- frame$description[["joined"]] %||% seq_along(frame$exit)
  list(call = call, home = home, data = data[frame$pieces, , drop = FALSE], rows = pieces)
}

fail_other_rows <- function(error = NULL) {
  fail(
    "{.arg against} was not fitted to the same rows, in the same order and with the same weights.",
    i = "Fit both to one data frame, without the rows that either would drop. Or give {.arg newdata}.", parent = error
  )
}

# Where the user called this package from.
caller_frame <- function() {
  is_own <- function(frame) identical(environment(sys.function(frame)), environment(caller_frame))
  sys.frame(sys.parents()[Find(is_own, seq_len(sys.nframe()))])
}

foreign_without <- function(model, left) {
  left <- left[model$rows]
  call <- model$call
  if (any(left > 0 & left < 1)) {
    call$weights <- round((eval(call$weights, model$data, model$home) %||% fail_other_rows()) * left)[left > 0]
  }
  call$data <- model$data[left > 0, , drop = FALSE]
  eval(call, model$home)
}
