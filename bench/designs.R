# Simulated designs with known survival curves, and what the studies measure on them.

uniform <- function(...) {
  function(n) list2DF(sapply(c(...), function(name) runif(n), simplify = FALSE))
}

# Weibull lifetimes. `shape`, `scale`, `censoring` and `entry` are expressions in the covariates and their number `n`.
design <- function(covariates, shape, scale, censoring = rexp(n, 0.35), entry = NULL) {
  list(
    covariates = covariates, shape = substitute(shape), scale = substitute(scale), censoring = substitute(censoring),
    entry = substitute(entry)
  )
}

# A design with other expressions in some of its parts.
vary <- function(design, ...) {
  utils::modifyList(design, as.list(substitute(list(...)))[-1])
}

designs <- list(
  "one linear" = design(uniform("x"), 1.5, exp(x)),
  "three linear" = design(uniform("x1", "x2", "x3"), 1.5, exp(x1 - 0.7 * x2 + 0.4 * x3)),
  "wave" = design(uniform("x"), 2, exp(0.6 * sin(2 * pi * x))),
  "crossing" = design(uniform("x"), 0.7 + 3 * x, 1),
  "mixed" = design(uniform("x1", "x2", "x3"), 1 + 2 * x2, exp(3 * (x1 - 0.5)^2 + 0.5 * x2)),
  "skewed with a factor" = design(
    function(n) data.frame(x = rlnorm(n, 0, 0.6), group = factor(sample(c("a", "b", "c"), n, TRUE, c(5, 3, 2)))),
    1.2 + (group == "c"), x^-0.6 * exp(0.5 * (group == "b"))
  ),
  "interaction" = design(
    uniform("x1", "x2"), 1.5, exp(4 * (x1 - 0.5) * (x2 - 0.5)), censoring = rexp(n, 0.1 + 0.6 * x1)
  ),
  "threshold" = design(function(n) data.frame(x = rnorm(n), idle = rexp(n)), 2, 1 + plogis(4 * x)),
  "correlated" = design(
    function(n) transform(data.frame(x1 = rbeta(n, 2, 4)), x2 = x1 + rnorm(n, 0, 0.2), on = runif(n) < 0.4),
    1 + 0.6 * on, exp(1.5 * x1 - x2^2)
  ),
  "bump" = design(
    function(n) data.frame(x = rgamma(n, 4, 4), z = runif(n)), 1.3, exp(0.7 * dnorm(x, 1, 0.4) - 0.5 * z)
  ),
  "grades" = design(
    function(n) data.frame(x = rnorm(n), grade = ordered(sample(4, n, TRUE)), idle = runif(n)),
    exp(0.4 + 0.2 * x), exp(0.2 * as.numeric(grade) - 0.3 * x - 0.3)
  ),
  # These two had no part in shaping the methods.
  "wear" = design(
    function(n) data.frame(load = rweibull(n, 2), site = factor(sample(c("a", "b"), n, TRUE, c(2, 1)))),
    1.2 + exp(-load), 2.2 / (1 + load^2)^0.6 * ifelse(site == "b", 0.75, 1), censoring = runif(n, 0, 5)
  ),
  "dose" = design(
    function(n) data.frame(dose = runif(n), age = rnorm(n), idle = runif(n) < 0.5),
    1.4, exp(0.9 * dose * exp(1 - 2.5 * dose) * 2.5 - 0.3 * age * (0.5 + dose) - 0.3)
  )
)

# Designs with features that 250 rows can hardly show.
hard_designs <- list(
  "weak effects" = design(uniform("x1", "x2", "x3", "idle"), 1.3, exp(0.5 * x1 + 0.5 * x2 - 0.4 * x3)),
  "kink" = design(function(n) data.frame(x = rnorm(n), z = runif(n)), 1.5, exp(0.4 * abs(x) + 0.4 * z - 0.3)),
  "ripple" = design(uniform("x", "z"), 1.6, exp(0.35 * cos(3 * pi * x) + 0.5 * z)),
  "jump" = design(uniform("x", "z"), 1.5, exp(0.6 * (x > 0.5) + 0.3 * z))
)

# Covariates that suit no window, each with its number of rows.
awkward_designs <- list(
  "long tail" = c(design(function(n) data.frame(x = exp(2 * rnorm(n))), 1, 1 / sqrt(x)), rows = 500),
  "100 levels" = c(
    design(function(n) data.frame(site = factor(sample(100, n, TRUE), 1:100)), 1.3, exp(0.55 * sin(as.numeric(site)))),
    rows = 1500
  )
)

design_part <- function(design, part, rows) {
  rep_len(eval(design[[part]], c(rows, n = nrow(rows))), nrow(rows))
}

draw_lifetimes <- function(design, rows) {
  rweibull(nrow(rows), design_part(design, "shape", rows), design_part(design, "scale", rows))
}

# Under truncation, censoring runs from the entry, and units that fail before it are never seen.
simulate_rows <- function(design, n) {
  is_truncated <- !is.null(design$entry)
  rows <- design$covariates(if (is_truncated) 10 * n else n)
  entry <- if (is_truncated) design_part(design, "entry", rows) else 0
  lifetime <- draw_lifetimes(design, rows)
  leaving <- entry + design_part(design, "censoring", rows)
  rows <- cbind(rows, time = pmin(lifetime, leaving), status = as.numeric(lifetime <= leaving))
  if (is_truncated) cbind(rows, entry)[which(lifetime > entry * (1 + 1e-6))[seq_len(n)], ] else rows
}

design_formula <- function(design, targets) {
  reformulate(names(targets$points), if (is.null(design$entry)) "Surv(time, status)" else "Surv(entry, time, status)")
}

# Where a design is judged: `count` points within the middle 80% of each covariate, the times by which the shares
# `failed` of all units have failed, and the `truth` there, with a row for each point.
design_targets <- function(design, count = 40, failed = seq(0.1, 0.8, by = 0.1)) {
  withr::local_seed(0)
  rows <- design$covariates(1e5)
  is_inner <- function(column) !is.numeric(column) | abs(rank(column) / length(column) - 0.5) < 0.4
  points <- rows[Reduce(`&`, lapply(rows, is_inner)), , drop = FALSE]
  points <- points[order(points[[1]])[round(ppoints(count, 0.5) * nrow(points))], , drop = FALSE]
  times <- unname(quantile(draw_lifetimes(design, rows), failed))
  list(points = points, times = times, truth = true_survival(design, points, times))
}

true_survival <- function(design, points, times) {
  shape <- design_part(design, "shape", points)
  exp(-outer(1 / design_part(design, "scale", points), times)^shape)
}

# 1000 times the mean squared error.
squared_error <- function(estimate, targets) {
  1000 * mean((estimate - targets$truth)^2)
}

fit_error <- function(fit, targets) {
  squared_error(predict(fit, targets$points, targets$times), targets)
}

cox_error <- function(formula, rows, targets) {
  curves <- survfit(survival::coxph(formula, rows, model = TRUE), targets$points, se.fit = FALSE)
  squared_error(t(summary(curves, times = targets$times, extend = TRUE)$surv), targets)
}

# A forest with the settings that suit these designs, which are far better here than ranger's defaults.
ranger_survival <- function(formula, rows, points, times) {
  forest <- ranger::ranger(
    formula, rows, num.trees = 300, splitrule = "extratrees", min.node.size = 15, oob.error = FALSE, num.threads = 1
  )
  cbind(1, predict(forest, points, num.threads = 1)$survival)[, findInterval(times, forest$unique.death.times) + 1]
}

# The least mean error that one set of bandwidths has on all of `fits`, found by knowing the truth.
best_fixed_error <- function(fits, targets) {
  error_at <- function(bandwidth) {
    mean(spread(fits, function(fit) fit_error(replace(fit, "bandwidth", list(bandwidth)), targets)))
  }
  is_numeric <- vapply(targets$points, is.numeric, TRUE)
  most <- ifelse(is_numeric, Inf, 1)
  best <- vapply(targets$points, function(column) if (is.numeric(column)) sd(column) / 2 else 0.2, 0)
  least <- error_at(best)
  for (factor in c(2, 2, 1.4, 1.4, 1.15, 1.15)) {
    for (name in names(best)) {
      trials <- lapply(pmin(best[[name]] * c(1 / factor, factor, factor^2, 1e3), most[[name]]), function(value) {
        replace(best, name, value)
      })
      errors <- vapply(trials, error_at, 0)
      if (min(errors) < least) best <- trials[[which.min(errors)]]
      least <- min(errors, least)
    }
  }
  least
}

# `sapply()` on two cores, or on `MC_CORES`, without the warnings that single samples give.
spread <- function(items, work, simplify = TRUE) {
  cores <- if (.Platform$OS.type == "unix") as.integer(Sys.getenv("MC_CORES", "2")) else 1
  withr::local_options(localsurv.threads = 1)
  results <- parallel::mclapply(items, function(item) suppressMessages(suppressWarnings(work(item))), mc.cores = cores)
  for (failure in Filter(function(result) inherits(result, "try-error"), results)) stop(failure)
  if (simplify) simplify2array(results) else results
}

# Calls `work` under each of the seeds 1 to `count`.
replicates <- function(count, work, simplify = TRUE) {
  spread(seq_len(count), function(seed) withr::with_seed(seed, work()), simplify)
}

# One table from the rows that `work` gives for each of the named `cases`.
by_case <- function(cases, work, column = "design") {
  tables <- Map(function(case, name) data.frame(name, work(case), check.names = FALSE), cases, names(cases))
  table <- do.call(rbind, unname(tables))
  names(table)[1] <- column
  table
}

# Whether the band of `curves`, which were kept at the targets' times, holds the truth: a column for each point.
band_holds <- function(curves, targets) {
  curves$lower <= t(targets$truth) & t(targets$truth) <= curves$upper
}

# How often a design's 95% bands hold the truth at n = 250, with bandwidths chosen from the data.
design_coverage <- function(design) {
  targets <- design_targets(design, count = 10, failed = seq(0.1, 0.8, length.out = 29))
  formula <- design_formula(design, targets)
  t(rowMeans(replicates(1000, function() {
    fit <- localsurv(formula, simulate_rows(design, 250))
    band <- function(...) survfit(fit, targets$points, times = targets$times, ...)
    holds <- function(curves) band_holds(curves, targets)
    width <- function(curves) mean(curves$upper - curves$lower)
    widened <- band()
    plain <- band(widen = FALSE)
    c(
      pointwise = mean(holds(widened)), unwidened = mean(holds(plain)), width = width(widened) / width(plain),
      simultaneous = mean(colSums(!holds(band(simultaneous = TRUE))) == 0)
    )
  })))
}

# The `bias`, `error` and `coverage` of a fit's default curves.
judge_curves <- function(fit, targets, ...) {
  curves <- survfit(fit, targets$points, times = targets$times, ...)
  estimate <- matrix(curves$surv, nrow(targets$points), byrow = TRUE)
  c(
    bias = mean(estimate - targets$truth), error = squared_error(estimate, targets),
    coverage = mean(band_holds(curves, targets))
  )
}

# Simulated visits at random times, on average `spacing` before and after the failure.
inspected_rows <- function(n, spacing = 0.5) {
  rows <- designs[["one linear"]]$covariates(n)
  time <- draw_lifetimes(designs[["one linear"]], rows)
  cbind(rows, time, status = 1, left = pmax(time - spacing * rexp(n), 0), right = time + spacing * rexp(n))
}
