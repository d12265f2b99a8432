# What a flexible fit shows of each covariate, as numbers and in words.

# The level of the test of an effect, and that of the three tests of its form.
word_levels <- c(effect = 0.05, form = 0.01)

is_clear_test <- function(tests) {
  (tests$p.value < word_levels[ifelse(tests$test == "effect", "effect", "form")]) %in% TRUE
}

# The flexible covariates with a block of these `parts` for which the fit of some cause has a Bayes factor of 5.
supported_covariates <- function(fit, parts = c("line", "missing", "bend")) {
  blocks <- unlist(lapply(fit$hazards, `[[`, "blocks"), recursive = FALSE)
  is_supported <- function(block) block$parts[[1]]$part %in% parts && isTRUE(block$log_factor > log(5))
  numbers <- unlist(lapply(Filter(is_supported, blocks), function(block) lapply(block$parts, `[[`, "covariate")))
  fit$regression$flexible[sort(unique(as.double(numbers)))]
}

# A point of a wide fit costs as much as thousands of others.
grid_size <- function(fit) {
  if (is_wide(fit)) 12 else 60
}

has_reference_level <- function(fit, name) {
  !is_numeric_covariate(fit$covariates[[name]]) || !is.null(few_values(known_values(fit, name)$values))
}

# For each covariate's coded values in `grids`, the fit's own log hazard ratios to its first value or its mean:
# the `values`, their `estimates` and `errors`.
effect_curves <- function(fit, grids) {
  typical <- typical_point(fit)
  reference <- function(name, values) if (has_reference_level(fit, name)) values[1] else typical$covariates[1, name]
  values <- Map(c, Map(reference, names(grids), grids), grids)
  curve <- rep(seq_along(grids), lengths(values))
  points <- moved_points(fit, names(grids)[curve], unlist(values, use.names = FALSE), typical)
  ratios <- log_hazard_ratios(fit, points, match(curve, curve))
  Map(function(values, rows) {
    c(list(values = values), lapply(ratios[c("estimates", "errors", "shifts")], function(own) own[rows[-1], 1]))
  }, grids, split(seq_along(curve), curve))
}

# The two coded values between which a `curve` changes most, in their order: among the levels, or within the middle 80%.
extreme_values <- function(fit, name, curve) {
  ends <- range(if (has_reference_level(fit, name)) curve$values else covariate_values(fit, name, c(0.1, 0.9)))
  inside <- which(curve$values >= ends[1] & curve$values <= ends[2])
  if (length(inside) < 2) inside <- seq_along(curve$values)
  values <- curve$values[inside[c(which.min(curve$estimates[inside]), which.max(curve$estimates[inside]))]]
  if (values[1] == values[2]) range(known_values(fit, name)$values) else sort(values)
}

# The table `covariates` of the words, and the `tests`. With a `level`, also the table of `ratios`, their `terms`,
# `estimates` and `errors` on the log scale, and `notes`. Their values are those of the `imputations`, if there are any.
flexible_effects <- function(fit, level = NULL, imputations = NULL, causes = chosen_causes(fit, NULL)) {
  names <- leading_covariates(fit)
  if (length(names) == 0) {
    return(list(covariates = with_clearest_ratios(words_table(list(), character()), character(), NULL)))
  }
  reported <- ratio_names(fit, names)
  fits <- imputations %||% list(fit)
  contrasts <- if (!is.null(level)) sapply(unique(reported), default_contrast, fits = fits, simplify = FALSE)
  contrasts <- Filter(function(own) length(own) > 1, contrasts)
  exact <- if (length(contrasts) > 0) cox_contrasts(fit, contrasts)
  found <- lapply(causes, describe_cause, fit = fit, names = names, exact = exact)
  effects <- bind_fields(found, c("covariates", "tests"))
  effects$tests$partner <- NULL
  if (!is.null(exact)) {
    effects <- c(effects, join_fields(lapply(found, `[[`, "ratios")))
    effects$ratios <- ratio_table(fit, contrasts, NULL, causes, c(effects, degrees_of_freedom = Inf), level, TRUE)
    terms <- Map(function(name, values) paste0(name, if (length(values) > 2) values[-1]), names(contrasts), contrasts)
    effects$terms <- rep(unlist(terms, use.names = FALSE), length(causes))
    is_eventless <- any(effects$ratios$ratio %in% c(0, Inf))
    effects$notes <- c(choice_note(fit), shrunk_note[any(effects$is_shrunk)], eventless_note[is_eventless])
  }
  if (!is.null(level)) {
    effects$covariates <- with_clearest_ratios(effects$covariates, reported, effects$ratios)
    effects$notes <- c(effects$notes, disagreement_note(effects$covariates))
  }
  effects
}

# One cause's words on the covariates `names`, tests and `exact` contrasts, all from one fit of the core.
describe_cause <- function(cause, fit, names, exact) {
  alone <- of_cause(fit, cause)
  curves <- effect_curves(alone, sapply(names, covariate_grid, fit = fit, size = grid_size(fit), simplify = FALSE))
  is_event <- alone$sample$status == 1
  times <- c(NA, weighted_quantile(alone$sample$exit[is_event], alone$sample$frequency[is_event], c(0.1, 0.9)))
  rough <- rough_contrasts(fit, vapply(names, function(name) extreme_values(fit, name, curves[[name]]), c(0, 0)), times)
  both <- list(rough, exact)
  contrasts <- c(bind_fields(both, c("values", "references")), join_fields(both, c("times", "is_rough")))
  answer <- cox_effects(fit, list(terms = column_terms(fit), contrasts = contrasts), cause)$causes
  tests <- core_tests(fit, answer, cause)
  ratios <- answer[[1]]$ratios
  lacking <- supported_covariates(alone, "missing")
  clear <- tests[is_clear_test(tests), ]
  effects <- Map(function(name, place) {
    own <- clear[clear$covariate == name, ]
    rows <- 3 * place - 2:0
    list(
      covariate = fit$covariates[[name]], curve = curves[[name]], ratios = ratios$estimates[rows],
      errors = ratios$errors[rows], clear = own$test, partner = own$partner[own$test == "interaction"],
      is_missing_telling = name %in% lacking
    )
  }, names, seq_along(names))
  table <- words_table(effects, names)
  table$cause <- rep(fit$response$states[cause], nrow(table))
  is_exact <- contrasts$is_rough == 0
  ratios[c("estimates", "errors")] <- lapply(ratios[c("estimates", "errors")], `[`, is_exact)
  list(covariates = table, tests = tests, ratios = ratios)
}

# The contrast of each flexible covariate's two coded `values`, which are a column of that matrix, at each of `times`.
rough_contrasts <- function(fit, values, times) {
  places <- rep(seq_len(ncol(values)), each = length(times))
  side <- function(row) {
    unmoved <- rep(c(NA, 0), c(length(fit$regression$flexible), length(fit$hazards[[1]]$scales)))
    points <- matrix(unmoved, length(places), length(unmoved), byrow = TRUE)
    scaled <- unlist(Map(core_scale, fit$covariates[colnames(values)], values[row, ]))
    replace(points, cbind(seq_along(places), match(colnames(values), fit$regression$flexible)[places]), scaled[places])
  }
  list(values = side(2), references = side(1), times = rep(times, ncol(values)), is_rough = rep(1, length(places)))
}

# A row for each covariate, the clear and strong ones first.
words_table <- function(effects, names) {
  has <- function(test) unname(vapply(effects, function(effect) test %in% effect$clear, TRUE))
  table <- data.frame(
    covariate = names, description = unname(vapply(effects, effect_words, "")), effect = has("effect"),
    bend = has("nonlinear"), drift = has("nonproportional"), pair = has("interaction")
  )
  sizes <- vapply(effects, function(effect) abs(effect$ratios[1]), 0)
  table[order(!table$effect, !(table$drift | table$pair | table$effect), -sizes), ]
}

# The words' `table` with each covariate's ratio of the least p-value. `reported` has the name under which that stands.
with_clearest_ratios <- function(table, reported, ratios) {
  none <- NA_real_
  ratios <- ratios %||% data.frame(covariate = "", compared = "", ratio = none, lower = none, upper = none, p.value = 1)
  ratios <- ratios[order(ratios$p.value), ]
  key <- function(names, causes) paste(match(names, reported), causes)
  own <- ratios[match(key(reported[table$covariate], table$cause), key(ratios$covariate, ratios$cause)), ]
  data.frame(
    table[1:2], compared = own$compared, hazard.ratio = own$ratio, lower = own$lower, upper = own$upper, table[-(1:2)],
    row.names = NULL
  )
}

# Where the words and the clearest ratio of a covariate point different ways.
disagreement_note <- function(table) {
  is_clear <- table$lower > 1 | table$upper < 1
  names <- unique(table$covariate[(table$effect != is_clear) %in% TRUE])
  if (length(names) > 0) {
    paste0(
      "The words and the ratios differ on ", name_some(names), ". The words test all of a covariate's values at once, ",
      "and a ratio only two."
    )
  }
}

effect_words <- function(effect) {
  size <- max(abs(effect$ratios[1]), 0, na.rm = TRUE)
  forms <- c(
    if ("nonlinear" %in% effect$clear) bend_form(effect$curve, effect$covariate),
    if ("nonproportional" %in% effect$clear) drift_form(effect$ratios, effect$errors),
    if ("interaction" %in% effect$clear) paste("depends on", effect$partner)
  )
  strength <- if ("effect" %in% effect$clear) {
    c("weak", "moderate", "strong")[1 + findInterval(size, log(c(1.35, 2)))]
  } else {
    paste0("no clear effect", if (length(forms) > 0) " on average")
  }
  toString(c(strength, forms, if (effect$is_missing_telling) "being missing matters"))
}

bend_form <- function(curve, covariate) {
  heights <- curve$estimates
  count <- length(heights)
  span <- diff(range(heights))
  ends <- heights[c(1, count)]
  turns <- c(min(ends) - min(heights), max(heights) - max(ends))
  if (count < 3 || span == 0) {
    return("curved")
  }
  if (max(turns) > span / 4) {
    return(c("U-shaped", "peaks in the middle")[which.max(turns)])
  }
  # The most of the whole change that falls in one tenth of the range.
  rises <- if (count >= 20) abs(diff(heights, lag = count %/% 10)) / span else 0
  if (max(rises) > 0.6 && which.max(rises) %in% seq(count %/% 10, length(rises) - count %/% 10)) {
    return(paste("jumps near", format_values(decode(covariate, curve$values[which.max(abs(diff(heights)))]), 2)))
  }
  early <- (stats::approx(curve$values, heights, mean(range(curve$values)))$y - ends[1]) / diff(ends)
  if (early > 0.65) "levels off" else if (early < 0.35) "steepens" else "curved"
}

# `ratios` are the log hazard ratio on average, early and late.
drift_form <- function(ratios, errors) {
  if (isTRUE(prod(ratios[2:3]) < 0 && all(abs(ratios[2:3]) > 2 * errors[2:3]))) {
    return("reverses with time")
  }
  # A factor's change may lie between other levels than these two.
  if (!isTRUE(abs(diff(ratios[2:3])) > sqrt(sum(errors[2:3]^2)))) {
    return("changes with time")
  }
  if (abs(ratios[3]) < abs(ratios[2])) "fades with time" else "grows with time"
}
