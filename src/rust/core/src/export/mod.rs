//! A model without its rows, for use outside R. docs/model-format.md describes the file.
//!
//! | part | files |
//! |---|---|
//! | the file, and its checks | `format` |
//! | from a fit to the file | `graph`, `cox`, `shares`, `accelerated` |
//! | from the file to numbers | `scoring`, `sql/` |

pub mod accelerated;
pub mod cox;
pub mod format;
pub mod graph;
pub mod scoring;
mod shares;
pub mod sql;
