//! Cross products and factorisations, by `faer`, that drop redundant columns in order as `lm` and `glm` do.
//!
//! Each runs on the calling thread, so the number of threads cannot change its rounding.

use crate::control::Control;
use crate::error::Result;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, ShapeBuilder};
use std::ops::Range;

/// A column is redundant when those before it leave less than this share of its length.
const REDUNDANT: f64 = 1e-7;
/// Rows whose cross products are taken at a time, so that they stay in the cache.
const CHUNK_ROWS: usize = 1024;
/// What a redundant column's pivot is replaced by. Dividing by its root takes the column out of all later ones.
const HUGE_PIVOT: f64 = 1e200;

/// Calls `work` with the same numbers as a `faer` matrix. They are copied only if they have gaps between them.
fn as_faer<T>(matrix: ArrayView2<f64>, work: impl FnOnce(MatRef<f64>) -> T) -> T {
    let (rows, columns) = matrix.dim();
    match (matrix.to_slice(), matrix.reversed_axes().to_slice()) {
        (Some(by_row), _) => work(MatRef::from_row_major_slice(by_row, rows, columns)),
        (_, Some(by_column)) => work(MatRef::from_column_major_slice(by_column, rows, columns)),
        _ => work(Mat::from_fn(rows, columns, |row, column| matrix[[row, column]]).as_ref()),
    }
}

fn from_faer(matrix: MatRef<f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape().f(), |(row, column)| matrix[(row, column)])
}

/// A sum of cross products XᵀX, of which only one half is computed.
pub struct CrossProducts(Mat<f64>);

impl CrossProducts {
    pub fn new(columns: usize) -> Self {
        Self(Mat::zeros(columns, columns))
    }

    /// Adds `factor` times the cross products of the columns of `rows`.
    pub fn add(&mut self, factor: f64, rows: ArrayView2<f64>) {
        as_faer(rows, |rows| self.add_structured(factor, rows, BlockStructure::Rectangular));
    }

    fn add_structured(&mut self, factor: f64, rows: MatRef<f64>, structure: BlockStructure) {
        let (sum, half, columns) = (self.0.as_mut(), BlockStructure::TriangularLower, rows.transpose());
        triangular::matmul(sum, half, Accum::Add, columns, structure.transpose(), rows, structure, factor, Par::Seq);
    }

    /// Adds WᵀX for these `columns` of X, and all from the first of them on in W. Both are stored by row, `whole`
    /// with every column, and `weighted` from that first one on.
    pub fn add_columns(&mut self, columns: Range<usize>, whole: &[f64], weighted: &[f64]) {
        let (size, own) = (self.0.ncols(), columns.len());
        let plain = MatRef::from_row_major_slice(whole, whole.len() / size, size).subcols(columns.start, own);
        let weighted = MatRef::from_row_major_slice(weighted, plain.nrows(), size - columns.start).transpose();
        let sums = self.0.as_mut().submatrix_mut(columns.start, columns.start, size - columns.start, own);
        let ((square, below), (upper, lower)) = (sums.split_at_row_mut(own), weighted.split_at_row(own));
        let (half, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        triangular::matmul(square, half, Accum::Add, upper, full, plain, full, 1.0, Par::Seq);
        matmul(below, Accum::Add, lower, plain, 1.0, Par::Seq);
    }

    pub fn merge(&mut self, other: &Self) {
        self.0 += &other.0;
    }

    pub fn diagonal(&self) -> Array1<f64> {
        self.0.diagonal().column_vector().iter().copied().collect()
    }

    pub fn symmetric(&self) -> Array2<f64> {
        Array2::from_shape_fn(self.0.shape().f(), |(row, column)| self.0[(row.max(column), row.min(column))])
    }
}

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
    /// Whitens by the Cholesky factor of the cross products, twice: the second time removes the first one's rounding.
    pub fn new(design: ArrayView2<f64>, weights: ArrayView1<f64>, control: &Control) -> Result<Self> {
        let shares = &weights / weights.sum();
        let roots = shares.sqrt().insert_axis(Axis(1));
        let products = |recipe: &Array2<f64>| {
            let mut sum = CrossProducts::new(recipe.ncols());
            for (rows, roots) in
                design.axis_chunks_iter(Axis(0), CHUNK_ROWS).zip(roots.axis_chunks_iter(Axis(0), CHUNK_ROWS))
            {
                control.check()?;
                sum.add(1.0, (product(rows, recipe.view()) * roots).view());
            }
            Ok(sum.symmetric())
        };
        // Scaling first keeps the squares of very large or small values finite.
        let size = |column: ArrayView1<f64>| column.fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
        let mut scaling = Array2::from_diag(&design.map_axis(Axis(0), size).recip());
        loop {
            let first = Cholesky::new(products(&scaling)?.view(), REDUNDANT.powi(2));
            let recipe = scaling.dot(&first.whitening().t());
            let second = Cholesky::new(products(&recipe)?.view(), REDUNDANT.powi(2));
            let (kept, lower) = (first.kept(), second.lower());
            // A column that only rounding kept comes out far shorter than 1.
            if let Some(column) = (0..kept.len()).find(|&column| kept[column] && lower[[column, column]] < 0.5) {
                scaling[[column, column]] = 0.0;
                continue;
            }
            let places: Vec<usize> = (0..kept.len()).filter(|&column| kept[column]).collect();
            let to_design = recipe.dot(&second.whitening().t()).select(Axis(1), &places);
            return Ok(Self { columns: product(design, to_design.view()), to_design, kept, shares });
        }
    }

    /// The weighted least-squares coefficients of `response` on `columns`.
    pub fn project(&self, response: ArrayView1<f64>) -> Array1<f64> {
        let weighted = &self.shares * &response;
        self.columns.map_axis(Axis(0), |column| column.dot(&weighted))
    }
}

/// `left · right`, stored by column.
pub fn product(left: ArrayView2<f64>, right: ArrayView2<f64>) -> Array2<f64> {
    let (rows, columns) = (left.nrows(), right.ncols());
    let mut values = vec![0.0; rows * columns];
    let result = MatMut::from_column_major_slice_mut(&mut values, rows, columns);
    as_faer(left, |left| as_faer(right, |right| matmul(result, Accum::Replace, left, right, 1.0, Par::Seq)));
    Array2::from_shape_vec((rows, columns).f(), values).expect("a value for each cell")
}

/// The matrices, which have as many rows, bound by column.
pub fn side_by_side(matrices: &[Array2<f64>]) -> Array2<f64> {
    ndarray::concatenate(Axis(1), &Vec::from_iter(matrices.iter().map(Array2::view))).unwrap_or_default()
}

/// The eigenvalues of a symmetric matrix, the largest first, and their vectors as columns. NaN if it is not finite.
pub fn eigen(matrix: ArrayView2<f64>) -> (Array1<f64>, Array2<f64>) {
    match as_faer(matrix, |matrix| matrix.self_adjoint_eigen(faer::Side::Lower)) {
        Ok(found) => (found.S().column_vector().iter().rev().copied().collect(), from_faer(found.U().reverse_cols())),
        Err(_) => (Array1::from_elem(matrix.ncols(), f64::NAN), Array2::from_elem(matrix.dim(), f64::NAN)),
    }
}

/// The solution of a square system that need not be symmetric, and ln of the size of its determinant.
pub fn solve_general(matrix: ArrayView2<f64>, vector: &Array1<f64>) -> (Array1<f64>, f64) {
    use faer::linalg::solvers::Solve;
    let factors = Mat::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[[row, column]]).partial_piv_lu();
    let solution = factors.solve(Mat::from_fn(vector.len(), 1, |row, _| vector[row]));
    let log_size = (0..vector.len()).map(|place| factors.U()[(place, place)].abs().ln()).sum();
    (Array1::from_shape_fn(vector.len(), |row| solution[(row, 0)]), log_size)
}

/// Over the length of `left`. Four sums in turn are what lets the compiler use vector instructions.
#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    let (left, right) = (left.chunks_exact(4), right[..left.len()].chunks_exact(4));
    let rest: f64 = left.remainder().iter().zip(right.remainder()).map(|(left, right)| left * right).sum();
    let mut sums = [0.0; 4];
    for (left, right) in left.zip(right) {
        for lane in 0..4 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// `sums` += `factor` · `values`.
#[inline(always)]
pub fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// It reads them in the order in which they are stored.
pub fn are_finite(values: ArrayView2<f64>) -> bool {
    values.fold(true, |is_finite, value| is_finite & value.is_finite())
}

/// `design · coefficients`, a column at a time, since R stores matrices by column.
pub fn combine(design: ArrayView2<f64>, coefficients: ArrayView1<f64>) -> Array1<f64> {
    let mut sum = Array1::zeros(design.nrows());
    for (column, &coefficient) in design.columns().into_iter().zip(coefficients) {
        sum.scaled_add(coefficient, &column);
    }
    sum
}

/// L with L·Lᵀ equal to a positive semidefinite matrix. Whatever comes from it is 0 at the redundant columns.
pub struct Cholesky {
    /// The factor of the matrix scaled to a diagonal of ones.
    factor: Mat<f64>,
    /// One over the root of each diagonal entry.
    scales: Array1<f64>,
}

impl Cholesky {
    /// A column is redundant when its pivot is under `tolerance` times its diagonal entry.
    pub fn new(matrix: ArrayView2<f64>, tolerance: f64) -> Self {
        let size = matrix.ncols();
        let scales =
            matrix.diag().mapv(|entry| if entry > 0.0 && entry.is_finite() { entry.sqrt().recip() } else { 0.0 });
        let mut factor =
            Mat::from_fn(size, size, |row, column| match row >= column && scales[row] * scales[column] > 0.0 {
                true => matrix[[row, column]] * scales[row] * scales[column],
                false => 0.0,
            });
        factorise(factor.as_mut(), tolerance);
        Self { factor, scales }
    }

    pub fn kept(&self) -> Vec<bool> {
        (0..self.scales.len()).map(|column| self.scales[column] > 0.0 && self.factor[(column, column)] <= 2.0).collect()
    }

    pub fn lower(&self) -> Array2<f64> {
        let kept = self.kept();
        Array2::from_shape_fn(self.factor.shape().f(), |(row, column)| match row >= column && kept[column] {
            true if self.scales[row] > 0.0 => self.factor[(row, column)] / self.scales[row],
            _ => 0.0,
        })
    }

    /// Of the columns that are kept.
    pub fn log_determinant(&self) -> f64 {
        self.lower().diag().iter().filter(|&&root| root > 0.0).map(|root| 2.0 * root.ln()).sum()
    }

    /// L⁻¹.
    pub fn whitening(&self) -> Array2<f64> {
        from_faer(self.inverted().as_ref())
    }

    fn inverted(&self) -> Mat<f64> {
        let (size, kept) = (self.scales.len(), self.kept());
        let mut inverse = Mat::zeros(size, size);
        invert_lower_triangular(inverse.as_mut(), self.factor.as_ref(), Par::Seq);
        Mat::from_fn(size, size, |row, column| match kept[row] && kept[column] {
            true => inverse[(row, column)] * self.scales[column],
            false => 0.0,
        })
    }

    /// The inverse of the matrix.
    pub fn inverse(&self) -> Array2<f64> {
        let mut sum = CrossProducts::new(self.scales.len());
        sum.add_structured(1.0, self.inverted().as_ref(), BlockStructure::TriangularLower);
        sum.symmetric()
    }

    pub fn inverse_diagonal(&self) -> Array1<f64> {
        let (size, kept) = (self.scales.len(), self.kept());
        let mut inverse = Mat::zeros(size, size);
        invert_lower_triangular(inverse.as_mut(), self.factor.as_ref(), Par::Seq);
        let square = |column: usize| {
            inverse.col(column).subrows(column, size - column).squared_norm_l2() * self.scales[column].powi(2)
        };
        (0..size).map(|column| if kept[column] { square(column) } else { 0.0 }).collect()
    }

    /// The inverse of the matrix, times `vector`.
    pub fn solve(&self, vector: ArrayView1<f64>) -> Array1<f64> {
        let mut values = Mat::from_fn(vector.len(), 1, |row, _| vector[row] * self.scales[row]);
        solve_lower_triangular_in_place(self.factor.as_ref(), values.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.factor.transpose(), values.as_mut(), Par::Seq);
        let scaled = |(row, kept)| if kept { values[(row, 0)] * self.scales[row] } else { 0.0 };
        self.kept().into_iter().enumerate().map(scaled).collect()
    }
}

/// Factorises the lower half of `matrix` in place. `faer` cannot pass over a small pivot, so a matrix that has one
/// is halved until that pivot stands alone.
fn factorise(mut matrix: MatMut<f64>, tolerance: f64) {
    let (size, mut whole) = (matrix.ncols(), matrix.to_owned());
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    let is_factorised =
        cholesky_in_place(whole.as_mut(), Default::default(), Par::Seq, stack, Default::default()).is_ok();
    if is_factorised && (0..size).all(|column| whole[(column, column)].powi(2) > tolerance) {
        return matrix.copy_from(whole);
    }
    if size == 1 {
        return matrix.fill(HUGE_PIVOT.sqrt());
    }
    let (mut first, _, mut below, mut second) = matrix.split_at_mut(size / 2, size / 2);
    factorise(first.as_mut(), tolerance);
    solve_lower_triangular_in_place(first.as_ref(), below.as_mut().transpose_mut(), Par::Seq);
    matmul(second.as_mut(), Accum::Add, below.as_ref(), below.as_ref().transpose(), -1.0, Par::Seq);
    factorise(second, tolerance);
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    fn largest(values: Array2<f64>) -> f64 {
        values.fold(0.0, |most: f64, value| if value.abs() <= most { most } else { value.abs() })
    }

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

    #[test]
    fn sums_of_earlier_columns_are_dropped_at_every_size() {
        for columns in [5, 40, 300] {
            let wave = |row: usize, column: usize| ((row * row + 1) as f64 * (column + 1) as f64).sin();
            let design = Array2::from_shape_fn((900, columns), |(row, column)| match column % 4 {
                3 => wave(row, column - 1) - 3.0 * wave(row, column - 3),
                _ => wave(row, column),
            });
            let expected: Vec<bool> = (0..columns).map(|column| column % 4 != 3).collect();
            let basis = Basis::new(design.view(), Array1::ones(900).view(), &Control::default()).unwrap();
            assert_eq!(basis.kept, expected);
            assert!(
                largest(basis.columns.t().dot(&basis.columns) / 900.0 - Array2::<f64>::eye(basis.columns.ncols()))
                    < 1e-12
            );

            let matrix = design.t().dot(&design);
            let factor = Cholesky::new(matrix.view(), 1e-11);
            assert_eq!(factor.kept(), expected);
            assert!(largest(factor.lower().dot(&factor.lower().t()) - &matrix) < 1e-8);
            assert!(largest(matrix.dot(&factor.inverse()).dot(&matrix) - &matrix) < 1e-8);
            let gap = factor.solve(matrix.column(3)) - factor.inverse().dot(&matrix.column(3));
            assert!(gap.iter().all(|gap| gap.abs() < 1e-10));
        }
    }
}
