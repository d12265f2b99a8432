//! A measure on time, and its moments under an Epanechnikov kernel in a window around any time.
//!
//! Sums of powers are kept for runs of 8, 16, 32, … pieces, so a window costs the logarithm of its pieces. Each run
//! has its own origin, and none is subtracted from another. So a window keeps its digits far from time 0, and where few
//! are at risk.

use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::add_scaled;

const LEAST_RUN: usize = 8;

/// ∫ K(u)·uʲ dμ for j = 0, 1, 2, where u counts bandwidths from the window's centre and K(u) = 1 − u².
pub type Moments = [f64; 3];
/// ∫ uʲ dμ for j = 0 to 4.
type Powers = [f64; 5];

/// A density of this `height`, or a mass of it if the piece has no length.
#[derive(Clone, Copy)]
pub struct Piece {
    pub from: f64,
    pub to: f64,
    pub height: f64,
}

pub struct Windows {
    pieces: Vec<Piece>,
    bandwidth: f64,
    /// For each length of a run, the powers of each run from its own start.
    runs: Vec<Vec<Powers>>,
}

impl Windows {
    /// The `pieces` follow each other in time.
    pub fn new(pieces: impl Iterator<Item = Piece>, bandwidth: f64) -> Self {
        let pieces = Vec::from_iter(pieces.filter(|piece| piece.height != 0.0));
        let of_run =
            |run: &[Piece]| run.iter().fold(Powers::default(), |sum, own| add(sum, own.powers(run[0].from, bandwidth)));
        let (mut runs, mut level) = (Vec::new(), Vec::from_iter(pieces.chunks_exact(LEAST_RUN).map(of_run)));
        while !level.is_empty() {
            let length = LEAST_RUN << runs.len();
            let join = |(halves, own): (&[Powers], &[Piece])| {
                add(halves[0], shifted(halves[1], (own[length].from - own[0].from) / bandwidth))
            };
            let longer = level.chunks_exact(2).zip(pieces.chunks_exact(2 * length)).map(join).collect();
            runs.push(std::mem::replace(&mut level, longer));
        }
        Self { pieces, bandwidth, runs }
    }

    /// For densities that may overlap, whose starts and ends both rise.
    pub fn overlapping(pieces: &[Piece], bandwidth: f64) -> Self {
        let (mut parts, mut height, mut reached, mut opened) = (Vec::new(), ExactSum::default(), 0.0, 0);
        for (closed, &piece) in pieces.iter().enumerate() {
            if opened == closed {
                (height, reached) = (ExactSum::default(), piece.from);
            }
            if piece.from == piece.to {
                parts.push(piece);
                opened += 1;
                continue;
            }
            let opening = pieces[opened..].iter().take_while(|own| own.from < piece.to);
            opened += opening.clone().count();
            for (time, change) in opening.map(|own| (own.from, own.height)).chain([(piece.to, -piece.height)]) {
                parts.extend((time > reached).then(|| Piece { from: reached, to: time, height: height.value() }));
                reached = time;
                height.add(change);
            }
        }
        Self::new(parts.into_iter(), bandwidth)
    }

    pub fn moments(&self, centre: f64) -> Moments {
        let (pieces, bandwidth) = (&self.pieces, self.bandwidth);
        let (from, to) = (centre - bandwidth, centre + bandwidth);
        let (mut next, end) =
            (pieces.partition_point(|own| own.to <= from), pieces.partition_point(|own| own.from < to));
        let mut sums = Powers::default();
        while next < end {
            let piece = pieces[next];
            // Only the window's first and last pieces can stick out of it.
            let fits = |&level: &usize| {
                next % (LEAST_RUN << level) == 0 && next + (LEAST_RUN << level) < end && piece.from >= from
            };
            let (powers, count) = match (0..self.runs.len()).take_while(fits).last() {
                Some(level) => {
                    let length = LEAST_RUN << level;
                    (shifted(self.runs[level][next / length], (piece.from - centre) / bandwidth), length)
                }
                None => {
                    (Piece { from: piece.from.max(from), to: piece.to.min(to), ..piece }.powers(centre, bandwidth), 1)
                }
            };
            (sums, next) = (add(sums, powers), next + count);
        }
        [sums[0] - sums[2], sums[1] - sums[3], sums[2] - sums[4]]
    }
}

impl Piece {
    fn powers(self, origin: f64, bandwidth: f64) -> Powers {
        let (length, unit) = (self.to - self.from, bandwidth.recip());
        let (mass, square) = (if length > 0.0 { self.height * length } else { self.height }, (length * unit).powi(2));
        let about_middle = [mass, 0.0, mass * square * (1.0 / 12.0), 0.0, mass * square * square * (1.0 / 80.0)];
        shifted(about_middle, (self.from - origin + length / 2.0) * unit)
    }
}

/// Those of u + `offset`, by Pascal's triangle.
fn shifted(mut powers: Powers, offset: f64) -> Powers {
    for lowest in 1..powers.len() {
        (lowest..powers.len()).rev().for_each(|power| powers[power] += offset * powers[power - 1]);
    }
    powers
}

fn add(mut sums: Powers, powers: Powers) -> Powers {
    add_scaled(&mut sums, 1.0, &powers);
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By each piece's primitives.
    fn direct(pieces: &[Piece], centre: f64, bandwidth: f64) -> Moments {
        let offset = |time: f64| ((time - centre) / bandwidth).clamp(-1.0, 1.0);
        std::array::from_fn(|power| {
            let power = power as i32;
            let primitive =
                |u: f64| u.powi(power + 1) / f64::from(power + 1) - u.powi(power + 3) / f64::from(power + 3);
            let of_piece = |own: &Piece| match own.from == own.to {
                true => own.height * offset(own.to).powi(power) * (1.0 - offset(own.to).powi(2)),
                false => own.height * bandwidth * (primitive(offset(own.to)) - primitive(offset(own.from))),
            };
            pieces.iter().map(of_piece).sum()
        })
    }

    #[test]
    fn windows_far_from_time_0_and_after_far_heavier_pieces_match_a_direct_sum() {
        let time = |index: i32| 1e4 + f64::from(index) + (f64::from(index) * 0.618_034).fract() * 0.9;
        // Masses, densities that lie apart, and densities that overlap.
        for length in [0.0, 0.05, 7.3] {
            let piece = |index| Piece { from: time(index) - length, to: time(index), height: 0.98_f64.powi(index) };
            let pieces = Vec::from_iter((0..1000).map(piece));
            for bandwidth in [0.7, 20.0, 170.0, 5000.0] {
                let windows = Windows::overlapping(&pieces, bandwidth);
                for centre in (-200..1200).step_by(7).map(time) {
                    let (found, expected) = (windows.moments(centre), direct(&pieces, centre, bandwidth));
                    let is_near = |power: usize| (found[power] - expected[power]).abs() <= 1e-8 * expected[0];
                    assert!((0..3).all(is_near), "{length} {bandwidth} {centre} {found:?} {expected:?}");
                }
            }
        }
    }
}
