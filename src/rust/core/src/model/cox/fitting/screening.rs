//! Screening: which of the many possible blocks get columns, by score tests against the fit without them.
//!
//! The choice only saves work: the hyperprior learns from the blocks that are left out too.

use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{squashed_index, Block, Term};
use crate::model::cox::likelihood::{Regression, State, CHUNK_ROWS};
use crate::model::cox::prior::{Cavity, EpPrior, Evidence, Kind};
use crate::numeric::linalg::{dot, product};
use ndarray::{s, Array1, Array2, Axis};
use std::ops::Range;

/// The columns among which interactions are sought, those of the strongest covariates first.
const MAX_CANDIDATE_COLUMNS: usize = 160;
/// An interaction gets columns from these posterior odds on, for as long as there is room.
pub const MIN_ODDS: f64 = 0.05;
const MAX_INTERACTION_COLUMNS: usize = 120;

/// The weights of the index on the main columns, scaled so that it has variance 1. Empty if it hardly varies.
/// Its standard deviation before that comes with them.
pub fn index_weights(
    regression: &Regression,
    coefficients: &Array1<f64>,
    row_weights: &[f64],
    control: &Control,
) -> Result<(Vec<f64>, f64)> {
    let Regression { rows, design, .. } = regression;
    let mut weights = Vec::new();
    for (block, columns) in design.blocks.iter().zip(&design.columns).filter(|(block, _)| block.is_main()) {
        let is_indexed = block.term.is_shrunk();
        weights.extend(columns.clone().map(|column| if is_indexed { coefficients[column] } else { 0.0 }));
    }
    let stripes = rows.by_stripe(0, control, |stripe| {
        let (mut reader, mut sums) =
            (rows.reader(design, stripe.len(), |place| stripe.start + place), Array1::<f64>::zeros(3));
        for row in stripe.clone() {
            control.check_at(row)?;
            let (value, weight) = (dot(&weights, reader.read()), row_weights[row]);
            sums.iter_mut().zip([1.0, value, value * value]).for_each(|(sum, power)| *sum += weight * power);
        }
        Ok(sums)
    })?;
    let sums = stripes.iter().fold(Array1::<f64>::zeros(3), |sum, stripe| sum + stripe);
    let deviation = (sums[2] / sums[0] - (sums[1] / sums[0]).powi(2)).sqrt();
    Ok((weights.iter().filter(|_| deviation > 0.05).map(|weight| weight / deviation).collect(), deviation))
}

/// Sums over the rows for each two columns a and b, of which the first column is 1.
struct InteractionSums {
    /// Σ residual·a·b.
    scores: Array2<f64>,
    /// Σ expected·a·b, Σ expected·a²·b and Σ expected·a²·b².
    moments: [Array2<f64>; 3],
}

impl InteractionSums {
    /// The score and the efficient information of the product a·b: its variance under E, less its regression on 1, a
    /// and b.
    fn cavity(&self, a: usize, b: usize) -> Cavity {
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
        Cavity { precision: (whole - explained).max(0.0), shift: self.scores[[a, b]] }
    }
}

fn interaction_sums(
    regression: &Regression,
    state: &State,
    columns: &[usize],
    index: &[f64],
    control: &Control,
) -> Result<InteractionSums> {
    let (Regression { rows, design, .. }, width) = (regression, columns.len() + 2);
    let stripes = rows.by_stripe(2 * width, control, |stripe| {
        let mut reader = rows.reader(design, stripe.len(), |place| stripe.start + place);
        let mut sums = Array2::<f64>::zeros((4 * width, width));
        for first in stripe.clone().step_by(CHUNK_ROWS) {
            control.check()?;
            let count = CHUNK_ROWS.min(stripe.end - first);
            let (mut mains, mut weights) = (Vec::with_capacity(count * width), Array2::zeros((count, 2)));
            for row in first..first + count {
                let cells = reader.read();
                mains.extend([1.0, squashed_index(dot(index, cells))]);
                mains.extend(columns.iter().map(|&column| cells[column]));
                let derivatives = regression.row_derivatives(state, row);
                weights[[row - first, 0]] = derivatives.residuals[0];
                weights[[row - first, 1]] = derivatives.expected[0][0];
            }
            let mains = Array2::from_shape_vec((count, width), mains).expect("whole rows");
            let (squares, expected) = (&mains * &mains, &mains * &weights.slice(s![.., 1..]));
            let (residuals, expected_squares) = (&mains * &weights.slice(s![.., ..1]), &expected * &mains);
            let factors =
                [(&residuals, &mains), (&expected, &mains), (&expected_squares, &mains), (&expected_squares, &squares)];
            for (mut sum, (left, right)) in sums.axis_chunks_iter_mut(Axis(0), width).zip(factors) {
                sum += &product(left.t(), right.view());
            }
        }
        Ok(sums)
    })?;
    let sums = stripes.iter().fold(Array2::<f64>::zeros((4 * width, width)), |sum, stripe| sum + stripe);
    let quarter = |place: usize| sums.slice(s![place * width..(place + 1) * width, ..]).to_owned();
    Ok(InteractionSums { scores: quarter(0), moments: [1, 2, 3].map(quarter) })
}

/// The interactions that are worth their columns. `prior` learns from the others.
pub fn choose_interactions(
    regression: &Regression,
    state: &State,
    index: &[f64],
    widest: usize,
    prior: &mut EpPrior,
    control: &Control,
) -> Result<Vec<Block>> {
    let design = &regression.design;
    let (mut mains, mut columns): (Vec<(Term, Range<usize>)>, Vec<usize>) = Default::default();
    for term in
        prior.by_strength(design).into_iter().flat_map(|covariate| [Term::Linear(covariate), Term::Spline(covariate)])
    {
        let own = design.columns_of(Block::of(term));
        let width = if matches!(term, Term::Spline(_)) { own.len().min(1) } else { own.len() };
        if (1..=widest).contains(&width) && columns.len() + width <= MAX_CANDIDATE_COLUMNS {
            mains.push((term, columns.len() + 2..columns.len() + 2 + width));
            columns.extend(own.take(width));
        }
    }
    mains.sort_by_key(|(term, _)| term.covariate());
    if mains.first().map(|main| main.0.covariate()) == mains.last().map(|main| main.0.covariate()) {
        return Ok(Vec::new());
    }
    if !index.is_empty() {
        mains.push((Term::Index, 1..2));
    }
    let sums = interaction_sums(regression, state, &columns, index, control)?;

    let mut candidates = Vec::new();
    for (place, (term, own)) in mains.iter().enumerate() {
        for (partner, others) in &mains[place + 1..] {
            let block = Block { term: *term, partner: Some(*partner), degree: 0 };
            let is_apart =
                term.covariate() != partner.covariate() && !matches!((term, partner), (Term::Spline(_), Term::Index));
            if let Some(kind) = Kind::of(block).filter(|_| is_apart && own.len() * others.len() <= widest) {
                let pairs = own.clone().flat_map(|a| others.clone().map(move |b| (a, b)));
                let cavities = Vec::from_iter(pairs.map(|(a, b)| sums.cavity(a, b).over(prior.design_effect(block))));
                let evidence = Evidence::new(&prior.slabs(block, cavities.len()), &cavities, prior.scale(block));
                candidates.push((block, kind as usize, evidence));
            }
        }
    }
    let mut hyperpriors = prior.hyperpriors.clone();
    candidates.iter().for_each(|(_, kind, evidence)| hyperpriors[*kind].learn(evidence));
    let odds = |(block, kind, evidence): (Block, usize, Evidence)| {
        (evidence.log_odds(&hyperpriors[kind].probabilities(Some(&evidence))), block, kind, evidence)
    };
    let mut candidates: Vec<_> = candidates.into_iter().map(odds).collect();
    candidates.sort_by(|left, right| right.0.total_cmp(&left.0));

    let (mut chosen, mut room) = (Vec::new(), MAX_INTERACTION_COLUMNS);
    for (log_odds, block, kind, evidence) in candidates {
        let width = design.codings.width(block);
        if log_odds > MIN_ODDS.ln() && width <= room {
            chosen.push(block);
            room -= width;
        } else {
            prior.hyperpriors[kind].learn(&evidence);
        }
    }
    Ok(chosen)
}
