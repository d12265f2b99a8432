//! The score residuals Σ over time of (x − x̄)·(dN − exp(η)·dΛ₀), added up by cluster, from which come the sandwich
//! variances (Lin and Wei 1989).

use super::regression::{Regression, RiskSetMeans, State};
use crate::control::Control;
use crate::data::sample::count_labels;
use crate::error::Result;
use crate::model::cox::scoring::is_lost_in_rounding;
use crate::numeric::linalg::add_scaled;
use ndarray::Array2;
use std::ops::Range;

/// ∫ x̄ dΛ₀ within each segment.
struct IntegratedMeans<'a> {
    means: &'a RiskSetMeans,
    /// For each event time, its run and the hazard within that run so far.
    places: Vec<(usize, f64)>,
    /// For each run, the sum over the earlier runs of its segment.
    earlier: Vec<Vec<f64>>,
}

impl<'a> IntegratedMeans<'a> {
    fn new(regression: &Regression, state: &State, means: &'a RiskSetMeans) -> Self {
        let (mut places, mut earlier, mut sum) = (Vec::new(), Vec::new(), vec![0.0; means.values.ncols()]);
        for (run, &first) in means.starts.iter().enumerate() {
            let segments = &regression.segments;
            if regression.event_times.starts.binary_search(&first).is_ok()
                || segments.bin(first) != segments.bin(first - 1)
            {
                sum.fill(0.0);
            }
            let mut hazard = 0.0;
            for jump in &state.jumps[first..means.starts.get(run + 1).copied().unwrap_or(state.jumps.len())] {
                hazard += jump;
                places.push((run, hazard));
            }
            earlier.push(sum.clone());
            add_scaled(&mut sum, hazard, means.values.row(run).to_slice().expect("stored by row"));
        }
        Self { means, places, earlier }
    }

    /// Adds `factor` times the sum up to and with `event`.
    fn add(&self, sums: &mut [f64], factor: f64, event: usize) {
        let (run, hazard) = self.places[event];
        add_scaled(sums, factor, &self.earlier[run]);
        add_scaled(sums, factor * hazard, self.mean(run));
    }

    /// Adds `factor` times the sum over `events`, which lie in the segment that starts at `first`.
    fn add_between(&self, sums: &mut [f64], factor: f64, state: &State, first: usize, events: Range<usize>) {
        if events.start > first && is_lost_in_rounding(&state.cumulated, &events) {
            events.for_each(|event| add_scaled(sums, factor * state.jumps[event], self.mean(self.places[event].0)));
        } else {
            self.add(sums, factor, events.end - 1);
            if events.start > first {
                self.add(sums, -factor, events.start - 1);
            }
        }
    }

    fn mean(&self, run: usize) -> &[f64] {
        self.means.values.row(run).to_slice().expect("stored by row")
    }
}

/// A row for each of the clusters that `labels` name.
pub fn cluster_scores(
    regression: &Regression,
    state: &State,
    means: &RiskSetMeans,
    labels: &[f64],
    control: &Control,
) -> Result<Array2<f64>> {
    let Regression { rows, event_times, design, segments, .. } = regression;
    let (passed, mut cells) = (IntegratedMeans::new(regression, state, means), vec![0.0; design.width()]);
    let mut scores = Array2::zeros((count_labels(labels), design.width()));
    for row in (0..rows.count()).filter(|&row| !event_times.span(row).is_empty() && design.width() > 0) {
        control.check_at(row)?;
        let (span, score) =
            (event_times.span(row), scores.row_mut(labels[row] as usize - 1).into_slice().expect("stored by row"));
        rows.write(design, row, &mut cells);
        for (columns, residual) in design.by_degree.iter().zip(regression.row_derivatives(state, row).residuals) {
            add_scaled(&mut score[columns.clone()], residual, &cells[columns.clone()]);
        }
        let mut risk = 0.0;
        for bin in segments.bins_of(&span) {
            let events = segments.events(rows.stratum(row), bin);
            risk = regression.risk(state, row, bin);
            if !events.is_empty() {
                let own = span.start.max(events.start)..span.end.min(events.end);
                passed.add_between(score, risk, state, events.start, own);
            }
        }
        if event_times.is_in_tie(row) {
            let run = passed.places[span.end - 1].0;
            add_scaled(score, -rows.sample.frequency[row] * rows.sample.status[row], &means.at_events[run]);
            add_scaled(score, -risk * state.efron_adjustment[span.end - 1], &means.efron_adjustment[run]);
        }
    }
    Ok(scores)
}
