//! The shapes that a block's effect may have, each with its probability.

use super::spike_and_slab::Slab;
use crate::model::cox::design::{Shapes, Step, MAX_ROTATED_LEVELS};

/// A step of this height, times σ, departs from the nearest line by σ if it lies in the middle.
const STEP_HEIGHT: f64 = 4.0;
/// The same for a level that stands out from a factor's others.
const LEVEL_HEIGHT: f64 = 3.3;

fn normalised(mut slabs: Vec<(f64, Slab)>) -> Vec<(f64, Slab)> {
    let total: f64 = slabs.iter().map(|slab| slab.0).sum();
    slabs.iter_mut().for_each(|slab| slab.0 /= total);
    slabs
}

/// The greater the `power`, the smoother.
fn smooth(variances: &[f64], power: f64) -> Slab {
    Slab::diagonal(variances.iter().map(move |variance| variance.powf(power)))
}

/// Steps with this `weight` together. A step is as high wherever it lies, and less likely the fewer rows it sets apart.
fn steps(shapes: &Shapes, weight: f64) -> impl Iterator<Item = (f64, Slab)> + '_ {
    let balance = |step: &Step| step.share_below * (1.0 - step.share_below);
    let total: f64 = shapes.steps.iter().map(balance).sum();
    let slab = |step: &Step| Slab::rank_one(&step.coefficients, &step.ramp_error, STEP_HEIGHT);
    shapes.steps.iter().map(move |step| (weight * balance(step) / total, slab(step)))
}

/// Smooth to one of four degrees, or linear in the normal scores, or seldom a step.
pub fn of_spline(shapes: &Shapes) -> Vec<(f64, Slab)> {
    with_steps(shapes, 0.1)
}

/// The same for the bands, which must also hold where there is a step that the data cannot prove.
pub fn of_doubted_spline(shapes: &Shapes) -> Vec<(f64, Slab)> {
    with_steps(shapes, 10.0)
}

fn with_steps(shapes: &Shapes, weight: f64) -> Vec<(f64, Slab)> {
    let mut slabs = vec![(1.0, smooth(&shapes.variances, 1.0))];
    if shapes.variances.len() > 1 {
        slabs.extend([(2.0, 4.0), (2.0, 2.0), (0.05, 0.5)].map(|(own, power)| (own, smooth(&shapes.variances, power))));
        slabs.extend(Slab::along(&shapes.normal_scores).map(|slab| (0.1, slab)));
        slabs.extend(steps(shapes, weight));
    }
    normalised(slabs)
}

pub fn of_drifting_spline(shapes: &Shapes, width: usize) -> Vec<(f64, Slab)> {
    vec![(1.0, smooth(&shapes.variances[..width], 1.0))]
}

/// A factor's levels are normal, or some of them stand out from the rest.
pub fn of_levels(shapes: &Shapes, width: usize) -> Vec<(f64, Slab)> {
    let mut slabs = vec![(1.0, Slab::Diagonal(vec![1.0; width]))];
    if width > MAX_ROTATED_LEVELS {
        slabs.extend([(0.5, 1.0 / width as f64), (0.25, 0.1)].map(|(own, share)| (own, Slab::Contaminated { share })));
    }
    let slab = |level: &Vec<f64>| Slab::rank_one(level, &vec![0.0; width], LEVEL_HEIGHT);
    slabs.extend(shapes.levels.iter().map(|level| (0.3 / shapes.levels.len() as f64, slab(level))));
    normalised(slabs)
}

/// Components with these `variances` are all alike, as in ridge regression, or the greater ones matter more. The last
/// column, which is a unit's distance from them, is like the least.
pub fn of_components(variances: &[f64]) -> Vec<(f64, Slab)> {
    let slab = |power: f64| {
        let shares = || variances.iter().chain(variances.last()).map(|own| (own / variances[0]).powf(power));
        let spread =
            shares().zip(variances).map(|(share, own)| share * own).sum::<f64>() / variances.iter().sum::<f64>();
        Slab::Diagonal(shares().map(|share| share / spread).collect())
    };
    normalised([(1.0, 0.0), (0.2, 0.5), (0.05, 1.0)].map(|(own, power)| (own, slab(power))).to_vec())
}
