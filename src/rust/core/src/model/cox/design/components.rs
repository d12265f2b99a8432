//! The principal components of all covariates' linear terms, which stand for those where they outnumber the rows.
//!
//! With z a unit's p linear columns over √p, an effect zᵀ·β with independent β ~ N(0, v) has the variance v. The rows
//! see β only along their own axes, so the model needs a column for each of those, and none for a covariate.

use super::coding::Coding;
use crate::control::Control;
use crate::data::subsample::evenly;
use crate::error::{require, Result};
use crate::model::cox::stored::StoredComponents;
use crate::numeric::linalg::{dot, eigen, product, CrossProducts};
use ndarray::{s, Array1, Array2, ArrayView1, Axis, ShapeBuilder};

/// The axes are those of at most so many rows, and the first so many of them are kept.
const MAX_AXIS_ROWS: usize = 2000;
const MAX_COMPONENTS: usize = 400;
/// A component with under this share of the first one's variance is rounding.
const NEGLIGIBLE: f64 = 1e-9;
/// Covariates, and rows, whose columns are written at a time.
const CHUNK_COVARIATES: usize = 512;
const CHUNK_ROWS: usize = 64;

pub struct Components {
    /// A column for each component, of length 1/√p, and a row for each linear column.
    axes: Array2<f64>,
    /// Of each column over the rows. Only the fit needs them, and does not keep them.
    pub variances: Vec<f64>,
}

/// The linear columns of `covariates` for these `rows`, stored by column.
fn linear_columns(covariates: &[Coding], rows: &[usize], code: impl Fn(usize, usize) -> f64) -> Array2<f64> {
    let mut columns = Array2::zeros((rows.len(), covariates.iter().map(Coding::linear_width).sum()).f());
    let (mut first, mut cells) = (0, Vec::new());
    for (covariate, coding) in covariates.iter().enumerate() {
        cells.resize(coding.linear_width(), 0.0);
        for (place, &row) in rows.iter().enumerate() {
            coding.write_linear(code(covariate, row), &mut cells);
            cells.iter().zip(first..).for_each(|(&cell, column)| columns[[place, column]] = cell);
        }
        first += cells.len();
    }
    columns
}

/// `work` on the linear columns of each chunk of the covariates.
pub fn by_chunk<T: Send>(
    codings: &[Coding],
    rows: &[usize],
    code: impl Fn(usize, usize) -> f64 + Sync,
    control: &Control,
    work: impl Fn(Array2<f64>) -> T + Sync,
) -> Result<Vec<T>> {
    control.map_unplanned(codings.len().div_ceil(CHUNK_COVARIATES), |chunk| {
        let first = chunk * CHUNK_COVARIATES;
        let own = &codings[first..codings.len().min(first + CHUNK_COVARIATES)];
        Ok(work(linear_columns(own, rows, |covariate, row| code(first + covariate, row))))
    })
}

impl Components {
    /// From the eigenvectors U and values D of the rows' inner products Z·Zᵀ: the axes are Zᵀ·U·D^(−1/2).
    pub fn new(codings: &[Coding], values: &[&[f64]], weights: &[f64], control: &Control) -> Result<Self> {
        let weighted = Vec::from_iter((0..weights.len()).filter(|&row| weights[row] > 0.0));
        let rows = Vec::from_iter(evenly(weighted.iter().copied(), weighted.len(), weighted.len().min(MAX_AXIS_ROWS)));
        let roots = Array1::from_iter(rows.iter().map(|&row| weights[row].sqrt())).insert_axis(Axis(1));
        let code = |covariate: usize, row: usize| codings[covariate].code(values[covariate][row]);
        let chunks = by_chunk(codings, &rows, code, control, |columns| columns * &roots)?;
        let halves = control.map_unplanned(2, |half| {
            let mut sum = CrossProducts::new(rows.len());
            for chunk in chunks.iter().skip(half).step_by(2) {
                control.check()?;
                sum.add(1.0, chunk.t());
            }
            Ok(sum.symmetric())
        })?;
        let (variances, vectors) = eigen((&halves[0] + &halves[1]).view());
        let kept = variances.iter().take_while(|&&own| own > NEGLIGIBLE * variances[0]).count().min(MAX_COMPONENTS);
        let width: usize = chunks.iter().map(Array2::ncols).sum();
        let mixing = &vectors.slice(s![.., ..kept]) / (&variances.slice(s![..kept]) * width as f64).sqrt();
        let parts = control.map_unplanned(chunks.len(), |chunk| Ok(product(chunks[chunk].t(), mixing.view())))?;
        let (mut axes, mut first) = (Array2::zeros((width, kept).f()), 0);
        for part in parts {
            axes.slice_mut(s![first..first + part.nrows(), ..]).assign(&part);
            first += part.nrows();
        }
        let total = width as f64 * roots.pow2().sum();
        Ok(Self { axes, variances: variances.iter().take(kept).map(|own| own / total).collect() })
    }

    /// The last column is a unit's distance from the axes. No fitted row has one, so its coefficient keeps its prior,
    /// and carries into the bands what the rows cannot show.
    pub fn width(&self) -> usize {
        self.axes.ncols() + 1
    }

    /// The columns of the fitted rows, one after the other, from the `code` of each covariate in each.
    pub fn of_rows(
        &self,
        codings: &[Coding],
        count: usize,
        code: impl Fn(usize, usize) -> f64 + Sync,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let parts = control.map_unplanned(count.div_ceil(CHUNK_ROWS), |chunk| {
            let rows = Vec::from_iter(chunk * CHUNK_ROWS..count.min((chunk + 1) * CHUNK_ROWS));
            let scores = product(linear_columns(codings, &rows, &code).view(), self.axes.view());
            Ok(Vec::from_iter(scores.rows().into_iter().flat_map(|row| row.into_iter().copied().chain([0.0]))))
        })?;
        Ok(parts.concat())
    }

    /// The columns of a unit with this `code` of each covariate.
    pub fn of_unit(&self, codings: &[Coding], code: impl Fn(usize) -> f64) -> Vec<f64> {
        let columns = linear_columns(codings, &[0], |covariate, _| code(covariate)).into_raw_vec_and_offset().0;
        let along = |axis: ArrayView1<f64>| dot(axis.to_slice().expect("axes are stored by column"), &columns);
        let mut scores = Vec::from_iter(self.axes.columns().into_iter().map(along));
        scores.push((dot(&columns, &columns) / columns.len() as f64 - dot(&scores, &scores)).max(0.0).sqrt());
        scores
    }

    /// The slope of each linear column, from the `coefficients` of the components.
    pub fn slopes(&self, coefficients: &[f64]) -> Vec<f64> {
        self.axes.dot(&ArrayView1::from(&coefficients[..self.axes.ncols()])).to_vec()
    }

    pub fn store(&self) -> StoredComponents<'static> {
        StoredComponents { axes: self.axes.clone().into() }
    }

    pub fn load(stored: &StoredComponents, codings: &[Coding]) -> Result<Self> {
        let axes = stored.axes.view();
        require(axes.nrows() == codings.iter().map(Coding::linear_width).sum::<usize>(), "each column has its axes")?;
        Ok(Self { axes: axes.t().as_standard_layout().into_owned().reversed_axes(), variances: Vec::new() })
    }
}
