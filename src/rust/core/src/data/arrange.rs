//! Puts rows in one order that does not depend on the order in which they came.

use crate::control::Control;
use crate::error::{require, Result};
use rayon::prelude::*;
use std::cmp::Ordering;

/// Neighbouring times tie when their gap is at most this share of the larger.
pub const TIE_TOLERANCE: f64 = 1.5e-8;

/// Whether `time` is before `limit` or ties with it.
#[inline]
pub fn not_after(time: f64, limit: f64) -> bool {
    time * (1.0 - TIE_TOLERANCE) <= limit
}

/// The nearest times on either side that do not tie with `time`.
pub fn just_before(time: f64) -> f64 {
    time * (1.0 - 2.0 * TIE_TOLERANCE)
}

pub fn just_after(time: f64) -> f64 {
    time * (1.0 + 2.0 * TIE_TOLERANCE)
}

/// The distinct rows, by rising exit time.
pub struct Arrangement {
    /// For each distinct row, an input row that equals it.
    pub source: Vec<u32>,
    /// For each input row, its place among the distinct rows.
    pub place: Vec<u32>,
    pub exit: Vec<f64>,
    pub entry: Option<Vec<f64>>,
    pub frequency: Vec<f64>,
}

/// Ties close times, sorts, and merges rows that agree in their times and in every one of `keys`.
///
/// Merging is what makes a frequency weight and as many copies the same thing everywhere after this.
///
/// ```
/// use localsurv_core::{control::Control, data::arrange::arrange};
///
/// let rows = arrange(&[5.0, 2.0, 5.0], None, &[&[1.0, 0.0, 1.0]], None, &Control::default()).unwrap();
/// assert_eq!((rows.exit, rows.frequency), (vec![2.0, 5.0], vec![1.0, 2.0]));
/// ```
pub fn arrange(
    exit: &[f64],
    entry: Option<&[f64]>,
    keys: &[&[f64]],
    frequency: Option<&[f64]>,
    control: &Control,
) -> Result<Arrangement> {
    let rows = exit.len();
    require(rows < i32::MAX as usize / 2, "there are at most a billion rows")?;
    require(keys.iter().chain(&entry).chain(&frequency).all(|key| key.len() == rows), "columns have one length")?;

    let mut times = tied_times(exit.iter().chain(entry.into_iter().flatten()));
    control.check()?;
    let entry = entry.map(|_| {
        let mut tied = vec![0.0; rows];
        for &(time, row) in times.iter().filter(|(_, row)| *row as usize >= rows) {
            tied[row as usize - rows] = time;
        }
        times.retain(|(_, row)| (*row as usize) < rows);
        tied
    });

    let keys: Vec<&[f64]> = entry.as_deref().into_iter().chain(keys.iter().copied()).collect();
    let compare = |left: u32, right: u32| {
        let mut orders = keys.iter().map(|key| (key[left as usize] + 0.0).total_cmp(&(key[right as usize] + 0.0)));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    };
    let weight = |row: u32| frequency.map_or(1.0, |frequency| frequency[row as usize]);
    times.par_chunk_by_mut(|left, right| left.0 == right.0).try_for_each(|tie| {
        tie.sort_unstable_by(|left, right| {
            compare(left.1, right.1).then_with(|| weight(left.1).total_cmp(&weight(right.1)))
        });
        control.check()
    })?;

    let mut arranged = Arrangement {
        source: Vec::with_capacity(rows),
        place: vec![0; rows],
        exit: Vec::with_capacity(rows),
        entry: None,
        frequency: Vec::with_capacity(rows),
    };
    for copies in times.chunk_by(|left, right| left.0 == right.0 && compare(left.1, right.1).is_eq()) {
        control.check_at(arranged.source.len())?;
        for &(_, row) in copies {
            arranged.place[row as usize] = arranged.source.len() as u32;
        }
        arranged.source.push(copies[0].1);
        arranged.exit.push(copies[0].0);
        arranged.frequency.push(copies.iter().map(|copy| weight(copy.1)).sum());
    }
    arranged.entry = entry.map(|entry| gather(&entry, &arranged.source));
    Ok(arranged)
}

/// The times with their indices, sorted, each replaced by the first of those that it ties with.
fn tied_times<'a>(times: impl Iterator<Item = &'a f64>) -> Vec<(f64, u32)> {
    // Adding 0 turns −0 into 0, after which the bits of a time that is not negative sort as it does.
    let mut times: Vec<(f64, u32)> = times.map(|time| time + 0.0).zip(0..).collect();
    times.par_sort_unstable_by_key(|(time, _)| time.to_bits());
    let (mut previous, mut first) = (f64::NEG_INFINITY, 0.0);
    for (time, _) in &mut times {
        if !not_after(*time, previous) {
            first = *time;
        }
        previous = std::mem::replace(time, first);
    }
    times
}

pub fn gather(values: &[f64], rows: &[u32]) -> Vec<f64> {
    rows.iter().map(|&row| values[row as usize]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn close_times_tie_and_equal_rows_merge() {
        let exit = [2.0, 0.1 + 0.2, 0.3, 0.3, f64::INFINITY];
        let entry = [0.1 + 0.2, 0.0, 0.0, 0.0, 1.0];
        let status = [1.0, 1.0, 0.0, 1.0, 0.0];
        let arranged = arrange(&exit, Some(&entry), &[&status], None, &Control::default()).unwrap();
        assert_eq!(arranged.exit, [0.3, 0.3, 2.0, f64::INFINITY]);
        assert_eq!(arranged.entry.unwrap(), [0.0, 0.0, 0.3, 1.0]);
        assert_eq!(arranged.frequency, [1.0, 2.0, 1.0, 1.0]);
        assert_eq!(arranged.place, [2, 1, 0, 1, 3]);
    }
}
