//! Answers for many points that need no curve for each.

use super::{CoxModel, CHUNK_POINTS, MANY_EVENTS};
use crate::control::Control;
use crate::curve::life::Reached;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::smooth::Smoothing;
use crate::curve::LEVEL_TOLERANCE;
use crate::data::points::Points;
use crate::error::Result;
use crate::model::{FastPaths, HazardRatios};
use ndarray::{s, Axis};
use rayon::prelude::*;

/// With more, a search of each unit's curve for each time costs more than that curve.
const MANY_TIMES: usize = 200;

impl CoxModel<'_> {
    fn has_many_events(&self) -> bool {
        self.hazards.iter().map(|hazard| hazard.baseline.times.len()).sum::<usize>() > MANY_EVENTS
    }

    /// Whether a reader is exact for the question, and quicker than each point's curve.
    fn is_served(&self, question: Question) -> bool {
        let has_many = self.has_many_events();
        match (question.quantity, question.cause) {
            (Quantity::Survival | Quantity::CumulativeHazard, _) => has_many || question.has_one_period(),
            (Quantity::RestrictedMean, None) | (Quantity::Risk | Quantity::TimeLost, Some(_)) => {
                has_many || (question.has_one_period() && question.at.len() > MANY_TIMES)
            }
            (Quantity::Quantile, None) => has_many && question.at.iter().all(|&share| share > LEVEL_TOLERANCE),
            (Quantity::Hazard(None | Some(Smoothing::Bandwidth(_))), _) => {
                self.tables.as_ref().is_some_and(|tables| !tables.is_interval)
            }
            _ => false,
        }
    }

    /// With `own_times`, each point is asked at its own one, and must have its own start.
    fn read_all(
        &self,
        points: Points,
        question: Question,
        own_times: Option<&[f64]>,
        control: &Control,
    ) -> Result<Predictions> {
        let mut is_asked = vec![false; self.hazards[0].baseline.strata()];
        (0..points.count()).for_each(|index| is_asked[self.stratum(points.get(index))] = true);
        let strata = Vec::from_iter((0..is_asked.len()).filter(|&stratum| is_asked[stratum]));
        // Units of different ages share the support from time 0, unless the data have a gap.
        let base = question.shared_start().unwrap_or(0.0);
        let prepare =
            |&own: &usize| Ok((self.reader(own, question, control)?, self.stratum_support(own, base, control)?));
        let by_stratum = strata.iter().map(prepare).collect::<Result<Vec<_>>>()?;
        let mut predictions = Predictions::missing(points.count(), question.at.len());
        let rows = predictions.values.axis_chunks_iter_mut(Axis(0), CHUNK_POINTS);
        let chunks: Vec<_> = rows.zip(predictions.support.chunks_mut(CHUNK_POINTS)).collect();
        let plan = control.plan(chunks.len());
        chunks.into_par_iter().enumerate().try_for_each(|(chunk, (mut values, supports))| {
            control.check()?;
            let design = points.design.slice(s![chunk * CHUNK_POINTS.., ..]).split_at(Axis(0), supports.len()).0;
            let mut by_cause = Vec::from_iter(self.hazards.iter().map(|hazard| hazard.bare_units(design).into_iter()));
            let mut units = Vec::new();
            for (index, (row, support)) in values.rows_mut().into_iter().zip(supports).enumerate() {
                let index = chunk * CHUNK_POINTS + index;
                let (point, start) = (points.get(index), question.start(index));
                units.clear();
                units.extend(by_cause.iter_mut().filter_map(Iterator::next));
                let (read, whole) = &by_stratum[strata.partition_point(|&own| own < units[0].stratum)];
                *support = match () {
                    _ if question.is_bare => *whole,
                    _ if start == base => self.support(*whole, point, &units, base),
                    _ if whole.interrupted => {
                        self.support(self.stratum_support(units[0].stratum, start, control)?, point, &units, start)
                    }
                    _ => self
                        .support(*whole, point, &units, base)
                        .since(start, (-self.hazard_until(&units, base, start)).exp()),
                };
                if whole.effective_size > 0.0 {
                    let at = own_times.map_or(question.at, |times| &times[index..=index]);
                    let own = Question { at, starts: &[start], ..question };
                    row.into_iter().zip(read(&units, own)).for_each(|(cell, value)| *cell = value);
                }
            }
            plan.advance();
            Ok(())
        })?;
        Ok(predictions)
    }
}

impl FastPaths for CoxModel<'_> {
    fn predict(&self, points: Points, question: Question, control: &Control) -> Result<Option<Predictions>> {
        self.is_served(question).then(|| self.read_all(points, question, None, control)).transpose()
    }

    fn predict_until(
        &self,
        points: Points,
        question: Question,
        handover: f64,
        control: &Control,
    ) -> Result<Option<(Predictions, Vec<Reached>)>> {
        if !self.has_many_events() || !self.is_served(question) || points.count() == 0 {
            return Ok(None);
        }
        // A start may lie beyond the data. With several, as here even for one point, the support counts from time 0.
        let starts = Vec::from_iter((0..=points.count()).map(|point| question.start(point)));
        let within = self.read_all(points, Question { starts: &starts, is_bare: false, ..question }, None, control)?;
        if within.support.iter().any(|support| support.effective_size == 0.0) {
            return Ok(None);
        }
        let ends = Vec::from_iter(within.support.iter().map(|support| support.until.min(handover)));
        let at_ends = |quantity: Quantity, is_needed: bool| {
            let own = Question {
                starts: &starts,
                cause: question.cause,
                is_bare: true,
                ..Question::new(quantity, &ends[..1])
            };
            let found = is_needed.then(|| self.read_all(points, own, Some(&ends), control)).transpose()?;
            Ok(move |point: usize| found.as_ref().map_or(0.0, |found| found.values[[point, 0]]))
        };
        let quantity = question.quantity;
        let survival = at_ends(Quantity::Survival, true)?;
        let risk = at_ends(Quantity::Risk, matches!(quantity, Quantity::TimeLost))?;
        let value =
            at_ends(quantity, !matches!(quantity, Quantity::Survival | Quantity::Quantile | Quantity::Hazard(_)))?;
        let reached = |point: usize| {
            let passed =
                if matches!(quantity, Quantity::RestrictedMean) { question.origin(starts[point]) } else { 0.0 };
            Reached { time: ends[point], survival: survival(point), risk: risk(point), value: value(point) - passed }
        };
        Ok(Some((within, (0..points.count()).map(reached).collect())))
    }
}
