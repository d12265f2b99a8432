//! Bins of time with equal numbers of events, and the basis g(t) of time-varying coefficients, which is constant in
//! each.
//!
//! With z the normal score of a bin's middle share of the events, g is 1, z and (z² − 1)/√2: Hermite polynomials of
//! degree 0 to 2, the last two centred over the events. So only the order of the times matters.

use crate::data::arrange::not_after;
use crate::error::{require, Result};
use crate::model::cox::stored::StoredTimeBins;
use crate::numeric::weighted::Weighted;
use ndarray::Array2;
use statrs::function::erf::erfc_inv;
use std::f64::consts::SQRT_2;
use std::ops::Range;

pub const DEGREES: usize = 3;
pub const MAX_BINS: usize = 12;
const MIN_EVENTS_IN_BIN: f64 = 8.0;
/// A log hazard ratio is held within this, so that its exponential can be squared.
const LARGEST_LOG_RISK: f64 = 300.0;

#[derive(Clone)]
pub struct TimeBins {
    /// The last event time of each bin. The last bin goes on beyond it.
    pub ends: Vec<f64>,
    pub basis: Vec<[f64; DEGREES]>,
}

/// Σ g_k(t)·η_k, for a unit's linear predictor η_k of each degree k, where g₁ is `linear` and g₂ `quadratic`.
#[inline(always)]
pub fn log_risk(predictors: &[f64; DEGREES], linear: f64, quadratic: f64) -> f64 {
    (predictors[0] + predictors[1] * linear + predictors[2] * quadratic).clamp(-LARGEST_LOG_RISK, LARGEST_LOG_RISK)
}

impl TimeBins {
    /// One bin, for proportional hazards.
    pub fn constant() -> Self {
        Self { ends: vec![f64::INFINITY], basis: vec![[1.0, 0.0, 0.0]] }
    }

    /// `events` are the weighted event times, and `count` how many there are.
    pub fn new(events: &Weighted, count: f64) -> Self {
        let bins = (count / MIN_EVENTS_IN_BIN).floor().clamp(1.0, MAX_BINS as f64);
        let (mut ends, mut shares) = (Vec::new(), Vec::new());
        let (mut passed, mut current) = (0.0, -1.0);
        for (time, share) in events.shares() {
            passed += share;
            let bin = (passed * bins - 1e-7).ceil().clamp(1.0, bins);
            if bin > current {
                ends.push(time);
                shares.push(0.0);
            }
            current = bin;
            let last = ends.len() - 1;
            (ends[last], shares[last]) = (time, shares[last] + share);
        }
        if ends.len() < 2 {
            return Self::constant();
        }
        let mut passed = 0.0;
        let degree = |share: &f64| {
            passed += share;
            let score = -SQRT_2 * erfc_inv(2.0 * (passed - share / 2.0).clamp(1e-3, 1.0 - 1e-3));
            [1.0, score, score * score / SQRT_2]
        };
        let mut basis: Vec<_> = shares.iter().map(degree).collect();
        for degree in 1..DEGREES {
            let mean: f64 = basis.iter().zip(&shares).map(|(values, share)| values[degree] * share).sum();
            basis.iter_mut().for_each(|values| values[degree] -= mean);
        }
        Self { ends, basis }
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    pub fn bin_at(&self, time: f64) -> usize {
        self.ends.partition_point(|&end| !not_after(time, end)).min(self.count() - 1)
    }

    /// The median of the `events` in each bin.
    pub fn middles(&self, events: &Weighted) -> Vec<f64> {
        let shares = events.shares();
        let bins = shares.chunk_by(|left, right| self.bin_at(left.0) == self.bin_at(right.0));
        bins.map(|own| Weighted::new(own.iter().map(|&(time, share)| (time, share * events.total))).quantile(0.5))
            .collect()
    }

    #[inline(always)]
    pub fn log_risk(&self, predictors: &[f64; DEGREES], bin: usize) -> f64 {
        log_risk(predictors, self.basis[bin][1], self.basis[bin][2])
    }

    pub fn store(&self) -> StoredTimeBins<'static> {
        StoredTimeBins { ends: self.ends.clone().into(), basis: Array2::from(self.basis.clone()).into() }
    }

    pub fn load(stored: &StoredTimeBins) -> Result<Self> {
        let (ends, basis) = (&stored.ends, stored.basis.view());
        let is_sound = (1..=MAX_BINS).contains(&ends.len()) && ends.is_sorted() && basis.dim() == (ends.len(), DEGREES);
        require(is_sound, "each bin of time has its basis")?;
        let basis = basis.rows().into_iter().map(|row| std::array::from_fn(|degree| row[degree])).collect();
        Ok(Self { ends: ends.to_vec(), basis })
    }
}

/// The event times of all strata, one stratum after the other, in runs that share a stratum and a bin.
#[derive(Clone)]
pub struct Segments {
    bins: usize,
    /// Where each run starts, and the last one ends.
    bounds: Vec<u32>,
    bin_of: Vec<u8>,
}

impl Segments {
    /// `starts` has the place in `times` of each stratum's first, and their number.
    pub fn new(time_bins: &TimeBins, times: &[f64], starts: &[usize]) -> Self {
        let (mut bounds, mut bin_of) = (vec![0], Vec::with_capacity(times.len()));
        for stratum in starts.windows(2) {
            let own = &times[stratum[0]..stratum[1]];
            for (bin, &end) in time_bins.ends.iter().enumerate() {
                let passed =
                    if bin + 1 < time_bins.count() { own.partition_point(|&time| time <= end) } else { own.len() };
                bounds.push((stratum[0] + passed) as u32);
                bin_of.resize(stratum[0] + passed, bin as u8);
            }
        }
        Self { bins: time_bins.count(), bounds, bin_of }
    }

    #[inline(always)]
    pub fn bin(&self, event: usize) -> usize {
        self.bin_of[event].into()
    }

    /// The bins of a run of event times within one stratum.
    #[inline(always)]
    pub fn bins_of(&self, events: &Range<usize>) -> Range<usize> {
        if events.is_empty() {
            0..0
        } else {
            self.bin(events.start)..self.bin(events.end - 1) + 1
        }
    }

    /// The event times of one stratum and bin.
    pub fn events(&self, stratum: usize, bin: usize) -> Range<usize> {
        self.bounds[stratum * self.bins + bin] as usize..self.bounds[stratum * self.bins + bin + 1] as usize
    }

    /// The running sums of `values`, which start again with each segment.
    pub fn cumulate(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = values.to_vec();
        for segment in self.bounds.windows(2) {
            for event in (segment[0] as usize..segment[1] as usize).skip(1) {
                sums[event] += sums[event - 1];
            }
        }
        sums
    }

    /// The sum of the values at those of `events` that lie in `bin`, from what `cumulate` gave.
    #[inline(always)]
    pub fn sum(&self, cumulated: &[f64], stratum: usize, bin: usize, events: &Range<usize>) -> f64 {
        let segment = stratum * self.bins + bin;
        let (first, end) = (self.bounds[segment] as usize, events.end.min(self.bounds[segment + 1] as usize));
        match events.start {
            start if start.max(first) >= end => 0.0,
            start if start <= first => cumulated[end - 1],
            start => cumulated[end - 1] - cumulated[start - 1],
        }
    }
}
