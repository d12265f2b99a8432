# What a flexible fit shows of each covariate, as numbers and in words.

# A block is reported if the data speak for it by this Bayes factor. All but a line also need these posterior odds,
# which allow for how many were tried.
least_bayes_factor <- c(line = 5, other = 10)
least_odds <- 5

# A row for each shrunk block: its `part` and `covariate`, its `partner` if any, its `shape` in time, and `is_clear`.
block_table <- function(fit) {
  blocks <- Filter(function(block) block$parts[[1]]$part != "ordinary", fit$hazards[[1]]$blocks)
  name <- function(part) if (is.null(part)) "" else c("(all)", fit$regression$flexible)[part$covariate + 1]
  field <- function(read, type) vapply(blocks, read, type)
  table <- data.frame(
    part = field(function(block) block$parts[[1]]$part, ""),
    covariate = field(function(block) name(block$parts[[1]]), ""),
    partner = field(function(block) name(block$parts[2][[1]]), ""), shape = field(function(block) block$shape, 0)
  )
  factors <- exp(field(function(block) block$log_factor, 0))
  is_line <- table$part %in% c("line", "missing") & table$partner == "" & table$shape == 0
  is_likely <- exp(field(function(block) block$log_odds, 0)) > least_odds
  table$is_clear <- ifelse(
    is_line, factors > least_bayes_factor[["line"]], factors > least_bayes_factor[["other"]] & is_likely
  )
  table
}

# The covariates that have a clear part in the hazard of any of the `causes`.
clear_covariates <- function(fit, causes = seq_along(fit$hazards)) {
  blocks <- do.call(rbind, lapply(causes, function(cause) block_table(of_cause(fit, cause))))
  intersect(fit$regression$flexible, unlist(blocks[blocks$is_clear, c("covariate", "partner")]))
}

# The log hazard ratios along a covariate, to the typical point: the coded `values`, their `estimates` and `errors`.
effect_curve <- function(fit, name, size = 60) {
  values <- covariate_grid(fit, name, size)
  points <- moved_points(fit, name, c(typical_point(fit)$covariates[1, name], values))
  ratios <- log_hazard_ratios(fit, points, rep(1, length(values) + 1))
  list(values = values, estimates = ratios$estimates[-1, 1], errors = ratios$errors[-1, 1])
}

# The two coded values that a covariate's hazard ratio compares, the reference first: the 10th and 90th percentiles,
# or the lowest and highest hazard of a factor or a curve that turns.
compared_values <- function(fit, name, curve, turns) {
  ends <- if (is_numeric_covariate(fit$covariates[[name]])) covariate_values(fit, name, c(0.1, 0.9))
  if (length(curve$values) <= 2 || length(ends) == 1) {
    return(range(if (length(curve$values) > 1) curve$values else known_values(fit, name)$values))
  }
  if (length(ends) == 2 && !turns) ends else curve$values[c(which.min(curve$estimates), which.max(curve$estimates))]
}

# What `summary()` and `plot()` know of the covariates `names`: each one's `curve`, its `compared` values, their log
# hazard `ratio` on average and by bin with its `error`, its `form`, and which blocks are clear.
covariate_effects <- function(fit, names) {
  blocks <- block_table(fit)
  clear <- blocks[blocks$is_clear, ]
  lapply(stats::setNames(nm = names), function(name) {
    own <- clear[clear$covariate == name & clear$partner == "", ]
    effect <- list(
      name = name, curve = effect_curve(fit, name), has_line = any(own$part == "line" & own$shape == 0),
      bends = any(own$part == "bend" & own$shape == 0), is_missing_telling = any(own$part == "missing"),
      partners = unique(
        c(clear$partner[clear$covariate == name & clear$partner != ""], clear$covariate[clear$partner == name])
      )
    )
    all_drift <- any(clear$part == "index" & clear$shape > 0)
    effect$drifts <- any(own$shape > 0) || (all_drift && (effect$has_line || effect$bends))
    effect$form <- effect_form(effect, fit$covariates[[name]])
    effect$compared <- compared_values(fit, name, effect$curve, effect$form %in% turning_forms)
    ratios <- log_hazard_ratios(fit, moved_points(fit, name, effect$compared), c(1, 1))
    c(effect, list(ratio = ratios$estimates[2, ], error = ratios$errors[2, ]))
  })
}

turning_forms <- c("U-shaped", "peaks in the middle")

# The line of a skewed covariate is itself curved in that covariate's units.
effect_form <- function(effect, covariate) {
  has_curved_line <- effect$has_line && is_numeric_covariate(covariate) && length(effect$curve$values) > 5
  form <- if (effect$bends || has_curved_line) bend_form(effect$curve, covariate) else ""
  if (effect$bends || form %in% c("levels off", "steepens")) form else ""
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
    return(turning_forms[which.max(turns)])
  }
  # The most of the whole change that falls in one tenth of the range.
  rises <- if (count >= 20) abs(diff(heights, lag = count %/% 10)) / span else 0
  if (max(rises) > 0.6 && which.max(rises) %in% seq(count %/% 10, length(rises) - count %/% 10)) {
    return(paste("jumps near", format_values(decode(covariate, curve$values[which.max(abs(diff(heights)))]), 2)))
  }
  early <- (stats::approx(curve$values, heights, mean(range(curve$values)))$y - ends[1]) / diff(ends)
  if (early > 0.65) "levels off" else if (early < 0.35) "steepens" else "curved"
}

drift_form <- function(effect) {
  by_bin <- effect$ratio[-1]
  ends <- c(1, length(by_bin))
  if (prod(by_bin[ends]) < 0 && all(abs(by_bin[ends]) > 2 * effect$error[-1][ends])) {
    return("reverses with time")
  }
  sizes <- by_bin[ends] * sign(effect$ratio[1])
  if (abs(diff(sizes)) < diff(range(by_bin)) / 2) {
    return("changes with time")
  }
  if (sizes[2] < sizes[1]) "fades with time" else "grows with time"
}

effect_words <- function(effect) {
  words <- c(
    if (effect$has_line || effect$bends) {
      c("weak", "moderate", "strong")[1 + findInterval(abs(effect$ratio[1]), log(c(1.35, 2)))]
    },
    setdiff(effect$form, ""), if (effect$drifts) drift_form(effect),
    if (length(setdiff(effect$partners, "(all)")) > 0) {
      paste("depends on", name_some(setdiff(effect$partners, "(all)"), 3))
    },
    if ("(all)" %in% effect$partners) "changes the strength of the others",
    if (effect$is_missing_telling) "being missing matters"
  )
  if (length(words) > 0) toString(words) else "no clear effect"
}

compared_label <- function(effect, fit) {
  paste(rev(format_values(decode(fit$covariates[[effect$name]], effect$compared), 3)), collapse = " vs ")
}

# A row for each flexible covariate, the clear and strong ones first.
effect_table <- function(fit, level = 0.95) {
  if (is_competing(fit)) {
    tables <- lapply(seq_along(fit$hazards), function(cause) effect_table(of_cause(fit, cause), level))
    return(cbind(do.call(rbind, tables), cause = rep(fit$response$states, each = nrow(tables[[1]]))))
  }
  effects <- unname(covariate_effects(fit, fit$regression$flexible))
  field <- function(read, type) vapply(effects, read, type)
  ratios <- field(function(effect) effect$ratio[1], 0)
  limits <- exp(wald_limits(ratios, field(function(effect) effect$error[1], 0), level))
  table <- data.frame(
    covariate = field(function(effect) effect$name, ""), description = field(effect_words, ""),
    compared = field(function(effect) compared_label(effect, fit), ""), hazard.ratio = exp(ratios),
    lower = limits[, 1], upper = limits[, 2], effect = field(function(effect) effect$has_line || effect$bends, TRUE),
    bend = field(function(effect) effect$bends, TRUE), drift = field(function(effect) effect$drifts, TRUE),
    pair = field(function(effect) length(effect$partners) > 0, TRUE)
  )
  table <- table[order(!(table$effect | table$drift | table$pair), -abs(ratios)), ]
  structure(table, row.names = seq_len(nrow(table)))
}
