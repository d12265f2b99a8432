//! The probability m(Z, X) that an exit at time Z with covariates X is an event, as Dikta (1998) models it.

use super::logistic::{self, LogisticFit};
use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Weighting};
use crate::data::points::Point;
use crate::data::sample::Sample;
use crate::error::Result;
use crate::numeric::linalg::{combine, Cholesky};
use ndarray::{Array1, Array2, ArrayView2};

/// A fitted logistic model.
#[derive(Clone)]
pub struct Censoring<'a> {
    pub design: ArrayView2<'a, f64>,
    pub coefficients: Array1<f64>,
    pub covariance: Array2<f64>,
}

impl<'a> Censoring<'a> {
    /// The model of the same design, fitted to the frequencies of `sample`.
    pub(super) fn refitted(&self, sample: &Sample, control: &Control) -> Result<Censoring<'_>> {
        let LogisticFit { coefficients, covariance, .. } = logistic::fit(sample, self.design.view(), control)?;
        Ok(Censoring { design: self.design.view(), coefficients, covariance })
    }

    pub(super) fn at_rows(&self) -> Vec<f64> {
        probabilities(combine(self.design, self.coefficients.view()))
    }

    /// The design of m(Z, x), less the columns that `Point::design` gives.
    fn row_design<'b>(&'b self, point: &'b Point) -> ArrayView2<'b, f64> {
        point.row_design.as_ref().map_or(self.design.view(), |design| design.view())
    }

    pub(super) fn at_point(&self, point: Point) -> Vec<f64> {
        let (mut own, mut shift) = (self.coefficients.clone(), 0.0);
        for (coefficient, value) in own.iter_mut().zip(point.design).filter(|(_, value)| !value.is_nan()) {
            shift += std::mem::take(coefficient) * value;
        }
        probabilities(combine(self.row_design(&point), own.view()) + shift)
    }

    /// ∂e/∂θ·L at each step, with ∂e/∂θ = Σ w·m·(1 − m)·x, and L·Lᵀ the covariance of the coefficients θ.
    pub(super) fn event_loadings(
        &self,
        frequency: &[f64],
        point: Point,
        weighting: &Weighting,
        table: &RiskTable,
    ) -> Array2<f64> {
        let design = self.row_design(&point);
        let mut gradients = Array2::zeros((table.steps.len(), design.ncols()));
        for (mut gradient, detail) in gradients.rows_mut().into_iter().zip(&table.details) {
            for row in detail.rows.clone().map(|row| row as usize) {
                let share = weighting.shares[row];
                let slope = frequency[row] * weighting.weights[row] * share * (1.0 - share);
                for (column, sum) in gradient.iter_mut().enumerate() {
                    let from_point = point.design.get(column).filter(|value| !value.is_nan());
                    *sum += slope * from_point.unwrap_or(&design[[row, column]]);
                }
            }
        }
        gradients.dot(&Cholesky::new(self.covariance.view(), 1e-15).lower())
    }
}

fn probabilities(logits: Array1<f64>) -> Vec<f64> {
    logits.iter().map(|&logit| statrs::function::logistic::logistic(logit)).collect()
}
