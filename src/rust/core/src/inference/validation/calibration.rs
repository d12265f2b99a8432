//! Whether the risks are as high as they claim: a binomial regression, under the rows' masses, of failing by the
//! horizon on x = ln(−ln(1 − risk)), with that same link. Under proportional hazards its slope is that of Cox's model.

use super::limits::Errors;
use super::outcomes::{Horizon, Linear};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::{maximise, Expansion, Problem, StepControl};
use crate::numeric::random::generator;
use crate::numeric::roots::rising_root;
use crate::numeric::weighted::Weighted;
use ndarray::{Array1, Array2};
use rand::Rng;
use rand_distr::StandardNormal;

/// The curve is kept at so many quantiles of the risk, and the limits of the ICI come from so many pairs of draws.
const GRID: usize = 100;
const DRAWS: usize = 500;
/// The quantiles at which the spline has its knots (Austin et al. 2020).
const KNOTS: [f64; 3] = [0.1, 0.5, 0.9];
/// The curve's errors are skewed where events are few, and with normal ones the ICI's limits cover about 90%.
const ICI_WIDENING: f64 = 1.15;
const GROUPS: usize = 10;
const SINGULAR: f64 = 1e-10;

pub struct Calibration {
    pub slope: Linear,
    /// The integrated calibration index: the mean gap between a row's risk and the smooth curve there.
    pub ici: Linear,
    pub ici_limits: [f64; 2],
    pub curve: CalibrationCurve,
}

#[derive(Default)]
pub struct CalibrationCurve {
    /// At evenly spaced quantiles of the risk: that, the smooth observed risk, and its limits.
    pub points: Vec<[f64; 4]>,
    /// The mean predicted and observed risk of each tenth of the rows.
    pub groups: Vec<[f64; 2]>,
}

fn risk_of(predictor: f64) -> f64 {
    -(-predictor.exp()).exp_m1()
}

fn risk_slope(predictor: f64) -> f64 {
    (predictor - predictor.exp()).exp()
}

fn dot<const N: usize>(columns: &[f64; N], coefficients: &Array1<f64>) -> f64 {
    columns.iter().zip(coefficients).map(|(column, coefficient)| column * coefficient).sum()
}

struct Regression<'a, const N: usize> {
    horizon: &'a Horizon<'a>,
    columns: &'a [[f64; N]],
    control: &'a Control,
}

impl<const N: usize> Regression<'_, N> {
    /// A row's log-likelihood, with its slope and its negative curvature in the predictor.
    fn term(&self, row: usize, coefficients: &Array1<f64>) -> [f64; 3] {
        let hazard = dot(&self.columns[row], coefficients).clamp(-300.0, 300.0).exp();
        if !self.horizon.is_case(row) {
            return [-hazard, -hazard, hazard];
        }
        let risk = -(-hazard).exp_m1();
        let slope = hazard * (1.0 - risk) / risk;
        [risk.ln(), slope, slope * (hazard + slope - 1.0).max(0.0)]
    }

    /// The coefficients. They are NaN where the likelihood has no maximum, and 0 for a column that adds nothing.
    fn solve(mut self, start: Array1<f64>) -> Result<(Vec<Linear>, Vec<bool>)> {
        let found = maximise(&mut self, start)?;
        let factor = Cholesky::new(found.expansion.information.view(), SINGULAR);
        let is_finite = found.converged && found.last_step.iter().all(|step| step.abs() < 1e-2);
        let (inverse, coefficients) = (factor.inverse(), found.coefficients);
        let scores = Vec::from_iter((0..self.columns.len()).map(|row| self.term(row, &coefficients)[1]));
        let coefficient = |column: usize| {
            let inverse = inverse.row(column).to_owned();
            let own = self.horizon.linear(coefficients[column], |row| scores[row] * dot(&self.columns[row], &inverse));
            if is_finite {
                own
            } else {
                own.mapped(f64::NAN, f64::NAN)
            }
        };
        Ok(((0..N).map(coefficient).collect(), factor.kept()))
    }
}

impl<const N: usize> Problem for Regression<'_, N> {
    const SINGULAR: f64 = SINGULAR;
    const MAX_ITERATIONS: usize = 50;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        self.control.check()?;
        let (mut log_likelihood, mut score, mut information) = (0.0, [0.0; N], [[0.0; N]; N]);
        for (row, &mass) in self.horizon.masses.iter().enumerate().filter(|&(_, &mass)| mass > 0.0) {
            let ([value, slope, curvature], columns) = (self.term(row, coefficients), &self.columns[row]);
            log_likelihood += mass * value;
            for (first, column) in columns.iter().enumerate() {
                score[first] += mass * slope * column;
                (0..N).for_each(|second| information[first][second] += mass * curvature * column * columns[second]);
            }
        }
        let information = Array2::from_shape_fn((N, N), |(row, column)| information[row][column]);
        Ok(Expansion { log_likelihood, score: score.to_vec().into(), information })
    }

    fn judge(&self, step: &Array1<f64>, _: f64) -> StepControl {
        StepControl { length: 1.0, is_last: step.iter().all(|own| own.abs() < 1e-5) }
    }
}

/// x for each row. A risk of 0 or 1 is taken as the nearest that is neither.
fn predictors(risks: &[f64]) -> Vec<f64> {
    let inner = || risks.iter().copied().filter(|risk| (1e-100..1.0 - 1e-12).contains(risk));
    let (least, most) = (inner().reduce(f64::min).unwrap_or(1e-3), inner().reduce(f64::max).unwrap_or(1.0 - 1e-3));
    risks.iter().map(|risk| (-(-risk.clamp(least, most)).ln_1p()).ln()).collect()
}

/// The slope within folds, as each has a baseline of its own. It is NaN if the risks do not vary there.
fn slope(horizon: &Horizon, predictors: &[f64], level: f64, control: &Control) -> Result<Linear> {
    let (rows, mut sums) = (&horizon.outcomes.rows, Vec::new());
    for (row, value) in rows.iter().zip(predictors) {
        sums.resize(sums.len().max(row.fold + 1), (0.0, 0.0));
        sums[row.fold] = (sums[row.fold].0 + row.weight * value, sums[row.fold].1 + row.weight);
    }
    let centred = |row: usize| predictors[row] - sums[rows[row].fold].0 / sums[rows[row].fold].1;
    let columns = Vec::from_iter((0..rows.len()).map(|row| [1.0, centred(row)]));
    let varies = columns.iter().any(|own| own[1].abs() > 1e-9);
    let (found, kept) = Regression { horizon, columns: &columns, control }.solve(ndarray::array![level, 0.0])?;
    Ok(if varies && kept[1] { found[1].mapped(found[1].value, 1.0) } else { found[1].mapped(f64::NAN, f64::NAN) })
}

/// The columns of a natural cubic spline with three knots, which is a line if two of them are one.
fn spline(value: f64, [first, middle, last]: [f64; 3]) -> [f64; 3] {
    let cube = |knot: f64| (value - knot).max(0.0).powi(3);
    let bend = cube(first) - (cube(middle) * (last - first) - cube(last) * (middle - first)) / (last - middle);
    let has_bend = (middle - first).min(last - middle) > 1e-9;
    [1.0, value - middle, if has_bend { bend / (last - first).powi(2) } else { 0.0 }]
}

impl Calibration {
    pub fn new(horizon: &Horizon, risks: &[f64], errors: &Errors, control: &Control) -> Result<Self> {
        let (predictors, shares) = (predictors(risks), horizon.shares());
        let observed: f64 = (0..risks.len()).filter(|&row| horizon.is_case(row)).map(|row| horizon.masses[row]).sum();
        let level = (-(-observed).ln_1p()).ln();
        let sorted = Weighted::new(predictors.iter().copied().zip(shares.iter().copied())).shares();
        let knots = KNOTS.map(|share| quantiles(&sorted, [share])[0]);
        let columns = Vec::from_iter(predictors.iter().map(|&value| spline(value, knots)));
        let smooth = || Regression { horizon, columns: &columns, control }.solve(ndarray::array![level, 0.0, 0.0]);
        let (slope, smooth) = rayon::join(|| slope(horizon, &predictors, level, control), smooth);
        let smooth = smooth?.0;
        let coefficients = Array1::from_iter(smooth.iter().map(|own| own.value));

        let (mut gaps, mut gradient) = (Vec::with_capacity(risks.len()), [0.0; 3]);
        for ((columns, risk), share) in columns.iter().zip(risks).zip(&shares) {
            let predictor = dot(columns, &coefficients);
            let gap = risk_of(predictor) - risk;
            let slope = share * gap.signum() * risk_slope(predictor);
            (0..3).for_each(|column| gradient[column] += slope * columns[column]);
            gaps.push(gap.abs());
        }
        let of_rows = horizon.average(|row| gaps[row]);
        let relative_error = errors.spread(&of_rows).0 / of_rows.value.max(f64::MIN_POSITIVE);
        let add = |sum: Linear, (own, slope): (&Linear, f64)| sum.joined(own, sum.value, [1.0, slope]);
        let ici = smooth.iter().zip(gradient).fold(of_rows, add);

        let deviate = errors.spread(&ici).1;
        let loadings = Cholesky::new(errors.covariance(&smooth).view(), SINGULAR).lower();
        let (mut curve, mut moves) = (CalibrationCurve::default(), Vec::new());
        let grid = quantiles(&sorted, (0..GRID).map(|step| (step as f64 + 0.5) / GRID as f64));
        for &value in &grid {
            let columns = spline(value, knots);
            let (predictor, own) = (dot(&columns, &coefficients), Array1::from(columns.to_vec()).dot(&loadings));
            let margin = deviate * own.dot(&own).sqrt();
            curve.points.push([value, predictor, predictor - margin, predictor + margin].map(risk_of));
            moves.push(own * (risk_slope(predictor) * ICI_WIDENING * deviate / errors.normal_deviate()));
        }
        let edges = quantiles(&sorted, (1..GROUPS).map(|group| group as f64 / GROUPS as f64));
        curve.groups = groups(horizon, risks, |row| edges.partition_point(|&edge| edge < predictors[row]));
        let ici_limits = ici_limits(ici.value, relative_error, &curve.points, &moves, errors.tail)?;
        Ok(Self { slope: slope?, ici, ici_limits, curve })
    }
}

/// The first of the `sorted` values, which have shares, that reach each of the rising `levels`.
fn quantiles(sorted: &[(f64, f64)], levels: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let (mut place, mut passed) = (0, sorted[0].1);
    let reach = |level: f64| {
        while passed < level - 1e-9 && place + 1 < sorted.len() {
            place += 1;
            passed += sorted[place].1;
        }
        sorted[place].0
    };
    levels.into_iter().map(reach).collect()
}

fn groups(horizon: &Horizon, risks: &[f64], group: impl Fn(usize) -> usize) -> Vec<[f64; 2]> {
    let mut sums = [[0.0; 3]; GROUPS];
    for (row, mass) in horizon.masses.iter().enumerate() {
        let own = &mut sums[group(row)];
        *own = [own[0] + mass, own[1] + mass * risks[row], own[2] + mass * f64::from(horizon.is_case(row))];
    }
    sums.iter().filter(|own| own[0] > 0.0).map(|own| [own[1] / own[0], own[2] / own[0]]).collect()
}

/// Noise alone makes an ICI positive, so normal limits would never hold that of a calibrated model. These are the sizes
/// of a true gap, of the shape that was found, under which the `estimate` would be at the ends of its law. `moves` has
/// the loadings of each of the curve's `points` on independent normal errors.
fn ici_limits(
    estimate: f64,
    relative_error: f64,
    points: &[[f64; 4]],
    moves: &[Array1<f64>],
    tail: f64,
) -> Result<[f64; 2]> {
    let gaps = Vec::from_iter(points.iter().map(|point| point[1] - point[0]));
    let found: f64 = gaps.iter().map(|gap| gap.abs()).sum();
    if !(estimate + found).is_finite() {
        return Ok([f64::NAN; 2]);
    }
    let (random, mut draws) = (&mut generator(1), Vec::new());
    for _ in 0..DRAWS {
        let errors = Array1::from_shape_simple_fn(3, || random.sample::<f64, _>(StandardNormal));
        let of_rows = relative_error * random.sample::<f64, _>(StandardNormal);
        let noise = Array1::from_iter(moves.iter().map(|own| own.dot(&errors)));
        draws.extend([(1.0 - of_rows, -&noise), (1.0 + of_rows, noise)]);
    }
    let spread = draws.iter().map(|draw| draw.1.abs().sum()).sum::<f64>() / draws.len() as f64;
    // A curve that lies on the diagonal by luck shows no more than its noise allows.
    let least_upper = estimate.max(spread / points.len() as f64);
    if found <= 1e-6 * spread {
        return Ok([0.0, least_upper]);
    }
    let limit = |level: f64| {
        let excess = |size: f64| {
            let index = |(factor, noise): &(f64, Array1<f64>)| {
                gaps.iter().zip(noise).map(|(gap, noise)| (size.max(0.0) * factor * gap + noise).abs()).sum::<f64>()
            };
            let mut indices = Vec::from_iter(draws.iter().map(index));
            let place = ((level * draws.len() as f64) as usize).min(draws.len() - 1);
            Ok(*indices.select_nth_unstable_by(place, f64::total_cmp).1 / found - 1.0)
        };
        Ok(if excess(0.0)? >= 0.0 { 0.0 } else { estimate * rising_root(excess, 1.0, 1e9, 1e-4)?.max(0.0) })
    };
    Ok([limit(1.0 - tail)?.min(estimate), limit(tail)?.max(least_upper)])
}
