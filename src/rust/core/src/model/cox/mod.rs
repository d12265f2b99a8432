//! A Cox model whose effects may bend, drift over time and interact, each as far as the data demand:
//!
//! hazard(t | x) = baseline(t) · exp(Σ over blocks of columns(x)·θ · shape(t)).
//!
//! The package's vignette on the methods has the whole. Without flexible covariates it is Cox's (1972) model.

mod baseline;
mod clock;
mod coding;
mod design;
mod fit;
mod hazard;
mod likelihood;
mod means;
mod prior;
mod rows;
mod screening;
mod shrinkage;

use super::{Contrasts, Estimate, Family, Model, Replicate};
use crate::control::Control;
use crate::curve::quantity::{Predictions, Quantity};
use crate::curve::risk_table::{RiskTable, Scope, Support, Weighting};
use crate::curve::smooth::Smoothing;
use crate::curve::variance::Variance;
use crate::curve::Curve;
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::numeric::random::generator;
use crate::numeric::weighted::Weighted;
use crate::record::Record;
use hazard::{Hazard, Unit};
use ndarray::{Array2, Axis};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

pub const FAMILY: Family = Family { read: |model, _| Ok(Box::new(CoxModel::read(model)?)), fit: fit::fit };

/// Points whose predictions one thread writes at a time.
const CHUNK_POINTS: usize = 64;

pub struct CoxModel<'a> {
    hazard: Hazard<'a>,
    counts: Arc<Counts<'a>>,
}

/// The plain risk table of each stratum, made when it is first needed.
struct Counts<'a> {
    sample: Sample<'a>,
    entry_order: Vec<u32>,
    /// Each row's stratum from 1. Empty if there is one.
    strata: &'a [f64],
    tables: Vec<OnceLock<Result<RiskTable>>>,
}

impl Counts<'_> {
    fn table(&self, stratum: usize, control: &Control) -> Result<&RiskTable> {
        let make = || {
            let is_own = |row: usize| self.strata.get(row).is_none_or(|&own| own as usize == stratum + 1);
            let weights: Vec<f64> = (0..self.sample.rows()).map(|row| f64::from(is_own(row))).collect();
            let weighting = Weighting { weights: &weights, shares: &self.sample.status, proper: false };
            RiskTable::new(
                &self.sample,
                &self.entry_order,
                &weighting,
                Scope { detailed: true, ..Scope::default() },
                control,
            )
        };
        self.tables[stratum].get_or_init(make).as_ref().map_err(Clone::clone)
    }
}

impl<'a> CoxModel<'a> {
    pub fn read(model: &'a Record) -> Result<Self> {
        let (hazard, sample) = (Hazard::read(model.record("hazard")?)?, Sample::read(model.record("sample")?)?);
        let strata = model.optional("strata", Record::numbers)?.unwrap_or_default();
        let tables = (0..hazard.baseline.strata()).map(|_| OnceLock::new()).collect();
        Ok(Self { hazard, counts: Arc::new(Counts { entry_order: sample.entry_order(), sample, strata, tables }) })
    }

    /// The curve with a step at each event time, or only at the `kept` times.
    fn curve(&self, unit: &Unit, start: f64, kept: Option<&[f64]>, end: f64) -> Curve {
        let baseline = &self.hazard.baseline;
        let events = baseline.events(unit.stratum, start);
        let Some(kept) = kept else {
            let jumps = events.map(|event| (baseline.times[event], self.hazard.over(unit, &(event..event + 1))));
            return Curve::from_jumps(start, jumps, end);
        };
        let mut passed = events.start;
        let jump = |&time: &f64| {
            let since = std::mem::replace(&mut passed, baseline.end_at(&events, time));
            (time, self.hazard.over(unit, &(since..passed)))
        };
        Curve::from_jumps(start, kept.iter().map(jump), end)
    }
}

impl Model for CoxModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        require(
            points.design.dim() == (points.count(), self.hazard.point_width()),
            "points have the model's covariates",
        )?;
        require(points.design.rows().into_iter().all(|point| self.hazard.admits(point)), "points are finite")
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let unit = self.hazard.unit(point);
        let mut table = self.counts.table(unit.stratum, control)?.excerpt(scope);
        let curve =
            self.curve(&unit, scope.start, scope.kept, table.steps.last().map_or(scope.start, |step| step.time));
        // A step's events become those that its rows would have had if all were like this one.
        let hazards: Vec<f64> =
            curve.along(table.steps.iter().map(|step| step.time)).map(|knot| knot.cumulative_hazard).collect();
        for (index, step) in table.steps.iter_mut().enumerate() {
            step.events = step.at_risk * (hazards[index] - if index > 0 { hazards[index - 1] } else { 0.0 });
        }
        Ok(Estimate { table, curve, start: scope.start })
    }

    fn resampled(&self, replicate: Replicate, _control: &Control) -> Result<Box<dyn Model + '_>> {
        Ok(Box::new(CoxModel {
            hazard: self.hazard.drawn(&mut generator(replicate.seed)),
            counts: self.counts.clone(),
        }))
    }

    fn variance(
        &self,
        point: Point,
        estimate: &Estimate,
        is_joint: bool,
        control: &Control,
    ) -> Result<Option<Variance>> {
        let (unit, baseline) = (self.hazard.unit(point), &self.hazard.baseline);
        let (events, width) =
            (baseline.events(unit.stratum, estimate.start), if is_joint { self.hazard.design.width() } else { 0 });
        let ends = estimate.table.steps.iter().map(|step| baseline.end_at(&events, step.time));
        let (mut whole, mut sampling, mut model) = (vec![0.0], vec![0.0], vec![0.0; width]);
        self.hazard.errors(&unit, events.start, ends, control, |error| {
            whole.push(error.variance());
            sampling.push(error.sampling);
            model.extend(&error.model[..width]);
        })?;
        let model = Array2::from_shape_vec((whole.len(), width), model).expect("a row for each step");
        Ok(Some(Variance { log_survival: whole.clone(), cumulative_hazard: whole, sampling, model }))
    }

    /// One bandwidth for all points, so that hazards which are proportional stay so.
    fn smoothing(&self) -> Smoothing {
        let sample = &self.counts.sample;
        let weights = sample
            .frequency
            .iter()
            .zip(&sample.status[..])
            .map(|(weight, status)| weight * status / self.counts.tables.len() as f64);
        Smoothing::for_hazard(&Weighted::new(sample.exit.iter().copied().zip(weights)), sample.exit[sample.rows() - 1])
    }

    fn predict_directly(
        &self,
        points: Points,
        quantity: Quantity,
        at: &[f64],
        start: f64,
        control: &Control,
    ) -> Result<Option<Predictions>> {
        if !matches!(quantity, Quantity::Survival | Quantity::CumulativeHazard) {
            return Ok(None);
        }
        let (baseline, mut predictions) = (&self.hazard.baseline, Predictions::missing(points.count(), at.len()));
        let mut by_stratum: BTreeMap<usize, (Vec<usize>, Support)> = BTreeMap::new();
        for (support, stratum) in predictions.support.iter_mut().zip(points.design.column(points.design.ncols() - 1)) {
            let stratum = *stratum as usize - 1;
            if !by_stratum.contains_key(&stratum) {
                let events = baseline.events(stratum, start);
                let ends = [events.start].into_iter().chain(at.iter().map(|&time| baseline.end_at(&events, time)));
                by_stratum.insert(stratum, (ends.collect(), self.counts.table(stratum, control)?.support_from(start)));
            }
            *support = by_stratum[&stratum].1;
        }
        let chunks: Vec<_> = predictions.values.axis_chunks_iter_mut(Axis(0), CHUNK_POINTS).collect();
        let plan = control.plan(chunks.len());
        chunks.into_par_iter().enumerate().try_for_each(|(chunk, mut values)| {
            control.check()?;
            for (index, row) in values.rows_mut().into_iter().enumerate() {
                let unit = self.hazard.unit(points.get(chunk * CHUNK_POINTS + index));
                let ((ends, support), mut hazard) = (&by_stratum[&unit.stratum], 0.0);
                for (value, ends) in row.into_iter().zip(ends.windows(2)).filter(|_| support.effective_size > 0.0) {
                    hazard += self.hazard.over(&unit, &(ends[0]..ends[1]));
                    *value = if matches!(quantity, Quantity::Survival) { (-hazard).exp() } else { hazard };
                }
            }
            plan.advance();
            Ok(())
        })?;
        Ok(Some(predictions))
    }

    fn contrasts(&self, points: Points, references: &[usize], control: &Control) -> Result<Contrasts> {
        let unit = |index: usize| self.hazard.unit(points.get(index));
        let rows =
            control.map(references.len(), |index| Ok(self.hazard.contrast(&unit(index), &unit(references[index]))))?;
        let table = |read: fn((f64, f64)) -> f64| {
            Array2::from_shape_fn((rows.len(), self.hazard.clock.bins() + 1), |(point, bin)| read(rows[point][bin]))
        };
        Ok(Contrasts { estimates: table(|cell| cell.0), errors: table(|cell| cell.1.sqrt()) })
    }
}
