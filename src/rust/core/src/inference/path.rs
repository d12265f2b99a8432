//! The curve of a unit whose covariates change: over each period, it has the hazard of that period's point.

use super::band::Band;
use super::report::{report, Report, Times};
use crate::control::Control;
use crate::curve::errors::Errors;
use crate::curve::risk_table::{Detail, RiskTable, Scope, Step};
use crate::curve::support::Support;
use crate::curve::Curve;
use crate::data::arrange::just_after;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::{DeltaMethod, Estimate, Model};

/// Point k holds from `bounds[k]` to `bounds[k + 1]`.
pub fn along(
    model: &dyn Model,
    delta_method: &dyn DeltaMethod,
    points: Points,
    bounds: &[f64],
    times: Times,
    band: Option<Band>,
    control: &Control,
) -> Result<Report> {
    let has_periods = bounds.len() == points.count() + 1 && points.count() > 0 && bounds.is_sorted();
    require(has_periods, "each point has its period")?;
    super::check(model, points, &bounds[..points.count()])?;
    let (mut table, mut causes) = (RiskTable::default(), vec![Vec::new(); model.cause_count()]);
    let (mut errors, mut jumps, mut support): (Option<Errors>, _, _) = (None, Vec::new(), None);
    table.failed_by = causes.clone();
    for (index, period) in bounds.windows(2).enumerate() {
        let (point, scope) =
            (points.get(index), Scope { detailed: true, end: Some(period[1]), ..Scope::from(just_after(period[0])) });
        let part = model.estimate(point, scope, control)?;
        let own = delta_method.errors(point, &part, control)?;
        match &mut errors {
            Some(errors) => errors.append(own),
            None => errors = Some(own),
        }
        let knots = part.knots();
        jumps.extend(knots.iter().enumerate().map(|(step, knot)| {
            knot.cumulative_hazard - knots[..step].last().map_or(0.0, |last| last.cumulative_hazard)
        }));
        causes.iter_mut().zip(&part.causes).for_each(|(all, own)| all.extend(own));
        append_effective(&mut table, &part.table);
        support = Some(joined(support, part.table.support, period));
    }
    table.support = support.unwrap_or_default();
    table.total = table.support.effective_size;
    let curve = match errors.as_ref().is_some_and(|errors| errors.is_exponential) {
        true => {
            Curve::from_jumps(bounds[0], table.steps.iter().map(|step| step.time).zip(jumps), bounds[points.count()])
        }
        false => Curve::product_limit(&table.steps, bounds[0]),
    };
    report(&Estimate { causes, ..Estimate::new(curve, table, bounds[0]) }, errors, times, 1.0, band, control)
}

/// Adds the steps of `part`, as effective counts, since each point has its own scale of weights.
fn append_effective(table: &mut RiskTable, part: &RiskTable) {
    let unit = part.support.effective_size / part.total;
    let step = |step: &Step| Step {
        at_risk: step.at_risk * unit,
        events: step.events * unit,
        survivors: step.survivors * unit,
        ..*step
    };
    let detail = |own: &Detail| Detail {
        unit: own.unit * unit,
        failed: own.failed * unit,
        censored: own.censored * unit,
        ..own.clone()
    };
    table.steps.extend(part.steps.iter().map(step));
    table.details.extend(part.details.iter().map(detail));
    for (all, own) in table.failed_by.iter_mut().zip(&part.failed_by) {
        all.extend(own.iter().map(|failed| failed * unit));
    }
}

/// The support of a path, after one more `period` with the support `own`.
fn joined(earlier: Option<Support>, own: Support, period: &[f64]) -> Support {
    let until = if own.until < period[1] { own.until.max(period[0]) } else { f64::INFINITY };
    let until = if own.effective_size == 0.0 { period[0] } else { until };
    let own = Support { until, from: own.from.min(period[1]), ..own };
    earlier.map_or(own, |earlier| Support {
        until: earlier.until.min(until),
        from: earlier.from.max(own.from),
        ..earlier
    })
}
