//! Bands from bootstrap replicates of a curve: Efron's percentiles, or the normal law with their spread.

use super::sparse::{with_few_events, without_events, FEW_EVENTS};
use super::{angle, critical_value, Limits, Transform};
use crate::control::Control;
use crate::error::{require, Result};
use crate::numeric::weighted::Weighted;
use ndarray::{Array1, ArrayView1, ArrayView2, Axis};

#[derive(Clone, Copy)]
pub struct Request {
    /// A Wald band on the replicates' standard error, in place of their percentiles.
    pub transform: Option<Transform>,
    pub level: f64,
    pub simultaneous: bool,
    pub effective_size: f64,
    /// The events are known only between inspections, and so are no Poisson count.
    pub is_interval: bool,
}

/// The band around `survival`, and the standard error of ln S. `draws` has a row for each time and a column for
/// each replicate; a replicate with an empty window is NaN, and is left out.
pub fn band(
    survival: &[f64],
    at_risk: &[f64],
    draws: ArrayView2<f64>,
    request: Request,
    control: &Control,
) -> Result<(Limits, Vec<f64>)> {
    require(draws.nrows() == survival.len() && at_risk.len() == survival.len(), "each time has its replicates")?;
    let usable: Vec<usize> = (0..draws.ncols()).filter(|&draw| !draws.column(draw).sum().is_nan()).collect();
    if usable.len() < 2 {
        let everything = Limits { lower: vec![0.0; survival.len()], upper: vec![1.0; survival.len()] };
        return Ok((everything, vec![f64::INFINITY; survival.len()]));
    }
    let at = |time: usize, scale: fn(f64) -> f64| {
        Weighted::new(usable.iter().map(|&draw| (scale(draws[[time, draw]]), 1.0)))
    };
    let tail = (1.0 - request.level) / 2.0;
    let summaries = control.map(survival.len(), |time| {
        let values = at(time, |value| value);
        let error = if survival[time] > 0.0 { values.standard_deviation() / survival[time] } else { f64::INFINITY };
        Ok((values.quantile(tail), values.quantile(1.0 - tail), error))
    })?;
    let (lower, upper, errors): (Vec<f64>, Vec<f64>, Vec<f64>) = summaries.into_iter().collect();
    let (mut limits, mut critical) = (Limits { lower, upper }, critical_value(request.level));

    if request.simultaneous {
        let spreads = control.map(survival.len(), |time| Ok(at(time, angle).standard_deviation()))?;
        let farthest = control.map(usable.len(), |draw| {
            let errors =
                draws.column(usable[draw]).into_iter().zip(survival).map(|(&draw, &value)| angle(draw) - angle(value));
            let varying = errors.zip(&spreads).filter(|(_, &spread)| spread > 0.0);
            Ok((varying.fold(0.0, |most, (error, spread)| (error / spread).abs().max(most)), 1.0))
        })?;
        critical = critical.max(Weighted::new(farthest.into_iter()).quantile(request.level).powi(2));
        for (time, spread) in spreads.iter().enumerate() {
            let moved = |by: f64| (angle(survival[time]) + by).clamp(0.0, angle(1.0)).sin().powi(2);
            limits.lower[time] = limits.lower[time].min(moved(-critical.sqrt() * spread));
            limits.upper[time] = limits.upper[time].max(moved(critical.sqrt() * spread));
        }
    }
    if let Some(transform) = request.transform {
        limits = Limits::wald(transform, survival, errors.iter().map(|error| critical.sqrt() * error));
    }
    // Resampling cannot show an event that the sample lacks, nor a survivor: exact limits do.
    let (unseen, mut size) = (without_events(request.effective_size, critical), request.effective_size);
    for (time, lower) in limits.lower.iter_mut().enumerate() {
        let (survival, is_counted) = (survival[time], !request.is_interval || survival[time] == 1.0);
        if is_counted && at_risk[time] > 0.0 {
            size = at_risk[time];
        }
        *lower = lower.min(without_events(size, critical) * if is_counted { survival } else { 1.0 });
        if is_counted {
            *lower = lower.min(with_few_events(survival, errors[time], critical, FEW_EVENTS));
        }
    }
    if request.transform.is_some() {
        return Ok((limits, errors));
    }
    limits.upper.iter_mut().for_each(|upper| *upper = upper.max(1.0 - unseen));
    Ok((limits.monotone_around(survival), errors))
}

/// At each of `times`, the variance over `draws` of the area so far, and its covariance with ln S.
pub fn area_errors(times: &[f64], survival: &[f64], draws: ArrayView2<f64>) -> Vec<(f64, f64)> {
    let usable: Vec<usize> = (0..draws.ncols()).filter(|&draw| !draws.column(draw).sum().is_nan()).collect();
    let (mut areas, df) = (Array1::<f64>::zeros(usable.len()), usable.len() as f64 - 1.0);
    let at = |(row, (&time, &survival)): (usize, (&f64, &f64))| {
        let mut gaps = draws.row(row).select(Axis(0), &usable);
        gaps -= gaps.mean().unwrap_or(0.0);
        let errors = (areas.dot(&areas) / df, if survival > 0.0 { areas.dot(&gaps) / survival / df } else { 0.0 });
        areas.scaled_add(times.get(row + 1).map_or(0.0, |next| next - time), &gaps);
        errors
    };
    times.iter().zip(survival).take(draws.nrows()).enumerate().map(at).collect()
}

/// For each row of `draws`, the percentile limits at `level`. NaN counts as beyond every number, and comes back as NaN.
pub fn limits(draws: ArrayView2<f64>, level: f64) -> Limits {
    let of_row = |row: ArrayView1<f64>| {
        let mut values: Vec<f64> =
            row.iter().map(|&value| if value.is_nan() { f64::INFINITY } else { value }).collect();
        values.sort_by(f64::total_cmp);
        let outside = ((1.0 - level) / 2.0 * (values.len() + 1) as f64 - 1.0).round().max(0.0) as usize;
        let read = |place: usize| values.get(place).copied().filter(|value| value.is_finite()).unwrap_or(f64::NAN);
        (read(outside), read(values.len().saturating_sub(outside + 1)))
    };
    let (lower, upper) = draws.rows().into_iter().map(of_row).unzip();
    Limits { lower, upper }
}
