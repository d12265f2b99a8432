//! One arm's doubly robust curve, step by step over its own event times.
//!
//! Unit i has the working hazard hᵢₖ of cause k at a step, and hᵢ = Σₖ hᵢₖ. Its curve is Sᵢ = Π(1 − hᵢ). With Yᵢ for
//! being at risk, dNᵢₖ for failing, and wᵢ for one over the probabilities of being in this arm and of being uncensored,
//!
//! ```text
//! Fₖ(t) = mean of Fᵢₖ(t) + Σᵢ Rᵢₖ(t),        S(t) = 1 − Σₖ Fₖ(t),
//! Rᵢₖ  += c·wᵢ·(dNᵢₖ − Yᵢ·hᵢₖ) − hᵢₖ·Σₗ Rᵢₗ,    c = S(t−) / Σᵢ wᵢ·Yᵢ.
//! ```
//!
//! c stands for the part of censoring and late entry that is common to all units. The baseline of the hᵢₖ makes
//! Σ wᵢ·(dNᵢ − Yᵢ·hᵢ) = 0 at each step, so Σ Rᵢₖ stays small, and without covariates this is Aalen and Johansen's
//! curve.

use super::weights::{entry, largest_ratio, Censoring};
use super::working_model::WorkingModel;
use crate::control::Control;
use crate::data::arrange::not_after;
use crate::data::sample::Sample;
use crate::error::{Error, Result};
use crate::numeric::linalg::{add_scaled, dot};
use ndarray::{Array2, Axis};
use std::collections::BTreeSet;
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

/// Beyond so many steps times units, neighbouring event times are taken together, as in a life table.
const MAX_CELLS: usize = 8_000_000;
const MIN_STEPS: usize = 200;
/// The weights are computed anew once the cumulative hazard of censoring has grown by this.
const CENSORING_STEP: f64 = 0.02;
const MAX_LEVERAGE: f64 = 0.4;

#[derive(Clone, Copy)]
pub enum Measure {
    Survival,
    RestrictedMean,
    Risk(usize),
    /// The area under a cause's risk.
    TimeLost(usize),
}

/// With a column for each unit, and a row for each cause and then one for all: the incidences, and the areas under
/// them.
struct Paths {
    risks: Array2<f64>,
    areas: Array2<f64>,
}

impl Paths {
    /// One cause is all of them.
    fn zeros(causes: usize, units: usize) -> Self {
        let zeros = Array2::zeros((causes + usize::from(causes > 1), units));
        Self { risks: zeros.clone(), areas: zeros }
    }

    fn row(&self, measure: Measure) -> &[f64] {
        let row = match measure {
            Measure::Risk(cause) => self.risks.row(cause),
            Measure::TimeLost(cause) => self.areas.row(cause),
            Measure::Survival => self.risks.row(self.risks.nrows() - 1),
            Measure::RestrictedMean => self.areas.row(self.risks.nrows() - 1),
        };
        row.to_slice().expect("stored by row")
    }

    #[inline(always)]
    fn pass(&mut self, duration: f64) {
        let risks = self.risks.as_slice().expect("stored by row");
        add_scaled(self.areas.as_slice_mut().expect("stored by row"), duration, risks);
    }

    /// Adds each unit's `change` of a cause's incidence, and gives their sum under `weights`.
    #[inline(always)]
    fn add(&mut self, cause: usize, change: &[f64], weights: &[f64]) -> f64 {
        let all = self.risks.nrows() - 1;
        for row in [cause, all].into_iter().take(1 + usize::from(all > 0)) {
            add_scaled(self.risks.row_mut(row).into_slice().expect("stored by row"), 1.0, change);
        }
        dot(change, weights)
    }
}

pub struct Arm<'a> {
    sample: &'a Sample<'a>,
    working: &'a WorkingModel,
    first_point: usize,
    /// The units that the mean is over. The arm's own come first, by exit.
    units: Vec<usize>,
    frequency: Vec<f64>,
    total: f64,
    /// Each one's cluster, or itself, and what its term is multiplied by there.
    slots: Vec<u32>,
    factors: Vec<f64>,
    /// Of the arm's own.
    entries: Vec<f64>,
    /// The arm's distinct event times, and those of them at which each of its units is at risk.
    event_times: Vec<f64>,
    spans: Vec<Range<usize>>,
    /// The event times that are taken as one step, the latest first.
    steps: Vec<Range<usize>>,
    treatment_weights: Vec<f64>,
    /// What each residual is multiplied by in the variance.
    inflation: Vec<f64>,
    censoring: Censoring,
    /// wᵢ, and the cumulative hazard of censoring for which it holds.
    weights: Vec<f64>,
    weighted_at: f64,
    /// The hazard ratios of each cause in the bin `bin`.
    ratios: Array2<f64>,
    bin: Option<usize>,
    fitted: Paths,
    residuals: Paths,
    /// The estimate, as the paths of one unit.
    curve: Paths,
    time: f64,
    /// Peto's effective size at `time`, by Kish's rule for weights.
    size: f64,
    most_size: f64,
    /// The integral of one over that size, up to the time that stands with it.
    inverse_size_integral: (f64, f64),
    pub degrees_of_freedom: f64,
}

impl<'a> Arm<'a> {
    /// The first of `units` are the arm's own, and had these `propensities` to be so. Steps end at each of `times`.
    pub fn new(
        sample: &'a Sample<'a>,
        working: &'a WorkingModel,
        arm: usize,
        units: Vec<usize>,
        propensities: Vec<f64>,
        censoring: Censoring,
        times: &[f64],
    ) -> Self {
        let (own, causes) = (&units[..propensities.len()], working.ratios.len_of(Axis(0)));
        let frequency: Vec<f64> = units.iter().map(|&unit| sample.frequency[unit]).collect();
        let (total, size) = (frequency.iter().sum::<f64>(), frequency[..own.len()].iter().sum::<f64>());
        let fails = |&&unit: &&usize| sample.status[unit] > 0.0 && entry(sample, unit) < sample.exit[unit];
        let mut event_times: Vec<f64> = own.iter().filter(fails).map(|&unit| sample.exit[unit]).collect();
        event_times.dedup();
        let passed = |time: f64| event_times.partition_point(|&own| not_after(own, time));
        let mut ends = step_ends(event_times.len(), (MAX_CELLS / units.len()).max(MIN_STEPS));
        ends.extend(times.iter().map(|&time| passed(time)));
        let ends = Vec::from_iter(ends);
        let clusters = sample.labels.clusters.as_ref().map(|labels| own.iter().map(|&unit| labels[unit] as usize));
        let treatment_weights: Vec<f64> = propensities.iter().map(|propensity| size / total / propensity).collect();
        let slot = |(&unit, &frequency): (&usize, &f64)| match &sample.labels.clusters {
            Some(clusters) => (clusters[unit] as u32 - 1, frequency),
            None => (unit as u32, frequency.sqrt()),
        };
        let (slots, factors) = units.iter().zip(&frequency).map(slot).unzip();
        Self {
            slots,
            factors,
            entries: own.iter().map(|&unit| entry(sample, unit)).collect(),
            sample,
            working,
            first_point: arm * sample.rows(),
            total,
            spans: own.iter().map(|&unit| passed(entry(sample, unit))..passed(sample.exit[unit])).collect(),
            steps: ends.windows(2).rev().map(|pair| pair[0]..pair[1]).collect(),
            event_times,
            inflation: inflation(sample, own, &treatment_weights, working.parameters),
            weights: treatment_weights.clone(),
            treatment_weights,
            censoring,
            weighted_at: 0.0,
            ratios: Array2::zeros((causes, units.len())),
            bin: None,
            fitted: Paths::zeros(causes, units.len()),
            residuals: Paths::zeros(causes, own.len()),
            curve: Paths::zeros(causes, 1),
            time: 0.0,
            size: 1.0,
            most_size: if sample.labels.clusters.is_some() { own.len() as f64 } else { size },
            inverse_size_integral: (0.0, 0.0),
            degrees_of_freedom: clusters
                .map_or(f64::INFINITY, |own| (BTreeSet::from_iter(own).len() as f64 - 1.0).max(1.0)),
            frequency,
            units,
        }
    }

    pub fn own_units(&self) -> &[usize] {
        &self.units[..self.spans.len()]
    }

    pub fn advance(&mut self, time: f64, control: &Control) -> Result<()> {
        control.vectorised(
            #[inline(always)]
            || {
                while let Some(step) =
                    self.steps.last().filter(|step| not_after(self.event_times[step.start], time)).cloned()
                {
                    control.check()?;
                    self.steps.pop();
                    self.pass_to(self.event_times[step.clone()].iter().sum::<f64>() / step.len() as f64);
                    self.reweight();
                    self.note_size(self.event_times[step.start]);
                    self.jump(step)?;
                }
                self.pass_to(time);
                self.note_size(time);
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn pass_to(&mut self, time: f64) {
        let duration = time - self.time;
        for paths in [&mut self.fitted, &mut self.residuals, &mut self.curve].into_iter().filter(|_| duration > 0.0) {
            paths.pass(duration);
        }
        self.time = time;
    }

    /// Brings the weights and the hazard ratios up to the present time.
    fn reweight(&mut self) {
        let (hazard, bin) = (self.censoring.before(self.time), self.working.bin_at(self.time));
        if hazard > self.weighted_at + CENSORING_STEP {
            let most = largest_ratio(self.frequency[..self.spans.len()].iter().sum());
            let most = self.treatment_weights.iter().copied().fold(most, f64::max);
            for (place, weight) in self.weights.iter_mut().enumerate() {
                let passed = (hazard - self.censoring.before(self.entries[place])).max(0.0);
                // The baseline's own part is common to all units, and so is in c.
                *weight =
                    (self.treatment_weights[place] * ((self.censoring.ratios[place] - 1.0) * passed).exp()).min(most);
            }
            self.weighted_at = hazard;
        }
        if self.bin.replace(bin) != Some(bin) {
            for ((cause, place), ratio) in self.ratios.indexed_iter_mut() {
                *ratio = self.working.ratios[[cause, bin, self.first_point + self.units[place]]];
            }
        }
    }

    /// For an area it is the harmonic mean over time, as the area hardly rests on the few units that are left at its
    /// end.
    pub fn size(&self, measure: Measure) -> f64 {
        match measure {
            Measure::RestrictedMean | Measure::TimeLost(_) if self.inverse_size_integral.0 > 0.0 => {
                self.inverse_size_integral.1 / self.inverse_size_integral.0
            }
            _ => self.size,
        }
    }

    /// The size stays as it was once no unit is at risk.
    #[inline(always)]
    fn note_size(&mut self, time: f64) {
        let first = self.own_units().partition_point(|&unit| !not_after(time, self.sample.exit[unit]));
        let present = |(&weight, &entry): (&f64, &f64)| if entry < time { weight } else { 0.0 };
        let mut weights = Vec::from_iter(self.weights[first..].iter().zip(&self.entries[first..]).map(present));
        let total = dot(&weights, &self.frequency[first..]);
        weights.iter_mut().zip(&self.factors[first..]).for_each(|(weight, factor)| *weight *= factor);
        if total > 0.0 {
            self.size =
                (total * (total / dot(&weights, &weights)) / self.estimate(Measure::Survival)).min(self.most_size);
        }
        self.inverse_size_integral =
            (self.inverse_size_integral.0 + (time - self.inverse_size_integral.1) / self.size, time);
    }

    #[inline(always)]
    fn jump(&mut self, step: Range<usize>) -> Result<()> {
        let (sample, causes) = (self.sample, self.ratios.nrows());
        // wᵢ·Yᵢ, where a unit that enters or is censored within the step is at risk for its share of the event times.
        let (mut at_risk, mut failures, mut events) = (self.weights.clone(), Vec::new(), vec![0.0; causes]);
        let [first, staying] = [step.start, step.end].map(|end| self.spans.partition_point(|span| span.end <= end));
        at_risk[..first].fill(0.0);
        let partly_at_risk = if sample.entry.is_some() { self.spans.len() } else { staying };
        for (place, at_risk) in at_risk.iter_mut().enumerate().take(partly_at_risk).skip(first) {
            let (unit, span) = (self.units[place], &self.spans[place]);
            let mut end = span.end.min(step.end);
            if place < staying && !span.is_empty() && sample.status[unit] > 0.0 {
                let cause = sample.labels.causes.as_ref().map_or(0, |causes| causes[unit] as usize - 1);
                failures.push((place, cause));
                events[cause] += self.frequency[place] * self.weights[place];
                end = step.end;
            }
            *at_risk *= end.saturating_sub(span.start.max(step.start)) as f64 / step.len() as f64;
        }
        let exposed: Vec<f64> = at_risk.iter().zip(&self.frequency).map(|(own, frequency)| own * frequency).collect();
        let exposure = dot(&at_risk, &self.frequency);
        let hazards = self.hazards((&exposed, exposure), &events, first);

        let (alive, mut gains) = (self.estimate(Measure::Survival), vec![0.0; causes]);
        let reach = alive / exposure;
        let (failed, residuals) =
            (self.fitted.row(Measure::Survival).to_vec(), self.residuals.row(Measure::Survival).to_vec());
        for (cause, hazards) in hazards.rows().into_iter().enumerate().filter(|(cause, _)| events[*cause] > 0.0) {
            let hazards = hazards.to_slice().expect("stored by row");
            let change: Vec<f64> = failed.iter().zip(hazards).map(|(failed, hazard)| (1.0 - failed) * hazard).collect();
            gains[cause] = self.fitted.add(cause, &change, &self.frequency) / self.total;
            let expected = |((hazard, at_risk), residual): ((&f64, &f64), &f64)| -hazard * (reach * at_risk + residual);
            let mut change: Vec<f64> = hazards.iter().zip(&at_risk).zip(&residuals).map(expected).collect();
            failures
                .iter()
                .filter(|failure| failure.1 == cause)
                .for_each(|&(own, _)| change[own] += reach * self.weights[own]);
            gains[cause] += self.residuals.add(cause, &change, &self.frequency);
        }
        // `max` would take NaN for 0, and leave the curve level.
        if gains.iter().any(|gain| gain.is_nan()) {
            return Err(Error::NotFinite("an adjusted curve"));
        }
        gains.iter_mut().for_each(|gain| *gain = gain.max(0.0));
        let room = (alive / gains.iter().sum::<f64>()).min(1.0);
        for (cause, gain) in gains.iter().enumerate() {
            self.curve.add(cause, &[room * gain], &[1.0]);
        }
        Ok(())
    }

    /// hᵢₖ for the baseline at which the `exposed` units, who are among those from `first` on and add up to `exposure`,
    /// expect the `events`.
    #[inline(always)]
    fn hazards(&self, (exposed, exposure): (&[f64], f64), events: &[f64], first: usize) -> Array2<f64> {
        let mut rates = self.ratios.clone();
        for (mut rates, events) in rates.rows_mut().into_iter().zip(events) {
            let sum = dot(exposed, rates.as_slice().expect("stored by row"));
            rates *= events / sum;
        }
        let (totals, events) = (rates.sum_axis(Axis(0)).to_vec(), events.iter().sum::<f64>());
        let due = Vec::from_iter(exposed.iter().zip(&totals).skip(first).map(|(exposed, total)| exposed * total));
        let [mut per_rates, mut derivatives] = [(); 2].map(|()| vec![0.0; due.len()]);
        // Newton's method on a concave function, from below.
        let mut scale = if events < exposure * (1.0 - 1e-9) { 1.0 } else { 1e30 };
        for _ in 0..100 {
            for ((per_rate, derivative), total) in per_rates.iter_mut().zip(&mut derivatives).zip(&totals[first..]) {
                (*per_rate, *derivative) = failing(scale * total);
            }
            let change = (events - scale * dot(&due, &per_rates)) / dot(&due, &derivatives);
            if scale >= 1e30 || !change.is_finite() {
                break;
            }
            scale += change;
            if change < 1e-4 * scale {
                break;
            }
        }
        for mut rates in rates.rows_mut() {
            for (rate, total) in rates.as_slice_mut().expect("stored by row").iter_mut().zip(&totals) {
                *rate *= scale * failing(scale * total).0;
            }
        }
        rates
    }

    pub fn estimate(&self, measure: Measure) -> f64 {
        let value = self.curve.row(measure)[0];
        match measure {
            Measure::Risk(_) | Measure::TimeLost(_) => value,
            Measure::Survival if value > 1.0 - 1e-12 => 0.0,
            Measure::Survival => 1.0 - value,
            Measure::RestrictedMean => self.time - value,
        }
    }

    /// Writes each cluster's or unit's move of the estimate, up to a sign that all groups share.
    #[inline(always)]
    pub fn write_influence(&self, measure: Measure, influence: &mut [f64]) {
        let (fitted, residuals) = (self.fitted.row(measure), self.residuals.row(measure));
        let mean = |values: &[f64]| dot(values, &self.frequency);
        let (centre, rest) = (mean(fitted) / self.total, mean(residuals) / self.total);
        let share = self.total.recip();
        influence.fill(0.0);
        let mut units =
            fitted.iter().map(|own| (own - centre) * share - rest).zip(self.slots.iter().zip(&self.factors));
        for ((residual, inflation), (term, (&slot, factor))) in residuals.iter().zip(&self.inflation).zip(&mut units) {
            influence[slot as usize] += factor * (term + residual * inflation);
        }
        units.for_each(|(term, (&slot, factor))| influence[slot as usize] += factor * term);
    }
}

/// How many of the `events` have passed after each of at most `most` steps. Those are shortest at both ends, where few
/// units are at risk.
fn step_ends(events: usize, most: usize) -> BTreeSet<usize> {
    let end = |step: usize| (events as f64 * (FRAC_PI_2 * step as f64 / most as f64).sin().powi(2)).round() as usize;
    if events <= most {
        (0..=events).collect()
    } else {
        (0..=most).map(end).collect()
    }
}

/// Residuals of the rows that a model was fitted to are too small, as in least squares: by the share of all rows that
/// its `parameters` have used up, and by each row's leverage on the baseline beyond that of an unweighted one.
fn inflation(sample: &Sample, units: &[usize], weights: &[f64], parameters: f64) -> Vec<f64> {
    let frequency = Vec::from_iter(units.iter().map(|&unit| sample.frequency[unit]));
    let (total, spent) = (dot(&frequency, weights), parameters / sample.frequency.iter().sum::<f64>());
    let usual = total / frequency.iter().sum::<f64>();
    let of_row = |(weight, &frequency): (&f64, &f64)| {
        let leverage =
            (weight - usual).max(0.0) * if sample.labels.clusters.is_some() { frequency } else { 1.0 } / total;
        1.0 / ((1.0 - spent.min(MAX_LEVERAGE)).sqrt() * (1.0 - leverage.min(MAX_LEVERAGE)))
    };
    weights.iter().zip(&frequency).map(of_row).collect()
}

/// The probability to fail over a hazard x, divided by x; and the slope of that probability. In place of 1 − exp(−x) it
/// is 1 − 1/(1 + x + x²/2 + x³/6), which is as good for a working model, and several times as fast.
#[inline(always)]
fn failing(hazard: f64) -> (f64, f64) {
    let growth = 1.0 + hazard * (0.5 + hazard * (1.0 / 6.0));
    let surviving = 1.0 / (1.0 + hazard * growth);
    (growth * surviving, (1.0 + hazard * (1.0 + hazard / 2.0)) * surviving * surviving)
}
