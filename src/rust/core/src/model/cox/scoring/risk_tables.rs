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
    causes: usize,
    /// Each row's stratum from 1, and the rows by that. Empty if there is one.
    strata: &'a [f64],
    by_stratum: Vec<u32>,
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
        let (causes, mut by_stratum) =
            (sample.cause_count(), Vec::from_iter(0..strata.len().min(sample.rows()) as u32));
        by_stratum.sort_by_key(|&row| strata[row as usize] as usize);
        Self { clusters, causes, sample, strata, by_stratum, tables, by_covariate, is_interval }
    }

    pub fn of(&self, stratum: usize, control: &Control) -> Result<&Stratum> {
        let make = || {
            let end = |last: usize| self.by_stratum.partition_point(|&row| self.strata[row as usize] as usize <= last);
            let own =
                (!self.strata.is_empty()).then(|| self.sample.select(&self.by_stratum[end(stratum)..end(stratum + 1)]));
            let sample = own.as_ref().unwrap_or(&self.sample);
            let weighting = Weighting { weights: &vec![1.0; sample.rows()], shares: &sample.status, proper: false };
            let scope = Scope { detailed: true, ..Scope::default() };
            let mut table = RiskTable::new(sample, &sample.entry_order(), &weighting, scope, control)?;
            table.failed_by.resize(self.causes, vec![0.0; table.steps.len()]);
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
