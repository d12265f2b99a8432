//! The actuarial life table, with Greenwood's (1926) standard error.

use crate::data::arrange::not_after;
use crate::data::sample::Sample;
use crate::error::{require, Result};

/// One interval [start, end).
pub struct Row {
    pub entering: f64,
    pub events: f64,
    pub censored: f64,
    /// A censored row counts as at risk for half the interval.
    pub at_risk: f64,
    /// At the interval's end, with Greenwood's standard error.
    pub survival: f64,
    pub error: f64,
}

/// A row for each interval between the rising `breaks`, given survival to the first.
///
/// ```
/// use localsurv_core::{classic::life_table::tabulate, data::sample::Sample};
///
/// let sample = Sample::new(&[1.0, 2.0, 9.0], None, &[1.0, 0.0, 1.0], &[2.0, 4.0, 4.0], &[]).unwrap();
/// assert_eq!(tabulate(&sample, &[0.0, 5.0]).unwrap()[0].survival, 0.75);
/// ```
pub fn tabulate(sample: &Sample, breaks: &[f64]) -> Result<Vec<Row>> {
    require(breaks.is_sorted(), "breaks rise")?;
    let first_row = |time: f64| sample.exit.partition_point(|&exit| !not_after(time, exit));
    let (mut survival, mut greenwood) = (1.0, 0.0);
    let row = |ends: &[f64]| {
        let rows = first_row(ends[0])..first_row(ends[1]);
        let with_status = |status: f64| {
            rows.clone().filter(|&row| sample.status[row] == status).fold(0.0, |sum, row| sum + sample.frequency[row])
        };
        let (events, censored) = (with_status(1.0), with_status(0.0));
        let later = sample.frequency[rows.end..].iter().fold(0.0, |sum, frequency| sum + frequency);
        let survivors = later + censored / 2.0;
        let at_risk = survivors + events;
        if events > 0.0 {
            survival *= survivors / at_risk;
            greenwood += events / (at_risk * survivors);
        }
        let error = if survival > 0.0 { survival * f64::sqrt(greenwood) } else { 0.0 };
        Row { entering: later + censored + events, events, censored, at_risk, survival, error }
    };
    Ok(breaks.windows(2).map(row).collect())
}
