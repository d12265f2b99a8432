//! A Cox model whose effects may bend, drift over time and interact, each as far as the data demand:
//!
//! hazard(t | x) = baseline(t) · exp(Σ over blocks of columns(x)·θ · shape(t)).
//!
//! The package's vignette on the methods has the whole. Without flexible covariates it is Cox's (1972) model.

mod average;
mod baseline;
mod bend;
mod clock;
pub(crate) mod coding;
mod counts;
mod design;
pub mod effects;
mod fields;
mod fit;
mod hazard;
mod inspections;
mod likelihood;
mod means;
mod prior;
mod rows;
mod sandwich;
mod scores;
mod screening;
mod sharing;
mod shrinkage;
mod slices;

use super::{Contrasts, Estimate, Family, Groups, Model, Period, Replicate};
use crate::control::Control;
use crate::curve::clusters::{Clusters, Pull, Stay};
use crate::curve::errors::Errors;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::risk_table::{RiskTable, Scope, Step};
use crate::curve::smooth::Smoothing;
use crate::curve::support::{Support, SLIGHT};
use crate::curve::Curve;
use crate::data::arrange::not_after;
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::numeric::random::generator;
use crate::numeric::weighted::Weighted;
use crate::record::Record;
use counts::Counts;
use hazard::{Hazard, Unit};
use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;
use sandwich::Sandwich;
use slices::Slices;
use std::collections::btree_map::{BTreeMap, Entry};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub const FAMILY: Family = Family { read: |model, _| Ok(Box::new(CoxModel::read(model)?)), fit: fields::fit };

/// Points whose predictions one thread writes at a time.
const CHUNK_POINTS: usize = 64;

pub struct CoxModel<'a> {
    /// One for each cause.
    hazards: Vec<Hazard<'a>>,
    counts: Arc<Counts<'a>>,
    slices: Vec<Slices<'a>>,
    /// The rows, from which a robust fit makes its sandwich when that is first needed.
    fields: &'a Record<'a>,
    sandwich: OnceLock<Sandwich>,
}

impl<'a> CoxModel<'a> {
    pub fn read(fields: &'a Record<'a>) -> Result<Self> {
        let hazards = fields.records("hazards")?.into_iter().map(Hazard::read).collect::<Result<Vec<_>>>()?;
        let sample = Sample::read(fields.record("sample")?)?;
        let shape = |hazard: &Hazard| (hazard.point_width(), hazard.baseline.strata());
        let is_whole = hazards.len() == sample.cause_count().max(1)
            && hazards.iter().all(|hazard| shape(hazard) == shape(&hazards[0]));
        require(is_whole, "each cause has a hazard")?;
        let counts = Counts::new(
            sample,
            fields.optional("strata", Record::numbers)?.unwrap_or_default(),
            hazards[0].baseline.strata(),
        );
        let slices = fields.records("slices")?.into_iter().map(Slices::read).collect::<Result<_>>()?;
        Ok(Self { hazards, counts: Arc::new(counts), slices, fields, sandwich: OnceLock::new() })
    }

    fn units(&self, point: Point) -> Vec<Unit> {
        self.hazards.iter().map(|hazard| hazard.unit(point)).collect()
    }

    fn sandwich(&self, control: &Control) -> Result<Option<&Sandwich>> {
        if self.counts.sample.labels.clusters.is_some() && self.sandwich.get().is_none() {
            // Not under a lock: while a thread waits within the work, it may take up a task that needs the sandwich too.
            let made = Sandwich::new(self.fields, &self.hazards, control)?;
            self.sandwich.get_or_init(|| made);
        }
        Ok(self.sandwich.get())
    }

    /// The support of a point, from that of its `stratum` from `start` on.
    fn support(&self, stratum: Support, point: Point, units: &[Unit], start: f64) -> Support {
        let narrowed = |support, (slices, &value): (&Slices, &f64)| slices.narrow(support, value, start);
        let support = self.slices.iter().zip(point.covariates).fold(stratum, narrowed);
        let passed = |(hazard, unit): (&Hazard, &Unit)| {
            let events = hazard.baseline.events(unit.stratum, start);
            hazard.over(unit, &(events.start..hazard.baseline.end_at(&events, support.until)))
        };
        Support { is_spent: self.hazards.iter().zip(units).map(passed).sum::<f64>() >= -SLIGHT.ln(), ..support }
    }
}

/// The clusters of one unit's hazard, whose steps hold these `pieces` of each cause's event times, one at most.
fn clusters(sandwich: &Sandwich, hazards: &[Hazard], units: &[Unit], pieces: &[Vec<Range<usize>>]) -> Clusters {
    let mut clusters = Clusters {
        count: sandwich.count(),
        stays: Vec::new(),
        pulls: Vec::new(),
        influence: sandwich.influence.clone(),
    };
    for (((cause, hazard), unit), pieces) in sandwich.causes.iter().zip(hazards).zip(units).zip(pieces) {
        let pull = |piece: &Range<usize>| {
            let Some(event) = piece.clone().next() else { return Pull::default() };
            let by_failing = unit.risks[hazard.baseline.segments.bin(event)] * cause.reach[event];
            Pull { by_failing, by_staying: by_failing * hazard.baseline.jumps[event] }
        };
        clusters.pulls.push(pieces.iter().map(pull).collect());
        let steps: Vec<u32> =
            pieces.iter().zip(0..).flat_map(|(piece, step)| piece.clone().map(move |_| step)).collect();
        let first = pieces.first().map_or(0, |piece| piece.start);
        for stay in &cause.stays {
            let own = (stay.steps.start as usize).max(first)..(stay.steps.end as usize).min(first + steps.len());
            if !own.is_empty() {
                let failing = if own.end == stay.steps.end as usize { stay.failing } else { 0.0 };
                clusters.stays.push(Stay {
                    steps: steps[own.start - first]..steps[own.end - 1 - first] + 1,
                    failing,
                    ..*stay
                });
            }
        }
    }
    clusters
}

impl Model for CoxModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        require(
            points.design.dim() == (points.count(), self.hazards[0].point_width()),
            "points have the model's covariates",
        )?;
        require(points.design.rows().into_iter().all(|point| self.hazards[0].admits(point)), "points are finite")
    }

    fn sample(&self) -> &Sample<'_> {
        &self.counts.sample
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let (units, labels, start) = (self.units(point), &self.counts.sample.labels, scope.start);
        let stratum = self.counts.of(units[0].stratum, control)?;
        // An incidence and a sandwich both need every event time.
        let kept = scope.kept.filter(|_| labels.causes.is_none() && (scope.is_bare || labels.clusters.is_none()));
        let mut table = match scope.is_bare {
            true => RiskTable { support: stratum.table.support_from(start), ..RiskTable::default() },
            false => stratum.table.excerpt(Scope { kept, ..scope }),
        };
        let own: Vec<f64> = table.steps.iter().map(|step| step.time).collect();
        let events = &stratum.event_times[stratum.event_times.partition_point(|&time| !not_after(start, time))..];
        let times = if scope.is_bare { kept.unwrap_or(events) } else { &own };
        let jumps = |(hazard, unit): (&Hazard, &Unit)| -> Vec<f64> {
            hazard
                .baseline
                .cut(unit.stratum, start, times.iter().copied())
                .map(|events| hazard.over(unit, &events))
                .collect()
        };
        let mut causes: Vec<Vec<f64>> = self.hazards.iter().zip(&units).map(jumps).collect();
        let total = |step: usize| causes.iter().map(|jumps| jumps[step]).sum::<f64>();
        let end = stratum.table.steps.last().map_or(start, |step| step.time.max(start));
        let curve = Curve::from_jumps(
            start,
            (0..times.len()).map(|step| (times[step], total(step))).filter(|jump| jump.1 > 0.0),
            end,
        );
        // A step's events become those that its rows would have had if all were like this one.
        let most = if self.hazards[0].baseline.shared.is_some() { 1.0 } else { f64::INFINITY };
        table
            .steps
            .iter_mut()
            .enumerate()
            .for_each(|(index, step)| step.events = step.at_risk * total(index).min(most));
        match labels.causes {
            None => causes.clear(),
            Some(_) if scope.is_bare => {
                table.steps =
                    times.iter().map(|&time| Step { time, at_risk: 0.0, events: 0.0, survivors: 0.0 }).collect()
            }
            Some(_) => {}
        }
        table.support = self.support(table.support, point, &units, start);
        Ok(Estimate { table, curve, start, causes, is_sparse: kept.is_some() })
    }

    fn resampled(&self, replicate: Replicate, control: &Control) -> Result<Box<dyn Model + '_>> {
        let random = &mut generator(replicate.seed);
        let mut number = replicate.seed as usize;
        let hazards = match (self.sandwich(control)?, replicate.coefficients.first()) {
            (Some(sandwich), _) => sandwich.drawn(&self.hazards, random),
            (None, Some(&size)) => {
                // Once the number has wrapped round, it is beyond the errors of all later causes.
                let mut hazards = Vec::new();
                for hazard in &self.hazards {
                    hazards.push(hazard.nudged(number, size));
                    number = number.wrapping_sub(hazard.error_count());
                }
                hazards
            }
            (None, None) => self.hazards.iter().map(|hazard| hazard.drawn(random)).collect(),
        };
        let (counts, slices) = (self.counts.clone(), self.slices.clone());
        Ok(Box::new(CoxModel { hazards, counts, slices, fields: self.fields, sandwich: OnceLock::new() }))
    }

    fn errors(&self, point: Point, estimate: &Estimate, control: &Control) -> Result<Option<Errors>> {
        let (units, steps) = (self.units(point), &estimate.table.steps);
        let cut = |hazard: &Hazard| {
            hazard.baseline.cut(units[0].stratum, estimate.start, steps.iter().map(|step| step.time)).collect()
        };
        let pieces: Vec<Vec<Range<usize>>> = self.hazards.iter().map(cut).collect();
        let causes = (0..units.len())
            .map(|cause| self.hazards[cause].errors(&units[cause], &pieces[cause], control))
            .collect::<Result<Vec<_>>>()?;
        Ok(Some(Errors {
            scatter: (0..steps.len()).map(|step| causes.iter().map(|jumps| jumps.variances[step]).sum()).collect(),
            causes,
            leverage: vec![1.0; steps.len()],
            is_exponential: true,
            clusters: self.sandwich(control)?.map(|sandwich| clusters(sandwich, &self.hazards, &units, &pieces)),
        }))
    }

    /// One bandwidth for all points, so that hazards which are proportional stay so.
    fn smoothing(&self) -> Smoothing {
        let (sample, strata) = (self.sample(), self.hazards[0].baseline.strata() as f64);
        let events = Weighted::new(sample.event_times().into_iter().map(|(time, weight)| (time, weight / strata)));
        Smoothing::for_hazard(&events, sample.exit[sample.rows() - 1])
    }

    fn predict_directly(&self, points: Points, question: Question, control: &Control) -> Result<Option<Predictions>> {
        let (Question { quantity, at, cause, .. }, start) = (question, question.starts[0]);
        if cause.is_some() || !matches!(quantity, Quantity::Survival | Quantity::CumulativeHazard) {
            return Ok(None);
        }
        let (mut predictions, mut by_stratum) = (Predictions::missing(points.count(), at.len()), BTreeMap::new());
        for stratum in points.design.column(points.design.ncols() - 1).iter().map(|&stratum| stratum as usize - 1) {
            if let Entry::Vacant(entry) = by_stratum.entry(stratum) {
                let cut = |hazard: &Hazard| hazard.baseline.cut(stratum, start, at.iter().copied()).collect::<Vec<_>>();
                entry.insert((
                    self.hazards.iter().map(cut).collect::<Vec<_>>(),
                    self.counts.of(stratum, control)?.table.support_from(start),
                ));
            }
        }
        let chunks: Vec<_> = predictions
            .values
            .axis_chunks_iter_mut(Axis(0), CHUNK_POINTS)
            .zip(predictions.support.chunks_mut(CHUNK_POINTS))
            .collect();
        let plan = control.plan(chunks.len());
        chunks.into_par_iter().enumerate().try_for_each(|(chunk, (mut values, supports))| {
            control.check()?;
            for (index, (row, support)) in values.rows_mut().into_iter().zip(supports).enumerate() {
                let point = points.get(chunk * CHUNK_POINTS + index);
                let (units, mut passed) = (self.units(point), 0.0);
                let (pieces, whole) = &by_stratum[&units[0].stratum];
                *support = self.support(*whole, point, &units, start);
                for (column, value) in row.into_iter().enumerate().filter(|_| whole.effective_size > 0.0) {
                    passed += (0..units.len())
                        .map(|cause| self.hazards[cause].over(&units[cause], &pieces[cause][column]))
                        .sum::<f64>();
                    *value = if matches!(quantity, Quantity::Survival) { (-passed).exp() } else { passed };
                }
            }
            plan.advance();
            Ok(())
        })?;
        Ok(Some(predictions))
    }

    fn mean_covariances(&self, groups: Groups, question: Question, control: &Control) -> Result<Option<Array2<f64>>> {
        average::mean_covariances(self, groups, question, control).map(Some)
    }

    fn hazard_ratios(&self, points: Points, times: &[f64], control: &Control) -> Result<Option<Array3<f64>>> {
        self.check(points)?;
        let mut ratios = Array3::zeros((self.hazards.len(), times.len(), points.count()));
        let chunks = Vec::from_iter(ratios.axis_chunks_iter_mut(Axis(2), CHUNK_POINTS));
        chunks.into_par_iter().enumerate().try_for_each(|(chunk, mut ratios)| {
            for (place, mut ratios) in ratios.axis_iter_mut(Axis(2)).enumerate() {
                let units = self.units(points.get(chunk * CHUNK_POINTS + place));
                for ((cause, time), ratio) in ratios.indexed_iter_mut() {
                    *ratio = units[cause].risks[self.hazards[cause].clock.bin_at(times[time])];
                }
            }
            control.check()
        })?;
        Ok(Some(ratios))
    }

    fn expected_events(&self, point: Point, period: Period) -> Option<Vec<f64>> {
        let of_cause = |(cause, hazard): (usize, &Hazard)| {
            hazard.expected_events(&hazard.unit(point), period, period.cause == Some(cause))
        };
        Some(self.hazards.iter().enumerate().map(of_cause).collect())
    }

    /// Of the first cause.
    fn contrasts(&self, points: Points, references: &[usize], control: &Control) -> Result<Contrasts> {
        let hazard = &self.hazards[0];
        let unit = |index: usize| hazard.unit(points.get(index));
        let rows =
            control.map(references.len(), |index| Ok(hazard.contrast(&unit(index), &unit(references[index]))))?;
        let table = |read: fn((f64, f64)) -> f64| {
            Array2::from_shape_fn((rows.len(), hazard.clock.bins() + 1), |(point, bin)| read(rows[point][bin]))
        };
        Ok(Contrasts { estimates: table(|cell| cell.0), errors: table(|cell| cell.1.sqrt()) })
    }
}
