//! The Newton equations of the log-likelihood Σ w·ln P, in the values of the distribution function at the nodes.
//!
//! A row's probability P is the gap between two nodes, and its term has the slope w/P and the curvature w/P² in that
//! gap. Conjugate gradients solve the equations, with the help of `preconditioner`.

use super::preconditioner::Preconditioner;
use super::problem::{covering_sums, net_sums, Edge, Problem, Term, MANY_EDGES};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{add_scaled, dot};

const MAX_ITERATIONS: usize = 500;
/// The share of its first energy at which the residual is small enough.
const TOLERANCE: f64 = 1e-12;
/// The same for a greedy step on many terms, where more steps cost less than more exact ones.
const ROUGH_TOLERANCE: f64 = 1e-4;
/// A lone gap's curvature is lowered to at most this share.
const LEAST_STIFFNESS: f64 = 0.1;

pub struct Equations {
    terms: Vec<Term>,
    last_node: usize,
}

impl Equations {
    /// Joins the nodes on either side of each gap that is not `open`, and then the terms that share both nodes.
    pub fn merged(terms: impl Iterator<Item = Term>, open: &[bool]) -> Self {
        let mut node_of = vec![0; open.len() + 1];
        for (gap, &open) in open.iter().enumerate() {
            node_of[gap + 1] = node_of[gap] + u32::from(open);
        }
        let last_node = node_of[open.len()] as usize;
        let (mut merged, mut latest_to) =
            (Vec::<Term>::with_capacity(terms.size_hint().0), vec![u32::MAX; last_node + 1]);
        for term in terms {
            let (from, to) = (node_of[term.from as usize], node_of[term.to as usize]);
            match merged.get_mut(latest_to[to as usize] as usize).filter(|twin| twin.from == from) {
                Some(twin) => (twin.slope, twin.curvature) = (twin.slope + term.slope, twin.curvature + term.curvature),
                None if from < to => {
                    latest_to[to as usize] = merged.len() as u32;
                    merged.push(Term { from, to, ..term });
                }
                None => {}
            }
        }
        Self { terms: merged, last_node }
    }

    /// A row that rests on one mass p adds w·ln p, which Newton's method overshoots from above and creeps up to from
    /// below. With the curvature raised by (1 − gradient)/p, which `added` gives for each gap, it lands on the maximum.
    pub fn stiffen_lone_gaps(&mut self, added: impl Fn(usize) -> f64) {
        for term in self.terms.iter_mut().filter(|term| term.to == term.from + 1) {
            term.curvature = (term.curvature + added(term.from as usize)).max(LEAST_STIFFNESS * term.curvature);
        }
    }

    /// The problem whose weights are the terms' slopes.
    pub fn into_problem(self) -> Problem {
        let edge = |term: &Term| Edge { from: term.from, to: term.to, weight: term.slope };
        Problem { edges: self.terms.iter().map(edge).collect(), intervals: self.last_node }
    }

    /// Each term with the growth of its probability, once the gaps have changed by `changes`.
    fn with_growth(&self, changes: &[f64]) -> impl Iterator<Item = (Term, f64)> + '_ {
        let moved = ExactSum::running(changes);
        self.terms.iter().map(move |term| (*term, moved[term.to as usize].since(moved[term.from as usize])))
    }

    /// What the quadratic model of the log-likelihood gains by `changes`.
    pub fn gain(&self, changes: &[f64]) -> f64 {
        self.with_growth(changes).map(|(term, growth)| growth * (term.slope - term.curvature * growth / 2.0)).sum()
    }

    /// What the model gains for each unit of a further change to each gap, after `changes`.
    pub fn gradient(&self, changes: &[f64]) -> Vec<f64> {
        let terms = Vec::from_iter(self.after(changes));
        covering_sums(self.last_node, terms.len(), |own| (terms[own].from, terms[own].to, terms[own].slope))
    }

    /// The terms with the slope that `changes` leave them.
    fn after(&self, changes: &[f64]) -> impl Iterator<Item = Term> + '_ {
        self.with_growth(changes).map(|(term, growth)| Term { slope: term.slope - term.curvature * growth, ..term })
    }

    /// The further changes to the `open` gaps between these `masses` that gain most after `changes`.
    pub fn best_changes(
        &self,
        (masses, changes): (&[f64], &[f64]),
        open: &[bool],
        may_be_rough: bool,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let tolerance = if may_be_rough && self.terms.len() >= MANY_EDGES { ROUGH_TOLERANCE } else { TOLERANCE };
        let shifts = if open.iter().zip(changes).all(|(&open, &change)| open && change == 0.0) {
            self.solve(masses, tolerance, control)?
        } else {
            let masses = Vec::from_iter((0..masses.len()).filter(|&gap| open[gap]).map(|gap| masses[gap]));
            Self::merged(self.after(changes), open).solve(&masses, tolerance, control)?
        };
        let mut growth = shifts.windows(2).map(|ends| ends[1] - ends[0]);
        Ok(open.iter().map(|&open| if open { growth.next().unwrap_or(0.0) } else { 0.0 }).collect())
    }

    /// How far each node moves.
    fn solve(&self, masses: &[f64], tolerance: f64, control: &Control) -> Result<Vec<f64>> {
        let nearby = Preconditioner::new(&self.terms, masses);
        let [mut shifts, mut direction] = [(); 2].map(|()| vec![0.0; self.last_node + 1]);
        let mut residual = self.by_node(|term| term.slope);
        nearby.solve(&residual, &mut direction);
        let mut energy = dot(&residual, &direction);
        let enough = tolerance * energy;
        for _ in 0..MAX_ITERATIONS {
            control.check()?;
            if energy <= enough {
                break;
            }
            let response = |term: &Term| term.curvature * (direction[term.to as usize] - direction[term.from as usize]);
            let mut scratch = self.by_node(response);
            let length = energy / dot(&direction, &scratch);
            if !length.is_finite() {
                break;
            }
            add_scaled(&mut shifts, length, &direction);
            add_scaled(&mut residual, -length, &scratch);
            nearby.solve(&residual, &mut scratch);
            let previous = std::mem::replace(&mut energy, dot(&residual, &scratch));
            direction.iter_mut().zip(&scratch).for_each(|(own, solved)| *own = solved + *own * (energy / previous));
        }
        Ok(shifts)
    }

    /// For each free node, the `value` of the terms that end there, less that of those that begin there.
    fn by_node(&self, value: impl Fn(&Term) -> f64 + Sync) -> Vec<f64> {
        let term = |own: usize| (self.terms[own].to, self.terms[own].from, value(&self.terms[own]));
        let mut sums = net_sums(self.last_node + 1, self.terms.len(), term);
        (sums[0], sums[self.last_node]) = (0.0, 0.0);
        sums
    }
}
