#' Test whether survival curves differ
#'
#' Tests that two or more groups have one survival curve, or that one sample has a given curve. To adjust for other
#' covariates, and to say by how much curves differ, use [compare_curves()].
#'
#' @section Methods:
#' * `"logrank"` has most power where hazards are proportional. `"peto"` weights early times more, by the survival, and
#'   `"gehan"` by the number at risk. The first two are [survival::survdiff()]'s with `rho` 0 and 1.
#' * `"weighted-km"` compares the areas under the curves, with Pepe and Fleming's weight.
#' * `"kolmogorov"` takes the largest gap between the curves, and `"smirnov"` the mean of its square. They also find
#'   curves that cross. Their p-values are simulated, and follow [set.seed()].
#'
#' With exit times, censoring may differ between the groups. The last three methods take no entry times.
#'
#' For interval-censored rows, the rank tests use scores from Turnbull's curve of all groups, and Gehan's counts the
#' pairs whose order is certain. `"weighted-km"` then has a bootstrap variance. Gehan's, Kolmogorov's and Smirnov's
#' tests need the groups to be inspected alike.
#'
#' @section Competing risks:
#' With a factor of causes as the status, the test is Gray's (1988): that the groups have one cumulative incidence of
#' the `cause`. `"logrank"` and `"peto"` are those of `cmprsk::cuminc()` with `rho` 0 and 1. To compare the cause's
#' hazards instead, give a status such as `event == "relapse"`.
#'
#' @param formula A formula with a `Surv()` on the left. On the right stand the groups, and `strata()` within which
#'   they are compared; or 1, with `against`.
#' @param data A data frame.
#' @param method A string. See Methods.
#' @param against A function: for one sample, the continuous survival function to test it against.
#' @param B A whole number of simulated samples.
#' @param weights A numeric vector, or a column of `data`. Whole numbers count units. Others are sampling weights, for
#'   which the three rank tests have a robust variance: the log-rank test is then `coxph()`'s robust score test.
#' @param cause A string or number: under competing risks, the cause whose incidences are compared.
#' @param subset A logical or integer vector, which may use the columns of `data`: the rows to take.
#'
#' @return An `htest` object. The `statistic` of the first four methods is a \eqn{\chi^2}{chi-squared}, with its degrees
#'   of freedom as `parameter`.
#' @references Yu, Q. *Survival Analysis*, lecture notes, chapter 6.
#' @examples
#' test_curves(Surv(time, status) ~ trt + strata(celltype), survival::veteran)
#' test_curves(Surv(time, status) ~ celltype, survival::veteran, method = "kolmogorov", B = 500)
#' test_curves(Surv(etime, event) ~ sex, cause = "death", data = transform(
#'   survival::mgus2, etime = ifelse(pstat == 1, ptime, futime),
#'   event = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("censored", "myeloma", "death"))
#' ))
#' test_curves(Surv(time, status) ~ 1, survival::veteran, against = function(t) exp(-t / 130))
#' @export
test_curves <- function(formula, data, method = c("logrank", "gehan", "peto", "weighted-km", "kolmogorov", "smirnov"),
                        against = NULL, B = 2000, weights = NULL, cause = NULL, subset = NULL) {
  method <- check_choice(method)
  B <- check_count(B, "B", least = 19)
  frame <- read_frame(formula, if (!missing(data)) data, rlang::enquo(weights), rlang::enquo(subset), takes = "causes")
  type <- frame$description$response$type
  cause <- check_cause(cause, frame$description$response, is_needed = TRUE)
  is_sampled <- any(frame$weights != round(frame$weights %||% 0))
  check_test(frame, method, against, !is.null(cause), is_sampled)
  # Each row is a unit of its own, and is not merged with its like.
  frame$clusters <- if (is_sampled) as.double(seq_along(frame$exit))
  if (type == "truncated") {
    frame$entry <- tested_entries(frame$entry, method)
  }
  frame$covariates <- test_groups(frame, against)
  sample <- core_sample(order_rows(frame))
  is_distance <- method %in% c("kolmogorov", "smirnov")
  request <- list(
    sample = sample, is_interval = type == "interval", method = method, cause = cause, is_sampled = is_sampled,
    against = if (!is.null(against)) given_curve(against, sample),
    seeds = draw_seeds(if (is_distance | (type == "interval" & method == "weighted-km")) B else 0)
  )
  found <- call_core("test", request, "Testing")
  if (is.na(found$p_value) || all(is.null(against), sample$status == 0)) {
    fail(
      "There is no event at which the groups can be compared.",
      i = "Check the status, and that strata hold several groups.",
      i = if (!is.null(cause)) "If all of a group fail before others of it enter, start later."
    )
  }
  structure(
    list(
      statistic = stats::setNames(found$statistic, if (is_distance) "distance" else "X-squared"),
      parameter = if (!is_distance) c(df = found$df), p.value = found$p_value,
      method = test_name(request, frame$description$response$states[cause], if (is_distance) B),
      data.name = paste0(deparse1(formula), if (length(frame$na.action) > 0) paste0(". ", dropped_note(frame)))
    ),
    class = "htest"
  )
}

# The tests that take counts one unit at a time.
most_tested_units <- 1e7

check_test <- function(frame, method, against, has_causes, is_sampled) {
  is_interval <- frame$description$response$type == "interval"
  is_rank <- all(method %in% c("logrank", "gehan", "peto"), is.null(against), !is_interval)
  if (has_causes && any(!is_rank, method == "gehan", is_sampled)) {
    fail(
      "Gray's test of competing risks compares groups by {.val logrank} or {.val peto}, with no sampling weights.",
      i = "Use one of those methods, or {.fn compare_curves}."
    )
  }
  if (is_sampled && !is_rank) {
    fail(
      "Weights that are not whole numbers need a rank test of groups with exit times.",
      i = "Use {.val logrank}, {.val gehan} or {.val peto}, or {.fn compare_curves}."
    )
  }
  if ((is_interval || method %in% c("kolmogorov", "smirnov")) && sum(frame$weights) > most_tested_units) {
    fail("The weights stand for too many units for this test.", i = "Use {.fn compare_curves}.")
  }
}

test_name <- function(request, cause, samples) {
  if (!is.null(cause)) {
    return(paste0("Gray's test for ", quote_some(cause), if (request$method == "peto") ", with Peto's weight"))
  }
  paste0(
    test_names[[request$method]], if (!is.null(request$against)) " against a given curve",
    if (request$is_interval) " for interval-censored data", if (request$is_sampled) " with sampling weights",
    if (!is.null(samples)) paste0(" (", samples, " simulated samples)")
  )
}

tested_entries <- function(entry, method) {
  if (all(entry == 0)) {
    return(NULL)
  }
  if (!method %in% c("logrank", "gehan", "peto")) {
    fail("The method {.val {method}} takes no entry times.", i = "Use {.val logrank}, {.val gehan} or {.val peto}.")
  }
  entry
}

test_names <- c(
  logrank = "Log-rank test", gehan = "Gehan's test", peto = "Peto's test", `weighted-km` = "Weighted Kaplan-Meier test",
  kolmogorov = "Kolmogorov's test", smirnov = "Smirnov's test"
)

# Each row's group and stratum, numbered from 1.
test_groups <- function(frame, against) {
  is_stratum <- covariate_scales(frame$description$covariates) == "stratum"
  number <- function(columns) {
    combine <- function(keys, codes) {
      pairs <- keys + max(keys) * xtfrm(factor(codes))
      match(pairs, sort(unique(pairs)))
    }
    as.double(Reduce(combine, columns, rep(1, length(frame$exit))))
  }
  groups <- number(frame$covariates[!is_stratum])
  if ((max(groups) == 1) == is.null(against) || (!is.null(against) && any(!is_stratum))) {
    fail(
      "A test needs two groups or more, or else {.code ~ 1} and {.arg against}.",
      i = "Put the groups on the right side of the formula, or give a survival function."
    )
  }
  if (max(groups) > max(10, min(length(groups) / 4, 200))) {
    fail(
      "{.var {names(frame$covariates)[!is_stratum]}} make{?s/} {max(groups)} groups of {length(groups)} rows.",
      i = "For a number, cut it into a few groups, or use {.fn localcox}."
    )
  }
  list(group = groups, stratum = number(frame$covariates[is_stratum]))
}

# The function `against` at the rows' times and on a fine grid.
given_curve <- function(against, sample) {
  times <- c(sample$entry, sample$exit[is.finite(sample$exit)])
  times <- sort(unique(c(times, seq(0, max(times), length.out = 2000))))
  surv <- if (is.function(against)) against(times)
  has_form <- is.numeric(surv) && length(surv) == length(times)
  if (!has_form || !isTRUE(all(surv >= 0, abs(surv[1] - 1) < 1e-8, diff(surv) <= 1e-12))) {
    fail(
      "{.arg against} must be a survival function: for a vector of times, it gives probabilities that fall from 1.",
      i = "Write, for example, {.code function(t) pweibull(t, 2, 100, lower.tail = FALSE)}."
    )
  }
  list(time = times, surv = cummin(as.double(surv)))
}
