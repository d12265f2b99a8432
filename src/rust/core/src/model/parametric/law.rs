//! One cause's lifetime at one point: z = k·(ln t − μ) has a standard law, and a share of the units may never fail.

use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc;
use std::f64::consts::{SQRT_2, TAU};

/// Beyond this, the normal law's tail comes from its asymptotic series.
const FAR: f64 = 30.0;

/// The law of z is the smallest extreme value, the normal or the logistic one.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    Weibull,
    Lognormal,
    Loglogistic,
}

/// A function of z, with its first two derivatives.
pub type Derivatives = [f64; 3];

/// ln(1 + eˣ).
pub fn softplus(value: f64) -> f64 {
    value.max(0.0) + (-value.abs()).exp().ln_1p()
}

pub fn logistic(value: f64) -> f64 {
    (1.0 + (-value).exp()).recip()
}

impl Family {
    #[inline]
    pub fn log_density(self, z: f64) -> Derivatives {
        match self {
            Self::Weibull => {
                let hazard = z.exp();
                [z - hazard, 1.0 - hazard, -hazard]
            }
            Self::Lognormal => [-(z * z + TAU.ln()) / 2.0, -z, -1.0],
            Self::Loglogistic => {
                let failed = logistic(z);
                [z - 2.0 * softplus(z), 1.0 - 2.0 * failed, -2.0 * failed * (1.0 - failed)]
            }
        }
    }

    #[inline]
    pub fn log_survival(self, z: f64) -> Derivatives {
        match self {
            Self::Weibull => [-z.exp(); 3],
            Self::Lognormal => {
                let (density, square) = (self.log_density(z)[0], z * z);
                let value = match z {
                    _ if z < 0.0 => (-erfc(-z / SQRT_2) / 2.0).ln_1p(),
                    _ if z < FAR => (erfc(z / SQRT_2) / 2.0).ln(),
                    _ => density - z.ln() + (-(1.0 - (3.0 - 15.0 / square) / square) / square).ln_1p(),
                };
                let hazard = (density - value).exp();
                [value, -hazard, -hazard * (hazard - z)]
            }
            Self::Loglogistic => {
                let failed = logistic(z);
                [-softplus(z), -failed, -failed * (1.0 - failed)]
            }
        }
    }

    /// ln(1 − S), which keeps its digits where next to none has failed.
    pub fn log_failed(self, z: f64) -> Derivatives {
        if self != Self::Weibull {
            let [value, slope, curvature] = self.log_survival(-z);
            return [value, -slope, curvature];
        }
        let ([density, density_slope, _], hazard) = (self.log_density(z), z.exp());
        let value = if z < -FAR { z } else { (-(-hazard).exp_m1()).ln() };
        let slope = (density - value).exp();
        [value, slope, if slope > 0.0 { slope * (density_slope - slope) } else { 0.0 }]
    }
}

/// The places of the three linear predictors: μ, ν = ln k, and the log odds κ of never failing.
pub const LOCATION: usize = 0;
pub const SHAPE: usize = 1;
pub const CURE: usize = 2;

/// Without a cure, κ is −∞.
pub type Predictors = [f64; 3];

#[derive(Clone, Copy)]
pub struct Law {
    pub family: Family,
    pub predictors: Predictors,
}

impl Law {
    fn standardised(self, time: f64) -> f64 {
        self.predictors[SHAPE].exp() * (time.ln() - self.predictors[LOCATION])
    }

    /// −ln(c + (1 − c)·S) for the share c that never fails.
    pub fn cumulative_hazard(self, time: f64) -> f64 {
        let (own, cure) = (self.family.log_survival(self.standardised(time))[0], self.predictors[CURE]);
        match own {
            _ if time == 0.0 || self.predictors[LOCATION] == f64::INFINITY => 0.0,
            _ if cure == f64::NEG_INFINITY => -own,
            _ if own > -1.0 => -(logistic(-cure) * own.exp_m1()).ln_1p(),
            _ => softplus(-cure) - softplus(own - cure),
        }
    }

    pub fn hazard(self, time: f64) -> f64 {
        let ([own, slope, _], cure) = (self.family.log_survival(self.standardised(time)), self.predictors[CURE]);
        let susceptible = if cure == f64::NEG_INFINITY { 1.0 } else { logistic(own - cure) };
        if susceptible > 0.0 && slope < 0.0 {
            -slope * susceptible * self.predictors[SHAPE].exp() / time
        } else {
            0.0
        }
    }
}
