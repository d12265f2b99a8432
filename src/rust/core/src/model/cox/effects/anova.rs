//! Four tests of each term, given all others: of any effect, and of one that is nonlinear, is not proportional, or
//! interacts.

use super::decorrelation::{ChiSquared, Expanded, Score, Spread};
use super::reporting::{Freed, Reporting};
use super::schoenfeld;
use crate::data::sample::count_labels;
use crate::error::{require, Result};
use crate::model::cox::design::{Block, Design, Part};
use crate::record::Record;
use ndarray::Array1;
use statrs::distribution::{self, ContinuousCDF, Normal};
use std::ops::Range;

/// The share of the level of the test of a number's effect that goes to its straight line. The rest goes to its bend.
const LINEAR_SHARE: f64 = 0.8;
const TESTED_SPLINE_COLUMNS: usize = 3;
/// A term is tested against as many of the strongest covariates as leave so many events to each product.
const EVENTS_PER_PRODUCT: f64 = 25.0;
const MOST_PRODUCTS: f64 = 12.0;
/// No drift or product of one term is wider than the first, and all of them together than the second.
const WIDEST_PROBE: usize = 40;
const MOST_PROBE_COLUMNS: usize = 1200;

/// A flexible covariate's line, or some of the ordinary columns.
struct Term {
    part: Part,
    columns: Range<usize>,
    partners: Vec<usize>,
    has_drift: bool,
}

pub struct Anova<'a, 'b> {
    model: &'b Reporting<'a>,
    terms: Vec<Term>,
    /// With the drifts and products that are tested.
    pub probed: Expanded<'a>,
    is_schoenfeld: bool,
}

pub fn drift(part: Part, shape: usize) -> Block {
    Block { shape, ..Block::of(part) }
}

/// The products of a part with a flexible covariate's line, in the order in which a fit has such pairs.
pub fn products(part: Part, partner: usize) -> Block {
    match part {
        Part::Line(own) if own > partner => Block { partner: Some(part), ..Block::of(Part::Line(partner)) },
        _ => Block { partner: Some(Part::Line(partner)), ..Block::of(part) },
    }
}

impl<'a, 'b> Anova<'a, 'b> {
    /// `ordinary` has the number of each ordinary column's term, from 1. The terms come after the flexible covariates.
    pub fn new(model: &'b Reporting<'a>, ordinary: &[f64]) -> Result<Self> {
        let (codings, likelihood) = (&model.design().codings, &model.fitted.likelihood);
        require(ordinary.len() <= codings.centres.len() && ordinary.is_sorted(), "each column has a term")?;
        let width = |covariate: usize| codings.flexible[covariate].line_width();
        let before = |term: usize| ordinary.partition_point(|&own| own as usize <= term);
        let lines = (0..codings.flexible.len()).map(|covariate| (Part::Line(covariate), 0..width(covariate)));
        let parts =
            lines.chain((0..count_labels(ordinary)).map(|term| (Part::Ordinary, before(term)..before(term + 1))));
        let mut terms =
            Vec::from_iter(parts.map(|(part, columns)| Term { part, columns, partners: Vec::new(), has_drift: false }));

        let is_schoenfeld = likelihood.inspections.is_none() && likelihood.rows.sample.labels.clusters.is_none();
        let (mut blocks, mut room) = (Vec::new(), MOST_PROBE_COLUMNS);
        let mut admit = |block: Block| {
            let needed = if blocks.contains(&block) { 0 } else { codings.width(block) };
            room.checked_sub(needed).inspect(|&left| room = left).inspect(|_| blocks.push(block)).is_some()
        };
        let order = Vec::from_iter((codings.flexible.len()..terms.len()).chain(model.by_strength.iter().copied()));
        for &place in &order {
            let term = &mut terms[place];
            let is_probed = model.clock.bins() > 1 && !(is_schoenfeld && term.part == Part::Ordinary);
            term.has_drift = is_probed && term.columns.len() <= WIDEST_PROBE && admit(drift(term.part, 1));
        }
        for &place in &order {
            let (term, mut spent) = (&mut terms[place], 0);
            for &partner in model.by_strength.iter().filter(|&&partner| partner != place) {
                let needed = term.columns.len() * width(partner);
                let has_room = (spent + needed) as f64 <= (model.events / EVENTS_PER_PRODUCT).min(MOST_PRODUCTS);
                let is_wanted =
                    has_room || (spent == 0 && needed <= WIDEST_PROBE && needed as f64 * 5.0 <= model.events);
                if needed > 0 && is_wanted && admit(products(term.part, partner)) {
                    term.partners.push(partner);
                    spent += needed;
                }
            }
        }
        Ok(Self { probed: model.probed(&blocks)?, model, terms, is_schoenfeld })
    }

    /// A row for each test that can be made. For an interaction, `partner` is the covariate that adds most to it.
    pub fn table(&self) -> Result<Record<'static>> {
        let has_twins = self.is_schoenfeld && self.terms.iter().any(|term| term.part == Part::Ordinary);
        let twins = has_twins.then(|| schoenfeld::with_twins(self.model)).transpose()?;
        let rows = self.model.control.map_unplanned(self.terms.len(), |place| {
            let term = &self.terms[place];
            let [effect, nonlinear] = self.main_effect(term);
            let nonproportional = match &twins {
                Some(twins) if term.part == Part::Ordinary => {
                    let columns = Vec::from_iter(term.columns.clone().map(|own| self.model.design().width() + own));
                    twins.null_score(&columns, Array1::zeros(columns.len()), Spread::Sampling).test()
                }
                _ => self.score(term, term.has_drift.then_some(drift(term.part, 1))).test(),
            };
            let (interaction, partner) = self.interaction(term);
            let names = ["effect", "nonlinear", "nonproportional", "interaction"];
            let tests = names.into_iter().zip([effect, nonlinear, nonproportional, interaction]);
            let tests = tests.filter(|(_, test)| test.degrees_of_freedom > 0);
            Ok(Vec::from_iter(tests.map(|(name, test)| (place as f64 + 1.0, name, test, partner))))
        })?;
        let rows = rows.concat();
        Ok(Record::default()
            .with("term", Vec::from_iter(rows.iter().map(|row| row.0)))
            .with("test", Vec::from_iter(rows.iter().map(|row| row.1)))
            .with("statistic", Vec::from_iter(rows.iter().map(|row| row.2.statistic)))
            .with("df", Vec::from_iter(rows.iter().map(|row| row.2.degrees_of_freedom as f64)))
            .with("p_value", Vec::from_iter(rows.iter().map(|row| p_value(row.2))))
            .with("partner", Vec::from_iter(rows.iter().map(|row| row.3))))
    }

    /// The tests of any effect, and of a nonlinear one.
    fn main_effect(&self, term: &Term) -> [ChiSquared; 2] {
        let design = self.model.design();
        let target = match term.part {
            Part::Line(own) => Freed::new(design, &[own], self.model.main_columns(design, own, TESTED_SPLINE_COLUMNS)),
            _ => Freed::new(design, &[], term.columns.clone().collect()),
        };
        let score = |columns: &[usize]| self.model.fitted.null_score(columns, Spread::WithPrior);
        // The line is the average over time and the other covariates. A bend is tested given its drifts and products.
        let linear = score(&target.columns()).part(0..term.columns.len()).test();
        let nonlinear = score(&target.free).given(term.columns.len()).test();
        [if nonlinear.degrees_of_freedom > 0 { either(linear, nonlinear) } else { linear }, nonlinear]
    }

    /// Of the term's columns in `blocks`. Its other products would take a part of what is tested, so they are held at 0.
    fn score(&self, term: &Term, blocks: impl IntoIterator<Item = Block>) -> Score {
        let design = &self.probed.likelihood.design;
        let free = blocks.into_iter().flat_map(|block| term.columns_in(design, block)).collect();
        let mut target = Freed::new(design, term.part.covariate().as_slice(), free);
        target.pinned.retain(|column| design.by_shape[0].contains(column));
        self.probed.null_score(&target.columns(), Spread::Sampling).part(0..target.free.len())
    }

    fn interaction(&self, term: &Term) -> (ChiSquared, f64) {
        let blocks = || term.partners.iter().map(|&partner| products(term.part, partner));
        let (score, mut first, mut best) = (self.score(term, blocks()), 0, (f64::NEG_INFINITY, f64::NAN));
        for (block, &partner) in blocks().zip(&term.partners) {
            let end = first + term.columns_in(&self.probed.likelihood.design, block).len();
            let own = score.part(std::mem::replace(&mut first, end)..end).test();
            let excess = own.statistic.sqrt() - (own.degrees_of_freedom as f64).sqrt();
            best = if excess > best.0 { (excess, partner as f64 + 1.0) } else { best };
        }
        (score.test(), best.1)
    }
}

impl Term {
    /// A block of the ordinary part has the columns of all its terms, once for each column of a partner.
    fn columns_in(&self, design: &Design, block: Block) -> Vec<usize> {
        let is_own = |&(place, _): &(usize, usize)| {
            self.part != Part::Ordinary || self.columns.contains(&(place % design.codings.centres.len()))
        };
        design.columns_of(block).enumerate().filter(is_own).map(|(_, column)| column).collect()
    }
}

fn p_value(test: ChiSquared) -> f64 {
    let law = distribution::ChiSquared::new(test.degrees_of_freedom as f64).ok();
    law.filter(|_| test.statistic.is_finite()).map_or(f64::NAN, |law| law.sf(test.statistic.max(0.0)))
}

/// Tippett's combination of two independent tests that share the level, as the χ² with one degree of freedom that has
/// its p-value. A test on all the columns together would lose a third of the power against a straight effect.
fn either(linear: ChiSquared, nonlinear: ChiSquared) -> ChiSquared {
    let level = (p_value(linear) / LINEAR_SHARE).min(p_value(nonlinear) / (1.0 - LINEAR_SHARE));
    let combined = (level - LINEAR_SHARE * (1.0 - LINEAR_SHARE) * level * level).clamp(0.0, 1.0);
    let statistic = match combined {
        _ if combined > 1e-290 => Normal::standard().inverse_cdf(combined / 2.0).powi(2),
        _ => linear.statistic.max(nonlinear.statistic),
    };
    ChiSquared { statistic, degrees_of_freedom: 1 }
}
