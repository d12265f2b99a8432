# Slow, direct forms of the formulas in vignette("methods"). They share no code with the package.

kernel_shapes <- list(
  gaussian = function(u) exp(-u^2 / 2), epanechnikov = function(u) pmax(0, 1 - u^2),
  biweight = function(u) pmax(0, 1 - u^2)^2, triangular = function(u) pmax(0, 1 - abs(u)),
  uniform = function(u) as.numeric(abs(u) <= 1), cauchy = function(u) 1 / (1 + u^2)
)

direct_weights <- function(data, point, bandwidth, kernel = "gaussian") {
  weights <- rep(1, nrow(data))
  for (name in names(bandwidth)) {
    column <- data[[name]]
    weights <- weights * if (is.ordered(column)) {
      bandwidth[[name]]^abs(as.integer(column) - match(point[[name]], levels(column)))
    } else if (is.factor(column)) {
      ifelse(column == as.character(point[[name]]), 1, bandwidth[[name]])
    } else {
      kernel_shapes[[kernel]]((column - point[[name]]) / bandwidth[[name]])
    }
  }
  weights <- weights / max(weights)
  weights * (weights >= 1e-12)
}

tight_glm <- function(formula, data) {
  glm(formula, binomial, data, control = glm.control(epsilon = 1e-14, maxit = 100))
}

# Each row's kernel weight `k`, its share `mu` of an event, and the share's `slope` in the logistic coefficients.
direct_shares <- function(data, point, k, estimator, censoring) {
  if (estimator == "nonparametric") {
    return(list(k = k, mu = data$status, slope = matrix(0, nrow(data)), covariance = matrix(0)))
  }
  data$.time <- data$time
  model <- tight_glm(update(censoring, status ~ .), data)
  if (estimator %in% c("iglesias-perez", "gebauer")) {
    data[names(point)] <- point
  }
  terms <- delete.response(terms(model))
  design <- model.matrix(terms, model.frame(terms, data, xlev = model$xlevels), contrasts.arg = model$contrasts)
  m <- plogis(drop(design %*% coef(model)))
  if (estimator == "gebauer") {
    k <- k * ifelse(data$status == 1, m, 1 - m)
    return(list(k = k, mu = rep(1, nrow(data)), slope = 0 * design, covariance = vcov(model)))
  }
  list(k = k, mu = m, slope = design * m * (1 - m), covariance = vcov(model))
}

# `data` has `time`, `status` and perhaps `entry`. A row for each exit time with weight.
direct_curve <- function(data, point, k, estimator = "nonparametric", censoring = NULL, start = 0, level = 0.95) {
  rows <- direct_shares(data, point, k, estimator, censoring)
  entry <- if (is.null(data$entry)) -1 else data$entry
  times <- sort(unique(data$time[rows$k > 0 & data$time >= start]))
  at_risk <- outer(times, data$time, "<=") & outer(times, rep_len(entry, nrow(data)), ">")
  exits <- outer(times, data$time, "==")
  y <- drop(at_risk %*% rows$k)
  e <- drop(exits %*% (rows$k * rows$mu))
  d <- drop((at_risk & !exits) %*% rows$k + (estimator != "proper") * exits %*% (rows$k * (1 - rows$mu)))
  a <- drop(at_risk %*% rows$k^2) / y
  gradient <- matrix(apply(exits %*% (rows$k * rows$slope) / d, 2, cumsum), length(times))
  model_part <- rowSums(gradient %*% rows$covariance * gradient)
  variance <- cumsum(a * (drop(exits %*% (rows$k * rows$mu^2)) - e^2 / y) / d^2) + model_part
  curve <- data.frame(
    time = times, surv = cumprod(d / (d + e)), cumhaz = cumsum(e / (d + e)), std.err = sqrt(variance),
    std.chaz = sqrt(cumsum(a * e / (d + e)^2) + model_part)
  )
  curve <- cbind(curve, direct_band(d / a, e / a, y / a, variance, qchisq(level, 1)))
  # A row for an earlier entry has the limit of no events, which the running minimum carries on.
  if (any(entry > start & entry < times[1] & rows$k > 0)) {
    curve$lower <- pmin(curve$lower, ((1 - level) / 2)^(a[1] / y[1]))
  }
  curve
}

direct_band <- function(d, e, y, variance, critical) {
  scales <- cumsum(ifelse(e > 0, e / ((d + e) * d), 0)) / variance
  limits <- vapply(seq_along(d), function(last) {
    used <- which(e[seq_len(last)] > 0)
    if (length(used) == 0) {
      return(c(pnorm(-sqrt(critical))^(1 / y[last]), 1))
    }
    scale <- tail(c(1, Filter(is.finite, scales[used])), 1)
    direct_limits(d[used], e[used], critical / (2 * scale))
  }, c(0, 0))
  data.frame(lower = cummin(limits[1, ]), upper = rev(cummax(rev(limits[2, ]))))
}

direct_limits <- function(d, e, target) {
  excess <- function(lambda) {
    of_survivors <- ifelse(d > 0, d * log(d * (d + e + lambda) / ((d + e) * (d + lambda))), 0)
    sum(of_survivors + e * log((d + e + lambda) / (d + e))) - target
  }
  limit <- function(to_lambda, ends) {
    at <- function(x) excess(to_lambda(x))
    lambda <- to_lambda(if (at(ends[2]) < 0) ends[2] else uniroot(at, ends, tol = 1e-13)$root)
    # A root too near the pole for a double still has its limit from the target that is left over.
    prod((d + lambda) / (d + e + lambda)) * exp(-excess(lambda) / lambda)
  }
  c(if (min(d) > 0) limit(function(x) -min(d) * plogis(x), c(-40, 25)) else 0, limit(exp, c(-40, 35)))
}

# The area between two step curves from 0 to `horizon`.
direct_area <- function(first, second, horizon) {
  edges <- sort(unique(pmin(c(0, first$time, second$time, horizon), horizon)))
  height <- function(curve) c(1, curve$surv)[findInterval(head(edges, -1), curve$time) + 1]
  sum(abs(height(first) - height(second)) * diff(edges))
}

# The spike-and-slab prior of a lone coefficient, as the mass nearest to each of the evenly spaced `values`.
direct_prior <- function(values, inclusion, median) {
  half <- diff(values[1:2]) / 2
  deviations <- 0.0025 * 2^(0:11)
  slabs <- outer(values, deviations, function(value, sd) pnorm(value + half, 0, sd) - pnorm(value - half, 0, sd))
  law <- function(odds, size) {
    present <- plogis(qlogis(inclusion) + 1.2 * odds)
    sizes <- proportions(dt((log(deviations / median) - 0.5 * size) / 0.5, 20))
    dnorm(odds) * dnorm(size) * ((1 - present) * (abs(values) < half) + present * drop(slabs %*% sizes))
  }
  grid <- expand.grid(odds = -3:3, size = -3:2)
  rowSums(mapply(law, grid$odds, grid$size))
}
