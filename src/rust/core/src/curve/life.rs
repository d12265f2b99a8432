//! A lifetime whose hazards are smooth functions of time, and the numbers that follow from them.

use super::quantity::{Quantity, Question};
use super::Curve;
use crate::numeric::linalg::add_scaled;
use crate::numeric::roots::rising_root;
use std::convert::Infallible;

/// The nodes above 0 of Gauss and Legendre's rule of eight points, with their weights.
pub(crate) const GAUSS: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
];
/// Stands for an infinite time.
const FOREVER: f64 = 1e200;
/// A piece of time that holds less than this share of the hazard is not split.
const NEGLIGIBLE: f64 = 1e-9;
/// A step is short if its hazard, and the ratio of its ends, are under these.
const SHORT_STEP: (f64, f64) = (0.05, 1.1);
const CURVE_KNOTS: usize = 400;

pub trait Life: Send + Sync {
    /// 1 without competing risks.
    fn cause_count(&self) -> usize;

    /// The integral of a cause's hazard between two times.
    fn cumulative(&self, cause: usize, from: f64, to: f64) -> f64;

    fn hazard(&self, cause: usize, time: f64) -> f64;

    /// The same life with tables, if those make many calls of `cumulative` quicker.
    fn tabulated(&self) -> Option<Box<dyn Life + '_>> {
        None
    }
}

/// A unit that is alive at the time `from`. Its `cause` is the one that is asked about, or else all together.
#[derive(Clone, Copy)]
pub struct Alive<'a> {
    pub life: &'a dyn Life,
    pub from: f64,
    pub cause: Option<usize>,
}

impl Alive<'_> {
    /// `at` is a time, or for a quantile a probability. Times and areas count from 0.
    pub fn read(self, quantity: Quantity, at: f64) -> f64 {
        match quantity {
            Quantity::Quantile => self.quantile(at),
            Quantity::Survival => (-self.of_all().cumulative(at)).exp(),
            Quantity::CumulativeHazard => self.cumulative(at),
            Quantity::Hazard(_) if at < self.from => 0.0,
            Quantity::Hazard(_) => self.hazard(at),
            Quantity::Risk => self.risk(at),
            Quantity::RestrictedMean => at.min(self.from) + self.area(at),
            Quantity::TimeLost => self.time_lost(at),
        }
    }

    pub fn of_all(self) -> Self {
        Self { cause: None, ..self }
    }

    fn causes(self) -> std::ops::Range<usize> {
        self.cause.map_or(0..self.life.cause_count(), |cause| cause..cause + 1)
    }

    pub fn cumulative(self, to: f64) -> f64 {
        let of_cause = |cause| self.life.cumulative(cause, self.from, to.min(FOREVER)).max(0.0);
        self.causes().filter(|_| to > self.from).fold(0.0, |sum, cause| sum + of_cause(cause))
    }

    pub fn hazard(self, time: f64) -> f64 {
        self.causes().map(|cause| self.life.hazard(cause, time.clamp(1.0 / FOREVER, FOREVER))).sum()
    }

    /// ∫ S·h dt. It is taken as a share of all that fail, so that the causes add up to 1 − S.
    pub fn risk(self, to: f64) -> f64 {
        let failed = -(-self.of_all().cumulative(to)).exp_m1();
        if self.causes().len() == self.life.cause_count() || failed == 0.0 {
            return failed;
        }
        let [own, all] = self.integral(to, |time, passed| {
            let (own, alive) = (self.hazard(time), (-passed).exp());
            let others = (0..self.life.cause_count()).filter(|&cause| Some(cause) != self.cause);
            [own * alive, (own + others.map(|cause| self.life.hazard(cause, time)).sum::<f64>()) * alive]
        });
        failed * own / all
    }

    /// ∫ S dt, which is infinite for ever if the tail is too heavy.
    pub fn area(self, to: f64) -> f64 {
        let [area] = self.integral(to, |_, passed| [(-passed).exp()]);
        let is_unending = to > FOREVER && (-self.of_all().cumulative(to)).exp() * FOREVER > 1e-3 * area;
        if is_unending {
            f64::INFINITY
        } else {
            area
        }
    }

    /// The area under the risk.
    pub fn time_lost(self, to: f64) -> f64 {
        self.integral(to, |time, passed| [(to - time) * self.hazard(time) * (-passed).exp()])[0]
    }

    /// The time by which a share `probability` has failed, or NaN. That of a cause is its own, without the others.
    pub fn quantile(self, probability: f64) -> f64 {
        if probability == 0.0 {
            return self.from;
        }
        let target = (-(-probability).ln_1p()).ln();
        let gap = |log_span: f64| Ok::<_, Infallible>(self.cumulative(self.from + log_span.exp()).ln() - target);
        let Ok(log_span) = rising_root(gap, 0.0, FOREVER.ln(), 1e-13);
        Some(self.from + log_span.exp()).filter(|time| time.is_finite() && probability < 1.0).unwrap_or(f64::NAN)
    }

    /// Straight lines through many quantiles, which lie closest at both ends.
    pub fn curve(self) -> Curve {
        let ever = self.risk(f64::INFINITY);
        let share = |knot: usize| ever / (1.0 + (12.0 - 24.0 * knot as f64 / CURVE_KNOTS as f64).exp());
        let knots = (0..=CURVE_KNOTS).map(|knot| (self.quantile(share(knot)), 1.0 - share(knot)));
        Curve::linear(self.from, knots.filter(|knot| knot.0 > self.from))
    }

    /// The integral up to `to` of functions of the time and of the hazard of all causes until then. The cumulative
    /// hazard is known exactly, so pieces are split until it is tame in each, and no peak can be missed.
    fn integral<const COUNT: usize>(self, to: f64, heights: impl Fn(f64, f64) -> [f64; COUNT]) -> [f64; COUNT] {
        let tabulated = self.life.tabulated();
        let life = tabulated.as_deref().unwrap_or(self.life);
        let (all, to) = (Alive { life, from: self.from, cause: None }, to.min(FOREVER));
        let whole = all.cumulative(to);
        let (mut left, mut passed, mut ends, mut sums) = (self.from, 0.0, vec![(to, whole)], [0.0; COUNT]);
        while let Some(&(right, reached)) = ends.last().filter(|end| end.0 > left && passed < 700.0) {
            let is_steady =
                |cause| life.cumulative(cause, 0.0, right) <= 20.0 * life.cumulative(cause, 0.0, left) + NEGLIGIBLE;
            let is_tame = right <= 2.5 * left && reached - passed <= 2.0_f64.max(passed / 4.0);
            let middle = if left > 0.0 { left.sqrt() * right.sqrt() } else { right / 2.5 };
            let is_least = middle <= left * (1.0 + 1e-9) || middle < 1.0 / FOREVER;
            if reached - passed <= NEGLIGIBLE * whole.min(1.0) && (reached < 1e-9 || right <= 1e3 * left)
                || is_least
                || (is_tame && all.causes().all(is_steady))
            {
                let (centre, half) = (left.midpoint(right), (right - left) / 2.0);
                for (time, weight) in
                    GAUSS.iter().flat_map(|&(node, weight)| [-node, node].map(|own| (centre + half * own, weight)))
                {
                    add_scaled(&mut sums, half * weight, &heights(time, all.cumulative(time)));
                }
                (left, passed) = (right, reached);
                ends.pop();
            } else {
                ends.push((middle, all.cumulative(middle)));
            }
        }
        sums
    }
}

impl Question<'_> {
    /// For one of the question's times or probabilities.
    pub fn answer(&self, alive: Alive, at: f64) -> f64 {
        let origin = self.origin(alive.from);
        match self.quantity {
            Quantity::Quantile => alive.quantile(at) - origin,
            Quantity::RestrictedMean => alive.read(self.quantity, origin + at) - origin,
            _ => alive.read(self.quantity, origin + at),
        }
    }

    /// For all of them. An integral goes on from the latest time before.
    pub fn answers(&self, alive: Alive) -> Vec<f64> {
        let is_integral = match self.quantity {
            Quantity::Risk => alive.causes().len() < alive.life.cause_count(),
            quantity => matches!(quantity, Quantity::RestrictedMean | Quantity::TimeLost),
        };
        let (origin, mut reached) = (self.origin(alive.from), Reached::start(alive.from));
        let answer = |&at: &f64| {
            if !is_integral || origin + at <= alive.from || origin + at < reached.time {
                return self.answer(alive, at);
            }
            reached = reached.continued(alive, self.quantity, origin + at);
            reached.value + if matches!(self.quantity, Quantity::RestrictedMean) { alive.from - origin } else { 0.0 }
        };
        self.at.iter().map(answer).collect()
    }
}

/// How far an integral has got.
#[derive(Clone, Copy)]
pub struct Reached {
    pub time: f64,
    pub survival: f64,
    /// Of the cause. Only the time lost needs it.
    pub risk: f64,
    pub value: f64,
}

impl Reached {
    pub fn start(time: f64) -> Self {
        Self { time, survival: 1.0, risk: 0.0, value: 0.0 }
    }

    /// A risk, a restricted mean or a time lost, carried on to a later `time` by the life and the cause of `alive`.
    pub fn continued(self, alive: Alive, quantity: Quantity, time: f64) -> Self {
        let later = Alive { from: self.time, ..alive };
        let share = |value: f64| if self.survival > 0.0 { self.survival * value } else { 0.0 };
        let passed = later.of_all().cumulative(time);
        let (gain, risk) = match quantity {
            Quantity::Risk => (share(later.risk(time)), 0.0),
            Quantity::TimeLost => {
                (self.risk * (time - self.time) + share(later.time_lost(time)), share(later.risk(time)))
            }
            // Simpson's rule, for the many short steps of a whole curve.
            _ if passed < SHORT_STEP.0 && time < SHORT_STEP.1 * self.time => {
                let middle = later.read(Quantity::Survival, self.time.midpoint(time));
                (share((time - self.time) * (1.0 + 4.0 * middle + (-passed).exp()) / 6.0), 0.0)
            }
            _ => (share(later.area(time)), 0.0),
        };
        Self { time, survival: share((-passed).exp()), risk: self.risk + risk, value: self.value + gain }
    }

    /// The answer `at` a time or a share that lies beyond, for a `tail` that starts here. Times count from `origin`.
    pub fn beyond(self, tail: Alive, quantity: Quantity, at: f64, origin: f64) -> f64 {
        match quantity {
            Quantity::Survival => self.survival * tail.read(quantity, origin + at),
            Quantity::CumulativeHazard => self.value + tail.cumulative(origin + at),
            Quantity::Hazard(_) => tail.hazard(origin + at),
            Quantity::Quantile => tail.quantile((1.0 - (1.0 - at) / self.survival).max(0.0)) - origin,
            Quantity::Risk | Quantity::RestrictedMean | Quantity::TimeLost => {
                self.continued(tail, quantity, origin + at).value
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each cause has the cumulative hazard rate·t^shape.
    struct Powers(Vec<(f64, f64)>);

    impl Life for Powers {
        fn cause_count(&self) -> usize {
            self.0.len()
        }

        fn cumulative(&self, cause: usize, from: f64, to: f64) -> f64 {
            let (rate, shape) = self.0[cause];
            rate * (to.powf(shape) - from.powf(shape))
        }

        fn hazard(&self, cause: usize, time: f64) -> f64 {
            let (rate, shape) = self.0[cause];
            rate * shape * time.powf(shape - 1.0)
        }
    }

    #[test]
    fn two_exponential_causes_give_the_closed_forms() {
        let alive = Alive { life: &Powers(vec![(0.1, 1.0), (0.15, 1.0)]), from: 1.0, cause: Some(0) };
        let failed = 1.0 - (-0.5_f64).exp();
        for (quantity, at, expected) in [
            (Quantity::Survival, 3.0, 1.0 - failed),
            (Quantity::CumulativeHazard, 3.0, 0.2),
            (Quantity::Hazard(None), 3.0, 0.1),
            (Quantity::Risk, 3.0, 0.4 * failed),
            (Quantity::RestrictedMean, 3.0, 1.0 + 4.0 * failed),
            (Quantity::RestrictedMean, f64::INFINITY, 5.0),
            (Quantity::TimeLost, 3.0, 0.4 * (2.0 - 4.0 * failed)),
            (Quantity::Quantile, 0.5, 1.0 + 10.0 * 2_f64.ln()),
        ] {
            assert!((alive.read(quantity, at) - expected).abs() < 1e-9, "{expected}");
        }
    }

    #[test]
    fn the_mean_is_right_for_the_flattest_and_the_sharpest_laws() {
        for shape in [0.2, 1.0, 60.0] {
            let mean = Alive { life: &Powers(vec![(1.0, shape)]), from: 0.0, cause: None }.area(f64::INFINITY);
            assert!((mean / statrs::function::gamma::gamma(1.0 + 1.0 / shape) - 1.0).abs() < 1e-8);
        }
    }
}
