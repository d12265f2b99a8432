//! A hazard for standardised curves where there are no arms to weight: that of the reporting model, with the compared
//! covariate set free and corrected as for its ratio.

use super::anova::{drift, products};
use super::reporting::{Freed, Reporting, PINNED, REPORTED_SPLINE_COLUMNS};
use crate::error::{require, Result};
use crate::model::cox::design::{Block, Design, Part};
use crate::model::cox::fields::write_hazard;
use crate::model::cox::shrinkage::SINGULAR;
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::newton::Penalty;
use crate::record::Record;

/// From so many events on, the compared effect may change with time, and from so many more that change may bend.
const EVENTS_PER_SHAPE: [f64; 2] = [30.0, 200.0];
const WIDEST_BLOCK: usize = 20;

/// `compared` has the numbers, from 1, of the `flexible` covariates and the `ordinary` columns that are compared, and
/// of the flexible covariates that form `subgroups`.
pub fn hazard(model: &Reporting, compared: &Record) -> Result<Record<'static>> {
    let places =
        |name| compared.numbers(name).map(|own| Vec::from_iter(own.iter().map(|&own| (own as usize).wrapping_sub(1))));
    let (flexible, ordinary, subgroups) = (places("flexible")?, places("ordinary")?, places("subgroups")?);
    let codings = &model.design().codings;
    let is_known = flexible.iter().chain(&subgroups).all(|&covariate| covariate < codings.flexible.len());
    require(
        is_known && ordinary.iter().all(|&column| column < codings.centres.len()),
        "the model has those covariates",
    )?;
    let shapes = (1 + EVENTS_PER_SHAPE.iter().filter(|&&least| model.events >= least).count()).min(model.clock.bins());
    // Under late entry, a value may not be seen at all in the first bins, and a free drift would run away there.
    let likelihood = &model.fitted.likelihood;
    let shapes = if likelihood.rows.sample.entry.is_some() && likelihood.inspections.is_none() { 1 } else { shapes };
    let mut blocks: Vec<Block> = Vec::new();
    for line in flexible.iter().map(|&covariate| Part::Line(covariate)) {
        blocks.extend((1..shapes).map(|shape| drift(line, shape)));
        blocks.extend(subgroups.iter().map(|&partner| products(line, partner)));
    }
    blocks.retain(|&block| codings.width(block) <= WIDEST_BLOCK);
    let target = |design: &Design| {
        let mains =
            flexible.iter().flat_map(|&covariate| model.main_columns(design, covariate, REPORTED_SPLINE_COLUMNS));
        let others = blocks.iter().flat_map(|&block| design.columns_of(block));
        Freed { free: ordinary.iter().copied().chain(mains).chain(others).collect(), pinned: Vec::new() }
    };
    let released = model.released(&blocks, target)?;
    let (likelihood, system) = (&released.likelihood, &released.system);
    let target = target(&likelihood.design);
    let own = system.decorrelate(&target.free);
    let moves = product(own.directions.view(), own.covariance(target.precisions(&likelihood.design)).view());
    let coefficients = &released.coefficients + &moves.dot(&own.score);

    // The posterior of all else given the target, and the target's own error along its directions.
    let mut precisions = released.prior.penalty.precisions.clone();
    target.free.iter().for_each(|&column| precisions[column] = PINNED);
    let given = Cholesky::new(Penalty::ridge(precisions).added_to(&system.information).view(), SINGULAR).inverse();
    let inverse = given + product(moves.view(), own.directions.t());
    let covariance = system.variance(inverse.view(), &inverse);
    let (state, means) =
        (likelihood.state(&coefficients.to_vec(), model.control)?, model.expand(likelihood, &coefficients)?.1);
    let fields = write_hazard(likelihood, coefficients, state, means, model.control)?;
    let blocks = Record::list(likelihood.design.blocks.iter().map(|block| block.write()));
    Ok(fields.with("blocks", blocks).with("covariance", covariance).with("inverse", inverse))
}
