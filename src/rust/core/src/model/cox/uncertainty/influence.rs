//! What each row adds to the score of the ordinary columns, and so to their coefficients.

use super::posterior::HazardPosterior;
use crate::control::Control;
use crate::error::{require, Result};
use crate::model::cox::likelihood::{
    cluster_scores, means_at_each_event, EventTimes, PartialLikelihood, Regression, Rows,
};
use crate::numeric::linalg::{add_scaled, product};
use ndarray::{s, Array2, ArrayView1, Axis};
use std::sync::Arc;

/// For one unit of each row's weight, and for each ordinary column as the model has scaled it.
pub struct RowScores {
    pub scores: Array2<f64>,
    /// The scores of all columns times the inverse of the information.
    pub influences: Array2<f64>,
}

/// Score residuals Σ over time of (x − x̄)·(dN − exp(η)·dΛ₀), or Schoenfeld's (1982) x − x̄ at a row's event, which is
/// 0 if it has none. They are of the first cause, and each row must be its own cluster.
pub fn row_scores(
    rows: &Rows,
    posterior: &HazardPosterior,
    is_schoenfeld: bool,
    control: &Control,
) -> Result<RowScores> {
    let labels = rows.sample.labels.clusters.as_deref().unwrap_or_default();
    require(labels.iter().copied().eq((1..=rows.count()).map(|row| row as f64)), "each row is its own cluster")?;
    let rows = &rows.of_cause(0);
    let (hazard, event_times) = (&posterior.hazard, EventTimes::new(rows));
    let (design, likelihood) = (hazard.design.clone(), Arc::new(PartialLikelihood));
    let regression = Regression::new(rows, &event_times, design, &hazard.time_bins, likelihood);
    let state = regression.state(&hazard.coefficients, control)?;
    let means = means_at_each_event(&regression, &state, control)?;
    let scores = if is_schoenfeld {
        let mut scores = Array2::zeros((rows.count(), hazard.design.width()));
        for row in (0..rows.count()).filter(|&row| rows.sample.status[row] > 0.0) {
            let Some(event) = event_times.span(row).last() else { continue };
            let cells = scores.row_mut(row).into_slice().expect("stored by row");
            rows.write(&hazard.design, row, cells);
            hazard.design.apply_basis(&regression.time_bins.basis[regression.segments.bin(event)], cells);
            add_scaled(cells, -1.0, &means.at_events[event]);
        }
        scores
    } else {
        let weights = ArrayView1::from(&rows.sample.frequency[..]).insert_axis(Axis(1));
        cluster_scores(&regression, &state, &means, labels, control)? / weights
    };
    let ordinary = s![.., ..hazard.design.codings.centres.len()];
    let influences = product(scores.view(), posterior.inverse_information().slice(ordinary));
    Ok(RowScores { scores: scores.slice(ordinary).to_owned(), influences })
}
