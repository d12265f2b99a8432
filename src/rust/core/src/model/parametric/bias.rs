//! The bias of the maximum-likelihood estimate, to the order of one over the failures (Cox and Snell 1968).
//!
//! With J the information, and s and H a row's score and Hessian, it is J⁻¹·(Σ H·J⁻¹·S + the mean score over the
//! estimate's normal law). S is the score of the row's cluster, or else s. The fit has drawn that towards 0, so it is
//! divided by √(1 − h), with the row's leverage h = −tr(H·J⁻¹).

use super::fitting::SINGULAR;
use super::posterior::ParametricFit;
use super::scoring::ParametricModel;
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::Cholesky;
use ndarray::{s, Array1, Array2, Axis};

/// The step of a second difference, in standard errors.
const PROBE: f64 = 0.1;
const MAX_LEVERAGE: f64 = 0.5;

impl ParametricFit<'_> {
    /// Where the estimate would lie on average, if it were itself the truth.
    pub fn mean_estimate(&self, control: &Control) -> Result<ParametricModel> {
        let (likelihood, estimate) = (self.likelihood()?, &self.model.coefficients);
        let expand = |step: Array1<f64>| likelihood.expand(&likelihood.moved(estimate, &step), control);
        let top = expand(Array1::zeros(estimate.len()))?;
        let inverse = Cholesky::new(top.information.view(), SINGULAR).inverse();
        let (mut drift, errors) = (self.turned_scores(&inverse)?, Cholesky::new(self.covariance, SINGULAR));
        for column in errors.lower().columns() {
            let curvature = expand(PROBE * &column)?.score + expand(-PROBE * &column)?.score - 2.0 * &top.score;
            drift.scaled_add(0.5 / PROBE.powi(2), &curvature);
        }
        let bias = inverse.dot(&drift);
        // The expansion does not hold beyond a typical error, as near the edge of no cure.
        let length = (bias.dot(&errors.solve(bias.view())) / bias.len() as f64).sqrt();
        let bias = if length.is_finite() { bias / length.max(1.0) } else { Array1::zeros(estimate.len()) };
        Ok(ParametricModel { coefficients: likelihood.moved(estimate, &bias), ..self.model })
    }

    /// What a forecast's first-order bias is to be multiplied by, and its variance.
    ///
    /// Only the p coefficients after the first two count: the bias of those is slight, and the skew of their errors
    /// makes up for it. As in a normal regression, both grow by 1 + p/(the failures that the coefficients leave).
    pub fn overfitting(&self) -> Result<(f64, f64)> {
        let failures = self.likelihood()?.causes.iter().fold(f64::MAX, |least, cause| least.min(cause.failures));
        let width = self.model.form.width() as f64;
        let further = (width - 2.0).max(0.0);
        let inflation = 1.0 + further / (failures - width).max(width);
        Ok((inflation * further / width, inflation))
    }

    /// Σ H·J⁻¹·S.
    fn turned_scores(&self, inverse: &Array2<f64>) -> Result<Array1<f64>> {
        let (likelihood, estimate) = (self.likelihood()?, &self.model.coefficients);
        let (form, owners, mut sum) = (likelihood.form, likelihood.form.owners(), Array1::zeros(estimate.len()));
        let by_cluster = likelihood.clusters.as_ref().map(|clusters| {
            let rows = Vec::from_iter(clusters.iter().map(|&cluster| cluster as usize - 1));
            likelihood.cluster_scores(estimate, clusters).select(Axis(0), &rows)
        });
        for cause in 0..likelihood.causes.len() {
            let own = cause * form.width()..(cause + 1) * form.width();
            let scores = match &by_cluster {
                Some(scores) => scores.slice(s![.., own.clone()]).to_owned(),
                None => likelihood.row_scores(estimate, cause).1,
            };
            let (design, inverse) = (&likelihood.design, inverse.slice(s![own.clone(), own.clone()]));
            let by_predictor = |products: Array2<f64>| {
                [0, 1, 2].map(|predictor| products.slice(s![.., form.columns(predictor)]).sum_axis(Axis(1)))
            };
            let moves = by_predictor(scores.dot(&inverse) * design);
            let covariances = [0, 1, 2].map(|predictor| form.columns(predictor)).map(|columns| {
                by_predictor(design.slice(s![.., columns.clone()]).dot(&inverse.slice(s![columns, ..])) * design)
            });
            likelihood.each_term(estimate, cause, 0..design.nrows(), |row, term| {
                let pairs = term.hessian.iter().flatten().zip(covariances.iter().flatten());
                let leverage: f64 = pairs.map(|(second, covariance)| -second * covariance[row]).sum();
                let left = (1.0 - leverage.clamp(0.0, MAX_LEVERAGE)).sqrt();
                let moved = moves.each_ref().map(|own| own[row] / left);
                for (column, &owner) in owners.iter().enumerate() {
                    let turn: f64 = term.hessian[owner].iter().zip(moved).map(|(second, by)| second * by).sum();
                    sum[own.start + column] += likelihood.weights[row] * design[[row, column]] * turn;
                }
            });
        }
        Ok(sum)
    }
}
