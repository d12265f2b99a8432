# Five-year survival in each arm of three real studies, beside the AIPTW estimate of riskRegression::ate.

studies <- list(
  gbsg = with(survival::gbsg, data.frame(time = rfstime, status, arm = hormon, age, size, grade, nodes, pgr, er)),
  pbc = na.omit(with(survival::pbc, data.frame(
    time, status = as.numeric(status == 2), arm = trt, age, sex, edema, bili, albumin, copper, ast, protime, stage
  ))),
  rotterdam = with(survival::rotterdam, data.frame(
    time = dtime, status = death, arm = hormon, age, meno, size, grade, nodes, pgr, er, chemo
  ))
)
studies[["rotterdam, with nodes"]] <- subset(studies$rotterdam, nodes > 0)

table <- by_case(studies, column = "data", function(rows) {
  rows$arm <- factor(rows$arm)
  others <- setdiff(names(rows), c("time", "status", "arm"))
  formula <- reformulate(c("arm", others), quote(Surv(time, status)))
  fit <- localcox(formula, rows)
  warned <- inherits(tryCatch(compare_curves(fit, "arm", 1826), warning = identity), "warning")
  arms <- summary(suppressWarnings(adjusted_curves(fit, "arm")), times = 1826)
  difference <- suppressWarnings(compare_curves(fit, "arm", 1826))
  cox <- function(formula) do.call(survival::coxph, list(formula, rows, x = TRUE))
  peer <- riskRegression::ate(
    cox(formula), glm(reformulate(others, "arm"), binomial, rows), cox(update(formula, Surv(time, status == 0) ~ .)),
    data = rows, times = 1826, cause = 1, estimator = "AIPTW", verbose = FALSE
  )
  data.frame(
    quantity = c("first arm", "second arm", "difference"), ours = c(arms$surv, difference$estimate),
    error = c(arms$std.err, difference$std.err), ate = c(1 - peer$meanRisk$estimate, -peer$diffRisk$estimate),
    ate_error = c(peer$meanRisk$se, peer$diffRisk$se), warned
  )
})

# No woman without nodes was treated, so Kaplan-Meier's curve is their part of the untreated arm, with no model.
clear <- subset(studies$rotterdam, nodes == 0)
share <- nrow(clear) / nrow(studies$rotterdam)
survival <- summary(survival::survfit(Surv(time, status) ~ 1, clear), times = 1826)$surv
parts <- transform(
  subset(table, data == "rotterdam, with nodes" & quantity == "first arm"), data = "rotterdam, in two parts",
  ours = share * survival + (1 - share) * ours, ate = share * survival + (1 - share) * ate, error = NA, ate_error = NA
)
rbind(table, parts)
