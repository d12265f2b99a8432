//! Curves under the accelerated failure time model: S(t|x) = S₀(t·exp(−βᵀx)), with S₀ from the residual times.

use crate::control::Control;
use crate::error::{require, Result};
use crate::kernel::Kernel;
use crate::linalg::combine;
use crate::local::{Estimator, Local};
use crate::sample::{Point, Sample};
use crate::smooth::Smoothing;
use ndarray::{Array1, ArrayView1, ArrayView2};

/// βᵀx is held within this, so that no stretched time overflows.
const LARGEST_TREND: f64 = 300.0;

pub struct Accelerated<'a> {
    pub(crate) sample: Sample<'a>,
    /// Centred, so that residual times are the times of a unit at the means.
    design: ArrayView2<'a, f64>,
    pub(crate) slopes: Array1<f64>,
    /// Beran's estimator on the residual times.
    pub(crate) residuals: Local<'a>,
    pub(crate) smoothing: Option<Smoothing>,
}

fn time_ratio(trend: f64) -> f64 {
    trend.clamp(-LARGEST_TREND, LARGEST_TREND).exp()
}

impl<'a> Accelerated<'a> {
    pub fn new(
        sample: Sample<'a>,
        design: ArrayView2<'a, f64>,
        slopes: ArrayView1<f64>,
        kernel: Kernel,
        smoothing: Option<Smoothing>,
        control: &Control,
    ) -> Result<Self> {
        require(design.dim() == (sample.rows(), slopes.len()), "the design fits its slopes")?;
        let trends = combine(design, slopes);
        require(trends.iter().all(|trend| trend.is_finite()), "the slopes are finite")?;
        let factors: Vec<f64> = trends.iter().map(|trend| time_ratio(-trend)).collect();
        let residuals = Local::new(sample.rescaled(&factors, control)?.0, kernel, Estimator::Nonparametric, None)?;
        Ok(Self { sample, design, slopes: slopes.to_owned(), residuals, smoothing })
    }

    pub(crate) fn stretch(&self, point: Point) -> f64 {
        time_ratio(self.slopes.dot(&point.design))
    }

    /// The model on the same rows with other frequencies, and the slopes that were fitted to those.
    pub(crate) fn refitted(
        &self,
        frequency: Vec<f64>,
        slopes: ArrayView1<f64>,
        control: &Control,
    ) -> Result<Accelerated<'_>> {
        let kernel = self.residuals.kernel.clone();
        Accelerated::new(self.sample.reweighted(frequency), self.design.view(), slopes, kernel, self.smoothing, control)
    }
}
