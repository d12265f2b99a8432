//! The least-squares estimators of Stute (1993), Buckley and James (1979), and Miller (1976).
//!
//! Each takes its weights or imputed times from a product-limit curve.

use super::regression::{crossing, LeastSquares, Regression, Slopes, MAX_ITERATIONS};
use crate::control::Control;
use crate::curve::risk_table::RiskTable;
use crate::data::sample::Sample;
use crate::error::Result;
use crate::numeric::linalg::combine;
use ndarray::{Array1, ArrayView1, Zip};

/// Without an exact cycle, this many last iterates are averaged, once they stay within `MAX_OSCILLATION` standard
/// errors.
const WINDOW: usize = 30;
const MAX_OSCILLATION: f64 = 0.5;

/// The product-limit mass that each unit of frequency gets in each row.
fn masses(sample: &Sample, events: &[f64], control: &Control) -> Result<Vec<f64>> {
    let mut steps = RiskTable::pooled(sample, events, control)?.steps.into_iter().peekable();
    let mut survival = 1.0;
    let mass = |(&exit, &event): (&f64, &f64)| {
        while let Some(step) = steps.next_if(|step| step.time < exit) {
            survival *= if step.events > 0.0 { step.survivors / step.at_risk } else { 1.0 };
        }
        steps.peek().filter(|step| step.events > 0.0).map_or(0.0, |step| event * survival / step.at_risk)
    };
    Ok(sample.exit.iter().zip(events).map(mass).collect())
}

impl Regression<'_> {
    fn weighted_slopes(&self, masses: impl Iterator<Item = f64>, control: &Control) -> Result<Array1<f64>> {
        let weights: Array1<f64> =
            masses.zip(&self.sample.frequency[..]).map(|(mass, frequency)| mass * frequency).collect();
        Ok(LeastSquares::new(self.design.view(), weights.view(), control)?.slopes(self.log_exit.view()))
    }

    fn residuals(&self, slopes: &Array1<f64>, control: &Control) -> Result<Residuals> {
        let predictor = combine(self.design.view(), slopes.view());
        let factors: Vec<f64> = predictor.iter().map(|predictor| (-predictor).exp()).collect();
        let (sample, place) = self.sample.rescaled(&factors, control)?;
        // The last residual counts as an event, so that the masses add up to 1.
        let last = sample.exit[sample.rows() - 1];
        let is_event = |(&exit, &status): (&f64, &f64)| if exit == last { 1.0 } else { status };
        let events: Vec<f64> = sample.exit.iter().zip(&sample.status[..]).map(is_event).collect();
        Ok(Residuals { masses: masses(&sample, &events, control)?, sample, place })
    }

    /// Repeats `next` from the start, and averages over the cycle that it ends in.
    fn iterate(&self, tolerance: f64, next: impl Fn(&Array1<f64>) -> Result<Array1<f64>>) -> Result<Slopes> {
        let distance = |left: &Array1<f64>, right: &Array1<f64>| {
            Zip::from(left).and(right).fold(0.0, |most: f64, left, right| most.max((left - right).abs()))
        };
        let mean = |iterates: &[Array1<f64>]| {
            iterates.iter().fold(Array1::zeros(self.start.len()), |sum, next| sum + next) / iterates.len() as f64
        };
        let mut iterates = vec![self.start.clone()];
        for _ in 0..MAX_ITERATIONS {
            let slopes = next(&iterates[iterates.len() - 1])?;
            let repeated = iterates.iter().rposition(|earlier| distance(earlier, &slopes) <= tolerance);
            iterates.push(slopes);
            if let Some(repeated) = repeated {
                return Ok(Slopes { values: mean(&iterates[repeated + 1..]), converged: true });
            }
        }
        let last = &iterates[iterates.len() - WINDOW..];
        let values = mean(last);
        let converged = last.iter().all(|slopes| distance(slopes, &values) <= MAX_OSCILLATION * self.std_error);
        Ok(Slopes { values, converged })
    }
}

/// The residual times in order, with their product-limit masses and each row's place among them.
struct Residuals {
    sample: Sample<'static>,
    masses: Vec<f64>,
    place: Vec<u32>,
}

impl Residuals {
    /// For each censored residual, how far beyond it the true one is expected, on the log scale.
    fn expected_excess(&self) -> Vec<f64> {
        let sample = &self.sample;
        let (mut excess, mut mass, mut moment, mut end) = (vec![0.0; sample.rows()], 0.0, 0.0, sample.rows());
        for tie in sample.exit.chunk_by(|left, right| left == right).rev() {
            let (rows, residual) = (end - tie.len()..end, tie[0].ln());
            let beyond = if mass > 0.0 { moment / mass - residual } else { 0.0 };
            end = rows.start;
            for row in rows {
                excess[row] = (1.0 - sample.status[row]) * beyond;
                mass += sample.frequency[row] * self.masses[row];
                moment += sample.frequency[row] * self.masses[row] * residual;
            }
        }
        excess
    }
}

/// Least squares with weights δ·S(y−)/Y(y): Stute's, and with entry times Gross and Lai's.
pub(super) fn stute(regression: &Regression, control: &Control) -> Result<Slopes> {
    let masses = masses(regression.sample, &regression.sample.status, control)?;
    Ok(Slopes { values: regression.weighted_slopes(masses.into_iter(), control)?, converged: true })
}

/// Least squares after each censored time is replaced by its expectation.
pub(super) fn buckley_james(regression: &Regression, tolerance: f64, control: &Control) -> Result<Slopes> {
    let line =
        LeastSquares::new(regression.design.view(), ArrayView1::from(&regression.sample.frequency[..]), control)?;
    let next = |slopes: &Array1<f64>| {
        let residuals = regression.residuals(slopes, control)?;
        let excess = residuals.expected_excess();
        let imputed =
            regression.log_exit.iter().zip(residuals.place).map(|(time, place)| time + excess[place as usize]);
        Ok(line.slopes(Array1::from_iter(imputed).view()))
    };
    let Slopes { values, converged } = regression.iterate(tolerance, next)?;
    Ok(crossing(values.clone(), tolerance, next)?
        .map_or(Slopes { values, converged }, |values| Slopes { values, converged: true }))
}

/// Least squares with the product-limit masses of the residuals as weights.
pub(super) fn miller(regression: &Regression, tolerance: f64, control: &Control) -> Result<Slopes> {
    regression.iterate(tolerance, |slopes| {
        let Residuals { masses, place, .. } = regression.residuals(slopes, control)?;
        regression.weighted_slopes(place.into_iter().map(|place| masses[place as usize]), control)
    })
}
