//! What the prior adds to the covariance that the bands rest on.
//!
//! A posterior is right on average over its prior: too wide where a bend is absent, and too narrow where one is there
//! and is shrunk. A band should hold in each case, so a block's doubt is weighted by the evidence for it. The constants
//! were set by the coverage on simulated designs.

use super::spike_and_slab::{BySd, Evidence};
use super::{slabs, EpPrior, Kind, SINGULAR};
use crate::model::cox::design::{Design, Term};
use crate::numeric::linalg::{eigen, product, Cholesky};
use ndarray::{s, Array1, Array2};

/// The prior of a bend in the bands: mostly present, with σ of 0.16 or 0.32 times `DOUBTED_SCALE`. Among more
/// than `FEW_COVARIATES`, it needs more evidence.
const DOUBTED: BySd = [0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.5, 0.5, 0.0, 0.0, 0.0, 0.0];
const DOUBTED_SCALE: f64 = 1.4;
const FEW_COVARIATES: f64 = 4.0;

/// `low` where a log Bayes factor is well under `middle`, `high` above it, and 1 where it leaves no doubt.
fn weight(log_factor: f64, middle: f64, [low, high]: [f64; 2]) -> f64 {
    let logistic = |value: f64| 1.0 / (1.0 + (-value).exp());
    let high = high + (1.0 - high) * logistic(log_factor - 5.0);
    low + (high - low) * logistic(4.0 * (log_factor - middle))
}

impl EpPrior {
    /// For each column, the weight of its prior's precision P in the covariance B·(I + weight·P)·B.
    pub fn doubts(&self, design: &Design) -> Array1<f64> {
        let mut doubts = Array1::ones(design.width());
        for ((&block, columns), &[log_factor, _]) in design.blocks.iter().zip(&design.columns).zip(&self.bayes_factors)
        {
            doubts.slice_mut(s![columns.clone()]).fill(match Kind::of(block) {
                None | Some(Kind::Linear | Kind::Components) => 1.0,
                Some(Kind::Spline) => weight(log_factor, 0.4, [0.0, 1.0]),
                _ => weight(log_factor, 0.4, [0.3, 2.5]),
            });
        }
        doubts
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
                Term::Spline(_) => weight(evidence.log_factor(probabilities) - crowding.ln(), -0.35, [0.0, 1.5]),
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
