//! The Newton equations of the log-likelihood Σ w·ln P, in the values of the distribution function at the nodes.
//!
//! A row's probability P is the gap between two nodes, and its term has the slope w/P and the curvature w/P² in that
//! gap. Conjugate gradients solve the equations, preconditioned by the exact solution for the terms whose nodes are
//! near each other.

use super::problem::{covering_sums, Edge, Problem, MANY_EDGES};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{add_scaled, dot};

const MAX_ITERATIONS: usize = 500;
/// The share of its first energy at which the residual is small enough.
const TOLERANCE: f64 = 1e-12;
/// The same for a greedy step on many terms, where more steps cost less than more exact ones.
const ROUGH_TOLERANCE: f64 = 1e-4;
/// The factorisation may cost this many operations for each term.
const WORK_PER_TERM: usize = 64;

/// The rows that share two nodes.
#[derive(Clone, Copy)]
pub struct Term {
    pub from: u32,
    pub to: u32,
    pub slope: f64,
    pub curvature: f64,
}

pub struct Equations {
    /// By rising `from`.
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
        let slopes = self.after(changes).map(|term| (term.from, term.to, term.slope));
        covering_sums(self.last_node, slopes)
    }

    /// The terms with the slope that `changes` leave them.
    fn after(&self, changes: &[f64]) -> impl Iterator<Item = Term> + '_ {
        self.with_growth(changes).map(|(term, growth)| Term { slope: term.slope - term.curvature * growth, ..term })
    }

    /// The further changes to the `open` gaps that gain most after `changes`.
    pub fn best_changes(&self, changes: &[f64], open: &[bool], is_greedy: bool, control: &Control) -> Result<Vec<f64>> {
        let tolerance = if is_greedy && self.terms.len() >= MANY_EDGES { ROUGH_TOLERANCE } else { TOLERANCE };
        let shifts = Self::merged(self.after(changes), open).solve(tolerance, control)?;
        let mut growth = shifts.windows(2).map(|ends| ends[1] - ends[0]);
        Ok(open.iter().map(|&open| if open { growth.next().unwrap_or(0.0) } else { 0.0 }).collect())
    }

    /// How far each node moves.
    fn solve(&self, tolerance: f64, control: &Control) -> Result<Vec<f64>> {
        let short = BandedPart::new(self);
        let [mut shifts, mut residual, mut direction, mut scratch] = [(); 4].map(|()| vec![0.0; self.last_node + 1]);
        self.by_node(|term| term.slope, &mut residual);
        short.solve(&residual, &mut direction);
        let mut energy = dot(&residual, &direction);
        let enough = tolerance * energy;
        for _ in 0..MAX_ITERATIONS {
            control.check()?;
            if energy <= enough {
                break;
            }
            let response = |term: &Term| term.curvature * (direction[term.to as usize] - direction[term.from as usize]);
            self.by_node(response, &mut scratch);
            let length = energy / dot(&direction, &scratch);
            if !length.is_finite() {
                break;
            }
            add_scaled(&mut shifts, length, &direction);
            add_scaled(&mut residual, -length, &scratch);
            short.solve(&residual, &mut scratch);
            let previous = std::mem::replace(&mut energy, dot(&residual, &scratch));
            direction.iter_mut().zip(&scratch).for_each(|(own, solved)| *own = solved + *own * (energy / previous));
        }
        Ok(shifts)
    }

    /// For each free node, the `value` of the terms that end there, less that of those that begin there.
    fn by_node(&self, value: impl Fn(&Term) -> f64, by_node: &mut [f64]) {
        by_node.fill(0.0);
        for term in &self.terms {
            let value = value(term);
            by_node[term.to as usize] += value;
            by_node[term.from as usize] -= value;
        }
        (by_node[0], by_node[self.last_node]) = (0.0, 0.0);
    }
}

/// The banded LDLᵀ factors of the system in which a term with distant nodes adds only to the diagonal.
struct BandedPart {
    band: usize,
    /// The curvature between each node and each of the next `band`, once the nodes before it are eliminated.
    links: Vec<f64>,
    /// One over each node's whole curvature, and 0 for a fixed node.
    inverse_pivots: Vec<f64>,
}

impl BandedPart {
    fn new(system: &Equations) -> Self {
        let Equations { terms, last_node } = system;
        let span = |term: &Term| (term.to - term.from) as usize;
        let is_free = |term: &&Term| term.from > 0 && (term.to as usize) < *last_node;
        let affordable = (WORK_PER_TERM * terms.len() / (last_node + 1)).isqrt();
        let band = terms.iter().filter(is_free).map(span).max().unwrap_or(0).min(affordable).max(1);
        // Among many exact rows, nearly all other terms are too long for any band.
        let within = terms.iter().filter(|term| (2..=band).contains(&span(term))).count();
        let band = if terms.len() >= MANY_EDGES && 50 * within < terms.len() { 1 } else { band };

        let (mut links, mut diagonal) = (vec![0.0; (last_node + 1) * band], vec![0.0; last_node + 1]);
        for term in terms {
            if is_free(&term) && span(term) <= band {
                links[term.from as usize * band + span(term) - 1] += term.curvature;
            } else {
                diagonal[term.from as usize] += term.curvature;
                diagonal[term.to as usize] += term.curvature;
            }
        }
        // Keeping the diagonal apart from the links makes every sum one of positive terms.
        let mut inverse_pivots = vec![0.0; last_node + 1];
        for node in 1..*last_node {
            let (own, later) = links[node * band..].split_at_mut(band);
            let whole = diagonal[node] + own.iter().sum::<f64>();
            inverse_pivots[node] = if whole > 0.0 { 1.0 / whole } else { 0.0 };
            for (offset, (link, next)) in own.iter().zip(later.chunks_mut(band)).enumerate() {
                let share = link * inverse_pivots[node];
                diagonal[node + 1 + offset] += share * diagonal[node];
                next.iter_mut().zip(&own[offset + 1..]).for_each(|(next, farther)| *next += share * farther);
            }
        }
        Self { band, links, inverse_pivots }
    }

    fn solve(&self, by_node: &[f64], values: &mut [f64]) {
        values.copy_from_slice(by_node);
        if self.band == 1 {
            return self.solve_chain(values);
        }
        for (node, links) in self.links.chunks_exact(self.band).enumerate() {
            let passed_on = values[node] * self.inverse_pivots[node];
            values[node + 1..].iter_mut().zip(links).for_each(|(value, link)| *value += link * passed_on);
        }
        for (node, links) in self.links.chunks_exact(self.band).enumerate().rev() {
            let from_later: f64 = values[node + 1..].iter().zip(links).map(|(value, link)| value * link).sum();
            values[node] = (values[node] + from_later) * self.inverse_pivots[node];
        }
    }

    /// The same for a band of 1, where what is passed on can stay in a register.
    fn solve_chain(&self, values: &mut [f64]) {
        let (factors, mut passed_on) = (self.links.iter().zip(&self.inverse_pivots), 0.0);
        for (value, (link, inverse)) in values.iter_mut().zip(factors.clone()) {
            *value += passed_on;
            passed_on = link * inverse * *value;
        }
        let mut later = 0.0;
        for (value, (link, inverse)) in values.iter_mut().zip(factors).rev() {
            later = *value * inverse + link * inverse * later;
            *value = later;
        }
    }
}
