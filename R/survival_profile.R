#' Survival at one time, as each covariate moves
#'
#' Gives S(time | x) with its pointwise band as one covariate runs over the middle 95% of its values, or over its
#' levels, and the others stay at their means and commonest levels.
#'
#' @param fit A fit from [localcox()], [localsurv()] or [localaft()].
#' @param time,times A number, under either name: the time at which survival is read.
#' @param covariates A character vector: the covariates to move. By default, all.
#' @param conf.int,conf.type,widen,B The band: a number, a string, a logical and a whole number, as in
#'   [survfit()][survfit.localsurv]. `NULL` is the default there.
#' @param x A result of `survival_profile()`.
#' @param ... Further arguments of [graphics::plot.default()].
#'
#' @return A data frame with the columns `covariate`, `value`, `level` (for a factor), `surv`, `lower` and `upper`.
#' @examples
#' fit <- localsurv(Surv(time, status) ~ karno + celltype, data = survival::veteran)
#' profile <- survival_profile(fit, time = 90)
#' head(profile)
#' plot(profile)
#' @export
survival_profile <- function(fit, time, covariates = NULL, conf.int = 0.95, conf.type = NULL, widen = NULL, B = NULL,
                             times = time) {
  fit <- check_fitted(fit)
  covariates <- check_covariate_names(fit, covariates)
  if (missing(time) && missing(times)) {
    fail("{.arg time} is needed.", i = "Give the time at which to read the curves.")
  }
  time <- check_time(times, "time", fit$response)
  values <- lapply(covariates, covariate_grid, fit = fit, size = 25)
  names <- rep(covariates, lengths(values))
  codes <- unlist(values)
  points <- moved_points(fit, names, codes)
  result <- estimate_curves(fit, points, time, band = read_band(fit, conf.int, conf.type, widen = widen, B = B))

  level <- level_names(fit, names, codes)
  labels <- paste(names, "=", ifelse(is.na(level), signif(codes, 3), level))
  warn_about_support(fit, points, result$support, name_labels(labels), time, has_band = TRUE)
  column <- function(name) vapply(result$curves, function(curve) curve[[name]][1], 0)
  table <- data.frame(
    covariate = names, value = replace(codes, !is.na(level), NA), level = level,
    surv = column("surv"), lower = column("lower"), upper = column("upper")
  )
  at <- paste(fit$response$name, "=", format(time, big.mark = ",", scientific = 4))
  title <- paste0("Survival at ", at, " as each covariate moves and the others stay typical:")
  new_table(
    table, "survival_profile", title, covariates = fit$covariates[covariates], codes = codes, at = at,
    off = ignored_covariates(fit)
  )
}

#' @rdname survival_profile
#' @export
plot.survival_profile <- function(x, ...) {
  colour <- curve_colours(1)
  local_panels(length(about(x)$covariates), shared = "y", titled = FALSE)
  # Each panel has its own margins.
  draw_panel <- function(covariate) {
    rows <- x[x$covariate == covariate$name, ]
    codes <- about(x)$codes[x$covariate == covariate$name]
    open_covariate_frame(
      covariate, codes, ylim = axis_range(c(x$surv, x$lower, x$upper), "y", ""),
      ylab = paste("Survival at", about(x)$at), is_off = covariate$name %in% about(x)$off, overrides = list(...)
    )
    draw_estimates(
      codes, rows$surv, rows$lower, rows$upper, colour, is_numeric_covariate(covariate) && length(codes) > 2
    )
  }
  lapply(about(x)$covariates, draw_panel)
  invisible(x)
}
