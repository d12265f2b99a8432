//! Answers for many points that need no curve for each.

use super::hazard::Unit;
use super::integrals::{Integrals, Measure};
use super::{CoxModel, CHUNK_POINTS, MANY_EVENTS};
use crate::control::Control;
use crate::curve::life::Reached;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::smooth::{HazardSmoother, Smoothing};
use crate::curve::LEVEL_TOLERANCE;
use crate::data::points::Points;
use crate::error::{Error, Result};
use crate::model::{FastPaths, FollowUp, HazardRatios};
use ndarray::{s, Axis};
use rayon::prelude::*;
use std::ops::Range;

/// With more, a search of each unit's curve for each time costs more than that curve.
const MANY_TIMES: usize = 200;

/// The answers of one stratum's units, each to its own form of the question.
type Reader<'a> = Box<dyn Fn(&[Unit], Question) -> Vec<f64> + Sync + Send + 'a>;

impl CoxModel<'_> {
    /// Those whose hazards the question adds up.
    fn asked_causes(&self, question: Question) -> Range<usize> {
        let cause = question.cause.filter(|_| !matches!(question.quantity, Quantity::Survival));
        cause.map_or(0..self.hazards.len(), |cause| cause..cause + 1)
    }

    /// For the survival and the cumulative hazard.
    fn cumulative_reader<'a>(&'a self, stratum: usize, question: Question<'a>) -> Reader<'a> {
        let pieces = move |question: Question| {
            let start = question.start(0);
            let of_cause = |cause: usize| {
                let baseline = &self.hazards[cause].baseline;
                let pieces = baseline.cut(stratum, start, question.times_from(start));
                (cause, Vec::from_iter(pieces.map(|events| Vec::from_iter(baseline.by_bin(stratum, &events)))))
            };
            Vec::from_iter(self.asked_causes(question).map(of_cause))
        };
        let shared = question.shared_start().map(|_| pieces(question));
        Box::new(move |units, question| {
            let (own, mut passed) = (if shared.is_none() { pieces(question) } else { Vec::new() }, 0.0);
            let reach = |column: usize| {
                for (cause, pieces) in shared.as_ref().unwrap_or(&own) {
                    pieces[column].iter().for_each(|&(bin, hazard)| passed += units[*cause].risks[bin] * hazard);
                }
                if matches!(question.quantity, Quantity::Survival) {
                    f64::exp(-passed)
                } else {
                    passed
                }
            };
            (0..question.at.len()).map(reach).collect()
        })
    }

    /// For an incidence, the restricted mean and the time lost.
    fn integral_reader<'a>(&self, stratum: usize, question: Question<'a>, control: &Control) -> Result<Reader<'a>> {
        let (base, ends) = match question.shared_start() {
            Some(start) => (start, Vec::from_iter(question.times_from(start))),
            None => (0.0, vec![f64::INFINITY]),
        };
        let times = self.event_times(stratum, base, control)?.0;
        let integral = |measure| {
            let integrals = Integrals::new(&self.hazards, stratum, (base, &times), &ends, measure);
            move |units: &[Unit], own: Question| integrals.of(units, own.start(0), own.times_from(own.start(0)))
        };
        Ok(match (question.quantity, question.cause) {
            // The time lost by t is t·F(t) − ∫ s dF(s).
            (Quantity::TimeLost, Some(cause)) => {
                let [risks, moments] = [Measure::Cause(cause), Measure::TimedCause(cause)].map(integral);
                Box::new(move |units, question| {
                    let terms = question
                        .times_from(question.start(0))
                        .zip(risks(units, question))
                        .zip(moments(units, question));
                    terms.map(|((time, risk), moment)| (time * risk - moment).max(0.0)).collect()
                })
            }
            (_, Some(cause)) => Box::new(integral(Measure::Cause(cause))),
            (_, None) => {
                let areas = integral(Measure::Time);
                Box::new(move |units, question| {
                    areas(units, question).iter().map(|area| area - question.origin(question.start(0))).collect()
                })
            }
        })
    }

    /// As `Curve::quantile` has it: the middle of the time for which the curve is at that level.
    fn quantile_reader(&self, stratum: usize, control: &Control) -> Result<Reader<'_>> {
        let (times, end) = self.event_times(stratum, 0.0, control)?;
        Ok(Box::new(move |units, question| {
            let start = question.start(0);
            let first_at = |failed: f64| {
                let is_before = |&time: &f64| 1.0 - (-self.hazard_until(units, start, time)).exp() < failed;
                times.get(times.partition_point(is_before)).map(|time| time.max(start))
            };
            let quantile = |&share: &f64| {
                let reached = first_at(share - LEVEL_TOLERANCE).unwrap_or(f64::NAN);
                reached.midpoint(first_at(share + LEVEL_TOLERANCE).unwrap_or(end.max(start))) - question.origin(start)
            };
            question.at.iter().map(quantile).collect()
        }))
    }

    /// The smoother is linear in the events, so each bin's part of each baseline is smoothed once for all units.
    fn hazard_reader<'a>(&self, stratum: usize, question: Question<'a>, control: &Control) -> Result<Reader<'a>> {
        let (Some(tables), Quantity::Hazard(given)) = (&self.tables, question.quantity) else {
            return Err(Error::Invalid("a hazard has rows to be smoothed over"));
        };
        let (table, mut parts) = (&tables.of(stratum, control)?.table, Vec::new());
        let smoother = HazardSmoother::new(table, 0.0, given.unwrap_or_else(|| tables.smoothing()), tables.rounding());
        for cause in self.asked_causes(question) {
            let baseline = &self.hazards[cause].baseline;
            let mut by_bin = vec![Vec::new(); self.hazards[cause].time_bins.count()];
            for (step, events) in
                table.steps.iter().zip(baseline.cut(stratum, 0.0, table.steps.iter().map(|own| own.time)))
            {
                baseline
                    .by_bin(stratum, &events)
                    .for_each(|(bin, jump)| by_bin[bin].push((step.time, step.at_risk * jump)));
            }
            parts.extend(
                by_bin.into_iter().enumerate().map(|(bin, own)| (cause, bin, smoother.events(own.into_iter()))),
            );
        }
        let smoothed = move |start: f64| {
            let of_parts = |time: f64| {
                let (hazard, alive) = (smoother.at(time), parts.iter().filter(|_| time >= start));
                Vec::from_iter(alive.map(|(cause, bin, events)| (*cause, *bin, hazard(events))))
            };
            Vec::from_iter(question.times_from(start).map(of_parts))
        };
        let shared = question.shared_start().map(&smoothed);
        Ok(Box::new(move |units, own| {
            let own = if shared.is_none() { smoothed(own.start(0)) } else { Vec::new() };
            let of_unit = |&(cause, bin, hazard): &(usize, usize, f64)| units[cause].risks[bin] * hazard;
            shared
                .as_ref()
                .unwrap_or(&own)
                .iter()
                .map(|parts| parts.iter().map(of_unit).sum::<f64>().max(0.0))
                .collect()
        }))
    }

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

    fn reader<'a>(&'a self, stratum: usize, question: Question<'a>, control: &Control) -> Result<Reader<'a>> {
        match question.quantity {
            Quantity::Survival | Quantity::CumulativeHazard => Ok(self.cumulative_reader(stratum, question)),
            Quantity::Risk | Quantity::RestrictedMean | Quantity::TimeLost => {
                self.integral_reader(stratum, question, control)
            }
            Quantity::Quantile => self.quantile_reader(stratum, control),
            Quantity::Hazard(_) => self.hazard_reader(stratum, question, control),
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
