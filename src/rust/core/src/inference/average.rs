//! Standardised curves: the mean answer over the same units, as one covariate takes each of several values.

use super::predict::predict;
use super::report::{curves, Report, Times};
use super::resample::{bootstrap, Statistic};
use crate::control::Control;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::support::Support;
use crate::data::points::Points;
use crate::data::sample::count_labels;
use crate::error::{require, Error, Result};
use crate::model::{Groups, MeanErrors, Model, Replicate};
use crate::numeric::linalg::product;
use ndarray::{s, Array2, ArrayView1, Axis};

/// Where the model's part of the error comes from.
pub enum Source<'a> {
    /// The model's own formula.
    Formula,
    /// Distinct points have no row in common, so that their errors are independent.
    Cells,
    Replicates(Vec<Replicate<'a>>),
}

/// Who the units are, if they are a sample of those that the mean stands for.
#[derive(Clone, Copy)]
pub struct Drawn<'a> {
    /// From 1.
    pub clusters: &'a [f64],
    /// How many independent copies each unit is.
    pub copies: &'a [f64],
}

/// Each has a row for each group, and a column for each time.
pub struct Means {
    pub estimates: Array2<f64>,
    pub variances: Array2<f64>,
    /// With the first group's.
    pub covariances: Array2<f64>,
    /// Of each point.
    pub support: Vec<Support>,
}

/// The mean of each run of as many rows as there are `shares`.
pub(super) fn group_means(values: &Array2<f64>, shares: &[f64]) -> Result<Array2<f64>> {
    require(values.nrows().checked_rem(shares.len()) == Some(0), "each group has every unit")?;
    let mean = |(group, time): (usize, usize)| {
        values.slice(s![group * shares.len()..(group + 1) * shares.len(), time]).dot(&ArrayView1::from(shares))
    };
    Ok(Array2::from_shape_fn((values.nrows() / shares.len(), values.ncols()), mean))
}

pub fn means(
    model: &dyn Model,
    groups: Groups,
    question: Question,
    source: Source,
    drawn: Option<Drawn>,
    control: &Control,
) -> Result<Means> {
    let Predictions { values, support } = predict(model, groups.points, question, control)?;
    let estimates = group_means(&values, groups.shares)?;
    let mut errors = match source {
        Source::Formula => {
            model.mean_errors(groups, question, control)?.ok_or(Error::Invalid("the model has errors of its own"))?
        }
        Source::Cells => of_cells(model, groups, question, control)?,
        Source::Replicates(replicates) => of_replicates(model, groups, question, &replicates, control)?,
    };
    if let Some(Drawn { clusters, copies }) = drawn {
        let units = groups.shares.len();
        require(
            clusters.len() == units && copies.len() == units && clusters.iter().all(|&label| label >= 1.0),
            "each unit has a cluster",
        )?;
        for (time, column) in values.columns().into_iter().enumerate() {
            control.check()?;
            let mut moves = Array2::zeros((groups.count(), count_labels(clusters)));
            for (point, value) in column.iter().enumerate() {
                let (group, unit) = (point / units, point % units);
                moves[[group, clusters[unit] as usize - 1]] +=
                    groups.shares[unit] * (value - estimates[[group, time]]) / copies[unit].sqrt();
            }
            add_products(&mut errors, time, &moves);
        }
    }
    Ok(Means {
        estimates: estimates + errors.corrections,
        variances: errors.variances,
        covariances: errors.covariances,
        support,
    })
}

/// `moves` has a row for each group, and a column for each independent error.
fn add_products(errors: &mut MeanErrors, time: usize, moves: &Array2<f64>) {
    let products = product(moves.view(), moves.t());
    errors.variances.column_mut(time).scaled_add(1.0, &products.diag());
    errors.covariances.column_mut(time).scaled_add(1.0, &products.column(0));
}

fn of_cells(model: &dyn Model, groups: Groups, question: Question, control: &Control) -> Result<MeanErrors> {
    let (cells, units) = (model.alike(groups.points, 0.0), groups.shares.len());
    let leaders: Vec<usize> = cells.iter().map(|cell| cell[0]).collect();
    let (covariates, design) =
        (groups.points.covariates.select(Axis(0), &leaders), groups.points.design.select(Axis(0), &leaders));
    let points = Points { covariates: covariates.view(), design: design.view(), row_designs: &[] };
    let variance = |report: &Report, time: usize| match question.quantity {
        Quantity::RestrictedMean => report.area_errors[time].0,
        Quantity::Risk => report.causes[question.cause.unwrap_or(0)].error[time].powi(2),
        _ if report.survival[time] == 0.0 => 0.0,
        _ => (report.survival[time] * report.log_error[time]).powi(2),
    };
    let mut errors = MeanErrors::zeros(groups.count(), question.at.len());
    for (cell, report) in cells.iter().zip(curves(model, points, Times::Kept(question.at), &[0.0], None, control)?) {
        let share: f64 = cell.iter().map(|point| groups.shares[point % units]).sum();
        (0..report.log_error.len())
            .for_each(|time| errors.variances[[cell[0] / units, time]] += share * share * variance(&report, time));
    }
    errors.covariances.row_mut(0).assign(&errors.variances.row(0));
    Ok(errors)
}

fn of_replicates(
    model: &dyn Model,
    groups: Groups,
    question: Question,
    replicates: &[Replicate],
    control: &Control,
) -> Result<MeanErrors> {
    let mut draws =
        bootstrap(model, groups.points, Statistic::Means(question, groups.shares), 0.0, replicates, control)?;
    draws.retain(|draw| !draw.values.iter().any(|value| value.is_nan()));
    let mut errors = MeanErrors::zeros(groups.count(), question.at.len());
    for time in 0..question.at.len() {
        let values = Array2::from_shape_fn((groups.count(), draws.len()), |(group, draw)| {
            draws[draw].values[time * groups.count() + group]
        });
        let centres = values.sum_axis(Axis(1)).insert_axis(Axis(1)) / draws.len() as f64;
        add_products(&mut errors, time, &((values - centres) / (draws.len() as f64 - 1.0).sqrt()));
    }
    Ok(errors)
}
