//! Shapley values, from a game's worth along a walk through its coalitions.
//!
//! A walk starts from no player, and one player joins or leaves at each step, so that a model can update its sums.

use super::random::generator;
use rand::seq::SliceRandom;

/// With up to so many players, the walk visits every coalition.
const MAX_EXACT_PLAYERS: usize = 12;
/// With more, it has about so many steps, and at least so many rounds.
const SAMPLED_STEPS: usize = 4096;
const MIN_ROUNDS: usize = 8;

pub struct Walk {
    pub players: usize,
    /// The player who joins or leaves at each step.
    pub steps: Vec<usize>,
    /// In an exact walk, the weight of a coalition's gain by its size: s!·(p − s − 1)!/p!.
    weights: Vec<f64>,
}

impl Walk {
    /// Gray's code, or else rounds in which all join in a random order and then leave in it. Leaving is joining in the
    /// reverse order, so a round is exact for all but the interactions of three players or more. The seed is fixed.
    pub fn new(players: usize) -> Self {
        if players <= MAX_EXACT_PLAYERS {
            let weight = |size: usize| (0..size).fold(1.0, |own, k| own * (k + 1) as f64 / (players - 1 - k) as f64);
            let steps = (1..1_usize << players).map(|step| step.trailing_zeros() as usize).collect();
            return Self { players, steps, weights: (0..players).map(|size| weight(size) / players as f64).collect() };
        }
        let (random, mut order, mut steps) = (&mut generator(1), Vec::from_iter(0..players), Vec::new());
        for _ in 0..(SAMPLED_STEPS / (2 * players)).max(MIN_ROUNDS) {
            order.shuffle(random);
            steps.extend(order.iter().chain(&order));
        }
        Self { players, steps, weights: Vec::new() }
    }

    /// Each player's value and its standard error, from the `worths` at the start and after each step.
    pub fn values(&self, worths: &[f64]) -> Vec<[f64; 2]> {
        match self.players <= MAX_EXACT_PLAYERS {
            true => self.exact_values(worths),
            false => self.sampled_values(worths),
        }
    }

    fn exact_values(&self, worths: &[f64]) -> Vec<[f64; 2]> {
        let mut by_coalition = vec![0.0; worths.len()];
        worths.iter().enumerate().for_each(|(step, &worth)| by_coalition[step ^ (step >> 1)] = worth);
        let weight = |coalition: usize| self.weights.get(coalition.count_ones() as usize).copied().unwrap_or(0.0);
        let weights = Vec::from_iter((0..worths.len()).map(weight));
        let value = |player: usize| {
            let (half, mut sum) = (1 << player, 0.0);
            for (worths, weights) in by_coalition.chunks(2 * half).zip(weights.chunks(2 * half)) {
                sum += (0..half).map(|own| weights[own] * (worths[own + half] - worths[own])).sum::<f64>();
            }
            [sum, 0.0]
        };
        (0..self.players).map(value).collect()
    }

    fn sampled_values(&self, worths: &[f64]) -> Vec<[f64; 2]> {
        let (players, rounds) = (self.players, (self.steps.len() / (2 * self.players)) as f64);
        let mut sums = vec![[0.0; 2]; players];
        for first in (0..self.steps.len()).step_by(2 * players) {
            for step in first..first + players {
                let gain =
                    (worths[step + 1] - worths[step]).midpoint(worths[step + players] - worths[step + players + 1]);
                let own = &mut sums[self.steps[step]];
                *own = [own[0] + gain / rounds, own[1] + gain * gain / rounds];
            }
        }
        sums.iter().map(|&[mean, square]| [mean, ((square - mean * mean).max(0.0) / (rounds - 1.0)).sqrt()]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pair_shares_what_it_makes_together_whether_the_walk_is_exact_or_not() {
        for players in [3, 20] {
            let (walk, mut is_in, mut worths) = (Walk::new(players), vec![0.0; players], vec![0.0]);
            for &player in &walk.steps {
                is_in[player] = 1.0 - is_in[player];
                worths.push(is_in[0] + 6.0 * is_in[0] * is_in[2]);
            }
            let values = walk.values(&worths);
            assert!(values.iter().zip([4.0, 0.0, 3.0]).all(|(found, value)| (found[0] - value).abs() < 1e-12));
        }
    }
}
