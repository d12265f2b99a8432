//! The fitted model that effects are reported from, and the same with further blocks, or with some set free.

use super::decorrelation::{Expanded, Prior};
use crate::control::{Control, Plan};
use crate::error::Result;
use crate::model::cox::design::{Block, Design, Term, TimeBins};
use crate::model::cox::fitting::{Fitted, Fitter, IsWritten, LONGEST_STEP};
use crate::model::cox::likelihood::{clear_aliased, IntervalLikelihood, Pooled, Regression, RiskSetMeans};
use crate::model::cox::prior::SINGULAR;
use crate::numeric::newton::{longest, maximise, Expansion, Penalty, Problem, StepControl};
use ndarray::Array1;
use std::cell::RefCell;
use std::sync::Arc;

/// The precision that holds a coefficient at 0.
pub const PINNED: f64 = 1e30;
/// The precision of a coefficient that is set free. It keeps the ratio of a level without events finite.
const FREE: f64 = 0.25;
const FREE_TIME_VARYING: f64 = 1e-3;
/// The least standard deviations, in a loosened prior, of a linear term and of the first spline columns.
const LOOSENED_LINE: f64 = 0.5;
const LOOSENED_SPLINES: [f64; 2] = [0.1, 0.05];
/// From so many events on, a second spline column is set free, and a third.
const EVENTS_FOR_SPLINE_COLUMNS: [f64; 2] = [30.0, 100.0];
/// With one, a ratio's interval misses an S-shaped effect a fifth of the time. A third only widens it.
pub const REPORTED_SPLINE_COLUMNS: usize = 2;
/// Newton's method ends on a step that gains less than this.
const FINAL_GAIN: f64 = 0.05;

pub struct Reporting<'a> {
    pub fitted: Expanded<'a>,
    pub aliased: Vec<bool>,
    pub time_bins: TimeBins,
    pub events: f64,
    /// The flexible covariates, the strongest first.
    pub by_strength: Vec<usize>,
    pooled: Option<&'a Pooled>,
    plan: &'a Plan<'a>,
    pub control: &'a Control,
}

impl<'a> Reporting<'a> {
    pub fn new(mut fitter: Fitter<'a>, is_written: IsWritten) -> Result<Self> {
        let Fitted { regression, maximum, aliased, means, .. } = fitter.run_additive(is_written)?;
        let Fitter { prior, pooled, plan, control, .. } = fitter;
        let (design, event_times) = (&regression.design, regression.event_times);
        let by_strength = prior.by_strength(design);
        let effects = prior.column_effects(design);
        let prior = Prior {
            penalty: prior.penalty.clone(),
            loosened: loosened(design, &prior.penalty.precisions),
            design_effect: if design.codings.flexible.is_empty() { 1.0 } else { effects.mean().unwrap_or(1.0) },
        };
        let fitted = Expanded::new(regression, maximum.coefficients, prior, maximum.expansion, means, control)?;
        let (time_bins, events) = (event_times.bins(), event_times.weights.iter().sum());
        Ok(Self { fitted, aliased, time_bins, events, by_strength, pooled, plan, control })
    }

    pub fn design(&self) -> &Design {
        &self.fitted.regression.design
    }

    /// The columns of the flexible linear terms, of which a factor with many levels counts as 20.
    pub fn linear_columns(&self) -> usize {
        let width = |covariate: usize| self.design().codings.flexible[covariate].linear_width().min(20);
        self.design().covariates().into_iter().map(width).sum()
    }

    /// A flexible covariate's linear term, and then its smoothest spline columns: as many as the events can carry, up
    /// to `most`.
    pub fn main_columns(&self, design: &Design, covariate: usize, most: usize) -> Vec<usize> {
        let carried = 1 + EVENTS_FOR_SPLINE_COLUMNS.iter().filter(|&&least| self.events >= least).count();
        let splines = design.columns_of(Block::of(Term::Spline(covariate))).take(carried.min(most));
        design.columns_of(Block::of(Term::Linear(covariate))).chain(splines).collect()
    }

    /// The likelihood with those of `blocks` that it lacks, and the coefficients and prior that hold these at 0.
    fn widened(&self, blocks: &[Block]) -> Result<(Regression<'a>, Array1<f64>, Prior)> {
        let Expanded { regression: Regression { rows, event_times, design: old, likelihood, .. }, prior, .. } =
            &self.fitted;
        let mut all = old.blocks.clone();
        for block in blocks {
            if !all.contains(block) {
                all.push(*block);
            }
        }
        let design = Design::new(old.codings.clone(), all, Vec::new())?;
        let moved = |values: &Array1<f64>, new: f64| design.carried(old, values, new);
        let penalty =
            Penalty { precisions: moved(&prior.penalty.precisions, PINNED), shifts: moved(&prior.penalty.shifts, 0.0) };
        let prior = Prior { penalty, loosened: moved(&prior.loosened, PINNED), ..*prior };
        let coefficients = moved(&self.fitted.coefficients, 0.0);
        // The free baseline of a plain fit to intervals knows no bins of time.
        let smooth = self.pooled.filter(|_| design.is_time_varying() && old.codings.flexible.is_empty());
        let likelihood = match smooth {
            Some(pooled) => Arc::new(IntervalLikelihood::new(rows, pooled, Some(&self.time_bins))),
            None => likelihood.clone(),
        };
        Ok((Regression::new(rows, event_times, design, &self.time_bins, likelihood), coefficients, prior))
    }

    pub fn expand(&self, regression: &Regression, coefficients: &Array1<f64>) -> Result<(Expansion, RiskSetMeans)> {
        let state = regression.state(&coefficients.to_vec(), self.control)?;
        let (mut expansion, means) = regression.expand_at(coefficients, &state, self.control)?;
        clear_aliased(&mut expansion.information, &self.aliased);
        self.plan.advance();
        Ok((expansion, means))
    }

    /// The model with further `blocks` at 0, for their score tests.
    pub fn probed(&self, blocks: &[Block]) -> Result<Expanded<'a>> {
        let (regression, coefficients, prior) = self.widened(blocks)?;
        let (expansion, means) = self.expand(&regression, &coefficients)?;
        Expanded::new(regression, coefficients, prior, expansion, means, self.control)
    }

    /// The model with further `blocks`, fitted anew with the `target` set free and the prior of all else kept.
    pub fn released(&self, blocks: &[Block], target: impl Fn(&Design) -> Freed) -> Result<Expanded<'a>> {
        let (regression, mut start, mut prior) = self.widened(blocks)?;
        let target = target(&regression.design);
        target.pinned.iter().for_each(|&column| start[column] = 0.0);
        for (column, precision) in target.columns().into_iter().zip(target.precisions(&regression.design)) {
            (prior.penalty.precisions[column], prior.penalty.shifts[column]) = (precision, precision * start[column]);
            prior.loosened[column] = precision;
        }
        let mut problem =
            Release { model: self, regression: &regression, penalty: &prior.penalty, means: RefCell::default() };
        let maximum = maximise(&mut problem, start)?;
        let means = problem.means.take();
        Expanded::new(regression, maximum.coefficients, prior, maximum.expansion, means, self.control)
    }
}

/// The columns that are set free, and those that are held at 0.
pub struct Freed {
    pub free: Vec<usize>,
    pub pinned: Vec<usize>,
}

impl Freed {
    /// Pins the time-varying effects and interactions of these flexible `covariates` that are not `free`. Their main
    /// effects then become the averages that Cox's model would give, weighted by the information.
    pub fn new(design: &Design, covariates: &[usize], free: Vec<usize>) -> Self {
        let is_own = |term: Term| term.covariate().is_some_and(|covariate| covariates.contains(&covariate));
        let blocks = design.blocks.iter().zip(&design.columns);
        let varying =
            blocks.filter(|(block, _)| !block.is_main() && (is_own(block.term) || block.partner.is_some_and(is_own)));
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
            match block.term {
                Term::Ordinary | Term::Random(_) if block.is_main() => 0.0,
                Term::Ordinary => FREE_TIME_VARYING,
                _ => FREE,
            }
        };
        self.free.iter().map(precision).chain(vec![PINNED; self.pinned.len()]).collect()
    }
}

/// The prior under which a target is projected on the other columns. A linear effect or a curvature that the outcome
/// alone would shrink away can still confound. Beside components, the other blocks were chosen by the outcome, and stay
/// as they are.
fn loosened(design: &Design, precisions: &Array1<f64>) -> Array1<f64> {
    let mut loosened = precisions.clone();
    for (block, columns) in design.blocks.iter().zip(&design.columns).filter(|(block, _)| block.is_main()) {
        let deviations = match block.term {
            Term::Components => vec![LOOSENED_LINE; columns.len()],
            _ if design.codings.components.is_some() => Vec::new(),
            Term::Spline(_) => LOOSENED_SPLINES.to_vec(),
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
    regression: &'b Regression<'a>,
    penalty: &'b Penalty,
    means: RefCell<RiskSetMeans>,
}

impl Problem for Release<'_, '_> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 20;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        let (expansion, means) = self.model.expand(self.regression, coefficients)?;
        self.means.replace(means);
        Ok(expansion)
    }

    fn judge(&self, step: &Array1<f64>, gain: f64) -> StepControl {
        StepControl { length: (LONGEST_STEP / longest(step)).min(1.0), is_last: gain <= FINAL_GAIN }
    }

    fn penalty(&self) -> Option<&Penalty> {
        Some(self.penalty)
    }
}
