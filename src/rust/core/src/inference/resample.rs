//! Curves, areas between them, and predictions, on bootstrap samples.

use super::predict::predict;
use crate::control::Control;
use crate::curve::quantity::{Predictions, Question};
use crate::curve::risk_table::{Mass, Scope};
use crate::curve::Curve;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::{Groups, Model, Replicate};
use ndarray::ArrayView2;

/// What is taken from the curves of each sample.
#[derive(Clone, Copy)]
pub enum Statistic<'a> {
    /// Each point's survival at its own rising times, one point after the other.
    Survival(&'a [&'a [f64]]),
    /// The area from 0 to this horizon between the first point's curve and each later one's.
    Areas(f64),
    /// The answers at all points, one column of them after the other.
    Answers(Question<'a>),
    /// The same for the means of groups of points, with these shares as in `Groups`.
    Means(Question<'a>, ArrayView2<'a, f64>),
}

pub struct Draw {
    /// NaN where a window is empty.
    pub values: Vec<f64>,
    /// A solver stopped short of its optimality condition.
    pub unsettled: bool,
}

/// The statistic on the rows as they are.
pub fn observe(model: &dyn Model, points: Points, statistic: Statistic, start: f64, control: &Control) -> Result<Draw> {
    super::check(model, points, &[start])?;
    draw(model, points, statistic, start, &[], control)
}

/// The statistic on each bootstrap sample.
pub fn bootstrap(
    model: &dyn Model,
    points: Points,
    statistic: Statistic,
    start: f64,
    replicates: &[Replicate],
    control: &Control,
) -> Result<Vec<Draw>> {
    super::check(model, points, &[start])?;
    // A replicate's maximum lies near the sample's, so its search starts there.
    let solutions = control.map_unplanned(points.count(), |index| model.warm_start(points.get(index), control))?;
    control.map(replicates.len(), |index| {
        draw(&*model.resampled(replicates[index], control)?, points, statistic, start, &solutions, control)
    })
}

fn draw(
    model: &dyn Model,
    points: Points,
    statistic: Statistic,
    start: f64,
    solutions: &[Vec<Mass>],
    control: &Control,
) -> Result<Draw> {
    if let Statistic::Answers(question) | Statistic::Means(question, _) = statistic {
        let Predictions { mut values, support } = predict(model, points, question, control)?;
        if let Statistic::Means(_, shares) = statistic {
            values = Groups { points, shares: shares.view() }.means(&values)?;
        }
        return Ok(Draw {
            values: values.t().iter().copied().collect(),
            unsettled: support.iter().any(|support| support.unsettled),
        });
    }
    let ratio = |index: usize| model.time_ratio(points.get(index));
    let estimate = |index: usize| {
        let near = solutions.get(index).map_or(&[][..], Vec::as_slice);
        let estimate = model.estimate(
            points.get(index),
            Scope { near, is_bare: true, ..Scope::from(start / ratio(index)) },
            control,
        )?;
        let support = estimate.table.support;
        Ok(((support.effective_size > 0.0).then_some(estimate.curve), support.unsettled))
    };
    let (reference, mut unsettled) = match statistic {
        Statistic::Survival(times) => {
            require(times.len() == points.count(), "each point has its times")?;
            (None, false)
        }
        _ => {
            require(points.count() > 0, "there is a point to compare with")?;
            let (curve, unsettled) = estimate(0)?;
            (curve.map(|curve| curve.rescaled(ratio(0))), unsettled)
        }
    };
    let read = |index: usize, curve: Option<&Curve>| match (statistic, curve, &reference) {
        (Statistic::Survival(times), Some(curve), _) => {
            let ratio = ratio(index);
            curve.along(times[index].iter().map(|time| time / ratio)).map(|knot| knot.survival).collect()
        }
        (Statistic::Survival(times), None, _) => vec![f64::NAN; times[index].len()],
        (Statistic::Areas(_), ..) if index == 0 => Vec::new(),
        (Statistic::Areas(horizon), Some(curve), Some(reference)) => {
            vec![reference.area_between(&curve.rescaled(ratio(index)), horizon)]
        }
        _ => vec![f64::NAN],
    };

    let groups = model.alike(points, start);
    let results = control.map(groups.len(), |index| {
        let (curve, unsettled) = estimate(groups[index][0])?;
        Ok((groups[index].iter().map(|&point| read(point, curve.as_ref())).collect::<Vec<_>>(), unsettled))
    })?;
    let mut by_point = vec![Vec::new(); points.count()];
    for (group, (values, stopped_short)) in groups.iter().zip(results) {
        unsettled |= stopped_short;
        group.iter().zip(values).for_each(|(&point, values)| by_point[point] = values);
    }
    Ok(Draw { values: by_point.concat(), unsettled })
}
