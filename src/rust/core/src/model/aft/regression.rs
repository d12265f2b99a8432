//! What the estimators of the slopes share: the regression ln T = βᵀX + ε in whitened coordinates, and its solvers.

use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::{Error, Result};
use crate::numeric::linalg::Basis;
use ndarray::{concatenate, s, Array1, Array2, ArrayView1, ArrayView2, Axis, ShapeBuilder};

pub(super) const MAX_ITERATIONS: usize = 300;
/// βᵀx is held within this, so that no rescaled time overflows.
const MAX_PREDICTOR: f64 = 300.0;

pub fn time_ratio(predictor: f64) -> f64 {
    predictor.clamp(-MAX_PREDICTOR, MAX_PREDICTOR).exp()
}

pub struct Slopes {
    pub values: Array1<f64>,
    /// The solver came to rest, on a point or in a cycle.
    pub converged: bool,
}

/// The regression in coordinates in which the events' covariates are uncorrelated and have variance 1.
pub(super) struct Regression<'a> {
    pub sample: &'a Sample<'a>,
    pub is_interval: bool,
    pub design: Array2<f64>,
    /// For an interval, its middle.
    pub log_exit: Array1<f64>,
    /// The least-squares slopes of the events, and the standard deviation of their residuals.
    pub start: Array1<f64>,
    pub residual_sd: f64,
    /// Roughly the standard error of a slope.
    pub std_error: f64,
}

/// Least squares with an intercept, for any response.
pub(super) struct LeastSquares(pub Basis);

impl LeastSquares {
    pub fn new(design: ArrayView2<f64>, weights: ArrayView1<f64>, control: &Control) -> Result<Self> {
        let with_intercept = concatenate![Axis(1), Array2::ones((design.nrows(), 1).f()), design];
        let basis = Basis::new(with_intercept.view(), weights, control)?;
        match basis.kept.iter().position(|kept| !kept) {
            Some(column) => Err(Error::Collinear(column.saturating_sub(1))),
            None => Ok(Self(basis)),
        }
    }

    pub fn slopes(&self, response: ArrayView1<f64>) -> Array1<f64> {
        self.0.to_design.slice(s![1.., ..]).dot(&self.0.project(response))
    }
}

/// The middle of an interval on the log scale, or its only finite end.
pub(super) fn log_middle(left: f64, right: f64) -> f64 {
    match (left > 0.0, right.is_finite()) {
        (true, true) => left.ln().midpoint(right.ln()),
        (true, false) => left.ln(),
        (false, true) => right.ln(),
        (false, false) => 0.0,
    }
}

/// Where the estimating function changes its sign, which is what a cycle goes round (Yu and Wong 2002). The steps of
/// `next` are halved each time that they turn back.
pub(super) fn crossing(
    mut slopes: Array1<f64>,
    tolerance: f64,
    next: impl Fn(&Array1<f64>) -> Result<Array1<f64>>,
) -> Result<Option<Array1<f64>>> {
    let (mut share, mut last) = (1.0, Array1::zeros(slopes.len()));
    for _ in 0..MAX_ITERATIONS {
        let step = next(&slopes)? - &slopes;
        share *= if step.dot(&last) < 0.0 { 0.5 } else { 1.0 };
        if step.iter().all(|step| share * step.abs() <= tolerance) {
            return Ok(Some(slopes));
        }
        slopes.scaled_add(share, &step);
        last = step;
    }
    Ok(None)
}
