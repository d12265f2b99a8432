//! The log-likelihood Σ w·ln P, where a row's probability P is the sum of the masses that it covers.

use crate::numeric::exact_sum::ExactSum;

/// With fewer rows, problems on a few of the intervals are hardly smaller than the whole.
pub const MANY_EDGES: usize = 20_000;

/// A row that covers the intervals `from..to`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Edge {
    pub from: u32,
    pub to: u32,
    pub weight: f64,
}

/// Edges by rising `from`, whose weights add up to 1.
pub(crate) struct Problem {
    pub edges: Vec<Edge>,
    pub intervals: usize,
}

impl Problem {
    /// Each edge's probability P.
    pub fn probabilities(&self, masses: &[f64]) -> Vec<f64> {
        let sums = ExactSum::running(masses);
        self.edges.iter().map(|edge| sums[edge.to as usize].since(sums[edge.from as usize])).collect()
    }

    /// For each interval, Σ w/P over those of `edges` that cover it.
    pub fn gradient(&self, probabilities: &[f64], edges: &[Edge]) -> Vec<f64> {
        let slopes =
            edges.iter().zip(probabilities).map(|(edge, probability)| (edge.from, edge.to, edge.weight / probability));
        covering_sums(self.intervals, slopes)
    }

    /// The product-limit estimate after putting each row on one of the fewest intervals that meet all rows.
    /// For exact and right-censored rows that is already the maximum.
    pub fn first_guess(&self) -> Vec<f64> {
        let (mut events, mut censored) = (vec![0.0; self.intervals], vec![0.0; self.intervals]);
        let mut chosen = u32::MAX;
        for edge in self.edges.iter().rev() {
            if chosen >= edge.to {
                chosen = edge.from;
            }
            match edge.to as usize == self.intervals {
                true => censored[edge.from as usize] += edge.weight,
                false => events[chosen as usize] += edge.weight,
            }
        }
        let (mut survivors, mut later) = (censored, 0.0);
        for (survivors, events) in survivors.iter_mut().zip(&events).rev() {
            let left_before = std::mem::replace(survivors, later);
            later += events + left_before;
        }
        let mut survival = 1.0;
        let fail = |(events, survivors): (f64, f64)| {
            let before = survival;
            if survivors == 0.0 {
                return before;
            }
            survival *= survivors / (survivors + events);
            before * events / (survivors + events)
        };
        events.into_iter().zip(survivors).map(fail).collect()
    }
}

/// For each of `count` intervals, the sum of the (from, to, value) `terms` that cover it.
pub fn covering_sums(count: usize, terms: impl Iterator<Item = (u32, u32, f64)>) -> Vec<f64> {
    let mut steps = vec![0.0; count + 1];
    for (from, to, value) in terms {
        steps[from as usize] += value;
        steps[to as usize] -= value;
    }
    ExactSum::running(&steps[..count])[1..].iter().map(|sum| sum.value()).collect()
}
