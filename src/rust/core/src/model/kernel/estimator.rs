//! The estimate at one point: the risk table with the estimator's weights w and shares μ of an event.

use super::borrowing::note_borrowing;
use super::censoring::Censoring;
use super::weights::Kernel;
use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Scope, Step, Weighting};
use crate::data::points::Point;
use crate::data::sample::{Column, Sample};
use crate::error::{require, Result};
use crate::model::Estimate;
use serde::Deserialize;
use std::borrow::Cow;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Estimator {
    /// Beran's: a row's share of an event is its status.
    Nonparametric,
    /// The share is the censoring model's probability of an event, at the row's own time and covariates.
    Semiparametric,
    /// The same, and every exit leaves the survivors, so that the curve ends at 0.
    Proper,
    /// The share is that probability at the point's covariates.
    IglesiasPerez,
    /// Every exit is an event, and the probability of the row's status multiplies its weight.
    Gebauer,
}

pub struct KernelModel<'a> {
    pub(crate) sample: Sample<'a>,
    pub(crate) kernel: Kernel,
    pub(crate) estimator: Estimator,
    /// Absent for Beran's estimator, and where all rows have one status, which m then equals.
    pub(super) censoring: Option<Censoring<'a>>,
    /// Each row's share of an event (μ). Where that depends on the point, it is at the row's own covariates here.
    pub(crate) shares: Column<'a>,
    pub(super) entry_order: Cow<'a, [u32]>,
}

impl<'a> KernelModel<'a> {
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

    pub(super) fn assemble(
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

    /// Each row's probability of being an event, at its own time and the point's covariates: m(Z, x).
    pub(crate) fn event_probabilities(&self, point: Point) -> Vec<f64> {
        self.censoring.as_ref().map_or_else(|| self.sample.status.to_vec(), |censoring| censoring.at_point(point))
    }

    pub(super) fn weights(&self, point: Point, control: &Control) -> Result<Vec<f64>> {
        self.kernel.weights(&self.sample.columns(), self.sample.rows(), point.covariates, control)
    }

    /// Whether a block of points can meet the rows in one pass from the last exit to the first.
    pub(super) fn has_plain_rows(&self) -> bool {
        self.sample.entry.is_none() && self.point_design_size() == 0
    }

    pub(super) fn product_limit(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let (sample, mut weights) = (&self.sample, self.weights(point, control)?);
        let scope = Scope { detailed: scope.detailed || sample.labels.causes.is_some(), ..scope };
        let mut estimate = Estimate::product_limit(self.table(point, &mut weights, scope, control)?, scope.start);
        let RiskTable { steps, failed_by, .. } = &estimate.table;
        let jump = |(&failed, step): (&f64, &Step)| if failed > 0.0 { failed / step.at_risk } else { 0.0 };
        estimate.causes = failed_by.iter().map(|failed| failed.iter().zip(steps).map(jump).collect()).collect();
        if self.estimator != Estimator::Gebauer && !self.kernel.axes.is_empty() {
            note_borrowing(&mut estimate, sample, &weights, &sample.exit, sample.entry.as_deref());
        }
        Ok(estimate)
    }

    fn table(&self, point: Point, weights: &mut [f64], scope: Scope, control: &Control) -> Result<RiskTable> {
        let sample = &self.sample;
        let mut shares = Cow::from(&self.shares[..]);
        if self.censoring_at_point().is_some() {
            let probabilities = self.event_probabilities(point);
            if self.estimator == Estimator::Gebauer {
                for ((weight, probability), status) in weights.iter_mut().zip(probabilities).zip(&sample.status[..]) {
                    *weight *= if *status == 1.0 { probability } else { 1.0 - probability };
                }
            } else {
                shares = probabilities.into();
            }
        }
        let weighting = Weighting { weights, shares: &shares, proper: self.estimator == Estimator::Proper };
        let mut table = RiskTable::new(sample, &self.entry_order, &weighting, scope, control)?;
        if let (Some(censoring), true) = (&self.censoring, scope.detailed && self.estimator != Estimator::Gebauer) {
            table.event_loadings = censoring.event_loadings(&sample.frequency, point, &weighting, &table);
        }
        Ok(table)
    }
}
