//! A Poisson regression over the bins of time, which learns how far to shrink each group of its coefficients.

use super::terms::Terms;
use crate::control::Control;
use crate::error::Result;
use crate::model::pilot::outcomes::BINS;
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::{maximise, Expansion, Penalty, Problem, StepControl};
use ndarray::{aview1, concatenate, s, Array1, Array2, ArrayView2, Axis};

/// What multiplies a time-varying term in each bin: the normal scores of the bins' middles.
const TIME_SCORES: [f64; BINS] = [-1.28, -0.52, 0.0, 0.52, 1.28];
/// The most that one step may move a log hazard, and the least that is worth another step.
const LONGEST_STEP: f64 = 2.0;
const TOLERANCE: f64 = 1e-3;
const CHUNK_ROWS: usize = 2048;

struct Regression<'a> {
    terms: &'a Terms,
    design: &'a Array2<f64>,
    events: &'a Array2<f64>,
    exposure: &'a Array2<f64>,
    penalty: Penalty,
    control: &'a Control,
}

/// The coefficients. `events` and `exposure` have a column for each bin.
pub fn fit(
    terms: &Terms,
    design: &Array2<f64>,
    events: &Array2<f64>,
    exposure: &Array2<f64>,
    control: &Control,
) -> Result<Array1<f64>> {
    let precisions = terms.groups.iter().flat_map(|group| vec![group.prior_sd.powi(-2); group.width]).collect();
    let mut regression = Regression { terms, design, events, exposure, penalty: Penalty::ridge(precisions), control };
    Ok(maximise(&mut regression, Array1::zeros(design.ncols()))?.coefficients)
}

/// For each row of `design`, its log hazard in each bin.
pub fn log_hazards(terms: &Terms, design: ArrayView2<f64>, coefficients: &Array1<f64>) -> Array2<f64> {
    let (constant, varying) = design.split_at(Axis(1), terms.constant_columns);
    let (of_constant, of_varying) = coefficients.view().split_at(Axis(0), terms.constant_columns);
    let (constant, varying) = (constant.dot(&of_constant), varying.dot(&of_varying));
    Array2::from_shape_fn((design.nrows(), BINS), |(row, bin)| constant[row] + TIME_SCORES[bin] * varying[row])
}

impl Problem for Regression<'_> {
    const SINGULAR: f64 = 1e-14;
    const MAX_ITERATIONS: usize = 30;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        let chunks = self.design.nrows().div_ceil(CHUNK_ROWS);
        self.control.map_unplanned(chunks, |chunk| Ok(self.of_chunk(chunk, coefficients))).map(Expansion::sum)
    }

    fn judge(&self, step: &Array1<f64>, _: f64) -> StepControl {
        let moves = log_hazards(self.terms, self.design.view(), step);
        let farthest = moves.fold(0.0, |most: f64, moved| most.max(moved.abs()));
        StepControl { length: (LONGEST_STEP / farthest).min(1.0), is_last: farthest < TOLERANCE }
    }

    fn penalty(&self) -> Option<&Penalty> {
        Some(&self.penalty)
    }

    /// Schall's (1991) update of each group's variance.
    fn learn(&mut self, coefficients: &Array1<f64>, _: &Expansion, last: &Cholesky) -> Result<()> {
        let (effective_df, mut first) = (1.0 - &last.inverse().diag() * &self.penalty.precisions, 0);
        for group in &self.terms.groups {
            let own = s![first..first + group.width];
            // σ² = (Σθ² + prior σ²)/(effective df + 1): the prior counts as one more coefficient.
            let squares = coefficients.slice(own).pow2().sum() + group.prior_sd.powi(2);
            self.penalty.precisions.slice_mut(own).fill((effective_df.slice(own).sum().max(0.0) + 1.0) / squares);
            first += group.width;
        }
        Ok(())
    }
}

impl Regression<'_> {
    fn of_chunk(&self, chunk: usize, coefficients: &Array1<f64>) -> Expansion {
        let rows = s![chunk * CHUNK_ROWS..self.design.nrows().min((chunk + 1) * CHUNK_ROWS), ..];
        let (design, split) = (self.design.slice(rows), self.terms.constant_columns);
        let log_hazards = log_hazards(self.terms, design, coefficients);
        let expected = log_hazards.exp() * self.exposure.slice(rows);
        let residuals = &self.events.slice(rows) - &expected;
        let over_bins = |values: &Array2<f64>, power: i32| values.dot(&aview1(&TIME_SCORES).powi(power));
        let (constant, varying) = design.split_at(Axis(1), split);
        let score =
            concatenate![Axis(0), over_bins(&residuals, 0).dot(&constant), over_bins(&residuals, 1).dot(&varying)];

        let block = |left: ArrayView2<f64>, right: ArrayView2<f64>, power: i32| {
            left.t().dot(&(&right * &over_bins(&expected, power).insert_axis(Axis(1))))
        };
        let mixed = block(constant, varying, 1);
        let information = concatenate![
            Axis(0),
            concatenate![Axis(1), block(constant, constant, 0), mixed],
            concatenate![Axis(1), mixed.t(), block(varying, varying, 2)]
        ];
        Expansion { log_likelihood: (log_hazards * self.events.slice(rows) - expected).sum(), score, information }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::sample::{Sample, Scale};

    /// The fitted log hazards of two groups with the same `exposure` in each bin, and the log `rates` there.
    fn fitted(rates: &Array2<f64>, exposure: f64) -> Array2<f64> {
        let levels = [1.0, 2.0];
        let sample = Sample::new(&levels, None, &[1.0; 2], &[1.0; 2], &[&levels]).unwrap();
        let terms = Terms::new(&sample, &[Scale::Unordered]);
        let design = terms.design(2, |row, _| levels[row]);
        let (events, exposure) = (rates.exp() * exposure, Array2::from_elem((2, BINS), exposure));
        log_hazards(&terms, design.view(), &fit(&terms, &design, &events, &exposure, &Control::default()).unwrap())
    }

    #[test]
    fn many_events_give_the_observed_rates_and_few_give_the_pooled_one() {
        let rates =
            Array2::from_shape_fn((2, BINS), |(group, bin)| [-1.0, 1.0][group] * (0.7 + 0.3 * TIME_SCORES[bin]));
        assert!((fitted(&rates, 1e6) - &rates).iter().all(|gap| gap.abs() < 1e-4));
        assert!(fitted(&rates, 1e-3).iter().all(|log_hazard| log_hazard.abs() < 0.01));
    }
}
