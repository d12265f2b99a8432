//! One step of an active-set Newton method on the masses. An interval is *open* while its mass is free, and closed at
//! 0.

use super::equations::Equations;
use super::problem::{Edge, Problem, Term};
use crate::control::Control;
use crate::error::Result;

/// How often one step may open intervals again that it closed too early.
const MAX_REOPENINGS: usize = 20;
/// A row is starved by a step that leaves it less than this share of its probability.
const STARVED: f64 = 0.1;
/// What it is left with instead lies between these shares.
const FED: (f64, f64) = (1e-6, 0.5);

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
    let mut equations = Equations::merged(terms, &open);
    let places: Vec<usize> = (0..masses.len()).filter(|&index| open[index]).collect();
    let current: Vec<f64> = places.iter().map(|&index| masses[index]).collect();
    if !cautious {
        let added = |gap: usize| if current[gap] > 0.0 { (1.0 - gradient[places[gap]]) / current[gap] } else { 0.0 };
        equations.stiffen_lone_gaps(added);
    }
    let mut direction = vec![0.0; masses.len()];
    for (&index, change) in places.iter().zip(changes(&equations, &current, cautious, control)?) {
        direction[index] = change;
    }
    let step = Step::new(problem, probabilities, direction);
    if !cautious && step.growth.iter().any(|growth| 1.0 + growth < STARVED) {
        let fed = Step::new(problem, probabilities, fed_direction(problem, (masses, probabilities), &places, &step));
        if fed.gains_enough(problem, 1.0) {
            fed.take(masses, 1.0);
            return Ok(());
        }
    }
    // Armijo's backtracking. No row may lose all its probability, however light it is.
    let longest = (0.99 / step.growth.iter().fold(0.0, |loss: f64, growth| loss.max(-growth))).min(1.0);
    let mut lengths = (0..30).map(|halvings| longest * 0.5_f64.powi(halvings));
    if let Some(length) = lengths.find(|&length| step.gains_enough(problem, length)) {
        step.take(masses, length);
    }
    Ok(())
}

/// A change of the masses, which multiplies each row's probability by one plus its `growth`.
struct Step {
    direction: Vec<f64>,
    growth: Vec<f64>,
}

impl Step {
    fn new(problem: &Problem, probabilities: &[f64], direction: Vec<f64>) -> Self {
        let mut growth = problem.probabilities(&direction);
        growth.iter_mut().zip(probabilities).for_each(|(change, now)| *change /= now);
        Self { direction, growth }
    }

    fn gains_enough(&self, problem: &Problem, length: f64) -> bool {
        let (mut slope, mut loss) = (0.0, 0.0);
        for (edge, &growth) in problem.edges.iter().zip(&self.growth) {
            (slope, loss) = (slope + edge.weight * growth, loss + edge.weight * shortfall(length * growth));
        }
        loss <= 0.8 * length * (slope - self.direction.iter().sum::<f64>())
    }

    fn take(&self, masses: &mut [f64], length: f64) {
        for (mass, change) in masses.iter_mut().zip(&self.direction) {
            let moved = *mass + length * change;
            *mass = if moved > 1e-14 * *mass { moved } else { 0.0 };
        }
    }
}

/// The quadratic model does not see that a light row needs some mass, and a few of those would hold back the whole
/// step. Each gets w/(1 − g), at that of the open `places` where the gradient g of the other rows is highest.
fn fed_direction(
    problem: &Problem,
    (masses, probabilities): (&[f64], &[f64]),
    places: &[usize],
    step: &Step,
) -> Vec<f64> {
    let (growth, mut direction) = (&step.growth, step.direction.clone());
    let is_starved = |row: usize| 1.0 + growth[row] < STARVED;
    let after = |row: usize| if is_starved(row) { f64::INFINITY } else { probabilities[row] * (1.0 + growth[row]) };
    let gradient = problem.gradient(&Vec::from_iter((0..growth.len()).map(after)), &problem.edges);
    let mut starved = Vec::from_iter((0..growth.len()).filter(|&row| is_starved(row)));
    starved.sort_by_key(|&row| problem.edges[row].to - problem.edges[row].from);
    for row in starved {
        let Edge { from, to, weight } = problem.edges[row];
        let [first, end] = [from, to].map(|node| places.partition_point(|&place| place < node as usize));
        let covered = places[first..end].iter().copied();
        let left: f64 = covered.clone().map(|place| masses[place] + direction[place]).sum();
        if let Some(best) = covered.max_by(|&left, &right| gradient[left].total_cmp(&gradient[right])) {
            let share = (weight / (1.0 - gradient[best]).max(0.0) / probabilities[row]).clamp(FED.0, FED.1);
            direction[best] += (share * probabilities[row] - left).max(0.0);
        }
    }
    direction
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
        // The error of a rough solution can be what spoils a step, and would then do so in every round.
        let direction = equations.best_changes((masses, &changes), &open, !cautious && reopenings == 0, control)?;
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
        if cautious || reopenings == MAX_REOPENINGS || !open.contains(&false) || equations.gain(&changes) > 0.0 {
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

/// x − ln(1 + x).
fn shortfall(growth: f64) -> f64 {
    if growth.abs() < 0.01 {
        growth * growth * (0.5 - growth / 3.0)
    } else {
        growth - growth.ln_1p()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn improved(edges: &[(u32, u32, f64)], mut masses: Vec<f64>) -> Vec<f64> {
        let edges = edges.iter().map(|&(from, to, weight)| Edge { from, to, weight }).collect();
        let problem = Problem { edges, intervals: masses.len() };
        let probabilities = problem.probabilities(&masses);
        let gradient = problem.gradient(&probabilities, &problem.edges);
        improve(&problem, &mut masses, &probabilities, &gradient, false, &Control::default()).unwrap();
        masses
    }

    #[test]
    fn a_lone_mass_that_is_far_too_small_gets_near_its_maximum_in_one_step() {
        // The maximum is at 1e-6/(1e-6 + 0.5). Newton's own step would go to 1.2e-6.
        let masses = improved(&[(0, 1, 1e-6), (0, 2, 0.5 - 1e-6), (1, 2, 0.5)], vec![7e-7, 1.0 - 7e-7]);
        assert!((masses[0] / 2e-6 - 1.0).abs() < 0.01, "{masses:?}");
    }

    #[test]
    fn a_light_row_on_two_masses_keeps_what_it_needs_and_no_more() {
        let masses = improved(&[(0, 2, 1e-6), (1, 3, 0.5 - 1e-6), (2, 3, 0.5)], vec![0.01, 0.01, 0.98]);
        assert!(masses[0] == 0.0 && (masses[1] / 2e-6 - 1.0).abs() < 0.01, "{masses:?}");
    }
}
