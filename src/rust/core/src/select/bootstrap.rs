//! The bootstrap's estimate of a bandwidth's integrated squared error.
//!
//! Each unit keeps its covariates and takes the outcome of a row drawn by an oversmoothed pilot kernel around
//! them. The pilot's curves are then the truth of that simulation, with censoring and truncation as in the data.

use super::search::Grids;
use crate::control::Control;
use crate::curve::quantity::{Quantity, Question};
use crate::data::arrange::gather;
use crate::data::points::Points;
use crate::data::sample::{Labels, Sample};
use crate::data::subsample::evenly;
use crate::error::{Error, Result};
use crate::inference::predict::predict;
use crate::model::kernel::weights::{Kernel, WeightedRows};
use crate::model::kernel::{Estimator, KernelModel};
use crate::numeric::random::generator;
use crate::numeric::weighted::Weighted;
use ndarray::{Array1, Array2};
use rand::Rng;

/// The pilot's bandwidths are those that would suit this share of the rows.
const PILOT_SHARE: f64 = 0.3;
const MAX_UNITS: usize = 2000;
const MAX_DONORS: usize = 50_000;
const POINTS: usize = 128;
const TIMES: usize = 20;

/// Simulated samples, and the true curves against which their estimates are judged.
pub struct SimulatedError {
    kernel: Kernel,
    replicates: Vec<Sample<'static>>,
    points: Array2<f64>,
    times: Vec<f64>,
    truth: Array2<f64>,
    /// The share of the whole sample's size that a replicate has.
    pub fraction: f64,
}

impl SimulatedError {
    pub fn new(model: WeightedRows, chosen: &[f64], seeds: &[u64], control: &Control) -> Result<(Self, Grids)> {
        let (whole, shares) = (model.sample, model.shares.ok_or(Error::Invalid("the rows have exit times"))?);
        let rows: Vec<u32> = evenly(0..whole.rows() as u32, whole.rows(), whole.rows().min(MAX_DONORS)).collect();
        let mut donors = whole.select(&rows);
        // A share of an event may stand in a risk table wherever a status does.
        donors.status = gather(shares, &rows).into();
        donors.labels = Labels::default();
        let size: f64 = whole.frequency.iter().sum();
        let units = units(&donors.frequency, (size.round() as usize).clamp(2, MAX_UNITS));
        let fraction = units.len() as f64 / size;
        let grids = Grids::new(model.kernel, &donors, units.len() as f64);
        let pilot = model.kernel.with_bandwidths(&grids.grown(chosen, PILOT_SHARE * fraction))?;

        let places: Vec<u32> = evenly(units.iter().copied(), units.len(), units.len().min(POINTS)).collect();
        let points = Array2::from_shape_fn((places.len(), chosen.len()), |(point, column)| {
            donors.covariates[column][places[point] as usize]
        });
        let event = |row: usize| (donors.exit[row], donors.frequency[row] * donors.status[row]);
        let events = Weighted::new((0..donors.rows()).map(event));
        let mut times: Vec<f64> =
            (0..TIMES).map(|index| events.quantile((index as f64 + 0.5) / TIMES as f64)).collect();
        times.sort_by(f64::total_cmp);

        let replicates = replicates(&donors, &units, &pilot, seeds, control)?;
        let mut simulated =
            Self { kernel: model.kernel.clone(), replicates, points, times, truth: Array2::default((0, 0)), fraction };
        simulated.truth = simulated.survival(&donors, pilot, control)?;
        Ok((simulated, grids))
    }

    fn survival(&self, sample: &Sample, kernel: Kernel, control: &Control) -> Result<Array2<f64>> {
        let model =
            KernelModel::new(sample.reweighted(sample.frequency.to_vec()), kernel, Estimator::Nonparametric, None)?;
        let question = Question::new(Quantity::Survival, &self.times);
        Ok(predict(&model, Points::at(self.points.view()), question, control)?.values)
    }

    pub fn error(&self, bandwidths: &[f64], control: &Control) -> Result<f64> {
        let kernel = self.kernel.with_bandwidths(bandwidths)?;
        let errors = control.map_unplanned(self.replicates.len(), |index| {
            let survival = self.survival(&self.replicates[index], kernel.clone(), control)?;
            // An empty window counts as wholly wrong.
            Ok((survival - &self.truth).mapv(|gap| if gap.is_nan() { 1.0 } else { gap * gap }).sum())
        })?;
        Ok(errors.iter().sum())
    }
}

/// The rows of `count` units taken at equal distances, each row as long as its frequency.
fn units(frequency: &[f64], count: usize) -> Vec<u32> {
    let ends = running_sums(frequency.iter().copied());
    let spacing = ends[ends.len() - 1] / count as f64;
    (0..count).map(|unit| ends.partition_point(|&end| end < (unit as f64 + 0.5) * spacing) as u32).collect()
}

fn running_sums(terms: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut sum = 0.0;
    terms
        .map(|term| {
            sum += term;
            sum
        })
        .collect()
}

fn replicates(
    donors: &Sample,
    units: &[u32],
    pilot: &Kernel,
    seeds: &[u64],
    control: &Control,
) -> Result<Vec<Sample<'static>>> {
    let uniforms = |&seed: &u64| generator(seed).random_iter::<f64>().take(units.len()).collect::<Vec<_>>();
    let uniforms: Vec<Vec<f64>> = seeds.iter().map(uniforms).collect();
    let columns = donors.columns();
    let drawn_by_unit = control.map_unplanned(units.len(), |unit| {
        let point: Array1<f64> = columns.iter().map(|column| column[units[unit] as usize]).collect();
        let weights = pilot.weights(&columns, donors.rows(), point.view(), control)?;
        let ends =
            running_sums(weights.iter().zip(&donors.frequency[..]).map(|(weight, frequency)| weight * frequency));
        let draw = |uniforms: &Vec<f64>| {
            ends.partition_point(|&end| end < (1.0 - uniforms[unit]) * ends[ends.len() - 1]) as u32
        };
        Ok(uniforms.iter().map(draw).collect::<Vec<u32>>())
    })?;
    control.map_unplanned(seeds.len(), |replicate| {
        let mut pairs: Vec<(u32, u32)> =
            drawn_by_unit.iter().map(|drawn| drawn[replicate]).zip(units.iter().copied()).collect();
        pairs.sort_unstable();
        let (outcomes, owners): (Vec<u32>, Vec<u32>) = pairs.into_iter().unzip();
        let covariates = donors.select(&owners).covariates;
        Ok(Sample { covariates, frequency: vec![1.0; units.len()].into(), ..donors.select(&outcomes) })
    })
}
