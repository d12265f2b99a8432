# Fits and scores simulated tables in DuckDB, and writes the section on databases of docs/performance.md.
# Run it from the package's root, with the package, duckdb and dbplyr installed: Rscript bench/database.R
# It needs 3 GB in the temporary folder. Only Linux reports the memory.

library(localsurv)
source("bench/page.R")
options(localsurv.threads = 2, cli.progress_show_after = Inf)

# The cumulative hazard at time t is `rate`·t^1.5, and about 1% of the units fail before they are censored.
rate <- "0.0054 * EXP(1.5 * x1 + 4 * POWER(x2 - 0.5, 2) + 3 * (x3 - 0.5) * (x4 - 0.5) +
  CASE model WHEN 'a' THEN 0 WHEN 'b' THEN 0.4 ELSE -0.4 END)"
formula <- Surv(time, status) ~ x1 + x2 + x3 + x4 + x5 + model

simulated_table <- function(connection, name, rows, seed) {
  uniform <- function(column) {
    sprintf("(CAST(hash(hash(range * 16 + %d), %d) >> 11 AS DOUBLE) + 0.5) / POWER(2, 53)", column, seed)
  }
  DBI::dbExecute(connection, sprintf(
    "CREATE OR REPLACE TABLE %s AS SELECT * EXCLUDE (life, stop), CAST(LEAST(life, stop) AS FLOAT) AS time,
       CAST(life <= stop AS TINYINT) AS status
     FROM (SELECT * EXCLUDE (draw), POWER(-LN(draw) / (%s), 1 / 1.5) AS life FROM (
       SELECT range AS unit, %s, ['a', 'b', 'c'][CAST(1 + range %% 3 AS INTEGER)] AS model, %s AS draw,
         0.1 + %s AS stop FROM range(%.0f)))",
    name, rate, toString(sprintf("CAST(ROUND(%s, 3) AS FLOAT) AS x%d", uniform(1:5), 1:5)), uniform(6), uniform(7), rows
  ))
  dplyr::tbl(connection, name)
}

# The mean squared error of the risk by time 1, over all rows of the table: the Brier score's excess over the truth's.
excess_brier <- function(fit, table) {
  error <- dbplyr::sql(sprintf("AVG(POWER(survival_1 - EXP(-%s), 2))", rate))
  lost <- dbplyr::sql("COUNT(*) - COUNT(survival_1)")
  found <- dplyr::collect(dplyr::summarise(predict(fit, table, 1), error = !!error, lost = !!lost))
  stopifnot(found$lost == 0)
  found$error
}

size_table <- function(connection, rows) {
  table <- simulated_table(connection, "fleet", rows, 1)
  set.seed(1)
  fitting <- system.time(fit <- localcox(formula, table))
  scoring <- system.time(error <- excess_brier(fit, table))
  data.frame(
    rows = figure(rows), events = figure(fit$drawn[["of_events"]]), `rows drawn` = figure(fit$drawn[["rows"]]),
    `fit (s)` = figure(fitting[["elapsed"]], 2), `scoring (s)` = figure(scoring[["elapsed"]], 2),
    `peak (MB)` = figure(megabytes("VmHWM")), `excess Brier × 1e6` = figure(1e6 * error), check.names = FALSE
  )
}

accuracy_table <- function(connection, seeds = 1:3, sizes = c(Inf, 2e5, 5e4)) {
  new <- simulated_table(connection, "new_units", 1e5, 0)
  errors <- rowMeans(vapply(seeds, function(seed) {
    table <- simulated_table(connection, "fleet", 1e6, seed)
    vapply(sizes, function(size) {
      withr::local_options(localsurv.sample_rows = size)
      excess_brier(withr::with_seed(seed, localcox(formula, table)), new)
    }, 0)
  }, sizes))
  data.frame(
    `rows fitted` = figure(pmin(sizes, 1e6)), `excess Brier × 1e6` = figure(1e6 * errors),
    `over the whole fit's` = figure(errors / errors[1]), check.names = FALSE
  )
}

if (sys.nframe() == 0) {
  settings <- list(threads = "2", memory_limit = "400MB", autoinstall_known_extensions = "false")
  connection <- DBI::dbConnect(duckdb::duckdb(tempfile(fileext = ".duckdb"), config = settings))
  write_parts(list(
    `database-size` = size_table(connection, 1e8), `database-accuracy` = accuracy_table(connection),
    `database-machine` = sub("\\.$", paste0(", and DuckDB ", packageVersion("duckdb"), "."), machine())
  ))
  DBI::dbDisconnect(connection)
}
