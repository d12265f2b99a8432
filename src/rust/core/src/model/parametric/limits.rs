//! The confidence limits of a parametric model's answers to a question.

use super::profile::{Interval, Profile, Rules};
use super::scoring::Laws;
use super::target::Target;
use crate::control::Control;
use crate::curve::life::Alive;
use crate::curve::quantity::{Quantity, Question};
use crate::data::points::{Point, Points};
use crate::error::{require, Result};
use crate::model::Model;
use crate::numeric::roots::rising_root;

/// ln(−ln(1 − share)).
fn log_hazard(share: f64) -> f64 {
    (-(-share).ln_1p()).ln()
}

fn share(log_hazard: f64) -> f64 {
    -(-log_hazard.exp()).exp_m1()
}

impl Profile<'_> {
    /// For each of the question's times or probabilities, the answer at each point.
    pub fn answers(
        &self,
        points: Points,
        question: Question,
        rules: Rules,
        control: &Control,
    ) -> Result<Vec<Interval>> {
        self.fit.model.check(points)?;
        let (count, starts) = (points.count(), question.starts.len());
        require(starts == 1 || starts == count, "each point has a start")?;
        require(question.cause.is_none_or(|cause| cause < self.fit.model.cause_count()), "the model has that cause")?;
        control.map(count * question.at.len(), |cell| {
            self.answer(
                points.get(cell % count),
                question,
                question.start(cell % count),
                question.at[cell / count],
                rules,
            )
        })
    }

    /// The answer at one of the question's times or probabilities, for a unit that is alive at `from`.
    fn answer(&self, point: Point, question: Question, from: f64, at: f64, rules: Rules) -> Result<Interval> {
        let (Question { quantity, cause, .. }, origin) = (question, question.origin(from));
        let (time, laws) = (origin + at, self.fit.model.laws(point));
        let estimate = question.answer(Alive { life: &laws, from, cause }, at);
        let is_known = match quantity {
            Quantity::Quantile => at == 0.0,
            Quantity::Hazard(_) => time < from,
            _ => time <= from,
        };
        if is_known {
            return Ok(Interval { estimate, error: 0.0, limits: [estimate; 2] });
        }
        let of = |read: &(dyn Fn(Alive) -> f64 + Sync)| {
            let read = |laws: &Laws| read(Alive { life: laws, from, cause });
            self.interval(Target::AtPoint(point.design.view(), &read), rules)
        };
        let (span, passed) = (time - from, from - origin);
        // Each answer has a scale that knows no bounds, and a way back from it.
        let (found, back): (_, &dyn Fn(f64) -> f64) = match quantity {
            Quantity::Survival => (of(&|alive| alive.cumulative(time).ln())?, &|own| (-own.exp()).exp()),
            Quantity::CumulativeHazard => (of(&|alive| alive.cumulative(time).ln())?, &f64::exp),
            Quantity::Hazard(_) => (of(&|alive| alive.hazard(time).ln())?, &f64::exp),
            Quantity::Risk if laws.0.len() == 1 => (of(&|alive| alive.cumulative(time).ln())?, &share),
            Quantity::Risk => (of(&|alive| log_hazard(alive.risk(time)))?, &share),
            Quantity::TimeLost => (of(&|alive| log_hazard(alive.time_lost(time) / span))?, &|own| span * share(own)),
            Quantity::RestrictedMean if span.is_infinite() => {
                let found = of(&|alive| alive.area(time).ln())?;
                if found.estimate.is_infinite() && self.fit.has_failures() {
                    // An infinite mean is at least the restricted one, up to a time long after the failures.
                    let late =
                        from + 30.0 * self.likelihood.causes.iter().map(|own| own.anchor.exp()).fold(0.0, f64::max);
                    let lower = self.answer(point, question, from, late - origin, rules)?.limits[0];
                    return Ok(Interval { estimate, error: f64::NAN, limits: [lower, f64::INFINITY] });
                }
                (found, &|own| passed + own.exp())
            }
            Quantity::RestrictedMean => (of(&|alive| (alive.area(time) / alive.time_lost(time)).ln())?, &|own| {
                passed + span / (1.0 + (-own).exp())
            }),
            Quantity::Quantile if at == 1.0 => {
                return Ok(Interval { estimate, error: f64::NAN, limits: [f64::NAN; 2] })
            }
            Quantity::Quantile if self.likelihood.form.cure_columns > 0 => {
                // The quantile may be infinite, so it is the band that is inverted.
                let guess = self.likelihood.causes[cause.unwrap_or(0)].anchor;
                let crossing = |side: usize| {
                    let limit = |own: f64| of(&|alive| alive.cumulative(from + own.exp()).ln());
                    rising_root(|own| Ok(limit(own)?.limits[side] - log_hazard(at)), guess, 60.0, 1e-4)
                };
                let limits = [crossing(1)?, crossing(0)?];
                (Interval { estimate: f64::NAN, error: f64::NAN, limits }, &|own| passed + own.exp())
            }
            Quantity::Quantile => (of(&|alive| (alive.quantile(at) - from).ln())?, &|own| passed + own.exp()),
        };
        let [first, second] = found.limits.map(back);
        let slope = (back(found.estimate + 1e-5) - back(found.estimate - 1e-5)).abs() / 2e-5;
        let limits = if first <= second { [first, second] } else { [second, first] };
        Ok(Interval { estimate, error: slope * found.error, limits })
    }
}
