//! Curves, areas between them, and predictions, on replicates of a model.

use super::forecast::{self, Windows};
use super::predict::predict;
use crate::control::Control;
use crate::curve::quantity::{Predictions, Question};
use crate::curve::risk_table::{Mass, Scope};
use crate::curve::Curve;
use crate::data::points::{Groups, Points};
use crate::error::{require, Result};
use crate::model::smoothed::Smoother;
use crate::model::{Bootstrap, Model, Posterior};
use ndarray::{ArrayView1, ArrayView2};

/// Models that differ from a fitted one as its estimate may differ from the truth.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// One for each seed, with a column of slopes for each.
    Bootstrap(&'a dyn Bootstrap, &'a [u64], ArrayView2<'a, f64>),
    /// A draw for each seed.
    Posterior(&'a dyn Posterior, &'a [u64]),
    /// For a numerical delta method: each of the errors with these numbers, alone and at this size.
    Perturbed(&'a dyn Posterior, &'a [u64], f64),
}

/// Replicates, which for a smoothed model are those of its steps, each with a draw of the smooth baselines.
#[derive(Clone, Copy)]
pub struct Replicates<'a> {
    pub source: Source<'a>,
    pub smoother: Option<Smoother<'a>>,
}

impl<'a> Replicates<'a> {
    fn seeds(self) -> &'a [u64] {
        let (Source::Bootstrap(_, seeds, _) | Source::Posterior(_, seeds) | Source::Perturbed(_, seeds, _)) =
            self.source;
        seeds
    }

    pub fn count(self) -> usize {
        self.seeds().len()
    }

    pub fn model(self, index: usize, control: &Control) -> Result<Box<dyn Model + 'a>> {
        let seed = self.seeds()[index];
        let model = match self.source {
            Source::Bootstrap(source, _, slopes) => source.refit(seed, slopes.column(index), control)?,
            Source::Posterior(source, _) => source.draw(seed, control)?,
            Source::Perturbed(source, _, size) => source.perturbed(seed as usize, size),
        };
        Ok(match self.smoother {
            Some(smoother) => smoother.draw(model, seed),
            None => model,
        })
    }
}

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
    /// The failures that are expected by each horizon, where each point stands for so many units.
    Failures(Windows<'a>, &'a [f64]),
}

pub struct Draw {
    /// NaN where a window is empty.
    pub values: Vec<f64>,
    /// A solver stopped short of its optimality condition.
    pub unconverged: bool,
}

/// The statistic on the rows as they are.
pub fn observe(model: &dyn Model, points: Points, statistic: Statistic, start: f64, control: &Control) -> Result<Draw> {
    super::check(model, points, &[start])?;
    draw(model, points, statistic, start, &[], control)
}

/// The statistic on each replicate.
pub fn replicate(
    model: &dyn Model,
    points: Points,
    statistic: Statistic,
    start: f64,
    replicates: Replicates,
    control: &Control,
) -> Result<Vec<Draw>> {
    super::check(model, points, &[start])?;
    // A replicate's maximum lies near the sample's, so its search starts there.
    let solutions = control.map_unplanned(points.count(), |index| match (replicates.source, statistic) {
        (Source::Bootstrap(source, ..), Statistic::Survival(_) | Statistic::Areas(_)) => {
            source.warm_start(points.get(index), control)
        }
        _ => Ok(Vec::new()),
    })?;
    control.map(replicates.count(), |index| {
        draw(&*replicates.model(index, control)?, points, statistic, start, &solutions, control)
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
    if let Statistic::Failures(windows, counts) = statistic {
        require(counts.len() == points.count(), "each unit has a count")?;
        let Predictions { values, support } = forecast::expected(model, points, windows, control)?;
        let unconverged = support.iter().any(|support| support.unconverged);
        return Ok(Draw { values: values.t().dot(&ArrayView1::from(counts)).to_vec(), unconverged });
    }
    if let Statistic::Answers(question) | Statistic::Means(question, _) = statistic {
        let Predictions { mut values, support } =
            predict(model, points, Question { is_bare: true, ..question }, control)?;
        if let Statistic::Means(_, shares) = statistic {
            values = Groups { points, shares: shares.view() }.means(&values)?;
        }
        return Ok(Draw {
            values: values.t().iter().copied().collect(),
            unconverged: support.iter().any(|support| support.unconverged),
        });
    }
    let ratio = |index: usize| model.time_ratio(points.get(index));
    let estimate = |index: usize| {
        let near = solutions.get(index).map_or(&[][..], Vec::as_slice);
        let scope = Scope { near, is_bare: true, ..Scope::from(start / ratio(index)) };
        let estimate = model.estimate(points.get(index), scope, control)?;
        let support = estimate.table.support;
        Ok(((support.effective_size > 0.0).then_some(estimate.curve), support.unconverged))
    };
    let (reference, mut unconverged) = match statistic {
        Statistic::Survival(times) => {
            require(times.len() == points.count(), "each point has its times")?;
            (None, false)
        }
        _ => {
            require(points.count() > 0, "there is a point to compare with")?;
            let (curve, unconverged) = estimate(0)?;
            (curve.map(|curve| curve.rescaled(ratio(0))), unconverged)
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
        let (curve, unconverged) = estimate(groups[index][0])?;
        Ok((groups[index].iter().map(|&point| read(point, curve.as_ref())).collect::<Vec<_>>(), unconverged))
    })?;
    let mut by_point = vec![Vec::new(); points.count()];
    for (group, (values, stopped_short)) in groups.iter().zip(results) {
        unconverged |= stopped_short;
        group.iter().zip(values).for_each(|(&point, values)| by_point[point] = values);
    }
    Ok(Draw { values: by_point.concat(), unconverged })
}
