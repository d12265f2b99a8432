# An exported model as one web page. Its parts are in inst/page.

page_part <- function(name) {
  paste(readLines(system.file("page", name, package = "localsurv"), encoding = "UTF-8"), collapse = "\n")
}

# The user's text is only in the JSON, where no `<` is left to end the element. The script puts it on the page as text.
page_file <- function(model) {
  parts <- list(
    style = page_part("page.css"), model = gsub("<", "\\u003c", model$json, fixed = TRUE),
    script = paste(vapply(c("scorer.js", "chart.js", "page.js"), page_part, ""), collapse = "\n")
  )
  pieces <- strsplit(page_part("page.html"), "@@", fixed = TRUE)[[1]]
  is_name <- seq_along(pieces) %% 2 == 0
  paste(replace(pieces, is_name, unlist(parts[pieces[is_name]])), collapse = "")
}
