//! A binomial regression, under the rows' masses, of failing by the horizon. Its link is ln(−ln(1 − risk)).

use super::horizon::Horizon;
use super::linear::Linear;
use crate::control::Control;
use crate::error::Result;
use crate::numeric::exp::exp;
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::{longest, maximise, Expansion, Maximum, Problem, StepControl};
use ndarray::{Array1, Array2, ArrayView1};

pub const SINGULAR: f64 = 1e-10;
/// Among many rows, the search starts from the maximum of about so many.
const STARTING_ROWS: usize = 5000;

/// The cumulative hazard and the survival.
#[inline(always)]
pub fn hazard_of(predictor: f64) -> (f64, f64) {
    let hazard = exp(predictor.clamp(-300.0, 300.0));
    (hazard, exp(-hazard.min(690.0)))
}

#[inline(always)]
pub fn dot<const N: usize>(columns: &[f64; N], coefficients: &[f64; N]) -> f64 {
    columns.iter().zip(coefficients).map(|(column, coefficient)| column * coefficient).sum()
}

fn as_array<const N: usize>(values: ArrayView1<f64>) -> [f64; N] {
    std::array::from_fn(|place| values[place])
}

/// The likelihood of every `stride`th row.
#[derive(Clone, Copy)]
pub struct Regression<'a, const N: usize> {
    horizon: &'a Horizon<'a>,
    columns: &'a [[f64; N]],
    stride: usize,
    control: &'a Control,
}

impl<'a, const N: usize> Regression<'a, N> {
    pub fn new(horizon: &'a Horizon<'a>, columns: &'a [[f64; N]], control: &'a Control) -> Self {
        Self { horizon, columns, stride: 1, control }
    }

    /// A row's chance of being a case if it is one, and its log-likelihood's slope and negative curvature in the
    /// predictor.
    #[inline(always)]
    fn term(&self, row: usize, coefficients: &[f64; N]) -> (Option<f64>, f64, f64) {
        let predictor = dot(&self.columns[row], coefficients);
        if !self.horizon.is_case(row) {
            let hazard = exp(predictor.clamp(-300.0, 300.0));
            return (None, -hazard, hazard);
        }
        let (hazard, survival) = hazard_of(predictor);
        let risk = if hazard > 0.01 { 1.0 - survival } else { -(-hazard).exp_m1() };
        let slope = hazard * survival / risk;
        (Some(risk), slope, slope * (hazard + slope - 1.0).max(0.0))
    }

    /// The coefficients. They are NaN where the likelihood has no maximum, and 0 for a column that adds nothing.
    pub fn solve(mut self, mut start: Array1<f64>) -> Result<(Vec<Linear>, Vec<bool>)> {
        let is_finite = |found: &Maximum| found.converged && longest(&found.last_step) < 1e-2;
        let stride = self.columns.len() / STARTING_ROWS;
        if stride > 1 {
            let rough = maximise(&mut Self { stride, ..self }, start.clone())?;
            start = if is_finite(&rough) { rough.coefficients } else { start };
        }
        let found = maximise(&mut self, start)?;
        let factor = Cholesky::new(found.expansion.information.view(), SINGULAR);
        let (inverse, coefficients) = (factor.inverse(), as_array(found.coefficients.view()));
        let scores = Vec::from_iter((0..self.columns.len()).map(|row| self.term(row, &coefficients).1));
        let coefficient = |column: usize| {
            let inverse = as_array(inverse.row(column));
            let own = self.horizon.linear(coefficients[column], |row| scores[row] * dot(&self.columns[row], &inverse));
            if is_finite(&found) {
                own
            } else {
                own.mapped(f64::NAN, f64::NAN)
            }
        };
        Ok(((0..N).map(coefficient).collect(), factor.kept()))
    }
}

impl<const N: usize> Problem for Regression<'_, N> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 50;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        self.control.check()?;
        let (coefficients, masses) = (as_array(coefficients.view()), self.horizon.masses.iter().enumerate());
        let (mut log_likelihood, mut score, mut information) = (0.0, [0.0; N], [[0.0; N]; N]);
        for (row, &mass) in masses.step_by(self.stride).filter(|&(_, &mass)| mass > 0.0) {
            let ((risk, slope, curvature), columns) = (self.term(row, &coefficients), &self.columns[row]);
            log_likelihood += mass * risk.map_or(slope, f64::ln);
            for (first, column) in columns.iter().enumerate() {
                score[first] += mass * slope * column;
                (0..N).for_each(|second| information[first][second] += mass * curvature * column * columns[second]);
            }
        }
        let information = Array2::from_shape_fn((N, N), |(row, column)| information[row][column]);
        Ok(Expansion { log_likelihood, score: score.to_vec().into(), information })
    }

    fn needs_last_expansion(&self, _: &Array1<f64>, _: f64) -> bool {
        self.columns.len() < 2 * STARTING_ROWS
    }

    fn judge(&self, step: &Array1<f64>, _: f64) -> StepControl {
        StepControl { length: 1.0, is_last: longest(step) < 1e-5 }
    }
}
