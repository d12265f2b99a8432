//! The functions that R calls. Each reads its request, runs the core, and returns a list. No statistics here.

mod input;
mod model;
mod output;
mod session;

use extendr_api::prelude::*;
use input::Fields;
use localsurv_core::band::widen::{widen, Banded};
use localsurv_core::band::{percentile, Band, Method, Multipliers, Transform};
use localsurv_core::model::Replicate;
use localsurv_core::predict::{predict, Quantity};
use localsurv_core::resample::{self, Statistic};
use localsurv_core::{aft, arrange, bandwidth, life_table, logistic, report, thesis};
use model::{Description, Query};
use ndarray::ArrayView1;
use session::{respond, Failure};

const TRANSFORMS: [(&str, Transform); 3] =
    [("log", Transform::Log), ("log-log", Transform::LogLog), ("plain", Transform::Plain)];

#[extendr]
fn core_arrange(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let (exit, keys) = (request.numbers("exit")?, request.columns("keys")?);
        let (entry, frequency) =
            (request.optional("entry", Fields::numbers)?, request.optional("frequency", Fields::numbers)?);
        session.run(|control| arrange::arrange(exit, entry, &keys, frequency, control)).map(output::arrangement)
    })
}

#[extendr]
fn core_logistic(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let (sample, design) = (model::sample(&request.list("sample")?)?, request.matrix("design")?);
        let (fit, test) = session.run(|control| {
            let fit = logistic::fit(&sample, design, control)?;
            let test = logistic::spline_test(&sample, design, fit.coefficients.view(), control)?;
            Ok((fit, test))
        })?;
        Ok(output::logistic(&fit, &test))
    })
}

#[extendr]
fn core_slopes(request: List, session: List) -> List {
    use aft::Method::{BuckleyJames, Gehan, Miller, Stute};
    respond(&request, &session, |request, session| {
        let (sample, design) = (model::sample(&request.list("sample")?)?, request.matrix("design")?);
        let method = request.choice(
            "method",
            &[("gehan", Gehan), ("stute", Stute), ("buckley-james", BuckleyJames), ("miller", Miller)],
        )?;
        if let Some(seeds) = request.optional("seeds", Fields::seeds)? {
            let draws = session.run(|control| aft::bootstrap(&sample, design, method, &seeds, control))?;
            let missing = vec![f64::NAN; design.ncols()];
            let draws: Vec<Vec<f64>> =
                draws.into_iter().map(|draw| draw.map_or(missing.clone(), |draw| draw.to_vec())).collect();
            return Ok(list!(values = output::columns(&draws)));
        }
        let slopes = session.run(|control| aft::fit(&sample, design, method, control))?;
        Ok(list!(values = slopes.values.to_vec(), settled = slopes.settled))
    })
}

#[extendr]
fn core_bandwidth(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let description = Description::read(&request.list("model")?)?;
        let (by_rule, seeds) = (request.flag("rule")?, request.optional("seeds", Fields::seeds)?);
        let values = description.run(session, |model, control| match &seeds {
            _ if by_rule => Ok(bandwidth::rule(model)),
            Some(seeds) => bandwidth::bootstrap(model, seeds, control),
            None => bandwidth::cross_validate(model, control),
        })?;
        Ok(list!(values = values))
    })
}

#[extendr]
fn core_criterion(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let description = Description::read(&request.list("model")?)?;
        let candidates: Vec<Vec<f64>> = request.columns("candidates")?.into_iter().map(<[f64]>::to_vec).collect();
        let values = description.run(session, |model, control| bandwidth::criterion(model, &candidates, control))?;
        Ok(list!(values = values))
    })
}

#[extendr]
fn core_predict(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let query = Query::read(request)?;
        let (description, points) = (&query.description, query.points());
        let quantities = [
            ("survival", Quantity::Survival),
            ("cumhaz", Quantity::CumulativeHazard),
            ("hazard", Quantity::Hazard(model::smoothing(request)?)),
            ("quantile", Quantity::Quantile),
            ("rmst", Quantity::RestrictedMean),
        ];
        let (quantity, at, start) =
            (request.choice("type", &quantities)?, request.numbers("at")?, request.number("start")?);
        let predictions =
            description.run(session, |model, control| predict(model, points, quantity, at, start, control))?;
        Ok(list!(values = output::matrix(predictions.values.view()), support = output::support(&predictions.support)))
    })
}

#[extendr]
fn core_curves(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let query = Query::read(request)?;
        let (description, points) = (&query.description, query.points());
        let (times, start) = (request.optional("times", Fields::columns)?, request.number("start")?);
        let band = request.optional("band", Fields::list)?.map(|band| read_band(&band)).transpose()?;
        let reports = description
            .run(session, |model, control| report::curves(model, points, times.as_deref(), start, band, control))?;
        Ok(output::reports(reports))
    })
}

fn read_band(band: &Fields) -> std::result::Result<Band, Failure> {
    let multipliers =
        |seed: &[u64]| Ok::<_, Failure>(Multipliers { seed: seed[0], draws: band.number("draws")? as usize });
    Ok(Band {
        method: band.choice("type", &TRANSFORMS).map_or(Method::Likelihood, Method::Wald),
        level: band.number("level")?,
        critical: band.number("critical")?,
        simultaneous: band.optional("seeds", Fields::seeds)?.as_deref().map(multipliers).transpose()?,
    })
}

#[extendr]
fn core_resample(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let query = Query::read(request)?;
        let (description, points) = (&query.description, query.points());
        let (times, start) = (request.optional("times", Fields::columns)?, request.number("start")?);
        let statistic = match &times {
            Some(times) => Statistic::Survival(times),
            None => Statistic::Areas(request.number("horizon")?),
        };
        let Some(seeds) = request.optional("seeds", Fields::seeds)? else {
            let draw = description
                .run(session, |model, control| resample::observe(model, points, statistic, start, control))?;
            return Ok(output::draws(vec![draw]));
        };
        let slopes = request.optional("slopes", Fields::matrix)?;
        if slopes.is_some_and(|slopes| slopes.ncols() != seeds.len()) {
            return Err(Failure::Field("slopes"));
        }
        let slopes_of = |index: usize| {
            slopes.map_or(ArrayView1::from(&[]), |slopes| slopes.index_axis_move(ndarray::Axis(1), index))
        };
        let replicates: Vec<_> =
            seeds.iter().enumerate().map(|(index, &seed)| Replicate { seed, slopes: slopes_of(index) }).collect();
        description
            .run(session, |model, control| resample::bootstrap(model, points, statistic, start, &replicates, control))
            .map(output::draws)
    })
}

#[extendr]
fn core_bootstrap_band(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let (survival, draws, band) = (request.numbers("surv")?, request.matrix("draws")?, request.list("band")?);
        let band = percentile::Request {
            transform: band.choice("type", &TRANSFORMS).ok(),
            level: band.number("level")?,
            critical: band.number("critical")?,
            simultaneous: band.flag("simultaneous")?,
            effective_size: request.number("size")?,
        };
        let (limits, errors) = session.run(|control| percentile::band(survival, draws, band, control))?;
        Ok(list!(lower = limits.lower, upper = limits.upper, std_err = errors))
    })
}

#[extendr]
fn core_widen(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let query = Query::read(request)?;
        let (description, points, start) = (&query.description, query.points(), request.number("start")?);
        let limits = request.columns("lower")?.into_iter().zip(request.columns("upper")?);
        let banded = |(survival, (lower, upper))| Banded { survival, lower, upper };
        let curves: Vec<_> = request.columns("surv")?.into_iter().zip(limits).map(banded).collect();
        let widened = description.run(session, |model, control| widen(model, points, start, &curves, control))?;
        let limits = widened.into_iter().map(|limits| list!(lower = limits.lower, upper = limits.upper));
        Ok(list!(limits = limits.collect::<List>()))
    })
}

#[extendr]
fn core_thesis(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let query = Query::read(request)?;
        let (description, points) = (&query.description, query.points());
        let (until, critical) = (request.number("until")?, request.optional("critical", Fields::number)?);
        let rows =
            session.run(|control| thesis::curve(&description.local()?, points.get(0), until, critical, control))?;
        Ok(output::thesis(&rows))
    })
}

#[extendr]
fn core_life_table(request: List, session: List) -> List {
    respond(&request, &session, |request, session| {
        let (sample, breaks) = (model::sample(&request.list("sample")?)?, request.numbers("breaks")?);
        Ok(output::life_table(&session.run(|_| life_table::tabulate(&sample, breaks))?))
    })
}

#[extendr]
fn core_instructions(request: List, session: List) -> List {
    respond(&request, &session, |_, session| Ok(list!(name = session.run(|control| Ok(control.instructions()))?)))
}

extendr_module! {
    mod localsurv;
    fn core_arrange;
    fn core_logistic;
    fn core_slopes;
    fn core_bandwidth;
    fn core_criterion;
    fn core_predict;
    fn core_curves;
    fn core_resample;
    fn core_bootstrap_band;
    fn core_widen;
    fn core_thesis;
    fn core_life_table;
    fn core_instructions;
}
