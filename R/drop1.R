#' Drop each term in turn
#'
#' For a Cox fit without flexible terms, this fits the rows again without each term that no interaction holds, and gives
#' the table that it gives for `coxph()`. So [stats::step()] works too. Any other fit has no likelihood that could be
#' compared in this way, or has rows that are not independent. It gives the tests of an effect from
#' [anova()][anova.localcox].
#'
#' @param object,fit A fit from [localcox()] or [localaft()].
#' @param scope A character vector or a formula: the terms to drop. By default, all that can be.
#' @param test A string. `"Chisq"` adds the likelihood-ratio test.
#' @param k A number: what each coefficient adds to the AIC.
#' @param scale,trace,... Not used.
#'
#' @return An `anova` table with a row for each term. `extractAIC()` gives the degrees of freedom and the AIC.
#' @examples
#' fit <- localcox(Surv(time, status) ~ karno + celltype + age, survival::veteran, flexible = FALSE)
#' drop1(fit, test = "Chisq")
#' @importFrom stats drop1
#' @export
drop1.localsurv <- function(object, scope, scale = 0, test = c("none", "Chisq"), k = 2, trace = FALSE, ...) {
  check_no_dots(...)
  fit <- check_estimated(object)
  test <- check_choice(test)
  scope <- dropped_terms(fit, if (!missing(scope)) scope)
  if (!is_plain_cox(fit) || !is.null(fit$sample$clusters) || has_random_intercepts(fit)) {
    if (!is.null(innermost_call("stats", "step"))) {
      fail("{.fn step} needs a plain Cox fit to independent rows.", i = "Use the tests of {.fn anova}.")
    }
    return(effect_tests(fit, scope))
  }
  dropped <- intersect(scope %||% stats::drop.scope(stats::terms(fit)), names(fit$regression$ordinary))
  smaller <- lapply(dropped, function(term) {
    fit$regression$ordinary[[term]] <- fit$separate_hazards <- NULL
    without_cautions(refitted(fit), "infinite")
  })
  criteria <- vapply(c(list(fit), smaller), extractAIC.localsurv, c(0, 0), k = k)
  table <- data.frame(Df = c(NA, criteria[1, 1] - criteria[1, -1]), AIC = criteria[2, ])
  rownames(table) <- c("<none>", dropped)
  if (test == "Chisq") {
    table$LRT <- pmax(table$AIC - table$AIC[1] + k * table$Df, 0)
    table$`Pr(>Chi)` <- stats::pchisq(table$LRT, replace(table$Df, table$Df %in% 0, NA), lower.tail = FALSE)
  }
  heading <- c("Single term deletions", "\nModel:", formula_line(fit))
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

#' @rdname drop1.localsurv
#' @importFrom stats extractAIC
#' @export
extractAIC.localsurv <- function(fit, scale = 0, k = 2, ...) {
  if (inherits(fit, "localcox") && !is_plain_cox(fit)) {
    fail("A flexible fit shrinks what the data do not support, and needs no search of terms.", i = "Use {.fn anova}.")
  }
  likelihood <- stats::logLik(fit)
  c(attr(likelihood, "df"), stats::AIC(likelihood, k = check_number(k, "k")))
}

dropped_terms <- function(fit, scope) {
  known <- labels(stats::terms(fit))
  if (inherits(scope, "formula")) scope <- labels(stats::terms(stats::update(fit$formula, scope)))
  if (!is.null(scope) && (!is.character(scope) || !all(scope %in% known))) {
    fail("{.arg scope} must have terms of the fit.", i = "Choose among {.var {known}}.")
  }
  scope
}

# The tests of an effect, laid out as R lays out such tables. `scope` has labels of the formula's terms, or is NULL.
effect_tests <- function(fit, scope = NULL) {
  tests <- as.data.frame(stats::anova(fit))
  is_chosen <- is.null(scope) | tests$covariate %in% gsub("linear\\(([^:]*)\\)|`", "\\1", scope)
  tests <- tests[tests$test == "effect" & is_chosen, ]
  names <- paste0(tests$covariate, if (!is.null(tests$cause)) paste0(" (", tests$cause, ")"))
  structure(
    data.frame(tests$df, tests$statistic, tests$p.value, row.names = names),
    names = c("Df", "Chisq", "Pr(>Chisq)"), heading = "Tests of each term, given the others",
    class = c("anova", "data.frame")
  )
}
