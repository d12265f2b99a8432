#' Reduce repeated readings to covariates
#'
#' Fits a least-squares curve to each unit's readings, after Dehghan and Duchesne (2016). Its coefficients, such
#' as a level and a rate of change, then serve as ordinary covariates.
#'
#' Readings that were taken after the time from which you predict would let the outcome leak into the covariates.
#' Use readings up to a landmark time, and give that as `start.time`. A basis such as `poly(time, 2)` is formed
#' once from all readings, so that its coefficients mean the same for every unit.
#'
#' @param formula A formula `value ~ terms | id`, with any terms that [stats::lm()] takes.
#' @param data A data frame with a row for each reading. Incomplete readings are left out.
#' @param method A string. `"least-squares"` fits each unit alone. `"mixed"` takes all coefficients as normal among the
#'   units, and gives each unit's predicted ones, by [nlme::lme()]. They are drawn towards the mean as far as its
#'   readings are few or noisy, and a single reading is enough.
#'
#' @return A data frame with a row for each unit, in the order of the ids: the id, the number `n` of readings, and
#'   the coefficients, named as `lm()` names them, with `intercept` for the constant. A unit with too few distinct
#'   readings gets `NA`, with a warning.
#' @examples
#' visits <- subset(survival::pbcseq, day <= 750)
#' features <- suppressWarnings(path_features(log(bili) ~ I(day / 365) | id, data = visits))
#' head(features)
#' @export
path_features <- function(formula, data, method = c("least-squares", "mixed")) {
  method <- check_choice(method)
  check_formula(formula, "formula", 2, "value ~ time | id")
  if (!rlang::is_call(formula[[3]], "|", n = 2)) {
    fail(
      "The formula must say which readings belong to one unit.",
      i = "End it with the id: {.code value ~ time | id}."
    )
  }
  data <- if (!missing(data)) check_data(data, "data")
  mask <- variable_mask(all.vars(formula), data, environment(formula) %||% globalenv())
  readings <- read_readings(rlang::new_formula(formula[[2]], formula[[3]][[2]], mask))
  id_name <- term_name(formula[[3]][[3]])
  id <- unit_ids(formula[[3]][[3]], data, mask, length(readings$values))

  ids <- sort(unique(id))
  usable <- which(!is.na(readings$values + rowSums(readings$design)))
  members <- split(usable, factor(match(id[usable], ids), seq_along(ids)))
  coefficients <- if (method == "mixed") {
    mixed_coefficients(members, readings)
  } else {
    own <- vapply(members, unit_coefficients, numeric(ncol(readings$design)), readings = readings)
    matrix(own, length(ids), byrow = TRUE)
  }
  if (anyNA(coefficients)) {
    caution(
      "Too few distinct readings for {.var {id_name}} {name_some(as.character(ids[is.na(coefficients[, 1])]))}.",
      i = if (method == "mixed") "Their features are NA." else "Their features are NA. Try {.code method = \"mixed\"}.",
      class = "few_readings"
    )
  }
  names <- make.unique(c(id_name, "n", sub("^\\(Intercept\\)$", "intercept", colnames(readings$design))))
  stats::setNames(data.frame(ids, lengths(members, use.names = FALSE), coefficients), names)
}

# The `values` and the `design` of the regression, with NA where a reading is incomplete.
read_readings <- function(formula) {
  mask <- environment(formula)
  frame <- tryCatch(stats::model.frame(formula, mask, na.action = stats::na.pass), error = function(error) {
    fail(
      "Cannot compute {.code {deparse1(formula)}}.",
      i = "Check its names against the data's columns.", parent = error
    )
  })
  for (name in names(Filter(is.character, frame))) check_text(frame[[name]], name)
  values <- single_column(frame[[1]], names(frame)[1], nrow(frame))
  if (is_categorical(values) && !is.logical(values)) {
    fail("The readings {.var {names(frame)[1]}} are not numbers.", i = "Convert them with {.fn as.numeric}.")
  }
  design <- stats::model.matrix(attr(frame, "terms"), frame)
  if (length(design) == 0) {
    fail("There are no readings, or no terms, to fit.", i = "Check {.arg data} and the formula.")
  }
  check_finite(values, seq_along(values), names(frame)[1])
  for (column in colnames(design)) check_finite(design[, column], seq_along(values), column)
  list(values = as.double(values) - (stats::model.offset(frame) %||% 0), design = design)
}

unit_ids <- function(expression, data, mask, count) {
  name <- term_name(expression)
  id <- blank_to_missing(single_column(evaluate(expression, mask), name, count))
  check_rows(
    is.na(id), seq_len(count), name, "is missing", "Say which unit each reading belongs to, or drop those rows."
  )
  # Ids are labels: as doubles, long ones would run together.
  if (inherits(data[[name]], "integer64") && max(abs(id)) >= 2^53) as.character(data[[name]]) else id
}

unit_coefficients <- function(rows, readings) {
  design <- readings$design[rows, , drop = FALSE]
  is_intercept <- colnames(design) == "(Intercept)"
  if (length(rows) < ncol(design)) {
    return(rep(NA_real_, ncol(design)))
  }
  # Uncentred, clock times such as 1.7e9 seconds would look collinear with the intercept.
  centre <- colMeans(design) * (any(is_intercept) & !is_intercept)
  line <- stats::.lm.fit(centred(design, centre), readings$values[rows])
  coefficients <- line$coefficients - is_intercept * sum(centre * line$coefficients)
  if (line$rank < ncol(design)) coefficients * NA else coefficients
}

# The fixed effects plus each unit's predicted random ones.
mixed_coefficients <- function(members, readings) {
  rows <- unlist(members, use.names = FALSE)
  design <- readings$design[rows, , drop = FALSE]
  basis <- qr(design)
  if (basis$rank < ncol(design) || sum(lengths(members) > 1) < 2) {
    fail(
      "The readings are too few, or the terms collinear, for a mixed model.",
      i = "It needs several units with more than one reading. Use fewer terms."
    )
  }
  # Orthonormal columns and a unit spread suit the optimiser, whatever the units.
  spread <- max(stats::sd(readings$values[rows]), .Machine$double.xmin)
  table <- data.frame(value = readings$values[rows] / spread, unit = factor(rep(seq_along(members), lengths(members))))
  table$columns <- qr.Q(basis) * sqrt(length(rows))
  model <- tryCatch(
    nlme::lme(
      value ~ 0 + columns, table, random = ~ 0 + columns | unit,
      control = nlme::lmeControl(opt = "optim", msMaxIter = 500, apVar = FALSE)
    ),
    error = function(error) {
      fail("The mixed model could not be fitted.", i = "Use fewer terms, or least squares.", parent = error)
    }
  )
  predicted <- as.matrix(stats::coef(model))
  predicted <- predicted[match(seq_along(members), as.integer(rownames(predicted))), , drop = FALSE]
  unname(t(backsolve(qr.R(basis), t(predicted)))) * spread * sqrt(length(rows))
}
