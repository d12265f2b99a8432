//! What a model keeps of its rows, for the counts and the support of its curves. A stratum's risk table is made when it
//! is first needed.

use super::follow_up::CovariateFollowUp;
use crate::control::Control;
use crate::curve::risk_table::{Detail, RiskTable, Scope, Step, Weighting};
use crate::curve::smooth::Smoothing;
use crate::curve::support::Support;
use crate::data::arrange::not_after;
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
    /// Each takes a pass over all rows, and every stratum asks for them.
    smoothing: OnceLock<Smoothing>,
    rounding: OnceLock<f64>,
}

pub struct Stratum {
    pub table: RiskTable,
    /// After each number of steps from 0: the weight that was censored, that failed, and that failed by each cause.
    passed: Vec<Vec<f64>>,
    /// Of all causes.
    pub event_times: Vec<f64>,
}

impl Stratum {
    fn new(table: RiskTable) -> Self {
        let running = |weights: &dyn Fn(usize) -> f64| {
            let mut sums = vec![0.0];
            (0..table.steps.len()).for_each(|step| sums.push(sums[step] + weights(step)));
            sums
        };
        let mut passed =
            vec![running(&|step| table.details[step].censored), running(&|step| table.details[step].failed)];
        passed.extend(table.failed_by.iter().map(|failed| running(&|step| failed[step])));
        let event_times = table.steps.iter().filter(|step| step.events > 0.0).map(|step| step.time).collect();
        Self { table, passed, event_times }
    }

    /// From the time `start` on.
    pub fn support(&self, start: f64) -> Support {
        let RiskTable { steps, details, support, total, .. } = &self.table;
        if start == 0.0 {
            return *support;
        }
        let first = steps.partition_point(|step| !not_after(start, step.time));
        let total = details[first..].iter().map(|detail| detail.failed + detail.censored).sum::<f64>().min(*total);
        let is_gap = |pair: &[Step]| pair[1].at_risk == 0.0 || (pair[0].events > 0.0 && pair[0].survivors == 0.0);
        let support =
            Support { effective_size: total, interrupted: steps[first..].windows(2).any(is_gap), ..Support::default() };
        support.over_time(&steps[first..], total, start)
    }

    /// The part of its table that `scope` asks for.
    pub fn excerpt(&self, scope: Scope) -> RiskTable {
        let (RiskTable { steps, details, failed_by, .. }, support) = (&self.table, self.support(scope.start));
        let mut table = RiskTable { support, total: support.effective_size, ..RiskTable::default() };
        let mut first = steps.partition_point(|step| !not_after(scope.start, step.time));
        let Some(kept) = scope.kept else {
            let details = if scope.detailed { details[first..].to_vec() } else { Vec::new() };
            let failed_by = failed_by.iter().map(|failed| failed[first..].to_vec()).collect();
            table = RiskTable { steps: steps[first..].to_vec(), details, failed_by, ..table };
            table.cut(scope);
            return table;
        };
        table.failed_by = vec![Vec::new(); failed_by.len()];
        for &time in kept {
            let end = steps.partition_point(|step| not_after(step.time, time)).max(first);
            let weight = |kind: usize| self.passed[kind][end] - self.passed[kind][first];
            let (censored, failed) = (weight(0), weight(1));
            let next = steps.get(steps.partition_point(|step| !not_after(time, step.time)));
            let at_risk = next.map_or(0.0, |step| step.at_risk);
            table.steps.push(Step { time, at_risk, events: failed, survivors: (at_risk - failed).max(0.0) });
            table.details.push(Detail { failed, censored, ..Detail::default() });
            table.failed_by.iter_mut().zip(2..).for_each(|(merged, kind)| merged.push(weight(kind)));
            first = end;
        }
        table
    }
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
        let (smoothing, rounding) = Default::default();
        Self { clusters, causes, sample, strata, by_stratum, tables, by_covariate, is_interval, smoothing, rounding }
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
            Ok(Stratum::new(table))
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
        *self.smoothing.get_or_init(|| {
            let (sample, strata) = (&self.sample, self.tables.len() as f64);
            let events = Weighted::new(sample.event_times().into_iter().map(|(time, weight)| (time, weight / strata)));
            Smoothing::for_hazard(&events, sample.exit[sample.rows() - 1])
        })
    }

    fn rounding(&self) -> f64 {
        *self.rounding.get_or_init(|| self.sample.rounding())
    }
}
