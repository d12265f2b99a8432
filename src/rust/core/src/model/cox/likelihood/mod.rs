//! The likelihoods of the coefficients, each with the baseline profiled out.

mod event_times;
mod interval;
mod partial;
mod regression;
mod risk_set_means;
mod row_sums;
mod rows;
mod score_residuals;

pub use event_times::EventTimes;
pub use interval::{IntervalLikelihood, Pooled};
pub use partial::PartialLikelihood;
pub use regression::{clear_aliased, clear_column, Likelihood, Regression, RiskSetMeans, State, CHUNK_ROWS};
pub use risk_set_means::{means_at_each_event, risk_set_means};
pub use rows::{learn_codings, Columns, Rows};
pub use score_residuals::cluster_scores;
