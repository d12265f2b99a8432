//! The prior that the bands rest on.
//!
//! A posterior is right on average over its prior: too wide where a bend is absent, and off its mark where one is there
//! and is shrunk. A band should hold in each case. So it lies around the estimate under a looser prior, which keeps
//! little bias, and has nearly that estimate's sampling variance. The constants were set by the coverage on simulated
//! designs.

use super::hyperprior::KINDS;
use super::spike_and_slab::{BySd, Evidence};
use super::{slabs, EpPrior, Kind, SINGULAR};
use crate::model::cox::design::{Design, Term};
use crate::numeric::linalg::{eigen, product, Cholesky};
use crate::numeric::newton::Penalty;
use ndarray::{s, Array1, Array2};

/// The prior of a bend in the bands: mostly present, with σ of 0.16 or 0.32 times `DOUBTED_SCALE`. Among more
/// than `FEW_COVARIATES`, it needs more evidence.
const DOUBTED: BySd = [0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.5, 0.5, 0.0, 0.0, 0.0, 0.0];
const DOUBTED_SCALE: f64 = 1.4;
const FEW_COVARIATES: f64 = 4.0;

/// The share of that prior's squared error that is taken where the data lean towards a bend.
const DOUBTED_SHARE: f64 = 0.225;

/// What events cannot prove falls with the root of their number, and so does the loosening: from its full size at
/// `LOOSENED_EVENTS`, up to √3 times that.
const LOOSENED_EVENTS: f64 = 60.0;
const LEAST_EVENTS: f64 = 20.0;
/// More effects of one kind must share it. A spline is one, and so is any other column.
const FEW_EFFECTS: f64 = 3.0;

/// The variance that a block's first column gains, among so many `effects` of its kind. The more forms there are, the
/// less of their bias can be removed for its price in width.
fn loosening(kind: Kind, effects: usize) -> f64 {
    let crowding = (effects as f64 / FEW_EFFECTS).max(1.0);
    let deviation = match kind {
        Kind::Linear => 0.5 / crowding.sqrt(),
        Kind::Components => 0.5,
        Kind::Spline => 0.4 / crowding,
        Kind::TimeVarying | Kind::TimeVaryingQuadratic => 0.3 / crowding,
        Kind::Interaction => 0.25 / crowding,
        _ => 0.0,
    };
    deviation * deviation
}

/// 0 where a log Bayes factor is well under 0, `DOUBTED_SHARE` above that, and less where it leaves no doubt.
fn weight(log_factor: f64) -> f64 {
    let logistic = |value: f64| 1.0 / (1.0 + (-value).exp());
    DOUBTED_SHARE * (1.0 - logistic(log_factor - 5.0) / 3.0) * logistic(4.0 * (log_factor + 0.35))
}

pub struct Loosened {
    /// The sites, with their means kept and their variances raised. Its precisions are Λ.
    pub penalty: Penalty,
    /// W·Λ in the covariance B·(I + W·Λ)·B. A linear term has W = 1, as in a posterior. Most other blocks are absent,
    /// so only the site's own variance counts as their possible bias: W is its share of 1/Λ.
    pub doubts: Array1<f64>,
}

impl EpPrior {
    /// Beside components, the other blocks were chosen by the outcome, and stay as they are. The components then stand
    /// for the effects that were too weak to be chosen.
    pub fn loosened(&self, design: &Design) -> Loosened {
        let blocks = design.blocks.iter().zip(&design.columns);
        let shrunk = blocks.filter_map(|(&block, columns)| Some((block, Kind::of(block)?, columns)));
        let mut counts = [0; KINDS.len()];
        for (_, kind, columns) in shrunk.clone() {
            counts[kind as usize] += if kind == Kind::Spline { 1 } else { columns.len() };
        }
        let size = LOOSENED_EVENTS / self.size.events.max(LEAST_EVENTS);
        let (mut penalty, mut doubts) = (self.penalty.clone(), Array1::zeros(design.width()));
        for (block, kind, columns) in shrunk {
            let is_chosen = self.size.has_components && kind != Kind::Components;
            let first = if is_chosen { 0.0 } else { size * loosening(kind, counts[kind as usize]) };
            let is_line = matches!(kind, Kind::Linear | Kind::Components);
            let shares = match block.term {
                Term::Spline(own) if block.is_main() => Some(&self.shapes[own].variances),
                _ => None,
            };
            for (place, column) in columns.clone().enumerate() {
                let added = first * shares.map_or(1.0, |shares| shares[place] / shares[0]);
                let kept = 1.0 / (1.0 + added * penalty.precisions[column]);
                penalty.precisions[column] *= kept;
                penalty.shifts[column] *= kept;
                doubts[column] = penalty.precisions[column] * if is_line { 1.0 } else { kept };
            }
        }
        Loosened { penalty, doubts }
    }

    /// What the covariance has beyond the `inverse` of the penalised information. The sites treat a block's
    /// coefficients one by one, and so miss that a step may lie here or there, or that this level or that stands out.
    /// So a block's variance is raised wherever its mean squared error under the tilted law is more.
    pub fn excess(&self, design: &Design, coefficients: &Array1<f64>, inverse: &Array2<f64>) -> Array2<f64> {
        let (mut covariance, crowding) =
            (Array2::zeros(inverse.dim()), (self.size.covariates as f64 / FEW_COVARIATES).max(1.0));
        for (place, (&block, columns)) in
            design.blocks.iter().zip(&design.columns).enumerate().filter(|own| own.1 .0.is_main())
        {
            let (slabs, probabilities, scale) = match block.term {
                Term::Spline(own) => (slabs::of_doubted_spline(&self.shapes[own]), &DOUBTED, DOUBTED_SCALE),
                Term::Linear(own) if !self.shapes[own].levels.is_empty() => {
                    (self.slabs(block, columns.len()), &self.probabilities[place], 1.0)
                }
                _ => continue,
            };
            let design_effect = self.design_effect(block);
            let cavity =
                |column| self.cavity(column, coefficients[column], inverse[[column, column]]).over(design_effect);
            let cavities = Vec::from_iter(columns.clone().map(cavity));
            let evidence = Evidence::new(&slabs, &cavities, scale);
            let doubt = match block.term {
                Term::Spline(_) => weight(evidence.log_factor(probabilities) - crowding.ln()),
                _ => 1.0,
            };
            let mut excess =
                evidence.squared_error(&slabs, &cavities, probabilities, coefficients.slice(s![columns.clone()]));
            let own = inverse.slice(s![columns.clone(), columns.clone()]);
            excess.diag_mut().scaled_add(-design_effect, &own.diag());
            let (variances, directions) = eigen(excess.view());
            // The other blocks follow as they do in the posterior.
            let within = Cholesky::new(own, SINGULAR).inverse().dot(&directions)
                * variances.mapv(|variance| (doubt * variance).max(0.0).sqrt());
            let moves = product(inverse.slice(s![.., columns.clone()]), within.view());
            covariance += &product(moves.view(), moves.t());
        }
        covariance
    }
}
