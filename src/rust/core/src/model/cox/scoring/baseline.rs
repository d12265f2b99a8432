//! The baseline hazard of each stratum, as jumps at its event times.

use crate::data::arrange::not_after;
use crate::data::sample::{every, Column};
use crate::error::{require, Result};
use crate::model::cox::design::{Segments, TimeBins};
use std::ops::Range;

#[derive(Clone)]
pub struct Baseline<'a> {
    /// The event times, one stratum after the other.
    pub times: &'a [f64],
    /// The place of each stratum's first time, and the number of times.
    pub starts: Vec<usize>,
    pub segments: Segments,
    pub jumps: Column<'a>,
    cumulated: Vec<f64>,
    /// The part of each jump that a unit which fails there does not meet. Empty if no events are tied.
    pub efron_adjustment: &'a [f64],
    /// The same holds for a unit that fails there by another cause.
    pub joint_ties: bool,
}

/// Whether the difference of the running sums at the ends of `events` has under nine digits, as where the units that
/// enter late have a far higher risk than those before.
#[inline(always)]
pub fn is_lost_in_rounding(cumulated: &[f64], events: &Range<usize>) -> bool {
    cumulated[events.start - 1] > (1.0 - 1e-7) * cumulated[events.end - 1]
}

/// The sum of the `jumps` at those of `events` that lie in `bin`, from their running sums within each segment.
#[inline(always)]
pub fn hazard_in_bin(
    segments: &Segments,
    jumps: &[f64],
    cumulated: &[f64],
    stratum: usize,
    bin: usize,
    events: &Range<usize>,
) -> f64 {
    let segment = segments.events(stratum, bin);
    let own = events.start..events.end.min(segment.end);
    match own.start > segment.start && !own.is_empty() && is_lost_in_rounding(cumulated, &own) {
        true => jumps[own].iter().sum(),
        false => segments.sum(cumulated, stratum, bin, events),
    }
}

impl<'a> Baseline<'a> {
    pub fn new(times: &'a [f64], starts: Vec<usize>, jumps: &'a [f64], time_bins: &TimeBins) -> Result<Self> {
        let has_jumps = jumps.len() == times.len() && every(jumps, |jump| jump >= 0.0);
        require(has_jumps, "the baseline has a jump at each time")?;
        let is_whole = starts.is_sorted() && starts.first() == Some(&0) && starts.last() == Some(&times.len());
        require(is_whole, "each stratum has its times")?;
        let segments = Segments::new(time_bins, times, &starts);
        let cumulated = segments.cumulate(jumps);
        Ok(Self { times, starts, segments, jumps: jumps.into(), cumulated, efron_adjustment: &[], joint_ties: false })
    }

    pub fn with_jumps(&self, jumps: Vec<f64>) -> Self {
        Self { cumulated: self.segments.cumulate(&jumps), jumps: jumps.into(), ..self.clone() }
    }

    pub fn strata(&self) -> usize {
        self.starts.len() - 1
    }

    /// A stratum's event times from `start` on.
    pub fn events(&self, stratum: usize, start: f64) -> Range<usize> {
        let all = self.starts[stratum]..self.starts[stratum + 1];
        all.start + self.times[all.clone()].partition_point(|&time| !not_after(start, time))..all.end
    }

    /// The end of those of `events` that are at or before `time`.
    pub fn end_at(&self, events: &Range<usize>, time: f64) -> usize {
        // Most callers move on by one event time, or by none.
        match self.times[events.clone()].iter().take(2).position(|&own| !not_after(own, time)) {
            Some(passed) => events.start + passed,
            None => events.start + self.times[events.clone()].partition_point(|&own| not_after(own, time)),
        }
    }

    /// A stratum's event times from `start` on, cut after each of the rising `times`.
    pub fn cut<'t, T: Iterator<Item = f64>>(
        &'t self,
        stratum: usize,
        start: f64,
        times: T,
    ) -> impl Iterator<Item = Range<usize>> + use<'a, 't, T> {
        let mut left = self.events(stratum, start);
        times.map(move |time| {
            let end = self.end_at(&left, time);
            std::mem::replace(&mut left.start, end)..end
        })
    }

    /// The bins that `events` lie in, each with its part of their hazard.
    #[inline]
    pub fn by_bin<'e>(&'e self, stratum: usize, events: &'e Range<usize>) -> impl Iterator<Item = (usize, f64)> + 'e {
        self.segments.bins_of(events).map(move |bin| match events.len() {
            1 => (bin, self.jumps[events.start]),
            _ => (bin, hazard_in_bin(&self.segments, &self.jumps, &self.cumulated, stratum, bin, events)),
        })
    }

    /// The hazard over `events` of a unit with these `risks` in the bins.
    #[inline]
    pub fn hazard(&self, stratum: usize, risks: &[f64], events: &Range<usize>) -> f64 {
        self.by_bin(stratum, events).map(|(bin, hazard)| risks[bin] * hazard).sum()
    }
}
