//! Fits the model in three stages, each from where the last one ended: lines; bends and drifts; pairs.

use super::clock::Clock;
use super::coding::BendForms;
use super::design::{Block, Codings, Design, Part};
use super::inspections::{Inspections, Pooled};
use super::likelihood::{clear_column, Likelihood};
use super::means::Means;
use super::rows::{Rows, Timeline};
use super::scores::cluster_scores;
use super::screening::{by_promise, choose_pairs, index_weights};
use super::sharing;
use super::shrinkage::{Shrinkage, SINGULAR};
use crate::control::{Control, Plan};
use crate::error::Result;
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::{maximise, Expansion, Maximum, Penalty, Problem, Verdict};
use ndarray::{s, Array1};
use std::cell::RefCell;
use std::sync::Arc;

/// The `turnover` of the risk sets' means: without shrunk blocks, it keeps eight digits of the information.
const EXACT_TURNOVER: f64 = 3e-4;
const ROUGH_TURNOVER: f64 = 0.04;
/// The columns that bends and drifts may have together. With more covariates, the most promising get them.
const MOST_OPTIONAL_COLUMNS: usize = 700;
/// After so many steps the prior is held, and Newton's method is sure to settle.
const MOST_LESSONS: usize = 12;
/// The gain at which Newton's method ends, in a stage that another follows and in the last.
const ROUGH_GAIN: f64 = 2.0;
const FINAL_GAIN: f64 = 0.1;
/// Among more events than this, a step of the same gain is smaller, and so the gains grow in proportion.
const MANY_EVENTS: f64 = 2000.0;
const EVENTS_PER_COLUMN: f64 = 15.0;
/// With fewer, the index would only repeat the covariates' own blocks.
const LEAST_INDEXED_COVARIATES: usize = 3;
pub const LONGEST_STEP: f64 = 3.0;

fn is_shrunk(design: &Design) -> bool {
    design.blocks.iter().any(|block| block.part != Part::Ordinary)
}

pub fn turnover(design: &Design) -> f64 {
    if is_shrunk(design) {
        ROUGH_TURNOVER
    } else {
        EXACT_TURNOVER
    }
}

pub fn time_bins(timeline: &Timeline) -> Clock {
    Clock::new(&timeline.event_times(), timeline.copies.iter().sum())
}

/// One design's likelihood, with the prior that is being learnt.
struct Stage<'a, 'b> {
    likelihood: Likelihood<'a>,
    shrinkage: &'b mut Shrinkage<'a>,
    is_shrunk: bool,
    /// Newton's method ends on a step that gains less.
    tolerance: f64,
    /// Only its coefficients are used.
    is_passing: bool,
    lessons: usize,
    /// Whether each ordinary column is a combination of those before it, as judged at the start.
    aliased: RefCell<Option<Vec<bool>>>,
    means: RefCell<Option<Means>>,
    shared_cause: Option<usize>,
    plan: &'b Plan<'b>,
    control: &'b Control,
}

impl Problem for Stage<'_, '_> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 60;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        let Self { likelihood, control, .. } = self;
        let (values, width) = (coefficients.to_vec(), likelihood.design.width());
        let shared = self.shared_cause.filter(|_| width >= sharing::LEAST_COLUMNS);
        if let Some(cause) = shared {
            sharing::order(likelihood, &values, cause, control);
        }
        let state = likelihood.state(&values, control)?;
        let stripes = || match shared {
            Some(_) => sharing::collect(likelihood, control),
            None => likelihood.sum_stripes(&state, &likelihood.rows.stripes(width), control),
        };
        let (mut expansion, means) = likelihood.expand(&state, turnover(&likelihood.design), stripes, control)?;
        let ordinary = self.likelihood.design.columns_of(Block::of(Part::Ordinary));
        let mut aliased = self.aliased.borrow_mut();
        let aliased = aliased.get_or_insert_with(|| {
            let information = expansion.information.slice(s![ordinary.clone(), ordinary.clone()]);
            Cholesky::new(information, 10.0 * SINGULAR).kept().iter().map(|kept| !kept).collect()
        });
        ordinary.filter(|&column| aliased[column]).for_each(|column| clear_column(&mut expansion.information, column));
        self.means.replace(Some(means));
        self.plan.advance();
        Ok(expansion)
    }

    fn judge(&self, step: &Array1<f64>, gain: f64) -> Verdict {
        // Far out, the search for the baseline of intervals is slow.
        let longest = step.fold(0.0, |most: f64, own| most.max(own.abs()));
        let length = if self.likelihood.inspections.is_some() { (LONGEST_STEP / longest).min(1.0) } else { 1.0 };
        Verdict { length, is_last: gain <= self.tolerance }
    }

    fn needs_last_expansion(&self) -> bool {
        !self.is_passing
    }

    fn penalty(&self) -> Option<&Penalty> {
        Some(&self.shrinkage.penalty)
    }

    /// A prior that was learnt from the expansion can reward a step that lies far beyond where the expansion holds.
    fn trusts(&self, expected: f64, gained: f64) -> bool {
        !self.is_shrunk || gained >= expected - expected.abs() / 2.0 - 1.0
    }

    fn prepare(&mut self, coefficients: &Array1<f64>, here: &Expansion) -> Result<()> {
        self.lessons += 1;
        if self.is_shrunk && self.lessons <= MOST_LESSONS {
            self.shrinkage.learn(&self.likelihood.design, coefficients, here, self.control)?;
        }
        Ok(())
    }
}

/// A stage's result.
pub struct Fitted<'a> {
    pub likelihood: Likelihood<'a>,
    pub maximum: Maximum,
    pub aliased: Vec<bool>,
    pub means: Means,
}

pub struct Fitter<'a, 'b> {
    rows: &'a Rows<'a>,
    timeline: &'a Timeline,
    clock: Clock,
    inspections: Option<Arc<Inspections>>,
    codings: Codings,
    pub shrinkage: Shrinkage<'a>,
    /// The cause that is fitted, if workers sum the rows.
    pub shared_cause: Option<usize>,
    events: f64,
    plan: &'b Plan<'b>,
    control: &'b Control,
}

impl<'a, 'b> Fitter<'a, 'b> {
    pub fn new(
        rows: &'a Rows<'a>,
        timeline: &'a Timeline,
        codings: Codings,
        bends: &'a [BendForms],
        plan: &'b Plan<'b>,
        control: &'b Control,
    ) -> Self {
        let events: f64 = timeline.copies.iter().sum();
        let clock = if bends.is_empty() { Clock::constant() } else { time_bins(timeline) };
        Self {
            rows,
            timeline,
            clock,
            inspections: None,
            codings,
            shrinkage: Shrinkage::new(bends),
            shared_cause: None,
            events,
            plan,
            control,
        }
    }

    /// The rows are intervals, and this is their estimate without covariates.
    pub fn inspect(&mut self, pooled: &Pooled) {
        let clock = Some(&self.clock).filter(|_| !self.codings.flexible.is_empty());
        self.inspections = Some(Arc::new(Inspections::new(self.rows, pooled, clock)));
    }

    /// Clustered rows know less than their number says, by the ratio of the scores' spread to the information.
    fn learn_design_effects(&mut self, lines: &Fitted, labels: &[f64]) -> Result<()> {
        let Fitted { likelihood, maximum, means, .. } = lines;
        let state = likelihood.state(&maximum.coefficients.to_vec(), self.control)?;
        let scores = cluster_scores(likelihood, &state, means, labels, self.control)?;
        for (covariate, effect) in self.shrinkage.design_effects.iter_mut().enumerate() {
            let columns = likelihood.design.columns_of(Block::of(Part::Line(covariate)));
            let information = maximum.expansion.information.diag().slice(s![columns.clone()]).sum();
            *effect = if information > 0.0 { scores.slice(s![.., columns]).pow2().sum() / information } else { 1.0 };
        }
        Ok(())
    }

    fn stage(
        &mut self,
        blocks: Vec<Block>,
        index: Vec<f64>,
        earlier: Option<Fitted>,
        tolerance: f64,
    ) -> Result<Fitted<'a>> {
        let design = Design::new(self.codings.clone(), blocks, index)?;
        let is_passing = tolerance > FINAL_GAIN && earlier.is_some() && self.events > MANY_EVENTS;
        let (mut start, mut aliased) = (Array1::zeros(design.width()), None);
        if let Some(earlier) = earlier {
            let old = &earlier.likelihood.design;
            for (&block, columns) in old.blocks.iter().zip(&old.columns) {
                start
                    .slice_mut(s![design.columns_of(block)])
                    .assign(&earlier.maximum.coefficients.slice(s![columns.clone()]));
            }
            self.shrinkage.widen(old, &design);
            aliased = Some(earlier.aliased);
        } else {
            self.shrinkage.widen(&Design::new(self.codings.clone(), Vec::new(), Vec::new())?, &design);
        }
        let is_shrunk = is_shrunk(&design);
        let mut stage = Stage {
            likelihood: Likelihood {
                inspections: self.inspections.clone(),
                ..Likelihood::new(self.rows, self.timeline, design, &self.clock)
            },
            shrinkage: &mut self.shrinkage,
            is_shrunk,
            tolerance: if is_shrunk {
                tolerance * (self.events / MANY_EVENTS).clamp(1.0, 50.0)
            } else {
                1e-9 * self.timeline.weights.iter().sum::<f64>() / self.events.max(1.0)
            },
            is_passing,
            lessons: 0,
            aliased: RefCell::new(aliased),
            means: RefCell::new(None),
            shared_cause: self.shared_cause,
            plan: self.plan,
            control: self.control,
        };
        let maximum = maximise(&mut stage, start)?;

        let (aliased, means) = (stage.aliased.take().unwrap_or_default(), stage.means.take().expect("it was expanded"));
        Ok(Fitted { likelihood: stage.likelihood, maximum, aliased, means })
    }

    /// No drift or pair is wider than this: the events could not tell so many columns apart.
    fn widest(&self) -> usize {
        (self.events / EVENTS_PER_COLUMN).clamp(6.0, 100.0) as usize
    }

    /// The bends and drifts of the covariates in `order`, for as long as there is room. Of the bend, the drift,
    /// the drifting bend and the second drift, each gets the first `kinds`.
    fn optional_blocks(&self, order: impl IntoIterator<Item = usize>, kinds: usize) -> (Vec<Block>, bool) {
        let (mut blocks, mut room, mut is_complete) = (Vec::new(), MOST_OPTIONAL_COLUMNS, true);
        for covariate in order {
            let (line, bend) = (Part::Line(covariate), Part::Bend(covariate));
            let own: Vec<Block> = [(bend, 0), (line, 1), (bend, 1), (line, 2)]
                .into_iter()
                .take(kinds)
                .map(|(part, shape)| Block { part, partner: None, shape })
                .filter(|&block| {
                    block.shape < self.clock.bins() && (block.shape == 0 || self.codings.width(block) <= self.widest())
                })
                .collect();
            match room.checked_sub(own.iter().map(|&block| self.codings.width(block)).sum()) {
                Some(left) => {
                    room = left;
                    blocks.extend(own);
                }
                None => is_complete = false,
            }
        }
        (blocks, is_complete)
    }

    pub fn run(&mut self) -> Result<Fitted<'a>> {
        self.run_stages(false)
    }

    /// The leaner model that effects are reported from: no index, and one drift for each line.
    pub fn run_additive(&mut self) -> Result<Fitted<'a>> {
        self.run_stages(true)
    }

    fn run_stages(&mut self, is_additive: bool) -> Result<Fitted<'a>> {
        let (covariates, control) = (self.codings.flexible.len(), self.control);
        let lines = (0..covariates).flat_map(|covariate| [Part::Line(covariate), Part::Missing(covariate)]);
        let mut blocks: Vec<Block> = [Part::Ordinary].into_iter().chain(lines).map(Block::of).collect();
        let lines = self.stage(blocks.clone(), Vec::new(), None, ROUGH_GAIN)?;
        if !is_shrunk(&lines.likelihood.design) {
            return Ok(lines);
        }
        if let Some(labels) = &self.rows.sample.labels.clusters {
            self.learn_design_effects(&lines, labels)?;
        }
        let state = |fitted: &Fitted| fitted.likelihood.state(&fitted.maximum.coefficients.to_vec(), control);

        let kinds = if is_additive { 2 } else { 4 };
        let (mut optional, is_complete) = self.optional_blocks(0..covariates, kinds);
        if !is_complete {
            let order = by_promise(&lines.likelihood, &state(&lines)?, &self.shrinkage, control)?;
            optional = self.optional_blocks(order, kinds).0;
        }
        blocks.extend(optional);
        let mains = self.stage(blocks.clone(), Vec::new(), Some(lines), ROUGH_GAIN)?;

        let varying = self.codings.flexible.iter().filter(|coding| coding.line_width() > 0).count();
        let index = if varying >= LEAST_INDEXED_COVARIATES && !is_additive {
            index_weights(&mains.likelihood, &mains.maximum.coefficients, control)?
        } else {
            Vec::new()
        };
        if !index.is_empty() {
            blocks.push(Block { partner: Some(Part::Index), ..Block::of(Part::Index) });
            blocks.extend((1..self.clock.bins().min(3)).map(|shape| Block { shape, ..Block::of(Part::Index) }));
        }
        let widest = self.widest();
        blocks.extend(choose_pairs(&mains.likelihood, &state(&mains)?, &index, widest, &mut self.shrinkage, control)?);
        self.stage(blocks, index, Some(mains), FINAL_GAIN)
    }
}
