//! The spike-and-slab prior of a block: with some probability its coefficients θ are 0, and else θ ~ N(0, σ²·V).
//!
//! The slab's standard deviation σ and its covariance V are both mixtures over small grids, so nothing here is
//! iterated.

use crate::numeric::linalg::dot;
use ndarray::{Array1, Array2, ArrayView1};

/// σ doubles from `MIN_SLAB_SD` on. Place 0 is the spike.
pub const SLAB_SDS: usize = 13;
const MIN_SLAB_SD: f64 = 0.0025;

/// A number for the spike, and for each σ.
pub type BySd = [f64; SLAB_SDS];

pub fn slab_sd(place: usize) -> f64 {
    if place == 0 {
        0.0
    } else {
        MIN_SLAB_SD * f64::from(1 << (place - 1))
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
    /// Independent with variance 1, but for a `share` of the coefficients, which have `OUTLIER_VARIANCE` whatever σ is.
    Contaminated { share: f64 },
}

const OUTLIER_VARIANCE: f64 = 1.0;

impl Slab {
    /// With the variances scaled to add up to 1.
    pub fn diagonal(variances: impl Iterator<Item = f64> + Clone) -> Self {
        let total: f64 = variances.clone().sum();
        Self::Diagonal(variances.map(|variance| variance / total).collect())
    }

    /// With the vector multiplied by `factor`.
    pub fn rank_one(vector: &[f64], ramp_error: &[f64], factor: f64) -> Self {
        let scaled = |values: &[f64]| values.iter().map(|value| value * factor).collect();
        Self::RankOne { vector: scaled(vector), ramp_error: scaled(ramp_error) }
    }

    /// With the vector scaled to length 1, if it has one.
    pub fn along(vector: &[f64]) -> Option<Self> {
        let length = vector.iter().map(|value| value * value).sum::<f64>().sqrt();
        (length > 1e-6).then(|| Self::rank_one(vector, &vec![0.0; vector.len()], 1.0 / length))
    }

    /// The log Bayes factor against the spike, at each σ times `scale`: the sum of `Cavity::log_factor`.
    fn log_factors(&self, cavities: &[Cavity], scale: f64) -> BySd {
        let variance = |place: usize| (slab_sd(place) * scale).powi(2);
        match self {
            Self::RankOne { vector, .. } => {
                let cavity = Cavity::along(vector, cavities);
                std::array::from_fn(|place| cavity.log_factor(variance(place)))
            }
            &Self::Contaminated { share } => std::array::from_fn(|place| match place {
                0 => 0.0,
                _ => cavities.iter().map(|cavity| cavity.contaminated(variance(place), share).0).sum(),
            }),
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
            &Self::Contaminated { share } => {
                for (moments, &cavity) in moments.iter_mut().zip(cavities) {
                    let outlying = cavity.contaminated(variance, share).1;
                    moments.add(probability * (1.0 - outlying), 1.0, cavity, variance);
                    moments.add(probability * outlying, 1.0, cavity, variance + OUTLIER_VARIANCE);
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

    /// The same where a `share` of the prior is of outliers, and the probability that this coefficient is one.
    fn contaminated(self, variance: f64, share: f64) -> (f64, f64) {
        let usual = (1.0 - share).ln() + self.log_factor(variance);
        let outlying = share.ln() + self.log_factor(variance + OUTLIER_VARIANCE);
        let total = usual.max(outlying) + (-(usual - outlying).abs()).exp().ln_1p();
        (total, (outlying - total).exp())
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

    pub fn under(&self, probabilities: &BySd) -> f64 {
        self.by_sd.iter().zip(probabilities).map(|(factor, probability)| factor * probability).sum()
    }

    /// The posterior log odds that the block is present, where the spike and each σ have these `probabilities`.
    pub fn log_odds(&self, probabilities: &BySd) -> f64 {
        let present: f64 =
            self.by_sd.iter().zip(probabilities).skip(1).map(|(factor, probability)| factor * probability).sum();
        (present / probabilities[0]).ln() + self.log_unit
    }

    /// That, less the prior log odds.
    pub fn log_factor(&self, probabilities: &BySd) -> f64 {
        self.log_odds(probabilities) - (probabilities[1..].iter().sum::<f64>() / probabilities[0]).ln()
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

    /// The tilted mean of (θ − θ̂)·(θ − θ̂)ᵀ, for this `estimate` θ̂. Doubt about where a step lies shows only here.
    pub fn squared_error(
        &self,
        slabs: &[(f64, Slab)],
        cavities: &[Cavity],
        probabilities: &BySd,
        estimate: ArrayView1<f64>,
    ) -> Array2<f64> {
        let (total, width) = (self.under(probabilities), cavities.len());
        let (mut mean, mut products) = (Array1::<f64>::zeros(width), Array2::<f64>::zeros((width, width)));
        for ((_, slab), factors) in slabs.iter().zip(&self.by_slab) {
            let squared_length = match slab {
                Slab::RankOne { vector, .. } => dot(vector, vector).max(f64::MIN_POSITIVE),
                _ => 1.0,
            };
            for place in (1..SLAB_SDS).filter(|&place| probabilities[place] > 0.0) {
                let (probability, mut own) =
                    (factors[place] * probabilities[place] / total, vec![Moments::default(); width]);
                slab.add_moments(cavities, (slab_sd(place) * self.scale).powi(2), 1.0, &mut own);
                // Of a slab of rank one, the mean square of the multiple of its vector.
                let square = own.iter().map(|own| own.square).sum::<f64>() / squared_length;
                let product = |(row, column): (usize, usize)| match slab {
                    Slab::RankOne { vector, ramp_error } => {
                        square * (vector[row] * vector[column] + ramp_error[row] * ramp_error[column])
                    }
                    _ if row == column => own[row].square,
                    _ => own[row].mean * own[column].mean,
                };
                products.scaled_add(probability, &Array2::from_shape_fn((width, width), product));
                mean.iter_mut().zip(&own).for_each(|(mean, own)| *mean += probability * own.mean);
            }
        }
        let bias = &mean - &estimate;
        let error = |(row, column)| products[[row, column]] - mean[row] * mean[column] + bias[row] * bias[column];
        Array2::from_shape_fn((width, width), error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_that_is_certain_keeps_the_doubt_of_its_ramp() {
        let slabs = [(1.0, Slab::rank_one(&[2.0, 0.0], &[0.0, 1.0], 1.0))];
        let cavities = [Cavity { precision: 1e8, shift: 0.6e8 }, Cavity { precision: 1e8, shift: 0.0 }];
        let probabilities = [1.0 / SLAB_SDS as f64; SLAB_SDS];
        let covariance = Evidence::new(&slabs, &cavities, 1.0).squared_error(
            &slabs,
            &cavities,
            &probabilities,
            ndarray::aview1(&[0.6, 0.0]),
        );
        assert!(covariance[[0, 0]] < 1e-7 && (covariance[[1, 1]] - 0.3 * 0.3).abs() < 1e-6);
    }
}
