//! The posterior of a smooth baseline: a Weibull law, which may bend.
//!
//! ln(t·h(t)) is a line in ln t plus a curve whose second derivative is an Ornstein–Uhlenbeck process. Time u is
//! measured in units of the Weibull law's ln H, from the end of the data. The evidence chooses among the process's
//! sizes, of which one is 0.

use super::broken_line::BrokenLine;
use super::exposure::{Exposure, BINS};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::newton::{maximise, Expansion, Penalty, Problem, StepControl};
use crate::numeric::random::Generator;
use ndarray::{array, concatenate, s, Array1, Array2, ArrayView2, Axis};
use rand::Rng;
use rand_distr::StandardNormal;
use std::sync::Arc;

/// The second derivative has the standard deviation `size`·exp(`growth`·u), and `lean` times that as its mean.
struct Curvature {
    size: f64,
    growth: f64,
    lean: f64,
    /// The estimate leans on the Weibull law. An interval must hold where that is wrong, and so does not.
    for_estimate: f64,
    for_interval: f64,
}

const CURVATURES: [Curvature; 7] = [
    Curvature { size: 0.0, growth: 0.0, lean: 0.0, for_estimate: 0.88, for_interval: 0.05 },
    // As a log-normal law's.
    Curvature { size: 0.15, growth: 0.0, lean: 0.0, for_estimate: 0.07, for_interval: 0.13 },
    Curvature { size: 0.5, growth: 0.5, lean: 0.0, for_estimate: 0.027, for_interval: 0.13 },
    // Wear sets in.
    Curvature { size: 1.5, growth: 1.0, lean: 1.0, for_estimate: 0.008, for_interval: 0.2 },
    Curvature { size: 5.0, growth: 1.0, lean: 0.7, for_estimate: 0.003, for_interval: 0.17 },
    // The failures come to an end.
    Curvature { size: 2.5, growth: 1.0, lean: -1.5, for_estimate: 0.008, for_interval: 0.16 },
    Curvature { size: 8.0, growth: 1.0, lean: -1.5, for_estimate: 0.004, for_interval: 0.16 },
];
/// The span of u over which the process forgets, and the u at which its size stops growing.
const MEMORY: f64 = 2.0;
const LAST_GROWTH: f64 = 0.7;
/// For intervals, the evidence is raised to this power.
const TEMPERING: f64 = 0.7;
/// The knots beyond the data, and the u of the last.
const FURTHER: (usize, f64) = (14, 4.0);
/// Beyond the data, the slope stays under the Weibull shape plus this, unless it is steeper already.
const STEEPENING: f64 = 3.0;

/// The log intensities at the knots are normal, with the covariance `root`·`root`ᵀ.
struct Component {
    values: Array1<f64>,
    root: Array2<f64>,
    coefficients: Array1<f64>,
    log_evidence: f64,
}

pub struct Baseline {
    knots: Arc<[f64]>,
    shape: f64,
    components: Vec<Component>,
}

/// The log intensities are `offsets` + `design`·θ.
struct Regression<'a> {
    exposure: &'a Exposure,
    design: ArrayView2<'a, f64>,
    offsets: &'a Array1<f64>,
    penalty: Penalty,
    control: &'a Control,
}

impl Problem for Regression<'_> {
    const SINGULAR: f64 = 1e-14;
    const MAX_ITERATIONS: usize = 100;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
        self.control.check()?;
        let design = self.design.slice(s![..BINS, ..]);
        let own = self.exposure.expand(&(design.dot(coefficients) + self.offsets.slice(s![..BINS])));
        let information = product(design.t(), product(own.information.view(), design).view());
        Ok(Expansion { score: design.t().dot(&own.score), information, ..own })
    }

    fn judge(&self, step: &Array1<f64>, gain: f64) -> StepControl {
        let failing = self.exposure.spread_failures.iter().map(|&count| f64::from(count > 0.0));
        let largest =
            self.design.dot(step).iter().zip(failing).fold(0.0_f64, |most, (own, counts)| most.max(own.abs() * counts));
        StepControl { length: (4.0 / largest).min(1.0), is_last: gain < 1e-7 }
    }

    fn penalty(&self) -> Option<&Penalty> {
        Some(&self.penalty)
    }
}

impl Component {
    /// The first two coefficients are the level and the shape less 1. The shape's prior is wide beside what the
    /// failures tell of it, unless they are two or three.
    fn new(
        exposure: &Exposure,
        design: &Array2<f64>,
        offsets: &Array1<f64>,
        start: Array1<f64>,
        control: &Control,
    ) -> Result<Self> {
        let mut precisions = Array1::ones(design.ncols());
        (precisions[0], precisions[1]) = (1e-8, (exposure.failures / 2.0).max(1.0).powi(-2));
        let mut problem =
            Regression { exposure, design: design.view(), offsets, penalty: Penalty::ridge(precisions), control };
        let found = maximise(&mut problem, start)?;
        let factor = Cholesky::new(problem.penalty.added_to(&found.expansion.information).view(), Regression::SINGULAR);
        let penalty = found.coefficients.pow2().dot(&problem.penalty.precisions);
        Ok(Self {
            values: offsets + design.dot(&found.coefficients),
            root: product(design.view(), factor.whitening().t()),
            log_evidence: found.expansion.log_likelihood - (penalty + factor.log_determinant()) / 2.0,
            coefficients: found.coefficients,
        })
    }
}

impl Baseline {
    pub fn new(exposure: &Exposure, control: &Control) -> Result<Self> {
        let line = |knots: &[f64]| {
            Array2::from_shape_fn((knots.len(), 2), |(knot, power)| (knots[knot] - exposure.middle).powi(power as i32))
        };
        let own = line(&exposure.centres);
        let offsets = own.column(1).to_owned();
        let level = (exposure.failures / exposure.expected(&offsets.exp())).ln();
        let weibull = Component::new(exposure, &own, &offsets, array![level, 0.0], control)?.coefficients;
        let shape = (1.0 + weibull[1]).clamp(0.5, 50.0);

        let further =
            (1..=FURTHER.0).map(|knot| exposure.end + FURTHER.1 / shape * (knot as f64 / FURTHER.0 as f64).powf(1.5));
        let knots: Arc<[f64]> = exposure.centres.iter().copied().chain(further).collect();
        let (line, times) = (line(&knots), Array1::from_iter(knots.iter().map(|knot| shape * (knot - exposure.end))));
        let component = |number: usize| {
            let Curvature { size, growth, lean, .. } = CURVATURES[number];
            if size == 0.0 {
                return Component::new(exposure, &line, &line.column(1).to_owned(), weibull.clone(), control);
            }
            let (bends, mean) = bends(&times, growth, &line, &exposure.spread_failures);
            let design = concatenate![Axis(1), line, size * bends];
            let start = concatenate![Axis(0), weibull, -lean * steady_innovations(&times)];
            Component::new(exposure, &design, &(size * lean * mean + line.column(1)), start, control)
        };
        Ok(Self { components: control.map_unplanned(CURVATURES.len(), component)?, knots, shape })
    }

    fn shares(&self, prior: impl Fn(&Curvature) -> f64, power: f64) -> Array1<f64> {
        let best = self.components.iter().fold(f64::MIN, |best, own| best.max(own.log_evidence));
        let weight = |(own, curvature): (&Component, _)| prior(curvature) * (power * (own.log_evidence - best)).exp();
        let weights = Array1::from_iter(self.components.iter().zip(&CURVATURES).map(weight));
        &weights / weights.sum()
    }

    /// The posterior mean of the log intensity.
    pub fn estimate(&self) -> BrokenLine {
        let mut values = Array1::zeros(self.knots.len());
        for (own, share) in self.components.iter().zip(self.shares(|own| own.for_estimate, 1.0)) {
            values.scaled_add(share, &own.values);
        }
        self.tamed(values)
    }

    pub fn draw(&self, random: &mut Generator) -> BrokenLine {
        let mut left: f64 = random.random();
        let chosen = self.shares(|own| own.for_interval, TEMPERING).iter().position(|share| {
            left -= share;
            left < 0.0
        });
        let Component { values, root, .. } = &self.components[chosen.unwrap_or(0)];
        self.tamed(values + root.dot(&Array1::from_shape_simple_fn(root.ncols(), || random.sample(StandardNormal))))
    }

    fn tamed(&self, values: Array1<f64>) -> BrokenLine {
        let (knots, mut tamed) = (&self.knots, values.to_vec());
        let slope = |knot: usize| (values[knot] - values[knot - 1]) / (knots[knot] - knots[knot - 1]);
        let steepest = slope(BINS - 1).max(self.shape + STEEPENING);
        for knot in BINS..knots.len() {
            tamed[knot] = tamed[knot - 1] + slope(knot).min(steepest) * (knots[knot] - knots[knot - 1]);
        }
        BrokenLine::of_baseline(knots, tamed)
    }
}

/// How much of the process at each of `times` is left from the time before.
fn persistence(times: &Array1<f64>, knot: usize) -> f64 {
    knot.checked_sub(1).map_or(0.0, |last| ((times[last] - times[knot]) / MEMORY).exp())
}

/// The innovations under which the process stays at 1.
fn steady_innovations(times: &Array1<f64>) -> Array1<f64> {
    Array1::from_shape_fn(times.len(), |knot| persistence(times, knot))
        .mapv(|kept| ((1.0 - kept) / (1.0 + kept)).sqrt())
}

/// The curve that each standard normal innovation of the process makes, less its straight `line` among the `failures`;
/// and the curve of a process that stays at 1.
fn bends(times: &Array1<f64>, growth: f64, line: &Array2<f64>, failures: &Array1<f64>) -> (Array2<f64>, Array1<f64>) {
    let size = times.len();
    let (mut curves, mut process, mut slopes) = (Array2::zeros((size, size)), Array1::zeros(size), Array1::zeros(size));
    for knot in 0..size - 1 {
        let (kept, step) = (persistence(times, knot), times[knot + 1] - times[knot]);
        process *= kept;
        process[knot] = (1.0 - kept * kept).sqrt();
        slopes.scaled_add(step * (growth * times[knot].min(LAST_GROWTH)).exp(), &process);
        let next = &curves.row(knot) + step * &slopes;
        curves.row_mut(knot + 1).assign(&next);
    }
    let weighted = &line.slice(s![..BINS, ..]) * &(failures + 1e-3).insert_axis(Axis(1));
    let inverse = Cholesky::new(weighted.t().dot(&line.slice(s![..BINS, ..])).view(), 1e-14).inverse();
    let curves = &curves - line.dot(&inverse.dot(&weighted.t().dot(&curves.slice(s![..BINS, ..]))));
    let steady = curves.dot(&steady_innovations(times));
    (curves, steady)
}
