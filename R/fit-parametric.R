# Accelerated failure time with a Weibull, log-normal or log-logistic law, as a model.
#
# A fit's `law` has the core's `form`, its `design` and the `centres` of that, and the `estimates` and `covariance` of
# its columns, one cause after the other. The design has up to three parts, each of which begins with a column of ones.

law_names <- c(weibull = "Weibull", lognormal = "log-normal", loglogistic = "log-logistic", exponential = "exponential")

is_parametric <- function(fit) {
  inherits(fit, "parametric_aft")
}

# The one-sided `formulas` of the shape and the cure, where those are free, and the `shape` if it is held.
read_law <- function(dist, shape, cure) {
  if (dist == "exponential" && !is.null(shape)) {
    fail("The exponential law has the shape 1.", i = "Leave out {.arg shape}, or use {.code dist = \"weibull\"}.")
  }
  shape <- if (dist == "exponential") 1 else shape %||% ~1
  is_held <- !inherits(shape, "formula")
  formulas <- list(
    shape = if (!is_held) check_formula(shape, "shape", 1, "~ temperature"),
    cure = if (inherits(cure, "formula")) check_formula(cure, "cure", 1, "~ lot") else if (check_flag(cure, "cure")) ~1
  )
  for (name in names(Filter(function(own) "." %in% all.vars(own), formulas))) {
    fail("{.arg {name}} takes no {.code .} in its formula.", i = "Name its covariates.")
  }
  list(formulas = Filter(length, formulas), shape = if (is_held) check_number(shape, "shape", above = 0))
}

# `read_frame()` for the model's `formula` and the `others` of its law. A dot leaves out the `labels`.
law_frame <- function(formula, others, data, labels, read) {
  check_formula(formula, "formula", 2, "Surv(time, status) ~ x")
  formula <- expand_dot(formula, check_data(data, "data"), labels)
  joined <- formula
  joined[[3]] <- Reduce(function(left, own) call("+", left, call("(", own[[2]])), others, formula[[3]])
  frame <- read(joined, takes = "causes", function(joined, ...) {
    parts <- lapply(c(list(formula), others), function(own) {
      if (attr(stats::terms(own), "intercept") == 0) {
        fail("The law always has an intercept.", i = "Leave {.code - 1} or {.code + 0} out of {.code {deparse1(own)}}.")
      }
      regression_terms(own, ..., flexible = FALSE, allowed = "cluster")
    })
    terms <- c(list(), unlist(unname(parts), recursive = FALSE))
    regression <- c(attr(parts[[1]], "regression"), lapply(parts[-1], function(own) attr(own, "regression")$ordinary))
    structure(terms[!duplicated(names(terms))], regression = regression)
  })
  frame$description$formula[[3]] <- formula[[3]]
  frame
}

# The terms of each part of the design that the fit has.
law_terms <- function(fit) {
  regression <- fit$regression
  c(list(location = regression$ordinary), regression[intersect(c("shape", "cure"), names(regression))])
}

# For each part, the columns of its terms for the coded covariates `columns`.
law_columns <- function(fit, columns = fit$sample$covariates, rows = length(fit$sample$exit)) {
  lapply(law_terms(fit), term_columns, fit = fit, columns = columns, rows = rows)
}

law_design <- function(parts, centres) {
  blocks <- unlist(lapply(unname(parts), function(own) list(rep(1, nrow(own)), own)), recursive = FALSE)
  centred(do.call(cbind, blocks), unlist(lapply(centres, function(own) c(0, own))))
}

# The core's shape is that of the Weibull and the log-logistic law, and one over the log-normal's `sdlog`.
shape_sign <- function(dist) {
  if (dist == "lognormal") -1 else 1
}

# The maximum of the likelihood for these `parts` of columns, which need not be the fit's own, nor need the law.
fit_law <- function(fit, parts = law_columns(fit), dist = fit$dist) {
  refuse_recalibrated(fit)
  failing <- fit$sample$frequency * if (any(fit$sample$status == 1)) fit$sample$status else 1
  widths <- c(vapply(parts, ncol, 0) + 1, shape = 0, cure = 0)
  law <- list(
    form = list(
      family = if (dist == "exponential") "weibull" else dist, location_columns = widths[["location"]],
      shape_columns = widths[["shape"]], cure_columns = widths[["cure"]],
      log_shape = shape_sign(dist) * log(fit[["held_shape"]] %||% 1)
    ),
    centres = lapply(parts, column_means, failing)
  )
  law$design <- law_design(parts, law$centres)
  c(law, call_core("fit", c(list(family = "parametric"), law_data(fit, law)), "Fitting"))
}

law_data <- function(fit, law) {
  sample <- core_sample(replace(fit$sample, "covariates", list(list())))
  list(sample = sample, is_interval = !has_exit_times(fit), design = law$design, form = law$form)
}

# The part that each of the law's estimates belongs to.
estimate_parts <- function(law) {
  rep_len(rep(names(law$centres), lengths(law$centres) + 1), length(law$estimates))
}

with_law <- function(fit) {
  check_failures(fit)
  fit$law <- fit_law(fit)
  check_maximum(fit)
  warn_if_overfitted(fit)
  with_law_parameters(fit)
}

with_law_parameters <- function(fit) {
  table <- law_parameters(fit)
  fit$coefficients <- stats::setNames(table$estimate, table$name)[table$role == "location"]
  fit$parameters <- stats::setNames(table$estimate, table$name)[table$role == "law"]
  fit
}

check_failures <- function(fit) {
  if (any(fit$sample$status == 1)) {
    return(check_slopes(fit, ordinary_covariates(fit$regression)))
  }
  if (length(fit$covariates) > 0 || length(law_terms(fit)) > 1) {
    fail(
      "There are no failures, so only a lower bound of the life can be found, and only for a known shape.",
      i = "Use the formula {.code ~ 1} without {.arg cure}, and give {.arg shape} a value from like parts.",
      i = "For a bound that assumes no law, use {.fn localsurv}."
    )
  }
}

check_maximum <- function(fit) {
  law <- fit$law
  parts <- estimate_parts(law)[law$is_unbounded]
  if (length(parts) == 0) {
    return()
  }
  first <- which(law$is_unbounded)[1] - 1
  cause <- fit$response$states[1 + first %/% ncol(law$design)]
  slopes <- rep_len(colnames(law$design) %||% "", length(law$estimates))[law$is_unbounded]
  slopes <- unique(slopes[nzchar(slopes)])
  is_cure <- "cure" %in% parts
  fail(
    paste("The likelihood", if (!is.null(cause)) "of {quote_some(cause)} has" else "has", "no maximum:", if (is_cure) {
      "the data show no plateau, for all units or for some, and so no share that never fails."
    } else if ("shape" %in% parts) {
      "the failures are too few, or at too few times, to show the shape."
    } else {
      "the slope of {.var {slopes}} grows without end, as all failures lie at one extreme of it."
    }),
    i = if (is_cure) "Leave out {.arg cure}, or its covariates.",
    i = if (!is_cure && "shape" %in% parts) "Give {.arg shape} a value from like parts, or use fewer covariates.",
    i = if (!is_cure && !"shape" %in% parts) "Leave it out. To find it, test until units fail at two of its values.",
    class = "localsurv_no_maximum"
  )
}

# The correction for few failures holds down to about so many for each coefficient.
least_failures_each <- 1.5

warn_if_overfitted <- function(fit) {
  causes <- fit$sample$causes %||% fit$sample$status
  counts <- vapply(seq_len(max(causes)), function(cause) sum(fit$sample$frequency * (causes == cause)), 0)
  failures <- min(counts, Inf)
  size <- ncol(fit$law$design)
  if (size > 4 && failures < least_failures_each * size) {
    caution(
      "With {size} coefficients and only {count_of(round(failures), 'failure')}, the intervals are too narrow.",
      i = "Use fewer covariates, or {.fn localcox}, which shrinks their effects.", class = "overfitted"
    )
  }
}

# nolint start: object_name_linter, object_length_linter. These are methods of the generics in fit-generics.R.

#' @export
core_model.parametric_aft <- function(fit) {
  c(list(family = "parametric", data = law_data(fit, fit$law)), fit$law[c("estimates", "covariance")])
}

#' @export
core_designs.parametric_aft <- function(fit, points) {
  list(design = law_design(law_columns(fit, point_columns(points), count_points(points)), fit$law$centres))
}

#' @export
estimator_name.parametric_aft <- function(fit) {
  paste0(law_names[[fit$dist]], if (!is.null(fit$regression[["cure"]])) " with a share that never fails")
}

#' @export
sound_parts.parametric_aft <- function(fit) {
  widths <- function() vapply(law_terms(fit), function(terms) sum(term_widths(fit, terms)), 0)
  list(
    law = holds(
      rlang::is_string(fit[["dist"]], names(law_names)), is.double(fit[["law"]]$estimates), is.matrix(fit$law$design)
    ),
    terms = holds(is.list(fit[["regression"]]$ordinary), identical(widths(), lengths(fit$law$centres) + 0))
  )
}

#' @export
band_rules.parametric_aft <- function(fit) {
  list(types = c("likelihood", "log-log"), has_variance = TRUE, has_paths = FALSE)
}

#' @export
replicates_for.parametric_aft <- function(fit, seeds) list(seeds = seeds)

#' @export
error_directions.parametric_aft <- function(fit) {
  list(seeds = seq_along(fit$law$estimates) - 1, size = 1e-4, scale = 1e4)
}

#' @export
comparing_model.parametric_aft <- function(fit, by, within) {
  list(fit = fit, is_resampled = TRUE, replicates = error_directions(fit))
}

#' @export
effective_parameters.parametric_aft <- function(fit) as.double(length(fit$law$estimates))

#' @export
settings_lines.parametric_aft <- function(fit) {
  by <- function(terms) if (length(terms) > 0) paste("depends on", toString(names(terms)))
  is_held <- !is.null(fit[["held_shape"]]) && fit$dist != "exponential"
  c(
    Shape = if (is_held) paste("held at", format(fit$held_shape)) else by(fit$regression[["shape"]]),
    Cure = by(fit$regression[["cure"]])
  )
}

#' @export
extrapolated_covariates.parametric_aft <- function(fit) names(fit$covariates)

#' @export
continued.parametric_aft <- function(fit, tail) fit

#' @export
refitted.parametric_aft <- function(fit) with_law(fit)

# nolint end
