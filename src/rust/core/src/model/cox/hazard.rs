//! A fitted hazard: its value for one unit, and its error.
//!
//! The error of H(t | x) is the baseline's own, plus that of the coefficients times the gradient of H, as in Tsiatis
//! (1981). For shrunk blocks the covariance is that of the posterior.

use super::baseline::{Baseline, PIECES};
use super::clock::{Clock, MOST_BINS};
use super::design::Design;
use crate::control::Control;
use crate::curve::errors::Jumps;
use crate::data::points::Point;
use crate::error::{require, Error, Result};
use crate::model::Period;
use crate::numeric::linalg::{add_scaled, product, Cholesky};
use crate::numeric::random::Generator;
use crate::record::Record;
use ndarray::{concatenate, s, Array1, Array2, ArrayView1, ArrayView2, Axis};
use rand::Rng;
use rand_distr::{Gamma, StandardNormal};
use std::ops::Range;
use std::sync::OnceLock;

const SINGULAR: f64 = 1e-13;

pub struct Hazard<'a> {
    pub design: Design,
    pub clock: Clock,
    pub baseline: Baseline<'a>,
    pub coefficients: Vec<f64>,
    /// Of the penalised information, where variances are robust.
    inverse: Option<ArrayView2<'a, f64>>,
    covariance: ArrayView2<'a, f64>,
    mean_offset: f64,
    noise: OnceLock<Noise>,
}

/// How things move with independent standard normal errors: a row for each thing, and a column for each error.
struct Noise {
    coefficients: Array2<f64>,
    /// The predictor at each run's mean.
    means: Array2<f64>,
}

/// A point as the hazard sees it.
pub struct Unit {
    pub stratum: usize,
    pub columns: Vec<f64>,
    /// The hazard ratio in each bin.
    pub risks: [f64; MOST_BINS],
}

impl<'a> Hazard<'a> {
    pub fn read(record: &'a Record) -> Result<Self> {
        let (design, clock) = (Design::read(record)?, Clock::read(record.record("clock")?)?);
        let baseline = Baseline::read(record.record("baseline")?, &clock)?;
        let (coefficients, covariance) = (record.numbers("coefficients")?.to_vec(), record.matrix("covariance")?);
        let widths = [coefficients.len(), covariance.nrows(), covariance.ncols(), baseline.means.ncols()];
        require(widths == [design.width(); 4], "each column has a coefficient")?;
        require(coefficients.iter().all(|value| value.is_finite()), "the coefficients are finite")?;
        let mean_offset = record.number("mean_offset")?;
        let inverse = record.optional("inverse", Record::matrix)?;
        Ok(Self { design, clock, baseline, coefficients, inverse, covariance, mean_offset, noise: OnceLock::new() })
    }

    /// A point's `design` has its flexible covariates, its ordinary columns, its offset and its stratum from 1.
    pub fn point_width(&self) -> usize {
        self.design.codings.flexible.len() + self.design.codings.centres.len() + 2
    }

    pub fn admits(&self, point: ArrayView1<f64>) -> bool {
        let flexible = &self.design.codings.flexible;
        flexible.iter().zip(point).all(|(coding, &value)| coding.admits(value))
            && point.iter().skip(flexible.len()).all(|value| value.is_finite())
            && (1.0..=self.baseline.strata() as f64).contains(&point[point.len() - 1])
    }

    pub fn unit(&self, point: Point) -> Unit {
        let (values, flexible) = (point.design, &self.design.codings.flexible);
        let mut columns = vec![0.0; self.design.width()];
        let code = |covariate: usize| flexible[covariate].code(values[covariate]);
        self.design.write_row(code, |column| values[flexible.len() + column], &mut columns);
        let mut predictors = self.design.predictors(&columns, &self.coefficients);
        predictors[0] += values[values.len() - 2] - self.mean_offset;
        let risk = |bin: usize| if bin < self.clock.bins() { self.clock.log_risk(&predictors, bin).exp() } else { 0.0 };
        Unit { stratum: values[values.len() - 1] as usize - 1, columns, risks: std::array::from_fn(risk) }
    }

    #[inline]
    pub fn over(&self, unit: &Unit, events: &Range<usize>) -> f64 {
        self.baseline.hazard(unit.stratum, &unit.risks, events)
    }

    fn noise(&self) -> &Noise {
        self.noise.get_or_init(|| {
            let coefficients = Cholesky::new(self.covariance, SINGULAR).lower();
            // The transpose of a product that is stored by column is stored by row.
            let means = product(coefficients.t(), self.baseline.means.t()).reversed_axes();
            let Some(shared) = self.baseline.shared else { return Noise { coefficients, means } };
            Noise {
                coefficients: concatenate![Axis(1), coefficients, Array2::zeros((self.design.width(), shared.ncols()))],
                means: concatenate![Axis(1), means, shared].as_standard_layout().into_owned(),
            }
        })
    }

    /// How the predictor of these columns moves in each bin, as rows.
    fn noise_by_bin(&self, columns: &[f64]) -> Array2<f64> {
        product(self.noise().coefficients.t(), self.by_bin(columns).t()).reversed_axes()
    }

    /// The columns times each bin's shapes, as rows.
    fn by_bin(&self, columns: &[f64]) -> Array2<f64> {
        let mut rows = Vec::with_capacity(self.clock.bins() * columns.len());
        for (bin, shapes) in self.clock.shapes.iter().enumerate() {
            rows.extend(columns);
            self.design.apply_shapes(shapes, &mut rows[bin * columns.len()..]);
        }
        Array2::from_shape_vec((self.clock.bins(), columns.len()), rows).expect("a row for each bin")
    }

    /// How a cluster's score moves the independent errors.
    pub fn score_to_noise(&self) -> Result<Array2<f64>> {
        let inverse =
            self.inverse.filter(|inverse| inverse.dim() == self.covariance.dim()).ok_or(Error::Field("inverse"))?;
        Ok(product(inverse, Cholesky::new(self.covariance, SINGULAR).whitening().t()))
    }

    /// `gradients`, which are rows, as moves with the independent errors.
    pub fn to_noise(&self, gradients: ArrayView2<f64>) -> Array2<f64> {
        product(gradients, self.noise().coefficients.view())
    }

    /// The errors of a unit's hazard over each of `pieces`, which are consecutive event times.
    pub fn errors(&self, unit: &Unit, pieces: &[Range<usize>], control: &Control) -> Result<Jumps> {
        let (own, means, width) = (self.noise_by_bin(&unit.columns), &self.noise().means, self.noise().means.ncols());
        let (mut jumps, mut last_run) = (Jumps { width, ..Jumps::default() }, None);
        for (step, piece) in pieces.iter().enumerate() {
            control.check_at(64 * step)?;
            let (mut variance, mut length, mut is_new) = (0.0, 0.0, false);
            for (run, events) in self.baseline.by_run(piece.clone()).take(piece.len()) {
                let (bin, hazard, is_whole) =
                    (self.baseline.segments.bin(events.start), self.over(unit, &events), events == *piece);
                variance += unit.risks[bin].powi(2) * self.baseline.variances[events].iter().sum::<f64>();
                // The steps of one run share a direction. A step that spans several has its own.
                length = if is_whole { hazard } else { 1.0 };
                if is_whole && last_run == Some(run) {
                    continue;
                }
                if !std::mem::replace(&mut is_new, true) {
                    jumps.directions.resize(jumps.directions.len() + width, 0.0);
                }
                let (first, factor) = (jumps.directions.len() - width, if is_whole { 1.0 } else { hazard });
                add_scaled(&mut jumps.directions[first..], factor, own.row(bin).to_slice().unwrap_or_default());
                add_scaled(&mut jumps.directions[first..], -factor, means.row(run).to_slice().unwrap_or_default());
                last_run = is_whole.then_some(run);
            }
            jumps.variances.push(variance);
            jumps.moves.push(((jumps.directions.len() / width.max(1)).saturating_sub(1), length));
        }
        Ok(jumps)
    }

    /// The log hazard ratio of `unit` to `reference`, without offsets, with its variance: on average, and in each bin.
    pub fn contrast(&self, unit: &Unit, reference: &Unit) -> Vec<(f64, f64)> {
        let mut gaps = unit.columns.clone();
        add_scaled(&mut gaps, -1.0, &reference.columns);
        let mut average = Array1::from(gaps.clone());
        average.slice_mut(s![self.design.by_shape[0].end..]).fill(0.0);
        let by_bin = self.by_bin(&gaps);
        let summarise = |gaps: ArrayView1<f64>| {
            (gaps.dot(&ArrayView1::from(&self.coefficients)), gaps.dot(&self.covariance.dot(&gaps)).max(0.0))
        };
        [average.view()].into_iter().chain(by_bin.rows()).map(summarise).collect()
    }

    /// A draw from the law of the estimate: normal coefficients, and jumps that follow them with gamma errors.
    pub fn drawn(&self, random: &mut Generator) -> Hazard<'a> {
        let errors =
            Array1::from_shape_simple_fn(self.noise().means.ncols(), || random.sample::<f64, _>(StandardNormal));
        let factor = |(jump, variance): (&f64, &f64)| {
            let shape = jump * jump / variance;
            Gamma::new(shape, 1.0 / shape).map_or(1.0, |gamma| random.sample(gamma))
        };
        self.moved(&errors, self.baseline.jumps.iter().zip(self.baseline.variances).map(factor))
    }

    /// The number of independent errors: those of the coefficients, and then those of the baseline.
    pub fn error_count(&self) -> usize {
        self.design.width() + self.baseline.shared.map_or(PIECES * self.baseline.strata(), |shared| shared.ncols())
    }

    /// With the error of this `number` at `size` standard errors, and all others at 0.
    pub fn nudged(&self, number: usize, size: f64) -> Hazard<'a> {
        let count = self.noise().means.ncols();
        let errors = Array1::from_shape_fn(count, |own| if own == number { size } else { 0.0 });
        let piece = number.checked_sub(count).filter(|_| number < self.error_count());
        self.moved(&errors, self.baseline.nudged(piece.unwrap_or(0), piece.map_or(0.0, |_| size)).into_iter())
    }

    /// Under Efron's rule, a unit that `fails` among others is at risk for only a part of their step.
    pub fn expected_events(&self, unit: &Unit, period: Period, fails: bool) -> f64 {
        let (baseline, all) = (&self.baseline, self.baseline.events(unit.stratum, 0.0));
        let events =
            period.entry.map_or(all.start, |entry| baseline.end_at(&all, entry))..baseline.end_at(&all, period.exit);
        let spared = |last: usize| Some(baseline.spared.get(last)? * unit.risks[baseline.segments.bin(last)]);
        self.over(unit, &events) - events.last().filter(|_| fails).and_then(spared).unwrap_or(0.0)
    }

    /// With these independent `errors` in the coefficients, and each jump multiplied by one of `factors`.
    pub fn moved(&self, errors: &Array1<f64>, factors: impl Iterator<Item = f64>) -> Hazard<'a> {
        let (noise, baseline) = (self.noise(), &self.baseline);
        let coefficients = (noise.coefficients.dot(errors) + ArrayView1::from(&self.coefficients)).to_vec();
        let mut jumps: Vec<f64> = baseline.jumps.iter().zip(factors).map(|(jump, factor)| jump * factor).collect();
        let moves = noise.means.dot(errors);
        for (run, events) in baseline.by_run(0..jumps.len()) {
            let factor = (-moves[run]).clamp(-300.0, 300.0).exp();
            jumps[events].iter_mut().for_each(|jump| *jump *= factor);
        }
        if baseline.shared.is_some() {
            jumps = baseline.moved_together(&(-moves).to_vec());
        }
        let (design, clock) = (self.design.clone(), self.clock.clone());
        Hazard { design, clock, baseline: baseline.with_jumps(jumps), coefficients, noise: OnceLock::new(), ..*self }
    }
}
