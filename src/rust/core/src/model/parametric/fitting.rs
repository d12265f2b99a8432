//! The maximum of the likelihood, and what shows that there is none.

use super::law::CURE;
use super::likelihood::{Cause, Likelihood};
use super::scoring::Form;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::newton::{maximise, Expansion, Maximum, Problem, StepControl};
use ndarray::{s, Array1, Array2};

pub const SINGULAR: f64 = 1e-12;
/// A coefficient has no finite estimate if the last step still changes a predictor by this much.
const UNSETTLED: f64 = 1e-3;
/// With so many failures of each cause for each coefficient, the search starts from the maximum of one row in so many.
const MANY_FAILURES: usize = 1000;
const THINNING: usize = 16;

pub struct Fitted {
    pub coefficients: Array1<f64>,
    pub log_likelihood: f64,
    /// The inverse of the information.
    pub naive: Array2<f64>,
    /// The sandwich if there are clusters, and else the same.
    pub covariance: Array2<f64>,
    /// For each coefficient, whether the likelihood rises for ever along it.
    pub is_unbounded: Vec<bool>,
}

/// The `objective` is a log-likelihood that need not be concave.
struct Ascent<'a, F> {
    likelihood: &'a Likelihood,
    objective: F,
    tolerance: f64,
    here: Array1<f64>,
}

impl<F: Fn(&Array1<f64>) -> Result<Expansion>> Problem for Ascent<'_, F> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 100;

    /// Levenberg and Marquardt's damping makes the information positive definite.
    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        let mut expansion = (self.objective)(coefficients)?;
        let (diagonal, mut damping) = (expansion.information.diag().abs() + 1e-300, 1e-8);
        while expansion.log_likelihood.is_finite() && !is_definite(&expansion.information) && damping < 1e8 {
            expansion.information.diag_mut().scaled_add(damping, &diagonal);
            damping *= 4.0;
        }
        if damping > 1e-8 {
            expansion.information.diag_mut().scaled_add(damping, &diagonal);
        }
        Ok(expansion)
    }

    fn needs_last_expansion(&self, _: &Array1<f64>, _: f64) -> bool {
        false
    }

    fn prepare(&mut self, coefficients: &Array1<f64>, _: &Expansion) -> Result<()> {
        self.here.assign(coefficients);
        Ok(())
    }

    fn judge(&self, step: &Array1<f64>, gain: f64) -> StepControl {
        let length = self.likelihood.step_size(&self.here, step).recip().min(1.0);
        StepControl { length, is_last: gain < self.tolerance }
    }

    fn moved(&self, coefficients: &Array1<f64>, step: &Array1<f64>) -> Array1<f64> {
        self.likelihood.moved(coefficients, step)
    }
}

fn is_definite(matrix: &Array2<f64>) -> bool {
    Cholesky::new(matrix.view(), SINGULAR).kept().iter().all(|&kept| kept)
}

/// Newton's method on an `objective` in the coefficients of `likelihood`, until it can gain under half of `tolerance`.
pub fn ascend(
    likelihood: &Likelihood,
    objective: impl Fn(&Array1<f64>) -> Result<Expansion>,
    start: Array1<f64>,
    tolerance: f64,
) -> Result<Maximum> {
    let mut found = maximise(&mut Ascent { likelihood, objective, tolerance, here: start.clone() }, start)?;
    found.converged &= found.expansion.log_likelihood.is_finite();
    Ok(found)
}

pub fn maximum(likelihood: &Likelihood, start: Array1<f64>, control: &Control) -> Result<Maximum> {
    let failures: f64 = likelihood.causes.iter().map(|cause| cause.failures).sum();
    ascend(likelihood, |coefficients| likelihood.expand(coefficients, control), start, 1e-13 * failures)
}

/// There must be a failure of each cause, or else none at all and one coefficient.
pub fn fit(likelihood: &Likelihood, control: &Control) -> Result<Fitted> {
    check_rank(likelihood)?;
    if likelihood.causes[0].failures == 0.0 {
        let (coefficients, unknown) = (ndarray::array![f64::INFINITY], ndarray::array![[f64::INFINITY]]);
        let (naive, covariance) = (unknown.clone(), unknown);
        return Ok(Fitted { coefficients, log_likelihood: 0.0, naive, covariance, is_unbounded: vec![false] });
    }
    let mut best = maximum(likelihood, near_start(likelihood, control)?, control)?;
    // A cure gives the likelihood a second hill, on which only the failures' own times count.
    if likelihood.form.cure_columns > 0 {
        let other = maximum(likelihood, starting_values(likelihood, true), control)?;
        if other.expansion.log_likelihood > best.expansion.log_likelihood + 1e-6 {
            best = other;
        }
    }
    let Maximum { coefficients, last_step, converged, .. } = best;
    let Expansion { log_likelihood, information, .. } = likelihood.expand(&coefficients, control)?;
    let factor = Cholesky::new(information.view(), SINGULAR);
    let (naive, changes) = (factor.inverse(), likelihood.changes(&coefficients, &last_step));
    let largest = changes.fold(0.0_f64, |most, &change| most.max(change));
    let is_settled = converged && largest < UNSETTLED;
    let is_unbounded = |(kept, &change): (bool, &f64)| !kept || (!is_settled && change >= largest / 20.0);
    let covariance = likelihood.clusters.as_ref().map_or(naive.clone(), |clusters| {
        let influence = likelihood.cluster_scores(&coefficients, clusters).dot(&naive);
        influence.t().dot(&influence)
    });
    let is_unbounded = factor.kept().into_iter().zip(&changes).map(is_unbounded).collect();
    Ok(Fitted { coefficients, log_likelihood, naive, covariance, is_unbounded })
}

fn near_start(likelihood: &Likelihood, control: &Control) -> Result<Array1<f64>> {
    let (start, least) = (starting_values(likelihood, false), MANY_FAILURES * likelihood.form.width());
    let has_many = |cause: &Cause| cause.outcomes.iter().filter(|own| own.is_failure()).count() >= least;
    if likelihood.form.cure_columns > 0 || !likelihood.causes.iter().all(has_many) {
        return Ok(start);
    }
    let rough = maximum(&likelihood.thinned(THINNING), start.clone(), control)?;
    // A rare level may have no failure among those rows.
    let is_settled = likelihood.changes(&rough.coefficients, &rough.last_step).iter().all(|&own| own < UNSETTLED);
    Ok(if rough.converged && is_settled { rough.coefficients } else { start })
}

fn check_rank(likelihood: &Likelihood) -> Result<()> {
    let products = product(likelihood.design.t(), likelihood.design.view());
    for columns in (0..3).map(|predictor| likelihood.form.columns(predictor)).filter(|own| own.len() > 1) {
        let own = products.slice(s![columns.clone(), columns.clone()]);
        if let Some(place) = Cholesky::new(own, 1e-11).kept().iter().position(|kept| !kept) {
            return Err(Error::Collinear(columns.start + place));
        }
    }
    Ok(())
}

/// A Weibull law of shape 1, or of the fixed shape, that expects the failures. If the rows are `past_plateau`, nearly
/// all that can fail have done so.
fn starting_values(likelihood: &Likelihood, past_plateau: bool) -> Array1<f64> {
    let form @ Form { shape_columns, cure_columns, log_shape, .. } = likelihood.form;
    let mut start = Array2::zeros((likelihood.causes.len(), form.width()));
    let shape = if shape_columns > 0 { 1.0 } else { log_shape.exp() };
    for (cause, mut own) in likelihood.causes.iter().zip(start.rows_mut()) {
        let rows = || {
            let all = cause.outcomes.iter().zip(&likelihood.entries).zip(&likelihood.weights);
            all.filter(|((outcome, _), _)| !past_plateau || outcome.is_failure())
        };
        let last = rows().fold(f64::MIN, |last, ((outcome, _), _)| last.max(outcome.log_time()));
        let power = |time: f64| (shape * (time - last)).exp();
        let exposure: f64 = rows().map(|((own, &entry), weight)| weight * (power(own.log_time()) - power(entry))).sum();
        own[0] = last + (exposure / cause.failures).ln() / shape;
        if cure_columns > 0 {
            let failed = (cause.failures / likelihood.weights.iter().sum::<f64>()).min(0.9);
            let failing = if past_plateau { failed * (1.1 - 0.1 * failed) } else { failed.midpoint(1.0) };
            own[form.columns(CURE).start] = (1.0 / failing - 1.0).ln();
        }
    }
    start.into_iter().collect()
}
