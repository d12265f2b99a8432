//! The fitted baseline in the form that predictions read, and the rows that stand for the intervals in risk tables.

use super::Inspections;
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::likelihood::{Likelihood, State};
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{product, Cholesky};
use crate::record::Record;
use ndarray::{Array1, Array2, Axis};
use std::ops::Range;

/// A smooth piece is drawn as so many steps.
const STEPS_IN_PIECE: usize = 20;
/// The errors of all strata are known at about so many times, and are interpolated between them.
const MOST_RUNS: usize = 120;
/// This stands for an infinite jump.
const FINAL_JUMP: f64 = 1e6;
const SINGULAR: f64 = 1e-12;

#[derive(Default)]
struct Steps {
    times: Vec<f64>,
    jumps: Vec<f64>,
    starts: Vec<usize>,
    /// Each run's first step, and its places among the positive jumps.
    runs: Vec<(usize, Range<usize>)>,
}

/// The times of a piece's steps, and the share of its jump that each has.
fn divided((start, end): (f64, f64), power: Option<f64>) -> Vec<(f64, f64)> {
    let Some(power) = power else { return vec![(start.midpoint(end), 1.0)] };
    // Even in the root of time, since the last piece can be very long.
    let first = (start / end).sqrt();
    let edge = |step: f64| (first + (1.0 - first) * step / STEPS_IN_PIECE as f64).powi(2);
    let share = |step: f64| (edge(step + 1.0).powf(power) - edge(step).powf(power)) / (1.0 - edge(0.0).powf(power));
    (0..STEPS_IN_PIECE).map(|step| (end * edge(step as f64 + 0.5), share(step as f64))).collect()
}

impl Inspections {
    fn steps(&self, jumps: &[f64], free: &[usize], passed: &[usize]) -> Steps {
        let (pieces, mut steps) = (&self.pieces, Steps { starts: vec![0], ..Steps::default() });
        let most = (MOST_RUNS / pieces.finals.len()).max(12);
        for (stratum, last) in pieces.starts.windows(2).zip(&pieces.finals) {
            let own = passed[stratum[0]]..passed[stratum[1]];
            // Runs are shortest at the start, where the relative error changes fastest.
            let run = |place: usize| match own.len() > most {
                true => (place - own.start).saturating_mul(most * most).div_ceil(own.len()).isqrt(),
                false => place,
            };
            for place in own.clone() {
                match steps.runs.last_mut().filter(|_| place > own.start && run(place) == run(place - 1)) {
                    Some(run) => run.1.end = place + 1,
                    None => steps.runs.push((steps.times.len(), place..place + 1)),
                }
                for (time, share) in divided(pieces.spans[free[place]], pieces.power) {
                    steps.times.push(time);
                    steps.jumps.push(share * jumps[free[place]]);
                }
            }
            if let Some((start, end)) = last {
                steps.runs.push((steps.times.len(), 0..0));
                steps.times.push(start.midpoint(*end));
                steps.jumps.push(FINAL_JUMP);
            }
            steps.starts.push(steps.times.len());
        }
        steps
    }

    /// The fields of the `Baseline`, with the `expected` rows.
    pub fn write(&self, likelihood: &Likelihood, state: &State, control: &Control) -> Result<Record<'static>> {
        let problem = self.problem(likelihood, state);
        let (curvature, cross) = self.curvatures(likelihood, state, &problem, control)?;
        let steps = self.steps(&state.jumps, &curvature.free, &curvature.passed);
        // A column for each run, which gives its relative change from the changes of the jumps.
        let mut relative = Array2::zeros((curvature.free.len(), steps.runs.len()));
        for (run, (_, places)) in steps.runs.iter().enumerate() {
            let total: f64 = places.clone().map(|place| state.jumps[curvature.free[place]]).sum();
            places.clone().for_each(|place| relative[[place, run]] = total.recip());
        }
        let solved = curvature.solve_columns(&relative, control)?;
        let shared = Cholesky::new(product(relative.t(), solved.view()).view(), SINGULAR).lower();
        let numbers = |places: &mut dyn Iterator<Item = usize>| places.map(|place| place as f64).collect::<Vec<_>>();
        Ok(Record::default()
            .with("expected", expected_rows(likelihood, &steps))
            .with("starts", numbers(&mut steps.starts.iter().copied()))
            .with("run_starts", numbers(&mut steps.runs.iter().map(|run| run.0)))
            .with("variances", vec![f64::MIN_POSITIVE.sqrt(); steps.times.len()])
            .with("means", product(solved.t(), cross.view()))
            .with("shared", shared)
            .with("times", steps.times)
            .with("jumps", steps.jumps))
    }
}

/// The censored rows, and a row for each step with the failures that the baseline expects there, in order of time.
fn expected_rows(likelihood: &Likelihood, steps: &Steps) -> Record<'static> {
    let (rows, sample) = (likelihood.rows, &likelihood.rows.sample);
    let mut masses = Vec::new();
    for stratum in steps.starts.windows(2) {
        let mut alive = 1.0;
        for jump in &steps.jumps[stratum[0]..stratum[1]] {
            masses.push((alive * -(-jump).exp_m1()).max(1e-12));
            alive *= (-jump).exp();
        }
    }
    let (sums, mut changes, mut table) = (ExactSum::running(&masses), vec![0.0; masses.len() + 1], Vec::new());
    for (row, &left) in sample.entry.as_deref().unwrap_or_default().iter().enumerate() {
        let (right, stratum, weight) = (sample.exit[row], rows.stratum(row), sample.frequency[row]);
        let (first, end) = (steps.starts[stratum], steps.starts[stratum + 1]);
        if right.is_infinite() || first == end {
            table.push([left, 0.0, weight, stratum as f64 + 1.0]);
            continue;
        }
        let after = |time: f64| first + steps.times[first..end].partition_point(|&own| own <= time);
        let to = after(right).max(first + 1);
        let from = after(left).min(to - 1);
        changes[from] += weight / sums[to].since(sums[from]);
        changes[to] -= weight / sums[to].since(sums[from]);
    }
    let covering = ExactSum::running(&changes);
    for (stratum, own) in steps.starts.windows(2).enumerate() {
        let failed = |step: usize| (masses[step] * covering[step + 1].value()).max(1e-9);
        table.extend((own[0]..own[1]).map(|step| [steps.times[step], 1.0, failed(step), stratum as f64 + 1.0]));
    }
    table.sort_by(|left, right| left[0].total_cmp(&right[0]));
    let table = Array2::from(table);
    let columns = ["exit", "status", "frequency", "strata"].into_iter().zip(table.axis_iter(Axis(1)));
    columns
        .fold(Record::default(), |record, (name, column)| record.with(name, Array1::from_iter(column.iter().copied())))
}
