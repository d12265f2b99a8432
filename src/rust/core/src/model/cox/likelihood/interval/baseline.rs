//! The fitted baseline in the form that predictions read, and the rows that stand for the intervals in risk tables.

use super::jumps::JumpInformation;
use super::pieces::Pieces;
use crate::arrays::Numbers;
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::likelihood::regression::Regression;
use crate::model::cox::stored::{ExpectedRows, StoredBaseline};
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{product, Cholesky};
use ndarray::Array2;
use std::ops::Range;

/// A smooth piece is drawn as so many steps.
const STEPS_IN_PIECE: usize = 20;
/// The errors of all strata are known at about so many times, and are interpolated between them.
const MAX_RUNS: usize = 120;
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

fn steps(pieces: &Pieces, jumps: &[f64], free: &[usize], passed: &[usize]) -> Steps {
    let mut steps = Steps { starts: vec![0], ..Steps::default() };
    let most = (MAX_RUNS / pieces.finals.len()).max(12);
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

/// `curvature` is the information J of the positive jumps, and `cross` is C, that between them and the coefficients.
/// The jumps err by J⁻¹ at fixed coefficients, and follow the coefficients by −J⁻¹C.
pub fn store(
    regression: &Regression,
    pieces: &Pieces,
    jumps: &[f64],
    curvature: &JumpInformation,
    cross: &Array2<f64>,
    control: &Control,
) -> Result<StoredBaseline<'static>> {
    let steps = steps(pieces, jumps, &curvature.free, &curvature.passed);
    // A column for each run, which gives its relative change from the changes of the jumps.
    let mut relative = Array2::zeros((curvature.free.len(), steps.runs.len()));
    for (run, (_, places)) in steps.runs.iter().enumerate() {
        let total: f64 = places.clone().map(|place| jumps[curvature.free[place]]).sum();
        places.clone().for_each(|place| relative[[place, run]] = total.recip());
    }
    let solved = curvature.solve_columns(&relative, control)?;
    Ok(StoredBaseline {
        expected: Some(expected_rows(regression, &steps)),
        starts: Numbers::of_indices(steps.starts),
        run_starts: Numbers::of_indices(steps.runs.iter().map(|run| run.0)),
        variances: vec![f64::MIN_POSITIVE.sqrt(); steps.times.len()].into(),
        efron_adjustment: None,
        joint_ties: false,
        means: product(solved.t(), cross.view()).into(),
        joint_loadings: Some(Cholesky::new(product(relative.t(), solved.view()).view(), SINGULAR).lower().into()),
        times: steps.times.into(),
        jumps: steps.jumps.into(),
    })
}

/// The censored rows, and a row for each step with the failures that the baseline expects there, in order of time.
fn expected_rows(regression: &Regression, steps: &Steps) -> ExpectedRows<'static> {
    let (rows, sample) = (regression.rows, &regression.rows.sample);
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
    let column = |column: usize| Vec::from_iter(table.iter().map(|row| row[column])).into();
    ExpectedRows { exit: column(0), status: column(1), frequency: column(2), strata: column(3) }
}
