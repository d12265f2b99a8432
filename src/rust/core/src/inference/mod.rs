//! What is asked of a model: numbers, whole curves, bands, resampling and diagnostics.

pub mod band;
pub mod diagnostics;
pub mod predict;
pub mod report;
pub mod resample;

use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::Model;

fn check(model: &dyn Model, points: Points, start: f64) -> Result<()> {
    require(start >= 0.0 && start.is_finite(), "the start is a time")?;
    model.check(points)
}
