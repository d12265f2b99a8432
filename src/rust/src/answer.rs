//! Hands a request to the core, and names the parts of its result.

use crate::job::failure;
use crate::models::Fit;
use crate::request::{BandFields, Measure, Request, Selector};
use crate::value::de::Fault;
use crate::value::{List, Value};
use localsurv_core::arrays::slices;
use localsurv_core::classic::{life_table, thesis};
use localsurv_core::control::Control;
use localsurv_core::curve::support::Support;
use localsurv_core::data::arrange::{arrange, Arrangement};
use localsurv_core::error::{Error, Result};
use localsurv_core::inference::band::widen::widen;
use localsurv_core::inference::band::{percentile, pointwise, Limits};
use localsurv_core::inference::diagnostics::{Agreement, RowHazards};
use localsurv_core::inference::hypothesis::{NullCurve, Test};
use localsurv_core::inference::predict::predict;
use localsurv_core::inference::report::{curves, CauseReport, Report};
use localsurv_core::inference::resample::{observe, replicate, Draw, Statistic};
use localsurv_core::inference::{forecast, path, residuals};
use localsurv_core::select;
use serde::Deserialize;

type Answer = List<'static>;

/// The answer, or the failure. Only what is wrong within a request's `model` can be the damage of a fit. All else is a
/// fault of the package, as is any field of an unknown name.
pub fn respond(request: Value, control: &Control) -> Value<'static> {
    let request = match Request::deserialize(request) {
        Ok(request) => request,
        Err(error) => {
            let is_in_fit = error.path.len() > 1 && error.path.last().is_some_and(|name| name == "model");
            let is_damage = is_in_fit && !matches!(error.fault, Fault::UnknownField);
            return failure(if is_damage { "damaged" } else { "fault" }, error.to_string().as_str());
        }
    };
    answer(request, control).unwrap_or_else(|error| match error {
        Error::Collinear(column) => failure("collinear", column as f64 + 1.0),
        Error::NotFinite(_) => failure("not-finite", error.to_string().as_str()),
        Error::Damaged(_) => failure("damaged", error.to_string().as_str()),
        Error::Invalid(_) | Error::Interrupted => failure("fault", error.to_string().as_str()),
    })
}

fn answer(request: Request, control: &Control) -> Result<Value<'static>> {
    let new = Answer::default;
    let answer = match request {
        Request::Arrange { exit, entry, keys, frequency } => {
            arrangement(arrange(&exit, entry.as_deref(), &slices(&keys), frequency.as_deref(), control)?)
        }
        Request::Fit(fitting) => return fitting.run(control),
        Request::Bandwidth { model, method, seeds } => {
            let fit = model.load(control)?;
            let values = match method {
                Selector::Rule => select::rule(fit.weighted_rows()?),
                Selector::CrossValidation => select::cross_validate(fit.weighted_rows()?, control)?,
                Selector::Bootstrap => select::bootstrap(fit.weighted_rows()?, &seeds.unwrap_or_default(), control)?,
            };
            new().with("values", values)
        }
        Request::Criterion { model, candidates, is_even } => {
            let fit = model.load(control)?;
            new().with("values", select::criterion(fit.weighted_rows()?, &slices(&candidates), is_even, control)?)
        }
        Request::Predict { model, points, question } => {
            let predictions = predict(model.load(control)?.model(), points.view().points(), question.view(), control)?;
            let judged = if question.is_bare { &[] } else { &predictions.support[..] };
            new().with("support", support(judged)).with("values", predictions.values)
        }
        Request::Curves(fields) => {
            let (fit, views) = (fields.model.load(control)?, fields.points.view());
            let (times, band) = (fields.times(), fields.band.map(BandFields::by_formula).transpose()?);
            reports(curves(fit.model(), fit.delta_method(), views.points(), times, &fields.start, band, control)?)
        }
        Request::Path(fields) => {
            let (fit, views) = (fields.model.load(control)?, fields.points.view());
            let (times, band) = (fields.times(), fields.band.map(BandFields::by_formula).transpose()?);
            let method = fit.delta_method().ok_or(Error::Invalid("the model has a variance formula"))?;
            reports(vec![path::along(fit.model(), method, views.points(), &fields.start, times, band, control)?])
        }
        Request::Residuals { model, points, entry, exit, cause, is_interval } => {
            let rows = residuals::Observed { entry: entry.as_deref(), exit: &exit, cause: &cause, is_interval };
            let found = match (model.load(control)?, points.view()) {
                (Fit::Cox(fit), views) if !is_interval => residuals::of_cox(&fit.model, views.points(), rows, control)?,
                (fit, views) => residuals::residuals(fit.model(), views.points(), rows, control)?,
            };
            new().with("martingale", found.martingale).with("deviance", found.deviance)
        }
        Request::Resample { model, points, measure, replicates } => {
            let (fit, views) = (model.load(control)?, points.view());
            let own_times;
            let (statistic, start) = match &measure {
                Measure::Survival { start, times } => {
                    own_times = slices(times);
                    (Statistic::Survival(&own_times), *start)
                }
                Measure::Areas { horizon } => (Statistic::Areas(*horizon), 0.0),
                Measure::Answers { question } => (Statistic::Answers(question.view()), 0.0),
                Measure::Means { question, shares } => (Statistic::Means(question.view(), shares.view()), 0.0),
                Measure::Failures { windows, counts } => (Statistic::Failures(windows.view(), counts), 0.0),
            };
            draws(match &replicates {
                Some(own) => replicate(fit.model(), views.points(), statistic, start, fit.replicates(own)?, control)?,
                None => vec![observe(fit.model(), views.points(), statistic, start, control)?],
            })
        }
        Request::ErrorCount { model } => new().with("count", model.load(control)?.posterior()?.error_count() as f64),
        Request::Contrasts { model, points, references } => {
            let references = field(&references, |point| point.wrapping_sub(1));
            let contrasts = model.load(control)?.cox()?.contrasts(points.view().points(), &references, control)?;
            new()
                .with("estimates", contrasts.estimates)
                .with("errors", contrasts.errors)
                .with("shifts", contrasts.shifts)
        }
        Request::LinearPredictors { model, points } => {
            new().with("values", model.load(control)?.cox()?.linear_predictors(points.view().points(), control)?)
        }
        Request::RowScores { model, is_schoenfeld } => {
            let found = model.load(control)?.cox()?.row_scores(is_schoenfeld, control)?;
            new().with("scores", found.scores).with("influences", found.influences)
        }
        Request::Percentiles { draws, level } => limits(percentile::limits(draws.view(), level)),
        Request::BootstrapBand { time, surv, n_risk, draws, band, size, is_interval } => {
            let (band, errors) =
                percentile::band(&surv, &n_risk, draws.view(), band.by_replicates(size, is_interval), control)?;
            with_area_errors(limits(band).with("std_err", errors), &percentile::area_errors(&time, &surv, draws.view()))
        }
        Request::Widen { model, points, start, curves, pilots } => {
            let (fit, views, pilots) =
                (model.load(control)?, points.view(), slices(pilots.as_deref().unwrap_or_default()));
            let widened = widen(fit.model(), fit.weighted_rows()?, views.points(), &start, &curves, &pilots, control)?;
            let states = widened.limits.into_iter().map(|states| List::unnamed(states.into_iter().map(limits)));
            new().with("limits", List::unnamed(states)).with("pilots", List::unnamed(widened.pilots))
        }
        Request::Limits { curves, question, level, is_widened, is_bootstrap, is_recurrent } => {
            let rules = pointwise::Rules { level, is_widened, is_bootstrap, is_recurrent };
            let found = curves.iter().enumerate().map(|(index, curve)| curve.limits(question.view(), index, rules));
            let (lower, upper): (Vec<_>, Vec<_>) = found.map(|limits| (limits.lower, limits.upper)).unzip();
            new().with("lower", Value::from_columns(&lower)).with("upper", Value::from_columns(&upper))
        }
        Request::HazardLimits { curve, level, is_recurrent } => {
            let rows = (0..curve.lower.len()).map(|row| curve.hazard_limits(row, level, is_recurrent));
            let (lower, upper) = rows.map(|[lower, upper]| (lower, upper)).unzip();
            limits(Limits { lower, upper })
        }
        Request::Area { curve, times } => {
            let (areas, errors): (Vec<_>, Vec<_>) = times.iter().map(|&time| curve.area(time)).unzip();
            new().with("area", areas).with("error", errors)
        }
        Request::Chances { model, points, windows } => {
            let found =
                forecast::expected(model.load(control)?.model(), points.view().points(), windows.view(), control)?;
            new().with("values", found.values).with("support", support(&found.support))
        }
        Request::Frailty { groups, observed, expected } => {
            new().with("variance", forecast::frailty_variance(&groups, &observed, &expected))
        }
        Request::Forecast { chances, totals, counts, is_recurrent, frailty, groups, level } => {
            let fleet = forecast::Fleet { counts: &counts, is_recurrent, frailty, groups: groups.as_deref() };
            let (chances, totals) = (chances.view(), totals.view());
            let horizons = chances.columns().into_iter().zip(totals.rows());
            let (lower, upper) = horizons.map(|(own, totals)| fleet.limits(own, totals, level)).unzip();
            limits(Limits { lower, upper })
        }
        Request::LawBias(fields) => fields.run(control)?,
        Request::LawAnswers(fields) => fields.run(control)?,
        Request::LawContrasts(fields) => fields.run(control)?,
        Request::LawTests(fields) => fields.run(control)?,
        Request::Test { sample, is_interval, method, against, cause, is_sampled, seeds } => {
            let against = against.as_ref().map(|curve| NullCurve { times: &curve.time, survival: &curve.probability });
            let (sample, cause) = (&sample.load()?, cause.map(|cause| cause.get() - 1));
            let outcome =
                Test { sample, is_interval, method, against, cause, is_sampled, seeds: &seeds }.run(control)?;
            new().with("statistic", outcome.statistic).with("df", outcome.df).with("p_value", outcome.p_value)
        }
        Request::Diagnostics { sample, times, hazards, is_interval } => {
            let sample = sample.load()?;
            let rows = RowHazards::new(&sample, &times, hazards.view())?;
            let pairs = |pairs: Agreement| new().with("expected", pairs.expected).with("observed", pairs.observed);
            let [hazard, quantiles] = match is_interval {
                true => rows.of_intervals(control)?,
                false => [rows.residual_hazard(control)?, rows.quantiles(control)?],
            };
            new().with("hazard", pairs(hazard)).with("qq", pairs(quantiles))
        }
        Request::Thesis { model, points, until, level } => {
            let Fit::Kernel(model) = model.load(control)? else {
                return Err(Error::Invalid("the model is a kernel's"));
            };
            script_curve(&thesis::curve(&model, points.view().points().get(0), until, level, control)?)
        }
        Request::LifeTable { sample, breaks } => life_table(&life_table::tabulate(&sample.load()?, &breaks)?),
        Request::Validate(fields) => fields.run(control)?,
        Request::Recalibrate { model } => model.run(control)?,
        Request::Explain { asked } => asked.run(control)?,
        Request::PlugIn(fields) => fields.run(control)?,
        Request::DoublyRobust(fields) => fields.run(control)?,
        Request::MeanBands(fields) => fields.run(control)?,
        Request::MeanContrasts(fields) => fields.run()?,
        Request::CoxEffects(fields) => fields.run(control)?,
        Request::Pool(fields) => fields.run()?,
        Request::Export(task) => task.run(control)?,
        Request::Instructions => new().with("name", control.instructions()),
    };
    Ok(answer.into())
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
        .with("unsettled", field(support, |support| support.unconverged))
}

fn limits(limits: Limits) -> Answer {
    Answer::default().with("lower", limits.lower).with("upper", limits.upper)
}

fn reports(reports: Vec<Report>) -> Answer {
    let supports = support(&field(&reports, |report| report.support));
    Answer::default().with("curves", List::unnamed(reports.into_iter().map(curve))).with("support", supports)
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
        .with("causes", List::unnamed(report.causes.into_iter().map(cause)))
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
    let unconverged = draws.iter().any(|draw| draw.unconverged);
    let values: Vec<Vec<f64>> = draws.into_iter().map(|draw| draw.values).collect();
    Answer::default().with("values", Value::from_columns(&values)).with("unsettled", unconverged)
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
