//! Score tests of each covariate's spline against the fit of the linear terms, which need no columns of their own.

use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{Block, Hats, Spline, Term};
use crate::model::cox::likelihood::{Regression, State};
use crate::model::cox::prior::{Cavity, EpPrior};
use crate::numeric::linalg::add_scaled;
use ndarray::ArrayView1;
use statrs::distribution::{ChiSquared, ContinuousCDF};

/// The smoothest columns of a spline, which even a straight effect keeps: the bands' doubt lies in them.
pub const SMOOTH_COLUMNS: usize = 4;
/// The level of each test of a bend.
const LEVEL: f64 = 0.02;

/// For one knot's hat h: Σ r·h, Σ E·h², and Σ E·h times the next knot's hat.
type KnotSums = [f64; 3];

/// The score and the information of each column of a covariate's spline: as it is, and times g₁(t).
pub struct Bend {
    pub covariate: usize,
    cavities: [Vec<Cavity>; 2],
}

impl Bend {
    /// Whether the smooth columns, the rough ones and a change of the smooth ones over time all seem absent.
    pub fn is_absent(&self) -> bool {
        let smooth = SMOOTH_COLUMNS.min(self.cavities[0].len());
        [&self.cavities[0][..smooth], &self.cavities[0][smooth..], &self.cavities[1][..smooth]].iter().all(|own| {
            let statistic: f64 = own.iter().map(|own| own.shift.powi(2) / own.precision.max(1e-300)).sum();
            ChiSquared::new(own.len() as f64).map_or(true, |law| statistic < 1e6 && law.sf(statistic) > LEVEL)
        })
    }
}

fn cavities(spline: &Spline, sums: impl Iterator<Item = KnotSums> + Clone) -> Vec<Cavity> {
    let of_column = |heights: ArrayView1<f64>| {
        let mut cavity = Cavity::default();
        for (knot, [score, square, with_next]) in sums.clone().enumerate() {
            let (height, next) = (heights[knot], heights.get(knot + 1).unwrap_or(&0.0));
            cavity.shift += height * score;
            cavity.precision += height * (height * square + 2.0 * next * with_next);
        }
        cavity
    };
    spline.heights.columns().into_iter().map(of_column).collect()
}

/// Those of the covariates that have a linear term.
pub fn bends(regression: &Regression, state: &State, control: &Control) -> Result<Vec<Bend>> {
    let (Regression { rows, design, .. }, covariates) = (regression, regression.design.covariates());
    let splines = Vec::from_iter(covariates.iter().map(|&own| &design.codings.flexible[own].spline));
    let empty = || Vec::from_iter(splines.iter().map(|spline| vec![[[0.0; 3]; 2]; spline.knots.len()]));
    let stripes = rows.by_stripe(0, control, |stripe| {
        let mut sums: Vec<Vec<[KnotSums; 2]>> = empty();
        for row in stripe {
            control.check_at(64 * row)?;
            let own = regression.row_derivatives(state, row);
            for (place, sums) in sums.iter_mut().enumerate().filter(|(_, sums)| !sums.is_empty()) {
                let Hats { knot, heights: [low, high] } = splines[place].hats(rows.code(covariates[place], row));
                for (degree, &residual) in own.residuals[..2].iter().enumerate() {
                    let expected = own.expected[degree][degree];
                    add_scaled(&mut sums[knot][degree], low, &[residual, expected * low, expected * high]);
                    add_scaled(&mut sums[knot + 1][degree], high, &[residual, expected * high]);
                }
            }
        }
        Ok(sums)
    })?;
    let mut sums = empty();
    for (sum, stripe) in stripes.iter().flat_map(|stripe| stripe.iter().enumerate()) {
        add_scaled(sums[sum].as_flattened_mut().as_flattened_mut(), 1.0, stripe.as_flattened().as_flattened());
    }
    let bend = |(place, covariate): (usize, usize)| Bend {
        covariate,
        cavities: [0, 1].map(|degree| cavities(splines[place], sums[place].iter().map(move |own| own[degree]))),
    };
    Ok(covariates.iter().copied().enumerate().map(bend).collect())
}

/// The covariates, by the falling Bayes factor of their linear term or their spline.
pub fn by_evidence(regression: &Regression, state: &State, prior: &EpPrior, control: &Control) -> Result<Vec<usize>> {
    let evidence = |Bend { covariate, cavities }| {
        let linear = regression.design.blocks.iter().position(|&block| block == Block::of(Term::Linear(covariate)));
        let spline: f64 = cavities[0].iter().take(3).map(|cavity| cavity.log_factor(0.01)).sum();
        (linear.map_or(spline, |place| spline.max(prior.bayes_factors[place][0])), covariate)
    };
    let mut order = Vec::from_iter(bends(regression, state, control)?.into_iter().map(evidence));
    order.sort_by(|left, right| right.0.total_cmp(&left.0));
    Ok(order.into_iter().map(|(_, covariate)| covariate).collect())
}
