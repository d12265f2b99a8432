//! The slopes β of ln T = βᵀX + ε, with the law of ε left free.

pub use super::regression::Slopes;
use super::regression::{log_middle, LeastSquares, Regression};
use super::{gehan, imputation, least_squares, likelihood, rounded};
use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::{require, Error, Result};
use crate::numeric::linalg::combine;
use ndarray::{s, Array1, Array2, ArrayView1, ArrayView2, ShapeBuilder, Zip};
use serde::Deserialize;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Gehan,
    Stute,
    BuckleyJames,
    Miller,
    MEstimator,
    #[serde(rename = "smle")]
    Likelihood,
    #[serde(rename = "msmle")]
    ModifiedLikelihood,
}

/// A method, and whether the rows are intervals.
#[derive(Clone, Copy)]
pub struct Task {
    pub method: Method,
    pub is_interval: bool,
}

impl Task {
    /// The step of the rounding over which events are spread, or 0.
    pub fn rounding(self, sample: &Sample) -> f64 {
        match self.method {
            Method::Gehan | Method::MEstimator if !self.is_interval => rounded::step(sample),
            _ => 0.0,
        }
    }
}

/// The slopes. A column that the events cannot tell from the ones before it is an error.
///
/// ```
/// use localsurv_core::model::aft::slopes::{fit, Method, Task};
/// use localsurv_core::{control::Control, data::sample::Sample};
///
/// // The second group lives three times as long.
/// let sample = Sample::new(&[1.0, 2.0, 3.0, 6.0], None, &[1.0; 4], &[1.0; 4], &[]).unwrap();
/// let groups = ndarray::array![[0.0], [0.0], [1.0], [1.0]];
/// let task = Task { method: Method::Stute, is_interval: false };
/// let slopes = fit(&sample, groups.view(), task, &Control::default()).unwrap();
/// assert!((slopes.values[0].exp() - 3.0).abs() < 1e-12);
/// ```
pub fn fit(sample: &Sample, design: ArrayView2<f64>, task: Task, control: &Control) -> Result<Slopes> {
    // The loss of a small sample has visible corners, and its minimum is cheap to find exactly.
    solve(sample, design, task, task.rounding(sample), if sample.rows() <= 5000 { 1e-9 } else { 1e-3 }, control)
}

/// The slopes on each bootstrap sample: `None` where they cannot be found.
pub fn bootstrap(
    sample: &Sample,
    design: ArrayView2<f64>,
    task: Task,
    seeds: &[u64],
    control: &Control,
) -> Result<Vec<Option<Array1<f64>>>> {
    let rounding = task.rounding(sample);
    control.map(seeds.len(), |index| {
        let counts = sample.drawn_frequency(seeds[index]);
        let drawn: Vec<u32> = (0..sample.rows() as u32).filter(|&row| counts[row as usize] > 0.0).collect();
        let design = Array2::from_shape_fn((drawn.len(), design.ncols()).f(), |(row, column)| {
            design[[drawn[row] as usize, column]]
        });
        match solve(&sample.reweighted(counts).select(&drawn), design.view(), task, rounding, 1e-2, control) {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            solved => Ok(solved.ok().filter(|slopes| slopes.converged).map(|slopes| slopes.values)),
        }
    })
}

/// `precision` is a share of a slope's standard error.
fn solve(
    sample: &Sample,
    design: ArrayView2<f64>,
    task: Task,
    rounding: f64,
    precision: f64,
    control: &Control,
) -> Result<Slopes> {
    require(design.nrows() == sample.rows(), "the design has a row for each row")?;
    require(sample.exit[0] > 0.0, "times are positive")?;
    let events = &ArrayView1::from(&sample.status[..]) * &ArrayView1::from(&sample.frequency[..]);
    require(events.sum() > 0.0, "there are events")?;
    let LeastSquares(basis) = LeastSquares::new(design, events.view(), control)?;
    let Task { method, is_interval } = task;
    let log_exit: Array1<f64> = match sample.entry.as_deref().filter(|_| is_interval) {
        Some(left) => left.iter().zip(&sample.exit[..]).map(|(&left, &right)| log_middle(left, right)).collect(),
        None => sample.exit.iter().map(|time| time.ln()).collect(),
    };
    let start = basis.project(log_exit.view());
    let squares = Zip::from(&combine(basis.columns.view(), start.view()))
        .and(&log_exit)
        .and(&events)
        .fold(0.0, |sum, fitted, own, weight| sum + weight * (own - fitted).powi(2));
    let residual_sd = (squares / events.sum()).sqrt().max(1e-3);
    let to_design = basis.to_design.slice(s![1.., 1..]);
    let regression = Regression {
        sample,
        is_interval,
        design: basis.columns.slice_move(s![.., 1..]),
        log_exit,
        start: start.slice(s![1..]).to_owned(),
        residual_sd,
        std_error: residual_sd / events.sum().clamp(1.0, sample.rows() as f64).sqrt(),
    };
    let tolerance = precision * regression.std_error;
    let consistent = || match is_interval {
        true => imputation::buckley_james(&regression, tolerance, control),
        false if rounding > 0.0 => rounded::slopes(&regression, rounding, tolerance, control),
        false => gehan::slopes(&regression, tolerance, control),
    };
    let slopes = match method {
        _ if design.ncols() == 0 => Slopes { values: regression.start.clone(), converged: true },
        Method::Gehan | Method::Stute | Method::ModifiedLikelihood if is_interval => {
            return Err(Error::Invalid("the method takes intervals"))
        }
        Method::BuckleyJames if is_interval => consistent()?,
        Method::Miller if is_interval => imputation::miller(&regression, tolerance, control)?,
        Method::MEstimator => imputation::m_estimator(&regression, consistent()?, tolerance, control)?,
        Method::Likelihood => likelihood::slopes(&regression, false, control)?,
        Method::ModifiedLikelihood => likelihood::slopes(&regression, true, control)?,
        Method::Gehan => consistent()?,
        Method::Stute => least_squares::stute(&regression, control)?,
        Method::BuckleyJames => least_squares::buckley_james(&regression, tolerance, control)?,
        Method::Miller => least_squares::miller(&regression, tolerance, control)?,
    };
    Ok(Slopes { values: to_design.dot(&slopes.values), ..slopes })
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn buckley_james_gives_the_slope_worked_by_hand() {
        let exit = [1.0, 3.0, 4.0, 7.0].map(f64::exp);
        let sample = Sample::new(&exit, None, &[1.0, 1.0, 0.0, 1.0], &[1.0; 4], &[]).unwrap();
        let design = array![[1.0], [2.0], [1.0], [2.0]];
        let slopes =
            fit(&sample, design.view(), Task { method: Method::BuckleyJames, is_interval: false }, &Control::default())
                .unwrap();
        assert!(slopes.converged && (slopes.values[0] - 2.0).abs() < 1e-7, "{}", slopes.values);
    }

    #[test]
    fn gehan_without_censoring_is_the_median_difference_of_two_groups() {
        let exit = [0.0, 1.0, 1.5, 2.0, 4.0, 9.0].map(f64::exp);
        let sample = Sample::new(&exit, None, &[1.0; 6], &[1.0; 6], &[]).unwrap();
        let design = array![[0.0], [0.0], [1.0], [0.0], [1.0], [1.0]];
        let slopes =
            fit(&sample, design.view(), Task { method: Method::Gehan, is_interval: false }, &Control::default())
                .unwrap();
        assert!(slopes.converged && (slopes.values[0] - 3.0).abs() < 1e-7, "{}", slopes.values);
    }
}
