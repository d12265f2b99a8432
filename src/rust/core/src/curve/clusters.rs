//! The sandwich variance of a curve: the sum over clusters of their squared influence, at every step.
//!
//! A cluster's influence is a − W·G, where G runs on from step to step for all clusters alike, W is the cluster's
//! weight at risk, and a changes only when one of its rows enters or leaves. So the sums of their products can be kept
//! up to date at a cost that is linear in the rows.

use super::errors::Covariance2;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{add_scaled, dot};
use ndarray::{Array2, ArrayView1};
use std::ops::Range;
use std::sync::Arc;

/// A row's time at risk of one cause, at one weight.
#[derive(Clone)]
pub struct Episode {
    /// From 0.
    pub cluster: u32,
    pub cause: u32,
    pub steps: Range<u32>,
    pub weight: f64,
    /// The weight that fails at the last step.
    pub failing: f64,
}

/// A jump's derivative by the weight that fails, which is 1/Y for a product limit, and by the weight at risk, −dH/Y.
#[derive(Clone, Copy, Default)]
pub struct JumpGradient {
    pub by_event: f64,
    /// With the sign turned.
    pub by_exposure: f64,
}

/// Each cluster's influence (dfbeta) on the independent errors of the regressions.
#[derive(Default)]
pub struct Influence {
    /// A row for each cluster, stored by row, with the causes' columns side by side.
    pub dfbeta: Array2<f64>,
    /// The covariances between different causes' errors. Empty if there is one.
    pub between: Array2<f64>,
}

pub struct Clusters {
    pub count: usize,
    pub episodes: Vec<Episode>,
    /// For each cause and step.
    pub gradients: Vec<Vec<JumpGradient>>,
    pub influence: Arc<Influence>,
}

impl Clusters {
    /// Goes on with the `later` steps, after the `passed` ones.
    pub(super) fn append(&mut self, later: Self, passed: usize) {
        let loadings = |episode: Episode| Episode {
            steps: episode.steps.start + passed as u32..episode.steps.end + passed as u32,
            ..episode
        };
        self.episodes.extend(later.episodes.into_iter().map(loadings));
        self.gradients.iter_mut().zip(later.gradients).for_each(|(own, later)| own.extend(later));
    }
}

/// The clusters' influences on two sums, as the steps go by.
pub(super) struct InfluenceSums<'a> {
    clusters: &'a Clusters,
    /// The episodes that have yet to begin, and to end, the next one last.
    waiting: [Vec<&'a Episode>; 2],
    /// For each cluster, a for both sums and then W for each cause.
    states: Vec<f64>,
    open: Vec<u32>,
    /// Over the clusters, the products of each two parts of a state. Weights span so many digits that they are exact.
    products: Vec<ExactSum>,
    /// Over the clusters, each part times the influence on the regressions.
    with_regression: Vec<Vec<f64>>,
    /// G for each cause.
    passed: Vec<[f64; 2]>,
}

impl<'a> InfluenceSums<'a> {
    pub fn new(clusters: &'a Clusters) -> Self {
        let (causes, size) = (clusters.gradients.len(), 2 + clusters.gradients.len());
        let by = |key: fn(&Episode) -> u32| {
            let mut episodes: Vec<&Episode> =
                clusters.episodes.iter().filter(|episode| !episode.steps.is_empty()).collect();
            episodes.sort_by_key(|episode| std::cmp::Reverse(key(episode)));
            episodes
        };
        Self {
            clusters,
            waiting: [by(|episode| episode.steps.start), by(|episode| episode.steps.end)],
            states: vec![0.0; clusters.count * size],
            open: vec![0; clusters.count * causes],
            products: vec![ExactSum::default(); size * size],
            with_regression: vec![vec![0.0; clusters.influence.dfbeta.ncols()]; size],
            passed: vec![[0.0; 2]; causes],
        }
    }

    /// Takes the next step, whose jumps have these `weights` in the two sums.
    pub fn take(&mut self, step: usize, weights: &[[f64; 2]]) {
        while let Some(&episode) = self.waiting[0].last().filter(|episode| episode.steps.start as usize == step) {
            self.waiting[0].pop();
            self.change(episode, true, [0.0; 2]);
        }
        for ((passed, gradients), weights) in self.passed.iter_mut().zip(&self.clusters.gradients).zip(weights) {
            add_scaled(passed, gradients[step].by_exposure, weights);
        }
        while let Some(&episode) = self.waiting[1].last().filter(|episode| episode.steps.end as usize == step + 1) {
            self.waiting[1].pop();
            let gradient = episode.failing * self.clusters.gradients[episode.cause as usize][step].by_event;
            self.change(episode, false, weights[episode.cause as usize].map(|weight| weight * gradient));
        }
    }

    fn change(&mut self, episode: &Episode, begins: bool, gains: [f64; 2]) {
        let (cluster, cause, size) = (episode.cluster as usize, episode.cause as usize, 2 + self.passed.len());
        let (state, open) = (&mut self.states[cluster * size..][..size], &mut self.open[cluster * (size - 2) + cause]);
        *open = if begins { *open + 1 } else { *open - 1 };
        let weight = match *open {
            0 => -state[2 + cause],
            _ => episode.weight * if begins { 1.0 } else { -1.0 },
        };
        let passed = self.passed[cause];
        let mut add_products = |state: &[f64], sign: f64| {
            for (row, left) in state.iter().enumerate() {
                (0..=row).for_each(|column| self.products[row * size + column].add(sign * left * state[column]));
            }
        };
        add_products(state, -1.0);
        for (part, change) in
            [(0, gains[0] + weight * passed[0]), (1, gains[1] + weight * passed[1]), (2 + cause, weight)]
        {
            state[part] += change;
            if change != 0.0 && !self.with_regression[part].is_empty() {
                let dfbeta = self.clusters.influence.dfbeta.row(cluster);
                add_scaled(&mut self.with_regression[part], change, dfbeta.to_slice().expect("stored by row"));
            }
        }
        add_products(state, 1.0);
    }

    /// The sums' covariances, less those of the regressions alone, with whose errors they have `loadings` so far.
    pub fn covariances(&self, loadings: &[Vec<f64>; 2]) -> Covariance2 {
        let size = 2 + self.passed.len();
        let factor =
            |sum: usize, part: usize| if part < 2 { f64::from(part == sum) } else { -self.passed[part - 2][sum] };
        let across = |sum: usize, other: usize| -> f64 {
            (0..size).map(|part| factor(sum, part) * dot(&self.with_regression[part], &loadings[other])).sum()
        };
        let between = &self.clusters.influence.between;
        let covariance = |first: usize, second: usize| {
            let mut total = across(first, second) + across(second, first);
            for (row, column) in (0..size).flat_map(|row| (0..size).map(move |column| (row, column))) {
                total += factor(first, row)
                    * factor(second, column)
                    * self.products[row.max(column) * size + row.min(column)].value();
            }
            let loadings = |sum: usize| ArrayView1::from(&loadings[sum]);
            total + if between.is_empty() { 0.0 } else { between.dot(&loadings(first)).dot(&loadings(second)) }
        };
        [covariance(0, 0), covariance(0, 1), covariance(1, 1)]
    }
}
