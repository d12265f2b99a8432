//! Confidence bands: by the likelihood ratio, by the normal law, or from the bootstrap.

mod likelihood;
pub mod percentile;
pub mod pointwise;
mod segments;
mod shifted;
mod simultaneous;
mod sparse;
pub mod widen;

use crate::arrays::Numbers;
use crate::control::Control;
use crate::curve::errors::Process;
use crate::curve::risk_table::RiskTable;
use crate::curve::variance::Variance;
use crate::curve::Knot;
use crate::error::Result;
use serde::Deserialize;
use sparse::{telling_size, without_events};
use statrs::function::erf::erfc_inv;

/// The scale on which a Wald band is symmetric.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    Log,
    LogLog,
    Plain,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Likelihood,
    Wald(Transform),
}

/// A band that follows from the risk table alone.
#[derive(Clone, Copy)]
pub struct Band {
    pub method: Method,
    pub level: f64,
    pub simultaneous: Option<Multipliers>,
}

/// The random draws behind a simultaneous band.
#[derive(Clone, Copy)]
pub struct Multipliers {
    pub seed: u64,
    /// At least 1,000 are taken: fewer leave the band's width visibly random.
    pub draws: usize,
}

/// The quantile of χ² with one degree of freedom at `level`.
pub(crate) fn critical_value(level: f64) -> f64 {
    2.0 * erfc_inv(1.0 - level).powi(2)
}

/// arcsin √p, on whose scale the spread of a proportion is about even, also near 0 and 1.
fn angle(probability: f64) -> f64 {
    probability.clamp(0.0, 1.0).sqrt().asin()
}

#[derive(Default)]
pub struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

/// A `Report`'s columns once its band has been made, under their names in a `survfit` object. Those not needed are
/// empty.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Banded<'a> {
    #[serde(borrow)]
    pub time: Numbers<'a>,
    pub n_risk: Numbers<'a>,
    pub n_event: Numbers<'a>,
    /// The survival, or a cause's cumulative incidence.
    #[serde(rename = "surv", alias = "risk")]
    pub probability: Numbers<'a>,
    pub lower: Numbers<'a>,
    pub upper: Numbers<'a>,
    #[serde(rename = "std_err")]
    pub log_error: Numbers<'a>,
    #[serde(rename = "cumhaz")]
    pub cumulative_hazard: Numbers<'a>,
    #[serde(rename = "std_chaz")]
    pub hazard_error: Numbers<'a>,
    pub area: Numbers<'a>,
    pub area_variance: Numbers<'a>,
    pub area_covariance: Numbers<'a>,
    pub causes: Vec<Banded<'a>>,
}

impl Band {
    /// The χ² that the band reaches to. A simultaneous one needs the error's `process` over the steps `passed`.
    pub(crate) fn critical(
        &self,
        process: impl FnOnce() -> Process,
        passed: &[usize],
        control: &Control,
    ) -> Result<f64> {
        let pointwise = critical_value(self.level);
        match (self.simultaneous, passed.first(), passed.last()) {
            (Some(multipliers), Some(&first), Some(&last)) => {
                Ok(simultaneous::critical(&process(), first..=last, self.level, multipliers, control)?.max(pointwise))
            }
            _ => Ok(pointwise),
        }
    }

    /// The limits around a cumulative incidence with these standard `errors`. Before the first event, they are the
    /// binomial ones for none among `size` units. `shifts` lead to a less shrunk estimate, if there is one.
    pub(crate) fn risk_limits(
        &self,
        risk: &[f64],
        (errors, shifts): (&[f64], Option<Vec<f64>>),
        critical: f64,
        size: f64,
    ) -> Limits {
        let transform = if let Method::Wald(transform) = self.method { transform } else { Transform::LogLog };
        let around = |values: &[f64]| {
            let margins = values.iter().zip(errors).map(|(value, error)| critical.sqrt() * error / value);
            Limits::wald(transform, values, margins)
        };
        let mut limits = match shifts {
            None => around(risk),
            // The coefficients move ln(−ln(1 − F)) nearly along a line, so their long moves are taken on that scale.
            Some(shifts) => {
                let spared = Vec::from_iter(risk.iter().map(|risk| 1.0 - risk));
                let limits = if transform == Transform::LogLog { around(&spared) } else { around(risk).complement() };
                limits.shifted(&spared, shifts.iter().zip(&spared).map(|(shift, spared)| -shift / spared)).complement()
            }
        };
        let waiting = risk.partition_point(|&risk| risk == 0.0);
        let unseen = limits.upper.get(waiting).map_or(1.0, |&first| first).min(1.0 - without_events(size, critical));
        limits.upper[..waiting].fill(unseen);
        limits
    }

    /// The limits around `survival`, whose values follow the rising numbers of steps in `passed`.
    pub(crate) fn limits(
        &self,
        table: &RiskTable,
        (variance, knots): (&Variance, &[Knot]),
        passed: &[usize],
        survival: &[f64],
        critical: f64,
        control: &Control,
    ) -> Result<Limits> {
        Ok(match self.method {
            Method::Likelihood => {
                likelihood::limits(table, variance, passed, critical, control)?.monotone_around(survival)
            }
            Method::Wald(transform) => {
                let margins = passed.iter().map(|&passed| (critical * variance.log_survival[passed]).sqrt());
                let mut limits = Limits::wald(transform, survival, margins);
                let waiting = survival.partition_point(|&survival| survival == 1.0);
                let telling = knots.iter().position(|knot| knot.survival < 1.0).map_or(f64::INFINITY, |first| {
                    let margin = (critical * variance.log_survival[first + 1]).sqrt();
                    let lower = Limits::wald(transform, &[knots[first].survival], [margin].into_iter()).lower[0];
                    telling_size(
                        table.details[first].failed * table.support.effective_size / table.total,
                        lower,
                        critical,
                    )
                });
                for (lower, &passed) in limits.lower[..waiting].iter_mut().zip(passed) {
                    let size = |step: usize| table.steps[step].at_risk / table.details[step].unit;
                    let last =
                        (0..passed.max(1).min(table.details.len())).rev().map(size).find(|size| size.is_normal());
                    *lower = without_events(last.unwrap_or(table.support.effective_size).min(telling), critical);
                }
                limits
            }
        })
    }
}

impl Limits {
    /// `margins` are the half-widths on the scale of ln S. Where S is 0, the upper limit stays where it was.
    pub(crate) fn wald(transform: Transform, survival: &[f64], margins: impl Iterator<Item = f64>) -> Self {
        let mut limits = Self::default();
        for (&survival, margin) in survival.iter().zip(margins) {
            let (lower, upper) = match transform {
                _ if survival == 0.0 => (0.0, limits.upper.last().copied().unwrap_or(1.0)),
                Transform::Log => (survival * (-margin).exp(), survival * margin.exp()),
                Transform::Plain => (survival * (1.0 - margin), survival * (1.0 + margin)),
                Transform::LogLog if survival == 1.0 => (1.0, 1.0),
                Transform::LogLog => {
                    let power = (margin / -survival.ln()).exp();
                    (survival.powf(power), survival.powf(1.0 / power))
                }
            };
            limits.lower.push(lower.clamp(0.0, survival));
            limits.upper.push(upper.clamp(survival, 1.0));
        }
        limits
    }

    /// Widens the limits until they hold the estimate and never rise.
    fn monotone_around(mut self, survival: &[f64]) -> Self {
        let (mut least, mut most) = (1.0_f64, 0.0_f64);
        for (lower, &survival) in self.lower.iter_mut().zip(survival) {
            least = least.min(*lower).min(survival);
            *lower = least;
        }
        for (upper, &survival) in self.upper.iter_mut().zip(survival).rev() {
            most = most.max(upper.min(1.0)).max(survival);
            *upper = most;
        }
        self
    }
}
