//! The innermost intervals: the only places where the maximum can put mass.

use super::problem::{Edge, Problem};
use rayon::prelude::*;

/// A row holds its left end if it is exact, or if that end is 0 and so open.
fn holds_left_end(left: f64, right: f64) -> bool {
    left == right || (left == 0.0 && right.is_finite())
}

/// The rows by rising left end, those that hold it first.
pub fn left_order(left: &[f64], right: &[f64]) -> Vec<u32> {
    let key = |(&left, &right): (&f64, &f64)| left.to_bits() << 1 | u64::from(!holds_left_end(left, right));
    let mut order: Vec<(u64, u32)> = left.iter().zip(right).map(key).zip(0..).collect();
    order.par_sort_unstable();
    order.into_iter().map(|(_, row)| row).collect()
}

pub struct Innermost {
    /// The ends of each interval.
    pub ends: Vec<(f64, f64)>,
    pub problem: Problem,
    /// The row of each edge.
    pub rows: Vec<u32>,
    /// What the weights added up to.
    pub total: f64,
}

impl Innermost {
    /// `right` must rise. Rows without weight are left out.
    pub fn new(left: &[f64], right: &[f64], left_order: &[u32], weights: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        let rows: Vec<u32> = left_order.iter().copied().filter(|&row| weights[row as usize] > 0.0).collect();
        let (mut ends, mut edges) = (Vec::new(), Vec::with_capacity(rows.len()));
        let (mut edge_of, mut last_left) = (vec![0; left.len()], None);
        for closing in (0..right.len()).filter(|&row| weights[row] > 0.0) {
            while let Some(row) = rows.get(edges.len()).map(|&row| row as usize) {
                if left[row] > right[closing] || (left[row] == right[closing] && !holds_left_end(left[row], right[row]))
                {
                    break;
                }
                edge_of[row] = edges.len();
                edges.push(Edge { from: ends.len() as u32, to: 0, weight: weights[row] / total });
                last_left = Some(left[row]);
            }
            // An innermost interval is a left end that a right end follows at once.
            ends.extend(last_left.take().map(|left| (left, right[closing])));
            edges[edge_of[closing]].to = ends.len() as u32;
        }
        Self { problem: Problem { edges, intervals: ends.len() }, ends, rows, total }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn open_and_closed_ends_are_told_apart() {
        let (left, right) = ([2.0, 0.0, 2.0, 5.0, 9.0], [2.0, 5.0, 7.0, 8.0, f64::INFINITY]);
        let innermost = Innermost::new(&left, &right, &left_order(&left, &right), &[1.0; 5]);
        assert_eq!(innermost.ends, [(2.0, 2.0), (2.0, 5.0), (5.0, 7.0), (9.0, f64::INFINITY)]);
        let covered: Vec<_> = innermost.problem.edges.iter().map(|edge| edge.from..edge.to).collect();
        assert_eq!(covered, [0..2, 0..1, 1..3, 2..3, 3..4]);
    }
}
