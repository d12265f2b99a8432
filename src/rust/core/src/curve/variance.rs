//! The variances of ln S, of H and of the area under S. For a plain product limit, they are Greenwood's and Aalen's.

use super::errors::Errors;
use super::Knot;
use crate::control::Control;
use crate::error::Result;

/// Entry k of each field holds after k steps.
pub struct Variance {
    /// var(ln S). Infinite once S is 0.
    pub log_survival: Vec<f64>,
    pub cumulative_hazard: Vec<f64>,
    /// The variance of the area up to the last of those steps, and its covariance with ln S.
    pub area: Vec<(f64, f64)>,
    areas: Vec<f64>,
}

impl Variance {
    /// `knots` has the curve at each step.
    pub fn new(errors: &Errors, knots: &[Knot], control: &Control) -> Result<Self> {
        // A jump's error costs the area that comes after it.
        let weights = |step: usize, _| [knots[step].area, 1.0].map(|weight| weight * errors.finite_leverage(step));
        let sums = errors.running(weights, control)?;
        let ended = errors.leverage.iter().position(|leverage| leverage.is_infinite()).unwrap_or(knots.len());
        let finite = sums.iter().map(|parts| parts.whole()[2].max(0.0));
        let log_survival: Vec<f64> = finite
            .enumerate()
            .map(|(passed, variance)| if passed > ended { f64::INFINITY } else { variance })
            .collect();
        let cumulative_hazard = match errors.clusters {
            _ if errors.is_exponential => log_survival.clone(),
            Some(_) => {
                errors.running(|_, _| [0.0, 1.0], control)?.iter().map(|parts| parts.whole()[2].max(0.0)).collect()
            }
            None => {
                let mut counted = 0.0;
                let aalen = (0..knots.len()).map(|step| {
                    counted += errors.causes.iter().map(|jumps| jumps.variances[step]).sum::<f64>();
                    counted + sums[step + 1].model[2]
                });
                [0.0].into_iter().chain(aalen).collect()
            }
        };
        let areas: Vec<f64> = [0.0].into_iter().chain(knots.iter().map(|knot| knot.area)).collect();
        let area = sums
            .iter()
            .zip(&areas)
            .map(|(parts, &area)| (parts.of_difference(area), area * parts.whole()[2] - parts.whole()[1]))
            .collect();
        Ok(Self { log_survival, cumulative_hazard, area, areas })
    }

    /// The field `area` where the curve's area has grown to `area`, after `passed` steps.
    pub fn area_at(&self, passed: usize, area: f64) -> (f64, f64) {
        let ((variance, covariance), gained, log) =
            (self.area[passed], area - self.areas[passed], self.log_survival[passed]);
        match log.is_finite() && log > 0.0 {
            true => (variance + gained * (2.0 * covariance + gained * log), covariance + gained * log),
            false => (variance, 0.0),
        }
    }
}
