//! From a request to the fields of a fit: a hazard for each cause, with the covariance of its coefficients.

use super::baseline::Baseline;
use super::coding::Scale;
use super::fit::{Fitted, Fitter};
use super::inspections::Pooled;
use super::likelihood::{Likelihood, State};
use super::means::Means;
use super::rows::{learn_codings, Rows, Timeline};
use super::scores::cluster_scores;
use super::sharing;
use super::shrinkage::{Shrinkage, SINGULAR};
use super::slices::Slices;
use crate::control::Control;
use crate::error::{require, Result};
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::newton::Maximum;
use crate::record::Record;
use ndarray::{concatenate, s, Array1, Array2, Axis};

/// The passes over the rows that the progress bar expects of a plain fit, and of a flexible one.
const PASSES: [usize; 2] = [6, 14];

pub fn fit(request: &Record, control: &Control) -> Result<Record<'static>> {
    let flag = |name| request.optional(name, Record::flag).map(Option::unwrap_or_default);
    if flag("is_worker")? {
        return sharing::serve(request, control);
    }
    let (codings, bends) = learn_codings(request, Scale::Compressed, control)?;
    let all = Rows::read(request, &codings, control)?;
    let causes = all.sample.cause_count().max(1);
    let (is_interval, has_workers) = (flag("is_interval")?, flag("has_workers")?);
    let plan = control.guess(causes * PASSES[usize::from(!bends.is_empty())]);
    let fit_cause = |cause| {
        let rows = all.of_cause(cause);
        let pooled = is_interval.then(|| Pooled::new(&rows, control)).transpose()?;
        let timeline = pooled.as_ref().map_or_else(|| Timeline::new(&rows), Pooled::timeline);
        let mut fitter = Fitter::new(&rows, &timeline, codings.clone(), &bends, &plan, control);
        fitter.shared_cause = (has_workers && !is_interval).then_some(cause);
        pooled.iter().for_each(|pooled| fitter.inspect(pooled));
        hazard_fields(fitter.run()?, &fitter.shrinkage, control)
    };
    // The workers take one order at a time.
    let fits =
        if has_workers { (0..causes).map(fit_cause).collect() } else { control.map_unplanned(causes, fit_cause) }?;
    let (hazards, moves): (Vec<_>, Vec<_>) = fits.into_iter().unzip();
    let moves =
        concatenate(Axis(1), &moves.iter().map(Array2::view).collect::<Vec<_>>()).expect("a row for each cluster");

    let (covariates, levels) = (request.columns("covariates")?, request.numbers("level_counts")?);
    require(
        covariates.len() == levels.len() && covariates.iter().all(|values| values.len() == all.count()),
        "columns have one length",
    )?;
    let slices = control.map_unplanned(covariates.len(), |column| {
        Ok(Slices::write(&all.sample, is_interval, covariates[column], levels[column] > 0.0))
    })?;
    Ok(Record::default()
        .with("hazards", Record::list(hazards))
        .with("slices", Record::list(slices))
        .with("between", product(moves.t(), moves.view())))
}

/// One cause's fields, and how each cluster moves its ordinary coefficients.
fn hazard_fields(fitted: Fitted, shrinkage: &Shrinkage, control: &Control) -> Result<(Record<'static>, Array2<f64>)> {
    let Fitted { likelihood, maximum, aliased, means } = fitted;
    let (design, information, penalty) = (&likelihood.design, &maximum.expansion.information, &shrinkage.penalty);
    let state = likelihood.state(&maximum.coefficients.to_vec(), control)?;
    let inverse = Cholesky::new(penalty.added_to(information).view(), SINGULAR).inverse();
    let blocks = design.blocks.iter().zip(&shrinkage.verdicts);
    let blocks = blocks.map(|(block, &[factor, odds])| block.write().with("log_factor", factor).with("log_odds", odds));
    let mut fields = Record::default()
        .with("blocks", Record::list(blocks))
        .with("log_likelihood", maximum.expansion.log_likelihood)
        .with("freedom", (&inverse * information).sum())
        .with("converged", maximum.converged && state.is_settled)
        .with("infinite", infinite(&maximum, &inverse, &aliased, likelihood.timeline));

    let mut covariance = shrinkage.excess(design, &maximum.coefficients, &inverse);
    let mut ordinary_moves = Array2::zeros((0, aliased.len()));
    if let Some(labels) = &likelihood.rows.sample.labels.clusters {
        let moves = product(cluster_scores(&likelihood, &state, &means, labels, control)?.view(), inverse.view());
        let by_prior = &inverse * &(&penalty.precisions * &shrinkage.column_effects(design));
        covariance = covariance + product(moves.t(), moves.view()) + product(by_prior.view(), inverse.view());
        ordinary_moves = moves.slice(s![.., ..aliased.len()]).to_owned();
        fields = fields.with("inverse", inverse);
    } else {
        covariance += &inverse;
    }
    fields.0.extend(write_hazard(&likelihood, maximum.coefficients, state, means, control)?.0);
    Ok((fields.with("aliased", aliased).with("covariance", covariance), ordinary_moves))
}

/// What scoring needs, but for the blocks.
pub(super) fn write_hazard(
    likelihood: &Likelihood,
    coefficients: Array1<f64>,
    state: State,
    means: Means,
    control: &Control,
) -> Result<Record<'static>> {
    let baseline = match &likelihood.inspections {
        Some(inspections) => inspections.write(likelihood, &state, control)?,
        None => Baseline::write(likelihood, state, means),
    };
    let fields = likelihood.design.write().with("clock", likelihood.clock.write());
    Ok(fields
        .with("mean_offset", likelihood.rows.mean_offset)
        .with("baseline", baseline)
        .with("coefficients", coefficients))
}

/// Where the likelihood has no maximum, steps stay long and variances grow without end.
fn infinite(maximum: &Maximum, inverse: &Array2<f64>, aliased: &[bool], timeline: &Timeline) -> Vec<bool> {
    let weight = timeline.weights.iter().sum::<f64>() / timeline.copies.iter().sum::<f64>();
    let is_infinite = |column: usize| {
        let (variance, is_moving) = (inverse[[column, column]], maximum.last_step[column].abs() > 0.02);
        variance == 0.0 || (is_moving && maximum.coefficients[column].abs() > 1.0 && variance * weight > 100.0)
    };
    (0..aliased.len()).map(|column| !aliased[column] && is_infinite(column)).collect()
}
