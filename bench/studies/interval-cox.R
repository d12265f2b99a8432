# localcox on the designs with several covariates, where units are seen only at visits.

# About six visits until four fifths have failed, at times of each unit's own, and none after it is censored.
visited_rows <- function(design, n, spacing) {
  rows <- design$covariates(n)
  lifetime <- draw_lifetimes(design, rows)
  first <- runif(n, 0, spacing)
  before <- function(time) first + spacing * floor((time - first) / spacing)
  last <- before(design_part(design, "censoring", rows))
  cbind(
    rows, left = pmax(pmin(before(lifetime), last), 0),
    right = ifelse(lifetime <= last, before(lifetime) + spacing, Inf)
  )
}

several <- Filter(function(design) ncol(design$covariates(5)) > 1, designs)
by_case(several, function(design) {
  targets <- design_targets(design)
  formula <- reformulate(names(targets$points), "Surv(left, right, type = \"interval2\")")
  draw <- function() visited_rows(design, 400, max(targets$times) / 6)
  cox <- rowMeans(replicates(200, function() judge_curves(localcox(formula, draw()), targets)))
  kernel <- mean(replicates(50, function() fit_error(localsurv(formula, draw()), targets)))
  slopes <- if (identical(design, designs[["three linear"]])) {
    mean(replicates(1000, function() {
      limits <- confint(localcox(formula, draw(), flexible = FALSE)) + 1.5 * c(1, -0.7, 0.4)
      mean(limits[, 1] * limits[, 2] < 0)
    }))
  }
  data.frame(error = cox[["error"]], kernel, coverage = cox[["coverage"]], slopes = c(slopes, NA)[1])
})
