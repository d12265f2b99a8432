//! The numbers that can be asked of a curve, and the table in which they come back.

use super::risk_table::Support;
use super::smooth::Smoothing;
use ndarray::{Array2, ArrayView1, ShapeBuilder};

#[derive(Clone, Copy)]
pub enum Quantity {
    Survival,
    CumulativeHazard,
    /// With a time bandwidth in place of the model's own.
    Hazard(Option<Smoothing>),
    Quantile,
    RestrictedMean,
}

pub struct Predictions {
    /// A row for each point, stored by column. NaN in an empty window, and for a quantile that is never reached.
    pub values: Array2<f64>,
    pub support: Vec<Support>,
}

impl Predictions {
    pub(crate) fn missing(points: usize, columns: usize) -> Self {
        Self { values: Array2::from_elem((points, columns).f(), f64::NAN), support: vec![Support::default(); points] }
    }

    pub(crate) fn set(&mut self, point: usize, values: &[f64], support: Support) {
        self.support[point] = support;
        if support.effective_size > 0.0 {
            self.values.row_mut(point).assign(&ArrayView1::from(values));
        }
    }
}
