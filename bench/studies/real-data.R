# The integrated Brier score in five-fold cross-validation, with weights from the Kaplan-Meier curve of censoring.

cases <- list(
  veteran = list(rows = survival::veteran, formula = Surv(time, status) ~ karno + age + celltype),
  gbsg = list(rows = survival::gbsg, formula = Surv(rfstime, status) ~ age + size + log(nodes) + log1p(pgr) + hormon),
  flchain = list(
    rows = subset(survival::flchain, futime > 0), formula = Surv(futime, death) ~ age + sex + log(kappa) + log(lambda)
  )
)

curve_values <- function(curves, times) {
  t(summary(curves, times = times, extend = TRUE)$surv)
}

models <- list(
  "Kaplan-Meier" = function(formula, rows, new, times) {
    curve_values(survfit(update(formula, . ~ 1), rows), times)[rep(1, nrow(new)), ]
  },
  Cox = function(formula, rows, new, times) {
    curve_values(survfit(survival::coxph(formula, rows, model = TRUE), new, se.fit = FALSE), times)
  },
  ranger = function(formula, rows, new, times) {
    # A forest is slow with thousands of distinct times, and only these matter here.
    rows$time <- c(times, 2 * max(times))[findInterval(rows$time, times, left.open = TRUE) + 1]
    ranger_survival(formula, rows, new, times)
  },
  localsurv = function(formula, rows, new, times) predict(localsurv(formula, rows), new, times),
  localaft = function(formula, rows, new, times) predict(localaft(formula, rows, bandwidth = "cv", B = 0), new, times),
  localcox = function(formula, rows, new, times) predict(localcox(formula, rows), new, times)
)

brier_score <- function(survival, rows, times) {
  followed <- survfit(Surv(time, 1 - status) ~ 1, rows)
  chance <- function(at, is_before) c(1, followed$surv)[findInterval(at, followed$time, left.open = is_before) + 1]
  alive <- outer(rows$time, times, ">")
  weight <- ifelse(alive, rep(1 / chance(times, FALSE), each = nrow(rows)), rows$status / chance(rows$time, TRUE))
  mean(weight * (alive - survival)^2)
}

by_case(cases, column = "data", function(case) {
  frame <- model.frame(case$formula, case$rows)
  rows <- data.frame(unclass(frame[[1]]), frame[-1])
  formula <- reformulate(names(rows)[-(1:2)], "Surv(time, status)")
  times <- unique(quantile(rows$time[rows$status == 1], seq(0.03, 0.9, by = 0.03), type = 1, names = FALSE))
  scores <- replicates(4, function() {
    folds <- split(sample(nrow(rows)), seq_len(nrow(rows)) %% 5)
    vapply(models, function(model) {
      held_out <- lapply(folds, function(fold) model(formula, rows[-fold, ], rows[fold, ], times))
      brier_score(do.call(rbind, held_out), rows[unlist(folds), ], times)
    }, 0)
  })
  cbind(rows = nrow(rows), t(rowMeans(scores)))
})
