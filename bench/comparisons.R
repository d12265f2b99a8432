# The timed comparisons. Each takes a number of rows, and gives our call, and for each peer its call and how to
# measure the `gap` between the two answers.

peer <- function(run, gap = NULL, package = "base", most_rows = 1e6, most_seconds = NULL) {
  list(run = run, gap = gap, package = package, most_rows = most_rows, most_seconds = most_seconds)
}

largest_gap <- function(ours, theirs) {
  max(abs(ours - theirs))
}

three_covariates <- Surv(time, status) ~ x1 + x2 + x3

# Beran's estimator as one would write it in R, with the rows sorted once and no loop over them.
r_loop <- function(rows, points, times, kernel) {
  rows <- rows[order(-rows$time), ]
  passed <- findInterval(times, rev(rows$time)) + 1
  t(apply(points, 1, function(point) {
    weights <- kernel(rows, point)
    c(1, cumprod(rev(1 - weights * rows$status / (cumsum(weights) + 1e-300))))[passed]
  }))
}

prediction_grid <- function(design, rows) {
  list(points = design$covariates(1000), times = unname(quantile(rows$time, ppoints(100) * 0.95, type = 1)))
}

compact_predictions <- function(n) {
  rows <- simulate_rows(designs[["one linear"]], n)
  grid <- prediction_grid(designs[["one linear"]], rows)
  fit <- localsurv(Surv(time, status) ~ x, rows, kernel = "epanechnikov", bandwidth = 0.1)
  kernel <- function(rows, point) pmax(0, 1 - ((rows$x - point) / 0.1)^2)
  beran <- function() {
    curves <- npcure::beran(
      rows$x, rows$time, rows$status, x0 = grid$points$x, h = rep(0.1, 1000), testimate = grid$times
    )
    do.call(rbind, curves$S)[order(order(grid$points$x)), ]
  }
  list(
    ours = function() predict(fit, grid$points, grid$times),
    "R loop" = peer(function() r_loop(rows, grid$points, grid$times, kernel), largest_gap, most_rows = 1e5),
    "npcure::beran" = peer(beran, largest_gap, "npcure", most_rows = 1e5)
  )
}

gaussian_predictions <- function(n) {
  rows <- simulate_rows(designs[["three linear"]], n)
  grid <- prediction_grid(designs[["three linear"]], rows)
  fit <- localsurv(three_covariates, rows, bandwidth = 0.2)
  kernel <- function(rows, point) {
    exp(-12.5 * ((rows$x1 - point[1])^2 + (rows$x2 - point[2])^2 + (rows$x3 - point[3])^2))
  }
  list(
    ours = function() predict(fit, grid$points, grid$times),
    "R loop" = peer(function() r_loop(rows, grid$points, grid$times, kernel), largest_gap, most_rows = 1e5)
  )
}

kaplan_meier <- function(rows) {
  peer(function() survfit(Surv(time, status) ~ 1, rows))
}

whole_curve <- function(n) {
  rows <- simulate_rows(designs[["three linear"]], n)
  list(ours = function() survfit(localsurv(three_covariates, rows, bandwidth = 0.2)), "survfit" = kaplan_meier(rows))
}

semiparametric_fit <- function(n) {
  rows <- simulate_rows(designs[["three linear"]], n)
  gap <- function(ours, theirs) largest_gap(coef(censoring_model(ours)), coef(theirs))
  list(
    ours = function() localsurv(three_covariates, rows, estimator = "semiparametric", bandwidth = 0.2),
    "glm" = peer(function() glm(status ~ time + x1 + x2 + x3, binomial, rows), gap)
  )
}

default_fit <- function(n) {
  rows <- simulate_rows(designs[["three linear"]], n)
  list(
    ours = function() localsurv(three_covariates, rows),
    "coxph" = peer(function() survival::coxph(three_covariates, rows))
  )
}

gehan_slopes <- function(n) {
  rows <- simulate_rows(designs[["three linear"]], n)
  list(
    ours = function() localaft(three_covariates, rows, B = 0),
    "survreg" = peer(function() survival::survreg(three_covariates, rows))
  )
}

interval_curve <- function(n, spacing = 0.5, exact = 0) {
  rows <- inspected_rows(n, spacing)
  rows[seq_len(exact * n), c("left", "right")] <- rows$time[seq_len(exact * n)]
  list(
    ours = function() {
      fit <- localsurv(Surv(left, right, type = "interval2") ~ x, rows, bandwidth = 0.1)
      survfit(fit, conf.type = "none")
    },
    "survfit" = kaplan_meier(rows)
  )
}

# Without a covariate, so that the peers solve the same problem. The gap is in the mean log-likelihood.
turnbull_curve <- function(n) {
  rows <- inspected_rows(n)
  ends <- cbind(rows$left, rows$right)
  gap <- function(log_likelihood) {
    function(ours, theirs) {
      survival <- stepfun(ours$time, c(1, ours$surv))
      abs(mean(log(survival(rows$left) - survival(rows$right))) - theirs[[log_likelihood]] / n)
    }
  }
  list(
    ours = function() survfit(localsurv(Surv(left, right, type = "interval2") ~ 1, rows), conf.type = "none"),
    "npsurv::npsurv" = peer(function() npsurv::npsurv(ends), gap("ll"), "npsurv", most_rows = 1e4),
    "icenReg::ic_np" = peer(function() icenReg::ic_np(ends), gap("llk"), "icenReg", most_rows = 1e5)
  )
}

thesis_script <- function(n) {
  rows <- read.csv("tests/testthat/data/fleet.csv.xz")
  covariates <- rows[c("starts", "cold", "annual")]
  list(
    ours = function() {
      withr::local_pdf(NULL)
      capture.output(S.tilde(rows$mileage, rows$failed, covariates, CB = 1, x = c(0.03, 0.35, 21800), y = 40000))
    },
    "glm" = peer(function() glm(failed ~ mileage + starts + cold + annual, binomial, rows))
  )
}

five_covariates <- function(n) {
  rows <- cbind(simulate_rows(designs[["three linear"]], n), uniform("x4", "x5")(n))
  transform(rows, cause = factor(status * sample(2, n, TRUE), 0:2))
}

two_causes <- function(n) {
  rows <- five_covariates(n)
  list(
    ours = function() localcox(Surv(time, cause) ~ x1 + x2 + x3 + x4 + x5, rows),
    "one cause" = peer(function() localcox(Surv(time, status) ~ x1 + x2 + x3 + x4 + x5, rows))
  )
}

remaining_life <- function(n) {
  fit <- localcox(Surv(mileage, failed) ~ starts + cold + annual, fleet)
  running <- fleet[fleet$failed == 0, ]
  list(
    ours = function() predict(fit, running, type = "quantile", p = 0.1, start.time = running$mileage, remaining = TRUE),
    "plain predict" = peer(function() predict(fit, running, type = "quantile", p = 0.1))
  )
}

adjusted_difference <- function(n) {
  rows <- transform(survival::rotterdam, hormon = factor(hormon))
  if (n > nrow(rows)) rows <- transform(rows[sample(nrow(rows), n, TRUE), ], dtime = dtime + runif(n))
  fit <- localcox(Surv(dtime, death) ~ hormon + age + size + grade + nodes + pgr + er + chemo, rows)
  cox <- survival::coxph(Surv(dtime, death) ~ hormon + age + size + grade + nodes + pgr + er + chemo, rows, x = TRUE)
  # Like ours, it fits the models of treatment and of censoring within the call.
  ate <- function() {
    riskRegression::ate(
      cox, treatment = hormon ~ age + size + grade + nodes + pgr + er + chemo,
      censor = Surv(dtime, death == 0) ~ hormon + age + size + grade + nodes + pgr + er + chemo,
      estimator = "AIPTW", data = rows, times = 1826, se = TRUE, verbose = FALSE
    )
  }
  list(
    ours = function() compare_curves(fit, "hormon", 1826),
    "riskRegression::ate" = peer(ate, package = "riskRegression", most_seconds = if (n > 1e4) 30)
  )
}

interval_cox <- function(n) {
  rows <- cbind(inspected_rows(n), uniform("x2", "x3")(n))
  formula <- Surv(left, right, type = "interval2") ~ x + x2 + x3
  gap <- function(ours, theirs) abs(c(logLik(ours)) - theirs$llk) / n
  list(
    ours = function() localcox(formula, rows, flexible = FALSE),
    "icenReg::ic_sp" = peer(function() icenReg::ic_sp(formula, rows), gap, "icenReg")
  )
}

# Weibull lifetimes with a linear effect, a quadratic one and an interaction among `count` uniform covariates.
wide_rows <- function(n, count = 10) {
  simulate_rows(design(uniform(paste0("x", seq_len(count))), 1.5, exp(x1 + 2 * (x2 - 0.5)^2 - x3 * x4)), n)
}

beside_coxph <- function(fitter, gap = NULL) {
  function(n) {
    rows <- wide_rows(n)
    list(
      ours = function() fitter(Surv(time, status) ~ ., rows),
      "coxph" = peer(function() survival::coxph(Surv(time, status) ~ ., rows), gap)
    )
  }
}

plain_cox <- beside_coxph(function(...) localcox(..., flexible = FALSE), function(ours, theirs) {
  largest_gap(coef(ours), coef(theirs))
})

weibull_fit <- function(n) {
  rows <- wide_rows(n)
  gap <- function(ours, theirs) largest_gap(coef(ours), coef(theirs)[-1])
  list(
    ours = function() localaft(Surv(time, status) ~ ., rows, dist = "weibull"),
    "survreg" = peer(function() survival::survreg(Surv(time, status) ~ ., rows), gap)
  )
}

many_columns <- function(n) {
  genes <- matrix(rnorm(n * 1e4), n)
  rows <- data.frame(time = rexp(n, exp(rowSums(genes[, 1:20]) / 5)), status = rbinom(n, 1, 0.7), genes = I(genes))
  ridge <- function() glmnet::cv.glmnet(genes, Surv(rows$time, rows$status), family = "cox", alpha = 0)
  list(ours = function() localcox(Surv(time, status) ~ genes, rows), "cv.glmnet" = peer(ridge, package = "glmnet"))
}

validation <- function(n) {
  fit <- localcox(Surv(time, status) ~ ., wide_rows(2000), flexible = FALSE)
  rows <- wide_rows(n)
  score <- function() {
    risks <- list(fit = c(predict(fit, rows, 1, "risk")))
    riskRegression::Score(risks, Surv(time, status) ~ 1, rows, times = 1, se.fit = TRUE)
  }
  gap <- function(ours, theirs) {
    largest_gap(ours$estimate[c(1, 3)], c(theirs$AUC$score$AUC, theirs$Brier$score$Brier[2]))
  }
  list(ours = function() validate_fit(fit, rows, 1), "riskRegression::Score" = peer(score, gap, "riskRegression"))
}

breast_cancer <- Surv(rfstime, status) ~ age + size + grade + nodes + pgr + er + hormon

explanation <- function(n) {
  fit <- localcox(breast_cancer, survival::gbsg)
  rows <- survival::gbsg[rep_len(seq_len(686), n), ]
  list(ours = function() explain_fit(fit, rows, 1826), "predict" = peer(function() predict(fit, rows, 1826, "risk")))
}

marginal_average <- function(n) {
  average <- function(fit) {
    rows <- transform(survival::gbsg, rfstime = 1826)
    function() marginaleffects::avg_comparisons(fit, variables = "hormon", newdata = rows, type = "survival")
  }
  cox <- survival::coxph(breast_cancer, survival::gbsg, model = TRUE)
  list(ours = average(localcox(breast_cancer, survival::gbsg)), "the same for coxph" = peer(average(cox)))
}

cox_curves <- function(n) {
  rows <- wide_rows(n)
  times <- unname(quantile(rows$time, ppoints(100) * 0.95))
  fit <- localcox(Surv(time, status) ~ ., rows, flexible = FALSE)
  cox <- survival::coxph(Surv(time, status) ~ ., rows, model = TRUE)
  list(
    ours = function() predict(fit, rows[1:2000, ], times),
    "survfit.coxph" = peer(function() dim(survfit(cox, rows[1:2000, ], se.fit = FALSE, censor = FALSE)))
  )
}

five_smooths <- function(n) {
  rows <- wide_rows(n, 5)
  additive <- function() {
    mgcv::gam(time ~ s(x1) + s(x2) + s(x3) + s(x4) + s(x5), mgcv::cox.ph(), rows, weights = status)
  }
  list(ours = function() localcox(Surv(time, status) ~ ., rows), "mgcv::gam" = peer(additive, package = "mgcv"))
}

# Kernel predictions from the `fit` that a function makes of the rows, beside those from plain rows.
beside_plain <- function(fit, ...) {
  function(n) {
    rows <- simulate_rows(designs[["three linear"]], n)
    grid <- prediction_grid(designs[["three linear"]], rows)
    plain <- localsurv(three_covariates, rows, bandwidth = 0.2)
    own <- fit(transform(rows, entry = time * runif(n) * (runif(n) < 0.8), cause = factor(status * sample(2, n, TRUE))))
    list(
      ours = function() predict(own, grid$points, grid$times, ...),
      "plain predict" = peer(function() predict(plain, grid$points, grid$times))
    )
  }
}

late_entry <- beside_plain(function(rows) localsurv(Surv(entry, time, status) ~ x1 + x2 + x3, rows, bandwidth = 0.2))
kernel_causes <- beside_plain(
  function(rows) localsurv(Surv(time, cause) ~ x1 + x2 + x3, rows, bandwidth = 0.2), type = "risk", cause = 1
)
two_periods <- beside_plain(function(rows) {
  rows <- transform(rows[seq(1, nrow(rows), by = 2), ], entry = 0)
  rows$id <- seq_len(nrow(rows))
  rows <- rbind(transform(rows, time = time / 2, status = 0), transform(rows, entry = time / 2, x3 = runif(nrow(rows))))
  localsurv(Surv(entry, time, status) ~ x1 + x2 + x3, rows, bandwidth = 0.2, id = id)
})

# These are timed at one size.
single_comparisons <- list(
  "plain Cox" = list(plain_cox, 1e5),
  "flexible Cox" = list(beside_coxph(localcox), 1e5),
  "flexible Cox, five covariates" = list(five_smooths, 1e4),
  "flexible Cox, 10,000 columns" = list(many_columns, 150),
  "Weibull fit" = list(weibull_fit, 1e5),
  "Cox curves for 2,000 rows" = list(cox_curves, 2e4),
  "localcox, two causes" = list(two_causes, 1e5),
  "plain Cox on intervals" = list(interval_cox, 1e4),
  "remaining life" = list(remaining_life, 8879),
  "compare_curves" = list(adjusted_difference, 2982),
  "compare_curves, more rows" = list(adjusted_difference, 3e4),
  "validate_fit" = list(validation, 1e5),
  "explain_fit" = list(explanation, 1000),
  "marginaleffects" = if (requireNamespace("marginaleffects", quietly = TRUE)) list(marginal_average, 686),
  "bandwidths for ten covariates" = list(beside_coxph(localsurv), 1e5),
  "predict, late entry" = list(late_entry, 1e5),
  "predict, two rows a unit" = list(two_periods, 1e5),
  "predict, two causes" = list(kernel_causes, 1e5),
  "S.tilde with band and plot" = list(thesis_script, 8879)
)

comparisons <- list(
  "predict, Epanechnikov" = compact_predictions,
  "predict, Gaussian" = gaussian_predictions,
  "fit, curve and band" = whole_curve,
  "semiparametric fit" = semiparametric_fit,
  "default fit" = default_fit,
  "Gehan's slopes" = gehan_slopes,
  "interval fit and curve" = interval_curve,
  "narrow intervals" = function(n) interval_curve(n, spacing = 0.01),
  "half of the rows exact" = function(n) interval_curve(n, exact = 0.5),
  "Turnbull's curve" = turnbull_curve
)
