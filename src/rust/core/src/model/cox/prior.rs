//! The prior of a block: nothing at all, or a normal law of unknown size.
//!
//! How often the blocks of one kind are present, and how large they then are, is learnt from all of them together.
//! Everything is a sum over small grids, so nothing here is iterated.

use super::design::{Block, Part};
use ndarray::{Array1, Array2};

/// The standard deviations that a block's effect may have double from `SMALLEST_SIZE` on. Place 0 is no effect.
const SIZES: usize = 13;
const SMALLEST_SIZE: f64 = 0.0025;

/// A number for each size.
pub type BySize = [f64; SIZES];

fn size(place: usize) -> f64 {
    if place == 0 {
        0.0
    } else {
        SMALLEST_SIZE * f64::from(1 << (place - 1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Line,
    Bend,
    Drift,
    SecondDrift,
    DriftingBend,
    Pair,
    CurvedPair,
    /// All effects drift together, or level off together.
    Common,
    /// A covariate changes the strength of all effects.
    Modifier,
}

pub const KINDS: [Kind; 9] = [
    Kind::Line,
    Kind::Bend,
    Kind::Drift,
    Kind::SecondDrift,
    Kind::DriftingBend,
    Kind::Pair,
    Kind::CurvedPair,
    Kind::Common,
    Kind::Modifier,
];

impl Kind {
    /// `None` for the ordinary terms, which have no prior.
    pub fn of(block: Block) -> Option<Self> {
        Some(match (block.part, block.partner, block.shape) {
            (Part::Ordinary, ..) => return None,
            (Part::Index, None | Some(Part::Index), _) => Self::Common,
            (_, Some(Part::Index), _) => Self::Modifier,
            (Part::Line(_), Some(Part::Line(_)), _) => Self::Pair,
            (_, Some(_), _) => Self::CurvedPair,
            (Part::Bend(_), None, 0) => Self::Bend,
            (Part::Bend(_), None, _) => Self::DriftingBend,
            (_, None, 0) => Self::Line,
            (_, None, 1) => Self::Drift,
            (_, None, _) => Self::SecondDrift,
        })
    }

    /// The chance that a block is present, and its median size if so, before any data.
    fn guess(self) -> (f64, f64) {
        match self {
            Self::Line => (0.85, 0.25),
            Self::Bend => (0.45, 0.24),
            Self::Drift => (0.4, 0.12),
            Self::SecondDrift => (0.2, 0.05),
            Self::DriftingBend => (0.2, 0.05),
            Self::Pair => (0.2, 0.1),
            Self::CurvedPair => (0.05, 0.08),
            Self::Common => (0.6, 0.08),
            Self::Modifier => (0.2, 0.05),
        }
    }
}

/// The covariance of a block's coefficients at size 1.
#[derive(Clone)]
pub enum Form {
    /// Independent, with these variances.
    Spread(Vec<f64>),
    /// A multiple of `vector`. For each unit of it, the truth differs from it by a standard normal multiple of `blur`.
    Direction { vector: Vec<f64>, blur: Vec<f64> },
}

impl Form {
    /// With the variances scaled to add up to 1.
    pub fn spread(variances: impl Iterator<Item = f64> + Clone) -> Self {
        let total: f64 = variances.clone().sum();
        Self::Spread(variances.map(|variance| variance / total).collect())
    }

    /// With the vector scaled to length 1, if it has one.
    pub fn direction(vector: &[f64], blur: &[f64]) -> Option<Self> {
        let length = vector.iter().map(|value| value * value).sum::<f64>().sqrt();
        let scaled = |values: &[f64]| values.iter().map(|value| value / length).collect();
        (length > 1e-6).then(|| Self::Direction { vector: scaled(vector), blur: scaled(blur) })
    }

    /// The log Bayes factor against no effect, at each size times `scale`.
    fn log_factors(&self, signals: &[Signal], scale: f64) -> BySize {
        let variance = |place: usize| (size(place) * scale).powi(2);
        match self {
            Self::Direction { vector, .. } => {
                let signal = Signal::along(vector, signals);
                std::array::from_fn(|place| signal.log_factor(variance(place)))
            }
            Self::Spread(shares) => std::array::from_fn(|place| {
                let (mut fit, mut log_volume, mut volume) = (0.0, 0.0, 1.0);
                for (signal, share) in signals.iter().zip(shares) {
                    let prior = variance(place) * share;
                    let growth = 1.0 + prior * signal.precision;
                    fit += prior * signal.shift * signal.shift / growth;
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

    /// Adds `chance` times the moments that follow from this form with this `variance`.
    fn add_moments(&self, signals: &[Signal], variance: f64, chance: f64, moments: &mut [Moments]) {
        match self {
            Self::Spread(shares) => {
                for ((moments, signal), share) in moments.iter_mut().zip(signals).zip(shares) {
                    moments.add(chance, 1.0, *signal, variance * share);
                }
            }
            Self::Direction { vector, .. } => {
                let signal = Signal::along(vector, signals);
                moments.iter_mut().zip(vector).for_each(|(moments, &part)| moments.add(chance, part, signal, variance));
            }
        }
    }
}

/// What the data and the other blocks say of one coefficient θ: a likelihood exp(shift·θ − precision·θ²/2).
#[derive(Clone, Copy, Default)]
pub struct Signal {
    pub precision: f64,
    pub shift: f64,
}

impl Signal {
    fn along(vector: &[f64], signals: &[Self]) -> Self {
        signals.iter().zip(vector).fold(Self::default(), |sum, (signal, part)| Self {
            precision: sum.precision + part * part * signal.precision,
            shift: sum.shift + part * signal.shift,
        })
    }

    /// With a `divisor`th of the information.
    pub fn over(self, divisor: f64) -> Self {
        Self { precision: self.precision / divisor, shift: self.shift / divisor }
    }

    pub fn log_factor(self, variance: f64) -> f64 {
        let growth = 1.0 + variance * self.precision;
        (variance * self.shift * self.shift / growth - growth.ln()) / 2.0
    }
}

/// Posterior means of a coefficient, of its square, and of its prior variance.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub mean: f64,
    pub square: f64,
    pub prior_variance: f64,
}

impl Moments {
    fn add(&mut self, chance: f64, factor: f64, signal: Signal, prior: f64) {
        let variance = prior / (1.0 + prior * signal.precision);
        let mean = variance * signal.shift;
        self.mean += chance * factor * mean;
        self.square += chance * factor * factor * (mean * mean + variance);
        self.prior_variance += chance * factor * factor * prior;
    }
}

/// How well each form and size of a block explains its signals.
pub struct Evidence {
    /// Each form's chance times its Bayes factors, over exp(`log_unit`).
    by_form: Vec<BySize>,
    by_size: BySize,
    log_unit: f64,
    scale: f64,
}

impl Evidence {
    /// `forms` come with chances that add up to 1. All sizes are multiplied by `scale`.
    pub fn new(forms: &[(f64, Form)], signals: &[Signal], scale: f64) -> Self {
        let mut by_form: Vec<BySize> = forms.iter().map(|(_, form)| form.log_factors(signals, scale)).collect();
        let log_unit = by_form.iter().flatten().fold(0.0, |most: f64, &value| most.max(value));
        let mut by_size = [0.0; SIZES];
        for (factors, (chance, _)) in by_form.iter_mut().zip(forms) {
            for (factor, sum) in factors.iter_mut().zip(&mut by_size) {
                *factor = chance * (*factor - log_unit).exp();
                *sum += *factor;
            }
        }
        Self { by_form, by_size, log_unit, scale }
    }

    fn under(&self, chances: &BySize) -> f64 {
        self.by_size.iter().zip(chances).map(|(factor, chance)| factor * chance).sum()
    }

    /// The posterior log odds that the block is present, where the sizes have these `chances`.
    pub fn log_odds(&self, chances: &BySize) -> f64 {
        let present: f64 = self.by_size.iter().zip(chances).skip(1).map(|(factor, chance)| factor * chance).sum();
        (present / chances[0]).ln() + self.log_unit
    }

    pub fn moments(&self, forms: &[(f64, Form)], signals: &[Signal], chances: &BySize) -> Vec<Moments> {
        let (total, mut moments) = (self.under(chances), vec![Moments::default(); signals.len()]);
        for ((_, form), factors) in forms.iter().zip(&self.by_form) {
            for place in 1..SIZES {
                let chance = factors[place] * chances[place] / total;
                if chance > 1e-14 {
                    form.add_moments(signals, (size(place) * self.scale).powi(2), chance, &mut moments);
                }
            }
        }
        moments
    }

    /// The posterior covariance of the block's coefficients. Doubt about where a step lies shows only here.
    pub fn covariance(&self, forms: &[(f64, Form)], signals: &[Signal], chances: &BySize) -> Array2<f64> {
        let (total, width) = (self.under(chances), signals.len());
        let (mut mean, mut products) = (Array1::<f64>::zeros(width), Array2::<f64>::zeros((width, width)));
        for ((_, form), factors) in forms.iter().zip(&self.by_form) {
            for place in 1..SIZES {
                let (chance, mut own) = (factors[place] * chances[place] / total, vec![Moments::default(); width]);
                form.add_moments(signals, (size(place) * self.scale).powi(2), 1.0, &mut own);
                let square: f64 = own.iter().map(|own| own.square).sum();
                let product = |(row, column): (usize, usize)| match form {
                    Form::Spread(_) if row == column => own[row].square,
                    Form::Spread(_) => own[row].mean * own[column].mean,
                    Form::Direction { vector, blur } => {
                        square * (vector[row] * vector[column] + blur[row] * blur[column])
                    }
                };
                products.scaled_add(chance, &Array2::from_shape_fn((width, width), product));
                mean.iter_mut().zip(&own).for_each(|(mean, own)| *mean += chance * own.mean);
            }
        }
        Array2::from_shape_fn((width, width), |(row, column)| products[[row, column]] - mean[row] * mean[column])
    }
}

/// What is believed of the blocks of one kind: a grid of laws for their sizes, each with its log weight.
#[derive(Clone)]
pub struct Belief(Vec<(f64, BySize)>);

impl Belief {
    pub fn new(kind: Kind) -> Self {
        let (chance, median) = kind.guess();
        let law = |(odds_place, size_place): (i32, i32)| {
            let odds = chance / (1.0 - chance) * (1.2 * f64::from(odds_place)).exp();
            let median = median * (0.5 * f64::from(size_place)).exp();
            // Student's law on the logarithm, with 5 degrees of freedom and a scale of 0.5.
            let density = |place: usize| (1.0 + (2.0 * (size(place) / median).ln()).powi(2) / 5.0).powi(-3);
            let total: f64 = (1..SIZES).map(density).sum();
            let chances = std::array::from_fn(
                |place| if place == 0 { 1.0 } else { odds * density(place) / total } / (1.0 + odds),
            );
            (-f64::from(odds_place.pow(2) + size_place.pow(2)) / 2.0, chances)
        };
        Self((-3..=3).flat_map(|odds| (-3..=2).map(move |size| (odds, size))).map(law).collect())
    }

    pub fn learn(&mut self, evidence: &Evidence) {
        self.0.iter_mut().for_each(|(weight, chances)| *weight += evidence.under(chances).ln());
    }

    /// The chance of each size for a block, from all that was learnt but its `own` evidence.
    pub fn chances(&self, own: Option<&Evidence>) -> BySize {
        let most = self.0.iter().fold(f64::NEG_INFINITY, |most, law| most.max(law.0));
        let mut sums = [0.0; SIZES];
        for (log_weight, chances) in &self.0 {
            let weight = (log_weight - most).exp() / own.map_or(1.0, |own| own.under(chances));
            sums.iter_mut().zip(chances).for_each(|(sum, chance)| *sum += weight * chance);
        }
        let total: f64 = sums.iter().sum();
        sums.map(|sum| sum / total)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_posterior_mean_equals_a_direct_integral() {
        let (signal, forms) = (Signal { precision: 50.0, shift: 15.0 }, [(1.0, Form::Spread(vec![1.0]))]);
        let chances = Belief::new(Kind::Bend).chances(None);
        let moments = Evidence::new(&forms, &[signal], 1.0).moments(&forms, &[signal], &chances);
        let (mut total, mut sum) = (chances[0], 0.0);
        for value in (-20_000..20_000).map(|step| f64::from(step) * 1e-4) {
            let normal = |place: usize| {
                (-0.5 * (value / size(place)).powi(2)).exp() / size(place) / std::f64::consts::TAU.sqrt()
            };
            let prior: f64 = (1..SIZES).map(|place| chances[place] * normal(place)).sum();
            let mass = 1e-4 * prior * (signal.shift * value - signal.precision * value * value / 2.0).exp();
            (total, sum) = (total + mass, sum + mass * value);
        }
        assert!((moments[0].mean - sum / total).abs() < 1e-9);
    }

    #[test]
    fn a_step_that_is_certain_keeps_the_doubt_of_its_blur() {
        let forms = [(1.0, Form::direction(&[2.0, 0.0], &[0.0, 1.0]).unwrap())];
        let signals = [Signal { precision: 1e8, shift: 0.6e8 }, Signal { precision: 1e8, shift: 0.0 }];
        let chances = Belief::new(Kind::Bend).chances(None);
        let covariance = Evidence::new(&forms, &signals, 1.0).covariance(&forms, &signals, &chances);
        assert!(covariance[[0, 0]] < 1e-7 && (covariance[[1, 1]] - 0.3 * 0.3).abs() < 1e-6);
    }
}
