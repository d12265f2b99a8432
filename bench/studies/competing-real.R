# The Brier score for the first cause on real data, in five-fold cross-validation repeated twice.

mgus <- with(survival::mgus2, data.frame(
  time = ifelse(pstat == 1, ptime, futime), status = ifelse(pstat == 1, 1, 2 * death), age, sex, hgb, creat, mspike
))
liver <- with(survival::pbc, data.frame(time, status = c(0, 2, 1)[status + 1], age, edema, bili, albumin, protime))
skin <- with(MASS::Melanoma, data.frame(time, status = c(1, 0, 2)[status], sex, age, thickness, ulcer))

by_case(lapply(list(mgus2 = mgus, pbc = liver, Melanoma = skin), na.omit), column = "data", function(rows) {
  covariates <- setdiff(names(rows), c("time", "status"))
  times <- unname(quantile(rows$time[rows$status == 1], 1:8 / 10))
  history <- reformulate(covariates, "Hist(time, status)", env = asNamespace("prodlim"))
  scores <- replicates(2, function() {
    folds <- sample(rep_len(1:5, nrow(rows)))
    held_out <- function(fitter) {
      risks <- matrix(NA_real_, nrow(rows), length(times))
      for (fold in 1:5) {
        fit <- fitter(rows[folds != fold, ])
        risks[folds == fold, ] <- riskRegression::predictRisk(fit, rows[folds == fold, ], times = times, cause = 1)
      }
      risks
    }
    risks <- lapply(FUN = held_out, list(
      localcox = function(train) localcox(reformulate(covariates, "Surv(time, factor(status, 0:2))"), train),
      cox = function(train) riskRegression::CSC(history, train),
      fine_gray = function(train) riskRegression::FGR(history, train, cause = 1)
    ))
    brier <- riskRegression::Score(
      risks, update(history, . ~ 1), rows, times = times, cause = 1, metrics = "brier", se.fit = FALSE,
      null.model = FALSE, contrasts = FALSE
    )$Brier$score
    tapply(brier$Brier, brier$model, mean)[names(risks)]
  })
  data.frame(rows = nrow(rows), t(rowMeans(scores)))
})
