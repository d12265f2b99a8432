//! Rubin's (1987) rules, by which estimates from several imputed data sets become one.

use super::Means;
use crate::error::{require, Result};
use ndarray::Array2;

pub struct Pooled {
    pub estimate: f64,
    pub variance: f64,
    pub degrees_of_freedom: f64,
}

/// `complete` is the degrees of freedom without missing values, and the result's are Barnard and Rubin's (1999).
pub fn pool(estimates: &[f64], variances: &[f64], complete: f64) -> Pooled {
    let (count, estimate) = (estimates.len() as f64, mean(estimates));
    let added = between(estimates, estimates);
    let variance = mean(variances) + added;
    if estimates.len() == 1 {
        return Pooled { estimate, variance, degrees_of_freedom: complete };
    }
    let missing = if added > 0.0 { added / variance } else { 0.0 };
    let observed =
        if complete.is_finite() { (complete + 1.0) / (complete + 3.0) * complete * (1.0 - missing) } else { complete };
    Pooled { estimate, variance, degrees_of_freedom: 1.0 / (missing * missing / (count - 1.0) + 1.0 / observed) }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// (1 + 1/m) times the covariance between m imputations.
fn between(first: &[f64], second: &[f64]) -> f64 {
    let (count, centres) = (first.len() as f64, (mean(first), mean(second)));
    let products: f64 =
        first.iter().zip(second).map(|(first, second)| (first - centres.0) * (second - centres.1)).sum();
    (1.0 + 1.0 / count) * products / (count - 1.0).max(1.0)
}

pub fn pool_means(imputations: &[Means]) -> Result<Means> {
    let shape = |means: &Means| (means.estimates.dim(), means.covariances.dim());
    require(!imputations.is_empty(), "there are means")?;
    require(imputations.iter().all(|own| shape(own) == shape(&imputations[0])), "imputations have the same groups")?;
    let across =
        |field: fn(&Means) -> &Array2<f64>, cell| Vec::from_iter(imputations.iter().map(|own| field(own)[cell]));
    let (mut means, groups) = (imputations[0].clone(), imputations[0].estimates.nrows());
    for cell in ndarray::indices_of(&imputations[0].estimates) {
        let complete = mean(&across(|own| &own.degrees_of_freedom, cell));
        let pooled = pool(&across(|own| &own.estimates, cell), &across(|own| &own.variances, cell), complete);
        (means.estimates[cell], means.variances[cell]) = (pooled.estimate, pooled.variance);
        (means.sizes[cell], means.degrees_of_freedom[cell]) =
            (mean(&across(|own| &own.sizes, cell)), pooled.degrees_of_freedom);
    }
    for ((pair, time), covariance) in means.covariances.indexed_iter_mut() {
        let estimates = |group: usize| across(|own| &own.estimates, (group, time));
        *covariance = mean(&across(|own| &own.covariances, (pair, time)))
            + between(&estimates(pair / groups), &estimates(pair % groups));
    }
    Ok(means)
}
