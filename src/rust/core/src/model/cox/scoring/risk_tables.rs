//! What a model keeps of its rows, for the counts and the support of its curves. A stratum's risk table is made when it
//! is first needed.

use super::follow_up::CovariateFollowUp;
use crate::control::Control;
use crate::curve::risk_table::{Detail, RiskTable, Scope, Step, Weighting};
use crate::curve::smooth::Smoothing;
use crate::curve::support::{Support, MIN_FOLLOWED};
use crate::data::arrange::not_after;
use crate::data::sample::{count_labels, Sample};
use crate::error::Result;
use crate::model::FollowUp;
use crate::numeric::weighted::Weighted;
use std::ops::Range;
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
    /// Only a later start needs them.
    runs: OnceLock<Runs>,
    /// Of all causes.
    pub event_times: Vec<f64>,
}

/// What merges the runs of steps over which support cannot lapse.
struct Runs {
    /// The steps between them, which have too few at risk for some start, or no survivors.
    thin: Vec<usize>,
    /// After each number of steps from 0: the time at risk, and −ln of the survival over the steps that are not thin.
    exposed: Vec<f64>,
    fallen: Vec<f64>,
}

/// 0, and then the sum after each of so many `steps`.
fn running(steps: usize, term: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut sums = vec![0.0];
    (0..steps).for_each(|step| sums.push(sums[step] + term(step)));
    sums
}

impl Runs {
    fn new(steps: &[Step]) -> Self {
        let is_thin = |step: usize| steps[step].at_risk < MIN_FOLLOWED || steps[step].survivors == 0.0;
        let exposure = |step: usize| steps[step].at_risk * (steps[step].time - steps[step.max(1) - 1].time);
        let fall = |step: usize| if is_thin(step) { 0.0 } else { (steps[step].events / steps[step].survivors).ln_1p() };
        let thin = (0..steps.len()).filter(|&step| is_thin(step)).collect();
        Self { thin, exposed: running(steps.len(), exposure), fallen: running(steps.len(), fall) }
    }
}

impl Stratum {
    fn new(table: RiskTable) -> Self {
        let (count, details) = (table.steps.len(), &table.details);
        let mut passed =
            vec![running(count, |step| details[step].censored), running(count, |step| details[step].failed)];
        passed.extend(table.failed_by.iter().map(|failed| running(count, |step| failed[step])));
        let event_times = table.steps.iter().filter(|step| step.events > 0.0).map(|step| step.time).collect();
        Self { table, passed, runs: OnceLock::new(), event_times }
    }

    /// One step with the events, the time at risk and the survival of a `run` that is not thin, nor the table's first.
    fn merged(&self, runs: &Runs, run: Range<usize>) -> Step {
        let (steps, gain) = (&self.table.steps, |sums: &[f64]| sums[run.end] - sums[run.start]);
        let (time, events) = (steps[run.end - 1].time, gain(&self.passed[1]));
        let at_risk = (gain(&runs.exposed) / (time - steps[run.start - 1].time)).max(MIN_FOLLOWED);
        Step { time, at_risk, events, survivors: (events / gain(&runs.fallen).exp_m1()).min(f64::MAX) }
    }

    /// From the time `start` on. Each unit may have its own, so this visits only the steps at which support can lapse.
    pub fn support(&self, start: f64) -> Support {
        let RiskTable { steps, support, total, .. } = &self.table;
        if start == 0.0 {
            return *support;
        }
        let first = steps.partition_point(|step| !not_after(start, step.time));
        let total = self.passed[..2].iter().map(|sums| sums[steps.len()] - sums[first]).sum::<f64>().min(*total);
        let (mut outline, mut next) = (Vec::from_iter(steps.get(first).copied()), first + 1);
        let runs = self.runs.get_or_init(|| Runs::new(steps));
        for &thin in runs.thin[runs.thin.partition_point(|&own| own <= first)..].iter().chain([&steps.len()]) {
            outline.extend((next < thin).then(|| self.merged(runs, next..thin)));
            outline.extend(steps.get(thin));
            next = thin + 1;
        }
        let is_gap = |pair: &[Step]| pair[1].at_risk == 0.0 || (pair[0].events > 0.0 && pair[0].survivors == 0.0);
        let support =
            Support { effective_size: total, interrupted: outline.windows(2).any(is_gap), ..Support::default() };
        support.over_time(&outline, total, start)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::generator;
    use rand::Rng;

    #[test]
    fn the_support_from_a_later_start_is_that_of_a_table_from_there() {
        let (control, mut kinds) = (&Control::default(), [0; 3]);
        for seed in 0..200 {
            let random = &mut generator(seed);
            let mut draw = |scale: f64| Vec::from_iter((0..30).map(|_| scale * random.random::<f64>()));
            let (mut exit, stays, failing) = (draw(10.0), draw(1.0 + (seed % 8) as f64), draw(1.0));
            exit.sort_by(f64::total_cmp);
            let entry = Vec::from_iter(exit.iter().zip(stays).map(|(exit, stay)| (exit - stay).max(0.0)));
            let (status, ones) = (Vec::from_iter(failing.iter().map(|&own| f64::from(own < 0.4))), [1.0; 30]);
            let sample = Sample::new(&exit, Some(&entry), &status, &ones, &[]).unwrap();
            let tables = RiskTables::new(sample.clone(), &[], 1, Vec::new(), false);
            let weighting = Weighting { weights: &ones, shares: &status, proper: false };
            for start in [0.5, 3.0, 7.0, 9.5, 11.0] {
                let whole = RiskTable::new(&sample, &sample.entry_order(), &weighting, start.into(), control).unwrap();
                let found = tables.of(0, control).unwrap().support(start);
                assert_eq!(found, whole.support, "{seed} {start}");
                let met = [found.from > 0.0, found.until < exit[29], found.interrupted];
                kinds.iter_mut().zip(met).for_each(|(count, is_met)| *count += usize::from(is_met));
            }
        }
        assert!(kinds.iter().all(|&count| count > 20), "{kinds:?}");
    }
}
