//! A cause's incidence and the area under the curve, at a cost that hardly grows with the events.
//!
//! Both are ∫ exp(−r·Λ) dμ along the path of all causes' baselines Λ, for a unit's hazard ratios r. Over a run of
//! events that is exp(−r·m)·(1 + rᵀ·V·r/2) times the run's mass, with m and V the mean and the covariance of Λ under μ.
//! A run is halved until that is right to about 1e-7.

use super::hazard::{Hazard, Unit};
use crate::curve::incidence::failing_per_jump;
use crate::data::arrange::not_after;
use crate::numeric::linalg::{add_scaled, dot};
use std::ops::Range;
use std::sync::Arc;

/// A run is taken whole if its hazard cubed, times the share that lives to it, is under this.
const SLIGHT_RUN: f64 = 3e-6;
/// A shorter one is taken event by event.
const LEAST_RUN: usize = 8;

/// The measure μ.
#[derive(Clone, Copy)]
pub enum Measure {
    /// For the area under the curve.
    Time,
    /// A cause's own Λ, for its incidence F.
    Cause(usize),
    /// The same times the time, for ∫ s dF(s).
    TimedCause(usize),
}

/// Positions count from the run's start.
struct Run {
    events: Range<usize>,
    totals: Vec<f64>,
    mass: f64,
    /// ∫ Λ dμ and ∫ Λ·Λᵀ dμ.
    first: Vec<f64>,
    second: Vec<f64>,
    halves: Option<Box<[Run; 2]>>,
}

impl Run {
    /// Adds a `mass` that lies at `self.totals` and beyond, and has these moments from there.
    fn add(&mut self, mass: f64, first: impl Fn(usize) -> f64, second: impl Fn(usize, usize) -> f64) {
        let at = &self.totals;
        for (row, cells) in self.second.chunks_exact_mut(at.len()).enumerate() {
            self.first[row] += mass * at[row] + first(row);
            for (column, cell) in cells.iter_mut().enumerate() {
                *cell += (mass * at[row] + first(row)) * at[column] + at[row] * first(column) + second(row, column);
            }
        }
        self.mass += mass;
    }
}

/// One stratum's events from a start on.
pub struct Integrals {
    measure: Measure,
    start: f64,
    times: Vec<f64>,
    /// All causes' at one event time, and then at the next.
    jumps: Vec<f64>,
    causes: usize,
    /// Each lies within one of each cause's bins, which stand with it, and between two of the times of `new`.
    runs: Vec<(Run, Vec<usize>)>,
}

impl Integrals {
    /// It reaches the last of the times `at`, and is quickest at those.
    pub fn new(
        hazards: &[Arc<Hazard>],
        stratum: usize,
        (start, times): (f64, &[f64]),
        at: &[f64],
        measure: Measure,
    ) -> Self {
        let times =
            times[..times.partition_point(|&time| at.last().is_some_and(|&last| not_after(time, last)))].to_vec();
        let (causes, mut jumps) = (hazards.len(), vec![0.0; hazards.len() * times.len()]);
        for (own, Hazard { baseline, .. }) in hazards.iter().map(AsRef::as_ref).enumerate() {
            for (event, piece) in baseline.cut(stratum, start, times.iter().copied()).enumerate() {
                jumps[event * causes + own] = baseline.jumps[piece].iter().sum();
            }
        }
        let edges = hazards.iter().flat_map(|hazard| &hazard.time_bins.ends).chain(at);
        let mut ends = Vec::from_iter(edges.map(|&edge| times.partition_point(|&time| not_after(time, edge))));
        ends.extend([0, times.len()]);
        ends.sort_unstable();
        ends.dedup();
        let mut integrals = Self { measure, start, times, jumps, causes, runs: Vec::new() };
        let bins =
            |event: usize| hazards.iter().map(|hazard| hazard.time_bins.bin_at(integrals.times[event])).collect();
        integrals.runs = ends.windows(2).map(|ends| (integrals.run(ends[0]..ends[1]), bins(ends[0]))).collect();
        integrals
    }

    fn jumps(&self, event: usize) -> &[f64] {
        &self.jumps[event * self.causes..][..self.causes]
    }

    /// The time of the event before this one, or the start.
    fn time_before(&self, event: usize) -> f64 {
        self.times[..event].last().map_or(self.start, |time| time.max(self.start))
    }

    fn mass(&self, event: usize) -> f64 {
        match self.measure {
            Measure::Time => self.time_before(event + 1) - self.time_before(event),
            Measure::Cause(cause) => self.jumps(event)[cause],
            Measure::TimedCause(cause) => self.jumps(event)[cause] * self.time_before(event + 1),
        }
    }

    fn run(&self, events: Range<usize>) -> Run {
        let (zeros, middle) = (vec![0.0; self.causes], events.start + events.len() / 2);
        let halves = (events.len() > LEAST_RUN)
            .then(|| Box::new([events.start..middle, middle..events.end].map(|own| self.run(own))));
        let second = vec![0.0; self.causes * self.causes];
        let mut run =
            Run { events: events.clone(), totals: zeros.clone(), mass: 0.0, first: zeros, second, halves: None };
        for half in halves.iter().flat_map(|halves| halves.iter()) {
            run.add(half.mass, |row| half.first[row], |row, column| half.second[row * self.causes + column]);
            add_scaled(&mut run.totals, 1.0, &half.totals);
        }
        for event in events.filter(|_| halves.is_none()) {
            let (jumps, mass) = (self.jumps(event), self.mass(event));
            match self.measure {
                Measure::Time => run.add(mass, |_| 0.0, |_, _| 0.0),
                // The path is straight across an event time.
                _ => {
                    run.add(mass, |row| mass * jumps[row] / 2.0, |row, column| mass * jumps[row] * jumps[column] / 3.0)
                }
            }
            add_scaled(&mut run.totals, 1.0, jumps);
        }
        Run { halves, ..run }
    }

    /// The integral over the `asked` events of a `run`, for a unit that is `alive` at their start, and is left so at
    /// their end.
    fn over(&self, run: &Run, asked: &Range<usize>, ratios: &[f64], alive: &mut f64) -> f64 {
        let events = run.events.start.max(asked.start)..run.events.end.min(asked.end);
        if events.is_empty() || *alive == 0.0 {
            return 0.0;
        }
        let (hazard, is_whole) = (dot(ratios, &run.totals), events == run.events);
        if is_whole && run.mass == 0.0 {
            *alive *= (-hazard).exp();
            return 0.0;
        }
        if is_whole && hazard.powi(3) * *alive < SLIGHT_RUN {
            let mean = dot(ratios, &run.first) / run.mass;
            let rows = run.second.chunks_exact(self.causes).zip(ratios);
            let square = rows.map(|(row, ratio)| ratio * dot(ratios, row)).sum::<f64>() / run.mass;
            let gain = *alive * run.mass * (-mean).exp() * (1.0 + (square - mean * mean) / 2.0);
            *alive *= (-hazard).exp();
            return gain;
        }
        if let Some(halves) = &run.halves {
            return halves.iter().map(|half| self.over(half, asked, ratios, alive)).sum();
        }
        let of_event = |event: usize| {
            let hazard = dot(ratios, self.jumps(event));
            let share = if matches!(self.measure, Measure::Time) { 1.0 } else { failing_per_jump(hazard).0 };
            self.mass(event) * share * std::mem::replace(alive, *alive * (-hazard).exp())
        };
        events.map(of_event).sum()
    }

    /// The integral from a `start` up to each of the rising times. An area is that from time 0.
    pub fn of(&self, units: &[Unit], start: f64, at: impl Iterator<Item = f64>) -> Vec<f64> {
        let first = self.times.partition_point(|&time| !not_after(start, time));
        let (mut next, mut ratios) =
            (self.runs.partition_point(|own| own.0.events.end <= first), vec![0.0; self.causes]);
        let (mut sum, mut alive, mut passed) = (0.0, 1.0, first);
        let reach = |time: f64| {
            let end = passed + self.times[passed..].partition_point(|&own| not_after(own, time));
            while passed < end {
                let (run, bins) = &self.runs[next];
                (0..self.causes).for_each(|cause| ratios[cause] = units[cause].risks[bins[cause]]);
                let ratio = match self.measure {
                    Measure::Time => 1.0,
                    Measure::Cause(cause) | Measure::TimedCause(cause) => ratios[cause],
                };
                sum += ratio * self.over(run, &(passed..end), &ratios, &mut alive);
                passed = run.events.end.min(end);
                next += usize::from(passed == run.events.end);
            }
            match self.measure {
                Measure::Cause(_) => f64::min(sum, 1.0),
                Measure::TimedCause(_) => sum,
                Measure::Time if time <= start => time,
                Measure::Time => {
                    self.time_before(first)
                        + sum
                        + if alive > 0.0 { alive * (time - self.time_before(passed)) } else { 0.0 }
                }
            }
        };
        at.map(reach).collect()
    }
}
