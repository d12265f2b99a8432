//! A Cox model whose effects may be nonlinear, time-varying and interacting, each under a spike-and-slab prior:
//!
//! λ(t | x) = λ₀(t) · exp(Σ over blocks b of x_b·θ_b · g_b(t)),
//!
//! with x_b a block's columns, θ_b its coefficients and g_b a polynomial in the rank of time. Without flexible
//! covariates it is Cox's (1972) model. Each module below uses only those before it.

// The fields that a fit keeps.
pub mod stored;

// From covariates to columns: codings, splines, interactions and time bins.
mod design;

// A fitted model's curve at a point, which needs no rows.
mod scoring;

// The rows, and their partial or interval-censored likelihood.
mod likelihood;

// The spike-and-slab prior, and its expectation propagation.
mod prior;

// Newton's method in three stages, and the screening of interactions.
mod fitting;

// The posterior, the delta method and the sandwich.
mod uncertainty;

// Hazard ratios and tests that shrinkage does not bias.
pub mod effects;

#[cfg(test)]
mod tests;

pub use design::MAX_ROTATED_LEVELS;
pub(crate) use design::{Block, Coding, Scale, Term};
pub use fitting::recalibration::recalibrate;
pub use fitting::{fit, follow_up, Data};
pub use likelihood::Columns;
pub(crate) use scoring::Hazard;
pub use scoring::{CoxModel, MANY_EVENTS};
pub use uncertainty::CoxFit;
