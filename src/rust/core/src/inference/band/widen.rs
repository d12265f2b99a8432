//! Allows for the bias of smoothing: a band also holds a wider copy of itself, moved by the estimated bias.

use super::{angle, Banded, Limits};
use crate::control::Control;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::kernel::weights::WeightedRows;
use crate::model::pilot::{Bias, PilotModel};
use crate::model::Model;
use std::f64::consts::FRAC_PI_2;

/// For the bias that the pilot model misses, and for the variance of a bandwidth chosen from the same data.
const WIDENING: f64 = 1.17;

pub struct Widened {
    /// For each curve and state.
    pub limits: Vec<Vec<Limits>>,
    /// The coefficients of each state's pilot model, which spare a later call on the same model their fit.
    pub pilots: Vec<Vec<f64>>,
}

/// Widens the states of `curves`, one for each of `points`, which run from their `starts`. `pilots` may be empty.
pub fn widen(
    model: &dyn Model,
    rows: WeightedRows,
    points: Points,
    starts: &[f64],
    curves: &[Banded],
    pilots: &[&[f64]],
    control: &Control,
) -> Result<Widened> {
    let shape = (curves.len(), rows.kernel.scales.len());
    require(points.covariates.dim() == shape && !starts.is_empty(), "points have the model's covariates")?;
    let statuses: Vec<_> = (0..rows.sample.cause_count()).map(|cause| rows.sample.status_of(cause)).collect();
    let shares = |state: usize| if state == 0 { rows.shares } else { Some(&statuses[state - 1][..]) };
    let pilots = control.map_unplanned(1 + statuses.len(), |state| {
        PilotModel::new(WeightedRows { shares: shares(state), ..rows }, pilots.get(state).copied(), control)
    })?;
    let limits = control.map(curves.len(), |index| {
        let (point, curve) = (points.get(index), &curves[index]);
        let start = starts[index.min(starts.len() - 1)] / model.time_ratio(point);
        let biases =
            pilots.iter().map(|pilot| pilot.bias(point.covariates, start, control)).collect::<Result<Vec<_>>>()?;
        let causes = curve.causes.iter().zip(&biases[1..]);
        let causes = causes.map(|(cause, own)| widened_risk(cause, own, &curve.probability, &biases[0]));
        Ok([widened(curve, &biases[0], control)?].into_iter().chain(causes).collect())
    })?;
    Ok(Widened { limits, pilots: pilots.iter().map(|pilot| pilot.coefficients.to_vec()).collect() })
}

/// `limit`, farther from `centre` and then turned by `turn` on the arcsine scale.
fn farther(limit: f64, centre: f64, turn: f64) -> f64 {
    (angle(centre) + WIDENING * (angle(limit) - angle(centre)) + turn).clamp(0.0, FRAC_PI_2).sin().powi(2)
}

/// Each gain of an incidence is biased as its cause's hazard is, and as the `survival` before it.
fn widened_risk(risk: &Banded, own: &Bias, survival: &[f64], all: &Bias) -> Limits {
    let (mut limits, mut before, mut corrected) = (Limits::default(), [0.0, 0.0, 0.0, 1.0, 1.0], 0.0);
    for (row, ((&value, &hazard), &survival)) in
        risk.probability.iter().zip(&risk.cumulative_hazard[..]).zip(survival).enumerate()
    {
        let now = [value, hazard, -own.removed((-hazard).exp()).ln(), survival, all.removed(survival)];
        if now[0] > before[0] && now[1] > before[1] {
            corrected += (now[0] - before[0]) * (now[2] - before[2]) / (now[1] - before[1]) * (now[4] + before[4])
                / (now[3] + before[3]);
        }
        before = now;
        let turn = angle(corrected) - angle(value);
        limits.lower.push(risk.lower[row].min(farther(risk.lower[row], value, turn)));
        limits.upper.push(risk.upper[row].max(farther(risk.upper[row], value, turn)));
    }
    limits
}

fn widened(curve: &Banded, bias: &Bias, control: &Control) -> Result<Limits> {
    let mut limits = Limits::default();
    for (row, ((&survival, &lower), &upper)) in
        curve.probability.iter().zip(&curve.lower[..]).zip(&curve.upper[..]).enumerate()
    {
        control.check_at(row)?;
        let moved = |limit: f64| bias.removed(farther(limit, survival, 0.0));
        limits.lower.push(lower.min(moved(lower)));
        limits.upper.push(upper.max(moved(upper)));
    }
    Ok(limits.monotone_around(&curve.probability))
}
