# More columns than rows. The simulated genes share three factors, so that they are correlated as real ones are.
genes <- function(rows, effect, columns = 600, seed = 1) {
  loadings <- withr::with_seed(0, matrix(rnorm(3 * columns), 3))
  withr::local_seed(seed)
  factors <- matrix(rnorm(3 * rows), rows)
  x <- factors %*% loadings / 2 + rnorm(rows * columns)
  colnames(x) <- paste0("g", seq_len(columns))
  risk <- eval(substitute(effect), list(x = x, factors = factors, arm = seq_len(rows) %% 2))
  lifetime <- rexp(rows, exp(risk))
  end <- rexp(rows, 0.3)
  structure(data.frame(time = pmin(lifetime, end), status = lifetime <= end, x), risk = risk)
}

dense <- genes(120, factors[, 1])
dense_fit <- localcox(Surv(time, status) ~ ., dense)
new_units <- genes(200, factors[, 1], seed = 2)
sparse <- genes(150, x[, 17] - 0.8 * x[, 400])
sparse_fit <- localcox(Surv(time, status) ~ ., sparse)
log_hazards <- function(fit, data) log(quietly(predict(fit, data, 1, "cumhaz")))[, 1]

test_that("many weak effects are found, and the bands of new units hold", {
  expect_gt(cor(log_hazards(dense_fit, new_units), attr(new_units, "risk")), 0.85)
  bands <- expect_silent(predict(dense_fit, new_units, 1, interval = "confidence"))
  truth <- exp(-exp(attr(new_units, "risk")))
  expect_gt(mean(bands$lower < truth & truth < bands$upper), 0.92)
  expect_output(print(dense_fit), "600 flexible, with many weak effects")
})

test_that("the bands of new units allow for effects that are too weak to stand out", {
  withr::local_seed(1)
  draw <- function(rows) {
    x <- matrix(rnorm(rows * 150), rows)
    hazard <- exp(0.35 * rowSums(x[, 1:6])) / 2
    life <- rexp(rows, hazard)
    list(data = data.frame(time = pmin(life, 1), status = life < 1, x), truth = exp(-hazard))
  }
  new <- draw(100)
  holds <- replicate(15, {
    bands <- quietly(predict(localcox(Surv(time, status) ~ ., draw(120)$data), new$data, 1, interval = "confidence"))
    bands$lower < new$truth & new$truth < bands$upper
  })
  expect_gt(mean(holds), 0.88)
})

test_that("the components give the hazards of a ridge regression on all columns", {
  compressed <- function(values, new) {
    spread <- 1.4 * max(IQR(values) / 1.349, sd(values) / 4)
    own <- asinh((values - median(values)) / spread)
    (asinh((new - median(values)) / spread) - mean(own)) / sqrt(mean((own - mean(own))^2))
  }
  fitted <- mapply(compressed, dense[-(1:2)], dense[-(1:2)])
  axes <- dense_fit$hazards[[1]]$components$axes
  expect_close(abs(colSums(axes[, 1:20] * svd(fitted, 0, 20)$v)) * sqrt(600), rep(1, 20))

  kernel <- svd(fitted / sqrt(600), nu = 0, nv = 119)$v / sqrt(600)
  scores <- fitted %*% kernel
  ridge <- survival::coxph(Surv(time, status) ~ survival::ridge(scores, theta = 1, scale = FALSE), dense)
  expected <- mapply(compressed, dense[-(1:2)], new_units[-(1:2)]) %*% kernel %*% coef(ridge)
  expect_gt(cor(log_hazards(dense_fit, new_units), expected), 0.97)
})

test_that("a few strong effects stand out, and are all that summary, plot and the ranking show", {
  table <- summary(sparse_fit)$covariates
  expect_setequal(table$covariate[table$effect], c("g17", "g400"))
  expect_lte(nrow(table), 10)
  ranking <- quietly(rank_covariates(sparse_fit))
  expect_setequal(ranking$covariate[1:4], c("g17", "g400"))
  expect_setequal(ranking$covariate[ranking$clear], c("g17", "g400"))
  expect_setequal(vapply(effect_panels(sparse_fit, NULL, 1), `[[`, "", "title"), table$covariate)
  expect_refusal(plot(sparse_fit, covariates = "g5"), "does not stand out.*effect_ratios")
  unseen <- genes(200, x[, 17] - 0.8 * x[, 400], seed = 3)
  expect_gt(cor(log_hazards(sparse_fit, unseen), attr(unseen, "risk")), 0.95)
})

test_that("covariates that the fit chose are tested as such, and one that the user names is not", {
  noise <- lapply(1:8, function(seed) anova(localcox(Surv(time, status) ~ ., genes(80, 0, 300, seed))))
  expect_lte(sum(vapply(noise, function(tests) any(tests$p.value[tests$test == "effect"] < 0.05), TRUE)), 1)
  chosen <- effect_ratios(sparse_fit)
  chosen <- chosen[chosen$covariate == "g17", ]
  named <- effect_ratios(sparse_fit, "g17")
  expect_close(chosen$p.value / named$p.value, 600, 1e-3)
  widening <- log(chosen$upper / chosen$lower) / log(named$upper / named$lower)
  expect_close(widening, qnorm(0.025 / 600) / qnorm(0.025), 1e-3)
  skip_if_not_installed("generics")
  tidied <- generics::tidy(sparse_fit, conf.int = TRUE, exponentiate = TRUE)
  expect_close(unlist(tidied[tidied$term == "g17", c("conf.low", "conf.high")]), c(chosen$lower, chosen$upper), 1e-3)
  idle <- effect_ratios(sparse_fit, "g5")
  expect_true(idle$lower < 1 && 1 < idle$upper && idle$upper / idle$lower > 1.5)
})

test_that("a treatment beside the genes has its coefficient and its curves", {
  data <- cbind(genes(200, factors[, 1] - 0.7 * arm), arm = 1:200 %% 2)
  fit <- localcox(Surv(time, status) ~ . - arm + linear(arm), data)
  expect_lt(abs(coef(fit) + 0.7), 2 * sqrt(vcov(fit)[1]))
  expect_lt(sqrt(vcov(fit)[1]), 0.25)
  difference <- compare_curves(fit, "arm", 1)
  truth <- diff(vapply(c(0, -0.7), function(shift) mean(exp(-exp(qnorm(ppoints(999)) + shift))), 0))
  expect_true(difference$lower < truth && truth < difference$upper)
})

test_that("a dot, names written out and a matrix give one fit, whatever the signs and the order", {
  expected <- log_hazards(dense_fit, new_units)
  written <- localcox(reformulate(rev(names(dense)[-(1:2)]), "Surv(time, status)"), dense)
  expect_close(log_hazards(written, new_units), expected)
  negated <- function(data) cbind(replace(data, 3:300, -data[3:300]), k = 1)
  expect_close(log_hazards(localcox(Surv(time, status) ~ ., negated(dense)), negated(new_units)), expected)

  as_matrix <- function(data, columns = 3:602) replace(data[1:2], "x", list(as.matrix(data[columns])))
  fit <- localcox(Surv(time, status) ~ x, as_matrix(dense))
  expect_close(log_hazards(fit, as_matrix(new_units, 602:3)), expected)
  expect_refusal(predict(fit, as_matrix(new_units, 3:500), 1), 'the 600 columns.*lacks "g499"')
  narrow <- localcox(Surv(time, status) ~ x, as_matrix(dense, 3:12))
  expect_length(coef(narrow), 10)
  expect_equal(log_hazards(narrow, as_matrix(dense, 12:3)), log_hazards(narrow, as_matrix(dense, 3:12)))
  twins <- as_matrix(dense)
  colnames(twins$x)[2] <- "g1"
  expect_refusal(predict(localcox(Surv(time, status) ~ x, twins), list(x = twins$x[, 600:1]), 1), "same order")
})

test_that("a formula that keeps its dot can be updated", {
  fit <- localcox(Surv(time, status) ~ . - g2, genes(30, 0, 4100))
  updated <- update(fit, . ~ . - g1 + linear(g1))
  expect_named(coef(updated), "g1")
  expect_equal(updated$regression$flexible, paste0("g", 3:4100))
})

test_that("with few events for each covariate, only the effects are tested, and hold their level", {
  tests <- do.call(rbind, lapply(1:4, function(seed) anova(localcox(Surv(time, status) ~ ., genes(45, 0, 70, seed)))))
  expect_equal(unique(tests$test), "effect")
  expect_lt(mean(tests$p.value < 0.05), 0.08)
})

test_that("a dot leaves out what the formula uses elsewhere, and the ids", {
  data <- cbind(dense, id = 1:120, site = rep(c("a", "b"), 60), note = 1:120)
  fit <- localcox(Surv(time, status) ~ . - note - site + strata(site), data, id = id)
  expect_equal(fit$regression$flexible, names(dense)[-(1:2)])
  expect_length(fit$regression$strata, 2)
  expect_true(all(c("g1", "g600") %in% all.vars(formula(fit))))
})

test_that("a covariate that a dot stands for and that is written as linear() or as a group is only that", {
  narrow <- survival::gbsg[c("rfstime", "status", "age", "nodes", "pgr", "hormon")]
  wide <- transform(dense, rfstime = time, time = NULL, hormon = 1:120 %% 2)
  for (data in list(narrow, wide)) {
    data$site <- seq_len(nrow(data)) %/% 2 %% 10
    fit <- localcox(Surv(rfstime, status) ~ . + linear(hormon) + (1 | site), data)
    meant <- localcox(Surv(rfstime, status) ~ . - hormon - site + linear(hormon) + (1 | site), data)
    expect_equal(fit$regression$flexible, meant$regression$flexible)
    expect_equal(confint(fit), confint(meant))
  }
  plain <- localcox(Surv(rfstime, status) ~ age + hormon + linear(hormon), narrow, flexible = FALSE)
  peer <- survival::coxph(Surv(rfstime, status) ~ age + hormon, narrow)
  expect_close(coef(plain), coef(peer), 1e-6)
  expect_close(coef(as_coxph(plain)), coef(peer), 1e-6)
})

test_that("wide fits take missing values, factors, causes and clusters, and open again", {
  data <- transform(dense, cause = factor(status * (1 + 1:120 %% 2)), kind = factor(1:120 %% 3), pair = 1:120 %/% 2)
  data$g3[1:10] <- NA
  fit <- localcox(Surv(time, cause) ~ . - status, data, na.action = na.pass, cluster = pair)
  found <- quietly(predict(fit, data[1:40, ], 1, "risk", cause = 1, interval = "confidence"))
  expect_true(all(found$lower < found$estimate & found$estimate < found$upper))
  expect_gt(cor(found$estimate, attr(dense, "risk")[1:40]), 0.5)
  again <- unserialize(serialize(fit, NULL))
  expect_identical(quietly(predict(again, data[1:40, ], 1, "risk", cause = 1))[, 1], found$estimate)
  fit$hazards[[1]]$components$axes <- fit$hazards[[1]]$components$axes[-1, ]
  expect_refusal(predict(fit, data[1, ], 1), "damaged")
})

test_that("a unit on another scale is outside the data", {
  expect_warning(predict(dense_fit, 4 * new_units[1, ], 1), class = "localsurv_outside")
})

test_that("past the limits, a formula is refused before any work", {
  data <- list2DF(stats::setNames(rep(list(1:3), 50003), c("time", "status", paste0("g", 1:50001))))
  data$status <- 1
  expect_refusal(localcox(Surv(time, status) ~ ., data), "50001 columns, and the limit is 50000")
  expect_refusal(localcox(Surv(time, status) ~ ., data[1:5000], flexible = FALSE), "may have 4000")
  expect_refusal(localsurv(Surv(time, status) ~ ., data[1:5000]), "Use `localcox\\(\\)`")
})
