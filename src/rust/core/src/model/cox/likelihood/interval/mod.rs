//! The full likelihood of interval-censored rows, Σ ln(S(L) − S(R)), with the baseline profiled out (Finkelstein 1986).
//!
//! With A a row's hazard up to L, and D that from L to R, its term is −A + ln(1 − exp(−D)).

mod baseline;
mod jumps;
mod pieces;

use super::regression::{clear_column, Likelihood, Regression, RiskSetMeans, RowDerivatives, State};
use super::rows::Rows;
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{TimeBins, DEGREES};
use crate::model::cox::stored::StoredBaseline;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{add_scaled, eigen, product};
use crate::numeric::newton::Expansion;
use jumps::{slope, JumpInformation, Problem, Term};
use ndarray::{Array2, Axis};
use pieces::{Pieces, Stretch};
use std::ops::Range;
use std::sync::Mutex;

pub use pieces::Pooled;

pub struct IntervalLikelihood {
    pieces: Pieces,
    /// The last jumps that were found, from which the next search starts.
    warm: Mutex<Vec<f64>>,
}

/// A stretch's hazard for one row, and g(t) over it.
struct Exposure<'a> {
    pieces: Range<usize>,
    /// The hazard for each unit of the jumps.
    rate: f64,
    hazard: f64,
    basis: &'a [f64; DEGREES],
}

impl IntervalLikelihood {
    /// A flexible fit has a baseline that is smooth within its `time_bins`. Without them, the baseline is free.
    pub fn new(rows: &Rows, pooled: &Pooled, time_bins: Option<&TimeBins>) -> Self {
        let pieces = time_bins
            .map_or_else(|| Pieces::innermost(rows, pooled), |time_bins| Pieces::smooth(rows, pooled, time_bins));
        Self { warm: Mutex::new(pieces.first_guess.clone()), pieces }
    }

    fn exposures<'a, 'b>(
        regression: &'a Regression<'b>,
        state: &'a State,
        row: usize,
        stretches: &'a [Stretch],
    ) -> impl Iterator<Item = Exposure<'a>> + Clone + use<'a, 'b> {
        stretches.iter().map(move |stretch| {
            let (time_bins, pieces) = (&regression.time_bins, stretch.from as usize..stretch.to as usize);
            let bin = usize::from(stretch.bin).min(time_bins.count() - 1);
            let rate = stretch.share * time_bins.log_risk(&state.predictors[row], bin).exp();
            let jumps = match pieces.len() {
                1 => state.jumps[pieces.start],
                _ => state.cumulated[pieces.end] - state.cumulated[pieces.start],
            };
            Exposure { pieces, rate, hazard: rate * jumps, basis: &time_bins.basis[bin] }
        })
    }

    /// What is left to maximise once the coefficients are given.
    fn problem(&self, regression: &Regression, state: &State) -> Problem {
        let Pieces { prior_events, prior_costs, .. } = &self.pieces;
        let mut problem = Problem::new(*prior_events);
        let mut steps = vec![ExactSum::default(); prior_costs.len() + 1];
        for (row, &weight) in regression.rows.sample.frequency.iter().enumerate() {
            let exposures = |stretches| Self::exposures(regression, state, row, stretches);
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

    /// D_k for each degree k.
    fn failing_sums<'a>(failing: impl Iterator<Item = Exposure<'a>>) -> [f64; DEGREES] {
        let mut sums = [0.0; DEGREES];
        failing.for_each(|own| add_scaled(&mut sums, own.hazard, own.basis));
        sums
    }

    /// The information J of the positive jumps, and C, that between them, as rows, and the coefficients.
    fn curvatures<'a>(
        &self,
        regression: &Regression,
        state: &State,
        problem: &'a Problem,
        control: &Control,
    ) -> Result<(JumpInformation<'a>, Array2<f64>)> {
        let Regression { rows, design, .. } = regression;
        let free: Vec<usize> = (0..state.jumps.len()).filter(|&piece| state.jumps[piece] > 0.0).collect();
        let curvature = JumpInformation::new(problem, &state.jumps, free);
        let (count, width) = (curvature.free.len(), design.width());
        let stripes = rows.by_stripe((count * width).isqrt(), control, |stripe| {
            let (mut steps, mut cells) = (vec![0.0; (count + 1) * width], vec![0.0; width]);
            for row in stripe {
                control.check_at(row)?;
                rows.write(design, row, &mut cells);
                let exposures = |stretches| Self::exposures(regression, state, row, stretches);
                let failing = exposures(self.pieces.failing(row));
                let sums = Self::failing_sums(failing.clone());
                let (first, second) = slope(sums[0]);
                let survived = exposures(self.pieces.survived(row)).map(|own| (own, 1.0, 0.0));
                for (own, by_degree, by_sum) in survived.chain(failing.map(|own| (own, -first, second))) {
                    for (degree, columns) in design.by_degree.iter().enumerate() {
                        let factor = rows.sample.frequency[row] * own.rate;
                        let factor = factor * (by_degree * own.basis[degree] + by_sum * sums[degree]);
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
}

/// The running sums of these jumps start at 0, and go on over all strata.
fn with_jumps(predictors: Vec<[f64; DEGREES]>, jumps: Vec<f64>) -> State {
    let cumulated = ExactSum::running(&jumps).iter().map(|sum| sum.value()).collect();
    State { predictors, jumps, cumulated, ..State::default() }
}

impl Likelihood for IntervalLikelihood {
    fn state(&self, regression: &Regression, predictors: Vec<[f64; DEGREES]>, control: &Control) -> Result<State> {
        let mut warm = self.warm.lock().expect("no search has panicked");
        let start = with_jumps(predictors, warm.clone());
        let (jumps, log_likelihood, converged) = self.problem(regression, &start).solve(warm.clone(), control)?;
        if converged {
            warm.clone_from(&jumps);
        }
        Ok(State { log_likelihood, converged, ..with_jumps(start.predictors, jumps) })
    }

    /// With A_k and D_k the hazards weighted by g_k, and f(D) = ln(1 − exp(−D)): r_k = w·(f′·D_k − A_k), and
    /// E_kl = w·(A_kl − f′·D_kl − f″·D_k·D_l).
    fn row_derivatives(&self, regression: &Regression, state: &State, row: usize) -> RowDerivatives {
        let (weight, mut derivatives) = (regression.rows.sample.frequency[row], RowDerivatives::default());
        let exposures = |stretches| Self::exposures(regression, state, row, stretches);
        let failing = exposures(self.pieces.failing(row));
        let sums = Self::failing_sums(failing.clone());
        let (first, second) = slope(sums[0]);
        let survived = exposures(self.pieces.survived(row)).map(|own| (own, -1.0));
        for (Exposure { hazard, basis, .. }, factor) in survived.chain(failing.map(|own| (own, first))) {
            add_scaled(&mut derivatives.residuals, weight * factor * hazard, basis);
            for (products, degree) in derivatives.expected.iter_mut().zip(basis) {
                add_scaled(products, -weight * factor * hazard * degree, basis);
            }
        }
        for (products, sum) in derivatives.expected.iter_mut().zip(sums) {
            add_scaled(products, weight * second * sum, &sums);
        }
        derivatives
    }

    /// The profile information I − CᵀJ⁻¹C, with J and C as `curvatures` gives them.
    fn expand(&self, regression: &Regression, state: &State, control: &Control) -> Result<(Expansion, RiskSetMeans)> {
        let (score, mut information) =
            regression.sum_rows(|row| self.row_derivatives(regression, state, row), control)?;
        let whole = information.diag().to_owned();
        if state.log_likelihood.is_finite() {
            let problem = self.problem(regression, state);
            let (curvature, cross) = self.curvatures(regression, state, &problem, control)?;
            information -= &product(cross.t(), curvature.solve_columns(&cross, control)?.view());
            if regression.design.is_time_varying() && information.iter().all(|cell| cell.is_finite()) {
                // With time-varying coefficients the likelihood need not be concave.
                let (values, vectors) = eigen(information.view());
                information = product((&vectors * &values.mapv(|value| value.max(0.0))).view(), vectors.t());
            }
        }
        for column in 0..whole.len() {
            if information[[column, column]] <= 1e-9 * whole[column] {
                clear_column(&mut information, column);
            }
        }
        Ok((Expansion { log_likelihood: state.log_likelihood, score, information }, RiskSetMeans::default()))
    }

    fn baseline(
        &self,
        regression: &Regression,
        state: State,
        _: RiskSetMeans,
        control: &Control,
    ) -> Result<StoredBaseline<'static>> {
        let problem = self.problem(regression, &state);
        let (curvature, cross) = self.curvatures(regression, &state, &problem, control)?;
        baseline::store(regression, &self.pieces, &state.jumps, &curvature, &cross, control)
    }

    fn has_risk_sets(&self) -> bool {
        false
    }
}
