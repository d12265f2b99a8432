//! Whole curves with their counts, errors and bands: the columns of a `survfit` object.

use crate::arrange::not_after;
use crate::band::{Band, Limits, Variance};
use crate::control::Control;
use crate::error::{require, Result};
use crate::model::{Estimate, Model};
use crate::risk_table::{Mass, Scope, Support};
use crate::sample::Points;

/// One curve. The counts are weights, scaled to add up to the effective sample size.
#[derive(Default)]
pub struct Report {
    pub time: Vec<f64>,
    pub at_risk: Vec<f64>,
    pub events: Vec<f64>,
    pub censored: Vec<f64>,
    pub survival: Vec<f64>,
    pub cumulative_hazard: Vec<f64>,
    /// The standard errors of ln S and of H. Empty for a model whose errors come from resampling.
    pub log_error: Vec<f64>,
    pub hazard_error: Vec<f64>,
    pub limits: Limits,
    pub support: Support,
    pub masses: Vec<Mass>,
}

/// The curve at each point: at its own rising `times`, or else at each time of its risk table.
pub fn curves(
    model: &Model,
    points: Points,
    times: Option<&[&[f64]]>,
    start: f64,
    band: Option<Band>,
    control: &Control,
) -> Result<Vec<Report>> {
    model.check(points, start)?;
    let has_variance = matches!(model, Model::Local(_));
    require(has_variance || band.is_none(), "this model's band comes from resampling")?;
    let rising = |times: &[&[f64]]| times.len() == points.count() && times.iter().all(|times| times.is_sorted());
    require(times.is_none_or(rising), "each point has rising times")?;

    control.map(points.count(), |index| {
        let point = points.get(index);
        let estimate = model.estimate(point, Scope { start, detailed: true }, &[], control)?;
        if estimate.table.support.effective_size == 0.0 {
            return Ok(Report::default());
        }
        let (mut report, passed) = tabulate(&estimate, times.map(|times| times[index]), model.stretch(point), control)?;
        if has_variance {
            let variance = Variance::new(&estimate.table, control)?;
            let errors = |variances: &[f64]| passed.iter().map(|&passed| variances[passed].sqrt()).collect();
            (report.log_error, report.hazard_error) =
                (errors(&variance.log_survival), errors(&variance.cumulative_hazard));
            if let Some(band) = band {
                report.limits = band.limits(&estimate.table, &variance, &passed, &report.survival, control)?;
            }
        }
        Ok(report)
    })
}

/// The counts and the estimate, and how many of the table's steps lie at or before each time.
fn tabulate(
    estimate: &Estimate,
    times: Option<&[f64]>,
    stretch: f64,
    control: &Control,
) -> Result<(Report, Vec<usize>)> {
    let Estimate { table, curve, .. } = estimate;
    let time = times.map_or_else(|| table.steps.iter().map(|step| step.time * stretch).collect(), <[f64]>::to_vec);
    let unit = table.support.effective_size / table.total;
    let mut report = Report { support: table.support, masses: table.masses.clone(), ..Report::default() };
    let (mut all_passed, mut passed, mut next) = (Vec::with_capacity(time.len()), 0, 0);
    for knot in curve.along(time.iter().map(|time| time / stretch)) {
        control.check_at(all_passed.len())?;
        let new = table.steps[passed..].iter().take_while(|step| not_after(step.time, knot.time)).count();
        let details = &table.details[passed..passed + new];
        passed += new;
        next += table.steps[next..].iter().take_while(|step| !not_after(knot.time, step.time)).count();
        all_passed.push(passed);
        report.at_risk.push(table.steps.get(next).map_or(0.0, |step| unit * step.at_risk));
        report.events.push(details.iter().fold(0.0, |sum, detail| sum + unit * detail.failed));
        report.censored.push(details.iter().fold(0.0, |sum, detail| sum + unit * detail.censored));
        report.survival.push(knot.survival);
        report.cumulative_hazard.push(knot.cumulative_hazard);
    }
    Ok((Report { time, ..report }, all_passed))
}
