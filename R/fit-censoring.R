# The logistic model for m, the probability that an exit is an event: its design, its fit, and its value at a point.

# The design of the user's formula on the frame's rows, and what is needed to make it again for other values.
read_censoring <- function(formula, frame) {
  environment(formula) <- portable_environment(
    setdiff(all.names(formula), c(".time", names(frame$extras))), environment(formula) %||% globalenv()
  )
  for (name in names(Filter(is.character, frame$extras))) check_text(frame$extras[[name]], name)
  variables <- c(list(.time = frame$exit), frame$extras)
  tryCatch(
    {
      values <- stats::model.frame(formula, variables, na.action = stats::na.pass, drop.unused.levels = TRUE)
      terms <- attr(values, "terms")
      design <- stats::model.matrix(terms, if (ncol(values) > 0) values else list2DF(variables))
    },
    error = function(error) {
      fail(
        "Cannot compute the {.arg censoring} formula.",
        i = "Use {.code .time} and the data's columns.", parent = error
      )
    }
  )
  if (!is.null(attr(terms, "offset")) || ncol(design) == 0) {
    fail("The {.arg censoring} formula has an offset, or no terms.", i = "Give it terms such as {.code ~ .time + x}.")
  }
  rownames(design) <- NULL
  check_design(design, frame$rows)
  list(
    terms = terms, levels = stats::.getXlevels(terms, values), contrasts = attr(design, "contrasts"),
    assign = attr(design, "assign"), design = design, variables = variables
  )
}

check_design <- function(design, rows) {
  for (column in seq_len(ncol(design))) {
    way_out <- "Change that term of {.arg censoring}: for a time of 0, {.code log1p(.time)} is finite."
    check_rows(!is.finite(design[, column]), rows, colnames(design)[column], "is not finite", way_out)
  }
}

# The time and every covariate.
default_design <- function(fit, time, columns) {
  cbind(`(Intercept)` = rep(1, length(time)), .time = time, covariate_design(fit$covariates, columns, length(time)))
}

# Fits the model that `read_censoring()` described, or the default one.
fit_censoring <- function(fit, model = NULL) {
  sample <- fit$sample
  if (is.null(model)) {
    model <- list(design = default_design(fit, sample$exit, sample$covariates))
  } else {
    rows <- source_rows(sample)
    model$design <- model$design[rows, , drop = FALSE]
    model$variables <- lapply(model$variables, `[`, rows)
  }
  is_intercept <- colnames(model$design) == "(Intercept)"
  model$centre <- column_means(model$design, sample$frequency) * (any(is_intercept) & !is_intercept)
  model$design <- centred(model$design, model$centre)
  request <- list(family = "kernel", sample = core_sample(sample), design = model$design)
  c(model, call_core("fit", request, "Fitting the censoring model"))
}

warn_if_separated <- function(model) {
  if (model$separated) {
    caution(
      "The censoring model shows separation: its terms tell some events from censored rows without error.",
      i = "The curves are finite, but its coefficients mean little. Leave terms out of {.arg censoring}.",
      class = "separation"
    )
  } else if (isFALSE(model$converged)) {
    caution(
      "The solver did not reach the maximum of the censoring model's likelihood, so the curves may be far off.",
      i = "Look for extreme values in its terms, or use fewer of them.", class = "unsettled"
    )
  }
}

warn_if_rejected <- function(model) {
  if (!model$separated && isTRUE(model$test$p_value < 0.01)) {
    caution(
      "The censoring model is rejected (p = {format.pval(model$test$p_value, 2)}), so the curves may be biased.",
      i = "Try a more flexible one, such as {.code censoring = ~ splines::ns(log1p(.time), 4) + ...}.",
      i = "Or use {.code estimator = \"nonparametric\"}, which needs none.",
      class = "censoring_rejected"
    )
  }
}

# The centred design of the user's formula for `variables`.
censoring_design <- function(model, variables) {
  values <- stats::model.frame(model$terms, list2DF(variables), na.action = stats::na.pass, xlev = model$levels)
  design <- stats::model.matrix(model$terms, values, contrasts.arg = model$contrasts)
  centred(matrix(design, ncol = length(model$centre)), model$centre)
}

# The design of m(Z, x) as the core takes it: a row for each point, with NaN where a sample row keeps its own value.
censoring_at_points <- function(fit, points) {
  model <- fit$censoring
  if (is.null(model$terms)) {
    return(list(design = centred(cbind(NaN, NaN, point_design(fit, points)), model$centre)))
  }
  moved <- point_variables(fit, points, intersect(names(fit$variables), names(model$variables)))
  uses <- censoring_uses(fit)
  design <- matrix(NaN, count_points(points), length(model$centre))
  if (any(uses$point & uses$row)) {
    at_point <- function(point) {
      values <- lapply(moved, function(column) rep(column[point], length(fit$sample$exit)))
      design <- censoring_design(model, utils::modifyList(model$variables, values))
      check_point_design(design)
    }
    return(list(design = design, row_designs = lapply(seq_len(count_points(points)), at_point)))
  }
  first_row <- lapply(model$variables, function(column) rep(column[1], count_points(points)))
  design[, uses$point] <- check_point_design(censoring_design(model, utils::modifyList(first_row, moved)))[, uses$point]
  list(design = design)
}

check_point_design <- function(design) {
  if (!all(is.finite(design))) {
    fail("The {.arg censoring} formula is not finite at one of the points.", i = "Stay within the range of the data.")
  }
  design
}

# Whether each column of the design uses a smoothing covariate (`point`), and whether it uses anything else (`row`).
censoring_uses <- function(fit) {
  model <- fit$censoring
  term_variables <- function(term) {
    if (term == 0) {
      return(character())
    }
    expressions <- as.list(attr(model$terms, "variables"))[-1][attr(model$terms, "factors")[, term] > 0]
    intersect(unlist(lapply(expressions, all.vars)), names(model$variables))
  }
  is_smoothing <- lapply(model$assign, function(term) term_variables(term) %in% names(fit$variables))
  list(point = vapply(is_smoothing, any, TRUE), row = !vapply(is_smoothing, all, TRUE))
}
