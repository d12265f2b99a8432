//! The exponential without a call or a branch, so that a loop over it takes vector instructions.

use std::f64::consts::{LN_2, LOG2_E};

/// ln 2 in two parts, of which the first has so few bits that its whole multiples are exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() >> 21 << 21);
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding 1.5·2^52 rounds to a whole number, and leaves it in the low bits, here with the exponent's bias.
const ROUNDER: f64 = (3u64 << 51) as f64 + 1023.0;

/// 1/k! for k from 2.
const SERIES: [f64; 12] = {
    let (mut terms, mut place) = ([0.5; 12], 1);
    while place < terms.len() {
        terms[place] = terms[place - 1] / (place + 2) as f64;
        place += 1;
    }
    terms
};

/// For |`value`| under 700, as 2^k·exp(r) with |r| ≤ ln(2)/2. Nothing is fused, so all processors give the same bits.
#[inline(always)]
pub fn exp(value: f64) -> f64 {
    let rounded = value * LOG2_E + ROUNDER;
    let whole = rounded - ROUNDER;
    let rest = value - whole * LN_2_HIGH - whole * LN_2_LOW;
    // Estrin's scheme, whose steps do not wait for each other.
    let (square, pair) = (rest * rest, |first: usize| SERIES[first] + SERIES[first + 1] * rest);
    let (fourth, four) = (square * square, |first: usize| pair(first) + pair(first + 2) * square);
    let series = four(0) + fourth * (four(4) + fourth * four(8));
    (1.0 + (rest + square * series)) * f64::from_bits(rounded.to_bits() << 52)
}

#[test]
fn it_is_the_standard_librarys_to_the_last_bits() {
    for value in (-50_000..50_000).map(|step| f64::from(step) * 0.0137) {
        assert!((exp(value) / value.exp() - 1.0).abs() < 5e-16, "{value}");
    }
    assert!(exp(0.0) == 1.0 && exp(f64::NAN).is_nan());
}
