//! What the recalibrations of all models share.

use crate::numeric::weighted::sum_of_squares;
use ndarray::{Array2, ArrayView1};

/// Below this, the old coefficients are mostly noise, and say little of the true slope.
const LEAST_RELIABILITY: f64 = 0.5;

/// The factor of the old coefficients.
#[derive(Clone, Copy)]
pub struct Slope {
    pub estimate: f64,
    /// NaN if it was held at 1, or if the effects are the same for all rows.
    pub error: f64,
    /// Of the error's square.
    pub degrees_of_freedom: f64,
}

impl Slope {
    /// With the inverse of the information as its `variance`, unless there are the `influences` of clusters.
    pub fn new(estimate: f64, variance: f64, influences: Option<ArrayView1<f64>>) -> Self {
        let (own, degrees_of_freedom) =
            influences.map_or((variance, f64::INFINITY), |own| sum_of_squares(own.iter().map(|&own| (own, 1.0))));
        Self { estimate, error: if variance > 0.0 { own.sqrt() } else { f64::NAN }, degrees_of_freedom }
    }
}

/// What the errors of unshrunk old coefficients do to a slope b.
///
/// They flatten it, as in any regression on a covariate with errors, by the reliability λ = 1 − tr(I·Σ)·var(b). I is the
/// new rows' information, and Σ the covariance of the old errors that b leaves.
pub struct Attenuation {
    /// What those errors are multiplied by: the true slope b/λ. It is taken one standard error further out, since b is
    /// smallest just where they are greatest.
    pub scale: f64,
    /// b/λ − b, which counts as a further error of b.
    pub bias: f64,
}

impl Attenuation {
    pub fn new(slope: f64, variance: f64, information: &Array2<f64>, left: &Array2<f64>) -> Self {
        let reliability = (1.0 - (information * left).sum() * variance).max(LEAST_RELIABILITY);
        Self { scale: (slope + variance.sqrt().copysign(slope)) / reliability, bias: slope / reliability - slope }
    }
}
