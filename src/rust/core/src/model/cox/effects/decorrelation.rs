//! The decorrelated score (Ning and Liu 2017) of some columns A, the target, given all others N.
//!
//! With S the score, I the information and Λ the precisions of a loosened prior,
//!
//! ```text
//! D = (1 on A, −(I_NN + Λ_N)⁻¹·I_NA on N),      U = Dᵀ·S,      J = I_AA − I_AN·(I_NN + Λ_N)⁻¹·I_NA.
//! ```
//!
//! U is all but blind to the shrinkage of N, and has the variance J. One step from the fit is θ_A + J⁻¹·U.

use crate::control::Control;
use crate::error::Result;
use crate::model::cox::likelihood::{clear_column, cluster_scores, Regression, RiskSetMeans};
use crate::model::cox::prior::SINGULAR;
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::newton::{Expansion, Penalty};
use ndarray::{s, Array1, Array2, ArrayView2, Axis};
use std::ops::Range;

/// A target's column is redundant if the others leave less than this share of its information.
const REDUNDANT: f64 = 1e-8;

const MAX_SPENT: f64 = 0.4;
/// A sandwich of fewer events is often far too small.
const MIN_SANDWICH_EVENTS: f64 = 30.0;

pub struct Prior {
    /// What expectation propagation has made of the blocks' priors.
    pub penalty: Penalty,
    /// Λ.
    pub loosened: Array1<f64>,
    /// How many times too much clustered rows seem to know.
    pub design_effect: f64,
}

/// A likelihood at one set of coefficients.
pub struct Expanded<'a> {
    pub regression: Regression<'a>,
    pub coefficients: Array1<f64>,
    pub prior: Prior,
    pub system: System,
}

impl<'a> Expanded<'a> {
    pub fn new(
        regression: Regression<'a>,
        coefficients: Array1<f64>,
        prior: Prior,
        expansion: Expansion,
        means: RiskSetMeans,
        control: &Control,
    ) -> Result<Self> {
        let mut system = System::new(expansion, &prior.loosened);
        if let Some(labels) = &regression.rows.sample.labels.clusters {
            let state = regression.state(&coefficients.to_vec(), control)?;
            let scores = cluster_scores(&regression, &state, &means, labels, control)?;
            system.clusters = Some((scores, prior.design_effect));
        }
        // A fit that has spent a share of the rows on its parameters overstates what they know, as in least squares.
        // A plain one keeps the variances of `coxph`.
        if !regression.design.codings.flexible.is_empty() {
            let parameters =
                (&system.inverse * &system.information).sum() - regression.design.df_of_random_law(&system.inverse);
            let inflation = |units: f64| (1.0 - (parameters / units).min(MAX_SPENT)).sqrt().recip();
            let events: f64 = regression.event_times.weights.iter().sum();
            // A wide fit has also chosen its blocks by the events.
            let is_wide = regression.design.codings.components.is_some();
            system.inflation = inflation(if is_wide { events } else { regression.rows.sample.frequency.iter().sum() });
            // Covariates that whole clusters share, as a large design effect shows, use up the clusters themselves.
            if let Some((scores, design_effect)) = &mut system.clusters {
                *scores *= inflation(scores.nrows() as f64).powf((*design_effect - 2.0).clamp(0.0, 1.0));
            }
            system.is_floored = events < MIN_SANDWICH_EVENTS;
            system.tail_inflation = (inflation(events) / system.inflation).max(1.0);
        }
        Ok(Self { regression, coefficients, prior, system })
    }

    /// The score of the hypothesis that the `target`'s coefficients are 0.
    pub fn null_score(&self, target: &[usize], variance_kind: ScoreVariance) -> Score {
        self.system.null_score(target, self.coefficients.select(Axis(0), target), variance_kind)
    }
}

/// What the variance of a test's score allows for.
#[derive(Clone, Copy)]
pub enum ScoreVariance {
    /// J: also the doubt about what was shrunk, as a ratio's variance does.
    WithPrior,
    /// Dᵀ·I·D: the outcomes alone. Most time-varying effects and interactions are absent, so with J their tests would
    /// reject too seldom.
    Sampling,
}

pub struct System {
    pub score: Array1<f64>,
    pub information: Array2<f64>,
    /// (I + Λ)⁻¹.
    inverse: Array2<f64>,
    /// Each cluster's part of the score, and the design effect.
    clusters: Option<(Array2<f64>, f64)>,
    /// What variances are multiplied by.
    pub inflation: f64,
    /// What takes that to the share of the events that is spent. A product's score rests on the few rows that are far
    /// out in both its factors, whose outcomes the fit follows most.
    pub tail_inflation: f64,
    /// No estimate's variance is less than that of independent rows.
    is_floored: bool,
}

pub struct Decorrelated {
    /// D, U and J.
    pub directions: Array2<f64>,
    pub score: Array1<f64>,
    pub information: Array2<f64>,
}

impl Decorrelated {
    /// (J + these `precisions`)⁻¹.
    pub fn covariance(&self, precisions: Array1<f64>) -> Array2<f64> {
        Cholesky::new(Penalty::ridge(precisions).added_to(&self.information).view(), SINGULAR).inverse()
    }
}

impl System {
    pub fn new(expansion: Expansion, loosened: &Array1<f64>) -> Self {
        let penalised = Penalty::ridge(loosened.clone()).added_to(&expansion.information);
        let inverse = Cholesky::new(penalised.view(), SINGULAR).inverse();
        Self {
            score: expansion.score,
            information: expansion.information,
            inverse,
            clusters: None,
            inflation: 1.0,
            tail_inflation: 1.0,
            is_floored: false,
        }
    }

    /// (I_NN + Λ_N)⁻¹ times the rows N of `columns`, with 0 in the rows A. It is the whole inverse M less
    /// M_·A·M_AA⁻¹·M_A·, so one factorisation serves every target.
    pub fn solve_without(&self, target: &[usize], columns: ArrayView2<f64>) -> Array2<f64> {
        let mut others = columns.to_owned();
        target.iter().for_each(|&row| others.row_mut(row).fill(0.0));
        let (whole, across) = (product(self.inverse.view(), others.view()), self.inverse.select(Axis(1), target));
        let within = Cholesky::new(across.select(Axis(0), target).view(), SINGULAR).inverse();
        let removed = product(within.view(), whole.select(Axis(0), target).view());
        let mut solved = whole - product(across.view(), removed.view());
        target.iter().for_each(|&row| solved.row_mut(row).fill(0.0));
        solved
    }

    pub fn decorrelate(&self, target: &[usize]) -> Decorrelated {
        let across = self.information.select(Axis(1), target);
        let mut directions = -self.solve_without(target, across.view());
        target.iter().enumerate().for_each(|(place, &column)| directions[[column, place]] = 1.0);
        let mut information = product(across.t(), directions.view());
        for (place, &column) in target.iter().enumerate() {
            if information[[place, place]] <= REDUNDANT * self.information[[column, column]] {
                clear_column(&mut information, place);
            }
        }
        Decorrelated { score: self.score.dot(&directions), directions, information }
    }

    /// How each cluster moves the score along these `directions`. No rows, without clusters.
    pub fn cluster_influence(&self, directions: ArrayView2<f64>) -> Array2<f64> {
        let none = || Array2::zeros((0, directions.ncols()));
        self.clusters.as_ref().map_or_else(none, |(scores, _)| product(scores.view(), directions))
    }

    /// The variance of the score along `directions`, which is `modelled` if the rows are independent. For clusters, the
    /// part of that which is Dᵀ·I·D gives way to the sandwich.
    pub fn variance(&self, directions: ArrayView2<f64>, modelled: &Array2<f64>) -> Array2<f64> {
        let Some((_, design_effect)) = self.clusters else { return modelled * self.inflation };
        let (moves, of_rows) = (self.cluster_influence(directions), product(self.information.view(), directions));
        let of_prior = (modelled - &product(directions.t(), of_rows.view())) * design_effect;
        (product(moves.t(), moves.view()) * self.inflation + of_prior) * self.inflation
    }

    /// That of an estimate. Overfitting also takes it away from 0, by a share of the effect, which no test suffers from.
    pub fn error_variance(&self, directions: ArrayView2<f64>, modelled: &Array2<f64>) -> Array2<f64> {
        let mut variance = self.variance(directions, modelled);
        if self.is_floored {
            variance.diag_mut().zip_mut_with(&modelled.diag(), |own, least| *own = own.max(least * self.inflation));
        }
        variance * self.inflation.powi(2)
    }

    /// U + J·θ_A, for these `coefficients` θ_A.
    pub fn null_score(&self, target: &[usize], coefficients: Array1<f64>, variance_kind: ScoreVariance) -> Score {
        let Decorrelated { directions, score, information } = self.decorrelate(target);
        let modelled = match variance_kind {
            ScoreVariance::WithPrior => information.clone(),
            ScoreVariance::Sampling => {
                product(directions.t(), product(self.information.view(), directions.view()).view())
            }
        };
        let variance = self.variance(directions.view(), &modelled);
        Score { value: score + information.dot(&coefficients), information, variance }
    }
}

/// A score under a hypothesis, with its information J and its variance.
pub struct Score {
    value: Array1<f64>,
    information: Array2<f64>,
    variance: Array2<f64>,
}

#[derive(Clone, Copy)]
pub struct ChiSquared {
    pub statistic: f64,
    pub degrees_of_freedom: usize,
}

impl ChiSquared {
    /// With the score's variance multiplied by `inflation`.
    pub fn over(self, inflation: f64) -> Self {
        Self { statistic: self.statistic / inflation, ..self }
    }
}

impl Score {
    pub fn width(&self) -> usize {
        self.value.len()
    }

    /// Of these `columns`, with the target's others at 0.
    pub fn subset(&self, columns: Range<usize>) -> Self {
        let square = |matrix: &Array2<f64>| matrix.slice(s![columns.clone(), columns.clone()]).to_owned();
        let value = self.value.slice(s![columns.clone()]).to_owned();
        Self { value, information: square(&self.information), variance: square(&self.variance) }
    }

    /// Of the columns after the first `count`, with those first ones free.
    pub fn given(&self, count: usize) -> Self {
        let inverse = Cholesky::new(self.information.slice(s![..count, ..count]), REDUNDANT).inverse();
        let mut rows = Array2::eye(self.width()).slice(s![count.., ..]).to_owned();
        rows.slice_mut(s![.., ..count]).assign(&-self.information.slice(s![count.., ..count]).dot(&inverse));
        let square = |matrix: &Array2<f64>| rows.dot(matrix).dot(&rows.t());
        Self { value: rows.dot(&self.value), information: square(&self.information), variance: square(&self.variance) }
    }

    pub fn test(&self) -> ChiSquared {
        let kept = Cholesky::new(self.information.view(), REDUNDANT).kept();
        let kept: Vec<usize> = (0..self.width()).filter(|&column| kept[column]).collect();
        let value = self.value.select(Axis(0), &kept);
        let factor = Cholesky::new(self.variance.select(Axis(0), &kept).select(Axis(1), &kept).view(), REDUNDANT);
        let degrees_of_freedom = factor.kept().into_iter().filter(|&kept| kept).count();
        ChiSquared { statistic: value.dot(&factor.solve(value.view())), degrees_of_freedom }
    }
}
