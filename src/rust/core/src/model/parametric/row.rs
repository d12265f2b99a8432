//! One row's log-likelihood, with its derivatives by the three linear predictors.

use super::law::{logistic, softplus, Derivatives, Family, Predictors, CURE, LOCATION, SHAPE};
use std::array::from_fn;

/// What is known of a row's log lifetime.
#[derive(Clone, Copy)]
pub enum Outcome {
    At(f64),
    After(f64),
    /// The left end may be −∞.
    Between(f64, f64),
}

/// A value with its gradient and its Hessian.
#[derive(Clone, Copy, Default)]
pub struct Term {
    pub value: f64,
    pub gradient: [f64; 3],
    pub hessian: [[f64; 3]; 3],
}

impl Term {
    /// T(z), where z = k·(y − μ) has ∂z/∂μ = −k and ∂z/∂ν = z.
    #[inline]
    fn of_standard([value, slope, curvature]: Derivatives, z: f64, shape: f64) -> Self {
        let mixed = z * curvature + slope;
        let hessian = [[shape * shape * curvature, -shape * mixed, 0.0], [-shape * mixed, z * mixed, 0.0], [0.0; 3]];
        Self { value, gradient: [-shape * slope, z * slope, 0.0], hessian }
    }

    /// The logarithm of the share that never fails, or with a `sign` of −1 of the rest.
    fn of_share(log_odds: f64, sign: f64) -> Self {
        let (mut term, rest) = (Self::default(), logistic(-sign * log_odds));
        (term.value, term.gradient[CURE]) = (-softplus(-sign * log_odds), sign * rest);
        term.hessian[CURE][CURE] = -rest * (1.0 - rest);
        term
    }

    #[inline]
    fn plus(self, factor: f64, other: Self) -> Self {
        Self {
            value: self.value + factor * other.value,
            gradient: from_fn(|row| self.gradient[row] + factor * other.gradient[row]),
            hessian: from_fn(|row| from_fn(|column| self.hessian[row][column] + factor * other.hessian[row][column])),
        }
    }

    /// ln(exp(self) + `sign`·exp(other)). With b the second's share of that sum, the Hessians mix as the gradients do,
    /// and gain b·(1 − b) times the square of the gradients' difference.
    fn log_sum(self, sign: f64, other: Self) -> Self {
        let (gap, ratio) = (other.plus(-1.0, self), (other.value - self.value).exp());
        if ratio == 0.0 {
            return self;
        }
        if ratio > 1.0 && sign > 0.0 {
            return other.log_sum(sign, self);
        }
        let sum = if sign > 0.0 { 1.0 + ratio } else { -gap.value.exp_m1() };
        let share = sign * ratio / sum;
        let mut term = Self { value: self.value + sum.ln(), ..self.plus(share, gap) };
        for (row, cells) in term.hessian.iter_mut().enumerate() {
            (0..3).for_each(|column| cells[column] += share / sum * gap.gradient[row] * gap.gradient[column]);
        }
        term
    }
}

/// A wider family, for a test of the law: w = z + `size`·√(`width`² + (z − `centre`)²) has the standard law. Its line
/// on probability paper bends at the centre.
#[derive(Clone, Copy)]
pub struct Bend {
    /// Between −1 and 1.
    pub size: f64,
    pub centre: f64,
    pub width: f64,
}

impl Bend {
    /// w and its first three derivatives.
    fn at(self, z: f64) -> [f64; 4] {
        let (gap, root) = (z - self.centre, self.width.hypot(z - self.centre));
        let second = self.size * self.width.powi(2) / root.powi(3);
        [z + self.size * root, 1.0 + self.size * gap / root, second, -3.0 * second * gap / (root * root)]
    }
}

#[derive(Clone, Copy)]
pub struct RowLaw {
    pub family: Family,
    pub bend: Option<Bend>,
    pub predictors: Predictors,
    /// k, which the caller may know already.
    pub shape: f64,
}

impl RowLaw {
    /// Given that the unit lived to its `entry`, which is −∞ for one that was seen from the start. A density is on time
    /// itself.
    #[inline]
    pub fn log_likelihood(&self, outcome: Outcome, entry: f64) -> Term {
        let (has_cure, cure) = (self.predictors[CURE] > f64::NEG_INFINITY, self.predictors[CURE]);
        let susceptible = |term: Term| if has_cure { term.plus(1.0, Term::of_share(cure, -1.0)) } else { term };
        let surviving = |time: f64| {
            let own = susceptible(self.term(Family::log_survival, time));
            if has_cure {
                Term::of_share(cure, 1.0).log_sum(1.0, own)
            } else {
                own
            }
        };
        let term = match outcome {
            Outcome::After(time) => surviving(time),
            Outcome::At(time) => susceptible(self.density(time)),
            Outcome::Between(f64::NEG_INFINITY, right) => susceptible(self.term(Family::log_failed, right)),
            Outcome::Between(left, right) if right < self.predictors[LOCATION] => {
                susceptible(self.term(Family::log_failed, right).log_sum(-1.0, self.term(Family::log_failed, left)))
            }
            Outcome::Between(left, right) => {
                susceptible(self.term(Family::log_survival, left).log_sum(-1.0, self.term(Family::log_survival, right)))
            }
        };
        if entry > f64::NEG_INFINITY {
            term.plus(-1.0, surviving(entry))
        } else {
            term
        }
    }

    #[inline]
    pub fn standardised(&self, log_time: f64) -> f64 {
        self.shape * (log_time - self.predictors[LOCATION])
    }

    #[inline]
    fn term(&self, standard: impl Fn(Family, f64) -> Derivatives, log_time: f64) -> Term {
        let z = self.standardised(log_time);
        let Some([bent, first, second, _]) = self.bend.map(|bend| bend.at(z)) else {
            return Term::of_standard(standard(self.family, z), z, self.shape);
        };
        let [value, slope, curvature] = standard(self.family, bent);
        Term::of_standard([value, slope * first, curvature * first * first + slope * second], z, self.shape)
    }

    #[inline]
    fn density(&self, log_time: f64) -> Term {
        let (mut term, z) = (self.term(Family::log_density, log_time), self.standardised(log_time));
        term.value += self.predictors[SHAPE] - log_time;
        term.gradient[SHAPE] += 1.0;
        let Some([_, first, second, third]) = self.bend.map(|bend| bend.at(z)) else { return term };
        let stretch = [first.ln(), second / first, third / first - (second / first).powi(2)];
        term.plus(1.0, Term::of_standard(stretch, z, self.shape))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_are_those_of_finite_differences() {
        let outcomes = [
            Outcome::At(0.4),
            Outcome::After(0.9),
            Outcome::Between(f64::NEG_INFINITY, 0.2),
            Outcome::Between(-0.6, 0.1),
            Outcome::Between(0.5, 1.2),
        ];
        for family in [Family::Weibull, Family::Lognormal, Family::Loglogistic] {
            for (outcome, bend) in outcomes.iter().flat_map(|&outcome| [(outcome, None), (outcome, Some(0.4))]) {
                let at = |place: usize, by: f64| {
                    let mut predictors = [0.3, 0.5, -0.7];
                    predictors[place] += by;
                    let bend = bend.map(|size| Bend { size, centre: -0.2, width: 0.8 });
                    RowLaw { family, bend, predictors, shape: predictors[SHAPE].exp() }.log_likelihood(outcome, -1.0)
                };
                for place in 0..3 {
                    let (here, slopes) = (at(place, 0.0), at(place, 1e-5).plus(-1.0, at(place, -1e-5)));
                    assert!((slopes.value / 2e-5 - here.gradient[place]).abs() < 1e-5);
                    assert!((0..3).all(|own| (slopes.gradient[own] / 2e-5 - here.hessian[place][own]).abs() < 1e-5));
                }
            }
        }
    }
}
