//! The confidence interval of one prediction, from the band of its curve.

use super::sparse::{telling_size, with_few_events, without_events, FEW_EVENTS, FEW_FOR_PERCENTILES};
use super::{critical_value, Banded, Limits};
use crate::curve::quantity::{Quantity, Question};
use crate::data::arrange::not_after;

#[derive(Clone, Copy)]
pub struct Rules {
    pub level: f64,
    /// The band allows for the bias of smoothing.
    pub is_widened: bool,
    pub is_bootstrap: bool,
    /// Events repeat, so that the cumulative hazard is a mean count, and the survival says nothing of it.
    pub is_recurrent: bool,
}

/// A column's value after `passed` rows, or `first` before them. NaN if the curve lacks it.
fn read(column: &[f64], passed: usize, first: f64) -> f64 {
    passed.checked_sub(1).map_or(first, |row| column.get(row).copied().unwrap_or(f64::NAN))
}

impl Banded<'_> {
    /// The limits of each answer to `question`, for the point of this `index`. NaN in an empty window.
    pub fn limits(&self, question: Question, index: usize, rules: Rules) -> Limits {
        let (start, critical) = (question.start(index), critical_value(rules.level));
        let origin = if question.is_remaining { start } else { 0.0 };
        let own = question.cause.and_then(|cause| self.causes.get(cause)).unwrap_or(self);
        let at = |&at: &f64| {
            let (time, Some(&size)) = (at + origin, self.n_risk.first()) else { return (f64::NAN, f64::NAN) };
            let passed = self.time.partition_point(|&own| not_after(own, time));
            let no_event = if time <= start { 1.0 } else { without_events(size.max(1.0), critical) };
            let [lower, upper] = match question.quantity {
                Quantity::Quantile if at == 0.0 => [start - origin; 2],
                Quantity::Quantile => self.quantile_limits(at, start, rules).map(|time| time - origin),
                Quantity::RestrictedMean => {
                    let [lower, upper] = self.area_limits(time, critical, rules);
                    // Until an event there is no variance, and as many may fail at once as the band allows.
                    let unseen = start + (time - start) * read(&self.lower, passed, no_event);
                    [if lower < upper { lower } else { lower.min(unseen) } - origin, upper - origin]
                }
                Quantity::Risk => [read(&own.lower, passed, 0.0), read(&own.upper, passed, 1.0 - no_event)],
                Quantity::Survival => [read(&own.lower, passed, no_event), read(&own.upper, passed, 1.0)],
                Quantity::CumulativeHazard if passed == 0 => [0.0, -no_event.ln()],
                Quantity::CumulativeHazard => {
                    own.hazard_limits(passed - 1, rules.level, rules.is_recurrent || question.cause.is_some())
                }
                Quantity::Hazard(_) | Quantity::TimeLost => [f64::NAN; 2],
            };
            (lower, upper)
        };
        let (lower, upper) = question.at.iter().map(at).unzip();
        Limits { lower, upper }
    }

    /// Brookmeyer and Crowley's limits: the first times at which those of the band get there. Where the lower one is
    /// there from the `start`, so is the quantile's, and where the upper one never gets there, the quantile's is
    /// infinite.
    fn quantile_limits(&self, probability: f64, start: f64, rules: Rules) -> [f64; 2] {
        let (critical, few) =
            (critical_value(rules.level), if rules.is_bootstrap { FEW_FOR_PERCENTILES } else { FEW_EVENTS });
        let (rows, has_reached) = (0..self.time.len(), |limit: f64| 1.0 - limit >= probability - 1e-9);
        let first = rows.clone().find(|&row| self.probability[row] < 1.0);
        let telling = first.map_or(f64::INFINITY, |row| telling_size(self.n_event[row], self.lower[row], critical));
        let least = |row: usize| {
            let exact = with_few_events(self.probability[row], read(&self.log_error, row + 1, 0.0), critical, few);
            self.lower[row].min(exact)
        };
        let lower = rows.clone().find(|&row| has_reached(least(row)));
        let upper = rows.clone().find(|&row| has_reached(self.upper[row]));
        // Where few are at risk, failures may have gone unseen since the row before.
        let is_unseen =
            |row: usize| has_reached(read(&self.probability, row, 1.0) * without_events(self.n_risk[row], critical));
        let unseen = (1..lower.map_or(rows.end, |row| row + 1)).find(|&row| is_unseen(row));
        let earliest = match lower {
            _ if has_reached(without_events(self.n_risk[0].min(telling).max(1.0), critical)) => start,
            // The whole band falls past it in one step, and those failures happened since the step before.
            Some(row) if lower == upper => read(&self.time, row, start),
            _ => self.time[lower.unwrap_or(rows.end - 1)],
        };
        [
            unseen.map_or(earliest, |row| earliest.min(self.time[row - 1])),
            upper.map_or(f64::INFINITY, |row| self.time[row]),
        ]
    }

    /// −ln of the survival's limits, times H/(−ln S). Where S does not give H, they are H·exp(±z·se(H)/H).
    pub fn hazard_limits(&self, row: usize, level: f64, is_count: bool) -> [f64; 2] {
        let (hazard, survival) = (self.cumulative_hazard[row], self.probability[row]);
        if !is_count && self.lower[row] > 0.0 {
            let scale = if survival < 1.0 { hazard / -survival.ln() } else { 1.0 };
            return [self.upper[row], self.lower[row]].map(|limit| -limit.ln() * scale);
        }
        let error = read(&self.hazard_error, row + 1, 0.0);
        let factor = (critical_value(level).sqrt() * error / hazard.max(f64::MIN_POSITIVE)).exp();
        [hazard / factor, hazard * factor]
    }

    /// The restricted mean A up to `time`, and its standard error. Since the last row, A has gained g = S·Δt, and its
    /// variance 2g·cov(A, ln S) + g²·var(ln S).
    pub fn area(&self, time: f64) -> (f64, f64) {
        let passed = self.time.partition_point(|&own| own <= time);
        let (last, survival) = (|column: &[f64]| read(column, passed, 0.0), read(&self.probability, passed, 1.0));
        let gained = if survival > 0.0 { survival * (time - last(&self.time)) } else { 0.0 };
        let added = gained * (2.0 * last(&self.area_covariance) + gained * last(&self.log_error).powi(2));
        let variance = last(&self.area_variance) + if gained > 0.0 { added } else { 0.0 };
        (last(&self.area) + gained, variance.clamp(0.0, f64::INFINITY).sqrt())
    }

    /// A ± z·se(A). Under a widened band, z on each side is at least ∫ |limit − S| dt / ∫ se(S) dt.
    fn area_limits(&self, time: f64, critical: f64, rules: Rules) -> [f64; 2] {
        let ((area, error), survival) = (self.area(time), &self.probability);
        let passed = &self.time[..self.time.partition_point(|&own| own <= time)];
        let length = |row: usize| passed.get(row + 1).unwrap_or(&time) - passed[row];
        let integral =
            |height: &dyn Fn(usize) -> f64| (0..passed.len()).map(|row| height(row) * length(row)).sum::<f64>();
        let spread = |row: usize| if survival[row] > 0.0 { survival[row] * self.log_error[row] } else { 0.0 };
        let margin = |limit: &[f64]| {
            let widened = || integral(&|row| (limit[row] - survival[row]).abs()) / integral(&spread);
            error * critical.sqrt().max(if rules.is_widened { widened() } else { 0.0 })
        };
        [(area - margin(&self.lower)).clamp(0.0, f64::INFINITY), (area + margin(&self.upper)).clamp(f64::MIN, time)]
    }
}
