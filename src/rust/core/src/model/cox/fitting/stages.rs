//! Maximises the penalised likelihood in three stages, each from where the last one ended: linear terms; splines and
//! time-varying effects; interactions and the index. Expectation propagation updates the penalty before each step.

use super::bends::{bends, by_evidence, SMOOTH_COLUMNS};
use super::random_intercepts;
use super::screening::{choose_interactions, index_weights};
use super::standing_out::standing_out;
use crate::control::{Control, Plan};
use crate::error::Result;
use crate::model::cox::design::{Block, Coding, Codings, Design, Shapes, Term, TimeBins};
use crate::model::cox::likelihood::{
    clear_aliased, cluster_scores, EventTimes, IntervalLikelihood, Likelihood, PartialLikelihood, Pooled, Regression,
    RiskSetMeans, Rows, State,
};
use crate::model::cox::prior::{posterior_covariance, EpPrior, SINGULAR};
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::{longest, maximise, Expansion, Maximum, Penalty, Problem, StepControl};
use ndarray::{s, Array1};
use std::cell::{Cell, RefCell};
use std::sync::Arc;

/// The columns that splines and time-varying effects may have together. With more, the likeliest covariates get them.
const MAX_OPTIONAL_COLUMNS: usize = 700;
/// After so many steps the prior is held, and Newton's method is sure to converge.
const MAX_EP_UPDATES: usize = 12;
/// The gain at which Newton's method ends, in a stage that another follows and in the last.
const ROUGH_GAIN: f64 = 2.0;
const FINAL_GAIN: f64 = 0.1;
/// A last step that gains under this share of that, in a plain fit and in a flexible one, is not expanded.
const NEGLIGIBLE_GAIN: [f64; 2] = [1e-7, 1e-3];
/// Among more events than this, a step of the same gain is smaller, and so the gains grow in proportion.
const MANY_EVENTS: f64 = 2000.0;
/// Among more events, a spline that shows no bend keeps only its smoothest columns, and does not change with time.
const SCREENED_EVENTS: f64 = 10_000.0;
/// Among as many, a step is the last if it changes the log hazards by less than this, in the root mean square. A
/// passing stage takes the second: it needs only its coefficients, which are then off by the square of the step.
const SLIGHT_CHANGE: [f64; 2] = [0.025, 0.05];
/// In a plain fit it is the last if it moves no coefficient by this, and the errors then have about as many digits.
const NEGLIGIBLE_STEP: f64 = 1e-5;
const EVENTS_PER_COLUMN: f64 = 15.0;
/// With fewer, the index would only repeat the covariates' own blocks.
const MIN_INDEXED_COVARIATES: usize = 3;
/// The random intercepts are fitted anew until no standard deviation moves by this, at most so many times.
const SD_TOLERANCE: f64 = 1e-5;
const MAX_SD_UPDATES: usize = 30;
pub const LONGEST_STEP: f64 = 3.0;

/// One design's likelihood, under the prior that is being updated.
struct Stage<'a, 'b> {
    regression: Regression<'a>,
    fitter: &'b mut Fitter<'a>,
    /// Newton's method ends on a step that gains less.
    tolerance: f64,
    /// Only its coefficients are used.
    is_passing: bool,
    ep_updates: usize,
    /// Whether each ordinary column is a combination of those before it, as judged at the start.
    aliased: RefCell<Option<Vec<bool>>>,
    means: RefCell<Option<RiskSetMeans>>,
    /// That of the first coefficients, if it is known.
    first_state: Cell<Option<State>>,
}

impl Stage<'_, '_> {
    /// Whether the expansion holds so well along `step` that no further one is needed.
    fn is_slight(&self, step: &Array1<f64>, gain: f64) -> bool {
        let (is_penalised, events) = (self.regression.design.is_penalised(), self.fitter.events);
        let change = SLIGHT_CHANGE[usize::from(self.is_passing)];
        // The penalty is quadratic along any step, and a spike's can dwarf all that the log hazards change.
        let squared_changes = gain - self.fitter.prior.penalty.precisions.dot(&step.pow2());
        let is_short = match is_penalised {
            true => squared_changes < change * change * events && longest(step) < change / 2.0,
            false => longest(step) < NEGLIGIBLE_STEP,
        };
        gain <= NEGLIGIBLE_GAIN[usize::from(is_penalised)] * self.tolerance || (events > SCREENED_EVENTS && is_short)
    }
}

impl Problem for Stage<'_, '_> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 60;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        let control = self.fitter.control;
        let state =
            self.first_state.take().map_or_else(|| self.regression.state(&coefficients.to_vec(), control), Ok)?;
        let (mut expansion, means) = self.regression.expand_at(coefficients, &state, control)?;
        let (ordinary, mut aliased) = (self.regression.design.codings.centres.len(), self.aliased.borrow_mut());
        let aliased = aliased.get_or_insert_with(|| {
            let information = expansion.information.slice(s![..ordinary, ..ordinary]);
            Cholesky::new(information, 10.0 * SINGULAR).kept().iter().map(|kept| !kept).collect()
        });
        clear_aliased(&mut expansion.information, aliased);
        self.means.replace(Some(means));
        self.fitter.plan.advance();
        Ok(expansion)
    }

    fn judge(&self, step: &Array1<f64>, gain: f64) -> StepControl {
        // Far out, the search for the baseline of intervals is slow.
        let length =
            if self.regression.likelihood.has_risk_sets() { 1.0 } else { (LONGEST_STEP / longest(step)).min(1.0) };
        StepControl { length, is_last: gain <= self.tolerance || self.is_slight(step, gain) }
    }

    fn needs_last_expansion(&self, step: &Array1<f64>, gain: f64) -> bool {
        !self.is_passing && !self.is_slight(step, gain)
    }

    fn penalty(&self) -> Option<&Penalty> {
        Some(&self.fitter.prior.penalty)
    }

    /// A prior that was learnt from the expansion can reward a step that lies far beyond where the expansion holds.
    fn trusts(&self, expected: f64, gained: f64) -> bool {
        !self.regression.design.is_penalised() || gained >= expected - expected.abs() / 2.0 - 1.0
    }

    fn prepare(&mut self, coefficients: &Array1<f64>, here: &Expansion) -> Result<()> {
        self.ep_updates += 1;
        if self.regression.design.is_penalised() && self.ep_updates <= MAX_EP_UPDATES {
            self.fitter.prior.learn(&self.regression.design, coefficients, here, self.fitter.control)?;
        }
        Ok(())
    }
}

/// A stage's result.
pub struct Fitted<'a> {
    pub regression: Regression<'a>,
    pub maximum: Maximum,
    pub aliased: Vec<bool>,
    pub means: RiskSetMeans,
    /// Its state in every bin of time, where a screening has needed that. The next stage starts from it.
    binned_state: Option<State>,
}

/// Whether the formula has the interaction of two terms, among which the flexible covariates come first.
pub type IsWritten<'a> = &'a dyn Fn(usize, usize) -> bool;

/// The flexible covariates, as all causes share them.
pub struct Covariates<'a> {
    pub codings: Codings,
    pub shapes: Vec<Shapes>,
    /// The weight of each row in their distribution.
    pub weights: &'a [f64],
    /// A covariate's coding with its spline, which beside components only those with blocks get.
    pub whole: &'a (dyn Fn(usize) -> (Coding, Shapes) + Sync),
    pub singled: &'a [usize],
}

pub struct Fitter<'a> {
    rows: &'a Rows<'a>,
    event_times: &'a EventTimes,
    time_bins: TimeBins,
    likelihood: Arc<dyn Likelihood>,
    pub covariates: &'a Covariates<'a>,
    codings: Codings,
    pub prior: EpPrior,
    pub events: f64,
    pub pooled: Option<&'a Pooled>,
    pub plan: &'a Plan<'a>,
    pub control: &'a Control,
}

impl<'a> Fitter<'a> {
    /// Interval-censored rows come with their `pooled` estimate.
    pub fn new(
        rows: &'a Rows<'a>,
        event_times: &'a EventTimes,
        pooled: Option<&'a Pooled>,
        covariates: &'a Covariates<'a>,
        plan: &'a Plan<'a>,
        control: &'a Control,
    ) -> Self {
        let codings = covariates.codings.clone();
        let bins = (!codings.flexible.is_empty()).then(|| event_times.bins());
        let likelihood: Arc<dyn Likelihood> = match pooled {
            Some(pooled) => Arc::new(IntervalLikelihood::new(rows, pooled, bins.as_ref())),
            None => Arc::new(PartialLikelihood),
        };
        let (time_bins, events) = (bins.unwrap_or_else(TimeBins::constant), event_times.copies.iter().sum());
        let prior = EpPrior::new(&codings, covariates.shapes.clone(), events);
        Self { rows, event_times, pooled, time_bins, likelihood, covariates, codings, prior, events, plan, control }
    }

    /// A covariate's design effect is Σ over clusters of its squared score, over its information.
    fn learn_design_effects(&mut self, linear_terms: &Fitted, labels: &[f64]) -> Result<()> {
        let Fitted { regression, maximum, means, .. } = linear_terms;
        let state = regression.state(&maximum.coefficients.to_vec(), self.control)?;
        let scores = cluster_scores(regression, &state, means, labels, self.control)?;
        for (block, columns) in regression.design.blocks.iter().zip(&regression.design.columns) {
            let information = maximum.expansion.information.diag().slice(s![columns.clone()]).sum();
            if let Some(covariate) =
                block.term.covariate().filter(|&own| block.term == Term::Linear(own) && information > 0.0)
            {
                let effect = scores.slice(s![.., columns.clone()]).pow2().sum() / information;
                self.prior.design_effects.insert(covariate, effect);
            }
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
        let is_passing = tolerance > FINAL_GAIN && design.is_penalised() && self.events > MANY_EVENTS;
        let old = earlier.as_ref().map(|earlier| (&earlier.regression.design, &earlier.maximum.coefficients));
        let start = old.map_or(Array1::zeros(design.width()), |(old, values)| design.carried(old, values, 0.0));
        self.prior.widen(old.map(|old| old.0), &design);
        let tolerance = match design.is_penalised() {
            true => tolerance * (self.events / MANY_EVENTS).clamp(1.0, 50.0),
            false => 1e-9 * self.event_times.weights.iter().sum::<f64>() / self.events.max(1.0),
        };
        let regression = Regression::new(self.rows, self.event_times, design, &self.time_bins, self.likelihood.clone());
        let (aliased, state) = earlier.map(|earlier| (earlier.aliased, earlier.binned_state)).unzip();
        let mut stage = Stage {
            first_state: Cell::new(state.flatten().filter(|_| regression.design.is_time_varying())),
            regression,
            fitter: self,
            tolerance,
            is_passing,
            ep_updates: 0,
            aliased: RefCell::new(aliased),
            means: RefCell::new(None),
        };
        let maximum = maximise(&mut stage, start)?;

        let (aliased, means) = (stage.aliased.take().unwrap_or_default(), stage.means.take().expect("it was expanded"));
        Ok(Fitted { regression: stage.regression, maximum, aliased, means, binned_state: None })
    }

    /// The fit of the same blocks, with the random intercepts' standard deviations learnt. Later stages keep those.
    fn learn_random_intercepts(&mut self, mut fitted: Fitted<'a>) -> Result<Fitted<'a>> {
        // Under a prior that is still moving, more digits would not settle.
        let tolerance = SD_TOLERANCE * if fitted.regression.design.is_penalised() { 300.0 } else { 1.0 };
        for _ in (0..MAX_SD_UPDATES).take_while(|_| !self.covariates.codings.random.is_empty()) {
            let updated = random_intercepts::updated(&fitted.regression.design, &fitted.maximum, &self.prior.penalty);
            if updated.iter().zip(&self.codings.random).all(|(new, old)| (new.sd - old.sd).abs() < tolerance) {
                break;
            }
            self.codings.random = updated;
            fitted = self.stage(fitted.regression.design.blocks.clone(), Vec::new(), Some(fitted), FINAL_GAIN)?;
        }
        Ok(fitted)
    }

    /// No time-varying effect or interaction is wider than this: the events could not tell so many columns apart.
    fn widest(&self) -> usize {
        (self.events / EVENTS_PER_COLUMN).clamp(6.0, 100.0) as usize
    }

    /// The blocks of the covariates in `order`, for as long as there is room. Of the spline, the time-varying linear
    /// term, the time-varying spline and the term that is quadratic in time, each gets the first `kinds`.
    fn optional_blocks(&self, order: Vec<usize>, kinds: usize, straight: &[usize]) -> (Vec<Block>, bool) {
        let (mut blocks, mut room, mut is_complete) = (Vec::new(), MAX_OPTIONAL_COLUMNS, true);
        for covariate in order {
            let (linear, spline) = (Term::Linear(covariate), Term::Spline(covariate));
            let all = [(spline, 0), (linear, 1), (spline, 1), (linear, 2)];
            let mut own =
                Vec::from_iter(all[..kinds].iter().map(|&(term, degree)| Block { degree, ..Block::of(term) }));
            own.retain(|block| block.degree < self.time_bins.count());
            own.retain(|block| block.degree == 0 || block.term == linear || !straight.contains(&covariate));
            own.retain(|&block| block.degree == 0 || self.codings.width(block) <= self.widest());
            let left = room.checked_sub(own.iter().map(|&block| self.codings.width(block)).sum());
            (room, is_complete) = (left.unwrap_or(room), is_complete && left.is_some());
            blocks.extend(own.into_iter().filter(|_| left.is_some()));
        }
        (blocks, is_complete)
    }

    /// The covariates that show no bend, whose splines are now narrow.
    fn narrow_splines(&mut self, linear_terms: &mut Fitted) -> Result<Vec<usize>> {
        let (old, control) = (&linear_terms.regression.design, self.control);
        // Any time-varying block gives the rows their residuals by time.
        let drifting = old.covariates().first().map(|&own| Block { degree: 1, ..Block::of(Term::Linear(own)) });
        let design =
            Design::new(old.codings.clone(), old.blocks.iter().copied().chain(drifting).collect(), Vec::new())?;
        let coefficients = design.carried(old, &linear_terms.maximum.coefficients, 0.0).to_vec();
        let regression = Regression::new(self.rows, self.event_times, design, &self.time_bins, self.likelihood.clone());
        let state = regression.state(&coefficients, control)?;
        let bends = bends(&regression, &state, control)?;
        linear_terms.binned_state = regression.design.is_time_varying().then_some(state);
        let straight = Vec::from_iter(bends.iter().filter(|bend| bend.is_absent()).map(|bend| bend.covariate));
        for &covariate in &straight {
            Arc::make_mut(&mut self.codings.flexible)[covariate]
                .narrow_spline(&mut self.prior.shapes[covariate], SMOOTH_COLUMNS);
        }
        Ok(straight)
    }

    /// The covariates that get blocks beside the components, now with their splines.
    fn single_out(&mut self, weak_effects: &Fitted) -> Result<Vec<usize>> {
        let Fitted { regression, maximum, .. } = weak_effects;
        let chosen = standing_out(regression, maximum, self.covariates.singled, &mut self.prior, self.control)?;
        for &covariate in &chosen {
            (Arc::make_mut(&mut self.codings.flexible)[covariate], self.prior.shapes[covariate]) =
                (self.covariates.whole)(covariate);
        }
        Ok(chosen)
    }

    /// Each row has drawn the index towards its own outcome. That moves the scores of its blocks by about
    /// df/(deviation·√events) standard errors, which count as further noise. Components would draw it too far.
    fn learn_index(&mut self, mains: &Fitted) -> Result<Vec<f64>> {
        let Fitted { regression, maximum, .. } = mains;
        let (index, deviation) =
            index_weights(regression, &maximum.coefficients, self.covariates.weights, self.control)?;
        let effective_df = posterior_covariance(&self.prior.penalty, &maximum.expansion.information).1
            - regression.design.random_columns().count() as f64;
        let drawn = effective_df / deviation.max(0.05) / self.events.sqrt();
        self.prior.index_discount = 1.0 + 2.0 * drawn * drawn;
        Ok(index)
    }

    pub fn run(&mut self) -> Result<Fitted<'a>> {
        self.run_stages(false, &|_, _| false)
    }

    /// The leaner model that effects are reported from: no index, and one time-varying block for each linear term.
    pub fn run_additive(&mut self, is_written: IsWritten) -> Result<Fitted<'a>> {
        self.run_stages(true, is_written)
    }

    fn run_stages(&mut self, is_additive: bool, is_written: IsWritten) -> Result<Fitted<'a>> {
        let (control, mut blocks) = (self.control, vec![Block::of(Term::Ordinary)]);
        blocks.extend((0..self.codings.random.len()).map(Term::Random).map(Block::of));
        let (mut covariates, mut weak_effects) = (Vec::from_iter(0..self.codings.flexible.len()), None);
        if self.codings.components.is_some() {
            blocks.push(Block::of(Term::Components));
            let fitted = self.stage(blocks.clone(), Vec::new(), None, ROUGH_GAIN)?;
            covariates = self.single_out(&fitted)?;
            weak_effects = Some(fitted);
        }
        blocks.extend(covariates.iter().flat_map(|&own| [Term::Linear(own), Term::Missing(own)]).map(Block::of));
        let linear_terms = self.stage(blocks.clone(), Vec::new(), weak_effects, ROUGH_GAIN)?;
        let mut linear_terms = self.learn_random_intercepts(linear_terms)?;
        if !linear_terms.regression.design.is_penalised() {
            return Ok(linear_terms);
        }
        if let Some(labels) = &self.rows.sample.labels.clusters {
            self.learn_design_effects(&linear_terms, labels)?;
        }
        let state = |fitted: &Fitted| fitted.regression.state(&fitted.maximum.coefficients.to_vec(), control);

        let kinds = if is_additive { 2 } else { 4 };
        let straight = if self.events > SCREENED_EVENTS { self.narrow_splines(&mut linear_terms)? } else { Vec::new() };
        let (mut optional, is_complete) =
            self.optional_blocks(linear_terms.regression.design.covariates(), kinds, &straight);
        if !is_complete {
            let order = by_evidence(&linear_terms.regression, &state(&linear_terms)?, &self.prior, control)?;
            optional = self.optional_blocks(order, kinds, &straight).0;
        }
        blocks.extend(optional);
        let mut mains = self.stage(blocks.clone(), Vec::new(), Some(linear_terms), ROUGH_GAIN)?;

        let varying = mains.regression.design.covariates().len();
        let mut index = Vec::new();
        if varying >= MIN_INDEXED_COVARIATES && !is_additive && self.codings.components.is_none() {
            index = self.learn_index(&mains)?;
        }
        if !index.is_empty() {
            blocks.push(Block { partner: Some(Term::Index), ..Block::of(Term::Index) });
            blocks.extend((1..self.time_bins.count().min(3)).map(|degree| Block { degree, ..Block::of(Term::Index) }));
        }
        let (widest, state) = (self.widest(), state(&mains)?);
        blocks.extend(choose_interactions(&mains.regression, &state, &index, widest, &mut self.prior, control)?);
        mains.binned_state = mains.regression.design.is_time_varying().then_some(state);
        let covariates = |block: &Block| block.term.covariate().zip(block.partner.and_then(Term::covariate));
        blocks.retain(|block| !covariates(block).is_some_and(|(first, second)| is_written(first, second)));
        self.stage(blocks, index, Some(mains), FINAL_GAIN)
    }
}
