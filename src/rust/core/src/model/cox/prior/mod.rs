//! Expectation propagation (Minka 2001), which replaces each block's spike-and-slab prior by normal site terms.
//!
//! A coefficient's site is exp(ν·θ − τ·θ²/2), and the sites together are the `penalty`. An update divides the site out
//! of the normal posterior, which leaves the cavity; takes the mean and variance of the cavity times the true prior;
//! and chooses the site that gives the posterior those moments. The likelihood is its quadratic expansion, so this
//! needs no pass over the rows. Unlike an estimated prior variance, it carries into the bands the doubt whether a block
//! is present.

pub mod doubt;
mod hyperprior;
mod slabs;
mod spike_and_slab;

pub use hyperprior::Kind;
pub use spike_and_slab::{Cavity, Evidence};

use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{Block, Codings, Design, Shapes, Term};
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::{Expansion, Penalty};
use hyperprior::{Hyperprior, Size, KINDS};
use ndarray::{Array1, Array2};
use spike_and_slab::{BySd, Moments, Slab};
use std::collections::BTreeMap;

/// A variance that is as good as 0.
const MIN_VARIANCE: f64 = 1e-12;
/// All blocks are updated at once, each by this share of the way, until none moves by `TOLERANCE` standard errors.
const DAMPING: f64 = 0.6;
const TOLERANCE: f64 = 0.03;
const MAX_SWEEPS: usize = 8;
pub const SINGULAR: f64 = 1e-12;

/// B = (I + P)⁻¹ for the `information` I and the penalty's precisions P, and the effective degrees of freedom tr(B·I).
pub fn posterior_covariance(penalty: &Penalty, information: &Array2<f64>) -> (Array2<f64>, f64) {
    let inverse = Cholesky::new(penalty.added_to(information).view(), SINGULAR).inverse();
    let effective_df = (&inverse * information).sum();
    (inverse, effective_df)
}

pub struct EpPrior {
    /// For each flexible covariate.
    pub shapes: Vec<Shapes>,
    size: Size,
    component_variances: Vec<f64>,
    /// For each kind, before the design's own blocks are seen.
    pub hyperpriors: Vec<Hyperprior>,
    pub penalty: Penalty,
    /// For each flexible covariate, the mean squares of its linear effect and of its spline's.
    strengths: Vec<[f64; 2]>,
    /// For each block, the log Bayes factor and the posterior log odds that it is present.
    pub bayes_factors: Vec<[f64; 2]>,
    /// For each flexible covariate, Kish's design effect: how many times too much clustered rows seem to know.
    pub design_effects: BTreeMap<usize, f64>,
    /// The same for the blocks of the index, which has already seen the outcomes.
    pub index_discount: f64,
    /// For each block, the prior probability of the spike and of each σ.
    probabilities: Vec<BySd>,
}

impl EpPrior {
    pub fn new(codings: &Codings, shapes: Vec<Shapes>, events: f64) -> Self {
        let covariates = codings.flexible.iter().filter(|coding| coding.linear_width() > 0).count();
        let size = Size { covariates, has_components: codings.components.is_some(), events };
        Self {
            hyperpriors: KINDS.into_iter().map(|kind| Hyperprior::new(kind, size)).collect(),
            penalty: Penalty::none(0),
            strengths: vec![[0.04, 0.0]; shapes.len()],
            bayes_factors: Vec::new(),
            probabilities: Vec::new(),
            design_effects: BTreeMap::new(),
            index_discount: 1.0,
            size,
            component_variances: codings.components.as_ref().map_or(Vec::new(), |own| own.variances.clone()),
            shapes,
        }
    }

    /// The covariances V that a block of this `width` may have, with their probabilities.
    pub fn slabs(&self, block: Block, width: usize) -> Vec<(f64, Slab)> {
        match block {
            Block { term: Term::Spline(own), partner: None, degree: 0 } => slabs::of_spline(&self.shapes[own]),
            Block { term: Term::Spline(own), partner: None, .. } => slabs::of_drifting_spline(&self.shapes[own], width),
            Block { term: Term::Linear(own), .. } if block.is_main() => slabs::of_levels(&self.shapes[own], width),
            Block { term: Term::Components, .. } => slabs::of_components(&self.component_variances),
            _ => vec![(1.0, Slab::Diagonal(vec![1.0; width]))],
        }
    }

    /// The flexible covariates of a `design`, the strongest first.
    pub fn by_strength(&self, design: &Design) -> Vec<usize> {
        let mut order = design.covariates();
        order.sort_by(|&left, &right| self.strength(right).total_cmp(&self.strength(left)));
        order
    }

    fn strength(&self, covariate: usize) -> f64 {
        self.strengths[covariate].iter().sum()
    }

    /// What a block's σ is multiplied by: a strong covariate is likelier to be nonlinear, time-varying or interacting.
    pub fn scale(&self, block: Block) -> f64 {
        let relative = |strength: f64, power: f64| ((strength.min(1.0) + 0.01) / 0.1).powf(power / 2.0);
        let whole = |term: Term| term.covariate().map_or(1.0, |covariate| relative(self.strength(covariate), 0.5));
        match block {
            Block { term, partner: Some(partner), .. } => whole(term) * whole(partner),
            Block { term: Term::Spline(covariate), degree: 0, .. } => relative(self.strengths[covariate][0], 1.0),
            Block { degree: 0, .. } => 1.0,
            Block { term, .. } => whole(term),
        }
    }

    /// A block's cavities are divided by this, and its sites are multiplied by it.
    pub fn design_effect(&self, block: Block) -> f64 {
        let is_indexed = block.term == Term::Index || block.partner == Some(Term::Index);
        let own = |term: Term| term.covariate().and_then(|covariate| self.design_effects.get(&covariate));
        let mean = || self.design_effects.values().sum::<f64>() / self.design_effects.len().max(1) as f64;
        let of = |term: Term| own(term).copied().unwrap_or_else(mean);
        block.partner.map_or(f64::INFINITY, of).min(of(block.term)).max(1.0)
            * if is_indexed { self.index_discount } else { 1.0 }
    }

    /// The design effect of each column.
    pub fn column_effects(&self, design: &Design) -> Array1<f64> {
        let blocks = design.blocks.iter().zip(&design.columns);
        blocks.flat_map(|(&block, columns)| vec![self.design_effect(block); columns.len()]).collect()
    }

    /// Moves on to a design that is wider than the `old` one, if any. A new block starts with a small normal prior.
    pub fn widen(&mut self, old: Option<&Design>, new: &Design) {
        let carried = |values| old.map_or(Array1::zeros(new.width()), |old| new.carried(old, values, 0.0));
        self.penalty = Penalty { precisions: carried(&self.penalty.precisions), shifts: carried(&self.penalty.shifts) };
        for (&block, columns) in new.blocks.iter().zip(&new.columns) {
            let kind = Kind::of(block).filter(|_| old.is_none_or(|old| !old.blocks.contains(&block)));
            if let (Some(kind), Slab::Diagonal(shares)) = (kind, &self.slabs(block, columns.len())[0].1) {
                let variance = match kind {
                    Kind::Components => 0.3,
                    Kind::Linear if new.codings.components.is_none() => 1.0 / new.blocks.len().max(10) as f64,
                    _ => 0.003,
                };
                for (column, share) in columns.clone().zip(shares) {
                    self.penalty.precisions[column] = 1.0 / (variance * share);
                }
            }
        }
        self.probabilities = vec![Default::default(); new.blocks.len()];
        self.bayes_factors = vec![[f64::NAN; 2]; new.blocks.len()];
    }

    /// Updates the sites for the likelihood's expansion `here`, at `coefficients`.
    pub fn learn(
        &mut self,
        design: &Design,
        coefficients: &Array1<f64>,
        here: &Expansion,
        control: &Control,
    ) -> Result<()> {
        let shrunk: Vec<(usize, Kind)> =
            (0..design.blocks.len()).filter_map(|place| Some((place, Kind::of(design.blocks[place])?))).collect();
        let slabs: Vec<_> =
            shrunk.iter().map(|&(place, _)| self.slabs(design.blocks[place], design.columns[place].len())).collect();
        let (shifts, effects) = (here.information.dot(coefficients) + &here.score, self.column_effects(design));
        for _ in 0..MAX_SWEEPS {
            control.check()?;
            let (means, variances) = self.posterior(&here.information, &shifts);
            let cavity = |column: usize| self.cavity(column, means[column], variances[column]).over(effects[column]);
            let cavities: Vec<Cavity> = (0..design.width()).map(cavity).collect();
            let evidence = control.map_unplanned(shrunk.len(), |index| {
                let (block, columns) = (design.blocks[shrunk[index].0], design.columns[shrunk[index].0].clone());
                Ok(Evidence::new(&slabs[index], &cavities[columns], self.scale(block)))
            })?;
            let mut hyperpriors = self.hyperpriors.clone();
            shrunk.iter().zip(&evidence).for_each(|(&(_, kind), evidence)| hyperpriors[kind as usize].learn(evidence));

            let mut largest_move: f64 = 0.0;
            for ((&(place, kind), slabs), evidence) in shrunk.iter().zip(&slabs).zip(&evidence) {
                let (columns, probabilities) =
                    (design.columns[place].clone(), hyperpriors[kind as usize].probabilities(Some(evidence)));
                let moments = evidence.moments(slabs, &cavities[columns.clone()], &probabilities);
                self.probabilities[place] = probabilities;
                self.bayes_factors[place] = [evidence.log_factor(&probabilities), evidence.log_odds(&probabilities)];
                self.note_strength(design.blocks[place], &moments);
                for (column, moments) in columns.zip(moments) {
                    largest_move =
                        largest_move.max(self.update_site(column, cavities[column], moments, effects[column]));
                }
            }
            if largest_move < TOLERANCE {
                break;
            }
        }
        Ok(())
    }

    /// Moves one site towards τ = 1/variance − the cavity's precision and ν = mean/variance − its shift, for the tilted
    /// `moments`. Gives how far the posterior was from those, in standard errors.
    fn update_site(&mut self, column: usize, cavity: Cavity, moments: Moments, design_effect: f64) -> f64 {
        let (tau, nu) = (&mut self.penalty.precisions[column], &mut self.penalty.shifts[column]);
        let tilted = (moments.square - moments.mean.powi(2)).max(MIN_VARIANCE);
        // τ could be negative, which would leave no maximum. It is held at half the prior's precision or more.
        let least = 0.5 / moments.prior_variance.max(MIN_VARIANCE);
        let target = 1.0 / (cavity.precision + (1.0 / tilted - cavity.precision).max(least));
        let before = 1.0 / (cavity.precision + *tau / design_effect);
        let old_mean = before * (cavity.shift + *nu / design_effect);
        let gap = moments.mean - old_mean;
        let precision = (1.0 / (before * (target / before).powf(DAMPING)) - cavity.precision).max(1e-3);
        *tau = design_effect * precision;
        *nu = design_effect * ((old_mean + DAMPING * gap) * (cavity.precision + precision) - cavity.shift);
        (gap.abs() * cavity.precision.sqrt()).max((target - before).abs() * cavity.precision / 2.0)
    }

    /// The means (I + diag τ)⁻¹·(I·θ + U + ν) and the variances, where `shifts` is I·θ + U for the score U.
    fn posterior(&self, information: &Array2<f64>, shifts: &Array1<f64>) -> (Array1<f64>, Array1<f64>) {
        let factor = Cholesky::new(self.penalty.added_to(information).view(), SINGULAR);
        (factor.solve((shifts + &self.penalty.shifts).view()), factor.inverse_diagonal())
    }

    /// The posterior of a coefficient less its site: precision 1/variance − τ, and shift mean/variance − ν.
    fn cavity(&self, column: usize, mean: f64, variance: f64) -> Cavity {
        let precision = 1.0 / variance - self.penalty.precisions[column];
        match precision.is_finite() && precision > 1e-12 / variance {
            true => Cavity { precision, shift: mean / variance - self.penalty.shifts[column] },
            false => Cavity::default(),
        }
    }

    fn note_strength(&mut self, block: Block, moments: &[Moments]) {
        let total: f64 = moments.iter().map(|moments| moments.square).sum();
        match block.term {
            Term::Linear(covariate) if block.is_main() => self.strengths[covariate][0] = total / moments.len() as f64,
            Term::Spline(covariate) if block.is_main() => self.strengths[covariate][1] = total,
            _ => {}
        }
    }
}
