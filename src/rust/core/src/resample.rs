//! Curves, and areas between them, on bootstrap samples.

use crate::control::Control;
use crate::curve::Curve;
use crate::error::{require, Result};
use crate::model::{Model, Replicate};
use crate::risk_table::{Mass, Scope};
use crate::sample::Points;

/// What is taken from the curves of each sample.
#[derive(Clone, Copy)]
pub enum Statistic<'a> {
    /// Each point's survival at its own rising times, one point after the other.
    Survival(&'a [&'a [f64]]),
    /// The area from 0 to this horizon between the first point's curve and each later one's.
    Areas(f64),
}

pub struct Draw {
    /// NaN where a window is empty.
    pub values: Vec<f64>,
    /// A solver stopped short of its optimality condition.
    pub unsettled: bool,
}

/// The statistic on the rows as they are.
pub fn observe(model: &Model, points: Points, statistic: Statistic, start: f64, control: &Control) -> Result<Draw> {
    model.check(points, start)?;
    draw(model, points, statistic, start, &[], control)
}

/// The statistic on each bootstrap sample.
pub fn bootstrap(
    model: &Model,
    points: Points,
    statistic: Statistic,
    start: f64,
    replicates: &[Replicate],
    control: &Control,
) -> Result<Vec<Draw>> {
    model.check(points, start)?;
    // A replicate's maximum lies near the sample's, so its search starts there.
    let solved_points = if matches!(model, Model::Interval(_)) { points.count() } else { 0 };
    let solutions = control.map_unplanned(solved_points, |index| {
        Ok(model.estimate(points.get(index), Scope::default(), &[], control)?.table.masses)
    })?;
    control.map(replicates.len(), |index| {
        draw(&model.resampled(replicates[index], control)?, points, statistic, start, &solutions, control)
    })
}

fn draw(
    model: &Model,
    points: Points,
    statistic: Statistic,
    start: f64,
    solutions: &[Vec<Mass>],
    control: &Control,
) -> Result<Draw> {
    let estimate = |index: usize| {
        let near = solutions.get(index).map_or(&[][..], Vec::as_slice);
        let estimate = model.estimate(points.get(index), Scope { start, detailed: false }, near, control)?;
        let support = estimate.table.support;
        Ok(((support.effective_size > 0.0).then_some(estimate.curve), support.unsettled))
    };
    let stretch = |index: usize| model.stretch(points.get(index));
    let (reference, mut unsettled) = match statistic {
        Statistic::Survival(times) => {
            require(times.len() == points.count(), "each point has its times")?;
            (None, false)
        }
        Statistic::Areas(_) => {
            require(points.count() > 0, "there is a point to compare with")?;
            let (curve, unsettled) = estimate(0)?;
            (curve.map(|curve| curve.stretched(stretch(0))), unsettled)
        }
    };
    let read = |index: usize, curve: Option<&Curve>| match (statistic, curve, &reference) {
        (Statistic::Survival(times), Some(curve), _) => {
            let stretch = stretch(index);
            curve.along(times[index].iter().map(|time| time / stretch)).map(|knot| knot.survival).collect()
        }
        (Statistic::Survival(times), None, _) => vec![f64::NAN; times[index].len()],
        (Statistic::Areas(_), ..) if index == 0 => Vec::new(),
        (Statistic::Areas(horizon), Some(curve), Some(reference)) => {
            vec![reference.area_between(&curve.stretched(stretch(index)), horizon)]
        }
        (Statistic::Areas(_), ..) => vec![f64::NAN],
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
