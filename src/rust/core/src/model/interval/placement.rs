//! The likelihood fixes only the mass of each innermost interval, and not the curve within it.

use crate::curve::risk_table::Mass;
use serde::Deserialize;

/// Where in its interval a mass is drawn.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Placement {
    Midpoint,
    Left,
    Right,
}

impl Placement {
    pub(super) fn time(self, mass: &Mass) -> f64 {
        match self {
            Self::Midpoint => mass.left.midpoint(mass.right),
            Self::Left => mass.left,
            Self::Right => mass.right,
        }
    }
}
