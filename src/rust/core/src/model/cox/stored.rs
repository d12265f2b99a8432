//! The fields of a fit. Their stored names are part of the format of saved fits, and so stay as they are.

use crate::arrays::{Flags, Matrix, Numbers};
use serde::{Deserialize, Serialize};

#[derive(Serialize)]
pub struct StoredFit<'a> {
    /// One for each cause.
    pub hazards: Vec<StoredHazard<'a>>,
    #[serde(rename = "slices")]
    pub follow_up: Vec<StoredFollowUp<'a>>,
    /// The sandwich covariance of all causes' ordinary coefficients. 0 without clusters.
    #[serde(rename = "between")]
    pub cross_covariance: Matrix<'a>,
}

#[derive(Deserialize, Serialize)]
pub struct StoredHazard<'a> {
    #[serde(borrow)]
    pub codings: Vec<StoredCoding<'a>>,
    #[serde(default)]
    pub components: Option<StoredComponents<'a>>,
    #[serde(default)]
    pub random_intercepts: Vec<RandomIntercept>,
    pub centres: Numbers<'a>,
    pub scales: Numbers<'a>,
    pub index: Numbers<'a>,
    pub blocks: Vec<StoredBlock>,
    #[serde(rename = "clock")]
    pub time_bins: StoredTimeBins<'a>,
    pub mean_offset: f64,
    pub log_likelihood: f64,
    /// tr((I + P)⁻¹·I), for the information I and the prior's precision P.
    #[serde(rename = "freedom")]
    pub effective_df: f64,
    pub converged: bool,
    /// For each ordinary column, as is `aliased`.
    pub infinite: Flags,
    /// The inverse of the penalised information, if `covariance` is a sandwich.
    #[serde(rename = "inverse")]
    pub bread: Option<Matrix<'a>>,
    pub baseline: StoredBaseline<'a>,
    pub aliased: Flags,
    pub coefficients: Numbers<'a>,
    pub covariance: Matrix<'a>,
    /// From the coefficients to the less shrunk ones that the bands lie around, and that have that `covariance`.
    #[serde(default)]
    pub band_shift: Option<Numbers<'a>>,
}

#[derive(Deserialize, Serialize)]
pub struct StoredCoding<'a> {
    pub missing: f64,
    #[serde(borrow)]
    pub knots: Numbers<'a>,
    #[serde(rename = "bend")]
    pub spline: Matrix<'a>,
    /// It says which one of the next three is there.
    #[serde(rename = "line")]
    pub kind: CodingKind,
    pub scaling: Option<Numbers<'a>>,
    pub table: Option<Matrix<'a>>,
    pub levels: Option<usize>,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum CodingKind {
    Constant,
    Number,
    Straight,
    Levels,
    Indicators,
}

#[derive(Deserialize, Serialize)]
pub struct StoredComponents<'a> {
    #[serde(borrow)]
    pub axes: Matrix<'a>,
}

/// Normal intercepts with the mean 0, one for each group. The last of the `levels` has no rows, and is any new group.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct RandomIntercept {
    pub levels: usize,
    pub sd: f64,
}

impl RandomIntercept {
    pub fn precision(&self) -> f64 {
        self.sd.powi(-2)
    }
}

#[derive(Deserialize, Serialize)]
pub struct StoredBlock {
    #[serde(rename = "parts")]
    pub terms: Vec<StoredTerm>,
    #[serde(rename = "shape")]
    pub degree: usize,
    /// The log Bayes factor and the posterior log odds that the block is present.
    pub log_factor: f64,
    pub log_odds: f64,
}

#[derive(Deserialize, Serialize)]
pub struct StoredTerm {
    #[serde(rename = "part")]
    pub kind: TermKind,
    /// From 1, or 0 for none.
    pub covariate: usize,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TermKind {
    Ordinary,
    #[serde(rename = "line")]
    Linear,
    Missing,
    #[serde(rename = "bend")]
    Spline,
    Index,
    Components,
    Random,
}

#[derive(Deserialize, Serialize)]
pub struct StoredTimeBins<'a> {
    #[serde(borrow)]
    pub ends: Numbers<'a>,
    #[serde(rename = "shapes")]
    pub basis: Matrix<'a>,
}

/// `Baseline` and `HazardPosterior` explain these.
#[derive(Deserialize, Serialize)]
pub struct StoredBaseline<'a> {
    #[serde(borrow)]
    pub times: Numbers<'a>,
    pub starts: Numbers<'a>,
    pub variances: Numbers<'a>,
    #[serde(rename = "spared")]
    pub efron_adjustment: Option<Numbers<'a>>,
    #[serde(default)]
    pub joint_ties: bool,
    pub jumps: Numbers<'a>,
    pub run_starts: Numbers<'a>,
    pub means: Matrix<'a>,
    #[serde(rename = "shared")]
    pub joint_loadings: Option<Matrix<'a>>,
    pub expected: Option<ExpectedRows<'a>>,
}

/// The right-censored rows that stand for interval-censored ones in risk tables.
#[derive(Deserialize, Serialize)]
pub struct ExpectedRows<'a> {
    #[serde(borrow)]
    pub exit: Numbers<'a>,
    pub status: Numbers<'a>,
    pub frequency: Numbers<'a>,
    pub strata: Numbers<'a>,
}

#[derive(Deserialize, Serialize)]
pub struct StoredFollowUp<'a> {
    #[serde(borrow)]
    pub edges: Numbers<'a>,
    pub spans: Matrix<'a>,
}
