//! The outcome model of the doubly robust estimate: the fit's hazard ratios between units, in a few bins of time.
//!
//! Each arm gets its own baseline later, so only ratios within an arm and a bin matter.

use super::doubly_robust::Units;
use super::weights::{breslow, cumulated, entry, UNDERSMOOTHING};
use crate::control::Control;
use crate::curve::quantity::{Quantity, Question};
use crate::data::points::Points;
use crate::data::sample::count_labels;
use crate::error::Result;
use crate::inference::predict::predict;
use crate::model::cox::CoxModel;
use crate::model::Model;
use crate::numeric::weighted::{variance_between, Weighted};
use ndarray::{Array1, Array3, ArrayViewMut2, Axis};

const EVENTS_IN_BIN: f64 = 25.0;
const MAX_BINS: f64 = 8.0;
/// A stratum's frailty has a gamma prior that is worth at least so many events. Its change from bin to bin has more.
const MIN_PRIOR_EVENTS: f64 = 0.5;
const PRIOR_EVENTS_IN_BIN: f64 = 10.0;
/// A hazard that is read off a curve is drawn to the mean by so many rows.
const PRIOR_ROWS: f64 = 10.0;
const LARGEST_RATIO: f64 = 1e6;

pub struct WorkingModel {
    /// The last time of each bin. The last bin goes on beyond it.
    ends: Vec<f64>,
    /// By cause, bin and point. The points are the units, once for each arm.
    pub ratios: Array3<f64>,
    /// The effective number of parameters that were fitted to the units' outcomes.
    pub parameters: f64,
}

impl WorkingModel {
    /// Every unit has the same hazard.
    pub fn constant(units: &Units) -> Self {
        let shape = (units.sample.cause_count().max(1), 1, units.arm_count * units.sample.rows());
        Self { ends: vec![f64::INFINITY], ratios: Array3::ones(shape), parameters: 0.0 }
    }

    /// A model that is Cox's gives its hazard ratios. They leave its baselines out, so `strata` has each point's, from
    /// 1.
    pub fn new(
        units: &Units,
        (model, cox): (&dyn Model, Option<&CoxModel>),
        points: Points,
        strata: Option<&[f64]>,
        parameters: f64,
        control: &Control,
    ) -> Result<Self> {
        let events = Weighted::new(units.sample.event_times().into_iter());
        let bins = (events.total / EVENTS_IN_BIN).floor().clamp(1.0, MAX_BINS);
        let quantiles =
            |back: f64| (1..=bins as usize).map(|bin| events.quantile((bin as f64 - back) / bins)).collect();
        let (ends, middles): (Vec<f64>, Vec<f64>) = (quantiles(0.0), quantiles(0.5));
        let mut working = match cox.map(|cox| cox.hazard_ratios(points, &middles, control)).transpose()? {
            Some(ratios) => Self { ends, ratios, parameters },
            None => Self::from_curves(units, model, points, ends, parameters, control)?,
        };
        for mut of_bin in working.ratios.rows_mut() {
            let typical = of_bin.ln().mean().unwrap_or(0.0).exp();
            of_bin.mapv_inplace(|ratio| (ratio / typical).clamp(1.0 / LARGEST_RATIO, LARGEST_RATIO));
        }
        for (cause, ratios) in working.ratios.outer_iter_mut().enumerate() {
            working.parameters +=
                strata.map_or(0.0, |strata| add_frailties(units, cause, strata, &working.ends, ratios));
        }
        Ok(working)
    }

    fn from_curves(
        units: &Units,
        model: &dyn Model,
        points: Points,
        ends: Vec<f64>,
        mut parameters: f64,
        control: &Control,
    ) -> Result<Self> {
        let causes = units.sample.cause_count();
        let mut ratios = Array3::zeros((causes.max(1), ends.len(), points.count()));
        for (cause, mut ratios) in ratios.outer_iter_mut().enumerate() {
            let question = Question::new(Quantity::CumulativeHazard, &ends);
            let found = predict(model, points, Question { cause: (causes > 0).then_some(cause), ..question }, control)?;
            let (mut before, size) =
                (Array1::zeros(points.count()), |point: usize| found.support[point].effective_size);
            for (mut own, reached) in ratios.rows_mut().into_iter().zip(found.values.columns()) {
                let hazards = &reached - &std::mem::replace(&mut before, reached.to_owned());
                let known = || hazards.iter().filter(|hazard| hazard.is_finite());
                let mean = (known().sum::<f64>() / known().count() as f64).max(f64::MIN_POSITIVE);
                for (point, (ratio, &hazard)) in own.iter_mut().zip(&hazards).enumerate() {
                    // A law has no window, and so an infinite size.
                    let trust = 1.0 - PRIOR_ROWS / (size(point) + PRIOR_ROWS);
                    *ratio = if hazard.is_finite() { trust * hazard.max(0.0) / mean + (1.0 - trust) } else { 1.0 };
                }
            }
            // A unit's leverage on its own curve is about one over the size of its window.
            parameters += units.observed_points().map(|(_, point)| 1.0 / (size(point) + PRIOR_ROWS)).sum::<f64>();
        }
        Ok(Self { ends, ratios, parameters })
    }

    pub fn bin_at(&self, time: f64) -> usize {
        bin_at(&self.ends, time)
    }

    /// Each unit's log hazard over all arms and bins, standardised.
    pub fn prognostic_score(&self, units: usize) -> Vec<f64> {
        let by_point = self.ratios.sum_axis(Axis(0)).ln().sum_axis(Axis(0));
        let score = by_point.exact_chunks(units).into_iter().fold(Array1::<f64>::zeros(units), |sum, arm| sum + arm);
        let (mean, deviation) = (score.mean().unwrap_or(0.0), score.std(0.0));
        score.iter().map(|own| if deviation > 1e-9 { (own - mean) / deviation } else { 0.0 }).collect()
    }
}

fn bin_at(ends: &[f64], time: f64) -> usize {
    ends.partition_point(|&end| end < time).min(ends.len() - 1)
}

/// Multiplies `ratios` by each stratum's observed over expected events, and gives the degrees of freedom of that.
///
/// The stratum's own baseline would not do: in a small one it jumps at each unit's own event, and leaves no residual.
fn add_frailties(units: &Units, cause: usize, strata: &[f64], ends: &[f64], mut ratios: ArrayViewMut2<f64>) -> f64 {
    let (sample, status) = (&units.sample, units.sample.status_of(cause));
    let pooled =
        breslow(sample, &Vec::from_iter(0..sample.rows()), &vec![1.0; sample.rows()], |unit| status[unit] > 0.0);
    let edges: Vec<f64> = ends[..ends.len() - 1].iter().map(|&end| cumulated(&pooled, end)).collect();
    // The observed and the expected events, by stratum and bin.
    let mut counts = Array3::<f64>::zeros((2, count_labels(strata) + 1, ends.len()));
    for (unit, point) in units.observed_points() {
        let (stratum, weight) = (strata[point] as usize, sample.frequency[unit]);
        counts[[0, stratum, bin_at(ends, sample.exit[unit])]] += weight * status[unit];
        let (mut from, to) = (cumulated(&pooled, entry(sample, unit)), cumulated(&pooled, sample.exit[unit]));
        for (bin, &edge) in edges.iter().chain(&[f64::INFINITY]).enumerate() {
            let reached = to.min(edge).max(from);
            counts[[1, stratum, bin]] += weight * ratios[[bin, point]] * (reached - from);
            from = reached;
        }
    }
    let (observed, mut expected) = (counts.index_axis(Axis(0), 0), counts.index_axis(Axis(0), 1).to_owned());
    let (events, mut frailties, mut prior) =
        (observed.sum_axis(Axis(1)), Array1::<f64>::ones(observed.nrows()), f64::INFINITY);
    for _ in 0..5 {
        let due: Array1<f64> = expected.t().dot(&frailties);
        expected *= &(observed.sum_axis(Axis(0)) / due.mapv(|own| own.max(1e-100)));
        let totals = expected.sum_axis(Axis(1));
        let variance =
            UNDERSMOOTHING * variance_between(events.iter().zip(&totals).map(|(seen, total)| (seen - total, *total)));
        prior = variance.recip().clamp(MIN_PRIOR_EVENTS, 1e6);
        frailties = (&events + prior) / (totals + prior);
    }
    for ((bin, point), ratio) in ratios.indexed_iter_mut() {
        let (stratum, extra) = (strata[point] as usize, PRIOR_EVENTS_IN_BIN);
        let frailty = frailties[stratum];
        *ratio *= frailty * (observed[[stratum, bin]] + extra) / (frailty * expected[[stratum, bin]] + extra);
    }
    expected.sum_axis(Axis(1)).iter().map(|total| total / (total + prior)).sum()
}
