# Censoring that depends on the covariates: the note that it does, and the ratios that allow for it.

# Whether units of a high risk are censored clearly sooner or later than others, among some thousands of them.
censoring_note <- function(units) {
  some <- spread_evenly(seq_along(units$exit), 3000)
  if (sum(units$status[some] == 0) < 20) {
    return(NULL)
  }
  # survival's concordance is quick for few distinct values.
  risks <- ceiling(rank(units$risks[[1]][some, ncol(units$risks[[1]])], ties.method = "min") * 100 / length(some))
  found <- survival::concordancefit(Surv(units$exit[some], units$status[some] == 0), risks, timefix = FALSE)
  if (isTRUE(abs(found$concordance - 0.5) > max(0.04, 3 * sqrt(found$var)))) {
    paste(
      "Follow-up is not as long for high risks as for low ones, so the measures may be biased.",
      if (is.null(units$entry)) "Allow for that with `censoring = ~ .`."
    )
  }
}

check_censoring_terms <- function(censoring, fit, units) {
  if (is.null(censoring)) {
    return(invisible())
  }
  if (!rlang::is_formula(censoring, lhs = FALSE)) {
    fail("{.arg censoring} must be a formula without a left side.", i = "For all covariates, give {.code ~ .}.")
  }
  unknown <- setdiff(all.vars(censoring), c(".", names(fit$covariates)))
  if (length(unknown) > 0) {
    fail("{.var {unknown}} {?is/are} not among the fit's covariates.", i = "Use {.var {names(fit$covariates)}}.")
  }
  if (!is.null(units$entry)) {
    fail("{.arg censoring} does not take late entry.", i = "Validate within groups of like follow-up instead.")
  }
}

# For each unit and time, its cumulative hazard of being censored before then, over the mean of those. `columns` are the
# coded covariates of the rows.
censoring_ratios <- function(censoring, fit, columns, units, times) {
  data <- list2DF(Map(as_input, fit$covariates, lapply(columns, `[`, units$row)), length(units$row))
  formula <- rlang::new_formula(quote(.lost), censoring[[2]], environment(censoring))
  ratios_by <- function(time) {
    is_lost <- units$status == 0 & units$exit < time * (1 - tie_tolerance)
    if (!any(is_lost)) {
      return(rep(1, nrow(data)))
    }
    data$.lost <- Surv(pmin(units$exit, time), is_lost)
    fitting <- rlang::expr(localcox(formula, data, weights = !!units$weights, na.action = stats::na.pass))
    hazards <- c(suppressMessages(without_cautions(predict(eval(fitting), data, time, "cumhaz"))))
    # Those who fail early are seen all the same.
    lasting <- units$weights * (1 - units$risks[[1]][, match(time, times)])
    unfollowed <- stats::weighted.mean(hazards > log(100), lasting, na.rm = TRUE)
    if (isTRUE(unfollowed > 0.01)) {
      fail(
        "{round(100 * unfollowed)}% of the units that last to {name_times(time)} could hardly be followed so long.",
        x = "No unit that was followed is like them, and could stand for them.",
        i = "Ask for an earlier time, leave those units out, or leave the date of entry out of {.arg censoring}."
      )
    }
    ratios <- pmax(hazards / mean(hazards, na.rm = TRUE), 1e-9)
    replace(ratios, is.na(ratios), 1)
  }
  matrix(vapply(times, ratios_by, numeric(nrow(data))), nrow(data))
}
