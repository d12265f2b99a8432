//! The weight K that a row gets at a query point: a product of one kernel for each covariate.

use crate::control::{Control, ROWS_BETWEEN_CHECKS};
use crate::data::sample::{Sample, Scale};
use crate::error::{require, Result};
use crate::numeric::lanes::Lanes;
use crate::numeric::{just_above, just_below};
use ndarray::ArrayView1;
use pulp::{Simd, WithSimd};
use serde::Deserialize;
use std::f64::consts::LOG2_E;

/// A weight under this share of the largest counts as 0.
pub const NEGLIGIBLE: f64 = 1e-12;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    Gaussian,
    Epanechnikov,
    Biweight,
    Triangular,
    Uniform,
    Cauchy,
}

impl Shape {
    /// The standard deviation of the kernel as a density. The Cauchy has none, and counts as the Gaussian.
    pub fn spread(self) -> f64 {
        let inverse_variance: f64 = match self {
            Self::Gaussian | Self::Cauchy => 1.0,
            Self::Epanechnikov => 5.0,
            Self::Biweight => 7.0,
            Self::Triangular => 6.0,
            Self::Uniform => 3.0,
        };
        inverse_variance.sqrt().recip()
    }

    /// The score of a row that lies on the point.
    #[inline(always)]
    pub(crate) fn highest_score(self) -> f64 {
        match self {
            Self::Gaussian => 0.0,
            _ => 1.0,
        }
    }
}

/// A covariate that is not switched off.
#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub column: usize,
    pub shape: Shape,
    scale: Scale,
    pub bandwidth: f64,
    /// What multiplies a gap: about 1/h for a number, log₂ h for a factor.
    rate: f64,
}

impl Axis {
    /// What this covariate's `gap` leaves of `score`.
    #[inline(always)]
    pub fn lowered<S: Simd>(self, score: Lanes<S>, gap: Lanes<S>) -> Lanes<S> {
        match (self.scale, self.shape == Shape::Gaussian) {
            (Scale::Numeric, true) => {
                // Were it written twice, the compiler would multiply twice.
                let scaled = gap * self.rate;
                scaled.mul_from(scaled, score)
            }
            (Scale::Numeric, false) => score * self.profile(gap),
            (Scale::Ordered, true) => score + gap.abs() * self.rate,
            (Scale::Ordered, false) => score * (gap.abs() * self.rate).exp2_above(-1000.0),
            (_, true) => gap.equals(0.0).select(score, score + self.rate),
            (_, false) => gap.equals(0.0).select(score, score * self.bandwidth),
        }
    }

    /// The weight at a gap of u bandwidths, for every shape but the Gaussian.
    #[inline(always)]
    fn profile<S: Simd>(self, gap: Lanes<S>) -> Lanes<S> {
        let (zero, one) = (gap.filled(0.0), gap.filled(1.0));
        let scaled = gap * self.rate;
        let parabola = parabola(scaled).max(zero);
        match self.shape {
            Shape::Epanechnikov => parabola,
            Shape::Biweight => parabola * parabola,
            Shape::Triangular => (one - scaled.abs()).max(zero),
            Shape::Uniform => gap.abs().above(self.bandwidth).select(zero, one),
            Shape::Cauchy | Shape::Gaussian => one / scaled.mul_add(scaled, one),
        }
    }

    /// Calls `work` with this axis, in such a way that it is compiled without branches for the commonest kinds.
    #[inline(always)]
    pub fn specialised(self, work: impl FnOnce(Self)) {
        match (self.scale, self.shape) {
            (scale @ Scale::Numeric, shape @ Shape::Gaussian) => work(Self { scale, shape, ..self }),
            (scale @ Scale::Numeric, shape @ Shape::Epanechnikov) => work(Self { scale, shape, ..self }),
            _ => work(self),
        }
    }

    /// How many bandwidths a `gap` is, or for a factor how many halvings of the weight.
    pub fn remoteness(self, gap: f64) -> f64 {
        match self.scale {
            Scale::Numeric => gap / self.bandwidth,
            Scale::Ordered => -gap * self.rate,
            Scale::Unordered | Scale::Stratum => -self.rate,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Scaling<S: Simd> {
    by: Lanes<S>,
    is_logarithm: bool,
    reciprocal: bool,
}

impl<S: Simd> Scaling<S> {
    /// Turns each of `scores` into K, scaled so that the largest at the point is 1.
    #[inline(always)]
    pub fn apply(self, scores: &mut [Lanes<S>]) {
        for score in scores.iter_mut() {
            *score = match self.is_logarithm {
                true => (*score - self.by).exp2_above(NEGLIGIBLE.log2()),
                false => self.multiply(*score),
            };
        }
        if self.reciprocal {
            for weight in scores {
                *weight = weight.above(0.0).keep(weight.filled(1.0) / *weight);
            }
        }
    }

    #[inline(always)]
    fn multiply(self, score: Lanes<S>) -> Lanes<S> {
        let weight = score * self.by;
        weight.above(just_below(NEGLIGIBLE)).keep(weight)
    }
}

/// The Epanechnikov kernel of one numeric covariate, whose weights the compiler can compute without a branch.
#[derive(Clone, Copy)]
pub(crate) struct Parabola {
    pub column: usize,
    rate: f64,
}

impl Parabola {
    #[inline(always)]
    pub fn weight<S: Simd>(self, gap: Lanes<S>, scaling: Scaling<S>) -> Lanes<S> {
        // A negative score falls to 0 with the negligible ones.
        scaling.multiply(parabola(gap * self.rate))
    }
}

/// 1 − u². It is not fused, so that every processor rounds the small weights near the window's edge alike.
#[inline(always)]
fn parabola<S: Simd>(scaled: Lanes<S>) -> Lanes<S> {
    scaled.filled(1.0) - scaled * scaled
}

/// A product kernel with its bandwidths.
#[derive(Clone)]
pub struct Kernel {
    pub(crate) shape: Shape,
    pub(crate) scales: Vec<Scale>,
    pub(crate) axes: Vec<Axis>,
    reciprocal: bool,
}

impl Kernel {
    pub fn new(shape: Shape, scales: &[Scale], bandwidths: &[f64], reciprocal: bool) -> Result<Self> {
        require(scales.len() == bandwidths.len(), "each covariate has a bandwidth")?;
        let mut axes = Vec::new();
        for (column, (&scale, &bandwidth)) in scales.iter().zip(bandwidths).enumerate() {
            let (valid, off, rate) = match scale {
                Scale::Numeric => {
                    let unit = if shape == Shape::Gaussian { (LOG2_E / 2.0).sqrt() } else { 1.0 };
                    // Rounded up, so that a row on the window's edge has no weight.
                    let rate = unit / bandwidth;
                    let rate = if rate * bandwidth < unit { just_above(rate) } else { rate };
                    (bandwidth > 0.0, f64::INFINITY, rate.min(f64::MAX))
                }
                _ => ((0.0..=1.0).contains(&bandwidth), 1.0, bandwidth.log2()),
            };
            require(valid, "a bandwidth is positive, or from 0 to 1 for a factor")?;
            if bandwidth != off {
                let scale = if bandwidth == 0.0 { Scale::Stratum } else { scale };
                axes.push(Axis { column, shape, scale, bandwidth, rate });
            }
        }
        Ok(Self { shape, scales: scales.to_vec(), axes, reciprocal })
    }

    /// The covariates that are not switched off.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        self.axes.iter().map(|axis| axis.column)
    }

    pub(crate) fn with_bandwidths(&self, bandwidths: &[f64]) -> Result<Self> {
        Self::new(self.shape, &self.scales, bandwidths, self.reciprocal)
    }

    pub(crate) fn lone_parabola(&self) -> Option<Parabola> {
        match self.axes[..] {
            [Axis { column, shape: Shape::Epanechnikov, scale: Scale::Numeric, rate, .. }] if !self.reciprocal => {
                Some(Parabola { column, rate })
            }
            _ => None,
        }
    }

    /// A score at or below which a row has no weight at a point whose highest score is at least `peak`.
    pub(crate) fn cutoff(&self, peak: f64) -> f64 {
        // Half of what is negligible, so that rounding cannot matter.
        match self.shape {
            Shape::Gaussian => peak * (1.0 + 1e-9) + (NEGLIGIBLE / 2.0).log2(),
            _ => peak * (NEGLIGIBLE / 2.0),
        }
    }

    /// The score of a row that has no weight.
    pub(crate) fn lowest_score(&self) -> f64 {
        match self.shape {
            Shape::Gaussian => f64::NEG_INFINITY,
            _ => 0.0,
        }
    }

    /// K before scaling, from the `gap` in each covariate. For the Gaussian it is log₂ K, which cannot underflow.
    #[inline(always)]
    pub(crate) fn score<S: Simd>(&self, simd: S, gap: impl Fn(usize) -> Lanes<S>) -> Lanes<S> {
        let mut score = Lanes::splat(simd, self.shape.highest_score());
        for axis in &self.axes {
            score = axis.lowered(score, gap(axis.column));
        }
        score
    }

    /// What turns scores into weights at points whose highest scores are `peak`.
    #[inline(always)]
    pub(crate) fn scaling<S: Simd>(&self, peak: Lanes<S>) -> Scaling<S> {
        let is_logarithm = self.shape == Shape::Gaussian;
        let by = match is_logarithm {
            true => peak.above(f64::NEG_INFINITY).select(peak, peak.filled(0.0)),
            false => peak.above(f64::MIN_POSITIVE).select(peak.filled(1.0) / peak, peak.filled(0.0)),
        };
        Scaling { by, is_logarithm, reciprocal: self.reciprocal }
    }

    /// K for each of `rows` rows at one point.
    pub(crate) fn weights(
        &self,
        columns: &[&[f64]],
        rows: usize,
        point: ArrayView1<f64>,
        control: &Control,
    ) -> Result<Vec<f64>> {
        control.arch.dispatch(Weights { kernel: self, columns, rows, point, control })
    }
}

/// A kernel, and the rows that it weights.
#[derive(Clone, Copy)]
pub struct WeightedRows<'a> {
    pub kernel: &'a Kernel,
    pub sample: &'a Sample<'a>,
    /// Each row's share of an event at its exit. `None` for intervals.
    pub shares: Option<&'a [f64]>,
}

struct Weights<'a, 'p> {
    kernel: &'a Kernel,
    columns: &'a [&'a [f64]],
    rows: usize,
    point: ArrayView1<'p, f64>,
    control: &'a Control,
}

impl WithSimd for Weights<'_, '_> {
    type Output = Result<Vec<f64>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { kernel, columns, rows, point, control } = self;
        const { assert!(ROWS_BETWEEN_CHECKS % Lanes::<S>::WIDTH == 0) };
        let mut weights = vec![0.0; rows];
        let mut peak = Lanes::splat(simd, kernel.lowest_score());
        for first in (0..rows).step_by(Lanes::<S>::WIDTH) {
            control.check_at(first)?;
            let score = kernel.score(
                simd,
                #[inline(always)]
                |column| Lanes::load(simd, &columns[column][first..]) - point[column],
            );
            peak = peak.max(score);
            score.store(&mut weights[first..]);
        }
        let scaling = kernel.scaling(Lanes::splat(simd, peak.extent().1));
        for block in weights.chunks_mut(Lanes::<S>::WIDTH) {
            let mut lanes = [Lanes::load(simd, block)];
            scaling.apply(&mut lanes);
            lanes[0].store(block);
        }
        Ok(weights)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    fn assert_weights(shape: Shape, scale: Scale, bandwidth: f64, values: [f64; 3], expected: [f64; 3]) {
        let kernel = Kernel::new(shape, &[scale], &[bandwidth], false).unwrap();
        for control in [Control::new(true), Control::new(false)] {
            let weights = kernel.weights(&[&values], 3, array![0.0].view(), &control).unwrap();
            for (weight, expected) in weights.iter().zip(expected) {
                assert!((weight - expected).abs() <= 1e-13 * expected, "{shape:?}: {weights:?}");
            }
        }
    }

    #[test]
    fn every_shape_has_its_formula() {
        let check = |shape, expected| assert_weights(shape, Scale::Numeric, 2.0, [0.0, -1.0, 2.0], expected);
        check(Shape::Gaussian, [1.0, (-0.125_f64).exp(), (-0.5_f64).exp()]);
        check(Shape::Epanechnikov, [1.0, 0.75, 0.0]);
        check(Shape::Biweight, [1.0, 0.5625, 0.0]);
        check(Shape::Triangular, [1.0, 0.5, 0.0]);
        check(Shape::Uniform, [1.0, 1.0, 1.0]);
        check(Shape::Cauchy, [1.0, 0.8, 0.5]);
    }

    #[test]
    fn factors_count_levels_or_steps() {
        for shape in [Shape::Gaussian, Shape::Uniform] {
            assert_weights(shape, Scale::Unordered, 0.3, [0.0, 1.0, 2.0], [1.0, 0.3, 0.3]);
            assert_weights(shape, Scale::Ordered, 0.3, [0.0, 1.0, 2.0], [1.0, 0.3, 0.09]);
            assert_weights(shape, Scale::Ordered, 0.0, [0.0, 1.0, 2.0], [1.0, 0.0, 0.0]);
            assert_weights(shape, Scale::Stratum, 0.0, [1.0, 1.0, 2.0], [0.0; 3]);
        }
    }

    #[test]
    fn a_far_point_keeps_its_nearest_row() {
        assert_weights(Shape::Gaussian, Scale::Numeric, 1.0, [500.0, 501.0, 900.0], [1.0, 0.0, 0.0]);
    }
}
