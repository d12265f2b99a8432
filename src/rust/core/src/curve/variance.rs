//! The variances of ln S, of H and of the area under S. For a plain product limit, they are Greenwood's and Aalen's.

use super::errors::{Covariances, Errors};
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
        // With s a jump's sensitivity and ε its error, ln S errs by −Σ s·ε, and the area A(t) by −Σ (A(t) − A)·s·ε.
        let weights = |step: usize, _| [knots[step].area, 1.0].map(|weight| weight * errors.finite_sensitivity(step));
        let sums = errors.running(weights, control)?;
        let ended = errors.sensitivity.iter().position(|sensitivity| sensitivity.is_infinite()).unwrap_or(knots.len());
        let second = |sums: &[Covariances]| Vec::from_iter(sums.iter().map(|sum| sum.whole()[2].max(0.0)));
        let mut log_survival = second(&sums);
        log_survival[ended + 1..].fill(f64::INFINITY);
        let cumulative_hazard = match errors.clusters {
            _ if errors.is_exponential => log_survival.clone(),
            Some(_) => second(&errors.running(|_, _| [0.0, 1.0], control)?),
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
        let of_area = |sum: &Covariances, area| (sum.of_difference(area), area * sum.whole()[2] - sum.whole()[1]);
        let area = sums.iter().zip(&areas).map(|(sum, &area)| of_area(sum, area)).collect();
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
