//! Effects too weak to show in the rows that cross-validation takes, found by score tests on many more.

use crate::control::Control;
use crate::data::sample::Scale;
use crate::data::subsample::subsample;
use crate::error::Result;
use crate::model::kernel::weights::WeightedRows;
use crate::model::pilot::outcomes;
use crate::numeric::linalg::Basis;
use ndarray::{Array1, Array2, ShapeBuilder};

/// The tests' design holds at most about so many numbers.
const MAX_CELLS: usize = 8_000_000;
/// Each covariate is a polynomial of this degree.
const DEGREE: usize = 3;
/// The 99.99th percentile of χ² with as many degrees of freedom.
const MIN_STATISTIC: f64 = 21.1;

/// For a normal covariate and kernel, with the bandwidth in standard deviations: the share of a linear effect that is
/// lost, and the share of the rows that count.
fn smoothing(width: f64) -> (f64, f64) {
    let square = width * width;
    (square / (1.0 + square), width * (2.0 + square).sqrt() / (1.0 + square))
}

/// Gives a bandwidth to each covariate that is switched off in `bandwidths` and still has an effect worth its variance.
pub fn switch_on(rows: WeightedRows, bandwidths: &mut [f64], control: &Control) -> Result<()> {
    let (scales, spread) = (&rows.kernel.scales, rows.kernel.shape.spread());
    let is_off =
        |column: usize| bandwidths[column] == if scales[column] == Scale::Numeric { f64::INFINITY } else { 1.0 };
    let (off, on): (Vec<usize>, Vec<usize>) = (0..scales.len()).partition(|&column| is_off(column));
    if off.is_empty() || rows.shares.is_none() || rows.sample.labels.clusters.is_some() {
        return Ok(());
    }
    let chosen = subsample(rows.sample, MAX_CELLS / (1 + DEGREE * scales.len()));
    let (outcomes, sample) = (outcomes::of(rows, &chosen, control)?.0, &chosen.sample);
    let total: f64 = sample.frequency.iter().sum();
    let mean = |column: usize, term: &dyn Fn(f64) -> f64| {
        sample.covariates[column].iter().zip(&sample.frequency[..]).map(|(&own, by)| term(own) * by).sum::<f64>()
            / total
    };
    let mut design = Array2::ones((sample.rows(), 1 + DEGREE * scales.len()).f());
    let mut deviations = vec![0.0; scales.len()];
    for (place, &column) in on.iter().chain(&off).enumerate() {
        let centre = mean(column, &|own| own);
        deviations[column] = mean(column, &|own| (own - centre).powi(2)).sqrt().max(f64::MIN_POSITIVE);
        for (row, own) in sample.covariates[column].iter().enumerate() {
            let score = ((own - centre) / deviations[column]).clamp(-3.0, 3.0);
            (1..=DEGREE).for_each(|power| design[[row, DEGREE * place + power]] = score.powi(power as i32));
        }
    }
    let expected: Array1<f64> = outcomes.iter().map(|own| own.exposure.iter().sum::<f64>().max(1e-9)).collect();
    let observed: Array1<f64> = outcomes.iter().map(|own| own.events.iter().sum()).collect();
    let weights = &expected * &ndarray::ArrayView1::from(&sample.frequency[..]);
    let basis = Basis::new(design.view(), weights.view(), control)?;
    let mut projections = basis.project((observed / expected).view()).into_iter();
    let effects: Vec<f64> =
        basis.kept.iter().map(|&kept| kept.then(|| projections.next()).flatten().unwrap_or(0.0)).collect();

    let share = |&column: &usize| match scales[column] {
        Scale::Numeric => smoothing(bandwidths[column] * spread / deviations[column]).1,
        _ => 0.5,
    };
    let mut sampling_variance = chosen.fraction / weights.sum() / on.iter().map(share).product::<f64>();
    for (&column, effects) in off.iter().zip(effects[1 + DEGREE * on.len()..].chunks(DEGREE)) {
        let variance: f64 = effects.iter().map(|effect| effect * effect).sum();
        let error = |width: f64| variance * smoothing(width).0.powi(2) + sampling_variance / smoothing(width).1;
        let widths = (-12..=4).map(|level| (f64::from(level) / 4.0).exp2());
        let width = widths.min_by(|&left, &right| error(left).total_cmp(&error(right))).unwrap_or(1.0);
        if variance * weights.sum() > MIN_STATISTIC && error(width) < variance + sampling_variance {
            let is_numeric = scales[column] == Scale::Numeric;
            bandwidths[column] =
                if is_numeric { width * deviations[column] / spread } else { smoothing(width).0 / 2.0 };
            sampling_variance /= smoothing(width).1;
        }
    }
    Ok(())
}
