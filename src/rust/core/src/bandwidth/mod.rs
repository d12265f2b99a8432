//! Bandwidths chosen from the data, and the bias that they leave.

pub(crate) mod bias;
mod bootstrap;
mod cross_validation;
mod outcomes;
mod search;
mod subsample;

use crate::control::Control;
use crate::error::{Error, Result};
use crate::kernel::{Scale, Shape};
use crate::model::Model;
use cross_validation::CrossValidation;
use search::Ladders;

/// The share of the likelihood's best bandwidths that is used. That likelihood judges hazards, and a curve is their
/// integral, which needs less smoothing: its error is as small there, and its band covers better.
const UNDERSMOOTHING: f64 = 0.9;

/// The same for intervals, whose estimate is noisier than the criterion's model, and so needs more rows.
const OVERSMOOTHING: f64 = 1.25;

/// The normal reference rule: 0 for a factor, and Inf for a constant.
pub fn rule(model: &Model) -> Vec<f64> {
    let (kernel, sample) = model.smoothed();
    let spread =
        |(column, &scale): (usize, &Scale)| (scale == Scale::Numeric).then(|| sample.distribution(column).spread());
    let spreads: Vec<_> = kernel.scales.iter().enumerate().map(spread).collect();
    reference(kernel.shape, &spreads, sample.frequency.iter().sum())
}

/// The rule for `size` units, from the spread of each numeric covariate.
fn reference(shape: Shape, spreads: &[Option<f64>], size: f64) -> Vec<f64> {
    let dimension = spreads.iter().flatten().filter(|&&spread| spread > 0.0).count();
    let factor = 1.06 * size.powf(-1.0 / (4 + dimension) as f64) / shape.spread();
    let bandwidth = |spread: f64| if spread > 0.0 { factor * spread } else { f64::INFINITY };
    spreads.iter().map(|spread| spread.map_or(0.0, bandwidth)).collect()
}

/// Near the maximum of the leave-one-out likelihood.
pub fn cross_validate(model: &Model, control: &Control) -> Result<Vec<f64>> {
    let (criterion, ladders) = CrossValidation::new(model, control)?;
    let best = ladders.maximise(|bandwidths| criterion.log_likelihood(bandwidths, control), control)?;
    let factor = if matches!(model, Model::Interval(_)) { OVERSMOOTHING } else { UNDERSMOOTHING };
    Ok(ladders.scaled(&ladders.grown(&best, 1.0 / criterion.fraction), factor))
}

/// The leave-one-out log-likelihood at each of `candidates`, which are bandwidths for the whole sample.
pub fn criterion(model: &Model, candidates: &[Vec<f64>], control: &Control) -> Result<Vec<f64>> {
    let plan = control.plan(candidates.len());
    let (criterion, ladders) = CrossValidation::new(model, control)?;
    let at = |bandwidths: &Vec<f64>| criterion.log_likelihood(&ladders.grown(bandwidths, criterion.fraction), control);
    candidates.iter().map(|bandwidths| at(bandwidths).inspect(|_| plan.advance())).collect()
}

/// Minimises the bootstrap's estimate of the integrated squared error, with one replicate for each seed.
pub fn bootstrap(model: &Model, seeds: &[u64], control: &Control) -> Result<Vec<f64>> {
    let local = model.local().ok_or(Error::Invalid("the bootstrap bandwidth needs exit times"))?;
    let pilot = cross_validate(model, control)?;
    let (world, ladders): (_, Ladders) = bootstrap::World::new(local, &pilot, seeds, control)?;
    let best = ladders.maximise(|bandwidths| Ok(-world.error(bandwidths, control)?), control)?;
    Ok(ladders.grown(&best, 1.0 / world.fraction))
}
