//! Conditional survival curves from censored lifetimes. Nothing here knows of R.
//!
//! The symbols in the comments are those of the package's methods vignette.
//! Each group of modules below uses only the groups before it.

#![deny(unsafe_code)]

// Errors, threads and arithmetic.
pub mod control;
pub mod error;
mod exact_sum;
mod lanes;
mod linalg;
mod random;
mod weighted;

// Rows and their weights.
pub mod arrange;
mod block;
pub mod kernel;
pub mod sample;

// Tables, curves and regressions.
pub mod aft;
mod curve;
pub mod logistic;
pub mod npmle;
pub mod risk_table;
pub mod smooth;

// Estimators.
pub mod accelerated;
pub mod interval;
pub mod life_table;
pub mod local;
pub mod model;
pub mod predict;
mod sweep;
pub mod thesis;

// Bandwidths and resampling.
pub mod bandwidth;
pub mod resample;

// Bands, and whole curves that carry them.
pub mod band;
pub mod report;
