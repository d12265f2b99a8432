//! Each row as events and exposure in a few bins of time.
//!
//! Time is measured by the pooled cumulative hazard. A constant rate in a bin is then a constant hazard ratio,
//! which fits any shape of baseline, and neither the unit of time nor a few very long times matter.

use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Step};
use crate::curve::Curve;
use crate::data::arrange::gather;
use crate::data::sample::Sample;
use crate::data::subsample::Subsample;
use crate::error::Result;
use crate::model::interval::{IntervalModel, Placement};
use crate::model::kernel::weights::Kernel;
use crate::model::kernel::weights::WeightedRows;

pub const BINS: usize = 5;

/// For one unit of frequency.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub events: [f64; BINS],
    pub exposure: [f64; BINS],
}

/// Bins with equal numbers of events.
pub struct Bins {
    curve: Curve,
    /// The cumulative hazard at which each bin ends.
    ends: [f64; BINS],
}

impl Bins {
    fn new(steps: &[Step]) -> Self {
        let curve = Curve::product_limit(steps, 0.0);
        let total: f64 = steps.iter().map(|step| step.events).sum();
        let (mut ends, mut passed) = ([f64::INFINITY; BINS], 0.0);
        for step in steps.iter().filter(|step| step.events > 0.0) {
            passed += step.events;
            let filled = ((BINS as f64 * passed / total + 1e-9) as usize).min(BINS - 1);
            let hazard = curve.at(step.time).cumulative_hazard;
            ends[..filled].iter_mut().for_each(|end| *end = end.min(hazard));
        }
        Self { curve, ends }
    }

    fn hazard(&self, time: f64) -> f64 {
        self.curve.at(time).cumulative_hazard
    }

    /// The exposure in each bin of a unit that enters at `time` and never leaves.
    pub fn exposure_after(&self, time: f64) -> [f64; BINS] {
        let mut outcome = Outcome::default();
        self.add(&mut outcome, self.hazard(time), f64::INFINITY, 0.0, 1.0);
        outcome.exposure
    }

    /// Adds, with this `probability`, an episode between two cumulative hazards that ends in `events` events.
    fn add(&self, outcome: &mut Outcome, from: f64, to: f64, events: f64, probability: f64) {
        let mut begin = 0.0;
        for (exposure, end) in outcome.exposure.iter_mut().zip(self.ends) {
            *exposure += probability * (to.min(end) - from.max(begin)).max(0.0);
            begin = end;
        }
        outcome.events[self.ends.partition_point(|&end| end < to)] += probability * events;
    }
}

/// The outcomes of some of a model's rows, and the bins that they are in.
pub fn of(whole: WeightedRows, rows: &Subsample, control: &Control) -> Result<(Vec<Outcome>, Bins)> {
    match whole.shares {
        Some(shares) => of_exits(&rows.sample, &gather(shares, &rows.rows), control),
        None => of_intervals(&rows.sample, whole.kernel, control),
    }
}

/// For rows with an exit time, at which `shares` of an event happen.
fn of_exits(sample: &Sample, shares: &[f64], control: &Control) -> Result<(Vec<Outcome>, Bins)> {
    let bins = Bins::new(&RiskTable::pooled(sample, shares, control)?.steps);
    let outcome = |row: usize| {
        let mut outcome = Outcome::default();
        let from = sample.entry.as_ref().map_or(0.0, |entry| bins.hazard(entry[row]));
        bins.add(&mut outcome, from, bins.hazard(sample.exit[row]), shares[row], 1.0);
        outcome
    };
    Ok(((0..sample.rows()).map(outcome).collect(), bins))
}

/// For intervals: the expected outcomes under Turnbull's estimate from all rows.
fn of_intervals(sample: &Sample, kernel: &Kernel, control: &Control) -> Result<(Vec<Outcome>, Bins)> {
    let pooled = IntervalModel::new(sample.clone(), kernel.clone(), Placement::Midpoint)?;
    let table = pooled.weighted_table(vec![1.0; sample.rows()], 0.0, &[], control)?;
    let bins = Bins::new(&table.steps);
    // The running sums over the masses of their probability, and of their outcome times that.
    let mut passed = vec![(0.0, Outcome::default())];
    for mass in &table.masses {
        let (probability, mut outcome) = passed[passed.len() - 1];
        bins.add(&mut outcome, 0.0, bins.hazard(mass.left.midpoint(mass.right)), 1.0, mass.probability);
        passed.push((probability + mass.probability, outcome));
    }
    let outcome = |(&left, &right): (&f64, &f64)| {
        control.check()?;
        let mut outcome = Outcome::default();
        if right.is_infinite() {
            bins.add(&mut outcome, 0.0, bins.hazard(left), 0.0, 1.0);
            return Ok(outcome);
        }
        let end = table.masses.partition_point(|mass| mass.right <= right);
        let first = table.masses.partition_point(|mass| left > 0.0 && mass.right <= left).min(end.saturating_sub(1));
        let ((before, earlier), (after, later)) = (passed[first], passed[end]);
        let mean = |earlier: [f64; BINS], later: [f64; BINS]| {
            std::array::from_fn(|bin| (later[bin] - earlier[bin]) / (after - before).max(f64::MIN_POSITIVE))
        };
        Ok(Outcome { events: mean(earlier.events, later.events), exposure: mean(earlier.exposure, later.exposure) })
    };
    let intervals = sample.entry.as_deref().unwrap_or_default().iter().zip(&sample.exit[..]);
    Ok((intervals.map(outcome).collect::<Result<_>>()?, bins))
}
