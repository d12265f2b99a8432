//! Answers for many points that need no curve for each.

use super::hazard::{Hazard, Unit};
use super::integrals::Integrals;
use super::{CoxModel, CHUNK_POINTS, MANY_EVENTS};
use crate::control::Control;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::LEVEL_TOLERANCE;
use crate::data::points::Points;
use crate::error::Result;
use crate::model::{FastPaths, HazardRatios};
use ndarray::{s, Axis};
use rayon::prelude::*;
use std::sync::Arc;

/// The answers of one stratum's units.
type Reader<'a> = Box<dyn Fn(&[Unit]) -> Vec<f64> + Sync + Send + 'a>;

impl CoxModel<'_> {
    fn reader<'a>(&'a self, stratum: usize, question: Question<'a>, control: &Control) -> Result<Reader<'a>> {
        let (Question { quantity, at, cause, .. }, start) = (question, question.starts[0]);
        if matches!(quantity, Quantity::Survival | Quantity::CumulativeHazard) {
            let cut = |hazard: &Arc<Hazard>| {
                let pieces = hazard.baseline.cut(stratum, start, at.iter().copied());
                Vec::from_iter(pieces.map(|events| hazard.baseline.by_bin(stratum, &events)))
            };
            let pieces = Vec::from_iter(self.hazards.iter().map(cut));
            return Ok(Box::new(move |units| {
                let mut passed = 0.0;
                let reach = |column: usize| {
                    for (unit, pieces) in units.iter().zip(&pieces) {
                        pieces[column].iter().for_each(|&(bin, hazard)| passed += unit.risks[bin] * hazard);
                    }
                    if matches!(quantity, Quantity::Survival) {
                        f64::exp(-passed)
                    } else {
                        passed
                    }
                };
                (0..at.len()).map(reach).collect()
            }));
        }
        let (times, end) = self.event_times(stratum, start, control)?;
        if !matches!(quantity, Quantity::Quantile) {
            let integrals = Integrals::new(&self.hazards, stratum, (start, &times), at, cause);
            return Ok(Box::new(move |units| integrals.of(units)));
        }
        // As `Curve::quantile` has it: the middle of the time for which the curve is at that level.
        Ok(Box::new(move |units| {
            let first_at = |failed: f64| {
                let is_before = |&time: &f64| 1.0 - (-self.hazard_until(units, start, time)).exp() < failed;
                times.get(times.partition_point(is_before)).map(|time| time.max(start))
            };
            let quantile = |&share: &f64| {
                let reached = first_at(share - LEVEL_TOLERANCE).unwrap_or(f64::NAN);
                reached.midpoint(first_at(share + LEVEL_TOLERANCE).unwrap_or(end))
            };
            at.iter().map(quantile).collect()
        }))
    }
}

impl FastPaths for CoxModel<'_> {
    fn predict(&self, points: Points, question: Question, control: &Control) -> Result<Option<Predictions>> {
        let (Question { quantity, at, cause, .. }, start) = (question, question.starts[0]);
        let has_many = self.hazards.iter().map(|hazard| hazard.baseline.times.len()).sum::<usize>() > MANY_EVENTS;
        let is_served = match (quantity, cause) {
            (Quantity::Survival | Quantity::CumulativeHazard, None) => true,
            (Quantity::RestrictedMean, None) | (Quantity::Risk, Some(_)) => has_many,
            (Quantity::Quantile, None) => has_many && at.iter().all(|&share| share > LEVEL_TOLERANCE),
            _ => false,
        };
        if !is_served {
            return Ok(None);
        }
        let mut is_asked = vec![false; self.hazards[0].baseline.strata()];
        (0..points.count()).for_each(|index| is_asked[self.stratum(points.get(index))] = true);
        let strata = Vec::from_iter((0..is_asked.len()).filter(|&stratum| is_asked[stratum]));
        let prepare =
            |&own: &usize| Ok((self.reader(own, question, control)?, self.stratum_support(own, start, control)?));
        let by_stratum = strata.iter().map(prepare).collect::<Result<Vec<_>>>()?;
        let mut predictions = Predictions::missing(points.count(), at.len());
        let rows = predictions.values.axis_chunks_iter_mut(Axis(0), CHUNK_POINTS);
        let chunks: Vec<_> = rows.zip(predictions.support.chunks_mut(CHUNK_POINTS)).collect();
        let plan = control.plan(chunks.len());
        chunks.into_par_iter().enumerate().try_for_each(|(chunk, (mut values, supports))| {
            control.check()?;
            let design = points.design.slice(s![chunk * CHUNK_POINTS.., ..]).split_at(Axis(0), supports.len()).0;
            let mut by_cause = Vec::from_iter(self.hazards.iter().map(|hazard| hazard.bare_units(design).into_iter()));
            let mut units = Vec::new();
            for (index, (row, support)) in values.rows_mut().into_iter().zip(supports).enumerate() {
                let point = points.get(chunk * CHUNK_POINTS + index);
                units.clear();
                units.extend(by_cause.iter_mut().filter_map(Iterator::next));
                let (read, whole) = &by_stratum[strata.partition_point(|&own| own < units[0].stratum)];
                *support = if question.is_bare { *whole } else { self.support(*whole, point, &units, start) };
                if whole.effective_size > 0.0 {
                    row.into_iter().zip(read(&units)).for_each(|(cell, value)| *cell = value);
                }
            }
            plan.advance();
            Ok(())
        })?;
        Ok(Some(predictions))
    }
}
