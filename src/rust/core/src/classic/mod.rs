//! Estimators that are no model of the curve at a point: the thesis's script, and the life table.

pub mod life_table;
pub mod thesis;
