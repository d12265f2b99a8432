# Survival by age and sex among the 17,549 people of survival::nafld1. Draws nafld.png in the working directory.

library(localsurv)

cohort <- transform(survival::nafld1, years = futime / 365.25, sex = ifelse(male == 1, "male", "female"))
fit <- localsurv(Surv(years, status) ~ age + sex, data = cohort)
print(summary(fit))

people <- expand.grid(sex = c("female", "male"), age = c(60, 80))
print(cbind(people, predict(fit, people, times = c(5, 10))))
print(rank_covariates(fit, horizon = 15))

png("nafld.png", width = 1300, height = 560, res = 150)
par(mar = c(4, 4, 1, 1))
plot(survfit(fit, people), xlim = c(0, 15))
invisible(dev.off())
cat("\nThe curves are in", normalizePath("nafld.png"), "\n")
