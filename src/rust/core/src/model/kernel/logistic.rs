//! The logistic regression that gives m, the probability that an exit is an event, and Rao's score test of it.

use crate::control::Control;
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::numeric::linalg::{combine, Basis, Cholesky};
use crate::numeric::newton::{maximise, Expansion, Maximum, Problem, StepControl};
use ndarray::{concatenate, s, Array1, Array2, ArrayView1, ArrayView2, Axis, ShapeBuilder};
use statrs::distribution::{ChiSquared, ContinuousCDF};
use std::ops::Range;

/// Sums are taken over chunks of a fixed size, so the number of threads cannot change their rounding.
const CHUNK_ROWS: usize = 4096;
/// The gain in log-likelihood for each unit, below which Newton's method takes its last step.
const LAST_GAIN: f64 = 1e-13;

pub struct LogisticFit {
    /// 0 for a column that was dropped.
    pub coefficients: Array1<f64>,
    /// The inverse of the information.
    pub covariance: Array2<f64>,
    /// Whether each column was kept: one that repeats earlier ones is not.
    pub kept: Vec<bool>,
    pub deviance: f64,
    /// The likelihood has no maximum, and some fitted probabilities are 0 or 1.
    pub separated: bool,
    pub converged: bool,
}

/// The log-likelihood of `rows`, which `design` and the linear predictor `logits` hold.
fn of_rows(sample: &Sample, rows: Range<usize>, design: ArrayView2<f64>, logits: Array1<f64>) -> Expansion {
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
    let score = design.map_axis(Axis(0), |column| column.dot(&residuals));
    Expansion { log_likelihood: -deviance / 2.0, score, information }
}

fn over_chunks(rows: usize, control: &Control, of: impl Fn(Range<usize>) -> Expansion + Sync) -> Result<Expansion> {
    let chunk = |index: usize| Ok(of(index * CHUNK_ROWS..rows.min((index + 1) * CHUNK_ROWS)));
    control.map_unplanned(rows.div_ceil(CHUNK_ROWS), chunk).map(Expansion::sum)
}

struct Regression<'a> {
    sample: &'a Sample<'a>,
    design: &'a Array2<f64>,
    units: f64,
    control: &'a Control,
}

impl Problem for Regression<'_> {
    const SINGULAR: f64 = 1e-15;
    const MAX_ITERATIONS: usize = 100;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        over_chunks(self.sample.rows(), self.control, |rows| {
            let design = self.design.slice(s![rows.clone(), ..]);
            of_rows(self.sample, rows, design, combine(design, coefficients.view()))
        })
    }

    fn judge(&self, _: &Array1<f64>, gain: f64) -> StepControl {
        StepControl { length: 1.0, is_last: gain <= LAST_GAIN * self.units }
    }
}

/// Regresses the sample's status on `design`.
pub fn fit(sample: &Sample, design: ArrayView2<f64>, control: &Control) -> Result<LogisticFit> {
    require(design.nrows() == sample.rows(), "the design has a row for each row")?;
    let frequency = ArrayView1::from(&sample.frequency[..]);
    let basis = Basis::new(design, frequency, control)?;
    let (units, events) = (frequency.sum(), frequency.dot(&ArrayView1::from(&sample.status[..])));
    let pooled_logit = (events / (units - events).max(0.0)).ln().clamp(-30.0, 30.0);
    let start = basis.project(Array1::from_elem(sample.rows(), pooled_logit).view());
    let Maximum { coefficients, expansion, last_step, converged } =
        maximise(&mut Regression { sample, design: &basis.columns, units, control }, start)?;
    let covariance = Cholesky::new(expansion.information.view(), Regression::SINGULAR).inverse();
    // Under separation the gain dies away while the steps stay long.
    let last_moves = combine(basis.columns.view(), last_step.view());
    Ok(LogisticFit {
        coefficients: basis.to_design.dot(&coefficients),
        covariance: basis.to_design.dot(&covariance).dot(&basis.to_design.t()),
        deviance: -2.0 * expansion.log_likelihood,
        separated: last_moves.iter().zip(frequency).any(|(moved, &frequency)| frequency > 0.0 && moved.abs() > 0.5),
        kept: basis.kept,
        converged,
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
    let likelihood = over_chunks(sample.rows(), control, |rows| {
        let design = design.slice(s![rows.clone(), ..]);
        let spline = Array2::from_shape_fn((rows.len(), 4).f(), |(row, term)| spline(ranks[rows.start + row], term));
        of_rows(sample, rows, concatenate![Axis(1), design, spline].view(), combine(design, coefficients))
    })?;
    let factor = Cholesky::new(likelihood.information.view(), 1e-11);
    let statistic = factor.whitening().dot(&likelihood.score).slice(s![design.ncols()..]).pow2().sum();
    let degrees_of_freedom = factor.kept()[design.ncols()..].iter().filter(|&&kept| kept).count();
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
