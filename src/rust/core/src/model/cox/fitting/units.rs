//! The distribution of the covariates over units, whichever way their follow-up is cut into rows.

use crate::data::sample::{Column, Sample};
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};

/// Each row's frequency, less that of the censored rows with the same `covariates` that end where it begins.
pub fn unit_weights<'a>(sample: &Sample<'a>, covariates: &[&[f64]]) -> Column<'a> {
    let Some(entry) = sample.entry.as_ref().filter(|_| !covariates.is_empty()) else { return sample.frequency.clone() };
    let key = |row: usize, time: f64| {
        let mut hasher = DefaultHasher::new();
        // Adding 0 makes −0 the same as 0.
        covariates.iter().for_each(|column| hasher.write_u64((column[row] + 0.0).to_bits()));
        (hasher.finish(), time.to_bits())
    };
    let (mut weights, mut ended) = (sample.frequency.to_vec(), HashMap::<_, f64>::new());
    // The rows are in the order of their exits, so a row comes after those that it continues.
    for (row, weight) in weights.iter_mut().enumerate() {
        let (begins, own) = (key(row, entry[row]), *weight);
        if let Some(left) = ended.get_mut(&begins) {
            let continued = own.min(*left);
            (*left, *weight) = (*left - continued, own - continued);
        }
        if sample.status[row] == 0.0 && sample.exit[row].is_finite() {
            *ended.entry((begins.0, sample.exit[row].to_bits())).or_default() += own;
        }
    }
    weights.into()
}
