//! Hazard ratios and tests that can be published: the one effect that is asked for is not shrunk, and is made
//! orthogonal to all that is.
//!
//! They come from a model of their own, in which each number's term is linear on its own scale. So "nonlinear" means
//! what a reader takes it to, and no index of all effects stands between a covariate and its ratio.

mod anova;
mod averaged;
mod decorrelation;
mod ratios;
mod reporting;
mod schoenfeld;

pub use anova::TestRow;
pub use ratios::{Coefficients, Ratios};

use super::design::Scale;
use super::fitting::{Data, Fitter};
use super::stored::StoredHazard;
use crate::arrays::Numbers;
use crate::control::Control;
use crate::error::Result;
use ndarray::Array2;
use reporting::Reporting;
use serde::Deserialize;
use std::num::NonZeroUsize;

/// A spline has a column for each so many events, within these bounds.
const EVENTS_PER_SPLINE_COLUMN: f64 = 50.0;
const SPLINE_COLUMNS: (f64, f64) = (5.0, 15.0);

#[derive(Deserialize)]
pub struct Asked<'a> {
    /// For the tests: the number of each ordinary column's term, from 1.
    #[serde(borrow)]
    terms: Option<Numbers<'a>>,
    contrasts: Option<ratios::Contrasts<'a>>,
    #[serde(default)]
    coefficients: bool,
    averaged: Option<averaged::Compared>,
    /// For each interaction that the formula has, the terms in it, numbered from 1 as for the tests.
    #[serde(default)]
    written: Vec<Vec<NonZeroUsize>>,
}

impl Asked<'_> {
    /// The model must not add their product again: the two would share the effect, and each have too large an error.
    fn is_written(&self, first: usize, second: usize) -> bool {
        self.written
            .iter()
            .any(|terms| [first, second].iter().all(|&own| terms.iter().any(|term| term.get() == own + 1)))
    }
}

/// What was asked, for one cause.
pub struct Effects {
    pub tests: Option<Vec<TestRow>>,
    pub ratios: Option<Ratios>,
    pub coefficients: Option<Coefficients>,
    pub hazard: Option<StoredHazard<'static>>,
}

/// The effects on each of `causes`, and with clusters the sandwich of the coefficients of all those.
pub fn effects(data: &Data, causes: &[usize], asked: &Asked, control: &Control) -> Result<(Vec<Effects>, Array2<f64>)> {
    let events: f64 = data.sample.status.iter().zip(&data.sample.frequency[..]).map(|(own, weight)| own * weight).sum();
    let spline_columns = (events / EVENTS_PER_SPLINE_COLUMN).clamp(SPLINE_COLUMNS.0, SPLINE_COLUMNS.1) as usize;
    let answer = |fitter: Fitter| {
        let is_written = |first, second| asked.is_written(first, second);
        let model = &Reporting::new(fitter, &is_written)?;
        let anova = asked.terms.as_ref().map(|terms| anova::Anova::new(model, terms, &is_written)).transpose()?;
        let probed = anova.as_ref().map(|anova| &anova.probed);
        let effects = Effects {
            tests: anova.as_ref().map(anova::Anova::table).transpose()?,
            ratios: asked.contrasts.as_ref().map(|contrasts| ratios::ratios(model, contrasts, probed)).transpose()?,
            coefficients: asked.coefficients.then(|| ratios::ordinary_coefficients(model)),
            hazard: asked.averaged.as_ref().map(|compared| averaged::hazard(model, compared)).transpose()?,
        };
        let dfbeta = effects.coefficients.as_ref().map(|found| found.dfbeta.clone()).unwrap_or_default();
        Ok((effects, dfbeta))
    };
    data.by_cause(
        causes,
        Scale { is_own: true, spline_columns },
        12 + 2 * if data.is_wide { data.singled.len() } else { data.levels.len() },
        answer,
        control,
    )
}
