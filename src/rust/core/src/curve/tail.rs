//! A curve beyond its data: ln H goes on as a line in ln t, as it does for a Weibull law.

use super::{Curve, Formula, Knot};
use crate::data::arrange::not_after;
use statrs::function::gamma::{gamma, gamma_ur};
use std::sync::Arc;

/// The slope is fitted at the times by which these shares of the events have happened. The earliest events are left
/// out: they are few on a logarithmic scale, and often have another cause.
const SHARES: [f64; 7] = [0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95];
const SHAPES: (f64, f64) = (0.1, 20.0);

/// S(t) = S(u)^((t/u)^k) beyond the time u at which it `begins`, for the `shape` k.
struct Tail {
    begins: Knot,
    shape: f64,
}

impl Formula for Tail {
    fn hazard(&self, time: f64) -> f64 {
        self.shape * self.at(time).cumulative_hazard / time
    }

    /// With a = −ln S(u), the area grows by u·Γ(1 + 1/k)·a^(−1/k)·[Q(1/k, a) − Q(1/k, a·(t/u)^k)].
    fn at(&self, time: f64) -> Knot {
        let Knot { time: begins, survival, cumulative_hazard, area } = self.begins;
        let (growth, hazard, order) = ((time / begins).powf(self.shape), -survival.ln(), self.shape.recip());
        let beyond = |hazard: f64| if hazard < 700.0 { gamma_ur(order, hazard) } else { 0.0 };
        let gained = begins * gamma(1.0 + order) * hazard.powf(-order) * (beyond(hazard) - beyond(hazard * growth));
        Knot {
            time,
            survival: survival.powf(growth),
            cumulative_hazard: cumulative_hazard * growth,
            area: area + gained,
        }
    }

    fn quantile(&self, probability: f64) -> f64 {
        let time = self.begins.time * ((-probability).ln_1p() / self.begins.survival.ln()).powf(self.shape.recip());
        Some(time).filter(|time| time.is_finite()).unwrap_or(f64::NAN)
    }
}

/// The sample's event times, at which a tail's slope is read.
pub struct EventQuantiles {
    times: Vec<f64>,
    cumulated: Vec<f64>,
}

impl EventQuantiles {
    /// From rising times, each with the weight of its events.
    pub fn new(events: Vec<(f64, f64)>) -> Self {
        let mut sum = 0.0;
        let cumulate = |(time, weight): (f64, f64)| {
            sum += weight;
            (time, sum)
        };
        let (times, cumulated) = events.into_iter().filter(|event| event.0 > 0.0).map(cumulate).unzip();
        Self { times, cumulated }
    }

    pub fn before(&self, until: f64) -> impl Iterator<Item = f64> + '_ {
        let passed = &self.cumulated[..self.times.partition_point(|&time| not_after(time, until))];
        SHARES.iter().filter_map(|share| {
            passed.last().map(|total| self.times[passed.partition_point(|&sum| sum < share * total)])
        })
    }
}

impl Curve {
    /// The curve up to `until`, and its tail from there. One that has a formula, or has not fallen, stays as it is.
    pub fn with_tail(mut self, until: f64, event_quantiles: &EventQuantiles) -> Self {
        let begins = self.at(until);
        if self.formula.is_some() || until <= 0.0 || begins.survival == 1.0 {
            return self;
        }
        let logs = |time: f64| (time.ln(), self.at(time).cumulative_hazard.ln());
        let pairs: Vec<(f64, f64)> =
            event_quantiles.before(until).map(logs).filter(|pair| pair.1.is_finite()).collect();
        let centre = pairs.iter().map(|pair| pair.0).sum::<f64>() / pairs.len() as f64;
        let sum = |term: fn(f64, f64) -> f64| {
            pairs.iter().map(|pair| term(pair.0 - centre, pair.1 - pairs[0].1)).sum::<f64>()
        };
        let slope = sum(|time, hazard| time * hazard) / sum(|time, _| time * time);
        // Events at a single time show no slope, and the hazard is then taken as constant.
        let shape = if slope > 0.0 { slope.clamp(SHAPES.0, SHAPES.1) } else { 1.0 };
        self.knots.truncate(self.knots.partition_point(|knot| not_after(knot.time, until)));
        self.knots.push(begins);
        let tail: Arc<dyn Formula> = Arc::new(Tail { begins, shape });
        Self { end: until, formula: (begins.survival > 0.0).then_some((tail, 1.0)), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weibull_curve_goes_on_as_itself() {
        let times = || (1..=1000).map(|step| f64::from(step) / 1000.0);
        let jumps = times().map(|time| (time, time * time - (time - 0.001).powi(2)));
        let curve = Curve::from_jumps(0.0, jumps, 1.0)
            .with_tail(1.0, &EventQuantiles::new(times().map(|time| (time, 1.0)).collect()));
        assert!((curve.at(2.0).cumulative_hazard - 4.0).abs() < 1e-9);
        assert!((curve.quantile(0.9) - 10_f64.ln().sqrt()).abs() < 1e-9);
        assert!((curve.at(f64::INFINITY).area - std::f64::consts::PI.sqrt() / 2.0).abs() < 1e-3);
        assert!((curve.hazard(3.0).unwrap() - 6.0).abs() < 1e-9);
    }
}
