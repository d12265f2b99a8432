//! Gehan's rank estimator: the root of Σᵢ δᵢ Σⱼ (Xᵢ − Xⱼ)·1{vⱼ < rᵢ ≤ rⱼ}.
//!
//! That sum is the gradient of ∫ E(s)·Y(s) ds, where E counts the events with a residual up to s and Y the rows
//! at risk at s. The integral is convex without entry times. With them it also falls to 0 far away, where no
//! rows overlap, so the search is a local one.

use super::regression::{Regression, Slopes};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::bfgs::{minimise, Tangent};
use ndarray::{Array1, Array2, Axis, ShapeBuilder};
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

/// From so many rows on, they are kept in the order of their first residuals, so that later passes stay in the cache.
const MANY_ROWS: usize = 20_000;
/// They also start from the slopes of one row in so many, which saves passes and leaves that order almost right.
const THINNING: usize = 16;

struct Loss {
    design: Array2<f64>,
    rows: Vec<Row>,
    marks: Vec<Mark>,
    /// A number for each row, kept because fresh memory costs as much as a pass.
    scratch: Array1<f64>,
    /// How many pairs of an event and a row at risk there were at the last evaluation.
    pairs: f64,
}

struct Row {
    log_entry: f64,
    log_exit: f64,
    frequency: f64,
    failing: f64,
}

impl Loss {
    /// Of every `stride`th row.
    fn new(regression: &Regression, stride: usize, start: &Array1<f64>) -> Self {
        let Regression { sample, design, log_exit, .. } = regression;
        let residual = |row: usize| (log_exit[row] - design.row(row).dot(start), row);
        let mut order: Vec<(f64, usize)> = (0..sample.rows()).into_par_iter().step_by(stride).map(residual).collect();
        if order.len() >= MANY_ROWS {
            order.par_sort_unstable_by(|left, right| right.0.total_cmp(&left.0).then(left.1.cmp(&right.1)));
        }
        let row = |&(_, row): &(f64, usize)| Row {
            log_entry: sample.entry.as_ref().map_or(f64::NEG_INFINITY, |entry| entry[row].ln()),
            log_exit: log_exit[row],
            frequency: sample.frequency[row],
            failing: sample.frequency[row] * sample.status[row],
        };
        let rows: Vec<Row> = order.par_iter().map(row).collect();
        let design =
            Array2::from_shape_fn((rows.len(), design.ncols()).f(), |(row, column)| design[[order[row].1, column]]);
        let mark = |row: usize, is_exit| Mark { residual: 0.0, row: row as u32, is_exit };
        let entries = (0..rows.len()).filter(|&row| rows[row].log_entry.is_finite()).map(|row| mark(row, false));
        let marks = (0..rows.len()).map(|row| mark(row, true)).chain(entries).collect();
        Self { design, scratch: Array1::zeros(rows.len()), rows, marks, pairs: 0.0 }
    }

    fn at(&mut self, slopes: &Array1<f64>) -> Tangent {
        let (design, rows, predictor) = (&self.design, &self.rows, &mut self.scratch);
        predictor.fill(0.0);
        design.columns().into_iter().zip(slopes).for_each(|(column, &slope)| predictor.scaled_add(slope, &column));
        for Mark { residual, row, is_exit } in &mut self.marks {
            let row = *row as usize;
            *residual = if *is_exit { rows[row].log_exit } else { rows[row].log_entry } - predictor[row];
        }
        self.marks.par_sort_unstable_by(|left, right| {
            right.residual.total_cmp(&left.residual).then((left.is_exit, left.row).cmp(&(right.is_exit, right.row)))
        });

        // From the last residual to the first. A row's count is the pairs in which it fails, less those in which it
        // is at risk.
        let mut earlier_events: f64 = rows.iter().map(|row| row.failing).sum();
        let (counts, mut at_risk, mut value) = (&mut self.scratch, 0.0, 0.0);
        counts.fill(0.0);
        let mut previous = self.marks[0].residual;
        self.pairs = 0.0;
        for &Mark { residual, row, is_exit } in &self.marks {
            let (row, Row { frequency, failing, .. }) = (row as usize, &rows[row as usize]);
            value += earlier_events * at_risk * (previous - residual);
            previous = residual;
            if is_exit {
                earlier_events -= failing;
                counts[row] += failing * at_risk - frequency * earlier_events;
                self.pairs += failing * at_risk;
                at_risk += frequency;
            } else {
                counts[row] += frequency * earlier_events;
                at_risk -= frequency;
            }
        }
        Tangent { value, gradient: design.map_axis(Axis(0), |column| column.dot(counts)) }
    }
}

pub(super) fn slopes(regression: &Regression, tolerance: f64, control: &Control) -> Result<Slopes> {
    thinned_slopes(regression, 1, tolerance, control)
}

fn thinned_slopes(regression: &Regression, stride: usize, tolerance: f64, control: &Control) -> Result<Slopes> {
    let mut start = regression.start.clone();
    // Only a convex loss has the same minimum from every start.
    if regression.sample.rows() / stride >= MANY_ROWS && regression.sample.entry.is_none() {
        let error = regression.std_error * ((stride * THINNING) as f64).sqrt();
        let rough = thinned_slopes(regression, stride * THINNING, error, control)?;
        start = if rough.converged { rough.values } else { start };
    }
    let mut loss = Loss::new(regression, stride, &start);
    search(regression, start, |slopes| (loss.at(slopes), loss.pairs), tolerance, control)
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
