//! Small dense solves that drop redundant columns in order, as `lm` and `glm` do.

use crate::control::Control;
use crate::error::Result;
use ndarray::{s, Array1, Array2, ArrayView1, ArrayView2, Axis, ShapeBuilder};

/// A column is redundant when those before it leave less than this share of its length.
const REDUNDANT: f64 = 1e-7;

/// A design's columns made orthonormal under weights that are scaled to add up to 1.
pub struct Basis {
    /// One column for each kept column of the design.
    pub columns: Array2<f64>,
    /// Turns coefficients on `columns` into coefficients on the design; 0 for a dropped column.
    pub to_design: Array2<f64>,
    pub kept: Vec<bool>,
    shares: Array1<f64>,
}

impl Basis {
    /// Modified Gram–Schmidt.
    pub fn new(design: ArrayView2<f64>, weights: ArrayView1<f64>, control: &Control) -> Result<Self> {
        let shares = &weights / weights.sum();
        let mut columns = Array2::zeros(design.dim().f());
        let mut to_design = Array2::zeros((design.ncols(), design.ncols()));
        let mut kept = vec![false; design.ncols()];
        let mut rank = 0;
        for (index, original) in design.columns().into_iter().enumerate() {
            control.check()?;
            // Scaling first keeps the squares of very large or small values finite.
            let size = original.fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
            let mut column = &original / size;
            let mut recipe = Array1::zeros(design.ncols());
            recipe[index] = 1.0 / size;
            let length = inner(&shares, column.view(), column.view()).sqrt();
            for earlier in 0..rank {
                let overlap = inner(&shares, columns.column(earlier), column.view());
                column.scaled_add(-overlap, &columns.column(earlier));
                recipe.scaled_add(-overlap, &to_design.column(earlier));
            }
            let left = inner(&shares, column.view(), column.view()).sqrt();
            if left > REDUNDANT * length {
                columns.column_mut(rank).assign(&(column / left));
                to_design.column_mut(rank).assign(&(recipe / left));
                kept[index] = true;
                rank += 1;
            }
        }
        let (columns, to_design) = (columns.slice_move(s![.., ..rank]), to_design.slice_move(s![.., ..rank]));
        Ok(Self { columns, to_design, kept, shares })
    }

    /// The weighted least-squares coefficients of `response` on `columns`.
    pub fn project(&self, response: ArrayView1<f64>) -> Array1<f64> {
        self.columns.map_axis(Axis(0), |column| inner(&self.shares, column, response))
    }
}

fn inner(shares: &Array1<f64>, left: ArrayView1<f64>, right: ArrayView1<f64>) -> f64 {
    // `dot` keeps several sums going at once, and small pieces keep its input in the cache.
    let piece = |first: usize| s![first..shares.len().min(first + 1024)];
    let pieces = (0..shares.len()).step_by(1024).map(piece);
    pieces.map(|rows| (&shares.slice(rows) * &left.slice(rows)).dot(&right.slice(rows))).sum()
}

/// `design · coefficients`, a column at a time, since R stores matrices by column.
pub fn combine(design: ArrayView2<f64>, coefficients: ArrayView1<f64>) -> Array1<f64> {
    let mut sum = Array1::zeros(design.nrows());
    for (column, &coefficient) in design.columns().into_iter().zip(coefficients) {
        sum.scaled_add(coefficient, &column);
    }
    sum
}

/// L with L·Lᵀ equal to a positive semidefinite matrix. Its redundant columns are zero.
pub struct Cholesky(pub Array2<f64>);

impl Cholesky {
    /// A column is redundant when its pivot is under `tolerance` times its diagonal entry.
    pub fn new(matrix: ArrayView2<f64>, tolerance: f64) -> Self {
        let mut lower = Array2::<f64>::zeros(matrix.dim());
        for index in 0..matrix.ncols() {
            let known = lower.slice(s![index.., ..index]).dot(&lower.slice(s![index, ..index]));
            let column = &matrix.slice(s![index.., index]) - &known;
            if column[0] > tolerance * matrix[[index, index]] {
                lower.slice_mut(s![index.., index]).assign(&(&column / column[0].sqrt()));
            }
        }
        Self(lower)
    }

    /// L⁻¹·`vector`, with 0 at redundant columns.
    pub fn whiten(&self, vector: ArrayView1<f64>) -> Array1<f64> {
        let mut solution = Array1::zeros(vector.len());
        for (index, row) in self.0.rows().into_iter().enumerate() {
            if row[index] > 0.0 {
                solution[index] = (vector[index] - row.dot(&solution)) / row[index];
            }
        }
        solution
    }

    /// The inverse of the matrix, with 0 in the rows and columns that are redundant.
    pub fn inverse(&self) -> Array2<f64> {
        let mut whitened = Array2::eye(self.0.ncols());
        for mut column in whitened.columns_mut() {
            let solved = self.whiten(column.view());
            column.assign(&solved);
        }
        whitened.t().dot(&whitened)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn least_squares_finds_a_line_and_drops_a_repeated_column() {
        let design = array![[1.0, 0.0, 0.0], [1.0, 1.0, 2.0], [1.0, 3.0, 6.0]];
        let basis = Basis::new(design.view(), array![1.0, 2.0, 5.0].view(), &Control::default()).unwrap();
        let coefficients = basis.to_design.dot(&basis.project(array![1.0, 3.0, 7.0].view()));
        assert_eq!(basis.kept, [true, true, false]);
        assert!((coefficients - array![1.0, 2.0, 0.0]).iter().all(|error| error.abs() < 1e-12));
    }

    #[test]
    fn cholesky_inverts() {
        let inverse = Cholesky::new(array![[2.0, 1.0], [1.0, 1.0]].view(), 1e-12).inverse();
        assert!((inverse - array![[1.0, -1.0], [-1.0, 2.0]]).iter().all(|error| error.abs() < 1e-12));
    }
}
