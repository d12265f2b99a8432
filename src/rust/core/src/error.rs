//! What can stop a computation.

/// The reason why a computation gave no result.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the caller asked to stop")]
    Interrupted,
    #[error("it should hold that {0}")]
    Invalid(&'static str),
    /// The field is absent, or has the wrong type.
    #[error("its {0} cannot be read")]
    Field(&'static str),
    #[error("its {field} is the unknown \"{tag}\"")]
    UnknownTag { field: &'static str, tag: String },
    #[error("{0} is not a number")]
    NotFinite(&'static str),
    /// The columns are numbered from 0.
    #[error("column {0} of a regression is a combination of those before it")]
    Collinear(usize),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with `rule` unless it `holds`.
pub fn require(holds: bool, rule: &'static str) -> Result<()> {
    holds.then_some(()).ok_or(Error::Invalid(rule))
}
