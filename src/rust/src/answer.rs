//! Hands a request to the core, and names the parts of its result.

use crate::request::{Measure, Query, Request, Selector};
use localsurv_core::classic::{life_table, thesis};
use localsurv_core::control::Control;
use localsurv_core::curve::support::Support;
use localsurv_core::data::arrange::{arrange, Arrangement};
use localsurv_core::error::Result;
use localsurv_core::inference::band::widen::widen;
use localsurv_core::inference::band::{percentile, Limits};
use localsurv_core::inference::diagnostics::{Agreement, RowHazards};
use localsurv_core::inference::hypothesis::Test;
use localsurv_core::inference::predict::predict;
use localsurv_core::inference::report::{curves, CauseReport, Report};
use localsurv_core::inference::resample::{bootstrap, observe, Draw, Statistic};
use localsurv_core::inference::residuals::residuals;
use localsurv_core::inference::{forecast, path};
use localsurv_core::record::{Record, Value};
use localsurv_core::select;
use ndarray::{aview1, Axis};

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
        Request::Criterion { model, candidates, is_even } => {
            new().with("values", select::criterion(model.weighted_rows()?, &candidates, is_even, control)?)
        }
        Request::Predict { query: Query { model, points, .. }, question } => {
            let predictions = predict(&*model, points.view(), question, control)?;
            new().with("values", predictions.values).with("support", support(&predictions.support))
        }
        Request::Curves { query: Query { model, points, starts }, times, band } => {
            reports(curves(&*model, points.view(), times, starts, band, control)?)
        }
        Request::Path { query: Query { model, points, starts }, times, band } => {
            reports(vec![path::along(&*model, points.view(), starts, times, band, control)?])
        }
        Request::Effects(task, fields, query) => task(fields, query, control)?,
        Request::Residuals { query: Query { model, points, .. }, rows } => {
            let found = residuals(&*model, points.view(), rows, control)?;
            new().with("martingale", found.martingale).with("deviance", found.deviance)
        }
        Request::Percentiles { draws, level } => limits(percentile::limits(draws, level)),
        Request::Forecast { chances, counts, totals, level } => {
            let horizons = chances.columns().into_iter().zip(totals.rows());
            let (lower, upper) =
                horizons.map(|(chances, totals)| forecast::limits(chances, counts, totals, level)).unzip();
            limits(Limits { lower, upper })
        }
        Request::Test { sample, is_interval, method, against, seeds } => {
            let outcome = Test { sample: &sample, is_interval, method, against, seeds: &seeds }.run(control)?;
            new().with("statistic", outcome.statistic).with("df", outcome.freedom).with("p_value", outcome.p_value)
        }
        Request::Resample { query: Query { model, points, starts }, measure, replicates } => {
            let start = starts.first().copied().unwrap_or_default();
            let statistic = match &measure {
                Measure::Survival(times) => Statistic::Survival(times),
                Measure::Areas(horizon) => Statistic::Areas(*horizon),
                Measure::Answers(question) => Statistic::Answers(*question),
                Measure::Means(question, shares) => Statistic::Means(*question, aview1(shares).insert_axis(Axis(1))),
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
        Request::BootstrapBand { times, survival, draws, band } => {
            let (band, errors) = percentile::band(survival, draws, band, control)?;
            with_area_errors(limits(band).with("std_err", errors), &percentile::area_errors(times, survival, draws))
        }
        Request::Widen { query: Query { model, points, starts }, curves, pilots } => {
            let widened = widen(&*model, points.view(), starts, &curves, &pilots, control)?;
            let states = widened.limits.into_iter().map(|states| Record::list(states.into_iter().map(limits)));
            new().with("limits", Record::list(states)).with("pilots", Record::list(widened.pilots))
        }
        Request::Diagnostics { sample, times, hazards, is_interval } => {
            let rows = RowHazards::new(&sample, times, hazards.view())?;
            let pairs = |pairs: Agreement| new().with("expected", pairs.expected).with("observed", pairs.observed);
            let [hazard, quantiles] = match is_interval {
                true => rows.of_intervals(control)?,
                false => [rows.residual_hazard(control)?, rows.quantiles(control)?],
            };
            new().with("hazard", pairs(hazard)).with("qq", pairs(quantiles))
        }
        Request::Thesis { model, points, until, level } => {
            script_curve(&thesis::curve(&model, points.view().get(0), until, level, control)?)
        }
        Request::LifeTable { sample, breaks } => life_table(&life_table::tabulate(&sample, breaks)?),
        Request::Instructions => new().with("name", control.instructions()),
    })
}

pub fn field<T, V>(items: &[T], read: impl Fn(&T) -> V) -> Vec<V> {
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

pub fn support(support: &[Support]) -> Answer {
    Answer::default()
        .with("size", field(support, |support| support.effective_size))
        .with("from", field(support, |support| support.from))
        .with("until", field(support, |support| support.until))
        .with("is_spent", field(support, |support| support.is_spent))
        .with("borrowed_from", field(support, |support| support.borrowed_from))
        .with("interrupted", field(support, |support| support.interrupted))
        .with("unsettled", field(support, |support| support.unsettled))
}

fn limits(limits: Limits) -> Answer {
    Answer::default().with("lower", limits.lower).with("upper", limits.upper)
}

fn reports(reports: Vec<Report>) -> Answer {
    let supports = support(&field(&reports, |report| report.support));
    Answer::default().with("curves", Record::list(reports.into_iter().map(curve))).with("support", supports)
}

fn with_area_errors(answer: Answer, errors: &[(f64, f64)]) -> Answer {
    answer
        .with("area_variance", field(errors, |errors| errors.0))
        .with("area_covariance", field(errors, |errors| errors.1))
}

fn cause(report: CauseReport) -> Answer {
    limits(report.limits)
        .with("n_event", report.events)
        .with("risk", report.risk)
        .with("std_err", report.error)
        .with("cumhaz", report.cumulative_hazard)
        .with("std_chaz", report.hazard_error)
}

fn curve(report: Report) -> Answer {
    let masses = Answer::default()
        .with("left", field(&report.masses, |mass| mass.left))
        .with("right", field(&report.masses, |mass| mass.right))
        .with("mass", field(&report.masses, |mass| mass.probability));
    with_area_errors(limits(report.limits), &report.area_errors)
        .with("area", report.area)
        .with("causes", Record::list(report.causes.into_iter().map(cause)))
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
