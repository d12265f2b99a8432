//! The difference or the ratio of two standardised means, and whether it is the same in several subgroups.
//!
//! A limit of p₁ − ρ·p₀ joins the two means' own margins, as in Newcombe (1998). The limits of a ratio are the ρ at
//! which those are 0, as in Fieller's method, and the p-value is the level at which a limit meets no difference.

use super::limits::{Reference, Share};
use super::pooling::pool_means;
use super::Means;
use crate::error::{require, Result};
use crate::numeric::linalg::Cholesky;
use ndarray::{Array1, Array2};
use statrs::distribution::{ChiSquared, ContinuousCDF};

const BISECTIONS: usize = 50;
/// A ratio's limit beyond exp of this is infinite, or 0.
const LARGEST_LOG_RATIO: f64 = 40.0;

#[derive(Clone, Copy)]
pub struct Comparison<'a> {
    pub arm_count: usize,
    /// The most that a mean can be at each time.
    pub bounds: &'a [f64],
    pub is_ratio: bool,
    pub level: f64,
    /// For each subgroup, the number of the partition that it is a part of.
    pub partitions: &'a [f64],
}

pub struct Contrast {
    pub estimate: f64,
    pub error: f64,
    pub lower: f64,
    pub upper: f64,
    pub p_value: f64,
    /// Over the subgroups of its partition. NaN if there is one.
    pub p_heterogeneity: f64,
}

struct Pair {
    own: Share,
    reference: Share,
    covariance: f64,
}

impl Pair {
    fn variance(&self, ratio: f64) -> f64 {
        (self.own.variance + ratio * ratio * self.reference.variance - 2.0 * ratio * self.covariance).max(0.0)
    }

    /// The margin of p₁ − ρ·p₀ as a function of ρ. The means' correlation narrows it as it does the variance.
    fn margin(&self, deviate: f64, is_upper: bool) -> impl Fn(f64) -> f64 + '_ {
        let margins = (self.own.margin(deviate, is_upper), self.reference.margin(deviate, !is_upper));
        move |ratio| {
            let apart = self.own.variance + ratio * ratio * self.reference.variance;
            margins.0.hypot(ratio * margins.1) * if apart > 0.0 { (self.variance(ratio) / apart).sqrt() } else { 1.0 }
        }
    }

    fn ratio_limit(&self, deviate: f64, is_upper: bool) -> f64 {
        let (margin, side) = (self.margin(deviate, is_upper), if is_upper { 1.0 } else { -1.0 });
        let is_inside = |log_ratio: f64| {
            let ratio = (side * log_ratio).exp();
            side * (ratio * self.reference.estimate - self.own.estimate) <= margin(ratio)
        };
        let centre = (side * (self.own.estimate / self.reference.estimate).ln()).max(-LARGEST_LOG_RATIO);
        match centre >= LARGEST_LOG_RATIO || is_inside(LARGEST_LOG_RATIO) {
            true => (side * f64::INFINITY).exp(),
            false => (side * bisect(centre, LARGEST_LOG_RATIO, is_inside)).exp(),
        }
    }

    /// The normal deviate at which a limit of the difference is 0.
    fn deviate(&self) -> f64 {
        let gap = self.own.estimate - self.reference.estimate;
        let excludes = |deviate: f64| self.margin(deviate, gap < 0.0)(1.0) < gap.abs();
        if excludes(0.0) {
            bisect(0.0, 40.0, excludes)
        } else {
            0.0 * gap
        }
    }
}

/// Where `holds` ceases to, between `low` and `high`.
fn bisect(mut low: f64, mut high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..BISECTIONS {
        let middle = low.midpoint(high);
        (low, high) = if holds(middle) { (middle, high) } else { (low, middle) };
    }
    low
}

impl Comparison<'_> {
    /// Each later arm against the first, pooled over the `imputations`: by subgroup, then arm, then time.
    pub fn contrasts(&self, imputations: &[Means]) -> Result<Vec<Contrast>> {
        let groups = self.arm_count * self.partitions.len();
        let is_whole = |own: &Means| own.covariances.dim() == (groups * groups, self.bounds.len());
        require(imputations.iter().all(is_whole), "each two means have a covariance")?;
        let means = pool_means(imputations)?.over(self.bounds);
        let cells = ndarray::indices((self.partitions.len(), self.arm_count - 1, self.bounds.len())).into_iter();
        Ok(cells.map(|(subgroup, arm, time)| self.contrast(imputations, &means, subgroup, arm + 1, time)).collect())
    }

    fn contrast(&self, imputations: &[Means], means: &Means, subgroup: usize, arm: usize, time: usize) -> Contrast {
        let (first, own) = (subgroup * self.arm_count, subgroup * self.arm_count + arm);
        let share = |group: usize| Share::of(means, group, time);
        let pair = Pair { own: share(own), reference: share(first), covariance: means.covariance(first, own, time) };
        let reference = Reference::new(degrees_of_freedom(imputations, first, own, time));
        let (deviate, bound) = (reference.deviate(self.level), self.bounds[time]);
        let (gap, ratio) = (pair.own.estimate - pair.reference.estimate, pair.own.estimate / pair.reference.estimate);
        let [estimate, error, lower, upper] = if self.is_ratio {
            let error = pair.variance(ratio).sqrt() / pair.reference.estimate;
            [ratio, error, pair.ratio_limit(deviate, false), pair.ratio_limit(deviate, true)]
        } else {
            let (lower, upper) = (gap - pair.margin(deviate, false)(1.0), gap + pair.margin(deviate, true)(1.0));
            [gap, pair.variance(1.0).sqrt(), lower.max(-1.0), upper.min(1.0)].map(|share| share * bound)
        };
        let (p_value, p_heterogeneity) =
            (reference.p_value(pair.deviate()), self.heterogeneity(means, subgroup, arm, time));
        Contrast { estimate, error, lower, upper, p_value, p_heterogeneity }
    }

    /// Wald's test that an arm's contrast is the same in all subgroups of one partition.
    fn heterogeneity(&self, means: &Means, subgroup: usize, arm: usize, time: usize) -> f64 {
        let parts = (0..self.partitions.len()).filter(|&part| self.partitions[part] == self.partitions[subgroup]);
        let groups: Vec<usize> = parts.flat_map(|part| [0, arm].map(|own| part * self.arm_count + own)).collect();
        // An arm without events would have no variance, and no logarithm.
        let (shares, variances): (Vec<f64>, Vec<f64>) =
            groups.iter().map(|&group| Share::of(means, group, time).steadied()).unzip();
        let slope = |place: usize| if self.is_ratio { shares[place].recip() } else { 1.0 };
        let covariance = Array2::from_shape_fn((groups.len(), groups.len()), |(row, column)| {
            let own = |place: usize| means.variances[[groups[place], time]];
            let correlation = means.covariance(groups[row], groups[column], time) / (own(row) * own(column)).sqrt();
            let correlation = if correlation.is_finite() { correlation } else { f64::from(row == column) };
            correlation * (variances[row] * variances[column]).sqrt() * slope(row) * slope(column)
        });
        let contrasts = Array2::from_shape_fn((groups.len() / 2 - 1, groups.len()), |(row, column)| {
            [-1.0, 1.0][column % 2] * (f64::from(column / 2 == row + 1) - f64::from(column / 2 == 0))
        });
        let value =
            |place: usize| if self.is_ratio { shares[place].ln() } else { means.estimates[[groups[place], time]] };
        let gaps = contrasts.dot(&Array1::from_shape_fn(groups.len(), value));
        let factor = Cholesky::new(contrasts.dot(&covariance).dot(&contrasts.t()).view(), 1e-10);
        let (statistic, rank) =
            (gaps.dot(&factor.solve(gaps.view())), factor.kept().iter().filter(|&&kept| kept).count());
        ChiSquared::new(rank as f64).ok().filter(|_| statistic.is_finite()).map_or(f64::NAN, |law| law.sf(statistic))
    }
}

/// Of the difference of two groups: Welch's for clusters, and then Barnard and Rubin's for imputations.
fn degrees_of_freedom(imputations: &[Means], first: usize, second: usize, time: usize) -> f64 {
    let difference = |own: &Means| {
        let variance = own.variances[[first, time]] + own.variances[[second, time]];
        (
            own.estimates[[second, time]] - own.estimates[[first, time]],
            variance - 2.0 * own.covariance(first, second, time),
        )
    };
    let (estimates, variances): (Vec<f64>, Vec<f64>) = imputations.iter().map(difference).unzip();
    let [own, theirs] = [first, second].map(|group| imputations[0].variances[[group, time]] + f64::MIN_POSITIVE);
    let part = |group: usize, variance: f64| {
        (variance / (own + theirs)).powi(2) / imputations[0].degrees_of_freedom[[group, time]]
    };
    super::pooling::pool(&estimates, &variances, 1.0 / (part(first, own) + part(second, theirs))).degrees_of_freedom
}
