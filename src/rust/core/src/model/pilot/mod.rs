//! A piecewise-exponential model of all rows, which shows how far the hazard at a point lies from the mean hazard
//! in a kernel's window there.
//!
//! A window is lopsided at an edge, on a slope of the covariates' density, where the hazard curves, and in a covariate
//! that is switched off. An additive model shows what that does to the estimate, at little cost in variance.

pub mod outcomes;
mod poisson;
mod terms;

use crate::control::Control;
use crate::data::sample::Sample;
use crate::data::subsample::subsample;
use crate::error::Result;
use crate::model::kernel::weights::Kernel;
use crate::model::kernel::weights::WeightedRows;
use ndarray::{aview1, Array1, Array2, ArrayView1};
use outcomes::{Bins, Outcome, BINS};
use poisson::log_hazards;
use terms::Terms;

const MAX_ROWS: usize = 30_000;
/// A point's log hazard is kept within this distance of the pooled one.
const FARTHEST: f64 = 30.0;

pub(crate) struct PilotModel<'a> {
    kernel: &'a Kernel,
    sample: Sample<'static>,
    bins: Bins,
    terms: Terms,
    pub coefficients: Array1<f64>,
    /// Each row's exposure and expected events in each bin, times its frequency.
    exposure: Array2<f64>,
    expected: Array2<f64>,
}

impl<'a> PilotModel<'a> {
    /// `known` are the `coefficients` of an earlier model of the same rows.
    pub fn new(whole: WeightedRows<'a>, known: Option<&[f64]>, control: &Control) -> Result<Self> {
        let (kernel, rows) = (whole.kernel, subsample(whole.sample, MAX_ROWS));
        let ((outcomes, bins), sample) = (outcomes::of(whole, &rows, control)?, rows.sample);
        let total = |part: fn(&Outcome) -> &[f64; BINS]| {
            Array2::from_shape_fn((sample.rows(), BINS), |(row, bin)| sample.frequency[row] * part(&outcomes[row])[bin])
        };
        let (events, exposure) = (total(|row| &row.events), total(|row| &row.exposure));
        let terms = Terms::new(&sample, &kernel.scales);
        let design = terms.design(sample.rows(), |row, column| sample.covariates[column][row]);
        let coefficients = match known {
            Some(known) => known.to_vec().into(),
            None => poisson::fit(&terms, &design, &events, &exposure, control)?,
        };
        let expected = log_hazards(&terms, design.view(), &coefficients).exp() * &exposure;
        Ok(Self { kernel, sample, bins, terms, coefficients, exposure, expected })
    }

    /// The bias at `point` for a unit that is alive at `start`, on the model's time scale.
    pub fn bias(&self, point: ArrayView1<f64>, start: f64, control: &Control) -> Result<Bias> {
        let weights = self.kernel.weights(&self.sample.columns(), self.sample.rows(), point, control)?;
        let (expected, exposure) = (aview1(&weights).dot(&self.expected), aview1(&weights).dot(&self.exposure));
        let own = log_hazards(&self.terms, self.terms.design(1, |_, column| point[column]).view(), &self.coefficients);
        let lengths = self.bins.exposure_after(start);
        Ok(Bias(std::array::from_fn(|bin| {
            let own = own[[0, bin]].clamp(-FARTHEST, FARTHEST).exp();
            let in_window = if expected[bin] > 0.0 { expected[bin] / exposure[bin] } else { own };
            (lengths[bin] * in_window, own / in_window)
        })))
    }
}

/// For each bin, the window's cumulative hazard over it, and the point's hazard as a multiple of the window's.
pub(crate) struct Bias([(f64, f64); BINS]);

impl Bias {
    /// The point's survival at the time when its window's is `survival`. It rises with `survival`.
    pub fn removed(&self, survival: f64) -> f64 {
        let (mut left, mut own) = (-survival.ln(), 0.0);
        for (length, ratio) in self.0 {
            own += ratio * left.min(length);
            if left <= length {
                break;
            }
            left -= length;
        }
        (-own).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bin_has_its_own_ratio() {
        let bias = Bias([(0.5, 2.0), (0.0, 9.0), (1.0, 0.5), (1.0, 1.0), (f64::INFINITY, 3.0)]);
        for (window, own) in [(0.0_f64, 0.0), (0.25, 0.5), (1.0, 1.25), (3.0, 4.0)] {
            assert!((bias.removed((-window).exp()).ln() + own).abs() < 1e-12);
        }
        assert_eq!(bias.removed(0.0), 0.0);
    }
}
