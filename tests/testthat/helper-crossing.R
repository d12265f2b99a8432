# Runs the uses of helper-uses.R on the cases of helper-cases.R, and writes the manual's table of what works with what.

# The numbers that `code` gives, or the refusal.
attempt <- function(code) {
  tryCatch(quietly(code), localsurv_error = identity)
}

is_refusal <- function(result) {
  inherits(result, "localsurv_error")
}

# "works" or "refused" if the two `results` agree, and else what is wrong.
verdict <- function(results, tolerance) {
  refused <- vapply(results, is_refusal, TRUE)
  if (any(refused)) {
    refusal <- results[[which(refused)[1]]]
    has_way_out <- "i" %in% names(refusal$body)
    return(if (all(refused, has_way_out)) "refused" else paste("refused wrongly:", conditionMessage(refusal)))
  }
  numbers <- lapply(results, function(result) as.double(unlist(result)))
  if (length(numbers[[1]]) != length(numbers[[2]]) || all(is.na(numbers[[1]]))) {
    return("has no numbers to compare")
  }
  gaps <- abs(numbers[[1]] - numbers[[2]]) / pmax(1, abs(numbers[[2]]))
  gaps[(numbers[[1]] == numbers[[2]]) %in% TRUE | (is.na(numbers[[1]]) & is.na(numbers[[2]]))] <- 0
  if (isTRUE(max(gaps) <= tolerance)) "works" else paste("differs by", signif(max(gaps), 2))
}

# The verdict on the fit of one `model` to one `kind` of data, and on each of the `uses`.
cross <- function(model, kind, uses) {
  cases <- lapply(c(FALSE, TRUE), function(is_rewritten) {
    case <- crossed_case(model, kind, is_rewritten)
    c(case, list(fit = attempt(crossed_fit(model, case))))
  })
  fits <- lapply(cases, `[[`, "fit")
  if (any(vapply(fits, is_refusal, TRUE))) {
    return(c(Fitting = verdict(fits)))
  }
  crossed_classes$seen <- union(crossed_classes$seen, c(class(fits[[1]]), class(model_of(fits[[1]]))))
  cox <- reference_fit(cases[[1]], model)
  c(Fitting = "works", vapply(uses, function(use) {
    results <- lapply(cases, function(case) attempt(eval(use$numbers, case, environment(cross))))
    found <- verdict(results, model$tolerance)
    if (found != "works" || is.null(cox) || is.null(use$reference)) {
      return(found)
    }
    expected <- eval(use$reference, c(cases[[1]], list(cox = cox)), environment(cross))
    sub("differs", "differs from coxph", verdict(list(results[[1]], expected), 1e-5))
  }, ""))
}

reference_fit <- function(case, model) {
  if (is_plain_cox(case$fit) && is.null(model$term) && is.null(case$cause) && has_exit_times(case$fit)) {
    eval(as.call(c(quote(survival::coxph), case$formula, list(case$data), case$arguments)))
  }
}

# A matrix of verdicts with a row for each use and a column for each kind of data.
cross_kinds <- function(model, uses = crossed_uses) {
  rows <- c("Fitting", names(uses))
  verdicts <- vapply(crossed_kinds, function(kind) cross(model, kind, uses)[rows], character(length(rows)))
  structure(verdicts, dimnames = list(rows, names(crossed_kinds)))
}

cross_formula_uses <- function() {
  vapply(crossed_kinds, function(kind) {
    takes <- vapply(names(formula_uses), function(name) {
      all(names(kind$arguments) %in% names(formals(sub("()", "", name, fixed = TRUE))))
    }, TRUE)
    verdicts <- stats::setNames(rep("refused", length(takes)), names(takes))
    replace(verdicts, takes, cross(crossed_models[[1]], kind, formula_uses[takes])[-1])
  }, character(length(formula_uses)))
}

# The lines of a table and its key in Markdown, from the `verdicts` of each model and those of the `formulas`.
crossing_table <- function(verdicts, formulas) {
  cells <- function(verdicts) {
    apply(verdicts, 1, function(row) {
      refused <- letters[which(row == "refused")]
      if (length(refused) == 0) "yes" else if (!"works" %in% row) "no" else paste("not", paste(refused, collapse = ""))
    })
  }
  table <- rbind(
    do.call(cbind, lapply(verdicts, cells)), cbind(cells(formulas), matrix("", nrow(formulas), length(verdicts) - 1))
  )
  code <- function(names) gsub("([[:alnum:]_.:]+\\([^)]*\\)+)", "`\\1`", names)
  line <- function(cells) paste("|", paste(cells, collapse = " | "), "|")
  rows <- apply(cbind(code(rownames(table)), table), 1, line)
  models <- paste0("* ", names(verdicts), ": `", vapply(crossed_models[names(verdicts)], `[[`, "", "shown"), "`")
  kinds <- paste0("* ", letters[seq_along(crossed_kinds)], ": ", names(crossed_kinds))
  unname(c(
    line(c("Function", names(verdicts))), line(rep("---", ncol(table) + 1)), rows, "", "The models:", "", models, "",
    "The kinds of data:", "", kinds
  ))
}
