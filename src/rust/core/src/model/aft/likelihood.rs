//! The semiparametric maximum likelihood estimator of one slope, and its modified form (Yu, sections 5.4.4 and 5.4.5).
//!
//! Both likelihoods change only where two residuals meet, or lie a bandwidth apart, so all such slopes are tried, and
//! one between each two. Of the maxima, the one nearest to least squares is taken: others can be inconsistent.

use super::regression::{time_ratio, Regression, Slopes};
use crate::control::Control;
use crate::error::{require, Result};
use crate::model::interval::pooled::Turnbull;
use ndarray::array;

/// Residuals this close are tied, as those of a candidate's own pair must be.
const TIE: f64 = 1e-10;
/// Silverman's factor for a uniform kernel.
const BANDWIDTH_FACTOR: f64 = 1.84;
const CHUNK_CANDIDATES: usize = 512;

fn candidates(regression: &Regression, bandwidth: f64) -> Vec<f64> {
    let (sample, covariate) = (regression.sample, regression.design.column(0));
    let left = sample.entry.as_deref().filter(|_| regression.is_interval).unwrap_or_default();
    let ends = left.iter().enumerate().map(|(row, time)| (row, time, false));
    let ends = ends.chain(sample.exit.iter().enumerate().map(|(row, time)| (row, time, sample.status[row] > 0.0)));
    let ends: Vec<_> =
        ends.map(|(row, time, fails)| (covariate[row], time.ln(), fails)).filter(|end| end.1.is_finite()).collect();
    let mut meetings = Vec::new();
    for (place, first) in ends.iter().enumerate() {
        for second in ends[..place].iter().filter(|second| (first.2 || second.2) && (first.0 - second.0).abs() > TIE) {
            let gaps = [0.0, -bandwidth, bandwidth].into_iter().take(if bandwidth > 0.0 { 3 } else { 1 });
            meetings.extend(gaps.map(|gap| (first.1 - second.1 + gap) / (first.0 - second.0)));
        }
    }
    meetings.sort_by(f64::total_cmp);
    meetings.dedup_by(|later, earlier| *later - *earlier < TIE / 100.0);
    let mut all: Vec<f64> = meetings.windows(2).flat_map(|pair| [pair[0], pair[0].midpoint(pair[1])]).collect();
    all.extend(meetings.last().into_iter().flat_map(|&last| [last, last + 1.0, meetings[0] - 1.0]));
    all.push(regression.start[0]);
    all
}

/// `residuals` pairs each with its row, and is kept from one slope to the next, so that it is nearly in order.
fn with_exits(regression: &Regression, slope: f64, bandwidth: f64, residuals: &mut [(f64, usize)]) -> f64 {
    let sample = regression.sample;
    residuals.iter_mut().for_each(|(own, row)| *own = regression.log_exit[*row] - slope * regression.design[[*row, 0]]);
    residuals.sort_by(|left, right| left.0.total_cmp(&right.0));
    let (mut at_risk, mut alive, mut sum) = (sample.frequency.iter().sum::<f64>(), 1.0, 0.0);
    // Each residual with events, their weight, and the survival before it.
    let mut falls = Vec::with_capacity(residuals.len());
    for tie in residuals.chunk_by(|left, right| right.0 - left.0 <= TIE) {
        let weight =
            |of: f64| tie.iter().filter(|own| sample.status[own.1] == of).map(|own| sample.frequency[own.1]).sum();
        let (events, censored): (f64, f64) = (weight(1.0), weight(0.0));
        if events > 0.0 {
            falls.push((tie[0].0, events, alive));
            alive *= (1.0 - events / at_risk).max(0.0);
        }
        sum += if censored > 0.0 { censored * alive.ln() } else { 0.0 };
        at_risk -= events + censored;
    }
    let (mut first, mut end) = (0, 0);
    for (place, &(residual, events, _)) in falls.iter().enumerate() {
        while first < place && falls[first].0 <= residual - bandwidth + TIE {
            first += 1;
        }
        while end <= place || falls.get(end).is_some_and(|fall| fall.0 <= residual + bandwidth + TIE) {
            end += 1;
        }
        sum += events * (falls[first].2 - falls.get(end).map_or(alive, |fall| fall.2)).ln();
    }
    sum
}

fn with_intervals(regression: &Regression, slope: f64, control: &Control) -> Result<f64> {
    let factors: Vec<f64> = regression.design.column(0).iter().map(|value| time_ratio(-slope * value)).collect();
    let sample = regression.sample.rescaled(&factors, control)?.0;
    let Turnbull { masses, covered, .. } = Turnbull::of_sample(&sample, true, control)?;
    let probabilities = covered.into_iter().map(|own| masses[own].iter().map(|mass| mass.probability).sum::<f64>());
    Ok(probabilities.zip(&sample.frequency[..]).map(|(probability, weight)| weight * probability.ln()).sum())
}

pub(super) fn slopes(regression: &Regression, is_modified: bool, control: &Control) -> Result<Slopes> {
    require(regression.design.ncols() == 1, "the search is for one slope")?;
    let total: f64 = regression.sample.frequency.iter().sum();
    let bandwidth = if is_modified { BANDWIDTH_FACTOR * regression.residual_sd * total.powf(-0.2) } else { 0.0 };
    let candidates = candidates(regression, bandwidth);
    let chunks: Vec<&[f64]> = candidates.chunks(CHUNK_CANDIDATES).collect();
    let values = control.map_unplanned(chunks.len(), |chunk| {
        let mut residuals: Vec<(f64, usize)> = (0..regression.sample.rows()).map(|row| (0.0, row)).collect();
        let value = |&slope: &f64| match regression.is_interval {
            true => with_intervals(regression, slope, control),
            false => Ok(with_exits(regression, slope, bandwidth, &mut residuals)),
        };
        chunks[chunk].iter().map(value).collect::<Result<Vec<f64>>>()
    })?;
    let values = values.concat();
    let least = values.iter().copied().fold(f64::NEG_INFINITY, f64::max) - 1e-8 * total;
    let distance = |slope: &f64| (slope - regression.start[0]).abs();
    let maxima = candidates.iter().zip(values).filter(|(_, value)| *value >= least).map(|(slope, _)| *slope);
    let nearest = maxima.min_by(|left, right| distance(left).total_cmp(&distance(right)));
    Ok(Slopes { values: array![nearest.unwrap_or(regression.start[0])], converged: nearest.is_some() })
}
