//! Allows for the bias of shrinkage: a band is moved to a less shrunk estimate, and still holds the shrunk one.

use super::Limits;

/// Each limit keeps at least this share of its distance from the estimate.
const LEAST_REACH: f64 = 0.25;

impl Limits {
    /// Those around `survival`, moved on the scale of ln(−ln S) as far as `shifts` of ln S would move it there.
    pub(crate) fn shifted(mut self, survival: &[f64], shifts: impl Iterator<Item = f64>) -> Self {
        for (((lower, upper), &survival), shift) in self.lower.iter_mut().zip(&mut self.upper).zip(survival).zip(shifts)
        {
            let power = (shift / survival.ln()).exp();
            if power.is_normal() {
                let least = |limit: f64| survival + LEAST_REACH * (limit - survival);
                (*lower, *upper) = (lower.powf(power).min(least(*lower)), upper.powf(power).max(least(*upper)));
            }
        }
        self
    }

    /// Those of 1 − p.
    pub(super) fn complement(self) -> Self {
        let flipped = |limits: Vec<f64>| limits.into_iter().map(|limit| 1.0 - limit).collect();
        Self { lower: flipped(self.upper), upper: flipped(self.lower) }
    }
}
