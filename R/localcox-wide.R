# A flexible fit with too many covariates for each to have blocks of its own, and the few of them that it shows.

least_leading <- 5

# Whether the flexible covariates enter through their principal components. A fit keeps what it was given.
is_wide <- function(fit) {
  if (!is.null(fit[["hazards"]])) {
    return(!is.null(fit$hazards[[1]][["components"]]))
  }
  flexible <- fit[["regression"]]$flexible
  if (length(flexible) <= 100) {
    return(FALSE)
  }
  most <- min(max(100, count_events(fit$sample) / 4), 1000)
  varies <- function(values) diff(range(values, na.rm = TRUE)) > 0
  # A constant column must not tip it.
  count <- length(flexible)
  count > 2000 || (count > most && sum(vapply(fit$sample$covariates[flexible], varies, TRUE)) > most)
}

# The flexible covariates that are reported: all, or in a wide fit those with the most evidence of standing out.
leading_covariates <- function(fit) {
  if (!is_wide(fit) || is.null(fit[["hazards"]])) {
    return(fit[["regression"]]$flexible)
  }
  odds <- standing_odds(fit)
  utils::head(names(odds), max(least_leading, sum(odds > 0.1)))
}

# The posterior odds that each covariate with blocks of its own stands out from the weak effects, the highest first.
standing_odds <- function(fit) {
  blocks <- unlist(lapply(fit$hazards, `[[`, "blocks"), recursive = FALSE)
  lines <- Filter(function(own) length(own$parts) == 1 && own$parts[[1]]$part == "line" && own$shape == 0, blocks)
  names(lines) <- fit$regression$flexible[vapply(lines, function(own) own$parts[[1]]$covariate, 0)]
  odds <- sort(exp(vapply(lines, `[[`, 0, "log_odds")), decreasing = TRUE)
  odds[!duplicated(names(odds))]
}

# The flexible covariates that are not.
unreported_covariates <- function(fit) {
  if (is_wide(fit)) setdiff(fit$regression$flexible, c(leading_covariates(fit), ordinary_covariates(fit$regression)))
}

# The numbers of the covariates that need blocks of their own, in the model that answers what is `asked`.
singled_covariates <- function(fit, asked) {
  flexible <- fit$regression$flexible
  moved <- if (!is.null(asked$contrasts)) which(colSums(!is.na(asked$contrasts$values))[seq_along(flexible)] > 0)
  leading <- if (!is.null(fit[["hazards"]])) match(leading_covariates(fit), flexible)
  as.double(unique(c(leading, moved, asked$averaged$flexible, asked$averaged$subgroups)))
}

# Among how many each of the covariates `names` was chosen, for Bonferroni's rule.
count_choices <- function(fit, names) {
  flexible <- if (is_wide(fit)) fit$regression$flexible
  ifelse(names %in% flexible, length(flexible), 1)
}

# The `tests` of the leading covariates, with the allowance for their choice.
allow_for_choice <- function(tests, fit) {
  tests <- tests[!tests$covariate %in% unreported_covariates(fit), ]
  replace(tests, "p.value", list(pmin(tests$p.value * count_choices(fit, tests$covariate), 1)))
}

choice_note <- function(fit) {
  if (is_wide(fit)) {
    count <- with_commas(length(fit$regression$flexible))
    paste0(
      "These are the leading covariates of ", count, ". P-values and intervals allow for that choice, which makes ",
      "a ratio itself too extreme."
    )
  }
}

# What the evidence says of the weak effects of all covariates together.
weak_effects_line <- function(fit) {
  log_factor <- function(hazard) Find(function(own) own$parts[[1]]$part == "components", hazard$blocks)$log_factor
  is_supported <- max(vapply(fit$hazards, log_factor, 0)) > log(5)
  paste0(
    with_commas(length(fit$regression$flexible)), " flexible, with ",
    if (is_supported) "many weak effects" else "no clear sign of many weak effects"
  )
}

# Of many covariates, a new unit often has some beyond their range. So only those that stand out count, unless
# it has far more such values than a fitted row would.
telling_outside <- function(fit, outside) {
  if (length(fit[["regression"]]$flexible) <= 30) {
    return(outside)
  }
  is_usual <- rowMeans(outside) < 0.05 + 10 / length(fit$sample$exit)
  standing <- if (is_wide(fit)) names(which(standing_odds(fit) > 1)) else supported_covariates(fit)
  telling <- c(standing, ordinary_covariates(fit$regression))
  outside[is_usual, !colnames(outside) %in% telling] <- FALSE
  outside
}
