//! From an estimate's derivatives to its standard error and its limits.

use super::linear::Linear;
use super::outcomes::Outcomes;
use crate::data::sample::count_labels;
use crate::numeric::linalg::dot;
use crate::numeric::weighted::sum_of_squares;
use ndarray::Array2;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};
use std::borrow::Cow;

/// Beyond so many degrees of freedom, Student's quantile is the normal one.
const MANY: f64 = 1e4;

/// The scale on which an estimate is taken to be normal.
#[derive(Clone, Copy)]
pub enum Scale {
    Plain,
    Log,
    Logit,
    /// ln(1 − x).
    LogOfRest,
}

#[derive(Clone, Copy)]
pub struct Interval {
    pub estimate: f64,
    pub error: f64,
    pub limits: [f64; 2],
}

impl Interval {
    /// This difference, with limits from those of its two parts, which need not be symmetric (Zou and Donner 2008). The
    /// errors overstate how the parts' limits move together. A part that may be 0 may be all bias, which adds in full.
    pub fn between(self, first: &Self, second: &Self) -> Self {
        let covariance = (first.error.powi(2) + second.error.powi(2) - self.error.powi(2)) / 2.0;
        let correlation = (covariance / (first.error * second.error).max(f64::MIN_POSITIVE)).clamp(-1.0, 0.5);
        self.with_margins(|side| {
            let (own, other) = (first.margin(side), second.margin(1 - side));
            let correlation = if [first, second][side].limits[0] == 0.0 { -1.0 } else { correlation };
            ((own - other).powi(2) + 2.0 * (1.0 - correlation) * own * other).sqrt().min(10.0 * self.margin(side))
        })
    }

    /// This difference, whose limits lean as those of the less certain part do, as far as it moves with that.
    pub fn leaning(self, first: &Self, second: &Self) -> Self {
        let (part, other, sign) =
            if first.error >= second.error { (first, second, 1.0) } else { (second, first, -1.0) };
        let covariance = sign * (self.error.powi(2) + part.error.powi(2) - other.error.powi(2)) / 2.0;
        let correlation = (covariance / (self.error * part.error).max(f64::MIN_POSITIVE)).clamp(-1.0, 1.0);
        self.with_margins(|side| {
            let own = part.margin(if correlation > 0.0 { side } else { 1 - side }) / part.error.max(f64::MIN_POSITIVE);
            (correlation * self.error * own).hypot((1.0 - correlation * correlation).sqrt() * self.margin(side))
        })
    }

    fn margin(&self, side: usize) -> f64 {
        (self.limits[side] - self.estimate).abs()
    }

    fn with_margins(self, margin: impl Fn(usize) -> f64) -> Self {
        Self { limits: [self.estimate - margin(0), self.estimate + margin(1)], ..self }
    }
}

pub struct Errors<'a> {
    outcomes: &'a Outcomes<'a>,
    copies: Cow<'a, [f64]>,
    /// Of the independent units, or the clusters.
    count: f64,
    /// The chance of a miss on each side.
    pub tail: f64,
}

impl<'a> Errors<'a> {
    pub fn new(outcomes: &'a Outcomes, level: f64) -> Self {
        let copies = match outcomes.clusters {
            [] => Cow::from(&outcomes.weights),
            clusters => vec![1.0; count_labels(clusters)].into(),
        };
        Self { outcomes, count: copies.iter().sum(), copies, tail: (1.0 - level) / 2.0 }
    }

    /// The influence of each independent unit. `copies` has how many there are of it.
    fn of_units<'b>(&self, influence: &'b [f64]) -> Cow<'b, [f64]> {
        let Outcomes { rows, clusters, .. } = self.outcomes;
        if clusters.is_empty() {
            return influence.into();
        }
        let mut sums = vec![0.0; self.copies.len()];
        influence.iter().zip(rows).for_each(|(own, row)| sums[clusters[row.source] as usize - 1] += row.weight * own);
        sums.into()
    }

    fn inflation(&self) -> f64 {
        self.count / (self.count - 1.0)
    }

    pub fn covariance(&self, estimates: &[Linear]) -> Array2<f64> {
        let units = Vec::from_iter(estimates.iter().map(|own| self.of_units(&own.influence)));
        let counted =
            |own: &Cow<[f64]>| Vec::from_iter(own.iter().zip(&*self.copies).map(|(own, copies)| own * copies));
        let counted = Vec::from_iter(units.iter().map(counted));
        let product = |(row, column): (usize, usize)| dot(&counted[row.min(column)], &units[row.max(column)]);
        Array2::from_shape_fn((units.len(), units.len()), product) * self.inflation()
    }

    /// The standard error, and Student's quantile for Satterthwaite's degrees of freedom of its square.
    pub fn spread(&self, estimate: &Linear) -> (f64, f64) {
        let units = self.of_units(&estimate.influence);
        let (squares, freedom) = sum_of_squares(units.iter().copied().zip(self.copies.iter().copied()));
        let student = StudentsT::new(0.0, 1.0, freedom).ok().filter(|_| freedom < MANY);
        let deviate = student.map_or(self.normal_deviate(), |law| law.inverse_cdf(1.0 - self.tail));
        ((self.inflation() * squares).sqrt(), deviate)
    }

    pub fn normal_deviate(&self) -> f64 {
        Normal::standard().inverse_cdf(1.0 - self.tail)
    }

    pub fn interval(&self, estimate: &Linear, scale: Scale) -> Interval {
        let ((error, deviate), value) = (self.spread(estimate), estimate.value);
        let limit = |margin: f64| match scale {
            Scale::Plain => value + margin,
            Scale::Log => value * (margin / value).exp(),
            Scale::LogOfRest => 1.0 - (1.0 - value) * (-margin / (1.0 - value)).exp(),
            // At either end there is no error to be seen, and so no limit.
            Scale::Logit if value * (1.0 - value) < 1e-12 => f64::NAN,
            Scale::Logit => 1.0 / (1.0 + (1.0 / value - 1.0) * (-margin / (value * (1.0 - value))).exp()),
        };
        Interval { estimate: value, error, limits: [limit(-deviate * error), limit(deviate * error)] }
    }
}
