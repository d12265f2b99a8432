//! BFGS with a weak Wolfe line search, which unlike the usual strong one also converges on a function with corners
//! (Lewis and Overton, 2013).

use crate::error::{Error, Result};
use ndarray::{Array1, Array2, Axis};

const MAX_TRIALS: usize = 60;
/// One short step may only have met a corner.
const SHORT_STEPS: usize = 3;

pub struct Tangent {
    pub value: f64,
    pub gradient: Array1<f64>,
}

/// The minimum near `point`, whose tangent is `current`, and whether the steps fell below `tolerance`.
pub fn minimise(
    mut tangent: impl FnMut(&Array1<f64>) -> Result<Tangent>,
    mut point: Array1<f64>,
    mut current: Tangent,
    inverse_curvature: f64,
    longest_step: f64,
    tolerance: f64,
) -> Result<(Array1<f64>, bool)> {
    let mut inverse_hessian = Array2::eye(point.len()) * inverse_curvature;
    let mut short_steps = 0;
    for _ in 0..200 * (point.len() + 1) {
        let direction = -inverse_hessian.dot(&current.gradient);
        let (slope, size) = (direction.dot(&current.gradient), direction.dot(&direction).sqrt());
        if current.value.is_nan() || slope.is_nan() {
            return Err(Error::NotFinite("the loss of the slopes"));
        }
        // Away from a corner, the gradient itself shows how near the minimum is.
        let is_level = size.max(inverse_curvature * current.gradient.dot(&current.gradient).sqrt()) < tolerance / 2.0;
        if slope >= 0.0 || is_level || short_steps == SHORT_STEPS {
            return Ok((point, true));
        }
        let longest = longest_step / size;
        let (mut too_short, mut too_long, mut length) = (0.0, f64::INFINITY, longest.min(1.0));
        let mut accepted = None;
        for _ in 0..MAX_TRIALS {
            let trial = tangent(&(&point + &(&direction * length)))?;
            if trial.value.is_nan() || trial.value > current.value + 1e-4 * length * slope {
                too_long = length;
            } else {
                let has_flattened = direction.dot(&trial.gradient) >= 0.9 * slope;
                (too_short, accepted) = (length, Some(trial));
                if has_flattened || length >= longest {
                    break;
                }
            }
            if (too_long - too_short) * size < 1e-3 * tolerance {
                break;
            }
            length = if too_long.is_finite() { too_short.midpoint(too_long) } else { (2.0 * length).min(longest) };
        }
        // No descent is left that rounding lets one see.
        let Some(next) = accepted else { return Ok((point, slope.is_finite())) };
        let (step, change) = (direction * too_short, &next.gradient - &current.gradient);
        update(&mut inverse_hessian, &step, &change);
        short_steps = if too_short * size < tolerance { short_steps + 1 } else { 0 };
        (point, current) = (point + step, next);
    }
    Ok((point, false))
}

fn update(inverse_hessian: &mut Array2<f64>, step: &Array1<f64>, change: &Array1<f64>) {
    let curvature = step.dot(change);
    if curvature > 0.0 {
        let outer = |left: &Array1<f64>, right: &Array1<f64>| &left.view().insert_axis(Axis(1)) * right / curvature;
        let projection = Array2::eye(step.len()) - outer(step, change);
        *inverse_hessian = projection.dot(inverse_hessian).dot(&projection.t()) + outer(step, step);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn a_loss_that_is_no_number_is_stepped_back_from_or_reported() {
        let at = |x: f64| Tangent { value: x - x.ln(), gradient: array![1.0 - 1.0 / x] };
        let from = |x: f64| minimise(|point| Ok(at(point[0])), array![x], at(x), 100.0, f64::INFINITY, 1e-9);
        assert!((from(3.0).unwrap().0[0] - 1.0).abs() < 1e-6);
        assert!(matches!(from(-1.0), Err(Error::NotFinite(_))));
    }
}
