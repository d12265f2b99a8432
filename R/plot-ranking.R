# The plots of `rank_covariates()`.

#' @rdname rank_covariates
#' @export
plot.covariate_ranking <- function(x, type = c("areas", "covariates", "shifts"), ...) {
  type <- check_choice(type)
  moves <- cbind(as.data.frame(x), value = about(x)$values)
  if (type == "areas") {
    draw_areas(moves, about(x)$fit, about(x)$horizon, list(...))
    return(invisible(x))
  }
  moves <- moves[!is.na(moves$area), ]
  if (type == "shifts") moves <- moves[moves$covariate %in% utils::head(unique(moves$covariate), 6), ]
  moves <- moves[order(match(moves$covariate, moves$covariate), moves$value), ]
  panel <- if (type == "covariates") {
    marked_name(moves$covariate, moves$covariate %in% ignored_covariates(about(x)$fit))
  } else {
    ifelse(is.na(moves$shift), "other levels", move_sizes(moves))
  }
  names <- ifelse(is.na(moves$shift), move_labels(moves), moves$covariate)
  labels <- if (type == "covariates") move_sizes(moves) else names
  panels <- lapply(split(seq_along(panel), factor(panel, unique(panel))), function(rows) {
    list(
      title = panel[rows[1]], labels = c("typical", labels[rows]), colours = c("grey25", curve_colours(length(rows))),
      points = reference_and_moves(about(x)$fit, moves[rows, ])
    )
  })
  xlim <- pmin(plotted_times(about(x)$fit), about(x)$horizon)
  draw_curve_panels(about(x)$fit, panels, NULL, utils::modifyList(list(xlim = xlim), list(...)))
  invisible(x)
}

most_ranked_rows <- 30

# A row for each numeric covariate, with a bar for each shift; and one for each other level of a factor.
draw_areas <- function(moves, fit, horizon, overrides) {
  rows <- ifelse(is.na(moves$shift), seq_len(nrow(moves)), match(moves$covariate, moves$covariate))
  left_out <- length(unique(rows)) - most_ranked_rows
  moves <- moves[match(rows, unique(rows)) <= most_ranked_rows, ]
  moves <- moves[order(match(moves$covariate, moves$covariate)), ]
  moves$label <- area_labels(moves, fit)
  labels <- unique(moves$label)
  unit <- fit$response$units %||% paste("units of", fit$response$name)
  size <- open_lines(
    labels, xlim = c(0, 1.04 * max(moves$area, moves$upper, 1e-300, na.rm = TRUE)), xaxs = "i",
    xlab = paste0("Area between the curves up to ", name_times(horizon), ", in ", unit),
    sub = if (left_out > 0) paste("Not shown:", left_out, "smaller ones"), overrides = overrides
  )
  shifts <- sort(unique(moves$shift))
  place <- match(moves$shift, shifts)
  half <- ifelse(is.na(place), 0.3, 0.4 / length(shifts))
  height <- -match(moves$label, labels) + ifelse(is.na(place), 0, 0.4 - (2 * place - 1) * half)
  colours <- translucent(c(curve_colours(length(shifts)), "grey40"), 0.7)
  fills <- colours[replace(place, is.na(place), length(colours))]
  graphics::rect(0, height - half, moves$area, height + half, col = fills, border = NA)
  if (!is.null(moves$lower)) graphics::segments(moves$lower, height, moves$upper, height, lwd = 1.2)
  off <- unique(moves$label[moves$covariate %in% ignored_covariates(fit)])
  if (length(off) > 0) graphics::text(0, -match(off, labels), "switched off", pos = 4, cex = size, col = "grey40")
  keys <- c(sprintf("%+g sd", shifts), if (!is.null(moves$lower)) "bootstrap interval")
  if (length(keys) > 0) {
    ends <- pmax(moves$area, moves$upper %||% 0, graphics::strwidth("switched off"), na.rm = TRUE)
    bars <- Map(function(end, height) list(c(0, end), c(height, height)), ends, height)
    add_legend(keys, bars, col = replace(colours, length(colours), "black"), lwd = c(rep(6, length(shifts)), 1.2))
  }
}

area_labels <- function(moves, fit) {
  deviation <- function(name) do.call(weighted_sd, known_values(fit, name))
  typical <- ranking_reference(fit)$covariates[1, moves$covariate]
  ifelse(
    is.na(moves$shift), paste0(moves$covariate, ": ", moves$level, " vs ", value_names(fit, moves$covariate, typical)),
    paste0(moves$covariate, " (sd ", vapply(signif(vapply(moves$covariate, deviation, 0), 2), name_times, ""), ")")
  )
}
