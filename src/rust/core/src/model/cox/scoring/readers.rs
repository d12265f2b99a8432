//! For each quantity, what a stratum's units share, and how one unit's answers follow from that.

use super::hazard::Unit;
use super::integrals::{Integrals, Measure};
use super::CoxModel;
use crate::control::Control;
use crate::curve::quantity::{Quantity, Question};
use crate::curve::smooth::HazardSmoother;
use crate::curve::LEVEL_TOLERANCE;
use crate::error::{Error, Result};
use crate::model::FollowUp;
use std::ops::Range;

/// The answers of one stratum's units, each to its own form of the question.
type Reader<'a> = Box<dyn Fn(&[Unit], Question) -> Vec<f64> + Sync + Send + 'a>;

impl CoxModel<'_> {
    pub(super) fn reader<'a>(
        &'a self,
        stratum: usize,
        question: Question<'a>,
        control: &Control,
    ) -> Result<Reader<'a>> {
        match question.quantity {
            Quantity::Survival | Quantity::CumulativeHazard => Ok(self.cumulative_reader(stratum, question)),
            Quantity::Risk | Quantity::RestrictedMean | Quantity::TimeLost => {
                self.integral_reader(stratum, question, control)
            }
            Quantity::Quantile => self.quantile_reader(stratum, control),
            Quantity::Hazard(_) => self.hazard_reader(stratum, question, control),
        }
    }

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
                    let times = question.times_from(question.start(0));
                    let terms = times.zip(risks(units, question)).zip(moments(units, question));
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
            let pieces = baseline.cut(stratum, 0.0, table.steps.iter().map(|step| step.time));
            for (step, events) in table.steps.iter().zip(pieces) {
                for (bin, jump) in baseline.by_bin(stratum, &events) {
                    by_bin[bin].push((step.time, step.at_risk * jump));
                }
            }
            let events = by_bin.into_iter().map(|own| smoother.events(own.into_iter()));
            parts.extend(events.enumerate().map(|(bin, events)| (cause, bin, events)));
        }
        let smoothed = move |start: f64| {
            let of_parts = |time: f64| {
                let (hazard, alive) = (smoother.at(time), parts.iter().filter(|_| time >= start));
                Vec::from_iter(alive.map(|(cause, bin, events)| (*cause, *bin, hazard(events))))
            };
            Vec::from_iter(question.times_from(start).map(of_parts))
        };
        let shared = question.shared_start().map(&smoothed);
        Ok(Box::new(move |units, question| {
            let own = if shared.is_none() { smoothed(question.start(0)) } else { Vec::new() };
            let of_unit = |&(cause, bin, hazard): &(usize, usize, f64)| units[cause].risks[bin] * hazard;
            let by_time = shared.as_ref().unwrap_or(&own);
            by_time.iter().map(|parts| parts.iter().map(of_unit).sum::<f64>().max(0.0)).collect()
        }))
    }
}
