//! A survival curve, of steps or of straight lines, and the numbers that are read off it.

pub mod clusters;
pub mod errors;
pub mod incidence;
pub mod life;
pub mod quantity;
pub mod risk_table;
pub mod smooth;
pub mod support;
pub mod variance;
pub(crate) mod windows;

use crate::curve::risk_table::Step;
use crate::data::arrange::not_after;

/// A quantile is the midpoint of a flat piece when the curve is this close to its level, as in `quantile.survfit`.
pub(crate) const LEVEL_TOLERANCE: f64 = 1.490_116_119_384_765_6e-8;

#[derive(Clone, Copy, Debug)]
pub struct Knot {
    pub time: f64,
    pub survival: f64,
    pub cumulative_hazard: f64,
    /// The area under the curve from 0 to `time`.
    pub area: f64,
}

/// The curve is 1 up to its first knot. After its last it is level.
pub struct Curve {
    knots: Vec<Knot>,
    /// Straight lines join the knots, not steps.
    linear: bool,
    /// The last time that the data reach.
    end: f64,
}

impl Curve {
    /// Kaplan and Meier's (1958) S = Π d/(d + e), and Nelson and Aalen's H = Σ e/(d + e), from `start` on.
    pub fn product_limit(steps: &[Step], start: f64) -> Self {
        let mut knot = Knot::alive(start);
        let mut knots = vec![knot];
        for step in steps.iter().filter(|step| step.events > 0.0) {
            let (time, exposed) = (step.time.max(start), step.survivors + step.events);
            knot = Knot {
                time,
                survival: knot.survival * (step.survivors / exposed),
                cumulative_hazard: knot.cumulative_hazard + step.events / exposed,
                area: knot.area + knot.survival * (time - knot.time),
            };
            knots.push(knot);
        }
        Self { knots, linear: false, end: steps.last().map_or(start, |step| step.time) }
    }

    /// The first of the `knots` is the start, and the data reach to `end`.
    pub(crate) fn of_steps(knots: Vec<Knot>, end: f64) -> Self {
        Self { knots, linear: false, end }
    }

    /// S = exp(−H), where H has these (time, jump) pairs from `start` on, and the data reach to `end`.
    pub fn from_jumps(start: f64, jumps: impl Iterator<Item = (f64, f64)>, end: f64) -> Self {
        let mut knot = Knot::alive(start);
        let mut knots = vec![knot];
        for (time, jump) in jumps {
            let (time, cumulative_hazard) = (time.max(start), knot.cumulative_hazard + jump);
            let area = knot.area + knot.survival * (time - knot.time);
            knot = Knot { time, survival: (-cumulative_hazard).exp(), cumulative_hazard, area };
            knots.push(knot);
        }
        Self { knots, linear: false, end }
    }

    /// Straight lines from (`start`, 1) through the (time, survival) pairs, whose times rise.
    pub fn linear(start: f64, pairs: impl Iterator<Item = (f64, f64)>) -> Self {
        let mut knot = Knot::alive(start);
        let mut knots = vec![knot];
        for (time, survival) in pairs {
            knot = knot.joined_to(time, survival);
            knots.push(knot);
        }
        Self { knots, linear: true, end: knot.time }
    }

    pub(crate) fn knots(&self) -> &[Knot] {
        &self.knots
    }

    pub(crate) fn is_linear(&self) -> bool {
        self.linear
    }

    /// The curve with its times multiplied by `factor`.
    pub fn rescaled(&self, factor: f64) -> Self {
        let knots = self.knots.iter().map(|knot| knot.rescaled(factor)).collect();
        Self { knots, linear: self.linear, end: self.end * factor }
    }

    pub fn at(&self, time: f64) -> Knot {
        self.following(self.knots.partition_point(|knot| not_after(knot.time, time)), time)
    }

    /// The curve at `time`, less a step there.
    pub fn before(&self, time: f64) -> Knot {
        self.following(self.knots.partition_point(|knot| !not_after(time, knot.time)), time)
    }

    /// The curve at each of the rising `times`.
    pub fn along<'a>(&'a self, times: impl Iterator<Item = f64> + 'a) -> impl Iterator<Item = Knot> + 'a {
        let mut passed = 0;
        times.map(move |time| {
            passed += self.knots[passed..].iter().take_while(|knot| not_after(knot.time, time)).count();
            self.following(passed, time)
        })
    }

    /// The curve at `time`, on the piece that follows the first `passed` knots.
    fn following(&self, passed: usize, time: f64) -> Knot {
        let Some(&last) = self.knots[..passed].last() else {
            return Knot::alive(time);
        };
        match self.knots.get(passed) {
            Some(next) if self.linear => {
                let share = ((time - last.time) / (next.time - last.time)).clamp(0.0, 1.0);
                last.joined_to(time, (last.survival + share * (next.survival - last.survival)).max(next.survival))
            }
            _ if last.survival == 0.0 => Knot { time, ..last },
            _ => Knot { time, area: last.area + last.survival * (time - last.time), ..last },
        }
    }

    /// The time by which a share `probability` has failed, or NaN if the curve never gets there.
    pub fn quantile(&self, probability: f64) -> f64 {
        self.quantile_among(1.0, probability)
    }

    /// The same for a share of those who are left when the curve is at `alive`.
    pub fn quantile_among(&self, alive: f64, probability: f64) -> f64 {
        if probability == 0.0 {
            return self.knots[0].time;
        }
        let first_at = |failed: f64| self.knots.partition_point(|knot| 1.0 - knot.survival / alive < failed);
        let reached = first_at(probability - LEVEL_TOLERANCE);
        let Some(knot) = self.knots.get(reached) else { return f64::NAN };
        if self.linear && reached > 0 {
            let last = self.knots[reached - 1];
            let share = (last.survival - alive * (1.0 - probability)) / (last.survival - knot.survival);
            return last.time + share.min(1.0) * (knot.time - last.time);
        }
        let left_at = self.knots.get(first_at(probability + LEVEL_TOLERANCE)).map_or(self.end, |knot| knot.time);
        knot.time.midpoint(left_at)
    }

    /// ∫ |S − S'| from 0 to `horizon`.
    pub fn area_between(&self, other: &Self, horizon: f64) -> f64 {
        let mut edges: Vec<f64> = self.knots.iter().chain(&other.knots).map(|knot| knot.time).collect();
        edges.retain(|&time| time < horizon);
        edges.push(horizon);
        edges.sort_by(f64::total_cmp);
        let (mut passed, mut area) = ([0, 0], 0.0);
        for piece in edges.windows(2) {
            for (passed, curve) in passed.iter_mut().zip([self, other]) {
                *passed += curve.knots[*passed..].iter().take_while(|knot| knot.time <= piece[0]).count();
            }
            let gap = |time| self.following(passed[0], time).survival - other.following(passed[1], time).survival;
            let (from, to) = (gap(piece[0]), gap(piece[1]));
            let height = match from * to < 0.0 {
                true => (from * from + to * to) / (from - to).abs(),
                false => (from + to).abs(),
            };
            area += height / 2.0 * (piece[1] - piece[0]);
        }
        area
    }
}

impl Knot {
    /// Of a unit that is known to be alive at `time`.
    pub fn alive(time: f64) -> Self {
        Self { time, survival: 1.0, cumulative_hazard: 0.0, area: time }
    }

    fn rescaled(self, factor: f64) -> Self {
        Self { time: self.time * factor, area: self.area * factor, ..self }
    }

    /// The end of a straight line from this knot.
    fn joined_to(self, time: f64, survival: f64) -> Self {
        let area = self.area + self.survival.midpoint(survival) * (time - self.time);
        Self { time, survival, cumulative_hazard: 0.0 - survival.ln(), area }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four rows: events at 1 and 2, and two censored at 6.
    fn halved() -> Curve {
        let step = |time, at_risk: f64, events| Step { time, at_risk, events, survivors: at_risk - events };
        Curve::product_limit(&[step(1.0, 4.0, 1.0), step(2.0, 3.0, 1.0), step(6.0, 2.0, 0.0)], 0.0)
    }

    #[test]
    fn a_step_curve_gives_the_values_worked_by_hand() {
        let knot = halved().at(3.0);
        assert_eq!((knot.survival, knot.cumulative_hazard, knot.area), (0.5, 0.25 + 1.0 / 3.0, 2.25));
        assert_eq!([0.0, 0.1, 0.25, 0.5].map(|share| halved().quantile(share)), [0.0, 1.0, 1.5, 4.0]);
        assert!(halved().quantile(0.6).is_nan());
    }

    #[test]
    fn the_area_between_curves_counts_both_sides_of_a_crossing() {
        let line = Curve::linear(0.0, [(4.0, 0.0)].into_iter());
        let late = Curve::linear(1.0, [(3.0, 0.0)].into_iter());
        assert!((line.area_between(&late, 9.0) - 0.5).abs() < 1e-15);
        assert!((line.area_between(&halved(), 4.0) - 0.75).abs() < 1e-15);
        assert_eq!(line.quantile(0.25), 1.0);
    }
}
