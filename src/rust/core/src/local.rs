//! The kernel-weighted product-limit estimators, for right-censored and left-truncated rows.

use crate::control::Control;
use crate::error::{require, Result};
use crate::kernel::Kernel;
use crate::linalg::{combine, Cholesky};
use crate::logistic;
use crate::risk_table::{RiskTable, Scope, Weighting};
use crate::sample::{Column, Point, Sample};
use ndarray::{Array1, Array2, ArrayView2};
use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Estimator {
    /// Beran: μ is the status.
    Nonparametric,
    /// μ = m(Z, X).
    Semiparametric,
    /// μ = m(Z, X), and every exit leaves the survivors.
    Proper,
    /// μ = m(Z, x).
    IglesiasPerez,
    /// μ = 1, and m̃ multiplies the weight.
    Gebauer,
}

/// A fitted logistic model for m.
#[derive(Clone)]
pub struct Censoring<'a> {
    pub design: ArrayView2<'a, f64>,
    pub coefficients: Array1<f64>,
    pub covariance: Array2<f64>,
}

impl Censoring<'_> {
    fn at_rows(&self) -> Vec<f64> {
        probabilities(combine(self.design, self.coefficients.view()))
    }

    /// The design of m(Z, x), less the columns that `Point::design` gives.
    fn row_design<'b>(&'b self, point: &'b Point) -> ArrayView2<'b, f64> {
        point.row_design.as_ref().map_or(self.design.view(), |design| design.view())
    }

    fn at_point(&self, point: Point) -> Vec<f64> {
        let (mut own, mut shift) = (self.coefficients.clone(), 0.0);
        for (coefficient, value) in own.iter_mut().zip(point.design).filter(|(_, value)| !value.is_nan()) {
            shift += std::mem::take(coefficient) * value;
        }
        probabilities(combine(self.row_design(&point), own.view()) + shift)
    }
}

fn probabilities(logits: Array1<f64>) -> Vec<f64> {
    logits.iter().map(|&logit| statrs::function::logistic::logistic(logit)).collect()
}

pub struct Local<'a> {
    pub(crate) sample: Sample<'a>,
    pub(crate) kernel: Kernel,
    pub(crate) estimator: Estimator,
    /// Absent for Beran's estimator, and where all rows have one status, which m then equals.
    censoring: Option<Censoring<'a>>,
    /// μ, with m(Z, X) standing in for m(Z, x).
    pub(crate) shares: Column<'a>,
    entry_order: Cow<'a, [u32]>,
}

impl<'a> Local<'a> {
    pub fn new(
        sample: Sample<'a>,
        kernel: Kernel,
        estimator: Estimator,
        censoring: Option<Censoring<'a>>,
    ) -> Result<Self> {
        require(kernel.scales.len() == sample.covariates.len(), "each covariate has a bandwidth")?;
        require(sample.exit[sample.rows() - 1].is_finite(), "times are finite")?;
        if let Some(Censoring { design, coefficients, covariance }) = &censoring {
            let size = coefficients.len();
            let shapes = design.dim() == (sample.rows(), size) && covariance.dim() == (size, size);
            require(shapes, "the censoring model fits the rows")?;
        }
        let entry_order = sample.entry_order().into();
        let local = Self::assemble(sample, kernel, estimator, censoring, entry_order);
        require(!local.shares.iter().any(|share| share.is_nan()), "the censoring model is finite")?;
        Ok(local)
    }

    fn assemble(
        sample: Sample<'a>,
        kernel: Kernel,
        estimator: Estimator,
        censoring: Option<Censoring<'a>>,
        entry_order: Cow<'a, [u32]>,
    ) -> Self {
        let shares = match (estimator, &censoring) {
            (Estimator::Gebauer, _) => vec![1.0; sample.rows()].into(),
            (Estimator::Nonparametric, _) | (_, None) => sample.status.clone(),
            (_, Some(censoring)) => censoring.at_rows().into(),
        };
        Self { sample, kernel, estimator, censoring, shares, entry_order }
    }

    /// The censoring model, if it is evaluated at the query point.
    fn censoring_at_point(&self) -> Option<&Censoring<'a>> {
        self.censoring.as_ref().filter(|_| matches!(self.estimator, Estimator::IglesiasPerez | Estimator::Gebauer))
    }

    /// How many values `Point::design` must have.
    pub(crate) fn point_design_size(&self) -> usize {
        self.censoring_at_point().map_or(0, |censoring| censoring.coefficients.len())
    }

    /// m(Z, x) for each row.
    pub(crate) fn chances_at(&self, point: Point) -> Vec<f64> {
        self.censoring.as_ref().map_or_else(|| self.sample.status.to_vec(), |censoring| censoring.at_point(point))
    }

    pub(crate) fn table(&self, point: Point, scope: Scope, control: &Control) -> Result<RiskTable> {
        let sample = &self.sample;
        let mut weights = self.kernel.weights(&sample.columns(), sample.rows(), point.covariates, control)?;
        let mut shares = Cow::from(&self.shares[..]);
        if self.censoring_at_point().is_some() {
            let chances = self.chances_at(point);
            if self.estimator == Estimator::Gebauer {
                for ((weight, chance), status) in weights.iter_mut().zip(chances).zip(&sample.status[..]) {
                    *weight *= if *status == 1.0 { chance } else { 1.0 - chance };
                }
            } else {
                shares = chances.into();
            }
        }
        let weighting = Weighting { weights: &weights, shares: &shares, proper: self.estimator == Estimator::Proper };
        let mut table = RiskTable::new(sample, &self.entry_order, &weighting, scope, control)?;
        if let (Some(censoring), true) = (&self.censoring, scope.detailed && self.estimator != Estimator::Gebauer) {
            table.event_noise = self.event_noise(censoring, point, &weighting, &table);
        }
        Ok(table)
    }

    /// ∂e/∂θ at each step, times a square root of V.
    fn event_noise(
        &self,
        censoring: &Censoring,
        point: Point,
        weighting: &Weighting,
        table: &RiskTable,
    ) -> Array2<f64> {
        let design = censoring.row_design(&point);
        let mut gradients = Array2::zeros((table.steps.len(), design.ncols()));
        for (mut gradient, detail) in gradients.rows_mut().into_iter().zip(&table.details) {
            for row in detail.rows.clone().map(|row| row as usize) {
                let share = weighting.shares[row];
                let slope = self.sample.frequency[row] * weighting.weights[row] * share * (1.0 - share);
                for (column, sum) in gradient.iter_mut().enumerate() {
                    let from_point = point.design.get(column).filter(|value| !value.is_nan());
                    *sum += slope * from_point.unwrap_or(&design[[row, column]]);
                }
            }
        }
        gradients.dot(&Cholesky::new(censoring.covariance.view(), 1e-15).0)
    }

    /// The estimator on the same rows with other frequencies, its censoring model fitted anew.
    pub(crate) fn refitted(&self, frequency: Vec<f64>, control: &Control) -> Result<Local<'_>> {
        let sample = self.sample.reweighted(frequency);
        let censoring = match &self.censoring {
            Some(Censoring { design, .. }) => {
                let logistic::LogisticFit { coefficients, covariance, .. } =
                    logistic::fit(&sample, design.view(), control)?;
                Some(Censoring { design: design.view(), coefficients, covariance })
            }
            None => None,
        };
        Ok(Local::assemble(sample, self.kernel.clone(), self.estimator, censoring, self.entry_order[..].into()))
    }
}
