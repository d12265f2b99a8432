# What the benchmarks share: the peak of memory, and writing their parts of docs/performance.md.

# A field of this process's status, such as "VmHWM" for its peak. Only Linux reports it.
megabytes <- function(field) {
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  as.numeric(gsub("\\D", "", grep(field, status, value = TRUE)[1])) * 1024 / 1e6
}

figure <- function(values, digits = 2) {
  ifelse(is.na(values), "", trimws(formatC(signif(values, digits), digits, format = "fg", big.mark = ",")))
}

machine <- function() {
  processor <- if (file.exists("/proc/cpuinfo")) grep("^model name", readLines("/proc/cpuinfo"), value = TRUE)[1]
  hardware <- c(sub(".*: ", "", processor), localsurv:::vector_instructions())
  paste0(
    "Measured on ", parallel::detectCores(), " cores (", toString(hardware),
    ") with R ", getRversion(), " and survival ", packageVersion("survival"), "."
  )
}

# Each of `parts` replaces what stands between the comments `<!-- its name -->` and `<!-- end -->`.
write_parts <- function(parts) {
  page <- readLines("docs/performance.md")
  for (name in names(parts)) {
    first <- match(paste("<!--", name, "-->"), page)
    last <- first + match("<!-- end -->", page[-seq_len(first)])
    text <- if (is.data.frame(parts[[name]])) knitr::kable(parts[[name]], "pipe", row.names = FALSE) else parts[[name]]
    page <- c(page[seq_len(first)], "", text, "", page[last:length(page)])
  }
  writeLines(page, "docs/performance.md")
  print(parts, row.names = FALSE)
}
