//! The baseline's jumps λ ≥ 0 for given coefficients: the maximum of Σ w·ln(1 − exp(−D)) − costs·λ, with D linear in λ.
//!
//! That is concave. Newton's method would stop at the boundary (Yu, section 5.3), so this is an active-set method: each
//! step solves its quadratic under λ ≥ 0, on the positive jumps and those others whose gradient is steepest.

use crate::control::Control;
use crate::error::Result;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{add_scaled, dot, Cholesky};
use ndarray::{s, Array2, ArrayView1, Axis};

const MAX_ITERATIONS: usize = 200;
const MAX_HALVINGS: i32 = 40;
/// At the maximum, no jump's gradient is more than this share of its cost.
const OPTIMAL: f64 = 1e-7;
/// The jumps' matrix is formed while it has so many cells for each row, within these sizes. More jumps than that mean
/// exact or narrow rows, which suit conjugate gradients.
const CELLS_PER_ROW: usize = 30;
const DENSE_JUMPS: (usize, usize) = (400, 3000);
const SINGULAR: f64 = 1e-14;

/// The first derivative of ln(1 − exp(−D)), and the second with its sign turned. Both are 0 for a row without failure.
#[inline]
pub fn slope(hazard: f64) -> (f64, f64) {
    let first = if hazard > 0.0 { hazard.exp_m1().recip() } else { 0.0 };
    (first, first * (1.0 + first))
}

/// A part of a row's D: `rate` times the sum of the jumps `from..to`.
#[derive(Clone, Copy)]
pub struct Term {
    pub from: usize,
    pub to: usize,
    pub rate: f64,
}

pub struct Problem {
    pub costs: Vec<f64>,
    /// A gamma prior adds this times ln λ for each jump.
    prior_events: f64,
    weights: Vec<f64>,
    ends: Vec<usize>,
    terms: Vec<Term>,
}

impl Problem {
    pub fn new(prior_events: f64) -> Self {
        Self { costs: Vec::new(), prior_events, weights: Vec::new(), ends: vec![0], terms: Vec::new() }
    }

    pub fn push(&mut self, weight: f64, terms: impl Iterator<Item = Term>) {
        self.terms.extend(terms);
        if self.ends.last() != Some(&self.terms.len()) {
            self.ends.push(self.terms.len());
            self.weights.push(weight);
        }
    }

    fn rows(&self) -> impl Iterator<Item = &[Term]> {
        self.ends.windows(2).map(|ends| &self.terms[ends[0]..ends[1]])
    }

    /// Each row's D.
    fn hazards(&self, jumps: &[f64]) -> Vec<f64> {
        let sums = ExactSum::running(jumps);
        self.rows().map(|row| row.iter().map(|term| term.rate * sums[term.to].since(sums[term.from])).sum()).collect()
    }

    /// For each jump, the sum over the rows of their `factors` times D's derivative.
    fn gather(&self, factors: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut steps = vec![0.0; self.costs.len() + 1];
        for (row, factor) in self.rows().zip(factors) {
            for term in row {
                steps[term.from] += factor * term.rate;
                steps[term.to] -= factor * term.rate;
            }
        }
        ExactSum::running(&steps[..self.costs.len()])[1..].iter().map(|sum| sum.value()).collect()
    }

    fn value(&self, jumps: &[f64]) -> f64 {
        let failing = self.hazards(jumps).into_iter().map(|hazard| (-(-hazard).exp_m1()).ln());
        let prior = jumps.iter().filter(|_| self.prior_events > 0.0).map(|jump| self.prior_events * jump.ln());
        let value = failing.zip(&self.weights).map(|(term, weight)| term * weight).chain(prior).sum::<f64>();
        Some(value - dot(&self.costs, jumps)).filter(|value| !value.is_nan()).unwrap_or(f64::NEG_INFINITY)
    }

    fn gradient(&self, jumps: &[f64]) -> Vec<f64> {
        let hazards = self.hazards(jumps);
        let mut gradient = self.gather(hazards.iter().zip(&self.weights).map(|(&own, weight)| weight * slope(own).0));
        for ((gradient, cost), &jump) in gradient.iter_mut().zip(&self.costs).zip(jumps) {
            *gradient += if jump > 0.0 { self.prior_events / jump } else { 0.0 } - cost;
        }
        gradient
    }

    /// The jumps, the value there, and whether that is the maximum.
    pub fn solve(&self, mut jumps: Vec<f64>, control: &Control) -> Result<(Vec<f64>, f64, bool)> {
        let mut value = self.value(&jumps);
        for _ in 0..if value.is_finite() { MAX_ITERATIONS } else { 0 } {
            control.check()?;
            let gradient = self.gradient(&jumps);
            let residual = |piece: usize| if jumps[piece] > 0.0 { gradient[piece].abs() } else { gradient[piece] };
            if (0..jumps.len()).all(|piece| residual(piece) <= OPTIMAL * self.costs[piece]) {
                return Ok((jumps, value, true));
            }
            let step = self.step(&jumps, &gradient, control)?;
            let gain = dot(&step, &gradient);
            let trials = (0..MAX_HALVINGS).map(|halvings| {
                let length = 0.5_f64.powi(halvings);
                let trial: Vec<f64> =
                    jumps.iter().zip(&step).map(|(jump, step)| (jump + length * step).max(0.0)).collect();
                (self.value(&trial), trial, length)
            });
            let mut gaining = trials.filter(|trial| trial.0 - value >= 0.2 * trial.2 * gain - 1e-13 * value.abs());
            let Some((gained, trial, _)) = gaining.next() else { break };
            (value, jumps) = (gained, trial);
            if gain.abs() <= 1e-16 * value.abs() {
                return Ok((jumps, value, true));
            }
        }
        Ok((jumps, value, false))
    }

    fn step(&self, jumps: &[f64], gradient: &[f64], control: &Control) -> Result<Vec<f64>> {
        // Of each run of zeros, the one with the steepest gain.
        let pieces: Vec<usize> = (0..jumps.len()).collect();
        let gain = |piece: &usize| gradient[*piece] / self.costs[*piece];
        let runs = pieces.chunk_by(|&left, &right| jumps[left] == 0.0 && jumps[right] == 0.0);
        let best = runs.filter_map(|run| run.iter().copied().max_by(|left, right| gain(left).total_cmp(&gain(right))));
        let free: Vec<usize> = best.filter(|piece| jumps[*piece] > 0.0 || gain(piece) > 0.0).collect();
        if self.prior_events > 0.0 {
            let mut step = JumpInformation::new(self, jumps, free).solve(gradient, control)?;
            let longest = jumps.iter().zip(&step).map(|(jump, step)| -step / (0.9 * jump)).fold(1.0, f64::max);
            step.iter_mut().for_each(|step| *step /= longest);
            return Ok(step);
        }
        let fast = self.bounded_step(jumps, gradient, free.clone(), true, control)?;
        if dot(&fast, gradient) > 0.0 {
            return Ok(fast);
        }
        self.bounded_step(jumps, gradient, free, false, control)
    }

    /// Lawson and Hanson's (1974) way to the quadratic's maximum. `drops_all` zeroes all negative jumps at once.
    fn bounded_step(
        &self,
        jumps: &[f64],
        gradient: &[f64],
        mut free: Vec<usize>,
        drops_all: bool,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let mut step = vec![0.0; jumps.len()];
        loop {
            control.check()?;
            let curvature = JumpInformation::new(self, jumps, free);
            let used = curvature.times(&step);
            let residual: Vec<f64> = curvature.free.iter().map(|&piece| gradient[piece] - used[piece]).collect();
            let further = curvature.solve(&residual, control)?;
            let room = |(&piece, &further): (&usize, &f64)| match further < 0.0 {
                true => (jumps[piece] + step[piece]) / -further,
                false => f64::INFINITY,
            };
            let rooms: Vec<f64> = curvature.free.iter().zip(&further).map(room).collect();
            let length = if drops_all { 1.0 } else { rooms.iter().copied().fold(1.0, f64::min) };
            free = Vec::new();
            for ((&piece, further), room) in curvature.free.iter().zip(further).zip(rooms) {
                step[piece] = if room <= length { -jumps[piece] } else { step[piece] + length * further };
                free.extend((room > length).then_some(piece));
            }
            if free.len() == curvature.free.len() {
                return Ok(step);
            }
        }
    }
}

/// The information of the jumps that are `free`.
pub struct JumpInformation<'a> {
    problem: &'a Problem,
    pub free: Vec<usize>,
    /// How many free jumps lie before each jump, and in all.
    pub passed: Vec<usize>,
    /// What each row's D, and each jump's prior, adds.
    of_rows: Vec<f64>,
    of_priors: Vec<f64>,
    diagonal: Vec<f64>,
    factor: Option<Cholesky>,
}

impl<'a> JumpInformation<'a> {
    pub fn new(problem: &'a Problem, jumps: &[f64], free: Vec<usize>) -> Self {
        let mut passed = vec![0; jumps.len() + 1];
        free.iter().for_each(|&piece| passed[piece + 1] = 1);
        (0..jumps.len()).for_each(|piece| passed[piece + 1] += passed[piece]);
        let hazards = problem.hazards(jumps);
        let of_rows: Vec<f64> =
            hazards.iter().zip(&problem.weights).map(|(&own, weight)| weight * slope(own).1).collect();
        // The ridge tells apart two jumps that no row does.
        let prior = |(&jump, cost): (&f64, &f64)| {
            1e-10 * cost + if jump > 0.0 { problem.prior_events / jump / jump } else { 0.0 }
        };
        let of_priors: Vec<f64> = jumps.iter().zip(&problem.costs).map(prior).collect();

        let most = (CELLS_PER_ROW * problem.weights.len()).isqrt().clamp(DENSE_JUMPS.0, DENSE_JUMPS.1);
        let side = if free.len() <= most { free.len() + 1 } else { 0 };
        let (mut matrix, mut steps) = (Array2::<f64>::zeros((side, side)), vec![0.0; free.len() + 1]);
        for (row, weight) in problem.rows().zip(&of_rows) {
            for term in row {
                let (from, to) = (passed[term.from], passed[term.to]);
                steps[from] += weight * term.rate * term.rate;
                steps[to] -= weight * term.rate * term.rate;
                for other in row.iter().filter(|_| side > 0) {
                    let (first, end, product) = (passed[other.from], passed[other.to], weight * term.rate * other.rate);
                    for (cell, sign) in
                        [([from, first], 1.0), ([to, end], 1.0), ([from, end], -1.0), ([to, first], -1.0)]
                    {
                        matrix[cell] += sign * product;
                    }
                }
            }
        }
        let sums = ExactSum::running(&steps);
        let diagonal =
            free.iter().zip(&sums[1..]).map(|(&piece, sum)| sum.value().max(0.0) + of_priors[piece]).collect();
        let factor = (side > 0).then(|| {
            [0, 1]
                .into_iter()
                .for_each(|axis| matrix.accumulate_axis_inplace(Axis(axis), |&earlier, own| *own += earlier));
            free.iter().enumerate().for_each(|(place, &piece)| matrix[[place, place]] += of_priors[piece]);
            Cholesky::new(matrix.slice(s![..side - 1, ..side - 1]), SINGULAR)
        });
        Self { problem, free, passed, of_rows, of_priors, diagonal, factor }
    }

    /// The information of all jumps, times `moves`.
    fn times(&self, moves: &[f64]) -> Vec<f64> {
        let hazards = self.problem.hazards(moves);
        let mut result = self.problem.gather(hazards.iter().zip(&self.of_rows).map(|(hazard, weight)| hazard * weight));
        result.iter_mut().zip(moves).zip(&self.of_priors).for_each(|((sum, moved), prior)| *sum += moved * prior);
        result
    }

    /// J⁻¹·`target`, by the Cholesky factor or else by conjugate gradients with Jacobi's preconditioner.
    fn solve(&self, target: &[f64], control: &Control) -> Result<Vec<f64>> {
        if let Some(factor) = &self.factor {
            return Ok(factor.solve(ArrayView1::from(target)).to_vec());
        }
        let scaled = |values: &[f64]| values.iter().zip(&self.diagonal).map(|(own, by)| own / by).collect::<Vec<_>>();
        let (mut solution, mut left, mut direction) = (vec![0.0; target.len()], target.to_vec(), scaled(target));
        let (first, mut moves) = (dot(&left, &direction), vec![0.0; self.of_priors.len()]);
        let mut size = first;
        for _ in 0..target.len().min(2000) {
            control.check()?;
            if size <= 1e-14 * first || !size.is_finite() {
                break;
            }
            self.free.iter().zip(&direction).for_each(|(&piece, &own)| moves[piece] = own);
            let whole = self.times(&moves);
            let image: Vec<f64> = self.free.iter().map(|&piece| whole[piece]).collect();
            let length = size / dot(&direction, &image);
            add_scaled(&mut solution, length, &direction);
            add_scaled(&mut left, -length, &image);
            let mut next = scaled(&left);
            let before = std::mem::replace(&mut size, dot(&left, &next));
            add_scaled(&mut next, size / before, &direction);
            direction = next;
        }
        Ok(solution)
    }

    pub fn solve_columns(&self, targets: &Array2<f64>, control: &Control) -> Result<Array2<f64>> {
        let columns =
            control.map_unplanned(targets.ncols(), |column| self.solve(&targets.column(column).to_vec(), control))?;
        Ok(Array2::from_shape_fn(targets.dim(), |(row, column)| columns[column][row]))
    }
}
