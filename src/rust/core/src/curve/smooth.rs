//! The local linear smoother over time, with an Epanechnikov kernel, for hazards and smooth curves.
//!
//! It is in the spirit of López-Montoya, Gámiz-Pérez and Martínez-Miranda (2015).

use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Step};
use crate::curve::Curve;
use crate::error::Result;
use crate::numeric::weighted::Weighted;

/// A smooth curve is evaluated at this many equally spaced times, and at as many quantiles of the table's times.
const GRID: usize = 256;

/// Where the time bandwidth b comes from.
#[derive(Clone, Copy)]
pub enum Smoothing {
    Automatic,
    Bandwidth(f64),
}

impl Smoothing {
    /// The automatic bandwidth of a hazard with these weighted event times, over a period of length `followed`.
    pub(crate) fn for_hazard(events: &Weighted, followed: f64) -> Self {
        Self::Bandwidth(rule_of_thumb(events, followed, 5.0))
    }
}

/// 2.34·s·events^(−1/`root`), with s the spread of the event times.
fn rule_of_thumb(events: &Weighted, followed: f64, root: f64) -> f64 {
    let spread = if events.range() > 0.0 { events.spread() } else { followed };
    2.34 * spread * events.total.max(1.0).powf(-1.0 / root)
}

pub(crate) struct Smoother<'a> {
    steps: &'a [Step],
    start: f64,
    hazard_bandwidth: f64,
    survival_bandwidth: f64,
    rounding: f64,
}

/// ∫ K(u)·uʲ du for j = 0, 1, 2, weighted by a step function of time.
type Moments = [f64; 3];

impl<'a> Smoother<'a> {
    pub fn new(table: &'a RiskTable, start: f64, smoothing: Smoothing) -> Self {
        let steps = &table.steps[..];
        let (hazard_bandwidth, survival_bandwidth) = match smoothing {
            Smoothing::Bandwidth(bandwidth) => (bandwidth, bandwidth),
            Smoothing::Automatic => {
                let unit = table.support.effective_size / table.total;
                let events = Weighted::new(steps.iter().map(|step| (step.time, step.events * unit)));
                let followed = steps.last().map_or(0.0, |step| step.time - start);
                // A curve is an integral, which is best smoothed less than the hazard in it.
                (rule_of_thumb(&events, followed, 5.0), rule_of_thumb(&events, followed, 3.0))
            }
        };
        Self { steps, start, hazard_bandwidth, survival_bandwidth, rounding: 0.0 }
    }

    /// For times that were rounded up to steps of this length: the hazard spreads each event over the step before it.
    pub fn rounded(self, rounding: f64) -> Self {
        Self { rounding, ..self }
    }

    /// 0 outside the times that the table covers, where the curve is level.
    pub fn hazard(&self, time: f64) -> f64 {
        self.signed_hazard(time).max(0.0)
    }

    /// The same where it is negative too, and so linear in the events.
    pub fn signed_hazard(&self, time: f64) -> f64 {
        let bandwidth = self.hazard_bandwidth;
        if time < self.start || self.steps.last().is_none_or(|last| time > last.time) {
            return 0.0;
        }
        let (mut exposure, mut events) = (Moments::default(), Moments::default());
        self.visit(time, bandwidth, |index, moments| {
            accumulate(&mut exposure, moments, self.steps[index].at_risk * bandwidth)
        });
        let first = self.steps.partition_point(|step| step.time < time - bandwidth);
        for step in self.steps[first..].iter().take_while(|step| step.time - self.rounding < time + bandwidth) {
            let (offset, length) =
                ((step.time - time) / bandwidth, self.rounding.min(step.time - self.start) / bandwidth);
            if length > 1e-6 {
                accumulate(&mut events, primitives(offset), step.events / length);
                accumulate(&mut events, primitives(offset - length), -step.events / length);
            } else {
                accumulate(&mut events, [1.0, offset, 0.0], step.events * (1.0 - offset * offset).max(0.0));
            }
        }
        local_linear(exposure, events).unwrap_or(0.0)
    }

    /// Whether the hazard at `time` may rest on one of these rising `events`.
    pub fn reaches(&self, time: f64, events: &[f64]) -> bool {
        let reach = 1.01 * self.hazard_bandwidth + self.rounding;
        events.first().zip(events.last()).is_some_and(|(first, last)| (first - reach..last + reach).contains(&time))
    }

    /// The smooth form of the product-limit curve `steps`, clipped to [0, 1] and made monotone.
    pub fn survival(&self, steps: Curve, control: &Control) -> Result<Curve> {
        let Some(last) = self.steps.last() else { return Ok(steps) };
        let mut grid: Vec<f64> = (1..=GRID)
            .flat_map(|index| {
                let even = self.start + (last.time - self.start) * (index as f64 / GRID as f64);
                [even, self.steps[(self.steps.len() - 1) * index / GRID].time]
            })
            .filter(|&time| time > self.start)
            .collect();
        grid.sort_by(f64::total_cmp);
        grid.dedup();
        let ends = steps.along(self.steps.iter().map(|step| step.time)).map(|knot| knot.survival);
        let before: Vec<f64> = [1.0].into_iter().chain(ends).collect();

        let (mut level, mut pairs) = (1.0_f64, Vec::with_capacity(grid.len()));
        for time in grid {
            control.check()?;
            let (mut exposure, mut survival) = (Moments::default(), Moments::default());
            self.visit(time, self.survival_bandwidth, |index, moments| {
                accumulate(&mut exposure, moments, self.steps[index].at_risk);
                accumulate(&mut survival, moments, self.steps[index].at_risk * before[index]);
            });
            level = local_linear(exposure, survival).unwrap_or_else(|| steps.at(time).survival).clamp(0.0, level);
            pairs.push((time, level));
        }
        Ok(Curve::linear(self.start, pairs.into_iter()))
    }

    /// Gives `take` each step that the window around `time` meets, with the moments of the period that ends there.
    fn visit(&self, time: f64, bandwidth: f64, mut take: impl FnMut(usize, Moments)) {
        let primitives = |until: f64| primitives((until - time) / bandwidth);
        let mut from = primitives(self.start);
        for index in self.steps.partition_point(|step| step.time < time - bandwidth)..self.steps.len() {
            let to = primitives(self.steps[index].time);
            take(index, [to[0] - from[0], to[1] - from[1], to[2] - from[2]]);
            if self.steps[index].time >= time + bandwidth {
                break;
            }
            from = to;
        }
    }
}

/// The moments from the window's centre to `offset` bandwidths from it.
fn primitives(offset: f64) -> Moments {
    let offset = offset.clamp(-1.0, 1.0);
    let square = offset * offset;
    [offset * (1.0 - square / 3.0), square * (0.5 - square / 4.0), offset * square * (1.0 / 3.0 - square / 5.0)]
}

fn accumulate(sums: &mut Moments, moments: Moments, weight: f64) {
    sums.iter_mut().zip(moments).for_each(|(sum, moment)| *sum += moment * weight);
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
        let smoother = Smoother::new(&table, 0.0, Smoothing::Bandwidth(0.3));
        for time in [0.0, 0.1, 0.5, 1.0] {
            assert!((smoother.hazard(time) / (1.0 + 3.0 * time) - 1.0).abs() < 2e-3);
        }
    }
}
