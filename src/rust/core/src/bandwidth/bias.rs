//! How far the hazard at a point lies from the mean hazard in its window, by a rough model of all rows.
//!
//! A window is lopsided at an edge, on a slope of the covariates' density, and in a covariate that is switched off.
//! A log-linear model with a square for each number shows what that does to the estimate, at little cost in noise.

use super::outcomes;
use super::subsample::subsample;
use crate::control::Control;
use crate::error::{require, Result};
use crate::kernel::Scale;
use crate::linalg::{combine, Cholesky};
use crate::model::Model;
use crate::sample::Sample;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, ShapeBuilder};

const MOST_ROWS: usize = 30_000;
/// A factor with more levels than this is left out of the model.
const MOST_LEVELS: f64 = 50.0;
const MAX_ITERATIONS: usize = 50;

/// A column of the model.
enum Term {
    Constant,
    /// A power of a covariate, on a scale that draws in long tails.
    Power {
        column: usize,
        centre: f64,
        spread: f64,
        power: i32,
    },
    Level {
        column: usize,
        level: f64,
    },
}

impl Term {
    fn all(sample: &Sample, scales: &[Scale]) -> Vec<Self> {
        let mut terms = vec![Self::Constant];
        for (column, scale) in scales.iter().enumerate() {
            let values = sample.distribution(column);
            let (centre, spread, levels) = (values.quantile(0.5), 2.0 * values.spread(), values.range() + 1.0);
            match scale {
                _ if spread == 0.0 => {}
                Scale::Numeric => terms.extend([1, 2].map(|power| Self::Power { column, centre, spread, power })),
                _ if levels > MOST_LEVELS => {}
                _ => terms.extend((1..=levels as u32).map(|level| Self::Level { column, level: level.into() })),
            }
        }
        terms
    }

    fn at(&self, covariate: impl Fn(usize) -> f64) -> f64 {
        match *self {
            Self::Constant => 1.0,
            Self::Power { column, centre, spread, power } => {
                ((covariate(column) - centre) / spread).clamp(-1e6, 1e6).asinh().powi(power)
            }
            Self::Level { column, level } => f64::from(covariate(column) == level),
        }
    }
}

/// For each of `points`, the ratio of its hazard to that which the model's kernel estimates there.
pub fn hazard_ratios(model: &Model, points: ArrayView2<f64>, control: &Control) -> Result<Vec<f64>> {
    let (kernel, whole) = model.smoothed();
    require(points.ncols() == kernel.scales.len(), "points have the model's covariates")?;
    let rows = subsample(whole, MOST_ROWS);
    let (sample, outcomes) = (&rows.sample, outcomes::of(model, &rows, control)?);
    let total = |bins: fn(&outcomes::Outcome) -> [f64; outcomes::BINS]| -> Array1<f64> {
        outcomes
            .iter()
            .zip(&sample.frequency[..])
            .map(|(row, frequency)| frequency * bins(row).iter().sum::<f64>())
            .collect()
    };
    let (events, exposure) = (total(|row| row.events), total(|row| row.exposure));
    let terms = Term::all(sample, &kernel.scales);
    let design = Array2::from_shape_fn((sample.rows(), terms.len()).f(), |(row, term)| {
        terms[term].at(|column| sample.covariates[column][row])
    });
    let (coefficients, information) = poisson(design.view(), &events, &exposure, control)?;
    let expected = combine(design.view(), coefficients.view()).exp() * &exposure;

    control.map(points.nrows(), |index| {
        let point = points.row(index);
        let weights = Array1::from(kernel.weights(&sample.columns(), sample.rows(), point, control)?);
        let (own, local) =
            (terms.iter().map(|term| term.at(|column| point[column])).collect::<Array1<f64>>(), &weights * &expected);
        let log_ratio = own.dot(&coefficients) - (local.sum() / weights.dot(&exposure)).ln();
        // What chance alone could give is taken off, or idle covariates would add their noise.
        let gradient = own - column_sums(design.view(), local.view()) / local.sum();
        let variance = information.whiten(gradient.view()).pow2().sum();
        let shrunk = log_ratio - variance / log_ratio;
        Ok(if log_ratio * log_ratio > variance { shrunk.clamp(-10.0, 10.0).exp() } else { 1.0 })
    })
}

fn column_sums(design: ArrayView2<f64>, weights: ArrayView1<f64>) -> Array1<f64> {
    design.map_axis(Axis(0), |column| column.dot(&weights))
}

/// The coefficients of a Poisson regression, and their information. A standard normal prior keeps them finite.
fn poisson(
    design: ArrayView2<f64>,
    events: &Array1<f64>,
    exposure: &Array1<f64>,
    control: &Control,
) -> Result<(Array1<f64>, Cholesky)> {
    let (mut coefficients, mut iterations) = (Array1::zeros(design.ncols()), 0);
    loop {
        let expected = combine(design, coefficients.view()).exp() * exposure;
        let mut information = Array2::eye(design.ncols());
        for (mut sums, column) in information.rows_mut().into_iter().zip(design.columns()) {
            control.check()?;
            sums += &column_sums(design, (&column * &expected).view());
        }
        let information = Cholesky::new(information.view(), 1e-12);
        let step = information.inverse().dot(&(column_sums(design, (events - &expected).view()) - &coefficients));
        let farthest = combine(design, step.view()).fold(0.0, |most: f64, moved| most.max(moved.abs()));
        coefficients.scaled_add((2.0 / farthest).min(1.0), &step);
        iterations += 1;
        if farthest < 1e-9 || iterations == MAX_ITERATIONS {
            return Ok((coefficients, information));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn many_events_in_two_groups_give_their_rates() {
        let (design, events, exposure) = (array![[1.0, 0.0], [1.0, 1.0]], array![2e9, 9e9], array![1e9, 1e9]);
        let (coefficients, _) = poisson(design.view(), &events, &exposure, &Control::default()).unwrap();
        assert!((coefficients.exp() - array![2.0, 4.5]).iter().all(|error| error.abs() < 1e-6));
    }
}
