centres <- withr::with_seed(1, {
  data <- data.frame(centre = rep(1:30, each = 12), ward = 1:8, x = rnorm(360), id = 1:360)
  data$arm <- data$centre %% 2
  intercepts <- rnorm(30, sd = 0.7)[data$centre] + rnorm(8, sd = 0.4)[data$ward]
  life <- rexp(360, exp(0.5 * data$x + 0.3 * data$arm + intercepts))
  transform(data, time = pmin(life, 2), status = as.numeric(life < 2))
})
plain <- localcox(Surv(time, status) ~ x + arm + (1 | centre), centres, flexible = FALSE)
frailty <- survival::frailty

test_that("a plain fit with a random intercept is coxph's with a normal frailty", {
  theirs <- survival::coxph(
    Surv(time, status) ~ x + arm + frailty(centre, "gaussian", sparse = FALSE, eps = 1e-8), centres, outer.max = 50
  )
  expect_close(summary(plain)$random$sd, sqrt(theirs$history[[1]]$theta), 1e-3)
  expect_close(c(coef(plain), vcov(plain)), c(coef(theirs)[1:2], vcov(theirs)[1:2, 1:2]), 1e-3)
  expect_close(c(logLik(plain), attr(logLik(plain), "df")), c(theirs$loglik[2], sum(theirs$df)), 0.1)
  expect_close(residuals(plain), unname(residuals(theirs)), 1e-3)
  ratio <- effect_ratios(plain, "arm")
  expect_close(log(c(ratio$ratio, ratio$lower)), c(coef(plain)[2], confint(plain)[2]), 1e-7)
  expect_close(anova(plain)$statistic[c(1, 3)], coef(plain)^2 / diag(vcov(plain)), 1e-5)

  hazards <- predict(plain, data.frame(x = 0, arm = 0, centre = c(1:30, 99)), 1, "cumhaz")
  expect_close(log(hazards[1:30] / hazards[31]), unname(coef(theirs)[-(1:2)]), 1e-3)
  expect_output(print(plain), "intercepts of centre \\(30 groups\\), with standard deviation 0\\.[5-8]")
})

test_that("a new centre gets the average, and a band that allows for how centres differ", {
  read <- function(...) survfit(plain, data.frame(x = 0, arm = 0, ...), times = 1)
  new <- read(centre = 99)
  for (same in list(read(), read(centre = NA), read(centre = "elsewhere"))) expect_equal(same$lower, new$lower)
  excess <- (new$std.chaz / new$cumhaz)^2 - summary(plain)$random$sd^2
  expect_true(excess > 0 && excess < 0.1)
  expect_lt(with(read(centre = 2), std.chaz / cumhaz), 0.5)
  expect_equal(survfit(plain, times = 1)$surv, c(predict(plain, data.frame(x = mean(centres$x), arm = 0.5), 1)))
})

test_that("a flexible fit keeps the error of a covariate that whole centres share", {
  fit <- localcox(Surv(time, status) ~ x + arm + (1 | centre), centres)
  found <- summary(fit)
  expect_equal(found$covariates$covariate, c("x", "arm"))
  expect_close(found$random$sd, summary(plain)$random$sd, 0.03)
  limits <- function(fit) log(unlist(effect_ratios(fit, "arm")[, c("lower", "ratio", "upper")]))
  expect_close(limits(fit), limits(plain), 0.08)
  expect_close(compare_curves(fit, "arm", 1)$std.err / compare_curves(plain, "arm", 1)$std.err, 1, 0.15)
  expect_refusal(effect_ratios(fit, "centre"), "no ratio")
})

test_that("there may be several random intercepts, or none to find", {
  two <- localcox(Surv(time, status) ~ x + (1 | centre) + (1 | ward), centres, flexible = FALSE)
  theta <- summary(two)$random$sd^2
  # coxph() takes one frailty, and this ridge is the same law for two.
  scaled <- cbind(sqrt(theta[1]) * diag(30)[centres$centre, ], sqrt(theta[2]) * diag(8)[centres$ward, ])
  ridge <- survival::ridge
  theirs <- survival::coxph(Surv(time, status) ~ x + ridge(scaled, theta = 1, scale = FALSE), centres)
  expect_close(coef(two), coef(theirs)[1], 1e-5)
  # The restricted likelihood's equation for each variance.
  squares <- (coef(theirs)^2 + diag(theirs$var))[-1]
  expect_close(c(mean(squares[1:30]), mean(squares[31:38])), c(1, 1), 1e-4)

  alike <- transform(simulated(60)[rep(1:60, 4), ], centre = rep(1:4, each = 60))
  fit <- localcox(Surv(time, status) ~ x + (1 | centre), alike, flexible = FALSE)
  expect_equal(summary(fit)$random$sd, 0)
  expect_close(coef(fit), coef(survival::coxph(Surv(time, status) ~ x, alike)), 1e-6)
})

test_that("what a random intercept cannot do is refused", {
  fit <- function(formula, ...) localcox(formula, centres, ...)
  expect_refusal(fit(Surv(time, status) ~ (x | centre)), "Write `\\(1 \\| a\\)`")
  expect_refusal(fit(Surv(time, status) ~ (1 | centre / ward)), "interaction")
  expect_refusal(fit(Surv(time, status) ~ x * (1 | centre)), "part of an interaction")
  expect_refusal(fit(Surv(time, status) ~ x + (1 | arm)), "under three groups")
  expect_refusal(fit(Surv(time, status) ~ x + (1 | centre), cluster = ward), "no robust variance")
  expect_refusal(fit(Surv(time, status) ~ x + frailty(centre)), "write `\\(1 \\| group\\)`")
  expect_refusal(localsurv(Surv(time, status) ~ x + (1 | centre), centres), "Use `localcox")
  expect_refusal(anova(update(plain, . ~ . - x), plain), "independent")
  repeated <- localcox(Surv(tstart, tstop, status) ~ treat + (1 | id), survival::cgd, id = id, flexible = FALSE)
  theirs <- survival::coxph(
    Surv(tstart, tstop, status) ~ treat + frailty(id, "gaussian", sparse = FALSE, eps = 1e-8), survival::cgd
  )
  expect_close(c(coef(repeated), vcov(repeated)), c(coef(theirs)[1], vcov(theirs)[1]), 1e-3)
})
