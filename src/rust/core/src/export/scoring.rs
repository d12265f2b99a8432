//! The answers of an exported model. `inst/page/scorer.js` and `sql/` do the same.

use super::format::{Curve, Exported, Hazard, Missing, Op, Piece, Steps, Value};
use super::format::{LARGEST_EXPONENT, LARGEST_INPUT, LARGEST_MISS, LEAST_SHARE};
use crate::control::Control;
use crate::curve::life::Alive;
use crate::curve::quantity::{Quantity, Question};
use crate::error::{require, Result};
use crate::model::parametric::{Law, Laws};
use crate::numeric::linalg::dot;
use ndarray::{Array2, ArrayView1, ArrayView2};

const CHUNK_UNITS: usize = 64;

/// The item with this `number` from 1.
fn numbered<T>(items: &[T], number: f64) -> Option<&T> {
    items.get((number as usize).checked_sub(1).filter(|_| number.fract() == 0.0)?)
}

fn held_exp(exponent: f64) -> f64 {
    exponent.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT).exp()
}

impl Value {
    /// NaN is a missing value.
    fn at(&self, slots: &[f64]) -> f64 {
        let [a, b] = [0, 1].map(|place| self.of.get(place).map_or(0.0, |&slot| slots[slot]));
        let found = match self.op {
            Op::Absent => f64::from(a.is_nan()),
            Op::Fill if a.is_nan() => self.numbers[0],
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Op::Fill => a,
            Op::Sum => {
                let terms = self.of.iter().zip(&self.numbers).map(|(&slot, weight)| weight * slots[slot]);
                terms.sum::<f64>() + self.numbers[self.of.len()]
            }
            Op::Product => a * b,
            Op::Divide => a / b,
            Op::Power if a > 0.0 || (a == 0.0 && b > 0.0) => a.powf(b),
            Op::Power => f64::NAN,
            Op::Min => a.min(b),
            Op::Max => a.max(b),
            Op::Less => f64::from(a < b),
            Op::Equal => f64::from(a == b),
            Op::Log => a.ln(),
            Op::Exp => a.exp(),
            Op::Sqrt => a.sqrt(),
            Op::Asinh => a.asinh(),
            Op::Floor => a.floor(),
            Op::Lookup => numbered(&self.numbers, a).copied().unwrap_or(f64::NAN),
            Op::Piecewise => {
                let piece = self.numbers.partition_point(|&knot| knot <= a);
                let distance = a - self.numbers[piece.saturating_sub(1)];
                self.polynomials[piece].iter().rev().fold(0.0, |sum, coefficient| sum * distance + coefficient)
            }
        };
        Some(found).filter(|found| found.is_finite()).unwrap_or(f64::NAN)
    }
}

/// For each time, the survival and then each hazard's risk.
type Answers = Vec<Vec<f64>>;

fn cox(slots: &[f64], stratum: f64, hazards: &[Hazard], pieces: &[Piece], times: &[f64]) -> Option<Answers> {
    let (mut state, mut passed) = ([vec![1.0], vec![0.0; hazards.len()]].concat(), 0.0);
    let (mut pieces, mut answers) = (pieces.iter().peekable(), Vec::new());
    for &time in times {
        while let Some(piece) = pieces.next_if(|piece| piece.time <= time) {
            let own = numbered(&piece.strata, stratum)?;
            let ratio = |(hazard, &bin): (&Hazard, &usize)| held_exp(slots[hazard.log_ratios[bin]]);
            let ratios = Vec::from_iter(hazards.iter().zip(&piece.bins).map(ratio));
            let mut shares = if own.nodes.is_empty() { own.baseline.clone() } else { vec![0.0; ratios.len()] };
            for node in &own.nodes {
                let alive = held_exp(-dot(&ratios, &node.at));
                shares.iter_mut().zip(&node.weights).for_each(|(share, weight)| *share += weight * alive);
            }
            for ((share, ratio), baseline) in shares.iter_mut().zip(&ratios).zip(&own.baseline) {
                *share = ratio * share.max(LEAST_SHARE * baseline);
            }
            passed += dot(&ratios, &own.baseline);
            let (fall, all) = (state[0] - (-passed).exp(), shares.iter().sum::<f64>());
            if !own.nodes.is_empty() && (state[0] * all - fall).abs() > LARGEST_MISS {
                state[1..].fill(f64::NAN);
            }
            state[0] = (-passed).exp();
            state[1..].iter_mut().zip(shares).filter(|_| all > 0.0).for_each(|(risk, own)| *risk += fall * own / all);
        }
        answers.push(state.clone());
    }
    Some(answers)
}

impl Steps {
    fn at(&self, time: f64, is_linear: bool) -> f64 {
        let Some(last) = self.times.partition_point(|&own| own <= time).checked_sub(1) else { return 1.0 };
        let Some(next) = self.times.get(last + 1).filter(|_| is_linear) else { return self.survival[last] };
        let share = (time - self.times[last]) / (next - self.times[last]);
        self.survival[last] + share * (self.survival[last + 1] - self.survival[last])
    }
}

impl Exported {
    fn slots(&self, inputs: ArrayView1<f64>) -> Option<Vec<f64>> {
        let mut slots = inputs.to_vec();
        let is_admitted = self.inputs.iter().zip(&slots).all(|(input, value)| {
            value.abs() <= LARGEST_INPUT || (value.is_nan() && input.missing != Missing::Refused)
        });
        self.values.iter().for_each(|value| slots.push(value.at(&slots)));
        (is_admitted && self.needed.iter().all(|&slot| !slots[slot].is_nan())).then_some(slots)
    }

    fn answers(&self, slots: &[f64], times: &[f64]) -> Option<Answers> {
        let known = |slot: usize| Some(slots[slot]).filter(|value| !value.is_nan());
        match &self.curve {
            Curve::Cox { stratum, hazards, pieces } => {
                hazards.iter().flat_map(|own| &own.log_ratios).try_for_each(|&slot| known(slot).map(drop))?;
                cox(slots, known(*stratum)?, hazards, pieces, times)
            }
            Curve::Accelerated { stratum, log_ratio, is_linear, baselines, .. } => {
                let (steps, ratio) = (numbered(baselines, slots[*stratum])?, held_exp(known(*log_ratio)?));
                let survival = times.iter().map(|time| steps.at(time / ratio, *is_linear));
                Some(survival.map(|own| vec![own, 1.0 - own]).collect())
            }
            Curve::Law { family, hazards } => {
                let mut laws = Laws(Vec::new());
                for own in hazards {
                    let (cure, shape) = (own.cure.map_or(Some(f64::NEG_INFINITY), known)?, known(own.log_shape)?);
                    let predictors = [known(own.location)?, shape.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT), cure];
                    laws.0.push(Law { family: *family, predictors });
                }
                let read =
                    |quantity, cause| Question::new(quantity, times).answers(Alive { life: &laws, from: 0.0, cause });
                let risks = (0..hazards.len()).map(|cause| read(Quantity::Risk, Some(cause)));
                let columns = Vec::from_iter([read(Quantity::Survival, None)].into_iter().chain(risks));
                Some((0..times.len()).map(|time| columns.iter().map(|own| own[time]).collect()).collect())
            }
        }
    }

    /// A row for each unit: its survival at each of the rising `times`, or its risk of `cause`, and then the end of its
    /// data. Levels are numbered from 1. A Cox model answers for the last time of its grid that has passed.
    pub fn score(
        &self,
        inputs: ArrayView2<f64>,
        times: &[f64],
        cause: Option<usize>,
        control: &Control,
    ) -> Result<Array2<f64>> {
        require(inputs.ncols() == self.inputs.len() && times.is_sorted(), "the units have the model's inputs")?;
        let column = cause.map_or(Some(0), |cause| Some(1 + self.curve.causes().iter().position(|&own| own == cause)?));
        let row = |unit: usize| {
            let slots = self.slots(inputs.row(unit))?;
            let answers = self.answers(&slots, times)?.into_iter().map(|own| column.map_or(0.0, |column| own[column]));
            Some(Vec::from_iter(answers.chain([self.until.map_or(f64::INFINITY, |slot| slots[slot])])))
        };
        let chunks = control.map(inputs.nrows().div_ceil(CHUNK_UNITS), |chunk| {
            let units = (chunk * CHUNK_UNITS..inputs.nrows()).take(CHUNK_UNITS);
            Ok(Vec::from_iter(units.flat_map(|unit| row(unit).unwrap_or_else(|| vec![f64::NAN; times.len() + 1]))))
        })?;
        Ok(Array2::from_shape_vec((inputs.nrows(), times.len() + 1), chunks.concat()).expect("each unit has a row"))
    }
}
