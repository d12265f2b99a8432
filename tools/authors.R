# Prints the authors and licences of the crates in a folder made by `cargo vendor`. tools/release.sh runs it.

credit <- function(folder) {
  manifest <- paste(readLines(file.path(folder, "Cargo.toml"), encoding = "UTF-8"), collapse = "\n")
  field <- function(name) {
    value <- regmatches(manifest, regexpr(paste0("\n", name, " = (\\[[^]]*\\]|\"[^\"]*\")"), manifest))
    trimws(gsub("\"|<[^>]*>", "", unlist(regmatches(value, gregexpr("\"[^\"]*\"", value)))))
  }
  stopifnot("A crate names no licence." = length(field("license")) == 1)
  authors <- if (length(field("authors")) > 0) toString(field("authors")) else paste("the", field("name"), "developers")
  strwrap(paste0(field("name"), " ", field("version"), " (", field("license"), "): ", authors), 100, exdent = 2)
}

writeLines(c(
  "The release tarball holds these Rust crates, with their licence files, in src/rust/vendor.tar.xz.", "",
  unlist(lapply(list.dirs(commandArgs(trailingOnly = TRUE), recursive = FALSE), credit))
))
