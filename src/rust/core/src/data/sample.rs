//! The observed rows.

use crate::control::Control;
use crate::data::arrange::{arrange, gather};
use crate::error::{require, Result};
use crate::numeric::random::bootstrap_counts;
use crate::numeric::weighted::Weighted;
use rayon::prelude::*;
use serde::Deserialize;
use std::borrow::Cow;

pub type Column<'a> = Cow<'a, [f64]>;

/// What a covariate's values mean.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Scale {
    Numeric,
    Unordered,
    Ordered,
    /// A factor whose levels are kept apart.
    Stratum,
}

/// Rows as `arrange` leaves them: by rising exit time, with tied times equal.
///
/// Interval-censored rows keep their left end in `entry` and their right end in `exit`.
#[derive(Clone)]
pub struct Sample<'a> {
    pub(crate) exit: Column<'a>,
    pub(crate) entry: Option<Column<'a>>,
    /// 1 for an event, 0 for a row censored on the right.
    pub(crate) status: Column<'a>,
    pub(crate) frequency: Column<'a>,
    /// A factor is held as its level numbers.
    pub(crate) covariates: Vec<Column<'a>>,
    pub(crate) labels: Labels<'a>,
}

/// What else is known of each row, as numbers from 1.
#[derive(Clone, Default)]
pub(crate) struct Labels<'a> {
    /// Under competing risks, the cause of the event, and 0 for none.
    pub causes: Option<Column<'a>>,
    /// Where a unit has several rows.
    pub units: Option<Column<'a>>,
    /// Where variances are robust. The frequencies are then sampling weights.
    pub clusters: Option<Column<'a>>,
}

impl<'a> Labels<'a> {
    fn all(&self) -> impl Iterator<Item = &[f64]> {
        [&self.causes, &self.units, &self.clusters].into_iter().flatten().map(|column| &column[..])
    }

    fn map<'s, 'b>(&'s self, change: impl Fn(&'s [f64]) -> Column<'b>) -> Labels<'b> {
        let each = |column: &'s Option<Column<'a>>| column.as_deref().map(&change);
        Labels { causes: each(&self.causes), units: each(&self.units), clusters: each(&self.clusters) }
    }

    /// The rows that are resampled and held out together.
    pub fn groups(&self) -> Option<&[f64]> {
        self.clusters.as_deref().or(self.units.as_deref())
    }
}

/// The largest of `labels`.
pub(crate) fn count_labels(labels: &[f64]) -> usize {
    labels.iter().fold(0.0, |most: f64, &label| most.max(label)) as usize
}

impl<'a> Sample<'a> {
    pub fn new(
        exit: &'a [f64],
        entry: Option<&'a [f64]>,
        status: &'a [f64],
        frequency: &'a [f64],
        covariates: &[&'a [f64]],
    ) -> Result<Self> {
        let same_length = |column: &&[f64]| column.len() == exit.len();
        let mut columns = [status, frequency].into_iter().chain(entry).chain(covariates.iter().copied());
        require(!exit.is_empty() && columns.all(|column| same_length(&column)), "columns have one length")?;
        require(exit[0] >= 0.0 && exit.is_sorted(), "times rise from 0")?;
        let entered = |entry: &[f64]| entry.iter().zip(exit).all(|(entry, exit)| (0.0..=*exit).contains(entry));
        require(entry.is_none_or(entered), "rows enter before they exit")?;
        require(every(status, |status| status == 0.0 || status == 1.0), "a status is 0 or 1")?;
        require(every(frequency, |weight| weight > 0.0 && weight.is_finite()), "weights are positive")?;
        require(covariates.iter().all(|column| every(column, f64::is_finite)), "covariates are finite")?;
        Ok(Self {
            exit: exit.into(),
            entry: entry.map(Cow::from),
            status: status.into(),
            frequency: frequency.into(),
            covariates: covariates.iter().map(|&column| column.into()).collect(),
            labels: Labels::default(),
        })
    }

    /// With the rows' `causes`, from 0 for none, and their `units` and `clusters`, from 1.
    pub fn labelled(
        self,
        causes: Option<&'a [f64]>,
        units: Option<&'a [f64]>,
        clusters: Option<&'a [f64]>,
    ) -> Result<Self> {
        let checked = |labels: Option<&'a [f64]>, least: f64| {
            let is_label = |label: f64| (least..=self.rows() as f64).contains(&label);
            let fits = labels.is_none_or(|labels| labels.len() == self.rows() && every(labels, is_label));
            require(fits, "each row has its labels").map(|()| labels.map(Cow::from))
        };
        let labels =
            Labels { causes: checked(causes, 0.0)?, units: checked(units, 1.0)?, clusters: checked(clusters, 1.0)? };
        Ok(Self { labels, ..self })
    }

    /// 0 without competing risks.
    pub fn cause_count(&self) -> usize {
        self.labels.causes.as_deref().map_or(0, count_labels)
    }

    /// Each row's status for one cause, which is numbered from 0.
    pub(crate) fn status_of(&self, cause: usize) -> Column<'_> {
        match &self.labels.causes {
            Some(causes) => causes.iter().map(|&own| f64::from(own as usize == cause + 1)).collect(),
            None => self.status[..].into(),
        }
    }

    /// The frequencies in a bootstrap sample of the clusters, or else of the units.
    pub(crate) fn drawn_frequency(&self, seed: u64) -> Vec<f64> {
        let Some(groups) = self.labels.groups() else { return bootstrap_counts(&self.frequency, seed) };
        let mut copies = vec![0.0; count_labels(groups)];
        for (&group, &frequency) in groups.iter().zip(&self.frequency[..]) {
            copies[group as usize - 1] = if self.labels.clusters.is_some() { 1.0 } else { frequency };
        }
        let counts = bootstrap_counts(&copies, seed);
        let drawn =
            |(&group, frequency): (&f64, &f64)| frequency * counts[group as usize - 1] / copies[group as usize - 1];
        groups.iter().zip(&self.frequency[..]).map(drawn).collect()
    }

    /// Each distinct event time, with the weight of its events.
    pub(crate) fn event_times(&self) -> Vec<(f64, f64)> {
        let mut times: Vec<(f64, f64)> = Vec::new();
        for row in (0..self.rows()).filter(|&row| self.status[row] * self.frequency[row] > 0.0) {
            match times.last_mut() {
                Some(last) if last.0 == self.exit[row] => last.1 += self.frequency[row],
                _ => times.push((self.exit[row], self.frequency[row])),
            }
        }
        times
    }

    /// The step to which the event times were rounded, as the usual gap before one. 0 if most events stand alone.
    pub(crate) fn rounding(&self) -> f64 {
        let times = self.event_times();
        let (events, squares) = times.iter().fold((0.0, 0.0), |sums, time| (sums.0 + time.1, sums.1 + time.1 * time.1));
        match times.len() > 1 && squares >= 2.0 * events {
            true => Weighted::new(times.windows(2).map(|pair| (pair[1].0 - pair[0].0, pair[1].1))).quantile(0.5),
            false => 0.0,
        }
    }

    pub fn rows(&self) -> usize {
        self.exit.len()
    }

    pub(crate) fn columns(&self) -> Vec<&[f64]> {
        self.covariates.iter().map(|column| &column[..]).collect()
    }

    pub(crate) fn distribution(&self, column: usize) -> Weighted {
        Weighted::new(self.covariates[column].iter().copied().zip(self.frequency.iter().copied()))
    }

    /// The same rows with other frequencies, of which some may be 0.
    pub(crate) fn reweighted(&self, frequency: Vec<f64>) -> Sample<'_> {
        Sample {
            exit: self.exit[..].into(),
            entry: self.entry.as_deref().map(Cow::from),
            status: self.status[..].into(),
            frequency: frequency.into(),
            covariates: self.columns().into_iter().map(Cow::from).collect(),
            labels: self.labels.map(Cow::from),
        }
    }

    /// A copy of `rows`. It is in order if they are.
    pub(crate) fn select(&self, rows: &[u32]) -> Sample<'static> {
        Sample {
            exit: gather(&self.exit, rows).into(),
            entry: self.entry.as_ref().map(|entry| gather(entry, rows).into()),
            status: gather(&self.status, rows).into(),
            frequency: gather(&self.frequency, rows).into(),
            covariates: self.covariates.iter().map(|column| gather(column, rows).into()).collect(),
            labels: self.labels.map(|labels| gather(labels, rows).into()),
        }
    }

    /// The sample with each row's times multiplied by its factor, and the place of each row in it.
    pub(crate) fn rescaled(&self, factors: &[f64], control: &Control) -> Result<(Sample<'static>, Vec<u32>)> {
        let scale = |times: &[f64]| times.iter().zip(factors).map(|(time, factor)| time * factor).collect::<Vec<_>>();
        self.with_times(&scale(&self.exit), self.entry.as_deref().map(scale).as_deref(), control)
    }

    /// The sample on another time scale, and the place of each row in it.
    pub(crate) fn with_times(
        &self,
        exit: &[f64],
        entry: Option<&[f64]>,
        control: &Control,
    ) -> Result<(Sample<'static>, Vec<u32>)> {
        let keys: Vec<_> = self.columns().into_iter().chain([&self.status[..]]).chain(self.labels.all()).collect();
        let arranged = arrange(exit, entry, &keys, Some(&self.frequency), control)?;
        let sample = Sample {
            exit: arranged.exit.into(),
            entry: arranged.entry.map(Cow::from),
            frequency: arranged.frequency.into(),
            ..self.select(&arranged.source)
        };
        Ok((sample, arranged.place))
    }

    /// The rows by rising entry time; none without entry times.
    pub(crate) fn entry_order(&self) -> Vec<u32> {
        let Some(entry) = &self.entry else { return Vec::new() };
        let mut order: Vec<(u64, u32)> = entry.iter().map(|time| time.to_bits()).zip(0..).collect();
        order.par_sort_unstable();
        order.into_iter().map(|(_, row)| row).collect()
    }
}

/// `Iterator::all` without its early exit, which would keep the loop from being vectorised.
pub(crate) fn every(values: &[f64], holds: impl Fn(f64) -> bool) -> bool {
    values.iter().fold(true, |all, &value| all & holds(value))
}
