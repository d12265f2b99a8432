//! A block of query points, one to a lane, that meets the sample one row at a time.

use crate::control::Control;
use crate::error::Result;
use crate::model::kernel::weights::{Axis, Kernel, Scaling};
use crate::numeric::lanes::{apart, extent, Lanes, MAX_WIDTH};
use ndarray::ArrayView2;
use pulp::Simd;
use std::ops::Range;

/// Rows whose weights stay in the first-level cache together.
pub const CHUNK_ROWS: usize = 64;

/// The most rows that are searched before the peaks are brought up to date.
const LONGEST_SEARCH: usize = 4096;

/// For each byte, the places of its set bits.
const PLACES: [[u32; 8]; 256] = {
    let mut places = [[0; 8]; 256];
    let mut index = 0;
    while index < 8 * 256 {
        let (byte, bit) = (index / 8, index % 8);
        places[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u32;
        index += 1;
    }
    places
};

pub struct Block<'a, S: Simd> {
    simd: S,
    kernel: &'a Kernel,
    columns: &'a [&'a [f64]],
    /// The points' values of each covariate.
    values: Vec<Lanes<S>>,
}

/// The rows that may have weight at one of a block's points, in order, and each point's highest score.
pub struct Window<S: Simd> {
    pub rows: Vec<u32>,
    pub peak: Lanes<S>,
}

impl<'a, S: Simd> Block<'a, S> {
    /// `members` are rows of `points`: at least one, and at most a block's width.
    #[inline(always)]
    pub fn new(
        simd: S,
        kernel: &'a Kernel,
        columns: &'a [&'a [f64]],
        points: ArrayView2<f64>,
        members: &[usize],
    ) -> Self {
        let mut values = Vec::with_capacity(columns.len());
        for column in points.columns() {
            values.push(Lanes::load(simd, &members.iter().map(|&member| column[member]).collect::<Vec<_>>()));
        }
        Self { simd, kernel, columns, values }
    }

    /// Searches the first `count` rows. `counted` may lower a row's score at points for which it is no neighbour.
    /// A peak within `slack` of the highest possible score counts as that, which ends the search for a nearer row.
    ///
    /// No point gives a row a higher score than the nearest place in the box around them all would. That bound takes
    /// one lane a row, and shows most rows to be nobody's nearest, and many to have no weight.
    #[inline(always)]
    pub fn window(
        &self,
        count: usize,
        slack: f64,
        counted: impl Fn(usize, Lanes<S>) -> Lanes<S>,
        control: &Control,
    ) -> Result<Window<S>> {
        let (simd, kernel) = (self.simd, self.kernel);
        let sides: Vec<(f64, f64)> = self.values.iter().map(|values| values.extent()).collect();
        let (mut rows, mut peak) = (Vec::new(), Lanes::splat(simd, kernel.lowest_score()));
        let (longest, scratch) = (count.min(LONGEST_SEARCH), &mut [peak; CHUNK_ROWS]);
        let (mut bounds, mut found) = (vec![peak; longest.div_ceil(Lanes::<S>::WIDTH)], vec![0; longest + MAX_WIDTH]);
        let (mut first, highest) = (0, kernel.shape.highest_score());
        while first < count {
            control.check()?;
            let searched = first..count.min(first + first.clamp(MAX_WIDTH, LONGEST_SEARCH));
            let bounds = &mut bounds[..searched.len().div_ceil(Lanes::<S>::WIDTH)];
            self.lower(
                bounds,
                #[inline(always)]
                |index, column| {
                    let values = Lanes::load(simd, &self.columns[column][first + index * Lanes::<S>::WIDTH..]);
                    let (low, high) = sides[column];
                    values - values.max(values.filled(low)).min(values.filled(high))
                },
            );
            let lowest = peak.extent().0;
            if lowest < highest {
                let may_be_nearest = rows_above(simd, bounds, lowest - 1e-12 * lowest.abs(), &searched, &mut found);
                for chunk in may_be_nearest.chunks(CHUNK_ROWS) {
                    for (&score, &row) in self.score(chunk, scratch).iter().zip(chunk) {
                        peak = peak.max(counted(row as usize, score));
                    }
                }
                peak = peak.above(highest - slack).select(peak.filled(highest), peak);
            }
            rows.extend_from_slice(rows_above(simd, bounds, kernel.cutoff(peak.extent().0), &searched, &mut found));
            first = searched.end;
        }
        Ok(Window { rows, peak })
    }

    /// K for each of `rows`, at most `CHUNK_ROWS`.
    #[inline(always)]
    pub fn weigh<'s>(
        &self,
        rows: &[u32],
        scaling: Scaling<S>,
        scratch: &'s mut [Lanes<S>; CHUNK_ROWS],
    ) -> &'s mut [Lanes<S>] {
        let weights = self.score(rows, scratch);
        apart(
            self.simd,
            #[inline(always)]
            move || {
                scaling.apply(weights);
                weights
            },
        )
    }

    /// Hands each of `rows`, at most `CHUNK_ROWS`, with its K to `take`, from the last to the first.
    #[inline(always)]
    pub fn fold_back<T: Copy>(
        &self,
        rows: &[u32],
        scaling: Scaling<S>,
        scratch: &mut [Lanes<S>; CHUNK_ROWS],
        state: &mut T,
        take: impl Fn(&mut T, usize, Lanes<S>) + Copy,
    ) {
        match self.kernel.lone_parabola() {
            // So cheap a weight is best computed while `take` waits for its division.
            Some(parabola) => {
                let (column, values) = (self.columns[parabola.column], self.values[parabola.column]);
                self.fold_back_with(
                    rows,
                    state,
                    take,
                    #[inline(always)]
                    move |_, row| parabola.weight(values.filled(column[row]) - values, scaling),
                );
            }
            None => {
                let weights = &*self.weigh(rows, scaling, scratch);
                self.fold_back_with(
                    rows,
                    state,
                    take,
                    #[inline(always)]
                    move |index, _| weights[index],
                );
            }
        }
    }

    #[inline(always)]
    fn fold_back_with<T: Copy>(
        &self,
        rows: &[u32],
        state: &mut T,
        take: impl Fn(&mut T, usize, Lanes<S>),
        weight: impl Fn(usize, usize) -> Lanes<S>,
    ) {
        apart(
            self.simd,
            #[inline(always)]
            move || {
                // A copy can stay in registers.
                let mut own = *state;
                for (index, &row) in rows.iter().enumerate().rev() {
                    take(&mut own, row as usize, weight(index, row as usize));
                }
                *state = own;
            },
        );
    }

    #[inline(always)]
    fn score<'s>(&self, rows: &[u32], scores: &'s mut [Lanes<S>; CHUNK_ROWS]) -> &'s mut [Lanes<S>] {
        let scores = &mut scores[..rows.len()];
        let (simd, columns, values) = (self.simd, self.columns, &self.values[..]);
        self.lower(
            scores,
            #[inline(always)]
            move |index, column| Lanes::splat(simd, columns[column][rows[index] as usize]) - values[column],
        );
        scores
    }

    /// Computes `scores` from the `gap` of each in each column. It takes one column at a time, which keeps that
    /// column's constants in registers.
    #[inline(always)]
    fn lower(&self, scores: &mut [Lanes<S>], gap: impl Fn(usize, usize) -> Lanes<S> + Copy) {
        #[inline(always)]
        fn by_axis<S: Simd>(
            scores: &mut [Lanes<S>],
            is_first: bool,
            axis: Axis,
            gap: impl Fn(usize, usize) -> Lanes<S>,
        ) {
            // Backwards as the sweep goes, or the processor would not fetch the rows ahead.
            for (index, score) in scores.iter_mut().enumerate().rev() {
                let before = if is_first { score.filled(axis.shape.highest_score()) } else { *score };
                *score = axis.lowered(before, gap(index, axis.column));
            }
        }
        if self.kernel.axes.is_empty() {
            scores.fill(Lanes::splat(self.simd, self.kernel.shape.highest_score()));
        }
        for (index, &axis) in self.kernel.axes.iter().enumerate() {
            apart(
                self.simd,
                #[inline(always)]
                || {
                    axis.specialised(
                        #[inline(always)]
                        |axis| match index {
                            0 => by_axis(scores, true, axis, gap),
                            _ => by_axis(scores, false, axis, gap),
                        },
                    )
                },
            );
        }
    }
}

/// Those of the rows `searched` whose bounds are above `least`. It takes no branch: they are too random to predict.
#[inline(always)]
fn rows_above<'a, S: Simd>(
    simd: S,
    bounds: &[Lanes<S>],
    least: f64,
    searched: &Range<usize>,
    found: &'a mut [u32],
) -> &'a [u32] {
    let count = apart(
        simd,
        #[inline(always)]
        || {
            let (mut count, mut first) = (0, searched.start as u32);
            for bounds in bounds {
                let bits = bounds.bits_above(least);
                for shift in (0..Lanes::<S>::WIDTH as u32).step_by(8) {
                    let byte = (bits >> shift) as u8;
                    found[count..count + 8]
                        .copy_from_slice(&PLACES[usize::from(byte)].map(|place| first + shift + place));
                    count += byte.count_ones() as usize;
                }
                first += Lanes::<S>::WIDTH as u32;
            }
            count
        },
    );
    &found[..found[..count].partition_point(|&row| (row as usize) < searched.end)]
}

/// Reorders `members`, rows of `points`, so that the points of a block lie close together, whatever its width.
pub fn cluster(kernel: &Kernel, points: ArrayView2<f64>, members: &mut [usize]) {
    let unit = if members.len() > MAX_WIDTH { MAX_WIDTH } else { MAX_WIDTH / 4 };
    let spans = kernel.axes.iter().filter(|_| members.len() > unit).filter_map(|axis| {
        let (low, high) = extent(members.iter().map(|&member| points[[member, axis.column]]));
        (high > low).then(|| (axis.remoteness(high - low), axis.column))
    });
    let Some((_, column)) = spans.max_by(|left, right| left.0.total_cmp(&right.0)) else { return };
    let middle = (members.len() / 2).next_multiple_of(unit);
    members.select_nth_unstable_by(middle, |&left, &right| points[[left, column]].total_cmp(&points[[right, column]]));
    let (low, high) = members.split_at_mut(middle);
    cluster(kernel, points, low);
    cluster(kernel, points, high);
}
