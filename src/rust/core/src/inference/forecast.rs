//! How many units will fail, and a prediction interval for that number.
//!
//! Given the fit, the count has its own mean and variance, and is taken as binomial, or as negative binomial if that
//! variance is above the mean. Its law is the mean of those over the fit's replicates.

use crate::control::Control;
use crate::curve::life::Alive;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::data::points::Points;
use crate::data::sample::count_labels;
use crate::error::{require, Error, Result};
use crate::model::Model;
use crate::numeric::weighted::{variance_between, Weighted};
use ndarray::{Array1, ArrayView1, ArrayView2};
use statrs::distribution::{ContinuousCDF, Normal};
use statrs::function::beta::beta_reg;

/// Beyond this variance a count is all but normal, and the continued fraction of `beta_reg` has too few terms.
const LARGE_VARIANCE: f64 = 1e4;
const MAX_COUNT: f64 = 1e15;

/// The ages between which each unit's failures count.
#[derive(Clone, Copy)]
pub struct Windows<'a> {
    pub from: &'a [f64],
    /// A row for each unit, and a column for each horizon.
    pub to: ArrayView2<'a, f64>,
    pub cause: Option<usize>,
    /// A unit is repaired, and may fail again.
    pub is_recurrent: bool,
    /// No unit fails beyond the end of its data.
    pub is_level: bool,
}

/// Each unit's expected number of failures in each window.
pub fn expected(model: &dyn Model, points: Points, windows: Windows, control: &Control) -> Result<Predictions> {
    let Windows { from, to, cause, is_recurrent, is_level } = windows;
    super::check(model, points, from)?;
    require(from.len() == points.count() && to.nrows() == from.len(), "each unit has its windows")?;
    require(cause.is_none_or(|cause| cause < model.cause_count()), "the model has that cause")?;
    let lives =
        model.smooth_hazards().ok_or(Error::Invalid("a forecast has smooth hazards"))?.lives(points, control)?;
    let quantity = if is_recurrent { Quantity::CumulativeHazard } else { Quantity::Risk };
    super::predict::from_lives(&lives, to.ncols(), control, |unit| {
        let (life, support) = &lives[unit];
        let last = if is_level { support.until } else { f64::INFINITY };
        let ends = Vec::from_iter(to.row(unit).iter().map(|end| end.min(last)));
        Question::new(quantity, &ends).answers(Alive { life: &**life, from: from[unit], cause })
    })
}

/// The variance of a gamma frailty that the rows of each of `groups` share, from their observed and expected events.
pub fn frailty_variance(groups: &[f64], observed: &[f64], expected: &[f64]) -> f64 {
    variance_between(
        by_group(groups, observed).iter().zip(&by_group(groups, expected)).map(|(seen, due)| (seen - due, *due)),
    )
}

fn by_group(groups: &[f64], values: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; count_labels(groups) + 1];
    groups.iter().zip(values).for_each(|(&group, value)| sums[group as usize] += value);
    sums
}

/// `totals` of replicates about an estimate, moved so that they lie about the truth (as in Efron's 1982 correction).
///
/// The forecast is `expected`. If the estimate were the truth, it would lie at the replicates' median, times the ratio
/// of the forecast `at_mean_estimate` to `expected`. That bias is multiplied by `share`, and the variance by
/// `inflation`.
pub fn without_bias(
    totals: ArrayView1<f64>,
    (expected, at_mean_estimate): (f64, f64),
    (share, inflation): (f64, f64),
) -> Array1<f64> {
    let finite = totals.iter().filter(|total| total.is_finite());
    let median = Weighted::new(finite.map(|&total| (total, 1.0))).quantile(0.5);
    let centre = median * ((expected / median).powi(2) * expected / at_mean_estimate).powf(share);
    totals.mapv(|total| if centre.is_normal() { centre * (total / median).powf(inflation.sqrt()) } else { total })
}

/// The units of one forecast.
#[derive(Clone, Copy)]
pub struct Fleet<'a> {
    /// How many units each stands for.
    pub counts: &'a [f64],
    pub is_recurrent: bool,
    /// The variance of a frailty, and each unit's number among the groups that share one. Without groups none do.
    pub frailty: f64,
    pub groups: Option<&'a [f64]>,
}

impl Fleet<'_> {
    /// The limits at `level` for units with these `chances`, where each replicate expects one of `totals`.
    ///
    /// ```
    /// use localsurv_core::inference::forecast::Fleet;
    /// use ndarray::array;
    ///
    /// // If the probability were known, this is qbinom(c(0.025, 0.975), 100, 0.2).
    /// let fleet = Fleet { counts: &[100.0], is_recurrent: false, frailty: 0.0, groups: None };
    /// assert_eq!(fleet.limits(array![0.2].view(), array![20.0].view(), 0.95), (12.0, 28.0));
    /// ```
    pub fn limits(self, chances: ArrayView1<f64>, totals: ArrayView1<f64>, level: f64) -> (f64, f64) {
        let counts = ArrayView1::from(self.counts);
        let (expected, squares) = (chances.dot(&counts), chances.pow2().dot(&counts));
        let totals = Vec::from_iter(totals.iter().copied().filter(|total| total.is_finite()));
        if totals.is_empty() || !expected.is_finite() {
            return (0.0, f64::NAN);
        }
        let (units, once) = if self.is_recurrent { (MAX_COUNT, 0.0) } else { (counts.sum().ceil(), squares) };
        let shared = self.groups.map_or(squares, |groups| {
            by_group(groups, &(&chances * &counts).to_vec()).iter().map(|own| own * own).sum()
        });
        // The variance is mean + excess·mean². A unit's frailty adds nothing to the variance of its own one failure.
        let excess = if expected > 0.0 {
            (self.frailty * (shared - once).max(0.0) - once) / expected.powi(2)
        } else {
            -1.0 / units
        };
        let at_most = |count: f64| {
            totals.iter().map(|total| at_most(count, total.min(units), excess)).sum::<f64>() / totals.len() as f64
        };
        let quantile = |share: f64| {
            let (mut low, mut high) =
                (0.0, units.min(100.0 * (10.0 + totals.iter().fold(0.0, |most: f64, &own| most.max(own)))).ceil());
            while low < high {
                let middle = low.midpoint(high).floor();
                (low, high) = if at_most(middle) >= share { (low, middle) } else { (middle + 1.0, high) };
            }
            low
        };
        (
            quantile((1.0 - level) / 2.0).min(expected.floor()),
            quantile((1.0 + level) / 2.0).max(expected.ceil().min(units)),
        )
    }
}

/// The chance of at most `count`, for a law of this `mean` and the variance mean + `excess`·mean².
fn at_most(count: f64, mean: f64, excess: f64) -> f64 {
    // A size of a million times the mean is Poisson's law.
    let size = excess.abs().recip().min(1e6 * mean.max(1.0));
    let variance = mean + excess * mean * mean;
    match () {
        _ if mean <= 0.0 => 1.0,
        _ if variance > LARGE_VARIANCE && size > LARGE_VARIANCE => {
            Normal::standard().cdf((count + 0.5 - mean) / variance.sqrt())
        }
        _ if excess >= 0.0 => beta_reg(size, count + 1.0, size / (size + mean)),
        _ if count + 1e-9 >= size.max(mean) => 1.0,
        _ => beta_reg(size.max(mean) - count, count + 1.0, 1.0 - mean / size.max(mean)),
    }
}
