# The audit's cells: covariates drawn from real data, with simulated lifetimes whose law is known.

pools <- list(
  "2" = survival::flchain[c("age", "kappa")],
  "8" = survival::rotterdam[c("age", "nodes", "size", "pgr", "grade", "er", "meno", "year")],
  "16" = na.omit(survival::pbc[c(
    "age", "bili", "albumin", "copper", "edema", "protime", "sex", "stage", "ast", "alk.phos", "chol", "trig",
    "platelet", "ascites", "hepato", "spiders"
  )])
)

kinds <- c(
  "plain", "late entry", "small strata", "clusters", "sampling weights", "competing risks", "whole years",
  "inspections", "three arms"
)

# Each kind meets each number of covariates with confounded arms, and is randomised at 60 events. Plain data meet more.
cells <- local({
  grid <- expand.grid(
    arms = c("randomised", "confounded"), events = c(10, 60, 400), kind = kinds, stringsAsFactors = FALSE
  )
  turn <- match(grid$kind, kinds) + match(grid$events, c(10, 60, 400)) + (grid$arms == "confounded")
  grid$covariates <- c(2, 8, 16)[turn %% 3 + 1]
  all <- expand.grid(arms = unique(grid$arms), events = 60, kind = "plain", covariates = c(2, 8, 16))
  grid <- unique(rbind(grid, rapply(all, as.character, "factor", how = "replace")))
  grid <- grid[grid$kind == "plain" | grid$arms == "confounded" | grid$events == 60, ]
  grid[order(match(grid$kind, kinds), grid$events, grid$covariates), c("kind", "events", "covariates", "arms")]
})

judged_times <- c(early = 1, middle = 2, late = 4)
follow_up <- 5

normal_scores <- function(values) as.vector(scale(qnorm((rank(as.numeric(values)) - 0.5) / length(values))))
with_spread <- function(values, spread) spread * as.vector(scale(values))

# The log hazard ratio of an age to the pool's median age. It is a parabola.
age_effect <- function(age, pool) {
  score <- (age - median(pool$age)) / sd(pool$age)
  0.3 * score + 0.15 * score^2
}

# For each row of a pool, the `rest` of the log hazard, the log odds of the `choice` of arm, and the log hazard of
# `leaving`. All are functions of ranks, which no model of the package is made of, and confounders act alike on each.
pool_effects <- function(pool) {
  scores <- vapply(pool, normal_scores, numeric(nrow(pool)))
  others <- scores[, -1, drop = FALSE]
  lines <- drop(others %*% (seq_len(ncol(others))^-0.5 * ifelse(names(pool)[-1] %in% c("albumin", "pgr"), -1, 1)))
  list(
    first = scores[, 1], rest = with_spread(lines + 0.5 * abs(others[, 1]), 0.7),
    choice = with_spread(lines + scores[, 1] + 0.5 * pmin(scores[, 1]^2, 4), 0.7), leaving = 0.4 * others[, 1]
  )
}

# A law gives each row's cumulative hazard as exp(level) * t^shape. In the first, the hazards of the arms cross, and
# the treatment's effect depends on age. In the second, both have proportional effects.
laws <- list(
  crossing = function(rows, pool, effects) {
    level <- age_effect(rows$age, pool) + effects$rest[rows$row] - (0.5 + 0.2 * effects$first[rows$row]) * rows$dose
    list(level = level, shape = 1 + 0.25 * rows$dose)
  },
  proportional = function(rows, pool, effects) {
    list(level = age_effect(rows$age, pool) + effects$rest[rows$row] - 0.5 * rows$dose, shape = 1.2)
  },
  # The last covariate has no effect, and the others' are straight on their own scales, however skewed.
  straight = function(rows, pool, effects) {
    slopes <- c(0.3, 0.5, 0.3 * seq_len(ncol(pool))^-0.5)[seq_len(ncol(pool))] * (seq_along(pool) < ncol(pool))
    list(level = drop(scale(data.matrix(pool)) %*% slopes)[rows$row] - 0.5 * rows$dose, shape = 1.2)
  }
)

# The hazard of the competing cause, and the share of all rows that fail of the first.
other_rate <- function(rows, effects) 0.08 * exp(0.3 * effects$first[rows$row])
failing_share <- function(cell) if (cell$events < 30) 0.1 else 0.4

# A cell with all that drawing from it needs, and the number of rows that gives its events.
prepare_cell <- function(cell, law) {
  cell <- as.list(cell)
  cell$pool <- pools[[as.character(cell$covariates)]]
  cell$effects <- pool_effects(cell$pool)
  cell$law <- laws[[law]]
  share <- function(base) withr::with_seed(1, mean(draw_rows(c(cell, base = base), 4000)$status == 1))
  cell$base <- uniroot(function(base) share(base) - failing_share(cell), c(-8, 1), tol = 0.01)$root
  cell$rows <- round(cell$events / failing_share(cell))
  cell
}

hazard_of <- function(cell, rows, dose = rows$dose) {
  law <- cell$law(replace(rows, "dose", dose), cell$pool, cell$effects)
  list(scale = exp(cell$base + law$level + rows$shift), shape = law$shape)
}

draw_arms <- function(cell, rows) {
  is_confounded <- cell$arms == "confounded"
  odds <- is_confounded * (cell$effects$choice[rows$row] + rows$shift) - 0.2
  noise <- qlogis(pnorm(shared_normal(cell, rows)))
  if (cell$kind == "three arms") findInterval(odds + noise, c(-0.9, 0.6)) else as.numeric(odds + noise > 0)
}

# Standard normal numbers, which have a correlation of 0.5 within a cluster.
shared_normal <- function(cell, rows) {
  own <- rnorm(nrow(rows))
  if (cell$kind == "clusters") (own + rnorm(max(rows$group))[rows$group]) / sqrt(2) else own
}

draw_rows <- function(cell, count = cell$rows) {
  drawn <- if (cell$kind %in% c("late entry", "sampling weights")) 4 * count else count
  row <- sample.int(nrow(cell$pool), drawn, TRUE)
  rows <- list2DF(c(lapply(cell$pool, `[`, row), list(row = row)))
  rows$group <- (seq_len(drawn) - 1) %/% (if (cell$kind == "clusters") 3 else 10) + 1
  rows$shift <- (cell$kind == "small strata") * rnorm(max(rows$group), 0, 0.5)[rows$group]
  rows$arm <- draw_arms(cell, rows)
  rows$dose <- rows$arm / max(rows$arm, 1)
  frailty <- shared_normal(cell, rows)
  hazard <- hazard_of(cell, rows)
  life <- (-pnorm(-frailty, log.p = TRUE) / hazard$scale)^(1 / hazard$shape)
  other <- if (cell$kind == "competing risks") rexp(drawn, other_rate(rows, cell$effects)) else Inf
  # In a study that is not randomised, frail units also leave sooner.
  end <- pmin(rexp(drawn, 0.1 * exp((cell$arms == "confounded") * cell$effects$leaving[row])), follow_up)
  rows$entry <- (cell$kind == "late entry") * rbinom(drawn, 1, 0.5) * runif(drawn, 0, 2)
  end <- pmin(end + rows$entry, follow_up)
  if (cell$kind == "whole years") {
    life <- ceiling(life)
    end <- ceiling(end)
  }
  rows$end <- end
  rows$time <- pmin(life, other, end)
  rows$status <- ifelse(rows$time == life, 1, 2 * (rows$time == other))
  rows$weight <- if (cell$kind == "sampling weights") ifelse(frailty < 0, 1.1, 2.9) else 1
  rows <- utils::head(rows[rows$time > rows$entry & runif(drawn) < 1 / rows$weight, ], count)
  if (cell$kind == "inspections") inspect(rows) else rows
}

# Visits are 0.7 apart, from a phase of the unit's own until its `end`. Nothing is known after the last one.
inspect <- function(rows) {
  phase <- runif(nrow(rows), 0, 0.7)
  before <- phase + 0.7 * floor((rows$time - phase) / 0.7)
  rows$status <- as.numeric(rows$status == 1 & before + 0.7 <= rows$end)
  rows$left <- pmax(before, 0)
  rows$right <- ifelse(rows$status == 1, before + 0.7, NA)
  rows$time <- ifelse(rows$status == 1, rows$right, rows$left)
  rows[rows$time > 0, ]
}

# The cell's fit by `model`, in which the arm is the term `arm`.
fit_cell <- function(cell, rows, model = localcox, arm = "arm", ...) {
  response <- switch(cell$kind,
    "late entry" = quote(Surv(entry, time, status)), "competing risks" = quote(Surv(time, factor(status, 0:2))),
    inspections = quote(Surv(left, right, type = "interval2")), quote(Surv(time, status))
  )
  if (cell$kind == "three arms") rows$arm <- factor(rows$arm, 0:2)
  formula <- reformulate(c(arm, names(cell$pool), if (cell$kind == "small strata") "strata(group)"), response)
  switch(cell$kind,
    clusters = model(formula, rows, cluster = group, ...),
    "sampling weights" = model(formula, rows, weights = weight, ...), model(formula, rows, ...)
  )
}

# For each arm, the mean of the true curves over very many rows. They are drawn as a sample is, since that lacks the
# units that leave before their first inspection.
true_means <- function(cell) {
  rows <- withr::with_seed(1, draw_rows(cell, 50000))
  lapply(sort(unique(rows$dose)), true_curves, cell = cell, rows = rows)
}

# The mean over `rows`, with this `dose`, of the true `survival`, `risk`, restricted `mean` and time `lost` to the
# first cause, at the judged times.
true_curves <- function(cell, rows, dose) {
  is_yearly <- cell$kind == "whole years"
  grid <- seq(0, max(judged_times), by = if (is_yearly) 1 else 0.05)
  hazard <- hazard_of(cell, rows, dose)
  own <- hazard$scale %o% grid^hazard$shape[1]
  total <- own + ((cell$kind == "competing risks") * other_rate(rows, cell$effects)) %o% grid
  step <- function(values) values[, -1, drop = FALSE] - values[, -length(grid), drop = FALSE]
  average <- function(values) drop(rows$weight %*% values) / sum(rows$weight)
  survival <- average(exp(-total))
  heights <- if (is_yearly) survival[-length(grid)] else (survival[-1] + survival[-length(grid)]) / 2
  at <- match(judged_times, round(grid, 9))
  risk <- c(0, cumsum(average(-step(exp(-total)) * step(own) / step(total))))
  list(
    survival = survival[at], risk = risk[at], mean = cumsum(heights * diff(grid))[at - 1],
    lost = cumsum((risk[-1] + risk[-length(grid)]) / 2 * diff(grid))[at - 1]
  )
}
