//! Numbers read off the curves at many points, without keeping the curves.

use crate::control::Control;
use crate::curve::life::{Alive, Life, Reached};
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::risk_table::Scope;
use crate::curve::smooth::{HazardSmoother, Smoothing};
use crate::curve::support::{Support, SLIGHT};
use crate::curve::windows::Windows;
use crate::curve::{Curve, Knot};
use crate::data::arrange::just_before;
use crate::data::points::{Point, Points};
use crate::error::{require, Error, Result};
use crate::model::{map_groups, Estimate, Model, SmoothHazards};

/// A curve that has fallen below this has too few digits left to be divided by.
const MIN_SURVIVAL: f64 = 1e-9;
const CHUNK_POINTS: usize = 64;

/// The answer to `question` at each point.
///
/// The crate's own page has an example.
pub fn predict(model: &dyn Model, points: Points, question: Question, control: &Control) -> Result<Predictions> {
    let Question { quantity, at, starts, .. } = question;
    super::check(model, points, starts)?;
    require(at.is_sorted() && at.iter().all(|&at| at >= 0.0), "times rise from 0")?;
    require(question.cause.is_none_or(|cause| cause < model.cause_count()), "the model has that cause")?;
    let smooth = model.smooth_hazards();
    let lives = smooth.map_or(Ok(Vec::new()), |smooth| smooth.lives(points, control))?;
    let handover = smooth.map(SmoothHazards::handover);
    if handover == Some(0.0) {
        let alive = |point: usize| Alive { life: &*lives[point].0, from: question.start(point), cause: question.cause };
        let mut found = from_lives(&lives, at.len(), control, |point| question.answers(alive(point)))?;
        for (point, support) in found.support.iter_mut().enumerate() {
            support.from *= f64::from(alive(point).of_all().cumulative(support.from) > SLIGHT);
        }
        return Ok(found);
    }
    if let Some((fast, handover)) = smooth.and_then(SmoothHazards::paths_before_handover).zip(handover) {
        if let Some((within, reached)) = fast.predict_until(points, question, handover, control)? {
            return with_tails(&within, &reached, &lives, question, control);
        }
    }
    // Units of different ages share a curve from time 0. So do all hazards, whose window a start would cut short.
    let is_hazard = matches!(quantity, Quantity::Hazard(_));
    let base = question.shared_start().filter(|_| handover.is_none() && !is_hazard).unwrap_or(0.0);
    let (fast, rows) = (model.fast_paths(), model.follow_up());
    let direct =
        match fast.filter(|_| handover.is_none()).map_or(Ok(None), |fast| fast.predict(points, question, control))? {
            Some(direct) if !direct.support.iter().any(|support| support.is_left_open()) => return Ok(direct),
            direct => direct,
        };
    let smoothing = match (quantity, rows) {
        (Quantity::Hazard(given), Some(rows)) => Some((given.unwrap_or_else(|| rows.smoothing()), rows.rounding())),
        _ => None,
    };
    let reader = Reader { model, question, handover, lives: &lives, smoothing, control };
    let mut groups = model.alike(points, base);
    groups.retain(|group| direct.as_ref().is_none_or(|direct| direct.support[group[0]].is_left_open()));
    let fast = fast.filter(|_| base == 0.0 && !is_hazard && question.cause.is_none());
    let results = map_groups(fast, points, &groups, None, control, |members, ready| {
        let shared = reader.shared_curve(points, members, base / model.time_ratio(points.get(members[0])), ready)?;
        match *members {
            [member] => Ok(vec![reader.answer(&shared, points, member)?]),
            _ => control.map_unplanned(members.len(), |index| reader.answer(&shared, points, members[index])),
        }
    })?;
    let mut predictions = direct.unwrap_or_else(|| Predictions::missing(points.count(), at.len()));
    results.into_iter().for_each(|(point, values, support)| predictions.set(point, &values, support));
    Ok(predictions)
}

/// The answers `within` each point's data, and beyond what it has `reached` there those of its life.
fn with_tails(
    within: &Predictions,
    reached: &[Reached],
    lives: &[(Box<dyn Life + '_>, Support)],
    question: Question,
    control: &Control,
) -> Result<Predictions> {
    let is_quantile = matches!(question.quantity, Quantity::Quantile);
    let answers = |point: usize| {
        let (start, reached) = (question.start(point), reached[point]);
        let (origin, tail) =
            (question.origin(start), |from| Alive { life: &*lives[point].0, from, cause: question.cause });
        if start >= reached.time {
            return question.answers(tail(start));
        }
        let answer = |(&value, &at): (&f64, &f64)| {
            let is_within = if is_quantile { value <= reached.time - origin } else { origin + at <= reached.time };
            if is_within {
                value
            } else {
                reached.beyond(tail(reached.time), question.quantity, at, origin)
            }
        };
        within.values.row(point).iter().zip(question.at).map(answer).collect()
    };
    let support = |point: usize| {
        let (own, until) = (within.support[point], reached[point].time);
        Support { until, from: own.from * f64::from(question.start(point) < until), ..own }
    };
    tabulated(lives.len(), question.at.len(), control, answers, support)
}

/// The table of so many `columns`, whose row `read` gives for each point.
pub(super) fn from_lives(
    lives: &[(Box<dyn Life + '_>, Support)],
    columns: usize,
    control: &Control,
    read: impl Fn(usize) -> Vec<f64> + Sync,
) -> Result<Predictions> {
    tabulated(lives.len(), columns, control, read, |point| lives[point].1)
}

fn tabulated(
    points: usize,
    columns: usize,
    control: &Control,
    read: impl Fn(usize) -> Vec<f64> + Sync,
    support: impl Fn(usize) -> Support,
) -> Result<Predictions> {
    let answers = control.map(points.div_ceil(CHUNK_POINTS), |chunk| {
        Ok(Vec::from_iter((chunk * CHUNK_POINTS..points).take(CHUNK_POINTS).map(&read)))
    })?;
    let mut predictions = Predictions::missing(points, columns);
    for (point, values) in answers.iter().flatten().enumerate() {
        predictions.set(point, values, support(point));
    }
    Ok(predictions)
}

/// An estimate, with what else the question needs of it.
struct SharedCurve {
    estimate: Estimate,
    /// One less the incidence of the cause that is asked for, with that cause's hazard.
    of_cause: Option<Curve>,
    /// For a hazard, with the events that are asked for.
    smoother: Option<(HazardSmoother, Windows)>,
}

struct Reader<'a> {
    model: &'a dyn Model,
    question: Question<'a>,
    /// For a model with a tail, as in `SmoothHazards`.
    handover: Option<f64>,
    lives: &'a [(Box<dyn Life + 'a>, Support)],
    /// For a hazard, with the rounding of the times.
    smoothing: Option<(Smoothing, f64)>,
    control: &'a Control,
}

impl Reader<'_> {
    /// A point's start and its times, on the model's time scale.
    fn times(&self, point: Point, index: usize) -> (f64, impl Iterator<Item = f64> + '_) {
        let (start, ratio) = (self.question.start(index), self.model.time_ratio(point));
        (start / ratio, self.question.times_from(start).map(move |time| time / ratio))
    }

    /// The curve from `base` on that these alike `members` share, from an estimate that is `ready` if there is one.
    fn shared_curve(
        &self,
        points: Points,
        members: &[usize],
        base: f64,
        ready: Option<Estimate>,
    ) -> Result<SharedCurve> {
        let (point, mut kept) = (points.get(members[0]), Vec::new());
        let is_pointwise =
            matches!(self.question.quantity, Quantity::Survival | Quantity::CumulativeHazard) && ready.is_none();
        for &member in members.iter().filter(|_| is_pointwise) {
            let (start, times) = self.times(points.get(member), member);
            kept.extend(times.chain([just_before(start)]));
        }
        let estimate = |kept: &mut Vec<f64>| {
            kept.sort_by(f64::total_cmp);
            let scope = Scope {
                kept: is_pointwise.then_some(&kept[..]),
                is_bare: self.smoothing.is_none(),
                ..Scope::from(base)
            };
            self.model.estimate(point, scope, self.control)
        };
        let mut found = ready.map_or_else(|| estimate(&mut kept), Ok)?;
        if let Some(handover) = self.handover {
            let until = found.table.support.until.min(handover);
            if found.is_sparse {
                kept.push(until);
                found = estimate(&mut kept)?;
            }
            found.table.support.until = until;
        }
        let of_cause = self.question.cause.map(|cause| found.incidence(&found.knots()).curve(cause));
        if let Some(cause) = self.question.cause.filter(|_| self.smoothing.is_some()) {
            for (step, jump) in found.table.steps.iter_mut().zip(&found.causes[cause]) {
                step.events = step.at_risk * jump;
            }
        }
        let smoother = self.smoothing.map(|(smoothing, rounding)| {
            let smoother = HazardSmoother::new(&found.table, found.start, smoothing, rounding);
            let events = smoother.events(found.table.steps.iter().map(|step| (step.time, step.events)));
            (smoother, events)
        });
        Ok(SharedCurve { estimate: found, of_cause, smoother })
    }

    fn answer(&self, shared: &SharedCurve, points: Points, index: usize) -> Result<(usize, Vec<f64>, Support)> {
        let (point, Question { quantity, at, cause, .. }) = (points.get(index), self.question);
        let ((start, times), ratio) = (self.times(point, index), self.model.time_ratio(point));
        let (Estimate { curve, table, start: base, .. }, own) = (&shared.estimate, shared.of_cause.as_ref());
        // Where the curve of steps ends, the smooth hazards go on.
        let until = self.handover.map_or(f64::INFINITY, |_| table.support.until);
        let tail = |from: f64| Alive { life: &*self.lives[index].0, from: from * ratio, cause };
        if start >= until {
            return Ok((
                index,
                self.question.answers(tail(start)),
                Support { from: 0.0, ..table.support }.rescaled(ratio),
            ));
        }
        let is_later = start > base * (1.0 + 1e-12);
        let at_start = |curve: &Curve| if is_later { curve.before(start) } else { Knot::alive(start) };
        let (since, own) = (at_start(curve), own.unwrap_or(curve));
        let is_divisible = since.survival > MIN_SURVIVAL && !table.support.interrupted && !curve.is_linear();
        if is_later && !is_divisible {
            return self.answer(&self.shared_curve(points, &[index], start, None)?, points, index);
        }

        let (own_since, origin) = (at_start(own), self.question.origin(start));
        let read = |quantity: Quantity, time: f64, at: f64| {
            self.control.check()?;
            Ok(match quantity {
                Quantity::Survival => (curve.at(time).survival / since.survival).min(1.0),
                Quantity::CumulativeHazard => (own.at(time).cumulative_hazard - own_since.cumulative_hazard).max(0.0),
                Quantity::Risk => ((own_since.survival - own.at(time).survival) / since.survival).clamp(0.0, 1.0),
                Quantity::TimeLost => (time - own.at(time).area) * ratio,
                Quantity::RestrictedMean if time <= start => (time - origin) * ratio,
                Quantity::RestrictedMean => {
                    (start - origin + (curve.at(time).area - since.area) / since.survival) * ratio
                }
                Quantity::Quantile if at == 0.0 => (start - origin) * ratio,
                Quantity::Quantile => {
                    (curve.quantile_among(since.survival, at).clamp(start, f64::INFINITY) - origin) * ratio
                }
                Quantity::Hazard(_) if time < start => 0.0,
                Quantity::Hazard(_) => {
                    let smoother = shared.smoother.as_ref();
                    let (smoother, events) = smoother.ok_or(Error::Invalid("a hazard has rows to be smoothed over"))?;
                    smoother.at(time)(events).max(0.0) / ratio
                }
            })
        };
        let continued = |(time, &at): (f64, &f64)| {
            let within = read(quantity, time.min(until), at)?;
            let is_within = match quantity {
                Quantity::Quantile => until.is_infinite() || within <= (until - origin) * ratio,
                _ => time <= until,
            };
            if is_within {
                return Ok(within);
            }
            let (survival, risk) = (read(Quantity::Survival, until, at)?, read(Quantity::Risk, until, at)?);
            let reached = Reached { time: until * ratio, survival, risk, value: within };
            Ok(reached.beyond(tail(until), quantity, at, origin * ratio))
        };
        let values = times.zip(at).map(continued).collect::<Result<_>>()?;
        Ok((index, values, table.support.since(start, since.survival).rescaled(ratio)))
    }
}
