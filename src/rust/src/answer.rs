//! Hands a request to the core, and names the parts of its result.

use crate::request::{Measure, Query, Request, Selector};
use localsurv_core::classic::{life_table, thesis};
use localsurv_core::control::Control;
use localsurv_core::curve::risk_table::Support;
use localsurv_core::data::arrange::{arrange, Arrangement};
use localsurv_core::error::Result;
use localsurv_core::inference::band::widen::widen;
use localsurv_core::inference::band::{percentile, Limits};
use localsurv_core::inference::diagnostics::{Agreement, RowHazards};
use localsurv_core::inference::predict::predict;
use localsurv_core::inference::report::{curves, Report};
use localsurv_core::inference::resample::{bootstrap, observe, Draw, Statistic};
use localsurv_core::record::{Record, Value};
use localsurv_core::select;

type Answer = Record<'static>;

pub fn answer(request: Request, control: &Control) -> Result<Answer> {
    let new = Answer::default;
    Ok(match request {
        Request::Arrange { exit, entry, keys, frequency } => {
            arrangement(arrange(exit, entry, &keys, frequency, control)?)
        }
        Request::Fit { family, fields } => (family.fit)(fields, control)?,
        Request::Bandwidth { model, selector } => {
            let rows = model.weighted_rows()?;
            let values = match selector {
                Selector::Rule => select::rule(rows),
                Selector::CrossValidation => select::cross_validate(rows, control)?,
                Selector::Bootstrap(seeds) => select::bootstrap(rows, &seeds, control)?,
            };
            new().with("values", values)
        }
        Request::Criterion { model, candidates } => {
            new().with("values", select::criterion(model.weighted_rows()?, &candidates, control)?)
        }
        Request::Predict { query: Query { model, points, start }, quantity, at } => {
            let predictions = predict(&*model, points.view(), quantity, at, start, control)?;
            new().with("values", predictions.values).with("support", support(&predictions.support))
        }
        Request::Curves { query: Query { model, points, start }, times, band } => {
            let reports = curves(&*model, points.view(), times, start, band, control)?;
            let supports: Vec<Support> = reports.iter().map(|report| report.support).collect();
            new().with("curves", Record::list(reports.into_iter().map(curve))).with("support", support(&supports))
        }
        Request::Resample { query: Query { model, points, start }, measure, replicates } => {
            let statistic = match &measure {
                Measure::Survival(times) => Statistic::Survival(times),
                Measure::Areas(horizon) => Statistic::Areas(*horizon),
            };
            draws(match replicates {
                Some(replicates) => bootstrap(&*model, points.view(), statistic, start, &replicates, control)?,
                None => vec![observe(&*model, points.view(), statistic, start, control)?],
            })
        }
        Request::Contrasts { query: Query { model, points, .. }, references } => {
            model.check(points.view())?;
            let contrasts = model.contrasts(points.view(), &references, control)?;
            new().with("estimates", contrasts.estimates).with("errors", contrasts.errors)
        }
        Request::BootstrapBand { survival, draws, band } => {
            let (band, errors) = percentile::band(survival, draws, band, control)?;
            limits(band).with("std_err", errors)
        }
        Request::Widen { query: Query { model, points, start }, curves } => new().with(
            "limits",
            Record::list(widen(&*model, points.view(), start, &curves, control)?.into_iter().map(limits)),
        ),
        Request::Diagnostics { sample, times, hazards } => {
            let rows = RowHazards::new(&sample, times, hazards.view())?;
            let pairs = |pairs: Agreement| new().with("expected", pairs.expected).with("observed", pairs.observed);
            new().with("hazard", pairs(rows.residual_hazard(control)?)).with("qq", pairs(rows.quantiles(control)?))
        }
        Request::Thesis { model, points, until, level } => {
            script_curve(&thesis::curve(&model, points.view().get(0), until, level, control)?)
        }
        Request::LifeTable { sample, breaks } => life_table(&life_table::tabulate(&sample, breaks)?),
        Request::Instructions => new().with("name", control.instructions()),
    })
}

fn field<T, V>(items: &[T], read: impl Fn(&T) -> V) -> Vec<V> {
    items.iter().map(read).collect()
}

fn arrangement(arranged: Arrangement) -> Answer {
    let from_one = |indices: Vec<u32>| indices.into_iter().map(|index| index as i32 + 1).collect::<Vec<_>>();
    let rows = Answer::default()
        .with("source", from_one(arranged.source))
        .with("place", from_one(arranged.place))
        .with("exit", arranged.exit)
        .with("frequency", arranged.frequency);
    arranged.entry.into_iter().fold(rows, |rows, entry| rows.with("entry", entry))
}

fn support(support: &[Support]) -> Answer {
    Answer::default()
        .with("size", field(support, |support| support.effective_size))
        .with("interrupted", field(support, |support| support.interrupted))
        .with("unsettled", field(support, |support| support.unsettled))
}

fn limits(limits: Limits) -> Answer {
    Answer::default().with("lower", limits.lower).with("upper", limits.upper)
}

fn curve(report: Report) -> Answer {
    let masses = Answer::default()
        .with("left", field(&report.masses, |mass| mass.left))
        .with("right", field(&report.masses, |mass| mass.right))
        .with("mass", field(&report.masses, |mass| mass.probability));
    limits(report.limits)
        .with("time", report.time)
        .with("n_risk", report.at_risk)
        .with("n_event", report.events)
        .with("n_censor", report.censored)
        .with("surv", report.survival)
        .with("std_err", report.log_error)
        .with("cumhaz", report.cumulative_hazard)
        .with("std_chaz", report.hazard_error)
        .with("size", report.support.effective_size)
        .with("masses", masses)
}

fn draws(draws: Vec<Draw>) -> Answer {
    let unsettled = draws.iter().any(|draw| draw.unsettled);
    let values: Vec<Vec<f64>> = draws.into_iter().map(|draw| draw.values).collect();
    Answer::default().with("values", Value::from_columns(&values)).with("unsettled", unsettled)
}

fn script_curve(rows: &[thesis::Row]) -> Answer {
    limits(Limits { lower: field(rows, |row| row.lower), upper: field(rows, |row| row.upper) })
        .with("time", field(rows, |row| row.time))
        .with("n_risk", field(rows, |row| row.at_risk))
        .with("n_event", field(rows, |row| row.events))
        .with("n_censor", field(rows, |row| row.censored))
        .with("surv", field(rows, |row| row.survival))
}

fn life_table(rows: &[life_table::Row]) -> Answer {
    Answer::default()
        .with("entering", field(rows, |row| row.entering))
        .with("events", field(rows, |row| row.events))
        .with("censored", field(rows, |row| row.censored))
        .with("at_risk", field(rows, |row| row.at_risk))
        .with("surv", field(rows, |row| row.survival))
        .with("std_err", field(rows, |row| row.error))
}
