#' The law of a parametric fit
#'
#' `print()` and `summary()` show the law's parameters at covariates of 0, and the slopes on log time, each with its
#' interval. The exponential of a slope is a time ratio, or acceleration factor: 2 means that lives are twice as long.
#' Intervals and p-values are by the likelihood ratio, as [localaft()] describes. So a `z value` is the signed root of
#' that ratio, and not the estimate over its standard error.
#'
#' `anova()` of one fit tests each term given the others. Of several, it compares each with the one before, which must
#' be nested in it or hold it: an exponential law in a Weibull one, say. Compare other laws by `AIC()`. As in
#' [check_fit()], a statistic is somewhat under the plain deviance where failures are few.
#'
#' @param object,x A fit from [localaft()] with a `dist`, or for `print()` also its summary.
#' @param parm A character vector of slopes or parameters, such as `"shape"`, or the numbers of slopes. By default all
#'   slopes, or if there are none, all parameters.
#' @param level A number: the level of the intervals. It may also be named `conf.int`.
#' @param digits A whole number of significant digits.
#' @param ... For `anova()`, further such fits.
#'
#' @return `summary()` gives a list with the matrices `parameters`, `coefficients` and `time_ratios`, and `others` for
#'   the slopes of the shape and the cure. `coef()` gives the slopes on log time, with no intercept, and `vcov()` their
#'   covariance. `logLik()` is that of [survival::survreg()].
#' @examples
#' fit <- localaft(Surv(time, status) ~ arrhenius(temp), data = survival::imotor, dist = "weibull")
#' summary(fit)
#' confint(fit, "shape")
#' anova(update(fit, dist = "exponential"), fit)
#' AIC(fit, update(fit, dist = "lognormal"))
#' @export
summary.parametric_aft <- function(object, level = 0.95, ...) {
  fit <- check_fitted(object)
  level <- given_level(level, ...)
  table <- law_intervals(fit, law_parameters(fit), level, has_tests = TRUE)
  tests <- function(own) {
    z <- ifelse(own$p.value > 0, stats::qnorm(own$p.value / 2, lower.tail = FALSE), abs(own$estimate) / own$error)
    columns <- list(own$name, c("Estimate", "Std. Error", "z value", "Pr(>|z|)"))
    matrix(c(own$estimate, own$error, sign(own$estimate) * z, own$p.value), nrow(own), 4, dimnames = columns)
  }
  slopes <- table[table$role == "location", ]
  others <- table[table$role == "other", ]
  structure(
    list(
      header = fit_header(fit), parameters = interval_matrix(table[table$role == "law", ], level, "estimate"),
      coefficients = tests(slopes), time_ratios = exp(interval_matrix(slopes, level, "time ratio")),
      others = cbind(interval_matrix(others, level, "estimate"), p.value = others$p.value),
      log_likelihood = stats::logLik(fit), notes = c(law_notes(fit, table), arrhenius_note(fit))
    ),
    class = "summary.parametric_aft"
  )
}

#' @rdname summary.parametric_aft
#' @export
print.summary.parametric_aft <- function(x, digits = 4, ...) {
  print_law(x$header, x$parameters, nrow(x$coefficients) + nrow(x$others) > 0, digits)
  if (nrow(x$coefficients) > 0) {
    cat("\nSlopes on log time, tested by the likelihood ratio:\n")
    stats::printCoefmat(x$coefficients, digits = digits, signif.stars = FALSE)
  }
  print_numbers("Time ratios (above 1 means a longer life):", x$time_ratios, digits)
  print_numbers("Other slopes:", x$others, digits)
  cat(sprintf(
    "\nLog-likelihood: %.2f on %s, AIC %.1f\n", x$log_likelihood,
    count_of(attr(x$log_likelihood, "df"), "parameter"), stats::AIC(x$log_likelihood)
  ))
  print_notes(x$notes)
  invisible(x)
}

#' @rdname summary.parametric_aft
#' @export
print.parametric_aft <- function(x, digits = 4, ...) {
  fit <- check_fitted(x)
  table <- law_intervals(fit, law_parameters(fit), 0.95)
  of_role <- function(role) interval_matrix(table[table$role == role, ], 0.95, "estimate")
  print_law(fit_header(fit), of_role("law"), any(table$role != "law"), digits)
  print_numbers("Slopes on log time:", of_role("location"), digits)
  print_numbers("Other slopes:", of_role("other"), digits)
  print_notes(law_notes(fit, table))
  invisible(x)
}

print_law <- function(header, parameters, has_slopes, digits) {
  writeLines(header)
  print_numbers(if (has_slopes) "The law, at covariates of 0:" else "The law:", parameters, digits)
}

# Each number has its own digits, as a shape and a scale are far apart.
print_numbers <- function(title, numbers, digits) {
  if (nrow(numbers) > 0) {
    writeLines(c("", title))
    text <- vapply(numbers, function(own) if (is.na(own)) "" else format(own, digits = digits, scientific = 3), "")
    print(array(text, dim(numbers), dimnames(numbers)), quote = FALSE, right = TRUE)
  }
}

law_notes <- function(fit, table) {
  if (!any(fit$sample$status == 1)) {
    return("No unit failed, so the life has only a lower bound, which rests on the shape.")
  }
  shape <- table[table$name == "shape" & !is.na(table$lower), ]
  if (fit$dist != "weibull" || nrow(shape) == 0 || length(fit$regression$shape) + length(fit$regression$cure) > 0) {
    return(NULL)
  }
  if (!is.null(fit$regression[["cure"]])) {
    return("`cure` is the share that never fails. The shape and the scale are those of the other units.")
  }
  if (shape$lower > 1) {
    "The shape is above 1: the hazard rises with age, as with wear."
  } else if (shape$upper < 1) {
    "The shape is below 1: the hazard falls with age, as with early failures."
  } else {
    "The shape cannot be told from 1, which is a hazard that stays the same at all ages."
  }
}

# A row for each number that the fit reports: its `name`, its `role`, and its `estimate`. It is a function, which takes
# it `back`, of a sum of the law's estimates with these `weights`. A shape that is held has none.
law_parameters <- function(fit) {
  law <- fit$law
  parts <- estimate_parts(law)[seq_len(ncol(law$design))]
  sign <- shape_sign(fit$dist)
  labels <- c(location = "scale", shape = "shape", cure = "cure")
  if (fit$dist == "lognormal") labels[1:2] <- c("meanlog", "sdlog")
  backs <- c(location = if (fit$dist == "lognormal") "identity" else "exp", shape = "exp", cure = "plogis")
  prefixes <- c(location = "", shape = paste0("log(", labels[["shape"]], "):"), cure = "logit(cure):")
  of_part <- function(part) {
    centre <- law$centres[[part]]
    weights <- matrix(0, length(centre) + 1, length(parts))
    if (part %in% parts) {
      weights[, parts == part] <- diag(length(centre) + 1)
      weights[1, parts == part] <- c(1, -centre)
    }
    data.frame(
      name = c(labels[[part]], paste0(prefixes[[part]], names(centre), recycle0 = TRUE)),
      role = rep(c("law", if (part == "location") part else "other"), c(1, length(centre))),
      back = rep(c(backs[[part]], "identity"), c(1, length(centre))),
      weights = I(weights * if (part == "shape") sign else 1)
    )
  }
  order <- c(if (fit$dist == "lognormal") c("location", "shape") else c("shape", "location"), intersect("cure", parts))
  table <- of_each_cause(do.call(rbind, lapply(order, of_part)), fit)
  sums <- apply(table$weights, 1, function(own) sum((own * law$estimates)[own != 0]))
  table$estimate <- replace(taken_back(table, sums), rowSums(table$weights != 0) == 0, fit[["held_shape"]] %||% 1)
  table
}

# The slopes of a cause are named as those of `localcox()` are, and its parameters by its name.
of_each_cause <- function(table, fit) {
  states <- fit$response$states
  if (is.null(states)) {
    return(table)
  }
  cause <- rep(seq_along(states), each = nrow(table))
  weights <- diag(length(states)) %x% unclass(table$weights)
  table <- table[rep(seq_len(nrow(table)), length(states)), ]
  numbered <- paste0(table$name, "_1:", cause_numbers(fit$response)[cause] + 1)
  table$name <- ifelse(table$role == "law", paste(states[cause], table$name, sep = "."), numbered)
  table$weights <- I(weights)
  table
}

taken_back <- function(table, values) {
  ifelse(table$back == "exp", exp(values), ifelse(table$back == "plogis", stats::plogis(values), values))
}

# That table with each row's `error`, `lower` and `upper`, and perhaps each slope's `p.value`.
law_intervals <- function(fit, table, level, has_tests = FALSE) {
  is_free <- rowSums(table$weights != 0) > 0
  is_tested <- has_tests & table$role != "law"
  table[c("error", "lower", "upper", "p.value")] <- list(rep(NA_real_, nrow(table)))
  table[is_free, c("error", "lower", "upper")] <-
    law_contrasts(fit, table$weights[is_free, , drop = FALSE], level)[c("error", "lower", "upper")]
  if (any(is_tested)) {
    table$p.value[is_tested] <- law_contrasts(fit, table$weights[is_tested, , drop = FALSE], NULL, TRUE)$p_value
  }
  table[c("lower", "upper")] <- lapply(table[c("lower", "upper")], taken_back, table = table)
  table
}

# The sums of the law's estimates with each row of `weights`: their intervals if there is a `level`, and perhaps tests.
law_contrasts <- function(fit, weights, level, has_tests = FALSE) {
  rules <- if (!is.null(level)) {
    list(tail = (1 - check_number(level, "level", above = 0, below = 1)) / 2, is_normal = FALSE)
  }
  request <- list(model = core_model(fit), weights = unclass(weights), rules = rules, has_tests = has_tests)
  call_core("law-contrasts", request, "Computing intervals")
}

interval_matrix <- function(table, level, estimate = NULL) {
  values <- cbind(if (!is.null(estimate)) table$estimate, table$lower, table$upper)
  matrix(values, nrow(table), 2 + length(estimate), dimnames = list(table$name, c(estimate, limit_names(level))))
}

#' @rdname summary.parametric_aft
#' @export
vcov.parametric_aft <- function(object, ...) {
  table <- law_parameters(check_fitted(object))
  weights <- unclass(table$weights)[table$role == "location", , drop = FALSE]
  names <- table$name[table$role == "location"]
  structure(weights %*% object$law$covariance %*% t(weights), dimnames = list(names, names))
}

#' @rdname summary.parametric_aft
#' @export
confint.parametric_aft <- function(object, parm, level = 0.95, ...) {
  table <- law_parameters(check_estimated(object))
  level <- given_level(level, ...)
  table <- table[order(table$role != "location"), ]
  parm <- if (!missing(parm)) parm else if (any(table$role == "location")) which(table$role == "location")
  rows <- chosen_rows(matrix(seq_len(nrow(table)), dimnames = list(table$name, NULL)), parm)
  interval_matrix(law_intervals(object, table[rows, ], level), level)
}

#' @rdname summary.parametric_aft
#' @export
logLik.parametric_aft <- function(object, ...) {
  fit <- check_estimated(object)
  # The core saw sampling weights on another scale.
  scale <- fit[["weight_scale"]] %||% 1
  units <- if (is.null(fit$sample$units) && scale == 1) sum(fit$sample$frequency) else stats::nobs(fit)
  structure(fit$law$log_likelihood / scale, df = length(fit$law$estimates), nobs = units, class = "logLik")
}

# The time ratios of `effect_ratios()`, by cause and contrast, for these `gaps` between rows of the slopes' columns.
law_ratios <- function(fit, gaps, cause, level) {
  table <- law_parameters(fit)
  slopes <- unclass(table$weights)[table$role == "location", , drop = FALSE]
  weights <- (diag(max(length(fit$response$states), 1))[chosen_causes(fit, cause), , drop = FALSE] %x% gaps) %*% slopes
  found <- law_contrasts(fit, weights, level, has_tests = TRUE)
  c(list(estimates = found$estimate, errors = found$error, is_shrunk = FALSE), found[c("lower", "upper", "p_value")])
}

# The `contrasts` of the covariates that the formula itself has, and not only that of the shape or the cure.
located_contrasts <- function(fit, contrasts) {
  if (!is_parametric(fit)) {
    return(contrasts)
  }
  is_located <- function(name) any(read_variable(fit, name)$covariates %in% ordinary_covariates(fit$regression))
  contrasts <- contrasts[vapply(names(contrasts), is_located, TRUE)]
  if (length(contrasts) == 0) {
    fail("Only a covariate of the formula itself has a time ratio.", i = "For the others, see {.fn summary}.")
  }
  contrasts
}

law_ratio_note <- function(fit) {
  c(
    if (length(fit[["regression"]][["shape"]]) > 0) "As the shape varies, these are ratios of the scale alone.",
    if (!is.null(fit[["regression"]][["cure"]])) "They are those of the units that ever fail."
  )
}

# nolint start: object_name_linter. The generics are those of other packages.

#' @rdname other-packages
#' @exportS3Method generics::tidy
tidy.parametric_aft <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  found <- summary(check_estimated(x), level = conf.level)
  table <- term_table(found$coefficients)
  if (check_flag(conf.int, "conf.int")) {
    table[c("conf.low", "conf.high")] <- as.data.frame(log(found$time_ratios[, -1, drop = FALSE]))
  }
  if (nrow(table) == 0) {
    columns <- c("estimate", if (conf.int) c("conf.low", "conf.high"))
    law <- stats::setNames(as.data.frame(found$parameters)[seq_along(columns)], columns)
    return(as_tidy(cbind(term = rownames(law), law)))
  }
  slopes <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
  if (check_flag(exponentiate, "exponentiate")) table[slopes] <- exp(table[slopes])
  as_tidy(table)
}

#' @rdname other-packages
#' @exportS3Method generics::glance
glance.parametric_aft <- function(x, ...) {
  likelihood <- stats::logLik(x)
  as_tidy(data.frame(
    nobs = nobs(x), events = count_events(x$sample), estimator = estimator_name(x), as.list(x$parameters),
    df = attr(likelihood, "df"), logLik = as.vector(likelihood), AIC = stats::AIC(likelihood),
    df.residual = max(count_events(x$sample) - attr(likelihood, "df"), 1), check.names = FALSE
  ))
}

# nolint end
