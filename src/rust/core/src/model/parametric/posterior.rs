//! A parametric model with its rows, and the normal law of its coefficients.

use super::fitting::SINGULAR;
use super::likelihood::Likelihood;
use super::scoring::ParametricModel;
use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::{require, Error, Result};
use crate::model::{Model, Posterior};
use crate::numeric::linalg::Cholesky;
use crate::numeric::random::generator;
use crate::numeric::roots::rising_root;
use ndarray::{array, Array1, ArrayView2};
use rand::Rng;
use rand_distr::{Open01, StandardNormal};
use std::sync::OnceLock;

pub struct ParametricFit<'a> {
    pub model: ParametricModel,
    pub(super) covariance: ArrayView2<'a, f64>,
    sample: Sample<'a>,
    is_interval: bool,
    design: ArrayView2<'a, f64>,
    likelihood: OnceLock<Result<Likelihood>>,
}

impl<'a> ParametricFit<'a> {
    pub fn new(
        model: ParametricModel,
        covariance: ArrayView2<'a, f64>,
        sample: Sample<'a>,
        is_interval: bool,
        design: ArrayView2<'a, f64>,
    ) -> Result<Self> {
        let size = model.coefficients.len();
        require(covariance.dim() == (size, size), "each coefficient has a covariance")?;
        Ok(Self { model, covariance, sample, is_interval, design, likelihood: OnceLock::new() })
    }

    /// It is made when it is first needed.
    pub fn likelihood(&self) -> Result<&Likelihood> {
        let make = || Likelihood::new(self.model.form, &self.sample, self.is_interval, self.design);
        self.likelihood.get_or_init(make).as_ref().map_err(|error| Error::of_stored_fit(error.clone()))
    }

    pub(super) fn has_failures(&self) -> bool {
        self.model.coefficients[0].is_finite()
    }

    /// For rows without a failure, the location at which that has this `chance`.
    pub(super) fn location_without_failures(&self, chance: f64, control: &Control) -> Result<Array1<f64>> {
        let likelihood = self.likelihood()?;
        let last = likelihood.causes[0].outcomes.iter().fold(f64::MIN, |last, own| last.max(own.log_time()));
        let gap = |location: f64| {
            Ok((-chance.ln()).ln() - (-likelihood.expand(&array![location], control)?.log_likelihood).ln())
        };
        Ok(array![rising_root(gap, last, 700.0, 1e-12)?])
    }

    /// The model with these independent standard normal `errors` in its coefficients.
    fn moved(&self, errors: &Array1<f64>) -> Result<Box<dyn Model + '_>> {
        let step = Cholesky::new(self.covariance, SINGULAR).lower().dot(errors);
        let coefficients = self.likelihood()?.moved(&self.model.coefficients, &step);
        Ok(Box::new(ParametricModel { coefficients, ..self.model }))
    }
}

impl Posterior for ParametricFit<'_> {
    fn draw(&self, seed: u64, control: &Control) -> Result<Box<dyn Model + '_>> {
        let random = &mut generator(seed);
        if !self.has_failures() {
            let coefficients = self.location_without_failures(random.sample(Open01), control)?;
            return Ok(Box::new(ParametricModel { coefficients, ..self.model }));
        }
        self.moved(&Array1::from_shape_simple_fn(self.error_count(), || random.sample(StandardNormal)))
    }

    fn error_count(&self) -> usize {
        self.model.coefficients.len()
    }

    fn perturbed(&self, number: usize, size: f64) -> Box<dyn Model + '_> {
        let loadings = Cholesky::new(self.covariance, SINGULAR).lower();
        let step = loadings.columns().into_iter().nth(number).map(|column| size * &column);
        let coefficients = step.map_or(self.model.coefficients.clone(), |step| &self.model.coefficients + step);
        Box::new(ParametricModel { coefficients, ..self.model })
    }
}
