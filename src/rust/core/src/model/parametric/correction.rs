//! With few failures, the signed root r of a deviance is not normal, and gives way to r* = r + ln(q/r)/r.
//!
//! * For complete samples and tests that stop at a failure, a flat prior gives exact confidence limits. There q is that
//!   of the posterior's tail (DiCiccio and Martin 1991).
//! * Where time censors rows, q is Skovgaard's (1996), with Severini's (1999) sums over the rows for its covariances.

use super::law::CURE;
use super::likelihood::Likelihood;
use super::row::Outcome;
use crate::numeric::linalg::{solve_general, Cholesky};
use ndarray::{Array1, Array2, Axis};

/// r* − r is passed over up to the first of these sizes, which leaves a tail of 2.5% under 4%, and counts in full from
/// the second. So limits are the plain ones of the textbooks wherever those are good.
const CORRECTED: (f64, f64) = (0.2, 0.35);
/// With more coefficients of the location than textbook cases have, it always counts in full.
const TEXTBOOK_COLUMNS: usize = 4;
/// Skovgaard's form counts in full once this share of the expected failures falls to rows that time has censored.
const FULLY_CENSORED: f64 = 0.3;
/// A test stopped at its last failure if fewer than the first of these were expected after it, and not from the second.
const GONE_ON: (f64, f64) = (0.25, 0.85);
/// The expansion fails near the edge of no cure: where the log odds of a cure have a greater standard error.
const VAGUE_CURE: f64 = 0.4;

pub struct Correction {
    /// The share of the expected failures that falls to rows which time has censored.
    pub time_censored: f64,
    skovgaard_weight: f64,
    is_valid: bool,
    /// ln |J| at the estimate, and of the sum of the squared scores.
    information: f64,
    squared_scores: f64,
    /// For each cause, the rows' log-likelihoods at the estimate, and their weighted scores.
    rows: Vec<(Array1<f64>, Array2<f64>)>,
}

/// A point of a target's profile.
pub struct Constrained<'a> {
    pub coefficients: &'a Array1<f64>,
    pub root: f64,
    /// The target's gradient, pointing to the estimate, and the slope of the profile that way.
    pub gradient: Array1<f64>,
    pub slope: f64,
    /// ln of the determinant of the information along the contour.
    pub along: f64,
}

impl Correction {
    pub fn new(likelihood: &Likelihood, estimate: &Array1<f64>, information: &Cholesky) -> Self {
        let (cure, variances) = (likelihood.form.columns(CURE), information.inverse_diagonal());
        let is_vague = |first: usize| !cure.is_empty() && variances[first + cure.start].sqrt() > VAGUE_CURE;
        let weights = Array1::from(likelihood.weights.clone()).insert_axis(Axis(1));
        let (causes, mut squared_scores) = (0..likelihood.causes.len(), 0.0);
        let censoring = Vec::from_iter(causes.clone().map(|cause| TimeCensoring::new(likelihood, estimate, cause)));
        let mean = |read: fn(&TimeCensoring) -> f64| censoring.iter().map(read).sum::<f64>() / censoring.len() as f64;
        let rows = causes.map(|cause| {
            let (values, scores) = likelihood.row_scores(estimate, cause);
            let weighted = &scores * &weights;
            squared_scores += solve_general(weighted.t().dot(&scores).view(), &Array1::zeros(scores.ncols())).1;
            (values, weighted)
        });
        Self {
            rows: rows.collect(),
            time_censored: mean(|own| own.share),
            skovgaard_weight: mean(|own| own.skovgaard_weight),
            is_valid: !(0..estimate.len()).step_by(likelihood.form.width()).any(is_vague),
            information: information.log_determinant(),
            squared_scores,
        }
    }

    /// r*, as far as it is used.
    pub fn corrected(&self, likelihood: &Likelihood, point: &Constrained) -> f64 {
        let Constrained { root, slope, along, .. } = *point;
        let posterior = slope.ln() + (along - self.information) / 2.0;
        let share = self.skovgaard_weight;
        let sampled = if share > 0.0 { self.skovgaard(likelihood, point) } else { f64::NAN };
        let log_q = if sampled.is_finite() { posterior + share * (sampled - posterior) } else { posterior };
        let correction = (log_q - root.ln()) / root;
        if !self.is_valid || correction.is_nan() {
            return root;
        }
        let least_used = f64::from(likelihood.form.location_columns > TEXTBOOK_COLUMNS);
        let used = ((correction.abs() - CORRECTED.0) / (CORRECTED.1 - CORRECTED.0)).clamp(least_used, 1.0);
        // With p coefficients of the location and few more failures, r* still falls short of Student's exact law.
        let size = likelihood.form.location_columns as f64;
        let spare = likelihood.causes.iter().map(|own| own.failures - size).fold(f64::MAX, f64::min).max(1.0);
        (root + (used * correction).clamp(-0.75 * root, 0.75 * root))
            / (1.0 + used * (1.0 - share) * size / (9.0 * spare))
    }

    /// ln q, where q = g′ᵀS⁻¹d·|S|·√(|J|/|J along the contour|)/|Σ s·sᵀ|. With s a row's score at the estimate, d sums
    /// s times the fall of its log-likelihood, and S sums s times its score at the point.
    fn skovgaard(&self, likelihood: &Likelihood, point: &Constrained) -> f64 {
        let (mut distance, mut determinant) = (0.0, 0.0);
        for (cause, (tops, weighted)) in self.rows.iter().enumerate() {
            let (values, scores) = likelihood.row_scores(point.coefficients, cause);
            let (solution, own) = solve_general(weighted.t().dot(&scores).view(), &weighted.t().dot(&(tops - values)));
            distance += likelihood.of_cause(&point.gradient, cause).dot(&solution);
            determinant += own;
        }
        distance.ln() + determinant + (self.information - point.along) / 2.0 - self.squared_scores
    }
}

struct TimeCensoring {
    /// Of the expected failures, that of the rows which time has censored.
    share: f64,
    skovgaard_weight: f64,
}

impl TimeCensoring {
    /// Rows that outlast the last failure may have ended with the test. They count as far as it went on after that.
    fn new(likelihood: &Likelihood, estimate: &Array1<f64>, cause: usize) -> Self {
        let (own, outcomes) = (likelihood.of_cause(estimate, cause), &likelihood.causes[cause].outcomes);
        let exact = outcomes.iter().filter_map(|&own| if let Outcome::At(time) = own { Some(time) } else { None });
        let last_failure = exact.fold(f64::MIN, f64::max);
        let (mut expected, mut early, mut late, mut afterwards) = (0.0, 0.0, 0.0, 0.0);
        for (row, outcome) in outcomes.iter().enumerate() {
            let (law, time, entry) = (likelihood.law(own, row), outcome.log_time(), likelihood.entries[row]);
            let hazard_at = |time: f64| likelihood.weights[row] * law.cumulative_hazard(time.exp());
            let reached = hazard_at(time);
            let passed = reached - hazard_at(entry);
            expected += passed;
            if !outcome.is_failure() && time < last_failure {
                early += passed;
            } else if !outcome.is_failure() {
                late += passed;
                afterwards += reached - hazard_at(entry.max(last_failure));
            }
        }
        let went_on = ((afterwards - GONE_ON.0) / (GONE_ON.1 - GONE_ON.0)).clamp(0.0, 1.0);
        let mixed =
            |of: fn(f64) -> f64| (1.0 - went_on) * of(early / expected) + went_on * of((early + late) / expected);
        Self { share: mixed(|share| share), skovgaard_weight: mixed(|share| (share / FULLY_CENSORED).min(1.0)) }
    }
}
