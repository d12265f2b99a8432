//! The requests behind adjusted curves, comparisons, ratios and their tests.

use crate::answer::{field, support};
use crate::request::{question, replicates, Query};
use localsurv_core::control::Control;
use localsurv_core::data::sample::Sample;
use localsurv_core::error::{require, Error, Result};
use localsurv_core::inference::standardisation::contrast::Comparison;
use localsurv_core::inference::standardisation::doubly_robust::{self, Covariate, Measure, Units, WorkingModel};
use localsurv_core::inference::standardisation::plug_in::{self, Drawn};
use localsurv_core::inference::standardisation::{limits, pooling, Means};
use localsurv_core::model::{cox, Groups};
use localsurv_core::record::Record;

type Answer = Result<Record<'static>>;
pub type Task = fn(&Record, Option<Query>, &Control) -> Answer;

pub const TASKS: [(&str, Task); 6] = [
    ("plug-in", plug_in),
    ("doubly-robust", doubly_robust),
    ("mean-bands", bands),
    ("mean-contrasts", contrasts),
    ("cox-effects", |request, _, control| cox::effects::effects(request, control)),
    ("pool", pool),
];

fn plug_in(request: &Record, query: Option<Query>, control: &Control) -> Answer {
    let Query { model, points, .. } = query.ok_or(Error::Field("model"))?;
    let drawn = request.optional("drawn", Record::record)?;
    let drawn = drawn.map(|units| Ok(Drawn { clusters: units.numbers("clusters")?, copies: units.numbers("copies")? }));
    let groups = Groups { points: points.view(), shares: request.matrix("shares")? };
    let (means, supports) = plug_in::means(
        &*model,
        groups,
        question(request)?,
        replicates(request)?.as_deref(),
        drawn.transpose()?,
        control,
    )?;
    Ok(Record::default().with("means", means.write()).with("support", support(&supports)))
}

fn doubly_robust(request: &Record, query: Option<Query>, control: &Control) -> Answer {
    let covariates = request.columns("covariates")?.into_iter().zip(request.numbers("levels")?);
    let units = Units {
        sample: Sample::read(request.record("sample")?)?,
        arms: request.numbers("arms")?,
        arm_count: request.number("arm_count")? as usize,
        covariates: covariates.map(|(values, &levels)| Covariate { values, levels: levels as usize }).collect(),
        subgroups: request.matrix("shares")?,
    };
    units.check()?;
    let working = match query {
        Some(Query { model, points, .. }) => {
            let (strata, parameters) = (request.optional("strata", Record::numbers)?, request.number("parameters")?);
            WorkingModel::new(&units, &*model, points.view(), strata, parameters, control)?
        }
        None => WorkingModel::constant(&units),
    };
    let measure = |measure: &Record| {
        let cause = measure.optional("cause", Record::number)?.map(|cause| (cause - 1.0) as usize);
        Ok(match (measure.flag("is_area")?, cause) {
            (false, None) => Measure::Survival,
            (true, None) => Measure::RestrictedMean,
            (false, Some(cause)) => Measure::Risk(cause),
            (true, Some(cause)) => Measure::TimeLost(cause),
        })
    };
    let measures = request.records("measures")?.into_iter().map(measure).collect::<Result<Vec<_>>>()?;
    let (times, has_covariances) = (request.numbers("at")?, request.flag("has_covariances")?);
    let (means, supports) = doubly_robust::curves(&units, &working, &measures, times, has_covariances, control)?;
    Ok(Record::default()
        .with("means", Record::list(means.into_iter().map(Means::write)))
        .with("support", support(&supports)))
}

fn imputations(request: &Record) -> Result<Vec<Means>> {
    request.records("imputations")?.into_iter().map(Means::read).collect()
}

fn bands(request: &Record, _: Option<Query>, control: &Control) -> Answer {
    let Some(level) = request.optional("level", Record::number)? else {
        return Ok(pooling::pool_means(&imputations(request)?)?.write());
    };
    let (means, [lower, upper]) = limits::band(&imputations(request)?, level, control)?;
    Ok(means.write().with("lower", lower).with("upper", upper))
}

fn contrasts(request: &Record, _: Option<Query>, _: &Control) -> Answer {
    let comparison = Comparison {
        arm_count: request.number("arm_count")? as usize,
        bounds: request.numbers("bounds")?,
        is_ratio: request.flag("is_ratio")?,
        level: request.number("level")?,
        partitions: request.numbers("partitions")?,
    };
    let rows = comparison.contrasts(&imputations(request)?)?;
    Ok(Record::default()
        .with("estimate", field(&rows, |row| row.estimate))
        .with("std.err", field(&rows, |row| row.error))
        .with("lower", field(&rows, |row| row.lower))
        .with("upper", field(&rows, |row| row.upper))
        .with("p.value", field(&rows, |row| row.p_value))
        .with("p.heterogeneity", field(&rows, |row| row.p_heterogeneity)))
}

/// `estimates` and `variances` have a column for each imputation.
fn pool(request: &Record, _: Option<Query>, _: &Control) -> Answer {
    let (estimates, variances) = (request.matrix("estimates")?, request.matrix("variances")?);
    require(estimates.dim() == variances.dim(), "each estimate has a variance")?;
    let (complete, rows) = (request.number("degrees_of_freedom")?, estimates.rows().into_iter().zip(variances.rows()));
    let rows = Vec::from_iter(rows.map(|(own, variances)| pooling::pool(&own.to_vec(), &variances.to_vec(), complete)));
    Ok(Record::default()
        .with("estimates", field(&rows, |row| row.estimate))
        .with("variances", field(&rows, |row| row.variance))
        .with("degrees_of_freedom", field(&rows, |row| row.degrees_of_freedom)))
}
