//! A prediction interval for the number of units that will fail.
//!
//! Given the fit, the count is taken as binomial with its own mean and variance. Its law is the mean of those over
//! the fit's replicates, which are scaled so that they expect on average what the fit does.

use ndarray::ArrayView1;
use statrs::function::beta::beta_reg;

/// The limits at `level` for units with these `probabilities` and `counts`. Each replicate expects one of `totals`.
///
/// ```
/// use ndarray::array;
///
/// // If the probability were known, this is qbinom(c(0.025, 0.975), 100, 0.2).
/// let limits = localsurv_core::inference::forecast::limits(array![0.2].view(), &[100.0], array![20.0].view(), 0.95);
/// assert_eq!(limits, (12.0, 28.0));
/// ```
pub fn limits(probabilities: ArrayView1<f64>, counts: &[f64], totals: ArrayView1<f64>, level: f64) -> (f64, f64) {
    let counts = ArrayView1::from(counts);
    let (units, expected) = (counts.sum().ceil(), probabilities.dot(&counts));
    let totals: Vec<f64> = totals.iter().copied().filter(|total| total.is_finite()).collect();
    let scale = expected * totals.len() as f64 / totals.iter().sum::<f64>();
    if !(expected > 0.0 && scale.is_finite()) {
        return (0.0, if expected == 0.0 && !totals.is_empty() { 0.0 } else { f64::NAN });
    }
    let trials = expected * expected / probabilities.pow2().dot(&counts);
    let at_most = |count: f64| {
        let given = |total: &f64| {
            let mean = (total * scale).min(units);
            let trials = trials.max(mean);
            if count + 1e-9 >= trials {
                1.0
            } else {
                beta_reg(trials - count, count + 1.0, 1.0 - mean / trials)
            }
        };
        totals.iter().map(given).sum::<f64>() / totals.len() as f64
    };
    let quantile = |share: f64| {
        let (mut low, mut high) = (0.0, units);
        while low < high {
            let middle = ((low + high) / 2.0_f64).floor();
            (low, high) = if at_most(middle) >= share { (low, middle) } else { (middle + 1.0, high) };
        }
        low
    };
    (quantile((1.0 - level) / 2.0), quantile((1.0 + level) / 2.0))
}
