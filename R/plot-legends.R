# Legends that keep off the curves, and name only what differs.

# `paths` are the lines to keep off, each a list of x and y. If no corner is clear, the legend goes above the plot.
# On probability paper it hides the grid behind it, and the lines leave the upper left free. One that stands `aside` is
# from `local_legend_room()`.
add_legend <- function(labels, paths, ..., is_paper = FALSE, aside = NULL) {
  if (!is.null(aside)) {
    return(graphics::legend(
      graphics::grconvertX(1.01, "npc"), graphics::grconvertY(1, "npc"), aside$labels, ..., title = aside$title,
      title.adj = 0.1, cex = aside$size, bty = "n", seg.len = 1.2, x.intersp = 0.6, xpd = NA
    ))
  }
  draw <- function(...) {
    graphics::legend(
      legend = labels, bty = if (is_paper) "o" else "n", bg = "white", box.col = NA, seg.len = 1.2, x.intersp = 0.6,
      xpd = NA, ...
    )
  }
  dots <- path_dots(paths)
  corners <- c("topright", "bottomleft", "bottomright", "topleft")
  if (is_paper) corners <- rev(corners)
  hidden <- vapply(corners, function(corner) {
    box <- draw(corner, ..., cex = 0.85, inset = 0.01, plot = FALSE)$rect
    is_inside <- all(c(box$w, box$h) <= abs(diff(graphics::par("usr"))[c(1, 3)]))
    is_hidden <- abs(dots[, 1] - box$left - box$w / 2) <= box$w / 2 & abs(dots[, 2] - box$top + box$h / 2) <= box$h / 2
    sum(is_hidden) + if (is_inside) 0 else nrow(dots) + 1
  }, 0)
  above <- if (min(hidden) > 0) room_above(labels)
  if (is.null(above)) {
    return(draw(corners[which.min(hidden)], ..., cex = 0.85, inset = 0.01))
  }
  y <- graphics::grconvertY(graphics::grconvertY(1, "npc", "lines") - 0.45, "lines", "user")
  draw(graphics::grconvertX(0.5, "npc"), y, ..., xjust = 0.5, yjust = 0, cex = above$size, ncol = above$columns)
}

# A legend that would cover much of the plot gets the right margin, until the calling function ends. This gives its
# `labels` less the name that they share, that as its `title`, and their `size`; or NULL for a small legend.
local_legend_room <- function(labels, frame = parent.frame()) {
  letter <- letter_size()
  inches <- function(labels) max(graphics::strwidth(labels, "inches")) + 3 * letter[1]
  shares <- 0.85 * c(inches(labels), (length(labels) + 1) * graphics::par("csi")) / graphics::par("pin")
  if (max(shares) < 1 && (length(labels) < 5 || prod(shares) < 0.2)) {
    return(NULL)
  }
  title <- unique(sub("=.*", "", labels))
  if (length(title) > 1 || !all(grepl("=", labels, fixed = TRUE))) title <- NULL
  labels <- substring(labels, if (is.null(title)) 1 else nchar(title) + 2)
  size <- min(0.85, 0.4 * graphics::par("fin")[1] / inches(labels), 0.85 / shares[2])
  local_margin(4, 0.4 + size * inches(labels) / letter[2], frame)
  list(labels = labels, title = title, size = size)
}

# The largest `size` and the `columns` at which labels fit between the plot and its title, or NULL.
room_above <- function(labels) {
  width <- graphics::par("pin")[1] + 1.8 * min(graphics::par("mai")[c(2, 4)])
  own <- max(graphics::strwidth(labels, "inches")) + 2.6 * letter_size()[1]
  for (size in c(0.85, 0.75, 0.65)) {
    columns <- min(floor(width / own / size), length(labels))
    rows <- ceiling(length(labels) / columns)
    if (rows * size <= max(graphics::par("mar")[3] - 2.2, 1.3)) {
      return(list(size = size, columns = ceiling(length(labels) / rows)))
    }
  }
}

# Points along `paths`, on the scales of the axes.
path_dots <- function(paths) {
  on_axis <- function(values, is_log) if (is_log) log10(pmax(values, .Machine$double.xmin)) else values
  across <- seq(graphics::par("usr")[1], graphics::par("usr")[2], length.out = 100)
  do.call(rbind, lapply(paths, function(path) {
    path <- cbind(on_axis(path[[1]], graphics::par("xlog")), on_axis(path[[2]], graphics::par("ylog")))
    path <- path[is.finite(rowSums(path)), , drop = FALSE]
    along <- if (length(unique(path[, 1])) > 1) do.call(cbind, stats::approx(path, xout = across, ties = mean))
    stats::na.omit(rbind(along, path[unique(round(seq(0, nrow(path), length.out = 100))), , drop = FALSE]))
  }))
}

# Names such as "age=50, sex=F", less the settings that all of them share. Long ones are cut where they all differ.
differing_parts <- function(names) {
  parts <- regmatches(names, gregexpr("(^|, |: )((?!, |: ).)*", names, perl = TRUE))
  shared <- Reduce(intersect, lapply(parts, grep, pattern = "=", fixed = TRUE, value = TRUE))
  parts <- lapply(parts, function(own) own[!own %in% shared])
  joined <- function(count) {
    vapply(parts, function(own) {
      is_kept <- seq_along(own) <= count | startsWith(own, ": ")
      own[match(FALSE, is_kept, 0)] <- ", ..."
      sub("^[,:] ", "", paste(own[is_kept | own == ", ..."], collapse = ""))
    }, "")
  }
  count <- max(lengths(parts))
  while (count > 1 && max(nchar(joined(count))) > 40 && !anyDuplicated(joined(count - 1))) count <- count - 1
  if (all(nzchar(joined(count)))) joined(count) else names
}
