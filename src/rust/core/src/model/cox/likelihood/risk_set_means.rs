//! The mean x̄ of the columns over each risk set, which the information and the curves' variances both need.
//!
//! Event times are taken in runs that share one mean, which saves a product x̄·x̄ᵀ for each. A run ends before a set
//! share of its risk has joined or left, and the information's error is of the order of that share squared.

use super::regression::{Regression, RiskSetMeans, State, CHUNK_ROWS};
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::MAX_BINS;
use crate::numeric::linalg::{add_scaled, CrossProducts};
use ndarray::{Array2, ArrayView2};

/// That share. The first keeps eight digits of the information, and the second serves a fit that has a prior.
const EXACT_RISK_CHANGE: f64 = 3e-4;
const ROUGH_RISK_CHANGE: f64 = 0.04;
/// A risk set's sums are made anew once so many times its risk has left them, as the rounding of those rows stays.
const MAX_DEPARTED: f64 = 1e6;

/// The sums over a run, of the means times the events' weights and times the jumps.
#[derive(Default)]
struct Run {
    weight: f64,
    by_weight: Vec<f64>,
    hazard: f64,
    by_hazard: Vec<f64>,
    efron_adjustment: f64,
    by_adjustment: Vec<f64>,
    /// The risk that has joined or left since the run began.
    risk_change: f64,
}

/// Rows that wait to have their cross products subtracted.
struct Subtraction {
    width: usize,
    waiting: Vec<f64>,
    products: CrossProducts,
}

impl Subtraction {
    fn push(&mut self, factor: f64, row: &[f64]) {
        self.waiting.extend(row.iter().map(|value| factor * value));
        if self.waiting.len() >= CHUNK_ROWS * self.width {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let shape = (self.waiting.len() / self.width.max(1), self.width);
        self.products.add(-1.0, ArrayView2::from_shape(shape, &self.waiting).expect("whole rows"));
        self.waiting.clear();
    }
}

/// The means, and −Σ w·x̄·x̄ᵀ over the events.
pub fn risk_set_means(
    regression: &Regression,
    state: &State,
    control: &Control,
) -> Result<(RiskSetMeans, CrossProducts)> {
    let tolerance = if regression.design.is_penalised() { ROUGH_RISK_CHANGE } else { EXACT_RISK_CHANGE };
    control.vectorised(
        #[inline(always)]
        || sweep(regression, state, tolerance, control),
    )
}

/// The means with a run for each event time.
pub fn means_at_each_event(regression: &Regression, state: &State, control: &Control) -> Result<RiskSetMeans> {
    Ok(sweep(regression, state, -1.0, control)?.0)
}

/// S⁽¹⁾ at one event time.
fn risk_set_sums(regression: &Regression, state: &State, event: usize, control: &Control) -> Result<Vec<f64>> {
    let [mut sums, mut cells] = [(); 2].map(|()| vec![0.0; regression.design.width()]);
    for row in regression.event_times.risk_set(event) {
        control.check_at(row)?;
        regression.rows.write(&regression.design, row, &mut cells);
        add_scaled(&mut sums, regression.risk(state, row, regression.segments.bin(event)), &cells);
    }
    Ok(sums)
}

#[inline(always)]
fn sweep(
    regression: &Regression,
    state: &State,
    tolerance: f64,
    control: &Control,
) -> Result<(RiskSetMeans, CrossProducts)> {
    let Regression { rows, event_times, design, time_bins, segments, .. } = regression;
    let (width, zeros) = (design.width(), vec![0.0; design.width()]);
    let (mut failing, mut risks) = (zeros.clone(), [0.0; MAX_BINS]);
    let (mut sums, mut departed) = (vec![zeros.clone(); time_bins.count()], 0.0);
    let mut run = Run { by_weight: zeros.clone(), by_hazard: zeros.clone(), by_adjustment: zeros, ..Run::default() };
    let mut subtraction = Subtraction { width, waiting: Vec::new(), products: CrossProducts::new(width) };
    let (mut starts, mut values, mut at_events, mut efron_adjustment) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let is_robust = rows.sample.labels.clusters.is_some();
    let mut close = |run: &mut Run, first: usize, subtraction: &mut Subtraction| {
        for sums in [&mut run.by_weight, &mut run.by_hazard] {
            design.apply_basis(&time_bins.basis[segments.bin(first)], sums);
        }
        subtraction.push(run.weight.sqrt().recip(), &run.by_weight);
        starts.push(first);
        // Backwards, as the whole is turned round at the end.
        values.extend(run.by_hazard.iter().rev().map(|sum| sum / run.hazard));
        if is_robust {
            design.apply_basis(&time_bins.basis[segments.bin(first)], &mut run.by_adjustment);
            at_events.push(run.by_weight.iter().map(|sum| sum / run.weight).collect());
            efron_adjustment
                .push(run.by_adjustment.iter().map(|sum| sum / run.efron_adjustment.max(f64::MIN_POSITIVE)).collect());
            run.by_adjustment.fill(0.0);
            run.efron_adjustment = 0.0;
        }
        run.by_weight.fill(0.0);
        run.by_hazard.fill(0.0);
        run.weight = 0.0;
        run.hazard = 0.0;
    };

    let [mut joining, mut leaving] = [&event_times.by_exit, &event_times.by_entry]
        .map(|own| rows.reader(design, own.len(), move |place| own[own.len() - 1 - place] as usize));
    for change in event_times.backwards() {
        if change.event % CHUNK_ROWS == 0 {
            control.check()?;
        }
        let (event, own_bin) = (change.event, segments.bin(change.event));
        let tie = regression.tie(state, event);
        let is_tied = tie.copies > 1.0;
        for row in change.joining.iter().rev().map(|&row| row as usize) {
            control.check_at(row)?;
            let cells = joining.read();
            regression.risks(state, row, &mut risks);
            for bin in segments.bins_of(&event_times.span(row)) {
                add_scaled(&mut sums[bin], risks[bin], cells);
            }
            let risk = risks[own_bin];
            run.risk_change += risk;
            if is_tied && event_times.is_in_tie(row) {
                add_scaled(&mut failing, -risk / tie.at_risk, cells);
            }
        }
        if departed > MAX_DEPARTED * tie.at_risk {
            (sums[own_bin], departed) = (risk_set_sums(regression, state, event, control)?, 0.0);
        }
        if run.weight > 0.0 && run.risk_change > tolerance * tie.at_risk {
            close(&mut run, event + 1, &mut subtraction);
        }
        if run.weight == 0.0 {
            run.risk_change = 0.0;
        }

        let (weight, jump) = (event_times.weights[event], state.jumps[event]);
        run.weight += weight;
        run.hazard += jump;
        add_scaled(&mut run.by_weight, weight / tie.at_risk, &sums[own_bin]);
        add_scaled(&mut run.by_hazard, jump / tie.at_risk, &sums[own_bin]);
        if is_tied {
            // Tied event k has the mean x̄ + m_k·v, with m_k = (k/d)·S⁽⁰⁾/(S⁽⁰⁾ − (k/d)·F). `failing` now becomes v.
            add_scaled(&mut failing, tie.failing / tie.at_risk / tie.at_risk, &sums[own_bin]);
            let [moved, squared, by_jump, by_adjustment] = tie.mean(|share, risk| {
                let moved = share * (tie.at_risk / risk);
                [moved, moved * moved, moved / risk, share * moved / risk]
            });
            add_scaled(&mut run.by_weight, weight * moved, &failing);
            add_scaled(&mut run.by_hazard, weight * by_jump, &failing);
            if is_robust {
                run.efron_adjustment += state.efron_adjustment[event];
                add_scaled(&mut run.by_adjustment, state.efron_adjustment[event] / tie.at_risk, &sums[own_bin]);
                add_scaled(&mut run.by_adjustment, weight * by_adjustment, &failing);
            }
            if tie.failing > tolerance * tie.at_risk {
                design.apply_basis(&time_bins.basis[own_bin], &mut failing);
                subtraction.push((weight * (squared - moved * moved).max(0.0)).sqrt(), &failing);
            }
            failing.fill(0.0);
        }

        for row in change.leaving.iter().rev().map(|&row| row as usize) {
            let risk = regression.risk(state, row, own_bin);
            add_scaled(&mut sums[own_bin], -risk, leaving.read());
            run.risk_change += risk;
            departed += risk;
        }
        if change.is_first || segments.bin(event - 1) != own_bin {
            close(&mut run, event, &mut subtraction);
        }
        if change.is_first {
            sums.iter_mut().for_each(|sums| sums.fill(0.0));
            departed = 0.0;
        }
    }
    subtraction.flush();
    starts.reverse();
    values.reverse();
    at_events.reverse();
    efron_adjustment.reverse();
    let values = Array2::from_shape_vec((starts.len(), width), values).expect("a row for each run");
    Ok((RiskSetMeans { starts, values, at_events, efron_adjustment }, subtraction.products))
}
