//! The rows with their outcomes, in order of time, and the product limit of all causes.

use crate::control::Control;
use crate::data::arrange::arrange;
use crate::data::sample::every;
use crate::error::{require, Result};
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub entry: Option<&'a [f64]>,
    pub exit: &'a [f64],
    /// 0 if censored, 1 for the event that is predicted, and 2 for one that competes with it.
    pub status: &'a [f64],
    /// Counts of independent units, unless there are clusters.
    pub weights: &'a [f64],
    /// Both are from 1, or empty. Only the risks of one fold are ranked against each other.
    pub folds: &'a [f64],
    pub clusters: &'a [f64],
}

pub struct Row {
    pub source: usize,
    pub entry: f64,
    pub exit: f64,
    pub status: u8,
    pub weight: f64,
    pub fold: usize,
    /// The event times at which it is at risk. If it fails, it does so at the last.
    pub span: Range<usize>,
}

/// An event time of any cause.
pub struct Step {
    pub time: f64,
    pub at_risk: f64,
    pub survivors: f64,
    /// S(T−).
    survival: f64,
}

pub struct Outcomes<'a> {
    /// By rising exit.
    pub rows: Vec<Row>,
    pub weights: Vec<f64>,
    /// Those that miss the first event time, by the start of their spans.
    pub late: Vec<usize>,
    pub clusters: &'a [f64],
    pub steps: Vec<Step>,
}

impl<'a> Outcomes<'a> {
    pub fn new(observed: Observed<'a>, control: &Control) -> Result<Self> {
        let Observed { entry, exit, status, weights, folds, clusters } = observed;
        let is_label = |own: &[f64]| own.is_empty() || (own.len() == exit.len() && every(own, |label| label >= 1.0));
        require(is_label(folds) && is_label(clusters), "each row has its labels")?;
        require(status.len() == exit.len() && weights.len() == exit.len(), "columns have one length")?;
        // A key of its own keeps each row from being merged.
        let arranged = arrange(exit, entry, &[&Vec::from_iter((0..exit.len()).map(|row| row as f64))], None, control)?;
        let row = |(place, &source): (usize, &u32)| {
            let (source, entry) = (source as usize, arranged.entry.as_ref().map_or(-1.0, |entry| entry[place]));
            let (fold, exit) = (folds.get(source).map_or(0, |&fold| fold as usize - 1), arranged.exit[place]);
            Row { source, entry, exit, status: status[source] as u8, weight: weights[source], fold, span: 0..0 }
        };
        let mut rows = Vec::from_iter(arranged.source.iter().enumerate().map(row));
        rows.retain(|row| row.entry < row.exit);
        let mut times = Vec::from_iter(rows.iter().filter(|row| row.status > 0).map(|row| row.exit));
        times.dedup();

        // The weight and the number of the rows that join the survivors at each time, as time runs backwards.
        let (mut changes, mut events) = (vec![(0.0, 0_i64); times.len() + 1], vec![0.0; times.len()]);
        let mut end = 0;
        for row in &mut rows {
            end += times[end..].iter().take_while(|&&time| time <= row.exit).count();
            row.span = entry.map_or(0, |_| times.partition_point(|&time| time <= row.entry))..end;
            for (place, sign) in [(end - usize::from(row.status > 0), 1), (row.span.start, -1)] {
                changes[place] = (changes[place].0 + sign as f64 * row.weight, changes[place].1 + sign);
            }
            if row.status > 0 {
                events[end - 1] += row.weight;
            }
        }
        let (mut steps, mut survivors, mut count) = (Vec::with_capacity(times.len()), 0.0, 0);
        for (step, &time) in times.iter().enumerate().rev() {
            count += changes[step + 1].1;
            survivors = if count > 0 { survivors + changes[step + 1].0 } else { 0.0 };
            steps.push(Step { time, at_risk: survivors + events[step], survivors, survival: 1.0 });
        }
        steps.reverse();
        for step in 1..steps.len() {
            steps[step].survival = steps[step - 1].after();
        }
        let mut late = Vec::from_iter((0..rows.len()).filter(|&row| rows[row].span.start > 0));
        late.sort_by_key(|&row| rows[row].span.start);
        Ok(Self { weights: rows.iter().map(|row| row.weight).collect(), rows, late, clusters, steps })
    }

    /// q at an event time.
    pub fn unit_mass(&self, step: usize) -> f64 {
        self.steps[step].survival / self.steps[step].at_risk
    }
}

impl Step {
    pub fn after(&self) -> f64 {
        self.survival * self.survivors / self.at_risk
    }
}
