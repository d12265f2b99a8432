//! A fitted Cox model's curve at a point: S = exp(−H), with H = Σ over causes and event times of exp(η)·dΛ₀.

mod baseline;
mod explanation;
mod fast_paths;
mod follow_up;
mod hazard;
mod integrals;
mod readers;
mod risk_tables;

pub use baseline::{hazard_in_bin, is_lost_in_rounding};
pub use follow_up::CovariateFollowUp;
pub use hazard::{Hazard, Unit};
pub use risk_tables::RiskTables;

use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Scope, Step};
use crate::curve::support::{Support, SLIGHT};
use crate::curve::Curve;
use crate::data::arrange::not_after;
use crate::data::points::{Point, Points};
use crate::error::{require, Result};
use crate::model::cox::stored::StoredHazard;
use crate::model::{Estimate, FastPaths, FollowUp, HazardRatios, Model};
use ndarray::{Array3, Axis};
use rayon::prelude::*;
use std::borrow::Cow;
use std::sync::Arc;

/// Points whose predictions one thread writes at a time.
const CHUNK_POINTS: usize = 64;
/// With fewer event times, a whole curve is as cheap as any shortcut but that of the cumulative hazard.
pub const MANY_EVENTS: usize = 2000;
/// Beyond so many event times, rough incidences have steps of about this hazard.
const MAX_EXACT_EVENTS: usize = 500;
const ROUGH_STEP: f64 = 0.03;

pub struct CoxModel<'a> {
    /// One for each cause.
    pub(super) hazards: Vec<Arc<Hazard<'a>>>,
    is_competing: bool,
    /// Without them a curve has no counts, and its support no limits.
    pub(super) tables: Option<Arc<RiskTables<'a>>>,
}

impl<'a> CoxModel<'a> {
    /// The model of a fit's `hazards` alone, without its rows.
    pub fn load(hazards: &'a [StoredHazard]) -> Result<Self> {
        Self::new(hazards.iter().map(Hazard::load).collect::<Result<_>>()?)
    }

    fn new(hazards: Vec<Hazard<'a>>) -> Result<Self> {
        let shape = |hazard: &Hazard| (hazard.point_width(), hazard.baseline.strata());
        let is_whole = !hazards.is_empty() && hazards.iter().all(|hazard| shape(hazard) == shape(&hazards[0]));
        require(is_whole, "each cause has a hazard")?;
        Ok(Self { is_competing: hazards.len() > 1, hazards: hazards.into_iter().map(Arc::new).collect(), tables: None })
    }

    pub(super) fn with_tables(self, tables: RiskTables<'a>) -> Result<Self> {
        require(self.hazards.len() == tables.sample.cause_count().max(1), "each cause has a hazard")?;
        Ok(Self { is_competing: tables.sample.cause_count() > 0, tables: Some(Arc::new(tables)), ..self })
    }

    pub(super) fn with_hazards(&self, hazards: impl Iterator<Item = Hazard<'a>>) -> Self {
        Self { hazards: hazards.map(Arc::new).collect(), is_competing: self.is_competing, tables: self.tables.clone() }
    }

    pub(super) fn units(&self, point: Point) -> Vec<Unit> {
        self.hazards.iter().map(|hazard| hazard.unit(point)).collect()
    }

    /// The events of each cause that are expected from `entry` to `exit`, where the unit failed by `cause`, if any.
    pub fn expected_events(&self, point: Point, entry: Option<f64>, exit: f64, cause: Option<usize>) -> Vec<f64> {
        let of_cause = |(own, hazard): (usize, &Arc<Hazard>)| {
            let is_in_tie = cause == Some(own) || (cause.is_some() && hazard.baseline.joint_ties);
            hazard.expected_events(&hazard.unit(point), entry, exit, is_in_tie)
        };
        self.hazards.iter().enumerate().map(of_cause).collect()
    }

    /// By cause, time and point, the hazard over the baseline of the point's stratum.
    pub fn hazard_ratios(&self, points: Points, times: &[f64], control: &Control) -> Result<Array3<f64>> {
        self.check(points)?;
        let mut ratios = Array3::zeros((self.hazards.len(), times.len(), points.count()));
        let chunks = Vec::from_iter(ratios.axis_chunks_iter_mut(Axis(2), CHUNK_POINTS));
        chunks.into_par_iter().enumerate().try_for_each(|(chunk, mut ratios)| {
            for (place, mut ratios) in ratios.axis_iter_mut(Axis(2)).enumerate() {
                let units = self.units(points.get(chunk * CHUNK_POINTS + place));
                for ((cause, time), ratio) in ratios.indexed_iter_mut() {
                    *ratio = units[cause].risks[self.hazards[cause].time_bins.bin_at(times[time])];
                }
            }
            control.check()
        })?;
        Ok(ratios)
    }

    fn stratum_support(&self, stratum: usize, start: f64, control: &Control) -> Result<Support> {
        let of_rows = |tables: &RiskTables| Ok(tables.of(stratum, control)?.support(start));
        self.tables.as_deref().map_or(Ok(Support::unlimited()), of_rows)
    }

    /// The support of a point, from that of its `stratum` from `start` on.
    fn support(&self, stratum: Support, point: Point, units: &[Unit], start: f64) -> Support {
        let narrowed =
            |support, (follow_up, &value): (&CovariateFollowUp, &f64)| follow_up.narrow(support, value, start);
        let by_covariate = self.tables.as_ref().map_or(&[][..], |tables| &tables.by_covariate);
        let support = by_covariate.iter().zip(point.covariates).fold(stratum, narrowed);
        Support { is_spent: self.hazard_until(units, start, support.until) >= -SLIGHT.ln(), ..support }
    }

    /// Of all causes.
    fn hazard_until(&self, units: &[Unit], start: f64, time: f64) -> f64 {
        let of_cause = |(hazard, unit): (&Arc<Hazard>, &Unit)| {
            let events = hazard.baseline.events(unit.stratum, start);
            hazard.over(unit, &(events.start..hazard.baseline.end_at(&events, time)))
        };
        self.hazards.iter().zip(units).map(of_cause).sum()
    }

    /// A stratum's event times of all causes from `start` on, and the last time that its data reach.
    fn event_times(&self, stratum: usize, start: f64, control: &Control) -> Result<(Cow<'_, [f64]>, f64)> {
        if let Some(tables) = &self.tables {
            let own = tables.of(stratum, control)?;
            let first = own.event_times.partition_point(|&time| !not_after(start, time));
            let end = own.table.steps.last().map_or(start, |step| step.time.max(start));
            return Ok((own.event_times[first..].into(), end));
        }
        let baselines = self.hazards.iter().map(|hazard| &hazard.baseline);
        let mut times: Vec<f64> = baselines.flat_map(|own| &own.times[own.events(stratum, start)]).copied().collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let end = times.last().copied().unwrap_or(start);
        Ok((times.into(), end))
    }

    /// The `kept` times, and between them so many of the `events` that the causes share each fall of the curve nearly as
    /// they share that step's hazard.
    fn rough_times(&self, units: &[Unit], start: f64, events: &[f64], kept: &[f64]) -> Vec<f64> {
        let hazard_until = |time: f64| self.hazard_until(units, start, time);
        // Halves a run of events until its hazard is small, or few units live to it.
        let (mut times, mut runs) = (kept.to_vec(), Vec::new());
        let count = events.partition_point(|&time| time <= kept[kept.len() - 1]);
        runs.extend((count > 1).then(|| (0..count, 0.0, hazard_until(events[count - 1]))));
        while let Some((run, before, after)) = runs.pop() {
            if run.len() > 1 && (after - before).powi(2) * (-before).exp() > ROUGH_STEP.powi(2) {
                let middle = run.start + run.len() / 2;
                let between = hazard_until(events[middle - 1]);
                times.push(events[middle - 1]);
                runs.extend([(run.start..middle, before, between), (middle..run.end, between, after)]);
            }
        }
        times.sort_by(f64::total_cmp);
        times.dedup_by(|later, earlier| not_after(*later, *earlier));
        times
    }
}

impl Model for CoxModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        let hazard = &self.hazards[0];
        require(points.design.dim() == (points.count(), hazard.point_width()), "points have the model's covariates")?;
        require(hazard.admits(points.design), "points are finite")
    }

    fn cause_count(&self) -> usize {
        self.hazards.len() * usize::from(self.is_competing)
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let (units, start) = (self.units(point), scope.start);
        let counted = self.tables.as_ref().filter(|_| !scope.is_bare);
        let (events, end) = self.event_times(units[0].stratum, start, control)?;
        let clusters = counted.map_or(0, |tables| tables.clusters);
        let merged;
        let kept = match scope.kept {
            Some(kept) if self.is_competing && scope.is_rough && clusters == 0 && events.len() > MAX_EXACT_EVENTS => {
                merged = self.rough_times(&units, start, &events, kept);
                Some(&merged[..])
            }
            // An incidence needs every event time. A sandwich has a term for each cluster and merged step.
            kept => kept.filter(|kept| {
                !self.is_competing && counted.is_none_or(|tables| clusters * kept.len() <= 4 * tables.sample.rows())
            }),
        };
        let mut table = match counted {
            Some(tables) => tables.of(units[0].stratum, control)?.excerpt(Scope { kept, ..scope }),
            None => {
                RiskTable { support: self.stratum_support(units[0].stratum, start, control)?, ..RiskTable::default() }
            }
        };
        let own: Vec<f64> = table.steps.iter().map(|step| step.time).collect();
        let times = if counted.is_some() { &own } else { kept.unwrap_or(&events) };
        let jumps = |(hazard, unit): (&Arc<Hazard>, &Unit)| -> Vec<f64> {
            let pieces = hazard.baseline.cut(unit.stratum, start, times.iter().copied());
            pieces.map(|events| hazard.over(unit, &events)).collect()
        };
        let mut causes: Vec<Vec<f64>> = self.hazards.iter().zip(&units).map(jumps).collect();
        let total = |step: usize| causes.iter().map(|jumps| jumps[step]).sum::<f64>();
        let all_jumps = (0..times.len()).map(|step| (times[step], total(step)));
        let curve = Curve::from_jumps(start, all_jumps.filter(|jump| jump.1 > 0.0), end);
        // A step's events become those that its rows would have had if all were like this one.
        let most = if counted.is_some_and(|tables| tables.is_interval) { 1.0 } else { f64::INFINITY };
        for (index, step) in table.steps.iter_mut().enumerate() {
            step.events = step.at_risk * total(index).min(most);
        }
        if !self.is_competing {
            causes.clear();
        } else if counted.is_none() {
            table.steps = times.iter().map(|&time| Step { time, at_risk: 0.0, events: 0.0, survivors: 0.0 }).collect();
        }
        table.support = self.support(table.support, point, &units, start);
        Ok(Estimate { table, curve, start, causes, is_sparse: kept.is_some() })
    }

    fn follow_up(&self) -> Option<&dyn FollowUp> {
        Some(self.tables.as_deref()?)
    }

    fn fast_paths(&self) -> Option<&dyn FastPaths> {
        Some(self)
    }

    fn relative_hazards(&self) -> Option<&dyn HazardRatios> {
        Some(self)
    }
}

impl HazardRatios for CoxModel<'_> {
    fn at(&self, points: Points, times: &[f64], control: &Control) -> Result<Array3<f64>> {
        self.hazard_ratios(points, times, control)
    }

    fn stratum(&self, point: Point) -> usize {
        point.design[point.design.len() - 1] as usize - 1
    }
}

#[cfg(test)]
mod tests {
    use super::baseline::Baseline;
    use super::*;
    use crate::curve::quantity::{Quantity, Question};
    use crate::model::cox::design::{Block, Codings, Design, Term, TimeBins};
    use ndarray::array;

    #[test]
    fn a_model_that_was_built_with_no_rows_scores_points() {
        let codings = Codings {
            flexible: Arc::default(),
            components: None,
            centres: vec![50.0],
            scales: vec![10.0],
            random: Vec::new(),
        };
        let design = Design::new(codings, vec![Block::of(Term::Ordinary)], Vec::new()).unwrap();
        let time_bins = TimeBins::constant();
        let baseline = Baseline::new(&[1.0, 2.0, 4.0], vec![0, 3], &[0.1, 0.2, 0.4], &time_bins).unwrap();
        let hazard = Hazard { design, time_bins, baseline, coefficients: vec![2_f64.ln()], mean_offset: 0.0 };
        let (model, control) = (CoxModel::new(vec![hazard]).unwrap(), &Control::default());

        // At the ages 50 and 70, with no offset, in the first stratum. The hazard doubles in ten years.
        let design = array![[50.0, 0.0, 1.0], [70.0, 0.0, 1.0]];
        let points = Points { design: design.view(), ..Points::at(design.view()) };
        let found = model.predict(points, Question::new(Quantity::CumulativeHazard, &[0.5, 3.0]), control).unwrap();
        assert!((found.unwrap().values - array![[0.0, 0.3], [0.0, 1.2]]).iter().all(|gap| gap.abs() < 1e-12));
        let curve = model.estimate(points.get(1), Scope::default(), control).unwrap().curve;
        assert!((curve.at(3.0).area - (1.0 + (-0.4_f64).exp() + (-1.2_f64).exp())).abs() < 1e-12);
        assert_eq!(curve.quantile(0.5), 2.0);
    }
}
