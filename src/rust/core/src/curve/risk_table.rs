//! The weighted risk table that every estimator is computed from.

use super::support::Support;
use crate::control::Control;
use crate::data::arrange::not_after;
use crate::data::sample::{count_labels, Sample};
use crate::error::Result;
use crate::numeric::exact_sum::ExactSum;
use ndarray::Array2;
use std::ops::Range;

/// One distinct time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub time: f64,
    /// The weight at risk (Y).
    pub at_risk: f64,
    /// The weight of the events (e).
    pub events: f64,
    /// The weight that survives them (d).
    pub survivors: f64,
}

/// What variances and printed counts need to know of a step.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Detail {
    /// The sample's rows that exit.
    pub rows: Range<u32>,
    /// The weight of one effective unit among the rows at risk (a).
    pub unit: f64,
    /// The weighted sum of squares of the rows' shares of an event about their mean: Σ w·μ² − e²/Y.
    pub share_variation: f64,
    /// The weight of the rows that exit with an observed event.
    pub failed: f64,
    pub censored: f64,
}

#[derive(Default)]
pub struct RiskTable {
    pub steps: Vec<Step>,
    /// One for each step, if the `Scope` asked for them.
    pub details: Vec<Detail>,
    /// Under competing risks, the weight that fails by each cause at each of those steps.
    pub failed_by: Vec<Vec<f64>>,
    pub support: Support,
    /// The sum of the weights of the rows.
    pub total: f64,
    /// How each step's e moves with independent standard normal errors in the censoring model, if there is one.
    pub event_loadings: Array2<f64>,
    /// For interval-censored rows, the masses that the steps stand for.
    pub masses: Vec<Mass>,
}

/// A probability that lies somewhere in (`left`, `right`], or on a point if the two are equal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mass {
    pub left: f64,
    pub right: f64,
    pub probability: f64,
}

/// How much of a table is wanted.
#[derive(Clone, Copy, Default)]
pub struct Scope<'a> {
    /// Every sum starts at this time.
    pub start: f64,
    /// The steps after this time are left out.
    pub end: Option<f64>,
    pub detailed: bool,
    /// Only the curves and their support are read, so a model may leave the table empty.
    pub is_bare: bool,
    /// Only these rising times are read, so a model may merge the steps between them.
    pub kept: Option<&'a [f64]>,
    /// It may do so even where that moves a cause's incidence, by about 1e-4.
    pub is_rough: bool,
    /// An earlier solution from which an iterative solver may start.
    pub near: &'a [Mass],
}

impl From<f64> for Scope<'_> {
    fn from(start: f64) -> Self {
        Self { start, ..Self::default() }
    }
}

/// What each row brings to a table.
pub struct Weighting<'a> {
    /// The row's weight for each unit of frequency.
    pub weights: &'a [f64],
    /// The row's share of an event (μ).
    pub shares: &'a [f64],
    /// The part of an exit that is not an event leaves the survivors too.
    pub proper: bool,
}

/// The rows at risk, as time runs backwards: a row joins at its exit and leaves at its entry.
#[derive(Default)]
struct RiskSet {
    weights: ExactSum,
    squares: ExactSum,
    rows: isize,
}

impl RiskSet {
    #[inline]
    fn change(&mut self, frequency: f64, weight: f64, rows: isize) {
        let term = rows as f64 * frequency * weight;
        self.weights.add(term);
        self.squares.add(term * weight);
        self.rows += rows;
        if self.rows == 0 {
            *self = Self::default();
        }
    }
}

impl RiskTable {
    /// One step for each distinct exit or entry time of the rows with weight.
    pub(crate) fn new(
        sample: &Sample,
        entry_order: &[u32],
        weighting: &Weighting,
        scope: Scope,
        control: &Control,
    ) -> Result<Self> {
        let (exit, frequency, status) = (&sample.exit[..], &sample.frequency[..], &sample.status[..]);
        let entry = sample.entry.as_deref().unwrap_or_default();
        let Weighting { weights, shares, proper } = *weighting;
        // Ties can leave a row with no time at risk.
        let counts = |row: usize| weights[row] * frequency[row] > 0.0 && entry.get(row) != Some(&exit[row]);
        let mut exits = (0..exit.len()).rev().filter(|&row| counts(row)).peekable();
        let mut entries = entry_order.iter().rev().map(|&row| row as usize).filter(|&row| counts(row)).peekable();

        let (causes, mut failed_by) =
            (sample.labels.causes.as_deref().filter(|_| scope.detailed).unwrap_or_default(), Vec::new());
        let mut table = Self::default();
        let (mut risk_set, mut squares, mut interrupted) = (RiskSet::default(), 0.0, false);
        loop {
            control.check_at(table.steps.len())?;
            let next_exit = exits.peek().map_or(-1.0, |&row| exit[row]);
            let time = entries.peek().map_or(next_exit, |&row| entry[row].max(next_exit));
            if time < 0.0 || !not_after(scope.start, time) {
                break;
            }
            let (has_later_rows, empty_afterwards) = (table.total > 0.0, risk_set.rows == 0);
            while let Some(row) = entries.next_if(|&row| entry[row] == time) {
                risk_set.change(frequency[row], weights[row], -1);
            }
            let staying = risk_set.weights.value().max(0.0);
            let (mut events, mut non_events, mut undecided, mut detail) = (0.0, 0.0, 0.0, Detail::default());
            let mut event_squares = 0.0;
            while let Some(row) = exits.next_if(|&row| exit[row] == time) {
                let weight = frequency[row] * weights[row];
                risk_set.change(frequency[row], weights[row], 1);
                squares += weight * weights[row];
                events += weight * shares[row];
                non_events += weight * (1.0 - shares[row]);
                event_squares += weight * shares[row] * shares[row];
                undecided += weight * shares[row] * (1.0 - shares[row]);
                detail.failed += weight * status[row];
                if causes.get(row).is_some_and(|&cause| cause > 0.0) {
                    failed_by.push((causes[row] as usize - 1, table.steps.len(), weight));
                }
                detail.censored += weight * (1.0 - status[row]);
                detail.rows = row as u32..detail.rows.end.max(row as u32 + 1);
            }
            let at_risk = staying + non_events + events;
            let survivors = if proper { staying } else { staying + non_events };
            interrupted |= has_later_rows && (empty_afterwards || (events > 0.0 && survivors == 0.0));
            table.total += events + non_events;
            table.steps.push(Step { time, at_risk, events, survivors });
            if scope.detailed {
                if at_risk > 0.0 {
                    detail.unit = risk_set.squares.value() / at_risk;
                    // In this form nothing cancels when nearly all the weight at risk fails.
                    let variance_of_total =
                        event_squares / at_risk * (staying + non_events) - events / at_risk * undecided;
                    detail.share_variation = variance_of_total.max(0.0);
                }
                table.details.push(detail);
            }
        }
        // Rows that enter at the very start are at risk from the start, as if they had no entry time.
        if table.steps.last().is_some_and(|first| first.at_risk == 0.0 && first.time <= scope.start) {
            table.steps.pop();
            table.details.pop();
        }
        table.steps.reverse();
        table.details.reverse();
        table.failed_by = vec![vec![0.0; table.steps.len()]; count_labels(causes)];
        for (cause, later, weight) in failed_by {
            table.failed_by[cause][table.steps.len() - 1 - later] += weight;
        }
        if let Some(units) = &sample.labels.units {
            // A unit counts once, with the weight of its nearest row.
            let mut nearest = vec![(0.0, 0.0); count_labels(units)];
            for row in (0..exit.len()).filter(|&row| counts(row) && not_after(scope.start, exit[row])) {
                let unit = &mut nearest[units[row] as usize - 1];
                *unit = if weights[row] > unit.1 { (frequency[row], weights[row]) } else { *unit };
            }
            (table.total, squares) = nearest.iter().fold((0.0, 0.0), |sums, (frequency, weight)| {
                (sums.0 + frequency * weight, sums.1 + frequency * weight * weight)
            });
        }
        let support = Support { interrupted, ..Support::of_sums(table.total, squares) };
        table.support = support.over_time(&table.steps, table.total, scope.start);
        table.cut(scope);
        Ok(table)
    }

    pub(crate) fn cut(&mut self, scope: Scope) {
        let kept = scope.end.map_or(usize::MAX, |end| self.steps.partition_point(|step| not_after(step.time, end)));
        self.steps.truncate(kept);
        self.details.truncate(kept);
        self.failed_by.iter_mut().for_each(|failed| failed.truncate(kept));
    }

    /// The table of the sample itself, with its frequencies as the only weights.
    pub(crate) fn pooled(sample: &Sample, shares: &[f64], control: &Control) -> Result<Self> {
        let weighting = Weighting { weights: &vec![1.0; sample.rows()], shares, proper: false };
        Self::new(sample, &sample.entry_order(), &weighting, Scope::default(), control)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn truncated(entry: &[f64], exit: &[f64], weights: &[f64]) -> RiskTable {
        let ones = vec![1.0; exit.len()];
        let sample = Sample::new(exit, Some(entry), &ones, &ones, &[]).unwrap();
        let weighting = Weighting { weights, shares: &ones, proper: false };
        RiskTable::new(&sample, &sample.entry_order(), &weighting, Scope::default(), &Control::default()).unwrap()
    }

    #[test]
    fn light_rows_keep_their_digits_after_a_heavy_one() {
        let table = truncated(&[0.0, 0.0, 2.0], &[1.0, 4.0, 5.0], &[1.1e-12, 3.3e-12, 1.0]);
        assert_eq!(table.steps.iter().map(|step| step.time).collect::<Vec<_>>(), [1.0, 2.0, 4.0, 5.0]);
        assert!((table.steps[0].survivors / 3.3e-12 - 1.0).abs() < 1e-14);
        assert!(!table.support.interrupted);
    }

    #[test]
    fn a_gap_in_the_risk_set_is_reported() {
        assert!(truncated(&[0.0, 2.0], &[1.0, 3.0], &[1.0, 1.0]).support.interrupted);
    }
}
