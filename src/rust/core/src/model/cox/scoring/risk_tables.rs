//! What a model keeps of its rows, for the counts and the support of its curves. A stratum's risk table is made when it
//! is first needed.

use super::follow_up::CovariateFollowUp;
use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Scope, Weighting};
use crate::curve::smooth::Smoothing;
use crate::data::sample::{count_labels, Sample};
use crate::error::Result;
use crate::model::FollowUp;
use crate::numeric::weighted::Weighted;
use std::sync::OnceLock;

pub struct RiskTables<'a> {
    pub sample: Sample<'a>,
    /// 0 without robust variances.
    pub clusters: usize,
    entry_order: Vec<u32>,
    /// Each row's stratum from 1. Empty if there is one.
    strata: &'a [f64],
    tables: Vec<OnceLock<Result<Stratum>>>,
    pub by_covariate: Vec<CovariateFollowUp<'a>>,
    /// The rows are those that stand for intervals.
    pub is_interval: bool,
}

pub struct Stratum {
    pub table: RiskTable,
    /// Of all causes.
    pub event_times: Vec<f64>,
}

impl<'a> RiskTables<'a> {
    pub fn new(
        sample: Sample<'a>,
        strata: &'a [f64],
        count: usize,
        by_covariate: Vec<CovariateFollowUp<'a>>,
        is_interval: bool,
    ) -> Self {
        let tables = (0..count).map(|_| OnceLock::new()).collect();
        let clusters = sample.labels.clusters.as_deref().map_or(0, count_labels);
        Self { entry_order: sample.entry_order(), clusters, sample, strata, tables, by_covariate, is_interval }
    }

    pub fn of(&self, stratum: usize, control: &Control) -> Result<&Stratum> {
        let make = || {
            let is_own = |row: usize| self.strata.get(row).is_none_or(|&own| own as usize == stratum + 1);
            let weights: Vec<f64> = (0..self.sample.rows()).map(|row| f64::from(is_own(row))).collect();
            let weighting = Weighting { weights: &weights, shares: &self.sample.status, proper: false };
            let scope = Scope { detailed: true, ..Scope::default() };
            let table = RiskTable::new(&self.sample, &self.entry_order, &weighting, scope, control)?;
            let event_times = table.steps.iter().filter(|step| step.events > 0.0).map(|step| step.time).collect();
            Ok(Stratum { table, event_times })
        };
        self.tables[stratum].get_or_init(make).as_ref().map_err(Clone::clone)
    }
}

impl FollowUp for RiskTables<'_> {
    fn sample(&self) -> &Sample<'_> {
        &self.sample
    }

    /// One bandwidth for all points, so that hazards which are proportional stay so.
    fn smoothing(&self) -> Smoothing {
        let (sample, strata) = (&self.sample, self.tables.len() as f64);
        let events = Weighted::new(sample.event_times().into_iter().map(|(time, weight)| (time, weight / strata)));
        Smoothing::for_hazard(&events, sample.exit[sample.rows() - 1])
    }
}
