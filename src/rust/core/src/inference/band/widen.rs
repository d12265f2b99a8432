//! Allows for the bias of smoothing: a band also holds a wider copy of itself, moved by the estimated bias.

use super::Limits;
use crate::control::Control;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::pilot::{Bias, PilotModel};
use crate::model::Model;
use std::f64::consts::FRAC_PI_2;

/// For the bias that the pilot model misses, and for the chance in a bandwidth chosen from the same data.
const WIDENING: f64 = 1.17;

/// A curve at rising times, with its band.
#[derive(Clone, Copy)]
pub struct Banded<'a> {
    pub survival: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

/// The widened limits of `curves`, one for each of `points`, which run from the time `start`.
pub fn widen(
    model: &dyn Model,
    points: Points,
    start: f64,
    curves: &[Banded],
    control: &Control,
) -> Result<Vec<Limits>> {
    let rows = model.weighted_rows()?;
    let shape = (curves.len(), rows.kernel.scales.len());
    require(points.covariates.dim() == shape, "points have the model's covariates")?;
    let pilot = PilotModel::new(rows, control)?;
    control.map(curves.len(), |index| {
        let point = points.get(index);
        widened(curves[index], &pilot.bias(point.covariates, start / model.time_ratio(point), control)?, control)
    })
}

fn widened(curve: Banded, bias: &Bias, control: &Control) -> Result<Limits> {
    let mut limits = Limits::default();
    for (row, ((&survival, &lower), &upper)) in curve.survival.iter().zip(curve.lower).zip(curve.upper).enumerate() {
        control.check_at(row)?;
        // On the arcsine scale the spread is even.
        let centre = survival.sqrt().asin();
        let moved = |limit: f64| {
            let angle = centre + WIDENING * (limit.sqrt().asin() - centre);
            bias.removed(angle.clamp(0.0, FRAC_PI_2).sin().powi(2))
        };
        limits.lower.push(lower.min(moved(lower)));
        limits.upper.push(upper.max(moved(upper)));
    }
    Ok(limits.monotone_around(curve.survival))
}
