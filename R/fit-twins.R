# Flexible covariates that say the same, as a length in two units does. Each would seem to have no effect.

warn_about_twins <- function(fit) {
  names <- fit$regression$flexible
  if (length(names) < 2 || length(fit$sample$exit) < 30 || is_wide(fit)) {
    return(invisible())
  }
  # Terms that are written of one variable are read together.
  names <- names[!duplicated(lapply(fit$covariates[names], function(own) all.vars(own$expression)))]
  firsts <- function(names, rows) {
    hashes <- vapply(fit$sample$covariates[names], function(values) rlang::hash(ordering(values[rows])), "")
    stats::setNames(names[match(hashes, hashes)], names)
  }
  # A few rows rule out nearly all.
  some <- firsts(names, spread_evenly(seq_along(fit$sample$exit), 60))
  twins <- firsts(names[some %in% some[duplicated(some)]], TRUE)
  varies <- function(values) length(unique(values)) > 1
  twins <- twins[twins != names(twins) & vapply(fit$sample$covariates[twins], varies, TRUE)]
  if (length(twins) > 0) {
    caution(
      "{.var {names(twins)[1]}} says the same as {.var {twins[[1]]}}, so their effects cannot be told apart.",
      i = "The predictions hold. For ratios, tests and words, leave out {.var {names(twins)}}.", class = "twins"
    )
  }
}

# What stays the same if few values are named anew, or if many are transformed in their order or against it.
ordering <- function(values) {
  codes <- match(values, values)
  if (length(unique(codes)) <= 10) {
    return(codes)
  }
  rank(if (which.min(values) < which.max(values)) values else -values, "keep", "min")
}
