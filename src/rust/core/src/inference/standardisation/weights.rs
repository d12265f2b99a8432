//! The models behind the inverse-probability weights: of being in an arm, and of staying uncensored.

use super::ridge_glm::{Family, Observation, Regressors};
use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::Result;
use ndarray::{aview1, Array1};

/// The priors of what confounds have so many times the variances that would predict best. What shrinkage leaves
/// unbalanced is bias, and the price of less shrinkage is only noise.
pub const UNDERSMOOTHING: f64 = 4.0;
/// With fewer censored units, their hazard is taken as the same for all.
const MIN_CENSORED: f64 = 10.0;
/// The regression and the baseline of censoring take turns, until the log hazards change by less than this spread.
const SETTLED_CHANGE: f64 = 0.05;
const MAX_ROUNDS: usize = 4;

/// The probability of each unit to be one that `is_own`.
pub fn propensities(
    sample: &Sample,
    is_own: impl Fn(usize) -> bool,
    regressors: &Regressors,
    control: &Control,
) -> Result<Vec<f64>> {
    let rows = Vec::from_iter((0..sample.rows()).map(|unit| Observation::new(sample, unit, is_own(unit), 0.0)));
    let predictors = regressors.fit(Family::Logistic, &rows, UNDERSMOOTHING, control)?;
    Ok(predictors.iter().map(|predictor| 1.0 / (1.0 + (-predictor).exp())).collect())
}

/// The largest ratio of a weight to the usual one, in an arm of this `size`. For two equal arms it is the bound
/// √n·ln(n)/5 of Gruber and others (2022).
pub fn largest_ratio(size: f64) -> f64 {
    ((2.0 * size).sqrt() * (2.0 * size).ln() / 10.0).max(2.0)
}

/// A proportional-hazards model of censoring in one arm.
pub struct Censoring {
    /// Each unit's hazard over the baseline's.
    pub ratios: Vec<f64>,
    /// Each time of censoring, with the baseline's cumulative hazard there.
    steps: Vec<(f64, f64)>,
}

impl Censoring {
    /// A Poisson regression, with the cumulative baseline as each unit's exposure. Censoring from the last event on
    /// bears on no weight, and is often the same day for all, so it is left out.
    pub fn new(sample: &Sample, units: &[usize], regressors: &Regressors, control: &Control) -> Result<Self> {
        let last = units.iter().rev().find(|&&unit| sample.status[unit] > 0.0).map_or(0.0, |&unit| sample.exit[unit]);
        let is_censored = |unit: usize| sample.status[unit] == 0.0 && sample.exit[unit] < last;
        let count: f64 = units.iter().filter(|&&unit| is_censored(unit)).map(|&unit| sample.frequency[unit]).sum();
        let mut censoring = Self { ratios: vec![1.0; units.len()], steps: Vec::new() };
        for _ in 0..if count < MIN_CENSORED { 0 } else { MAX_ROUNDS } {
            let steps = breslow(sample, units, &censoring.ratios, is_censored);
            let observe = |&unit: &usize| {
                let exposure = cumulated(&steps, sample.exit[unit]) - cumulated(&steps, entry(sample, unit));
                Observation::new(sample, unit, is_censored(unit), exposure.max(1e-10).ln())
            };
            let predictors =
                regressors.fit(Family::Poisson, &Vec::from_iter(units.iter().map(observe)), 1.0, control)?;
            let ratios = Array1::from(predictors).mapv(|predictor| predictor.clamp(-10.0, 10.0).exp());
            let change = (&ratios / &aview1(&censoring.ratios)).ln().std(0.0);
            censoring.ratios = ratios.to_vec();
            if change < SETTLED_CHANGE {
                break;
            }
        }
        Ok(Self { steps: breslow(sample, units, &censoring.ratios, is_censored), ..censoring })
    }

    /// The cumulative hazard just before `time`.
    pub fn before(&self, time: f64) -> f64 {
        self.steps[..self.steps.partition_point(|step| step.0 < time)].last().map_or(0.0, |step| step.1)
    }
}

/// −∞ without late entry, so that an event at time 0 has its risk set.
pub fn entry(sample: &Sample, unit: usize) -> f64 {
    sample.entry.as_ref().map_or(f64::NEG_INFINITY, |entry| entry[unit])
}

/// What `breslow` has reached at `time`.
pub fn cumulated(steps: &[(f64, f64)], time: f64) -> f64 {
    steps[..steps.partition_point(|step| step.0 <= time)].last().map_or(0.0, |step| step.1)
}

/// Breslow's cumulative baseline hazard of the exits that are `is_counted`, at each such exit, for `units` with these
/// hazard `ratios`.
pub fn breslow(
    sample: &Sample,
    units: &[usize],
    ratios: &[f64],
    is_counted: impl Fn(usize) -> bool,
) -> Vec<(f64, f64)> {
    let risks = Vec::from_iter(units.iter().zip(ratios).map(|(&unit, ratio)| (unit, ratio * sample.frequency[unit])));
    let mut entries = Vec::from_iter(risks.iter().map(|&(unit, risk)| (entry(sample, unit), risk)));
    entries.sort_by(|left, right| left.0.total_cmp(&right.0));
    let (mut entries, mut steps) = (entries.into_iter().peekable(), Vec::new());
    let (mut at_risk, mut hazard) = (0.0, 0.0);
    for tied in risks.chunk_by(|left, right| sample.exit[left.0] == sample.exit[right.0]) {
        let (time, leaving) = (sample.exit[tied[0].0], tied.iter().map(|own| own.1).sum::<f64>());
        while let Some((_, risk)) = entries.next_if(|entry| entry.0 < time) {
            at_risk += risk;
        }
        let counted: f64 = tied.iter().filter(|own| is_counted(own.0)).map(|own| sample.frequency[own.0]).sum();
        if counted > 0.0 {
            hazard += counted / f64::max(at_risk, leaving);
            steps.push((time, hazard));
        }
        at_risk -= leaving;
    }
    steps
}
