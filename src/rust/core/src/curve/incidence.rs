//! Competing risks: each fall of the curve is shared among the causes as their hazards are (Aalen and Johansen 1978).
//!
//! So the probabilities stay within 0 and 1, and add up to 1, whether the curve is a product limit or exp(−H).

use super::errors::Errors;
use super::{Curve, Knot};
use crate::control::Control;
use crate::error::Result;

/// For S = exp(−H): (1 − exp(−h))/h, the share that fails for each unit of the jumps, where they add up to h = `total`;
/// and its derivative by h.
#[inline]
pub fn failing_per_jump(total: f64) -> (f64, f64) {
    match total < 1e-4 {
        true => (1.0 - total / 2.0 + total * total / 6.0, total / 3.0 - 0.5),
        false => {
            let ratio = -(-total).exp_m1() / total;
            (ratio, (1.0 - ratio * total - ratio) / total)
        }
    }
}

pub struct Incidence<'a> {
    /// The curve of freedom from all causes, at each step.
    pub knots: &'a [Knot],
    /// Each cause's jump at each step.
    pub hazards: &'a [Vec<f64>],
}

impl Incidence<'_> {
    fn alive_before(&self, step: usize) -> f64 {
        self.knots[..step].last().map_or(1.0, |knot| knot.survival)
    }

    fn total(&self, step: usize) -> f64 {
        self.hazards.iter().map(|jumps| jumps[step]).sum()
    }

    /// A cause's cumulative incidence F = Σ (dH of the cause/dH of all)·(S₋ − S) and its cumulative hazard, after each
    /// number of steps from 0.
    pub fn of(&self, cause: usize) -> Vec<(f64, f64)> {
        let mut sums = vec![(0.0, 0.0)];
        for (step, &jump) in self.hazards[cause].iter().enumerate() {
            let share = if jump > 0.0 { jump / self.total(step) } else { 0.0 };
            let risk: f64 = sums[step].0 + share * (self.alive_before(step) - self.knots[step].survival);
            sums.push((risk.min(1.0), sums[step].1 + jump));
        }
        sums
    }

    /// One less a cause's cumulative incidence, with that cause's hazard.
    pub fn curve(&self, cause: usize) -> Curve {
        let mut last = Knot { time: 0.0, survival: 1.0, cumulative_hazard: 0.0, area: 0.0 };
        let knot = |(knot, &(risk, cumulative_hazard)): (&Knot, &(f64, f64))| {
            let area = last.area + last.survival * (knot.time - last.time);
            last = Knot { time: knot.time, survival: 1.0 - risk, cumulative_hazard, area };
            last
        };
        Curve { knots: self.knots.iter().zip(&self.of(cause)[1..]).map(knot).collect(), linear: false, end: 0.0 }
    }

    /// How fast the incidence of `cause` at a step grows with that step's jump of `other`.
    pub fn gain(&self, errors: &Errors, cause: usize, step: usize, other: usize) -> f64 {
        let (ratio, slope) = if errors.is_exponential { failing_per_jump(self.total(step)) } else { (1.0, 0.0) };
        self.alive_before(step) * (f64::from(cause == other) * ratio + self.hazards[cause][step] * slope)
    }

    /// With these weights a and b of the jumps dH, the incidence F moves by Σ a·dH − F·Σ b·dH: a jump also takes from
    /// all the incidence that comes after it. `sums` are those of `of`.
    fn weights(&self, errors: &Errors, sums: &[(f64, f64)], cause: usize, step: usize, other: usize) -> [f64; 2] {
        let sensitivity = errors.finite_sensitivity(step);
        [self.gain(errors, cause, step, other) + sensitivity * sums[step + 1].0, sensitivity]
    }

    /// The shift of a cause's incidence after each number of steps from 0, if the jumps have any.
    pub fn shifts(&self, errors: &Errors, cause: usize) -> Option<Vec<f64>> {
        let sums = self.of(cause);
        let of = |place: usize| errors.shifts(|step, other| self.weights(errors, &sums, cause, step, other)[place]);
        let (gained, taken) = (of(0)?, of(1)?);
        Some((0..sums.len()).map(|passed| gained[passed] - sums[passed].0 * taken[passed]).collect())
    }

    /// The variances of what `of` gives.
    pub fn variances(&self, errors: &Errors, cause: usize, control: &Control) -> Result<Vec<(f64, f64)>> {
        let sums = self.of(cause);
        let weights = |step: usize, other: usize| self.weights(errors, &sums, cause, step, other);
        let (risks, hazards) =
            (errors.running(weights, control)?, errors.running(|_, other| [f64::from(other == cause), 0.0], control)?);
        Ok((0..sums.len())
            .map(|passed| (risks[passed].of_difference(sums[passed].0), hazards[passed].of_difference(0.0)))
            .collect())
    }
}
