//! One constrained Newton step on the masses.

use super::springs::{Spring, Springs};
use super::Problem;
use crate::control::Control;
use crate::error::Result;

/// Moves `masses` uphill. `probabilities` and `gradient` belong to them.
pub fn improve(
    problem: &Problem,
    masses: &mut [f64],
    probabilities: &[f64],
    gradient: &[f64],
    control: &Control,
) -> Result<()> {
    let open = candidates(masses, gradient);
    let springs = problem.edges.iter().zip(probabilities).map(|(edge, probability)| {
        let pull = edge.weight / probability;
        Spring { from: edge.from, to: edge.to, pull, stiffness: pull / probability }
    });
    let springs = Springs::merged(springs, &open);
    let places: Vec<usize> = (0..masses.len()).filter(|&index| open[index]).collect();
    let current: Vec<f64> = places.iter().map(|&index| masses[index]).collect();
    let mut direction = vec![0.0; masses.len()];
    for (&index, change) in places.iter().zip(changes(&springs, &current, control)?) {
        direction[index] = change;
    }
    advance(problem, masses, probabilities, &direction);
    Ok(())
}

/// The intervals with mass, and in each gap between them the one that most breaks the optimality condition.
fn candidates(masses: &[f64], gradient: &[f64]) -> Vec<bool> {
    let mut open: Vec<bool> = masses.iter().map(|&mass| mass > 0.0).collect();
    let mut first = 0;
    for gap in masses.split(|&mass| mass > 0.0) {
        let steepest = (first..first + gap.len()).max_by(|&left, &right| gradient[left].total_cmp(&gradient[right]));
        if let Some(index) = steepest.filter(|&index| gradient[index] > 1.0) {
            open[index] = true;
        }
        first += gap.len() + 1;
    }
    open
}

/// Changes that raise the quadratic model as far as closing intervals allows, and leave no mass negative.
///
/// Each round heads for the model's maximum over the open intervals, and closes those that it empties on the way.
fn changes(springs: &Springs, masses: &[f64], control: &Control) -> Result<Vec<f64>> {
    let (mut open, mut changes) = (vec![true; masses.len()], vec![0.0; masses.len()]);
    loop {
        let heading = springs.best_changes(&changes, &open, control)?;
        let room = |index: usize| (masses[index] + changes[index]) / -heading[index];
        let blocking: Vec<usize> =
            (0..masses.len()).filter(|&index| heading[index] < 0.0 && room(index) < 1.0).collect();
        let free_run = blocking.iter().map(|&index| room(index)).fold(1.0, f64::min);
        let moved = |length: f64| -> Vec<f64> {
            let clipped: Vec<f64> =
                (0..masses.len()).map(|index| (changes[index] + length * heading[index]).max(-masses[index])).collect();
            let surplus: f64 = clipped.iter().sum();
            clipped
                .iter()
                .zip(masses)
                .map(|(change, mass)| change - (mass + change) * (surplus / (1.0 + surplus)))
                .collect()
        };
        if blocking.is_empty() {
            return Ok(moved(1.0));
        }
        // Running past the first empty interval closes many in one round. It must gain; stopping there always does.
        let gained = springs.gain(&changes);
        let mut lengths = (0..8).map(|halvings| 0.5_f64.powi(halvings)).filter(|&length| length > free_run);
        let length = lengths.find(|&length| springs.gain(&moved(length)) > gained).unwrap_or(free_run);
        let mut next = moved(length);
        for index in blocking.into_iter().filter(|&index| room(index) <= length) {
            (open[index], next[index]) = (false, -masses[index]);
        }
        changes = next;
    }
}

/// Takes the longest step along `direction` that gains enough, if there is one.
fn advance(problem: &Problem, masses: &mut [f64], probabilities: &[f64], direction: &[f64]) {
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
