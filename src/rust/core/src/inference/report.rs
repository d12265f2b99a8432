//! Whole curves with their counts, errors and bands: the columns of a `survfit` object.

use crate::control::Control;
use crate::curve::errors::Errors;
use crate::curve::risk_table::{Mass, Scope};
use crate::curve::support::Support;
use crate::curve::variance::Variance;
use crate::curve::Knot;
use crate::data::arrange::not_after;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::inference::band::{Band, Limits};
use crate::model::{DeltaMethod, Estimate, Model};
use std::borrow::Cow;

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
    /// The area under the curve; and where there are errors, its variance and its covariance with ln S.
    pub area: Vec<f64>,
    pub area_errors: Vec<(f64, f64)>,
    pub limits: Limits,
    pub support: Support,
    pub masses: Vec<Mass>,
    pub causes: Vec<CauseReport>,
}

/// One of several causes. The errors are those of the incidence itself, and of the cause's cumulative hazard.
#[derive(Default)]
pub struct CauseReport {
    pub events: Vec<f64>,
    pub risk: Vec<f64>,
    pub cumulative_hazard: Vec<f64>,
    pub error: Vec<f64>,
    pub hazard_error: Vec<f64>,
    pub limits: Limits,
}

/// The times at which each curve is reported.
#[derive(Clone, Copy)]
pub enum Times<'a> {
    /// Those of its risk table.
    Own,
    /// Those of its events, and its last.
    Events,
    /// These, which rise.
    Kept(&'a [f64]),
    /// The same where only the limits are read, which need fewer digits.
    Rough(&'a [f64]),
    /// The same, counted from each curve's own start.
    Remaining(&'a [f64]),
    /// These and its own between them, since a simultaneous band holds there too.
    Spanning(&'a [f64]),
}

/// The curve at each point, with errors if there is a `delta_method`.
///
/// ```
/// use localsurv_core::inference::band::{Band, Method};
/// use localsurv_core::inference::report::{curves, Times};
/// use localsurv_core::model::kernel::weights::{Kernel, Shape};
/// use localsurv_core::model::kernel::{Estimator, KernelModel};
/// use localsurv_core::{control::Control, data::points::Points, data::sample::Sample};
///
/// // Three of ten units fail at time 1.
/// let sample = Sample::new(&[1.0, 2.0], None, &[1.0, 0.0], &[3.0, 7.0], &[])?;
/// let kernel = Kernel::new(Shape::Gaussian, &[], &[], false)?;
/// let model = KernelModel::new(sample, kernel, Estimator::Nonparametric, None)?;
/// let band = Band { method: Method::Likelihood, level: 0.95, simultaneous: None };
/// let anywhere = ndarray::Array2::zeros((1, 0));
/// let points = Points::at(anywhere.view());
/// let curve = &curves(&model, model.delta_method(), points, Times::Own, &[0.0], Some(band), &Control::default())?[0];
/// assert_eq!(curve.survival, [0.7, 0.7]);
/// assert!((curve.limits.lower[0] - 0.393).abs() < 1e-3);
/// # Ok::<(), localsurv_core::error::Error>(())
/// ```
pub fn curves(
    model: &dyn Model,
    delta_method: Option<&dyn DeltaMethod>,
    points: Points,
    times: Times,
    starts: &[f64],
    band: Option<Band>,
    control: &Control,
) -> Result<Vec<Report>> {
    super::check(model, points, starts)?;
    if let Times::Kept(times) | Times::Rough(times) | Times::Remaining(times) | Times::Spanning(times) = times {
        require(!times.is_empty() && times.is_sorted(), "times rise")?;
    }
    control.map(points.count(), |index| {
        let (point, start) = (points.get(index), starts[index.min(starts.len() - 1)]);
        let ratio = model.time_ratio(point);
        let is_joint = band.is_some_and(|band| band.simultaneous.is_some());
        let kept = match times {
            _ if is_joint || ratio != 1.0 => None,
            Times::Kept(kept) | Times::Rough(kept) => Some(Cow::from(kept)),
            Times::Remaining(spans) => Some(spans.iter().map(|span| start + span).collect()),
            _ => None,
        };
        let (kept, is_rough) = (kept.as_deref(), matches!(times, Times::Rough(_) | Times::Remaining(_)));
        let scope = Scope { detailed: true, is_rough, ..Scope::from(start / ratio) };
        let estimate = |kept| model.estimate(point, Scope { kept, ..scope }, control);
        let estimate = match (estimate(kept)?, kept) {
            // The limit before the first event rests on that event.
            (sparse, Some(kept)) if sparse.is_sparse && sparse.curve.at(kept[0]).survival == 1.0 => estimate(None)?,
            (found, _) => found,
        };
        if estimate.table.support.effective_size == 0.0 {
            return Ok(Report::default());
        }
        let errors = delta_method.map(|method| method.errors(point, &estimate, control)).transpose()?;
        report(&estimate, errors, times, ratio, band, control)
    })
}

/// The report on a detailed `estimate`, whose times are multiplied by `ratio`.
pub(super) fn report(
    estimate: &Estimate,
    errors: Option<Errors>,
    times: Times,
    ratio: f64,
    band: Option<Band>,
    control: &Control,
) -> Result<Report> {
    let (mut report, passed) = tabulate(estimate, times, ratio, control)?;
    let Some(errors) = errors else {
        return require(band.is_none(), "this model's band comes from resampling").map(|()| report);
    };
    let knots = estimate.knots();
    let variance = Variance::new(&errors, &knots, control)?;
    let roots = |variances: &[f64]| passed.iter().map(|&passed| variances[passed].sqrt()).collect();
    (report.log_error, report.hazard_error) = (roots(&variance.log_survival), roots(&variance.cumulative_hazard));
    report.area_errors =
        passed.iter().zip(&report.area).map(|(&passed, &area)| variance.area_at(passed, area)).collect();
    if let Some(band) = band {
        let ended = errors.sensitivity.iter().position(|sensitivity| sensitivity.is_infinite()).unwrap_or(knots.len());
        let process = || errors.process(|step, _| if step < ended { errors.sensitivity[step] } else { 0.0 });
        let critical = band.critical(process, &passed, control)?;
        report.limits =
            band.limits(&estimate.table, (&variance, &knots), &passed, &report.survival, critical, control)?;
        if let Some(shifts) = errors.shifts(|_, _| -1.0) {
            report.limits = report.limits.shifted(&report.survival, passed.iter().map(|&passed| shifts[passed]));
        }
    }
    for cause in 0..estimate.causes.len() {
        report.causes.push(cause_report(estimate, (&knots, &errors, &passed), cause, band, control)?);
    }
    Ok(report)
}

fn cause_report(
    estimate: &Estimate,
    (knots, errors, passed): (&[Knot], &Errors, &[usize]),
    cause: usize,
    band: Option<Band>,
    control: &Control,
) -> Result<CauseReport> {
    let (incidence, table) = (estimate.incidence(knots), &estimate.table);
    let (sums, variances) = (incidence.of(cause), incidence.variances(errors, cause, control)?);
    let column = |read: &dyn Fn(usize) -> f64| passed.iter().map(|&passed| read(passed)).collect::<Vec<f64>>();
    let unit = table.support.effective_size / table.total;
    let failed = |step: usize| unit * table.failed_by[cause][step];
    let periods = passed.iter().zip([0].iter().chain(passed));
    let mut report = CauseReport {
        events: periods.map(|(&end, &first)| (first..end).map(failed).sum()).collect(),
        risk: column(&|passed| sums[passed].0),
        cumulative_hazard: column(&|passed| sums[passed].1),
        error: column(&|passed| variances[passed].0.sqrt()),
        hazard_error: column(&|passed| variances[passed].1.sqrt()),
        limits: Limits::default(),
    };
    if let Some(band) = band {
        // The errors at different times are correlated much as those of the cause's own gains are.
        let process = || errors.process(|step, other| incidence.gain(errors, cause, step, other));
        let critical = band.critical(process, passed, control)?;
        let shifts = incidence.shifts(errors, cause).map(|shifts| column(&|passed| shifts[passed]));
        report.limits = band.risk_limits(&report.risk, (&report.error, shifts), critical, table.support.effective_size);
    }
    Ok(report)
}

/// The counts and the estimate, and how many of the table's steps lie at or before each time.
fn tabulate(estimate: &Estimate, times: Times, ratio: f64, control: &Control) -> Result<(Report, Vec<usize>)> {
    let Estimate { table, curve, .. } = estimate;
    let own = table.steps.iter().map(|step| step.time * ratio);
    let time: Vec<f64> = match times {
        Times::Own => own.collect(),
        Times::Events => {
            let is_kept = |step: usize| table.steps[step].events > 0.0 || step + 1 == table.steps.len();
            own.enumerate().filter(|pair| is_kept(pair.0)).map(|pair| pair.1).collect()
        }
        Times::Kept(kept) | Times::Rough(kept) => kept.to_vec(),
        Times::Remaining(spans) => spans.iter().map(|span| estimate.start * ratio + span).collect(),
        Times::Spanning(kept) => {
            let between = own.filter(|&time| kept[0] < time && time < kept[kept.len() - 1]);
            let mut all: Vec<f64> = between.chain(kept.iter().copied()).collect();
            all.sort_by(f64::total_cmp);
            all.dedup();
            all
        }
    };
    let unit = table.support.effective_size / table.total;
    let mut report =
        Report { support: table.support.rescaled(ratio), masses: table.masses.clone(), ..Report::default() };
    let (mut all_passed, mut passed, mut next) = (Vec::with_capacity(time.len()), 0, 0);
    for knot in curve.along(time.iter().map(|time| time / ratio)) {
        control.check_at(all_passed.len())?;
        let new = table.steps[passed..].iter().take_while(|step| not_after(step.time, knot.time)).count();
        let details = &table.details[passed..passed + new];
        passed += new;
        next += table.steps[next..].iter().take_while(|step| !not_after(knot.time, step.time)).count();
        all_passed.push(passed);
        report.at_risk.push(table.steps.get(next).map_or(0.0, |step| unit * step.at_risk));
        report.events.push(details.iter().fold(0.0, |sum, detail| sum + unit * detail.failed));
        report.censored.push(details.iter().fold(0.0, |sum, detail| sum + unit * detail.censored));
        report.area.push(knot.area * ratio);
        report.survival.push(knot.survival);
        report.cumulative_hazard.push(knot.cumulative_hazard);
    }
    Ok((Report { time, ..report }, all_passed))
}
