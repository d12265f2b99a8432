//! Which of very many covariates get blocks of their own, beside the components.

use super::screening::MIN_ODDS;
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{by_chunk, Block, Term};
use crate::model::cox::likelihood::Regression;
use crate::model::cox::prior::{Cavity, EpPrior, Evidence, Kind, SINGULAR};
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::newton::Maximum;
use ndarray::{Array1, Array2, ArrayView1, Axis};

/// So many do, and further ones by their odds, for as long as there is room.
const MIN_STANDING: usize = 10;
const MAX_STANDING_COLUMNS: usize = 150;

/// The covariates that are `singled` out, and those that stand out most from the weak effects at this `maximum`.
/// `prior` learns from the others.
///
/// With r the residuals, E the expected events and C the fitted columns, a further column z has the score zᵀ·r and the
/// information zᵀ·E·z − zᵀ·E·C·(I + P)⁻¹·Cᵀ·E·z, if all are centred under E.
pub fn standing_out(
    regression: &Regression,
    maximum: &Maximum,
    singled: &[usize],
    prior: &mut EpPrior,
    control: &Control,
) -> Result<Vec<usize>> {
    let Regression { rows, design, .. } = regression;
    let (state, all) = (regression.state(&maximum.coefficients.to_vec(), control)?, Vec::from_iter(0..rows.count()));
    let by_row = Vec::from_iter(all.iter().map(|&row| regression.row_derivatives(&state, row)));
    let residuals = Array1::from_iter(by_row.iter().map(|own| own.residuals[0]));
    let expected = Array1::from_iter(by_row.iter().map(|own| own.expected[0][0].max(0.0)));
    let mut fitted = Array2::zeros((rows.count(), design.width()));
    for (row, mut cells) in fitted.rows_mut().into_iter().enumerate() {
        rows.write(design, row, cells.as_slice_mut().expect("it is stored by row"));
    }
    fitted -= &(expected.dot(&fitted) / expected.sum());
    let weighted = &fitted * &expected.view().insert_axis(Axis(1));
    let information = prior.penalty.added_to(&product(fitted.t(), weighted.view()));
    let whitened = product(Cholesky::new(information.view(), SINGULAR).whitening().view(), weighted.t());

    let code = |covariate, row| rows.code(covariate, row);
    let cavities = by_chunk(&design.codings.flexible, &all, code, control, |columns| {
        let explained = product(whitened.view(), columns.view());
        let cavity = |(column, explained): (ArrayView1<f64>, ArrayView1<f64>)| {
            let whole = expected.dot(&column.pow2()) - expected.dot(&column).powi(2) / expected.sum();
            Cavity { precision: (whole - explained.dot(&explained)).max(0.0), shift: residuals.dot(&column) }
        };
        Vec::from_iter(columns.columns().into_iter().zip(explained.columns()).map(cavity))
    })?;
    let (mut cavities, unseen) = (cavities.into_iter().flatten(), &prior.hyperpriors[Kind::Linear as usize]);
    let (probabilities, mut candidates) = (unseen.probabilities(None), Vec::new());
    for (covariate, coding) in design.codings.flexible.iter().enumerate().filter(|own| own.1.linear_width() > 0) {
        let (block, own) =
            (Block::of(Term::Linear(covariate)), Vec::from_iter(cavities.by_ref().take(coding.linear_width())));
        let evidence = Evidence::new(&prior.slabs(block, own.len()), &own, prior.scale(block));
        candidates.push((evidence.log_odds(&probabilities), covariate, evidence));
    }
    candidates.sort_by(|left, right| right.0.total_cmp(&left.0));

    let (mut chosen, mut room) = (singled.to_vec(), MAX_STANDING_COLUMNS);
    for (place, (log_odds, covariate, evidence)) in candidates.into_iter().enumerate() {
        let width = design.codings.flexible[covariate].linear_width();
        if (place < MIN_STANDING || log_odds > MIN_ODDS.ln()) && (width <= room || place == 0) {
            chosen.push(covariate);
            room = room.saturating_sub(width);
        } else if !singled.contains(&covariate) {
            prior.hyperpriors[Kind::Linear as usize].learn(&evidence);
        }
    }
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen)
}
