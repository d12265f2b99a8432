//! The critical value of a band that holds at all times at once.

use super::Multipliers;
use crate::control::Control;
use crate::curve::errors::Process;
use crate::error::Result;
use crate::numeric::random::generator;
use crate::numeric::weighted::Weighted;
use ndarray::{Array1, ArrayView1};
use rand::Rng;
use rand_distr::StandardNormal;
use std::ops::RangeInclusive;

/// A time is passed over until the variance has changed by this share, since its statistic is all but the last one's.
const NOTABLE_CHANGE: f64 = 0.002;
const MIN_DRAWS: usize = 1000;

/// The quantile at `level` of the largest squared standardised value of `process`, over the numbers of steps in
/// `passed`.
///
/// With normal multipliers on the rows, that error is a process with independent normal increments plus the
/// regression's part, so it is drawn as such.
pub fn critical(
    process: &Process,
    passed: RangeInclusive<usize>,
    level: f64,
    multipliers: Multipliers,
    control: &Control,
) -> Result<f64> {
    let whole = |(sampling, model): (&f64, ArrayView1<f64>)| sampling + model.dot(&model);
    let variances: Vec<f64> = process.sampling.iter().zip(process.model.rows()).map(whole).collect();
    let (mut times, mut last) = (Vec::new(), 0);
    for index in passed.filter(|&index| variances[index].is_normal()) {
        let gain = process.sampling[index] - process.sampling[last];
        let moved =
            process.model.row(index).into_iter().zip(process.model.row(last)).map(|(new, old)| (new - old).powi(2));
        if gain + moved.sum::<f64>() > NOTABLE_CHANGE * variances[index] {
            times.push((index, gain.sqrt()));
            last = index;
        }
    }
    let mut random = generator(multipliers.seed);
    let mut largest = Vec::new();
    for _ in 0..multipliers.draws.max(MIN_DRAWS) {
        control.check()?;
        let model_error =
            Array1::from_shape_simple_fn(process.model.ncols(), || random.sample::<f64, _>(StandardNormal));
        let (mut walk, mut most) = (0.0, 0.0_f64);
        for &(index, deviation) in &times {
            walk += deviation * random.sample::<f64, _>(StandardNormal);
            let error = if model_error.is_empty() { walk } else { walk + process.model.row(index).dot(&model_error) };
            most = most.max(error * error / variances[index]);
        }
        largest.push((most, 1.0));
    }
    Ok(Weighted::new(largest.into_iter()).quantile(level))
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::Array2;

    #[test]
    fn two_nearly_independent_times_give_sidaks_value() {
        let sampling = vec![0.0, 1e-8, 1.0];
        let model = Array2::zeros((3, 0));
        let process = Process { sampling, model };
        let multipliers = Multipliers { seed: 1, draws: 40_000 };
        let over = |passed| critical(&process, passed, 0.95, multipliers, &Control::default()).unwrap();
        assert!((over(2..=2) - 3.841).abs() < 0.12);
        assert!((over(0..=2) - 5.002).abs() < 0.12);
    }
}
