//! One step of an active-set Newton method on the masses. An interval is *open* while its mass is free, and closed at
//! 0.

use super::equations::{Equations, Term};
use super::problem::Problem;
use crate::control::Control;
use crate::error::Result;

/// How often one step may open intervals again that it closed too early.
const MAX_REOPENINGS: usize = 20;

/// Moves `masses` uphill. `probabilities` and `gradient` belong to them.
pub fn improve(
    problem: &Problem,
    masses: &mut [f64],
    probabilities: &[f64],
    gradient: &[f64],
    cautious: bool,
    control: &Control,
) -> Result<()> {
    let mut open: Vec<bool> = masses.iter().map(|&mass| mass > 0.0).collect();
    open_steepest(&mut open, gradient, 1.0);
    let terms = problem.edges.iter().zip(probabilities).map(|(edge, probability)| {
        let slope = edge.weight / probability;
        Term { from: edge.from, to: edge.to, slope, curvature: slope / probability }
    });
    let equations = Equations::merged(terms, &open);
    let places: Vec<usize> = (0..masses.len()).filter(|&index| open[index]).collect();
    let current: Vec<f64> = places.iter().map(|&index| masses[index]).collect();
    let mut direction = vec![0.0; masses.len()];
    for (&index, change) in places.iter().zip(changes(&equations, &current, cautious, control)?) {
        direction[index] = change;
    }
    line_search(problem, masses, probabilities, &direction);
    Ok(())
}

/// In each run of closed intervals, opens the one whose `gradient` is most above `level`. False if there is none.
pub fn open_steepest(open: &mut [bool], gradient: &[f64], level: f64) -> bool {
    let (mut first, mut has_opened) = (0, false);
    for run in open.split_mut(|&open| open) {
        let slopes = gradient[first..first + run.len()].iter().enumerate();
        if let Some((index, _)) =
            slopes.filter(|(_, &slope)| slope > level).max_by(|left, right| left.1.total_cmp(right.1))
        {
            (run[index], has_opened) = (true, true);
        }
        first += run.len() + 1;
    }
    has_opened
}

/// Changes that raise the quadratic model, and leave no mass negative.
///
/// Each round goes to the model's maximum over the open intervals, and closes all that are negative there. Closing
/// only the first that empties on the way is `cautious`: sure to gain, but hundreds of rounds under uneven weights.
fn changes(equations: &Equations, masses: &[f64], cautious: bool, control: &Control) -> Result<Vec<f64>> {
    let (mut open, mut changes, mut reopenings) = (vec![true; masses.len()], vec![0.0; masses.len()], 0);
    loop {
        let direction = equations.best_changes(&changes, &open, !cautious, control)?;
        let room = |index: usize| (masses[index] + changes[index]) / -direction[index];
        let emptied: Vec<(usize, f64)> = (0..masses.len())
            .filter(|&index| direction[index] < 0.0 && room(index) < 1.0)
            .map(|index| (index, room(index)))
            .collect();
        let length = if cautious { emptied.iter().map(|(_, room)| *room).fold(1.0, f64::min) } else { 1.0 };
        if cautious || emptied.is_empty() {
            changes.iter_mut().zip(direction).for_each(|(change, direction)| *change += length * direction);
        } else {
            // Undoing a long step would leave an error as large as the short one that is wanted near the maximum.
            changes.iter_mut().zip(&open).filter(|(_, &open)| open).for_each(|(change, _)| *change = 0.0);
        }
        for &(index, _) in emptied.iter().filter(|(_, room)| *room <= length) {
            (open[index], changes[index]) = (false, -masses[index]);
        }
        if !emptied.is_empty() {
            let surplus: f64 = changes.iter().sum();
            for (change, mass) in changes.iter_mut().zip(masses) {
                *change -= (mass + *change) * (surplus / (1.0 + surplus));
            }
            continue;
        }
        if cautious || reopenings == MAX_REOPENINGS || equations.gain(&changes) > 0.0 {
            return Ok(changes);
        }
        let gradient = equations.gradient(&changes);
        let level =
            gradient.iter().zip(masses).zip(&changes).map(|((slope, mass), change)| slope * (mass + change)).sum();
        if !open_steepest(&mut open, &gradient, level) {
            return Ok(changes);
        }
        reopenings += 1;
    }
}

/// Armijo's backtracking: takes the longest step along `direction` that gains enough, if there is one.
fn line_search(problem: &Problem, masses: &mut [f64], probabilities: &[f64], direction: &[f64]) {
    let growth: Vec<f64> =
        problem.probabilities(direction).iter().zip(probabilities).map(|(change, now)| change / now).collect();
    let weighted = |term: &dyn Fn(f64) -> f64| -> f64 {
        problem.edges.iter().zip(&growth).map(|(edge, &growth)| edge.weight * term(growth)).sum()
    };
    let slope = weighted(&|growth| growth) - direction.iter().sum::<f64>();
    // No row may lose all its probability, however light it is.
    let steepest_loss = growth.iter().fold(0.0, |loss: f64, growth| loss.max(-growth));
    let mut length = (0.99 / steepest_loss).min(1.0);
    for _ in 0..30 {
        let curvature_loss = weighted(&|growth| length * growth - (length * growth).ln_1p());
        if curvature_loss <= 0.8 * length * slope {
            for (mass, change) in masses.iter_mut().zip(direction) {
                let moved = *mass + length * change;
                *mass = if moved > 1e-14 * *mass { moved } else { 0.0 };
            }
            return;
        }
        length /= 2.0;
    }
}
