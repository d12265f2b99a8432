//! The spike-and-slab prior of a block: with some probability its coefficients θ are 0, and else θ ~ N(0, σ²·V).
//!
//! The slab's standard deviation σ and its covariance V are both mixtures over small grids. The inclusion probability
//! and the median σ are shared by the blocks of one kind, under a hyperprior on a grid. So nothing here is iterated.

use crate::model::cox::design::{Block, Term};
use ndarray::{Array1, Array2};

/// σ doubles from `MIN_SLAB_SD` on. Place 0 is the spike.
const SLAB_SDS: usize = 13;
const MIN_SLAB_SD: f64 = 0.0025;

/// A number for the spike, and for each σ.
pub type BySd = [f64; SLAB_SDS];

fn slab_sd(place: usize) -> f64 {
    if place == 0 {
        0.0
    } else {
        MIN_SLAB_SD * f64::from(1 << (place - 1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Linear,
    Spline,
    TimeVarying,
    TimeVaryingQuadratic,
    TimeVaryingSpline,
    Interaction,
    SplineInteraction,
    /// The index, times itself or a polynomial of time: all effects change together.
    Index,
    /// A covariate times the index.
    IndexInteraction,
}

pub const KINDS: [Kind; 9] = [
    Kind::Linear,
    Kind::Spline,
    Kind::TimeVarying,
    Kind::TimeVaryingQuadratic,
    Kind::TimeVaryingSpline,
    Kind::Interaction,
    Kind::SplineInteraction,
    Kind::Index,
    Kind::IndexInteraction,
];

impl Kind {
    /// `None` for the ordinary terms, which have no prior.
    pub fn of(block: Block) -> Option<Self> {
        Some(match (block.term, block.partner, block.degree) {
            (Term::Ordinary, ..) => return None,
            (Term::Index, None | Some(Term::Index), _) => Self::Index,
            (_, Some(Term::Index), _) => Self::IndexInteraction,
            (Term::Linear(_), Some(Term::Linear(_)), _) => Self::Interaction,
            (_, Some(_), _) => Self::SplineInteraction,
            (Term::Spline(_), None, 0) => Self::Spline,
            (Term::Spline(_), None, _) => Self::TimeVaryingSpline,
            (_, None, 0) => Self::Linear,
            (_, None, 1) => Self::TimeVarying,
            (_, None, _) => Self::TimeVaryingQuadratic,
        })
    }

    /// The inclusion probability and the median σ, before any data.
    fn guess(self) -> (f64, f64) {
        match self {
            Self::Linear => (0.85, 0.25),
            Self::Spline => (0.45, 0.24),
            Self::TimeVarying => (0.4, 0.12),
            Self::TimeVaryingQuadratic => (0.2, 0.05),
            Self::TimeVaryingSpline => (0.2, 0.05),
            Self::Interaction => (0.2, 0.1),
            Self::SplineInteraction => (0.05, 0.08),
            Self::Index => (0.6, 0.08),
            Self::IndexInteraction => (0.2, 0.05),
        }
    }
}

/// V.
#[derive(Clone)]
pub enum Slab {
    /// Independent, with these variances.
    Diagonal(Vec<f64>),
    /// V = v·vᵀ for this `vector` v. For each unit of it, the truth differs by a standard normal multiple of
    /// `ramp_error`.
    RankOne { vector: Vec<f64>, ramp_error: Vec<f64> },
}

impl Slab {
    /// With the variances scaled to add up to 1.
    pub fn diagonal(variances: impl Iterator<Item = f64> + Clone) -> Self {
        let total: f64 = variances.clone().sum();
        Self::Diagonal(variances.map(|variance| variance / total).collect())
    }

    /// With the vector scaled to length 1, if it has one.
    pub fn rank_one(vector: &[f64], ramp_error: &[f64]) -> Option<Self> {
        let length = vector.iter().map(|value| value * value).sum::<f64>().sqrt();
        let scaled = |values: &[f64]| values.iter().map(|value| value / length).collect();
        (length > 1e-6).then(|| Self::RankOne { vector: scaled(vector), ramp_error: scaled(ramp_error) })
    }

    /// The log Bayes factor against the spike, at each σ times `scale`: the sum of `Cavity::log_factor`.
    fn log_factors(&self, cavities: &[Cavity], scale: f64) -> BySd {
        let variance = |place: usize| (slab_sd(place) * scale).powi(2);
        match self {
            Self::RankOne { vector, .. } => {
                let cavity = Cavity::along(vector, cavities);
                std::array::from_fn(|place| cavity.log_factor(variance(place)))
            }
            Self::Diagonal(shares) => std::array::from_fn(|place| {
                let (mut fit, mut log_volume, mut volume) = (0.0, 0.0, 1.0);
                for (cavity, share) in cavities.iter().zip(shares) {
                    let prior = variance(place) * share;
                    let growth = 1.0 + prior * cavity.precision;
                    fit += prior * cavity.shift * cavity.shift / growth;
                    // One logarithm serves many coefficients.
                    volume *= growth;
                    if volume > 1e150 {
                        (log_volume, volume) = (log_volume + volume.ln(), 1.0);
                    }
                }
                (fit - log_volume - volume.ln()) / 2.0
            }),
        }
    }

    /// Adds `probability` times the tilted moments under this slab, with σ² = `variance`.
    fn add_moments(&self, cavities: &[Cavity], variance: f64, probability: f64, moments: &mut [Moments]) {
        match self {
            Self::Diagonal(shares) => {
                for ((moments, cavity), share) in moments.iter_mut().zip(cavities).zip(shares) {
                    moments.add(probability, 1.0, *cavity, variance * share);
                }
            }
            Self::RankOne { vector, .. } => {
                let cavity = Cavity::along(vector, cavities);
                for (moments, &factor) in moments.iter_mut().zip(vector) {
                    moments.add(probability, factor, cavity, variance);
                }
            }
        }
    }
}

/// The cavity of one coefficient θ: its posterior with its own prior term divided out, exp(shift·θ − precision·θ²/2).
#[derive(Clone, Copy, Default)]
pub struct Cavity {
    pub precision: f64,
    pub shift: f64,
}

impl Cavity {
    fn along(vector: &[f64], cavities: &[Self]) -> Self {
        cavities.iter().zip(vector).fold(Self::default(), |sum, (cavity, factor)| Self {
            precision: sum.precision + factor * factor * cavity.precision,
            shift: sum.shift + factor * cavity.shift,
        })
    }

    /// With a `divisor`th of the information.
    pub fn over(self, divisor: f64) -> Self {
        Self { precision: self.precision / divisor, shift: self.shift / divisor }
    }

    /// ln ∫ cavity(θ)·N(θ; 0, v) dθ = (v·shift²/(1 + v·precision) − ln(1 + v·precision))/2, for v = `variance`.
    pub fn log_factor(self, variance: f64) -> f64 {
        let growth = 1.0 + variance * self.precision;
        (variance * self.shift * self.shift / growth - growth.ln()) / 2.0
    }
}

/// Under the tilted law, which is cavity times prior: the means of θ, of θ², and of θ's prior variance.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub mean: f64,
    pub square: f64,
    pub prior_variance: f64,
}

impl Moments {
    fn add(&mut self, probability: f64, factor: f64, cavity: Cavity, prior: f64) {
        let variance = prior / (1.0 + prior * cavity.precision);
        let mean = variance * cavity.shift;
        self.mean += probability * factor * mean;
        self.square += probability * factor * factor * (mean * mean + variance);
        self.prior_variance += probability * factor * factor * prior;
    }
}

/// A block's Bayes factors against the spike, for each V and σ.
pub struct Evidence {
    /// Each slab's probability times its Bayes factors, over exp(`log_unit`).
    by_slab: Vec<BySd>,
    by_sd: BySd,
    log_unit: f64,
    scale: f64,
}

impl Evidence {
    /// `slabs` come with probabilities that add up to 1. Each σ is multiplied by `scale`.
    pub fn new(slabs: &[(f64, Slab)], cavities: &[Cavity], scale: f64) -> Self {
        let mut by_slab: Vec<BySd> = slabs.iter().map(|(_, slab)| slab.log_factors(cavities, scale)).collect();
        let log_unit = by_slab.iter().flatten().fold(0.0, |most: f64, &value| most.max(value));
        let mut by_sd = [0.0; SLAB_SDS];
        for (factors, (probability, _)) in by_slab.iter_mut().zip(slabs) {
            for (factor, sum) in factors.iter_mut().zip(&mut by_sd) {
                *factor = probability * (*factor - log_unit).exp();
                *sum += *factor;
            }
        }
        Self { by_slab, by_sd, log_unit, scale }
    }

    fn under(&self, probabilities: &BySd) -> f64 {
        self.by_sd.iter().zip(probabilities).map(|(factor, probability)| factor * probability).sum()
    }

    /// The posterior log odds that the block is present, where the spike and each σ have these `probabilities`.
    pub fn log_odds(&self, probabilities: &BySd) -> f64 {
        let present: f64 =
            self.by_sd.iter().zip(probabilities).skip(1).map(|(factor, probability)| factor * probability).sum();
        (present / probabilities[0]).ln() + self.log_unit
    }

    pub fn moments(&self, slabs: &[(f64, Slab)], cavities: &[Cavity], probabilities: &BySd) -> Vec<Moments> {
        let (total, mut moments) = (self.under(probabilities), vec![Moments::default(); cavities.len()]);
        for ((_, slab), factors) in slabs.iter().zip(&self.by_slab) {
            for place in 1..SLAB_SDS {
                let probability = factors[place] * probabilities[place] / total;
                if probability > 1e-14 {
                    slab.add_moments(cavities, (slab_sd(place) * self.scale).powi(2), probability, &mut moments);
                }
            }
        }
        moments
    }

    /// The tilted covariance of the block's coefficients. Doubt about where a step lies shows only here.
    pub fn covariance(&self, slabs: &[(f64, Slab)], cavities: &[Cavity], probabilities: &BySd) -> Array2<f64> {
        let (total, width) = (self.under(probabilities), cavities.len());
        let (mut mean, mut products) = (Array1::<f64>::zeros(width), Array2::<f64>::zeros((width, width)));
        for ((_, slab), factors) in slabs.iter().zip(&self.by_slab) {
            for place in 1..SLAB_SDS {
                let (probability, mut own) =
                    (factors[place] * probabilities[place] / total, vec![Moments::default(); width]);
                slab.add_moments(cavities, (slab_sd(place) * self.scale).powi(2), 1.0, &mut own);
                let square: f64 = own.iter().map(|own| own.square).sum();
                let product = |(row, column): (usize, usize)| match slab {
                    Slab::Diagonal(_) if row == column => own[row].square,
                    Slab::Diagonal(_) => own[row].mean * own[column].mean,
                    Slab::RankOne { vector, ramp_error } => {
                        square * (vector[row] * vector[column] + ramp_error[row] * ramp_error[column])
                    }
                };
                products.scaled_add(probability, &Array2::from_shape_fn((width, width), product));
                mean.iter_mut().zip(&own).for_each(|(mean, own)| *mean += probability * own.mean);
            }
        }
        Array2::from_shape_fn((width, width), |(row, column)| products[[row, column]] - mean[row] * mean[column])
    }
}

/// The hyperprior of one kind of block: a grid of laws for σ, each with its log weight. The log odds of inclusion and
/// the log median of σ lie on normal grids around the `guess`, with standard deviations 1.2 and 0.5.
#[derive(Clone)]
pub struct Hyperprior(Vec<(f64, BySd)>);

impl Hyperprior {
    pub fn new(kind: Kind) -> Self {
        let (probability, median) = kind.guess();
        let law = |(odds_place, sd_place): (i32, i32)| {
            let odds = probability / (1.0 - probability) * (1.2 * f64::from(odds_place)).exp();
            let median = median * (0.5 * f64::from(sd_place)).exp();
            // Student's law on the logarithm, with 5 degrees of freedom and a scale of 0.5.
            let density = |place: usize| (1.0 + (2.0 * (slab_sd(place) / median).ln()).powi(2) / 5.0).powi(-3);
            let total: f64 = (1..SLAB_SDS).map(density).sum();
            let probabilities = std::array::from_fn(
                |place| if place == 0 { 1.0 } else { odds * density(place) / total } / (1.0 + odds),
            );
            (-f64::from(odds_place.pow(2) + sd_place.pow(2)) / 2.0, probabilities)
        };
        Self((-3..=3).flat_map(|odds| (-3..=2).map(move |sd| (odds, sd))).map(law).collect())
    }

    pub fn learn(&mut self, evidence: &Evidence) {
        self.0.iter_mut().for_each(|(weight, probabilities)| *weight += evidence.under(probabilities).ln());
    }

    /// The prior of σ for one block: the hyperprior's mean, given all blocks' evidence but its `own`.
    pub fn probabilities(&self, own: Option<&Evidence>) -> BySd {
        let most = self.0.iter().fold(f64::NEG_INFINITY, |most, law| most.max(law.0));
        let mut sums = [0.0; SLAB_SDS];
        for (log_weight, probabilities) in &self.0 {
            let weight = (log_weight - most).exp() / own.map_or(1.0, |own| own.under(probabilities));
            sums.iter_mut().zip(probabilities).for_each(|(sum, probability)| *sum += weight * probability);
        }
        let total: f64 = sums.iter().sum();
        sums.map(|sum| sum / total)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_that_is_certain_keeps_the_doubt_of_its_ramp() {
        let slabs = [(1.0, Slab::rank_one(&[2.0, 0.0], &[0.0, 1.0]).unwrap())];
        let cavities = [Cavity { precision: 1e8, shift: 0.6e8 }, Cavity { precision: 1e8, shift: 0.0 }];
        let probabilities = Hyperprior::new(Kind::Spline).probabilities(None);
        let covariance = Evidence::new(&slabs, &cavities, 1.0).covariance(&slabs, &cavities, &probabilities);
        assert!(covariance[[0, 0]] < 1e-7 && (covariance[[1, 1]] - 0.3 * 0.3).abs() < 1e-6);
    }
}
