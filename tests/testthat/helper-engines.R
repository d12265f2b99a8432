# Real databases and a real browser. tools/test.sh starts or names them, and without them their tests are skipped.

named_engine <- function(variable) {
  value <- Sys.getenv(variable)
  testthat::skip_if(value == "", paste(variable, "is not set"))
  value
}

local_database <- function(engine, frame = parent.frame()) {
  for (package in c("DBI", engine)) testthat::skip_if_not_installed(package)
  connection <- switch(engine,
    duckdb = DBI::dbConnect(duckdb::duckdb(), config = list(autoinstall_known_extensions = "false", threads = "2")),
    RSQLite = {
      named_engine("LOCALSURV_TEST_SQLITE")
      DBI::dbConnect(RSQLite::SQLite(), withr::local_tempfile(.local_envir = frame))
    },
    RPostgreSQL = DBI::dbConnect(
      RPostgreSQL::PostgreSQL(), host = named_engine("LOCALSURV_TEST_POSTGRES"), user = "tests", dbname = "postgres"
    )
  )
  withr::defer(DBI::dbDisconnect(connection), frame)
  connection
}

write_table <- function(connection, name, data) {
  DBI::dbWriteTable(connection, name, data, overwrite = TRUE, row.names = FALSE)
}

# The rows of the query in `file`. Debian's RSQLite has no math functions, and its `sqlite3` has.
run_query <- function(connection, file) {
  if (!inherits(connection, "SQLiteConnection")) {
    return(DBI::dbGetQuery(connection, paste(readLines(file, encoding = "UTF-8"), collapse = "\n")))
  }
  arguments <- c("-bail", "-csv", "-header", shQuote(connection@dbname))
  lines <- system2(named_engine("LOCALSURV_TEST_SQLITE"), arguments, stdin = file, stdout = TRUE)
  utils::read.csv(text = lines, check.names = FALSE)
}

# Opens the pages in `files` in frames of one window of this `width`, and gives what the JavaScript function `probe`
# returns for each. It runs in the page, after the page's own script, and gets that page's item of `arguments`.
run_pages <- function(files, probe, arguments = vector("list", length(files)), width = 1000) {
  browser <- named_engine("LOCALSURV_TEST_CHROMIUM")
  testthat::skip_if_not_installed("jsonlite")
  folder <- withr::local_tempdir()
  for (page in seq_along(files)) {
    given <- gsub("<", "\\u003c", jsonlite::toJSON(arguments[[page]], digits = NA, na = "null"), fixed = TRUE)
    script <- sprintf(
      "<script>let found; try { found = (%s)(%s); } catch (error) { found = String(error); }
      parent.postMessage([%d, found], '*');</script>", probe, given, page - 1
    )
    lines <- c(readLines(files[[page]], encoding = "UTF-8"), script)
    writeLines(enc2utf8(lines), file.path(folder, paste0(page, ".html")), useBytes = TRUE)
  }
  writeLines(c(
    "<pre id=out></pre><script>const all = []; addEventListener('message', ({ data }) => {",
    "all[data[0]] = data[1]; out.textContent = encodeURIComponent(JSON.stringify(all)); });</script>",
    sprintf("<iframe src='%d.html' width=%d style='border: 0'></iframe>", seq_along(files), width)
  ), file.path(folder, "all.html"))
  flags <- c(
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", paste0("--user-data-dir=", file.path(folder, "profile")),
    if (Sys.info()[["effective_user"]] == "root") "--no-sandbox", "--virtual-time-budget=5000", "--dump-dom"
  )
  address <- paste0("file://", file.path(folder, "all.html"))
  page <- system2(browser, shQuote(c(flags, address)), stdout = TRUE, stderr = FALSE, timeout = 120)
  encoded <- sub(".*<pre id=\"out\">([^<]*)</pre>.*", "\\1", paste(page, collapse = ""))
  # `URLdecode()` takes time in the square of the length.
  parts <- strsplit(encoded, "%", fixed = TRUE)[[1]]
  bytes <- Map(c, as.raw(strtoi(substr(parts[-1], 1, 2), 16)), lapply(substring(parts[-1], 3), charToRaw))
  found <- jsonlite::fromJSON(`Encoding<-`(rawToChar(unlist(bytes)), "UTF-8"), simplifyVector = FALSE)
  stats::setNames(found, names(files))
}
