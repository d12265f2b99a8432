//! The fitted model that effects are reported from, and the same with further blocks, or with some set free.

use super::decorrelation::{Expanded, Prior};
use crate::control::{Control, Plan};
use crate::error::Result;
use crate::model::cox::clock::Clock;
use crate::model::cox::design::{Block, Design, Part};
use crate::model::cox::fit::{time_bins, turnover, Fitted, LONGEST_STEP};
use crate::model::cox::inspections::{Inspections, Pooled};
use crate::model::cox::likelihood::{clear_column, Likelihood};
use crate::model::cox::means::Means;
use crate::model::cox::shrinkage::{Shrinkage, SINGULAR};
use crate::numeric::newton::{maximise, Expansion, Penalty, Problem, Verdict};
use ndarray::{s, Array1};
use std::cell::RefCell;
use std::sync::Arc;

/// The precision that holds a coefficient at 0.
pub const PINNED: f64 = 1e30;
/// The precision of a coefficient that is set free. It keeps the ratio of a level without events finite.
const FREE: f64 = 0.25;
const FREE_ORDINARY_DRIFT: f64 = 1e-3;
/// The least standard deviations, in a loosened prior, of a line and of the first spline columns.
const LOOSENED_LINE: f64 = 0.5;
const LOOSENED_SPLINES: [f64; 2] = [0.1, 0.05];
/// From so many events on, a second spline column is set free, and a third.
const EVENTS_FOR_SPLINE_COLUMNS: [f64; 2] = [30.0, 100.0];
/// With one, a ratio's interval misses an S-shaped effect a fifth of the time. A third only widens it.
pub const REPORTED_SPLINE_COLUMNS: usize = 2;
/// Newton's method ends on a step that gains less than this.
const SETTLED_GAIN: f64 = 0.05;

pub struct Reporting<'a> {
    pub fitted: Expanded<'a>,
    pub aliased: Vec<bool>,
    pub clock: Clock,
    pub events: f64,
    /// The flexible covariates, the strongest first.
    pub by_strength: Vec<usize>,
    pooled: Option<&'a Pooled>,
    plan: &'a Plan<'a>,
    pub control: &'a Control,
}

impl<'a> Reporting<'a> {
    pub fn new(
        fitted: Fitted<'a>,
        shrinkage: &Shrinkage,
        pooled: Option<&'a Pooled>,
        plan: &'a Plan<'a>,
        control: &'a Control,
    ) -> Result<Self> {
        let Fitted { likelihood, maximum, aliased, means } = fitted;
        let (design, timeline) = (&likelihood.design, likelihood.timeline);
        let mut by_strength = Vec::from_iter(0..design.codings.flexible.len());
        by_strength.sort_by(|&left, &right| shrinkage.strength(right).total_cmp(&shrinkage.strength(left)));
        let effects = shrinkage.column_effects(design);
        let prior = Prior {
            penalty: shrinkage.penalty.clone(),
            loosened: loosened(design, &shrinkage.penalty.precisions),
            design_effect: if design.codings.flexible.is_empty() { 1.0 } else { effects.mean().unwrap_or(1.0) },
        };
        let fitted = Expanded::new(likelihood, maximum.coefficients, prior, maximum.expansion, means, control)?;
        let (clock, events) = (time_bins(timeline), timeline.weights.iter().sum());
        Ok(Self { fitted, aliased, clock, events, by_strength, pooled, plan, control })
    }

    pub fn design(&self) -> &Design {
        &self.fitted.likelihood.design
    }

    /// A flexible covariate's line, and then its smoothest spline columns: as many as the events can carry, up to `most`.
    pub fn main_columns(&self, design: &Design, covariate: usize, most: usize) -> Vec<usize> {
        let carried = 1 + EVENTS_FOR_SPLINE_COLUMNS.iter().filter(|&&least| self.events >= least).count();
        let splines = design.columns_of(Block::of(Part::Bend(covariate))).take(carried.min(most));
        design.columns_of(Block::of(Part::Line(covariate))).chain(splines).collect()
    }

    /// The likelihood with those of `blocks` that it lacks, and the coefficients and prior that hold these at 0.
    fn widened(&self, blocks: &[Block]) -> Result<(Likelihood<'a>, Array1<f64>, Prior)> {
        let Expanded { likelihood: Likelihood { rows, timeline, design: old, inspections, .. }, prior, .. } =
            &self.fitted;
        let mut all = old.blocks.clone();
        for block in blocks {
            if !all.contains(block) {
                all.push(*block);
            }
        }
        let design = Design::new(old.codings.clone(), all, Vec::new())?;
        let moved = |values: &Array1<f64>, new: f64| {
            let mut moved = Array1::from_elem(design.width(), new);
            for (&block, columns) in old.blocks.iter().zip(&old.columns) {
                moved.slice_mut(s![design.columns_of(block)]).assign(&values.slice(s![columns.clone()]));
            }
            moved
        };
        let penalty =
            Penalty { precisions: moved(&prior.penalty.precisions, PINNED), shifts: moved(&prior.penalty.shifts, 0.0) };
        let prior = Prior { penalty, loosened: moved(&prior.loosened, PINNED), ..*prior };
        let coefficients = moved(&self.fitted.coefficients, 0.0);
        // The free baseline of a plain fit to intervals knows no bins of time.
        let smooth = self.pooled.filter(|_| design.drifts() && old.codings.flexible.is_empty());
        let smooth = smooth.map(|pooled| Arc::new(Inspections::new(rows, pooled, Some(&self.clock))));
        let likelihood = Likelihood::new(rows, timeline, design, &self.clock);
        Ok((Likelihood { inspections: smooth.or(inspections.clone()), ..likelihood }, coefficients, prior))
    }

    pub fn expand(&self, likelihood: &Likelihood, coefficients: &Array1<f64>) -> Result<(Expansion, Means)> {
        let (state, control) = (likelihood.state(&coefficients.to_vec(), self.control)?, self.control);
        let stripes = || likelihood.sum_stripes(&state, &likelihood.rows.stripes(coefficients.len()), control);
        let (mut expansion, means) = likelihood.expand(&state, turnover(&likelihood.design), stripes, control)?;
        let aliased = (0..self.aliased.len()).filter(|&column| self.aliased[column]);
        aliased.for_each(|column| clear_column(&mut expansion.information, column));
        self.plan.advance();
        Ok((expansion, means))
    }

    /// The model with further `blocks` at 0, for their score tests.
    pub fn probed(&self, blocks: &[Block]) -> Result<Expanded<'a>> {
        let (likelihood, coefficients, prior) = self.widened(blocks)?;
        let (expansion, means) = self.expand(&likelihood, &coefficients)?;
        Expanded::new(likelihood, coefficients, prior, expansion, means, self.control)
    }

    /// The model with further `blocks`, fitted anew with the `target` set free and the prior of all else kept.
    pub fn released(&self, blocks: &[Block], target: impl Fn(&Design) -> Freed) -> Result<Expanded<'a>> {
        let (likelihood, mut start, mut prior) = self.widened(blocks)?;
        let target = target(&likelihood.design);
        target.pinned.iter().for_each(|&column| start[column] = 0.0);
        for (column, precision) in target.columns().into_iter().zip(target.precisions(&likelihood.design)) {
            (prior.penalty.precisions[column], prior.penalty.shifts[column]) = (precision, precision * start[column]);
            prior.loosened[column] = precision;
        }
        let mut problem =
            Release { model: self, likelihood: &likelihood, penalty: &prior.penalty, means: RefCell::default() };
        let maximum = maximise(&mut problem, start)?;
        let means = problem.means.take();
        Expanded::new(likelihood, maximum.coefficients, prior, maximum.expansion, means, self.control)
    }
}

/// The columns that are set free, and those that are held at 0.
pub struct Freed {
    pub free: Vec<usize>,
    pub pinned: Vec<usize>,
}

impl Freed {
    /// Pins the drifts and pairs of these flexible `covariates` that are not `free`. Their main effects then become
    /// the averages that Cox's model would give, weighted by the information.
    pub fn new(design: &Design, covariates: &[usize], free: Vec<usize>) -> Self {
        let is_own = |part: Part| part.covariate().is_some_and(|covariate| covariates.contains(&covariate));
        let blocks = design.blocks.iter().zip(&design.columns);
        let varying =
            blocks.filter(|(block, _)| !block.is_main() && (is_own(block.part) || block.partner.is_some_and(is_own)));
        Self {
            pinned: varying.flat_map(|(_, columns)| columns.clone()).filter(|column| !free.contains(column)).collect(),
            free,
        }
    }

    pub fn columns(&self) -> Vec<usize> {
        [&self.free[..], &self.pinned].concat()
    }

    pub fn precisions(&self, design: &Design) -> Array1<f64> {
        let precision = |column: &usize| {
            let block = design.blocks[design.columns.partition_point(|columns| columns.end <= *column)];
            match block.part {
                Part::Ordinary if block.is_main() => 0.0,
                Part::Ordinary => FREE_ORDINARY_DRIFT,
                _ => FREE,
            }
        };
        self.free.iter().map(precision).chain(vec![PINNED; self.pinned.len()]).collect()
    }
}

/// The prior under which a target is projected on the other columns. A line or a curvature that the outcome alone
/// would shrink away can still confound.
fn loosened(design: &Design, precisions: &Array1<f64>) -> Array1<f64> {
    let mut loosened = precisions.clone();
    for (block, columns) in design.blocks.iter().zip(&design.columns).filter(|(block, _)| block.is_main()) {
        let deviations = match block.part {
            Part::Bend(_) => LOOSENED_SPLINES.to_vec(),
            _ => vec![LOOSENED_LINE; columns.len()],
        };
        for (column, deviation) in columns.clone().zip(deviations) {
            loosened[column] = loosened[column].min(deviation.powi(-2));
        }
    }
    loosened
}

struct Release<'a, 'b> {
    model: &'b Reporting<'a>,
    likelihood: &'b Likelihood<'a>,
    penalty: &'b Penalty,
    means: RefCell<Means>,
}

impl Problem for Release<'_, '_> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 20;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        let (expansion, means) = self.model.expand(self.likelihood, coefficients)?;
        self.means.replace(means);
        Ok(expansion)
    }

    fn judge(&self, step: &Array1<f64>, gain: f64) -> Verdict {
        let longest = step.fold(0.0, |most: f64, own| most.max(own.abs()));
        Verdict { length: (LONGEST_STEP / longest).min(1.0), is_last: gain <= SETTLED_GAIN }
    }

    fn penalty(&self) -> Option<&Penalty> {
        Some(self.penalty)
    }
}
