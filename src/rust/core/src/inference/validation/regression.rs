//! A binomial regression, under the rows' masses, of failing by the horizon. Its link is ln(−ln(1 − risk)).

use super::horizon::Horizon;
use super::linear::Linear;
use crate::control::Control;
use crate::error::Result;
use crate::numeric::exp::exp;
use crate::numeric::linalg::{add_scaled, Cholesky};
use crate::numeric::newton::{longest, maximise, Expansion, Maximum, Problem, StepControl};
use ndarray::{Array1, Array2, ArrayView1};
use std::ops::Range;

pub const SINGULAR: f64 = 1e-10;
/// Among many rows, the search starts from the maximum of about so many.
const STARTING_ROWS: usize = 5000;
const CHUNK_ROWS: usize = 64;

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

/// The rows that have mass.
struct Rows<const N: usize> {
    columns: Vec<[f64; N]>,
    masses: Vec<f64>,
    /// 1 for a case, and else 0.
    cases: Vec<f64>,
}

/// For a chunk of rows: each one's chance of being a case, and its log-likelihood's slope and negative curvature in the
/// predictor.
struct Terms {
    risks: [f64; CHUNK_ROWS],
    slopes: [f64; CHUNK_ROWS],
    curvatures: [f64; CHUNK_ROWS],
}

impl<const N: usize> Rows<N> {
    /// Of every `stride`th row.
    fn new(horizon: &Horizon, columns: &[[f64; N]], stride: usize) -> Self {
        let rows = Vec::from_iter((0..columns.len()).step_by(stride).filter(|&row| horizon.masses[row] > 0.0));
        Self {
            columns: rows.iter().map(|&row| columns[row]).collect(),
            masses: rows.iter().map(|&row| horizon.masses[row]).collect(),
            cases: rows.iter().map(|&row| f64::from(horizon.is_case(row))).collect(),
        }
    }

    /// Hands `take` each chunk's rows and their terms. Those are found without a branch, in vector instructions.
    fn each_chunk(&self, coefficients: &[f64; N], control: &Control, mut take: impl FnMut(Range<usize>, &Terms)) {
        let mut terms = Terms { risks: [0.0; CHUNK_ROWS], slopes: [0.0; CHUNK_ROWS], curvatures: [0.0; CHUNK_ROWS] };
        let (mut predictors, mut cases) = ([0.0; CHUNK_ROWS], [0.0; CHUNK_ROWS]);
        for first in (0..self.masses.len()).step_by(CHUNK_ROWS) {
            let rows = first..self.masses.len().min(first + CHUNK_ROWS);
            predictors.iter_mut().zip(&self.columns[rows.clone()]).for_each(|(own, row)| *own = dot(row, coefficients));
            cases[..rows.len()].copy_from_slice(&self.cases[rows.clone()]);
            control.vectorised(
                #[inline(always)]
                || {
                    for row in 0..CHUNK_ROWS {
                        let (hazard, survival) = hazard_of(predictors[row]);
                        let series =
                            [6.0, 5.0, 4.0, 3.0, 2.0].iter().fold(1.0, |sum, own| 1.0 - hazard * (1.0 / own) * sum);
                        let risk = if hazard > 0.01 { 1.0 - survival } else { hazard * series };
                        let (slope, is_case) = (hazard * survival / risk, cases[row] > 0.0);
                        terms.risks[row] = risk;
                        terms.slopes[row] = if is_case { slope } else { -hazard };
                        terms.curvatures[row] = if is_case { slope * (hazard + slope - 1.0).max(0.0) } else { hazard };
                    }
                },
            );
            take(rows, &terms);
        }
    }
}

struct Likelihood<'a, const N: usize> {
    rows: &'a Rows<N>,
    control: &'a Control,
}

/// The coefficients of the `columns` from the one numbered `first` on, and whether each column was kept. They are NaN
/// where the likelihood has no maximum, and 0 for a column that adds nothing.
pub fn regress<const N: usize>(
    horizon: &Horizon,
    columns: &[[f64; N]],
    mut start: Array1<f64>,
    first: usize,
    control: &Control,
) -> Result<(Vec<Linear>, Vec<bool>)> {
    let is_finite = |found: &Maximum| found.converged && longest(&found.last_step) < 1e-2;
    let stride = columns.len() / STARTING_ROWS;
    if stride > 1 {
        let rough = maximise(&mut Likelihood { rows: &Rows::new(horizon, columns, stride), control }, start.clone())?;
        start = if is_finite(&rough) { rough.coefficients } else { start };
    }
    let rows = &Rows::new(horizon, columns, 1);
    let found = maximise(&mut Likelihood { rows, control }, start)?;
    let factor = Cholesky::new(found.expansion.information.view(), SINGULAR);
    let (inverse, coefficients) = (factor.inverse(), as_array(found.coefficients.view()));
    let mut scores = vec![0.0; columns.len()];
    let mut with_mass = scores.iter_mut().zip(&horizon.masses).filter(|own| *own.1 > 0.0);
    rows.each_chunk(&coefficients, control, |rows, terms| {
        terms.slopes[..rows.len()].iter().zip(&mut with_mass).for_each(|(slope, own)| *own.0 = *slope);
    });
    let coefficient = |column: usize| {
        let inverse = as_array(inverse.row(column));
        let own = horizon.linear(coefficients[column], |row| scores[row] * dot(&columns[row], &inverse));
        if is_finite(&found) {
            own
        } else {
            own.mapped(f64::NAN, f64::NAN)
        }
    };
    Ok(((first..N).map(coefficient).collect(), factor.kept()))
}

impl<const N: usize> Problem for Likelihood<'_, N> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 50;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        self.control.check()?;
        let Rows { columns, masses, cases } = self.rows;
        let (mut log_likelihood, mut score, mut information) = (0.0, [0.0; N], [[0.0; N]; N]);
        self.rows.each_chunk(&as_array(coefficients.view()), self.control, |rows, terms| {
            let (mut of_chunk, mut of_cases, mut count) = ((0.0, [0.0; N], [[0.0; N]; N]), [(0.0, 0.0); CHUNK_ROWS], 0);
            for (place, row) in rows.enumerate() {
                let (slope, curvature) = (masses[row] * terms.slopes[place], masses[row] * terms.curvatures[place]);
                of_chunk.0 += (1.0 - cases[row]) * slope;
                add_scaled(&mut of_chunk.1, slope, &columns[row]);
                (0..N).for_each(|own| add_scaled(&mut of_chunk.2[own], curvature * columns[row][own], &columns[row]));
                of_cases[count] = (masses[row], terms.risks[place]);
                count += usize::from(cases[row] > 0.0);
            }
            log_likelihood += of_chunk.0 + of_cases[..count].iter().map(|(mass, risk)| mass * risk.ln()).sum::<f64>();
            add_scaled(&mut score, 1.0, &of_chunk.1);
            add_scaled(information.as_flattened_mut(), 1.0, of_chunk.2.as_flattened());
        });
        let information = Array2::from_shape_fn((N, N), |(row, column)| information[row][column]);
        Ok(Expansion { log_likelihood, score: score.to_vec().into(), information })
    }

    fn needs_last_expansion(&self, _: &Array1<f64>, _: f64) -> bool {
        self.rows.masses.len() < 2 * STARTING_ROWS
    }

    fn judge(&self, step: &Array1<f64>, _: f64) -> StepControl {
        // What is left after a step is about its square, which among many rows is far less than the error.
        let is_large = self.rows.masses.len() >= 10 * STARTING_ROWS;
        StepControl { length: 1.0, is_last: longest(step) < if is_large { 3e-3 } else { 1e-5 } }
    }
}
