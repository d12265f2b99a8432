//! Functions of log time s that are straight between knots, and the lives that are made of them.

use crate::curve::life::Life;
use std::sync::Arc;

/// A logarithm is held under this, so that its exponential can be multiplied.
const LARGEST: f64 = 300.0;
/// Before the first knot, a cumulative hazard grows at least as this power of the time.
const LEAST_SHAPE: f64 = 0.05;

#[derive(Clone)]
pub struct BrokenLine {
    pub knots: Arc<[f64]>,
    pub values: Vec<f64>,
    /// Before the first knot, and after the last.
    pub slopes: [f64; 2],
}

impl BrokenLine {
    /// A log hazard ratio, which is level before its first knot. After its last it follows the trend of the later two
    /// thirds of its values. If those have `weights`, which are their inverse variances, that trend has a prior of N(0,
    /// 1).
    pub fn of_ratio(knots: &Arc<[f64]>, values: Vec<f64>, weights: Option<&[f64]>) -> Self {
        let weight = |knot: usize| weights.map_or(1.0, |own| own[knot]);
        let sum = |term: &dyn Fn(usize) -> f64| {
            (knots.len() / 3..knots.len()).map(|own| weight(own) * term(own)).sum::<f64>()
        };
        let centre = sum(&|own| knots[own]) / sum(&|_| 1.0);
        let slope = sum(&|own| (knots[own] - centre) * values[own])
            / (sum(&|own| (knots[own] - centre).powi(2)) + f64::from(weights.is_some()));
        Self {
            knots: knots.clone(),
            values,
            slopes: [0.0, if knots.len() > 1 && slope.is_finite() { slope } else { 0.0 }],
        }
    }

    /// ln(t·h(t)), which goes on straight at both ends.
    pub fn of_baseline(knots: &Arc<[f64]>, values: Vec<f64>) -> Self {
        let slope = |knot: usize| (values[knot + 1] - values[knot]) / (knots[knot + 1] - knots[knot]);
        Self { slopes: [slope(0).max(LEAST_SHAPE), slope(knots.len() - 2)], knots: knots.clone(), values }
    }

    pub fn at(&self, place: f64) -> f64 {
        match self.knots.partition_point(|&knot| knot < place) {
            0 => self.values[0] + self.slopes[0] * (place - self.knots[0]),
            next if next == self.knots.len() => self.values[next - 1] + self.slopes[1] * (place - self.knots[next - 1]),
            next => {
                let share = (place - self.knots[next - 1]) / (self.knots[next] - self.knots[next - 1]);
                self.values[next - 1] + share * (self.values[next] - self.values[next - 1])
            }
        }
    }
}

/// ln(t·h(t)) of one cause: the sum of a baseline and a log ratio, taken at the baseline's knots.
pub struct LogIntensity<'a> {
    pub baseline: &'a BrokenLine,
    pub ratio: Option<BrokenLine>,
    pub level: f64,
}

impl LogIntensity<'_> {
    /// The line that ends at the knot `next`, as a place, its value there, and its slope.
    fn piece(&self, next: usize) -> [f64; 3] {
        let BrokenLine { knots, values, slopes } = self.baseline;
        let at = |knot: usize| values[knot] + self.level + self.ratio.as_ref().map_or(0.0, |own| own.at(knots[knot]));
        match next {
            0 => [knots[0], at(0), slopes[0]],
            _ if next == knots.len() => {
                [knots[next - 1], at(next - 1), slopes[1] + self.ratio.as_ref().map_or(0.0, |own| own.slopes[1])]
            }
            _ => {
                let (first, last) = (at(next - 1), at(next));
                [knots[next], last, (last - first) / (knots[next] - knots[next - 1])]
            }
        }
    }

    pub fn intensity(&self, place: f64) -> f64 {
        let [knot, value, slope] = self.piece(self.baseline.knots.partition_point(|&knot| knot < place));
        (value + slope * (place - knot)).min(LARGEST).exp()
    }

    /// The hazard between two log times, of which the first may be −∞.
    pub fn between(&self, from: f64, to: f64) -> f64 {
        self.between_by(&[], from, to)
    }

    /// The same, with the hazards between neighbouring knots taken from `wholes`, if there are any.
    fn between_by(&self, wholes: &[f64], mut from: f64, to: f64) -> f64 {
        let knots = &self.baseline.knots;
        let (mut next, mut sum) = (knots.partition_point(|&knot| knot <= from), 0.0);
        while from < to {
            let end = knots.get(next).map_or(to, |&knot| knot.min(to));
            let whole = wholes.get(next.wrapping_sub(1)).filter(|_| [from, end] == knots[next - 1..=next]);
            sum += whole.copied().unwrap_or_else(|| self.within(next, from, end));
            (from, next) = (end, next + 1);
        }
        sum
    }

    /// The hazard between two log times in the piece that ends at the knot `next`.
    fn within(&self, next: usize, from: f64, to: f64) -> f64 {
        let [knot, value, slope] = self.piece(next);
        let highest = (value + slope * (if slope > 0.0 { to } else { from } - knot)).min(LARGEST).exp();
        let fall = slope.abs() * (to - from);
        highest * if fall < 1e-12 { to - from } else { -(-fall).exp_m1() / slope.abs() }
    }
}

pub struct SmoothLife<'a> {
    pub causes: Vec<LogIntensity<'a>>,
    /// What the log times of the baseline are shifted by.
    pub log_time_ratio: f64,
}

impl Life for SmoothLife<'_> {
    fn cause_count(&self) -> usize {
        self.causes.len()
    }

    fn cumulative(&self, cause: usize, from: f64, to: f64) -> f64 {
        self.causes[cause].between(from.ln() - self.log_time_ratio, to.ln() - self.log_time_ratio)
    }

    fn hazard(&self, cause: usize, time: f64) -> f64 {
        self.causes[cause].intensity(time.ln() - self.log_time_ratio) / time
    }

    fn tabulated(&self) -> Option<Box<dyn Life + '_>> {
        let wholes = |cause: &LogIntensity| {
            cause.baseline.knots.windows(2).zip(1..).map(|(ends, next)| cause.within(next, ends[0], ends[1])).collect()
        };
        Some(Box::new(TabulatedLife { life: self, wholes: self.causes.iter().map(wholes).collect() }))
    }
}

struct TabulatedLife<'a, 'b> {
    life: &'a SmoothLife<'b>,
    /// Each cause's hazards between neighbouring knots.
    wholes: Vec<Vec<f64>>,
}

impl Life for TabulatedLife<'_, '_> {
    fn cause_count(&self) -> usize {
        self.life.cause_count()
    }

    fn cumulative(&self, cause: usize, from: f64, to: f64) -> f64 {
        let [from, to] = [from, to].map(|time| time.ln() - self.life.log_time_ratio);
        self.life.causes[cause].between_by(&self.wholes[cause], from, to)
    }

    fn hazard(&self, cause: usize, time: f64) -> f64 {
        self.life.hazard(cause, time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn straight_lines_are_a_weibull_law_before_between_and_after_their_knots() {
        let knots: Arc<[f64]> = [-1.0, 0.0, 0.5].into();
        let baseline = BrokenLine::of_baseline(&knots, knots.iter().map(|own| 2_f64.ln() + 2.0 * own).collect());
        let causes = vec![LogIntensity { baseline: &baseline, ratio: None, level: 3_f64.ln() }];
        let life = SmoothLife { causes, log_time_ratio: 2_f64.ln() };
        for time in [0.1, 1.5, 40.0] {
            assert!((life.cumulative(0, 0.0, time) / (0.75 * time * time) - 1.0).abs() < 1e-12);
            assert_eq!(life.tabulated().unwrap().cumulative(0, 0.05, time), life.cumulative(0, 0.05, time));
            assert!((life.hazard(0, time) / (1.5 * time) - 1.0).abs() < 1e-12);
        }
    }
}
