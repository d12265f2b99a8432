//! Gehan's estimator for times that were rounded, with each event spread over its step.
//!
//! At a slope of 0, all rows with one time tie at once. That corner of the loss would hold the estimate, and that of
//! every bootstrap sample. Spreading is induced smoothing (Brown and Wang 2007) with the rounding as its width.

use super::gehan::search;
use super::regression::{Regression, Slopes};
use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::Result;
use crate::numeric::bfgs::Tangent;
use crate::numeric::linalg::combine;
use ndarray::{Array1, Axis};
use rayon::prelude::*;

/// With fewer event times, they are taken to be exact.
const MIN_TIMES: usize = 4;
/// The corner matters from this size on: the probability that two events tie, times the root of their number.
const MIN_CORNER: f64 = 0.3;

/// The step of the rounding, or 0 if it does not matter.
pub(super) fn step(sample: &Sample) -> f64 {
    let times = sample.event_times();
    let events: f64 = times.iter().map(|time| time.1).sum();
    let tied: f64 = times.iter().map(|time| time.1 / events * ((time.1 - 1.0) / events)).sum();
    if times.len() >= MIN_TIMES && tied * events.sqrt() > MIN_CORNER {
        sample.rounding()
    } else {
        0.0
    }
}

/// A span of log time over which a row's weight leaves the risk set evenly, or joins it.
struct Ramp {
    row: usize,
    ends: [f64; 2],
    leaving: f64,
    failing: f64,
}

fn ramps(sample: &Sample, step: f64) -> Vec<Ramp> {
    let mut ramps = Vec::new();
    for row in 0..sample.rows() {
        let mut add = |time: f64, leaving: f64, status: f64| {
            let half = ((time + step / 2.0) / (time - step.min(time) / 2.0)).ln() / 2.0;
            // Rows are censored, and enter, after the events of their step.
            let ends = if status > 0.0 { [-half, half] } else { [half, 1.25 * half] };
            ramps.push(Ramp { row, ends: ends.map(|end| time.ln() + end), leaving, failing: status * leaving });
        };
        add(sample.exit[row], sample.frequency[row], sample.status[row]);
        if let Some(&entry) = sample.entry.as_ref().map(|entry| &entry[row]).filter(|&&entry| entry > 0.0) {
            add(entry, -sample.frequency[row], 0.0);
        }
    }
    ramps
}

/// ∫ E(s)·Y(s) ds, in which the events so far and the rows at risk are both straight between the ramps' ends.
fn loss(regression: &Regression, ramps: &[Ramp], slopes: &Array1<f64>) -> (Tangent, f64) {
    let predictor = combine(regression.design.view(), slopes.view());
    let mut ends: Vec<(f64, usize)> =
        (0..2 * ramps.len()).map(|end| (ramps[end / 2].ends[end % 2] - predictor[ramps[end / 2].row], end)).collect();
    ends.par_sort_unstable_by(|left, right| left.0.total_cmp(&right.0).then(left.1.cmp(&right.1)));
    let (mut events, mut at_risk) = (0.0, ramps.iter().map(|ramp| ramp.leaving).sum::<f64>());
    let (mut failing, mut leaving, mut event_area, mut risk_area) = (0.0, 0.0, 0.0, 0.0);
    let (mut value, mut pairs, mut previous, mut counts) = (0.0, 0.0, ends[0].0, Array1::<f64>::zeros(predictor.len()));
    for (residual, end) in ends {
        let length = residual - std::mem::replace(&mut previous, residual);
        let (mean_events, mean_risk) = (events + failing * length / 2.0, at_risk - leaving * length / 2.0);
        value += length * (mean_events * mean_risk - failing * leaving * length * length / 12.0);
        (event_area, risk_area) = (event_area + length * mean_events, risk_area + length * mean_risk);
        (events, at_risk, pairs) =
            (events + failing * length, at_risk - leaving * length, pairs + failing * length * mean_risk);
        let ramp = &ramps[end / 2];
        let rate = if end % 2 == 0 { 1.0 } else { -1.0 } / (ramp.ends[1] - ramp.ends[0]);
        (failing, leaving) = (failing + rate * ramp.failing, leaving + rate * ramp.leaving);
        counts[ramp.row] += rate * (ramp.leaving * event_area - ramp.failing * risk_area);
    }
    (Tangent { value, gradient: regression.design.map_axis(Axis(0), |column| column.dot(&counts)) }, pairs)
}

pub(super) fn slopes(regression: &Regression, step: f64, tolerance: f64, control: &Control) -> Result<Slopes> {
    let ramps = ramps(regression.sample, step);
    search(regression, regression.start.clone(), |slopes| loss(regression, &ramps, slopes), tolerance, control)
}
