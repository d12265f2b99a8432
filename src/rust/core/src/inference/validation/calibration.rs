//! Whether the risks are as high as they claim: a binomial regression, under the rows' masses, of failing by the
//! horizon on x = ln(−ln(1 − risk)), with that same link. Under proportional hazards its slope is that of Cox's model.

use super::horizon::Horizon;
use super::limits::Errors;
use super::linear::Linear;
use super::regression::{dot, hazard_of, regress, SINGULAR};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::{add_scaled, Cholesky};
use crate::numeric::random::generator;
use crate::numeric::roots::rising_root;
use ndarray::Array1;
use rand::Rng;
use rand_distr::StandardNormal;

/// The curve is kept at so many quantiles of the risk, a multiple of 4, and the limits of the ICI come from so
/// many pairs of draws.
const GRID: usize = 100;
const DRAWS: usize = 500;
/// The quantiles at which the spline has its knots (Austin et al. 2020).
const KNOTS: [f64; 3] = [0.1, 0.5, 0.9];
/// The curve's errors are skewed where events are few, and with normal ones the ICI's limits cover about 90%.
const ICI_WIDENING: f64 = 1.25;
const GROUPS: usize = 10;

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
    let (hazard, survival) = hazard_of(predictor);
    hazard * survival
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
    let (mut found, kept) = regress(horizon, &columns, ndarray::array![level, 0.0], 1, control)?;
    let slope = found.remove(0);
    Ok(if varies && kept[1] { slope } else { slope.mapped(f64::NAN, f64::NAN) })
}

/// The columns of a natural cubic spline with three knots, which is a line if two of them are one.
fn spline(value: f64, [first, middle, last]: [f64; 3]) -> [f64; 3] {
    let cube = |knot: f64| (value - knot).max(0.0).powi(3);
    let bend = cube(first) - (cube(middle) * (last - first) - cube(last) * (middle - first)) / (last - middle);
    let has_bend = (middle - first).min(last - middle) > 1e-9;
    [1.0, value - middle, if has_bend { bend / (last - first).powi(2) } else { 0.0 }]
}

impl Calibration {
    /// `order` has the rows by rising risk.
    pub fn new(horizon: &Horizon, risks: &[f64], order: &[u32], errors: &Errors, control: &Control) -> Result<Self> {
        let (predictors, shares) = (predictors(risks), horizon.shares());
        let observed: f64 = (0..risks.len()).filter(|&row| horizon.is_case(row)).map(|row| horizon.masses[row]).sum();
        let level = (-(-observed).ln_1p()).ln();
        let sorted = order.iter().map(|&row| (predictors[row as usize], shares[row as usize]));
        let sorted = Vec::from_iter(sorted.filter(|own| own.1 > 0.0));
        let knots = quantiles(&sorted, KNOTS).try_into().expect("a quantile for each");
        let columns = Vec::from_iter(predictors.iter().map(|&value| spline(value, knots)));
        let smooth = || regress(horizon, &columns, ndarray::array![level, 0.0, 0.0], 0, control);
        let (slope, smooth) = rayon::join(|| slope(horizon, &predictors, level, control), smooth);
        let smooth = smooth?.0;
        let coefficients = [0, 1, 2].map(|column| smooth[column].value);

        let (mut gaps, mut gradient) = (Vec::with_capacity(risks.len()), [0.0; 3]);
        let mut hazards = Vec::from_iter(columns.iter().map(|columns| (dot(columns, &coefficients), 0.0)));
        control.vectorised(
            #[inline(always)]
            || {
                for own in &mut hazards {
                    *own = hazard_of(own.0);
                }
            },
        );
        for (((columns, risk), share), (hazard, survival)) in columns.iter().zip(risks).zip(&shares).zip(hazards) {
            let gap = 1.0 - survival - risk;
            let slope = share * gap.signum() * hazard * survival;
            (0..3).for_each(|column| gradient[column] += slope * columns[column]);
            gaps.push(gap.abs());
        }
        let of_rows = horizon.average(|row| gaps[row]);
        let relative_error = errors.spread(&of_rows).0 / of_rows.value.max(f64::MIN_POSITIVE);
        let mut ici = of_rows;
        smooth.iter().zip(gradient).for_each(|(own, slope)| add_scaled(&mut ici.influence, slope, &own.influence));

        let deviate = errors.spread(&ici).1;
        let loadings = Cholesky::new(errors.covariance(&smooth).view(), SINGULAR).lower();
        let (mut curve, mut moves) = (CalibrationCurve::default(), Vec::new());
        let grid = quantiles(&sorted, (0..GRID).map(|step| (step as f64 + 0.5) / GRID as f64));
        for &value in &grid {
            let columns = spline(value, knots);
            let (predictor, own) = (dot(&columns, &coefficients), Array1::from(columns.to_vec()).dot(&loadings));
            let margin = deviate * own.dot(&own).sqrt();
            curve.points.push([value, predictor, predictor - margin, predictor + margin].map(risk_of));
            let scale = risk_slope(predictor) * ICI_WIDENING * deviate / errors.normal_deviate();
            moves.push([0, 1, 2].map(|error| scale * own[error]));
        }
        let edges = quantiles(&sorted, (1..GROUPS).map(|group| group as f64 / GROUPS as f64));
        let (groups, ici_limits) = rayon::join(
            || groups(horizon, risks, |row| edges.iter().filter(|&&edge| edge < predictors[row]).count()),
            || ici_limits(ici.value, relative_error, &curve.points, &moves, errors.tail),
        );
        Ok(Self { slope: slope?, ici, ici_limits: ici_limits?, curve: CalibrationCurve { groups, ..curve } })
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
    moves: &[[f64; 3]],
    tail: f64,
) -> Result<[f64; 2]> {
    let gaps = Vec::from_iter(points.iter().map(|point| point[1] - point[0]));
    let found: f64 = gaps.iter().map(|gap| gap.abs()).sum();
    if !(estimate + found).is_finite() {
        return Ok([f64::NAN; 2]);
    }
    let (random, mut draws) = (&mut generator(1), Vec::<(f64, Vec<f64>)>::new());
    for _ in 0..DRAWS {
        let errors = [(); 3].map(|()| random.sample::<f64, _>(StandardNormal));
        let of_rows = relative_error * random.sample::<f64, _>(StandardNormal);
        let noise = Vec::from_iter(moves.iter().map(|own| dot(own, &errors)));
        draws.extend([(1.0 - of_rows, noise.iter().map(|own| -own).collect()), (1.0 + of_rows, noise)]);
    }
    let spread = draws.iter().flat_map(|draw| &draw.1).map(|own| own.abs()).sum::<f64>() / draws.len() as f64;
    // A curve that lies on the diagonal by luck shows no more than its noise allows.
    let least_upper = estimate.max(spread / points.len() as f64);
    if found <= 1e-6 * spread {
        return Ok([0.0, least_upper]);
    }
    let limit = |level: f64| {
        let excess = |size: f64| {
            let index = |(factor, noise): &(f64, Vec<f64>)| {
                // Four sums in turn take vector instructions.
                let (size, mut sums) = (size.max(0.0) * factor, [0.0; 4]);
                for (gaps, noise) in gaps.chunks_exact(4).zip(noise.chunks_exact(4)) {
                    (0..4).for_each(|lane| sums[lane] += (size * gaps[lane] + noise[lane]).abs());
                }
                sums.iter().sum::<f64>()
            };
            let mut indices = Vec::from_iter(draws.iter().map(index));
            let place = ((level * draws.len() as f64) as usize).min(draws.len() - 1);
            Ok(*indices.select_nth_unstable_by(place, f64::total_cmp).1 / found - 1.0)
        };
        Ok(if excess(0.0)? >= 0.0 { 0.0 } else { estimate * rising_root(excess, 1.0, 1e9, 1e-4)?.max(0.0) })
    };
    Ok([limit(1.0 - tail)?.min(estimate), limit(tail)?.max(least_upper)])
}
