//! What the likelihoods share: a design on its rows.
//!
//! A row i enters a likelihood ℓ only through its linear predictors η_ik, one for each degree k of time. With
//! r_ik = ∂ℓ/∂η_ik and E_ikl = −∂²ℓ/∂η_ik∂η_il at a fixed baseline, the score is Σ r_ik·x_i, and the information
//! Σ E_ikl·x_i·x_iᵀ less what the baseline takes. Adding up E over the bins first makes that cost n·p², not n·bins·p².

use super::event_times::EventTimes;
use super::rows::Rows;
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{log_risk, Design, Segments, TimeBins, DEGREES, MAX_BINS};
use crate::model::cox::stored::StoredBaseline;
use crate::numeric::exp::exp;
use crate::numeric::linalg::add_scaled;
use crate::numeric::newton::Expansion;
use ndarray::{s, Array1, Array2};
use rayon::prelude::*;
use std::sync::Arc;

/// Rows whose products are taken at a time, so that they stay in the cache.
pub const CHUNK_ROWS: usize = 256;

pub trait Likelihood: Send + Sync {
    /// The best baseline for these linear `predictors`, and the log-likelihood there.
    fn state(&self, regression: &Regression, predictors: Vec<[f64; DEGREES]>, control: &Control) -> Result<State>;

    fn row_derivatives(&self, regression: &Regression, state: &State, row: usize) -> RowDerivatives;

    /// The score and the information, and the risk sets' means if there are risk sets.
    fn expand(&self, regression: &Regression, state: &State, control: &Control) -> Result<(Expansion, RiskSetMeans)>;

    /// The baseline as a fit keeps it.
    fn baseline(
        &self,
        regression: &Regression,
        state: State,
        means: RiskSetMeans,
        control: &Control,
    ) -> Result<StoredBaseline<'static>>;

    /// Whether it is the partial likelihood, whose baseline has a closed form.
    fn has_risk_sets(&self) -> bool;
}

pub struct Regression<'a> {
    pub rows: &'a Rows<'a>,
    pub event_times: &'a EventTimes,
    pub design: Design,
    pub time_bins: TimeBins,
    pub segments: Segments,
    pub likelihood: Arc<dyn Likelihood>,
    /// g₁ and g₂ in each bin, side by side for vector instructions.
    polynomials: [[f64; MAX_BINS]; 2],
}

/// What follows from one set of coefficients.
#[derive(Default)]
pub struct State {
    pub log_likelihood: f64,
    /// The baseline is the best one for these coefficients.
    pub converged: bool,
    pub predictors: Vec<[f64; DEGREES]>,
    /// At each event time, S⁽⁰⁾ = Σ w·exp(η) over the rows at risk, and the same over those in the tie.
    pub sums: Vec<(f64, f64)>,
    /// The baseline's jumps, and their running sums.
    pub jumps: Vec<f64>,
    pub cumulated: Vec<f64>,
    /// The part of each jump at which, under Efron's rule, a row in the tie there is no longer at risk.
    pub efron_adjustment: Vec<f64>,
}

/// One row's r_k and E_kl. In the partial likelihood, r₀ is its martingale residual and E₀₀ its expected events.
#[derive(Default)]
pub struct RowDerivatives {
    pub residuals: [f64; DEGREES],
    pub expected: [[f64; DEGREES]; DEGREES],
}

/// The mean x̄ = S⁽¹⁾/S⁽⁰⁾ of the columns, once for each run of event times over which the risk set hardly changes.
#[derive(Clone, Default)]
pub struct RiskSetMeans {
    /// The first event time of each run. No run leaves its segment.
    pub starts: Vec<usize>,
    /// A row for each run: the mean under the baseline's jumps, times the bin's g(t).
    pub values: Array2<f64>,
    /// The same under the events' weights, and under Efron's adjustment. Empty without clusters.
    pub at_events: Vec<Vec<f64>>,
    pub efron_adjustment: Vec<Vec<f64>>,
}

/// Efron's (1977) rule: of d tied events, the one numbered k from 0 meets the risk set less k/d of their own risk.
pub struct EfronTie {
    pub at_risk: f64,
    pub failing: f64,
    pub copies: f64,
}

impl EfronTie {
    /// The mean over the tied events of `term`, which takes the share that has left and the risk that remains.
    #[inline(always)]
    pub fn mean<const N: usize>(&self, term: impl Fn(f64, f64) -> [f64; N]) -> [f64; N] {
        let mut sums = [0.0; N];
        for event in 0..self.copies as usize {
            let share = event as f64 / self.copies;
            add_scaled(&mut sums, 1.0 / self.copies, &term(share, self.at_risk - share * self.failing));
        }
        sums
    }
}

impl<'a> Regression<'a> {
    pub fn new(
        rows: &'a Rows<'a>,
        event_times: &'a EventTimes,
        design: Design,
        time_bins: &TimeBins,
        likelihood: Arc<dyn Likelihood>,
    ) -> Self {
        let time_bins = if design.is_time_varying() { time_bins.clone() } else { TimeBins::constant() };
        let segments = Segments::new(&time_bins, &event_times.times, &event_times.starts);
        let of_degree = |degree| std::array::from_fn(|bin| time_bins.basis.get(bin).map_or(0.0, |own| own[degree]));
        let polynomials = [1, 2].map(of_degree);
        Self { rows, event_times, design, time_bins, segments, likelihood, polynomials }
    }

    /// A row's weight times its hazard ratio in a bin: w·exp(η).
    #[inline(always)]
    pub fn risk(&self, state: &State, row: usize, bin: usize) -> f64 {
        self.rows.sample.frequency[row] * exp(self.time_bins.log_risk(&state.predictors[row], bin))
    }

    /// The same in all bins at once, which takes hardly longer than in one.
    #[inline(always)]
    pub fn risks(&self, state: &State, row: usize, risks: &mut [f64; MAX_BINS]) {
        if self.time_bins.count() == 1 {
            risks[0] = self.risk(state, row, 0);
            return;
        }
        let (weight, predictors) = (self.rows.sample.frequency[row], state.predictors[row]);
        for ((risk, linear), quadratic) in risks.iter_mut().zip(&self.polynomials[0]).zip(&self.polynomials[1]) {
            *risk = weight * exp(log_risk(&predictors, *linear, *quadratic));
        }
    }

    pub fn tie(&self, state: &State, event: usize) -> EfronTie {
        EfronTie { at_risk: state.sums[event].0, failing: state.sums[event].1, copies: self.event_times.ties[event] }
    }

    pub fn state(&self, coefficients: &[f64], control: &Control) -> Result<State> {
        self.likelihood.state(self, self.predictors(coefficients, control)?, control)
    }

    pub fn row_derivatives(&self, state: &State, row: usize) -> RowDerivatives {
        self.likelihood.row_derivatives(self, state, row)
    }

    pub fn expand(&self, state: &State, control: &Control) -> Result<(Expansion, RiskSetMeans)> {
        self.likelihood.expand(self, state, control)
    }

    /// With the log density −Σ b²/2σ² of the random intercepts b. As part of the likelihood, and not of the prior, it
    /// stays in whatever undoes the prior's shrinkage.
    pub fn expand_at(
        &self,
        coefficients: &Array1<f64>,
        state: &State,
        control: &Control,
    ) -> Result<(Expansion, RiskSetMeans)> {
        let (mut expansion, means) = self.expand(state, control)?;
        for (column, precision) in self.design.random_columns() {
            expansion.log_likelihood -= precision * coefficients[column].powi(2) / 2.0;
            expansion.score[column] -= precision * coefficients[column];
            expansion.information[[column, column]] += precision;
        }
        Ok((expansion, means))
    }

    fn predictors(&self, coefficients: &[f64], control: &Control) -> Result<Vec<[f64; DEGREES]>> {
        let mut predictors = vec![[0.0; DEGREES]; self.rows.count()];
        predictors.par_chunks_mut(16 * CHUNK_ROWS).enumerate().try_for_each(|(chunk, predictors)| {
            control.vectorised(
                #[inline(always)]
                || {
                    let rows = chunk * 16 * CHUNK_ROWS..chunk * 16 * CHUNK_ROWS + predictors.len();
                    if let Some(plain) = self.rows.plain_predictors(&self.design, coefficients, rows.clone()) {
                        predictors.iter_mut().zip(plain).for_each(|(own, plain)| own[0] = plain);
                    } else {
                        let mut reader = self.rows.reader(&self.design, rows.len(), |place| rows.start + place);
                        for own in predictors.iter_mut() {
                            *own = self.design.predictors(reader.read(), coefficients);
                        }
                    }
                    predictors.iter_mut().zip(rows).for_each(|(own, row)| own[0] += self.rows.offset(row));
                },
            );
            control.check()
        })?;
        Ok(predictors)
    }
}

pub fn clear_column(matrix: &mut Array2<f64>, column: usize) {
    matrix.slice_mut(s![column, ..]).fill(0.0);
    matrix.slice_mut(s![.., column]).fill(0.0);
}

/// The ordinary columns are the first.
pub fn clear_aliased(information: &mut Array2<f64>, aliased: &[bool]) {
    (0..aliased.len()).filter(|&column| aliased[column]).for_each(|column| clear_column(information, column));
}
