//! The kernel-weighted product-limit estimators, for right-censored and left-truncated rows.
//!
//! They are Beran's (1981), and the semiparametric ones of Dikta (1998), of Iglesias-Pérez and de Uña-Álvarez, and of
//! Gebauer (2015). Each is a choice of weights and of shares of an event for the same risk table.

pub(crate) mod block;
mod block_estimates;
pub(crate) mod borrowing;
pub mod censoring;
mod counting_sweep;
mod estimator;
pub mod logistic;
mod sandwich;
mod sweep;
pub mod weights;

pub use estimator::{Estimator, KernelModel};

use super::{Bootstrap, DeltaMethod, Estimate, FastPaths, FollowUp, Model, TakeEstimate};
use crate::control::Control;
use crate::curve::errors::Errors;
use crate::curve::quantity::{Predictions, Question};
use crate::curve::risk_table::Scope;
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{require, Result};
use counting_sweep::CountingSweep;
use ndarray::ArrayView1;
use sweep::Sweep;
use weights::WeightedRows;

impl KernelModel<'_> {
    pub fn weighted_rows(&self) -> WeightedRows<'_> {
        WeightedRows { kernel: &self.kernel, sample: &self.sample, shares: Some(&self.shares) }
    }

    /// With clusters, only Beran's estimator has a variance formula.
    pub fn delta_method(&self) -> Option<&dyn DeltaMethod> {
        (self.sample.labels.clusters.is_none() || self.estimator == Estimator::Nonparametric).then_some(self)
    }
}

impl Model for KernelModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        let row_shape = (self.sample.rows(), self.point_design_size());
        require(points.row_designs.iter().all(|design| design.dim() == row_shape), "designs have a row for each row")?;
        points.require_columns(self.sample.covariates.len(), row_shape.1)
    }

    fn cause_count(&self) -> usize {
        self.sample.cause_count()
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        self.product_limit(point, scope, control)
    }

    fn alike(&self, points: Points, _: f64) -> Vec<Vec<usize>> {
        points.alike(self.kernel.columns(), true)
    }

    fn follow_up(&self) -> Option<&dyn FollowUp> {
        Some(self)
    }

    fn fast_paths(&self) -> Option<&dyn FastPaths> {
        Some(self)
    }
}

impl FollowUp for KernelModel<'_> {
    fn sample(&self) -> &Sample<'_> {
        &self.sample
    }
}

impl FastPaths for KernelModel<'_> {
    fn predict(&self, points: Points, question: Question, control: &Control) -> Result<Option<Predictions>> {
        if !question.has_one_period() {
            return Ok(None);
        }
        let sweep = Sweep::new(self, question);
        match sweep.filter(|_| question.cause.is_none()) {
            Some(sweep) => sweep.predict(points, control).map(Some),
            None => CountingSweep::new(self, question).map(|sweep| sweep.predict(points, control)).transpose(),
        }
    }

    fn order_blocks(&self, points: Points, members: &mut [usize]) -> bool {
        block::cluster(&self.kernel, points.covariates, members);
        self.has_plain_rows() && self.sample.rows() <= block_estimates::MAX_ROWS
    }

    fn block(
        &self,
        points: Points,
        members: &[usize],
        scope: Scope,
        take: TakeEstimate,
        control: &Control,
    ) -> Result<()> {
        block_estimates::estimates(self, (points.covariates, members), scope, take, control)
    }
}

impl DeltaMethod for KernelModel<'_> {
    fn errors(&self, point: Point, estimate: &Estimate, control: &Control) -> Result<Errors> {
        let mut errors = Errors::of_table(&estimate.table, &estimate.causes);
        if let Some(labels) = &self.sample.labels.clusters {
            errors.clusters = Some(sandwich::clusters(&self.sample, labels, &self.weights(point, control)?, estimate));
        }
        Ok(errors)
    }
}

impl Bootstrap for KernelModel<'_> {
    fn refit(&self, seed: u64, _: ArrayView1<f64>, control: &Control) -> Result<Box<dyn Model + '_>> {
        let sample = self.sample.reweighted(self.sample.drawn_frequency(seed));
        let censoring = self.censoring.as_ref().map(|censoring| censoring.refitted(&sample, control)).transpose()?;
        let (kernel, entry_order) = (self.kernel.clone(), self.entry_order[..].into());
        Ok(Box::new(KernelModel::assemble(sample, kernel, self.estimator, censoring, entry_order)))
    }
}
