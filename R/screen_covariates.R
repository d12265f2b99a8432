#' A first look at many covariates
#'
#' The variable selection of Gebauer's thesis: correlations, Wald tests in the logistic model of censoring, and the
#' best subsets in a linear regression of the observed time.
#'
#' That regression **ignores censoring**, and late entry too. It finds what predicts how long a unit was watched,
#' which need not be what shortens its life. For that, use [rank_covariates()].
#'
#' A factor enters as one column for each contrast. With more than 30 columns the subsets are found stepwise, and
#' may not be the best.
#'
#' @param formula A formula with `Surv(time, status)` or `Surv(entry, exit, status)` on the left.
#' @param data A data frame.
#' @param nbest A whole number: how many subsets of each size to keep.
#' @param weights A numeric vector, or a column of `data`: how many units each row stands for.
#' @param x A result of `screen_covariates()`.
#' @param which A character vector: the plots to draw.
#' @param digits A whole number of significant digits.
#' @param row.names,optional,... Not used.
#'
#' @return A list of class `covariate_screen`. `correlation` is the Pearson matrix of the time and the covariates,
#'   and `wald` the table of Wald tests. `subsets`, which `as.data.frame()` gives, has the columns `size`,
#'   `r.squared` and `covariates`.
#' @examples
#' screen <- screen_covariates(Surv(mileage, failed) ~ ., data = fleet)
#' screen
#' plot(screen)
#' @export
screen_covariates <- function(formula, data, nbest = 3, weights) {
  nbest <- check_count(nbest, "nbest", most = 1000)
  rows <- read_rows(formula, if (!missing(data)) data, rlang::enquo(weights))
  refuse_interval(rows, "screen_covariates", "Use {.fn rank_covariates} on a {.fn localsurv} fit.")
  check_covariate_names(rows, NULL)
  frequency <- rows$sample$frequency
  design <- covariate_design(rows$covariates, rows$sample$covariates, length(frequency))
  columns <- cbind(rows$sample$exit, design)
  colnames(columns)[1] <- rows$response$name
  is_constant <- apply(columns, 2, function(column) min(column) == max(column))
  if (is_constant[1] || all(is_constant[-1])) {
    fail("The time, or every covariate, is constant.", i = "There is nothing to screen: check the data.")
  }
  columns <- centred(columns, column_means(columns, frequency))
  correlation <- stats::cov.wt(columns, frequency / sum(frequency), cor = TRUE)$cor
  correlation[is_constant, ] <- correlation[, is_constant] <- NA

  search <- best_subsets(columns[, !is_constant, drop = FALSE], frequency, nbest)
  redundant <- setdiff(colnames(design), search$searched)
  notes <- c(
    "The regression is of the observed time, and ignores censoring. For the lifetime, use rank_covariates().",
    if (search$is_stepwise) "With more than 30 columns the subsets were found stepwise, and may not be the best.",
    if (length(redundant) > 0) paste0("Left out as constant or collinear: ", toString(redundant), "."),
    dropped_note(rows)
  )
  if (search$is_stepwise) cli::cli_inform(notes[2], class = "localsurv_stepwise")
  wald <- if (has_both_statuses(rows$sample)) summary(new_censoring_model(rows))$coefficients
  structure(
    list(correlation = correlation, wald = wald, subsets = search$subsets, notes = notes), class = "covariate_screen"
  )
}

most_exhaustive <- 30

# The best regressions of the first of the centred `columns` on the others.
best_subsets <- function(columns, frequency, nbest) {
  columns <- sweep(columns, 2, apply(abs(columns), 2, max), "/")
  decomposition <- qr(sqrt(frequency) * columns[, -1, drop = FALSE])
  design <- columns[, 1 + sort(decomposition$pivot[seq_len(decomposition$rank)]), drop = FALSE]
  is_stepwise <- ncol(design) > most_exhaustive
  total <- sum(frequency * columns[, 1]^2)
  if (ncol(design) == 1) {
    chosen <- matrix(TRUE)
    unexplained <- sum(qr.resid(decomposition, sqrt(frequency) * columns[, 1])^2)
  } else {
    search <- summary(leaps::regsubsets(
      design, columns[, 1], weights = frequency, nbest = nbest, nvmax = ncol(design), really.big = TRUE,
      method = if (is_stepwise) "forward" else "exhaustive"
    ))
    chosen <- search$which[, -1, drop = FALSE]
    unexplained <- search$rss
  }
  subsets <- data.frame(
    size = as.integer(rowSums(chosen)), r.squared = 1 - unexplained / total,
    covariates = unname(apply(chosen, 1, function(is_in) toString(colnames(design)[is_in])))
  )
  list(subsets = subsets, searched = colnames(design), is_stepwise = is_stepwise)
}

#' @rdname screen_covariates
#' @export
as.data.frame.covariate_screen <- function(x, row.names = NULL, optional = FALSE, ...) {
  x$subsets
}

#' @rdname screen_covariates
#' @export
print.covariate_screen <- function(x, digits = 3, ...) {
  cat("Correlation with ", rownames(x$correlation)[1], ":\n", sep = "")
  print(round(stats::setNames(x$correlation[1, -1], colnames(x$correlation)[-1]), 2))
  if (!is.null(x$wald)) {
    cat("\nWald tests in the logistic model of censoring:\n")
    stats::printCoefmat(x$wald, digits = digits, signif.stars = FALSE)
  }
  cat("\nThe best subset of each size, up to 5:\n")
  print(utils::head(x$subsets[!duplicated(x$subsets$size), ], 5), digits = digits + 1, row.names = FALSE, right = FALSE)
  print_notes(x$notes)
  invisible(x)
}

#' @rdname screen_covariates
#' @export
plot.covariate_screen <- function(x, which = c("correlation", "subsets"), ...) {
  which <- check_choices(which)
  local_panels(length(which))
  if ("correlation" %in% which) draw_correlation(x$correlation)
  if ("subsets" %in% which) draw_subsets(x$subsets, rownames(x$correlation)[1])
  invisible(x)
}

draw_correlation <- function(correlation) {
  size <- ncol(correlation)
  names <- colnames(correlation)
  margin <- graphics::par("mai")
  room <- max(graphics::strwidth(names, "inches", cex = 0.8)) + 0.25
  on.exit(graphics::par(mai = margin))
  graphics::par(mai = c(room, room, margin[3], 0.1))
  cells <- t(correlation)[-size, size:2, drop = FALSE]
  cells[row(cells) + col(cells) > size] <- NA
  colours <- grDevices::hcl.colors(41, "Blue-Red 3", rev = TRUE)
  graphics::image(
    seq_len(size) - 0.5, seq_len(size) - 0.5, cells, zlim = c(-1.001, 1.001), col = colours, axes = FALSE, ann = FALSE
  )
  graphics::title("Pearson correlation", font.main = 1, cex.main = 1)
  graphics::axis(1, seq_len(size - 1), names[-size], las = 2, tick = FALSE, cex.axis = 0.8, line = -0.6, gap.axis = -1)
  graphics::axis(2, seq_len(size - 1), names[size:2], las = 1, tick = FALSE, cex.axis = 0.8, line = -0.6, gap.axis = -1)
  if (size <= 20) {
    text <- sub("0.", ".", sprintf("%.2f", round(cells, 2) + 0), fixed = TRUE)
    graphics::text(
      row(cells), col(cells), replace(text, is.na(cells), ""), col = ifelse(abs(cells) > 0.55, "white", "black"),
      cex = min(1, 0.85 / graphics::strwidth("-.00"))
    )
  }
  graphics::legend(
    "topright", legend = c(1, 0.5, 0, -0.5, -1), fill = colours[c(41, 31, 21, 11, 1)], border = "grey70", bty = "n",
    cex = 0.85
  )
}

draw_subsets <- function(subsets, time_name) {
  best <- subsets[!duplicated(subsets$size), ]
  open_frame(
    xlim = range(subsets$size), ylim = range(0, subsets$r.squared), xlab = "Covariates in the subset",
    ylab = expression(R^2), main = paste("Subsets that predict", time_name), xaxt = "n"
  )
  graphics::axis(1, best$size)
  graphics::points(subsets$size, subsets$r.squared, col = "grey50")
  graphics::lines(best$size, best$r.squared, type = "o", pch = 19, col = curve_colours(1))
  singles <- subsets[subsets$size == 1, ]
  is_apart <- c(TRUE, -diff(singles$r.squared) > 1.2 * graphics::strheight("M", cex = 0.8))
  graphics::text(1, singles$r.squared[is_apart], singles$covariates[is_apart], adj = c(-0.15, 1.6), cex = 0.8)
  graphics::legend(
    "right", c("best of its size", "runners-up"), pch = c(19, 1), col = c(curve_colours(1), "grey50"),
    box.col = "grey80", cex = 0.85, inset = 0.02
  )
}
