//! The models, behind one trait: a point goes in, and a curve with its uncertainty comes out.

pub mod aft;
pub mod cox;
pub mod interval;
pub mod kernel;
pub(crate) mod pilot;

use crate::control::Control;
use crate::curve::quantity::{Predictions, Quantity};
use crate::curve::risk_table::{Mass, RiskTable, Scope};
use crate::curve::smooth::Smoothing;
use crate::curve::variance::Variance;
use crate::curve::Curve;
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{Error, Result};
use crate::record::Record;
use kernel::weights::Kernel;
use ndarray::{Array2, ArrayView1};

/// A fitted model. Predictions, bands and resampling need nothing else of it.
pub trait Model: Sync {
    /// Fails unless the points have the columns that this model reads.
    fn check(&self, points: Points) -> Result<()>;

    /// The curve at a point. The times in `scope` are on the model's own clock.
    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate>;

    /// The model on a bootstrap sample, with every regression in it fitted to that sample.
    fn resampled(&self, replicate: Replicate, control: &Control) -> Result<Box<dyn Model + '_>>;

    /// The variance of a detailed `estimate`. `None` if it comes only from resampling.
    ///
    /// Its field `model` is needed only for the joint law over time.
    fn variance(
        &self,
        _point: Point,
        _estimate: &Estimate,
        _is_joint: bool,
        _control: &Control,
    ) -> Result<Option<Variance>> {
        Ok(None)
    }

    /// What a time on the model's own clock is multiplied by at `point`.
    fn time_ratio(&self, _point: Point) -> f64 {
        1.0
    }

    /// The time bandwidth of hazards, unless the caller gives another.
    fn smoothing(&self) -> Smoothing {
        Smoothing::Automatic
    }

    /// The indices of `points`, in groups that have one estimate between them from the time `start` on.
    fn alike(&self, points: Points, _start: f64) -> Vec<Vec<usize>> {
        points.alike(0..points.covariates.ncols(), true)
    }

    /// A solution at `point` from which a replicate's solver may start, if it has one.
    fn warm_start(&self, _point: Point, _control: &Control) -> Result<Vec<Mass>> {
        Ok(Vec::new())
    }

    /// A faster way to `quantity` than through each point's `estimate`, if the model has one.
    fn predict_directly(
        &self,
        _points: Points,
        _quantity: Quantity,
        _at: &[f64],
        _start: f64,
        _control: &Control,
    ) -> Result<Option<Predictions>> {
        Ok(None)
    }

    /// The log hazard ratio of each point to the one that `references` has for it.
    fn contrasts(&self, _points: Points, _references: &[usize], _control: &Control) -> Result<Contrasts> {
        Err(Error::Invalid("the model has hazard ratios"))
    }

    /// What a bandwidth is chosen on, and its bias estimated from.
    fn weighted_rows(&self) -> Result<WeightedRows<'_>> {
        Err(Error::Invalid("the model has a kernel"))
    }
}

/// How a kind of model is reached through plain data.
#[derive(Clone, Copy)]
pub struct Family {
    /// Builds the model from the fields of a fit.
    pub read: for<'a> fn(&'a Record<'a>, &Control) -> Result<Box<dyn Model + 'a>>,
    /// Computes fields of a fit.
    pub fit: fn(&Record, &Control) -> Result<Record<'static>>,
}

/// The estimate at a point, on the model's own clock: `Model::time_ratio` turns its times into the point's.
pub struct Estimate {
    pub table: RiskTable,
    pub curve: Curve,
    pub start: f64,
}

impl Estimate {
    pub(crate) fn product_limit(table: RiskTable, start: f64) -> Self {
        Self { curve: Curve::product_limit(&table.steps, start), table, start }
    }
}

/// Log hazard ratios with a row for each point: on average over time, and then in each of the model's bins of time.
pub struct Contrasts {
    pub estimates: Array2<f64>,
    pub errors: Array2<f64>,
}

/// One bootstrap sample.
#[derive(Clone, Copy)]
pub struct Replicate<'a> {
    pub seed: u64,
    /// The coefficients that were fitted to this sample beforehand, for a model that keeps them.
    pub coefficients: ArrayView1<'a, f64>,
}

/// A kernel, and the rows that it weights.
#[derive(Clone, Copy)]
pub struct WeightedRows<'a> {
    pub kernel: &'a Kernel,
    pub sample: &'a Sample<'a>,
    /// Each row's share of an event at its exit. `None` for intervals.
    pub shares: Option<&'a [f64]>,
}
