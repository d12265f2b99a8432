//! Cox's (1972) partial likelihood, with Efron's (1977) rule for ties, for effects that are constant within bins.
//!
//! Its information is Σ over rows of E·x·xᵀ, with E the row's expected events, less Σ over events of m·mᵀ, with m the
//! mean of x over the risk set. Adding up each row's E over the bins first makes that cost n·P², not n·bins·P².

use super::clock::{Clock, Segments, MOST_BINS, SHAPES};
use super::design::Design;
use super::inspections::Inspections;
use super::means::{risk_set_means, Means};
use super::rows::{Rows, Timeline};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{add_scaled, CrossProducts};
use crate::numeric::newton::Expansion;
use ndarray::{s, Array1, Array2};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Rows whose columns are written at a time, so that they stay in the cache.
pub const CHUNK_ROWS: usize = 256;

/// The score over some rows, and their first sum of the information.
pub type Stripe = (Array1<f64>, CrossProducts);

pub struct Likelihood<'a> {
    pub rows: &'a Rows<'a>,
    pub timeline: &'a Timeline,
    pub design: Design,
    pub clock: Clock,
    pub segments: Segments,
    /// For interval-censored rows, the full likelihood stands in for the partial one.
    pub inspections: Option<Arc<Inspections>>,
}

/// What follows from one set of coefficients.
#[derive(Default)]
pub struct State {
    pub log_likelihood: f64,
    /// The baseline is the best one for these coefficients.
    pub is_settled: bool,
    pub predictors: Vec<[f64; SHAPES]>,
    /// At each event time, the sum of weight times risk over the rows at risk, and over those that fail.
    pub sums: Vec<(f64, f64)>,
    /// The baseline's jumps, and their running sums in each segment.
    pub jumps: Vec<f64>,
    pub cumulated: Vec<f64>,
    /// The part of each jump that a row which fails there is spared.
    pub spared: Vec<f64>,
}

impl State {
    /// For interval-censored rows, whose running sums start at 0 and go on over all strata.
    pub fn with_jumps(predictors: Vec<[f64; SHAPES]>, jumps: Vec<f64>) -> Self {
        let cumulated = ExactSum::running(&jumps).iter().map(|sum| sum.value()).collect();
        Self { predictors, jumps, cumulated, ..Self::default() }
    }
}

/// Efron's rule: tied events come one by one, and each takes its share of their risk out of the risk set.
pub struct Tie {
    pub at_risk: f64,
    pub failing: f64,
    pub copies: f64,
}

impl Tie {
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

/// One row's events less those expected, for each shape; and those expected, for each two shapes.
#[derive(Default)]
pub struct Balance {
    pub residuals: [f64; SHAPES],
    pub expected: [[f64; SHAPES]; SHAPES],
}

impl<'a> Likelihood<'a> {
    pub fn new(rows: &'a Rows<'a>, timeline: &'a Timeline, design: Design, clock: &Clock) -> Self {
        let clock = if design.drifts() { clock.clone() } else { Clock::constant() };
        Self {
            rows,
            timeline,
            segments: Segments::new(&clock, &timeline.times, &timeline.starts),
            design,
            clock,
            inspections: None,
        }
    }

    /// A row's weight times its hazard ratio in a bin.
    #[inline(always)]
    pub fn risk(&self, state: &State, row: usize, bin: usize) -> f64 {
        self.rows.sample.frequency[row] * self.clock.log_risk(&state.predictors[row], bin).exp()
    }

    pub fn tie(&self, state: &State, event: usize) -> Tie {
        Tie { at_risk: state.sums[event].0, failing: state.sums[event].1, copies: self.timeline.copies[event] }
    }

    fn predictors(&self, coefficients: &[f64], control: &Control) -> Result<Vec<[f64; SHAPES]>> {
        let mut predictors = vec![[0.0; SHAPES]; self.rows.count()];
        predictors.par_chunks_mut(16 * CHUNK_ROWS).enumerate().try_for_each(|(chunk, predictors)| {
            control.vectorised(
                #[inline(always)]
                || {
                    let mut cells = vec![0.0; self.design.width()];
                    for (own, row) in predictors.iter_mut().zip(chunk * 16 * CHUNK_ROWS..) {
                        self.rows.write(&self.design, row, &mut cells);
                        *own = self.design.predictors(&cells, coefficients);
                        own[0] += self.rows.offset(row);
                    }
                },
            );
            control.check()
        })?;
        Ok(predictors)
    }

    pub fn state(&self, coefficients: &[f64], control: &Control) -> Result<State> {
        if let Some(inspections) = &self.inspections {
            return inspections.state(self, self.predictors(coefficients, control)?, control);
        }
        let (sample, zeros) = (&self.rows.sample, vec![0.0; self.timeline.times.len()]);
        let mut state = State {
            log_likelihood: 0.0,
            is_settled: true,
            predictors: self.predictors(coefficients, control)?,
            sums: vec![(0.0, 0.0); zeros.len()],
            jumps: zeros.clone(),
            cumulated: Vec::new(),
            spared: zeros,
        };
        let mut risk_sets: [ExactSum; MOST_BINS] = Default::default();
        let mut log_likelihood = ExactSum::default();
        for moment in self.timeline.backwards() {
            control.check_at(moment.event)?;
            let (event, own_bin, mut failing) = (moment.event, self.segments.bin(moment.event), 0.0);
            for row in moment.joining.iter().map(|&row| row as usize) {
                let mut risk = 0.0;
                for bin in self.segments.bins_of(&self.timeline.span(row)) {
                    risk = self.risk(&state, row, bin);
                    risk_sets[bin].add(risk);
                }
                if sample.status[row] > 0.0 {
                    failing += risk;
                    log_likelihood.add(sample.frequency[row] * self.clock.log_risk(&state.predictors[row], own_bin));
                }
            }
            state.sums[event] = (risk_sets[own_bin].value().max(failing), failing);
            let [log_sum, jump, spared] =
                self.tie(&state, event).mean(|share, risk| [risk.ln(), 1.0 / risk, share / risk]);
            let weight = self.timeline.weights[event];
            log_likelihood.add(-weight * log_sum);
            (state.jumps[event], state.spared[event]) = (weight * jump, weight * spared);
            for &row in moment.leaving {
                risk_sets[own_bin].add(-self.risk(&state, row as usize, own_bin));
            }
            if moment.is_first {
                risk_sets = Default::default();
            }
        }
        Ok(State { log_likelihood: log_likelihood.value(), cumulated: self.segments.cumulate(&state.jumps), ..state })
    }

    #[inline(always)]
    pub fn balance(&self, state: &State, row: usize) -> Balance {
        if let Some(inspections) = &self.inspections {
            return inspections.balance(self, state, row);
        }
        let (span, stratum, mut balance) = (self.timeline.span(row), self.rows.stratum(row), Balance::default());
        let bins = self.segments.bins_of(&span);
        for bin in bins.clone() {
            let (mut hazard, mut events) = (self.segments.sum(&state.cumulated, stratum, bin, &span), 0.0);
            if bin + 1 == bins.end && self.rows.sample.status[row] > 0.0 {
                hazard -= state.spared[span.end - 1];
                events = self.rows.sample.frequency[row];
            }
            let (expected, shapes) = (self.risk(state, row, bin) * hazard, &self.clock.shapes[bin]);
            add_scaled(&mut balance.residuals, events - expected, shapes);
            for (products, shape) in balance.expected.iter_mut().zip(shapes) {
                add_scaled(products, expected * shape, shapes);
            }
        }
        balance
    }

    /// The score over some rows. `products` gains their first sum of the information.
    #[inline(always)]
    fn sum_rows(
        &self,
        state: &State,
        rows: Range<usize>,
        products: &mut CrossProducts,
        control: &Control,
    ) -> Result<Array1<f64>> {
        let (width, by_shape) = (self.design.width(), &self.design.by_shape);
        let (mut score, mut chunk) = (vec![0.0; width], vec![0.0; CHUNK_ROWS * width]);
        let (mut weighted, mut balances) = (Vec::new(), Vec::new());
        for first in rows.clone().step_by(CHUNK_ROWS) {
            control.check()?;
            balances.clear();
            for (row, cells) in (first..rows.end).zip(chunk.chunks_exact_mut(width.max(1))) {
                let balance = self.balance(state, row);
                self.rows.write(&self.design, row, cells);
                for (columns, &residual) in by_shape.iter().zip(&balance.residuals) {
                    add_scaled(&mut score[columns.clone()], residual, &cells[columns.clone()]);
                }
                balances.push(balance);
            }
            // The columns of one shape, times all those from it on with their weights for the two shapes.
            for (shape, columns) in by_shape.iter().enumerate().filter(|(_, columns)| !columns.is_empty()) {
                weighted.clear();
                for (balance, cells) in balances.iter().zip(chunk.chunks_exact(width)) {
                    for (later, &expected) in by_shape.iter().zip(&balance.expected[shape]).skip(shape) {
                        weighted.extend(cells[later.clone()].iter().map(|cell| cell * expected));
                    }
                }
                products.add_columns(columns.clone(), &chunk[..balances.len() * width], &weighted);
            }
        }
        Ok(score.into())
    }

    pub fn sum_stripes(&self, state: &State, stripes: &[Range<usize>], control: &Control) -> Result<Vec<Stripe>> {
        control.map_unplanned(stripes.len(), |stripe| {
            let mut products = CrossProducts::new(self.design.width());
            let score = control.vectorised(
                #[inline(always)]
                || self.sum_rows(state, stripes[stripe].clone(), &mut products, control),
            )?;
            Ok((score, products))
        })
    }

    /// The expansion, and the risk sets' means. `turnover` is that of `risk_set_means`, and `stripes` gives the sums
    /// over all stripes of the rows.
    pub fn expand(
        &self,
        state: &State,
        turnover: f64,
        stripes: impl FnOnce() -> Result<Vec<Stripe>> + Send,
        control: &Control,
    ) -> Result<(Expansion, Means)> {
        let width = self.design.width();
        let over_events = || match self.inspections {
            Some(_) => Ok((Means::default(), CrossProducts::new(width))),
            None => risk_set_means(self, state, turnover, control),
        };
        let (over_events, stripes) = rayon::join(over_events, stripes);
        let ((means, mut products), mut score) = (over_events?, Array1::zeros(width));
        let subtracted = products.diagonal();
        for (stripe_score, stripe_products) in stripes? {
            score += &stripe_score;
            products.merge(&stripe_products);
        }
        let mut information = products.symmetric();
        if let Some(inspections) = self.inspections.as_ref().filter(|_| state.log_likelihood.is_finite()) {
            information = inspections.profile(self, state, information, control)?;
        }
        // What is left of a column that is constant in every risk set is rounding.
        for column in 0..width {
            if information[[column, column]] < -1e-13 * subtracted[column] {
                clear_column(&mut information, column);
            }
        }
        Ok((Expansion { log_likelihood: state.log_likelihood, score, information }, means))
    }
}

pub fn clear_column(matrix: &mut Array2<f64>, column: usize) {
    matrix.slice_mut(s![column, ..]).fill(0.0);
    matrix.slice_mut(s![.., column]).fill(0.0);
}
