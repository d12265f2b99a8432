//! Chooses which of the many possible blocks get columns, by score tests against the fit without them.
//!
//! The choice only saves work: the prior is told of the blocks that are left out too.

use super::design::{index_value, Block, Part};
use super::likelihood::{Likelihood, State, CHUNK_ROWS};
use super::prior::{Evidence, Kind, Signal};
use super::shrinkage::Shrinkage;
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::{dot, product};
use ndarray::{s, Array1, Array2, Axis};
use std::ops::Range;

/// The columns among which pairs are sought, those of the strongest covariates first.
const MOST_FACE_COLUMNS: usize = 160;
/// A pair gets columns from these posterior odds on, for as long as there is room.
const LEAST_ODDS: f64 = 0.05;
const MOST_PAIR_COLUMNS: usize = 120;

/// The weights of the index on the main columns, scaled so that it has variance 1. Empty if it hardly varies.
pub fn index_weights(likelihood: &Likelihood, coefficients: &Array1<f64>, control: &Control) -> Result<Vec<f64>> {
    let Likelihood { rows, design, .. } = likelihood;
    let mut weights = Vec::new();
    for (block, columns) in design.blocks.iter().zip(&design.columns).filter(|(block, _)| block.is_main()) {
        weights.extend(
            columns.clone().map(|column| if block.part == Part::Ordinary { 0.0 } else { coefficients[column] }),
        );
    }
    let stripes = rows.by_stripe(0, control, |stripe| {
        let (mut cells, mut sums) = (vec![0.0; design.width()], Array1::<f64>::zeros(3));
        for row in stripe {
            control.check_at(row)?;
            rows.write(design, row, &mut cells);
            let (value, weight) = (dot(&weights, &cells), rows.sample.frequency[row]);
            sums.iter_mut().zip([1.0, value, value * value]).for_each(|(sum, power)| *sum += weight * power);
        }
        Ok(sums)
    })?;
    let sums = stripes.iter().fold(Array1::<f64>::zeros(3), |sum, stripe| sum + stripe);
    let deviation = (sums[2] / sums[0] - (sums[1] / sums[0]).powi(2)).sqrt();
    Ok(if deviation > 0.05 { weights.iter().map(|weight| weight / deviation).collect() } else { Vec::new() })
}

/// The covariates, those first whose line or bend the data speak for most.
pub fn by_promise(
    likelihood: &Likelihood,
    state: &State,
    shrinkage: &Shrinkage,
    control: &Control,
) -> Result<Vec<usize>> {
    let Likelihood { rows, design, .. } = likelihood;
    let balances: Vec<(f64, f64)> = (0..rows.count())
        .map(|row| likelihood.balance(state, row))
        .map(|balance| (balance.residuals[0], balance.expected[0][0]))
        .collect();
    let promise = control.map_unplanned(design.codings.flexible.len(), |covariate| {
        let coding = &design.codings.flexible[covariate];
        let mut cells = vec![0.0; coding.bend.width().min(3)];
        let mut signals = vec![Signal::default(); cells.len()];
        for (row, (residual, expected)) in balances.iter().enumerate().filter(|_| coding.bend.width() > 0) {
            coding.bend.write(rows.code(covariate, row), &mut cells);
            for (signal, cell) in signals.iter_mut().zip(&cells) {
                signal.shift += residual * cell;
                signal.precision += expected * cell * cell;
            }
        }
        let line = design.blocks.iter().position(|&block| block == Block::of(Part::Line(covariate)));
        let bend: f64 = signals.iter().map(|signal| signal.log_factor(0.01)).sum();
        Ok(line.map_or(bend, |place| bend.max(shrinkage.verdicts[place][0])))
    })?;
    let mut order: Vec<usize> = (0..promise.len()).collect();
    order.sort_by(|&left, &right| promise[right].total_cmp(&promise[left]));
    Ok(order)
}

/// Sums over the rows for each two columns a and b, of which the first column is 1.
struct PairSums {
    /// Σ residual·a·b.
    scores: Array2<f64>,
    /// Σ expected·a·b, Σ expected·a²·b and Σ expected·a²·b².
    moments: [Array2<f64>; 3],
}

impl PairSums {
    /// The signal on the product of two columns, less what the columns themselves and a constant can explain.
    fn signal(&self, a: usize, b: usize) -> Signal {
        let [second, third, fourth] = &self.moments;
        let covariance = |both: f64, left: f64, right: f64| both - left * right / second[[0, 0]];
        let between =
            |left: usize, right: usize| covariance(second[[left, right]], second[[0, left]], second[[0, right]]);
        let with_product = |own: usize, other: usize| covariance(third[[own, other]], second[[0, own]], second[[a, b]]);
        let whole = covariance(fourth[[a, b]], second[[a, b]], second[[a, b]]);
        // The ridge stands for the columns' own priors, and serves where they are collinear.
        let (pivot, across) = (between(a, a) + 10.0, between(a, b));
        let rest = with_product(b, a) - across * with_product(a, b) / pivot;
        let explained =
            with_product(a, b).powi(2) / pivot + rest * rest / (between(b, b) + 10.0 - across * across / pivot);
        Signal { precision: (whole - explained).max(0.0), shift: self.scores[[a, b]] }
    }
}

fn pair_sums(
    likelihood: &Likelihood,
    state: &State,
    columns: &[usize],
    index: &[f64],
    control: &Control,
) -> Result<PairSums> {
    let (Likelihood { rows, design, .. }, width) = (likelihood, columns.len() + 2);
    let stripes = rows.by_stripe(2 * width, control, |stripe| {
        let (mut cells, mut sums) = (vec![0.0; design.width()], Array2::<f64>::zeros((4 * width, width)));
        for first in stripe.clone().step_by(CHUNK_ROWS) {
            control.check()?;
            let count = CHUNK_ROWS.min(stripe.end - first);
            let (mut faces, mut weights) = (Vec::with_capacity(count * width), Array2::zeros((count, 2)));
            for row in first..first + count {
                rows.write(design, row, &mut cells);
                faces.extend(
                    [1.0, index_value(dot(index, &cells))]
                        .into_iter()
                        .chain(columns.iter().map(|&column| cells[column])),
                );
                let balance = likelihood.balance(state, row);
                weights[[row - first, 0]] = balance.residuals[0];
                weights[[row - first, 1]] = balance.expected[0][0];
            }
            let faces = Array2::from_shape_vec((count, width), faces).expect("whole rows");
            let (squares, expected) = (&faces * &faces, &faces * &weights.slice(s![.., 1..]));
            let (residuals, expected_squares) = (&faces * &weights.slice(s![.., ..1]), &expected * &faces);
            let factors =
                [(&residuals, &faces), (&expected, &faces), (&expected_squares, &faces), (&expected_squares, &squares)];
            for (mut sum, (left, right)) in sums.axis_chunks_iter_mut(Axis(0), width).zip(factors) {
                sum += &product(left.t(), right.view());
            }
        }
        Ok(sums)
    })?;
    let sums = stripes.iter().fold(Array2::<f64>::zeros((4 * width, width)), |sum, stripe| sum + stripe);
    let part = |place: usize| sums.slice(s![place * width..(place + 1) * width, ..]).to_owned();
    Ok(PairSums { scores: part(0), moments: [1, 2, 3].map(part) })
}

/// The pairs that are worth their columns. `shrinkage` learns from the others.
pub fn choose_pairs(
    likelihood: &Likelihood,
    state: &State,
    index: &[f64],
    widest: usize,
    shrinkage: &mut Shrinkage,
    control: &Control,
) -> Result<Vec<Block>> {
    let design = &likelihood.design;
    let mut covariates: Vec<usize> = (0..design.codings.flexible.len()).collect();
    covariates.sort_by(|&left, &right| shrinkage.strength(right).total_cmp(&shrinkage.strength(left)));
    let (mut faces, mut columns): (Vec<(Part, Range<usize>)>, Vec<usize>) = Default::default();
    for part in covariates.into_iter().flat_map(|covariate| [Part::Line(covariate), Part::Bend(covariate)]) {
        let own = design.columns_of(Block::of(part));
        let width = if matches!(part, Part::Bend(_)) { own.len().min(1) } else { own.len() };
        if (1..=widest).contains(&width) && columns.len() + width <= MOST_FACE_COLUMNS {
            faces.push((part, columns.len() + 2..columns.len() + 2 + width));
            columns.extend(own.take(width));
        }
    }
    faces.sort_by_key(|(part, _)| part.covariate());
    if faces.first().map(|face| face.0.covariate()) == faces.last().map(|face| face.0.covariate()) {
        return Ok(Vec::new());
    }
    if !index.is_empty() {
        faces.push((Part::Index, 1..2));
    }
    let sums = pair_sums(likelihood, state, &columns, index, control)?;

    let mut candidates = Vec::new();
    for (place, (part, own)) in faces.iter().enumerate() {
        for (partner, others) in &faces[place + 1..] {
            let block = Block { part: *part, partner: Some(*partner), shape: 0 };
            let is_apart =
                part.covariate() != partner.covariate() && !matches!((part, partner), (Part::Bend(_), Part::Index));
            if let Some(kind) = Kind::of(block).filter(|_| is_apart && own.len() * others.len() <= widest) {
                let signals: Vec<Signal> = own
                    .clone()
                    .flat_map(|a| others.clone().map(move |b| (a, b)))
                    .map(|(a, b)| sums.signal(a, b).over(shrinkage.design_effect(block)))
                    .collect();
                let evidence = Evidence::new(&shrinkage.forms(block, signals.len()), &signals, shrinkage.scale(block));
                candidates.push((block, kind as usize, evidence));
            }
        }
    }
    let mut beliefs = shrinkage.beliefs.clone();
    candidates.iter().for_each(|(_, kind, evidence)| beliefs[*kind].learn(evidence));
    let odds = |(block, kind, evidence): (Block, usize, Evidence)| {
        (evidence.log_odds(&beliefs[kind].chances(Some(&evidence))), block, kind, evidence)
    };
    let mut candidates: Vec<_> = candidates.into_iter().map(odds).collect();
    candidates.sort_by(|left, right| right.0.total_cmp(&left.0));

    let (mut chosen, mut room) = (Vec::new(), MOST_PAIR_COLUMNS);
    for (log_odds, block, kind, evidence) in candidates {
        let width = design.codings.width(block);
        if log_odds > LEAST_ODDS.ln() && width <= room {
            chosen.push(block);
            room -= width;
        } else {
            shrinkage.beliefs[kind].learn(&evidence);
        }
    }
    Ok(chosen)
}
