//! One covariate as columns: its linear term, and for a number with three values or more, its spline.
//!
//! The columns are orthonormal over the rows, so that the evidence on one says little of another.

use super::spline::Spline;
use crate::error::{Error, Result};
use crate::model::cox::stored::{CodingKind, StoredCoding};
use crate::numeric::linalg::{eigen, Cholesky};
use crate::numeric::weighted::Weighted;
use ndarray::{s, Array1, Array2, ArrayView1, Axis};
use statrs::function::erf::erfc_inv;
use std::f64::consts::{PI, SQRT_2};

/// A factor with more levels gets plain indicators, which are all but uncorrelated as they are.
pub const MAX_ROTATED_LEVELS: usize = 20;
const MAX_KNOTS: usize = 17;
/// So many values place a number's knots as well as any more would.
const SHAPING_ROWS: usize = if cfg!(test) { 4000 } else { 100_000 };
/// An eigenvalue under this share of the largest is rounding.
const NEGLIGIBLE: f64 = 1e-9;

/// The scale on which a number's term is linear, and the most columns that its spline may have.
#[derive(Clone, Copy)]
pub struct Scale {
    /// The covariate's own, on which effects are reported. Else long tails are compressed, which predicts best.
    pub is_own: bool,
    pub spline_columns: usize,
}

impl Scale {
    pub const COMPRESSED: Self = Self { is_own: false, spline_columns: usize::MAX };
}

#[derive(Clone)]
enum Linear {
    Constant,
    /// (asinh((x − `centre`)/`spread`) − `mean`)/`deviation`: straight in the bulk, and logarithmic in a long tail.
    Number {
        centre: f64,
        spread: f64,
        mean: f64,
        deviation: f64,
    },
    /// (x − `mean`)/`deviation`.
    Straight {
        mean: f64,
        deviation: f64,
    },
    /// A row for each level.
    Levels(Array2<f64>),
    Indicators(usize),
}

#[derive(Clone)]
pub struct Coding {
    linear: Linear,
    pub spline: Spline,
    /// The share of the rows that lack a value.
    pub missing: f64,
}

/// What the prior needs to know of a covariate's columns. Each vector has a value for each column of its block.
#[derive(Clone, Default)]
pub struct Shapes {
    /// Of the spline: the eigenvalues of a random curve with about one and a half derivatives.
    pub variances: Vec<f64>,
    pub steps: Vec<Step>,
    /// The coefficients that turn the linear term into the covariate's normal scores.
    pub normal_scores: Vec<f64>,
    /// For each level of a rotated factor, the coefficients that raise it alone by 1.
    pub levels: Vec<Vec<f64>>,
}

/// A unit step between two neighbouring knots.
#[derive(Clone)]
pub struct Step {
    pub coefficients: Vec<f64>,
    /// Those of its error as a ramp.
    pub ramp_error: Vec<f64>,
    pub share_below: f64,
}

impl Coding {
    /// `levels` is 0 for a number. NaN is a missing value.
    pub fn new(values: &[f64], weights: &[f64], levels: usize, scale: Scale) -> (Self, Shapes) {
        let known = || values.iter().copied().zip(weights.iter().copied()).filter(|pair| !pair.0.is_nan());
        let lacking: f64 = values.iter().zip(weights).filter(|pair| pair.0.is_nan()).map(|pair| pair.1).sum();
        let missing = lacking / weights.iter().sum::<f64>();
        let mut coding = Self { linear: Linear::Constant, spline: Spline::default(), missing };
        if levels > 0 {
            coding.linear = factor_coding(known(), levels);
            let levels = match &coding.linear {
                Linear::Levels(table) if levels > 3 => single_levels(table),
                _ => Vec::new(),
            };
            return (coding, Shapes { levels, ..Shapes::default() });
        }
        let distribution = thinned(known(), values.len() / SHAPING_ROWS).unwrap_or_else(|| Weighted::new(known()));
        let mut shares = distribution.shares();
        if shares.len() < 2 {
            return (coding, Shapes::default());
        }
        coding.linear = if scale.is_own { own_scale_coding } else { numeric_coding }(&distribution, &shares);
        if scale.spline_columns == 0 {
            return (coding, Shapes::default());
        }
        shares.iter_mut().for_each(|pair| pair.0 = coding.code(pair.0));
        let components = coding.add_spline(&shares, scale.spline_columns);
        (coding, components)
    }

    pub fn linear_width(&self) -> usize {
        match &self.linear {
            Linear::Constant => 0,
            Linear::Number { .. } | Linear::Straight { .. } => 1,
            Linear::Levels(table) => table.ncols(),
            Linear::Indicators(levels) => *levels,
        }
    }

    /// What `write_linear` and the spline take: a number's linear term, or a factor's level from 1.
    pub fn code(&self, value: f64) -> f64 {
        match self.linear {
            Linear::Number { centre, spread, mean, deviation } => {
                (asinh_score(value, centre, spread) - mean) / deviation
            }
            Linear::Straight { mean, deviation } => (value - mean) / deviation,
            _ => value,
        }
    }

    #[inline(always)]
    pub fn is_number(&self) -> bool {
        matches!(self.linear, Linear::Number { .. } | Linear::Straight { .. })
    }

    pub fn is_straight(&self) -> bool {
        matches!(self.linear, Linear::Straight { .. })
    }

    /// Whether `value` is missing, or one that the covariate can have. A factor's last level stands for the average
    /// one.
    pub fn admits(&self, value: f64) -> bool {
        let is_level = |levels: usize| (1.0..=levels as f64).contains(&value);
        value.is_nan()
            || match &self.linear {
                Linear::Levels(table) => is_level(table.nrows() + 1),
                Linear::Indicators(levels) => is_level(*levels),
                _ => value.is_finite(),
            }
    }

    #[inline(always)]
    pub fn write_linear(&self, code: f64, columns: &mut [f64]) {
        match &self.linear {
            _ if code.is_nan() => columns.fill(0.0),
            Linear::Constant => {}
            Linear::Number { .. } | Linear::Straight { .. } => columns[0] = code,
            Linear::Levels(table) if code as usize > table.nrows() => columns.fill(0.0),
            Linear::Levels(table) => columns.copy_from_slice(row_of(table, code as usize - 1)),
            Linear::Indicators(_) => {
                columns.fill(0.0);
                columns[code as usize - 1] = SQRT_2;
            }
        }
    }

    /// The Karhunen–Loève basis, over the rows, of Σ_k ε_k·max(k, 2)^(−3/2)·cos(πk·u) less its linear part. The ε_k are
    /// standard normal, and u is a knot's position. `shares` has each value with its share of the rows.
    fn add_spline(&mut self, shares: &[(f64, f64)], most_columns: usize) -> Shapes {
        let (knots, positions, ranks) = place_knots(shares);
        let count = knots.len();
        if count < 3 {
            return Shapes::default();
        }
        let products = knot_products(&knots, shares);
        let (masses, linear) = (products.sum_axis(Axis(0)), ArrayView1::from(&knots));
        let weighted_linear = products.dot(&linear);
        let mut waves = Array2::from_shape_fn((count, 2 * count), |(knot, wave)| {
            let frequency = wave as f64 + 1.0;
            (PI * frequency * positions[knot]).cos() * frequency.max(2.0).powf(-1.5)
        });
        let normal_score = |knot: usize| -erfc_inv(2.0 * ranks[knot].clamp(0.02, 0.98));
        if self.is_straight() {
            // A long tail's effect is often straight in its logarithm, which cosines, being level at the ends, lack.
            waves.push_column(Array1::from_shape_fn(count, normal_score).view()).expect("a row for each knot");
        }
        for mut wave in waves.columns_mut() {
            let (mean, slope) = (wave.dot(&masses), wave.dot(&weighted_linear) / linear.dot(&weighted_linear));
            wave -= &(&linear * slope + mean);
        }
        let (variances, vectors) = eigen(waves.t().dot(&products).dot(&waves).view());
        let kept = variances.iter().take_while(|&&value| value > NEGLIGIBLE * variances[0]).count();
        let width = kept.min(most_columns).min(count - 2);
        let variances = variances.slice(s![..width]);
        let spline = waves.dot(&vectors.slice(s![.., ..width])) / variances.sqrt();

        let projection = spline.t().dot(&products);
        let project = |height: &dyn Fn(usize) -> f64| projection.dot(&Array1::from_shape_fn(count, height)).to_vec();
        let step = |after: usize| {
            // Knots show a step as a ramp. Its mean squared error, over the rows between them, is the mean product of
            // their hat functions. A shift of both knots with that mean square carries it into the bands.
            let near = products.slice(s![after..after + 2, after..after + 2]).sum();
            let variance = products[[after, after + 1]] / near.max(f64::MIN_POSITIVE);
            let ramp_error = |knot: usize| if knot == after || knot == after + 1 { variance.sqrt() } else { 0.0 };
            let (coefficients, ramp_error) = (project(&|knot| f64::from(knot > after)), project(&ramp_error));
            Step { coefficients, ramp_error, share_below: masses.slice(s![..=after]).sum().min(1.0) }
        };
        let normal_scores = project(&|knot| -erfc_inv(2.0 * ranks[knot].clamp(0.02, 0.98)));
        let steps = (0..count - 1).map(step).collect();
        self.spline = Spline::new(&knots, spline.view()).expect("there are at most `MAX_KNOTS`");
        Shapes { variances: variances.to_vec(), steps, normal_scores, levels: Vec::new() }
    }

    /// Keeps the spline's first `most` columns, here and in its `shapes`.
    pub fn narrow_spline(&mut self, shapes: &mut Shapes, most: usize) {
        let heights = self.spline.heights.slice(s![.., ..most.min(self.spline.width())]);
        self.spline = Spline::new(&self.spline.knots, heights).expect("it had more");
        let steps = shapes.steps.iter_mut().flat_map(|step| [&mut step.coefficients, &mut step.ramp_error]);
        steps.chain([&mut shapes.variances, &mut shapes.normal_scores]).for_each(|own| own.truncate(most));
    }

    pub fn store(&self) -> StoredCoding<'static> {
        let (kind, scaling, table, levels) = match &self.linear {
            Linear::Constant => (CodingKind::Constant, None, None, None),
            &Linear::Number { centre, spread, mean, deviation } => {
                (CodingKind::Number, Some(vec![centre, spread, mean, deviation].into()), None, None)
            }
            &Linear::Straight { mean, deviation } => {
                (CodingKind::Straight, Some(vec![mean, deviation].into()), None, None)
            }
            Linear::Levels(table) => (CodingKind::Levels, None, Some(table.clone().into()), None),
            &Linear::Indicators(levels) => (CodingKind::Indicators, None, None, Some(levels)),
        };
        let (knots, spline) = (self.spline.knots.clone().into(), self.spline.heights.clone().into());
        StoredCoding { missing: self.missing, knots, spline, kind, scaling, table, levels }
    }

    pub fn load(stored: &StoredCoding) -> Result<Self> {
        let linear = match (&stored.kind, stored.scaling.as_deref(), &stored.table, stored.levels) {
            (CodingKind::Constant, ..) => Linear::Constant,
            (CodingKind::Number, Some(&[centre, spread, mean, deviation]), ..) => {
                Linear::Number { centre, spread, mean, deviation }
            }
            (CodingKind::Straight, Some(&[mean, deviation]), ..) => Linear::Straight { mean, deviation },
            (CodingKind::Levels, _, Some(table), _) => Linear::Levels(table.view().as_standard_layout().into_owned()),
            (CodingKind::Indicators, .., Some(levels)) => Linear::Indicators(levels),
            _ => return Err(Error::Invalid("each covariate has its coding")),
        };
        Ok(Self { linear, spline: Spline::new(&stored.knots, stored.spline.view())?, missing: stored.missing })
    }
}

#[inline(always)]
fn row_of(table: &Array2<f64>, row: usize) -> &[f64] {
    &table.as_slice().expect("tables are stored by row")[row * table.ncols()..][..table.ncols()]
}

/// Every `stride`th of the values with their weights, and both extremes. `None` if that is all of them, or if many are
/// equal, as it could then lack a rare one.
fn thinned(pairs: impl Iterator<Item = (f64, f64)> + Clone, stride: usize) -> Option<Weighted> {
    let pairs = (stride > 1).then_some(pairs.filter(|pair| pair.1 > 0.0))?;
    let by_value = |left: &(f64, f64), right: &(f64, f64)| left.0.total_cmp(&right.0);
    let extremes = [pairs.clone().min_by(by_value)?, pairs.clone().max_by(by_value)?];
    let kept =
        Weighted::new(pairs.step_by(stride).map(|(value, weight)| (value, weight * stride as f64)).chain(extremes));
    (kept.shares().len() > SHAPING_ROWS / 2).then_some(kept)
}

fn asinh_score(value: f64, centre: f64, spread: f64) -> f64 {
    // The library's asinh takes three times as long, for digits near 0 that are not needed.
    let score = ((value - centre) / spread).clamp(-1e100, 1e100);
    (score.abs() + (score * score + 1.0).sqrt()).ln().copysign(score)
}

/// The knot before `code`, and how far `code` is on the way to the next.
fn locate(knots: &[f64], code: f64) -> (usize, f64) {
    let knot = knots[1..knots.len() - 1].iter().filter(|&&knot| knot <= code).count();
    (knot, ((code - knots[knot]) / (knots[knot + 1] - knots[knot])).clamp(0.0, 1.0))
}

fn numeric_coding(distribution: &Weighted, shares: &[(f64, f64)]) -> Linear {
    let [lower, centre, upper] = [0.25, 0.5, 0.75].map(|share| distribution.quantile(share));
    let spread = 1.4 * ((upper - lower) / 1.349).max(distribution.standard_deviation() / 4.0);
    let values: Vec<f64> = shares.iter().map(|pair| asinh_score(pair.0, centre, spread)).collect();
    let average = |of: &dyn Fn(f64) -> f64| values.iter().zip(shares).map(|(&value, pair)| of(value) * pair.1).sum();
    let mean: f64 = average(&|value| value);
    let deviation = match values[..] {
        // Two values are 2 apart however rare one is, as two levels are.
        [low, high] => (high - low) / 2.0,
        _ => average(&|value| (value - mean).powi(2)).sqrt(),
    };
    Linear::Number { centre, spread, mean, deviation }
}

fn own_scale_coding(distribution: &Weighted, shares: &[(f64, f64)]) -> Linear {
    let deviation = if shares.len() == 2 { distribution.range() / 2.0 } else { distribution.standard_deviation() };
    Linear::Straight { mean: shares.iter().map(|(value, share)| value * share).sum(), deviation }
}

/// Centred indicators times √2, rotated to their principal components.
fn factor_coding(known: impl Iterator<Item = (f64, f64)>, levels: usize) -> Linear {
    let mut shares = Array1::<f64>::zeros(levels);
    known.for_each(|(level, weight)| shares[level as usize - 1] += weight);
    if shares.iter().filter(|&&share| share > 0.0).count() < 2 {
        return Linear::Constant;
    }
    if levels > MAX_ROTATED_LEVELS {
        return Linear::Indicators(levels);
    }
    shares /= shares.sum();
    let centred = Array2::eye(levels) - &shares;
    let (_, vectors) = eigen((&centred * &shares.view().insert_axis(Axis(1))).view());
    Linear::Levels((centred.dot(&vectors.slice(s![.., ..levels - 1])) * SQRT_2).as_standard_layout().into_owned())
}

/// For each level, the coefficients θ for which `table`·θ is 1 higher there than at the others.
fn single_levels(table: &Array2<f64>) -> Vec<Vec<f64>> {
    let centred = table - &table.mean_axis(Axis(0)).expect("there are levels");
    let inverse = Cholesky::new(centred.t().dot(&centred).view(), NEGLIGIBLE).inverse();
    centred.dot(&inverse).rows().into_iter().map(|row| row.to_vec()).collect()
}

/// Knots at equal steps of a position that is half rank and half value; with their positions and ranks. A knot may lie
/// between two values, so that it moves little with one row, and is the same whichever way the covariate is counted.
fn place_knots(shares: &[(f64, f64)]) -> (Vec<f64>, Vec<f64>, Vec<f64>) {
    let (first, last) = (shares[0].0, shares[shares.len() - 1].0);
    let position = |value: f64, rank: f64| rank.midpoint((value - first) / (last - first));
    let (mut knots, mut passed, mut step) = (Vec::<(f64, f64)>::new(), 0.0, 0);
    for (place, &(value, share)) in shares.iter().enumerate() {
        let is_wanted = shares.len() <= MAX_KNOTS || value == first || value == last;
        let mut add = |knot: f64, rank: f64| {
            if knots.last().is_none_or(|own| knot > own.0 + 1e-9) {
                knots.push((knot, rank));
            }
        };
        let target = |step: usize| step as f64 / (MAX_KNOTS - 1) as f64;
        while shares.len() > MAX_KNOTS && step < MAX_KNOTS - 1 && target(step) <= position(value, passed + share) {
            let between = first + (2.0 * target(step) - passed) * (last - first);
            match place.checked_sub(1).map(|before| shares[before]).filter(|_| between < value) {
                Some((before, its_share)) => {
                    let way = ((between - before) / (value - before)).max(0.0);
                    add(between.max(before), passed - (1.0 - way) * its_share / 2.0 + way * share / 2.0);
                }
                None => add(value, passed + share / 2.0),
            }
            step += 1;
        }
        if is_wanted {
            add(value, passed + share / 2.0);
        }
        passed += share;
    }
    let positions = knots.iter().map(|&(knot, rank)| position(knot, rank)).collect();
    let (knots, ranks) = knots.into_iter().unzip();
    (knots, positions, ranks)
}

/// The Gram matrix of the knots' hat functions, over the rows.
fn knot_products(knots: &[f64], shares: &[(f64, f64)]) -> Array2<f64> {
    let mut products = Array2::zeros((knots.len(), knots.len()));
    for &(value, weight) in shares {
        let (knot, share) = locate(knots, value);
        let heights = [1.0 - share, share];
        for (row, column) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            products[[knot + row, knot + column]] += weight * heights[row] * heights[column];
        }
    }
    products
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_linear_term_and_its_spline_are_orthonormal_over_skewed_rows() {
        let values: Vec<f64> = (0..300).map(|row| (f64::from(row.max(60)) / 40.0).exp()).collect();
        let (coding, _) = Coding::new(&values, &[1.0; 300], 0, Scale::COMPRESSED);
        let mut columns = Array2::<f64>::ones((300, 2 + coding.spline.width()));
        for (mut row, &value) in columns.rows_mut().into_iter().zip(&values) {
            let row = row.as_slice_mut().unwrap();
            coding.write_linear(coding.code(value), &mut row[1..2]);
            coding.spline.write(coding.code(value), &mut row[2..]);
        }
        let gaps = columns.t().dot(&columns) / 300.0 - Array2::<f64>::eye(columns.ncols());
        assert!(coding.spline.width() > 10 && gaps.iter().all(|gap| gap.abs() < 1e-8));
    }

    #[test]
    fn many_values_are_thinned_within_their_whole_range_unless_most_are_equal() {
        let coding = |values: &[f64]| Coding::new(values, &vec![1.0; values.len()], 0, Scale::COMPRESSED).0;
        let mut values: Vec<f64> = (0..20_000).map(|row| (f64::from(row) * 0.618_034).fract()).collect();
        values[7] = 3.0;
        let spread = coding(&values);
        let mean_square = values.iter().map(|&value| spread.code(value).powi(2)).sum::<f64>() / 20_000.0;
        assert!((mean_square - 1.0).abs() < 0.01 && spread.spline.knots.last() == Some(&spread.code(3.0)));
        let mut rare = vec![0.0; 20_000];
        (rare[3], rare[7]) = (1.0, 2.0);
        assert_eq!(coding(&rare).spline.knots.len(), 3);
    }

    #[test]
    fn any_two_levels_are_two_apart_and_a_missing_one_is_at_the_mean() {
        let (coding, _) = Coding::new(&[1.0, 2.0, 3.0, f64::NAN], &[5.0, 1.0, 2.0, 2.0], 3, Scale::COMPRESSED);
        let [first, second, third, missing] = [1.0, 2.0, 3.0, f64::NAN].map(|level| {
            let mut columns = [9.0; 2];
            coding.write_linear(level, &mut columns);
            Array1::from(columns.to_vec())
        });
        assert!(((&first - &third).pow2().sum() - 4.0).abs() < 1e-12);
        assert!((first * 5.0 + second + third * 2.0 - missing).pow2().sum() < 1e-24);
        assert_eq!(coding.missing, 0.2);
    }
}
