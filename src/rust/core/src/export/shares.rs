//! How the failures in a piece of time are shared among competing causes, without its event times.
//!
//! The baselines Λ of all causes run along a path, which is straight at each event time. For hazard ratios r, the share
//! of cause c is proportional to r_c·∫ exp(−r·Λ) dΛ_c. A few points of the path with weights stand for that integral at
//! any r. They are the pivots of a QR factorisation of exp(−r·Λ) over many r: an interpolative decomposition.
//! Their number depends on the tolerance, and not on the events.

use super::format::Node;
use crate::control::Control;
use crate::curve::incidence::failing_per_jump;
use crate::error::Result;
use crate::numeric::linalg::{add_scaled, dot};
use crate::numeric::random::generator;
use rand::Rng;

/// The hazards over one piece that are probed.
const LARGEST_HAZARD: f64 = 40.0;
const LEAST_HAZARD: f64 = 3e-3;
/// For each cause. With more causes there are more directions to probe.
const PROBES: usize = 250;
const CANDIDATES: usize = 80;

/// To five digits. A node need not lie on the path, and so its text may be short.
fn short(number: f64) -> f64 {
    format!("{number:.4e}").parse().unwrap_or(number)
}

pub struct Path<'a> {
    /// All causes' at one event time, and then at the next.
    jumps: &'a [f64],
    /// The baselines that a unit has come through before.
    passed: Vec<f64>,
    pub totals: Vec<f64>,
}

impl<'a> Path<'a> {
    pub fn new(jumps: &'a [f64], passed: Vec<f64>) -> Self {
        let totals = (0..passed.len()).map(|cause| jumps.iter().skip(cause).step_by(passed.len()).sum::<f64>() + 0.0);
        Self { jumps, totals: totals.collect(), passed }
    }

    fn steps(&self) -> impl Iterator<Item = &[f64]> {
        self.jumps.chunks(self.totals.len())
    }

    /// `values` over the totals, and 0 for a cause without events.
    fn relative<'b>(&'b self, values: &'b [f64]) -> impl Iterator<Item = f64> + 'b {
        values.iter().zip(&self.totals).map(|(value, &total)| if total > 0.0 { value / total } else { 0.0 })
    }

    /// ∫ exp(−r·Λ) dΛ_c for each cause.
    fn integrals(&self, ratios: &[f64]) -> Vec<f64> {
        let (mut sums, mut alive) = (vec![0.0; ratios.len()], 1.0);
        for step in self.steps() {
            let hazard = dot(ratios, step);
            let failing = failing_per_jump(hazard).0;
            add_scaled(&mut sums, alive * failing, step);
            alive *= 1.0 - failing * hazard;
        }
        sums
    }

    /// Points along the path. They lie closest at its start, where units of a high risk fail.
    fn candidates(&self, count: usize) -> Vec<Vec<f64>> {
        let length: f64 = self.relative(&self.totals).sum();
        let (mut points, mut at, mut walked) = (Vec::new(), vec![0.0; self.totals.len()], 0.0);
        for step in self.steps() {
            let own: f64 = self.relative(step).sum();
            let target = |point: usize| length * ((point as f64 + 0.5) / count as f64).powi(2);
            while target(points.len()) < walked + own {
                let mut point = at.clone();
                add_scaled(&mut point, (target(points.len()) - walked) / own, step);
                points.push(point.into_iter().map(short).collect());
            }
            add_scaled(&mut at, 1.0, step);
            walked += own;
        }
        points
    }

    /// Hazard ratios, each with the factor that turns an error of the relative integrals into one of a risk.
    fn probes(&self, count: usize, tolerance: f64) -> Vec<(Vec<f64>, f64)> {
        let mut random = generator(1);
        let probe = |_| {
            let power = 9.0 * random.random::<f64>().powi(2);
            let mix = Vec::from_iter(self.totals.iter().map(|_| (-power * random.random::<f64>()).exp()));
            let direction = Vec::from_iter(self.relative(&mix));
            let (hazard, before) = (dot(&direction, &self.totals), dot(&direction, &self.passed));
            let most = (LARGEST_HAZARD / hazard).min(-tolerance.ln() / before);
            let size = 1.2 * most * (LEAST_HAZARD / hazard / most).min(0.1).powf(random.random::<f64>().powf(1.5));
            (direction.iter().map(|own| own * size).collect(), size * hazard * (-size * before).exp())
        };
        (0..count).map(probe).collect()
    }
}

/// Without nodes, the shares are those of the hazards. That is exact for one cause, or one event time.
pub fn nodes(path: &Path, tolerance: f64, control: &Control) -> Result<Vec<Node>> {
    let causes = path.totals.iter().filter(|&&total| total > 0.0).count();
    if causes < 2 || path.steps().count() < 2 {
        return Ok(Vec::new());
    }
    let (points, probes) =
        (path.candidates(CANDIDATES * causes), path.probes(PROBES * causes * (causes - 1).min(4), tolerance));
    let column = |at: &Vec<f64>| probes.iter().map(|(ratios, scale)| scale * (-dot(ratios, at)).exp()).collect();
    let mut columns: Vec<Vec<f64>> = points.iter().map(column).collect();
    columns.resize(points.len() + path.totals.len(), Vec::new());
    for (ratios, scale) in &probes {
        control.check()?;
        let integrals = path.integrals(ratios);
        columns[points.len()..].iter_mut().zip(path.relative(&integrals)).for_each(|(own, x)| own.push(scale * x));
    }

    // Modified Gram and Schmidt. Each pivot has its row of R, which goes on over the targets.
    let mut rows: Vec<(usize, Vec<f64>)> = Vec::new();
    while rows.is_empty() || columns[points.len()..].iter().flatten().any(|gap| gap.abs() > tolerance) {
        let norms = columns[..points.len()].iter().map(|own| dot(own, own).sqrt()).enumerate();
        let Some((pivot, norm)) = norms.max_by(|left, right| left.1.total_cmp(&right.1)) else { break };
        if norm < 1e-3 * tolerance {
            break;
        }
        let axis = Vec::from_iter(columns[pivot].iter().map(|cell| cell / norm));
        let row = Vec::from_iter(columns.iter().map(|own| dot(own, &axis)));
        columns.iter_mut().zip(&row).for_each(|(own, along)| add_scaled(own, -along, &axis));
        columns[pivot].fill(0.0);
        rows.push((pivot, row));
    }
    let mut nodes: Vec<(usize, Node)> = Vec::new();
    for (pivot, row) in rows.iter().rev() {
        let weight = |(cause, total): (usize, &f64)| {
            let later: f64 = nodes.iter().map(|(other, node)| row[*other] * node.weights[cause]).sum();
            (total * row[points.len() + cause] - later) / row[*pivot]
        };
        let weights = path.totals.iter().enumerate().map(weight).collect();
        nodes.push((*pivot, Node { at: points[*pivot].clone(), weights }));
    }
    Ok(nodes.into_iter().map(|node| node.1).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_nodes_give_the_risks_of_any_number_of_events() {
        for (causes, events) in [(2, 2), (2, 3), (2, 30), (3, 300), (2, 3000), (4, 40)] {
            let (mut random, mut jumps) = (generator(7), vec![0.0; causes * events]);
            for (event, step) in jumps.chunks_mut(causes).enumerate() {
                let cause = if event < causes { event } else { (random.random::<f64>() * causes as f64) as usize };
                step[cause] = 1.0 / (2 * events - event) as f64;
            }
            let path = Path::new(&jumps, vec![0.0; causes]);
            let nodes = nodes(&path, 1e-8, &Control::default()).unwrap();
            assert!(nodes.len() <= 60 * causes, "{} nodes", nodes.len());
            for _ in 0..200 {
                let ratios = Vec::from_iter((0..causes).map(|_| (9.0 * random.random::<f64>() - 5.0).exp()));
                let (mut risk, mut alive) = (0.0, 1.0);
                for step in jumps.chunks(causes) {
                    let hazard = dot(&ratios, step);
                    risk += alive * -(-hazard).exp_m1() * ratios[0] * step[0] / hazard;
                    alive *= (-hazard).exp();
                }
                let found: f64 = nodes.iter().map(|node| node.weights[0] * (-dot(&ratios, &node.at)).exp()).sum();
                assert!((ratios[0] * found - risk).abs() < 3e-7, "{causes} {events} {}", ratios[0] * found - risk);
            }
        }
    }
}
