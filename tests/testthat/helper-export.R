# Fits that are exported in each form, with rows to score.

odd_levels <- c("O'Brien \"q\"", "</script><b>&amp;", "\u0416\u4e2d \\ $a @@model@@ -- {x}")

export_rows <- function(n, seed) {
  withr::local_seed(seed)
  data <- data.frame(
    x = runif(n), z = rnorm(n), dose = rexp(n) + 0.1, count = rpois(n, 2), flag = runif(n) < 0.4,
    group = sample(odd_levels, n, TRUE), site = sample(1:3, n, TRUE), centre = paste0("c", sample(25, n, TRUE)),
    grade = ordered(sample(c("low", "mid", "top"), n, TRUE), c("low", "mid", "high", "top")), sex = c("f", "m")
  )
  data[["a \"b\" <c>"]] <- rnorm(n)
  is_first <- data$group == odd_levels[1]
  score <- with(data, 3 * (x - 0.5) * z + 1.5 * (z > 0.5) + is_first * (1 + z) + (nchar(centre) - 2) * 0.7 + 0.5 * flag)
  life <- rweibull(n, 0.7 + 2 * data$x, exp(-score / 2))
  end <- runif(n, 0.5, 4)
  data$time <- pmin(life, end)
  data$status <- as.numeric(life <= end)
  data$event <- factor(data$status * (2 + (runif(n) < plogis(data$z))), 0:3, c("none", "unseen", "wear", odd_levels[2]))
  data$left <- floor(4 * data$time) / 4
  data$right <- ifelse(data$status == 1, data$left + 0.25, Inf)
  data$lasting <- data$status * (runif(n) < 0.4 + 0.4 * data$x)
  data$long <- ifelse(data$lasting == 1, data$time, 30)
  data
}

with_gaps <- function(data) {
  for (name in c("x", "group", "dose", "flag", "count")) {
    data[[name]][seq(nchar(name) + (name == "flag"), nrow(data), by = 7)] <- NA
  }
  data
}

make_export_cases <- function() {
  withr::local_seed(1)
  data <- export_rows(600, 1)
  new <- export_rows(24, 2)
  new$z[1:2] <- c(-9, 12)
  new$x[3] <- NA
  new$centre[4:5] <- c("new", NA)
  ns <- splines::ns
  cut_off <- 0.5
  case <- function(fit, rows = new) list(fit = fit, new = rows, times = c(1.5, 0.25, 0))
  wide <- function(data) replace(data, "X", list(matrix(rnorm(nrow(data) * 120), nrow(data)) + data$z / 2))
  quietly(list(
    flexible = case(localcox(Surv(time, status) ~ x + z + group + grade + flag + `a "b" <c>`, data)),
    many_levels = case(localcox(Surv(time, status) ~ z + centre + x * sex, data), new[-(4:5), ]),
    terms = case(localcox(
      Surv(time, status) ~ ns(z, 3) + poly(x, 2) + log(dose) * group + factor(site) + I(x > cut_off & z <= 0) + grade +
        pmin(count, 3) + sqrt(dose) + log1p(count) + I(exp(-x) / dose^2) + I(count %% 2 == 1 | flag) + I(dose^0.3) +
        factor(pmax(count, 1) < 3) + relevel(factor(sex), "m") + offset(abs(z) / 10) + strata(flag),
      data, flexible = FALSE
    )),
    missing = case(
      localcox(Surv(time, status) ~ x + z + group + log(dose) + linear(count) + linear(flag) + x:sex + strata(site),
               with_gaps(data), na.action = na.pass),
      with_gaps(new)
    ),
    random = case(localcox(Surv(time, status) ~ x + z + (1 | centre) + (1 | site), data)),
    causes = case(localcox(Surv(time, event) ~ x + z + group + strata(sex), data)),
    plain_causes = case(localcox(Surv(ceiling(20 * time) / 20, event) ~ x + z, data, flexible = FALSE)),
    no_covariates = case(localcox(Surv(time, status) ~ 1, data)),
    intervals = case(localcox(Surv(left, right, type = "interval2") ~ x + z + strata(sex), data)),
    plain_intervals = case(localcox(Surv(left, right, type = "interval2") ~ x + z, data, flexible = FALSE)),
    wide = case(localcox(Surv(time, status) ~ X + linear(x), wide(data[1:80, ])), wide(new)),
    free = case(localaft(Surv(time, status) ~ x + z + sex, data, bandwidth = c(x = Inf, z = Inf, sex = 0), B = 0)),
    smooth = case(localaft(Surv(time, status) ~ x + group, data, smooth = TRUE, B = 0)),
    free_intervals = case(localaft(Surv(left, right, type = "interval2") ~ x, data[1:100, ], B = 0)),
    weibull = case(localaft(Surv(time, status) ~ arrhenius(dose) + group * z, data, dist = "weibull", shape = ~x)),
    cure = case(localaft(Surv(long, lasting) ~ z, data, dist = "lognormal", cure = ~x)),
    held = case(localaft(Surv(time, status) ~ z + flag, data, dist = "loglogistic", shape = 2)),
    weibull_causes = case(localaft(Surv(time, event) ~ z, data, dist = "weibull", shape = ~x)),
    lognormal_causes = case(localaft(Surv(time, event) ~ z + x, data, dist = "lognormal")),
    loglogistic_causes = case(localaft(Surv(time, event) ~ z + x, data, dist = "loglogistic"))
  ))
}

export_cases <- local({
  cases <- NULL
  function() cases <<- cases %||% make_export_cases()
})

# The columns that the SQL gives, from the `predict()` of a fit or of an imported model.
scored_columns <- function(model, case) {
  risk <- function(cause) predict(model, case$new, case$times, "risk", cause = cause)
  causes <- seq_along(declared_causes(case$fit$response))
  unname(quietly(do.call(cbind, c(list(predict(model, case$new, case$times)), lapply(causes, risk)))))
}

exported_file <- function(case, ending, ..., frame = parent.frame()) {
  quietly(export_fit(case$fit, withr::local_tempfile(fileext = ending, .local_envir = frame), case$times, ...))
}

# The rows as a database holds them.
flat_rows <- function(data) {
  data <- do.call(data.frame, c(list(row = seq_len(nrow(data))), data, check.names = FALSE))
  data[!names(data) %in% "right"]
}
