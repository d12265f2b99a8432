//! The product-limit loop for a whole block of points at once, with no table in between.
//!
//! It runs backwards in time, so the weight at risk is a sum of positive terms. A row without weight changes
//! no bit of a lane: a point's result does not depend on the points beside it, nor on which rows were skipped.

use crate::arrange::not_after;
use crate::block::{cluster, Block};
use crate::control::{Control, ROWS_BETWEEN_CHECKS};
use crate::error::Result;
use crate::kernel::NEGLIGIBLE;
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::local::{Estimator, Local};
use crate::risk_table::Support;
use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};

#[derive(Clone, Copy, PartialEq)]
pub enum Sum {
    Survival,
    CumulativeHazard,
    Area,
}

/// One point's values at the requested times.
pub type Swept = (Vec<f64>, Support);

pub struct Sweep<'a, 'm> {
    model: &'a Local<'m>,
    columns: Vec<&'a [f64]>,
    sum: Sum,
    times: &'a [f64],
    start: f64,
    /// Rows `cuts[k]..cuts[k + 1]` exit in the stretch that ends at `times[k]`.
    cuts: Vec<usize>,
    /// How many factors a product can take before it might leave the range of a double.
    safe_factors: usize,
}

impl<'a, 'm> Sweep<'a, 'm> {
    /// `None` for a model that needs its risk table: one with entry times, or with m(Z, x).
    pub fn new(model: &'a Local<'m>, sum: Sum, times: &'a [f64], start: f64) -> Option<Self> {
        let sample = &model.sample;
        if sample.entry.is_some() || model.point_design_size() > 0 {
            return None;
        }
        let first = sample.exit.partition_point(|&exit| !not_after(start, exit));
        let ends = times.iter().map(|&time| match not_after(start, time) {
            true => sample.exit.partition_point(|&exit| not_after(exit, time)).max(first),
            false => first,
        });
        let positive = sample.frequency.iter().filter(|&&frequency| frequency > 0.0);
        let (least, total) = positive.fold((1.0_f64, 1.0), |(least, total), &value| (least.min(value), total + value));
        let decades = (total / least / NEGLIGIBLE).log10();
        Some(Self {
            model,
            columns: sample.columns(),
            sum,
            times,
            start,
            cuts: [first].into_iter().chain(ends).chain([sample.rows()]).collect(),
            safe_factors: (250.0 / decades).max(1.0) as usize,
        })
    }

    /// The results for the rows `members` of `points`, in the order that this call leaves `members` in.
    pub fn run(&self, points: ArrayView2<f64>, members: &mut [usize], control: &Control) -> Result<Vec<Swept>> {
        cluster(&self.model.kernel, points, members);
        let batches: Vec<&[usize]> = members.chunks(MAX_WIDTH).collect();
        let swept = control.map(batches.len(), |batch| {
            control.arch.dispatch(Batch { sweep: self, points: points.view(), members: batches[batch], control })
        })?;
        Ok(swept.into_iter().flatten().collect())
    }

    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, block: &Block<S>, swept: &mut [Swept], control: &Control) -> Result<()> {
        let (kernel, sample) = (&self.model.kernel, &self.model.sample);
        let (exit, frequency, shares) = (&sample.exit[..], &sample.frequency[..], &self.model.shares[..]);
        let proper = self.model.estimator == Estimator::Proper;
        let zero = Lanes::splat(simd, 0.0);

        let rows = block.rows_in_reach(sample.rows());
        let mut peak = zero.filled(kernel.lowest_score());
        for chunk in rows.chunks(ROWS_BETWEEN_CHECKS) {
            control.check()?;
            for &row in chunk {
                peak = peak.max(block.score(row as usize));
            }
        }
        let scaling = kernel.scaling(peak);

        let (mut at_risk, mut squares) = (zero, zero);
        let mut stretches = vec![Stretch::new(zero); self.cuts.len() - 1];
        for index in (0..stretches.len()).rev() {
            let [first, end] =
                [index, index + 1].map(|cut| rows.partition_point(|&row| (row as usize) < self.cuts[cut]));
            let (begins, mut stretch, mut factors) = (self.stretch_start(index), Stretch::new(zero), 0);
            let mut next = end;
            while next > first {
                let time = exit[rows[next - 1] as usize];
                let (staying, mut events) = (at_risk, zero);
                loop {
                    next -= 1;
                    control.check_at(next)?;
                    let row = rows[next] as usize;
                    let weight = kernel.weight(block.score(row), scaling);
                    let weighted = weight * frequency[row];
                    squares = weighted.mul_add(weight, squares);
                    events = weighted.mul_add(zero.filled(shares[row]), events);
                    at_risk = weighted.mul_add(zero.filled(1.0 - shares[row]), at_risk);
                    if next == first || exit[rows[next - 1] as usize] != time {
                        break;
                    }
                }
                let survivors = if proper { staying } else { at_risk };
                at_risk = at_risk + events;
                stretch.prepend(self.sum, survivors, events, (time - begins).max(0.0));
                factors += 1;
                if factors == self.safe_factors {
                    (stretch, factors) = (stretch.normalised(), 0);
                }
            }
            stretches[index] = stretch;
        }

        self.join(&stretches, zero, swept);
        for ((_, support), (weights, squares)) in
            swept.iter_mut().zip(at_risk.to_array().iter().zip(squares.to_array()))
        {
            *support = Support::of_sums(*weights, squares);
        }
        Ok(())
    }

    fn stretch_start(&self, index: usize) -> f64 {
        self.times[..index].last().map_or(self.start, |time| time.max(self.start))
    }

    /// Chains the stretches forwards in time.
    #[inline(always)]
    fn join<S: Simd>(&self, stretches: &[Stretch<S>], zero: Lanes<S>, swept: &mut [Swept]) {
        let (mut survival, mut total) = (zero.filled(1.0), zero);
        for (index, (stretch, &time)) in stretches.iter().zip(self.times).enumerate() {
            let before = survival;
            survival = survival * (stretch.survivors / stretch.exposed);
            let value = match self.sum {
                Sum::Survival => survival,
                Sum::CumulativeHazard => {
                    total = total + stretch.total;
                    total
                }
                Sum::Area => {
                    let length = (time - self.stretch_start(index)).max(0.0);
                    total = total + before * stretch.total + survival.above(0.0).select(survival * length, zero);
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
struct Stretch<S: Simd> {
    /// Π d and Π (d + e), kept apart because a division costs as much as the rest of the loop.
    survivors: Lanes<S>,
    exposed: Lanes<S>,
    /// Σ e/(d + e); for an area, the expected time from the stretch's start to an event within it.
    total: Lanes<S>,
}

impl<S: Simd> Stretch<S> {
    #[inline(always)]
    fn new(zero: Lanes<S>) -> Self {
        Self { survivors: zero.filled(1.0), exposed: zero.filled(1.0), total: zero }
    }

    /// Takes in an exit time that lies `elapsed` after the stretch's start, and before those already taken.
    #[inline(always)]
    fn prepend(&mut self, sum: Sum, survivors: Lanes<S>, events: Lanes<S>, elapsed: f64) {
        let survivors = events.above(0.0).select(survivors, events.filled(1.0));
        let exposed = survivors + events;
        self.survivors = self.survivors * survivors;
        self.exposed = self.exposed * exposed;
        match sum {
            Sum::Survival => {}
            Sum::CumulativeHazard => self.total = self.total + events / exposed,
            Sum::Area => self.total = (events / exposed).mul_add(events.filled(elapsed) - self.total, self.total),
        }
    }

    #[inline(always)]
    fn normalised(self) -> Self {
        let factor = self.exposed.normaliser();
        Self { survivors: self.survivors * factor, exposed: self.exposed * factor, ..self }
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
            let of_members = |column: ndarray::ArrayView1<f64>| members.iter().map(|&member| column[member]).collect();
            let values: Vec<Vec<f64>> = points.columns().into_iter().map(of_members).collect();
            sweep.block(simd, &Block::new(simd, &sweep.model.kernel, &sweep.columns, &values), swept, control)?;
        }
        Ok(swept)
    }
}
