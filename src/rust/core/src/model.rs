//! The three kinds of fit behind one face: a point goes in, a risk table and a curve come out.

use crate::accelerated::Accelerated;
use crate::control::Control;
use crate::curve::Curve;
use crate::error::{require, Result};
use crate::interval::Interval;
use crate::kernel::Kernel;
use crate::local::Local;
use crate::random::bootstrap_counts;
use crate::risk_table::{Mass, RiskTable, Scope};
use crate::sample::{Point, Points, Sample};
use crate::smooth::{Smoother, Smoothing};
use ndarray::ArrayView1;

#[expect(clippy::large_enum_variant, reason = "there is one model to a call or replicate")]
pub enum Model<'a> {
    Local(Local<'a>),
    Interval(Interval<'a>),
    Accelerated(Accelerated<'a>),
}

/// One bootstrap sample.
#[derive(Clone, Copy)]
pub struct Replicate<'a> {
    pub seed: u64,
    /// For an accelerated model, the slopes that were fitted to this sample.
    pub slopes: ArrayView1<'a, f64>,
}

/// The estimate at a point, on the model's own clock: `Model::stretch` turns its times into the point's.
pub(crate) struct Estimate {
    pub table: RiskTable,
    pub curve: Curve,
    pub start: f64,
}

impl<'a> Model<'a> {
    /// The product-limit estimator that the model rests on, unless its rows are intervals.
    pub(crate) fn local(&self) -> Option<&Local<'a>> {
        match self {
            Self::Local(local) => Some(local),
            Self::Accelerated(accelerated) => Some(&accelerated.residuals),
            Self::Interval(_) => None,
        }
    }

    /// The kernel, and the rows that it weights.
    pub(crate) fn smoothed(&self) -> (&Kernel, &Sample<'a>) {
        match self {
            Self::Local(Local { kernel, sample, .. })
            | Self::Accelerated(Accelerated { residuals: Local { kernel, sample, .. }, .. })
            | Self::Interval(Interval { kernel, sample, .. }) => (kernel, sample),
        }
    }

    pub(crate) fn check(&self, points: Points, start: f64) -> Result<()> {
        let design_size = match self {
            Self::Local(local) => local.point_design_size(),
            Self::Interval(_) => 0,
            Self::Accelerated(accelerated) => accelerated.slopes.len(),
        };
        let covariates = self.smoothed().1.covariates.len();
        let fits = points.covariates.ncols() == covariates && points.design.dim() == (points.count(), design_size);
        require(fits, "points have the model's covariates")?;
        let row_shape = (self.smoothed().1.rows(), design_size);
        require(points.row_designs.iter().all(|design| design.dim() == row_shape), "designs have a row for each row")?;
        require(points.covariates.iter().all(|value| value.is_finite()), "points are finite")?;
        require(start >= 0.0 && start.is_finite(), "the start is a time")
    }

    /// What a time on the model's clock is multiplied by at `point`.
    pub(crate) fn stretch(&self, point: Point) -> f64 {
        match self {
            Self::Accelerated(accelerated) => accelerated.stretch(point),
            _ => 1.0,
        }
    }

    /// `near` is an earlier solution from which an iterative solver may start.
    pub(crate) fn estimate(&self, point: Point, scope: Scope, near: &[Mass], control: &Control) -> Result<Estimate> {
        let scope = Scope { start: scope.start / self.stretch(point), ..scope };
        let table = match self {
            Self::Local(local) => local.table(point, scope, control)?,
            Self::Interval(interval) => interval.table(point, scope, near, control)?,
            Self::Accelerated(accelerated) => accelerated.residuals.table(point, scope, control)?,
        };
        let mut curve = Curve::product_limit(&table.steps, scope.start);
        if let Self::Accelerated(Accelerated { smoothing: Some(smoothing), .. }) = self {
            curve = Smoother::new(&table, scope.start, *smoothing).survival(curve, control)?;
        }
        Ok(Estimate { table, curve, start: scope.start })
    }

    /// The time bandwidth of hazards, unless the caller gives another.
    pub(crate) fn smoothing(&self) -> Smoothing {
        match self {
            Self::Accelerated(Accelerated { smoothing: Some(smoothing), .. }) => *smoothing,
            _ => Smoothing::Automatic,
        }
    }

    /// The indices of `points`, in groups that have one estimate between them.
    pub(crate) fn alike(&self, points: Points, start: f64) -> Vec<Vec<usize>> {
        if !points.row_designs.is_empty() {
            return (0..points.count()).map(|index| vec![index]).collect();
        }
        let design_matters = !matches!(self, Self::Accelerated(_)) || start > 0.0;
        let axes = &self.smoothed().0.axes;
        let key = |index: usize| {
            let design = points.design.row(index).into_iter().filter(move |_| design_matters).copied();
            axes.iter().map(move |axis| points.covariates[[index, axis.column]]).chain(design).map(f64::to_bits)
        };
        let mut order: Vec<usize> = (0..points.count()).collect();
        order.sort_by(|&left, &right| key(left).cmp(key(right)));
        order.chunk_by(|&left, &right| key(left).eq(key(right))).map(<[usize]>::to_vec).collect()
    }

    /// The model on a bootstrap sample, with every regression in it fitted to that sample.
    pub(crate) fn resampled(&self, replicate: Replicate, control: &Control) -> Result<Model<'_>> {
        let counts = |sample: &Sample| bootstrap_counts(&sample.frequency, replicate.seed);
        Ok(match self {
            Self::Local(local) => Model::Local(local.refitted(counts(&local.sample), control)?),
            Self::Interval(interval) => Model::Interval(interval.reweighted(counts(&interval.sample))),
            Self::Accelerated(model) => {
                Model::Accelerated(model.refitted(counts(&model.sample), replicate.slopes, control)?)
            }
        })
    }
}
