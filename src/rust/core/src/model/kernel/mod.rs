//! The kernel-weighted product-limit estimators, for right-censored and left-truncated rows.
//!
//! They are Beran's (1981), and the semiparametric ones of Dikta (1998), of Iglesias-Pérez and de Uña-Álvarez, and of
//! Gebauer (2015). Each is a choice of weights and of shares of an event for the same risk table.

pub(crate) mod block;
pub(crate) mod borrowing;
pub mod censoring;
mod logistic;
mod outline;
mod passage;
mod sandwich;
mod sweep;
pub mod weights;

use super::{Estimate, Family, Model, Replicate, WeightedRows};
use crate::control::Control;
use crate::curve::errors::Errors;
use crate::curve::quantity::{Predictions, Question};
use crate::curve::risk_table::{RiskTable, Scope, Step, Weighting};
use crate::data::points::{Point, Points};
use crate::data::sample::{Column, Sample};
use crate::error::{require, Result};
use crate::record::Record;
use censoring::Censoring;
use ndarray::ArrayView2;
use outline::Outlines;
use std::borrow::Cow;
use sweep::Sweep;
use weights::Kernel;

pub const FAMILY: Family = Family { read: |model, _| Ok(Box::new(KernelModel::read(model)?)), fit: censoring::fit };

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Estimator {
    /// Beran's: a row's share of an event is its status.
    Nonparametric,
    /// The share is the censoring model's chance of an event, at the row's own time and covariates.
    Semiparametric,
    /// The same, and every exit leaves the survivors, so that the curve ends at 0.
    Proper,
    /// The share is that chance at the point's covariates.
    IglesiasPerez,
    /// Every exit is an event, and the chance of the row's status multiplies its weight.
    Gebauer,
}

const ESTIMATORS: [(&str, Estimator); 5] = [
    ("nonparametric", Estimator::Nonparametric),
    ("semiparametric", Estimator::Semiparametric),
    ("proper", Estimator::Proper),
    ("iglesias-perez", Estimator::IglesiasPerez),
    ("gebauer", Estimator::Gebauer),
];

pub struct KernelModel<'a> {
    pub(crate) sample: Sample<'a>,
    pub(crate) kernel: Kernel,
    pub(crate) estimator: Estimator,
    /// Absent for Beran's estimator, and where all rows have one status, which m then equals.
    censoring: Option<Censoring<'a>>,
    /// Each row's share of an event (μ). Where that depends on the point, it is at the row's own covariates here.
    pub(crate) shares: Column<'a>,
    entry_order: Cow<'a, [u32]>,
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

    pub fn read(model: &'a Record) -> Result<Self> {
        let censoring = model.optional("censoring", Record::record)?.map(Censoring::read).transpose()?;
        let (sample, kernel) = (Sample::read(model.record("sample")?)?, Kernel::read(model.record("kernel")?)?);
        Self::new(sample, kernel, model.choice("estimator", &ESTIMATORS)?, censoring)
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

    /// Each row's chance of being an event, at its own time and the point's covariates: m(Z, x).
    pub(crate) fn chances_at(&self, point: Point) -> Vec<f64> {
        self.censoring.as_ref().map_or_else(|| self.sample.status.to_vec(), |censoring| censoring.at_point(point))
    }

    fn weights(&self, point: Point, control: &Control) -> Result<Vec<f64>> {
        self.kernel.weights(&self.sample.columns(), self.sample.rows(), point.covariates, control)
    }

    /// Whether a block of points can meet the rows in one pass from the last exit to the first.
    fn has_plain_rows(&self) -> bool {
        self.sample.entry.is_none() && self.point_design_size() == 0
    }

    fn outlines_from(
        &self,
        points: ArrayView2<f64>,
        members: &[usize],
        start: f64,
        control: &Control,
    ) -> Result<Vec<Estimate>> {
        if self.sample.rows() <= outline::MOST_ROWS {
            return control.arch.dispatch(Outlines { model: self, points, members, start, control });
        }
        members
            .iter()
            .map(|&member| self.estimate(Points::at(points).get(member), Scope::from(start), control))
            .collect()
    }

    fn table(&self, point: Point, weights: &mut [f64], scope: Scope, control: &Control) -> Result<RiskTable> {
        let sample = &self.sample;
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
        let weighting = Weighting { weights, shares: &shares, proper: self.estimator == Estimator::Proper };
        let mut table = RiskTable::new(sample, &self.entry_order, &weighting, scope, control)?;
        if let (Some(censoring), true) = (&self.censoring, scope.detailed && self.estimator != Estimator::Gebauer) {
            table.event_noise = censoring.event_noise(&sample.frequency, point, &weighting, &table);
        }
        Ok(table)
    }
}

impl Model for KernelModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        let row_shape = (self.sample.rows(), self.point_design_size());
        require(points.row_designs.iter().all(|design| design.dim() == row_shape), "designs have a row for each row")?;
        points.require_columns(self.sample.covariates.len(), row_shape.1)
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let (sample, mut weights) = (&self.sample, self.weights(point, control)?);
        let scope = Scope { detailed: scope.detailed || sample.labels.causes.is_some(), ..scope };
        let mut estimate = Estimate::product_limit(self.table(point, &mut weights, scope, control)?, scope.start);
        let jump = |(&failed, step): (&f64, &Step)| if failed > 0.0 { failed / step.at_risk } else { 0.0 };
        estimate.causes = estimate
            .table
            .failed_by
            .iter()
            .map(|failed| failed.iter().zip(&estimate.table.steps).map(jump).collect())
            .collect();
        if self.estimator != Estimator::Gebauer && !self.kernel.axes.is_empty() {
            borrowing::note_borrowing(&mut estimate, sample, &weights, &sample.exit, sample.entry.as_deref());
        }
        Ok(estimate)
    }

    fn sample(&self) -> &Sample<'_> {
        &self.sample
    }

    fn resampled(&self, replicate: Replicate, control: &Control) -> Result<Box<dyn Model + '_>> {
        let sample = self.sample.reweighted(self.sample.drawn_frequency(replicate.seed));
        let censoring = self.censoring.as_ref().map(|censoring| censoring.refitted(&sample, control)).transpose()?;
        let (kernel, entry_order) = (self.kernel.clone(), self.entry_order[..].into());
        Ok(Box::new(KernelModel::assemble(sample, kernel, self.estimator, censoring, entry_order)))
    }

    fn errors(&self, point: Point, estimate: &Estimate, control: &Control) -> Result<Option<Errors>> {
        let mut errors = Errors::of_table(&estimate.table, &estimate.causes);
        if let Some(labels) = &self.sample.labels.clusters {
            if self.estimator != Estimator::Nonparametric {
                return Ok(None);
            }
            errors.clusters = Some(sandwich::clusters(&self.sample, labels, &self.weights(point, control)?, estimate));
        }
        Ok(Some(errors))
    }

    fn alike(&self, points: Points, _: f64) -> Vec<Vec<usize>> {
        points.alike(self.kernel.columns(), true)
    }

    fn predict_directly(&self, points: Points, question: Question, control: &Control) -> Result<Option<Predictions>> {
        match Sweep::new(self, question.quantity, question.at, question.starts[0]).filter(|_| question.cause.is_none())
        {
            Some(sweep) => sweep.predict(points, control).map(Some),
            None => passage::Passage::new(self, question).map(|passage| passage.predict(points, control)).transpose(),
        }
    }

    fn gather(&self, points: Points, members: &mut [usize]) {
        block::cluster(&self.kernel, points.covariates, members);
    }

    fn outlines(&self, points: Points, members: &[usize], control: &Control) -> Result<Option<Vec<Estimate>>> {
        let is_faster = self.has_plain_rows() && self.sample.rows() <= outline::MOST_ROWS;
        is_faster.then(|| self.outlines_from(points.covariates, members, 0.0, control)).transpose()
    }

    fn weighted_rows(&self) -> Result<WeightedRows<'_>> {
        Ok(WeightedRows { kernel: &self.kernel, sample: &self.sample, shares: Some(&self.shares) })
    }
}
