# Saves exported models in the installed package's version of the JSON, with their fits' answers, for the tests. Run it
# for each new version, from the package's root. A version that has been saved is never written again.

library(localsurv)
helpers <- new.env(parent = asNamespace("localsurv"))
invisible(testthat::source_test_helpers("tests/testthat", helpers))
with(helpers, {
  cases <- export_cases()[c("missing", "plain_causes", "free_intervals", "cure")]
  json <- readLines(export_fit(cases$cure$fit, tempfile(fileext = ".json")))
  folder <- paste0("tests/testthat/data/models-version-", jsonlite::fromJSON(json)$version)
  stopifnot(dir.create(folder))
  saved <- Map(function(case, name) {
    export_fit(case$fit, file.path(folder, paste0(name, ".json")), case$times)
    c(case[c("new", "times")], list(fit = case$fit["response"], answers = scored_columns(case$fit, case)))
  }, cases, names(cases))
  saveRDS(saved, file.path(folder, "answers.rds"), compress = "xz")
})
