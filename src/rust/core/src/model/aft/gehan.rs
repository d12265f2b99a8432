//! Gehan's rank estimator: the root of Σᵢ δᵢ Σⱼ (Xᵢ − Xⱼ)·1{vⱼ < rᵢ ≤ rⱼ}.
//!
//! That sum is the gradient of ∫ E(s)·Y(s) ds, where E counts the events with a residual up to s and Y the rows
//! at risk at s. The integral is convex without entry times. With them it also falls to 0 far away, where no
//! rows overlap, so the search is a local one.

use super::binned::BinnedLoss;
use super::regression::{Regression, Slopes};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::bfgs::{minimise, Tangent};
use crate::numeric::linalg::dot;
use ndarray::{Array1, Axis};
use rayon::prelude::*;

/// A root is spurious if it keeps less than this share of the pairs that were comparable at the start.
const MIN_OVERLAP: f64 = 0.1;

/// A row's exit or entry, on the scale of the residuals.
#[derive(Clone, Copy)]
struct Mark {
    residual: f64,
    row: u32,
    is_exit: bool,
}

/// With k times so many cells, the binned loss has its minimum within about 1/k standard errors of the exact one,
/// unless residuals tie. A search from there has mostly one sort to make.
const CELLS_PER_ERROR: f64 = 64.0;
/// With more, sorting is as quick.
const MAX_CELLS_PER_ROW: f64 = 3.0;

struct Loss<'a> {
    regression: &'a Regression<'a>,
    log_entry: &'a [f64],
    marks: Vec<Mark>,
    /// A number for each row, kept because fresh memory costs as much as a pass.
    scratch: Array1<f64>,
}

impl<'a> Loss<'a> {
    fn new(regression: &'a Regression, log_entry: &'a [f64]) -> Self {
        let (rows, mark) =
            (regression.sample.rows(), |row: usize, is_exit| Mark { residual: 0.0, row: row as u32, is_exit });
        let entries = (0..log_entry.len()).filter(|&row| log_entry[row].is_finite()).map(|row| mark(row, false));
        let marks = (0..rows).map(|row| mark(row, true)).chain(entries).collect();
        Self { regression, log_entry, marks, scratch: Array1::zeros(rows) }
    }

    /// With the number of pairs of an event and a row at risk.
    fn at(&mut self, slopes: &Array1<f64>) -> (Tangent, f64) {
        let (Regression { sample, design, log_exit, .. }, predictor) = (self.regression, &mut self.scratch);
        predictor.fill(0.0);
        design.columns().into_iter().zip(slopes).for_each(|(column, &slope)| predictor.scaled_add(slope, &column));
        for Mark { residual, row, is_exit } in &mut self.marks {
            let row = *row as usize;
            *residual = if *is_exit { log_exit[row] } else { self.log_entry[row] } - predictor[row];
        }
        self.marks.par_sort_unstable_by(|left, right| {
            right
                .residual
                .total_cmp(&left.residual)
                .then_with(|| (left.is_exit, left.row).cmp(&(right.is_exit, right.row)))
        });

        // From the last residual to the first. A row's count is the pairs in which it fails, less those in which it
        // is at risk.
        let (frequency, status) = (&sample.frequency[..], &sample.status[..]);
        let (counts, mut earlier_events) = (&mut self.scratch, dot(frequency, status));
        let (mut at_risk, mut value, mut pairs, mut previous) = (0.0, 0.0, 0.0, self.marks[0].residual);
        counts.fill(0.0);
        for &Mark { residual, row, is_exit } in &self.marks {
            let row = row as usize;
            value += earlier_events * at_risk * (previous - residual);
            previous = residual;
            if is_exit {
                let failing = frequency[row] * status[row];
                earlier_events -= failing;
                counts[row] += failing * at_risk - frequency[row] * earlier_events;
                pairs += failing * at_risk;
                at_risk += frequency[row];
            } else {
                counts[row] += frequency[row] * earlier_events;
                at_risk -= frequency[row];
            }
        }
        (Tangent { value, gradient: design.map_axis(Axis(0), |column| column.dot(counts)) }, pairs)
    }
}

pub(super) fn slopes(regression: &Regression, tolerance: f64, control: &Control) -> Result<Slopes> {
    let log_entry = Vec::from_iter(regression.sample.entry.iter().flat_map(|entry| entry.iter()).map(|time| time.ln()));
    let (mut start, cells) = (regression.start.clone(), CELLS_PER_ERROR * regression.std_error / tolerance);
    if cells <= MAX_CELLS_PER_ROW * regression.sample.rows() as f64 {
        let binned = BinnedLoss::new(regression, &log_entry, cells.ceil() as usize);
        let rough = search(regression, start.clone(), |slopes| binned.at(slopes), tolerance / 2.0, control)?;
        start = if rough.converged { rough.values } else { start };
    }
    let mut loss = Loss::new(regression, &log_entry);
    search(regression, start, |slopes| loss.at(slopes), tolerance, control)
}

/// The minimum of a `loss` that also gives its number of comparable pairs.
pub(super) fn search(
    regression: &Regression,
    start: Array1<f64>,
    mut loss: impl FnMut(&Array1<f64>) -> (Tangent, f64),
    tolerance: f64,
    control: &Control,
) -> Result<Slopes> {
    let (first, first_pairs) = loss(&start);
    // The loss's curvature is about the number of comparable pairs over the residuals' spread.
    let inverse_curvature = regression.residual_sd / first_pairs.max(f64::MIN_POSITIVE);
    let longest_step = if regression.sample.entry.is_some() { regression.residual_sd / 2.0 } else { f64::INFINITY };
    let tangent = |slopes: &Array1<f64>| control.check().map(|()| loss(slopes).0);
    let (values, converged) = minimise(tangent, start, first, inverse_curvature, longest_step, tolerance)?;
    let overlaps = regression.sample.entry.is_none() || loss(&values).1 > MIN_OVERLAP * first_pairs;
    Ok(Slopes { values, converged: converged && overlaps })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::sample::Sample;
    use ndarray::{array, Array2};

    #[test]
    fn the_binned_loss_is_near_the_exact_one_also_with_weights_and_late_entry() {
        let spread = |seed: f64, row: usize| (seed * (row + 1) as f64).fract();
        let exit = Vec::from_iter((1..=3000).map(|row| f64::from(row) / 1000.0));
        let entry = Vec::from_iter((0..3000).map(|row| exit[row] * (2.0 * spread(0.754_877, row) - 1.0).max(0.0)));
        let (status, frequency): (Vec<_>, Vec<_>) =
            (0..3000).map(|row| (f64::from(row % 3 > 0), f64::from(1 + row % 4))).unzip();
        for entry in [&[][..], &entry] {
            let regression = Regression {
                sample: &Sample::new(&exit, Some(entry).filter(|own| !own.is_empty()), &status, &frequency, &[])
                    .unwrap(),
                is_interval: false,
                design: Array2::from_shape_fn((3000, 2), |(row, column)| spread([0.618_034, 0.414_214][column], row)),
                log_exit: exit.iter().map(|time| time.ln()).collect(),
                start: array![0.0, 0.0],
                residual_sd: 1.0,
                std_error: 0.02,
            };
            let (log_entry, slopes) = (Vec::from_iter(entry.iter().map(|time| time.ln())), array![0.6, -0.3]);
            let (exact, pairs) = Loss::new(&regression, &log_entry).at(&slopes);
            let (binned, binned_pairs) = BinnedLoss::new(&regression, &log_entry, 10_000).at(&slopes);
            let ratios =
                [binned.value / exact.value, binned_pairs / pairs].into_iter().chain(binned.gradient / exact.gradient);
            ratios.for_each(|ratio| assert!((ratio - 1.0).abs() < 3e-3, "{ratio}"));
        }
    }
}
