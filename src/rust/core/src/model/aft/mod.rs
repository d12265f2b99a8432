//! The accelerated failure time model: S(t|x) = S₀(t·exp(−βᵀx)), with S₀ from the residual times.
//!
//! See López-Montoya, Gámiz-Pérez and Martínez-Miranda (2015).

mod binned;
mod gehan;
mod imputation;
mod least_squares;
mod likelihood;
mod regression;
mod rounded;
pub mod slopes;

use super::interval::{IntervalModel, Placement};
use super::kernel::weights::{Kernel, WeightedRows};
use super::kernel::{Estimator, KernelModel};
use super::{Bootstrap, Estimate, FastPaths, FollowUp, Model, TakeEstimate};
use crate::control::Control;
use crate::curve::quantity::{Predictions, Question};
use crate::curve::risk_table::Scope;
use crate::curve::smooth::Smoothing;
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::numeric::linalg::combine;
use ndarray::{Array1, ArrayView1, ArrayView2};
use regression::time_ratio;

pub struct AcceleratedModel<'a> {
    sample: Sample<'a>,
    /// Centred, so that residual times are the times of a unit at the means.
    design: ArrayView2<'a, f64>,
    slopes: Array1<f64>,
    baseline: Baseline,
    kernel: Kernel,
    smoothing: Option<Smoothing>,
}

/// S₀, from the residual times.
enum Baseline {
    Beran(KernelModel<'static>),
    Turnbull(IntervalModel<'static>),
}

impl<'a> AcceleratedModel<'a> {
    pub fn new(
        sample: Sample<'a>,
        design: ArrayView2<'a, f64>,
        slopes: ArrayView1<f64>,
        kernel: Kernel,
        is_interval: bool,
        smoothing: Option<Smoothing>,
        control: &Control,
    ) -> Result<Self> {
        require(design.dim() == (sample.rows(), slopes.len()), "the design fits its slopes")?;
        let predictors = combine(design, slopes);
        require(predictors.iter().all(|predictor| predictor.is_finite()), "the slopes are finite")?;
        let factors: Vec<f64> = predictors.iter().map(|predictor| time_ratio(-predictor)).collect();
        let rows = sample.rescaled(&factors, control)?.0;
        let baseline = match is_interval {
            true => Baseline::Turnbull(IntervalModel::new(rows, kernel.clone(), Placement::Midpoint)?),
            false => Baseline::Beran(KernelModel::new(rows, kernel.clone(), Estimator::Nonparametric, None)?),
        };
        Ok(Self { sample, design, slopes: slopes.to_owned(), baseline, kernel, smoothing })
    }

    pub fn weighted_rows(&self) -> WeightedRows<'_> {
        match &self.baseline {
            Baseline::Beran(baseline) => baseline.weighted_rows(),
            Baseline::Turnbull(baseline) => baseline.weighted_rows(),
        }
    }

    fn baseline(&self) -> &dyn Model {
        match &self.baseline {
            Baseline::Beran(baseline) => baseline,
            Baseline::Turnbull(baseline) => baseline,
        }
    }
}

impl Model for AcceleratedModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        points.require_columns(self.sample.covariates.len(), self.slopes.len())
    }

    fn cause_count(&self) -> usize {
        self.sample.cause_count()
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let mut estimate = self.baseline().estimate(point, scope, control)?;
        if let Some(smoothing) = self.smoothing {
            estimate.curve = smoothing.survival(&estimate.table, scope.start, estimate.curve, control)?;
        }
        Ok(estimate)
    }

    fn time_ratio(&self, point: Point) -> f64 {
        time_ratio(self.slopes.dot(&point.design))
    }

    fn alike(&self, points: Points, start: f64) -> Vec<Vec<usize>> {
        // Only a later start falls on different places of the baseline's time scale.
        points.alike(self.kernel.columns(), start > 0.0)
    }

    fn follow_up(&self) -> Option<&dyn FollowUp> {
        Some(self)
    }

    fn fast_paths(&self) -> Option<&dyn FastPaths> {
        self.smoothing.is_none().then_some(self)
    }
}

impl FollowUp for AcceleratedModel<'_> {
    fn sample(&self) -> &Sample<'_> {
        self.weighted_rows().sample
    }

    fn smoothing(&self) -> Smoothing {
        self.smoothing.unwrap_or(Smoothing::Automatic)
    }

    fn rounding(&self) -> f64 {
        match &self.baseline {
            Baseline::Beran(_) => self.sample.rounding(),
            Baseline::Turnbull(baseline) => baseline.rounding(),
        }
    }
}

/// Each point has its own times on the baseline's scale, so only the baseline's blocks serve.
impl FastPaths for AcceleratedModel<'_> {
    fn predict(&self, _: Points, _: Question, _: &Control) -> Result<Option<Predictions>> {
        Ok(None)
    }

    fn order_blocks(&self, points: Points, members: &mut [usize]) -> bool {
        self.baseline().fast_paths().is_some_and(|paths| paths.order_blocks(points, members))
    }

    fn block(
        &self,
        points: Points,
        members: &[usize],
        scope: Scope,
        take: TakeEstimate,
        control: &Control,
    ) -> Result<()> {
        self.baseline().fast_paths().map_or(Ok(()), |paths| paths.block(points, members, scope, take, control))
    }
}

impl Bootstrap for AcceleratedModel<'_> {
    fn refit(&self, seed: u64, slopes: ArrayView1<f64>, control: &Control) -> Result<Box<dyn Model + '_>> {
        let (sample, design) = (self.sample.reweighted(self.sample.drawn_frequency(seed)), self.design.view());
        let (kernel, is_interval) = (self.kernel.clone(), matches!(self.baseline, Baseline::Turnbull(_)));
        Ok(Box::new(AcceleratedModel::new(sample, design, slopes, kernel, is_interval, self.smoothing, control)?))
    }
}
