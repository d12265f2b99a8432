//! Numbers read off the curves at many points, without keeping the curves.

use crate::control::Control;
use crate::error::{require, Result};
use crate::model::{Estimate, Model};
use crate::risk_table::{Scope, Support};
use crate::sample::Points;
use crate::smooth::{Smoother, Smoothing};
use crate::sweep::{Sum, Sweep};
use ndarray::{Array2, ArrayView1, ShapeBuilder};

#[derive(Clone, Copy)]
pub enum Quantity {
    Survival,
    CumulativeHazard,
    /// With a time bandwidth in place of the model's own.
    Hazard(Option<Smoothing>),
    Quantile,
    RestrictedMean,
}

pub struct Predictions {
    /// A row for each point, stored by column. NaN in an empty window, and for a quantile that is never reached.
    pub values: Array2<f64>,
    pub support: Vec<Support>,
}

impl Predictions {
    fn set(&mut self, point: usize, values: &[f64], support: Support) {
        self.support[point] = support;
        if support.effective_size > 0.0 {
            self.values.row_mut(point).assign(&ArrayView1::from(values));
        }
    }
}

/// `quantity` at each point and each of `at`: rising times, or probabilities for a quantile.
pub fn predict(
    model: &Model,
    points: Points,
    quantity: Quantity,
    at: &[f64],
    start: f64,
    control: &Control,
) -> Result<Predictions> {
    model.check(points, start)?;
    require(at.is_sorted() && at.iter().all(|&at| at >= 0.0), "times rise from 0")?;
    let values = Array2::from_elem((points.count(), at.len()).f(), f64::NAN);
    let mut predictions = Predictions { values, support: vec![Support::default(); points.count()] };
    let groups = model.alike(points, start);

    if let Some(sweep) = sweep_for(model, quantity, at, start) {
        let mut group_of = vec![0; points.count()];
        groups.iter().enumerate().for_each(|(index, group)| group_of[group[0]] = index);
        let mut leaders: Vec<usize> = groups.iter().map(|group| group[0]).collect();
        let swept = sweep.run(points.covariates, &mut leaders, control)?;
        for (leader, (values, support)) in leaders.into_iter().zip(swept) {
            groups[group_of[leader]].iter().for_each(|&point| predictions.set(point, &values, support));
        }
        return Ok(predictions);
    }

    let results = control.map(groups.len(), |index| {
        let group = &groups[index];
        let estimate = model.estimate(points.get(group[0]), Scope { start, detailed: false }, &[], control)?;
        let read = reader(model, &estimate, quantity);
        let values = control.map_unplanned(group.len(), |member| {
            let stretch = model.stretch(points.get(group[member]));
            at.iter().map(|&at| control.check().map(|()| read(at, stretch))).collect::<Result<Vec<f64>>>()
        })?;
        Ok((values, estimate.table.support))
    })?;
    for (group, (values, support)) in groups.iter().zip(results) {
        group.iter().zip(values).for_each(|(&point, values)| predictions.set(point, &values, support));
    }
    Ok(predictions)
}

fn sweep_for<'a, 'm>(model: &'a Model<'m>, quantity: Quantity, times: &'a [f64], start: f64) -> Option<Sweep<'a, 'm>> {
    let Model::Local(local) = model else { return None };
    let sum = match quantity {
        Quantity::Survival => Sum::Survival,
        Quantity::CumulativeHazard => Sum::CumulativeHazard,
        Quantity::RestrictedMean => Sum::Area,
        Quantity::Hazard(_) | Quantity::Quantile => return None,
    };
    Sweep::new(local, sum, times, start)
}

/// A function of a time or probability, and of a point's stretch.
fn reader<'a>(model: &Model, estimate: &'a Estimate, quantity: Quantity) -> Box<dyn Fn(f64, f64) -> f64 + Sync + 'a> {
    let curve = &estimate.curve;
    match quantity {
        Quantity::Survival => Box::new(|time, stretch| curve.at(time / stretch).survival),
        Quantity::CumulativeHazard => Box::new(|time, stretch| curve.at(time / stretch).cumulative_hazard),
        Quantity::RestrictedMean => Box::new(|time, stretch| curve.at(time / stretch).area * stretch),
        Quantity::Quantile => Box::new(|probability, stretch| curve.quantile(probability) * stretch),
        Quantity::Hazard(smoothing) => {
            let smoother = Smoother::new(&estimate.table, estimate.start, smoothing.unwrap_or(model.smoothing()));
            Box::new(move |time, stretch| smoother.hazard(time / stretch) / stretch)
        }
    }
}
