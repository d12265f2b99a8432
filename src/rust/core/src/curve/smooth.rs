//! The local linear smoother over time, with an Epanechnikov kernel, for hazards and smooth curves.
//!
//! It is in the spirit of López-Montoya, Gámiz-Pérez and Martínez-Miranda (2015).

use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Step};
use crate::curve::windows::{Moments, Piece, Windows};
use crate::curve::Curve;
use crate::error::Result;
use crate::numeric::weighted::Weighted;
use std::iter::repeat;
use std::ops::RangeInclusive;

/// A smooth curve is evaluated at this many equally spaced times, and at as many quantiles of the table's times.
const GRID: usize = 256;
/// Bandwidths shrink with these roots of the events. A curve is an integral, and best smoothed less than its hazard.
const HAZARD_ROOT: f64 = 5.0;
const SURVIVAL_ROOT: f64 = 3.0;

/// Where the time bandwidth b comes from.
#[derive(Clone, Copy)]
pub enum Smoothing {
    Automatic,
    Bandwidth(f64),
}

impl Smoothing {
    /// The automatic bandwidth of a hazard with these weighted event times, over a period of length `followed`.
    pub(crate) fn for_hazard(events: &Weighted, followed: f64) -> Self {
        Self::Bandwidth(rule_of_thumb(events, followed, HAZARD_ROOT))
    }

    fn bandwidth(self, table: &RiskTable, start: f64, root: f64) -> f64 {
        match self {
            Self::Bandwidth(given) => given,
            Self::Automatic => {
                let unit = table.support.effective_size / table.total;
                let events = Weighted::new(table.steps.iter().map(|step| (step.time, step.events * unit)));
                rule_of_thumb(&events, table.steps.last().map_or(0.0, |step| step.time - start), root)
            }
        }
    }

    /// The smooth form of a `table`'s product-limit `curve`, clipped to [0, 1] and made monotone.
    pub(crate) fn survival(self, table: &RiskTable, start: f64, curve: Curve, control: &Control) -> Result<Curve> {
        let (steps, bandwidth) = (&table.steps, self.bandwidth(table, start, SURVIVAL_ROOT));
        let Some(last) = steps.last() else { return Ok(curve) };
        let mut grid: Vec<f64> = (1..=GRID)
            .flat_map(|index| {
                let even = start + (last.time - start) * (index as f64 / GRID as f64);
                [even, steps[(steps.len() - 1) * index / GRID].time]
            })
            .filter(|&time| time > start)
            .collect();
        grid.sort_by(f64::total_cmp);
        grid.dedup();
        control.check()?;
        let before = [1.0].into_iter().chain(curve.along(steps.iter().map(|step| step.time)).map(|knot| knot.survival));
        let (exposure, survival) =
            (at_risk(steps, start, repeat(1.0), bandwidth), at_risk(steps, start, before, bandwidth));
        let mut level = 1.0;
        let smoothed = |time: f64| {
            let fitted = local_linear(exposure.moments(time), survival.moments(time));
            level = fitted.unwrap_or_else(|| curve.at(time).survival).clamp(0.0, level);
            (time, level)
        };
        Ok(Curve::linear(start, grid.into_iter().map(smoothed)))
    }
}

/// 2.34·s·events^(−1/`root`), with s the spread of the event times.
fn rule_of_thumb(events: &Weighted, followed: f64, root: f64) -> f64 {
    let spread = if events.range() > 0.0 { events.spread() } else { followed };
    2.34 * spread * events.total.max(1.0).powf(-1.0 / root)
}

/// The weight at risk in the period up to each step, times that step's factor.
fn at_risk(steps: &[Step], start: f64, factors: impl Iterator<Item = f64>, bandwidth: f64) -> Windows {
    let froms = [start].into_iter().chain(steps.iter().map(|step| step.time.max(start)));
    let period =
        |((step, from), factor): ((&Step, f64), f64)| Piece { from, to: step.time, height: step.at_risk * factor };
    Windows::new(steps.iter().zip(froms).zip(factors).map(period).filter(|own| own.to > own.from), bandwidth)
}

/// Smooths events over the risk sets of a table.
pub(crate) struct HazardSmoother {
    followed: RangeInclusive<f64>,
    bandwidth: f64,
    rounding: f64,
    exposure: Windows,
}

impl HazardSmoother {
    /// Where times were rounded up to steps of the length `rounding`, each event is spread over the step before it.
    pub fn new(table: &RiskTable, start: f64, smoothing: Smoothing, rounding: f64) -> Self {
        let (steps, bandwidth) = (&table.steps, smoothing.bandwidth(table, start, HAZARD_ROOT));
        let followed = start..=steps.last().map_or(f64::NEG_INFINITY, |last| last.time);
        Self { followed, bandwidth, rounding, exposure: at_risk(steps, start, repeat(1.0), bandwidth) }
    }

    /// From rising times, each with the weight of its events.
    pub fn events(&self, events: impl Iterator<Item = (f64, f64)>) -> Windows {
        let spread = |(to, weight): (f64, f64)| {
            let from = (to - self.rounding).max(*self.followed.start()).min(to);
            Piece { from, to, height: if from < to { weight / (to - from) } else { weight } }
        };
        Windows::overlapping(&Vec::from_iter(events.filter(|own| own.1 != 0.0).map(spread)), self.bandwidth)
    }

    /// The hazard at `time` as a linear function of events, which may be negative. It is 0 outside the times that the
    /// table covers, where the curve is level.
    pub fn at(&self, time: f64) -> impl Fn(&Windows) -> f64 {
        let exposure = self.followed.contains(&time).then(|| self.exposure.moments(time));
        move |events| exposure.and_then(|exposure| local_linear(exposure, events.moments(time))).unwrap_or(0.0)
    }
}

/// (A₂·R₀ − A₁·R₁)/(A₀·A₂ − A₁²), the intercept of the weighted least-squares line, for the moments A of the `exposure`
/// and R of the `response`. `None` where nothing is at risk.
fn local_linear(exposure: Moments, response: Moments) -> Option<f64> {
    let [total, first, second] = exposure;
    let (mean, mean_square) = (first / total, second / total);
    let variance = mean_square - mean * mean;
    let height = match variance > 1e-9 * mean_square {
        true => (mean_square * response[0] - mean * response[1]) / (total * variance),
        false => response[0] / total,
    };
    height.is_finite().then_some(height)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_linear_hazard_is_recovered_up_to_the_boundary() {
        let step = |index: i32| {
            let time = f64::from(index) / 1e4;
            Step { time, at_risk: 2.0 - time, events: (2.0 - time) * (1.0 + 3.0 * time) / 1e4, survivors: 2.0 - time }
        };
        let table = RiskTable { steps: (1..=10_000).map(step).collect(), ..RiskTable::default() };
        let smoother = HazardSmoother::new(&table, 0.0, Smoothing::Bandwidth(0.3), 0.0);
        let events = smoother.events(table.steps.iter().map(|step| (step.time, step.events)));
        for time in [0.0, 0.1, 0.5, 1.0] {
            assert!((smoother.at(time)(&events) / (1.0 + 3.0 * time) - 1.0).abs() < 2e-3);
        }
    }
}
