//! The baseline hazard of each stratum: Breslow's (1972), with Efron's rule for ties, as `coxph` has it.

use super::clock::{Clock, Segments};
use super::likelihood::{Likelihood, State};
use super::means::Means;
use crate::data::arrange::not_after;
use crate::data::sample::{every, Column};
use crate::error::{require, Result};
use crate::record::Record;
use ndarray::ArrayView2;
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

/// `error_directions()` in R counts on this.
pub const PIECES: usize = 40;

#[derive(Clone)]
pub struct Baseline<'a> {
    /// The event times, one stratum after the other.
    pub times: &'a [f64],
    starts: Vec<usize>,
    pub segments: Segments,
    pub jumps: Column<'a>,
    cumulated: Vec<f64>,
    /// The variance of each jump if the coefficients were known.
    pub variances: &'a [f64],
    /// As in `State`. Empty if no events are tied.
    pub spared: &'a [f64],
    /// As in `Means`.
    run_starts: Vec<usize>,
    pub means: ArrayView2<'a, f64>,
    /// The jumps of intervals err together: each run's by these relative moves with independent normal errors.
    pub shared: Option<ArrayView2<'a, f64>>,
}

impl<'a> Baseline<'a> {
    pub fn write(likelihood: &Likelihood, state: State, means: Means) -> Record<'static> {
        let timeline = likelihood.timeline;
        let variance =
            |event: usize| timeline.weights[event] * likelihood.tie(&state, event).mean(|_, risk| [risk.powi(-2)])[0];
        let numbers = |places: &[usize]| places.iter().map(|&place| place as f64).collect::<Vec<_>>();
        Record::default()
            .with("times", timeline.times.clone())
            .with("starts", numbers(&timeline.starts))
            .with("variances", (0..timeline.times.len()).map(variance).collect::<Vec<_>>())
            .with("spared", if state.spared.iter().any(|&own| own > 0.0) { state.spared } else { Vec::new() })
            .with("jumps", state.jumps)
            .with("run_starts", numbers(&means.starts))
            .with("means", means.values)
    }

    pub fn read(record: &'a Record, clock: &Clock) -> Result<Self> {
        let places =
            |name| record.numbers(name).map(|places| places.iter().map(|&place| place as usize).collect::<Vec<_>>());
        let (times, jumps, variances) =
            (record.numbers("times")?, record.numbers("jumps")?, record.numbers("variances")?);
        let (starts, run_starts, means) = (places("starts")?, places("run_starts")?, record.matrix("means")?);
        let is_whole =
            jumps.len() == times.len() && variances.len() == times.len() && means.nrows() == run_starts.len();
        require(is_whole && every(jumps, |jump| jump >= 0.0), "the baseline has a jump at each time")?;
        require(
            starts.is_sorted() && starts.first() == Some(&0) && starts.last() == Some(&times.len()),
            "each stratum has its times",
        )?;
        require(
            run_starts.is_sorted() && run_starts.first().map_or(times.is_empty(), |&first| first == 0),
            "each time has its means",
        )?;
        let shared = record.optional("shared", Record::matrix)?;
        require(shared.is_none_or(|shared| shared.nrows() == means.nrows()), "each run has its errors")?;
        let segments = Segments::new(clock, times, &starts);
        Ok(Self {
            times,
            starts,
            cumulated: segments.cumulate(jumps),
            segments,
            jumps: jumps.into(),
            variances,
            spared: record.optional("spared", Record::numbers)?.unwrap_or_default(),
            run_starts,
            means,
            shared,
        })
    }

    pub fn with_jumps(&self, jumps: Vec<f64>) -> Self {
        Self { cumulated: self.segments.cumulate(&jumps), jumps: jumps.into(), ..self.clone() }
    }

    /// The jumps after each run's relative `moves`. Their sums move on the log scale, and never fall.
    pub fn moved_together(&self, moves: &[f64]) -> Vec<f64> {
        let mut jumps = Vec::with_capacity(self.jumps.len());
        for stratum in self.starts.windows(2) {
            let (mut sum, mut change, mut reached) = (0.0, 0.0, 0.0_f64);
            for (run, events) in self.by_run(stratum[0]..stratum[1]) {
                for jump in &self.jumps[events] {
                    (sum, change) = (sum + jump, change + jump * moves[run]);
                    let next = reached.max(sum * (change / sum).clamp(-30.0, 30.0).exp());
                    jumps.push(next - std::mem::replace(&mut reached, next));
                }
            }
        }
        jumps
    }

    /// The jumps' factors if one of each stratum's `PIECES`, numbered over all strata, errs by `size` standard errors.
    /// Pieces are short at both ends of the time, where a single jump is much of the variance.
    pub fn nudged(&self, piece: usize, size: f64) -> Vec<f64> {
        let mut factors = vec![1.0; self.jumps.len()];
        if let Some(&[first, end]) = self.starts.get(piece / PIECES..piece / PIECES + 2) {
            let share = |edge: usize| (FRAC_PI_2 * edge as f64 / PIECES as f64).sin().powi(2);
            let edge = |edge: usize| first + (share(edge) * (end - first) as f64).round() as usize;
            let events = edge(piece % PIECES)..edge(piece % PIECES + 1);
            let deviation = self.variances[events.clone()].iter().sum::<f64>().sqrt();
            events.for_each(|event| factors[event] += size * self.variances[event] / deviation / self.jumps[event]);
        }
        factors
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

    /// The hazard over `events` of a unit with these `risks` in the bins.
    #[inline]
    pub fn hazard(&self, stratum: usize, risks: &[f64], events: &Range<usize>) -> f64 {
        match events.len() {
            1 => risks[self.segments.bin(events.start)] * self.jumps[events.start],
            _ => self
                .segments
                .bins_of(events)
                .map(|bin| risks[bin] * self.segments.sum(&self.cumulated, stratum, bin, events))
                .sum(),
        }
    }

    /// `events` in pieces that each lie in one run, with the number of that run.
    pub fn by_run(&self, events: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> + '_ {
        let starts = &self.run_starts;
        let first = starts.partition_point(|&start| start <= events.start).saturating_sub(1);
        let piece = move |run: usize| {
            let end = starts.get(run + 1).map_or(events.end, |&next| next.min(events.end));
            (run, starts[run].max(events.start)..end)
        };
        (first..starts.len()).map(piece).take_while(|(_, piece)| !piece.is_empty())
    }
}
