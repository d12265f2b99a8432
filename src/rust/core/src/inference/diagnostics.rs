//! Two comparisons of a fit with its own rows, whose points follow the diagonal if the fit is right.
//!
//! The first is that of Cox and Snell (1968): H(T | x) is a unit exponential. The second is a Q-Q plot.

use crate::control::Control;
use crate::curve::risk_table::RiskTable;
use crate::curve::Curve;
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::model::interval::pooled::Turnbull;
use ndarray::ArrayView2;

const QUANTILES: usize = 50;
/// Where a curve has reached 0, its cumulative hazard is taken as this.
const LARGEST_HAZARD: f64 = 700.0;

/// Pairs of what the fit expects and what the rows show.
#[derive(Default)]
pub struct Agreement {
    pub expected: Vec<f64>,
    pub observed: Vec<f64>,
}

/// Each row's fitted cumulative hazard at `times`, which rise, and hold all the rows' entries and exits.
pub struct RowHazards<'a> {
    sample: &'a Sample<'a>,
    times: &'a [f64],
    hazards: ArrayView2<'a, f64>,
}

impl<'a> RowHazards<'a> {
    pub fn new(sample: &'a Sample<'a>, times: &'a [f64], hazards: ArrayView2<'a, f64>) -> Result<Self> {
        require(hazards.dim() == (sample.rows(), times.len()), "each row has a hazard at each time")?;
        let covers = times.is_sorted() && times.last() >= sample.exit.iter().rfind(|exit| exit.is_finite());
        require(covers, "the times cover the rows")?;
        Ok(Self { sample, times, hazards })
    }

    fn at(&self, row: usize, time: usize) -> f64 {
        self.hazards[[row, time]].min(LARGEST_HAZARD)
    }

    /// Each row's cumulative hazard at its own one of `times`.
    fn residuals(&self, times: &[f64]) -> Vec<f64> {
        let own = |(row, &time): (usize, &f64)| match time.is_finite() {
            true => self.at(row, self.times.partition_point(|&other| other < time)),
            false => time,
        };
        times.iter().enumerate().map(own).collect()
    }

    /// The same two comparisons for interval-censored rows, with Turnbull's estimates (Yu, section 4.8.3).
    pub fn of_intervals(&self, control: &Control) -> Result<[Agreement; 2]> {
        let (sample, left) = (self.sample, self.sample.entry.as_deref().unwrap_or_default());
        let (residuals, _) = sample.with_times(&self.residuals(&sample.exit), Some(&self.residuals(left)), control)?;
        let total: f64 = sample.frequency.iter().sum();
        let failed =
            |time: usize| (0..sample.rows()).map(|row| sample.frequency[row] * -(-self.at(row, time)).exp_m1()).sum();
        let implied: Vec<f64> = (0..self.times.len()).map(failed).map(|sum: f64| sum / total).collect();
        let (mut hazard, mut quantiles) = (Agreement::default(), Agreement::default());
        for (residual, share) in shares_failed(&residuals, control)?.into_iter().filter(|pair| pair.1 < 1.0 - 1e-6) {
            hazard.expected.push(residual);
            hazard.observed.push(-(-share).ln_1p());
        }
        for (time, share) in shares_failed(sample, control)? {
            if let Some(&fitted) = self.times.get(implied.partition_point(|&own| own < share - 1e-6)) {
                quantiles.expected.push(fitted);
                quantiles.observed.push(time);
            }
        }
        Ok([hazard, quantiles])
    }

    /// The residuals H(time | x) of the events, and the Nelson–Aalen estimate of the residuals there.
    pub fn residual_hazard(&self, control: &Control) -> Result<Agreement> {
        let clock = |times: &[f64]| self.residuals(times);
        let entry = self.sample.entry.as_deref().map(clock);
        let (residuals, _) = self.sample.with_times(&clock(&self.sample.exit), entry.as_deref(), control)?;
        nelson_aalen(&residuals, control)
    }

    /// Quantiles of the curve that the fit implies for all rows together, and of their own product-limit curve.
    pub fn quantiles(&self, control: &Control) -> Result<Agreement> {
        let Agreement { expected: event_times, observed } = nelson_aalen(self.sample, control)?;
        let implied = self.pooled_hazard();
        let reach = implied.last().zip(observed.last()).map_or(0.0, |(implied, observed)| implied.min(*observed));
        let levels = (0..QUANTILES).map(|index| -((-reach).exp_m1() * (index as f64 + 0.5) / QUANTILES as f64).ln_1p());
        let reached = |times: &[f64], hazards: &[f64]| {
            let first_at = |level: f64| times.get(hazards.partition_point(|&hazard| hazard < level)).copied();
            levels.clone().filter_map(first_at).collect()
        };
        Ok(Agreement { expected: reached(self.times, &implied), observed: reached(&event_times, &observed) })
    }

    /// The hazard of the whole sample is the mean of the hazards of the rows at risk.
    fn pooled_hazard(&self) -> Vec<f64> {
        let (sample, mut total) = (self.sample, 0.0);
        let until = |(index, &time): (usize, &f64)| {
            let has_entered = |row: &usize| sample.entry.as_ref().is_none_or(|entry| entry[*row] < time);
            let (mut gained, mut at_risk) = (0.0, f64::MIN_POSITIVE);
            for row in (sample.exit.partition_point(|&exit| exit < time)..sample.rows()).filter(has_entered) {
                let before = if index > 0 { self.at(row, index - 1) } else { 0.0 };
                gained += sample.frequency[row] * (self.at(row, index) - before);
                at_risk += sample.frequency[row];
            }
            total += gained / at_risk;
            total
        };
        self.times.iter().enumerate().map(until).collect()
    }
}

/// The middle of each of Turnbull's masses, and the share that has failed halfway through it.
fn shares_failed(sample: &Sample, control: &Control) -> Result<Vec<(f64, f64)>> {
    let (estimate, mut failed) = (Turnbull::of_sample(sample, true, control)?, 0.0);
    let passed = estimate.bounded().map(|mass| {
        failed += mass.probability;
        (mass.left.midpoint(mass.right), failed - mass.probability / 2.0)
    });
    Ok(passed.collect())
}

/// The event times, and the cumulative hazard at each.
fn nelson_aalen(sample: &Sample, control: &Control) -> Result<Agreement> {
    let steps = RiskTable::pooled(sample, &sample.status, control)?.steps;
    let times: Vec<f64> = steps.iter().filter(|step| step.events > 0.0).map(|step| step.time).collect();
    let curve = Curve::product_limit(&steps, 0.0);
    let observed = curve.along(times.iter().copied()).map(|knot| knot.cumulative_hazard).collect();
    Ok(Agreement { expected: times, observed })
}
