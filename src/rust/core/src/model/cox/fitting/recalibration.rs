//! A fitted hazard on other rows: their own baseline, and the coefficients β times a slope b (van Houwelingen 2000).
//!
//! The new rows answer for the error of b·β along β. What is left of the old covariance Σ is about b²·P·Σ·Pᵀ, with
//! P = 1 − β·βᵀ·I/(βᵀ·I·β) for the new rows' information I.

use super::{store_hazard, Data};
use crate::arrays::Flags;
use crate::control::Control;
use crate::error::{require, Error, Result};
use crate::model::cox::design::{Design, TimeBins};
use crate::model::cox::likelihood::{
    cluster_scores, EventTimes, IntervalLikelihood, Likelihood, PartialLikelihood, Pooled, Regression, Rows,
};
use crate::model::cox::stored::StoredHazard;
use crate::model::recalibration::{Attenuation, Slope};
use crate::numeric::linalg::product;
use crate::numeric::newton::{maximise, Expansion, Problem, StepControl};
use ndarray::{array, Array1, Array2, ArrayView1, Axis};
use std::sync::Arc;

pub struct Recalibrated {
    pub hazard: StoredHazard<'static>,
    pub slope: Slope,
}

/// The likelihood along the old coefficients.
struct Line<'a, 'b> {
    regression: &'a Regression<'b>,
    direction: ArrayView1<'a, f64>,
    control: &'a Control,
}

impl Problem for Line<'_, '_> {
    const SINGULAR: f64 = 1e-12;
    const MAX_ITERATIONS: usize = 30;

    fn expand(&self, slope: &Array1<f64>) -> Result<Expansion> {
        let state = self.regression.state(&(&self.direction * slope[0]).to_vec(), self.control)?;
        let Expansion { log_likelihood, score, information } = self.regression.expand(&state, self.control)?.0;
        let information = array![[self.direction.dot(&information.dot(&self.direction))]];
        Ok(Expansion { log_likelihood, score: array![score.dot(&self.direction)], information })
    }

    fn judge(&self, step: &Array1<f64>, gain: f64) -> StepControl {
        StepControl { length: 1.0, is_last: gain < 1e-7 && step[0].abs() < 1e-2 }
    }
}

/// One for each cause. Without `has_slope`, only the baselines change.
pub fn recalibrate(data: &Data, old: &[StoredHazard], has_slope: bool, control: &Control) -> Result<Vec<Recalibrated>> {
    require(old.len() == data.sample.cause_count().max(1), "each cause has a hazard")?;
    control.map(old.len(), |cause| {
        let design = Design::load(&old[cause]).map_err(Error::of_stored_fit)?;
        let all = Rows::new(&data.sample, &data.columns, &design.codings, control)?;
        let (rows, time_bins) = (all.of_cause(cause), TimeBins::load(&old[cause].time_bins)?);
        let pooled = data.is_interval.then(|| Pooled::new(&rows, control)).transpose()?;
        let event_times = pooled.as_ref().map_or_else(|| EventTimes::new(&rows), Pooled::event_times);
        let knots = if design.is_time_varying() { time_bins.clone() } else { event_times.bins() };
        let likelihood: Arc<dyn Likelihood> = match &pooled {
            Some(pooled) => Arc::new(IntervalLikelihood::new(&rows, pooled, design.is_penalised().then_some(&knots))),
            None => Arc::new(PartialLikelihood),
        };
        of_cause(&Regression::new(&rows, &event_times, design, &time_bins, likelihood), &old[cause], has_slope, control)
    })
}

fn of_cause(regression: &Regression, old: &StoredHazard, has_slope: bool, control: &Control) -> Result<Recalibrated> {
    let (direction, width) = (ArrayView1::from(&old.coefficients[..]), regression.design.width());
    require(direction.len() == width && old.covariance.view().dim() == (width, width), "each column has a covariance")?;
    let found = has_slope.then(|| maximise(&mut Line { regression, direction, control }, array![1.0])).transpose()?;
    let (slope, converged) = found.as_ref().map_or((1.0, true), |found| (found.coefficients[0], found.converged));
    let variance = found.map(|found| found.expansion.information[[0, 0]].recip());
    let variance = variance.filter(|own| own.is_finite() && *own > 0.0).unwrap_or(0.0);

    let coefficients = &direction * slope;
    let state = regression.state(&coefficients.to_vec(), control)?;
    let (Expansion { information, .. }, means) = regression.expand(&state, control)?;
    let along = product(direction.insert_axis(Axis(1)), direction.insert_axis(Axis(0)));
    let (bread, clusters) = (&along * variance, &regression.rows.sample.labels.clusters);
    let scores = clusters.as_ref().map(|labels| cluster_scores(regression, &state, &means, labels, control));
    let influences = scores.transpose()?.map(|scores| scores.dot(&direction) * variance);
    let found = Slope::new(slope, variance, influences.as_ref().map(Array1::view));
    let rest = Array2::eye(width) - product(bread.view(), information.view());
    let left = product(product(rest.view(), old.covariance.view()).view(), rest.t());
    // Shrinkage has taken out the noise already.
    let Attenuation { scale, bias } = match regression.design.is_penalised() {
        true => Attenuation { scale: slope, bias: 0.0 },
        false => Attenuation::new(slope, variance, &information, &left),
    };
    let mut covariance = left * scale.powi(2);
    covariance.scaled_add(if variance > 0.0 { found.error.powi(2) + bias * bias } else { 0.0 }, &along);
    let blocks = regression.design.blocks.iter().zip(&old.blocks);
    let band_shift = old.band_shift.as_deref().filter(|shift| shift.len() == width);
    let hazard = StoredHazard {
        blocks: blocks.map(|(block, old)| block.store([old.log_factor, old.log_odds])).collect(),
        effective_df: f64::from(variance > 0.0),
        converged: converged && state.converged,
        infinite: Flags(old.infinite.0.clone()),
        aliased: Flags(old.aliased.0.clone()),
        band_shift: band_shift.map(|shift| (rest.dot(&ArrayView1::from(shift)) * slope).to_vec().into()),
        bread: clusters.is_some().then(|| bread.into()),
        ..store_hazard(regression, &coefficients, covariance, (state, means), control)?
    };
    Ok(Recalibrated { hazard, slope: found })
}
