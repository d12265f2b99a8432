//! Turnbull's estimate from all rows together, for the models and checks that build on it.

use super::npmle::innermost::{left_order, Innermost};
use super::npmle::problem::{Edge, Problem};
use super::npmle::solve;
use crate::control::Control;
use crate::curve::risk_table::Mass;
use crate::data::sample::Sample;
use crate::error::Result;
use crate::numeric::exact_sum::ExactSum;
use std::ops::Range;

pub(crate) struct Turnbull {
    /// One for each innermost interval, also where the probability is 0.
    pub masses: Vec<Mass>,
    /// The masses that each row covers.
    pub covered: Vec<Range<usize>>,
    /// For each interval, the share of its probability that rows with a right end account for.
    pub seen: Vec<f64>,
}

impl Turnbull {
    /// `right` must rise. A row without weight covers nothing.
    pub fn new(left: &[f64], right: &[f64], weights: &[f64], control: &Control) -> Result<Self> {
        let Innermost { ends, problem, rows, .. } = Innermost::new(left, right, &left_order(left, right), weights);
        let probabilities = solve(&problem, &[], control)?.masses;
        let mut covered = vec![0..0; left.len()];
        for (edge, &row) in problem.edges.iter().zip(&rows) {
            covered[row as usize] = edge.from as usize..edge.to as usize;
        }
        let seen = seen_shares(&problem, &probabilities, rows.iter().map(|&row| right[row as usize].is_finite()));
        let mass = |((left, right), probability)| Mass { left, right, probability };
        Ok(Self { masses: ends.into_iter().zip(probabilities).map(mass).collect(), covered, seen })
    }

    /// Of rows with exit times, this is the product-limit estimate.
    pub fn of_sample(sample: &Sample, is_interval: bool, control: &Control) -> Result<Self> {
        if let Some(left) = sample.entry.as_deref().filter(|_| is_interval) {
            return Self::new(left, &sample.exit, &sample.frequency, control);
        }
        let mut order: Vec<usize> = (0..sample.rows()).collect();
        order.sort_by_key(|&row| sample.status[row] == 0.0);
        let column = |value: &dyn Fn(usize) -> f64| order.iter().map(|&row| value(row)).collect::<Vec<_>>();
        let right = column(&|row| if sample.status[row] > 0.0 { sample.exit[row] } else { f64::INFINITY });
        let mut estimate =
            Self::new(&column(&|row| sample.exit[row]), &right, &column(&|row| sample.frequency[row]), control)?;
        for (&row, covered) in order.iter().zip(estimate.covered.clone()) {
            estimate.covered[row] = covered;
        }
        Ok(estimate)
    }

    /// For each row, the mean of `values`, of which each mass has one, over the masses that it covers.
    pub fn expected(&self, values: &[f64]) -> Vec<f64> {
        let sums = |term: &dyn Fn(usize) -> f64| ExactSum::running(&(0..values.len()).map(term).collect::<Vec<_>>());
        let probabilities = sums(&|mass| self.masses[mass].probability);
        let moments = sums(&|mass| self.masses[mass].probability * values[mass]);
        let mean = |own: &Range<usize>| {
            moments[own.end].since(moments[own.start]) / probabilities[own.end].since(probabilities[own.start])
        };
        self.covered.iter().map(mean).collect()
    }

    /// The intervals that have a probability and a right end.
    pub fn bounded(&self) -> impl Iterator<Item = &Mass> {
        self.masses.iter().filter(|mass| mass.probability > 0.0 && mass.right.is_finite())
    }
}

fn seen_shares(problem: &Problem, masses: &[f64], is_bounded: impl Iterator<Item = bool>) -> Vec<f64> {
    let bounded = |(edge, is_bounded): (&Edge, bool)| Edge { weight: edge.weight * f64::from(is_bounded), ..*edge };
    let edges: Vec<Edge> = problem.edges.iter().zip(is_bounded).map(bounded).collect();
    problem.gradient(&problem.probabilities(masses), &edges)
}
