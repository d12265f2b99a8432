//! When units with a like value of each covariate were under observation.
//!
//! A regression has an answer for any unit at any time of its baseline. Where no unit of the same fifth of a covariate
//! was followed, or none of the same level, that answer rests on the model alone.

use crate::curve::support::{Support, SLIGHT};
use crate::data::sample::{count_labels, Sample};
use crate::error::{require, Result};
use crate::model::cox::stored::StoredFollowUp;
use crate::numeric::weighted::Weighted;
use ndarray::{Array2, ArrayView2};

/// A group with less than this share of the weight, or with fewer units, is not judged: it would run out by chance.
const MIN_SHARE: f64 = 0.05;
const MIN_UNITS: f64 = 10.0;
const MAX_SORTED_ROWS: usize = 5000;

/// The follow-up in each group of one covariate: its fifths, or its levels.
#[derive(Clone)]
pub struct CovariateFollowUp<'a> {
    /// None for a factor.
    edges: &'a [f64],
    /// For each group, its first entry, its last exit, and its rate of events.
    spans: ArrayView2<'a, f64>,
}

/// A value that many rows share is on several edges at once, and so has a group to itself.
fn group(edges: &[f64], value: f64) -> usize {
    let above = edges.iter().filter(|&&edge| edge < value).count();
    let reached = edges.iter().filter(|&&edge| edge <= value).count();
    match edges.is_empty() {
        true => value as usize,
        false => above + reached - usize::from(reached == above + 1),
    }
}

impl<'a> CovariateFollowUp<'a> {
    pub fn store(sample: &Sample, is_interval: bool, values: &[f64], is_factor: bool) -> StoredFollowUp<'static> {
        let known = || (0..values.len()).filter(|&row| !values[row].is_nan());
        let some = Weighted::new(
            known().step_by(values.len() / MAX_SORTED_ROWS + 1).map(|row| (values[row], sample.frequency[row])),
        );
        let edges: Vec<f64> =
            if is_factor { Vec::new() } else { [0.2, 0.4, 0.6, 0.8].map(|share| some.quantile(share)).to_vec() };
        let count = if is_factor { count_labels(values) + 1 } else { 2 * edges.len() + 1 };
        let (mut spans, mut sums) = (vec![[f64::INFINITY, 0.0, 0.0]; count], vec![[0.0; 2]; count]);
        for row in known() {
            let (own, weight) = (group(&edges, values[row]), sample.frequency[row]);
            let entry = sample.entry.as_ref().map_or(0.0, |entry| entry[row]);
            let exit = if sample.exit[row].is_finite() { sample.exit[row] } else { entry };
            let entry = if is_interval { 0.0 } else { entry };
            spans[own] =
                [spans[own][0].min(entry), spans[own][1].max(exit), spans[own][2] + weight * sample.status[row]];
            sums[own] = [sums[own][0] + weight, sums[own][1] + weight * (exit - entry)];
        }
        let least = MIN_UNITS.max(MIN_SHARE * sample.frequency.iter().sum::<f64>());
        for (span, [units, exposure]) in spans.iter_mut().zip(sums) {
            let is_judged = units >= least && exposure > 0.0;
            *span = if is_judged { [span[0], span[1], span[2] / exposure] } else { [0.0, f64::INFINITY, 0.0] };
        }
        StoredFollowUp { edges: edges.into(), spans: Array2::from(spans).into() }
    }

    pub fn load(stored: &'a StoredFollowUp) -> Result<Self> {
        let (edges, spans) = (&stored.edges, stored.spans.view());
        require(spans.ncols() == 3, "each group has its follow-up").map(|()| Self { edges, spans })
    }

    /// What is left of `support` for a unit with this `value` that is alive at `start`.
    pub fn narrow(&self, support: Support, value: f64, start: f64) -> Support {
        let own = group(self.edges, value);
        if value.is_nan() || own >= self.spans.nrows() {
            return support;
        }
        let [first, last, rate] = std::array::from_fn(|column| self.spans[[own, column]]);
        let from = if (first - start) * rate > SLIGHT { support.from.max(first) } else { support.from };
        Support { from, until: support.until.min(last), ..support }
    }
}
