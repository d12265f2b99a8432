//! The errors of Turnbull's curve from the information matrix of its positive masses (Yu, sections 4.5 to 4.7).
//!
//! That is right where the visits lie on a grid, so that the masses stay few as the rows grow.

use super::placement::Placement;
use crate::curve::errors::{Errors, JumpErrors};
use crate::curve::risk_table::{Mass, Step};
use crate::data::sample::Sample;
use crate::numeric::linalg::{product, Cholesky};
use ndarray::{s, Array2};

const SINGULAR: f64 = 1e-13;

/// The loadings of the survival before each of `masses`, and after the last, on independent errors. A row with
/// probability P adds w/P² to the information. The kernel's `weights` make the covariance a sandwich.
fn loadings(sample: &Sample, weights: &[f64], masses: &[Mass], survival: &[f64]) -> Array2<f64> {
    let (count, left) = (masses.len(), sample.entry.as_deref().unwrap_or_default());
    let mut sums = [(); 2].map(|()| Array2::<f64>::zeros((count + 1, count + 1)));
    for (row, (&left, &right)) in left.iter().zip(&sample.exit[..]).enumerate() {
        let holds_left = left == right || (left == 0.0 && right.is_finite());
        let from = masses.partition_point(|mass| mass.right < left || (mass.right == left && !holds_left));
        let to = masses.partition_point(|mass| mass.right <= right);
        if from < to {
            let term = sample.frequency[row] * weights[row] / (survival[from] - survival[to]).powi(2);
            for (sum, term) in sums.iter_mut().zip([term, term * weights[row]]) {
                for (cell, sign) in [([from, from], 1.0), ([to, to], 1.0), ([from, to], -1.0), ([to, from], -1.0)] {
                    sum[cell] += sign * term;
                }
            }
        }
    }
    let [bread, meat] = sums.each_ref().map(|sum| Cholesky::new(sum.slice(s![1..count, 1..count]), SINGULAR));
    let mut loadings = Array2::zeros((count + 1, count - 1));
    loadings.slice_mut(s![1..count, ..]).assign(&product(bread.inverse().view(), meat.lower().view()));
    loadings
}

/// The errors at `steps`. `masses` are all those of the curve from time 0.
pub(super) fn errors(sample: &Sample, weights: &[f64], masses: &[Mass], placed: Placement, steps: &[Step]) -> Errors {
    let mut survival = vec![0.0; masses.len() + 1];
    (0..masses.len()).rev().for_each(|mass| survival[mass] = survival[mass + 1] + masses[mass].probability);
    let loadings = if masses.len() > 1 { loadings(sample, weights, masses, &survival) } else { Array2::zeros((2, 1)) };
    let mut jumps = JumpErrors { width: loadings.ncols(), ..JumpErrors::default() };
    let mut sensitivity = Vec::new();
    for step in steps {
        let is_bounded = |mass: &Mass| mass.right.is_finite();
        let before = masses.partition_point(|mass| is_bounded(mass) && placed.time(mass) < step.time);
        let after = masses.partition_point(|mass| is_bounded(mass) && placed.time(mass) <= step.time);
        let falls = step.events > 0.0 && after < masses.len();
        jumps.moves.push((jumps.directions.len() / jumps.width, f64::from(falls)));
        jumps.variances.push(if step.events > 0.0 { f64::MIN_POSITIVE } else { 0.0 });
        if falls {
            jumps.directions.extend(&loadings.row(before) / survival[before] - &loadings.row(after) / survival[after]);
        }
        sensitivity.push(if step.events > 0.0 && !falls { f64::INFINITY } else { 1.0 });
    }
    Errors { causes: vec![jumps], variance_of_total: vec![0.0; steps.len()], sensitivity, ..Errors::default() }
}
