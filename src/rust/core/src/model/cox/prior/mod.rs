//! Expectation propagation (Minka 2001), which replaces each block's spike-and-slab prior by normal site terms.
//!
//! A coefficient's site is exp(ν·θ − τ·θ²/2), and the sites together are the `penalty`. An update divides the site out
//! of the normal posterior, which leaves the cavity; takes the mean and variance of the cavity times the true prior;
//! and chooses the site that gives the posterior those moments. The likelihood is its quadratic expansion, so this
//! needs no pass over the rows. Unlike an estimated prior variance, it carries into the bands the doubt whether a block
//! is present.

mod spike_and_slab;

pub use spike_and_slab::{Cavity, Evidence, Kind};

use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{Block, Design, SplineComponents, Term};
use crate::numeric::linalg::{eigen, product, Cholesky};
use crate::numeric::newton::{Expansion, Penalty};
use ndarray::{s, Array1, Array2};
use spike_and_slab::{BySd, Hyperprior, Moments, Slab, KINDS};

/// A variance that is as good as 0.
const MIN_VARIANCE: f64 = 1e-12;
/// All blocks are updated at once, each by this share of the way, until none moves by `TOLERANCE` standard errors.
const DAMPING: f64 = 0.6;
const TOLERANCE: f64 = 0.03;
const MAX_SWEEPS: usize = 8;
pub const SINGULAR: f64 = 1e-12;

pub struct EpPrior<'a> {
    splines: &'a [SplineComponents],
    /// For each kind, before the design's own blocks are seen.
    pub hyperpriors: Vec<Hyperprior>,
    pub penalty: Penalty,
    /// For each flexible covariate, the mean squares of its linear effect and of its spline's.
    strengths: Vec<[f64; 2]>,
    /// For each block, the log Bayes factor and the posterior log odds that it is present.
    pub bayes_factors: Vec<[f64; 2]>,
    /// For each flexible covariate, Kish's design effect: how many times too much clustered rows seem to know.
    pub design_effects: Vec<f64>,
    /// For each block, the prior probability of the spike and of each σ.
    probabilities: Vec<BySd>,
}

impl<'a> EpPrior<'a> {
    pub fn new(splines: &'a [SplineComponents]) -> Self {
        Self {
            splines,
            hyperpriors: KINDS.into_iter().map(Hyperprior::new).collect(),
            penalty: Penalty::none(0),
            strengths: vec![[0.04, 0.0]; splines.len()],
            bayes_factors: Vec::new(),
            probabilities: Vec::new(),
            design_effects: vec![1.0; splines.len()],
        }
    }

    /// The covariances V that a block of this `width` may have, with their probabilities. A spline is smooth to one of
    /// three degrees, or linear in the normal scores, or a step.
    pub fn slabs(&self, block: Block, width: usize) -> Vec<(f64, Slab)> {
        let Block { term: Term::Spline(covariate), partner: None, degree } = block else {
            return vec![(1.0, Slab::Diagonal(vec![1.0; width]))];
        };
        let spline = &self.splines[covariate];
        let smooth =
            |power: f64| Slab::diagonal(spline.variances[..width].iter().map(move |variance| variance.powf(power)));
        let mut slabs = vec![(1.0, smooth(1.0))];
        if degree == 0 && width > 1 {
            slabs.push((1.0, smooth(2.0)));
            slabs.push((0.1, smooth(0.5)));
            slabs.extend(Slab::rank_one(&spline.normal_scores, &vec![0.0; width]).map(|slab| (0.1, slab)));
            let steps: Vec<Slab> =
                spline.steps.iter().filter_map(|[step, error]| Slab::rank_one(step, error)).collect();
            let probability = 5.0 / steps.len() as f64;
            slabs.extend(steps.into_iter().map(|slab| (probability, slab)));
        }
        let total: f64 = slabs.iter().map(|slab| slab.0).sum();
        slabs.into_iter().map(|(probability, slab)| (probability / total, slab)).collect()
    }

    /// The flexible covariates, the strongest first.
    pub fn by_strength(&self) -> Vec<usize> {
        let mut order = Vec::from_iter(0..self.strengths.len());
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
        let mean = || self.design_effects.iter().sum::<f64>() / self.design_effects.len().max(1) as f64;
        let of = |term: Term| term.covariate().map_or_else(mean, |covariate| self.design_effects[covariate]);
        block.partner.map_or(f64::INFINITY, of).min(of(block.term)).max(1.0)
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
                let variance = if kind == Kind::Linear { 0.1 } else { 0.003 };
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
                let log_odds = evidence.log_odds(&probabilities);
                self.probabilities[place] = probabilities;
                self.bayes_factors[place] = [log_odds - (1.0 / probabilities[0] - 1.0).ln(), log_odds];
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

    /// What the posterior covariance has beyond the `inverse` of the penalised information. The sites treat a block's
    /// coefficients one by one, and so miss that a step may lie here or there: each spline's variance is raised
    /// wherever its tilted covariance has more.
    pub fn excess(&self, design: &Design, coefficients: &Array1<f64>, inverse: &Array2<f64>) -> Array2<f64> {
        let mut covariance = Array2::zeros(inverse.dim());
        for ((&block, columns), probabilities) in design.blocks.iter().zip(&design.columns).zip(&self.probabilities) {
            if Kind::of(block) != Some(Kind::Spline) {
                continue;
            }
            let cavity = |column: usize| {
                self.cavity(column, coefficients[column], inverse[[column, column]]).over(self.design_effect(block))
            };
            let (slabs, cavities) = (self.slabs(block, columns.len()), columns.clone().map(cavity).collect::<Vec<_>>());
            let mut excess =
                Evidence::new(&slabs, &cavities, self.scale(block)).covariance(&slabs, &cavities, probabilities);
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
