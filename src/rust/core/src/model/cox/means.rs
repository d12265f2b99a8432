//! The mean of the columns over each risk set, which the information and the curves' variances both need.

use super::likelihood::{Likelihood, State, CHUNK_ROWS};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::{add_scaled, CrossProducts};
use ndarray::{Array2, ArrayView2};

/// One mean for each run of event times over which the risk set hardly changes.
#[derive(Clone, Default)]
pub struct Means {
    /// The first event time of each run. No run leaves its segment.
    pub starts: Vec<usize>,
    /// A row for each run: the mean under the baseline's jumps, times the bin's shapes.
    pub values: Array2<f64>,
    /// The same under the events' weights, and under the hazard that tied rows are spared. Empty without clusters.
    pub at_events: Vec<Vec<f64>>,
    pub spared: Vec<Vec<f64>>,
}

/// The sums over a run, of the means times the events' weights and times the jumps.
struct Run {
    weight: f64,
    by_weight: Vec<f64>,
    hazard: f64,
    by_hazard: Vec<f64>,
    spared: f64,
    by_spared: Vec<f64>,
    /// The risk that has joined or left since the run began.
    turnover: f64,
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

/// The means, and minus the sum over the events of m·mᵀ.
///
/// A run ends before the share `turnover` of its risk has changed. The error is of the order of that share squared.
pub fn risk_set_means(
    likelihood: &Likelihood,
    state: &State,
    turnover: f64,
    control: &Control,
) -> Result<(Means, CrossProducts)> {
    control.vectorised(
        #[inline(always)]
        || sweep(likelihood, state, turnover, control),
    )
}

#[inline(always)]
fn sweep(likelihood: &Likelihood, state: &State, turnover: f64, control: &Control) -> Result<(Means, CrossProducts)> {
    let Likelihood { rows, timeline, design, clock, segments, .. } = likelihood;
    let (width, zeros) = (design.width(), vec![0.0; design.width()]);
    let (mut cells, mut failing) = (zeros.clone(), zeros.clone());
    let (mut sums, mut counts) = (vec![zeros.clone(); clock.bins()], vec![0; clock.bins()]);
    let mut run = Run {
        weight: 0.0,
        by_weight: zeros.clone(),
        hazard: 0.0,
        by_hazard: zeros.clone(),
        spared: 0.0,
        by_spared: zeros,
        turnover: 0.0,
    };
    let mut subtraction = Subtraction { width, waiting: Vec::new(), products: CrossProducts::new(width) };
    let (mut starts, mut values, mut at_events, mut spared) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let is_robust = rows.sample.labels.clusters.is_some();
    let mut close = |run: &mut Run, first: usize, subtraction: &mut Subtraction| {
        for sums in [&mut run.by_weight, &mut run.by_hazard] {
            design.apply_shapes(&clock.shapes[segments.bin(first)], sums);
        }
        subtraction.push(run.weight.sqrt().recip(), &run.by_weight);
        starts.push(first);
        // Backwards, as the whole is turned round at the end.
        values.extend(run.by_hazard.iter().rev().map(|sum| sum / run.hazard));
        if is_robust {
            design.apply_shapes(&clock.shapes[segments.bin(first)], &mut run.by_spared);
            at_events.push(run.by_weight.iter().map(|sum| sum / run.weight).collect());
            spared.push(run.by_spared.iter().map(|sum| sum / run.spared.max(f64::MIN_POSITIVE)).collect());
            run.by_spared.fill(0.0);
            run.spared = 0.0;
        }
        run.by_weight.fill(0.0);
        run.by_hazard.fill(0.0);
        run.weight = 0.0;
        run.hazard = 0.0;
    };

    for moment in timeline.backwards() {
        if moment.event % CHUNK_ROWS == 0 {
            control.check()?;
        }
        let (event, own_bin) = (moment.event, segments.bin(moment.event));
        let tie = likelihood.tie(state, event);
        let is_tied = tie.copies > 1.0;
        for row in moment.joining.iter().map(|&row| row as usize) {
            control.check_at(row)?;
            rows.write(design, row, &mut cells);
            let mut risk = 0.0;
            for bin in segments.bins_of(&timeline.span(row)) {
                risk = likelihood.risk(state, row, bin);
                add_scaled(&mut sums[bin], risk, &cells);
                counts[bin] += 1;
            }
            run.turnover += risk;
            if is_tied && rows.sample.status[row] > 0.0 {
                add_scaled(&mut failing, -risk / tie.at_risk, &cells);
            }
        }
        if run.weight > 0.0 && run.turnover > turnover * tie.at_risk {
            close(&mut run, event + 1, &mut subtraction);
        }
        if run.weight == 0.0 {
            run.turnover = 0.0;
        }

        let (weight, jump) = (timeline.weights[event], state.jumps[event]);
        run.weight += weight;
        run.hazard += jump;
        add_scaled(&mut run.by_weight, weight / tie.at_risk, &sums[own_bin]);
        add_scaled(&mut run.by_hazard, jump / tie.at_risk, &sums[own_bin]);
        if is_tied {
            // Each tied event moves the mean further along one direction, which `failing` now becomes.
            add_scaled(&mut failing, tie.failing / tie.at_risk / tie.at_risk, &sums[own_bin]);
            let [moved, squared, by_jump, by_spared] = tie.mean(|share, risk| {
                let moved = share * (tie.at_risk / risk);
                [moved, moved * moved, moved / risk, share * moved / risk]
            });
            add_scaled(&mut run.by_weight, weight * moved, &failing);
            add_scaled(&mut run.by_hazard, weight * by_jump, &failing);
            if is_robust {
                run.spared += state.spared[event];
                add_scaled(&mut run.by_spared, state.spared[event] / tie.at_risk, &sums[own_bin]);
                add_scaled(&mut run.by_spared, weight * by_spared, &failing);
            }
            if tie.failing > turnover * tie.at_risk {
                design.apply_shapes(&clock.shapes[own_bin], &mut failing);
                subtraction.push((weight * (squared - moved * moved).max(0.0)).sqrt(), &failing);
            }
            failing.fill(0.0);
        }

        for row in moment.leaving.iter().map(|&row| row as usize) {
            let risk = likelihood.risk(state, row, own_bin);
            rows.write(design, row, &mut cells);
            add_scaled(&mut sums[own_bin], -risk, &cells);
            run.turnover += risk;
            counts[own_bin] -= 1;
        }
        if moment.is_first || segments.bin(event - 1) != own_bin {
            close(&mut run, event, &mut subtraction);
        }
        if moment.is_first {
            sums.iter_mut().for_each(|sums| sums.fill(0.0));
            counts.fill(0);
        } else if counts[own_bin] == 0 {
            // This keeps the rounding of the rows that have left from those to come.
            sums[own_bin].fill(0.0);
        }
    }
    subtraction.flush();
    starts.reverse();
    values.reverse();
    at_events.reverse();
    spared.reverse();
    let values = Array2::from_shape_vec((starts.len(), width), values).expect("a row for each run");
    Ok((Means { starts, values, at_events, spared }, subtraction.products))
}
