//! What the blocks of one kind share: how likely each is to be present, and how large.
//!
//! The prior is on the spread of the log hazard that all of them make together. So the more blocks there are, the rarer
//! each is, or the smaller, and the evidence chooses between the two.

use super::spike_and_slab::{slab_sd, BySd, Evidence, SLAB_SDS};
use crate::model::cox::design::{Block, Term};

/// The log weight of the law in which few linear terms are present, against that in which all are and each is small.
/// Most covariates were chosen because they matter somewhat. Bends and interactions lean the other way.
const SPARSE_LINES: f64 = -4.0;
const SPARSE_OTHERS: f64 = 2.0;
/// The prior odds that no covariate has any linear effect.
const ODDS_OF_NOTHING: f64 = 0.6;
/// More covariates than events, and than this, were screened and not chosen.
const MOST_CHOSEN: f64 = 20.0;
/// With fewer events, the odds of a bend fall with their square: those that so few show are seldom real.
const EVENTS_FOR_BENDS: f64 = 350.0;

/// The size of the problem, which the prior depends on.
#[derive(Clone, Copy)]
pub struct Size {
    pub covariates: usize,
    pub has_components: bool,
    pub events: f64,
}

impl Size {
    /// They rise with the covariates for each event. Components have a spike of their own.
    fn odds_of_nothing(self) -> f64 {
        let screening = if self.has_components { 1.0 } else { self.covariates as f64 / self.events.max(MOST_CHOSEN) };
        ODDS_OF_NOTHING * screening.max(1.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Linear,
    Spline,
    TimeVarying,
    TimeVaryingQuadratic,
    TimeVaryingSpline,
    Interaction,
    SplineInteraction,
    /// The index, times itself or a polynomial of time: all effects change together.
    Index,
    /// A covariate times the index.
    IndexInteraction,
    /// The weak effects of all covariates.
    Components,
}

pub const KINDS: [Kind; 10] = [
    Kind::Linear,
    Kind::Spline,
    Kind::TimeVarying,
    Kind::TimeVaryingQuadratic,
    Kind::TimeVaryingSpline,
    Kind::Interaction,
    Kind::SplineInteraction,
    Kind::Index,
    Kind::IndexInteraction,
    Kind::Components,
];

impl Kind {
    /// `None` for the ordinary terms and the random intercepts.
    pub fn of(block: Block) -> Option<Self> {
        Some(match (block.term, block.partner, block.degree) {
            (Term::Ordinary | Term::Random(_), ..) => return None,
            (Term::Components, ..) => Self::Components,
            (Term::Index, None | Some(Term::Index), _) => Self::Index,
            (_, Some(Term::Index), _) => Self::IndexInteraction,
            (Term::Linear(_), Some(Term::Linear(_)), _) => Self::Interaction,
            (_, Some(_), _) => Self::SplineInteraction,
            (Term::Spline(_), None, 0) => Self::Spline,
            (Term::Spline(_), None, _) => Self::TimeVaryingSpline,
            (_, None, 0) => Self::Linear,
            (_, None, 1) => Self::TimeVarying,
            (_, None, _) => Self::TimeVaryingQuadratic,
        })
    }

    /// The inclusion probability and the median σ among few covariates, before any data. Components hold the weak
    /// effects, so beside them a linear term is for a rare strong one.
    fn guess(self, has_components: bool) -> (f64, f64) {
        match self {
            Self::Linear if has_components => (0.25, 0.35),
            Self::Linear => (0.95, 0.25),
            Self::Spline => (0.45, 0.2),
            Self::TimeVarying => (0.4, 0.12),
            Self::TimeVaryingQuadratic => (0.2, 0.05),
            Self::TimeVaryingSpline => (0.2, 0.05),
            Self::Interaction => (0.15, 0.1),
            Self::SplineInteraction => (0.05, 0.08),
            Self::Index => (0.6, 0.08),
            Self::IndexInteraction => (0.2, 0.05),
            Self::Components => (0.6, 0.7),
        }
    }

    /// How many times more blocks of this kind so many covariates have than the `guess` is for.
    fn crowding(self, covariates: usize) -> f64 {
        let times = |few: f64| (covariates as f64 / few).max(1.0);
        match self {
            Self::Linear => times(12.0),
            Self::Index | Self::Components => 1.0,
            Self::Interaction | Self::SplineInteraction => times(5.0).powi(2),
            Self::Spline => times(8.0),
            _ => times(4.0),
        }
    }
}

/// A grid of laws for σ, each with its log weight. The log odds of inclusion and the log median of σ lie on normal
/// grids around the `guess`, with standard deviations 1.2 and 0.5. Among c times as many blocks, the probability is c^s
/// times less and σ² is c^(1 − s) times less, for a sparsity s.
#[derive(Clone)]
pub struct Hyperprior(Vec<(f64, BySd)>);

impl Hyperprior {
    pub fn new(kind: Kind, size: Size) -> Self {
        let ((probability, median), crowding) = (kind.guess(size.has_components), kind.crowding(size.covariates));
        let caution =
            if kind == Kind::Spline { (size.events / EVENTS_FOR_BENDS).clamp(0.01, 1.0).powi(2) } else { 1.0 };
        let sparse = if kind == Kind::Linear { SPARSE_LINES } else { SPARSE_OTHERS };
        let sparsities: &[f64] = if size.has_components || crowding == 1.0 { &[1.0] } else { &[0.0, 0.5, 1.0] };
        let mut laws = Vec::new();
        for &sparsity in sparsities {
            let probability = probability / crowding.powf(sparsity);
            let (odds, median) =
                (caution * probability / (1.0 - probability), median / crowding.powf(0.5 - sparsity / 2.0));
            for (odds_place, sd_place) in
                (-3..=3).flat_map(|odds| (-3..=2).map(move |sd| (f64::from(odds), f64::from(sd))))
            {
                let log_weight = sparsity * sparse - (odds_place * odds_place + sd_place * sd_place) / 2.0;
                laws.push((log_weight, law(odds * (1.2 * odds_place).exp(), median * (0.5 * sd_place).exp())));
            }
        }
        if kind == Kind::Linear && size.covariates > 1 {
            let total: f64 = laws.iter().map(|law| law.0.exp()).sum();
            laws.push(((size.odds_of_nothing() * total).ln(), law(1e-10, median)));
        }
        Self(laws)
    }

    pub fn learn(&mut self, evidence: &Evidence) {
        self.0.iter_mut().for_each(|(weight, probabilities)| *weight += evidence.under(probabilities).ln());
    }

    /// The prior of σ for one block: the hyperprior's mean, given all blocks' evidence but its `own`.
    pub fn probabilities(&self, own: Option<&Evidence>) -> BySd {
        let most = self.0.iter().fold(f64::NEG_INFINITY, |most, law| most.max(law.0));
        let mut sums = [0.0; SLAB_SDS];
        for (log_weight, probabilities) in &self.0 {
            let weight = (log_weight - most).exp() / own.map_or(1.0, |own| own.under(probabilities));
            sums.iter_mut().zip(probabilities).for_each(|(sum, probability)| *sum += weight * probability);
        }
        let total: f64 = sums.iter().sum();
        sums.map(|sum| sum / total)
    }
}

/// With these `odds` of being present, and then ln σ from Student's law with 20 degrees of freedom and a scale of 0.5.
fn law(odds: f64, median: f64) -> BySd {
    let density = |place: usize| (1.0 + (2.0 * (slab_sd(place) / median).ln()).powi(2) / 20.0).powf(-10.5);
    let total: f64 = (1..SLAB_SDS).map(density).sum();
    std::array::from_fn(|place| if place == 0 { 1.0 } else { odds * density(place) / total } / (1.0 + odds))
}
