//! Arithmetic and solvers that know nothing of lifetimes.

pub(crate) mod bfgs;
pub(crate) mod exact_sum;
pub(crate) mod lanes;
pub(crate) mod linalg;
pub(crate) mod newton;
pub(crate) mod random;
pub(crate) mod weighted;
