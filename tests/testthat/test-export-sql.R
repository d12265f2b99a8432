for (engine in c("RSQLite", "duckdb", "RPostgreSQL")) {
  test_that(paste("the SQL gives the table's columns, and then the fit's predictions, by", engine), {
    connection <- local_database(engine)
    for (name in names(export_cases())) {
      case <- export_cases()[[name]]
      case$new <- case$new[c(seq_len(nrow(case$new)), 7), ]
      rows <- flat_rows(case$new)
      write_table(connection, "it's units", rows)
      found <- run_query(connection, exported_file(case, ".sql", table = "it's units"))
      risks <- sprintf("risk_%d_%d", rep(seq_along(declared_causes(case$fit$response)), each = 3), 1:3)
      expect_named(found, c(names(rows), paste0("survival_", 1:3), risks))
      scores <- as.matrix(found[order(found$row), -seq_along(rows)])
      expect_close(unname(scores), scored_columns(case$fit, case), 1e-6, name)
    }
  })

  test_that(paste("a row that cannot be scored gets NULL, and stops no other, by", engine), {
    connection <- local_database(engine)
    case <- export_cases()$missing
    rows <- case$new[rep(2, 9), ]
    rows$group[2:3] <- c("unknown", "")
    rows$site[4:5] <- c(9, NA)
    rows$dose[6:7] <- c(0, -1)
    rows$z[8:9] <- c(1e150, 1e90)
    write_table(connection, "units", flat_rows(rows))
    found <- run_query(connection, exported_file(case, ".sql"))
    found <- found$survival_1[order(found$row)]
    expect_equal(which(!is.na(found)), c(1, 3, 9))
    expect_close(found[c(1, 3, 9)], c(quietly(predict(case$fit, rows[c(1, 3, 9), ], 1.5))), 1e-6)
  })
}

test_that("text in a column of numbers is not taken for 0 by SQLite", {
  connection <- local_database("RSQLite")
  case <- export_cases()$plain_intervals
  write_table(connection, "units", data.frame(x = 0.5, z = 0))
  DBI::dbExecute(connection, "INSERT INTO units VALUES ('', 0), ('n/a', 0)")
  expect_equal(is.na(run_query(connection, exported_file(case, ".sql"))$survival_1), c(FALSE, TRUE, TRUE))
})
