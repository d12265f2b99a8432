# Survival by age, sex and body mass index in survival::nafld1. Draws nafld.png in the working directory.

library(localsurv)

fit <- localsurv(Surv(futime / 365.25, status) ~ age + bmi + factor(male), data = survival::nafld1)
print(summary(fit))

people <- data.frame(age = c(55, 70, 80), bmi = 30, male = 1)
curves <- survfit(fit, people)
print(summary(survfit(fit, people, times = c(5, 10))))
print(rank_covariates(fit, horizon = 15))

png("nafld.png", width = 1300, height = 640, res = 150)
par(mar = c(4, 4, 1, 1))
plot(curves, xlim = c(0, 15), xlab = "Years")
invisible(dev.off())
cat("\nThe curves are in", normalizePath("nafld.png"), "\n")
