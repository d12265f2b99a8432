//! The Newton equations, which are those of springs between nodes on a line whose two ends are fixed.
//!
//! A node is a value of the distribution function. A row pulls its two nodes apart with w/P and resists with
//! w/P². Conjugate gradients solve this, preconditioned by the exact solution for the short springs.

use super::covering_sums;
use crate::control::Control;
use crate::error::Result;
use crate::exact_sum::ExactSum;
use ndarray::{Array1, Array2};

const MAX_ITERATIONS: usize = 500;
/// The share of its first energy at which the residual is small enough.
const TOLERANCE: f64 = 1e-12;
/// The factorisation may cost this many operations for each spring.
const WORK_PER_SPRING: usize = 64;

#[derive(Clone, Copy)]
pub struct Spring {
    pub from: u32,
    pub to: u32,
    pub pull: f64,
    pub stiffness: f64,
}

pub struct Springs {
    /// By rising `from`.
    springs: Vec<Spring>,
    last_node: usize,
}

impl Springs {
    /// Joins the nodes on either side of each gap that is not `open`, and then the springs that share both nodes.
    pub fn merged(springs: impl Iterator<Item = Spring>, open: &[bool]) -> Self {
        let mut node_of = vec![0; open.len() + 1];
        for (gap, &open) in open.iter().enumerate() {
            node_of[gap + 1] = node_of[gap] + u32::from(open);
        }
        let last_node = node_of[open.len()] as usize;
        let (mut merged, mut latest_to) = (Vec::<Spring>::new(), vec![usize::MAX; last_node + 1]);
        for spring in springs {
            let (from, to) = (node_of[spring.from as usize], node_of[spring.to as usize]);
            match merged.get_mut(latest_to[to as usize]).filter(|twin| twin.from == from) {
                Some(twin) => {
                    (twin.pull, twin.stiffness) = (twin.pull + spring.pull, twin.stiffness + spring.stiffness)
                }
                None if from < to => {
                    latest_to[to as usize] = merged.len();
                    merged.push(Spring { from, to, ..spring });
                }
                None => {}
            }
        }
        Self { springs: merged, last_node }
    }

    /// Each spring with its stretch, once the gaps have changed by `changes`.
    fn stretched(&self, changes: &[f64]) -> impl Iterator<Item = (Spring, f64)> + '_ {
        let moved = ExactSum::running(changes);
        self.springs.iter().map(move |spring| (*spring, moved[spring.to as usize].since(moved[spring.from as usize])))
    }

    /// What the quadratic model of the log-likelihood gains by `changes`.
    pub fn gain(&self, changes: &[f64]) -> f64 {
        self.stretched(changes)
            .map(|(spring, stretch)| stretch * (spring.pull - spring.stiffness * stretch / 2.0))
            .sum()
    }

    /// What the model gains for each unit of a further change to each gap, after `changes`.
    pub fn gradient(&self, changes: &[f64]) -> Vec<f64> {
        let pulls = self.relaxed(changes).map(|spring| (spring.from, spring.to, spring.pull));
        covering_sums(self.last_node, pulls)
    }

    /// The springs with the pull that `changes` leave them.
    fn relaxed(&self, changes: &[f64]) -> impl Iterator<Item = Spring> + '_ {
        self.stretched(changes)
            .map(|(spring, stretch)| Spring { pull: spring.pull - spring.stiffness * stretch, ..spring })
    }

    /// The further changes to the `open` gaps that gain most after `changes`.
    pub fn best_changes(&self, changes: &[f64], open: &[bool], control: &Control) -> Result<Vec<f64>> {
        let shifts = Self::merged(self.relaxed(changes), open).equilibrium(control)?;
        let mut growth = shifts.windows(2).map(|ends| ends[1] - ends[0]);
        Ok(open.iter().map(|&open| if open { growth.next().unwrap_or(0.0) } else { 0.0 }).collect())
    }

    /// How far each node moves.
    fn equilibrium(&self, control: &Control) -> Result<Vec<f64>> {
        let short = ShortSprings::new(self);
        let mut shifts = Array1::zeros(self.last_node + 1);
        let mut residual = self.forces(|spring| spring.pull);
        let mut direction = short.solve(&residual);
        let mut energy = residual.dot(&direction);
        let enough = TOLERANCE * energy;
        for _ in 0..MAX_ITERATIONS {
            control.check()?;
            let response = self
                .forces(|spring| spring.stiffness * (direction[spring.to as usize] - direction[spring.from as usize]));
            let length = energy / direction.dot(&response);
            if energy <= enough || !length.is_finite() {
                break;
            }
            shifts.scaled_add(length, &direction);
            residual.scaled_add(-length, &response);
            let solved = short.solve(&residual);
            let previous = std::mem::replace(&mut energy, residual.dot(&solved));
            direction = solved + direction * (energy / previous);
        }
        Ok(shifts.to_vec())
    }

    /// The force on each free node, given each spring's push.
    fn forces(&self, push: impl Fn(&Spring) -> f64) -> Array1<f64> {
        let mut forces = vec![0.0; self.last_node + 1];
        for spring in &self.springs {
            let push = push(spring);
            forces[spring.to as usize] += push;
            forces[spring.from as usize] -= push;
        }
        (forces[0], forces[self.last_node]) = (0.0, 0.0);
        forces.into()
    }
}

/// The banded LDLᵀ factors of the system in which each long spring ties both its nodes to the ground instead.
struct ShortSprings {
    /// The stiffness between each node and each of the next ones, once the nodes before it are eliminated.
    links: Array2<f64>,
    /// One over each node's whole stiffness, and 0 for a fixed node.
    give: Vec<f64>,
}

impl ShortSprings {
    fn new(system: &Springs) -> Self {
        let Springs { springs, last_node } = system;
        let span = |spring: &Spring| (spring.to - spring.from) as usize;
        let is_free = |spring: &&Spring| spring.from > 0 && (spring.to as usize) < *last_node;
        let affordable = (WORK_PER_SPRING * springs.len() / (last_node + 1)).isqrt();
        let band = springs.iter().filter(is_free).map(span).max().unwrap_or(0).min(affordable).max(1);

        let (mut links, mut ground) = (vec![0.0; (last_node + 1) * band], vec![0.0; last_node + 1]);
        for spring in springs {
            if is_free(&spring) && span(spring) <= band {
                links[spring.from as usize * band + span(spring) - 1] += spring.stiffness;
            } else {
                ground[spring.from as usize] += spring.stiffness;
                ground[spring.to as usize] += spring.stiffness;
            }
        }
        // Keeping the ground apart from the links makes every sum one of positive terms.
        let mut give = vec![0.0; last_node + 1];
        for node in 1..*last_node {
            let (own, later) = links[node * band..].split_at_mut(band);
            let whole = ground[node] + own.iter().sum::<f64>();
            give[node] = if whole > 0.0 { 1.0 / whole } else { 0.0 };
            for (offset, (link, next)) in own.iter().zip(later.chunks_mut(band)).enumerate() {
                let share = link * give[node];
                ground[node + 1 + offset] += share * ground[node];
                next.iter_mut().zip(&own[offset + 1..]).for_each(|(next, farther)| *next += share * farther);
            }
        }
        Self { links: Array2::from_shape_vec((last_node + 1, band), links).expect("a row for each node"), give }
    }

    fn solve(&self, forces: &Array1<f64>) -> Array1<f64> {
        let mut values = forces.to_vec();
        for (node, links) in self.links.rows().into_iter().enumerate() {
            let passed_on = values[node] * self.give[node];
            values[node + 1..].iter_mut().zip(links).for_each(|(value, link)| *value += link * passed_on);
        }
        for node in (0..values.len()).rev() {
            let dragged: f64 =
                values[node + 1..].iter().zip(self.links.row(node)).map(|(value, link)| value * link).sum();
            values[node] = (values[node] + dragged) * self.give[node];
        }
        values.into()
    }
}
