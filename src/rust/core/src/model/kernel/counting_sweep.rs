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
use crate::model::kernel::estimator::{Estimator, KernelModel};
use crate::model::kernel::sweep::{in_batches, Swept};
use crate::numeric::lanes::{apart, Lanes, MAX_WIDTH};
use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};
use rayon::slice::ParallelSliceMut;

/// With fewer rows the risk table is fast enough.
const MIN_ROWS: usize = 2000;
/// Support is judged on at least so many cells of time.
const CELLS: usize = 128;
/// The weight at risk keeps its digits while it is this share of all that has joined it.
const MIN_SHARE: f64 = 1e-7;
/// Below this effective size a point gets its exact one.
const MIN_SIZE: f64 = 20.0;

/// A row's exit or entry, as time runs backwards. Sums with these factors take no branch.
#[derive(Clone, Copy)]
struct Mark {
    row: u32,
    /// The marks at one time share this number.
    tie: u32,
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
    /// The weight that counts among the events of a time that has more marks.
    waiting: Lanes<S>,
    /// The largest weight of an event so far.
    nearest: Lanes<S>,
}

#[derive(Clone, Copy)]
struct Sums<S: Simd> {
    at_risk: Lanes<S>,
    joined: Lanes<S>,
    /// Negative once an exit has met a risk set without enough digits.
    margin: Lanes<S>,
    squares: Lanes<S>,
}

pub struct CountingSweep<'a, 'm> {
    model: &'a KernelModel<'m>,
    /// The covariates of each mark: weighing a row twice is faster than fetching its weight from far away.
    columns: Vec<Vec<f64>>,
    question: Question<'a>,
    marks: Vec<Mark>,
    /// The rising times at which the cells end, and the number of marks after each, from time 0 on.
    ends: Vec<f64>,
    later: Vec<usize>,
    most_rows_of_unit: f64,
}

impl<'a, 'm> CountingSweep<'a, 'm> {
    pub fn new(model: &'a KernelModel<'m>, question: Question<'a>) -> Option<Self> {
        let (sample, labels) = (&model.sample, &model.sample.labels);
        let is_sum = matches!(question.quantity, Quantity::Survival | Quantity::CumulativeHazard | Quantity::Risk);
        let is_plain = model.estimator == Estimator::Nonparametric && question.starts == [0.0];
        if !(is_sum && is_plain && sample.rows() >= MIN_ROWS) {
            return None;
        }
        let entry = sample.entry.as_deref().unwrap_or_default();
        let rows = || (0..sample.rows()).filter(|&row| entry.get(row) != Some(&sample.exit[row]));
        let counted = question.cause.map_or(sample.status[..].into(), |cause| sample.status_of(cause));
        let mark = |row: usize, sign: f64| {
            let (fails, counts) = ((sign.max(0.0) * sample.status[row]) as f32, (sign.max(0.0) * counted[row]) as f32);
            Mark { row: row as u32, tie: 0, frequency: sign * sample.frequency[row], fails, counts }
        };
        let late = rows().filter(|&row| entry.get(row).is_some_and(|&entry| entry > 0.0));
        let mut timed: Vec<_> = late.map(|row| (entry[row], mark(row, -1.0))).collect();
        timed.extend(rows().rev().map(|row| (sample.exit[row], mark(row, 1.0))));
        timed.par_sort_by(|left, right| right.0.total_cmp(&left.0).then(left.1.fails.total_cmp(&right.1.fails)));
        for (marks, tie) in timed.chunk_by_mut(|left, right| left.0 == right.0).zip(0..) {
            marks.iter_mut().for_each(|mark| mark.1.tie = tie);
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
        let column = |values: &[f64]| timed.iter().map(|mark| values[mark.1.row as usize]).collect();
        let columns = sample.columns().into_iter().map(column).collect();
        let (marks, most_rows_of_unit) =
            (timed.into_iter().map(|mark| mark.1).collect(), counts.into_iter().fold(1.0, f64::max));
        Some(Self { model, columns, question, marks, ends, later, most_rows_of_unit })
    }

    pub fn predict(&self, points: Points, control: &Control) -> Result<Predictions> {
        in_batches(self.model, points, 4 * MAX_WIDTH, self.question.at.len(), control, |members| {
            control.arch.dispatch(Batch { sweep: self, points: points.covariates.view(), members, control })
        })
    }

    /// Adds the marks `own`, and leaves the weight at risk after each in `at_risk`.
    #[inline(always)]
    fn join<S: Simd>(&self, own: &[u32], weights: &[Lanes<S>], at_risk: &mut [Lanes<S>], total: &mut Sums<S>) {
        let Sums { at_risk: mut sum, mut joined, mut margin, mut squares } = *total;
        // Two loops, as the sums of one would not fit in the registers.
        for ((&mark, &kernel), at_risk) in own.iter().zip(weights).zip(at_risk) {
            let frequency = self.marks[mark as usize].frequency;
            let (joining, spare) = (kernel * frequency.max(0.0), joined.mul_from(kernel.filled(MIN_SHARE), sum));
            (margin, joined) = (margin.min(spare * joining), joined + joining);
            sum = kernel.mul_add(kernel.filled(frequency), sum);
            *at_risk = sum;
        }
        for (&mark, &kernel) in own.iter().zip(weights) {
            squares = (kernel * self.marks[mark as usize].frequency.max(0.0)).mul_add(kernel, squares);
        }
        *total = Sums { at_risk: sum, joined, margin, squares };
    }

    /// The steps of the marks that have these `weights`, which are the first of `rest`. Events are the last marks of
    /// their time. Only the cumulative hazard differs if they come one by one.
    #[inline(always)]
    fn fall<S: Simd>(&self, rest: &[u32], weights: &[Lanes<S>], at_risk: &[Lanes<S>], cell: &mut Cell<S>) {
        let Cell { mut survival, mut total, mut waiting, mut nearest } = *cell;
        let mark = |place: usize| &self.marks[rest[place] as usize];
        // Finds the events without a branch: they are too random to predict.
        let (mut places, mut count) = ([0; CHUNK_ROWS], 0);
        for place in 0..weights.len() {
            places[count] = place;
            count += usize::from(mark(place).fails > 0.0);
        }
        for &place in &places[..count] {
            let (own, at_risk) = (mark(place), at_risk[place].max(total.filled(1e-300)));
            let weight = weights[place] * own.frequency;
            let hazard = weight / at_risk;
            (survival, nearest) = (survival.mul_from(hazard, survival), nearest.max(weights[place]));
            match self.question.quantity {
                Quantity::Risk => total = hazard.mul_add(total.filled(own.counts.into()) - total, total),
                Quantity::CumulativeHazard => {
                    waiting = weight.mul_add(total.filled(own.counts.into()), waiting);
                    if place + 1 == rest.len() || mark(place + 1).tie != own.tie {
                        (total, waiting) = (total + waiting / at_risk, total.filled(0.0));
                    }
                }
                _ => {}
            }
        }
        *cell = Cell { survival, total, waiting, nearest };
    }

    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, members: (ArrayView2<f64>, &[usize]), control: &Control) -> Result<Vec<Swept>> {
        let (kernel, zero) = (&self.model.kernel, Lanes::splat(simd, 0.0));
        let columns: Vec<&[f64]> = self.columns.iter().map(Vec::as_slice).collect();
        let block = Block::new(simd, kernel, &columns, members.0, members.1);
        let Window { rows: marks, peak } = block.window(
            self.marks.len(),
            1e-3,
            #[inline(always)]
            |_, score| score,
            control,
        )?;
        let (scaling, mut scratch, mut at_risk) = (kernel.scaling(peak), [zero; CHUNK_ROWS], [zero; CHUNK_ROWS]);
        let mut sums = Sums { at_risk: zero, joined: zero, margin: zero, squares: zero };
        let (mut cells, mut nearest) = (Vec::with_capacity(self.ends.len()), zero);
        for later in self.later.windows(2).rev() {
            control.check()?;
            let [first, end] = [later[1], later[0]].map(|bound| marks.partition_point(|&mark| (mark as usize) < bound));
            let (before, mut cell) =
                (sums.at_risk, Cell { survival: zero.filled(1.0), total: zero, waiting: zero, nearest });
            for first in (first..end).step_by(CHUNK_ROWS) {
                let own = &marks[first..end.min(first + CHUNK_ROWS)];
                let weights = &*block.weigh(own, scaling, &mut scratch);
                apart(
                    simd,
                    #[inline(always)]
                    || {
                        self.join(own, weights, &mut at_risk, &mut sums);
                        self.fall(&marks[first..end], weights, &at_risk, &mut cell);
                    },
                );
            }
            nearest = cell.nearest;
            cells.push([cell.survival, cell.total, sums.at_risk.min(before)].map(Lanes::to_array));
        }
        cells.reverse();
        let [joined, squares, margin, nearest] = [sums.joined, sums.squares, sums.margin, nearest].map(Lanes::to_array);
        let of_lane = |lane: usize| {
            let size = Support::of_sums(joined[lane], squares[lane]).effective_size / self.most_rows_of_unit;
            let is_sound = size >= MIN_SIZE && margin[lane] >= 0.0 && nearest[lane] > NEAR;
            let (values, support) =
                self.read(cells.iter().map(|cell| cell.map(|lanes| lanes[lane])), joined[lane], size);
            let is_followed = support.is_spent || self.question.at.last().is_none_or(|&last| last <= support.until);
            (
                values,
                if is_sound && (self.question.is_bare || is_followed && support.from == 0.0) {
                    support
                } else {
                    Support::left_open()
                },
            )
        };
        Ok((0..members.1.len()).map(of_lane).collect())
    }

    /// Chains one point's `cells` forwards in time. Each has the smaller of the weights at risk at its ends too.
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
    sweep: &'a CountingSweep<'s, 'm>,
    points: ArrayView2<'p, f64>,
    members: &'a [usize],
    control: &'a Control,
}

impl WithSimd for Batch<'_, '_, '_, '_> {
    type Output = Result<Vec<Swept>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let mut found = Vec::new();
        for members in self.members.chunks(Lanes::<S>::WIDTH) {
            found.extend(self.sweep.block(simd, (self.points, members), self.control)?);
        }
        Ok(found)
    }
}
