//! Grambsch and Therneau's (1994) score test of proportional hazards, as `cox.zph` has it.
//!
//! Each ordinary column x gets a twin x·g(t), with g one less the Kaplan–Meier curve just before t. The twins' sums
//! are those of the columns themselves, with each event time weighted by g or g².

use super::decorrelation::{Expanded, System};
use super::reporting::{Reporting, PINNED};
use crate::error::Result;
use crate::model::cox::likelihood::{clear_column, Regression, Rows, State};
use crate::numeric::linalg::add_scaled;
use crate::numeric::newton::Expansion;
use ndarray::{concatenate, s, Array1, Array2, Axis};

/// Keeps every weight positive. No shift or scale of g changes the test.
const SHIFT: f64 = 0.05;

/// The model's columns, and after them the twins at 0.
pub fn with_twins(model: &Reporting) -> Result<System> {
    let (Expanded { regression, prior, system, .. }, ordinary) = (&model.fitted, model.aliased.len());
    let transform = kaplan_meier_transform(regression.rows, &regression.event_times.times);
    let once = weighted_expansion(model, &transform)?;
    let twice = weighted_expansion(model, &Vec::from_iter(transform.iter().map(|own| own * own)))?;
    let width = system.score.len();
    let mut information = Array2::zeros((width + ordinary, width + ordinary));
    information.slice_mut(s![..width, ..width]).assign(&system.information);
    information.slice_mut(s![..width, width..]).assign(&once.information.slice(s![.., ..ordinary]));
    information.slice_mut(s![width.., ..width]).assign(&once.information.slice(s![..ordinary, ..]));
    information.slice_mut(s![width.., width..]).assign(&twice.information.slice(s![..ordinary, ..ordinary]));
    for column in (0..ordinary).filter(|&column| model.aliased[column]) {
        for own in [column, width + column] {
            clear_column(&mut information, own);
        }
    }
    let score = concatenate![Axis(0), system.score, once.score.slice(s![..ordinary])];
    let loosened = concatenate![Axis(0), prior.loosened, Array1::from_elem(ordinary, PINNED)];
    let mut twinned = System::new(Expansion { log_likelihood: f64::NAN, score, information }, &loosened);
    twinned.inflation = system.inflation;
    Ok(twinned)
}

/// g at each of `times`, scaled to end at 1. The curve is of all strata together, and counts rows, not weights.
fn kaplan_meier_transform(rows: &Rows, times: &[f64]) -> Vec<f64> {
    let (sample, all) = (&rows.sample, Vec::from_iter(0..rows.count()));
    let mut entries = sample.entry_order().into_iter().map(|row| row as usize).peekable();
    let mut at_risk = if sample.entry.is_some() { 0.0 } else { rows.copies.iter().sum() };
    let (mut survival, mut steps) = (1.0, Vec::new());
    for tied in all.chunk_by(|&left, &right| sample.exit[left] == sample.exit[right]) {
        let time = sample.exit[tied[0]];
        while let Some(row) = entries.next_if(|&row| sample.entry.as_ref().is_some_and(|entry| entry[row] < time)) {
            at_risk += rows.copies[row];
        }
        let events: f64 = tied.iter().map(|&row| rows.copies[row] * sample.status[row]).sum();
        if events > 0.0 {
            steps.push((time, 1.0 - survival));
            survival *= 1.0 - events / f64::max(at_risk, events);
        }
        at_risk -= tied.iter().map(|&row| rows.copies[row]).sum::<f64>();
    }
    let last = steps.last().map_or(1.0, |step| step.1).max(f64::MIN_POSITIVE);
    times.iter().map(|&time| SHIFT + steps[steps.partition_point(|step| step.0 < time)].1 / last).collect()
}

/// The information with each event time's part multiplied by one of `weights`, and that score of the constant columns.
fn weighted_expansion(model: &Reporting, weights: &[f64]) -> Result<Expansion> {
    let (Expanded { regression, coefficients, .. }, control) = (&model.fitted, model.control);
    let (Regression { rows, design, .. }, state) = (regression, regression.state(&coefficients.to_vec(), control)?);
    let weighted = |values: &[f64]| Vec::from_iter(values.iter().zip(weights).map(|(value, weight)| value * weight));
    let mut event_times = regression.event_times.clone();
    event_times.weights = weighted(&event_times.weights);
    let (jumps, efron_adjustment) = (weighted(&state.jumps), weighted(&state.efron_adjustment));
    let state = State { cumulated: regression.segments.cumulate(&jumps), jumps, efron_adjustment, ..state };
    let rows = rows.view();
    let regression =
        Regression::new(&rows, &event_times, design.clone(), &regression.time_bins, regression.likelihood.clone());
    let mut expansion = regression.expand(&state, control)?.0;
    // So far only the expected events have their weights.
    let mut cells = vec![0.0; design.width()];
    for row in (0..rows.count()).filter(|&row| rows.sample.status[row] > 0.0 && !event_times.span(row).is_empty()) {
        rows.write(design, row, &mut cells);
        let missing = rows.sample.frequency[row] * (weights[event_times.span(row).end - 1] - 1.0);
        add_scaled(expansion.score.as_slice_mut().expect("it is contiguous"), missing, &cells);
    }
    Ok(expansion)
}
