//! How much data stands behind an answer, at a point and at each time.
//!
//! The measure is Peto's effective size: the units at risk over the survival, which is how many would still be under
//! observation if none had failed. Failures leave it as it is. Censoring and late entry lower it.

use super::risk_table::Step;
use super::Curve;

/// A time is supported while so many effective units are followed.
pub(crate) const MIN_FOLLOWED: f64 = 2.0;
/// A probability, or a cumulative hazard, that is too small to warn about.
pub(crate) const SLIGHT: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Support {
    /// Kish's (Σ f·K)² / Σ f·K² for frequencies f and kernel weights K, and 0 for an empty window.
    pub effective_size: f64,
    /// Before this time, too few were followed for long enough to matter. 0 if there is no such period.
    pub from: f64,
    /// The last time that is supported.
    pub until: f64,
    /// The curve has all but reached 0 by then, so that little is left to be wrong about.
    pub is_spent: bool,
    /// From this time on, the curve has fallen by events that are all far from the point.
    pub borrowed_from: f64,
    /// The risk set empties before later entries.
    pub interrupted: bool,
    /// The solver stopped short of the optimality condition.
    pub unconverged: bool,
}

impl Default for Support {
    fn default() -> Self {
        let never = f64::INFINITY;
        Self {
            effective_size: 0.0,
            from: 0.0,
            until: never,
            is_spent: false,
            borrowed_from: never,
            interrupted: false,
            unconverged: false,
        }
    }
}

impl Support {
    /// Of a point that a model's fast path leaves to its `estimate`.
    pub(crate) fn left_open() -> Self {
        Self { until: f64::NAN, ..Self::default() }
    }

    /// Of a model that has no rows, and so knows no limits to its data.
    pub fn unlimited() -> Self {
        Self { effective_size: f64::INFINITY, ..Self::default() }
    }

    pub(crate) fn is_left_open(self) -> bool {
        self.until.is_nan()
    }

    pub(crate) fn of_sums(weights: f64, squares: f64) -> Self {
        Self { effective_size: if squares > 0.0 { weights * (weights / squares) } else { 0.0 }, ..Self::default() }
    }

    /// With `from` and `until` for these `steps` from `start` on, whose rows have the weight `total`.
    pub(crate) fn over_time(self, steps: &[Step], total: f64, start: f64) -> Self {
        let least = MIN_FOLLOWED * (1.0 - 1e-9) * total / self.effective_size;
        let (mut survival, mut previous, mut until, mut from) = (1.0, start, None, 0.0);
        let (mut unseen, mut waiting, mut events, mut exposure) = (0.0, 0.0, 0.0, 0.0);
        for step in steps {
            if step.at_risk > 0.0 && step.at_risk >= least * survival {
                if waiting > 0.0 {
                    (from, unseen, waiting) = (previous, unseen + waiting, 0.0);
                }
                until = Some(step.time);
            } else {
                waiting += step.time - previous;
            }
            if step.events > 0.0 {
                survival *= step.survivors / (step.survivors + step.events);
            }
            (events, exposure) = (events + step.events, exposure + step.at_risk * (step.time - previous));
            previous = step.time;
        }
        Self {
            from: if unseen * events > SLIGHT * exposure { from } else { 0.0 },
            until: until.unwrap_or(previous),
            ..self
        }
    }

    /// For a unit that is alive at a later `start`, up to which it had this `survival`.
    pub(crate) fn since(self, start: f64, survival: f64) -> Self {
        Self {
            is_spent: self.is_spent && survival > 0.5,
            from: if self.from > start { self.from } else { 0.0 },
            ..self
        }
    }

    /// With its times multiplied by `factor`.
    pub(crate) fn rescaled(self, factor: f64) -> Self {
        Self {
            from: self.from * factor,
            until: self.until * factor,
            borrowed_from: self.borrowed_from * factor,
            ..self
        }
    }

    /// With what follows from the `curve` itself. `is_borrowed` says that no event lies near the point.
    pub(crate) fn of_curve(self, curve: &Curve, is_borrowed: bool) -> Self {
        let fallen = if is_borrowed { curve.quantile(SLIGHT) } else { f64::NAN };
        Self { is_spent: curve.at(self.until).survival <= SLIGHT, borrowed_from: fallen.min(f64::INFINITY), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn support(steps: &[(f64, f64, f64)]) -> Support {
        let step =
            |&(time, at_risk, events): &(f64, f64, f64)| Step { time, at_risk, events, survivors: at_risk - events };
        Support::of_sums(10.0, 10.0).over_time(&steps.iter().map(step).collect::<Vec<_>>(), 10.0, 0.0)
    }

    #[test]
    fn censoring_ends_the_support_and_failures_do_not() {
        assert_eq!(support(&[(1.0, 10.0, 9.0), (2.0, 1.0, 1.0)]).until, 2.0);
        assert_eq!(support(&[(1.0, 10.0, 1.0), (2.0, 1.0, 1.0)]).until, 1.0);
    }

    #[test]
    fn late_entry_counts_only_if_failures_were_missed() {
        assert_eq!(support(&[(1.0, 0.0, 0.0), (2.0, 10.0, 5.0)]).from, 1.0);
        assert_eq!(support(&[(0.01, 0.0, 0.0), (2.0, 10.0, 5.0)]).from, 0.0);
    }
}
