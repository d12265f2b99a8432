//! The product-limit loop for a whole block of points at once, with no table in between.
//!
//! It runs backwards in time, so the weight at risk is a sum of positive terms. A row without weight changes
//! no bit of a lane: a point's result does not depend on the points beside it, nor on which rows were skipped.
//!
//! The loop waits on its division at each exit time, and the Gaussian weight on an exponential that is exact to 1e-13.

use crate::control::Control;
use crate::curve::quantity::{Predictions, Quantity, Question};
use crate::curve::risk_table::Scope;
use crate::curve::support::{Support, MIN_FOLLOWED, SLIGHT};
use crate::data::arrange::not_after;
use crate::data::points::Points;
use crate::error::Result;
use crate::model::kernel::block::{cluster, Block, Window, CHUNK_ROWS};
use crate::model::kernel::block_estimates::estimates;
use crate::model::kernel::borrowing::NearRows;
use crate::model::kernel::estimator::{Estimator, KernelModel};
use crate::model::kernel::weights::Scaling;
use crate::model::Estimate;
use crate::numeric::lanes::{Lanes, MAX_WIDTH};
use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};

/// A curve does not depend on the scale of its weights, so the largest may be this much under 1.
const PEAK_SLACK: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
enum Sum {
    Survival,
    CumulativeHazard,
    Area,
}

/// One point's values at the requested times.
pub(super) type Swept = (Vec<f64>, Support);

/// The predictions with so many `columns` that `work` gives on batches of at most `size` distinct, close points.
pub(super) fn in_batches(
    model: &KernelModel,
    points: Points,
    size: usize,
    columns: usize,
    control: &Control,
    work: impl Fn(&[usize]) -> Result<Vec<Swept>> + Sync,
) -> Result<Predictions> {
    let groups = points.alike(model.kernel.columns(), true);
    let (mut leaders, led_by) = points.leaders(&groups);
    cluster(&model.kernel, points.covariates, &mut leaders);
    let batches: Vec<&[usize]> = leaders.chunks(size).collect();
    let swept = control.map(batches.len(), |batch| work(batches[batch]))?;
    let mut predictions = Predictions::missing(points.count(), columns);
    for (&leader, (values, support)) in leaders.iter().zip(swept.into_iter().flatten()) {
        led_by[leader].iter().for_each(|&point| predictions.set(point, &values, support));
    }
    Ok(predictions)
}

pub struct Sweep<'a, 'm> {
    model: &'a KernelModel<'m>,
    columns: Vec<&'a [f64]>,
    is_unweighted: bool,
    is_bare: bool,
    sum: Sum,
    times: &'a [f64],
    start: f64,
    /// Rows `cuts[k]..cuts[k + 1]` exit in the period that ends at `times[k]`.
    cuts: Vec<usize>,
    /// For each period, the first row that is still at risk at its end.
    lasting: Vec<usize>,
}

impl<'a, 'm> Sweep<'a, 'm> {
    /// `None` where the risk table is needed: for hazards and quantiles, with entry times, or with m(Z, x).
    pub fn new(model: &'a KernelModel<'m>, question: Question<'a>) -> Option<Self> {
        let (Question { quantity, at: times, is_bare, .. }, start) = (question, question.starts[0]);
        let sum = match quantity {
            Quantity::Survival => Sum::Survival,
            Quantity::CumulativeHazard => Sum::CumulativeHazard,
            Quantity::RestrictedMean => Sum::Area,
            Quantity::Hazard(_) | Quantity::Quantile | Quantity::Risk | Quantity::TimeLost => return None,
        };
        let sample = &model.sample;
        if !model.has_plain_rows() {
            return None;
        }
        let first = sample.exit.partition_point(|&exit| !not_after(start, exit));
        let ends = times.iter().map(|&time| match not_after(start, time) {
            true => sample.exit.partition_point(|&exit| not_after(exit, time)).max(first),
            false => first,
        });
        let cuts: Vec<usize> = [first].into_iter().chain(ends).chain([sample.rows()]).collect();
        let lasting = |&time: &f64| sample.exit.partition_point(|&exit| !not_after(time, exit));
        let lasting = times.iter().map(lasting).chain([sample.rows()]).collect();
        let is_unweighted = sample.frequency.iter().all(|&frequency| frequency == 1.0);
        Some(Self { model, columns: sample.columns(), is_unweighted, is_bare, sum, times, start, cuts, lasting })
    }

    pub fn predict(&self, points: Points, control: &Control) -> Result<Predictions> {
        in_batches(self.model, points, MAX_WIDTH, self.times.len(), control, |batch| {
            let points = points.covariates.view();
            let mut swept = control.arch.dispatch(Batch { sweep: self, points, members: batch, control })?;
            let doubtful: Vec<usize> = (0..swept.len()).filter(|&lane| swept[lane].1.until.is_nan()).collect();
            let members: Vec<usize> = doubtful.iter().map(|&lane| batch[lane]).collect();
            let mut judge = |place: usize, estimate: Estimate| {
                let (Support { until, is_spent, .. }, own) = (estimate.table.support, &mut swept[doubtful[place]].1);
                *own = Support { until, is_spent, ..*own };
                Ok(())
            };
            if !members.is_empty() {
                let scope = Scope { kept: Some(&[]), ..Scope::from(self.start) };
                estimates(self.model, (points, &members), scope, &mut judge, control)?;
            }
            Ok(swept)
        })
    }

    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, block: &Block<S>, swept: &mut [Swept], control: &Control) -> Result<()> {
        let zero = Lanes::splat(simd, 0.0);
        let Window { rows, peak } = block.window(
            self.model.sample.rows(),
            PEAK_SLACK,
            #[inline(always)]
            |_, score| score,
            control,
        )?;
        let (sample, scaling) = (&self.model.sample, self.model.kernel.scaling(peak));
        let (exit, frequency, shares) = (&sample.exit[..], &sample.frequency[..], &self.model.shares[..]);
        let (sum, proper, mut walk) = (self.sum, self.model.estimator == Estimator::Proper, Walk::new(zero));
        let (mut periods, mut scratch) = (vec![walk.period; self.cuts.len() - 1], [zero; CHUNK_ROWS]);
        for index in (0..periods.len()).rev() {
            let (first, end) = (self.cuts[index], self.cuts[index + 1]);
            let [first, tied, end] = [first, self.lasting[index].clamp(first, end), end]
                .map(|cut| rows.partition_point(|&row| (row as usize) < cut));
            (walk.begins, walk.period) = (self.period_start(index), Period::new(zero));
            let (mut lasting, mut left) = (walk.at_risk, end);
            for chunk in rows[tied..end].rchunks(CHUNK_ROWS).chain(rows[first..tied].rchunks(CHUNK_ROWS)) {
                control.check()?;
                // The commonest case gets a loop of its own.
                if sum == Sum::Survival && !proper && self.is_unweighted {
                    block.fold_back(
                        chunk,
                        scaling,
                        &mut scratch,
                        &mut walk,
                        #[inline(always)]
                        move |walk, row, weight| {
                            walk.move_to(exit[row], Sum::Survival, false);
                            walk.add(weight, 1.0, shares[row]);
                        },
                    );
                } else {
                    block.fold_back(
                        chunk,
                        scaling,
                        &mut scratch,
                        &mut walk,
                        #[inline(always)]
                        move |walk, row, weight| {
                            walk.move_to(exit[row], sum, proper);
                            walk.add(weight, frequency[row], shares[row]);
                        },
                    );
                }
                left -= chunk.len();
                if left >= tied {
                    lasting = walk.at_risk;
                }
            }
            walk.close_time(sum, proper);
            periods[index] = Period { lasting, ..walk.period };
        }

        self.join(&periods, zero, swept);
        for ((_, support), (weights, squares)) in
            swept.iter_mut().zip(walk.at_risk.to_array().iter().zip(walk.squares.to_array()))
        {
            *support = Support::of_sums(*weights, squares);
        }
        if self.is_bare {
            return Ok(());
        }
        let fallen = self.judge(&periods, walk.squares / walk.at_risk * (MIN_FOLLOWED * (1.0 - 1e-9)), swept);
        let rows = &rows[rows.partition_point(|&row| (row as usize) < self.cuts[0])..];
        let contradicted = self.contradicted(block, rows, scaling, fallen, zero);
        for (_, (_, support)) in swept.iter_mut().enumerate().filter(|(lane, _)| contradicted >> lane & 1 == 0) {
            support.borrowed_from = f64::INFINITY;
        }
        Ok(())
    }

    /// Notes the first requested time at which each curve has too few followed, and at which it has fallen. Where
    /// the requested times do not show whether it was spent by then, `until` is NaN. Gives a bit for each that fell.
    #[inline(always)]
    fn judge<S: Simd>(&self, periods: &[Period<S>], least: Lanes<S>, swept: &mut [Swept]) -> u32 {
        let (mut survival, mut ended, mut fallen) = (least.filled(1.0), 0, 0);
        for (period, &time) in periods.iter().zip(self.times).filter(|(_, &time)| time > self.start) {
            let before = survival;
            survival = survival * period.survival;
            let ends = (least * survival + 2.0 * f64::MIN_POSITIVE - period.lasting).bits_above(0.0) & !ended;
            let falls = (survival.filled(1.0) - survival).bits_above(SLIGHT - 1e-8) & !fallen;
            (ended, fallen) = (ended | ends, fallen | falls);
            for (lane, (_, support)) in swept.iter_mut().enumerate().filter(|(lane, _)| (ends | falls) >> lane & 1 == 1)
            {
                if falls >> lane & 1 == 1 {
                    support.borrowed_from = time;
                }
                if ends >> lane & 1 == 1 {
                    support.is_spent = survival.to_array()[lane] <= SLIGHT;
                    let is_doubtful = support.is_spent && before.to_array()[lane] > 4.0 * SLIGHT;
                    support.until = if is_doubtful { f64::NAN } else { time.min(f64::MAX) * (1.0 - 1e-7) };
                }
            }
        }
        fallen & (u32::MAX >> (32 - swept.len()))
    }

    /// Those of the `suspects` whose near rows outlast them. The search mostly ends within a few rows.
    #[inline(always)]
    fn contradicted<S: Simd>(
        &self,
        block: &Block<S>,
        rows: &[u32],
        scaling: Scaling<S>,
        suspects: u32,
        zero: Lanes<S>,
    ) -> u32 {
        let (sample, mut near, mut scratch) = (&self.model.sample, NearRows::new(zero), [zero; CHUNK_ROWS]);
        // Events are commonest among the first rows.
        for chunk in rows.chunks(CHUNK_ROWS) {
            let events: Vec<u32> = chunk.iter().copied().filter(|&row| sample.status[row as usize] > 0.0).collect();
            for &weight in block.weigh(&events, scaling, &mut scratch).iter() {
                near.add(weight, 1.0, 1.0);
            }
            if suspects & !near.have_failed() == 0 {
                return 0;
            }
        }
        near = NearRows::new(zero);
        for chunk in rows.rchunks(CHUNK_ROWS) {
            for (&weight, &row) in block.weigh(chunk, scaling, &mut scratch).iter().zip(chunk).rev() {
                near.add(weight, sample.frequency[row as usize], sample.status[row as usize]);
            }
        }
        suspects & near.contradict()
    }

    fn period_start(&self, index: usize) -> f64 {
        self.times[..index].last().map_or(self.start, |time| time.max(self.start))
    }

    /// Chains the periods forwards in time.
    #[inline(always)]
    fn join<S: Simd>(&self, periods: &[Period<S>], zero: Lanes<S>, swept: &mut [Swept]) {
        let (mut survival, mut total) = (zero.filled(1.0), zero);
        for (index, (period, &time)) in periods.iter().zip(self.times).enumerate() {
            let before = survival;
            survival = survival * period.survival;
            let value = match self.sum {
                Sum::Survival => survival,
                Sum::CumulativeHazard => {
                    total = total + period.total;
                    total
                }
                Sum::Area => {
                    let length = (time - self.period_start(index)).max(0.0);
                    total = total + before * period.total + survival.above(0.0).select(survival * length, zero);
                    total + time.min(self.start)
                }
            };
            for ((values, _), value) in swept.iter_mut().zip(value.to_array()) {
                values.push(value);
            }
        }
    }
}

/// What the exits between two requested times do to a unit that is alive at the first.
#[derive(Clone, Copy)]
struct Period<S: Simd> {
    survival: Lanes<S>,
    /// Σ e/(d + e); for an area, the expected time from the period's start to an event within it.
    total: Lanes<S>,
    /// The weight at risk at the second time.
    lasting: Lanes<S>,
}

impl<S: Simd> Period<S> {
    #[inline(always)]
    fn new(zero: Lanes<S>) -> Self {
        Self { survival: zero.filled(1.0), total: zero, lasting: zero }
    }
}

/// The sums over the rows taken so far, from the last one backwards.
#[derive(Clone, Copy)]
struct Walk<S: Simd> {
    at_risk: Lanes<S>,
    /// The sum of frequency times squared weight.
    squares: Lanes<S>,
    /// The exit time of the latest row, the weight of the events at it, and the weight that stays beyond it.
    time: f64,
    events: Lanes<S>,
    staying: Lanes<S>,
    period: Period<S>,
    /// The time at which the period starts.
    begins: f64,
}

impl<S: Simd> Walk<S> {
    #[inline(always)]
    fn new(zero: Lanes<S>) -> Self {
        // Too small to change a sum, this keeps 0/0 away.
        let trace = zero.filled(f64::MIN_POSITIVE);
        let period = Period::new(zero);
        Self { at_risk: trace, squares: zero, time: 0.0, events: zero, staying: trace, period, begins: 0.0 }
    }

    #[inline(always)]
    fn move_to(&mut self, time: f64, sum: Sum, proper: bool) {
        if time != self.time {
            self.close_time(sum, proper);
            self.time = time;
        }
    }

    /// Adds a row that exits at the current time, and of which `share` is an event.
    #[inline(always)]
    fn add(&mut self, weight: Lanes<S>, frequency: f64, share: f64) {
        let weighted = weight * frequency;
        self.at_risk = self.at_risk + weighted;
        self.squares = weighted.mul_add(weight, self.squares);
        self.events = weighted.mul_add(weight.filled(share), self.events);
    }

    /// Puts the latest exit time, all of whose rows are taken, at the front of the period.
    #[inline(always)]
    fn close_time(&mut self, sum: Sum, proper: bool) {
        let Period { survival, total, .. } = self.period;
        let hazard = self.events / if proper { self.staying + self.events } else { self.at_risk };
        self.period.survival = survival.mul_from(hazard, survival);
        match sum {
            Sum::Survival => {}
            Sum::CumulativeHazard => self.period.total = total + hazard,
            Sum::Area => {
                self.period.total = hazard.mul_add(hazard.filled((self.time - self.begins).max(0.0)) - total, total)
            }
        }
        self.events = hazard.filled(0.0);
        if proper {
            self.staying = self.at_risk;
        }
    }
}

/// The points that one thread takes at a time.
struct Batch<'a, 's, 'm, 'p> {
    sweep: &'a Sweep<'s, 'm>,
    points: ArrayView2<'p, f64>,
    members: &'a [usize],
    control: &'a Control,
}

impl WithSimd for Batch<'_, '_, '_, '_> {
    type Output = Result<Vec<Swept>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { sweep, points, members, control } = self;
        let mut swept: Vec<Swept> =
            members.iter().map(|_| (Vec::with_capacity(sweep.times.len()), Support::default())).collect();
        for (members, swept) in members.chunks(Lanes::<S>::WIDTH).zip(swept.chunks_mut(Lanes::<S>::WIDTH)) {
            let block = Block::new(simd, &sweep.model.kernel, &sweep.columns, points, members);
            sweep.block(simd, &block, swept, control)?;
        }
        Ok(swept)
    }
}
