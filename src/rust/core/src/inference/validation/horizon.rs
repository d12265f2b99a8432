//! The mass by which each row that was seen to the end stands for those that were not.
//!
//! A row that fails at T has the mass w·q, with q = S(T−)/Y(T): the product limit over the weight at risk. One that is
//! still followed at the horizon has q = S/Y there. Without late entry, q is 1/(n·G(T−)), the inverse probability of
//! censoring. The masses add up to 1.

use super::censoring::Censoring;
use super::linear::Linear;
use super::outcomes::{Outcomes, Row, Step};
use crate::data::arrange::not_after;
use crate::numeric::linalg::dot;

#[derive(Clone, Copy)]
struct Fate {
    /// The event times that the row has outlasted, from the first one on.
    outlasted: u32,
    /// The row's, if it failed by the horizon, and else 0.
    status: u8,
}

/// The rows as they stand at one time.
pub struct Horizon<'a> {
    pub outcomes: &'a Outcomes<'a>,
    /// The number of event times up to it.
    pub passed: usize,
    pub masses: Vec<f64>,
    /// The weight of the rows that are still followed.
    followed: f64,
    /// Each row's, which are read too often to be looked up among the rows.
    fates: Vec<Fate>,
    censoring: Option<Censoring<'a>>,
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
        let fate = |row: &Row| {
            let status = if row.span.end <= passed { row.status } else { 0 };
            Fate { outlasted: (row.span.end.min(passed) - usize::from(status > 0)) as u32, status }
        };
        let (masses, fates) = rows.iter().map(|row| (mass(row), fate(row))).unzip();
        Self { outcomes, passed, masses, followed, fates, censoring: None }
    }

    /// The same where each row has one of these hazard `ratios` of being censored.
    pub fn reweighted(&self, ratios: Vec<f64>) -> Self {
        let mut masses = self.masses.clone();
        let censoring = Some(Censoring::new(&self.outcomes.rows, ratios, &mut masses));
        Self { masses, censoring, fates: self.fates.clone(), ..*self }
    }

    /// Whether some rows are followed to the horizon, and the risk set has not emptied before.
    pub fn is_followed(&self) -> bool {
        self.followed > 0.0 && self.outcomes.steps[..self.passed].iter().all(|step| step.survivors > 0.0)
    }

    /// The event time at which a row failed, by any cause, if that was by the horizon.
    pub fn step_of(&self, row: usize) -> Option<usize> {
        (self.fates[row].status > 0).then_some(self.fates[row].outlasted as usize)
    }

    pub fn is_case(&self, row: usize) -> bool {
        self.fates[row].status == 1
    }

    /// Kish's number of equal units, among the cases or among the others.
    pub fn effective_count(&self, is_case: bool) -> f64 {
        let (mut sum, mut squares) = (0.0, 0.0);
        for (row, mass) in self.masses.iter().enumerate().filter(|&(row, _)| self.is_case(row) == is_case) {
            let copies = if self.outcomes.clusters.is_empty() { self.outcomes.weights[row] } else { 1.0 };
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
        let Outcomes { weights, late, .. } = self.outcomes;
        let total: f64 = weights.iter().sum();
        match late.is_empty() {
            true => weights.iter().map(|weight| weight / total).collect(),
            false => self.masses.clone(),
        }
    }

    /// The mean of a `value` that needs no outcome, under those shares.
    pub fn average(&self, value: impl Fn(usize) -> f64) -> Linear {
        let Outcomes { weights, late, .. } = self.outcomes;
        if !late.is_empty() {
            return self.mean(value);
        }
        let (total, mut influence) = (weights.iter().sum::<f64>(), Vec::from_iter((0..weights.len()).map(value)));
        let mean = dot(weights, &influence) / total;
        influence.iter_mut().for_each(|own| *own = (*own - mean) / total);
        Linear { value: mean, influence }
    }

    /// An estimate that has the derivative `by_mass` by each row's mass.
    pub fn linear(&self, value: f64, by_mass: impl Fn(usize) -> f64) -> Linear {
        if let Some(censoring) = &self.censoring {
            return censoring.linear(value, &self.masses, by_mass);
        }
        let (mut influence, mut by_log) = (vec![0.0; self.masses.len()], vec![0.0; self.passed + 1]);
        // Rows are lost at random, so a branch would cost more than their terms.
        for (row, (&mass, fate)) in self.masses.iter().zip(&self.fates).enumerate() {
            let slope = [0.0, mass * by_mass(row)][usize::from(mass > 0.0)];
            influence[row] = slope / self.outcomes.weights[row];
            by_log[fate.outlasted as usize] += slope;
        }
        self.through_masses(Linear { value, influence }, &by_log)
    }

    /// Adds what each weight does through q. `by_log` has the derivatives by ln q at each event time, and then at the
    /// horizon. ln q is Σ ln(survivors/Y) over the earlier times, less ln Y.
    pub fn through_masses(&self, mut direct: Linear, by_log: &[f64]) -> Linear {
        let Outcomes { rows, steps, late, .. } = self.outcomes;
        let (mut later, mut of_surviving) = (by_log.iter().sum::<f64>(), 0.0);
        // For a row that has outlasted so many event times: if it does not fail at the next, and if it does.
        let mut by_end = Vec::with_capacity(self.passed + 1);
        for (step, own) in steps[..self.passed].iter().zip(by_log) {
            by_end.push([of_surviving, of_surviving - later / step.at_risk]);
            of_surviving += (later - own) / step.survivors - later / step.at_risk;
            later -= own;
        }
        by_end.push([of_surviving; 2]);
        let of_followed = by_log[self.passed] / self.followed;
        for ((fate, &mass), influence) in self.fates.iter().zip(&self.masses).zip(&mut direct.influence) {
            let is_followed = (fate.status == 0) & (mass > 0.0);
            *influence +=
                by_end[fate.outlasted as usize][usize::from(fate.status > 0)] - f64::from(is_followed) * of_followed;
        }
        for &row in late {
            direct.influence[row] -= by_end[rows[row].span.start.min(self.fates[row].outlasted as usize)][0];
        }
        direct
    }
}
