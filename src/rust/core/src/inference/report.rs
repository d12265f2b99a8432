//! Whole curves with their counts, errors and bands: the columns of a `survfit` object.

use crate::control::Control;
use crate::curve::risk_table::{Mass, Scope, Support};
use crate::data::arrange::not_after;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::inference::band::{Band, Limits};
use crate::model::{Estimate, Model};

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

/// The times at which each curve is reported.
#[derive(Clone, Copy)]
pub enum Times<'a> {
    /// Those of its risk table.
    Own,
    /// These, which rise.
    Kept(&'a [f64]),
    /// These and its own between them, since a simultaneous band holds there too.
    Spanning(&'a [f64]),
}

/// The curve at each point.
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
/// let model = KernelModel::new(sample, Kernel::new(Shape::Gaussian, &[], &[], false)?, Estimator::Nonparametric, None)?;
/// let band = Band { method: Method::Likelihood, level: 0.95, simultaneous: None };
/// let anywhere = ndarray::Array2::zeros((1, 0));
/// let curve = &curves(&model, Points::at(anywhere.view()), Times::Own, 0.0, Some(band), &Control::default())?[0];
/// assert_eq!(curve.survival, [0.7, 0.7]);
/// assert!((curve.limits.lower[0] - 0.393).abs() < 1e-3);
/// # Ok::<(), localsurv_core::error::Error>(())
/// ```
pub fn curves(
    model: &dyn Model,
    points: Points,
    times: Times,
    start: f64,
    band: Option<Band>,
    control: &Control,
) -> Result<Vec<Report>> {
    super::check(model, points, start)?;
    if let Times::Kept(times) | Times::Spanning(times) = times {
        require(!times.is_empty() && times.is_sorted(), "times rise")?;
    }
    control.map(points.count(), |index| {
        let point = points.get(index);
        let ratio = model.time_ratio(point);
        let is_joint = band.is_some_and(|band| band.simultaneous.is_some());
        let kept = match times {
            Times::Kept(kept) if !is_joint && ratio == 1.0 => Some(kept),
            _ => None,
        };
        let estimate = model.estimate(point, Scope { detailed: true, kept, ..Scope::from(start / ratio) }, control)?;
        if estimate.table.support.effective_size == 0.0 {
            return Ok(Report::default());
        }
        let (mut report, passed) = tabulate(&estimate, times, ratio, control)?;
        let Some(variance) = model.variance(point, &estimate, is_joint, control)? else {
            return require(band.is_none(), "this model's band comes from resampling").map(|()| report);
        };
        let errors = |variances: &[f64]| passed.iter().map(|&passed| variances[passed].sqrt()).collect();
        (report.log_error, report.hazard_error) = (errors(&variance.log_survival), errors(&variance.cumulative_hazard));
        if let Some(band) = band {
            report.limits = band.limits(&estimate.table, &variance, &passed, &report.survival, control)?;
        }
        Ok(report)
    })
}

/// The counts and the estimate, and how many of the table's steps lie at or before each time.
fn tabulate(estimate: &Estimate, times: Times, ratio: f64, control: &Control) -> Result<(Report, Vec<usize>)> {
    let Estimate { table, curve, .. } = estimate;
    let own = table.steps.iter().map(|step| step.time * ratio);
    let time: Vec<f64> = match times {
        Times::Own => own.collect(),
        Times::Kept(kept) => kept.to_vec(),
        Times::Spanning(kept) => {
            let between = own.filter(|&time| kept[0] < time && time < kept[kept.len() - 1]);
            let mut all: Vec<f64> = between.chain(kept.iter().copied()).collect();
            all.sort_by(f64::total_cmp);
            all.dedup();
            all
        }
    };
    let unit = table.support.effective_size / table.total;
    let mut report = Report { support: table.support, masses: table.masses.clone(), ..Report::default() };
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
        report.survival.push(knot.survival);
        report.cumulative_hazard.push(knot.cumulative_hazard);
    }
    Ok((Report { time, ..report }, all_passed))
}
