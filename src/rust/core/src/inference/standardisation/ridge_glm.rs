//! A logistic or Poisson regression on the units' covariates, with a ridge for each kind of column.
//!
//! The ridges' variances are learnt by Schall's (1991) updates. Factors with many levels are random intercepts.

use crate::control::Control;
use crate::data::sample::{count_labels, Sample};
use crate::data::subsample::evenly;
use crate::error::Result;
use crate::model::cox::{Coding, Scale};
use crate::numeric::linalg::{dot, Cholesky, CrossProducts};
use crate::numeric::newton::Penalty;
use crate::numeric::weighted::variance_between;
use ndarray::{Array1, Array2, Axis};

const MAX_CODED_LEVELS: usize = 20;
/// The spline columns of each number, where there are at most `MAX_CURVED_COVARIATES`.
const SPLINE_COLUMNS: usize = 3;
const MAX_CURVED_COVARIATES: usize = 40;
/// Of the rows with an outcome, and of those without.
const MAX_FITTED_ROWS: usize = 10_000;
const MAX_ITERATIONS: usize = 12;
const SETTLED_GAIN: f64 = 0.02;
const SINGULAR: f64 = 1e-12;

/// A covariate's value for each unit, which may be NaN, and its number of levels, which is 0 for a number.
#[derive(Clone, Copy)]
pub struct Covariate<'a> {
    pub values: &'a [f64],
    pub levels: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Ridge {
    None,
    Linear,
    Curvature,
    Wiggle,
}

#[derive(Clone, Copy)]
pub enum Family {
    Logistic,
    Poisson,
}

impl Family {
    /// The mean and the variance of an outcome.
    fn moments(self, predictor: f64) -> (f64, f64) {
        let rate = predictor.clamp(-30.0, 30.0).exp();
        match self {
            Self::Logistic => (rate / (1.0 + rate), rate / (1.0 + rate).powi(2)),
            Self::Poisson => (rate, rate),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Observation {
    pub unit: usize,
    pub outcome: f64,
    pub weight: f64,
    pub offset: f64,
    /// By how much a sampling weight exceeds the usual one.
    pub excess: f64,
}

impl Observation {
    pub fn new(sample: &Sample, unit: usize, has_outcome: bool, offset: f64) -> Self {
        let weight = sample.frequency[unit];
        // Sampling weights come on Kish's scale, on which their weighted mean is 1.
        let excess = if sample.labels.clusters.is_some() { weight - 1.0 } else { 0.0 };
        Self { unit, outcome: f64::from(has_outcome), weight, offset, excess }
    }
}

/// The columns: 1, a prognostic score, and for each covariate its linear term, a mark of being missing, and its
/// splines.
pub struct Regressors<'a> {
    score: Vec<f64>,
    coded: Vec<(&'a [f64], Coding, usize)>,
    grouping: Vec<&'a [f64]>,
    ridges: Vec<Ridge>,
}

impl<'a> Regressors<'a> {
    /// `score` is standardised, or all 0.
    pub fn new(covariates: &[Covariate<'a>], score: Vec<f64>, weights: &[f64]) -> Self {
        let mut regressors = Self { score, coded: Vec::new(), grouping: Vec::new(), ridges: vec![Ridge::None; 2] };
        for &Covariate { values, levels } in covariates {
            if levels > MAX_CODED_LEVELS {
                regressors.grouping.push(values);
                continue;
            }
            let coding = Coding::new(values, weights, levels, Scale::COMPRESSED).0;
            let splines =
                coding.spline.width().min(SPLINE_COLUMNS) * usize::from(covariates.len() <= MAX_CURVED_COVARIATES);
            regressors.ridges.extend(vec![Ridge::Linear; coding.linear_width() + usize::from(coding.missing > 0.0)]);
            regressors.ridges.extend((0..splines).map(|column| [Ridge::Curvature, Ridge::Wiggle][column.min(1)]));
            regressors.coded.push((values, coding, splines));
        }
        regressors
    }

    fn write(&self, unit: usize, row: &mut [f64]) {
        row[..2].copy_from_slice(&[1.0, self.score[unit]]);
        let mut column = 2;
        for (values, coding, splines) in &self.coded {
            let code = coding.code(values[unit]);
            coding.write_linear(code, &mut row[column..column + coding.linear_width()]);
            column += coding.linear_width();
            if coding.missing > 0.0 {
                row[column] = 2.0 * f64::from(code.is_nan());
                column += 1;
            }
            if *splines > 0 {
                coding.spline.write(code, &mut row[column..column + splines]);
                column += splines;
            }
        }
    }

    /// Each observation's linear predictor, less its offset. The ridges' variances are `undersmoothing` times those
    /// that would predict best.
    pub fn fit(
        &self,
        family: Family,
        rows: &[Observation],
        undersmoothing: f64,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let (coefficients, leverage) = self.coefficients(family, &thinned(rows), undersmoothing, control)?;
        let coefficients = coefficients.to_vec();
        let (mut cells, mut predictors) = (vec![0.0; self.ridges.len()], Vec::new());
        for (place, row) in rows.iter().enumerate() {
            control.check_at(place)?;
            self.write(row.unit, &mut cells);
            // A heavy row draws the fit to its own outcome more than a light one does. Where weights follow the
            // lifetimes, that would tilt the curve, so each row keeps the pull of a usual one.
            let predictor = dot(&cells, &coefficients);
            let residual = row.outcome - family.moments(predictor + row.offset).0;
            predictors.push(predictor - (row.excess * leverage * residual).clamp(-1.0, 1.0));
        }
        for levels in &self.grouping {
            add_random_intercepts(family, rows, levels, undersmoothing, &mut predictors);
        }
        Ok(predictors)
    }

    /// The coefficients, and the mean change of a row's predictor for each unit of its own weighted residual.
    fn coefficients(
        &self,
        family: Family,
        rows: &[Observation],
        undersmoothing: f64,
        control: &Control,
    ) -> Result<(Array1<f64>, f64)> {
        let mut design = Array2::zeros((rows.len(), self.ridges.len()));
        for (row, cells) in rows.iter().zip(design.rows_mut()) {
            self.write(row.unit, cells.into_slice().expect("stored by row"));
        }
        let total = |of: &dyn Fn(&Observation) -> f64| rows.iter().map(|row| row.weight * of(row)).sum::<f64>();
        let mut coefficients = Array1::zeros(self.ridges.len());
        coefficients[0] = match family {
            Family::Logistic => total(&|row| row.outcome) / total(&|row| 1.0 - row.outcome),
            Family::Poisson => total(&|row| row.outcome) / total(&|row| row.offset.exp()),
        }
        .ln()
        .clamp(-30.0, 30.0);
        let (mut variances, mut leverage) = ([1.0, 0.1, 0.02, 0.005], 0.0);
        for _ in 0..MAX_ITERATIONS {
            control.check()?;
            let (mut residuals, mut roots) = (design.dot(&coefficients), Array1::zeros(rows.len()));
            for ((residual, root), row) in residuals.iter_mut().zip(&mut roots).zip(rows) {
                let (mean, variance) = family.moments(*residual + row.offset);
                (*residual, *root) = (row.weight * (row.outcome - mean), (row.weight * variance).sqrt());
            }
            let mut products = CrossProducts::new(self.ridges.len());
            products.add(1.0, (&design * &roots.insert_axis(Axis(1))).view());
            let information = products.symmetric();
            let working = information.dot(&coefficients) + residuals.dot(&design);
            let ridge = |variances: &[f64; 4], factor: f64| {
                let mut precisions: Array1<f64> =
                    self.ridges.iter().map(|&own| 1.0 / variances[own as usize]).collect();
                precisions.iter_mut().skip(2).for_each(|precision| *precision /= factor);
                precisions[0] = 1e-6;
                Penalty::ridge(precisions)
            };
            // Schall's update of each variance: the sum of its squared coefficients, over their degrees of freedom.
            for _ in 0..3 {
                let penalty = ridge(&variances, 1.0);
                let factor = Cholesky::new(penalty.added_to(&information).view(), SINGULAR);
                let (best, spent) =
                    (factor.solve(working.view()), 1.0 - factor.inverse_diagonal() * &penalty.precisions);
                for kind in [Ridge::Linear, Ridge::Curvature, Ridge::Wiggle] {
                    let own = || (0..self.ridges.len()).filter(|&column| self.ridges[column] == kind);
                    variances[kind as usize] = (own().map(|column| best[column].powi(2)).sum::<f64>() + 1e-3)
                        / (own().map(|column| spent[column]).sum::<f64>() + 0.1);
                }
            }
            let penalised = ridge(&variances, undersmoothing).added_to(&information);
            let factor = Cholesky::new(penalised.view(), SINGULAR);
            let step = factor.solve(working.view()) - &coefficients;
            leverage = ((factor.inverse() * &information).sum() - 1.0).max(0.0) / information[[0, 0]];
            let longest = design.dot(&step).fold(0.0, |most: f64, change| most.max(change.abs()));
            coefficients.scaled_add((3.0 / longest).min(1.0), &step);
            if step.dot(&penalised.dot(&step)) < SETTLED_GAIN {
                break;
            }
        }
        Ok((coefficients, leverage))
    }
}

/// Some rows with an outcome and some without, whose weights stand for all of them.
fn thinned(rows: &[Observation]) -> Vec<Observation> {
    let of_class = |has_outcome: bool| {
        let own = move || rows.iter().filter(move |row| (row.outcome > 0.0) == has_outcome);
        let (count, kept) = (own().count(), own().count().min(MAX_FITTED_ROWS));
        evenly(own(), count, kept)
            .map(move |row| Observation { weight: row.weight * count as f64 / kept as f64, ..*row })
    };
    of_class(true).chain(of_class(false)).collect()
}

/// One Newton step for the effects of a factor, with all else held.
fn add_random_intercepts(family: Family, rows: &[Observation], levels: &[f64], factor: f64, predictors: &mut [f64]) {
    let mut sums = vec![(0.0, 0.0); count_labels(levels) + 1];
    for (row, predictor) in rows.iter().zip(&*predictors) {
        let ((mean, variance), own) = (family.moments(predictor + row.offset), &mut sums[levels[row.unit] as usize]);
        *own = (own.0 + row.weight * (row.outcome - mean), own.1 + row.weight * variance);
    }
    let variance = factor * variance_between(sums.iter().copied());
    for (row, predictor) in rows.iter().zip(predictors) {
        let (score, information) = sums[levels[row.unit] as usize];
        *predictor += (variance * score / (1.0 + variance * information)).clamp(-3.0, 3.0);
    }
}
