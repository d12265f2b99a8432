# Every function with every model and every kind of data. Each cell gives the same numbers however its data are
# written, and for a plain Cox fit those of coxph(); or it is refused, with a way out.

for (package in c("broom", "ggplot2", "lmtest")) skip_if_not_installed(package)
skip_on_cran()

expect_sound <- function(verdicts) {
  is_sound <- is.na(verdicts) | verdicts %in% c("works", "refused")
  cells <- paste0(rownames(verdicts)[row(verdicts)], " with ", colnames(verdicts)[col(verdicts)], ": ", verdicts)
  expect_equal(cells[!is_sound], character())
}

found <- new.env()
# On so few rows, a second thread only costs.
withr::local_options(localsurv.threads = 1)

for (name in names(crossed_models)) {
  test_that(paste("every use of", crossed_models[[name]]$shown, "is right or refused, on every kind of data"), {
    local_device()
    withr::local_seed(1)
    found$models[[name]] <- cross_kinds(crossed_models[[name]])
    expect_sound(found$models[[name]])
  })
}

test_that("so are the uses that a share of units which never fail changes", {
  local_device()
  withr::local_seed(1)
  uses <- crossed_uses[c("coef(), vcov(), confint()", "residuals()", "predict()", "forecast_failures()")]
  verdicts <- cross_kinds(crossed_cure, uses)
  expect_sound(verdicts)
  expect_equal(names(which(verdicts["Fitting", ] != "works")), c("left censoring", "strata"))
})

test_that("a recalibrated fit predicts as any does, and is refused wherever its effects would be estimated", {
  local_device()
  withr::local_seed(1)
  estimating <- c(
    "update(), formula(), terms()", "logLik()", "anova()", "effect_ratios()", "compare_curves()", "adjusted_curves()",
    "check_fit()", "broom::tidy(), gtsummary", "car::Anova()", "anova(small, large), lmtest", "as_coxph()",
    "drop1(), extractAIC()", "residuals(type = \"dfbeta\")"
  )
  uses <- c(crossed_uses[-1], list(printing = crossed_use(length(utils::capture.output(summary(fit))) > 0)))
  kind <- replace(crossed_kinds[[1]], "is_drawn", FALSE)
  for (model in crossed_models[c("Flexible", "Accelerated", "Parametric")]) {
    verdicts <- cross(crossed_recalibrated(model), kind, uses)
    expect_sound(cbind(`right censoring` = verdicts))
    expect_equal(setdiff(estimating, names(which(verdicts == "refused"))), character())
  }
  expect_sound(cross_kinds(crossed_recalibrated(crossed_models$Flexible), crossed_uses["survfit()"]))
})

test_that("the functions that take no fit are right or refused", {
  local_device()
  found$formulas <- cross_formula_uses()
  expect_sound(found$formulas)
  verdicts <- cross(crossed_models[[1]], crossed_kinds[[1]], single_uses)
  expect_equal(names(which(verdicts != "works")), c("car::vif()", "aggregate()"))
  expect_sound(cbind(`right censoring` = verdicts))
})

test_that("the manual's table says what works: after a change, run data-raw/what-works.R", {
  written <- readLines(system.file("what-works.md", package = "localsurv"))
  expect_equal(crossing_table(found$models, found$formulas), written)
})

test_that("no function, method or kind of fit is missing from the crossing", {
  code <- c(
    lapply(c(crossed_uses, formula_uses, single_uses), `[[`, "numbers"), body(shown), body(by_first_row),
    lapply(crossed_kinds, `[[`, "response"), lapply(c(crossed_kinds, crossed_models), `[[`, "term")
  )
  called <- c(unlist(lapply(code, all.names)), vapply(crossed_models, `[[`, "", "fitter"))
  expect_equal(setdiff(getNamespaceExports("localsurv"), called), character())

  methods <- as.data.frame(getNamespaceInfo("localsurv", "S3methods")[, 1:3])
  names(methods) <- c("generic", "class", "name")
  is_seen <- sub("^summary\\.", "", methods$class) %in% crossed_classes$seen
  # The package's own generics tell its models apart, so their classes are the kinds of fit.
  is_own <- methods$generic %in% ls(asNamespace("localsurv"))
  is_covered <- methods$name %in% called | (is_seen & (is_own | methods$generic %in% called))
  expect_equal(methods$name[!is_covered], character())
})
