//! The logistic regression that gives m, the chance that an exit is an event.

use crate::control::Control;
use crate::error::{require, Result};
use crate::linalg::{combine, Basis, Cholesky};
use crate::sample::Sample;
use ndarray::{concatenate, s, Array1, Array2, ArrayView1, ArrayView2, Axis, ShapeBuilder};
use statrs::distribution::{ChiSquared, ContinuousCDF};
use std::ops::Range;

/// Sums are taken over chunks of a fixed size, so the number of threads cannot change their rounding.
const CHUNK_ROWS: usize = 4096;
const MAX_ITERATIONS: usize = 100;
/// The gain in log-likelihood for each unit, below which Newton's method takes its last step.
const LAST_GAIN: f64 = 1e-13;

pub struct LogisticFit {
    /// θ; 0 for a column that was dropped.
    pub coefficients: Array1<f64>,
    /// V.
    pub covariance: Array2<f64>,
    /// Whether each column was kept: one that repeats earlier ones is not.
    pub kept: Vec<bool>,
    pub deviance: f64,
    /// The likelihood has no maximum, and some fitted probabilities are 0 or 1.
    pub separated: bool,
}

/// The deviance, with the gradient and curvature of the log-likelihood.
struct Likelihood {
    deviance: f64,
    score: Array1<f64>,
    information: Array2<f64>,
}

impl Likelihood {
    /// The likelihood of `rows`, which `design` and the linear predictor `logits` hold.
    fn of_rows(sample: &Sample, rows: Range<usize>, design: ArrayView2<f64>, logits: Array1<f64>) -> Self {
        let (mut residuals, mut variances, mut deviance) = (logits.clone(), logits, 0.0);
        // A logarithm costs a third of a row's time, so rows that count once share one.
        let mut product: f64 = 1.0;
        for ((row, residual), variance) in rows.zip(&mut residuals).zip(&mut variances) {
            let sign = 2.0 * sample.status[row] - 1.0;
            let (margin, frequency) = (sign * *residual, sample.frequency[row]);
            let odds = (-margin.abs()).exp();
            let likelier = 1.0 / (1.0 + odds);
            deviance += 2.0 * frequency * (-margin).max(0.0);
            if frequency != 1.0 {
                deviance -= 2.0 * frequency * likelier.ln();
            } else if product > 1e-200 {
                product *= likelier;
            } else {
                (deviance, product) = (deviance - 2.0 * product.ln(), likelier);
            }
            *residual = frequency * sign * likelier * if margin > 0.0 { odds } else { 1.0 };
            *variance = frequency * odds * likelier * likelier;
        }
        deviance -= 2.0 * product.ln();
        let mut information = Array2::zeros((design.ncols(), design.ncols()));
        for (first, column) in design.columns().into_iter().enumerate() {
            let weighted = &column * &variances;
            for second in 0..=first {
                let sum = weighted.dot(&design.column(second));
                (information[[first, second]], information[[second, first]]) = (sum, sum);
            }
        }
        Self { deviance, score: design.map_axis(Axis(0), |column| column.dot(&residuals)), information }
    }

    fn over_chunks(rows: usize, control: &Control, of: impl Fn(Range<usize>) -> Self + Sync) -> Result<Self> {
        let chunk = |index: usize| Ok(of(index * CHUNK_ROWS..rows.min((index + 1) * CHUNK_ROWS)));
        let mut chunks = control.map_unplanned(rows.div_ceil(CHUNK_ROWS), chunk)?;
        let mut sum = chunks.swap_remove(0);
        for chunk in chunks {
            sum.deviance += chunk.deviance;
            sum.score += &chunk.score;
            sum.information += &chunk.information;
        }
        Ok(sum)
    }
}

/// Regresses the sample's status on `design` by Newton's method.
pub fn fit(sample: &Sample, design: ArrayView2<f64>, control: &Control) -> Result<LogisticFit> {
    require(design.nrows() == sample.rows(), "the design has a row for each row")?;
    let frequency = ArrayView1::from(&sample.frequency[..]);
    let basis = Basis::new(design, frequency, control)?;
    let at = |coefficients: &Array1<f64>| {
        Likelihood::over_chunks(sample.rows(), control, |rows| {
            let design = basis.columns.slice(s![rows.clone(), ..]);
            Likelihood::of_rows(sample, rows, design, combine(design, coefficients.view()))
        })
    };
    let inverse = |likelihood: &Likelihood| Cholesky::new(likelihood.information.view(), 1e-15).inverse();

    let events = frequency.dot(&ArrayView1::from(&sample.status[..]));
    let pooled_logit = (events / (frequency.sum() - events).max(0.0)).ln().clamp(-30.0, 30.0);
    let mut coefficients = basis.project(Array1::from_elem(sample.rows(), pooled_logit).view());
    let mut current = at(&coefficients)?;
    let mut newton_step = Array1::zeros(coefficients.len());
    for _ in 0..MAX_ITERATIONS {
        newton_step = inverse(&current).dot(&current.score);
        let is_last = newton_step.dot(&current.score) <= LAST_GAIN * frequency.sum();
        let mut improved = false;
        for halvings in 0..30 {
            let trial = &coefficients + &(&newton_step / f64::from(1 << halvings));
            let likelihood = at(&trial)?;
            if likelihood.deviance <= current.deviance * (1.0 + 1e-12) {
                (coefficients, current, improved) = (trial, likelihood, true);
                break;
            }
        }
        if is_last || !improved {
            break;
        }
    }
    // Under separation the gain dies away while the steps stay long.
    let last_moves = combine(basis.columns.view(), newton_step.view());
    Ok(LogisticFit {
        coefficients: basis.to_design.dot(&coefficients),
        covariance: basis.to_design.dot(&inverse(&current)).dot(&basis.to_design.t()),
        deviance: current.deviance,
        separated: last_moves.iter().zip(frequency).any(|(moved, &frequency)| frequency > 0.0 && moved.abs() > 0.5),
        kept: basis.kept,
    })
}

pub struct ScoreTest {
    pub statistic: f64,
    pub degrees_of_freedom: usize,
    /// NaN when the model already holds every term that the test would add.
    pub p_value: f64,
}

/// Tests the model against itself plus a natural cubic spline, with 4 degrees of freedom, in the rank of the time.
pub fn spline_test(
    sample: &Sample,
    design: ArrayView2<f64>,
    coefficients: ArrayView1<f64>,
    control: &Control,
) -> Result<ScoreTest> {
    require(design.dim() == (sample.rows(), coefficients.len()), "the design fits its coefficients")?;
    let ranks = midranks(sample);
    let likelihood = Likelihood::over_chunks(sample.rows(), control, |rows| {
        let design = design.slice(s![rows.clone(), ..]);
        let spline = Array2::from_shape_fn((rows.len(), 4).f(), |(row, term)| spline(ranks[rows.start + row], term));
        Likelihood::of_rows(sample, rows, concatenate![Axis(1), design, spline].view(), combine(design, coefficients))
    })?;
    let factor = Cholesky::new(likelihood.information.view(), 1e-11);
    let added = s![design.ncols()..];
    let statistic = factor.whiten(likelihood.score.view()).slice(added).iter().map(|score| score * score).sum();
    let degrees_of_freedom = factor.0.diag().slice(added).iter().filter(|&&pivot| pivot > 0.0).count();
    let p_value = ChiSquared::new(degrees_of_freedom as f64).map_or(f64::NAN, |law| law.sf(statistic));
    Ok(ScoreTest { statistic, degrees_of_freedom, p_value })
}

/// Each row's rank in time, averaged over ties and scaled to run from 0 to 1.
fn midranks(sample: &Sample) -> Vec<f64> {
    let (mut ranks, mut passed) = (Vec::with_capacity(sample.rows()), 0.0);
    for tie in sample.exit.chunk_by(|left, right| left == right) {
        let weight: f64 = sample.frequency[ranks.len()..][..tie.len()].iter().sum();
        ranks.extend(tie.iter().map(|_| passed + weight / 2.0));
        passed += weight;
    }
    let (first, range) = (ranks[0], (ranks[ranks.len() - 1] - ranks[0]).max(f64::MIN_POSITIVE));
    ranks.iter().map(|rank| (rank - first) / range).collect()
}

/// A basis of the natural cubic splines on [0, 1] with knots at the quarters, less the constant.
fn spline(rank: f64, term: usize) -> f64 {
    let cubic = |knot: f64| (rank - knot).max(0.0).powi(3) / (1.0 - knot);
    match term {
        3 => rank,
        _ => cubic(term as f64 / 4.0) - cubic(0.75),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    fn two_groups(status: &[f64], frequency: &[f64]) -> LogisticFit {
        let sample = Sample::new(&[1.0, 2.0, 3.0, 4.0], None, status, frequency, &[]).unwrap();
        fit(&sample, array![[1.0, 0.0], [1.0, 0.0], [1.0, 1.0], [1.0, 1.0]].view(), &Control::default()).unwrap()
    }

    #[test]
    fn a_two_by_two_table_gives_its_log_odds_ratio() {
        let fit = two_groups(&[1.0, 0.0, 1.0, 0.0], &[2.0, 4.0, 5.0, 1.0]);
        assert!((fit.coefficients[1] - 10_f64.ln()).abs() < 1e-10);
        assert!((fit.covariance[[1, 1]] - (0.5 + 0.25 + 0.2 + 1.0)).abs() < 1e-10);
        assert!(!fit.separated);
    }

    #[test]
    fn the_deviance_of_many_even_chances_does_not_underflow() {
        let rows = 2 * CHUNK_ROWS;
        let exit: Vec<f64> = (0..rows).map(|row| row as f64).collect();
        let status: Vec<f64> = exit.iter().map(|exit| exit % 2.0).collect();
        let frequency: Vec<f64> = (0..rows).map(|row| if row < 10 { 3.0 } else { 1.0 }).collect();
        let sample = Sample::new(&exit, None, &status, &frequency, &[]).unwrap();
        let fit = fit(&sample, Array2::ones((rows, 1)).view(), &Control::default()).unwrap();
        assert!((fit.deviance - (rows + 20) as f64 * 4_f64.ln()).abs() < 1e-8);
    }

    #[test]
    fn a_group_without_events_separates() {
        assert!(two_groups(&[1.0, 0.0, 0.0, 0.0], &[1.0; 4]).separated);
    }
}
