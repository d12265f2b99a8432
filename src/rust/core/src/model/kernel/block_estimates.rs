//! Curves for a block of points at once. The weights at risk are added up backwards in time, and the curves then follow
//! forwards, both in lanes.

use super::block::{Block, Window, CHUNK_ROWS};
use super::borrowing::NearRows;
use super::estimator::{Estimator, KernelModel};
use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Scope};
use crate::curve::support::{Support, MIN_FOLLOWED, SLIGHT};
use crate::curve::{Curve, Knot};
use crate::data::arrange::not_after;
use crate::data::points::Points;
use crate::error::Result;
use crate::model::{Estimate, TakeEstimate};
use crate::numeric::lanes::Lanes;
use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};

/// A block holds a few vectors for each row, so a larger sample goes point by point.
pub(super) const MAX_ROWS: usize = 200_000;

/// Hands over the bare estimates at `members`, which are rows of `points`.
pub(super) fn estimates(
    model: &KernelModel,
    (points, members): (ArrayView2<f64>, &[usize]),
    scope: Scope,
    take: TakeEstimate,
    control: &Control,
) -> Result<()> {
    let alone = |member: usize| model.product_limit(Points::at(points).get(member), scope, control);
    match model.sample.rows() <= MAX_ROWS {
        true => control.arch.dispatch(BlockEstimates { model, points, members, scope, take, control }),
        false => members.iter().enumerate().try_for_each(|(place, &member)| take(place, alone(member)?)),
    }
}

struct BlockEstimates<'a, 'm, 'p, 's, 't> {
    model: &'a KernelModel<'m>,
    points: ArrayView2<'p, f64>,
    members: &'a [usize],
    scope: Scope<'s>,
    take: TakeEstimate<'t>,
    control: &'a Control,
}

/// A time at which some row exits.
struct Exit<S: Simd> {
    time: f64,
    has_events: bool,
    at_risk: Lanes<S>,
    hazard: Lanes<S>,
}

/// A `Knot` in each lane.
#[derive(Clone, Copy)]
struct Knots<S: Simd> {
    time: Lanes<S>,
    survival: Lanes<S>,
    cumulative_hazard: Lanes<S>,
    area: Lanes<S>,
}

impl<S: Simd> Knots<S> {
    #[inline(always)]
    fn get(&self, lane: usize) -> Knot {
        let (time, survival) = (self.time.get(lane), self.survival.get(lane));
        Knot { time, survival, cumulative_hazard: self.cumulative_hazard.get(lane), area: self.area.get(lane) }
    }
}

/// A block's curves.
struct Curves<S: Simd> {
    /// At each failure, or at the last one by each time that is kept.
    knots: Vec<Knots<S>>,
    /// At the last time that is supported, which is negative if there is none.
    supported: Knots<S>,
    /// At the last time with any weight at risk.
    end: Knots<S>,
    /// The time by which the curve has fallen by more than slightly.
    fallen: Lanes<S>,
}

impl WithSimd for BlockEstimates<'_, '_, '_, '_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (Self { model, points, members, scope, take, control }, width) = (self, Lanes::<S>::WIDTH);
        let (sample, columns, zero) = (&model.sample, model.sample.columns(), Lanes::splat(simd, 0.0));
        let (mut exits, mut scratch) = (Vec::with_capacity(sample.rows()), [zero; CHUNK_ROWS]);
        for (members, first) in members.chunks(width).zip((0..).step_by(width)) {
            let block = Block::new(simd, &model.kernel, &columns, points, members);
            let Window { rows, peak } = block.window(
                sample.rows(),
                0.0,
                #[inline(always)]
                |_, score| score,
                control,
            )?;
            let rows = &rows[rows.partition_point(|&row| !not_after(scope.start, sample.exit[row as usize]))..];
            let (mut near, mut left) = (NearRows::new(zero), rows.len());
            let (mut staying, mut events, mut non_events, mut squares, mut has_events) =
                (zero, zero, zero, zero, false);
            exits.clear();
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
                    let at_risk = staying + non_events + events;
                    let exposed = if model.estimator == Estimator::Proper { staying + events } else { at_risk };
                    let hazard = events / exposed.max(zero.filled(f64::MIN_POSITIVE));
                    exits.push(Exit { time: sample.exit[row].max(scope.start), has_events, at_risk, hazard });
                    (staying, events, non_events, has_events) = (at_risk, zero, zero, false);
                }
            }
            let curves = Curves::new(&exits, squares / staying * (MIN_FOLLOWED * (1.0 - 1e-9)), scope);
            let contradicted = near.contradict();
            for lane in 0..members.len() {
                let borrowed_from = if contradicted >> lane & 1 == 1 { curves.fallen.get(lane) } else { f64::INFINITY };
                let support = Support { borrowed_from, ..Support::of_sums(staying.get(lane), squares.get(lane)) };
                take(first + lane, curves.estimate(lane, support, scope))?;
            }
        }
        Ok(())
    }
}

impl<S: Simd> Curves<S> {
    /// The last of the `exits` comes first. A time is supported while more than `least` times the survival is at risk.
    #[inline(always)]
    fn new(exits: &[Exit<S>], least: Lanes<S>, scope: Scope) -> Self {
        let (zero, start) = (least.filled(0.0), least.filled(scope.start));
        let mut now = Knots { time: start, survival: zero.filled(1.0), cumulative_hazard: zero, area: start };
        let (mut supported, mut end) = (Knots { time: zero.filled(-1.0), ..now }, now);
        let (mut fallen, mut kept) = (zero.filled(f64::INFINITY), scope.kept.unwrap_or_default());
        let mut knots = Vec::with_capacity(scope.kept.map_or(exits.len(), <[f64]>::len));
        for exit in exits.iter().rev() {
            while let Some((_, later)) = kept.split_first().filter(|own| !not_after(exit.time, *own.0)) {
                knots.push(now);
                kept = later;
            }
            let (time, is_supported) = (zero.filled(exit.time), least.mul_from(now.survival, exit.at_risk).above(0.0));
            now = Knots {
                time,
                survival: now.survival.mul_from(exit.hazard, now.survival),
                cumulative_hazard: now.cumulative_hazard + exit.hazard,
                area: now.survival.mul_add(time - now.time, now.area),
            };
            for (last, holds) in [(&mut supported, is_supported), (&mut end, exit.at_risk.above(0.0))] {
                *last = Knots {
                    time: holds.select(now.time, last.time),
                    survival: holds.select(now.survival, last.survival),
                    cumulative_hazard: holds.select(now.cumulative_hazard, last.cumulative_hazard),
                    area: holds.select(now.area, last.area),
                };
            }
            fallen = now.survival.above(1.0 - SLIGHT + 1e-8).select(fallen, fallen.min(time));
            if exit.has_events && scope.kept.is_none() {
                knots.push(now);
            }
        }
        Self { knots, supported, end, fallen }
    }

    /// With kept times, the curve is also right where its support ends.
    #[inline(always)]
    fn estimate(&self, lane: usize, support: Support, scope: Scope) -> Estimate {
        let end = self.end.get(lane);
        let last = Some(self.supported.get(lane)).filter(|knot| knot.time >= 0.0).unwrap_or(end);
        let mut knots = Vec::with_capacity(self.knots.len() + 3);
        knots.push(Knot::alive(scope.start));
        knots.extend(self.knots.iter().map(|knots| knots.get(lane)));
        if scope.kept.is_some() {
            knots.extend([last, end]);
            knots.sort_by(|left, right| left.time.total_cmp(&right.time));
        }
        knots.dedup_by_key(|knot| knot.cumulative_hazard);
        let support = Support { until: last.time, is_spent: last.survival <= SLIGHT, ..support };
        let (table, curve) = (RiskTable { support, ..RiskTable::default() }, Curve::of_steps(knots, end.time));
        Estimate { table, curve, start: scope.start, causes: Vec::new(), is_sparse: scope.kept.is_some() }
    }
}
