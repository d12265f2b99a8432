//! Cheap solutions that are near that of the Newton equations: one for changes between near nodes, and one for those
//! that are spread over many.

use super::problem::{Term, MANY_EDGES};
use crate::numeric::linalg::{add_scaled, dot, Cholesky};
use ndarray::{Array1, Array2};

/// The banded factorisation may cost this many operations for each term.
const WORK_PER_TERM: usize = 64;
/// The coarse part has from half as many blocks of nodes up to so many.
const BLOCKS: usize = 128;

pub struct Preconditioner {
    banded: BandedPart,
    coarse: Option<CoarsePart>,
}

impl Preconditioner {
    /// Each gap between two nodes has one of `masses`.
    pub fn new(terms: &[Term], masses: &[f64]) -> Self {
        let banded = || BandedPart::new(terms, masses.len());
        let (banded, coarse) = match terms.len() < MANY_EDGES {
            true => (banded(), None),
            false => rayon::join(banded, || Some(CoarsePart::new(terms, masses))),
        };
        Self { banded, coarse }
    }

    pub fn solve(&self, by_node: &[f64], values: &mut [f64]) {
        self.banded.solve(by_node, values);
        self.coarse.iter().for_each(|coarse| coarse.add_solution(by_node, values));
    }
}

/// The banded LDLᵀ factors of the system in which a term with distant nodes adds only to the diagonal.
struct BandedPart {
    /// The curvature between each node and the next few, once the nodes before it are eliminated.
    links: Vec<f64>,
    /// Where each node's links start, and their number.
    starts: Vec<usize>,
    /// One over each node's whole curvature, and 0 for a fixed node.
    inverse_pivots: Vec<f64>,
}

fn span(term: &Term) -> usize {
    (term.to - term.from) as usize
}

/// The longest span of a term in the band, and the number of each node's links. Among many exact rows the other terms
/// are short only where the times are sparse, and the band is wide only there.
fn widest_band(terms: &[Term], last_node: usize) -> (usize, Vec<usize>) {
    let budget = WORK_PER_TERM * terms.len();
    let mut band = 4 * (budget / (last_node + 1)).isqrt().max(1);
    loop {
        let mut widths = vec![0; last_node + 1];
        for term in terms.iter().filter(|term| is_in_band(term, band, last_node)) {
            widths[term.from as usize] = widths[term.from as usize].max(span(term));
        }
        (1..last_node).for_each(|node| widths[node] = widths[node].max(widths[node - 1].saturating_sub(1)));
        if band == 1 || widths.iter().map(|width| width * width).sum::<usize>() <= budget {
            return (band, widths);
        }
        band = (band / 4).max(1);
    }
}

fn is_in_band(term: &Term, band: usize, last_node: usize) -> bool {
    span(term) <= band && term.from > 0 && (term.to as usize) < last_node
}

impl BandedPart {
    fn new(terms: &[Term], last_node: usize) -> Self {
        let (band, mut starts) = widest_band(terms, last_node);
        let count = starts.iter_mut().fold(0, |first, own| first + std::mem::replace(own, first));
        starts.push(count);
        let (mut links, mut diagonal) = (vec![0.0; count], vec![0.0; last_node + 1]);
        for term in terms {
            if is_in_band(term, band, last_node) {
                links[starts[term.from as usize] + span(term) - 1] += term.curvature;
            } else {
                diagonal[term.from as usize] += term.curvature;
                diagonal[term.to as usize] += term.curvature;
            }
        }
        // Keeping the diagonal apart from the links makes every sum one of positive terms.
        let mut inverse_pivots = vec![0.0; last_node + 1];
        for node in 1..last_node {
            let (own, later) = links[starts[node]..].split_at_mut(starts[node + 1] - starts[node]);
            let whole = diagonal[node] + own.iter().sum::<f64>();
            inverse_pivots[node] = if whole > 0.0 { 1.0 / whole } else { 0.0 };
            for (offset, link) in own.iter().enumerate() {
                let (share, next) = (link * inverse_pivots[node], node + 1 + offset);
                diagonal[next] += share * diagonal[node];
                add_scaled(&mut later[starts[next] - starts[node + 1]..], share, &own[offset + 1..]);
            }
        }
        Self { links, starts, inverse_pivots }
    }

    fn solve(&self, by_node: &[f64], values: &mut [f64]) {
        values.copy_from_slice(by_node);
        let nodes =
            self.starts.windows(2).map(|ends| &self.links[ends[0]..ends[1]]).zip(&self.inverse_pivots).enumerate();
        for (node, (links, inverse)) in nodes.clone() {
            let own = values[node];
            match links {
                [link] => values[node + 1] += link * inverse * own,
                _ => add_scaled(&mut values[node + 1..], own * inverse, links),
            }
        }
        for (node, (links, inverse)) in nodes.rev() {
            values[node] = match links {
                [link] => values[node] * inverse + link * inverse * values[node + 1],
                _ => (values[node] + dot(links, &values[node + 1..])) * inverse,
            };
        }
    }
}

/// The exact system for changes that multiply all masses of a block by one factor. The banded part is far too stiff for
/// those.
struct CoarsePart {
    block_size: usize,
    /// For each node, the share of its block's mass that lies before it.
    shares: Vec<f64>,
    /// Of the system in the first node of each block, and the last node.
    factor: Cholesky,
}

impl CoarsePart {
    fn new(terms: &[Term], masses: &[f64]) -> Self {
        let block_size = (masses.len() / BLOCKS).max(8).next_power_of_two();
        let mut shares = Vec::with_capacity(masses.len() + 1);
        for block in masses.chunks(block_size) {
            let (total, mut passed) = (block.iter().sum::<f64>().max(f64::MIN_POSITIVE), 0.0);
            shares.extend(block.iter().map(|mass| {
                passed += mass;
                (passed - mass) / total
            }));
        }
        shares.push(f64::from(masses.len() % block_size > 0));

        let size = masses.len() / block_size + 2;
        let mut lower = vec![0.0; size * size];
        for term in terms {
            let [(first, before), (last, until)] =
                [term.from, term.to].map(|node| (node as usize >> block_size.ilog2(), shares[node as usize]));
            let mut add = |loadings: &[(usize, f64)]| {
                for (place, &(row, loading)) in loadings.iter().enumerate() {
                    for &(column, other) in &loadings[..=place] {
                        lower[row * size + column] += term.curvature * loading * other;
                    }
                }
            };
            match last - first {
                0 => add(&[(first, before - until), (first + 1, until - before)]),
                1 => add(&[(first, before - 1.0), (last, 1.0 - until - before), (last + 1, until)]),
                _ => add(&[(first, before - 1.0), (first + 1, -before), (last, 1.0 - until), (last + 1, until)]),
            }
        }
        let free = 1..masses.len().div_ceil(block_size);
        let entry = |(row, column): (usize, usize)| match free.contains(&row) && free.contains(&column) {
            true => lower[row.max(column) * size + row.min(column)],
            false => 0.0,
        };
        Self { block_size, shares, factor: Cholesky::new(Array2::from_shape_fn((size, size), entry).view(), 1e-10) }
    }

    fn add_solution(&self, by_node: &[f64], values: &mut [f64]) {
        let (shares, mut sums) =
            (self.shares.chunks(self.block_size), Array1::zeros((values.len() - 1) / self.block_size + 2));
        for (block, (own, shares)) in by_node.chunks(self.block_size).zip(shares.clone()).enumerate() {
            sums[block + 1] = dot(own, shares);
            sums[block] += own.iter().sum::<f64>() - sums[block + 1];
        }
        let shifts = self.factor.solve(sums.view());
        for (block, (values, shares)) in values.chunks_mut(self.block_size).zip(shares).enumerate() {
            let (first, rise) = (shifts[block], shifts[block + 1] - shifts[block]);
            values.iter_mut().zip(shares).for_each(|(value, share)| *value += first + share * rise);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A chain, and terms of the given `span` from every `step`th node of the later half.
    fn terms(nodes: u32, span: u32, step: usize) -> Vec<Term> {
        let term =
            |from: u32, span: u32| Term { from, to: from + span, slope: 0.0, curvature: f64::from(1 + from % 7) };
        let longer = (nodes / 2..nodes - span).step_by(step).map(|from| term(from, span));
        (0..nodes).map(|from| term(from, 1)).chain(longer).collect()
    }

    /// Whether `solve` finds the `shifts` from what they do to the terms.
    fn recovers(terms: &[Term], shifts: &[f64], solve: impl Fn(&[f64], &mut [f64])) -> bool {
        let [mut forces, mut found] = [(); 2].map(|()| vec![0.0; shifts.len()]);
        for term in terms {
            let force = term.curvature * (shifts[term.to as usize] - shifts[term.from as usize]);
            forces[term.to as usize] += force;
            forces[term.from as usize] -= force;
        }
        (forces[0], forces[shifts.len() - 1]) = (0.0, 0.0);
        solve(&forces, &mut found);
        found.iter().zip(shifts).all(|(found, shift)| (found - shift).abs() < 1e-7)
    }

    #[test]
    fn the_band_is_exact_where_it_holds_every_term() {
        let (terms, shifts) = (terms(300, 20, 50), Vec::from_iter((0..=300).map(|node| f64::from(node % 300 % 11))));
        assert!(recovers(&terms, &shifts, |forces, found| BandedPart::new(&terms, 300).solve(forces, found)));
    }

    #[test]
    fn the_coarse_part_is_exact_for_factors_on_whole_blocks() {
        let masses = Vec::from_iter((0..100).map(|gap| f64::from(1 + gap % 3)));
        let (before, after) = (masses[..48].iter().sum::<f64>(), masses[48..].iter().sum::<f64>());
        let mut shifts = vec![0.0];
        for (gap, mass) in masses.iter().enumerate() {
            shifts.push(shifts[gap] + if gap < 48 { mass / before } else { -mass / after });
        }
        for terms in [3, 9, 30].map(|span| terms(100, span, 1)) {
            assert!(
                recovers(&terms, &shifts, |forces, found| CoarsePart::new(&terms, &masses).add_solution(forces, found))
            );
        }
    }
}
