//! Tests that several groups have one survival curve, or that one sample has a given curve (Yu, chapter 6).

mod distances;
mod gray;
mod intervals;
mod risk_sets;
mod scores;

use crate::control::Control;
use crate::data::sample::{count_labels, Sample};
use crate::error::{require, Result};
use crate::numeric::linalg::eigen;
use ndarray::{Array1, Array2};
use serde::Deserialize;
use statrs::distribution::{ChiSquared, ContinuousCDF};

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Logrank,
    Gehan,
    Peto,
    #[serde(rename = "weighted-km")]
    WeightedKaplanMeier,
    Kolmogorov,
    Smirnov,
}

/// A survival function at rising times from 0, among which are all those of the rows.
#[derive(Clone, Copy)]
pub struct NullCurve<'a> {
    pub times: &'a [f64],
    pub survival: &'a [f64],
}

impl NullCurve<'_> {
    fn at(&self, time: f64) -> f64 {
        if time.is_finite() {
            self.survival[self.times.partition_point(|&own| own <= time).max(1) - 1]
        } else {
            0.0
        }
    }
}

pub struct Test<'a> {
    /// Its two covariates are each row's group and stratum, from 1. Its frequencies are whole, unless it `is_sampled`.
    pub sample: &'a Sample<'a>,
    pub is_interval: bool,
    pub method: Method,
    pub against: Option<NullCurve<'a>>,
    /// For Gray's test: the cause whose cumulative incidences are compared, from 0.
    pub cause: Option<usize>,
    /// The frequencies are sampling weights, and each row is one unit. Only the rank tests of exit times take these.
    pub is_sampled: bool,
    /// One for each sample that is simulated, for the tests that need that.
    pub seeds: &'a [u64],
}

pub struct Outcome {
    pub statistic: f64,
    /// NaN unless the statistic is a χ².
    pub df: f64,
    pub p_value: f64,
}

/// One stratum's rows, by rising exit time. For a test that does not `take_weights`, each is there as often as its
/// frequency.
struct Stratum {
    rows: Vec<usize>,
    /// From 0.
    groups: Vec<usize>,
}

/// A score for each group, with their covariance.
struct Scores(Array1<f64>, Array2<f64>);

impl Scores {
    fn none(groups: usize) -> Self {
        Self(Array1::zeros(groups), Array2::zeros((groups, groups)))
    }

    /// For independent `estimates` with these `variances`, that they are all equal. A variance of 0 marks no estimate.
    fn of_estimates(estimates: &Array1<f64>, variances: &Array1<f64>) -> Self {
        let weights = variances.mapv(|variance| if variance > 0.0 { variance.recip() } else { 0.0 });
        let total = weights.sum().max(f64::MIN_POSITIVE);
        let covariance =
            |(row, column): (usize, usize)| weights[row] * (f64::from(row == column) - weights[column] / total);
        Self(
            &weights * &(estimates - weights.dot(estimates) / total),
            Array2::from_shape_fn((weights.len(), weights.len()), covariance),
        )
    }

    /// χ² = Uᵀ·V⁻·U, by the eigenvalues of V. A group that is never at risk beside another adds no degree of freedom.
    fn outcome(self) -> Outcome {
        if !(self.0.sum() + self.1.sum()).is_finite() {
            return Outcome { statistic: f64::NAN, df: f64::NAN, p_value: f64::NAN };
        }
        let (variances, directions) = eigen(self.1.view());
        let kept = variances.iter().take_while(|&&variance| variance > 1e-10 * variances[0] && variance > 0.0).count();
        let statistic: f64 =
            (0..kept).map(|place| directions.column(place).dot(&self.0).powi(2) / variances[place]).sum();
        let p_value = ChiSquared::new(kept as f64).map_or(f64::NAN, |law| law.sf(statistic));
        Outcome { statistic, df: kept as f64, p_value }
    }
}

impl Test<'_> {
    fn groups(&self) -> usize {
        count_labels(&self.sample.covariates[0])
    }

    fn takes_weights(&self) -> bool {
        !self.is_interval && !matches!(self.method, Method::Kolmogorov | Method::Smirnov)
    }

    fn strata(&self) -> Vec<Stratum> {
        let (sample, count) = (self.sample, count_labels(&self.sample.covariates[1]));
        let mut strata: Vec<Stratum> = (0..count).map(|_| Stratum { rows: Vec::new(), groups: Vec::new() }).collect();
        let copies = |row: usize| if self.takes_weights() { 1 } else { sample.frequency[row] as usize };
        for row in (0..sample.rows()).flat_map(|row| vec![row; copies(row)]) {
            let stratum = &mut strata[sample.covariates[1][row] as usize - 1];
            stratum.rows.push(row);
            stratum.groups.push(sample.covariates[0][row] as usize - 1);
        }
        strata.retain(|stratum| !stratum.rows.is_empty());
        strata
    }

    pub fn run(&self, control: &Control) -> Result<Outcome> {
        let are_labels = self.sample.covariates.len() == 2
            && self.sample.covariates.iter().all(|labels| labels.iter().all(|&label| label >= 1.0));
        require(are_labels && (self.against.is_none() || self.groups() == 1), "each row has a group and a stratum")?;
        let has_times = |given: NullCurve| given.times.len() == given.survival.len() && !given.times.is_empty();
        require(self.against.is_none_or(has_times), "the curve has its times")?;
        require(self.cause.is_none_or(|cause| cause < self.sample.cause_count()), "the rows have that cause")?;
        let strata = self.strata();
        if !matches!(self.method, Method::Kolmogorov | Method::Smirnov) {
            let mut sum = Scores::none(self.groups());
            for (index, stratum) in strata.iter().enumerate() {
                let own = match (self.is_interval, self.cause) {
                    (true, _) => intervals::scores(self, stratum, index, control)?,
                    (false, Some(_)) => gray::scores(self, stratum),
                    (false, None) => scores::scores(self, stratum),
                };
                sum = Scores(sum.0 + own.0, sum.1 + own.1);
            }
            return Ok(sum.outcome());
        }
        // A stratum counts by how small its distances are by chance.
        let weight = |stratum: &Stratum| {
            (stratum.rows.len() as f64).powf(if self.method == Method::Smirnov { 1.0 } else { 0.5 })
        };
        let (total, mut sums): (f64, _) = (strata.iter().map(weight).sum(), Array1::<f64>::zeros(1 + self.seeds.len()));
        for (index, stratum) in strata.iter().enumerate() {
            let distances = if self.is_interval { intervals::distances } else { distances::distances };
            let own = distances(self, stratum, index, control)?;
            sums.scaled_add(weight(stratum) / total, &Array1::from(own));
        }
        let as_large = sums.iter().filter(|&&distance| distance >= sums[0] * (1.0 - 1e-9)).count();
        Ok(Outcome { statistic: sums[0], df: f64::NAN, p_value: as_large as f64 / sums.len() as f64 })
    }
}

/// How far apart `curves` are at one time: their range, and the sum of the squares of their differences.
fn gaps(curves: &[f64]) -> (f64, f64) {
    let (least, most) = crate::numeric::lanes::extent(curves.iter().copied());
    let mean = curves.iter().sum::<f64>() / curves.len() as f64;
    (most - least, curves.len() as f64 * curves.iter().map(|value| (value - mean).powi(2)).sum::<f64>())
}
