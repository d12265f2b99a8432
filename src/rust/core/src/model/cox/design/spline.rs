//! A covariate's nonlinear columns: linear splines, which are constant beyond the outer knots.

use crate::error::{require, Result};
use ndarray::{Array2, ArrayView2};
use std::array::from_fn;

/// Inner knots are padded to this many, so that the search among them has a fixed length and no branch.
const PADDED: usize = 16;
/// Columns are written in groups of so many.
const GROUP: usize = 4;

/// The hat functions of a `knot` and of the next, at a value between them.
#[derive(Clone, Copy, Default)]
pub struct Hats {
    pub knot: usize,
    pub heights: [f64; 2],
}

#[derive(Clone, Default)]
pub struct Spline {
    /// On the scale of the covariate's linear term.
    pub knots: Vec<f64>,
    /// A row for each knot. The columns have variance 1, and the smoothest comes first.
    pub heights: Array2<f64>,
    inner_knots: [f64; PADDED],
    /// Between each two knots: the first of them, and one over their distance.
    pieces: [[f64; 2]; PADDED + 1],
    /// For each of those and each group of columns, the heights at its start, and their rises.
    lines: Vec<[[f64; GROUP]; 2]>,
}

impl Spline {
    pub fn new(knots: &[f64], heights: ArrayView2<f64>) -> Result<Self> {
        let (count, width) = heights.dim();
        let fits = count <= PADDED + 2 && width <= PADDED && (width == 0 || count > 2);
        require(knots.len() == count && fits, "a spline has a row for each knot")?;
        let group = |knot: usize, first: usize| -> [f64; GROUP] {
            from_fn(|column| heights.get((knot, first + column)).copied().unwrap_or(0.0))
        };
        let line = |knot: usize, first: usize| {
            let (start, end) = (group(knot - 1, first), group(knot, first));
            [start, from_fn(|column| end[column] - start[column])]
        };
        let piece = |knot: usize| knots.get(knot..knot + 2).map(|ends| [ends[0], (ends[1] - ends[0]).recip()]);
        Ok(Self {
            inner_knots: from_fn(|knot| if knot + 2 < count { knots[knot + 1] } else { f64::NAN }),
            pieces: from_fn(|knot| piece(knot).unwrap_or_default()),
            lines: (1..count).flat_map(|knot| (0..width).step_by(GROUP).map(move |first| line(knot, first))).collect(),
            knots: knots.to_vec(),
            heights: heights.to_owned(),
        })
    }

    pub fn width(&self) -> usize {
        self.heights.ncols()
    }

    /// The knot before `code`, and how far `code` is on the way to the next.
    #[inline(always)]
    fn locate(&self, code: f64) -> (usize, f64) {
        let knot = self.inner_knots.iter().map(|&knot| usize::from(knot <= code)).sum::<usize>();
        let [start, steepness] = self.pieces[knot];
        (knot, ((code - start) * steepness).clamp(0.0, 1.0))
    }

    /// Both are 0 for a missing value.
    #[inline(always)]
    pub fn hats(&self, code: f64) -> Hats {
        let (knot, share) = self.locate(code);
        Hats { knot, heights: if code.is_nan() { [0.0; 2] } else { [1.0 - share, share] } }
    }

    /// Writes as many columns as there is room for, and may set some cells after the last to 0.
    #[inline(always)]
    pub fn write(&self, code: f64, cells: &mut [f64]) {
        let ((knot, share), groups) = (self.locate(code), self.width().div_ceil(GROUP));
        let lines = &self.lines[knot * groups..][..groups];
        match cells.get_mut(..groups * GROUP) {
            Some(cells) if !code.is_nan() => {
                // With a fixed bound, the compiler gives each group one vector instruction.
                for group in 0..PADDED / GROUP {
                    let Some(&[start, rise]) = lines.get(group) else { break };
                    let columns: [f64; GROUP] = from_fn(|column| start[column] + share * rise[column]);
                    cells[group * GROUP..][..GROUP].copy_from_slice(&columns);
                }
            }
            _ => {
                for (column, cell) in cells.iter_mut().enumerate().take(self.width()) {
                    let [start, rise] = lines[column / GROUP].map(|group| group[column % GROUP]);
                    *cell = if code.is_nan() { 0.0 } else { start + share * rise };
                }
            }
        }
    }
}
