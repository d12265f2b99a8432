//! How well predicted risks agree with outcomes that the model has not seen.
//!
//! Each measure is a smooth function of the rows' weights, so its error comes from its derivatives by those: the
//! infinitesimal jackknife. They include what a row does to the weights that stand for censoring and late entry.

mod calibration;
mod censoring;
mod discrimination;
mod horizon;
mod limits;
mod linear;
mod outcomes;
mod regression;

pub use calibration::CalibrationCurve;
pub use limits::Interval;
pub use outcomes::Observed;

use crate::control::Control;
use crate::error::{require, Result};
use calibration::Calibration;
use discrimination::{by_risk, Ranks};
use horizon::Horizon;
use limits::{Errors, Scale};
use linear::Linear;
use ndarray::ArrayView2;
use outcomes::Outcomes;

/// The thresholds of a decision curve.
const THRESHOLDS: usize = 100;

/// The measures, in the order in which they are given: AUC, concordance, Brier score, IPA, observed over expected,
/// slope and ICI.
const SCALES: [Scale; 7] =
    [Scale::Logit, Scale::Logit, Scale::Logit, Scale::LogOfRest, Scale::Log, Scale::Plain, Scale::Plain];
const IPA: usize = 3;
const RATIO: usize = 4;
const SLOPE: usize = 5;
const ICI: usize = 6;

/// What is found at one time.
pub struct Validation {
    /// The product-limit risk, and the number of independent events that it is worth.
    pub observed: f64,
    pub events: f64,
    /// The same number of the units that are known to have had no such event.
    pub others: f64,
    pub thresholds: Vec<f64>,
    /// Empty if either number is 0.
    pub models: Vec<Judged>,
    /// The first model's measures less those of each other one.
    pub differences: Vec<Vec<Interval>>,
}

pub struct Judged {
    pub measures: Vec<Interval>,
    pub curve: CalibrationCurve,
    /// Of acting on the units whose risk is above each threshold (Vickers and Elkin 2006).
    pub net_benefit: Vec<f64>,
}

/// Each model's `risks` have a row for each observed one, and a column for each of `times`. So do the hazard
/// ratios of `censoring`, if that depends on the covariates.
pub fn validate(
    observed: Observed,
    times: &[f64],
    risks: &[ArrayView2<f64>],
    censoring: Option<ArrayView2<f64>>,
    level: f64,
    control: &Control,
) -> Result<Vec<Validation>> {
    let has_risks = |own: &ArrayView2<f64>| {
        own.dim() == (observed.exit.len(), times.len()) && own.iter().all(|risk| (0.0..=1.0).contains(risk))
    };
    require(!risks.is_empty() && risks.iter().all(has_risks), "each row has its risks")?;
    let has_ratios =
        |own: ArrayView2<f64>| own.dim() == risks[0].dim() && own.iter().all(|&own| own.is_normal() && own > 0.0);
    require(censoring.is_none_or(|own| observed.entry.is_none() && has_ratios(own)), "each row has its ratios")?;
    let outcomes = Outcomes::new(observed, control)?;
    let errors = Errors::new(&outcomes, level);
    control.map(times.len(), |time| {
        let in_order = |own: &ArrayView2<f64>| Vec::from_iter(outcomes.rows.iter().map(|row| own[[row.source, time]]));
        let rank = |own| {
            let risks = in_order(own);
            RankedRisks { order: by_risk(&risks), risks }
        };
        let (marginal, ranked) =
            rayon::join(|| Horizon::new(&outcomes, times[time]), || Vec::from_iter(risks.iter().map(rank)));
        let reweighted = censoring.map(|ratios| marginal.reweighted(in_order(&ratios)));
        let horizons = (reweighted.as_ref().unwrap_or(&marginal), &marginal);
        at_time(horizons, &ranked, &errors, control)
    })
}

struct RankedRisks {
    risks: Vec<f64>,
    /// The rows by rising risk.
    order: Vec<u32>,
}

/// The concordance has the second, whose masses are the product limit's: a pair's chance of being seen is no product of
/// its rows' otherwise.
type Horizons<'a> = (&'a Horizon<'a>, &'a Horizon<'a>);

fn at_time(horizons: Horizons, risks: &[RankedRisks], errors: &Errors, control: &Control) -> Result<Validation> {
    let horizon = horizons.0;
    let (observed, [others, events]) = rayon::join(
        || horizon.mean(|row| f64::from(horizon.is_case(row))),
        || [false, true].map(|is_case| horizon.effective_count(is_case)),
    );
    let highest = risks.iter().filter_map(|own| Some(own.risks[*own.order.last()? as usize]));
    let highest = highest.fold(0.0, f64::max).min(4.0 * observed.value);
    let thresholds = Vec::from_iter((0..THRESHOLDS).map(|step| highest * step as f64 / THRESHOLDS as f64));
    let count = if events > 0.0 && others > 0.0 && horizon.is_followed() { risks.len() } else { 0 };
    let judge = |model: usize| judge(horizons, &risks[model], &observed, &thresholds, errors, control);
    let (models, measures): (Vec<Judged>, Vec<_>) = control.map_unplanned(count, judge)?.into_iter().unzip();
    let difference = |model: usize, measure: usize| {
        let gap = errors.interval(&measures[0][measure].less(&measures[model][measure]), Scale::Plain);
        let (first, second) = (&models[0].measures[measure], &models[model].measures[measure]);
        match measure {
            IPA | RATIO | SLOPE => gap.leaning(first, second),
            ICI => gap.between(first, second),
            _ => gap,
        }
    };
    let differences = (1..count).map(|model| (0..SCALES.len()).map(|own| difference(model, own)).collect()).collect();
    Ok(Validation { observed: observed.value, events, others, thresholds, models, differences })
}

fn judge(
    (horizon, marginal): Horizons,
    RankedRisks { risks, order }: &RankedRisks,
    observed: &Linear,
    thresholds: &[f64],
    errors: &Errors,
    control: &Control,
) -> Result<(Judged, Vec<Linear>)> {
    let discriminate = || {
        let ranks = Ranks::new(horizon.outcomes, risks, order);
        rayon::join(|| ranks.auc(horizon), || ranks.concordance(marginal))
    };
    let score = || {
        let brier = horizon.mean(|row| (f64::from(horizon.is_case(row)) - risks[row]).powi(2));
        (brier, horizon.average(|row| risks[row]), net_benefit(horizon, risks, thresholds))
    };
    let (calibration, ((auc, concordance), (brier, expected, net_benefit))) =
        rayon::join(|| Calibration::new(horizon, risks, order, errors, control), || rayon::join(discriminate, score));
    let Calibration { slope, ici, ici_limits, curve } = calibration?;
    let null_brier = observed.value * (1.0 - observed.value);
    let relative = brier.value / null_brier;
    let slopes = [-1.0 / null_brier, relative * (1.0 - 2.0 * observed.value) / null_brier];
    let (ipa, ratio) = (brier.joined(observed, 1.0 - relative, slopes), observed.over(&expected));
    let found = vec![auc, concordance, brier, ipa, ratio, slope, ici];
    let mut measures = control.map_unplanned(found.len(), |own| Ok(errors.interval(&found[own], SCALES[own])))?;
    measures[ICI].limits = ici_limits;
    // With few events a slope is too steep, so its interval reaches further towards 0.
    let Interval { estimate, error, limits } = &mut measures[SLOPE];
    limits[usize::from(*estimate < 0.0)] -= *estimate * error.powi(2).min(0.5);
    Ok((Judged { measures, curve, net_benefit }, found))
}

/// The share of true positives, less that of false ones times the threshold's odds. The `thresholds` are evenly spaced.
fn net_benefit(horizon: &Horizon, risks: &[f64], thresholds: &[f64]) -> Vec<f64> {
    let mut masses = vec![[0.0; 2]; thresholds.len()];
    for (row, risk) in risks.iter().enumerate() {
        let near = ((risk / thresholds[1]) as usize).min(thresholds.len() - 1);
        let reaches = |step: usize| thresholds.get(step).is_some_and(|own| own <= risk);
        let passed = near + usize::from(reaches(near)) + usize::from(reaches(near + 1));
        masses[passed.max(1) - 1][usize::from(horizon.is_case(row))] += horizon.masses[row];
    }
    let (mut benefits, mut above) = (vec![0.0; thresholds.len()], [0.0; 2]);
    for (step, threshold) in thresholds.iter().enumerate().rev() {
        above = [above[0] + masses[step][0], above[1] + masses[step][1]];
        benefits[step] = above[1] - above[0] * threshold / (1.0 - threshold);
    }
    benefits
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::Array2;

    #[test]
    fn errors_are_those_of_moving_each_weight() {
        check_errors(false);
    }

    #[test]
    fn so_they_are_where_censoring_has_ratios() {
        check_errors(true);
    }

    fn check_errors(has_ratios: bool) {
        let wave = |row: usize, speed: f64| (row as f64 * speed).sin().midpoint(1.0);
        let column = |value: &dyn Fn(usize) -> f64| Vec::from_iter((0..60).map(value));
        let exit = column(&|row| (12.0 * wave(row, 1.7)).ceil() + 1.0);
        let entry = column(&|row| (exit[row] * wave(row, 2.9) * (row % 2) as f64).floor());
        let (status, folds) = (column(&|row| (row % 7 % 3) as f64), column(&|row| (row % 5 % 2 + 1) as f64));
        let risks = Array2::from_shape_fn((60, 1), |(row, _)| (8.0 * wave(row, 0.77)).ceil() / 10.0 + 0.05);
        let ratios = has_ratios.then(|| Array2::from_shape_fn((60, 1), |(row, _)| 0.3 + wave(row, 0.8)));
        let (entry, ratios) = ((!has_ratios).then_some(&entry[..]), ratios.as_ref().map(Array2::view));
        let run = |weights: &[f64]| {
            let observed = Observed { entry, exit: &exit, status: &status, weights, folds: &folds, clusters: &[] };
            validate(observed, &[8.0], &[risks.view()], ratios, 0.95, &Control::default())
                .unwrap()
                .remove(0)
                .models
                .remove(0)
        };
        let (weights, mut squares) = (column(&|row| (row % 4 + 1) as f64), [0.0; ICI]);
        let (found, total) = (run(&weights).measures, weights.iter().sum::<f64>());
        for row in 0..60 {
            let moved = run(&column(&|own| weights[own] + 1e-6 * f64::from(own == row))).measures;
            for (measure, sum) in squares.iter_mut().enumerate() {
                *sum += weights[row] * ((moved[measure].estimate - found[measure].estimate) / 1e-6).powi(2);
            }
        }
        for (measure, sum) in squares.iter().enumerate() {
            // The slope's errors take the means of the folds as given.
            let gap = (sum * total / (total - 1.0)).sqrt() / found[measure].error - 1.0;
            assert!(gap.abs() < if measure == 5 { 0.03 } else { 1e-4 }, "{measure}: {gap}");
        }
    }
}
