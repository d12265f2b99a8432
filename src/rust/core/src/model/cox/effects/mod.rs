//! Hazard ratios and tests that can be published: the one effect that is asked for is not shrunk, and is made
//! orthogonal to all that is.
//!
//! They come from a model of their own, in which each number's line is straight on its own scale. So "nonlinear" means
//! what a reader takes it to, and no index of all effects stands between a covariate and its ratio.

mod anova;
mod averaged;
mod decorrelation;
mod ratios;
mod reporting;
mod schoenfeld;

use super::coding::Scale;
use super::fit::Fitter;
use super::inspections::Pooled;
use super::rows::{learn_codings, Rows, Timeline};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::product;
use crate::record::Record;
use ndarray::{concatenate, Array2, Axis};
use reporting::Reporting;

/// A spline has a column for each so many events, within these bounds.
const EVENTS_PER_SPLINE_COLUMN: f64 = 50.0;
const SPLINE_COLUMNS: (f64, f64) = (5.0, 15.0);

/// For each of the request's `causes`, whichever of its `ratios`, `tests`, `coefficients` and `averaged` hazard are
/// asked for. With clusters, `between` is the sandwich of the coefficients of all those causes.
pub fn effects(request: &Record, control: &Control) -> Result<Record<'static>> {
    let (sample, causes) = (request.record("sample")?, request.numbers("causes")?);
    let events: f64 =
        sample.numbers("status")?.iter().zip(sample.numbers("frequency")?).map(|(own, weight)| own * weight).sum();
    let spline_columns = (events / EVENTS_PER_SPLINE_COLUMN).clamp(SPLINE_COLUMNS.0, SPLINE_COLUMNS.1) as usize;
    let (codings, bends) = learn_codings(request, Scale::Own { spline_columns }, control)?;
    let (all, is_interval) = (Rows::read(request, &codings, control)?, request.flag("is_interval")?);
    let plan = control.guess(causes.len() * (12 + 2 * bends.len()));
    let results = control.map_unplanned(causes.len(), |place| {
        let rows = all.of_cause(causes[place] as usize - 1);
        let pooled = is_interval.then(|| Pooled::new(&rows, control)).transpose()?;
        let timeline = pooled.as_ref().map_or_else(|| Timeline::new(&rows), Pooled::timeline);
        let mut fitter = Fitter::new(&rows, &timeline, codings.clone(), &bends, &plan, control);
        pooled.iter().for_each(|pooled| fitter.inspect(pooled));
        let fitted = fitter.run_additive()?;
        answer(&Reporting::new(fitted, &fitter.shrinkage, pooled.as_ref(), &plan, control)?, request)
    })?;
    let (answers, moves): (Vec<_>, Vec<_>) = results.into_iter().unzip();
    let moves = concatenate(Axis(1), &Vec::from_iter(moves.iter().map(Array2::view))).unwrap_or_default();
    Ok(Record::default().with("causes", Record::list(answers)).with("between", product(moves.t(), moves.view())))
}

/// One cause's answers, and how each cluster moves its coefficients.
fn answer(model: &Reporting, request: &Record) -> Result<(Record<'static>, Array2<f64>)> {
    let (mut answers, mut moves) = (Record::default(), Array2::zeros((0, 0)));
    let probed =
        request.optional("terms", Record::numbers)?.map(|terms| anova::Anova::new(model, terms)).transpose()?;
    if let Some(anova) = &probed {
        answers = answers.with("tests", anova.table()?);
    }
    if let Some(contrasts) = request.optional("contrasts", Record::record)? {
        answers = answers.with("ratios", ratios::ratios(model, contrasts, probed.as_ref().map(|anova| &anova.probed))?);
    }
    if request.optional("coefficients", Record::flag)?.unwrap_or_default() {
        let found = ratios::ordinary_coefficients(model);
        answers = answers.with("coefficients", found.estimates).with("covariance", found.covariance);
        moves = found.moves;
    }
    if let Some(compared) = request.optional("averaged", Record::record)? {
        answers = answers.with("hazard", averaged::hazard(model, compared)?);
    }
    Ok((answers, moves))
}
