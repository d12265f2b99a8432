# Puts every interval and p-value that a user can quote through the same cells, and writes a table for each check to
# vignettes/results/audit. The validation vignette has the rules. Run it from the package's root, with the package
# installed:
#
#   Rscript bench/audit.R [check ...] [kind=plain] [events=60] [covariates=8] [arms=confounded] [samples=200]
#
# The first four choose cells, whose rows are replaced. With `samples`, the table is only printed, with a row for each
# part that was judged.

library(localsurv)
`%||%` <- rlang::`%||%` # nolint: object_name_linter.
source("bench/audit/cells.R")
source("bench/audit/effects.R")
source("bench/audit/lifetimes.R")
source("bench/audit/validation.R")
source("bench/audit/large-models.R")
options(cli.progress_show_after = Inf, localsurv.threads = 1, width = 200)

arguments <- commandArgs(trailingOnly = TRUE)
is_setting <- grepl("=", arguments)
settings <- as.list(stats::setNames(sub(".*=", "", arguments[is_setting]), sub("=.*", "", arguments[is_setting])))
batch <- as.numeric(settings$samples %||% 200)
most_samples <- as.numeric(settings$samples %||% 1000)

# One sample's parts, and whether it `warned`. A refusal gives no rows, and any other error stops the audit.
run_sample <- function(seed, cell, measure) {
  warned <- FALSE
  note <- function(warning) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  found <- tryCatch(
    withCallingHandlers(suppressMessages(withr::with_seed(seed, measure(draw_rows(cell)))), localsurv_warning = note),
    localsurv_error = function(error) NULL
  )
  if (length(found) > 0) {
    cbind(quantity = rep(names(found), vapply(found, nrow, 0L)), do.call(rbind, unname(found)), seed, warned)
  }
}

# The figures of one part of one quantity, among the samples that gave no warning.
judge_part <- function(runs, samples) {
  quiet <- runs[!runs$warned & !(is.na(runs$estimate) & is.na(runs$lower)), ]
  errors <- (quiet$estimate - quiet$truth)[is.finite(quiet$estimate)]
  widths <- quiet$upper - quiet$lower
  share <- function(is_counted) length(unique(runs$seed[is_counted])) / samples
  data.frame(
    runs[1, c("quantity", "part")], samples, judged = nrow(quiet), warned = share(runs$warned),
    refused = 1 - share(runs$warned | runs$seed %in% quiet$seed), bias = mean(errors) / sd(errors),
    below = mean(quiet$upper < quiet$truth), above = mean(quiet$lower > quiet$truth),
    width = mean(widths[is.finite(widths)]) / (2 * qnorm(0.975) * sd(errors)),
    size = if (all(is.na(runs$truth))) mean(quiet$estimate < 0.05) else NA
  )
}

# The rules that each part breaks, as text. An estimate that `is_shrunk` is biased by design, and its band must be wider
# than its spread to hold. One that `is_textbook` must equal that of other programs, whatever its bias. The parts that
# are `extrapolated` must also hold under laws that the data cannot tell from the cell's, so their width is not judged.
broken_rules <- function(parts, cell, check) {
  is_easy <- cell$kind == "plain" && cell$events >= 60
  rules <- with(parts, cbind(
    coverage = below + above > 0.08 + 1e-9, tail = pmax(below, above) > 0.06 + 1e-9, size = size > 0.08 + 1e-9,
    bias = cell$events >= 60 & abs(bias) > 1 / 3, width = is_easy & width > 1.25,
    warnings = is_easy & warned + refused > 0.05
  ))
  rules[, c("bias", "width")] <- rules[, c("bias", "width")] & !isTRUE(check$is_shrunk)
  rules[, "bias"] <- rules[, "bias"] & !isTRUE(check$is_textbook)
  rules[parts$part %in% check$extrapolated, "width"] <- FALSE
  # So few quiet runs say nothing of their coverage.
  rules[parts$judged < parts$samples / 10, c("coverage", "tail", "size", "bias")] <- FALSE
  apply(rules, 1, function(is_broken) paste(names(which(is_broken)), collapse = " "))
}

# Samples are added until no rule is broken, as a miss among a few hundred may be chance.
audit_cell <- function(setting, check) {
  cell <- prepare_cell(setting, check$law)
  measure <- check$prepare(cell)
  runs <- NULL
  for (samples in seq(batch, most_samples, by = batch)) {
    runs <- do.call(rbind, c(list(runs), lapply(samples - batch + seq_len(batch), run_sample, cell, measure)))
    if (is.null(runs)) stop("Every sample was refused in ", toString(setting), ": leave that cell out of the check.")
    keys <- paste(runs$quantity, runs$part)
    parts <- do.call(rbind, lapply(split(runs, factor(keys, unique(keys))), judge_part, samples))
    parts$missed <- broken_rules(parts, cell, check)
    if (!any(nzchar(parts$missed))) break
  }
  data.frame(setting, parts, row.names = NULL)
}

# A row for each quantity in each cell, with the worst of its parts.
worst_parts <- function(parts) {
  keys <- do.call(paste, parts[c(names(cells), "quantity")])
  most <- function(values) if (all(is.na(values))) NA else max(values, na.rm = TRUE)
  do.call(rbind, lapply(split(parts, factor(keys, unique(keys))), function(own) {
    with(own, data.frame(
      own[1, c(names(cells), "quantity", "samples")], warned = most(warned), refused = most(refused),
      bias = most(abs(bias)), coverage = 1 - most(below + above), below = most(below), above = most(above),
      width = most(width), least_size = -most(-size), size = most(size),
      missed = paste(unique(unlist(strsplit(missed, " "))), collapse = " ")
    ))
  }))
}

# The file keeps its rows of the other `known` cells.
save_rows <- function(table, file, known) {
  place <- function(rows) match(do.call(paste, rows[names(known)]), do.call(paste, known))
  if (file.exists(file)) {
    earlier <- read.csv(file, colClasses = c(missed = "character"))
    table <- rbind(earlier[!place(earlier) %in% c(NA, place(table)), ], table)
  }
  write.csv(table[order(place(table)), ], file, row.names = FALSE)
}

for (name in if (any(!is_setting)) arguments[!is_setting] else names(checks)) {
  chosen <- checks[[name]]$cells
  for (column in intersect(names(settings), names(cells))) {
    chosen <- chosen[chosen[[column]] %in% strsplit(settings[[column]], ",")[[1]], ]
  }
  time <- system.time(parts <- parallel::mclapply(
    split(chosen, seq_len(nrow(chosen))), audit_cell, checks[[name]], mc.preschedule = FALSE
  ))
  for (failure in Filter(Negate(is.data.frame), parts)) stop(failure)
  parts <- do.call(rbind, parts)
  table <- if (!is.null(settings$samples)) parts else worst_parts(parts)
  table <- rapply(table, round, "numeric", how = "replace", digits = 3)
  cat("\n", name, " (", round(time[["elapsed"]]), " s)\n", sep = "")
  print(Filter(function(column) !all(is.na(column)), table), row.names = FALSE, max = 1e6)
  if (is.null(settings$samples)) {
    save_rows(table, file.path("vignettes/results/audit", paste0(name, ".csv")), checks[[name]]$cells)
  }
}
