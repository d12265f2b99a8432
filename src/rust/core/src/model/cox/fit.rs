//! Fits the model in three stages, each from where the last one ended: lines; bends and drifts; pairs.

use super::baseline::Baseline;
use super::clock::Clock;
use super::design::{Block, Codings, Design, Part};
use super::likelihood::{clear_column, Likelihood};
use super::means::Means;
use super::rows::{Rows, Timeline};
use super::screening::{by_promise, choose_pairs, index_weights};
use super::shrinkage::{Shrinkage, SINGULAR};
use crate::control::{Control, Plan};
use crate::error::Result;
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::{maximise, Expansion, Maximum, Penalty, Problem, Verdict};
use crate::numeric::weighted::Weighted;
use crate::record::Record;
use ndarray::{s, Array1};
use std::cell::RefCell;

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
const EVENTS_PER_COLUMN: f64 = 15.0;
/// With fewer, the index would only repeat the covariates' own blocks.
const LEAST_INDEXED_COVARIATES: usize = 3;
/// The passes over the rows that the progress bar expects of a stage.
const PASSES_IN_STAGE: usize = 4;

/// One design's likelihood, with the prior that is being learnt.
struct Stage<'a, 'b> {
    likelihood: Likelihood<'a>,
    shrinkage: &'b mut Shrinkage<'a>,
    is_shrunk: bool,
    /// Newton's method ends on a step that gains less.
    tolerance: f64,
    lessons: usize,
    /// Whether each ordinary column is a combination of those before it, as judged at the start.
    aliased: RefCell<Option<Vec<bool>>>,
    means: RefCell<Option<Means>>,
    plan: &'b Plan<'b>,
    control: &'b Control,
}

impl Problem for Stage<'_, '_> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 60;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        let state = self.likelihood.state(&coefficients.to_vec(), self.control)?;
        let turnover = if self.is_shrunk { ROUGH_TURNOVER } else { EXACT_TURNOVER };
        let (mut expansion, means) = self.likelihood.expand(&state, turnover, self.control)?;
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

    fn judge(&self, _step: &Array1<f64>, gain: f64) -> Verdict {
        Verdict { length: 1.0, is_last: gain <= self.tolerance }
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
struct Fitted<'a> {
    likelihood: Likelihood<'a>,
    maximum: Maximum,
    aliased: Vec<bool>,
    means: Means,
}

struct Fitter<'a, 'b> {
    rows: &'a Rows<'a>,
    timeline: &'a Timeline,
    clock: Clock,
    codings: Codings,
    shrinkage: Shrinkage<'a>,
    events: f64,
    plan: Plan<'b>,
    control: &'b Control,
}

impl<'a> Fitter<'a, '_> {
    fn stage(
        &mut self,
        blocks: Vec<Block>,
        index: Vec<f64>,
        earlier: Option<Fitted>,
        tolerance: f64,
    ) -> Result<Fitted<'a>> {
        let design = Design::new(self.codings.clone(), blocks, index)?;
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
        let is_shrunk = design.blocks.iter().any(|block| block.part != Part::Ordinary);
        let mut stage = Stage {
            likelihood: Likelihood::new(self.rows, self.timeline, design, &self.clock),
            shrinkage: &mut self.shrinkage,
            is_shrunk,
            tolerance: if is_shrunk {
                tolerance
            } else {
                1e-9 * self.timeline.weights.iter().sum::<f64>() / self.events.max(1.0)
            },
            lessons: 0,
            aliased: RefCell::new(aliased),
            means: RefCell::new(None),
            plan: &self.plan,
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

    /// The bends and drifts of the covariates in `order`, for as long as there is room.
    fn optional_blocks(&self, order: impl IntoIterator<Item = usize>) -> (Vec<Block>, bool) {
        let (mut blocks, mut room, mut is_complete) = (Vec::new(), MOST_OPTIONAL_COLUMNS, true);
        for covariate in order {
            let (line, bend) = (Part::Line(covariate), Part::Bend(covariate));
            let own: Vec<Block> = [(bend, 0), (line, 1), (bend, 1), (line, 2)]
                .into_iter()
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

    fn run(&mut self) -> Result<Fitted<'a>> {
        let (covariates, control) = (self.codings.flexible.len(), self.control);
        let lines = (0..covariates).flat_map(|covariate| [Part::Line(covariate), Part::Missing(covariate)]);
        let mut blocks: Vec<Block> = [Part::Ordinary].into_iter().chain(lines).map(Block::of).collect();
        let lines = self.stage(blocks.clone(), Vec::new(), None, ROUGH_GAIN)?;
        if lines.likelihood.design.blocks.iter().all(|block| block.part == Part::Ordinary) {
            return Ok(lines);
        }
        let state = |fitted: &Fitted| fitted.likelihood.state(&fitted.maximum.coefficients.to_vec(), control);

        let (mut optional, is_complete) = self.optional_blocks(0..covariates);
        if !is_complete {
            optional =
                self.optional_blocks(by_promise(&lines.likelihood, &state(&lines)?, &self.shrinkage, control)?).0;
        }
        blocks.extend(optional);
        let mains = self.stage(blocks.clone(), Vec::new(), Some(lines), ROUGH_GAIN)?;

        let varying = self.codings.flexible.iter().filter(|coding| coding.line_width() > 0).count();
        let index = if varying >= LEAST_INDEXED_COVARIATES {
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

/// The fields of a fit to the rows in `request`.
pub fn fit(request: &Record, control: &Control) -> Result<Record<'static>> {
    let (rows, codings, bends) = Rows::read(request, control)?;
    let plan = control.plan(if bends.is_empty() { PASSES_IN_STAGE + 2 } else { 3 * PASSES_IN_STAGE });
    let timeline = Timeline::new(&rows);
    let events: f64 = timeline.copies.iter().sum();
    let clock = match bends.is_empty() {
        true => Clock::constant(),
        false => {
            Clock::new(&Weighted::new(timeline.times.iter().copied().zip(timeline.weights.iter().copied())), events)
        }
    };
    let shrinkage = Shrinkage::new(&bends);
    let mut fitter = Fitter { rows: &rows, timeline: &timeline, clock, codings, shrinkage, events, plan, control };
    let Fitted { likelihood, maximum, aliased, means } = fitter.run()?;

    let (design, shrinkage) = (&likelihood.design, &fitter.shrinkage);
    let covariance = shrinkage.covariance(design, &maximum.coefficients, &maximum.expansion.information);
    let baseline = Baseline::write(&likelihood, likelihood.state(&maximum.coefficients.to_vec(), control)?, means);
    let blocks = design
        .blocks
        .iter()
        .zip(&shrinkage.verdicts)
        .map(|(block, &[factor, odds])| block.write().with("log_factor", factor).with("log_odds", odds));
    // Where the likelihood has no maximum, steps stay long and variances grow without end.
    let is_infinite = |column: usize| {
        let variance = covariance[[column, column]];
        !aliased[column]
            && (variance == 0.0
                || (maximum.last_step[column].abs() > 0.02
                    && maximum.coefficients[column].abs() > 1.0
                    && variance * timeline.weights.iter().sum::<f64>() / events > 100.0))
    };
    Ok(design
        .write()
        .with("blocks", Record::list(blocks))
        .with("clock", likelihood.clock.write())
        .with("baseline", baseline)
        .with("mean_offset", rows.mean_offset)
        .with("log_likelihood", maximum.expansion.log_likelihood)
        .with("freedom", (&covariance * &maximum.expansion.information).sum())
        .with("converged", maximum.converged)
        .with("infinite", (0..aliased.len()).map(is_infinite).collect::<Vec<_>>())
        .with("aliased", aliased)
        .with("coefficients", maximum.coefficients)
        .with("covariance", covariance))
}
