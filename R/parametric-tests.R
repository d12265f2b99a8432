# The tests of a parametric fit: of its terms, against a smaller fit, and of its law.

#' @rdname summary.parametric_aft
#' @export
anova.parametric_aft <- function(object, ...) {
  fit <- check_estimated(object)
  others <- list(...)
  others <- others[rlang::names2(others) != "test"]
  if (length(others) > 0) {
    fits <- c(list(fit), others)
    return(test_table(do.call(rbind, Map(compare_laws, fits[-length(fits)], fits[-1])), "Likelihood-ratio tests:"))
  }
  terms <- law_terms(fit)
  tests <- lapply(names(terms), function(part) {
    owners <- rep(seq_along(terms[[part]]), term_widths(fit, terms[[part]]))
    lapply(unique(owners), function(term) {
      test <- c(location = "effect", shape = "shape", cure = "cure")[[part]]
      data.frame(covariate = names(terms[[part]])[term], test, test_columns(fit, part, owners == term))
    })
  })
  table <- do.call(rbind, unlist(tests, recursive = FALSE)) %||% chi_squared_table(character(), "", 0[0], 0[0])
  test_table(table, "Tests of each term, given the others:", if (is_competing(fit)) "Each is for all causes together.")
}

# The test that the columns `is_tested` of one `part` are not needed.
test_columns <- function(fit, part, is_tested) {
  law <- fit$law
  places <- which(estimate_parts(law) == part)[c(FALSE, is_tested)]
  if (length(places) == 1) {
    # As `summary()` has it.
    p_value <- law_contrasts(fit, rbind(as.double(seq_along(law$estimates) == places)), NULL, TRUE)$p_value
    return(list(statistic = stats::qchisq(max(p_value, 1e-300), 1, lower.tail = FALSE), df = 1, p.value = p_value))
  }
  if (!is.null(fit$sample$clusters)) {
    return(law_test(fit, list(kind = "zero", places = places - 1)))
  }
  parts <- law_columns(fit)
  parts[[part]] <- parts[[part]][, !is_tested, drop = FALSE]
  test_against(fit, fit_law(fit, parts))
}

law_test <- function(fit, hypothesis) {
  call_core("law-tests", list(model = core_model(fit), hypotheses = list(hypothesis)), "Testing")
}

# `smaller` is a law that is nested in the fit's.
test_against <- function(fit, smaller) {
  added <- as.double(length(fit$law$estimates) - length(smaller$estimates))
  law_test(fit, list(kind = "smaller", log_likelihood = smaller$log_likelihood, added = added))
}

compare_laws <- function(first, second) {
  pair <- lapply(list(first, second), check_fitted)
  if (!all(vapply(pair, is_parametric, TRUE))) {
    fail("Only fits of {.fn localaft} with a {.arg dist} can be compared with this one.", i = "Give each one.")
  }
  pair <- pair[order(vapply(pair, function(fit) length(fit$law$estimates), 0))]
  check_same_rows(pair[[1]], pair[[2]])
  parts <- lapply(pair, function(fit) lapply(law_columns(fit), of_rows, fit = fit))
  is_within <- function(part) is_spanned(parts[[1]][[part]], parts[[2]][[part]])
  is_nested <- all(
    pair[[1]]$law$form$family == pair[[2]]$law$form$family, names(parts[[1]]) %in% names(parts[[2]]),
    "shape" %in% names(parts[[2]]) || pair[[1]]$law$form$log_shape == pair[[2]]$law$form$log_shape,
    length(pair[[1]]$law$estimates) < length(pair[[2]]$law$estimates)
  )
  if (!is_nested || !all(vapply(names(parts[[1]]), is_within, TRUE))) {
    fail("Neither fit is the other with terms added.", i = "Compare such fits by {.fn AIC}.")
  }
  if (is.null(parts[[1]]$cure) != is.null(parts[[2]]$cure)) {
    fail(
      "A fit without a cure has it at its limit of 0, where the usual test does not hold.",
      i = "See whether {.code confint(fit, \"cure\")} reaches 0, or use {.fn AIC}."
    )
  }
  terms <- function(fit) {
    unlist(Map(function(part, own) c(part, names(own)), names(law_terms(fit)), law_terms(fit)), use.names = FALSE)
  }
  added <- setdiff(terms(pair[[2]]), terms(pair[[1]]))
  data.frame(
    covariate = if (length(added) > 0) toString(added) else "shape or cure", test = "likelihood ratio",
    test_against(pair[[2]], pair[[1]]$law)
  )
}

most_stress_levels <- 12

# For each row of the sample, the number of its combination of the covariates; or NULL if there are many.
stress_levels <- function(fit, most = most_stress_levels) {
  codes <- lapply(fit$sample$covariates, function(own) match(own, few_values(own, most)))
  keys <- Reduce(function(keys, own) keys * (most + 1) + own, codes, numeric(length(fit$sample$exit)))
  levels <- if (!anyNA(keys)) few_values(keys, most)
  if (!is.null(levels)) match(keys, levels)
}

# The `table` of `check_fit()`, and its `verdict`.
check_law <- function(fit) {
  if (count_events(fit$sample) < length(fit$law$estimates) + 3) {
    none <- data.frame(check = "law", statistic = NA_real_, df = NA_real_, p.value = NA_real_)
    return(list(table = none, verdict = "There are too few failures to test the law."))
  }
  parts <- law_columns(fit)
  levels <- stress_levels(fit)
  with_part <- function(part, columns) test_larger(fit, replace(parts, part, list(columns)))
  tests <- Filter(length, list(
    law = law_test(fit, list(kind = "law")),
    `held shape` = if (is.null(parts$shape)) with_part("shape", parts$location[, 0, drop = FALSE]),
    `common shape` = if (identical(ncol(parts$shape), 0L) && !(is.null(levels) && is_crowded(fit, parts$location))) {
      with_part("shape", if (is.null(levels)) shape_columns(fit, parts$location) else level_columns(fit, levels, 2))
    },
    relation = if (!is.null(levels)) with_part("location", cbind(parts$location, level_columns(fit, levels, 1)))
  ))
  table <- data.frame(check = names(tests), do.call(rbind, lapply(tests, as.data.frame)))
  is_rejected <- (table$p.value < 0.05) %in% TRUE
  law <- law_names[[fit$dist]]
  verdicts <- rbind(
    law = paste("The", law, c("law is not rejected.", "law is rejected at the 5% level: its probability plot bends.")),
    `held shape` = c("The data agree with the shape that is held.", "The data reject the shape that is held."),
    `common shape` = c(
      "One shape serves all units.",
      "The shape is not common to all units, as when a stress brings on another mode. Give `shape` a formula."
    ),
    relation = c(
      "The lives at the levels follow the formula.",
      "The lives at the levels stray from the formula, so do not extrapolate by it."
    )
  )
  list(table = table, verdict = c(paste(verdicts[cbind(match(table$check, rownames(verdicts)), 1 + is_rejected)],
                                        collapse = " "), law_ranking(fit, parts)))
}

# Among many slopes with few failures for each, the test of a common shape rejects a quarter of right ones.
is_crowded <- function(fit, columns) {
  ncol(columns) > 3 && count_events(fit$sample) < 10 * ncol(columns) * max(length(fit$response$states), 1)
}

# What the shape is tested against. With a shape of its own for each of many columns, the test would reject too often,
# so then it is the fitted log life, of each cause.
shape_columns <- function(fit, columns) {
  slopes <- matrix(fit$law$estimates, ncol(fit$law$design))[1 + seq_len(ncol(columns)), , drop = FALSE]
  if (ncol(columns) > max(ncol(slopes), 2)) columns %*% slopes else columns
}

# Indicators of the levels that have `least` failures of each cause, but for the first of those.
level_columns <- function(fit, levels, least) {
  causes <- fit$sample$causes %||% fit$sample$status
  failures <- rowsum(fit$sample$frequency * outer(causes, seq_len(max(causes)), "=="), levels)
  outer(levels, which(apply(failures >= least, 1, all))[-1], "==") + 0
}

# The test of the fit against a law with more columns in its `parts`, less those that add nothing among the failures.
# NULL if there is none.
test_larger <- function(fit, parts) {
  parts <- sapply(intersect(c("location", "shape", "cure"), names(parts)), function(part) {
    failed <- parts[[part]][fit$sample$status == 1, , drop = FALSE]
    basis <- qr(cbind(1, centred(failed, colMeans(failed))))
    parts[[part]][, union(seq_along(fit$law$centres[[part]]), basis$pivot[seq_len(basis$rank)][-1] - 1), drop = FALSE]
  }, simplify = FALSE)
  larger <- fit_law(fit, parts)
  if (length(larger$estimates) > length(fit$law$estimates) && !any(larger$is_unbounded)) {
    test_against(replace(fit, "law", list(larger)), fit$law)
  }
}

law_ranking <- function(fit, parts) {
  if (is.null(parts$shape)) {
    return(NULL)
  }
  laws <- sapply(setdiff(names(law_names), "exponential"), fit_law, fit = fit, parts = parts, simplify = FALSE)
  deviances <- sort(-2 * vapply(laws, `[[`, 0, "log_likelihood"))
  paste0(
    "AIC above the best law's: ", toString(sprintf("%s %.1f", law_names[names(deviances)], deviances - deviances[1])),
    ".", if (deviances[2] - deviances[1] < 2) " Under 2, the data do not tell laws apart, though far tails may differ."
  )
}
