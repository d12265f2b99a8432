//! The observed rows, put in order once, and the points at which curves are wanted.

pub mod arrange;
pub mod points;
pub mod sample;
pub(crate) mod subsample;
