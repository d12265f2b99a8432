//! The kernel's rows as clusters, for the variance of the infinitesimal jackknife.

use crate::curve::clusters::{Clusters, Episode, JumpGradient};
use crate::data::sample::{count_labels, Sample};
use crate::model::Estimate;
use std::sync::Arc;

/// For the `estimate` that these kernel `weights` gave.
pub(super) fn clusters(sample: &Sample, labels: &[f64], weights: &[f64], estimate: &Estimate) -> Clusters {
    let steps = &estimate.table.steps;
    let passed = |time: f64| steps.partition_point(|step| step.time <= time) as u32;
    let (mut episodes, mut gradients) = (Vec::new(), Vec::new());
    for cause in 0..estimate.causes.len().max(1) {
        let status = sample.status_of(cause);
        for row in (0..sample.rows()).filter(|&row| weights[row] > 0.0) {
            let own = sample.entry.as_ref().map_or(0, |entry| passed(entry[row]))..passed(sample.exit[row]);
            if !own.is_empty() {
                let (weight, is_last) =
                    (weights[row] * sample.frequency[row], steps[own.end as usize - 1].time == sample.exit[row]);
                let failing = if is_last { weight * status[row] } else { 0.0 };
                let (cluster, cause) = (labels[row] as u32 - 1, cause as u32);
                episodes.push(Episode { cluster, cause, steps: own, weight, failing });
            }
        }
        let gradient = |index: usize| match steps[index] {
            step if step.events > 0.0 => {
                let jump = estimate.causes.get(cause).map_or(step.events / step.at_risk, |jumps| jumps[index]);
                JumpGradient { by_event: step.at_risk.recip(), by_exposure: jump / step.at_risk }
            }
            _ => JumpGradient::default(),
        };
        gradients.push((0..steps.len()).map(gradient).collect());
    }
    Clusters { count: count_labels(labels), episodes, gradients, influence: Arc::default() }
}
