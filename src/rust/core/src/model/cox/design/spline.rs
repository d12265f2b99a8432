//! A covariate's nonlinear columns: linear splines, which are constant beyond the outer knots.

use crate::error::{require, Result};
use ndarray::{Array2, ArrayView2};

/// Columns and inner knots are padded to this many, so that loops over them have a fixed length and no branch.
const PADDED: usize = 16;

/// The spline between two knots.
#[derive(Clone)]
struct Piece {
    start: f64,
    steepness: f64,
    heights: [f64; PADDED],
    rises: [f64; PADDED],
}

#[derive(Clone, Default)]
pub struct Spline {
    /// On the scale of the covariate's linear term.
    pub knots: Vec<f64>,
    /// A row for each knot. The columns have variance 1, and the smoothest comes first.
    pub heights: Array2<f64>,
    inner_knots: [f64; PADDED],
    pieces: Vec<Piece>,
}

impl Spline {
    pub fn new(knots: &[f64], heights: ArrayView2<f64>) -> Result<Self> {
        let (count, width) = heights.dim();
        let fits = count <= PADDED + 2 && width <= PADDED && (width == 0 || count > 2);
        require(knots.len() == count && fits, "a spline has a row for each knot")?;
        let row = |knot: usize| std::array::from_fn(|column| heights.get((knot, column)).copied().unwrap_or(0.0));
        let piece = |knot: usize| {
            let (heights, next): ([f64; PADDED], [f64; PADDED]) = (row(knot - 1), row(knot));
            let rises = std::array::from_fn(|column| next[column] - heights[column]);
            Piece { start: knots[knot - 1], steepness: (knots[knot] - knots[knot - 1]).recip(), heights, rises }
        };
        Ok(Self {
            inner_knots: std::array::from_fn(|knot| if knot + 2 < count { knots[knot + 1] } else { f64::NAN }),
            pieces: (1..count).map(piece).collect(),
            knots: knots.to_vec(),
            heights: heights.to_owned(),
        })
    }

    pub fn width(&self) -> usize {
        self.heights.ncols()
    }

    /// Writes as many columns as there is room for, and may set some cells after the last to 0.
    #[inline(always)]
    pub fn write(&self, code: f64, cells: &mut [f64]) {
        let mut columns = [0.0; PADDED];
        if !code.is_nan() {
            let piece = &self.pieces[self.inner_knots.iter().map(|&knot| usize::from(knot <= code)).sum::<usize>()];
            let share = ((code - piece.start) * piece.steepness).clamp(0.0, 1.0);
            for ((column, height), rise) in columns.iter_mut().zip(&piece.heights).zip(&piece.rises) {
                *column = height + share * rise;
            }
        }
        match cells.first_chunk_mut() {
            Some(cells) => *cells = columns,
            None => cells.copy_from_slice(&columns[..cells.len()]),
        }
    }
}
