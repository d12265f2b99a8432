//! The model's blocks of columns, and the row that they make of one unit's covariates.
//!
//! No matrix of all rows is ever stored: it would be twenty times the size of the data.

mod coding;
mod components;
pub mod monomials;
mod spline;
mod time_bins;

pub use crate::model::cox::stored::RandomIntercept;
pub use coding::{Coding, Scale, Shapes, Step, MAX_ROTATED_LEVELS};
pub use components::{by_chunk, Components};
pub use spline::{Hats, Spline};
pub use time_bins::{log_risk, Segments, TimeBins, DEGREES, MAX_BINS};

use crate::error::{require, Error, Result};
use crate::model::cox::stored::{StoredBlock, StoredHazard, StoredTerm, TermKind};
use crate::numeric::linalg::dot;
use ndarray::{s, Array1, Array2};
use std::ops::Range;
use std::sync::Arc;

/// So many of a spline's smoothest columns have time-varying coefficients.
const TIME_VARYING_SPLINE_WIDTH: usize = 3;

/// A group of columns. The number is that of a flexible covariate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    /// The terms that are not shrunk.
    Ordinary,
    Linear(usize),
    Missing(usize),
    Spline(usize),
    /// The prognostic index: the sum of the linear terms' and splines' effects in the stage before.
    Index,
    /// The principal components of all linear terms.
    Components,
    /// The indicators of the groups of the random intercept with this number.
    Random(usize),
}

impl Term {
    pub fn covariate(self) -> Option<usize> {
        match self {
            Self::Linear(covariate) | Self::Missing(covariate) | Self::Spline(covariate) => Some(covariate),
            Self::Ordinary | Self::Index | Self::Components | Self::Random(_) => None,
        }
    }

    /// Whether it has a spike-and-slab prior. The normal law of a random intercept is part of the likelihood.
    pub fn is_shrunk(self) -> bool {
        !matches!(self, Self::Ordinary | Self::Random(_))
    }

    fn store(self) -> StoredTerm {
        let kind = match self {
            Self::Ordinary => TermKind::Ordinary,
            Self::Linear(_) => TermKind::Linear,
            Self::Missing(_) => TermKind::Missing,
            Self::Spline(_) => TermKind::Spline,
            Self::Index => TermKind::Index,
            Self::Components => TermKind::Components,
            Self::Random(term) => return StoredTerm { kind: TermKind::Random, covariate: term + 1 },
        };
        StoredTerm { kind, covariate: self.covariate().map_or(0, |covariate| covariate + 1) }
    }

    fn load(stored: &StoredTerm) -> Self {
        let covariate = stored.covariate.wrapping_sub(1);
        match stored.kind {
            TermKind::Ordinary => Self::Ordinary,
            TermKind::Linear => Self::Linear(covariate),
            TermKind::Missing => Self::Missing(covariate),
            TermKind::Spline => Self::Spline(covariate),
            TermKind::Index => Self::Index,
            TermKind::Components => Self::Components,
            TermKind::Random => Self::Random(covariate),
        }
    }
}

/// Columns that share a prior: those of `term`, in an interaction times those of a `partner`, and times the polynomial
/// of time of this `degree`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Block {
    pub term: Term,
    pub partner: Option<Term>,
    pub degree: usize,
}

impl Block {
    pub fn of(term: Term) -> Self {
        Self { term, partner: None, degree: 0 }
    }

    /// Whether its columns come straight from a covariate, and not from other blocks.
    pub fn is_main(self) -> bool {
        self.partner.is_none() && self.degree == 0
    }

    pub fn store(self, [log_factor, log_odds]: [f64; 2]) -> StoredBlock {
        let terms = [self.term].into_iter().chain(self.partner).map(Term::store).collect();
        StoredBlock { terms, degree: self.degree, log_factor, log_odds }
    }

    fn load(stored: &StoredBlock) -> Result<Self> {
        let mut terms = stored.terms.iter().map(Term::load);
        let term = terms.next().ok_or(Error::Invalid("each block has a term"))?;
        Ok(Self { term, partner: terms.next(), degree: stored.degree })
    }
}

/// How the covariates become columns, whatever the blocks.
#[derive(Clone)]
pub struct Codings {
    pub flexible: Arc<Vec<Coding>>,
    /// Where the covariates are too many for each to have blocks.
    pub components: Option<Arc<Components>>,
    /// An ordinary column is less its centre, and over its scale.
    pub centres: Vec<f64>,
    pub scales: Vec<f64>,
    pub random: Vec<RandomIntercept>,
}

impl Codings {
    pub fn term_width(&self, term: Term, block: Block) -> usize {
        match term {
            Term::Ordinary => self.centres.len(),
            Term::Linear(covariate) => self.flexible[covariate].linear_width(),
            Term::Missing(covariate) => usize::from(self.flexible[covariate].missing.fract() > 0.0),
            Term::Spline(covariate) => self.flexible[covariate].spline.width().min(match block {
                Block { partner: Some(_), .. } => 1,
                Block { degree: 0, .. } => usize::MAX,
                _ => TIME_VARYING_SPLINE_WIDTH,
            }),
            Term::Index => 1,
            Term::Random(term) => self.random.get(term).map_or(0, |own| own.levels),
            Term::Components => self.components.as_ref().map_or(0, |components| components.width()),
        }
    }

    /// What makes an ordinary column of its values.
    #[inline(always)]
    pub fn scaling(&self, column: usize) -> impl Fn(f64) -> f64 {
        let (centre, factor) = (self.centres[column], self.scales[column].recip().min(f64::MAX));
        move |value| (value - centre) * factor
    }

    pub fn width(&self, block: Block) -> usize {
        self.term_width(block.term, block) * block.partner.map_or(1, |partner| self.term_width(partner, block))
    }
}

/// How the columns that are not main come from those before them, as flat lists that loops run through without a
/// branch.
#[derive(Clone, Default)]
struct DerivedColumns {
    /// Columns that start as 1; as a copy of another; and as the product of two others.
    ones: Vec<u32>,
    copies: Vec<[u32; 2]>,
    products: Vec<[u32; 3]>,
    /// Columns that are then multiplied by the index, once for each time that they stand here.
    indexed: Vec<u32>,
}

impl DerivedColumns {
    /// Adds a `column` with these factors, of which `None` is the index.
    fn add(&mut self, column: u32, factors: &[Option<u32>]) {
        self.indexed.extend(factors.iter().filter(|factor| factor.is_none()).map(|_| column));
        match factors.iter().copied().flatten().collect::<Vec<_>>()[..] {
            [] => self.ones.push(column),
            [source] => self.copies.push([column, source]),
            [left, right, ..] => self.products.push([column, left, right]),
        }
    }

    /// Fills them in `cells`, which are rows of this `width`. `weights` are the index's.
    #[inline(always)]
    fn follow(&self, weights: &[f64], cells: &mut [f64], width: usize) {
        for &column in &self.ones {
            cells.chunks_exact_mut(width).for_each(|row| row[column as usize] = 1.0);
        }
        for &[column, source] in &self.copies {
            cells.chunks_exact_mut(width).for_each(|row| row[column as usize] = row[source as usize]);
        }
        for &[column, left, right] in &self.products {
            cells
                .chunks_exact_mut(width)
                .for_each(|row| row[column as usize] = row[left as usize] * row[right as usize]);
        }
        if !self.indexed.is_empty() {
            for row in cells.chunks_exact_mut(width) {
                let index = squashed_index(dot(weights, row));
                self.indexed.iter().for_each(|&column| row[column as usize] *= index);
            }
        }
    }
}

#[derive(Clone)]
pub struct Design {
    pub codings: Codings,
    /// By degree, with the main effects first.
    pub blocks: Vec<Block>,
    pub columns: Vec<Range<usize>>,
    /// The columns that each polynomial of time multiplies.
    pub by_degree: [Range<usize>; DEGREES],
    /// The index's weight on each of the first columns.
    pub index: Vec<f64>,
    mains: usize,
    /// The covariates whose linear term is on their own scale, with its column.
    straight: Vec<(usize, usize)>,
    derived: DerivedColumns,
}

impl Design {
    /// Leaves out the blocks without columns.
    pub fn new(codings: Codings, mut blocks: Vec<Block>, index: Vec<f64>) -> Result<Self> {
        let is_known = |term: Term| term.covariate().is_none_or(|covariate| covariate < codings.flexible.len());
        let is_sound =
            |block: &Block| is_known(block.term) && block.partner.is_none_or(is_known) && block.degree < DEGREES;
        let is_whole = blocks.iter().all(is_sound) && codings.centres.len() == codings.scales.len();
        require(is_whole, "blocks have covariates")?;
        blocks.retain(|&block| codings.width(block) > 0);
        blocks.sort_by_key(|block| (block.degree, !block.is_main()));

        let (mut end, mut ends) = (0, [0; DEGREES]);
        let mut columns = Vec::new();
        for &block in &blocks {
            columns.push(end..end + codings.width(block));
            end += codings.width(block);
            ends[block.degree..].fill(end);
        }
        require(index.len() <= ends[0], "the index has columns")?;
        let factors = |term: Term, block: Block| -> Result<Vec<Option<u32>>> {
            if term == Term::Index {
                return Ok(vec![None]);
            }
            let main = blocks.iter().position(|&main| main == Block::of(term));
            let main = main.ok_or(Error::Invalid("each block has its main effects"))?;
            Ok(columns[main].clone().take(codings.term_width(term, block)).map(|column| Some(column as u32)).collect())
        };
        let (mains, mut derived) = (blocks.iter().filter(|block| block.is_main()).count(), DerivedColumns::default());
        for (&block, own) in blocks.iter().zip(&columns).skip(mains) {
            let (inner, outer) = (factors(block.term, block)?, block.partner.map(|partner| factors(partner, block)));
            let outer = outer.transpose()?;
            for (place, column) in own.clone().enumerate() {
                let partner = outer.as_ref().map(|outer| outer[place / inner.len()]);
                derived
                    .add(column as u32, &[inner[place % inner.len()]].into_iter().chain(partner).collect::<Vec<_>>());
            }
        }
        let by_degree = std::array::from_fn(|degree| if degree == 0 { 0 } else { ends[degree - 1] }..ends[degree]);
        let straight = blocks[..mains].iter().zip(&columns).filter_map(|(block, columns)| match block.term {
            Term::Linear(covariate) if codings.flexible[covariate].is_straight() => Some((covariate, columns.start)),
            _ => None,
        });
        let straight = straight.filter(|_| blocks.len() > mains).collect();
        Ok(Self { codings, blocks, columns, by_degree, index, mains, straight, derived })
    }

    pub fn width(&self) -> usize {
        self.by_degree[DEGREES - 1].end
    }

    /// The flexible covariates that have a linear term.
    pub fn covariates(&self) -> Vec<usize> {
        let linear = |block: &Block| block.term.covariate().filter(|&own| *block == Block::of(Term::Linear(own)));
        self.blocks.iter().filter_map(linear).collect()
    }

    /// Whether any block has a prior.
    pub fn is_penalised(&self) -> bool {
        self.blocks.iter().any(|block| block.term.is_shrunk())
    }

    /// The columns of the ordinary terms and the random intercepts, which come first.
    pub fn unshrunk_width(&self) -> usize {
        self.codings.centres.len() + self.codings.random.iter().map(|own| own.levels).sum::<usize>()
    }

    /// Each column of a random intercept, with the precision of its law.
    pub fn random_columns(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        let precisions = self.codings.random.iter().flat_map(|own| std::iter::repeat_n(own.precision(), own.levels));
        (self.codings.centres.len()..).zip(precisions)
    }

    /// The degrees of freedom that the random intercepts' law takes from them, under this posterior `covariance`.
    pub fn df_of_random_law(&self, covariance: &Array2<f64>) -> f64 {
        self.random_columns().map(|(column, precision)| precision * covariance[[column, column]]).sum()
    }

    /// Marks, in a `row` that `write_rows` wrote, the unit's `group` from 1 of each random intercept.
    #[inline(always)]
    pub fn write_groups(&self, group: impl Fn(usize) -> f64, row: &mut [f64]) {
        let mut first = self.codings.centres.len();
        for (term, intercept) in self.codings.random.iter().enumerate() {
            row[first + group(term) as usize - 1] = 1.0;
            first += intercept.levels;
        }
    }

    pub fn is_time_varying(&self) -> bool {
        self.width() > self.by_degree[0].end
    }

    /// Empty for a block that the design lacks.
    pub fn columns_of(&self, block: Block) -> Range<usize> {
        self.blocks.iter().position(|&own| own == block).map_or(0..0, |place| self.columns[place].clone())
    }

    /// `values`, which has one for each column of the narrower design `old`, with `new` in the other columns.
    pub fn carried(&self, old: &Self, values: &Array1<f64>, new: f64) -> Array1<f64> {
        let mut carried = Array1::from_elem(self.width(), new);
        for (&block, columns) in old.blocks.iter().zip(&old.columns) {
            carried.slice_mut(s![self.columns_of(block)]).assign(&values.slice(s![columns.clone()]));
        }
        carried
    }

    /// The columns of a unit that was not fitted, from its `values` of the flexible covariates and the ordinary
    /// columns.
    pub fn columns_at(&self, values: impl Fn(usize) -> f64) -> Vec<f64> {
        self.rows_at(1, |column, _| values(column))
    }

    /// The same for `count` units, one row after the other.
    pub fn rows_at(&self, count: usize, values: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let (mut cells, Codings { flexible, components, .. }) = (vec![0.0; count * self.width()], &self.codings);
        let code = |covariate: usize, unit: usize| flexible[covariate].code(values(covariate, unit));
        let of_unit = |unit: usize| Some(components.as_ref()?.of_unit(flexible, |covariate| code(covariate, unit)));
        let scores = Vec::from_iter((0..count).map_while(of_unit));
        let ordinary = |column, unit| values(flexible.len() + column, unit);
        self.write_rows(code, ordinary, |unit| &scores[unit], &mut cells);
        cells
    }

    /// Writes units' columns as the rows of `cells`, from each one's `code` of each flexible covariate, its value of each
    /// `ordinary` column, and its `scores` on the components. It goes block by block, so that the loops are tight.
    #[inline(always)]
    pub fn write_rows<'s>(
        &self,
        code: impl Fn(usize, usize) -> f64,
        ordinary: impl Fn(usize, usize) -> f64,
        scores: impl Fn(usize) -> &'s [f64],
        cells: &mut [f64],
    ) {
        let (flexible, width) = (&self.codings.flexible, self.width().max(1));
        for (block, columns) in self.blocks[..self.mains].iter().zip(&self.columns) {
            let (rows, &Range { start, end }) = (cells.chunks_exact_mut(width).enumerate(), columns);
            match block.term {
                Term::Linear(own) if flexible[own].is_number() => {
                    for (unit, row) in rows {
                        row[start] = known_or_zero(code(own, unit));
                    }
                }
                Term::Linear(own) => {
                    for (unit, row) in rows {
                        flexible[own].write_linear(code(own, unit), &mut row[start..end]);
                    }
                }
                Term::Spline(own) => {
                    let spline = &flexible[own].spline;
                    for (unit, row) in rows {
                        spline.write(code(own, unit), &mut row[start..]);
                    }
                }
                Term::Missing(own) => rows.for_each(|(unit, row)| {
                    row[start] = 2.0 * (f64::from(code(own, unit).is_nan()) - flexible[own].missing);
                }),
                Term::Ordinary => {
                    for column in 0..end - start {
                        let scaled = self.codings.scaling(column);
                        for (unit, row) in cells.chunks_exact_mut(width).enumerate() {
                            row[start + column] = scaled(ordinary(column, unit));
                        }
                    }
                }
                Term::Index | Term::Random(_) => rows.for_each(|(_, row)| row[start..end].fill(0.0)),
                Term::Components => rows.for_each(|(unit, row)| row[start..end].copy_from_slice(scores(unit))),
            }
        }
        // A long tail would leave a time-varying effect or an interaction to a few rows, and its test far from χ². So
        // they get the linear term x as x/√(1 + x²/4), which stays within ±2.
        for &(_, column) in &self.straight {
            cells.chunks_exact_mut(width).for_each(|row| row[column] /= (1.0 + row[column] * row[column] / 4.0).sqrt());
        }
        self.derived.follow(&self.index, cells, width);
        for &(covariate, column) in &self.straight {
            for (unit, row) in cells.chunks_exact_mut(width).enumerate() {
                row[column] = known_or_zero(code(covariate, unit));
            }
        }
    }

    /// The linear predictor η_k that the polynomial of each degree k multiplies.
    #[inline(always)]
    pub fn predictors(&self, row: &[f64], coefficients: &[f64]) -> [f64; DEGREES] {
        let of_degree =
            |degree: usize| dot(&coefficients[self.by_degree[degree].clone()], &row[self.by_degree[degree].clone()]);
        [of_degree(0), of_degree(1), of_degree(2)]
    }

    /// Multiplies each column by its polynomial g_k(t).
    pub fn apply_basis(&self, basis: &[f64; DEGREES], row: &mut [f64]) {
        for (columns, degree) in self.by_degree.iter().zip(basis).skip(1) {
            row[columns.clone()].iter_mut().for_each(|cell| *cell *= degree);
        }
    }

    pub fn load(stored: &StoredHazard) -> Result<Self> {
        let flexible: Vec<_> = stored.codings.iter().map(Coding::load).collect::<Result<_>>()?;
        let components = stored.components.as_ref().map(|own| Components::load(own, &flexible)).transpose()?;
        let (centres, scales) = (stored.centres.to_vec(), stored.scales.to_vec());
        let (components, random) = (components.map(Arc::new), stored.random_intercepts.clone());
        require(random.iter().all(|own| own.levels <= stored.coefficients.len()), "each group has an intercept")?;
        let codings = Codings { flexible: flexible.into(), components, centres, scales, random };
        let design =
            Self::new(codings, stored.blocks.iter().map(Block::load).collect::<Result<_>>()?, stored.index.to_vec())?;
        require(design.unshrunk_width() <= design.width(), "each group has an intercept").map(|()| design)
    }
}

/// s/√(1 + s²/25) for the standardised index s. It stays within ±5, so its square cannot run away on an extreme unit.
#[inline(always)]
pub fn squashed_index(sum: f64) -> f64 {
    sum / (1.0 + sum * sum / 25.0).sqrt()
}

#[inline(always)]
fn known_or_zero(code: f64) -> f64 {
    if code.is_nan() {
        0.0
    } else {
        code
    }
}
