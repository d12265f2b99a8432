//! What can stop a computation.

/// The reason why a computation gave no result.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the caller asked to stop")]
    Interrupted,
    /// The caller broke this rule.
    #[error("it should hold that {0}")]
    Invalid(&'static str),
    /// A stored fit breaks this rule.
    #[error("it should hold that {0}")]
    Damaged(&'static str),
    #[error("{0} is not a number")]
    NotFinite(&'static str),
    /// The columns are numbered from 0.
    #[error("column {0} of a regression is a combination of those before it")]
    Collinear(usize),
}

impl Error {
    /// The same error, as one that the parts of a stored fit gave.
    pub fn of_stored_fit(self) -> Self {
        match self {
            Self::Invalid(rule) => Self::Damaged(rule),
            other => other,
        }
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with `rule` unless it `holds`.
pub fn require(holds: bool, rule: &'static str) -> Result<()> {
    holds.then_some(()).ok_or(Error::Invalid(rule))
}
