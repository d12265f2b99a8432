//! Limits for a mean that lies in [0, 1], which hold with few events too.
//!
//! They are those of a binomial share with the effective sample size p(1 − p)/variance (Korn and Graubard 1998).

use super::pooling::pool_means;
use super::Means;
use crate::control::Control;
use crate::error::Result;
use ndarray::Array2;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};
use statrs::function::beta::{beta_reg, ln_beta};

/// Beyond this, the continued fraction of `beta_reg` has too few terms, and a beta law is all but normal.
const MAX_BETA_EVENTS: f64 = 1e4;
const EASED_EVENTS: f64 = 0.4;
const MAX_UNITS: f64 = 1e12;
/// Margins are taken as straight in the normal deviate beyond this.
const LARGEST_DEVIATE: f64 = 7.0;

#[derive(Clone, Copy)]
pub struct Share {
    pub estimate: f64,
    pub variance: f64,
    size: f64,
}

impl Share {
    /// A variance that rests on a few events is unsure, and 0 where there are none. So the effective size leans on the
    /// `size` of the rows under observation, by as much as one event tells.
    pub fn new(estimate: f64, variance: f64, size: f64) -> Self {
        let (estimate, size) = (estimate.clamp(0.0, 1.0), size.max(1.0));
        let prior = 1.0 / size;
        let size = (estimate * (1.0 - estimate) + prior) / (variance.max(0.0) + prior / size);
        Self { estimate, variance: variance.max(0.0), size: size.min(MAX_UNITS) }
    }

    pub fn of(means: &Means, group: usize, time: usize) -> Self {
        Self::new(means.estimates[[group, time]], means.variances[[group, time]], means.sizes[[group, time]])
    }

    /// The variance of the share, with half an event added to each side.
    pub fn steadied(self) -> (f64, f64) {
        let share = (self.estimate * self.size + 0.5) / (self.size + 1.0);
        (share, share * (1.0 - share) / self.size)
    }

    /// How far the limit at this normal `deviate` lies from the estimate: above it if `is_upper`.
    ///
    /// Without events the limit is Clopper and Pearson's. Theirs counts a whole event more on the limit's side, and
    /// covers too often. From one event on, this counts less by `EASED_EVENTS`.
    pub fn margin(self, deviate: f64, is_upper: bool) -> f64 {
        let share = if is_upper { 1.0 - self.estimate } else { self.estimate };
        let (events, others) = (share * self.size, (1.0 - share) * self.size);
        if events <= 0.0 || deviate.is_nan() || self.size.is_nan() {
            return 0.0 * deviate * self.size;
        }
        let eased = EASED_EVENTS * events.min(others).min(1.0);
        let limit = beta_quantile(events + eased, others + 1.0 - eased, deviate.min(LARGEST_DEVIATE));
        (share - limit).max(0.0) * (deviate / LARGEST_DEVIATE).max(1.0)
    }
}

/// The quantile of a beta law that has as much below it as a normal law has below −`deviate`.
fn beta_quantile(a: f64, b: f64, deviate: f64) -> f64 {
    let mut logit = (a / b).ln() - deviate * (1.0 / a + 1.0 / b).sqrt();
    let (share, wanted) = (|logit: f64| 1.0 / (1.0 + (-logit).exp()), Normal::standard().cdf(-deviate).ln());
    // The logarithm of the distribution function is concave in the logit, so Newton's method settles.
    for _ in 0..if a.min(b) < MAX_BETA_EVENTS { 50 } else { 0 } {
        let below = beta_reg(a, b, share(logit)).ln();
        let density = a * share(logit).ln() + b * share(-logit).ln() - ln_beta(a, b);
        let step = (wanted - below) / (density - below).exp();
        if !step.is_finite() {
            break;
        }
        logit += step.clamp(-20.0, 2.0);
        if step.abs() < 1e-9 {
            break;
        }
    }
    share(logit)
}

/// Student's law, which for many degrees of freedom is the normal one.
pub struct Reference(Option<StudentsT>);

impl Reference {
    pub fn new(degrees_of_freedom: f64) -> Self {
        Self(StudentsT::new(0.0, 1.0, degrees_of_freedom).ok().filter(|_| degrees_of_freedom < 1e4))
    }

    /// The deviate of two-sided limits at `level`.
    pub fn deviate(&self, level: f64) -> f64 {
        let share = (1.0 + level) / 2.0;
        self.0.map_or_else(|| Normal::standard().inverse_cdf(share), |law| law.inverse_cdf(share))
    }

    pub fn p_value(&self, deviate: f64) -> f64 {
        match self.0 {
            _ if deviate.is_nan() => f64::NAN,
            Some(law) => 2.0 * law.sf(deviate),
            None => 2.0 * Normal::standard().sf(deviate),
        }
    }
}

/// The pooled means of one or more `imputations` of a probability, with their lower and upper limits at `level`.
pub fn band(imputations: &[Means], level: f64, control: &Control) -> Result<(Means, [Array2<f64>; 2])> {
    let means = pool_means(imputations)?;
    let (groups, times) = means.estimates.dim();
    let limits = control.map_unplanned(groups, |group| {
        let mut last = (f64::NAN, f64::NAN);
        let limits = |time: usize| {
            let (share, own) = (Share::of(&means, group, time), means.degrees_of_freedom[[group, time]]);
            if own != last.0 {
                last = (own, Reference::new(own).deviate(level));
            }
            [share.estimate - share.margin(last.1, false), share.estimate + share.margin(last.1, true)]
        };
        Ok((0..times).map(limits).collect::<Vec<_>>())
    })?;
    let side =
        |side: usize| Array2::from_shape_fn((groups, times), |(group, time)| limits[group][time][side].clamp(0.0, 1.0));
    Ok((means, [side(0), side(1)]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beta_quantiles_are_those_of_r() {
        // qbeta(pnorm(-2), a, b)
        for (a, b, expected) in [
            (0.4, 30.0, 1.9491066e-06),
            (1.0, 1000000.0, 2.3012909e-08),
            (7.3, 2.0, 4.8051240e-01),
            (900.0, 1100.0, 4.2780978e-01),
            (30.0, 1.0, 8.8152127e-01),
            (50000.0, 200000.0, 1.9840241e-01),
        ] {
            assert!((beta_quantile(a, b, 2.0) / expected - 1.0).abs() < 1e-4, "{a} {b}");
        }
    }

    #[test]
    fn no_event_gives_the_exact_binomial_limit() {
        let margin = Share::new(0.0, 0.0, 30.0).margin(1.959_963_984_540_054, true);
        assert!((margin - (1.0 - 0.025_f64.powf(1.0 / 30.0))).abs() < 1e-9);
    }
}
