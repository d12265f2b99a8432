destination: site

# Both would ask CRAN, and so fail offline.
home:
  sidebar: false
news:
  cran_dates: false

reference:
  - title: Fitting
    contents: [localcox, localsurv, localaft, what-works, arrhenius, path_features]
  - title: Reading a fit
    contents: [summary.localcox, plot.localcox, summary.localsurv, plot.localsurv, summary.localaft,
      summary.parametric_aft, plot.parametric_aft, residuals.localsurv, model.frame.localsurv]
  - title: Curves and predictions
    contents: [survfit.localsurv, predict.localsurv, summary.localsurvfit, plot.localsurvfit]
  - title: Validating and explaining
    contents: [validate_fit, recalibrate_fit, explain_fit]
  - title: Handing a model over, and databases
    contents: [export_fit, import_fit, databases]
  - title: With other packages
    contents: [as_coxph, other-packages, frameworks]
  - title: Comparing and forecasting
    contents: [compare_curves, effect_ratios, anova.localcox, drop1.localsurv, test_curves, forecast_failures, backtest_forecast]
  - title: Which covariate matters
    contents: [rank_covariates, survival_profile, screen_covariates, censoring_model, check_fit, life_table]
  - title: The thesis's script, and data
    contents: [S.tilde, fleet]
