//! The uncertainty of a Cox fit: of one curve, of a hazard ratio, and of a mean of many curves.

mod average;
mod fit;
mod influence;
mod posterior;
mod sandwich;

pub use fit::CoxFit;
