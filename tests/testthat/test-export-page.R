# Types a row into the fields that have these labels, as a user would.
type_row <- "const type = (row) => {
  for (const label of document.querySelectorAll('form label')) {
    const control = label.control, value = row[label.textContent] ?? '';
    const text = typeof value === 'boolean' ? String(value).toUpperCase() : String(value);
    control.value = control.options ? [...control.options].find((own) => own.text === text)?.value ?? '' : text;
  }
  document.forms[0].dispatchEvent(new Event('input'));
};
const all = (selector, read) => [...document.querySelectorAll(selector)].map(read);
const values = (selector) => all(selector, (cell) => Number(cell.dataset.value));"

probe <- function(body) paste("(rows) => {", type_row, body, "}")

test_that("the page shows the fit's predictions, for every kind of model", {
  skip_if(Sys.getenv("LOCALSURV_TEST_CHROMIUM") == "")
  cases <- lapply(export_cases(), function(case) replace(case, "new", list(case$new[1:8, ])))
  files <- vapply(cases, exported_file, "", ".html", frame = environment())
  found <- run_pages(
    files, probe("return rows.map((row) => { type(row); return [...values('.survival'), ...values('.risk')]; });"),
    lapply(cases, function(case) flat_rows(case$new))
  )
  for (name in names(cases)) {
    case <- replace(cases[[name]], "times", list(sort(cases[[name]]$times)))
    expected <- scored_columns(case$fit, case)
    risks <- if (is_competing(case$fit)) expected[, 3 + t(matrix(1:9, 3))] else 1 - expected
    expected <- t(cbind(expected, 0)[, 1:3] |> cbind(risks))
    expect_equal(lengths(found[[name]]) == 0, is.na(expected[1, ]), label = name)
    expect_close(unlist(found[[name]]), expected[!is.na(expected)], 1e-6, name)
  }
})

test_that("on a phone's width the page keeps text as text, labels each field, and warns of bad values", {
  case <- export_cases()$causes
  rows <- data.frame(x = c("0,5", "7", "1,500", "x", ""), z = "0", group = odd_levels[3], sex = "f")
  names(rows)[2] <- "<b>Z"
  file <- exported_file(case, ".html", labels = c(z = "<b>Z", time = "Years"), title = odd_levels[2])
  found <- run_pages(file, width = 340, arguments = list(rows), probe("return {
    warnings: rows.map((row) => { type(row); return byId('warnings').textContent; }),
    hidden: all('.answer', (own) => own.hidden), shown: (type(rows[0]), all('.answer', (own) => !own.hidden)),
    levels: all('#input-2 option', (own) => own.text), heads: all('#risks thead th', (own) => own.textContent),
    bold: all('b', String).length, overflow: document.documentElement.scrollWidth - innerWidth,
    reached: all('input, select, button', (own) => {
      own.focus();
      return document.activeElement === own && own.tabIndex === 0 && (own.labels.length > 0 || own.textContent > '');
    }),
    hint: byId('input-0-hint').textContent, lines: all('polyline', String).length,
    title: byId('title').textContent, loaded: performance.getEntriesByType('resource').length
  };"))[[1]]
  found <- lapply(found, unlist)
  expect_equal(sub("(outside the data).*", "\\1", found$warnings), c(
    "", "x = 7 is outside the data", "x: enter it without a comma.", "x: enter a number.", "x: enter a value."
  ))
  expect_setequal(found$levels, odd_levels)
  expect_equal(c(found$title, found$heads[c(1, 4)]), c(odd_levels[2], "Years", paste("Risk of", odd_levels[2])))
  expect_equal(c(found$bold, found$loaded, found$lines), c(0, 0, 6))
  expect_lte(found$overflow, 0)
  expect_equal(c(found$reached, found$hidden, found$shown), rep(TRUE, 10))
  expect_equal(found$hint, paste("Data:", floor(1e4 * min(case$fit$sample$covariates$x)) / 1e4, "to 1"))
})

test_that("what drives the risk is Shapley's split of the fit's own predictions", {
  cases <- export_cases()[c("causes", "wide")]
  rows <- list(data.frame(x = 0.9, z = 1.5, group = odd_levels[1], sex = "m"), flat_rows(cases$wide$new[6, ]))
  files <- vapply(cases, exported_file, "", ".html", frame = environment())
  found <- run_pages(files, arguments = rows, probe("
    const start = all('form label', ({ control }) => control.selectedOptions?.[0].text ?? control.value);
    const before = values('.survival')[2];
    byId('outcome').selectedIndex = Math.min(5, byId('outcome').length - 1);
    type(rows[0]);
    const names = all('#drivers th', (own) => own.textContent.split(' = ')[0]);
    return { start, names, shares: values('#drivers td:last-child'), change: before - values('.survival')[2] };
  "))
  found <- lapply(found, lapply, unlist)
  start <- utils::type.convert(stats::setNames(as.list(found$causes$start), names(rows[[1]])), as.is = TRUE)
  risk <- function(moved) {
    c(quietly(predict(cases$causes$fit, replace(start, moved, rows[[1]][moved]), 1.5, "risk", cause = "wear")))
  }
  orders <- Filter(function(own) !anyDuplicated(own), asplit(as.matrix(expand.grid(rep(list(1:4), 4))), 1))
  gains <- sapply(orders, function(own) diff(vapply(0:4, function(size) risk(own[seq_len(size)]), 0))[order(own)])
  expect_close(found$causes$shares, rowMeans(gains)[match(found$causes$names, names(start))], 1e-6)
  expect_gte(length(found$causes$shares), 3)
  expect_close(sum(found$wide$shares), found$wide$change, 1e-10)
})
