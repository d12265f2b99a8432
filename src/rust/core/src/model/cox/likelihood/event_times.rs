//! The event times, and the risk set at each.

use super::rows::Rows;
use crate::data::sample::Sample;
use crate::model::cox::design::TimeBins;
use crate::numeric::weighted::Weighted;
use rayon::slice::ParallelSliceMut;
use std::ops::Range;

/// The distinct event times of each stratum, one stratum after the other.
#[derive(Clone, Default)]
pub struct EventTimes {
    pub times: Vec<f64>,
    /// The place of each stratum's first time, and the number of times.
    pub starts: Vec<usize>,
    /// The weight and the number of the events at each time.
    pub weights: Vec<f64>,
    pub copies: Vec<f64>,
    /// The number of events in the tie at each time, which may hold those of other causes, and whether each row is one.
    /// Breslow's rule is Efron's for a tie of one.
    pub ties: Vec<f64>,
    is_in_tie: Vec<bool>,
    spans: Vec<Range<u32>>,
    /// The rows that are ever at risk, by their last time; and those that enter late, by their first.
    pub by_exit: Vec<u32>,
    pub by_entry: Vec<u32>,
}

/// One event time, as time runs backwards.
pub struct RiskSetChange<'a> {
    pub event: usize,
    /// The rows for which this is the last time at risk, and those for which it is the first.
    pub joining: &'a [u32],
    pub leaving: &'a [u32],
    /// This is the first time of its stratum, so that all rows leave.
    pub is_first: bool,
}

impl EventTimes {
    pub fn new(rows: &Rows) -> Self {
        let Sample { exit, entry, status, frequency, .. } = &rows.sample;
        // Ties can leave a row with no time at risk.
        let fails = |row: usize| status[row] > 0.0 && entry.as_ref().is_none_or(|entry| entry[row] < exit[row]);
        let mut by_stratum = vec![Vec::new(); (0..rows.count()).map(|row| rows.stratum(row)).max().unwrap_or(0) + 1];
        for row in (0..rows.count()).filter(|&row| fails(row)) {
            let times: &mut Vec<f64> = &mut by_stratum[rows.stratum(row)];
            if times.last() != Some(&exit[row]) {
                times.push(exit[row]);
            }
        }
        let mut starts = vec![0];
        by_stratum.iter().for_each(|times| starts.push(starts[starts.len() - 1] + times.len()));
        let times = by_stratum.concat();

        let (mut weights, mut copies, mut ends) = (vec![0.0; times.len()], vec![0.0; times.len()], starts.clone());
        let span = |row: usize| {
            let stratum = rows.stratum(row);
            let end = &mut ends[stratum];
            *end += times[*end..starts[stratum + 1]].iter().take_while(|&&time| time <= exit[row]).count();
            if fails(row) {
                weights[*end - 1] += frequency[row];
                copies[*end - 1] += rows.copies[row];
            }
            let missed =
                entry.as_ref().map_or(0, |entry| by_stratum[stratum].partition_point(|&time| time <= entry[row]));
            (starts[stratum] + missed) as u32..*end as u32
        };
        let spans: Vec<Range<u32>> = (0..rows.count()).map(span).collect();
        let mut ties = vec![0.0; times.len()];
        let join_tie = |(row, span): (usize, &Range<u32>)| {
            let last = span.clone().last().map(|last| last as usize);
            let last = last.filter(|&last| rows.may_tie(row) && times[last] == exit[row]);
            last.inspect(|&last| ties[last] += rows.copies[row]).is_some()
        };
        let is_in_tie = spans.iter().enumerate().map(join_tie).collect();
        if rows.is_breslow {
            ties.fill(1.0);
        }
        let mut by_exit: Vec<u32> = (0..rows.count() as u32).filter(|&row| !spans[row as usize].is_empty()).collect();
        let is_late = |&row: &u32| spans[row as usize].start as usize > starts[rows.stratum(row as usize)];
        let mut by_entry: Vec<u32> = by_exit.iter().copied().filter(is_late).collect();
        by_exit.par_sort_by_key(|&row| spans[row as usize].end);
        by_entry.par_sort_by_key(|&row| spans[row as usize].start);
        Self { times, starts, weights, copies, ties, is_in_tie, spans, by_exit, by_entry }
    }

    /// The events of interval-censored rows, which have no risk sets.
    pub fn without_rows(times: Vec<f64>, copies: Vec<f64>, weights: Vec<f64>) -> Self {
        Self { starts: vec![0, times.len()], times, weights, copies, ..Self::default() }
    }

    /// Of all strata together.
    pub fn distribution(&self) -> Weighted {
        Weighted::new(self.times.iter().copied().zip(self.weights.iter().copied()))
    }

    pub fn bins(&self) -> TimeBins {
        TimeBins::new(&self.distribution(), self.copies.iter().sum())
    }

    /// The event times at which a row is at risk. If it fails, it does so at the last.
    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.spans[row].start as usize..self.spans[row].end as usize
    }

    /// Whether the row leaves among the tied events at the last time of its span.
    #[inline(always)]
    pub fn is_in_tie(&self, row: usize) -> bool {
        self.is_in_tie[row]
    }

    /// The rows at risk at one event time. This searches its stratum.
    pub fn risk_set(&self, event: usize) -> impl Iterator<Item = usize> + '_ {
        let end = self.starts[self.starts.partition_point(|&start| start <= event)];
        let first = self.by_exit.partition_point(|&row| self.span(row as usize).end <= event);
        let later = self.by_exit[first..].iter().map(|&row| row as usize);
        later.take_while(move |&row| self.span(row).end <= end).filter(move |&row| self.span(row).start <= event)
    }

    pub fn backwards(&self) -> impl Iterator<Item = RiskSetChange<'_>> {
        let (mut exits, mut entries) = (&self.by_exit[..], &self.by_entry[..]);
        let strata = self.starts.windows(2).rev();
        let events = strata.flat_map(|own| (own[0]..own[1]).rev().map(|event| (event, event == own[0])));
        events.map(move |(event, is_first)| RiskSetChange {
            event,
            joining: take_last(&mut exits, |row| self.span(row).end == event + 1),
            leaving: take_last(&mut entries, |row| self.span(row).start == event),
            is_first,
        })
    }
}

/// Takes from the end of `rows` for as long as `holds`.
fn take_last<'a>(rows: &mut &'a [u32], holds: impl Fn(usize) -> bool) -> &'a [u32] {
    let count = rows.iter().rev().take_while(|&&row| holds(row as usize)).count();
    let (rest, taken) = rows.split_at(rows.len() - count);
    *rows = rest;
    taken
}
