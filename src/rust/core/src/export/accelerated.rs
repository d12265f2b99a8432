//! Accelerated failure time fits as values and a curve: a law's predictors, or the steps of a free baseline.

use super::format::{Curve, Exported, Law, Op, Steps};
use super::graph::{Graph, Terms};
use crate::control::Control;
use crate::curve::risk_table::Scope;
use crate::data::arrange::TIE_TOLERANCE;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::parametric::Form;
use crate::model::Model;

/// Each unit meets the steps at times of its own, so an exact baseline needs all of them. A longer one is thinned.
pub const MAX_STEPS: usize = 2000;

pub fn export_law(terms: &Terms, form: Form, estimates: &[f64]) -> Result<Exported> {
    let mut graph = Graph::new(terms)?;
    let is_whole = graph.design.len() == form.width() && estimates.len() == form.width() * terms.causes.len();
    require(is_whole && form.width() > 0, "each column has a coefficient")?;
    let (design, held) = (graph.design.clone(), graph.constant(form.log_shape));
    let law = |(own, &cause): (&[f64], &usize)| {
        let [location, shape, cure] = [0, 1, 2].map(|predictor| {
            let columns = form.columns(predictor);
            (!columns.is_empty()).then(|| graph.sum(columns.map(|column| (design[column], own[column])), 0.0))
        });
        Law { cause, location: location.unwrap_or(held), log_shape: shape.unwrap_or(held), cure }
    };
    let hazards = estimates.chunks(form.width()).zip(&terms.causes).map(law).collect();
    graph.finish(Curve::Law { family: form.family, hazards })
}

/// The `steps` at which the curve has fallen by over 1/`MAX_STEPS` since the last one kept, and the largest gap left.
fn thinned(steps: Vec<(f64, f64)>) -> (Vec<(f64, f64)>, f64) {
    if steps.len() <= MAX_STEPS {
        return (steps, 0.0);
    }
    let gap = (1.0 - steps[steps.len() - 1].1) / MAX_STEPS as f64;
    let (mut kept, mut level) = (Vec::new(), 1.0);
    for step in steps {
        if level - step.1 > gap {
            level = step.1;
            kept.push(step);
        }
    }
    (kept, gap)
}

fn rounded_up(time: f64) -> f64 {
    let unit = 10_f64.powf(time.log10().floor() - 1.0);
    (time / unit).ceil() * unit
}

/// `strata` has a point for each baseline.
pub fn export_free(
    terms: &Terms,
    model: &dyn Model,
    slopes: &[f64],
    strata: Points,
    control: &Control,
) -> Result<Exported> {
    let mut graph = Graph::new(terms)?;
    model.check(strata)?;
    require(graph.design.len() == slopes.len(), "each column has a slope")?;
    let log_ratio = graph.sum(graph.design.clone().into_iter().zip(slopes.iter().copied()), 0.0);
    let (mut baselines, mut ends, mut is_linear, mut gap) = (Vec::new(), Vec::new(), false, 0.0_f64);
    for stratum in 0..strata.count() {
        let estimate = model.estimate(strata.get(stratum), Scope::default(), control)?;
        is_linear |= estimate.curve.is_linear();
        // A step counts from the first time that ties with it.
        let shift = if estimate.curve.is_linear() { 1.0 } else { 1.0 - TIE_TOLERANCE };
        let mut steps = Vec::from_iter(estimate.curve.knots().iter().map(|knot| (knot.time * shift, knot.survival)));
        steps.dedup_by(|later, earlier| (later.0 == earlier.0).then(|| earlier.1 = later.1).is_some());
        let (steps, own_gap) = thinned(steps);
        let (times, survival) = steps.into_iter().unzip();
        gap = gap.max(own_gap);
        baselines.push(Steps { times, survival });
        ends.push(rounded_up(estimate.table.support.until));
    }
    if ends.iter().all(|end| end.is_finite()) {
        let (end, ratio) = (graph.lookup(graph.stratum, ends), graph.apply(Op::Exp, &[log_ratio], Vec::new()));
        graph.until = Some(graph.product(end, ratio));
    }
    let curve = Curve::Accelerated { stratum: graph.stratum, log_ratio, is_linear, gap, baselines };
    graph.finish(curve)
}
