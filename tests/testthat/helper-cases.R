# Every model on every kind of data, each written in two ways that must give the same answers. The second has its rows
# shuffled and split, another unit of time, the sign of `x` turned, its levels and causes renamed and reordered, and
# copies in place of counts.

# `shown` is the call as the manual has it. `term` goes into the formula, and `...` into the call.
crossed_model <- function(shown, ..., term = NULL, tolerance = 1e-4) {
  list(
    shown = shown, fitter = sub("\\(.*", "", shown), arguments = list(...), term = term, tolerance = tolerance,
    rows = identity
  )
}

crossed_models <- list(
  Flexible = crossed_model("localcox()"),
  Plain = crossed_model("localcox(flexible = FALSE)", flexible = FALSE, tolerance = 1e-6),
  Random = crossed_model("localcox(... + (1 | centre))", term = quote((1 | centre))),
  Kernel = crossed_model("localsurv()", bandwidth = c(x = 0.4, arm = 0.3)),
  Accelerated = crossed_model("localaft()", B = 2, tolerance = 1e-3),
  Parametric = crossed_model("localaft(dist = \"weibull\")", dist = "weibull")
)

# It needs data with a plateau: a third of these units never fail.
crossed_cure <- crossed_model("localaft(cure = TRUE)", dist = "lognormal", cure = TRUE)
crossed_cure$rows <- function(data) {
  data[data$unit %% 3 == 0, c("time", "left", "right", "status", "event")] <- list(12, 12, Inf, 0, "none")
  data
}

# A model that is then recalibrated on the case's rows.
crossed_recalibrated <- function(model) {
  replace(model, "finish", list(function(fit, case) recalibrate_fit(fit, case$data)))
}

# Results are printed and drawn for the kinds that change their form.
crossed_kind <- function(response = quote(Surv(time, status)), ..., term = NULL, rows = identity, is_drawn = FALSE) {
  list(response = response, arguments = rlang::exprs(...), term = term, rows = rows, is_drawn = is_drawn)
}

in_whole_units <- function(data) {
  transform(data, time = ceiling(4 * time) / 4)
}

# Two periods for each unit that outlives `at`.
in_two_periods <- function(data, at) {
  is_cut <- data$entry < at & data$time > at
  first <- transform(data[is_cut, ], time = at, status = 0)
  first$event[] <- levels(data$event)[1]
  data$entry[is_cut] <- at
  rbind(first, data)[order(c(first$unit, data$unit)), ]
}

crossed_kinds <- list(
  `right censoring` = crossed_kind(is_drawn = TRUE),
  `whole years` = crossed_kind(rows = in_whole_units),
  `late entry` = crossed_kind(
    quote(Surv(entry, time, status)), rows = function(data) transform(data, entry = time * share * (unit %% 2))
  ),
  intervals = crossed_kind(quote(Surv(left, right, type = "interval2")), is_drawn = TRUE),
  `left censoring` = crossed_kind(
    quote(Surv(time, status, type = "left")),
    rows = function(data) transform(data, status = as.numeric(time > share / 2), time = pmax(time, share / 2))
  ),
  causes = crossed_kind(quote(Surv(time, event)), rows = in_whole_units, is_drawn = TRUE),
  strata = crossed_kind(term = quote(strata(site))),
  clusters = crossed_kind(cluster = family),
  counts = crossed_kind(weights = count),
  `sampling weights` = crossed_kind(weights = weight),
  `changing covariates` = crossed_kind(
    quote(Surv(entry, time, status)), id = unit,
    rows = function(data) transform(in_two_periods(data, 0.4), x = x + (entry > 0) * (share - 0.5) / 2)
  ),
  `repeated events` = crossed_kind(quote(Surv(entry, time, status)), id = unit, rows = function(data) {
    again <- transform(data[data$status == 1, ], entry = time, time = time + share, status = unit %% 2)
    rbind(data, again)[order(c(data$unit, again$unit)), ]
  })
)

crossed_rows <- withr::with_seed(1, {
  data <- data.frame(
    unit = 1:90, x = runif(90), arm = factor(c("a", "b", "a", "b", "a")), site = rep(c("u", "v"), each = 45),
    family = 0:89 %/% 3, centre = factor(0:89 %% 9), count = sample(3, 90, TRUE), weight = runif(90, 0.5, 2),
    share = runif(90), entry = 0
  )
  life <- rweibull(90, 1.5, exp(2 * data$x - 0.5 - 0.6 * (data$arm == "b") + rnorm(9)[data$centre] / 2))
  end <- runif(90, 0.8, 3)
  data <- transform(data, end = end, time = pmin(life, end), status = as.numeric(life <= end))
  transform(
    data, left = floor(4 * time) / 4, right = ifelse(status == 1, floor(4 * time + 1) / 4, Inf),
    event = factor(status * (2 + (share > 0.5)), 0:3, c("none", "unseen", "wear", "shock"))
  )
})

# The `data`, and all else that a use needs to ask the same question of either form.
crossed_case <- function(model, kind, is_rewritten) {
  data <- kind$rows(model$rows(crossed_rows))
  data$row <- seq_len(nrow(data))
  terms <- Reduce(function(left, right) call("+", left, right), c(quote(x + arm), kind$term, model$term))
  case <- list(
    data = data, formula = eval(call("~", kind$response, terms)), arguments = kind$arguments, unit = 1, sign = 1,
    arms = c("a", "b"), cause = if ("event" %in% all.vars(kind$response)) "wear"
  )
  if (is_rewritten) case <- rewritten(case, isFALSE(model$arguments$flexible))
  case$is_drawn <- kind$is_drawn && !is_rewritten
  case$times <- case$unit * c(0.55, 1.05)
  case$values <- case$sign * c(0.3, 0.7)
  case$new <- data.frame(x = case$values, arm = case$arms, site = c("u", "v"), centre = c("1", "2"))
  case$whole <- case[["whole"]] %||% case[c("formula", "data")]
  case$whole$weights <- eval(case$arguments$weights, case$whole$data)
  case$weight_unit <- if (is_rewritten && identical(case$arguments$weights, quote(weight))) 1.7 else 1
  case
}

rewritten <- function(case, counts_tied_rows) {
  data <- case$data
  # As `coxph()` does, a plain fit sees a count as one event among those that tie.
  if (identical(case$arguments$weights, quote(count)) && !counts_tied_rows) {
    data <- transform(data[rep(data$row, data$count), ], count = 1, unit = seq_len(sum(data$count)))
  }
  times <- c("entry", "time", "left", "right", "end")
  data[times] <- data[times] * 365.25
  data <- transform(
    data, x = -x, arm = factor(arm, c("b", "a"), c("p", "q")), family = 99 - family, weight = weight * 1.7,
    event = factor(event, c("none", "shock", "wear", "unseen"), c("censored", "s", "w", "u"))
  )
  shuffled <- function(data) data[order(sin(data$unit * 1e3)), ]
  case[c("unit", "sign", "arms", "data")] <- list(365.25, -1, c("q", "p"), shuffled(data))
  if (!is.null(case$cause)) case$cause <- "w"
  # For the functions that take no `id`.
  case$whole <- case[c("formula", "data")]
  response <- case$formula[[2]]
  if (is.null(response$type)) {
    case$data <- shuffled(in_two_periods(data, 0.7 * 365.25))
    case$formula[[2]] <- call("Surv", quote(entry), quote(time), response[[length(response)]])
    case$arguments$id <- quote(unit)
  }
  case
}

crossed_fit <- function(model, case) {
  fit <- eval(as.call(c(as.symbol(model$fitter), case$formula, list(case$data), case$arguments, model$arguments)))
  if (is.null(model$finish)) fit else model$finish(fit, case)
}
