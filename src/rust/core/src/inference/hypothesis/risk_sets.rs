//! The groups' risk sets within a stratum.

use super::{Stratum, Test};
use ndarray::Array1;

/// One distinct exit or entry time. Each vector has a weight for each group.
pub struct RiskSet {
    pub time: f64,
    pub at_risk: Array1<f64>,
    /// Those of the test's cause, and those of the competing ones.
    pub events: Array1<f64>,
    pub competing: Array1<f64>,
}

/// A row that enters or leaves.
struct Change {
    time: f64,
    row: usize,
    group: usize,
    is_entry: bool,
}

pub fn risk_sets(test: &Test, stratum: &Stratum) -> Vec<RiskSet> {
    let (sample, none) = (test.sample, Array1::<f64>::zeros(test.groups()));
    let (mut changes, mut at_risk, mut rows_at_risk) = (Vec::new(), none.clone(), vec![0_usize; none.len()]);
    for (&row, &group) in stratum.rows.iter().zip(&stratum.groups) {
        match sample.entry.as_ref().map(|entry| entry[row]) {
            Some(entry) if entry == sample.exit[row] => continue,
            Some(time) => changes.push(Change { time, row, group, is_entry: true }),
            None => {
                at_risk[group] += sample.frequency[row];
                rows_at_risk[group] += 1;
            }
        }
        changes.push(Change { time: sample.exit[row], row, group, is_entry: false });
    }
    changes.sort_by(|left, right| left.time.total_cmp(&right.time));
    let causes = sample.labels.causes.as_deref().zip(test.cause);
    let risk_set = |tie: &[Change]| {
        let mut own =
            RiskSet { time: tie[0].time, at_risk: at_risk.clone(), events: none.clone(), competing: none.clone() };
        for &Change { row, group, is_entry, .. } in tie {
            let weight = sample.frequency[row];
            if is_entry {
                (at_risk[group], rows_at_risk[group]) = (at_risk[group] + weight, rows_at_risk[group] + 1);
                continue;
            }
            // Weights that are not whole would leave their rounding at risk.
            rows_at_risk[group] -= 1;
            at_risk[group] = if rows_at_risk[group] > 0 { at_risk[group] - weight } else { 0.0 };
            let is_competing = causes.is_some_and(|(causes, cause)| causes[row] as usize != cause + 1);
            (if is_competing { &mut own.competing } else { &mut own.events })[group] += weight * sample.status[row];
        }
        own
    };
    changes.chunk_by(|left, right| left.time == right.time).map(risk_set).collect()
}
