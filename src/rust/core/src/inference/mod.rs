//! What is asked of a model: numbers, whole curves, bands, averages, forecasts, resampling, diagnostics and tests.

pub mod band;
pub mod diagnostics;
pub mod forecast;
pub mod hypothesis;
pub mod path;
pub mod predict;
pub mod report;
pub mod resample;
pub mod residuals;
pub mod standardisation;
pub mod validation;

use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::Model;

fn check(model: &dyn Model, points: Points, starts: &[f64]) -> Result<()> {
    require(starts.len() == 1 || starts.len() == points.count(), "each point has a start")?;
    require(starts.iter().all(|&start| start >= 0.0 && start.is_finite()), "the start is a time")?;
    model.check(points)
}
