//! Finds a curve that falls only by events far from its point, while the rows near it outlast it.

use crate::data::sample::Sample;
use crate::model::Estimate;
use crate::numeric::just_below;
use crate::numeric::lanes::Lanes;
use pulp::Simd;

/// A row is near with more than this share of the nearest one's weight.
pub(super) const NEAR: f64 = 0.75;
/// The near rows contradict a curve if none fails where it expects so many: by chance, that happens once in 7 times.
const MIN_EXPECTED: f64 = 2.0;

/// Notes it in the support of `estimate`. The rows have these `weights`, and were followed from `entry` to `seen`.
pub(crate) fn note_borrowing(
    estimate: &mut Estimate,
    sample: &Sample,
    weights: &[f64],
    seen: &[f64],
    entry: Option<&[f64]>,
) {
    let near = || (0..weights.len()).filter(|&row| weights[row] > NEAR);
    if near().any(|row| sample.status[row] * sample.frequency[row] > 0.0) {
        return;
    }
    let hazard = |time: f64| estimate.curve.at(time).cumulative_hazard;
    let expected =
        |row: usize| sample.frequency[row] * (hazard(seen[row]) - entry.map_or(0.0, |entry| hazard(entry[row])));
    estimate.table.support =
        estimate.table.support.of_curve(&estimate.curve, near().map(expected).sum::<f64>() >= MIN_EXPECTED);
}

/// The same for a block of points, which meets the rows from the last to the first.
#[derive(Clone, Copy)]
pub(super) struct NearRows<S: Simd> {
    at_risk: Lanes<S>,
    near: Lanes<S>,
    failed: Lanes<S>,
    expected: Lanes<S>,
}

impl<S: Simd> NearRows<S> {
    #[inline(always)]
    pub fn new(zero: Lanes<S>) -> Self {
        Self { at_risk: zero.filled(f64::MIN_POSITIVE), near: zero, failed: zero, expected: zero }
    }

    #[inline(always)]
    pub fn add(&mut self, weight: Lanes<S>, frequency: f64, status: f64) {
        let near = weight.above(NEAR).keep(weight.filled(frequency));
        (self.at_risk, self.near) = (self.at_risk + weight * frequency, self.near + near);
        if status > 0.0 {
            self.failed = self.failed + near;
            self.expected = self.near.mul_add(weight * frequency / self.at_risk, self.expected);
        }
    }

    /// A bit for each point at which a near row has failed.
    #[inline(always)]
    pub fn have_failed(self) -> u32 {
        self.failed.bits_above(0.0)
    }

    /// A bit for each point whose curve is contradicted.
    #[inline(always)]
    pub fn contradict(self) -> u32 {
        self.expected.bits_above(just_below(MIN_EXPECTED)) & !self.have_failed()
    }
}
