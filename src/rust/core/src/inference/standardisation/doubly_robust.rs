//! The augmented inverse-probability-weighted curve of each arm (Hubbard, van der Laan and Robins 2000).
//!
//! It is consistent if either the working model of the outcome or the weights are right, and so always in a randomised
//! trial. Its variance is that of one term for each unit or cluster. `arm` has the formulas.

use super::arm::Arm;
use super::ridge_glm::Regressors;
use super::weights::{largest_ratio, propensities, Censoring};
use super::Means;
use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Scope, Weighting};
use crate::curve::support::Support;
use crate::data::sample::{count_labels, Sample};
use crate::error::{require, Result};
use crate::model::Estimate;
use ndarray::{Array1, ArrayView2};
use rayon::prelude::*;

pub use super::arm::Measure;
pub use super::ridge_glm::Covariate;
pub use super::working_model::WorkingModel;

/// One row for each unit, with its one period at risk.
pub struct Units<'a> {
    pub sample: Sample<'a>,
    /// From 1, and 0 for a value that is not compared.
    pub arms: &'a [f64],
    pub arm_count: usize,
    /// All but the one that is compared.
    pub covariates: Vec<Covariate<'a>>,
    /// A column for each subgroup, which is positive for its members.
    pub subgroups: ArrayView2<'a, f64>,
}

impl Units<'_> {
    /// Each unit that is in an arm, and its point in that arm.
    pub(super) fn observed_points(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        let point = |(unit, &arm): (usize, &f64)| Some((unit, (arm as usize).checked_sub(1)? * self.arms.len() + unit));
        self.arms.iter().enumerate().filter_map(point)
    }

    pub fn check(&self) -> Result<()> {
        let lengths = self.covariates.iter().map(|covariate| covariate.values.len());
        let mut lengths = lengths.chain([self.arms.len(), self.subgroups.nrows()]);
        require(lengths.all(|length| length == self.sample.rows()), "columns have one length")?;
        require(self.arms.iter().all(|arm| (0.0..=self.arm_count as f64).contains(arm)), "each unit has an arm")
    }
}

/// The means of each of `measures` at the rising `times`, and the support of each group's own rows.
pub fn curves(
    units: &Units,
    working: &WorkingModel,
    measures: &[Measure],
    times: &[f64],
    has_covariances: bool,
    control: &Control,
) -> Result<(Vec<Means>, Vec<Support>)> {
    let is_known = |measure: &Measure| match *measure {
        Measure::Risk(cause) | Measure::TimeLost(cause) => cause < units.sample.cause_count(),
        _ => true,
    };
    require(measures.iter().all(is_known) && times.is_sorted(), "the model has that cause, and times rise")?;
    let sample = &units.sample;
    let regressors = Regressors::new(&units.covariates, working.prognostic_score(sample.rows()), &sample.frequency);
    // All subgroups have the same propensities, so that their curves average to that of all units.
    let (scores, mut arms) = (arm_propensities(units, &regressors, control)?, Vec::new());
    for subgroup in units.subgroups.columns() {
        let members: Vec<usize> = (0..sample.rows()).filter(|&unit| subgroup[unit] > 0.0).collect();
        arms.extend(weighted_arms(units, working, &members, &scores, &regressors, times, control)?);
    }
    let mut means = vec![Means::zeros(arms.len(), times.len(), has_covariances); measures.len()];
    let (plan, clusters) = (control.plan(times.len()), sample.labels.clusters.as_deref());
    let mut influence = vec![Array1::zeros(clusters.map_or(sample.rows(), count_labels)); arms.len()];
    for (place, &time) in times.iter().enumerate() {
        arms.par_iter_mut().try_for_each(|arm| arm.advance(time, control))?;
        for (means, &measure) in means.iter_mut().zip(measures) {
            for (group, (arm, influence)) in arms.iter().zip(&mut influence).enumerate() {
                means.estimates[[group, place]] = arm.estimate(measure);
                means.sizes[[group, place]] = arm.size(measure);
                means.degrees_of_freedom[[group, place]] = arm.degrees_of_freedom;
                control.vectorised(
                    #[inline(always)]
                    || arm.write_influence(measure, influence.as_slice_mut().expect("it is contiguous")),
                );
            }
            means.add_errors(place, &Vec::from_iter(influence.iter().map(Array1::view)));
        }
        plan.advance();
    }
    let support = control.map_unplanned(arms.len(), |group| support_of(sample, arms[group].own_units(), control))?;
    Ok((means, support))
}

/// For each arm, each unit's probability to be in it, bounded away from 0.
fn arm_propensities(units: &Units, regressors: &Regressors, control: &Control) -> Result<Vec<Vec<f64>>> {
    let (sample, is_in) = (&units.sample, |arm: usize| move |unit: usize| units.arms[unit] as usize == arm + 1);
    let is_pair = units.arm_count == 2 && units.arms.iter().all(|&arm| arm > 0.0);
    let count = if is_pair { 1 } else { units.arm_count };
    let mut scores = control.map_unplanned(count, |arm| propensities(sample, is_in(arm), regressors, control))?;
    if is_pair {
        scores.push(scores[0].iter().map(|score| 1.0 - score).collect());
    }
    for (arm, scores) in scores.iter_mut().enumerate() {
        let size: f64 = (0..sample.rows()).filter(|&unit| is_in(arm)(unit)).map(|unit| sample.frequency[unit]).sum();
        let least = size / sample.frequency.iter().sum::<f64>() / largest_ratio(size);
        scores.iter_mut().for_each(|score| *score = score.max(least));
    }
    Ok(scores)
}

/// The arms of the subgroup of these `members`.
fn weighted_arms<'a>(
    units: &'a Units,
    working: &'a WorkingModel,
    members: &[usize],
    scores: &[Vec<f64>],
    regressors: &Regressors,
    times: &[f64],
    control: &Control,
) -> Result<Vec<Arm<'a>>> {
    control.map_unplanned(units.arm_count, |arm| {
        let (own, others): (Vec<usize>, Vec<usize>) =
            members.iter().partition(|&&unit| units.arms[unit] as usize == arm + 1);
        require(!own.is_empty(), "each arm has units")?;
        let censoring = Censoring::new(&units.sample, &own, regressors, control)?;
        let propensities = own.iter().map(|&unit| scores[arm][unit]).collect();
        Ok(Arm::new(&units.sample, working, arm, [own, others].concat(), propensities, censoring, times))
    })
}

fn support_of(sample: &Sample, units: &[usize], control: &Control) -> Result<Support> {
    let own = sample.select(&Vec::from_iter(units.iter().map(|&unit| unit as u32)));
    let weighting = Weighting { weights: &vec![1.0; own.rows()], shares: &own.status, proper: false };
    let table = RiskTable::new(&own, &own.entry_order(), &weighting, Scope::default(), control)?;
    Ok(Estimate::product_limit(table, 0.0).table.support)
}
