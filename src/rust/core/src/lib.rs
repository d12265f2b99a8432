//! Conditional survival curves from censored lifetimes. Nothing here knows of R.
//!
//! The modules are layers: each uses only those that are declared before it, and `tests/layers.rs` holds that.
//! The symbols in the comments are those of the package's methods vignette.
//!
//! ```
//! use localsurv_core::control::Control;
//! use localsurv_core::curve::quantity::{Quantity, Question};
//! use localsurv_core::data::{points::Points, sample::Sample, sample::Scale};
//! use localsurv_core::inference::predict::predict;
//! use localsurv_core::model::kernel::weights::{Kernel, Shape};
//! use localsurv_core::model::kernel::{Estimator, KernelModel};
//!
//! // Four failures, of which the first two are near x = 0.
//! let sample = Sample::new(&[1.0, 2.0, 3.0, 4.0], None, &[1.0; 4], &[1.0; 4], &[&[0.0, 0.1, 5.0, 5.1]])?;
//! let kernel = Kernel::new(Shape::Uniform, &[Scale::Numeric], &[1.0], false)?;
//! let model = KernelModel::new(sample, kernel, Estimator::Nonparametric, None)?;
//!
//! let places = ndarray::array![[0.0], [5.0]];
//! let question = Question::new(Quantity::Survival, &[1.5]);
//! let at = predict(&model, Points::at(places.view()), question, &Control::default())?;
//! assert_eq!(at.values, ndarray::array![[0.5], [1.0]]);
//! # Ok::<(), localsurv_core::error::Error>(())
//! ```

#![deny(unsafe_code)]

// What can go wrong.
pub mod error;

// Vectors and matrices as `serde` reads and writes them.
pub mod arrays;

// Threads, progress and stopping.
pub mod control;

// Arithmetic and solvers.
pub mod numeric;

// The rows, and the points at which curves are wanted.
pub mod data;

// From a risk table to a curve, and what is read off it.
pub mod curve;

// A folder for each model, behind small traits.
pub mod model;

// Predictions, bands and resampling, written once for all models.
pub mod inference;

// A model without its rows, as JSON or SQL.
pub mod export;

// Bandwidths.
pub mod select;

// The thesis's script, and life tables.
pub mod classic;
