# Recurrence after breast cancer in the 686 women of survival::gbsg. Draws gbsg.png in the working directory.

library(localsurv)

fit <- localcox(Surv(rfstime, status) ~ age + size + grade + nodes + pgr + er + hormon, data = survival::gbsg)
print(summary(fit))

women <- data.frame(age = 55, size = 25, grade = 2, nodes = c(1, 10), pgr = 30, er = 30, hormon = 0)
print(cbind(women, predict(fit, women, times = c(730, 1826))))

png("gbsg.png", width = 1300, height = 560, res = 150)
par(mfrow = c(1, 2), mar = c(4, 4, 1, 1))
plot(fit, covariates = "nodes")
plot(survfit(fit, women), xscale = 365.25, xlab = "Years", legend = c("1 node", "10 nodes"))
invisible(dev.off())
cat("\nThe plots are in", normalizePath("gbsg.png"), "\n")
