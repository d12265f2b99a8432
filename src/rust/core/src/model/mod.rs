//! The models, behind one trait: a point goes in, and a curve with its uncertainty comes out.

pub mod aft;
pub mod cox;
pub mod interval;
pub mod kernel;
pub(crate) mod pilot;

use crate::control::Control;
use crate::curve::errors::Errors;
use crate::curve::incidence::Incidence;
use crate::curve::quantity::{Predictions, Question};
use crate::curve::risk_table::{Mass, RiskTable, Scope};
use crate::curve::smooth::Smoothing;
use crate::curve::{Curve, Knot};
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{require, Error, Result};
use crate::record::Record;
use kernel::weights::Kernel;
use ndarray::{s, Array2, Array3, ArrayView1, ArrayView2};

/// A fitted model. Predictions, bands and resampling need nothing else of it.
pub trait Model: Sync {
    /// Fails unless the points have the columns that this model reads.
    fn check(&self, points: Points) -> Result<()>;

    /// The rows, on the model's own clock.
    fn sample(&self) -> &Sample<'_>;

    /// The curve at a point. The times in `scope` are on the model's own clock.
    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate>;

    /// The model on a bootstrap sample, with every regression in it fitted to that sample.
    fn resampled(&self, replicate: Replicate, control: &Control) -> Result<Box<dyn Model + '_>>;

    /// The errors of a detailed `estimate`. `None` if they come only from resampling.
    fn errors(&self, _point: Point, _estimate: &Estimate, _control: &Control) -> Result<Option<Errors>> {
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

    /// The step to which the times were rounded, or 0.
    fn rounding(&self) -> f64 {
        self.sample().rounding()
    }

    /// The indices of `points`, in groups that have one estimate between them from the time `start` on.
    fn alike(&self, points: Points, _start: f64) -> Vec<Vec<usize>> {
        points.alike(0..points.covariates.ncols(), true)
    }

    /// A solution at `point` from which a replicate's solver may start, if it has one.
    fn warm_start(&self, _point: Point, _control: &Control) -> Result<Vec<Mass>> {
        Ok(Vec::new())
    }

    /// A faster way than through each point's `estimate` to a question with one start and no tail, if the model has
    /// one. It may leave points open.
    fn predict_directly(
        &self,
        _points: Points,
        _question: Question,
        _control: &Control,
    ) -> Result<Option<Predictions>> {
        Ok(None)
    }

    /// Orders `members`, which are indices of `points`, so that neighbours suit one call of `outlines`.
    fn gather(&self, _points: Points, _members: &mut [usize]) {}

    /// A faster way to bare estimates from time 0 at several of `points`, if the model has one.
    fn outlines(&self, _points: Points, _members: &[usize], _control: &Control) -> Result<Option<Vec<Estimate>>> {
        Ok(None)
    }

    /// The covariances of the means of `question` over the groups, if they are known without resampling: a row for each
    /// two groups, and a column for each time.
    fn mean_covariances(
        &self,
        _groups: Groups,
        _question: Question,
        _control: &Control,
    ) -> Result<Option<Array2<f64>>> {
        Ok(None)
    }

    /// By cause, time and point, the hazard over the baseline of the point's stratum, if the model has baselines.
    fn hazard_ratios(&self, _points: Points, _times: &[f64], _control: &Control) -> Result<Option<Array3<f64>>> {
        Ok(None)
    }

    /// The log hazard ratio of each point to the one that `references` has for it.
    fn contrasts(&self, _points: Points, _references: &[usize], _control: &Control) -> Result<Contrasts> {
        Err(Error::Invalid("the model has hazard ratios"))
    }

    /// The events of each cause that are expected of a `period`, if the model has a rule of its own for that.
    fn expected_events(&self, _point: Point, _period: Period) -> Option<Vec<f64>> {
        None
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
    /// Under competing risks, each cause's hazard at each of the table's steps.
    pub causes: Vec<Vec<f64>>,
    /// The curve is right only at the times that the scope kept.
    pub is_sparse: bool,
}

/// Copies of the same units, one for each value of a covariate, and the subgroups of the units that means are taken over.
#[derive(Clone, Copy)]
pub struct Groups<'a, 'b> {
    /// One copy after the other.
    pub points: Points<'a, 'b>,
    /// A column for each subgroup, with each unit's share of its mean.
    pub shares: ArrayView2<'b, f64>,
}

impl Groups<'_, '_> {
    pub fn units(&self) -> usize {
        self.shares.nrows()
    }

    fn copies(&self) -> usize {
        self.points.count() / self.units().max(1)
    }

    pub fn count(&self) -> usize {
        self.copies() * self.shares.ncols()
    }

    /// A group's first point and its shares. Groups are numbered by subgroup, and within that by copy.
    pub fn get(&self, group: usize) -> (usize, ArrayView1<'_, f64>) {
        (group % self.copies() * self.units(), self.shares.column(group / self.copies()))
    }

    /// Each group's mean of `values`, which have a row for each point.
    pub fn means(&self, values: &Array2<f64>) -> Result<Array2<f64>> {
        require(values.nrows().checked_rem(self.units()) == Some(0), "each group has every unit")?;
        Ok(Array2::from_shape_fn((self.count(), values.ncols()), |(group, time)| {
            let (first, shares) = self.get(group);
            values.slice(s![first..first + self.units(), time]).dot(&shares)
        }))
    }
}

impl Estimate {
    pub(crate) fn product_limit(table: RiskTable, start: f64) -> Self {
        Self::new(Curve::product_limit(&table.steps, start), table, start)
    }

    pub(crate) fn new(curve: Curve, mut table: RiskTable, start: f64) -> Self {
        table.support = table.support.of_curve(&curve, false);
        Self { table, curve, start, causes: Vec::new(), is_sparse: false }
    }

    /// The curve at each of the table's steps.
    pub(crate) fn knots(&self) -> Vec<Knot> {
        self.curve.along(self.table.steps.iter().map(|step| step.time)).collect()
    }

    pub(crate) fn incidence<'a>(&'a self, knots: &'a [Knot]) -> Incidence<'a> {
        Incidence { knots, hazards: &self.causes }
    }
}

/// Log hazard ratios with a row for each point: on average over time, and then in each of the model's bins of time.
pub struct Contrasts {
    pub estimates: Array2<f64>,
    pub errors: Array2<f64>,
}

/// A period at risk, and the cause by which it ended, if any.
#[derive(Clone, Copy)]
pub struct Period {
    pub entry: Option<f64>,
    pub exit: f64,
    pub cause: Option<usize>,
}

/// One bootstrap sample.
#[derive(Clone, Copy)]
pub struct Replicate<'a> {
    pub seed: u64,
    /// The coefficients that were fitted to this sample beforehand, for a model that keeps them. For a Cox model, the
    /// size of a nudge to the one error that the seed numbers.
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
