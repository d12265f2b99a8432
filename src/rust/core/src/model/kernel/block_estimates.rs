//! Whole curves for a block of points at once: the weights are added up in lanes, and only event times become steps.

use super::block::{Block, Window, CHUNK_ROWS};
use super::borrowing::NearRows;
use super::estimator::{Estimator, KernelModel};
use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Scope, Step};
use crate::curve::support::{Support, MIN_FOLLOWED};
use crate::data::arrange::not_after;
use crate::data::points::Points;
use crate::error::Result;
use crate::model::Estimate;
use crate::numeric::just_below;
use crate::numeric::lanes::Lanes;
use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};

/// A block holds a few vectors for each row, so a larger sample goes point by point.
pub(super) const MAX_ROWS: usize = 200_000;

/// The bare estimates from `start` on at `members`, which are rows of `points`.
pub(super) fn estimates(
    model: &KernelModel,
    points: ArrayView2<f64>,
    members: &[usize],
    start: f64,
    control: &Control,
) -> Result<Vec<Estimate>> {
    let alone = |&member: &usize| model.product_limit(Points::at(points).get(member), Scope::from(start), control);
    match model.sample.rows() <= MAX_ROWS {
        true => control.arch.dispatch(BlockEstimates { model, points, members, start, control }),
        false => members.iter().map(alone).collect(),
    }
}

struct BlockEstimates<'a, 'm, 'p> {
    model: &'a KernelModel<'m>,
    points: ArrayView2<'p, f64>,
    members: &'a [usize],
    start: f64,
    control: &'a Control,
}

/// A block's sums, with the last time first and one number for each lane.
#[derive(Default)]
struct Sums {
    times: Vec<f64>,
    at_risk: Vec<f64>,
    /// The places in `times` at which some row fails, with the events and the survivors there.
    failures: Vec<usize>,
    events: Vec<f64>,
    survivors: Vec<f64>,
}

impl WithSimd for BlockEstimates<'_, '_, '_> {
    type Output = Result<Vec<Estimate>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (Self { model, points, members, start, control }, width) = (self, Lanes::<S>::WIDTH);
        let (sample, columns, zero) = (&model.sample, model.sample.columns(), Lanes::splat(simd, 0.0));
        let (mut estimates, mut scratch) = (Vec::with_capacity(members.len()), [zero; CHUNK_ROWS]);
        let push = |values: &mut Vec<f64>, lanes: Lanes<S>| values.extend_from_slice(&lanes.to_array()[..width]);
        for members in members.chunks(width) {
            let block = Block::new(simd, &model.kernel, &columns, points, members);
            let Window { rows, peak } = block.window(
                sample.rows(),
                0.0,
                #[inline(always)]
                |_, score| score,
                control,
            )?;
            let rows = &rows[rows.partition_point(|&row| !not_after(start, sample.exit[row as usize]))..];
            let (mut sums, mut near, mut left) = (Sums::default(), NearRows::new(zero), rows.len());
            sums.at_risk.reserve(rows.len() * width);
            let (mut staying, mut events, mut non_events, mut squares, mut has_events) =
                (zero, zero, zero, zero, false);
            for chunk in rows.rchunks(CHUNK_ROWS) {
                control.check()?;
                for (&weight, &row) in
                    block.weigh(chunk, model.kernel.scaling(peak), &mut scratch).iter().zip(chunk).rev()
                {
                    let row = row as usize;
                    let (weighted, share) = (weight * sample.frequency[row], model.shares[row]);
                    near.add(weight, sample.frequency[row], sample.status[row]);
                    (events, non_events) = (events + weighted * share, non_events + weighted * (1.0 - share));
                    (squares, has_events, left) =
                        (weighted.mul_add(weight, squares), has_events || share > 0.0, left - 1);
                    if left > 0 && sample.exit[rows[left - 1] as usize] == sample.exit[row] {
                        continue;
                    }
                    if has_events {
                        sums.failures.push(sums.times.len());
                        push(&mut sums.events, events);
                        let is_proper = model.estimator == Estimator::Proper;
                        push(&mut sums.survivors, if is_proper { staying } else { staying + non_events });
                    }
                    (staying, events, non_events, has_events) = (staying + non_events + events, zero, zero, false);
                    sums.times.push(sample.exit[row]);
                    push(&mut sums.at_risk, staying);
                }
            }
            let (totals, squares, contradicted) = (staying.to_array(), squares.to_array(), near.contradict());
            for lane in 0..members.len() {
                let mut estimate =
                    sums.estimate(lane, width, totals[lane], Support::of_sums(totals[lane], squares[lane]), start);
                estimate.table.support =
                    estimate.table.support.of_curve(&estimate.curve, contradicted >> lane & 1 == 1);
                estimates.push(estimate);
            }
        }
        Ok(estimates)
    }
}

impl Sums {
    /// A lane's table has its events, and the times on either side of where its support and its rows end.
    fn estimate(&self, lane: usize, width: usize, total: f64, support: Support, start: f64) -> Estimate {
        let at_risk = |place: usize| self.at_risk[place * width + lane];
        // The last time at which more than `least` is at risk. The weight at risk rises with the place.
        let last_above = |least: f64| {
            let (mut low, mut high) = (0, self.times.len());
            while low < high {
                let middle = (low + high) / 2;
                (low, high) = if at_risk(middle) > least { (low, middle) } else { (middle + 1, high) };
            }
            low
        };
        let without_events = |place: usize| Step {
            time: self.times[place],
            at_risk: at_risk(place),
            events: 0.0,
            survivors: at_risk(place),
        };
        let least = MIN_FOLLOWED * (1.0 - 1e-9) * total / support.effective_size;
        let (mut steps, mut survival, mut passed) =
            (Vec::with_capacity(self.failures.len() + 2), 1.0, self.times.len());
        for (failure, &place) in self.failures.iter().enumerate().rev() {
            let (events, survivors) = (self.events[failure * width + lane], self.survivors[failure * width + lane]);
            if events > 0.0 {
                if at_risk(place) < least * survival && at_risk(passed - 1) >= least * survival {
                    steps.push(without_events(last_above(just_below(least * survival))));
                }
                steps.push(Step { events, survivors, ..without_events(place) });
                (survival, passed) = (survival * survivors / (survivors + events), place);
            }
        }
        for place in [last_above(just_below(least * survival).max(0.0)), last_above(0.0)] {
            if place < passed {
                steps.push(without_events(place));
                passed = place;
            }
        }
        let support = Support { from: 0.0, ..support.over_time(&steps, total, start) };
        Estimate::product_limit(RiskTable { steps, support, total, ..RiskTable::default() }, start)
    }
}
