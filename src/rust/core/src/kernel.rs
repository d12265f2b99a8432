//! The weight K that a row gets at a query point.

use crate::control::{Control, ROWS_BETWEEN_CHECKS};
use crate::error::{require, Result};
use crate::lanes::Lanes;
use ndarray::ArrayView1;
use pulp::{Simd, WithSimd};
use std::f64::consts::LOG2_E;

/// A weight under this share of the largest counts as 0.
pub const NEGLIGIBLE: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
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

    fn is_compact(self) -> bool {
        !matches!(self, Self::Gaussian | Self::Cauchy)
    }
}

/// What a covariate's values mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Numeric,
    Unordered,
    Ordered,
    /// A factor whose bandwidth is always 0.
    Stratum,
}

/// A covariate that is not switched off.
#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub column: usize,
    scale: Scale,
    pub bandwidth: f64,
    /// What multiplies a gap: about 1/h for a number, log₂ h for a factor.
    rate: f64,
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
                    (bandwidth > 0.0, f64::INFINITY, (unit / bandwidth).min(f64::MAX))
                }
                _ => ((0.0..=1.0).contains(&bandwidth), 1.0, bandwidth.log2()),
            };
            require(valid, "a bandwidth is positive, or from 0 to 1 for a factor")?;
            if bandwidth != off {
                let scale = if bandwidth == 0.0 { Scale::Stratum } else { scale };
                axes.push(Axis { column, scale, bandwidth, rate });
            }
        }
        Ok(Self { shape, scales: scales.to_vec(), axes, reciprocal })
    }

    pub(crate) fn with_bandwidths(&self, bandwidths: &[f64]) -> Result<Self> {
        Self::new(self.shape, &self.scales, bandwidths, self.reciprocal)
    }

    /// The gap along `axis` beyond which a row has no weight, if there is one.
    pub(crate) fn reach(&self, axis: &Axis) -> Option<f64> {
        let bounded = axis.scale == Scale::Stratum || (axis.scale == Scale::Numeric && self.shape.is_compact());
        bounded.then_some(axis.bandwidth)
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
        let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
        if self.shape == Shape::Gaussian {
            let mut distance = zero;
            for axis in &self.axes {
                let gap = gap(axis.column);
                distance = match axis.scale {
                    Scale::Numeric => (gap * axis.rate).mul_add(gap * axis.rate, distance),
                    Scale::Ordered => distance - gap.abs() * axis.rate,
                    Scale::Unordered | Scale::Stratum => gap.equals(0.0).select(distance, distance - axis.rate),
                };
            }
            return zero - distance;
        }
        let mut product = one;
        for axis in &self.axes {
            let gap = gap(axis.column).abs();
            product = product
                * match axis.scale {
                    Scale::Numeric => self.profile(gap, axis),
                    Scale::Ordered => (gap * axis.rate).exp2(),
                    Scale::Unordered | Scale::Stratum => gap.equals(0.0).select(one, one.filled(axis.bandwidth)),
                };
        }
        product
    }

    /// k(u) for every shape but the Gaussian.
    #[inline(always)]
    fn profile<S: Simd>(&self, gap: Lanes<S>, axis: &Axis) -> Lanes<S> {
        let (zero, one) = (gap.filled(0.0), gap.filled(1.0));
        // 1 − |u|, in a form that is exactly 0 on the window's edge.
        let inside = (gap.filled(axis.bandwidth) - gap).max(zero) * axis.rate;
        let parabola = inside * (gap.filled(2.0) - inside);
        match self.shape {
            Shape::Epanechnikov => parabola,
            Shape::Biweight => parabola * parabola,
            Shape::Triangular => inside,
            Shape::Uniform => gap.above(axis.bandwidth).select(zero, one),
            Shape::Cauchy | Shape::Gaussian => one / (gap * axis.rate).mul_add(gap * axis.rate, one),
        }
    }

    /// What `weight` needs to know of the highest score at each point.
    #[inline(always)]
    pub(crate) fn scaling<S: Simd>(&self, peak: Lanes<S>) -> Lanes<S> {
        match self.shape {
            Shape::Gaussian => peak.above(f64::NEG_INFINITY).select(peak, peak.filled(0.0)),
            _ => peak.above(f64::MIN_POSITIVE).select(peak.filled(1.0) / peak, peak.filled(0.0)),
        }
    }

    /// K, scaled so that the largest at the point is 1.
    #[inline(always)]
    pub(crate) fn weight<S: Simd>(&self, score: Lanes<S>, scaling: Lanes<S>) -> Lanes<S> {
        let weight = match self.shape {
            Shape::Gaussian => (score - scaling).exp2(),
            _ => score * scaling,
        };
        let counts = weight.above(NEGLIGIBLE.next_down());
        counts.select(if self.reciprocal { weight.filled(1.0) / weight } else { weight }, weight.filled(0.0))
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
        const { assert!(ROWS_BETWEEN_CHECKS.is_multiple_of(Lanes::<S>::WIDTH)) };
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
        let peak = peak.to_array()[..Lanes::<S>::WIDTH].iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let scaling = kernel.scaling(Lanes::splat(simd, peak));
        for block in weights.chunks_mut(Lanes::<S>::WIDTH) {
            kernel.weight(Lanes::load(simd, block), scaling).store(block);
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
