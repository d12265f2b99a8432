for (package in c("dbplyr", "dplyr")) skip_if_not_installed(package)

# Simulated units of two periods each, of which about 5% fail.
fleet_rows <- withr::with_seed(1, {
  data <- data.frame(unit = paste0("u", 1:6000), x = runif(6000), group = odd_levels, secret = 1, start = 0)
  life <- rexp(6000, 0.02 * exp(1.5 * data$x))
  data <- transform(data, time = pmin(life, 1), status = as.integer(life <= 1))
  data$mode <- ifelse(data$status == 0, "running", ifelse(runif(6000) < 0.2, "it's worn", "shock"))
  data
})

for (engine in c("RSQLite", "duckdb", "RPostgreSQL")) {
  lazy_table <- function(data, frame = parent.frame()) {
    connection <- local_database(engine, frame)
    write_table(connection, "units", data)
    # dbplyr warns once of RPostgreSQL's age.
    suppressWarnings(dplyr::tbl(connection, "units"))
  }

  test_that(paste("a table that fits is read whole, and only in the columns that are named, by", engine), {
    table <- lazy_table(fleet_rows)
    # Reading this column would be an error.
    trap <- c(RSQLite = "ABS(-9223372036854775807 - CAST(secret AS INTEGER))", "LN(secret - 2)")
    table <- dplyr::mutate(table, secret = dbplyr::sql(!!trap[[if (engine == "RSQLite") 1 else 2]]))
    expect_error(withCallingHandlers(dplyr::collect(table), warning = stop))
    fit <- localcox(Surv(time, status) ~ x + group, table, subset = x > 0.2, flexible = FALSE)
    cox <- survival::coxph(survival::Surv(time, status) ~ x + group, fleet_rows, subset = x > 0.2)
    expect_close(c(coef(fit), vcov(fit)), c(coef(cox), vcov(cox)), 1e-7)
    expect_null(fit$drawn)
    withr::local_options(localsurv.sample_rows = 1000)
    fit <- localaft(Surv(time, status) ~ . - unit - secret - start - mode - group, table, dist = "weibull")
    expect_named(coef(fit), "x")
  })

  test_that(paste("a sample keeps the events, weights the rest, follows the seed, and has robust errors, by", engine), {
    table <- lazy_table(fleet_rows)
    withr::local_options(localsurv.sample_rows = 1000)
    fitted <- function(seed) withr::with_seed(seed, localcox(Surv(time, status) ~ x, table, flexible = FALSE))
    fit <- fitted(1)
    rows <- cbind(model.frame(fit), weight = weights(fit))
    events <- sum(fleet_rows$status)
    expect_equal(rows$weight[rows[[1]][, "status"] == 1], rep(1, events))
    expect_equal(sum(rows$weight), 6000)
    expect_lt(abs(nrow(rows) - 1000), 100)
    expect_output(print(fit), "Sample: +[0-9,]+ of the table's 6,000 rows, with all of its events")
    expect_gt(count_events(fit$sample), 0.7 * events)
    cox <- survival::coxph(rows[[1]] ~ rows$x, weights = rows$weight, robust = TRUE)
    expect_close(c(coef(fit), vcov(fit)), c(coef(cox), vcov(cox)), 1e-5)
    whole <- localcox(Surv(time, status) ~ x, fleet_rows, flexible = FALSE)
    expect_lt(abs(coef(fit) - coef(whole)), 2 * sqrt(vcov(fit)))
    expect_identical(coef(fitted(1)), coef(fit))
    expect_false(coef(fitted(2)) == coef(fit))
  })

  test_that(paste("units are drawn whole, and each cause has its part, by", engine), {
    withr::local_seed(1)
    withr::local_options(localsurv.sample_rows = 1500)
    first <- transform(fleet_rows, time = time / 2, status = 0L, mode = "running", x = x / 2)
    table <- lazy_table(rbind(first, transform(fleet_rows, start = time / 2)))
    fit <- localcox(Surv(start, time, status) ~ x, table, id = unit, flexible = FALSE)
    expect_equal(unique(tabulate(fit$sample$units)), 2)
    expect_equal(c(sum(weights(fit)), fit$drawn[["events"]]), c(12000, sum(fleet_rows$status)))

    withr::local_options(localsurv.sample_rows = 300)
    modes <- c("running", "shock", "it's worn")
    fit <- localsurv(Surv(time, factor(mode, modes)) ~ 1, table, subset = start > 0)
    expect_close(c(rowsum(given_weights(fit), fit$sample$causes)), c(table(fleet_rows$mode)[modes]))
    expect_equal(unique(given_weights(fit)[fit$sample$causes == 2]), 1)
    expect_output(print(fit), "with [0-9.]+% of its events")
  })

  test_that(paste("what is NULL in SQL and FALSE in R loses no rows, by", engine), {
    data <- transform(fleet_rows, mode = replace(mode, status == 0, NA))
    table <- lazy_table(data)
    withr::local_options(localsurv.sample_rows = 1000)
    fit <- localcox(Surv(time, mode %in% "shock") ~ x, table, flexible = FALSE)
    expect_equal(sum(weights(fit)), 6000)
    expect_refusal(localcox(Surv(time, status) ~ x, table, subset = !mode %in% "shock"), "chooses other rows")
    expect_refusal(as_coxph(fit), "a sample that a database drew")
    expect_refusal(survfit(fit, table), "cannot be a table in a database")
  })

  test_that(paste("what a database cannot do is refused with a way out, by", engine), {
    table <- lazy_table(fleet_rows)
    withr::local_options(localsurv.sample_rows = 1000)
    expect_refusal(localcox(Surv(time, status) ~ nothing, table), "no column `nothing`")
    expect_refusal(localcox(Surv(time, status) ~ x, table, robust = FALSE), "needs robust errors")
    expect_refusal(test_curves(Surv(time, status) ~ group, table), "sample_rows = Inf")
    expect_refusal(localcox(Surv(time, status) ~ x, table, subset = x > 2), "no rows")
    expect_refusal(localcox(Surv(time, no_such(status)) ~ x, table), "database refused")
    fit <- localcox(Surv(time, status) ~ x, fleet_rows)
    expect_refusal(predict(fit, table, 1, interval = "confidence"), "cannot serve `interval`")
    expect_refusal(predict(fit, table, 1, "rmst"), "cannot serve `type`")
    expect_refusal(predict(fit, dplyr::select(table, !x), 1), "no column `x`")
    expect_refusal(predict(fit, dplyr::mutate(table, survival_1 = 0), 1), "a name of the result")
  })

  if (engine == "RSQLite") next

  test_that(paste("predictions for a lazy table are a lazy table, by", engine), {
    cases <- export_cases()[c("missing", "random", "plain_causes", "weibull_causes")]
    for (case in cases) {
      rows <- flat_rows(case$new)
      table <- lazy_table(rows)
      scored <- quietly(predict(case$fit, dplyr::filter(table, row > 0), case$times))
      expect_s3_class(scored, "tbl_lazy")
      found <- dplyr::collect(dplyr::arrange(scored, row))
      expect_equal(names(found)[seq_along(rows)], names(rows))
      expect_close(unname(as.matrix(found[-seq_along(rows)])), scored_columns(case$fit, case), 1e-6)
    }
    for (case in cases[c("random", "plain_causes")]) {
      rows <- flat_rows(case$new)[c("row", "x", "z", "group", "sex")]
      cause <- if (is_competing(case$fit)) "wear"
      found <- dplyr::collect(predict(case$fit, lazy_table(rows), 1, "risk", cause = cause))
      expect_named(found, c(names(rows), "risk_1"))
      expect_close(found$risk_1[order(found$row)], c(quietly(predict(case$fit, rows, 1, "risk", cause = cause))), 1e-6)
    }
  })
}
