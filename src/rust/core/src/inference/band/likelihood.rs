//! The likelihood-ratio band: at each time, the values p(λ) at which −2c·ln R(λ) reaches the critical value.
//!
//! R is the likelihood ratio of the curve p that the multiplier λ gives, and c scales it to the variance of a weighted
//! curve. Without weights this is the band of Thomas and Grunkemeier (1975).

use super::segments::Segments;
use super::{Limits, Variance};
use crate::control::Control;
use crate::curve::risk_table::RiskTable;
use crate::error::Result;

/// How closely ln(−ln R) must meet its target. The limit's error is of the order of its square.
const TOLERANCE: f64 = 2e-5;
const MAX_ITERATIONS: usize = 100;

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Lower,
    Upper,
}

pub fn limits(
    table: &RiskTable,
    variance: &Variance,
    passed: &[usize],
    critical: f64,
    control: &Control,
) -> Result<Limits> {
    let side = |side| one_side(side, table, variance, passed, critical, control);
    let (lower, upper) = rayon::join(|| side(Side::Lower), || side(Side::Upper));
    Ok(Limits { lower: lower?, upper: upper? })
}

fn one_side(
    side: Side,
    table: &RiskTable,
    variance: &Variance,
    passed: &[usize],
    critical: f64,
    control: &Control,
) -> Result<Vec<f64>> {
    let has_exits = |index: &usize| !table.details[*index].rows.is_empty();
    let without_events = |index: usize| match side {
        Side::Lower => super::without_events(table.steps[index].at_risk / table.details[index].unit, critical),
        Side::Upper => 1.0,
    };
    let mut limit = (0..table.steps.len()).find(has_exits).map_or(1.0, without_events);
    let mut root = Root::new(side, table.support.effective_size);
    let (mut greenwood, mut scale, mut taken) = (0.0, 1.0, 0);
    let mut limits = Vec::with_capacity(passed.len());
    for &passed in passed {
        control.check_at(limits.len())?;
        let mut moved = false;
        for index in (taken..passed).filter(has_exits) {
            let (step, unit) = (&table.steps[index], table.details[index].unit);
            let (survivors, events) = (step.survivors / unit, step.events / unit);
            if events > 0.0 {
                root.push(survivors, events);
                moved = true;
                greenwood += events / (survivors + events) / survivors;
                let ratio = greenwood / variance.log_survival[index + 1];
                if ratio.is_finite() && ratio > 0.0 {
                    scale = ratio;
                }
            } else if root.segments.is_empty() {
                limit = without_events(index);
            }
        }
        if moved {
            limit = root.limit(critical / (2.0 * scale));
        }
        taken = passed;
        limits.push(limit);
    }
    Ok(limits)
}

/// Follows one root λ from time to time.
///
/// It is sought on a scale without ends, on which ln(−ln R) is nearly straight: ln λ for the upper root, and for
/// the lower one the logit of the way from 0 to the pole at −min d.
struct Root {
    side: Side,
    segments: Segments,
    least_survivors: f64,
    position: f64,
    /// Beyond this position the limit no longer changes.
    farthest: f64,
}

impl Root {
    fn new(side: Side, size: f64) -> Self {
        let farthest = 25.0 + if side == Side::Upper { size.max(1.0).ln() } else { 0.0 };
        Self { side, segments: Segments::default(), least_survivors: f64::INFINITY, position: 0.0, farthest }
    }

    fn push(&mut self, survivors: f64, events: f64) {
        self.least_survivors = self.least_survivors.min(survivors);
        self.segments.push(survivors, events);
    }

    /// λ, and the derivative of ln |λ| by the position.
    fn multiplier(&self) -> (f64, f64) {
        let odds = self.position.exp();
        match self.side {
            Side::Lower => (-self.least_survivors * (odds / (1.0 + odds)), 1.0 / (1.0 + odds)),
            Side::Upper => (odds, 1.0),
        }
    }

    /// p(λ) where −ln R(λ) = `target`: Newton's method, held inside a bracket.
    fn limit(&mut self, target: f64) -> f64 {
        if self.side == Side::Lower && self.least_survivors < 1e-200 {
            return 0.0;
        }
        let (mut below, mut above, mut log_limit) = (-60.0, f64::INFINITY, 0.0);
        for _ in 0..MAX_ITERATIONS {
            let (multiplier, speed) = self.multiplier();
            let sums = self.segments.at(multiplier);
            // The Lagrangian, whose error is of second order. It is also right for a root too near the pole to hold.
            log_limit = (target - sums.log_ratio) / multiplier - sums.log_survival;
            let miss = (sums.log_ratio.max(f64::MIN_POSITIVE) / target).ln();
            *(if miss < 0.0 { &mut below } else { &mut above }) = self.position;
            if miss.abs() < TOLERANCE || below >= self.farthest || above - below < 1e-12 {
                break;
            }
            let slope = multiplier * multiplier * sums.steepness * speed / sums.log_ratio;
            let newton = self.position - miss / slope;
            let inside = newton > below && newton < above;
            self.position = if inside { newton } else { below.midpoint(above) }.min(self.farthest);
        }
        log_limit.exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(side: Side, segments: &[(f64, f64)], target: f64) -> f64 {
        let mut root = Root::new(side, 10.0);
        segments.iter().for_each(|&(survivors, events)| root.push(survivors, events));
        root.limit(target)
    }

    #[test]
    fn one_time_gives_the_binomial_likelihood_ratio_interval() {
        for side in [Side::Lower, Side::Upper] {
            let limit = limit(side, &[(7.0, 3.0)], 1.92);
            assert_eq!(limit < 0.7, side == Side::Lower);
            assert!((7.0 * (0.7 / limit).ln() + 3.0 * (0.3 / (1.0 - limit)).ln() - 1.92).abs() < 1e-8);
        }
    }

    #[test]
    fn a_vanishing_event_gives_the_limits_of_no_event() {
        assert!((limit(Side::Lower, &[(50.0, 1e-30)], 1.92) - (-1.92_f64 / 50.0).exp()).abs() < 1e-10);
        assert!((limit(Side::Upper, &[(50.0, 1e-30)], 1.92) - 1.0).abs() < 1e-10);
    }
}
