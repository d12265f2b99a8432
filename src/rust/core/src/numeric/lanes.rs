//! Arithmetic on a block of numbers, written once for AVX2, AVX-512, NEON and plain registers.
//!
//! All of it is `inline(always)`: only code inlined into `Arch::dispatch` gets the wider instructions.

use pulp::Simd;
use std::f64::consts::LN_2;
use std::hint::black_box;
use std::ops::{Add, Div, Mul, Sub};

/// Registers in a block. Four independent chains hide the latency of a multiplication.
const PARTS: usize = 4;

/// The width of the widest block; every other width divides it.
pub const MAX_WIDTH: usize = 8 * PARTS;

/// 2^r to 4e-14 for |r| ≤ ½, and exactly 1 at 0: the polynomial through (2^r − 1)/r at nine Chebyshev nodes.
const EXP2_SERIES: [f64; 10] = [
    1.0,
    LN_2,
    2.402_265_069_581_299e-1,
    5.550_410_866_476_042_4e-2,
    9.618_129_159_402_558e-3,
    1.333_355_817_904_311_2e-3,
    1.540_345_585_245_383_8e-4,
    1.525_268_684_626_771_5e-5,
    1.325_522_487_866_881_7e-6,
    1.020_312_106_339_243_6e-7,
];

/// Aligned, because a register that is stored across two cache lines takes twice as long.
#[derive(Clone, Copy)]
#[repr(align(64))]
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

    #[inline(always)]
    pub fn get(&self, lane: usize) -> f64 {
        bytemuck::cast_slice(&self.parts)[lane]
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
    binary!(pub min, min_f64s);

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(each!(part => self.simd.abs_f64s(self.parts[part])))
    }

    /// `self * factor + term`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(each!(part => self.simd.mul_add_e_f64s(self.parts[part], factor.parts[part], term.parts[part])))
    }

    /// `term - self * factor`, fused where the processor can.
    #[inline(always)]
    pub fn mul_from(self, factor: Self, term: Self) -> Self {
        let Self { simd, parts } = self;
        self.with(each!(part => simd.negate_mul_add_e_f64s(parts[part], factor.parts[part], term.parts[part])))
    }

    /// The lowest and the highest lane.
    #[inline(always)]
    pub fn extent(self) -> (f64, f64) {
        extent(self.to_array()[..Self::WIDTH].iter().copied())
    }

    #[inline(always)]
    pub fn above(self, bound: f64) -> Mask<S> {
        let bound = self.simd.splat_f64s(bound);
        Mask(each!(part => self.simd.greater_than_f64s(self.parts[part], bound)))
    }

    /// A bit for each lane that is above `bound`.
    #[inline(always)]
    pub fn bits_above(self, bound: f64) -> u32 {
        // AVX-512's masks are these bits already, but the compiler would take them apart one by one.
        if size_of::<S::m64s>() * 8 == S::F64_LANES {
            return bytemuck::pod_read_unaligned(bytemuck::cast_slice(&self.above(bound).0[..]));
        }
        let lanes = self.to_array();
        (0..Self::WIDTH).fold(0, |bits, lane| bits | u32::from(lanes[lane] > bound) << lane)
    }

    #[inline(always)]
    pub fn equals(self, value: f64) -> Mask<S> {
        let value = self.simd.splat_f64s(value);
        Mask(each!(part => self.simd.equal_f64s(self.parts[part], value)))
    }

    /// 2^self for self ≤ 0, and 0 where self is not above `least`, which is −1000 or more.
    #[inline(always)]
    pub fn exp2_above(self, least: f64) -> Self {
        // Adding 1.5·2^52 rounds to a whole number, and leaves it in the low bits, here with the exponent's bias.
        const BIAS: f64 = 1023.0;
        const ROUNDER: f64 = (3u64 << 51) as f64 + BIAS;
        let power = self.above(least).select(self, self.filled(-BIAS));
        let whole = power + ROUNDER;
        let rest = power - (whole - ROUNDER);
        let scale = self.with(each!(part => {
            let mut exponent = self.simd.transmute_u64s_f64s(whole.parts[part]);
            for bits in bytemuck::cast_slice_mut::<_, u64>(std::slice::from_mut(&mut exponent)) {
                *bits <<= 52;
            }
            self.simd.transmute_f64s_u64s(exponent)
        }));
        // If it knew the count, the compiler would finish one register before the next, each step waiting for the last.
        let mut value = self.filled(EXP2_SERIES[9]);
        for &term in black_box(&EXP2_SERIES[..9]).iter().rev() {
            value = value.mul_add(rest, self.filled(term));
        }
        value * scale
    }
}

/// Compiles `work` as a function of its own with the wider instructions, so that its loop has all the registers.
#[inline(never)]
pub fn apart<S: Simd, T>(simd: S, work: impl FnOnce() -> T) -> T {
    simd.vectorize(work)
}

pub fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, yes: Lanes<S>, no: Lanes<S>) -> Lanes<S> {
        yes.with(each!(part => yes.simd.select_f64s(self.0[part], yes.parts[part], no.parts[part])))
    }

    /// `values` in the mask's lanes, and 0 in the others.
    #[inline(always)]
    pub fn keep(self, values: Lanes<S>) -> Lanes<S> {
        // Where a mask is as wide as its numbers, "and" is cheaper than a choice.
        if size_of::<S::m64s>() != size_of::<S::f64s>() {
            return self.select(values, values.filled(0.0));
        }
        values.with(each!(part => values.simd.and_f64s(bytemuck::cast(self.0[part]), values.parts[part])))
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
            Lanes::load(simd, &[self.0]).exp2_above(-1000.0).to_array()[Lanes::<S>::WIDTH - 1]
        }
    }

    #[test]
    fn exp2_matches_the_standard_library_on_every_path() {
        for arch in [Arch::new(), Arch::Scalar] {
            assert_eq!(arch.dispatch(PowerOfTwo(0.0)), 1.0);
            for step in 0..5000 {
                let power = -0.0137 * f64::from(step);
                assert!((arch.dispatch(PowerOfTwo(power)) / power.exp2() - 1.0).abs() < 5e-14);
            }
        }
    }
}
