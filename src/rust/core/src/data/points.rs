//! The points at which curves are wanted.

use crate::error::{require, Result};
use ndarray::{s, Array2, ArrayView1, ArrayView2};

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

    /// The first point of each of `groups`, and for each point the group that it leads.
    pub(crate) fn leaders<'g>(&self, groups: &'g [Vec<usize>]) -> (Vec<usize>, Vec<&'g [usize]>) {
        let mut led_by = vec![&[][..]; self.count()];
        groups.iter().for_each(|group| led_by[group[0]] = group);
        (groups.iter().map(|group| group[0]).collect(), led_by)
    }
}

/// Copies of the same units, one for each value of a covariate, and the subgroups of the units that means are taken
/// over.
#[derive(Clone, Copy)]
pub struct Groups<'a, 'b> {
    /// One copy after the other.
    pub points: Points<'a, 'b>,
    /// A column for each subgroup, with each unit's share of its mean.
    pub shares: ArrayView2<'b, f64>,
}

impl Groups<'_, '_> {
    pub fn units(&self) -> usize {
        self.shares.nrows()
    }

    fn copies(&self) -> usize {
        self.points.count() / self.units().max(1)
    }

    pub fn count(&self) -> usize {
        self.copies() * self.shares.ncols()
    }

    /// A group's first point and its shares. Groups are numbered by subgroup, and within that by copy.
    pub fn get(&self, group: usize) -> (usize, ArrayView1<'_, f64>) {
        (group % self.copies() * self.units(), self.shares.column(group / self.copies()))
    }

    /// Each group's mean of `values`, which have a row for each point.
    pub fn means(&self, values: &Array2<f64>) -> Result<Array2<f64>> {
        require(values.nrows().checked_rem(self.units()) == Some(0), "each group has every unit")?;
        Ok(Array2::from_shape_fn((self.count(), values.ncols()), |(group, time)| {
            let (first, shares) = self.get(group);
            values.slice(s![first..first + self.units(), time]).dot(&shares)
        }))
    }
}
