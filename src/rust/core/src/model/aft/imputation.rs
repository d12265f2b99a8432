//! Slopes from what each row is expected to be under Turnbull's estimate of the residuals (Yu, sections 5.4.1 to
//! 5.4.3).
//!
//! They are Zhang and Li's (1996) M-estimator, and for intervals those of Buckley and James, and of Miller.

use super::regression::{crossing, log_middle, time_ratio, LeastSquares, Regression, Slopes};
use crate::control::Control;
use crate::curve::risk_table::Mass;
use crate::error::Result;
use crate::model::interval::pooled::Turnbull;
use crate::numeric::linalg::combine;
use ndarray::{Array1, ArrayView1};

/// The residuals' density is smoothed on a grid of so many points, over so many bandwidths either way.
const GRID: usize = 256;
const REACH: f64 = 6.0;

/// The law of the residuals at some slopes.
struct ResidualDistribution {
    estimate: Turnbull,
    /// The residual at which each mass is put.
    values: Vec<f64>,
    place: Vec<u32>,
    predictor: Array1<f64>,
}

impl ResidualDistribution {
    fn new(regression: &Regression, slopes: &Array1<f64>, control: &Control) -> Result<Self> {
        let predictor = combine(regression.design.view(), slopes.view());
        let factors: Vec<f64> = predictor.iter().map(|&predictor| time_ratio(-predictor)).collect();
        let (sample, place) = regression.sample.rescaled(&factors, control)?;
        let estimate = Turnbull::of_sample(&sample, regression.is_interval, control)?;
        let values = estimate.masses.iter().map(|&Mass { left, right, .. }| log_middle(left, right)).collect();
        Ok(Self { estimate, values, place, predictor })
    }

    fn expected(&self, values: &[f64]) -> Array1<f64> {
        let expected = self.estimate.expected(values);
        self.place.iter().map(|&place| expected[place as usize]).collect()
    }

    fn mean(&self, values: impl Iterator<Item = f64>) -> f64 {
        self.estimate.masses.iter().zip(values).map(|(mass, value)| mass.probability * value).sum()
    }

    /// −f′/f at each mass, for the density f that a normal kernel gives.
    fn scores(&self, events: f64) -> Vec<f64> {
        let centre = self.mean(self.values.iter().copied());
        let spread = self.mean(self.values.iter().map(|value| (value - centre).powi(2))).sqrt().max(1e-6);
        let (bandwidth, first) = (spread * events.max(2.0).powf(-0.2), self.values[0]);
        let range = self.values.iter().fold(first, |most, &value| most.max(value)) - first;
        let spacing = range.max(bandwidth) / (GRID - 2) as f64;
        let cell = |value: f64| {
            let position = ((value - first) / spacing).max(0.0);
            (position as usize, position.fract())
        };
        let mut binned = [0.0; GRID];
        for (mass, &value) in self.estimate.masses.iter().zip(&self.values) {
            let (cell, share) = cell(value);
            binned[cell] += mass.probability * (1.0 - share);
            binned[cell + 1] += mass.probability * share;
        }
        let reach = ((REACH * bandwidth / spacing) as usize).clamp(1, GRID);
        let kernel: Vec<f64> =
            (0..=reach).map(|gap| (-(gap as f64 * spacing / bandwidth).powi(2) / 2.0).exp()).collect();
        let score = |own: usize| {
            let (mut density, mut slope) = (f64::MIN_POSITIVE, 0.0);
            for other in own.saturating_sub(reach)..GRID.min(own + reach + 1) {
                let term = binned[other] * kernel[own.abs_diff(other)];
                (density, slope) = (density + term, slope + term * (own as f64 - other as f64));
            }
            slope * spacing / bandwidth / bandwidth / density
        };
        let scores: Vec<f64> = (0..GRID).map(score).collect();
        let between = |(cell, share): (usize, f64)| scores[cell] * (1.0 - share) + scores[cell + 1] * share;
        self.values.iter().map(|&value| between(cell(value))).collect()
    }
}

fn solve_equation(
    start: Array1<f64>,
    tolerance: f64,
    next: impl Fn(&Array1<f64>) -> Result<Array1<f64>>,
) -> Result<Slopes> {
    let found = crossing(start.clone(), tolerance, next)?;
    Ok(Slopes { converged: found.is_some(), values: found.unwrap_or(start) })
}

fn least_squares(regression: &Regression, control: &Control) -> Result<LeastSquares> {
    LeastSquares::new(regression.design.view(), ArrayView1::from(&regression.sample.frequency[..]), control)
}

/// These equations are rough, and so a thousandth of a standard error is as near as it is worth going.
fn rough(regression: &Regression, tolerance: f64) -> f64 {
    tolerance.max(1e-3 * regression.std_error)
}

pub(super) fn buckley_james(regression: &Regression, tolerance: f64, control: &Control) -> Result<Slopes> {
    let least_squares = least_squares(regression, control)?;
    solve_equation(regression.start.clone(), rough(regression, tolerance), |slopes| {
        let distribution = ResidualDistribution::new(regression, slopes, control)?;
        Ok(slopes + &least_squares.slopes(distribution.expected(&distribution.values).view()))
    })
}

/// Each mass is shared among the rows that have a right end, as each is expected to hold it.
pub(super) fn miller(regression: &Regression, tolerance: f64, control: &Control) -> Result<Slopes> {
    let sample = regression.sample;
    solve_equation(regression.start.clone(), rough(regression, tolerance), |slopes| {
        let distribution = ResidualDistribution::new(regression, slopes, control)?;
        let shares: Vec<f64> =
            distribution.estimate.seen.iter().map(|&seen| if seen > 1e-12 { seen.recip() } else { 0.0 }).collect();
        let moments: Vec<f64> = shares.iter().zip(&distribution.values).map(|(share, value)| share * value).collect();
        let shares = distribution.expected(&shares).mapv(|share| share.max(f64::MIN_POSITIVE));
        let weights = &shares * &ArrayView1::from(&sample.status[..]) * ArrayView1::from(&sample.frequency[..]);
        let imputed = distribution.expected(&moments) / shares + &distribution.predictor;
        Ok(LeastSquares::new(regression.design.view(), weights.view(), control)?.slopes(imputed.view()))
    })
}

/// The root of the estimated score that is reached from a consistent `start`.
pub(super) fn m_estimator(regression: &Regression, start: Slopes, tolerance: f64, control: &Control) -> Result<Slopes> {
    let (least_squares, events) =
        (least_squares(regression, control)?, (regression.residual_sd / regression.std_error).powi(2));
    solve_equation(start.values, rough(regression, tolerance), |slopes| {
        let distribution = ResidualDistribution::new(regression, slopes, control)?;
        let scores = distribution.scores(events);
        let information =
            distribution.mean(scores.iter().map(|score| score * score)).max(0.25 / regression.residual_sd.powi(2));
        Ok(slopes + &(least_squares.slopes(distribution.expected(&scores).view()) / information))
    })
}
