//! Gehan's loss with each residual shared between its two neighbours on a fine grid, which takes no sort.

use super::regression::Regression;
use crate::numeric::bfgs::Tangent;
use crate::numeric::lanes::extent;
use crate::numeric::linalg::combine;
use ndarray::{s, Array1, Axis};
use rayon::prelude::*;
use std::ops::Range;

/// The grid reaches so many standard deviations beyond the first residuals.
const MARGIN: f64 = 2.0;
const CHUNK_ROWS: usize = 1024;
/// Their number does not depend on that of the threads.
const STRIPES: usize = 2;

pub(super) struct BinnedLoss<'a> {
    regression: &'a Regression<'a>,
    log_entry: &'a [f64],
    cells: usize,
    first: f64,
    spacing: f64,
}

/// A row's exit or entry: its cell and its place in that, and the weights that fail and that leave the risk set there.
struct End {
    cell: usize,
    share: f64,
    failing: f64,
    leaving: f64,
}

fn chunks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(CHUNK_ROWS).map(move |first| first..rows.end.min(first + CHUNK_ROWS))
}

impl<'a> BinnedLoss<'a> {
    pub fn new(regression: &'a Regression, log_entry: &'a [f64], cells: usize) -> Self {
        let Regression { design, log_exit, start, residual_sd, .. } = regression;
        let residuals =
            |rows: Range<usize>| -combine(design.slice(s![rows.clone(), ..]), start.view()) + log_exit.slice(s![rows]);
        let (low, high) = extent(chunks(0..log_exit.len()).flat_map(residuals));
        let margin = MARGIN * residual_sd;
        Self { regression, log_entry, cells, first: low - margin, spacing: (high - low + 2.0 * margin) / cells as f64 }
    }

    /// Hands over each end of these `rows`, with its row's place among them.
    fn visit(&self, rows: Range<usize>, slopes: &Array1<f64>, mut take: impl FnMut(usize, End)) {
        let (Regression { sample, design, log_exit, .. }, unit) = (self.regression, self.spacing.recip());
        let (frequency, status) = (&sample.frequency[..], &sample.status[..]);
        let predictors = combine(design.slice(s![rows.clone(), ..]), slopes.view());
        for (place, (row, predictor)) in rows.zip(predictors).enumerate() {
            let end = |log_time: f64, failing: f64, leaving: f64| {
                let position = ((log_time - predictor - self.first) * unit).clamp(0.0, self.cells as f64);
                let cell = (position as u32).min(self.cells as u32 - 1);
                End { cell: cell as usize, share: position - f64::from(cell), failing, leaving }
            };
            take(place, end(log_exit[row], frequency[row] * status[row], frequency[row]));
            if let Some(&entry) = self.log_entry.get(row) {
                take(place, end(entry, 0.0, -frequency[row]));
            }
        }
    }

    /// With the number of pairs of an event and a row at risk.
    pub fn at(&self, slopes: &Array1<f64>) -> (Tangent, f64) {
        let (design, rows) = (&self.regression.design, self.regression.sample.rows());
        let stripes =
            || (0..STRIPES).into_par_iter().map(|own| chunks(rows * own / STRIPES..rows * (own + 1) / STRIPES));
        let weights = Vec::from_par_iter(stripes().map(|stripe| {
            let mut nodes = vec![[0.0; 2]; self.cells + 1];
            let mut add = |_, End { cell, share, failing, leaving }| {
                for (node, part) in nodes[cell..cell + 2].iter_mut().zip([1.0 - share, share]) {
                    *node = [node[0] + part * failing, node[1] + part * leaving];
                }
            };
            stripe.for_each(|rows| self.visit(rows, slopes, &mut add));
            nodes
        }));
        let weight = |node: usize, kind: usize| weights.iter().map(|own| own[node][kind]).sum::<f64>();
        // In each cell, the events so far and the rows at risk.
        let (mut events, mut at_risk, mut pairs) =
            (0.0, (0..=self.cells).map(|node| weight(node, 1)).sum::<f64>(), 0.0);
        let cells = Vec::from_iter((0..self.cells).map(|cell| {
            (events, at_risk) = (events + weight(cell, 0), at_risk - weight(cell, 1));
            pairs += weight(cell, 0) * at_risk;
            [events, at_risk]
        }));
        let gradients = Vec::from_par_iter(stripes().map(|stripe| {
            stripe.fold(Array1::<f64>::zeros(slopes.len()), |sum, rows| {
                let mut counts = Array1::<f64>::zeros(rows.len());
                self.visit(rows.clone(), slopes, |place, End { cell, failing, leaving, .. }| {
                    counts[place] += failing * cells[cell][1] - leaving * cells[cell][0];
                });
                sum + design.slice(s![rows, ..]).map_axis(Axis(0), |column| column.dot(&counts))
            })
        }));
        let value = self.spacing * cells.iter().map(|[events, at_risk]| events * at_risk).sum::<f64>();
        (Tangent { value, gradient: gradients.iter().fold(Array1::zeros(slopes.len()), |sum, own| sum + own) }, pairs)
    }
}
