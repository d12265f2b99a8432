//! The weighted nonparametric maximum likelihood estimate from intervals (Turnbull, 1976).
//!
//! The masses on m innermost intervals are the gaps between m + 1 nodes, and a row is an edge between two nodes.
//! Every pass is linear in the rows: there is no matrix of rows by intervals.

mod active_set;
mod equations;
pub(super) mod innermost;
mod preconditioner;
pub(super) mod problem;

use crate::control::Control;
use crate::error::Result;
use equations::Equations;
use problem::{Edge, Problem, Term, MANY_EDGES};

/// A solution is optimal when no interval's Σ w/P exceeds Σ w by more than this share.
const OPTIMAL: f64 = 1e-6;
/// Newton's method reaches this in a step or two more, which settles the masses where the likelihood is flat.
const POLISHED: f64 = 1e-10;
const POLISHING_STEPS: usize = 3;
/// EM steps are cheap, and a few of them bring the masses to the right size before Newton's first.
const FIRST_EM_STEPS: usize = 5;
/// Steps that close all negative masses at once solve nearly every problem well within this many, but can cycle.
const GREEDY_STEPS: usize = 50;
/// So near the maximum, no mass is wrong by a large factor.
const NEAR: f64 = 1e-3;
const MAX_ITERATIONS: usize = 500;
const MAX_REDUCED_PROBLEMS: usize = 30;

pub(crate) struct Solution {
    pub masses: Vec<f64>,
    pub optimal: bool,
}

/// Maximises Σ w·ln P. `near` has masses from which to start, or is empty.
pub(crate) fn solve(problem: &Problem, near: &[f64], control: &Control) -> Result<Solution> {
    let mut masses = problem.first_guess();
    if !near.is_empty()
        && excess(&problem.gradient(&problem.probabilities(&masses), &problem.edges)) > POLISHED
        && problem.probabilities(near).iter().all(|&probability| probability > 0.0)
    {
        masses = near.to_vec();
    }
    if problem.edges.len() >= MANY_EDGES {
        // Among many exact rows, each with its own mass, no problem is smaller and the likelihood is nowhere flat.
        if 4 * masses.iter().filter(|&&mass| mass > 0.0).count() > problem.edges.len() {
            return maximise(&problem.tiled(), masses, FIRST_EM_STEPS, OPTIMAL / 10.0, control);
        }
        solve_reduced(problem, &mut masses, control)?;
    }
    maximise(problem, masses, FIRST_EM_STEPS, POLISHED, control)
}

/// Solves ever better problems on a few of the intervals, in which most rows merge with others.
fn solve_reduced(problem: &Problem, masses: &mut [f64], control: &Control) -> Result<()> {
    for _ in 0..MAX_REDUCED_PROBLEMS {
        let gradient = problem.gradient(&problem.probabilities(masses), &problem.edges);
        let mut open: Vec<bool> = masses.iter().map(|&mass| mass > 0.0).collect();
        active_set::open_steepest(&mut open, &gradient, 1.0 + POLISHED);
        let places: Vec<usize> = (0..masses.len()).filter(|&index| open[index]).collect();
        let term = |edge: &Edge| Term { from: edge.from, to: edge.to, slope: edge.weight, curvature: 0.0 };
        if excess(&gradient) <= POLISHED {
            break;
        }
        let few = Equations::merged(problem.edges.iter().map(term), &open).into_problem();
        if 2 * few.edges.len() > problem.edges.len() {
            break;
        }
        let goal = (0.05 * excess(&gradient)).powi(2).clamp(POLISHED, 0.01);
        let found = maximise(&few, places.iter().map(|&index| masses[index]).collect(), 0, goal, control)?;
        places.iter().zip(found.masses).for_each(|(&index, mass)| masses[index] = mass);
    }
    Ok(())
}

/// Goes from `masses`, first by some `em_steps`, until no interval's Σ w/P exceeds Σ w by the share `goal`.
fn maximise(
    problem: &Problem,
    mut masses: Vec<f64>,
    em_steps: usize,
    goal: f64,
    control: &Control,
) -> Result<Solution> {
    let (mut iterations, mut polishing) = (0, 0);
    loop {
        control.check()?;
        let probabilities = problem.probabilities(&masses);
        let mut gradient = problem.gradient(&probabilities, &problem.edges);
        let excess = excess(&gradient);
        polishing += usize::from(excess <= OPTIMAL && iterations >= em_steps);
        let is_done = excess <= goal || (excess <= OPTIMAL && polishing > POLISHING_STEPS);
        if is_done || iterations == MAX_ITERATIONS {
            return Ok(Solution { masses, optimal: excess <= OPTIMAL });
        }
        let (is_newton, is_cautious) = (iterations >= em_steps, iterations >= GREEDY_STEPS);
        iterations += 1;
        if is_newton {
            active_set::improve(problem, &mut masses, &probabilities, &gradient, is_cautious, control)?;
            if excess <= NEAR && !is_cautious {
                let total: f64 = masses.iter().sum();
                masses.iter_mut().for_each(|mass| *mass /= total);
                continue;
            }
            gradient = problem.gradient(&problem.probabilities(&masses), &problem.edges);
        }
        // An EM step, which corrects a mass that is wrong by a large factor where Newton's would only double it.
        masses.iter_mut().zip(gradient).for_each(|(mass, gradient)| *mass *= gradient.max(f64::EPSILON));
    }
}

fn excess(gradient: &[f64]) -> f64 {
    gradient.iter().map(|&gradient| if gradient.is_nan() { f64::INFINITY } else { gradient - 1.0 }).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::innermost::{left_order, Innermost};
    use super::*;
    use crate::numeric::random::generator;
    use rand::Rng;

    #[test]
    fn a_self_consistent_start_is_left_for_the_maximum() {
        let edge = |from, to, rows: f64| Edge { from, to, weight: rows / 6.0 };
        let problem =
            Problem { edges: vec![edge(0, 1, 1.0), edge(0, 2, 2.0), edge(1, 3, 2.0), edge(2, 3, 1.0)], intervals: 3 };
        let solution = solve(&problem, &[0.5, 0.0, 0.5], &Control::default()).unwrap();
        assert!(solution.masses.iter().all(|mass| (mass - 1.0 / 3.0).abs() < 1e-9));
    }

    #[test]
    fn random_problems_with_uneven_weights_reach_the_optimality_condition() {
        // The last two cycle under greedy steps.
        for seed in (0..300).chain([27_500, 45_329]) {
            let mut random = generator(seed);
            let rows = if (297..300).contains(&seed) { MANY_EDGES + 5000 } else { random.random_range(1..400) };
            let (width, exact) = (10_f64.powf(random.random_range(-2.5..0.5)), f64::from(seed as u32 % 3) / 4.0);
            let mut ends: Vec<(f64, f64)> = (0..rows)
                .map(|_| {
                    let left: f64 = random.random();
                    (left, left + if random.random_bool(exact) { 0.0 } else { width * random.random::<f64>() })
                })
                .collect();
            ends.sort_by(|left, right| left.1.total_cmp(&right.1));
            let (left, right): (Vec<f64>, Vec<f64>) = ends.into_iter().unzip();
            let weights: Vec<f64> = (0..rows).map(|_| 1e-8_f64.powf(random.random())).collect();
            let problem = Innermost::new(&left, &right, &left_order(&left, &right), &weights).problem;
            let Solution { masses, optimal } = solve(&problem, &[], &Control::default()).unwrap();
            assert!(optimal && (masses.iter().sum::<f64>() - 1.0).abs() < 1e-12, "seed {seed}");
            let mut direct = vec![0.0; masses.len()];
            for edge in &problem.edges {
                let covered = edge.from as usize..edge.to as usize;
                let probability: f64 = masses[covered.clone()].iter().sum();
                direct[covered].iter_mut().for_each(|sum| *sum += edge.weight / probability);
            }
            assert!(direct.iter().all(|&sum| sum <= 1.0 + OPTIMAL), "seed {seed}");
        }
    }
}
