# Frames and panels, with axes whose labels all show.

# An empty plot. The user's arguments in `overrides` win over `...`. The caller's own labels of the x axis will reach
# `label_depth` lines into the margin.
open_frame <- function(..., overrides = list(), label_depth = 0) {
  arguments <- utils::modifyList(list(x = NA, y = NA, las = 1, bty = "l", font.main = 1, cex.main = 1, ...), overrides)
  own_axes <- c(x = is.null(arguments$xaxt), y = is.null(arguments$yaxt)) & !isFALSE(arguments$axes)
  arguments[paste0(names(own_axes), "axt")[own_axes]] <- "n"
  do.call(graphics::plot.default, replace(arguments, c("xlab", "ylab", "main"), ""), quote = TRUE)
  depths <- c(0, 0)
  for (side in which(own_axes)) depths[side] <- draw_axis(side)
  if (!isFALSE(arguments$ann)) draw_titles(arguments, pmax(depths, c(label_depth, 0)))
}

# Each title clears the `depths` of its axis' labels. One that panels share stands once, in the outer margin.
draw_titles <- function(arguments, depths) {
  styles <- arguments[grepl("^(cex|col|font)\\.(lab|main)$", names(arguments))]
  title <- function(...) do.call(graphics::title, utils::modifyList(styles, list(...)), quote = TRUE)
  is_shared <- c(xlab = "x", ylab = "y") %in% getOption("localsurv.shared_labels")
  is_first <- all(graphics::par("mfg")[1:2] == 1)
  if (!is_shared[1]) {
    line <- max(graphics::par("mgp")[1], depths[1])
    title(xlab = arguments$xlab, line = line, cex.lab = styles$cex.lab %||% fitting_size(arguments$xlab))
  }
  # Upright numbers need more room than those below the plot.
  if (!is_shared[2]) title(ylab = arguments$ylab, line = max(graphics::par("mgp")[1], 3, depths[2] + 0.1))
  if (is_shared[1] && is_first) title(xlab = arguments$xlab, outer = TRUE, line = 0.2, cex.lab = 1.15)
  if (is_shared[2] && is_first) title(ylab = arguments$ylab, outer = TRUE, line = 0.3, cex.lab = 1.15)
  title(main = arguments$main, line = max(graphics::par("mar")[3] - 1.9, 1.45),
        cex.main = styles$cex.main * fitting_size(arguments$main))
}

# The share of its size at which `text` fits over the plot.
fitting_size <- function(text) {
  room <- graphics::par("pin")[1] + 1.8 * min(graphics::par("mai")[c(2, 4)])
  min(1, room / graphics::strwidth(text %||% "", "inches"))
}

# The width and the height of a letter, in inches.
letter_size <- function() {
  graphics::par("cin") * graphics::par("cex")
}

in_lines <- function(text, ...) {
  max(graphics::strwidth(text, "inches", ...), 0) / letter_size()[2]
}

# Whether the margin is too narrow for upright numbers beside the y axis and its title.
is_turned <- function(text) {
  has_title <- !"y" %in% getOption("localsurv.shared_labels")
  max(nchar(text), 0) > 4 && in_lines(text) > graphics::par("mar")[2] - graphics::par("mgp")[2] - has_title
}

# Gives how many lines its labels reach into the margin.
draw_axis <- function(side) {
  found <- fitting_ticks(side)
  is_across <- side == 2 && !is_turned(found$text)
  graphics::axis(side, found$ticks, found$text, las = as.numeric(is_across), gap.axis = -1)
  graphics::par("mgp")[2] + if (is_across) in_lines(found$text) else 1
}

# The most `ticks` that have room for their `text`.
fitting_ticks <- function(side) {
  is_log <- graphics::par(c("xlog", "ylog")[side])
  ends <- sort(graphics::par("usr")[2 * side - 1:0])
  candidates <- if (is_log) {
    decades <- 10^(floor(ends[1]):ceiling(ends[2]))
    sparse <- lapply(1:20, function(step) decades[round(log10(decades)) %% step == 0])
    c(list(sort(outer(c(1, 2, 5), decades)), sort(outer(c(1, 3), decades))), sparse)
  } else {
    lapply(4:1, function(count) pretty(ends, count))
  }
  is_narrow <- !is_log || diff(ends) < 0.9
  for (ticks in c(if (is_narrow) list(graphics::axTicks(side)), candidates)) {
    places <- if (is_log) log10(ticks) else ticks
    found <- labelled_ticks(ticks[places >= ends[1] & places <= ends[2]], side, is_log)
    if (found$fits) break
  }
  if (length(found$ticks) > 1) found else labelled_ticks(unique(range(graphics::axTicks(side))), side, is_log)
}

labelled_ticks <- function(ticks, side, is_log) {
  text <- format(ticks, big.mark = ",", scientific = 4, trim = TRUE, drop0trailing = is_log)
  is_along <- side == 1 || is_turned(text)
  sizes <- if (is_along) graphics::strwidth(paste0(text, "0"), "inches") else rep(graphics::par("csi"), length(text))
  places <- list(graphics::grconvertX, graphics::grconvertY)[[side]](ticks, "user", "inches")
  needs <- (sizes[-1] + sizes[-length(sizes)]) / 2
  list(ticks = ticks, text = text, fits = length(ticks) <= 9 && all(abs(diff(places)) >= needs))
}

# How `labels` fit that are so many inches apart: made smaller, then on two `lines`, and then turned, with no lines.
# They reach `depth` lines into the margin.
level_layout <- function(labels, apart) {
  size <- function(lines) min(1, lines * 0.95 * apart / max(graphics::strwidth(paste0(labels, " "), "inches")))
  lines <- if (size(1) >= 0.75) 1 else 2
  if (size(lines) >= 0.6) {
    return(list(lines = lines, size = min(size(lines), c(1, 0.85)[lines]), depth = 0))
  }
  line <- letter_size()[2]
  size <- min(0.8, 1.1 * apart / line, 0.4 * graphics::par("fin")[2] / line / in_lines(labels))
  list(lines = 0, size = size, depth = 1 + size * in_lines(labels))
}

draw_level_axis <- function(codes, labels, layout = NULL) {
  apart <- min(abs(diff(graphics::grconvertX(codes, "user", "inches"))), graphics::par("pin")[1])
  layout <- layout %||% level_layout(labels, apart)
  graphics::axis(1, codes, FALSE)
  lines <- layout$lines
  line <- if (lines > 0) graphics::par("mgp")[2] - 0.2 * (lines - 1) + 0.7 * ((seq_along(codes) - 1) %% lines) else 0.7
  graphics::mtext(labels, 1, line, at = codes, cex = layout$size * graphics::par("cex"), las = if (lines > 0) 1 else 2)
}

# A frame whose x axis is a covariate, with its levels or dates written out.
open_covariate_frame <- function(covariate, codes, ..., is_off = FALSE, overrides = list(), frame = parent.frame()) {
  open <- function(xlim, xaxt, label_depth = 0) {
    open_frame(
      xlim = xlim, xlab = marked_name(covariate$name, is_off), xaxt = xaxt, ..., overrides = overrides,
      label_depth = label_depth
    )
  }
  if (is_numeric_covariate(covariate) && length(codes) %in% 2:5) {
    open(grDevices::extendrange(codes, f = 0.2), "n")
    draw_level_axis(codes, format_values(decode(covariate, codes), 3))
  } else if (is_numeric_covariate(covariate)) {
    is_dated <- inherits(covariate$prototype, c("Date", "POSIXct"))
    open(range(codes), if (is_dated) "n")
    if (is_dated) graphics::Axis(decode(covariate, codes), side = 1)
  } else {
    layout <- level_layout(covariate$levels[codes], graphics::par("pin")[1] / (diff(range(codes)) + 1) / 1.08)
    if (layout$depth + 1.3 > graphics::par("mar")[1]) local_margin(1, layout$depth + 1.3, frame)
    open(range(codes) + c(-0.5, 0.5), "n", layout$depth)
    draw_level_axis(codes, covariate$levels[codes], layout)
  }
}

marked_name <- function(name, is_off) {
  paste0(name, ifelse(is_off, " (switched off)", ""))
}

# Lays out `count` panels until the calling function ends. They have one label for each axis that is `shared`, and room
# for a title and a legend if they are `titled`. One panel leaves `par()` alone, so that it can be added to.
local_panels <- function(count, shared = NULL, titled = TRUE, columns = NULL, frame = parent.frame()) {
  if (count > 1) {
    columns <- columns %||% if (count == 4) 2 else min(count, if (count > 9) 4 else 3)
    is_shared <- c("x", "y") %in% shared
    local_par(list(
      mfrow = c(min(ceiling(count / columns), 3), columns), oma = c(1.6 * is_shared, 0, 0), mgp = c(2.35, 0.7, 0),
      mar = c(c(3.7, 4.2) - c(1.6, 1.2) * is_shared, if (titled) 2.7 else 1, 1.3)
    ), frame)
    graphics::par(cex = if (count > 6) 0.66 else 0.8)
    rlang::local_options(localsurv.shared_labels = shared, .frame = frame)
  }
}

local_par <- function(settings, frame = parent.frame()) {
  changed <- c(names(settings), "cex", "mex", "mar", "xlog", "ylog", "usr", "xaxp", "yaxp")
  old <- graphics::par(unique(changed))
  do.call(on.exit, list(as.call(list(graphics::par, old)), add = TRUE, after = FALSE), envir = frame)
  graphics::par(settings)
}

# Sets the margins on these `sides` until the calling function ends. The axes then still hold, so that `lines()` can add
# to the plot.
local_margin <- function(sides, lines, frame = parent.frame()) {
  old <- graphics::par("mar")
  restore <- function() {
    drawn <- list(usr = graphics::par("usr"), plt = graphics::par("plt"))
    graphics::par(mar = old)
    per_share <- rep(diff(drawn$usr)[c(1, 3)] / diff(drawn$plt)[c(1, 3)], each = 2)
    graphics::par(usr = drawn$usr + (graphics::par("plt") - drawn$plt) * per_share)
  }
  do.call(on.exit, list(as.call(list(restore)), add = TRUE, after = FALSE), envir = frame)
  graphics::par(mar = replace(old, sides, lines))
}

# A frame with one line for each of `labels`, from -1 downwards. It gives the size of their text.
open_lines <- function(labels, ..., overrides, frame = parent.frame()) {
  size <- min(
    0.85, graphics::par("pin")[2] / (length(labels) + 1) / graphics::par("csi"),
    graphics::par("fin")[1] / 2 / max(graphics::strwidth(labels, "inches"))
  )
  local_margin(2, in_lines(labels, cex = size) + 1.5, frame)
  open_frame(..., ylim = c(-length(labels) - 0.5, -0.5), ylab = "", yaxt = "n", overrides = overrides)
  graphics::axis(2, -seq_along(labels), labels, las = 1, tick = FALSE, cex.axis = size, line = -0.6, gap.axis = -1)
  size
}

# The last of `times` with at least five units at risk and a hundredth of the most, or in a small sample a tenth.
thinning_time <- function(times, at_risk) {
  most <- max(at_risk, 0, na.rm = TRUE)
  max(times[which(at_risk >= max(min(least_effective_size, most / 10), most / 100))], 0)
}

# Where a time axis ends: where the data thin out, unless that is nearly their `last` time.
axis_end <- function(thinning, last) {
  if (thinning > 0 && thinning < 0.9 * last) thinning else last
}

# The range of time that the plots of a fit share.
plotted_times <- function(fit) {
  seen <- last_seen(fit$sample)
  ranks <- order(seen, decreasing = TRUE)
  c(0, axis_end(thinning_time(seen[ranks], cumsum(fit$sample$frequency[ranks])), last_time(fit)))
}
