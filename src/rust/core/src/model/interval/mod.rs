//! The generalized Turnbull estimator: the kernel-weighted maximum likelihood estimate from intervals.
//!
//! See Turnbull (1976), and Dehghan and Duchesne (2016).

mod information;
mod npmle;
mod placement;
pub(crate) mod pooled;

pub use placement::Placement;

use super::{Bootstrap, DeltaMethod, Estimate, FollowUp, Model};
use crate::control::Control;
use crate::curve::errors::Errors;
use crate::curve::risk_table::{Detail, Mass, RiskTable, Scope, Step};
use crate::curve::support::Support;
use crate::data::arrange::not_after;
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{require, Error, Result};
use crate::model::kernel::borrowing::note_borrowing;
use crate::model::kernel::weights::{Kernel, WeightedRows};
use ndarray::ArrayView1;
use npmle::innermost::{left_order, Innermost};
use npmle::problem::Edge;
use std::borrow::Cow;

/// Rows under this share of the largest kernel weight are dropped before the intervals are formed.
const NEGLIGIBLE: f64 = 1e-8;

pub struct IntervalModel<'a> {
    sample: Sample<'a>,
    kernel: Kernel,
    placement: Placement,
    left_order: Cow<'a, [u32]>,
}

/// A time at which the expected weight `failed` fails, or the weight `censored` is last seen.
struct Exit {
    time: f64,
    probability: f64,
    failed: f64,
    censored: f64,
}

impl<'a> IntervalModel<'a> {
    pub fn new(sample: Sample<'a>, kernel: Kernel, placement: Placement) -> Result<Self> {
        require(kernel.scales.len() == sample.covariates.len(), "each covariate has a bandwidth")?;
        let left = sample.entry.as_deref().ok_or(Error::Invalid("intervals have left ends"))?;
        require(left.iter().all(|left| left.is_finite()), "left ends are finite")?;
        Ok(Self { left_order: left_order(left, &sample.exit).into(), sample, kernel, placement })
    }

    pub fn weighted_rows(&self) -> WeightedRows<'_> {
        WeightedRows { kernel: &self.kernel, sample: &self.sample, shares: None }
    }

    /// A table whose product-limit curve is the estimate, and whose counts are the expected ones.
    pub(crate) fn weighted_table(
        &self,
        mut weights: Vec<f64>,
        start: f64,
        near: &[Mass],
        control: &Control,
    ) -> Result<RiskTable> {
        let (left, right) = (self.sample.entry.as_deref().unwrap_or_default(), &self.sample.exit[..]);
        let least = NEGLIGIBLE * weights.iter().copied().fold(0.0, f64::max);
        let mut squares = 0.0;
        for (weight, frequency) in weights.iter_mut().zip(&self.sample.frequency[..]) {
            let kept = if *weight >= least { *weight } else { 0.0 };
            *weight = frequency * kept;
            squares += *weight * kept;
        }
        if squares == 0.0 {
            return Ok(RiskTable::default());
        }
        let Innermost { ends, problem, rows, total } = Innermost::new(left, right, &self.left_order, &weights);
        let solution = npmle::solve(&problem, &moved_onto(near, &ends), control)?;

        let is_bounded = |row: &u32| right[*row as usize].is_finite();
        let bounded =
            |(edge, row): (&Edge, &u32)| Edge { weight: if is_bounded(row) { edge.weight } else { 0.0 }, ..*edge };
        let bounded: Vec<Edge> = problem.edges.iter().zip(&rows).map(bounded).collect();
        let failing = problem.gradient(&problem.probabilities(&solution.masses), &bounded);

        let (mut table, mut exits, mut never) = (RiskTable::default(), Vec::new(), 0.0);
        for ((&(left, right), &probability), failing) in ends.iter().zip(&solution.masses).zip(failing) {
            let mass = Mass { left, right, probability };
            let time = self.placement.time(&mass);
            // As for right-censored rows an exact time at the start still counts; a mass drawn there does not.
            let has_passed =
                if left == right { !not_after(start, time) } else { start > 0.0 && not_after(time, start) };
            if probability > 0.0 && right.is_infinite() {
                never = probability;
            } else if probability > 0.0 && !has_passed {
                let failed = total * probability * failing.max(f64::EPSILON);
                exits.push(Exit { time, probability, failed, censored: 0.0 });
            } else {
                continue;
            }
            table.masses.push(mass);
        }
        let censored =
            rows.iter().filter(|row| !is_bounded(row)).map(|&row| (left[row as usize], weights[row as usize]));
        let censored = censored.filter(|&(time, _)| not_after(start, time));
        exits.extend(censored.map(|(time, censored)| Exit { time, probability: 0.0, failed: 0.0, censored }));
        exits.sort_by(|left, right| left.time.total_cmp(&right.time));

        fill(&mut table, &exits, never);
        let effective_size = Support::of_sums(total, squares).effective_size * table.total / total;
        let support = Support { effective_size, unconverged: !solution.optimal, ..Support::default() };
        table.support = support.over_time(&table.steps, table.total, start);
        Ok(table)
    }
}

impl Model for IntervalModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        points.require_columns(self.sample.covariates.len(), 0)
    }

    fn cause_count(&self) -> usize {
        self.sample.cause_count()
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let weights = self.kernel.weights(&self.sample.columns(), self.sample.rows(), point.covariates, control)?;
        let table = self.weighted_table(weights.clone(), scope.start, scope.near, control)?;
        let mut estimate = Estimate::product_limit(table, scope.start);
        // A row without a right end was last seen at its left one.
        note_borrowing(&mut estimate, &self.sample, &weights, self.sample.entry.as_deref().unwrap_or_default(), None);
        Ok(estimate)
    }

    fn alike(&self, points: Points, _: f64) -> Vec<Vec<usize>> {
        points.alike(self.kernel.columns(), false)
    }

    fn follow_up(&self) -> Option<&dyn FollowUp> {
        Some(self)
    }
}

impl FollowUp for IntervalModel<'_> {
    fn sample(&self) -> &Sample<'_> {
        &self.sample
    }

    /// An interval already says where its event may lie.
    fn rounding(&self) -> f64 {
        let mut ends = self.sample.entry.as_deref().unwrap_or_default().iter().zip(&self.sample.exit[..]);
        match ends.all(|(left, right)| left == right || right.is_infinite()) {
            true => self.sample.rounding(),
            false => 0.0,
        }
    }
}

impl DeltaMethod for IntervalModel<'_> {
    fn errors(&self, point: Point, estimate: &Estimate, control: &Control) -> Result<Errors> {
        let weights = self.kernel.weights(&self.sample.columns(), self.sample.rows(), point.covariates, control)?;
        let masses = self.weighted_table(weights.clone(), 0.0, &[], control)?.masses;
        Ok(information::errors(&self.sample, &weights, &masses, self.placement, &estimate.table.steps))
    }
}

impl Bootstrap for IntervalModel<'_> {
    fn refit(&self, seed: u64, _: ArrayView1<f64>, _: &Control) -> Result<Box<dyn Model + '_>> {
        let sample = self.sample.reweighted(self.sample.drawn_frequency(seed));
        let (kernel, left_order) = (self.kernel.clone(), self.left_order[..].into());
        Ok(Box::new(IntervalModel { sample, kernel, placement: self.placement, left_order }))
    }

    fn warm_start(&self, point: Point, control: &Control) -> Result<Vec<Mass>> {
        Ok(self.estimate(point, Scope::default(), control)?.table.masses)
    }
}

/// Writes a step for each distinct time of `exits`. `never` is the mass on the unbounded interval.
fn fill(table: &mut RiskTable, exits: &[Exit], never: f64) {
    let mut later = never;
    for tie in exits.chunk_by(|left, right| left.time == right.time).rev() {
        let sum = |term: fn(&Exit) -> f64| tie.iter().map(term).sum::<f64>();
        let (probability, failed, censored) =
            (sum(|exit| exit.probability), sum(|exit| exit.failed), sum(|exit| exit.censored));
        table.total += failed + censored;
        let at_risk = table.total;
        let (events, survivors) = match probability > 0.0 {
            true => (at_risk * probability / (probability + later), at_risk * later / (probability + later)),
            false => (0.0, at_risk),
        };
        later += probability;
        table.steps.push(Step { time: tie[0].time, at_risk, events, survivors });
        table.details.push(Detail { failed, censored, ..Detail::default() });
    }
    table.steps.reverse();
    table.details.reverse();
}

/// Each of `masses` put on the first of the intervals `ends` that does not lie before it.
fn moved_onto(masses: &[Mass], ends: &[(f64, f64)]) -> Vec<f64> {
    let mut moved = vec![0.0; if masses.is_empty() { 0 } else { ends.len() }];
    for mass in masses {
        moved[ends.partition_point(|&(_, right)| right < mass.right).min(ends.len() - 1)] += mass.probability;
    }
    moved
}
