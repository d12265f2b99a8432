//! Numbers read off the curves at many points, without keeping the curves.

use crate::control::Control;
use crate::curve::quantity::{Predictions, Quantity};
use crate::curve::risk_table::Scope;
use crate::curve::smooth::{Smoother, Smoothing};
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::{Estimate, Model};

/// `quantity` at each point and each of `at`: rising times, or probabilities for a quantile.
///
/// The crate's own page has an example.
pub fn predict(
    model: &dyn Model,
    points: Points,
    quantity: Quantity,
    at: &[f64],
    start: f64,
    control: &Control,
) -> Result<Predictions> {
    super::check(model, points, start)?;
    require(at.is_sorted() && at.iter().all(|&at| at >= 0.0), "times rise from 0")?;
    if let Some(predictions) = model.predict_directly(points, quantity, at, start, control)? {
        return Ok(predictions);
    }
    let groups = model.alike(points, start);
    let quantity = match quantity {
        Quantity::Hazard(None) => Quantity::Hazard(Some(model.smoothing())),
        quantity => quantity,
    };
    let results = control.map(groups.len(), |index| {
        let (group, first) = (&groups[index], points.get(groups[index][0]));
        let estimate = model.estimate(first, Scope::from(start / model.time_ratio(first)), control)?;
        let read = reader(&estimate, quantity);
        let values = control.map_unplanned(group.len(), |member| {
            let ratio = model.time_ratio(points.get(group[member]));
            at.iter().map(|&at| control.check().map(|()| read(at, ratio))).collect::<Result<Vec<f64>>>()
        })?;
        Ok((values, estimate.table.support))
    })?;
    let mut predictions = Predictions::missing(points.count(), at.len());
    for (group, (values, support)) in groups.iter().zip(results) {
        group.iter().zip(values).for_each(|(&point, values)| predictions.set(point, &values, support));
    }
    Ok(predictions)
}

/// A function of a time or probability, and of a point's time ratio.
type Reader<'a> = Box<dyn Fn(f64, f64) -> f64 + Sync + 'a>;

fn reader(estimate: &Estimate, quantity: Quantity) -> Reader<'_> {
    let curve = &estimate.curve;
    match quantity {
        Quantity::Survival => Box::new(|time, ratio| curve.at(time / ratio).survival),
        Quantity::CumulativeHazard => Box::new(|time, ratio| curve.at(time / ratio).cumulative_hazard),
        Quantity::RestrictedMean => Box::new(|time, ratio| curve.at(time / ratio).area * ratio),
        Quantity::Quantile => Box::new(|probability, ratio| curve.quantile(probability) * ratio),
        Quantity::Hazard(smoothing) => {
            let smoother = Smoother::new(&estimate.table, estimate.start, smoothing.unwrap_or(Smoothing::Automatic));
            Box::new(move |time, ratio| smoother.hazard(time / ratio) / ratio)
        }
    }
}
