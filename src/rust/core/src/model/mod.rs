//! The models. Each has three parts that know little of each other: a function that fits it to rows; a `Model`, which
//! scores points; and those of `DeltaMethod`, `Bootstrap` and `Posterior` that give its uncertainty.

pub mod aft;
pub mod cox;
pub mod interval;
pub mod kernel;
pub mod parametric;
pub(crate) mod pilot;
pub mod recalibration;
pub mod smoothed;

use crate::control::Control;
use crate::curve::errors::Errors;
use crate::curve::incidence::Incidence;
use crate::curve::life::{Life, Reached};
use crate::curve::quantity::{Predictions, Question};
use crate::curve::risk_table::{Mass, RiskTable, Scope};
use crate::curve::smooth::Smoothing;
use crate::curve::support::Support;
use crate::curve::{Curve, Knot};
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::Result;
use crate::numeric::lanes::MAX_WIDTH;
use ndarray::{Array3, ArrayView1};

/// Scoring: the curve at a point. A model needs no rows for that.
pub trait Model: Sync {
    /// Fails unless the points have the columns that this model reads.
    fn check(&self, points: Points) -> Result<()>;

    /// 0 without competing risks.
    fn cause_count(&self) -> usize;

    /// The curve at a point. The times in `scope` are on the model's own time scale.
    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate>;

    /// The acceleration factor: what a time on the model's own scale is multiplied by at `point`.
    fn time_ratio(&self, _point: Point) -> f64 {
        1.0
    }

    /// The indices of `points`, in groups that have one estimate between them from the time `start` on.
    fn alike(&self, points: Points, _start: f64) -> Vec<Vec<usize>> {
        points.alike(0..points.covariates.ncols(), true)
    }

    /// The rows, if the model has kept them.
    fn follow_up(&self) -> Option<&dyn FollowUp> {
        None
    }

    fn fast_paths(&self) -> Option<&dyn FastPaths> {
        None
    }

    fn smooth_hazards(&self) -> Option<&dyn SmoothHazards> {
        None
    }

    fn relative_hazards(&self) -> Option<&dyn HazardRatios> {
        None
    }
}

/// Hazards that are smooth functions of time, and go on for ever.
pub trait SmoothHazards: Sync {
    /// Each point's, on its own time scale, with the support that they have.
    fn lives(&self, points: Points, control: &Control) -> Result<Vec<(Box<dyn Life + '_>, Support)>>;

    /// Up to this time on the model's scale, or the end of a point's data, its `estimate` answers in their place.
    fn handover(&self) -> f64 {
        0.0
    }

    /// Those of the model that answers up to then.
    fn paths_before_handover(&self) -> Option<&dyn FastPaths> {
        None
    }
}

/// A hazard that is a ratio times the baseline of a stratum.
pub trait HazardRatios: Sync {
    /// By cause, time and point.
    fn at(&self, points: Points, times: &[f64], control: &Control) -> Result<Array3<f64>>;

    /// From 0.
    fn stratum(&self, point: Point) -> usize;
}

/// What a curve of steps needs of its rows for a smoothed hazard or a smooth baseline.
pub trait FollowUp: Sync {
    /// On the model's own time scale.
    fn sample(&self) -> &Sample<'_>;

    /// The time bandwidth of hazards, unless the caller gives another.
    fn smoothing(&self) -> Smoothing {
        Smoothing::Automatic
    }

    /// The step to which the times were rounded, or 0.
    fn rounding(&self) -> f64 {
        self.sample().rounding()
    }
}

/// Ways to the same answers as through each point's `estimate`, for many points at once.
pub trait FastPaths: Sync {
    /// For a question with no tail. It may leave points open, or give `None` for all.
    fn predict(&self, points: Points, question: Question, control: &Control) -> Result<Option<Predictions>>;

    /// The same up to the end of each point's data, or an earlier `handover`, and how far each has got by then.
    fn predict_until(
        &self,
        _: Points,
        _: Question,
        _handover: f64,
        _: &Control,
    ) -> Result<Option<(Predictions, Vec<Reached>)>> {
        Ok(None)
    }

    /// Orders `members`, which are indices of `points`, into blocks of neighbours. False if `block` is not to be used.
    fn order_blocks(&self, _points: Points, _members: &mut [usize]) -> bool {
        false
    }

    /// Hands over the bare estimates at those `members`.
    fn block(
        &self,
        _points: Points,
        _members: &[usize],
        _scope: Scope,
        _take: TakeEstimate,
        _control: &Control,
    ) -> Result<()> {
        Ok(())
    }
}

/// Takes a member's place and its estimate. One at a time, they can all have the same memory.
pub type TakeEstimate<'a> = &'a mut dyn FnMut(usize, Estimate) -> Result<()>;

/// All that `work` gives for each of the `groups` of alike points, in any order. With `fast` paths that have blocks, it
/// is also handed the group's bare estimate from time 0, which may be right only at the times that its points `kept`.
pub(crate) fn map_groups<T: Send>(
    fast: Option<&dyn FastPaths>,
    points: Points,
    groups: &[Vec<usize>],
    kept: Option<&(dyn Fn(usize) -> Vec<f64> + Sync)>,
    control: &Control,
    work: impl Fn(&[usize], Option<Estimate>) -> Result<Vec<T>> + Sync,
) -> Result<Vec<T>> {
    let (mut leaders, led_by) = points.leaders(groups);
    let blocks = fast.filter(|fast| fast.order_blocks(points, &mut leaders));
    let batches = Vec::from_iter(leaders.chunks(if blocks.is_some() { MAX_WIDTH } else { leaders.len() / 256 + 1 }));
    let results = control.map(batches.len(), |batch| {
        let (batch, mut results) = (batches[batch], Vec::new());
        let mut take = |place: usize, ready| work(led_by[batch[place]], ready).map(|own| results.extend(own));
        match blocks {
            Some(fast) => {
                let members = batch.iter().flat_map(|&leader| led_by[leader]);
                let mut times = kept.map(|kept| Vec::from_iter(members.flat_map(|&member| kept(member))));
                times.iter_mut().for_each(|times| times.sort_by(f64::total_cmp));
                let scope = Scope { kept: times.as_deref(), is_bare: true, ..Scope::default() };
                fast.block(points, batch, scope, &mut |place, estimate| take(place, Some(estimate)), control)?;
            }
            None => (0..batch.len()).try_for_each(|place| control.check().and_then(|()| take(place, None)))?,
        }
        Ok(results)
    })?;
    Ok(results.into_iter().flatten().collect())
}

/// Uncertainty by a formula.
pub trait DeltaMethod: Sync {
    /// The errors of the hazard's jumps in a detailed `estimate`.
    fn errors(&self, point: Point, estimate: &Estimate, control: &Control) -> Result<Errors>;
}

/// Uncertainty by the nonparametric bootstrap.
pub trait Bootstrap: Sync {
    /// The model fitted to the bootstrap sample of `seed`. An accelerated model is given that sample's `slopes`.
    fn refit(&self, seed: u64, slopes: ArrayView1<f64>, control: &Control) -> Result<Box<dyn Model + '_>>;

    /// A solution at `point` from which an iterative solver may start on each sample.
    fn warm_start(&self, _point: Point, _control: &Control) -> Result<Vec<Mass>> {
        Ok(Vec::new())
    }
}

/// Uncertainty by the law of the parameters, as a function of independent standard normal errors.
pub trait Posterior: Sync {
    fn draw(&self, seed: u64, control: &Control) -> Result<Box<dyn Model + '_>>;

    fn error_count(&self) -> usize;

    /// The model with the error of this `number` at `size`, and all others at 0.
    fn perturbed(&self, number: usize, size: f64) -> Box<dyn Model + '_>;
}

/// The estimate at a point, on the model's own time scale: `Model::time_ratio` turns its times into the point's.
pub struct Estimate {
    pub table: RiskTable,
    pub curve: Curve,
    pub start: f64,
    /// Under competing risks, each cause's hazard at each of the table's steps.
    pub causes: Vec<Vec<f64>>,
    /// The curve is right only at the times that the scope kept.
    pub is_sparse: bool,
}

impl Estimate {
    pub(crate) fn product_limit(table: RiskTable, start: f64) -> Self {
        Self::new(Curve::product_limit(&table.steps, start), table, start)
    }

    pub fn new(curve: Curve, mut table: RiskTable, start: f64) -> Self {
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
