//! The numbers that can be asked of a curve, and the table in which they come back.

use super::smooth::Smoothing;
use super::support::Support;
use ndarray::{Array2, ArrayView1, ShapeBuilder};

#[derive(Clone, Copy)]
pub enum Quantity {
    Survival,
    CumulativeHazard,
    /// With a time bandwidth in place of the model's own.
    Hazard(Option<Smoothing>),
    Quantile,
    RestrictedMean,
    /// The cumulative incidence of a cause.
    Risk,
    /// The area under that, for a new unit.
    TimeLost,
}

/// What is to be read off each point's curve.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub quantity: Quantity,
    /// Rising times, or probabilities for a quantile.
    pub at: &'a [f64],
    /// The time at which a unit is known to be alive: one for all points, or one for each.
    pub starts: &'a [f64],
    /// Times, quantiles and means count from the start.
    pub is_remaining: bool,
    /// From 0, for a risk or a hazard under competing risks.
    pub cause: Option<usize>,
    /// Only the values are wanted, so a model may leave their support unjudged.
    pub is_bare: bool,
}

impl<'a> Question<'a> {
    /// For new units.
    pub fn new(quantity: Quantity, at: &'a [f64]) -> Self {
        Self { quantity, at, starts: &[0.0], is_remaining: false, cause: None, is_bare: false }
    }

    /// The start of all points, if they have one.
    pub(crate) fn shared_start(&self) -> Option<f64> {
        (self.starts.len() == 1).then(|| self.starts[0])
    }

    /// Whether all points have one start, and times count from 0.
    pub(crate) fn has_one_period(&self) -> bool {
        self.starts.len() == 1 && !self.is_remaining
    }

    /// The time from which `at` and the answers count, for a point with this `start`.
    pub(crate) fn origin(&self, start: f64) -> f64 {
        if self.is_remaining {
            start
        } else {
            0.0
        }
    }

    /// `at`, counted from time 0.
    pub(crate) fn times_from(self, start: f64) -> impl Iterator<Item = f64> + 'a {
        self.at.iter().map(move |at| self.origin(start) + at)
    }

    pub(crate) fn start(&self, point: usize) -> f64 {
        self.starts[point.min(self.starts.len() - 1)]
    }
}

pub struct Predictions {
    /// A row for each point, stored by column. NaN in an empty window, and for a quantile that is never reached.
    pub values: Array2<f64>,
    pub support: Vec<Support>,
}

impl Predictions {
    pub(crate) fn missing(points: usize, columns: usize) -> Self {
        Self { values: Array2::from_elem((points, columns).f(), f64::NAN), support: vec![Support::default(); points] }
    }

    pub(crate) fn set(&mut self, point: usize, values: &[f64], support: Support) {
        self.support[point] = support;
        if support.effective_size > 0.0 {
            self.values.row_mut(point).assign(&ArrayView1::from(values));
        }
    }
}
