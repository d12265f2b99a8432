//! The full likelihood of interval-censored rows, Σ ln(S(L) − S(R)), with the baseline profiled out (Finkelstein 1986).
//!
//! With A a row's hazard up to L, and D that from L to R, its term is −A + ln(1 − exp(−D)).

mod baseline;
mod jumps;
mod pieces;

use super::clock::{Clock, SHAPES};
use super::likelihood::{Balance, Likelihood, State};
use super::rows::Rows;
use crate::control::Control;
use crate::error::Result;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{add_scaled, eigen, product};
use jumps::{slope, Curvature, Problem, Term};
use ndarray::{Array2, Axis};
use pieces::{Pieces, Stretch};
use std::ops::Range;
use std::sync::Mutex;

pub use pieces::Pooled;

pub struct Inspections {
    pieces: Pieces,
    /// The last jumps that were found, from which the next search starts.
    warm: Mutex<Vec<f64>>,
}

/// A stretch's hazard for one row, and the shapes of time over it.
struct Exposure<'a> {
    pieces: Range<usize>,
    /// The hazard for each unit of the jumps.
    rate: f64,
    hazard: f64,
    shapes: &'a [f64; SHAPES],
}

impl Inspections {
    /// A flexible fit has a baseline that is smooth within the bins of its `clock`. Without one, the baseline is free.
    pub fn new(rows: &Rows, pooled: &Pooled, clock: Option<&Clock>) -> Self {
        let pieces = clock.map_or_else(|| Pieces::innermost(rows, pooled), |clock| Pieces::smooth(rows, pooled, clock));
        Self { warm: Mutex::new(pieces.first_guess.clone()), pieces }
    }

    fn exposures<'a, 'b>(
        likelihood: &'a Likelihood<'b>,
        state: &'a State,
        row: usize,
        stretches: &'a [Stretch],
    ) -> impl Iterator<Item = Exposure<'a>> + Clone + use<'a, 'b> {
        stretches.iter().map(move |stretch| {
            let (clock, pieces) = (&likelihood.clock, stretch.from as usize..stretch.to as usize);
            let bin = usize::from(stretch.bin).min(clock.bins() - 1);
            let rate = stretch.share * clock.log_risk(&state.predictors[row], bin).exp();
            let jumps = match pieces.len() {
                1 => state.jumps[pieces.start],
                _ => state.cumulated[pieces.end] - state.cumulated[pieces.start],
            };
            Exposure { pieces, rate, hazard: rate * jumps, shapes: &clock.shapes[bin] }
        })
    }

    /// What is left to maximise once the coefficients are given.
    fn problem(&self, likelihood: &Likelihood, state: &State) -> Problem {
        let Pieces { prior_events, prior_costs, .. } = &self.pieces;
        let mut problem = Problem::new(*prior_events);
        let mut steps = vec![ExactSum::default(); prior_costs.len() + 1];
        for (row, &weight) in likelihood.rows.sample.frequency.iter().enumerate() {
            let exposures = |stretches| Self::exposures(likelihood, state, row, stretches);
            for Exposure { pieces, rate, .. } in exposures(self.pieces.survived(row)) {
                steps[pieces.start].add(weight * rate);
                steps[pieces.end].add(-weight * rate);
            }
            let term = |own: Exposure| Term { from: own.pieces.start, to: own.pieces.end, rate: own.rate };
            problem.push(weight, exposures(self.pieces.failing(row)).map(term));
        }
        let mut later = 0.0;
        problem.costs = prior_costs.clone();
        for (cost, step) in problem.costs.iter_mut().zip(&steps[1..]).rev() {
            later -= step.value();
            *cost += later.max(0.0);
        }
        problem
    }

    pub(super) fn state(
        &self,
        likelihood: &Likelihood,
        predictors: Vec<[f64; SHAPES]>,
        control: &Control,
    ) -> Result<State> {
        let mut warm = self.warm.lock().expect("no search has panicked");
        let start = State::with_jumps(predictors, warm.clone());
        let (jumps, log_likelihood, is_settled) = self.problem(likelihood, &start).solve(warm.clone(), control)?;
        if is_settled {
            warm.clone_from(&jumps);
        }
        Ok(State { log_likelihood, is_settled, ..State::with_jumps(start.predictors, jumps) })
    }

    /// The failing hazard D times each shape.
    fn failing_sums<'a>(failing: impl Iterator<Item = Exposure<'a>>) -> [f64; SHAPES] {
        let mut sums = [0.0; SHAPES];
        failing.for_each(|own| add_scaled(&mut sums, own.hazard, own.shapes));
        sums
    }

    pub(super) fn balance(&self, likelihood: &Likelihood, state: &State, row: usize) -> Balance {
        let (weight, mut balance) = (likelihood.rows.sample.frequency[row], Balance::default());
        let exposures = |stretches| Self::exposures(likelihood, state, row, stretches);
        let failing = exposures(self.pieces.failing(row));
        let sums = Self::failing_sums(failing.clone());
        let (first, second) = slope(sums[0]);
        let survived = exposures(self.pieces.survived(row)).map(|own| (own, -1.0));
        for (Exposure { hazard, shapes, .. }, factor) in survived.chain(failing.map(|own| (own, first))) {
            add_scaled(&mut balance.residuals, weight * factor * hazard, shapes);
            for (products, shape) in balance.expected.iter_mut().zip(shapes) {
                add_scaled(products, -weight * factor * hazard * shape, shapes);
            }
        }
        for (products, sum) in balance.expected.iter_mut().zip(sums) {
            add_scaled(products, weight * second * sum, &sums);
        }
        balance
    }

    /// The information of the positive jumps, and that between them, as rows, and the coefficients.
    fn curvatures<'a>(
        &self,
        likelihood: &Likelihood,
        state: &State,
        problem: &'a Problem,
        control: &Control,
    ) -> Result<(Curvature<'a>, Array2<f64>)> {
        let Likelihood { rows, design, .. } = likelihood;
        let free: Vec<usize> = (0..state.jumps.len()).filter(|&piece| state.jumps[piece] > 0.0).collect();
        let curvature = Curvature::new(problem, &state.jumps, free);
        let (count, width) = (curvature.free.len(), design.width());
        let stripes = rows.by_stripe((count * width).isqrt(), control, |stripe| {
            let (mut steps, mut cells) = (vec![0.0; (count + 1) * width], vec![0.0; width]);
            for row in stripe {
                control.check_at(row)?;
                rows.write(design, row, &mut cells);
                let exposures = |stretches| Self::exposures(likelihood, state, row, stretches);
                let failing = exposures(self.pieces.failing(row));
                let sums = Self::failing_sums(failing.clone());
                let (first, second) = slope(sums[0]);
                let survived = exposures(self.pieces.survived(row)).map(|own| (own, 1.0, 0.0));
                for (own, by_shape, by_sum) in survived.chain(failing.map(|own| (own, -first, second))) {
                    for (shape, columns) in design.by_shape.iter().enumerate() {
                        let factor = rows.sample.frequency[row] * own.rate;
                        let factor = factor * (by_shape * own.shapes[shape] + by_sum * sums[shape]);
                        for (end, factor) in [(own.pieces.start, factor), (own.pieces.end, -factor)] {
                            let place = curvature.passed[end] * width + columns.start;
                            add_scaled(&mut steps[place..place + columns.len()], factor, &cells[columns.clone()]);
                        }
                    }
                }
            }
            Ok(Array2::from_shape_vec((count + 1, width), steps).expect("a row for each jump"))
        })?;
        let mut cross = stripes.into_iter().reduce(|sum, stripe| sum + stripe).expect("there are stripes");
        cross.accumulate_axis_inplace(Axis(0), |&earlier, own| *own += earlier);
        cross.remove_index(Axis(0), count);
        Ok((curvature, cross))
    }

    /// Takes from the rows' `information` on the coefficients what the baseline uses up.
    pub(super) fn profile(
        &self,
        likelihood: &Likelihood,
        state: &State,
        information: Array2<f64>,
        control: &Control,
    ) -> Result<Array2<f64>> {
        let problem = self.problem(likelihood, state);
        let (curvature, cross) = self.curvatures(likelihood, state, &problem, control)?;
        let whole = information.diag().to_owned();
        let mut information = information - product(cross.t(), curvature.solve_columns(&cross, control)?.view());
        if likelihood.design.drifts() && information.iter().all(|cell| cell.is_finite()) {
            // With drifts the likelihood need not be concave.
            let (values, vectors) = eigen(information.view());
            information = product((&vectors * &values.mapv(|value| value.max(0.0))).view(), vectors.t());
        }
        for column in 0..whole.len() {
            if information[[column, column]] <= 1e-9 * whole[column] {
                super::likelihood::clear_column(&mut information, column);
            }
        }
        Ok(information)
    }
}
