//! The plain mean of a model's curves (the g-formula), for where there are no arms to weight.

use super::Means;
use crate::control::Control;
use crate::curve::quantity::{Predictions, Question};
use crate::curve::support::Support;
use crate::data::points::Groups;
use crate::data::sample::count_labels;
use crate::error::{require, Result};
use crate::inference::predict::predict;
use crate::inference::resample::{replicate, Replicates, Source, Statistic};
use crate::model::cox::CoxFit;
use crate::model::Model;
use ndarray::{Array2, Axis};

/// Who the units are, if they are a sample of those that the mean stands for.
#[derive(Clone, Copy)]
pub struct Drawn<'a> {
    /// From 1.
    pub clusters: &'a [f64],
    /// How many independent copies each unit is.
    pub copies: &'a [f64],
}

/// Where the model's part of the error comes from.
pub enum ModelErrors<'a, 'b> {
    DeltaMethod(&'a CoxFit<'b>),
    Replicates(Replicates<'a>),
}

/// The means, and each point's support.
pub fn means(
    model: &dyn Model,
    groups: Groups,
    question: Question,
    errors: ModelErrors,
    drawn: Option<Drawn>,
    control: &Control,
) -> Result<(Means, Vec<Support>)> {
    let Predictions { values, support } = predict(model, groups.points, question, control)?;
    let mut means = Means::zeros(groups.count(), question.at.len(), true);
    means.estimates = groups.means(&values)?;
    match errors {
        ModelErrors::Replicates(replicates) => {
            add_replicates(&mut means, model, groups, question, replicates, control)?
        }
        ModelErrors::DeltaMethod(fit) => {
            means.covariances = fit.mean_covariances(groups, question, control)?;
            let diagonal: Vec<usize> = (0..groups.count()).map(|group| group * groups.count() + group).collect();
            means.variances = means.covariances.select(Axis(0), &diagonal);
        }
    }
    let Some(Drawn { clusters, copies }) = drawn else { return Ok((means, support)) };
    let is_whole = clusters.len() == groups.units() && copies.len() == groups.units();
    require(is_whole && clusters.iter().all(|&label| label >= 1.0), "each unit has a cluster")?;
    for (time, column) in values.columns().into_iter().enumerate() {
        control.check()?;
        let mut influence = Array2::zeros((groups.count(), count_labels(clusters)));
        for (group, mut own) in influence.rows_mut().into_iter().enumerate() {
            let (first, shares) = groups.get(group);
            for (unit, share) in shares.iter().enumerate() {
                let deviation = column[first + unit] - means.estimates[[group, time]];
                own[clusters[unit] as usize - 1] += share * deviation / copies[unit].sqrt();
            }
        }
        means.add_errors(time, &Vec::from_iter(influence.rows()));
    }
    Ok((means, support))
}

fn add_replicates(
    means: &mut Means,
    model: &dyn Model,
    groups: Groups,
    question: Question,
    replicates: Replicates,
    control: &Control,
) -> Result<()> {
    let statistic = Statistic::Means(question, groups.shares.view());
    let mut draws = replicate(model, groups.points, statistic, 0.0, replicates, control)?;
    draws.retain(|draw| !draw.values.iter().any(|value| value.is_nan()));
    for time in 0..question.at.len() {
        let values = Array2::from_shape_fn((groups.count(), draws.len()), |(group, draw)| {
            draws[draw].values[time * groups.count() + group]
        });
        let (centres, scale) = match replicates.source {
            Source::Perturbed(_, _, size) => (means.estimates.column(time).to_owned(), size),
            _ => (values.sum_axis(Axis(1)) / draws.len() as f64, (draws.len() as f64 - 1.0).sqrt()),
        };
        let deviations = (values - centres.insert_axis(Axis(1))) / scale;
        means.add_errors(time, &Vec::from_iter(deviations.rows()));
    }
    Ok(())
}
