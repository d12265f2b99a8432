//! Four tests of each term, given all others: of any effect, and of one that is nonlinear, is not proportional, or
//! interacts.

use super::decorrelation::{ChiSquared, Expanded, Score, ScoreVariance, System};
use super::reporting::{Freed, Reporting};
use super::schoenfeld;
use crate::data::sample::count_labels;
use crate::error::{require, Result};
use crate::model::cox::design::{Block, Design, Term};
use crate::model::cox::fitting::IsWritten;
use ndarray::Array1;
use statrs::distribution::{self, ContinuousCDF, Normal};
use std::ops::Range;

/// The share of the level of the test of a number's effect that goes to its linear term. The rest goes to its spline.
const LINEAR_SHARE: f64 = 0.8;
const TESTED_SPLINE_COLUMNS: usize = 3;
/// With fewer events for each linear column, the scores of a form rest on single rows, and its tests reject too often.
const EVENTS_PER_LINEAR_COLUMN: f64 = 2.0;
/// A term is tested against as many of the strongest covariates as leave so many events to each product.
const EVENTS_PER_PRODUCT: f64 = 25.0;
const MAX_PRODUCTS: f64 = 12.0;
/// No time-varying effect or interaction of one term is wider than the first, and all of them together than the second.
const WIDEST_PROBE: usize = 40;
const MAX_PROBE_COLUMNS: usize = 1200;

/// A flexible covariate's linear term, or some of the ordinary columns.
struct Tested {
    term: Term,
    columns: Range<usize>,
    partners: Vec<usize>,
    has_time_varying: bool,
}

pub struct Anova<'a, 'b> {
    model: &'b Reporting<'a>,
    all_tested: Vec<Tested>,
    /// With the time-varying effects and interactions that are tested.
    pub probed: Expanded<'a>,
    is_schoenfeld: bool,
    tests_forms: bool,
}

pub struct TestRow {
    pub term: usize,
    pub name: &'static str,
    pub statistic: f64,
    pub degrees_of_freedom: usize,
    pub p_value: f64,
    /// The covariate, from 1, that adds most to the term's interaction. NaN if there is none.
    pub partner: f64,
}

pub fn time_varying(term: Term, degree: usize) -> Block {
    Block { degree, ..Block::of(term) }
}

/// The products of a term with a flexible covariate's linear term, in the order in which a fit has such interactions.
pub fn products(term: Term, partner: usize) -> Block {
    match term {
        Term::Linear(own) if own > partner => Block { partner: Some(term), ..Block::of(Term::Linear(partner)) },
        _ => Block { partner: Some(Term::Linear(partner)), ..Block::of(term) },
    }
}

impl<'a, 'b> Anova<'a, 'b> {
    /// `ordinary` has the number of each ordinary column's term, from 1. The terms come after the flexible covariates.
    pub fn new(model: &'b Reporting<'a>, ordinary: &[f64], is_written: IsWritten) -> Result<Self> {
        let (codings, regression) = (&model.design().codings, &model.fitted.regression);
        require(ordinary.len() <= codings.centres.len() && ordinary.is_sorted(), "each column has a term")?;
        let width = |covariate: usize| model.design().columns_of(Block::of(Term::Linear(covariate))).len();
        let before = |tested: usize| ordinary.partition_point(|&own| own as usize <= tested);
        let linear_terms = (0..codings.flexible.len()).map(|covariate| (Term::Linear(covariate), 0..width(covariate)));
        let terms = linear_terms
            .chain((0..count_labels(ordinary)).map(|tested| (Term::Ordinary, before(tested)..before(tested + 1))));
        let mut all_tested = Vec::from_iter(terms.map(|(term, columns)| Tested {
            term,
            columns,
            partners: Vec::new(),
            has_time_varying: false,
        }));

        let is_schoenfeld = regression.likelihood.has_risk_sets() && regression.rows.sample.labels.clusters.is_none();
        let (mut blocks, mut room) = (Vec::new(), MAX_PROBE_COLUMNS);
        let mut admit = |block: Block| {
            let needed = if blocks.contains(&block) { 0 } else { codings.width(block) };
            room.checked_sub(needed).inspect(|&left| room = left).inspect(|_| blocks.push(block)).is_some()
        };
        let order = Vec::from_iter((codings.flexible.len()..all_tested.len()).chain(model.by_strength.iter().copied()));
        for &place in &order {
            let tested = &mut all_tested[place];
            let is_probed = model.time_bins.count() > 1 && !(is_schoenfeld && tested.term == Term::Ordinary);
            tested.has_time_varying =
                is_probed && tested.columns.len() <= WIDEST_PROBE && admit(time_varying(tested.term, 1));
        }
        let tests_forms = model.events >= EVENTS_PER_LINEAR_COLUMN * model.linear_columns() as f64;
        for &place in order.iter().filter(|_| tests_forms) {
            let (tested, mut spent) = (&mut all_tested[place], 0);
            for &partner in model.by_strength.iter().filter(|&&partner| partner != place && !is_written(place, partner))
            {
                let needed = tested.columns.len() * width(partner);
                let has_room = (spent + needed) as f64 <= (model.events / EVENTS_PER_PRODUCT).min(MAX_PRODUCTS);
                let is_wanted =
                    has_room || (spent == 0 && needed <= WIDEST_PROBE && needed as f64 * 5.0 <= model.events);
                if needed > 0 && is_wanted && admit(products(tested.term, partner)) {
                    tested.partners.push(partner);
                    spent += needed;
                }
            }
        }
        Ok(Self { probed: model.probed(&blocks)?, model, all_tested, is_schoenfeld, tests_forms })
    }

    /// A row for each test that can be made.
    pub fn table(&self) -> Result<Vec<TestRow>> {
        let has_ordinary = self.all_tested.iter().any(|tested| tested.term == Term::Ordinary);
        let twins = (self.tests_forms && self.is_schoenfeld && has_ordinary)
            .then(|| schoenfeld::with_twins(self.model))
            .transpose()?;
        let rows = self.model.control.map_unplanned(self.all_tested.len(), |place| {
            let tested = &self.all_tested[place];
            if tested.columns.is_empty() {
                return Ok(Vec::new());
            }
            let [effect, nonlinear] = self.main_effect(tested);
            let (mut tests, mut partner) = (vec![("effect", effect)], f64::NAN);
            if self.tests_forms {
                let interaction;
                (interaction, partner) = self.interaction(tested);
                let nonproportional = self.nonproportional(tested, twins.as_ref());
                tests.extend([
                    ("nonlinear", nonlinear),
                    ("nonproportional", nonproportional),
                    ("interaction", interaction),
                ]);
            }
            let tests = tests.into_iter().filter(|(_, test)| test.degrees_of_freedom > 0);
            let row = |(name, test): (&'static str, ChiSquared)| {
                let ChiSquared { statistic, degrees_of_freedom } = test;
                TestRow { term: place, name, statistic, degrees_of_freedom, p_value: p_value(test), partner }
            };
            Ok(Vec::from_iter(tests.map(row)))
        })?;
        Ok(rows.into_iter().flatten().collect())
    }

    /// The tests of any effect, and of a nonlinear one.
    fn main_effect(&self, tested: &Tested) -> [ChiSquared; 2] {
        let design = self.model.design();
        let target = match tested.term {
            Term::Linear(own) => {
                Freed::new(design, &[own], self.model.main_columns(design, own, TESTED_SPLINE_COLUMNS))
            }
            _ => Freed::new(design, &[], tested.columns.clone().collect()),
        };
        let score = |columns: &[usize], variance| self.model.fitted.null_score(columns, variance);
        // The linear term is averaged over time and the other covariates. The spline is tested given its time-varying
        // effects and interactions.
        let linear = score(&target.columns(), ScoreVariance::WithPrior).subset(0..tested.columns.len()).test();
        let nonlinear = score(&target.free, ScoreVariance::Sampling).given(tested.columns.len()).test();
        // A spline's tails are lighter than a product's.
        let nonlinear = nonlinear.over(self.model.fitted.system.tail_inflation.sqrt());
        [
            if self.tests_forms && nonlinear.degrees_of_freedom > 0 { either(linear, nonlinear) } else { linear },
            nonlinear,
        ]
    }

    fn nonproportional(&self, tested: &Tested, twins: Option<&System>) -> ChiSquared {
        match twins {
            Some(twins) if tested.term == Term::Ordinary => {
                let columns = Vec::from_iter(tested.columns.clone().map(|own| self.model.design().width() + own));
                twins.null_score(&columns, Array1::zeros(columns.len()), ScoreVariance::Sampling).test()
            }
            _ => self.score(tested, tested.has_time_varying.then_some(time_varying(tested.term, 1))).test(),
        }
    }

    /// Of the term's columns in `blocks`. Its other products would take a part of what is tested, so they are held at
    /// 0.
    fn score(&self, tested: &Tested, blocks: impl IntoIterator<Item = Block>) -> Score {
        let design = &self.probed.regression.design;
        let free = blocks.into_iter().flat_map(|block| tested.columns_in(design, block)).collect();
        let mut target = Freed::new(design, tested.term.covariate().as_slice(), free);
        target.pinned.retain(|column| design.by_degree[0].contains(column));
        self.probed.null_score(&target.columns(), ScoreVariance::Sampling).subset(0..target.free.len())
    }

    fn interaction(&self, tested: &Tested) -> (ChiSquared, f64) {
        let blocks = || tested.partners.iter().map(|&partner| products(tested.term, partner));
        let (score, mut first, mut best) = (self.score(tested, blocks()), 0, (f64::NEG_INFINITY, f64::NAN));
        for (block, &partner) in blocks().zip(&tested.partners) {
            let end = first + tested.columns_in(&self.probed.regression.design, block).len();
            let own = score.subset(std::mem::replace(&mut first, end)..end).test();
            let excess = own.statistic.sqrt() - (own.degrees_of_freedom as f64).sqrt();
            best = if excess > best.0 { (excess, partner as f64 + 1.0) } else { best };
        }
        (score.test().over(self.probed.system.tail_inflation), best.1)
    }
}

impl Tested {
    /// A block of the ordinary terms has the columns of all of them, once for each column of a partner.
    fn columns_in(&self, design: &Design, block: Block) -> Vec<usize> {
        let is_own = |&(place, _): &(usize, usize)| {
            self.term != Term::Ordinary || self.columns.contains(&(place % design.codings.centres.len()))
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
