//! What can stop a computation.

/// The reason why a computation gave no result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Error {
    /// The caller asked to stop.
    Interrupted,
    /// The input breaks the stated rule.
    Invalid(&'static str),
    /// This column of a regression is a combination of those before it.
    Collinear(usize),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with `rule` unless it `holds`.
pub fn require(holds: bool, rule: &'static str) -> Result<()> {
    holds.then_some(()).ok_or(Error::Invalid(rule))
}
