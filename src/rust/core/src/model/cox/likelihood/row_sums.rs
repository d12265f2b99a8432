//! The sums over the rows: the score Σ r·x, and the products Σ E·x·xᵀ.
//!
//! Most columns belong to splines. A spline's columns are a fixed mix of its knots' hat functions, of which only two
//! are not 0 in any row. So products are summed with those, and mixed once at the end.

use super::regression::{Regression, RowDerivatives, CHUNK_ROWS};
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{Design, Hats, Spline, Term, DEGREES};
use crate::numeric::linalg::{add_scaled, product, CrossProducts};
use ndarray::{s, Array1, Array2, Axis};
use std::ops::Range;

/// Hats save nothing for a narrower spline, or on fewer rows.
const MIN_HAT_COLUMNS: usize = 8;
const MIN_HAT_ROWS: usize = if cfg!(test) { 0 } else { 200 };

/// A spline that is summed by its hats.
struct Sparse<'a> {
    covariate: usize,
    spline: &'a Spline,
    columns: Range<usize>,
    /// Its places among the knots of all those splines.
    knots: Range<usize>,
}

/// How a design's columns are summed.
struct Layout<'a> {
    sparse: Vec<Sparse<'a>>,
    knots: usize,
    /// The other columns, as runs and one by one, and the places among them of each degree's.
    runs: Vec<Range<usize>>,
    dense: Vec<usize>,
    by_degree: [Range<usize>; DEGREES],
}

struct Sums {
    score: Array1<f64>,
    dense: CrossProducts,
    /// A row for each knot: its hat's products with the dense columns, and with the hats from its own spline's on.
    by_knot: Array2<f64>,
}

impl<'a> Layout<'a> {
    fn new(design: &'a Design, rows: usize) -> Self {
        let (mut sparse, mut knots, mut dense) = (Vec::new(), 0, Vec::new());
        for (block, columns) in design.blocks.iter().zip(design.columns.iter().cloned()) {
            match block.term {
                Term::Spline(covariate)
                    if block.is_main() && columns.len() >= MIN_HAT_COLUMNS && rows > MIN_HAT_ROWS =>
                {
                    let (spline, first) = (&design.codings.flexible[covariate].spline, knots);
                    knots += spline.knots.len();
                    sparse.push(Sparse { covariate, spline, columns, knots: first..knots });
                }
                _ => dense.extend(columns),
            }
        }
        let place = |column: usize| dense.partition_point(|&own| own < column);
        let by_degree = design.by_degree.clone().map(|columns| place(columns.start)..place(columns.end));
        let runs = dense.chunk_by(|left, right| left + 1 == *right).map(|run| run[0]..run[0] + run.len()).collect();
        Self { sparse, knots, runs, dense, by_degree }
    }

    /// Adds the products of a chunk's rows, which have these `hats` of each spline, these dense columns times their E₀ₗ,
    /// and these E₀₀.
    #[inline(always)]
    fn add_hats(&self, by_knot: &mut [f64], hats: &[Vec<Hats>], weighted: &[f64], derivatives: &[RowDerivatives]) {
        let (dense, width) = (self.dense.len(), self.dense.len() + self.knots);
        for (place, sparse) in self.sparse.iter().enumerate() {
            let sums = &mut by_knot[sparse.knots.start * width..sparse.knots.end * width];
            for (row, own) in hats[place].iter().enumerate() {
                let (lower, upper) = sums[own.knot * width..][..2 * width].split_at_mut(width);
                let values = &weighted[row * dense..][..dense];
                for ((lower, upper), value) in lower.iter_mut().zip(upper.iter_mut()).zip(values) {
                    *lower += own.heights[0] * value;
                    *upper += own.heights[1] * value;
                }
                let [low, high] = own.heights.map(|height| height * derivatives[row].expected[0][0]);
                for (other, hats) in self.sparse[place..].iter().zip(&hats[place..]) {
                    let Hats { knot, heights } = hats[row];
                    let first = dense + other.knots.start + knot;
                    add_scaled(&mut lower[first..first + 2], low, &heights);
                    add_scaled(&mut upper[first..first + 2], high, &heights);
                }
            }
        }
    }

    /// The products of the design's own columns.
    fn products(&self, sums: &Sums) -> Array2<f64> {
        let (dense, width) = (sums.dense.symmetric(), sums.score.len());
        if self.sparse.is_empty() {
            return dense;
        }
        let mut products = Array2::zeros((width, width));
        dense.indexed_iter().for_each(|((row, column), &own)| products[[self.dense[row], self.dense[column]]] = own);
        let mut set = |row: usize, column: usize, own| (products[[row, column]], products[[column, row]]) = (own, own);
        for (place, sparse) in self.sparse.iter().enumerate() {
            let mixed = product(sparse.spline.heights.t(), sums.by_knot.slice(s![sparse.knots.clone(), ..]));
            let (with_dense, with_hats) = mixed.view().split_at(Axis(1), self.dense.len());
            for ((row, column), &own) in with_dense.indexed_iter() {
                set(sparse.columns.start + row, self.dense[column], own);
            }
            for other in &self.sparse[place..] {
                let both = product(with_hats.slice(s![.., other.knots.clone()]), other.spline.heights.view());
                for ((row, column), &own) in both.indexed_iter() {
                    set(sparse.columns.start + row, other.columns.start + column, own);
                }
            }
        }
        products
    }
}

impl Regression<'_> {
    /// The score and the products. `derivatives` must be `inline(always)`.
    pub fn sum_rows(
        &self,
        derivatives: impl Fn(usize) -> RowDerivatives + Sync,
        control: &Control,
    ) -> Result<(Array1<f64>, Array2<f64>)> {
        let layout = Layout::new(&self.design, self.rows.count());
        let stripes = self.rows.by_stripe(self.design.width(), control, |stripe| {
            control.vectorised(
                #[inline(always)]
                || self.sum_stripe(&layout, &derivatives, stripe, control),
            )
        })?;
        let add = |mut sum: Sums, stripe: Sums| {
            sum.score += &stripe.score;
            sum.dense.merge(&stripe.dense);
            sum.by_knot += &stripe.by_knot;
            sum
        };
        let sums = stripes.into_iter().reduce(add).expect("there is a stripe");
        let products = layout.products(&sums);
        Ok((sums.score, products))
    }

    #[inline(always)]
    fn sum_stripe(
        &self,
        layout: &Layout,
        of_row: &impl Fn(usize) -> RowDerivatives,
        rows: Range<usize>,
        control: &Control,
    ) -> Result<Sums> {
        let (width, mut reader) =
            (layout.dense.len(), self.rows.reader(&self.design, rows.len(), |place| rows.start + place));
        let (mut score, mut dense) = (vec![0.0; self.design.width()], CrossProducts::new(width));
        let mut by_knot = Array2::zeros((layout.knots, width + layout.knots));
        let (mut chunk, mut weighted, mut derivatives) = (Vec::new(), Vec::new(), Vec::new());
        let mut hats = vec![Vec::new(); layout.sparse.len()];
        for first in rows.clone().step_by(CHUNK_ROWS) {
            control.check()?;
            let rows = first..rows.end.min(first + CHUNK_ROWS);
            chunk.clear();
            derivatives.clear();
            for row in rows.clone() {
                let (own, cells) = (of_row(row), reader.read());
                for (columns, &residual) in self.design.by_degree.iter().zip(&own.residuals) {
                    add_scaled(&mut score[columns.clone()], residual, &cells[columns.clone()]);
                }
                layout.runs.iter().for_each(|run| chunk.extend_from_slice(&cells[run.clone()]));
                derivatives.push(own);
            }
            // The columns of one degree k, times those of each degree l from k on, weighted by E_kl. Degree 0 comes
            // last, as the hats need its weighted columns too.
            for (degree, columns) in layout.by_degree.iter().enumerate().rev().filter(|own| !own.1.is_empty()) {
                let later = width - columns.start;
                weighted.resize(rows.len() * later, 0.0);
                for (row, weighted) in weighted.chunks_exact_mut(later).enumerate() {
                    for (own, expected) in
                        layout.by_degree[degree..].iter().zip(&derivatives[row].expected[degree][degree..])
                    {
                        let cells = &chunk[row * width..][own.clone()];
                        for (weighted, cell) in weighted[own.start - columns.start..].iter_mut().zip(cells) {
                            *weighted = expected * cell;
                        }
                    }
                }
                dense.add_columns(columns.clone(), &chunk, &weighted);
            }
            for (hats, sparse) in hats.iter_mut().zip(&layout.sparse) {
                hats.clear();
                for row in rows.clone() {
                    hats.push(sparse.spline.hats(self.rows.code(sparse.covariate, row)));
                }
            }
            layout.add_hats(by_knot.as_slice_mut().expect("stored by row"), &hats, &weighted, &derivatives);
        }
        Ok(Sums { score: score.into(), dense, by_knot })
    }
}
