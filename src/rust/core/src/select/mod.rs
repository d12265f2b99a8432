//! Bandwidths chosen from the data: by rule, by cross-validation, or by the bootstrap.

mod bootstrap;
mod cross_validation;
mod score_tests;
mod search;

use crate::control::Control;
use crate::data::sample::Scale;
use crate::error::Result;
use crate::model::kernel::weights::Shape;
use crate::model::kernel::weights::WeightedRows;
use cross_validation::CrossValidation;
use search::Grids;

/// The share of the likelihood's best bandwidths that is used. That likelihood judges hazards, and a curve is their
/// integral, which needs less smoothing: its error is as small there, and its band covers better.
const UNDERSMOOTHING: f64 = 0.9;

/// The same for intervals, whose estimate is noisier than the criterion's model, and so needs more rows.
const OVERSMOOTHING: f64 = 1.25;

/// The normal reference rule: 0 for a factor, and Inf for a constant.
///
/// ```
/// use localsurv_core::data::sample::{Sample, Scale};
/// use localsurv_core::model::kernel::weights::{Kernel, Shape, WeightedRows};
/// use localsurv_core::select::rule;
///
/// let sample = Sample::new(&[1.0, 2.0], None, &[1.0; 2], &[16.0; 2], &[&[-1.0, 1.0]]).unwrap();
/// let kernel = Kernel::new(Shape::Gaussian, &[Scale::Numeric], &[1.0], false).unwrap();
/// let bandwidths = rule(WeightedRows { kernel: &kernel, sample: &sample, shares: None });
/// assert!((bandwidths[0] - 1.06 * (32.0_f64 / 31.0).sqrt() / 2.0).abs() < 1e-12);
/// ```
pub fn rule(rows: WeightedRows) -> Vec<f64> {
    let WeightedRows { kernel, sample, .. } = rows;
    let spread =
        |(column, &scale): (usize, &Scale)| (scale == Scale::Numeric).then(|| sample.distribution(column).spread());
    let spreads: Vec<_> = kernel.scales.iter().enumerate().map(spread).collect();
    reference(kernel.shape, &spreads, sample.frequency.iter().sum())
}

/// 1.06·s·n^(−1/(4 + p)) for n = `size` units, from the spread s of each of the p numeric covariates.
fn reference(shape: Shape, spreads: &[Option<f64>], size: f64) -> Vec<f64> {
    let dimension = spreads.iter().flatten().filter(|&&spread| spread > 0.0).count();
    let factor = 1.06 * size.powf(-1.0 / (4 + dimension) as f64) / shape.spread();
    let bandwidth = |spread: f64| if spread > 0.0 { factor * spread } else { f64::INFINITY };
    spreads.iter().map(|spread| spread.map_or(0.0, bandwidth)).collect()
}

/// Near the maximum of the leave-one-out likelihood.
pub fn cross_validate(rows: WeightedRows, control: &Control) -> Result<Vec<f64>> {
    let (criteria, grids) = by_cause(rows, control)?;
    let best = grids.maximise(|bandwidths| total(&criteria, bandwidths, control), control)?;
    let factor = if rows.shares.is_none() { OVERSMOOTHING } else { UNDERSMOOTHING };
    let mut bandwidths = grids.scaled(&grids.grown(&best, 1.0 / criteria[0].fraction), factor);
    if criteria[0].fraction < 1.0 {
        score_tests::switch_on(rows, &mut bandwidths, control)?;
    }
    Ok(bandwidths)
}

/// A criterion for each cause: a covariate may change how units fail, and not when.
fn by_cause(rows: WeightedRows, control: &Control) -> Result<(Vec<CrossValidation>, Grids)> {
    let of = |cause: usize| match rows.sample.cause_count() {
        0 => CrossValidation::new(rows, control),
        _ => CrossValidation::new(WeightedRows { shares: Some(&rows.sample.status_of(cause)), ..rows }, control),
    };
    let (first, grids) = of(0)?;
    let others = (1..rows.sample.cause_count()).map(|cause| Ok(of(cause)?.0));
    Ok(([Ok(first)].into_iter().chain(others).collect::<Result<_>>()?, grids))
}

fn total(criteria: &[CrossValidation], bandwidths: &[f64], control: &Control) -> Result<f64> {
    criteria.iter().map(|criterion| criterion.log_likelihood(bandwidths, control)).sum()
}

/// The leave-one-out log-likelihood at each of `candidates`, which are bandwidths for the whole sample.
///
/// With `is_even`, rows far out count as much as the others.
pub fn criterion(rows: WeightedRows, candidates: &[&[f64]], is_even: bool, control: &Control) -> Result<Vec<f64>> {
    let plan = control.plan(candidates.len());
    let (mut criteria, grids) = by_cause(rows, control)?;
    criteria.iter_mut().filter(|_| is_even).for_each(CrossValidation::count_evenly);
    let at = |bandwidths: &[f64]| total(&criteria, &grids.grown(bandwidths, criteria[0].fraction), control);
    candidates.iter().map(|bandwidths| at(bandwidths).inspect(|_| plan.advance())).collect()
}

/// Minimises the bootstrap's estimate of the integrated squared error, with one replicate for each seed.
pub fn bootstrap(rows: WeightedRows, seeds: &[u64], control: &Control) -> Result<Vec<f64>> {
    let pilot = cross_validate(rows, control)?;
    let (simulated, grids) = bootstrap::SimulatedError::new(rows, &pilot, seeds, control)?;
    let best = grids.maximise(|bandwidths| Ok(-simulated.error(bandwidths, control)?), control)?;
    Ok(grids.grown(&best, 1.0 / simulated.fraction))
}
