#' Tests of each covariate
#'
#' Tests each term of a fit, given all the others.
#'
#' @section The tests of a Cox fit:
#' * `"effect"`: whether the term matters, on average over time. For a flexible number, four fifths of the level go to
#'   its straight line and the rest to its curvature. So it has nearly the power of `coxph()`'s test where the effect is
#'   straight, and still finds a U-shape. Its statistic is the chi-squared with one degree of freedom that has that
#'   p-value. For an ordinary term it is Wald's test. Beside a written interaction, a flexible covariate is tested at
#'   the mean of its partner, and an ordinary one where that is 0, as in `coxph()`.
#' * `"nonlinear"`: whether a flexible number's effect departs from a straight line, on the scale that the formula gives
#'   it.
#' * `"nonproportional"`: whether the effect changes steadily with time. For an ordinary term it is the test of
#'   [survival::cox.zph()], except with robust variances or intervals, which that test does not allow for.
#' * `"interaction"`: whether the effect depends on the flexible covariates. As many of the strongest are taken as leave
#'   25 events to each product, up to twelve products.
#'
#' The term that is tested is not shrunk, and is made orthogonal to all that is, as in [effect_ratios()]. A test has
#' no row if it does not apply, or if there are too few events or too many levels for it. With under two events for
#' each flexible number or level, only the effects are tested. No p-value allows for how many tests were made, except in
#' a wide fit (see [localcox()]), where each is multiplied by the number of covariates.
#'
#' A [localaft()] fit has Wald's test of each term's slopes, from its bootstrap samples. A kernel fit has no tests.
#'
#' @param object A fit from [localcox()] or [localaft()].
#' @param ... Further [localcox()] fits to the same rows, each nested in the next or in the one before, and all with
#'   `flexible = FALSE`. They are compared by the likelihood ratio.
#' @param cause A string or number: under competing risks, the cause whose hazard is tested. By default, each.
#'
#' @return A data frame with the columns `covariate`, `test`, `statistic`, `df` and `p.value`, and under competing
#'   risks `cause`. Its plot shows the p-values. Of several fits, each row has the terms by which two of them differ.
#' @examples
#' veteran <- survival::veteran
#' anova(localcox(Surv(time, status) ~ karno + celltype + age + linear(trt), data = veteran))
#'
#' small <- localcox(Surv(time, status) ~ karno, data = veteran, flexible = FALSE)
#' anova(small, update(small, . ~ . + celltype))
#' @importFrom stats anova
#' @export
anova.localcox <- function(object, ..., cause = NULL) {
  fit <- check_estimated(object)
  others <- list(...)
  # Other methods take `test = "Chisq"`, which is what this one does.
  others <- others[rlang::names2(others) != "test"]
  if (length(others) > 0) {
    return(test_table(likelihood_ratio_tests(c(list(fit), others)), "Likelihood-ratio tests:"))
  }
  tests <- cox_tests(fit, check_cause(cause, fit$response))
  test_table(tests[names(tests) != "partner"], "Tests of each term, given the others:", choice_note(fit))
}

#' @rdname anova.localcox
#' @export
anova.localaft <- function(object, ...) {
  if (...length() > 0) {
    fail("Accelerated fits have no likelihood to compare.", i = "Call {.fn anova} on the larger fit alone.")
  }
  fit <- check_estimated(object)
  # A fit of format 1 has a term for each covariate, and no `regression`.
  labels <- if (is.null(fit[["regression"]])) {
    attr(point_design(fit, typical_point(fit)), "covariate")
  } else {
    term_labels(fit)[column_terms(fit)]
  }
  covariance <- stats::vcov(fit)
  columns <- split(seq_along(labels), factor(labels, unique(labels)))
  statistics <- vapply(columns, function(own) {
    slopes <- fit$coefficients[own]
    tryCatch(sum(slopes * solve(covariance[own, own], slopes)), error = function(error) NA_real_)
  }, 0)
  tests <- chi_squared_table(names(columns), "effect", statistics, lengths(columns))
  test_table(tests, "Tests of each term, given the others:")
}

#' @rdname anova.localcox
#' @export
anova.localsurv <- function(object, ...) {
  fail(
    "A kernel fit has no terms to test.",
    i = "Use {.fn localcox} on the same formula, or {.fn test_curves} to compare groups."
  )
}

test_table <- function(tests, title, notes = NULL) {
  new_table(tests, "covariate_tests", title, notes)
}

chi_squared_table <- function(covariate, test, statistic, df) {
  p_value <- stats::pchisq(statistic, df, lower.tail = FALSE)
  data.frame(covariate, test = rep(test, length(covariate)), statistic, df = as.double(df), p.value = p_value)
}

term_labels <- function(fit) {
  label <- function(factor) {
    if (is.null(factor$call)) factor$covariates else factor[["label"]] %||% sub("[0-9]+$", "", factor$names[1])
  }
  unname(vapply(fit$regression$ordinary, function(term) paste(vapply(term, label, ""), collapse = ":"), ""))
}

# The table of `anova()`, with the `partner` that adds most to an interaction.
cox_tests <- function(fit, cause = NULL) {
  causes <- chosen_causes(fit, cause)
  core_tests(fit, cox_effects(fit, list(terms = column_terms(fit)), causes)$causes, causes)
}

# That table from the core's `answers` for these `causes`, in the order of the formula.
core_tests <- function(fit, answers, causes) {
  flexible <- fit$regression$flexible
  labels <- c(flexible, term_labels(fit))
  firsts <- c(flexible, vapply(fit$regression$ordinary, function(term) term_covariates(term)[1], ""))
  is_product <- c(logical(length(flexible)), lengths(fit$regression$ordinary) > 1)
  places <- match(firsts, names(fit$covariates)) + length(fit$covariates) * is_product
  tables <- Map(function(answer, cause) {
    tests <- answer$tests
    table <- data.frame(
      covariate = labels[tests$term], test = tests$test, statistic = tests$statistic, df = tests$df,
      p.value = tests$p_value, partner = flexible[tests$partner]
    )
    table$cause <- rep(fit$response$states[cause], nrow(table))
    table[order(places[tests$term], tests$term), ]
  }, answers, causes)
  table <- allow_for_choice(do.call(rbind, tables), fit)
  structure(table, row.names = seq_len(nrow(table)))
}

likelihood_ratio_tests <- function(fits) {
  for (fit in fits) {
    if (!is_plain_cox(fit)) {
      fail(
        "Only fits of {.fn localcox} without flexible terms have likelihoods that can be compared.",
        i = "Call {.fn anova} on the larger fit alone, or fit all with {.code flexible = FALSE}."
      )
    }
    if (!is.null(check_fitted(fit)$sample$clusters) || has_random_intercepts(fit)) {
      fail(
        "The likelihood ratio takes the rows as independent.",
        i = "To test a covariate, call {.fn anova} on the larger fit alone.",
        i = if (has_random_intercepts(fit)) "A random intercept has no test. {.fn summary} gives its size."
      )
    }
  }
  do.call(rbind, Map(function(first, second) {
    pair <- list(first, second)
    ranks <- vapply(pair, function(fit) sum(!is.na(fit$coefficients)), 0)
    pair <- pair[order(ranks)]
    check_nested(pair[[1]], pair[[2]], diff(sort(ranks)))
    added <- toString(setdiff(term_labels(pair[[2]]), term_labels(pair[[1]])))
    gain <- as.vector(stats::logLik(pair[[2]])) - as.vector(stats::logLik(pair[[1]]))
    chi_squared_table(added, "likelihood ratio", max(2 * gain, 0), diff(sort(ranks)))
  }, fits[-length(fits)], fits[-1]))
}

of_rows <- function(fit, values) {
  if (!is.null(values)) as.matrix(values)[fitted_rows(fit), , drop = FALSE]
}

check_same_rows <- function(small, large) {
  rows <- function(fit) {
    strata <- of_rows(fit, stratum_keys(fit, fit$sample$covariates))
    list(fitted_outcomes(fit), match(strata, strata), of_rows(fit, fit$sample$frequency / tabulate(fit$sample$place)))
  }
  if (!isTRUE(all.equal(rows(small), rows(large)))) {
    fail(
      "The fits differ in their rows, weights or strata, so their likelihoods cannot be compared.",
      i = "Leave out the rows that lack a covariate of the larger fit, and fit both again."
    )
  }
}

# Whether the `inner` columns are sums of the `outer` ones and a constant.
is_spanned <- function(inner, outer) {
  inner <- scale(inner, scale = FALSE)
  all(colSums(qr.resid(qr(cbind(1, scale(outer, scale = FALSE))), inner)^2) <= 1e-10 * colSums(inner^2))
}

check_nested <- function(small, large, added) {
  check_same_rows(small, large)
  columns <- function(fit) of_rows(fit, ordinary_columns(fit, fit$sample$covariates, length(fit$sample$exit)))
  offsets <- function(fit) of_rows(fit, summed_offsets(fit, fit$sample$covariates)) %||% 0
  if (added == 0 || !is_spanned(cbind(columns(small), offsets(small) - offsets(large)), columns(large))) {
    fail("Neither fit is the other with terms added.", i = "Compare such fits by {.fn AIC}.")
  }
}

#' @rdname anova.localcox
#' @param x A result of `anova()`.
#' @export
plot.covariate_tests <- function(x, ...) {
  table <- as.data.frame(x)
  labels <- paste0(table$covariate, if (length(unique(table$cause)) > 1) paste0(" (", table$cause, ")"))
  rows <- unique(labels[order(table$test != "effect", table$p.value)])
  size <- min(0.9, graphics::par("pin")[2] / (length(rows) + 1) / graphics::par("csi"))
  local_par(list(mai = replace(graphics::par("mai"), 2, max(graphics::strwidth(rows, "inches", cex = size), 0) + 0.3)))
  values <- pmax(table$p.value, 1e-6)
  open_frame(
    xlim = c(min(values, 0.01, na.rm = TRUE), 1), ylim = c(-length(rows) - 0.5, -0.5), log = "x", yaxt = "n", ylab = "",
    xlab = paste0("p-value", if (any(table$p.value < 1e-6, na.rm = TRUE)) ", cut at one in a million"),
    overrides = list(...)
  )
  graphics::axis(2, -seq_along(rows), rows, las = 1, tick = FALSE, cex.axis = size, line = -0.6, gap.axis = -1)
  graphics::abline(h = -seq_along(rows), col = "grey90")
  graphics::abline(v = 0.05, col = "grey60", lty = 2)
  tests <- unique(table$test)
  kind <- match(table$test, tests)
  heights <- -match(labels, rows) - (kind - (length(tests) + 1) / 2) / 8
  graphics::points(values, heights, col = curve_colours(length(tests))[kind], pch = 14 + kind)
  dots <- Map(list, values, heights)
  add_legend(tests, dots, col = curve_colours(length(tests)), pch = 14 + seq_along(tests))
  invisible(x)
}
