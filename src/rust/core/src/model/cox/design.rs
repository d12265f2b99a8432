//! The model's blocks of columns, and the row that they make of one unit's covariates.
//!
//! No matrix of all rows is ever stored: it would be twenty times the size of the data.

use super::clock::SHAPES;
use super::coding::Coding;
use crate::error::{require, Error, Result};
use crate::numeric::linalg::dot;
use crate::record::Record;
use std::ops::Range;

/// The columns of a bend that may drift.
const DRIFTING_BEND_WIDTH: usize = 3;

/// A group of columns. The number is that of a flexible covariate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    /// The terms that are not shrunk.
    Ordinary,
    Line(usize),
    Missing(usize),
    Bend(usize),
    /// The sum of the lines' and bends' effects in an earlier fit.
    Index,
}

const PART_TAGS: [&str; 5] = ["ordinary", "line", "missing", "bend", "index"];

impl Part {
    pub fn covariate(self) -> Option<usize> {
        match self {
            Self::Line(covariate) | Self::Missing(covariate) | Self::Bend(covariate) => Some(covariate),
            Self::Ordinary | Self::Index => None,
        }
    }

    fn all_of(covariate: usize) -> [Self; 5] {
        [Self::Ordinary, Self::Line(covariate), Self::Missing(covariate), Self::Bend(covariate), Self::Index]
    }

    fn write(self) -> Record<'static> {
        let place = Self::all_of(self.covariate().unwrap_or(0)).iter().position(|&part| part == self).unwrap_or(0);
        let number = self.covariate().map_or(0.0, |covariate| covariate as f64 + 1.0);
        Record::default().with("part", PART_TAGS[place]).with("covariate", number)
    }

    fn read(record: &Record) -> Result<Self> {
        let parts = Self::all_of((record.number("covariate")? - 1.0) as usize);
        record.choice("part", &PART_TAGS.into_iter().zip(parts).collect::<Vec<_>>())
    }
}

/// Columns that share a prior: those of `part`, perhaps times those of a `partner`, times a `shape` of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Block {
    pub part: Part,
    pub partner: Option<Part>,
    pub shape: usize,
}

impl Block {
    pub fn of(part: Part) -> Self {
        Self { part, partner: None, shape: 0 }
    }

    /// Whether its columns come straight from a covariate, and not from other blocks.
    pub fn is_main(self) -> bool {
        self.partner.is_none() && self.shape == 0
    }

    pub fn write(self) -> Record<'static> {
        let parts = [self.part].into_iter().chain(self.partner).map(Part::write);
        Record::default().with("parts", Record::list(parts)).with("shape", self.shape as f64)
    }

    fn read(record: &Record) -> Result<Self> {
        let parts = record.records("parts")?.into_iter().map(Part::read).collect::<Result<Vec<_>>>()?;
        let part = *parts.first().ok_or(Error::Field("parts"))?;
        Ok(Self { part, partner: parts.get(1).copied(), shape: record.number("shape")? as usize })
    }
}

/// How the covariates become columns, whatever the blocks.
#[derive(Clone)]
pub struct Codings {
    pub flexible: Vec<Coding>,
    /// An ordinary column is less its centre, and over its scale.
    pub centres: Vec<f64>,
    pub scales: Vec<f64>,
}

impl Codings {
    fn part_width(&self, part: Part, block: Block) -> usize {
        match part {
            Part::Ordinary => self.centres.len(),
            Part::Line(covariate) => self.flexible[covariate].line_width(),
            Part::Missing(covariate) => usize::from(self.flexible[covariate].missing.fract() > 0.0),
            Part::Bend(covariate) => self.flexible[covariate].bend.width().min(match block {
                Block { partner: Some(_), .. } => 1,
                Block { shape: 0, .. } => usize::MAX,
                _ => DRIFTING_BEND_WIDTH,
            }),
            Part::Index => 1,
        }
    }

    pub fn width(&self, block: Block) -> usize {
        self.part_width(block.part, block) * block.partner.map_or(1, |partner| self.part_width(partner, block))
    }
}

/// How the columns that are not main come from those before them, as flat lists that loops run through without a branch.
#[derive(Clone, Default)]
struct Recipe {
    /// Columns that start as 1; as a copy of another; and as the product of two others.
    ones: Vec<u32>,
    copies: Vec<[u32; 2]>,
    products: Vec<[u32; 3]>,
    /// Columns that are then multiplied by the index, once for each time that they stand here.
    indexed: Vec<u32>,
}

impl Recipe {
    /// Adds a `column` with these factors, of which `None` is the index.
    fn add(&mut self, column: u32, factors: &[Option<u32>]) {
        self.indexed.extend(factors.iter().filter(|factor| factor.is_none()).map(|_| column));
        match factors.iter().copied().flatten().collect::<Vec<_>>()[..] {
            [] => self.ones.push(column),
            [source] => self.copies.push([column, source]),
            [left, right, ..] => self.products.push([column, left, right]),
        }
    }

    #[inline(always)]
    fn follow(&self, index: f64, row: &mut [f64]) {
        for &column in &self.ones {
            row[column as usize] = 1.0;
        }
        for &[column, source] in &self.copies {
            row[column as usize] = row[source as usize];
        }
        for &[column, left, right] in &self.products {
            row[column as usize] = row[left as usize] * row[right as usize];
        }
        for &column in &self.indexed {
            row[column as usize] *= index;
        }
    }
}

#[derive(Clone)]
pub struct Design {
    pub codings: Codings,
    /// By shape, with the main ones first.
    pub blocks: Vec<Block>,
    pub columns: Vec<Range<usize>>,
    /// The columns that have each shape.
    pub by_shape: [Range<usize>; SHAPES],
    /// The index's weight on each of the first columns.
    index: Vec<f64>,
    mains: usize,
    /// The covariates whose line is straight on their own scale, with its column.
    straight: Vec<(usize, usize)>,
    recipe: Recipe,
}

impl Design {
    /// Leaves out the blocks without columns.
    pub fn new(codings: Codings, mut blocks: Vec<Block>, index: Vec<f64>) -> Result<Self> {
        let is_known = |part: Part| part.covariate().is_none_or(|covariate| covariate < codings.flexible.len());
        let is_sound =
            |block: &Block| is_known(block.part) && block.partner.is_none_or(is_known) && block.shape < SHAPES;
        require(
            blocks.iter().all(is_sound) && codings.centres.len() == codings.scales.len(),
            "blocks have covariates",
        )?;
        blocks.retain(|&block| codings.width(block) > 0);
        blocks.sort_by_key(|block| (block.shape, !block.is_main()));

        let (mut end, mut ends) = (0, [0; SHAPES]);
        let mut columns = Vec::new();
        for &block in &blocks {
            columns.push(end..end + codings.width(block));
            end += codings.width(block);
            ends[block.shape..].fill(end);
        }
        require(index.len() <= ends[0], "the index has columns")?;
        let factors = |part: Part, block: Block| -> Result<Vec<Option<u32>>> {
            if part == Part::Index {
                return Ok(vec![None]);
            }
            let main = blocks.iter().position(|&main| main == Block::of(part)).ok_or(Error::Field("blocks"))?;
            Ok(columns[main].clone().take(codings.part_width(part, block)).map(|column| Some(column as u32)).collect())
        };
        let (mains, mut recipe) = (blocks.iter().filter(|block| block.is_main()).count(), Recipe::default());
        for (&block, own) in blocks.iter().zip(&columns).skip(mains) {
            let (inner, outer) = (factors(block.part, block)?, block.partner.map(|partner| factors(partner, block)));
            let outer = outer.transpose()?;
            for (place, column) in own.clone().enumerate() {
                let partner = outer.as_ref().map(|outer| outer[place / inner.len()]);
                recipe.add(column as u32, &[inner[place % inner.len()]].into_iter().chain(partner).collect::<Vec<_>>());
            }
        }
        let by_shape = std::array::from_fn(|shape| if shape == 0 { 0 } else { ends[shape - 1] }..ends[shape]);
        let straight = blocks[..mains].iter().zip(&columns).filter_map(|(block, columns)| match block.part {
            Part::Line(covariate) if codings.flexible[covariate].is_straight() => Some((covariate, columns.start)),
            _ => None,
        });
        let straight = straight.filter(|_| blocks.len() > mains).collect();
        Ok(Self { codings, blocks, columns, by_shape, index, mains, straight, recipe })
    }

    pub fn width(&self) -> usize {
        self.by_shape[SHAPES - 1].end
    }

    pub fn drifts(&self) -> bool {
        self.width() > self.by_shape[0].end
    }

    /// Empty for a block that the design lacks.
    pub fn columns_of(&self, block: Block) -> Range<usize> {
        self.blocks.iter().position(|&own| own == block).map_or(0..0, |place| self.columns[place].clone())
    }

    /// Writes a unit's columns, from the `code` of each flexible covariate and the value of each `ordinary` column.
    #[inline(always)]
    pub fn write_row(&self, code: impl Fn(usize) -> f64, ordinary: impl Fn(usize) -> f64, row: &mut [f64]) {
        let Codings { flexible, centres, scales } = &self.codings;
        for (block, columns) in self.blocks[..self.mains].iter().zip(&self.columns) {
            let cells = &mut row[columns.clone()];
            match block.part {
                Part::Line(covariate) => flexible[covariate].write_line(code(covariate), cells),
                Part::Bend(covariate) => flexible[covariate].bend.write(code(covariate), &mut row[columns.start..]),
                Part::Missing(covariate) => {
                    cells[0] = 2.0 * (f64::from(code(covariate).is_nan()) - flexible[covariate].missing);
                }
                Part::Ordinary => {
                    for (column, cell) in cells.iter_mut().enumerate() {
                        *cell = (ordinary(column) - centres[column]) / scales[column];
                    }
                }
                Part::Index => cells[0] = 0.0,
            }
        }
        // A long tail would leave a drift or a product to a few rows, and its test far from χ². So they get the line
        // squashed to within ±2.
        self.straight.iter().for_each(|&(_, column)| row[column] /= (1.0 + row[column] * row[column] / 4.0).sqrt());
        self.recipe.follow(if self.index.is_empty() { 0.0 } else { index_value(dot(&self.index, row)) }, row);
        for &(covariate, column) in &self.straight {
            flexible[covariate].write_line(code(covariate), &mut row[column..=column]);
        }
    }

    /// The linear predictor that each shape of time multiplies.
    #[inline(always)]
    pub fn predictors(&self, row: &[f64], coefficients: &[f64]) -> [f64; SHAPES] {
        let of_shape =
            |shape: usize| dot(&coefficients[self.by_shape[shape].clone()], &row[self.by_shape[shape].clone()]);
        [of_shape(0), of_shape(1), of_shape(2)]
    }

    /// Multiplies each column by the value of its shape.
    pub fn apply_shapes(&self, shapes: &[f64; SHAPES], row: &mut [f64]) {
        for (columns, shape) in self.by_shape.iter().zip(shapes).skip(1) {
            row[columns.clone()].iter_mut().for_each(|cell| *cell *= shape);
        }
    }

    /// The codings and the index. The caller adds the `blocks`, with what it knows of each.
    pub fn write(&self) -> Record<'static> {
        Record::default()
            .with("codings", Record::list(self.codings.flexible.iter().map(Coding::write)))
            .with("centres", self.codings.centres.clone())
            .with("scales", self.codings.scales.clone())
            .with("index", self.index.clone())
    }

    pub fn read(record: &Record) -> Result<Self> {
        let codings = Codings {
            flexible: record.records("codings")?.into_iter().map(Coding::read).collect::<Result<_>>()?,
            centres: record.numbers("centres")?.to_vec(),
            scales: record.numbers("scales")?.to_vec(),
        };
        let blocks = record.records("blocks")?.into_iter().map(Block::read).collect::<Result<_>>()?;
        Self::new(codings, blocks, record.numbers("index")?.to_vec())
    }
}

/// A standardised index, drawn in so that its square cannot run away on an extreme unit.
#[inline(always)]
pub fn index_value(sum: f64) -> f64 {
    sum / (1.0 + sum * sum / 25.0).sqrt()
}
