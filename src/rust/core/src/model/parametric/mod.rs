//! Weibull, log-normal and log-logistic regression by maximum likelihood.
//!
//! ln T = μ + Z/k, where Z has a standard law, and a share c of the units may never fail. μ, ln k and the log odds of c
//! are each linear in their own columns. See Meeker and Escobar (1998), and chapter 3 of Yu's notes.
//!
//! | part | files |
//! |---|---|
//! | scoring | `law`, `scoring` |
//! | fitting | `row`, `likelihood`, `fitting`, `recalibration` |
//! | draws, and the estimate's bias | `posterior`, `bias` |
//! | the likelihood ratio | `target`, `profile`, `correction`, `limits`, `hypotheses` |

mod bias;
mod correction;
mod fitting;
mod hypotheses;
mod law;
mod likelihood;
mod limits;
mod posterior;
mod profile;
mod recalibration;
mod row;
mod scoring;
mod target;

pub use fitting::{fit, Fitted};
pub use hypotheses::Test;
pub use law::{Family, Law};
pub use likelihood::Likelihood;
pub use posterior::ParametricFit;
pub use profile::{Interval, Profile, Rules};
pub use recalibration::recalibrate;
pub use scoring::{Form, Laws, ParametricModel};
pub use target::Target;
