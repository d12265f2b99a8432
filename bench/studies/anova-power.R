# The tests and words of a flexible fit where every effect is straight and proportional, among covariates with a
# correlation of 0.5. The first has the effect `slope`, and the second one of 0.5.

cases <- list(
  "normal, weak" = list(rows = 300, slope = 0.17, shape = identity),
  "normal, weak, 60 events" = list(rows = 90, slope = 0.35, shape = identity),
  "log-normal, weak" = list(rows = 300, slope = 0.08, shape = exp),
  "normal, very strong" = list(rows = 1000, slope = 3, shape = identity),
  "log-normal, strong" = list(rows = 1000, slope = 0.6, shape = exp)
)

kinds <- c("effect", "nonlinear", "nonproportional", "interaction")

by_case(cases, column = "case", function(case) {
  found <- replicates(400, function() {
    rows <- data.frame((matrix(rnorm(4 * case$rows), case$rows) + rnorm(case$rows)) / sqrt(2))
    rows$X1 <- case$shape(rows$X1)
    lifetime <- rexp(case$rows, exp(case$slope * rows$X1 + 0.5 * rows$X2))
    end <- rexp(case$rows, 0.45)
    rows <- cbind(rows, time = pmin(lifetime, end), status = lifetime <= end)
    found <- summary(localcox(Surv(time, status) ~ ., rows))
    said <- subset(found$covariates, covariate == "X1")
    tests <- subset(found$tests, test != "effect" | covariate %in% c("X3", "X4"))
    sizes <- tapply(tests$p.value < 0.05, factor(tests$test, kinds), mean)
    theirs <- coef(summary(survival::coxph(Surv(time, status) ~ ., rows)))[1, 5]
    c(power = said$effect, coxph = theirs < 0.05, curved_or_drifting = said$bend || said$drift, sizes)
  })
  as.list(rowMeans(found))
})
