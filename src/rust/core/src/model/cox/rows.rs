//! The rows of a fit, and the event times at which each is at risk.

use super::coding::{BendForms, Coding, Scale};
use super::design::{Codings, Design};
use crate::control::Control;
use crate::data::sample::{every, Sample};
use crate::error::{require, Result};
use crate::numeric::weighted::Weighted;
use crate::record::Record;
use ndarray::ArrayView2;
use rayon::slice::ParallelSliceMut;
use std::ops::Range;
use std::sync::Arc;

/// Rows are summed in at most this many stripes, whose number does not depend on that of the threads.
const MOST_STRIPES: usize = 16;
const LEAST_STRIPE_ROWS: usize = 512;
/// The stripes' matrices together hold about this many numbers at most.
const STRIPE_NUMBERS: usize = 1 << 24;
/// More codes than this are kept to seven digits, in half the memory. So many rows' errors have about four.
const MOST_FULL_CODES: usize = 50_000_000;

/// `Coding::code` of one covariate's values.
enum Codes {
    Full(Vec<f64>),
    Rounded(Vec<f32>),
}

pub struct Rows<'a> {
    pub sample: Sample<'a>,
    /// How many tied events Efron's rule sees in each row.
    pub copies: &'a [f64],
    /// From 1. Empty if there is one stratum.
    strata: &'a [f64],
    /// Empty if there is none.
    offsets: &'a [f64],
    pub mean_offset: f64,
    ordinary: ArrayView2<'a, f64>,
    /// For each flexible covariate.
    codes: Arc<[Codes]>,
}

impl<'a> Rows<'a> {
    /// The rows, whose flexible covariates have these `codings`.
    pub fn read(request: &'a Record, codings: &Codings, control: &Control) -> Result<Self> {
        let sample = Sample::read(request.record("sample")?)?;
        let (copies, ordinary, flexible) =
            (request.numbers("copies")?, request.matrix("ordinary")?, request.columns("flexible")?);
        let or_none = |name| request.optional(name, Record::numbers).map(Option::unwrap_or_default);
        let (strata, offsets) = (or_none("strata")?, or_none("offsets")?);
        let mut columns =
            flexible.iter().chain([&copies]).chain([&strata, &offsets].into_iter().filter(|column| !column.is_empty()));
        let is_whole = columns.all(|column| column.len() == sample.rows())
            && ordinary.dim() == (sample.rows(), codings.centres.len());
        require(is_whole && flexible.len() == codings.flexible.len(), "columns have one length")?;
        require(
            ordinary.iter().all(|value| value.is_finite()) && every(offsets, f64::is_finite),
            "covariates are finite",
        )?;
        let code = |covariate: usize| {
            let codes = flexible[covariate].iter().map(|&value| codings.flexible[covariate].code(value));
            Ok(match flexible.len() * sample.rows() <= MOST_FULL_CODES {
                true => Codes::Full(codes.collect()),
                false => Codes::Rounded(codes.map(|code| code as f32).collect()),
            })
        };
        let codes = control.map_unplanned(flexible.len(), code)?.into();
        let mean_offset = weighted_mean(offsets.iter(), &sample.frequency);
        Ok(Self { sample, copies, strata, offsets, mean_offset, ordinary, codes })
    }

    /// The same rows, in which only one cause counts as an event.
    pub fn of_cause(&self, cause: usize) -> Rows<'_> {
        Rows { sample: Sample { status: self.sample.status_of(cause), ..self.sample.clone() }, ..self.view() }
    }

    pub fn view(&self) -> Rows<'_> {
        Rows { sample: self.sample.clone(), codes: self.codes.clone(), ordinary: self.ordinary.view(), ..*self }
    }

    pub fn count(&self) -> usize {
        self.sample.rows()
    }

    #[inline(always)]
    pub fn stratum(&self, row: usize) -> usize {
        self.strata.get(row).map_or(0, |&stratum| stratum as usize - 1)
    }

    #[inline(always)]
    pub fn offset(&self, row: usize) -> f64 {
        self.offsets.get(row).map_or(0.0, |offset| offset - self.mean_offset)
    }

    #[inline(always)]
    pub fn code(&self, covariate: usize, row: usize) -> f64 {
        match &self.codes[covariate] {
            Codes::Full(codes) => codes[row],
            Codes::Rounded(codes) => codes[row].into(),
        }
    }

    #[inline(always)]
    pub fn write(&self, design: &Design, row: usize, cells: &mut [f64]) {
        design.write_row(|covariate| self.code(covariate, row), |column| self.ordinary[[row, column]], cells);
    }

    /// The stripes of the rows, if each is to give a square matrix of this `width`.
    pub fn stripes(&self, width: usize) -> Vec<Range<usize>> {
        let room = (STRIPE_NUMBERS / (width * width + 1)).clamp(2, MOST_STRIPES);
        let (rows, stripes) = (self.count(), (self.count() / LEAST_STRIPE_ROWS).clamp(1, room));
        (0..stripes).map(|stripe| rows * stripe / stripes..rows * (stripe + 1) / stripes).collect()
    }

    /// `work` on each of those stripes, in their order.
    pub fn by_stripe<T: Send>(
        &self,
        width: usize,
        control: &Control,
        work: impl Fn(Range<usize>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let stripes = self.stripes(width);
        control.map_unplanned(stripes.len(), |stripe| work(stripes[stripe].clone()))
    }
}

fn weighted_mean<'a>(values: impl Iterator<Item = &'a f64>, weights: &[f64]) -> f64 {
    let total: f64 = weights.iter().sum();
    values.zip(weights).map(|(value, weight)| value * (weight / total)).sum()
}

/// How the covariates of the rows in `request` are to become columns.
pub fn learn_codings(request: &Record, scale: Scale, control: &Control) -> Result<(Codings, Vec<BendForms>)> {
    let (weights, ordinary) = (request.record("sample")?.numbers("frequency")?, request.matrix("ordinary")?);
    let (flexible, levels) = (request.columns("flexible")?, request.numbers("levels")?);
    require(levels.len() == flexible.len(), "each covariate has its levels")?;
    let coding = |covariate: usize| Ok(Coding::new(flexible[covariate], weights, levels[covariate] as usize, scale));
    let (flexible, forms) = control.map_unplanned(flexible.len(), coding)?.into_iter().unzip();
    let scaling = control.map_unplanned(ordinary.ncols(), |column| {
        let column = ordinary.column(column);
        if column.iter().all(|&value| value == column[0]) {
            return Ok((column[0], 1.0));
        }
        let centre = weighted_mean(column.iter(), weights);
        Ok((centre, column.fold(0.0, |most: f64, value| most.max((value - centre).abs()))))
    })?;
    let (centres, scales) = scaling.into_iter().unzip();
    Ok((Codings { flexible, centres, scales }, forms))
}

/// The distinct event times of each stratum, one stratum after the other.
#[derive(Clone)]
pub struct Timeline {
    pub times: Vec<f64>,
    /// The place of each stratum's first time, and the number of times.
    pub starts: Vec<usize>,
    /// The weight and the number of the events at each time.
    pub weights: Vec<f64>,
    pub copies: Vec<f64>,
    spans: Vec<Range<u32>>,
    /// The rows that are ever at risk, by their last time; and those that enter late, by their first.
    by_exit: Vec<u32>,
    by_entry: Vec<u32>,
}

/// One event time, as time runs backwards.
pub struct Moment<'a> {
    pub event: usize,
    /// The rows for which this is the last time at risk, and those for which it is the first.
    pub joining: &'a [u32],
    pub leaving: &'a [u32],
    /// This is the first time of its stratum, so that all rows leave.
    pub is_first: bool,
}

impl Timeline {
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
        let mut by_exit: Vec<u32> = (0..rows.count() as u32).filter(|&row| !spans[row as usize].is_empty()).collect();
        let is_late = |&row: &u32| spans[row as usize].start as usize > starts[rows.stratum(row as usize)];
        let mut by_entry: Vec<u32> = by_exit.iter().copied().filter(is_late).collect();
        by_exit.par_sort_by_key(|&row| spans[row as usize].end);
        by_entry.par_sort_by_key(|&row| spans[row as usize].start);
        Self { times, starts, weights, copies, spans, by_exit, by_entry }
    }

    /// The events of interval-censored rows, which have no risk sets.
    pub fn without_rows(times: Vec<f64>, copies: Vec<f64>, weights: Vec<f64>) -> Self {
        let starts = vec![0, times.len()];
        Self { times, starts, weights, copies, spans: Vec::new(), by_exit: Vec::new(), by_entry: Vec::new() }
    }

    /// Of all strata together.
    pub fn event_times(&self) -> Weighted {
        Weighted::new(self.times.iter().copied().zip(self.weights.iter().copied()))
    }

    /// The event times at which a row is at risk. If it fails, it does so at the last.
    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.spans[row].start as usize..self.spans[row].end as usize
    }

    pub fn backwards(&self) -> impl Iterator<Item = Moment<'_>> {
        let (mut exits, mut entries) = (&self.by_exit[..], &self.by_entry[..]);
        let events = self
            .starts
            .windows(2)
            .rev()
            .flat_map(|stratum| (stratum[0]..stratum[1]).rev().map(|event| (event, event == stratum[0])));
        events.map(move |(event, is_first)| Moment {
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
