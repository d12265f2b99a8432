//! The leave-one-out likelihood of a local piecewise-exponential model.

use super::search::Grids;
use crate::control::Control;
use crate::data::sample::{count_labels, Sample, Scale};
use crate::data::subsample::{subsample, Subsample};
use crate::error::Result;
use crate::model::kernel::block::{cluster, Block, Window, CHUNK_ROWS};
use crate::model::kernel::weights::Kernel;
use crate::model::kernel::weights::WeightedRows;
use crate::model::pilot::outcomes::{self, Outcome, BINS};
use crate::numeric::lanes::{Lanes, MAX_WIDTH};
use ndarray::Array2;
use pulp::{Simd, WithSimd};
use std::collections::HashMap;

/// The criterion costs the square of its rows, so a larger sample is thinned to this many.
const MAX_ROWS: usize = 4000;
/// Events, and as much exposure, added to each bin to keep ln 0 away. A whole event would flatten the criterion.
const PSEUDO_EVENTS: f64 = 0.01;
/// What a row with an empty window loses against the pooled hazard: much, but one outlier must not decide alone.
const EMPTY_WINDOW_LOSS: f64 = 5.0;
/// However far out a row lies, it counts this much, so that a small distant group can still keep a covariate on.
const MIN_IMPORTANCE: f64 = 0.05;
/// Copies of a row are different units if chance alone would give it this many.
const COPIES_BY_CHANCE: f64 = 0.25;

pub struct CrossValidation {
    kernel: Kernel,
    sample: Sample<'static>,
    /// The rows' covariates, as points.
    points: Array2<f64>,
    outcomes: Vec<Outcome>,
    /// The rows' events in each bin, and then their exposures, times their frequencies.
    totals: Vec<Vec<f64>>,
    /// The share of each row's frequency that stays in when the row is held out.
    staying: Vec<f64>,
    /// The rows with one number are held out together.
    groups: Vec<f64>,
    group_count: usize,
    /// How much each row's prediction counts.
    importance: Vec<f64>,
    /// The share of the whole sample's events that these rows hold.
    pub fraction: f64,
}

impl CrossValidation {
    pub fn new(model: WeightedRows, control: &Control) -> Result<(Self, Grids)> {
        let (kernel, whole) = (model.kernel, model.sample);
        let chosen = subsample(whole, most_rows(whole));
        let (outcomes, _) = outcomes::of(model, &chosen, control)?;
        let Subsample { sample, rows, fraction } = chosen;
        let total = |term: usize| {
            let of_row = |outcome: &Outcome| [outcome.events, outcome.exposure].as_flattened()[term];
            outcomes.iter().zip(&sample.frequency[..]).map(|(outcome, frequency)| of_row(outcome) * frequency).collect()
        };
        let totals = (0..2 * BINS).map(total).collect();
        let (groups, staying) = match sample.labels.groups() {
            Some(groups) => (groups.to_vec(), vec![0.0; rows.len()]),
            None => ((1..=rows.len()).map(|row| row as f64).collect(), staying(&whole.select(&rows))),
        };
        let importance = importance(&sample, kernel);
        let grids = Grids::new(kernel, &sample, sample.frequency.iter().sum());
        let points = Array2::from_shape_fn((sample.rows(), sample.covariates.len()), |(row, column)| {
            sample.covariates[column][row]
        });
        let (kernel, group_count) = (kernel.clone(), count_labels(&groups));
        let all = Self { kernel, sample, points, outcomes, totals, staying, groups, group_count, importance, fraction };
        Ok((all, grids))
    }

    /// Lets all rows count alike, so that criteria on different scales of a covariate can be compared.
    pub fn count_evenly(&mut self) {
        self.importance = self.sample.frequency.to_vec();
    }

    pub fn log_likelihood(&self, bandwidths: &[f64], control: &Control) -> Result<f64> {
        let kernel = &self.kernel.with_bandwidths(bandwidths)?;
        let mut rows: Vec<usize> = (0..self.sample.rows()).collect();
        cluster(kernel, self.points.view(), &mut rows);
        let batches: Vec<&[usize]> = rows.chunks(MAX_WIDTH).collect();
        let sums = control.map_unplanned(batches.len(), |batch| {
            control.arch.dispatch(HeldOut { criterion: self, kernel, rows: batches[batch], control })
        })?;
        Ok(sums.iter().sum())
    }

    /// The kernel-weighted sums of the other rows' outcomes, for each of the rows `held`.
    #[inline(always)]
    fn neighbours<S: Simd>(
        &self,
        simd: S,
        kernel: &Kernel,
        held: &[usize],
        control: &Control,
    ) -> Result<Vec<Option<Outcome>>> {
        let columns = self.sample.columns();
        let block = Block::new(simd, kernel, &columns, self.points.view(), held);
        let own_rows = Lanes::load(simd, &held.iter().map(|&row| self.groups[row]).collect::<Vec<_>>());
        let mut is_held = vec![false; self.group_count + 1];
        held.iter().for_each(|&row| is_held[self.groups[row] as usize] = true);
        let (zero, lowest) = (own_rows.filled(0.0), own_rows.filled(kernel.lowest_score()));
        let Window { rows, peak } = block.window(
            self.sample.rows(),
            0.0,
            #[inline(always)]
            |row, score| {
                if self.staying[row] == 0.0 {
                    own_rows.equals(self.groups[row]).select(lowest, score)
                } else {
                    score
                }
            },
            control,
        )?;

        let (mut events, mut exposure, mut scratch) = ([zero; BINS], [zero; BINS], [zero; CHUNK_ROWS]);
        let scaling = kernel.scaling(peak);
        for chunk in rows.chunks(CHUNK_ROWS) {
            let weights = block.weigh(chunk, scaling, &mut scratch);
            for (weight, row) in weights.iter_mut().zip(chunk.iter().map(|&row| row as usize)) {
                if is_held[self.groups[row] as usize] {
                    let own = if self.staying[row] > 0.0 { *weight * self.staying[row] } else { zero };
                    *weight = own_rows.equals(self.groups[row]).select(own, *weight);
                }
            }
            for (sum, totals) in events.iter_mut().chain(&mut exposure).zip(&self.totals) {
                // Rows come in order of time, so a chunk has nothing in most bins.
                if chunk.iter().any(|&row| totals[row as usize] != 0.0) {
                    let mut added = *sum;
                    for (weight, &row) in weights.iter().zip(chunk) {
                        added = weight.mul_add(zero.filled(totals[row as usize]), added);
                    }
                    *sum = added;
                }
            }
        }

        let (events, exposure, peak) = (events.map(Lanes::to_array), exposure.map(Lanes::to_array), peak.to_array());
        let of_lane =
            |lane: usize| Outcome { events: events.map(|bin| bin[lane]), exposure: exposure.map(|bin| bin[lane]) };
        Ok((0..held.len()).map(|lane| (peak[lane] > kernel.lowest_score()).then(|| of_lane(lane))).collect())
    }
}

/// The search costs the square of its covariates too, so it gets fewer rows if they are many.
fn most_rows(sample: &Sample) -> usize {
    match sample.covariates.len() {
        count @ 13.. => (30_000 / count).max(1000),
        6.. if sample.rows() >= 10_000 => 2500,
        _ => MAX_ROWS,
    }
}

/// The Poisson log-likelihood Σ over bins of events·ln r − exposure·r, with r the rate of the `neighbours`.
fn log_likelihood(outcome: &Outcome, neighbours: Option<Outcome>) -> f64 {
    let Outcome { events, exposure } = neighbours.unwrap_or_default();
    let of_bin = |bin: usize| {
        let rate = (events[bin] + PSEUDO_EVENTS) / (exposure[bin] + PSEUDO_EVENTS);
        outcome.events[bin] * rate.ln() - outcome.exposure[bin] * rate
    };
    (0..BINS).map(of_bin).sum::<f64>() - if neighbours.is_none() { EMPTY_WINDOW_LOSS } else { 0.0 }
}

/// Each row's frequency, lowered if it lies outside the middle 80% of a covariate.
///
/// The lonely rows of a long tail would otherwise ask for a bandwidth that is far too wide for all the rest.
fn importance(sample: &Sample, kernel: &Kernel) -> Vec<f64> {
    let mut farthest = vec![1.0_f64; sample.rows()];
    for column in (0..kernel.scales.len()).filter(|&column| kernel.scales[column] == Scale::Numeric) {
        let values = sample.distribution(column);
        let (low, high) = (values.quantile(0.1), values.quantile(0.9));
        if high - low > 1e-9 * values.range() {
            for (farthest, value) in farthest.iter_mut().zip(&sample.covariates[column][..]) {
                *farthest = farthest.max(((value - low) + (value - high)).abs() / (high - low));
            }
        }
    }
    let lowered = |(farthest, frequency): (&f64, &f64)| frequency * farthest.powi(-2).max(MIN_IMPORTANCE);
    farthest.iter().zip(&sample.frequency[..]).map(lowered).collect()
}

/// Copies of a row are held out together: in a bootstrap sample they would predict each other, and drive the
/// bandwidth to 0. In coarsely rounded data they are different units, and only one is held out.
fn staying(sample: &Sample) -> Vec<f64> {
    let alike = |columns: Vec<&[f64]>| {
        let key = |row: usize| columns.iter().map(|column| (column[row] + 0.0).to_bits()).collect::<Vec<_>>();
        let mut totals = HashMap::new();
        (0..sample.rows()).for_each(|row| *totals.entry(key(row)).or_insert(0.0) += sample.frequency[row]);
        (0..sample.rows()).map(|row| totals[&key(row)] - sample.frequency[row]).collect::<Vec<f64>>()
    };
    let same_covariates = alike(sample.columns());
    let same_outcome =
        alike([&sample.exit[..], &sample.status[..]].into_iter().chain(sample.entry.as_deref()).collect());
    let total: f64 = sample.frequency.iter().sum();
    let share = |(row, &frequency): (usize, &f64)| {
        let by_chance = same_covariates[row] * same_outcome[row] / (total - frequency);
        if by_chance >= COPIES_BY_CHANCE {
            (1.0 - 1.0 / frequency).max(0.0)
        } else {
            0.0
        }
    };
    sample.frequency.iter().enumerate().map(share).collect()
}

/// The rows that one thread holds out at a time.
struct HeldOut<'a> {
    criterion: &'a CrossValidation,
    kernel: &'a Kernel,
    rows: &'a [usize],
    control: &'a Control,
}

impl WithSimd for HeldOut<'_> {
    type Output = Result<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { criterion, kernel, rows, control } = self;
        let mut sum = 0.0;
        for held in rows.chunks(Lanes::<S>::WIDTH) {
            for (&row, neighbours) in held.iter().zip(criterion.neighbours(simd, kernel, held, control)?) {
                sum += criterion.importance[row] * log_likelihood(&criterion.outcomes[row], neighbours);
            }
        }
        Ok(sum)
    }
}
