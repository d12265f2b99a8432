//! The rows, and the mass by which each one that was seen to the end stands for those that were not.
//!
//! A row that fails at T has the mass w·q, with q = S(T−)/Y(T): the product limit over the weight at risk. One that is
//! still followed at the horizon has q = S/Y there. Without late entry, q is 1/(n·G(T−)), the inverse probability of
//! censoring. The masses add up to 1.

use crate::control::Control;
use crate::data::arrange::{arrange, not_after};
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
    entry: f64,
    exit: f64,
    pub status: u8,
    pub weight: f64,
    pub fold: usize,
    /// The event times at which it is at risk. If it fails, it does so at the last.
    pub span: Range<usize>,
}

/// An event time of any cause.
struct Step {
    time: f64,
    at_risk: f64,
    survivors: f64,
    /// S(T−).
    survival: f64,
}

pub struct Outcomes<'a> {
    /// By rising exit.
    pub rows: Vec<Row>,
    /// Those that miss the first event time, by the start of their spans.
    pub late: Vec<usize>,
    pub clusters: &'a [f64],
    steps: Vec<Step>,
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
        let mut rows = Vec::from_iter(arranged.source.iter().enumerate().map(row).filter(|row| row.entry < row.exit));
        let mut times = Vec::from_iter(rows.iter().filter(|row| row.status > 0).map(|row| row.exit));
        times.dedup();

        // The weight and the number of the rows that join the survivors at each time, as time runs backwards.
        let (mut changes, mut events) = (vec![(0.0, 0_i64); times.len() + 1], vec![0.0; times.len()]);
        let mut end = 0;
        for row in &mut rows {
            end += times[end..].iter().take_while(|&&time| time <= row.exit).count();
            row.span = times.partition_point(|&time| time <= row.entry)..end;
            for (place, sign) in [(end - usize::from(row.status > 0), 1), (row.span.start, -1)] {
                changes[place] = (changes[place].0 + sign as f64 * row.weight, changes[place].1 + sign);
            }
            if row.status > 0 {
                events[end - 1] += row.weight;
            }
        }
        let (mut steps, mut survivors, mut count) = (Vec::new(), 0.0, 0);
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
        Ok(Self { rows, late, clusters, steps })
    }

    /// q at an event time.
    pub fn unit_mass(&self, step: usize) -> f64 {
        self.steps[step].survival / self.steps[step].at_risk
    }
}

impl Step {
    fn after(&self) -> f64 {
        self.survival * self.survivors / self.at_risk
    }
}

/// An estimate, with its derivative by each row's weight.
pub struct Linear {
    pub value: f64,
    pub influence: Vec<f64>,
}

impl Linear {
    /// A function of it, which has this `value` and `slope`.
    pub fn mapped(&self, value: f64, slope: f64) -> Self {
        Self { value, influence: self.influence.iter().map(|own| slope * own).collect() }
    }

    pub fn joined(&self, other: &Self, value: f64, slopes: [f64; 2]) -> Self {
        let influence = self.influence.iter().zip(&other.influence);
        Self { value, influence: influence.map(|(own, other)| slopes[0] * own + slopes[1] * other).collect() }
    }

    pub fn less(&self, other: &Self) -> Self {
        self.joined(other, self.value - other.value, [1.0, -1.0])
    }

    pub fn over(&self, other: &Self) -> Self {
        let ratio = self.value / other.value;
        self.joined(other, ratio, [1.0 / other.value, -ratio / other.value])
    }
}

/// The rows as they stand at one time.
pub struct Horizon<'a> {
    pub outcomes: &'a Outcomes<'a>,
    /// The number of event times up to it.
    pub passed: usize,
    pub masses: Vec<f64>,
    /// The weight of the rows that are still followed.
    followed: f64,
}

impl<'a> Horizon<'a> {
    pub fn new(outcomes: &'a Outcomes, time: f64) -> Self {
        let Outcomes { rows, steps, .. } = outcomes;
        let passed = steps.partition_point(|step| not_after(step.time, time));
        let has_entered = |row: &Row| !not_after(time, row.entry);
        let goes_on = |row: &Row| has_entered(row) && !not_after(row.exit, time);
        let ends_here = |row: &Row| has_entered(row) && row.status == 0 && not_after(time, row.exit) && !goes_on(row);
        let weight = |is: &dyn Fn(&Row) -> bool| rows.iter().filter(|row| is(row)).map(|row| row.weight).sum::<f64>();
        // A study that closes at this very time has followed its rows to it.
        let is_closing = weight(&ends_here) > weight(&goes_on);
        let is_followed = |row: &Row| goes_on(row) || (is_closing && ends_here(row));
        let (followed, survival) = (weight(&is_followed), steps[..passed].last().map_or(1.0, Step::after));
        let mass = |row: &Row| match row.status > 0 && row.span.end <= passed {
            true => row.weight * outcomes.unit_mass(row.span.end - 1),
            false if is_followed(row) => row.weight * survival / followed,
            false => 0.0,
        };
        Self { outcomes, passed, masses: rows.iter().map(mass).collect(), followed }
    }

    /// Whether some rows are followed to the horizon, and the risk set has not emptied before.
    pub fn is_followed(&self) -> bool {
        self.followed > 0.0 && self.outcomes.steps[..self.passed].iter().all(|step| step.survivors > 0.0)
    }

    /// The event time at which a row failed, by any cause, if that was by the horizon.
    pub fn step_of(&self, row: usize) -> Option<usize> {
        let Row { status, span, .. } = &self.outcomes.rows[row];
        (*status > 0 && span.end <= self.passed).then(|| span.end - 1)
    }

    pub fn is_case(&self, row: usize) -> bool {
        self.outcomes.rows[row].status == 1 && self.step_of(row).is_some()
    }

    /// Kish's number of equal units, among the cases or among the others.
    pub fn effective_count(&self, is_case: bool) -> f64 {
        let (mut sum, mut squares) = (0.0, 0.0);
        for (row, mass) in self.masses.iter().enumerate().filter(|&(row, _)| self.is_case(row) == is_case) {
            let copies = if self.outcomes.clusters.is_empty() { self.outcomes.rows[row].weight } else { 1.0 };
            (sum, squares) = (sum + mass, squares + mass * mass / copies);
        }
        (sum * sum / squares).max(0.0)
    }

    /// Σ mass·`value`.
    pub fn mean(&self, value: impl Fn(usize) -> f64) -> Linear {
        self.linear(self.masses.iter().enumerate().map(|(row, mass)| mass * value(row)).sum(), value)
    }

    /// The share of the population that each row stands for, as to its covariates. Rows that enter late are survivors.
    pub fn shares(&self) -> Vec<f64> {
        let Outcomes { rows, late, .. } = self.outcomes;
        let total: f64 = rows.iter().map(|row| row.weight).sum();
        match late.is_empty() {
            true => rows.iter().map(|row| row.weight / total).collect(),
            false => self.masses.clone(),
        }
    }

    /// The mean of a `value` that needs no outcome, under those shares.
    pub fn average(&self, value: impl Fn(usize) -> f64) -> Linear {
        let Outcomes { rows, late, .. } = self.outcomes;
        if !late.is_empty() {
            return self.mean(value);
        }
        let total: f64 = rows.iter().map(|row| row.weight).sum();
        let mut influence = Vec::from_iter((0..rows.len()).map(value));
        let mean = rows.iter().zip(&influence).map(|(row, own)| row.weight * own).sum::<f64>() / total;
        influence.iter_mut().for_each(|own| *own = (*own - mean) / total);
        Linear { value: mean, influence }
    }

    /// An estimate that has the derivative `by_mass` by each row's mass.
    pub fn linear(&self, value: f64, by_mass: impl Fn(usize) -> f64) -> Linear {
        let (mut influence, mut by_log) = (vec![0.0; self.masses.len()], vec![0.0; self.passed + 1]);
        for (row, &mass) in self.masses.iter().enumerate().filter(|&(_, &mass)| mass > 0.0) {
            let slope = mass * by_mass(row);
            influence[row] = slope / self.outcomes.rows[row].weight;
            by_log[self.step_of(row).unwrap_or(self.passed)] += slope;
        }
        self.through_masses(Linear { value, influence }, &by_log)
    }

    /// Adds what each weight does through q. `by_log` has the derivatives by ln q at each event time, and then at the
    /// horizon. ln q is Σ ln(survivors/Y) over the earlier times, less ln Y.
    pub fn through_masses(&self, mut direct: Linear, by_log: &[f64]) -> Linear {
        let Outcomes { rows, steps, .. } = self.outcomes;
        let (mut later, mut of_failing) = (by_log.iter().sum::<f64>(), Vec::new());
        let mut of_surviving = vec![0.0];
        for (place, (step, own)) in steps[..self.passed].iter().zip(by_log).enumerate() {
            of_failing.push(-later / step.at_risk);
            later -= own;
            of_surviving.push(of_surviving[place] + of_failing[place] + later / step.survivors);
        }
        for (place, (row, influence)) in rows.iter().zip(&mut direct.influence).enumerate() {
            let end = self.step_of(place).unwrap_or(row.span.end.min(self.passed));
            *influence += of_surviving[end] - of_surviving[row.span.start.min(end)];
            *influence += match self.step_of(place) {
                Some(step) => of_failing[step],
                None => -f64::from(self.masses[place] > 0.0) * by_log[self.passed] / self.followed,
            };
        }
        direct
    }
}
