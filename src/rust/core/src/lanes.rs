//! Arithmetic on a block of numbers, written once for AVX2, AVX-512, NEON and plain registers.
//!
//! All of it is `inline(always)`: only code inlined into `Arch::dispatch` gets the wider instructions.

use pulp::Simd;
use std::f64::consts::LN_2;
use std::ops::{Add, Div, Mul, Sub};

/// Registers in a block. Four independent chains hide the latency of a multiplication.
const PARTS: usize = 4;

/// The width of the widest block; every other width divides it.
pub const MAX_WIDTH: usize = 8 * PARTS;

/// Taylor coefficients of 2^r, good to 1e-14 for |r| ≤ ½.
const EXP2_SERIES: [f64; 12] = {
    let mut series = [1.0; 12];
    let mut power = 1;
    while power < series.len() {
        series[power] = series[power - 1] * LN_2 / power as f64;
        power += 1;
    }
    series
};

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd> {
    simd: S,
    parts: [S::f64s; PARTS],
}

#[derive(Clone, Copy)]
pub struct Mask<S: Simd>([S::m64s; PARTS]);

/// An array of `$value` for each register `$part`.
macro_rules! each {
    ($part:ident => $value:expr) => {
        each!($part => $value, [0, 1, 2, 3])
    };
    ($part:ident => $value:expr, [$($index:literal),*]) => {
        [$({ let $part = $index; $value }),*]
    };
}

macro_rules! binary {
    ($visibility:vis $name:ident, $instruction:ident) => {
        #[inline(always)]
        $visibility fn $name(self, other: Self) -> Self {
            self.with(each!(part => self.simd.$instruction(self.parts[part], other.parts[part])))
        }
    };
}

macro_rules! operator {
    ($operator:ident, $name:ident, $instruction:ident) => {
        impl<S: Simd> $operator for Lanes<S> {
            type Output = Self;
            binary!($name, $instruction);
        }

        impl<S: Simd> $operator<f64> for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: f64) -> Self {
                self.$name(self.filled(other))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> Lanes<S> {
    pub const WIDTH: usize = PARTS * S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, parts: [simd.splat_f64s(value); PARTS] }
    }

    /// The first `WIDTH` of `values`. If there are fewer, the first of them fills the rest.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        if values.len() >= Self::WIDTH {
            return Self { simd, parts: bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::WIDTH])) };
        }
        let mut lanes = Self::splat(simd, values[0]);
        bytemuck::cast_slice_mut(&mut lanes.parts)[..values.len()].copy_from_slice(values);
        lanes
    }

    /// Writes the lanes to the start of `values`, as far as that reaches.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        let Self { parts, .. } = self;
        let lanes: &[f64] = bytemuck::cast_slice(&parts);
        if values.len() >= Self::WIDTH {
            values[..Self::WIDTH].copy_from_slice(lanes);
        } else {
            values.copy_from_slice(&lanes[..values.len()]);
        }
    }

    /// The lanes, followed by zeros.
    #[inline(always)]
    pub fn to_array(self) -> [f64; MAX_WIDTH] {
        let mut values = [0.0; MAX_WIDTH];
        self.store(&mut values);
        values
    }

    #[inline(always)]
    fn with(self, parts: [S::f64s; PARTS]) -> Self {
        Self { parts, ..self }
    }

    #[inline(always)]
    pub fn filled(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    binary!(pub max, max_f64s);

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(each!(part => self.simd.abs_f64s(self.parts[part])))
    }

    /// `self * factor + term`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(each!(part => self.simd.mul_add_e_f64s(self.parts[part], factor.parts[part], term.parts[part])))
    }

    #[inline(always)]
    pub fn above(self, bound: f64) -> Mask<S> {
        let bound = self.simd.splat_f64s(bound);
        Mask(each!(part => self.simd.greater_than_f64s(self.parts[part], bound)))
    }

    #[inline(always)]
    pub fn equals(self, value: f64) -> Mask<S> {
        let value = self.simd.splat_f64s(value);
        Mask(each!(part => self.simd.equal_f64s(self.parts[part], value)))
    }

    /// 2^self for self ≤ 0. Powers below −1000 give 2^−1000.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        // Adding 1.5·2^52 rounds to a whole number, and leaves it in the low bits.
        const ROUNDER: f64 = (3u64 << 51) as f64;
        let power = self.max(self.filled(-1000.0));
        let whole = power + ROUNDER;
        let rest = power - (whole - ROUNDER);
        let mut value = self.filled(EXP2_SERIES[EXP2_SERIES.len() - 1]);
        for &coefficient in EXP2_SERIES.iter().rev().skip(1) {
            value = value.mul_add(rest, self.filled(coefficient));
        }
        let simd = self.simd;
        self.with(each!(part => {
            let mut exponent = simd.transmute_u64s_f64s(whole.parts[part]);
            for bits in bytemuck::cast_slice_mut::<_, u64>(std::slice::from_mut(&mut exponent)) {
                *bits <<= 52;
            }
            simd.transmute_f64s_u64s(simd.add_u64s(simd.transmute_u64s_f64s(value.parts[part]), exponent))
        }))
    }

    /// The power of two that brings a positive number into [1, 2). Multiplying by it is exact.
    #[inline(always)]
    pub fn normaliser(self) -> Self {
        let simd = self.simd;
        self.with(each!(part => {
            let exponent = simd.and_u64s(simd.transmute_u64s_f64s(self.parts[part]), simd.splat_u64s(0x7FF << 52));
            simd.transmute_f64s_u64s(simd.sub_u64s(simd.splat_u64s(0x7FE << 52), exponent))
        }))
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, yes: Lanes<S>, no: Lanes<S>) -> Lanes<S> {
        yes.with(each!(part => yes.simd.select_f64s(self.0[part], yes.parts[part], no.parts[part])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use pulp::{Arch, WithSimd};

    struct PowerOfTwo(f64);

    impl WithSimd for PowerOfTwo {
        type Output = f64;

        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            Lanes::load(simd, &[self.0]).exp2().to_array()[Lanes::<S>::WIDTH - 1]
        }
    }

    #[test]
    fn exp2_matches_the_standard_library_on_every_path() {
        for arch in [Arch::new(), Arch::Scalar] {
            assert_eq!(arch.dispatch(PowerOfTwo(0.0)), 1.0);
            for step in 0..5000 {
                let power = -0.0137 * f64::from(step);
                assert!((arch.dispatch(PowerOfTwo(power)) / power.exp2() - 1.0).abs() < 2e-14);
            }
        }
    }
}
