//! The log-likelihood Σ w·ln P, where a row's probability P is the sum of the masses that it covers.

use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::add_scaled;
use rayon::prelude::*;
use std::ops::Range;

/// With fewer rows, problems on a few of the intervals are hardly smaller than the whole.
pub const MANY_EDGES: usize = 20_000;
const TILE_NODES: u32 = 1 << 14;
/// A pass over fewer stays in the cache, and gains little from a second thread.
const EDGES_PER_THREAD: usize = 100_000;

/// A row that covers the intervals `from..to`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Edge {
    pub from: u32,
    pub to: u32,
    pub weight: f64,
}

/// The rows that share two nodes, in the Newton equations.
#[derive(Clone, Copy)]
pub struct Term {
    pub from: u32,
    pub to: u32,
    pub slope: f64,
    pub curvature: f64,
}

/// Edges, by rising `from` unless they are `tiled`, whose weights add up to 1.
pub(crate) struct Problem {
    pub edges: Vec<Edge>,
    pub intervals: usize,
}

impl Problem {
    /// The same with its edges in an order that keeps their first nodes in the cache, and meets their second ones in
    /// turn. It has no `first_guess`.
    pub fn tiled(&self) -> Self {
        let mut edges = self.edges.clone();
        let tiles = edges.par_chunk_by_mut(|left, right| left.from / TILE_NODES == right.from / TILE_NODES);
        tiles.for_each(|tile| tile.sort_by_key(|edge| edge.to));
        Self { edges, ..*self }
    }

    /// Each edge's probability P.
    pub fn probabilities(&self, masses: &[f64]) -> Vec<f64> {
        let sums = ExactSum::running(masses);
        let probability = |edge: &Edge| sums[edge.to as usize].since(sums[edge.from as usize]);
        self.edges.par_iter().with_min_len(EDGES_PER_THREAD).map(probability).collect()
    }

    /// For each interval, Σ w/P over those of `edges` that cover it.
    pub fn gradient(&self, probabilities: &[f64], edges: &[Edge]) -> Vec<f64> {
        let slope = |own: usize| (edges[own].from, edges[own].to, edges[own].weight / probabilities[own]);
        covering_sums(self.intervals, edges.len(), slope)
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

/// For each of the `intervals`, the sum of the values of those of `count` terms (from, to, value) that cover it.
pub fn covering_sums(intervals: usize, count: usize, term: impl Fn(usize) -> (u32, u32, f64) + Sync) -> Vec<f64> {
    let (mut sums, mut running) = (net_sums(intervals + 1, count, term), ExactSum::default());
    sums.pop();
    for sum in &mut sums {
        running.add(*sum);
        *sum = running.value();
    }
    sums
}

/// For each of the `nodes`, the values of those of `count` terms that name it first, less those that name it second.
pub fn net_sums(nodes: usize, count: usize, term: impl Fn(usize) -> (u32, u32, f64) + Sync) -> Vec<f64> {
    let of = |terms: Range<usize>| {
        let mut sums = vec![0.0; nodes];
        for (first, second, value) in terms.map(&term) {
            sums[first as usize] += value;
            sums[second as usize] -= value;
        }
        sums
    };
    if count < 2 * EDGES_PER_THREAD {
        return of(0..count);
    }
    let (mut sums, later) = rayon::join(|| of(0..count / 2), || of(count / 2..count));
    add_scaled(&mut sums, 1.0, &later);
    sums
}
