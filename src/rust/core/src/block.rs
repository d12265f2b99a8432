//! A block of query points, one to a lane, that meets the sample one row at a time.

use crate::kernel::Kernel;
use crate::lanes::{Lanes, MAX_WIDTH};
use ndarray::ArrayView2;
use pulp::Simd;

pub struct Block<'a, S: Simd> {
    simd: S,
    kernel: &'a Kernel,
    columns: &'a [&'a [f64]],
    /// The points' values of each covariate.
    values: Vec<Lanes<S>>,
}

impl<'a, S: Simd> Block<'a, S> {
    /// `values` has each covariate's values at the points: at least one, and at most a block's width.
    #[inline(always)]
    pub fn new(simd: S, kernel: &'a Kernel, columns: &'a [&'a [f64]], values: &[Vec<f64>]) -> Self {
        let mut block = Self { simd, kernel, columns, values: Vec::with_capacity(values.len()) };
        for values in values {
            block.values.push(Lanes::load(simd, values));
        }
        block
    }

    #[inline(always)]
    pub fn score(&self, row: usize) -> Lanes<S> {
        self.kernel.score(
            self.simd,
            #[inline(always)]
            |column| Lanes::splat(self.simd, self.columns[column][row]) - self.values[column],
        )
    }

    /// Those of the first `count` rows that may have weight at one of the points, in order.
    #[inline(always)]
    pub fn rows_in_reach(&self, count: usize) -> Vec<u32> {
        let mut rows: Vec<u32> = (0..count as u32).collect();
        for axis in &self.kernel.axes {
            let Some(reach) = self.kernel.reach(axis) else { continue };
            let (low, high) = extent(self.values[axis.column].to_array()[..Lanes::<S>::WIDTH].iter().copied());
            let column = self.columns[axis.column];
            // Without a branch: whether a row is in reach is too random to predict.
            let mut kept = 0;
            for index in 0..rows.len() {
                let row = rows[index];
                let value = column[row as usize];
                rows[kept] = row;
                kept += usize::from((low - value).max(value - high) <= reach);
            }
            rows.truncate(kept);
        }
        rows
    }
}

fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

/// Reorders `members`, rows of `points`, so that each run of `MAX_WIDTH` shares most of its window.
pub fn cluster(kernel: &Kernel, points: ArrayView2<f64>, members: &mut [usize]) {
    if members.len() <= MAX_WIDTH {
        return;
    }
    let windows_spanned = kernel.axes.iter().filter_map(|axis| {
        let reach = kernel.reach(axis)?;
        let (low, high) = extent(members.iter().map(|&member| points[[member, axis.column]]));
        (high > low).then_some(((high - low) / reach, axis.column))
    });
    let Some((_, column)) = windows_spanned.max_by(|left, right| left.0.total_cmp(&right.0)) else { return };
    let middle = (members.len() / 2).next_multiple_of(MAX_WIDTH);
    members.select_nth_unstable_by(middle, |&left, &right| points[[left, column]].total_cmp(&points[[right, column]]));
    let (low, high) = members.split_at_mut(middle);
    cluster(kernel, points, low);
    cluster(kernel, points, high);
}
