//! A cause's incidence and the area under the curve, at a cost that hardly grows with the events.
//!
//! Both are ∫ exp(−r·Λ) dμ along the path of all causes' baselines Λ, for a unit's hazard ratios r: μ is that cause's
//! own Λ, or time. Over a run of events that is exp(−r·m)·(1 + rᵀ·V·r/2) times the run's mass, with m and V the mean and
//! the covariance of Λ under μ. A run is halved until that is right to about 1e-7.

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
pub struct Integrals<'a> {
    /// Without one, the integral is the area.
    cause: Option<usize>,
    start: f64,
    times: Vec<f64>,
    /// All causes' at one event time, and then at the next.
    jumps: Vec<f64>,
    causes: usize,
    /// Each lies within one of each cause's bins, which stand with it, and between two of the times `at`.
    runs: Vec<(Run, Vec<usize>)>,
    at: &'a [f64],
}

impl<'a> Integrals<'a> {
    pub fn new(
        hazards: &[Arc<Hazard>],
        stratum: usize,
        (start, times): (f64, &[f64]),
        at: &'a [f64],
        cause: Option<usize>,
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
        let mut integrals = Self { cause, start, times, jumps, causes, runs: Vec::new(), at };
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
            let jumps = self.jumps(event);
            match self.cause.map(|cause| jumps[cause]) {
                // The path is straight across an event time.
                Some(mass) => {
                    run.add(mass, |row| mass * jumps[row] / 2.0, |row, column| mass * jumps[row] * jumps[column] / 3.0)
                }
                None => run.add(self.time_before(event + 1) - self.time_before(event), |_| 0.0, |_, _| 0.0),
            }
            add_scaled(&mut run.totals, 1.0, jumps);
        }
        Run { halves, ..run }
    }

    /// The integral over a `run` for a unit that is `alive` at its start, and is left so at its end.
    fn over(&self, run: &Run, ratios: &[f64], alive: &mut f64) -> f64 {
        let hazard = dot(ratios, &run.totals);
        if run.mass == 0.0 || *alive == 0.0 {
            *alive *= (-hazard).exp();
            return 0.0;
        }
        if hazard.powi(3) * *alive < SLIGHT_RUN {
            let mean = dot(ratios, &run.first) / run.mass;
            let rows = run.second.chunks_exact(self.causes).zip(ratios);
            let square = rows.map(|(row, ratio)| ratio * dot(ratios, row)).sum::<f64>() / run.mass;
            let gain = *alive * run.mass * (-mean).exp() * (1.0 + (square - mean * mean) / 2.0);
            *alive *= (-hazard).exp();
            return gain;
        }
        if let Some(halves) = &run.halves {
            return halves.iter().map(|half| self.over(half, ratios, alive)).sum();
        }
        let of_event = |event: usize| {
            let hazard = dot(ratios, self.jumps(event));
            let mass = match self.cause {
                Some(cause) => self.jumps(event)[cause] * failing_per_jump(hazard).0,
                None => self.time_before(event + 1) - self.time_before(event),
            };
            mass * std::mem::replace(alive, *alive * (-hazard).exp())
        };
        run.events.clone().map(of_event).sum()
    }

    /// The incidence, or the restricted mean, at each of the times.
    pub fn of(&self, units: &[Unit]) -> Vec<f64> {
        let (mut runs, mut ratios) = (self.runs.iter().peekable(), vec![0.0; self.causes]);
        let (mut sum, mut alive, mut passed) = (0.0, 1.0, 0);
        let reach = |&time: &f64| {
            while let Some((run, bins)) = runs.next_if(|own| not_after(self.times[own.0.events.start], time)) {
                (0..self.causes).for_each(|cause| ratios[cause] = units[cause].risks[bins[cause]]);
                sum += self.cause.map_or(1.0, |cause| ratios[cause]) * self.over(run, &ratios, &mut alive);
                passed = run.events.end;
            }
            match self.cause {
                Some(_) => f64::min(sum, 1.0),
                None if time <= self.start => time,
                None => self.start + sum + if alive > 0.0 { alive * (time - self.time_before(passed)) } else { 0.0 },
            }
        };
        self.at.iter().map(reach).collect()
    }
}
