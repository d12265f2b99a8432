//! The points at which curves are wanted.

use crate::error::{require, Result};
use ndarray::{ArrayView1, ArrayView2};

/// Query points, one to a row.
#[derive(Clone, Copy)]
pub struct Points<'a, 'b> {
    pub covariates: ArrayView2<'a, f64>,
    /// The point's row in the model's regression, if that is needed. For a censoring model, NaN marks
    /// the columns in which each sample row keeps its own value.
    pub design: ArrayView2<'a, f64>,
    /// For each point, the sample rows' own values, where a term of the censoring model mixes the two. Else empty.
    pub row_designs: &'b [ArrayView2<'a, f64>],
}

#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub covariates: ArrayView1<'a, f64>,
    pub design: ArrayView1<'a, f64>,
    pub row_design: Option<ArrayView2<'a, f64>>,
}

impl<'a> Points<'a, '_> {
    /// Points that have covariates, and no place in a regression.
    pub fn at(covariates: ArrayView2<'a, f64>) -> Self {
        Self { covariates, design: covariates.split_at(ndarray::Axis(1), 0).0, row_designs: &[] }
    }

    pub fn count(&self) -> usize {
        self.covariates.nrows()
    }

    pub fn get(&self, index: usize) -> Point<'_> {
        let row_design = self.row_designs.get(index).map(|design| design.view());
        Point { covariates: self.covariates.row(index), design: self.design.row(index), row_design }
    }

    /// Fails unless each point has so many finite `covariates`, and so many columns of `design`.
    pub(crate) fn require_columns(&self, covariates: usize, design: usize) -> Result<()> {
        let fits = self.covariates.ncols() == covariates && self.design.dim() == (self.count(), design);
        require(fits, "points have the model's covariates")?;
        require(self.covariates.iter().all(|value| value.is_finite()), "points are finite")
    }

    /// The points' indices, in groups that agree in the covariates `columns`, and perhaps in the design.
    pub(crate) fn alike(&self, columns: impl Iterator<Item = usize> + Clone, by_design: bool) -> Vec<Vec<usize>> {
        if !self.row_designs.is_empty() {
            return (0..self.count()).map(|index| vec![index]).collect();
        }
        let key = |index: usize| {
            let design = self.design.row(index).into_iter().filter(move |_| by_design).copied();
            columns.clone().map(move |column| self.covariates[[index, column]]).chain(design).map(f64::to_bits)
        };
        let mut order: Vec<usize> = (0..self.count()).collect();
        order.sort_by(|&left, &right| key(left).cmp(key(right)));
        order.chunk_by(|&left, &right| key(left).eq(key(right))).map(<[usize]>::to_vec).collect()
    }
}
