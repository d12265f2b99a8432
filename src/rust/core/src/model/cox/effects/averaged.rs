//! A hazard for standardised curves where there are no arms to weight: that of the reporting model, with the compared
//! covariate set free and corrected as for its ratio.

use super::anova::{products, time_varying};
use super::decorrelation::{Expanded, System};
use super::reporting::{Freed, Reporting, PINNED, REPORTED_SPLINE_COLUMNS};
use crate::error::{require, Result};
use crate::model::cox::design::{Block, Design, Term};
use crate::model::cox::fitting::store_hazard;
use crate::model::cox::prior::SINGULAR;
use crate::model::cox::stored::StoredHazard;
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::newton::Penalty;
use ndarray::{Array1, Axis};
use serde::Deserialize;

/// From so many events on, the compared effect may change with time, and from so many more that change may be
/// quadratic.
const EVENTS_PER_DEGREE: [f64; 2] = [30.0, 200.0];
const WIDEST_BLOCK: usize = 20;

/// The numbers, from 1, of the flexible covariates and the ordinary columns that are compared, and of the flexible
/// covariates that form subgroups.
#[derive(Deserialize)]
pub struct Compared {
    flexible: Vec<usize>,
    ordinary: Vec<usize>,
    subgroups: Vec<usize>,
    /// Whether the mean is over the fitted rows.
    is_sampled: bool,
}

pub fn hazard(model: &Reporting, compared: &Compared) -> Result<StoredHazard<'static>> {
    let places = |numbers: &Vec<usize>| Vec::from_iter(numbers.iter().map(|own| own.wrapping_sub(1)));
    let [flexible, ordinary, subgroups] = [&compared.flexible, &compared.ordinary, &compared.subgroups].map(places);
    let codings = &model.design().codings;
    let is_known = flexible.iter().chain(&subgroups).all(|&covariate| covariate < codings.flexible.len());
    require(
        is_known && ordinary.iter().all(|&column| column < codings.centres.len()),
        "the model has those covariates",
    )?;
    let degrees =
        (1 + EVENTS_PER_DEGREE.iter().filter(|&&least| model.events >= least).count()).min(model.time_bins.count());
    // Under late entry, a value may not be seen at all in the first bins, and a free time-varying effect would run away
    // there.
    let regression = &model.fitted.regression;
    let degrees =
        if regression.rows.sample.entry.is_some() && regression.likelihood.has_risk_sets() { 1 } else { degrees };
    let mut blocks: Vec<Block> = Vec::new();
    for linear in flexible.iter().map(|&covariate| Term::Linear(covariate)) {
        blocks.extend((1..degrees).map(|degree| time_varying(linear, degree)));
        blocks.extend(subgroups.iter().map(|&partner| products(linear, partner)));
    }
    blocks.retain(|&block| codings.width(block) <= WIDEST_BLOCK);
    let target = |design: &Design| {
        let mains =
            flexible.iter().flat_map(|&covariate| model.main_columns(design, covariate, REPORTED_SPLINE_COLUMNS));
        let others = blocks.iter().flat_map(|&block| design.columns_of(block));
        Freed { free: ordinary.iter().copied().chain(mains).chain(others).collect(), pinned: Vec::new() }
    };
    let released = model.released(&blocks, target)?;
    let (regression, system) = (&released.regression, &released.system);
    let target = target(&regression.design);
    let own = system.decorrelate(&target.free);
    let moves = product(own.directions.view(), own.covariance(target.precisions(&regression.design)).view());
    let step = if compared.is_sampled { calibration(&released, &target) } else { Array1::zeros(moves.nrows()) };
    let score = &own.score - &system.information.dot(&step).dot(&own.directions);
    let coefficients = &released.coefficients + &step + &moves.dot(&score);

    // The posterior of all else given the target, and the target's own error along its directions.
    let mut precisions = released.prior.penalty.precisions.clone();
    target.free.iter().for_each(|&column| precisions[column] = PINNED);
    let given = Cholesky::new(Penalty::ridge(precisions).added_to(&system.information).view(), SINGULAR).inverse();
    let inverse = given + product(moves.view(), own.directions.t());
    let covariance = system.variance(inverse.view(), &inverse);
    let (state, means) =
        (regression.state(&coefficients.to_vec(), model.control)?, model.expand(regression, &coefficients)?.1);
    let hazard = store_hazard(regression, &coefficients, covariance, (state, means), model.control)?;
    Ok(StoredHazard { bread: Some(inverse.into()), ..hazard })
}

/// Newton's step for one free multiplier of all shrunk coefficients θ, which the free ones follow.
///
/// Shrinkage leaves a score S along θ: rows of high risk leave the risk set sooner than the model expects. That raises
/// the later baseline, and biases the rows' mean risk in proportion to θᵀ·S.
fn calibration(released: &Expanded, target: &Freed) -> Array1<f64> {
    let (design, System { score, information, .. }) = (&released.regression.design, &released.system);
    let ordinary = (0..design.unshrunk_width()).filter(|column| !target.free.contains(column));
    let free = Freed { free: ordinary.chain(target.free.iter().copied()).collect(), pinned: Vec::new() };
    let mut direction = released.coefficients.clone();
    free.free.iter().for_each(|&column| direction[column] = 0.0);
    let across = information.select(Axis(0), &free.free);
    let within = Penalty::ridge(free.precisions(design)).added_to(&across.select(Axis(1), &free.free));
    let followed = Cholesky::new(within.view(), SINGULAR).solve(across.dot(&direction).view());
    free.free.iter().zip(followed).for_each(|(&column, own)| direction[column] = -own);
    let length = direction.dot(score) / direction.dot(&information.dot(&direction));
    let longest = direction.fold(0.0, |most: f64, own| most.max(own.abs()));
    direction * if length.is_finite() { length.clamp(0.0, 1.0 / longest) } else { 0.0 }
}
