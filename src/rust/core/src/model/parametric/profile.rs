//! Likelihood-ratio limits and tests of any target g.
//!
//! The maximum of ℓ − w·(g − ψ)²/2 lies on the profile of g, whatever ψ and w are. So ψ is moved until the signed root
//! r of the deviance there, or its corrected form r*, reaches the normal deviate.

use super::correction::{Constrained, Correction};
use super::fitting::{ascend, SINGULAR};
use super::likelihood::Likelihood;
use super::posterior::ParametricFit;
use super::target::{Tangent, Target};
use crate::control::Control;
use crate::data::sample::count_labels;
use crate::error::Result;
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::Expansion;
use ndarray::{Array1, Array2, Axis};
use serde::Deserialize;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};
use std::cell::RefCell;

/// w, over the target's inverse variance. It makes the objective concave where the profile is not.
const STIFFNESS: f64 = 25.0;
/// If one standard error moves no row's predictor by more, normal limits are within 2% of their margin of the
/// profile's. The coefficients' moves are added up whatever their signs, as the bias also grows with their number.
const QUADRATIC: f64 = 0.05;
/// A limit is infinite beyond so many standard errors, or at a point beyond this value on the log scale.
const FARTHEST: (f64, f64) = (1e4, 300.0);
const MAX_MOVES: usize = 60;
/// With fewer failures, a sandwich is at least the variance of independent rows.
const FEW_FAILURES: f64 = 30.0;

#[derive(Clone, Copy, Deserialize)]
pub struct Rules {
    /// The chance of a miss on each side.
    pub tail: f64,
    /// The limits are the estimate and a multiple of its standard error.
    pub is_normal: bool,
    /// The same, by the fit's covariance alone: the estimate is not the maximum of these rows' likelihood.
    #[serde(default)]
    pub by_covariance: bool,
}

#[derive(Clone, Copy)]
pub struct Interval {
    pub estimate: f64,
    pub error: f64,
    pub limits: [f64; 2],
}

pub struct Profile<'a> {
    pub(super) fit: &'a ParametricFit<'a>,
    pub(super) likelihood: &'a Likelihood,
    pub(super) correction: Correction,
    pub(super) top: f64,
    pub(super) naive: Array2<f64>,
    control: &'a Control,
}

/// A target at the estimate.
struct Summit<'a> {
    target: Target<'a>,
    value: f64,
    /// As if the rows were independent.
    error: f64,
    robust_error: f64,
    /// The move of the coefficients that raises the target by the first of those errors.
    direction: Array1<f64>,
    /// What clusters multiply the error by.
    inflation: f64,
    is_quadratic: bool,
}

/// A point of the profile.
struct Contour {
    coefficients: Array1<f64>,
    value: f64,
    /// r and r*, as distances from the estimate, and how fast r grows with the target.
    root: f64,
    corrected: f64,
    slope: f64,
}

impl<'a> Profile<'a> {
    pub fn new(fit: &'a ParametricFit<'a>, control: &'a Control) -> Result<Self> {
        let (likelihood, estimate) = (fit.likelihood()?, &fit.model.coefficients);
        let top = likelihood.expand(estimate, control)?;
        let factor = Cholesky::new(top.information.view(), SINGULAR);
        let correction = Correction::new(likelihood, estimate, &factor);
        Ok(Self { fit, likelihood, correction, top: top.log_likelihood, naive: factor.inverse(), control })
    }

    pub fn coefficient_count(&self) -> usize {
        self.naive.nrows()
    }

    pub fn interval(&self, target: Target, rules: Rules) -> Result<Interval> {
        let model = &self.fit.model;
        if !self.fit.has_failures() {
            let estimate = target.value(model, &model.coefficients);
            let bound = target.value(model, &self.fit.location_without_failures(rules.tail, self.control)?);
            let estimate = if estimate.is_nan() { f64::INFINITY } else { estimate };
            return Ok(Interval { estimate, error: f64::NAN, limits: [estimate.min(bound), estimate.max(bound)] });
        }
        let summit = self.summit(target);
        let deviate = summit.inflation * self.deviate(rules.tail);
        let limit = |side: f64| match summit.error {
            _ if rules.by_covariance => {
                Ok(summit.value + side * self.deviate(rules.tail) * summit.robust_error.max(0.0))
            }
            error if !error.is_normal() => Ok(summit.value),
            error if rules.is_normal || summit.is_quadratic => Ok(summit.value + side * deviate * error),
            _ => self.limit(&summit, side, deviate),
        };
        Ok(Interval { estimate: summit.value, error: summit.robust_error, limits: [limit(-1.0)?, limit(1.0)?] })
    }

    /// The two-sided p-value of the target's being 0. It is under 5% just when the 95% interval leaves 0 out.
    pub fn p_value(&self, target: Target) -> Result<f64> {
        let summit = self.summit(target);
        let (side, distance) = (-summit.value.signum(), summit.value.abs() / summit.error);
        let mut root = distance;
        if !summit.is_quadratic && distance > 0.01 {
            let mut reached = Some(self.fit.model.coefficients.clone());
            for stiffness in [1.0, STIFFNESS, 1e4, 1e8] {
                let Some(start) = reached else { break };
                let contour = self.contour(&summit, side, 0.0, stiffness, start)?;
                root = contour.as_ref().map_or(f64::NAN, |own| own.corrected - side * own.value * own.slope);
                reached = contour.map(|own| own.coefficients);
            }
        }
        let tail = |root: f64| self.student().map_or(Normal::standard().sf(root), |law| law.sf(root));
        Ok(if root.is_nan() { root } else { 2.0 * tail(root.max(0.0) / summit.inflation) })
    }

    fn student(&self) -> Option<StudentsT> {
        let clusters = count_labels(self.likelihood.clusters.as_deref()?);
        StudentsT::new(0.0, 1.0, (clusters as f64 - 1.0).clamp(1.0, 1e5)).ok()
    }

    fn deviate(&self, tail: f64) -> f64 {
        -self.student().map_or(Normal::standard().inverse_cdf(tail), |law| law.inverse_cdf(tail))
    }

    fn summit<'b>(&self, target: Target<'b>) -> Summit<'b> {
        let estimate = &self.fit.model.coefficients;
        let Tangent { value, gradient, .. } = target.tangent(&self.fit.model, estimate);
        let error = gradient.dot(&self.naive.dot(&gradient)).sqrt();
        let (direction, robust_error) =
            (self.naive.dot(&gradient) / error, gradient.dot(&self.fit.covariance.dot(&gradient)).sqrt());
        let inflation = self.likelihood.clusters.as_deref().map_or(1.0, |clusters| {
            let (count, size) = (count_labels(clusters) as f64, estimate.len() as f64);
            let is_sparse = self.likelihood.causes.iter().any(|cause| cause.failures < FEW_FAILURES);
            (robust_error / error / (1.0 - size / count).max(0.5).sqrt()).max(f64::from(is_sparse))
        });
        let is_quadratic = self.likelihood.changes(estimate, &direction).sum() < QUADRATIC;
        Summit { target, value, error, robust_error, direction, inflation, is_quadratic }
    }

    /// The target's value on one `side` at which r* is the `deviate`.
    fn limit(&self, summit: &Summit, side: f64, deviate: f64) -> Result<f64> {
        let estimate = &self.fit.model.coefficients;
        let step = side * deviate * &summit.direction;
        let step = &step / self.likelihood.step_size(estimate, &step).max(1.0);
        let (mut start, mut distance) = (self.likelihood.moved(estimate, &step), deviate * (1.0 + 1.0 / STIFFNESS));
        // The distances of ψ between which the limit lies, in standard errors, and the target at the outer one.
        let (mut inner, mut outer, mut beyond) = (0.0_f64, f64::INFINITY, side * f64::INFINITY);
        let (mut last, mut settled) = (None::<(f64, f64)>, estimate.clone());
        for _ in 0..MAX_MOVES {
            let aim = summit.value + side * distance * summit.error;
            let Some(contour) = self.contour(summit, side, aim, STIFFNESS, start)? else {
                (outer, start) = (distance, settled.clone());
                distance = inner.midpoint(outer);
                if outer - inner < 0.02 * outer {
                    break;
                }
                continue;
            };
            let short = deviate - contour.corrected;
            if short.abs() < if contour.corrected == contour.root { 1e-3 } else { 1e-4 } {
                return Ok(contour.value + side * short / contour.slope);
            }
            if short > 0.0 {
                let is_far = matches!(summit.target, Target::AtPoint(..)) && side * contour.value > FARTHEST.1;
                if is_far || distance > FARTHEST.0 {
                    break;
                }
                (inner, settled) = (distance, contour.coefficients.clone());
            } else {
                (outer, beyond) = (distance, contour.value);
            }
            let own_slope = contour.slope * summit.error;
            let slope = last.map_or(own_slope / (1.0 + 1.0 / STIFFNESS), |(at, was)| (was - short) / (distance - at));
            last = Some((distance, short));
            let next = if slope > 0.0 { (distance + short / slope).min(3.0 * distance) } else { 3.0 * distance };
            distance = if inner < next && next < outer { next } else { inner.midpoint(outer.min(5.0 * distance)) };
            start = contour.coefficients;
        }
        Ok(beyond)
    }

    /// The point of the profile that is drawn towards the target's value `aim`, or `None` if it cannot be found.
    fn contour(
        &self,
        summit: &Summit,
        side: f64,
        aim: f64,
        stiffness: f64,
        start: Array1<f64>,
    ) -> Result<Option<Contour>> {
        let (weight, last) = (stiffness / summit.error.powi(2), RefCell::new(None));
        let objective = |coefficients: &Array1<f64>| {
            let (own, tangent) = (
                self.likelihood.expand(coefficients, self.control)?,
                summit.target.tangent(&self.fit.model, coefficients),
            );
            let (gap, column) = (tangent.value - aim, tangent.gradient.view().insert_axis(Axis(1)));
            let value = own.log_likelihood - weight * gap * gap / 2.0;
            // Away from the profile, w·(g − ψ) is far from its multiplier there, which the score shows.
            let towards = self.naive.dot(&tangent.gradient);
            let multiplier = own.score.dot(&towards) / tangent.gradient.dot(&towards);
            let expansion = Expansion {
                log_likelihood: if tangent.is_finite() { value } else { f64::NEG_INFINITY },
                score: &own.score - weight * gap * &tangent.gradient,
                information: own.information + weight * column.dot(&column.t()) + multiplier * &tangent.hessian,
            };
            last.replace(Some((coefficients.clone(), own.log_likelihood, multiplier, tangent)));
            Ok(expansion)
        };
        let found = ascend(self.likelihood, objective, start, 1e-7)?;
        let Some((coefficients, reached, multiplier, tangent)) = last.into_inner().filter(|_| found.converged) else {
            return Ok(None);
        };
        let (root, pull) = ((2.0 * (self.top - reached)).max(0.0).sqrt(), -side * multiplier);
        // The determinant of the information along the contour is |J|·g′ᵀJ⁻¹g′, whatever w adds to J.
        let factor = Cholesky::new(found.expansion.information.view(), SINGULAR);
        let along = factor.log_determinant() + tangent.gradient.dot(&factor.solve(tangent.gradient.view())).ln();
        let point =
            Constrained { coefficients: &coefficients, root, gradient: -side * tangent.gradient, slope: pull, along };
        let corrected = self.correction.corrected(self.likelihood, &point);
        Ok(Some(Contour { coefficients, value: tangent.value, root, corrected, slope: pull / root }))
    }
}
