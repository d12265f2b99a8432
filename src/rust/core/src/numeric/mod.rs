//! Arithmetic and solvers that know nothing of lifetimes.

pub(crate) mod bfgs;
pub(crate) mod exact_sum;
pub(crate) mod exp;
pub(crate) mod lanes;
pub(crate) mod linalg;
pub(crate) mod newton;
pub(crate) mod random;
pub(crate) mod roots;
pub mod shapley;
pub(crate) mod weighted;

/// The float before `value`, which is 0 or more. `f64::next_down` needs Rust 1.86.
pub const fn just_below(value: f64) -> f64 {
    if value > 0.0 {
        f64::from_bits(value.to_bits() - 1)
    } else {
        -f64::from_bits(1)
    }
}

/// The float after `value`, which is finite and 0 or more.
pub const fn just_above(value: f64) -> f64 {
    f64::from_bits(value.to_bits() + 1)
}
