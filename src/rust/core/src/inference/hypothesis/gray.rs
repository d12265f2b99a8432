//! Gray's (1988) test that the groups have one cumulative incidence of a cause.
//!
//! A group with Y at risk, the survival S and the incidence F has h = Y/S₋ units that are followed, failed or not, and
//! R = h·(1 − F₋) that have not yet had the cause. Its score is U = Σ w·(d_g − d·R_g/ΣR). Under the hypothesis, the
//! common incidence F⁰ rises by d/Σh, and w is 1, or 1 − F⁰₋ for Peto's weight. The error of U is a sum over each
//! group's martingales of that cause and of the others, whose variances allow for ties.

use super::risk_sets::{risk_sets, RiskSet};
use super::{Method, Scores, Stratum, Test};
use ndarray::{Array1, Array2, ArrayView1, Axis};

/// One time with events.
struct Step<'a> {
    risk_set: &'a RiskSet,
    weight: f64,
    /// Each group's h, and its S after this time.
    followed: Array1<f64>,
    survival: Array1<f64>,
    /// F⁰ before and after.
    incidence: (f64, f64),
}

pub(super) fn scores(test: &Test, stratum: &Stratum) -> Scores {
    let (risk_sets, groups) = (risk_sets(test, stratum), test.groups());
    let (mut scores, mut steps, mut pooled) = (Array1::zeros(groups), Vec::new(), 0.0);
    let (mut survival, mut incidence) = (Array1::<f64>::ones(groups), Array1::<f64>::zeros(groups));
    for risk_set in risk_sets.iter().filter(|own| own.events.sum() + own.competing.sum() > 0.0) {
        let RiskSet { at_risk, events, competing, .. } = risk_set;
        // Under late entry a curve can reach 0 while units are still to come. There is then no test.
        let followed =
            Array1::from_shape_fn(groups, |own| if at_risk[own] > 0.0 { at_risk[own] / survival[own] } else { 0.0 });
        let (spared, weight) =
            (&followed * &(1.0 - &incidence), if test.method == Method::Peto { 1.0 - pooled } else { 1.0 });
        scores.scaled_add(weight, &(events - &spared * (events.sum() / spared.sum())));
        let units = at_risk.mapv(|own| own.max(1.0));
        incidence += &(&survival * events / &units);
        survival *= &(1.0 - (events + competing) / &units);
        let before = pooled;
        pooled += events.sum() / followed.sum();
        steps.push(Step { risk_set, weight, followed, survival: survival.clone(), incidence: (before, pooled) });
    }
    Scores(scores, covariance(&steps, groups))
}

/// An event in group k moves U at once by the column k of A = w·(diag(h) − h·hᵀ/Σh), and through the later risk sets by
/// that of C = Σ over later times of A·dF⁰/(1 − F⁰₋).
fn covariance(steps: &[Step], groups: usize) -> Array2<f64> {
    let (mut covariance, mut later) = (Array2::zeros((groups, groups)), Array2::<f64>::zeros((groups, groups)));
    let mut add = |variance: f64, moves: ArrayView1<f64>| {
        covariance.scaled_add(variance, &moves.insert_axis(Axis(1)).dot(&moves.insert_axis(Axis(0))));
    };
    for &Step { risk_set, weight, ref followed, ref survival, incidence: (before, after) } in steps.iter().rev() {
        let (total, events) = (followed.sum(), risk_set.events.sum());
        let direct = Array2::from_shape_fn((groups, groups), |(row, column)| {
            weight * followed[row] * (f64::from(row == column) - followed[column] / total)
        });
        for group in (0..groups).filter(|&group| followed[group] > 0.0) {
            let (at_risk, competing) = (risk_set.at_risk[group], risk_set.competing[group]);
            let odds = if survival[group] > 0.0 { (1.0 - after) / survival[group] } else { 0.0 };
            let untied =
                |events: f64, among: f64| if events > 1.0 { 1.0 - (events - 1.0) / (among - 1.0) } else { 1.0 };
            let own = untied(events, total * at_risk / followed[group]) * (after - before) / followed[group];
            add(own, (&direct.column(group) + (1.0 - odds) * &later.column(group)).view());
            add(untied(competing, at_risk) * competing * (odds / followed[group]).powi(2), later.column(group));
        }
        if events > 0.0 {
            later.scaled_add((after - before) / (1.0 - before), &direct);
        }
    }
    covariance
}
