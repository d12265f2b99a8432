//! Limits where no event, or next to none, has been seen.

use statrs::distribution::{ContinuousCDF, Gamma};
use statrs::function::erf::erfc;

/// Up to so many effective events, a band gives an upper risk that is too low.
pub const FEW_EVENTS: f64 = 4.5;
/// So many make the lower bound of a quantile safe, if it comes from percentiles.
pub const FEW_FOR_PERCENTILES: f64 = 50.0;

/// The chance of a miss on one side of a band that reaches to this `critical` χ².
fn tail(critical: f64) -> f64 {
    erfc((critical / 2.0).sqrt()) / 2.0
}

/// The exact binomial limit of the survival where none of `size` units has failed.
pub fn without_events(size: f64, critical: f64) -> f64 {
    tail(critical).powf(size.recip())
}

/// How many units like the point the rows are worth before their first events, of which so many have `failed`, and at
/// which the band has this `lower` limit. For a point of no more than the average risk, it is at least their number.
pub fn telling_size(failed: f64, lower: f64, critical: f64) -> f64 {
    Some(failed * (critical / failed).sqrt().exp() / (1.0 - lower)).filter(|size| *size > 0.0).unwrap_or(f64::INFINITY)
}

/// Poisson's exact lower limit of a `survival` that rests on `most` events or fewer, and else 1. They number (ln S/se(ln S))².
pub fn with_few_events(survival: f64, log_error: f64, critical: f64, most: f64) -> f64 {
    let events = (survival.ln() / log_error).powi(2);
    match Gamma::new(events + 1.0, 1.0) {
        Ok(law) if events > 0.0 && events <= most => survival.powf(law.inverse_cdf(1.0 - tail(critical)) / events),
        _ => 1.0,
    }
}
