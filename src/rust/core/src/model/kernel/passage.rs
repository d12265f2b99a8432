//! The sweep for rows that enter late, belong to one unit, or fail by several causes.
//!
//! Rows leave the risk set here too, and that subtraction can lose digits. A point at which it may have, or whose
//! support is in doubt, is left open for the risk table.

use crate::control::Control;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::risk_table::Step;
use crate::curve::support::{Support, SLIGHT};
use crate::data::arrange::not_after;
use crate::data::points::Points;
use crate::data::sample::count_labels;
use crate::error::Result;
use crate::model::kernel::block::{Block, Window, CHUNK_ROWS};
use crate::model::kernel::borrowing::NEAR;
use crate::model::kernel::sweep::{in_batches, Swept};
use crate::model::kernel::{Estimator, KernelModel};
use crate::numeric::lanes::{apart, Lanes, MAX_WIDTH};
use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};
use std::ops::RangeInclusive;

/// With fewer rows the risk table is fast enough. With more, each thread's weights take too much memory.
const ROWS: RangeInclusive<usize> = 2000..=4_000_000;
/// Support is judged on at least so many cells of time.
const CELLS: usize = 128;
/// The weight at risk keeps its digits while it is this share of all that has joined it.
const LEAST_SHARE: f64 = 1e-7;
/// Below this effective size a point gets its exact one.
const LEAST_SIZE: f64 = 20.0;

/// A row's exit or entry, as time runs backwards. Sums with these factors take no branch.
#[derive(Clone, Copy)]
struct Mark {
    row: u32,
    /// 1 for the last mark at its time, and else 0.
    closes: f32,
    /// Negative for an entry.
    frequency: f64,
    fails: f32,
    /// It fails by the cause that is asked for.
    counts: f32,
}

/// What the marks of one cell do to a unit that is alive at its start.
#[derive(Clone, Copy)]
struct Cell<S: Simd> {
    survival: Lanes<S>,
    /// The cumulative hazard, or the incidence.
    total: Lanes<S>,
    /// The smaller of the weights at risk at its two ends.
    at_risk: Lanes<S>,
}

#[derive(Clone, Copy)]
struct Sums<S: Simd> {
    at_risk: Lanes<S>,
    joined: Lanes<S>,
    /// Negative once an exit has met a risk set without enough digits.
    margin: Lanes<S>,
}

pub struct Passage<'a, 'm> {
    model: &'a KernelModel<'m>,
    columns: Vec<&'a [f64]>,
    question: Question<'a>,
    marks: Vec<Mark>,
    /// The rising times at which the cells end, and the number of marks after each, from time 0 on.
    ends: Vec<f64>,
    later: Vec<usize>,
    most_rows_of_unit: f64,
}

impl<'a, 'm> Passage<'a, 'm> {
    pub fn new(model: &'a KernelModel<'m>, question: Question<'a>) -> Option<Self> {
        let (sample, labels) = (&model.sample, &model.sample.labels);
        let is_sum = matches!(question.quantity, Quantity::Survival | Quantity::CumulativeHazard | Quantity::Risk);
        let is_plain = model.estimator == Estimator::Nonparametric && question.starts == [0.0];
        if !(is_sum && is_plain && ROWS.contains(&sample.rows())) {
            return None;
        }
        let entry = sample.entry.as_deref().unwrap_or_default();
        let rows = || (0..sample.rows()).filter(|&row| entry.get(row) != Some(&sample.exit[row]));
        let counted = question.cause.map_or(sample.status[..].into(), |cause| sample.status_of(cause));
        let mark = |row: usize, sign: f64| {
            let (fails, counts) = ((sign.max(0.0) * sample.status[row]) as f32, (sign.max(0.0) * counted[row]) as f32);
            Mark { row: row as u32, closes: 0.0, frequency: sign * sample.frequency[row], fails, counts }
        };
        let late = rows().filter(|&row| entry.get(row).is_some_and(|&entry| entry > 0.0));
        let mut timed: Vec<_> = late.map(|row| (entry[row], mark(row, -1.0))).collect();
        timed.extend(rows().rev().map(|row| (sample.exit[row], mark(row, 1.0))));
        timed.sort_by(|left, right| right.0.total_cmp(&left.0));
        for tie in timed.chunk_by_mut(|left, right| left.0 == right.0) {
            tie[tie.len() - 1].1.closes = 1.0;
        }
        let spread = timed.iter().step_by(timed.len() / CELLS + 1).map(|mark| mark.0);
        let mut ends: Vec<f64> = spread.chain(question.at.iter().copied()).collect();
        ends.sort_by(f64::total_cmp);
        ends.dedup();
        let after = ends.iter().map(|&end| timed.partition_point(|mark| !not_after(mark.0, end)));
        let later = [timed.len()].into_iter().chain(after).collect();
        let units = labels.units.as_deref().unwrap_or_default();
        let mut counts = vec![0.0; count_labels(units)];
        units.iter().for_each(|&unit| counts[unit as usize - 1] += 1.0);
        let (marks, most_rows_of_unit) =
            (timed.into_iter().map(|mark| mark.1).collect(), counts.into_iter().fold(1.0, f64::max));
        Some(Self { model, columns: sample.columns(), question, marks, ends, later, most_rows_of_unit })
    }

    pub fn predict(&self, points: Points, control: &Control) -> Result<Predictions> {
        in_batches(self.model, points, 4 * MAX_WIDTH, self.question.at.len(), control, |members| {
            control.arch.dispatch(Batch { passage: self, points: points.covariates.view(), members, control })
        })
    }

    #[inline(always)]
    fn cell<S: Simd>(marks: &[Mark], weights: &[Lanes<S>], is_risk: bool, sums: &mut Sums<S>) -> Cell<S> {
        let Sums { mut at_risk, mut joined, mut margin } = *sums;
        let zero = at_risk.filled(0.0);
        let (mut survival, mut total, mut events, mut counted) = (zero.filled(1.0), zero, zero, zero);
        for mark in marks {
            let weight = weights[mark.row as usize] * mark.frequency;
            let joining = weight.max(zero);
            margin = margin.min((at_risk - joined * LEAST_SHARE) * joining);
            (at_risk, joined) = (at_risk + weight, joined + joining);
            (events, counted) = (events + weight * f64::from(mark.fails), counted + weight * f64::from(mark.counts));
            let share = zero.filled(f64::from(mark.closes)) / at_risk.max(zero.filled(1e-300));
            let hazard = events * share;
            survival = survival.mul_from(hazard, survival);
            total = counted.mul_add(share, if is_risk { total.mul_from(hazard, total) } else { total });
            (events, counted) = (events * f64::from(1.0 - mark.closes), counted * f64::from(1.0 - mark.closes));
        }
        let before = std::mem::replace(sums, Sums { at_risk, joined, margin });
        Cell { survival, total, at_risk: at_risk.min(before.at_risk) }
    }

    #[inline(always)]
    fn block<S: Simd>(
        &self,
        simd: S,
        members: (ArrayView2<f64>, &[usize]),
        weights: &mut [Lanes<S>],
        control: &Control,
    ) -> Result<Vec<Swept>> {
        let (sample, kernel, zero) = (&self.model.sample, &self.model.kernel, Lanes::splat(simd, 0.0));
        let block = Block::new(simd, kernel, &self.columns, members.0, members.1);
        let Window { rows, peak } = block.window(
            sample.rows(),
            1e-3,
            #[inline(always)]
            |_, score| score,
            control,
        )?;
        let (scaling, mut scratch, mut squares, mut nearest) = (kernel.scaling(peak), [zero; CHUNK_ROWS], zero, zero);
        for chunk in rows.chunks(CHUNK_ROWS) {
            for (&weight, &row) in block.weigh(chunk, scaling, &mut scratch).iter().zip(chunk) {
                weights[row as usize] = weight;
                squares = (weight * sample.frequency[row as usize]).mul_add(weight, squares);
                nearest = nearest.max(weight * sample.status[row as usize]);
            }
        }
        let (is_risk, mut sums) =
            (matches!(self.question.quantity, Quantity::Risk), Sums { at_risk: zero, joined: zero, margin: zero });
        let mut cells = Vec::with_capacity(self.ends.len());
        for later in self.later.windows(2).rev() {
            control.check()?;
            let (marks, weights, sums) = (&self.marks[later[1]..later[0]], &*weights, &mut sums);
            cells.push(apart(
                simd,
                #[inline(always)]
                move || Self::cell(marks, weights, is_risk, sums),
            ));
        }
        rows.iter().for_each(|&row| weights[row as usize] = zero);
        let cells: Vec<_> =
            cells.iter().rev().map(|cell| [cell.survival, cell.total, cell.at_risk].map(Lanes::to_array)).collect();
        let [joined, squares, margin, nearest] = [sums.joined, squares, sums.margin, nearest].map(Lanes::to_array);
        let of_lane = |lane: usize| {
            let size = Support::of_sums(joined[lane], squares[lane]).effective_size / self.most_rows_of_unit;
            let is_sound = size >= LEAST_SIZE && margin[lane] >= 0.0 && nearest[lane] > NEAR;
            let (values, support) =
                self.read(cells.iter().map(|cell| cell.map(|lanes| lanes[lane])), joined[lane], size);
            let is_followed = support.is_spent || self.question.at.last().is_none_or(|&last| last <= support.until);
            (values, if is_sound && is_followed && support.from == 0.0 { support } else { Support::left_open() })
        };
        Ok((0..members.1.len()).map(of_lane).collect())
    }

    /// Chains one point's `cells` forwards in time.
    fn read(&self, cells: impl Iterator<Item = [f64; 3]>, joined: f64, effective_size: f64) -> Swept {
        let (mut alive, mut sum, mut steps, mut passed) = (1.0, 0.0, Vec::new(), Vec::new());
        for ([survival, total, at_risk], &time) in cells.zip(&self.ends) {
            sum += if matches!(self.question.quantity, Quantity::Risk) { alive * total } else { total };
            alive *= survival.max(0.0);
            passed.push((alive, sum));
            let at_risk = at_risk.max(f64::MIN_POSITIVE);
            steps.push(Step { time, at_risk, events: at_risk * (1.0 - survival), survivors: at_risk * survival });
        }
        let at = |time: f64| passed[self.ends.partition_point(|&end| end < time).min(passed.len() - 1)];
        let value =
            |&time: &f64| if matches!(self.question.quantity, Quantity::Survival) { at(time).0 } else { at(time).1 };
        let support = Support { effective_size, ..Support::default() }.over_time(&steps, joined, 0.0);
        // Where no cell is supported, `until` is the last one's end.
        let is_seen = steps.iter().any(|step| step.at_risk * effective_size >= 2.0 * joined);
        let support = Support { is_spent: at(support.until).0 <= SLIGHT, ..support };
        (self.question.at.iter().map(value).collect(), if is_seen { support } else { Support::left_open() })
    }
}

/// The points that one thread takes at a time.
struct Batch<'a, 's, 'm, 'p> {
    passage: &'a Passage<'s, 'm>,
    points: ArrayView2<'p, f64>,
    members: &'a [usize],
    control: &'a Control,
}

impl WithSimd for Batch<'_, '_, '_, '_> {
    type Output = Result<Vec<Swept>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (mut weights, mut found) = (vec![Lanes::splat(simd, 0.0); self.passage.model.sample.rows()], Vec::new());
        for members in self.members.chunks(Lanes::<S>::WIDTH) {
            found.extend(self.passage.block(simd, (self.points, members), &mut weights, self.control)?);
        }
        Ok(found)
    }
}
