# Recurrence after breast cancer in the 686 women of survival::gbsg. Draws gbsg.png in the working directory.

library(localsurv)

data <- survival::gbsg
fit <- localcox(Surv(rfstime, status) ~ age + size + grade + nodes + pgr + er + hormon, data)
print(summary(fit))
print(compare_curves(fit, "hormon", times = 1826))

png("gbsg.png", width = 1100, height = 640, res = 140)
par(mar = c(4, 4, 1, 1))
plot(adjusted_curves(fit, "hormon"), risk.table = TRUE)
invisible(dev.off())
cat("\nThe plot is in", normalizePath("gbsg.png"), "\n")
