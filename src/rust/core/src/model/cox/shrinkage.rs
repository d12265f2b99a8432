//! Replaces the blocks' priors by normal ones that give the same posterior means and variances.
//!
//! This is expectation propagation (Minka 2001) on the quadratic approximation of the likelihood, so it needs no
//! pass over the rows. Unlike a prior variance that is estimated, it carries the doubt whether a block is there at
//! all into the bands.

use super::coding::BendForms;
use super::design::{Block, Design, Part};
use super::prior::{Belief, BySize, Evidence, Form, Kind, Moments, Signal, KINDS};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::{eigen, product, Cholesky};
use crate::numeric::newton::{Expansion, Penalty};
use ndarray::{s, Array1, Array2};

/// A variance that is as good as 0.
const LEAST_VARIANCE: f64 = 1e-12;
/// All blocks are updated at once, each by this share of the way, until none moves by `SETTLED` standard errors.
const DAMPING: f64 = 0.6;
const SETTLED: f64 = 0.03;
const MOST_ROUNDS: usize = 8;
pub const SINGULAR: f64 = 1e-12;

pub struct Shrinkage<'a> {
    bends: &'a [BendForms],
    /// For each kind, what is believed before the design's own blocks are seen.
    pub beliefs: Vec<Belief>,
    pub penalty: Penalty,
    /// For each flexible covariate, the mean squares of its line's effect and of its bend's.
    strengths: Vec<[f64; 2]>,
    /// For each block, the log Bayes factor and the posterior log odds that it is present.
    pub verdicts: Vec<[f64; 2]>,
    /// For each flexible covariate, how many times too much its rows seem to know because they are clustered.
    pub design_effects: Vec<f64>,
    /// For each block, the prior chance of each size.
    chances: Vec<BySize>,
}

impl<'a> Shrinkage<'a> {
    pub fn new(bends: &'a [BendForms]) -> Self {
        Self {
            bends,
            beliefs: KINDS.into_iter().map(Belief::new).collect(),
            penalty: Penalty::none(0),
            strengths: vec![[0.04, 0.0]; bends.len()],
            verdicts: Vec::new(),
            chances: Vec::new(),
            design_effects: vec![1.0; bends.len()],
        }
    }

    /// The forms that a block of this `width` may take, with their chances.
    pub fn forms(&self, block: Block, width: usize) -> Vec<(f64, Form)> {
        let Block { part: Part::Bend(covariate), partner: None, shape } = block else {
            return vec![(1.0, Form::Spread(vec![1.0; width]))];
        };
        let bend = &self.bends[covariate];
        let smooth =
            |power: f64| Form::spread(bend.variances[..width].iter().map(move |variance| variance.powf(power)));
        let mut forms = vec![(1.0, smooth(1.0))];
        if shape == 0 && width > 1 {
            forms.push((1.0, smooth(2.0)));
            forms.push((0.1, smooth(0.5)));
            forms.extend(bend.ranks.iter().map(|form| (0.1, form.clone())));
            let chance = 5.0 / bend.steps.len() as f64;
            forms.extend(bend.steps.iter().map(|form| (chance, form.clone())));
        }
        let total: f64 = forms.iter().map(|form| form.0).sum();
        forms.into_iter().map(|(chance, form)| (chance / total, form)).collect()
    }

    pub fn strength(&self, covariate: usize) -> f64 {
        self.strengths[covariate].iter().sum()
    }

    /// What a block's sizes are multiplied by: a covariate with a strong effect is likelier to bend, drift and pair.
    pub fn scale(&self, block: Block) -> f64 {
        let relative = |strength: f64, power: f64| ((strength.min(1.0) + 0.01) / 0.1).powf(power / 2.0);
        let whole = |part: Part| part.covariate().map_or(1.0, |covariate| relative(self.strength(covariate), 0.5));
        match block {
            Block { part, partner: Some(partner), .. } => whole(part) * whole(partner),
            Block { part: Part::Bend(covariate), shape: 0, .. } => relative(self.strengths[covariate][0], 1.0),
            Block { shape: 0, .. } => 1.0,
            Block { part, .. } => whole(part),
        }
    }

    /// A block's signals are divided by this, and its penalty is multiplied by it.
    pub fn design_effect(&self, block: Block) -> f64 {
        let mean = || self.design_effects.iter().sum::<f64>() / self.design_effects.len().max(1) as f64;
        let of = |part: Part| part.covariate().map_or_else(mean, |covariate| self.design_effects[covariate]);
        block.partner.map_or(f64::INFINITY, of).min(of(block.part)).max(1.0)
    }

    /// The design effect of each column.
    pub fn column_effects(&self, design: &Design) -> Array1<f64> {
        design
            .blocks
            .iter()
            .zip(&design.columns)
            .flat_map(|(&block, columns)| vec![self.design_effect(block); columns.len()])
            .collect()
    }

    /// Moves on to a wider design. A new block starts with a small normal prior.
    pub fn widen(&mut self, old: &Design, new: &Design) {
        let mut penalty = Penalty::none(new.width());
        for (&block, columns) in new.blocks.iter().zip(&new.columns) {
            let (Some(kind), before) = (Kind::of(block), old.columns_of(block)) else { continue };
            if !before.is_empty() {
                penalty
                    .precisions
                    .slice_mut(s![columns.clone()])
                    .assign(&self.penalty.precisions.slice(s![before.clone()]));
                penalty.shifts.slice_mut(s![columns.clone()]).assign(&self.penalty.shifts.slice(s![before]));
            } else if let Form::Spread(shares) = &self.forms(block, columns.len())[0].1 {
                let variance = if kind == Kind::Line { 0.1 } else { 0.003 };
                columns
                    .clone()
                    .zip(shares)
                    .for_each(|(column, share)| penalty.precisions[column] = 1.0 / (variance * share));
            }
        }
        self.penalty = penalty;
        self.chances = vec![Default::default(); new.blocks.len()];
        self.verdicts = vec![[f64::NAN; 2]; new.blocks.len()];
    }

    /// Brings the penalty into line with the likelihood's expansion `here`, at `coefficients`.
    pub fn learn(
        &mut self,
        design: &Design,
        coefficients: &Array1<f64>,
        here: &Expansion,
        control: &Control,
    ) -> Result<()> {
        let shrunk: Vec<(usize, Kind)> =
            (0..design.blocks.len()).filter_map(|place| Some((place, Kind::of(design.blocks[place])?))).collect();
        let forms: Vec<_> =
            shrunk.iter().map(|&(place, _)| self.forms(design.blocks[place], design.columns[place].len())).collect();
        let (shifts, effects) = (here.information.dot(coefficients) + &here.score, self.column_effects(design));
        for _ in 0..MOST_ROUNDS {
            control.check()?;
            let (means, variances) = self.posterior(&here.information, &shifts);
            let signals: Vec<Signal> = (0..design.width())
                .map(|column| self.signal(column, means[column], variances[column]).over(effects[column]))
                .collect();
            let evidence = control.map_unplanned(shrunk.len(), |index| {
                let place = shrunk[index].0;
                Ok(Evidence::new(
                    &forms[index],
                    &signals[design.columns[place].clone()],
                    self.scale(design.blocks[place]),
                ))
            })?;
            let mut beliefs = self.beliefs.clone();
            shrunk.iter().zip(&evidence).for_each(|(&(_, kind), evidence)| beliefs[kind as usize].learn(evidence));

            let mut largest_move: f64 = 0.0;
            for ((&(place, kind), forms), evidence) in shrunk.iter().zip(&forms).zip(&evidence) {
                let (columns, chances) =
                    (design.columns[place].clone(), beliefs[kind as usize].chances(Some(evidence)));
                let moments = evidence.moments(forms, &signals[columns.clone()], &chances);
                let log_odds = evidence.log_odds(&chances);
                self.chances[place] = chances;
                self.verdicts[place] = [log_odds - (1.0 / chances[0] - 1.0).ln(), log_odds];
                self.note_strength(design.blocks[place], &moments);
                for (column, moments) in columns.zip(moments) {
                    let (signal, own) = (signals[column], (moments.square - moments.mean.powi(2)).max(LEAST_VARIANCE));
                    // Doubt between two sizes can ask for a negative precision, which would leave no maximum.
                    let least = 0.5 / moments.prior_variance.max(LEAST_VARIANCE);
                    let target = 1.0 / (signal.precision + (1.0 / own - signal.precision).max(least));
                    let before = 1.0 / (signal.precision + self.penalty.precisions[column] / effects[column]);
                    let old_mean = before * (signal.shift + self.penalty.shifts[column] / effects[column]);
                    let (variance, mean) =
                        (before * (target / before).powf(DAMPING), old_mean + DAMPING * (moments.mean - old_mean));
                    largest_move = largest_move.max((moments.mean - old_mean).abs() * signal.precision.sqrt());
                    largest_move = largest_move.max((target - before).abs() * signal.precision / 2.0);
                    let precision = (1.0 / variance - signal.precision).max(1e-3);
                    self.penalty.precisions[column] = effects[column] * precision;
                    self.penalty.shifts[column] =
                        effects[column] * (mean * (signal.precision + precision) - signal.shift);
                }
            }
            if largest_move < SETTLED {
                break;
            }
        }
        Ok(())
    }

    /// What the posterior covariance has beyond the `inverse` of the penalised information. The penalty treats a
    /// block's coefficients one by one, and so misses that a step may lie here or there: each bend's variance is raised
    /// wherever its own posterior has more.
    pub fn excess(&self, design: &Design, coefficients: &Array1<f64>, inverse: &Array2<f64>) -> Array2<f64> {
        let mut covariance = Array2::zeros(inverse.dim());
        for ((&block, columns), chances) in design.blocks.iter().zip(&design.columns).zip(&self.chances) {
            if Kind::of(block) != Some(Kind::Bend) {
                continue;
            }
            let signal = |column: usize| {
                self.signal(column, coefficients[column], inverse[[column, column]]).over(self.design_effect(block))
            };
            let (forms, signals) = (self.forms(block, columns.len()), columns.clone().map(signal).collect::<Vec<_>>());
            let mut excess = Evidence::new(&forms, &signals, self.scale(block)).covariance(&forms, &signals, chances);
            let own = inverse.slice(s![columns.clone(), columns.clone()]);
            excess.diag_mut().scaled_add(-self.design_effect(block), &own.diag());
            let (variances, directions) = eigen(excess.view());
            // The other blocks follow as they do in the posterior.
            let within = Cholesky::new(own, SINGULAR).inverse().dot(&directions)
                * variances.mapv(|variance| variance.max(0.0).sqrt());
            let moves = product(inverse.slice(s![.., columns.clone()]), within.view());
            covariance += &product(moves.view(), moves.t());
        }
        covariance
    }

    fn posterior(&self, information: &Array2<f64>, shifts: &Array1<f64>) -> (Array1<f64>, Array1<f64>) {
        let factor = Cholesky::new(self.penalty.added_to(information).view(), SINGULAR);
        (factor.solve((shifts + &self.penalty.shifts).view()), factor.inverse_diagonal())
    }

    /// A coefficient's posterior, with its own prior taken out.
    fn signal(&self, column: usize, mean: f64, variance: f64) -> Signal {
        let precision = 1.0 / variance - self.penalty.precisions[column];
        match precision.is_finite() && precision > 1e-12 / variance {
            true => Signal { precision, shift: mean / variance - self.penalty.shifts[column] },
            false => Signal::default(),
        }
    }

    fn note_strength(&mut self, block: Block, moments: &[Moments]) {
        let total: f64 = moments.iter().map(|moments| moments.square).sum();
        match block.part {
            Part::Line(covariate) if block.is_main() => self.strengths[covariate][0] = total / moments.len() as f64,
            Part::Bend(covariate) if block.is_main() => self.strengths[covariate][1] = total,
            _ => {}
        }
    }
}
